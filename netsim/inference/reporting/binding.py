"""A table's options for reporting, checked against the calendar, the places and the priors."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from _epifiles.columns import where
from _epifiles.matching import positions
from netsim.checks import number, positive, to_day
from netsim.errors import InputError, listing, unknown
from netsim.inference.data.counts import Counts
from netsim.inference.data.places import EVERY
from netsim.inference.priors import Priors
from netsim.inference.reporting.delays import Delay
from netsim.inference.reporting.process import Process
from netsim.model.parameters import ByGroup, Scalar, Schedule, Value, Varying
from netsim.networks.layers import WEEKDAYS

_WEEKDAY_SD = 0.6  # of the log of an effect, before the week is scaled


def weekday_names(data: Sequence[Any]) -> list[dict[int, str]]:
    """For each of the `Counts`, its unknown effects by weekday. Several tables are numbered."""
    weeks = [one.options.weekday for one in data if isinstance(one, Counts)]
    is_alone = sum(None in week for week in weeks) == 1
    return [
        {
            day: f"weekday{'' if is_alone else table}_{WEEKDAYS[day][:3]}"
            for day, effect in enumerate(week)
            if effect is None
        }
        for table, week in enumerate(weeks, 1)
    ]


def default_priors(data: Sequence[Any]) -> dict[str, Any]:
    """The unknowns that the data bring with them."""
    names = [name for table in weekday_names(data) for name in table.values()]
    return dict.fromkeys(names, stats.lognorm(_WEEKDAY_SD)) if names else {}


def scalar(value: Scalar, priors: Priors, *, most: float = np.inf, zero: bool = False) -> Scalar:
    """A number, or the name of an unknown that is positive and at most `most`."""
    if not isinstance(value, str):
        return value
    if value in priors.fixed:
        fixed = priors.fixed[value] if zero else positive(f"`{value}`", priors.fixed[value])
        return number(f"`{value}`", fixed, low=0, high=most)
    prior = priors.distributions[_position(value, priors)]
    if prior.cdf(0) > 0 and not (zero and prior.support()[0] >= 0):
        raise InputError(f"{value!r} must be positive. Give it a prior that is.")
    if prior.support()[1] > most:
        raise InputError(f"{value!r} is a share. Give it a prior from 0 to 1, such as a beta.")
    return value


def _position(name: str, priors: Priors) -> int:
    if name in priors.composed:
        raise InputError(
            f"The prior of {name!r} has pieces, which in Counts only the whole of `reporting` can. "
            "Give it a plain distribution."
        )
    if name not in priors.names:
        raise unknown("entry of `priors`", name, [*priors.names, *priors.fixed], "Counts")
    return priors.names.index(name)


class TableProcesses:
    """Gives the process of each place in one table, whose counts are `entries`."""

    def __init__(
        self,
        counts: Counts,
        entries: pd.DataFrame,
        last_day: float,
        weekday_unknowns: Mapping[int, str],
        axes: Mapping[str, pd.Index],
        priors: Priors,
        start: datetime.date | None,
    ) -> None:
        self._name, self._axes, self._priors, self._start = where(counts.table), axes, priors, start
        options, self._most = counts.options, 1 if counts.error == "binomial" else np.inf
        reporting, source = options.reporting, None
        if isinstance(reporting, str) and reporting in priors.composed:
            source, self._most = str(reporting), np.inf
            reporting = priors.composed[source]
        pieces = by_day(reporting, start)
        self._pieces = [self._by_place(piece) for piece in pieces.values()]
        delay, is_chance = self._delay("delay", options.delay), counts.error == "binomial"
        self._shared = Process(tuple(pieces), (), source, delay, is_chance=is_chance)
        if options.weekday:
            week = self._week(options.weekday, weekday_unknowns, entries)
            self._shared = replace(self._shared, weekday=week)
        if (shares := options.completeness) is not None:
            if isinstance(shares, Delay):
                self._delay("completeness", shares)
            else:
                shares = tuple(scalar(share, priors, most=1) for share in shares)
            as_of = self._as_of(options.as_of, last_day)
            self._shared = replace(self._shared, completeness=shares, as_of=as_of)

    def by_row(self, entries: pd.DataFrame) -> tuple[list[Process], np.ndarray]:
        """The processes that there are, and which is each row's."""
        axes = sorted({axis for axis, _ in self._pieces if axis})
        if not axes:
            return [self._at({})], np.zeros(len(entries), int)
        places, which = np.unique(entries[axes].to_numpy(int), axis=0, return_inverse=True)
        return [self._at(dict(zip(axes, one, strict=True))) for one in places], which.ravel()

    def _at(self, place: Mapping[str, int]) -> Process:
        for axis, _ in self._pieces:
            if axis and place[axis] == EVERY:
                raise InputError(
                    f"{self._name}: `reporting` varies by {axis}, so the counts must be by {axis}."
                )
        reporting = tuple(values[place[axis] if axis else 0] for axis, values in self._pieces)
        if None in reporting:
            axis = self._pieces[reporting.index(None)][0]
            raise InputError(
                f"{self._name}: `reporting` has no value for {axis} "
                f"{listing(self._axes[axis][[place[axis]]])}. Add one, or a default."
            )
        return replace(self._shared, reporting=reporting)

    def _by_place(self, piece: Scalar | Varying) -> tuple[str, list[Any]]:
        """The axis along which a value varies, if any, and its value at each position."""
        if not isinstance(piece, Varying):
            return "", [scalar(piece, self._priors, most=self._most)]
        axis, table = "group" if isinstance(piece, ByGroup) else "node", piece.values or {}
        default = piece.default and scalar(piece.default, self._priors, most=self._most)
        values = [default] * len(self._axes[axis])
        listed = positions(self._axes[axis], table, axis, "`reporting`")
        for at, value in zip(listed, table.values(), strict=True):
            values[at] = scalar(value, self._priors, most=self._most)
        return axis, values

    def _delay(self, option: str, delay: Delay | None) -> Delay | None:
        for expression in delay.expressions if delay else ():
            if expression.kind == "parameter":
                scalar(expression.value, self._priors, zero=bool(delay and delay.chances))
            elif unknowns := expression.parameters - self._priors.fixed.keys():
                for name in sorted(unknowns):
                    _position(name, self._priors)
            elif delay and not delay.admits(expression.evaluate(self._priors.fixed)):
                raise InputError(f"{self._name}: the arguments of `{option}` must be positive.")
        return delay

    def _week(
        self, given: Sequence[float | None], unknowns: Mapping[int, str], entries: pd.DataFrame
    ) -> tuple[Scalar, ...]:
        if fixed := [name for name in unknowns.values() if name in self._priors.fixed]:
            raise InputError(
                f"Give the effect {fixed[0]!r} in the option `weekday`, not in `priors`, as in "
                f"weekday={{{fixed[0][-3:]!r}: {self._priors.fixed[fixed[0]]:g}}}."
            )
        first = self._start.weekday() if self._start else 0
        spans = entries[["begin", "end"]].drop_duplicates().to_numpy()
        last = np.ceil(spans[:, 1])
        lengths = np.maximum(last - np.floor(spans[:, 0]), 1)
        if (lengths % 7 == 0).all():
            raise InputError(
                f"{self._name}: every row covers whole weeks, so `weekday` has no effect. Leave "
                "it out."
            )
        covered = (last[:, None] + first - np.arange(7)) % 7 < lengths[:, None]
        if unseen := [WEEKDAYS[day][:3] for day in unknowns if not covered[:, day].any()]:
            raise InputError(
                f"{self._name}: no row covers {listing(unseen)}, so say what happens then. Set "
                f"weekday={dict.fromkeys(unseen, 0)} if those days' events are reported on other "
                f"days, or weekday={dict.fromkeys(unseen, 1)} if their rows are only missing."
            )
        week = [
            scalar(unknowns[day], self._priors) if effect is None else effect
            for day, effect in enumerate(given)
        ]
        return (*week[first:], *week[:first])

    def _as_of(self, given: Any, last: float) -> int:
        day = last if given is None else to_day("`as_of`", given, self._start)
        if day < last:
            raise InputError(
                f"{self._name}: `as_of` is {given}, but the table goes on for {last - day:g} more "
                "day(s). Leave those rows out with `where`."
            )
        return int(np.ceil(day))


def by_day(value: Value, start: datetime.date | None) -> dict[float, Any]:
    """The pieces of `reporting`, in order from day 0."""
    if not isinstance(value, Schedule):
        return {0.0: value}
    pieces = {to_day("A change in `reporting`", k, start): v for k, v in value.values.items()}
    if len(pieces) < len(value.values):
        raise InputError("`reporting` has two values for one day.")
    if min(pieces) > 0:
        raise InputError(f"`reporting` has no value before day {min(pieces):g}. Add day 0.")
    return {max(day, 0.0): pieces[day] for day in sorted(pieces)}
