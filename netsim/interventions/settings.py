"""Numeric settings that are given as formulas, and what they come to in one run.

A formula reads parameters, and may read the time `t`. Measures never see one: they are prepared
with the numbers put in, or with a schedule by day if it varies in time.
"""

import functools
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple, cast

import numpy as np

from netsim.compiler.compiled import CompiledModel
from netsim.errors import InputError
from netsim.interventions.measure import Measure, Phase
from netsim.model.expressions import Expression, parameter, parse
from netsim.model.parameters import Schedule, Varying
from netsim.networks.individuals import Individuals

WHOLE_RUN = -math.inf, math.inf
_DAYS = ("start", "end")
_SHARES = re.compile(
    "efficacy|coverage|reduction|contact$|movement|compliance|leakage|uptake|newborns|"
    "sensitivity|specificity"
)


class Settled(NamedTuple):
    """A measure of plain numbers, and its `start` and `end` before they were made whole."""

    measure: Measure
    span: tuple[float, float] = WHOLE_RUN


def _numeric_settings(measure: Measure) -> dict[str, set[str]]:
    """The words in the annotation of each."""
    return _annotations(cast(Any, type(measure)))


@functools.cache
def _annotations(kind: Any) -> dict[str, set[str]]:
    words = {one.name: {*re.findall(r"\w+", str(one.type))} for one in fields(kind)}
    return {name: own for name, own in words.items() if own & {"int", "float"} or name in _DAYS}


def may_vary(kind: Any, setting: str) -> bool:
    """Whether this setting of this kind of measure takes a schedule."""
    return "Schedule" in _annotations(kind).get(setting, ())


def is_whole(measure: Measure, setting: str) -> bool:
    words = _numeric_settings(measure).get(setting, set())
    return "float" not in words or setting == "daily_doses"


@functools.lru_cache(maxsize=1024)
def _formula(text: str, setting: str) -> Expression | None:
    """None for other text, such as a date, which the measure itself reads or refuses."""
    try:
        expression = parse(text, f"A measure's `{setting}`")
    except InputError:
        if "(" in text or "*" in text:
            raise
        return None
    if expression.uses("count", "total"):
        raise InputError(
            f"A measure's `{setting}` is {text!r}, but cannot read counts. Use a Threshold."
        )
    timed = expression.with_leaves(lambda one: parameter("t") if one.kind == "time" else one)
    return timed if timed.parameters else None


def is_formula(day: Any) -> bool:
    """Whether a `start` or an `end` depends on parameters."""
    return isinstance(day, str) and _formula(day, "start") is not None


def _replaced(value: Any, by: Callable[[str], Any]) -> Any:
    """A setting with each piece of text among its numbers replaced."""
    if isinstance(value, str):
        return by(value)
    if isinstance(value, Varying):
        return replace(
            value, values=_replaced(value.values, by), default=_replaced(value.default, by)
        )
    if isinstance(value, Schedule):
        return Schedule(_replaced(value.values, by))
    if isinstance(value, Mapping):
        return {key: _replaced(part, by) for key, part in value.items()}
    return [_replaced(part, by) for part in value] if isinstance(value, list | tuple) else value


def formulas(measure: Measure) -> Iterator[tuple[str, Expression]]:
    """Each formula, with the setting that holds it."""
    for setting in _numeric_settings(measure):
        texts: list[str] = []
        _replaced(getattr(measure, setting), texts.append)
        yield from ((setting, one) for text in texts if (one := _formula(text, setting)))


def is_share(setting: str) -> bool:
    return bool(_SHARES.search(setting))


class Formulas:
    """Those of one measure, bound to the parameters and the days of one simulation.

    Attributes:
        reads: The places in a vector of values on which the measure depends.
    """

    def __init__(self, measure: Measure, label: str, compiled: CompiledModel) -> None:
        self._measure, self._label, binding = measure, label, compiled.binding
        found = list(formulas(measure))
        self._settings = list(dict.fromkeys(setting for setting, _ in found))
        restricts = measure.phase == Phase.RESTRICT
        on_populations = not isinstance(compiled.network, Individuals)
        self._acts_in_part = measure.phase == Phase.IMPORT or (restricts and on_populations)
        # A restriction has the value of a daily step's end, as a rate has, or else of midday.
        by_steps = compiled.steps_per_day == 1 and not compiled.has_timed_edges
        self._times = np.arange(compiled.days + 2) + 0.5 * (restricts and not by_steps)
        self._places: dict[str, Any] = {}
        for name in sorted({name for _, one in found for name in one.parameters} - {"t"}):
            if binding.variations([name]):
                raise InputError(
                    f"{label}: {name!r} differs from place to place, so it cannot be the setting "
                    "of a measure. Give a measure for each place, with `who`."
                )
            changes = binding.changes([name])
            places = np.array([binding.locate(name, time) for time in changes])
            by_day = places[changes.searchsorted(self._times, "right") - 1]
            self._places[name] = by_day if len(changes) > 1 else places[0]
        self.reads = np.concatenate([[], *map(np.ravel, self._places.values())]).astype(int)

    def at(self, values: np.ndarray) -> Settled:
        if not self._settings:
            return Settled(self._measure)
        named = {name: values[places] for name, places in self._places.items()}
        named["t"] = self._times
        changes = {
            setting: _replaced(
                getattr(self._measure, setting), functools.partial(self._value, setting, named)
            )
            for setting in self._settings
        }
        span = [changes.get(name, usual) for name, usual in zip(_DAYS, WHOLE_RUN, strict=True)]
        for name, outwards in zip(_DAYS, (math.floor, math.ceil), strict=True):
            if name in changes:
                day = changes[name]
                changes[name] = outwards(day) if self._acts_in_part else math.floor(day + 0.5)
        return Settled(
            replace(self._measure, **changes), (*span,) if self._acts_in_part else WHOLE_RUN
        )

    def _value(self, setting: str, named: Mapping[str, Any], text: str) -> Any:
        if (formula := _formula(text, setting)) is None:
            return text
        value = formula.evaluate(named)
        if not np.isfinite(value).all():
            raise InputError(f"{self._label}: `{setting}` is {text!r}, which is not finite.")
        if setting not in _DAYS and is_whole(self._measure, setting):
            value = np.floor(value + 0.5).astype(np.int64)
        if not value.ndim:
            return value.item()
        if not may_vary(type(self._measure), setting) or text != getattr(self._measure, setting):
            raise InputError(
                f"{self._label}: {text!r} changes over time, which this part of `{setting}` cannot."
            )
        days = np.append(0, np.flatnonzero(np.diff(value)) + 1)
        return Schedule(dict(zip(days.tolist(), value[days].tolist(), strict=True)))
