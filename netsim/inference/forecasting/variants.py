"""Scenarios that part at the end of the data, paired by draw."""

from collections.abc import Mapping
from typing import Any

from netsim.checks import When, parameter_values, to_day, whole_number
from netsim.errors import InputError, listing, warn
from netsim.inference.forecasting.futures import Futures, Plan
from netsim.inference.forecasting.inputs import known_day
from netsim.inference.posterior import Posterior
from netsim.interventions.entries import as_measures
from netsim.interventions.idle import warn_of_idle
from netsim.interventions.measure import Measure
from netsim.model.parameters import Schedule, checked
from netsim.results.serialization import same
from netsim.simulation.resuming import by_day
from netsim.studies.comparison import Comparison, check_scenarios, outcome_table
from netsim.studies.outcomes import Outcomes, measure_columns
from netsim.studies.study import added_measures

AS_FITTED = "as fitted"
_CHANGES = ("parameters", "interventions")


def compare(
    posterior: Posterior,
    scenarios: Mapping[str, Any] | None,
    days: int,
    runs: int,
    outcomes: Outcomes | None,
    branch: When | None,
    changes: Mapping[str, Any],
) -> Comparison:
    if scenarios is None:
        saved = (posterior._problem or {}).get("variants")
        if saved is None:
            raise InputError(
                "This fit has no variants of its own. Give scenarios, as in "
                "compare({'as now': [], 'masks': [Masks(efficacy=0.3)]}, days=120)."
            )
        scenarios = _usable(saved["changes"])
        outcomes = saved["outcomes"] if outcomes is None else outcomes
        branch = saved["branch"] if branch is None else branch
    check_scenarios(scenarios)
    futures = Futures(posterior, days, runs, changes, "compare")
    stop = _stop(futures, branch)
    past = futures.until(stop)
    plans, idle = {}, {}
    for name, given in scenarios.items():
        try:
            own = given if isinstance(given, Mapping) else {"interventions": given}
            plans[name] = _plan(futures, own, stop, name)
            idle[name] = plans[name].simulation(futures.days, past).idle()
        except InputError as error:
            raise InputError(f"Scenario {name!r}: {error}") from None
    warn_of_idle(idle)
    results = {name: futures.run(plan, futures.days, past) for name, plan in plans.items()}
    values = measure_columns(list(results.values()), outcomes)
    return Comparison(results, outcome_table(list(results), values), paired=True)


def _usable(saved: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's variants, after the fit itself unless one of them is that."""
    for name, changes in saved.items():
        if isinstance(changes, str):
            raise InputError(f"The variant {name!r} cannot go on from the fit. {changes}")
    is_there = any(not any(changes.values()) for changes in saved.values())
    return dict(saved) if is_there else {AS_FITTED: {}, **saved}


def _stop(futures: Futures, branch: When | None) -> int:
    stop = end = futures.posterior._last_day
    if branch is not None:
        stop = whole_number("The day of `branch`", to_day("`branch`", branch, futures.start))
    if stop < end:
        raise InputError(
            f"`branch` is day {stop}, but the data end on day {end}, and a variant must not "
            "rewrite the fitted past. Leave it out, or use `forecast` for a counterfactual."
        )
    if futures.days <= stop:
        raise InputError(
            f"`days` is {futures.days}, but it counts from day 0, so it must be beyond day {stop}, "
            "on which the scenarios part."
        )
    return stop


def _plan(futures: Futures, own: Mapping[str, Any], stop: int, name: str) -> Plan:
    if others := [key for key in own if key not in _CHANGES]:
        raise InputError(
            f"Only parameters and interventions can change at the end of the data, not "
            f"{listing(others)}."
        )
    common = futures.plan.arguments
    parameters, early = parameter_values(futures.changes.get("parameters")), []
    for key, value in parameter_values(own.get("parameters")).items():
        if isinstance(value, Schedule):
            old = by_day(key, common["parameters"].get(key, 1.0), futures.start)
            new = by_day(key, checked(key, value), futures.start)
            early += [key] * any(0 < day < stop and not same(old.get(day), new[day]) for day in new)
            # Of the pieces that have begun, the last takes over at the stop.
            value = Schedule({max(day, stop): new[day] for day in sorted(new)})
        parameters[key] = value
    before = as_measures(common.get("interventions"))
    measures = added_measures(before, own.get("interventions", ()))
    for one in measures[len(before) :]:
        early += [one.name or type(one).__name__] * _starts_before(one, stop, futures)
    for fitted, later in zip(before, measures, strict=False):
        if later is not fitted and _leaves_a_gap(fitted, later, stop, futures):
            warn(
                f"In the scenario {name!r}, the fit's {fitted.name!r} ends on day {stop}, but what "
                f"replaces it starts only on {later.start}. To keep it until then, replace it by "
                "a copy with an `end`, and give the later measure another `name`."
            )
    if early:
        warn(
            f"In the scenario {name!r}, {listing(early)} is dated before day {stop}, but acts only "
            "from then on, since the fitted past stays as it is."
        )
    changes = {**futures.changes, "parameters": parameters, "interventions": measures}
    return futures.plan_for(changes).changed(record=common.get("record"))


def _starts_before(measure: Measure, stop: int, futures: Futures) -> bool:
    return 0 < known_day(measure.start, futures.start, 0) < stop


def _leaves_a_gap(old: Measure, new: Measure, stop: int, futures: Futures) -> bool:
    """Whether a measure would still be on, on a day before its replacement starts."""
    first = max(known_day(old.start, futures.start, 0), stop + 1)
    last = known_day(old.end, futures.start, first)
    return first <= last and first < known_day(new.start, futures.start, 0)
