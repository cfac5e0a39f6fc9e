"""What a measure is, and the order in which measures act."""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from netsim.checks import When

if TYPE_CHECKING:
    from netsim.interventions.context import InterventionContext

Names: TypeAlias = str | Sequence[str]
Who: TypeAlias = Mapping[str, Any] | Sequence[Any] | None
"""Everyone; a list of nodes; or `{attribute: value or values}`, all of which must match."""
ByLayer: TypeAlias = float | Mapping[str, float]


class InKernels(NamedTuple):
    """An action on individuals. `bind(today, timing)` adds its steps to each run, at the start."""

    bind: Callable[[Any, Any], None]


Action: TypeAlias = Callable[[Any, bool], None] | InKernels
"""A function is called every day with the day's state, and whether the measure is switched on."""


class Phase(enum.IntEnum):
    """The order of a day. Within a phase, measures act in the order given."""

    IMPORT = enum.auto()  # exposures of the day just gone, under its restrictions
    # Here yesterday's restrictions lapse. Each measure below applies its own afresh.
    SWITCH = enum.auto()
    TEST = enum.auto()
    ISOLATE = enum.auto()
    TRACE = enum.auto()
    QUARANTINE = enum.auto()
    VACCINATE = enum.auto()
    RESTRICT = enum.auto()
    POLICY = enum.auto()
    MOVE = enum.auto()  # between populations, as far as the restrictions allow


@dataclass(frozen=True, kw_only=True)
class Measure:
    """Settings only: a measure holds no state, so one serves any number of simulations.

    Any number among them may be a formula of parameters, such as "uptake" or "onset + 14".

    Attributes:
        start: The first day or date on which it acts.
        end: The last.
        name: Tells it from others of its kind in a sweep, and gives it its own random numbers.
    """

    phase: ClassVar[Phase]
    fixed: ClassVar[tuple[str, ...]] = ()  # settings that cannot change when a run is resumed
    while_off: ClassVar[str] = ""  # what it does even then, if anything
    start: When | None = None
    end: When | None = None
    name: str | None = None

    @property
    def follows(self) -> Phase | None:
        """The phase of the measures that alone can set this one off."""
        return None

    def prepare(self, context: InterventionContext) -> Action:
        """Check the settings against a model and network, and return what to do each day."""
        raise NotImplementedError


def scaling(context: InterventionContext, **by_modifier: tuple[Any, Any]) -> Action:
    """While on, scale some entries of each of these modifiers: (entries or None, factor).

    The entries may be a function of the day's state, and a factor an array by day.
    """
    scalings = [(modifier, *how) for modifier, how in by_modifier.items()]

    def bind(today: Any, timing: Any) -> None:
        for modifier, entries, factor in scalings:
            today._scale_while_on(timing, modifier, _of(today, entries), factor)

    if context.on_individuals and not any(np.ndim(factor) for *_, factor in scalings):
        return InKernels(bind)
    strength = context.strength(context.lead)
    factors = np.array([factor + (1 - strength) * (1 - factor) for *_, factor in scalings])
    context.stops.append(np.append(True, (factors[:, 1:] != factors[:, :-1]).any(axis=0)))
    daily = [(*one[:2], levels) for one, levels in zip(scalings, factors.tolist(), strict=True)]

    def act(today: Any, is_on: bool) -> None:
        for modifier, entries, levels in daily if is_on else ():
            if levels[today.day] != 1:
                today._scale(modifier, _of(today, entries), levels[today.day])

    return act


def _of(today: Any, entries: Any) -> Any:
    return entries(today) if callable(entries) else entries
