"""The arguments of a forecast's simulation: the fit's own, with the caller's changes."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from netsim.checks import is_number, parameter_values, to_date, to_day
from netsim.errors import InputError, listing, warn
from netsim.inference.pieces import carry_on
from netsim.inference.posterior import Posterior
from netsim.interventions.entries import as_measures, parameters_of
from netsim.interventions.settings import is_formula
from netsim.model.parameters import MULTIPLIERS, Schedule, checked
from netsim.results.serialization import describe
from netsim.simulation.resuming import by_day

INPUTS = ("model", "network", "initial", "parameters", "interventions")
SETTINGS = ("engine", "dt", "start", "seed")


class Drawn(NamedTuple):
    """Draws of the unknowns, with their walks taken on to a later day.

    Attributes:
        values: By unknown, its value in each run.
        composed: By entry of the priors, the schedule or table of names that it stands for.
    """

    values: dict[str, np.ndarray]
    composed: dict[str, Any]

    @classmethod
    def of(cls, posterior: Posterior, draws: np.ndarray, days: int, seed: int) -> "Drawn":
        pieces = posterior.settings.get("pieces", {})
        composed, later = carry_on(pieces, posterior.names, draws, days, seed)
        return cls(dict(zip(posterior.names, draws.T, strict=True)) | later, composed)


def known_day(when: Any, start: Any, otherwise: float) -> float:
    """A measure's `start` or `end`, if it has one that is the same in every run."""
    return otherwise if when is None or is_formula(when) else to_day("A measure's day", when, start)


def warn_of_dropped_measures(posterior: Posterior, given: Any, start: Any) -> None:
    """A list that is all about the future was hardly meant to rewrite the past."""
    last, fitted = posterior._last_day, (posterior._problem or {}).get("interventions") or ()
    measures = as_measures(given)
    is_later = all(known_day(one.start, start, 0) >= last for one in measures)
    had_begun = any(known_day(getattr(one, "start", None), start, 0) < last for one in fitted)
    if measures and is_later and had_begun:
        warn(
            "`interventions` replaces the fit's measures, so these runs lack them in the past too. "
            "To add to them, list them again, or use `compare`."
        )


