"""The options of `Counts` that say how reports come."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from netsim.checks import When, is_number, number, positive, to_date
from netsim.errors import InputError
from netsim.inference.reporting.delays import Delay
from netsim.model.parameters import (
    ByAttribute,
    Scalar,
    Schedule,
    Value,
    Varying,
    checked,
    references,
)
from netsim.networks.layers import WEEKDAYS, weekday_numbers


class ReportingOptions:
    """Checked as far as they can be without the fit.

    Attributes:
        weekday: From Monday, each day's effect, or None if it is estimated. Empty without effects.
        completeness: The time until an event is in the table, or the shares of the last days.
        described: The options as they were given, but for a lone constant `reporting`.
        shares: The names of what cannot exceed 1.
    """

    def __init__(
        self,
        error: str,
        reporting: Any,
        delay: Any,
        weekday: Any,
        completeness: Any,
        as_of: When | None,
    ) -> None:
        self.reporting = _reporting(reporting, np.inf if error != "binomial" else 1)
        self.shares = [*references(self.reporting)] * (error == "binomial")
        self.delay = None if delay is None else Delay.of("delay", delay)
        self.weekday = _weekday(weekday)
        self.completeness = None if completeness is None else _completeness(completeness)
        self.as_of = as_of if as_of is None or is_number(as_of) else to_date("`as_of`", as_of)
        varying = (
            self.reporting if self.in_use or isinstance(reporting, Schedule | Varying) else None
        )
        given = {"reporting": varying, "delay": delay, "weekday": weekday if self.weekday else None}
        given |= {"completeness": completeness, "as_of": as_of}
        self.described = [f"{name}={one}" for name, one in given.items() if one is not None]
        if as_of is not None and completeness is None:
            raise InputError("`as_of` is the day from which `completeness` counts back. Give both.")
        if error == "exact" and reporting != 1:
            raise InputError("Exact counts miss nobody. With `reporting`, use error='poisson'.")
        if error == "exact" and self.in_use:
            raise InputError(
                f"Exact counts are those of the model itself. With `{self.in_use[0]}`, use "
                "error='poisson'."
            )
        if error == "binomial" and reporting == 1 and not self.in_use:
            raise InputError(
                "error='binomial' needs `reporting`, the chance that each one is counted: a "
                "number below 1, or the name of an entry in `priors`."
            )

    @property
    def in_use(self) -> list[str]:
        """Which options are given, besides `reporting`."""
        return [name for name in ("delay", "weekday", "completeness") if getattr(self, name)]

    @property
    def parameters(self) -> Iterator[str]:
        yield from references(self.reporting)
        for one in (self.delay, self.completeness):
            if isinstance(one, Delay):
                yield from one.parameters
            elif one:
                yield from (share for share in one if isinstance(share, str))


def _reporting(given: Any, most: float) -> Value:
    if isinstance(given, str):
        return given
    if not isinstance(given, Schedule | Varying | Mapping):
        return number("`reporting`", positive("`reporting`", given), high=most)
    value = checked("reporting", given)
    for piece in value.values.values() if isinstance(value, Schedule) else [value]:
        if isinstance(piece, ByAttribute):
            raise InputError("`reporting` can vary by node or by group, but not by an attribute.")
        parts = [*piece.values.values(), piece.default] if isinstance(piece, Varying) else [piece]
        for part in filter(is_number, parts):
            number("A value of `reporting`", part, low=0, high=most)
    return value


def _weekday(given: Any) -> tuple[float | None, ...]:
    if given is None or isinstance(given, bool | np.bool_):
        return (None,) * 7 if given else ()
    if isinstance(given, list | tuple | np.ndarray) and len(given) == 7:
        given = dict(zip(WEEKDAYS, given, strict=True))
    if not hasattr(given, "items"):
        raise InputError(
            "`weekday` must be True, seven numbers from Monday on, or the effects of some days, "
            f"as in {{'sat': 0, 'sun': 0}}, not {given!r}."
        )
    effects: list[float | None] = [None] * 7
    for name, effect in given.items():
        (day,) = weekday_numbers([name])
        if effects[day] is not None:
            raise InputError(f"`weekday` has two effects for {WEEKDAYS[day]}.")
        effects[day] = number(f"The effect of {WEEKDAYS[day]}", effect, low=0)
    return _averaging_one(effects)


def _averaging_one(effects: Sequence[float | None]) -> tuple[float | None, ...]:
    """Seven numbers are scaled. Fewer leave the rest of the week to the other days."""
    total, open_days = sum(filter(None, effects)), list(effects).count(None)
    if total >= 7 if open_days else total == 0:
        raise InputError(
            f"The effects in `weekday` add up to {total:g}, and a whole week's must add up to 7."
        )
    if not open_days:
        return tuple(7 * (one or 0) / total for one in effects)
    return tuple(7 - total if one is None and open_days == 1 else one for one in effects)


def _completeness(given: Any) -> Delay | tuple[Scalar, ...]:
    if not isinstance(given, list | tuple | np.ndarray):
        if is_number(given) or isinstance(given, str | Mapping):
            raise InputError(
                "`completeness` must list the shares of the last days, as in [0.9, 0.7, 0.4], or "
                "be the time until an event is in the table, such as netsim.Gamma(mean=3, "
                f"shape=2), not {given!r}."
            )
        return Delay.of("completeness", given)
    shares = tuple(
        one if isinstance(one, str) else number("A share in `completeness`", one, low=0, high=1)
        for one in given
    )
    if not shares or (np.diff([*filter(is_number, shares)]) > 0).any():
        raise InputError(
            f"`completeness` is {list(shares)}, but must fall towards the last day, as in "
            "[0.9, 0.7, 0.4]."
        )
    return shares