def merged(
    posterior: Posterior, drawn: Drawn, changes: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The arguments of the simulation, and the values of each unknown that it still takes."""
    settings, changed = posterior.settings, parameter_values(changes.get("parameters"))
    fitted = {name: settings[name] for name in SETTINGS} | _inputs(posterior, changes)
    if changes.get("engine", fitted["engine"]) != fitted["engine"]:
        fitted["dt"] = None
    of_data = {*settings["data_parameters"]}
    if idle := [name for name in changed if name in of_data]:
        raise InputError(
            f"{listing(idle)} is no parameter of the epidemic, but of its reports or priors, so a "
            "forecast cannot change it."
        )
    composed = {name: one for name, one in drawn.composed.items() if name not in of_data}
    fitted["parameters"] = {**fitted["parameters"], **composed}
    pieces_in_use = {*_names(describe(composed))}
    columns = {
        name: values
        for name, values in drawn.values.items()
        if name not in of_data and (name in posterior.names or name in pieces_in_use)
    }
    declared = getattr((fitted | dict(changes))["model"], "parameters", {})
    earlier = {**declared, **fitted["parameters"]}
    start = (start := changes.get("start", fitted["start"])) and to_date("`start`", start)
    for name, value in changed.items():
        draws = columns.pop(name, None)
        if not isinstance(value, Schedule):
            continue
        pieces = by_day(name, checked(name, value), start)
        if draws is not None:
            # Only a plain number can differ from run to run, so the draws take another name.
            earlier[name] = alias = f"fitted_{name}"
            pieces = {day: alias if one == name else one for day, one in pieces.items()}
        elif isinstance(composed.get(name), Schedule):
            pieces = _with_walk(name, pieces, by_day(name, composed[name], start))
        elif posterior._problem is None and (plain := settings["parameters"].get(name)) is not None:
            earlier[name] = value if plain == describe(checked(name, value)) else _saved(plain)
        pieces = _continued(name, earlier.get(name), pieces, start, posterior, name in composed)
        if draws is not None and alias in pieces.values():
            columns[alias] = draws
        changed[name] = Schedule(pieces)
    typical = {name: np.sort(column)[len(column) // 2].item() for name, column in columns.items()}
    arguments = {**fitted, **changes, "parameters": {**fitted["parameters"], **typical, **changed}}
    # Replacing a schedule, say, leaves the unknowns that were its pieces with no use.
    before = {*_names([settings[name] for name in INPUTS[2:]]), *pieces_in_use}
    after = {*_names(describe([arguments.get(name) for name in INPUTS[2:]]))}
    # A measure that is lifted at the end of the data still needs its own for the past.
    arguments["spare"] = [*parameters_of((posterior._problem or {}).get("interventions"))]
    after |= {*arguments["spare"], *parameters_of(arguments.get("interventions"))}
    for name in before - after - {*declared, *MULTIPLIERS, *changed}:
        arguments["parameters"].pop(name, None)
        columns.pop(name, None)
    return arguments, columns


def _with_walk(name: str, pieces: dict[float, Any], walk: dict[float, Any]) -> dict[float, Any]:
    """Wherever a schedule names the walk itself, it takes up the walk's pieces."""

    def on(day: float, schedule: dict[float, Any]) -> Any:
        return schedule[max((one for one in schedule if one <= day), default=min(schedule))]

    later = [day for day in walk if day > min(pieces) and on(day, pieces) == name]
    days = sorted({*pieces, *later})
    return {day: on(day, walk if on(day, pieces) == name else pieces) for day in days}


def _continued(
    name: str,
    earlier: Any,
    pieces: dict[float, Any],
    start: Any,
    posterior: Posterior,
    is_walk: bool,
) -> dict[float, Any]:
    """The pieces of a new schedule, after those of the fit's value that begin before it."""
    first, fitted_days = min(pieces), posterior._last_day
    if earlier is None or first <= 0:
        return pieces
    kept = {day: one for day, one in by_day(name, earlier, start).items() if day < first}
    # A multiplier's schedule is whole without day 0, so one within the fit is a counterfactual.
    if name in MULTIPLIERS and first < fitted_days:
        if any(one != 1 for one in kept.values()):
            warn(
                f"The schedule of {name!r} begins within the fit, so it replaces the fit's, and is "
                f"1 before day {first:g}. To silence this, give the whole schedule from day 0."
            )
        return pieces
    if any(one is None for one in kept.values()):
        raise InputError(
            f"A saved posterior does not hold the fit's {name!r}. Give its whole schedule, from "
            "day 0."
        )
    if name in MULTIPLIERS and max(kept, default=0) > fitted_days and not is_walk:
        warn(
            f"The fit's schedule of {name!r} holds until the new one begins on day {first:g}. To "
            "replace it instead, or to silence this, give the whole schedule from day 0."
        )
    return kept | pieces


def _saved(plain: Any) -> Any:
    """A parameter's value from its description. A part that cannot be read back is None."""
    if not isinstance(plain, dict):
        return plain
    listed = plain["type"] == "Schedule" and isinstance(plain["values"], dict)
    pieces: dict[Any, Any] = {}
    for when, one in (plain["values"] if listed else {0: plain}).items():
        with contextlib.suppress(ValueError):  # a date stays as text
            when = float(when)
        pieces[when] = None if isinstance(one, dict) else one
    return Schedule(pieces)


def _inputs(posterior: Posterior, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The fit's own inputs. If only its plain numbers were saved, the caller gives the rest."""
    if posterior._problem is not None:
        return {name: posterior._problem[name] for name in INPUTS}
    settings = posterior.settings
    needed = ["model", "network", "initial", *(["interventions"] * bool(settings["interventions"]))]
    if absent := [name for name in needed if name not in changes]:
        raise InputError(
            f"This posterior does not hold {listing(absent)}. Give them as keywords, or fit again."
        )
    known = describe(dict(getattr(changes["model"], "parameters", {})))
    numbers = {name: value for name, value in settings["parameters"].items() if is_number(value)}
    if absent := [
        name
        for name, value in settings["parameters"].items()
        if name not in (*numbers, *(changes.get("parameters") or ())) and known.get(name) != value
    ]:
        raise InputError(
            f"To forecast from this posterior, give {listing(absent)} in `parameters` again."
        )
    return {"parameters": numbers}


def _names(plain: Any) -> Iterator[str]:
    """Every piece of text among the values of some plain data."""
    if isinstance(plain, str):
        yield plain
    elif isinstance(plain, dict | list):
        for part in plain.values() if isinstance(plain, dict) else plain:
            yield from _names(part)
