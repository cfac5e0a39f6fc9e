"""When, and how strongly, each layer of contacts transmits."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from netsim.checks import When, is_number, number, to_day, whole_number
from netsim.errors import InputError, unknown
from netsim.model.expressions import Expression, parse
from netsim.model.parameters import Scalar, Schedule

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DEFAULT_LAYER = "contacts"
COMMUTING_LAYER = "commuting"
"""The layer that follows the movement multiplier; the others follow the contact multiplier."""
FIXED_SUBLAYER = "fixed"
"""The part of commuting that follows no multiplier, as under a `delta_adjustment` below 1."""
GLOBAL_ROUTE, IMPORT_ROUTE = "global", "import"
"""Ways to be infected that use no edge."""
TAKEN_NAMES = (GLOBAL_ROUTE, IMPORT_ROUTE, "run", "time")
"""By the columns of results."""


class EdgeKind(NamedTuple):
    """Edges of one kind are switched and scaled together."""

    layer: str
    sublayer: str | None = None
    day: int | None = None
    date: datetime.date | None = None  # that of `day`, where it is known
    start: int | datetime.date | None = None
    end: int | datetime.date | None = None

    @classmethod
    def named(cls, name: str) -> "EdgeKind":
        """The kind with no times that "layer" or "layer/sublayer" stands for."""
        layer, _, sublayer = name.partition("/")
        return cls(layer, sublayer or None)

    @property
    def is_spell(self) -> bool:
        return (self.start, self.end) != (None, None)

    @property
    def is_timed(self) -> bool:
        return self.day is not None or self.is_spell

    @property
    def names(self) -> tuple[str, ...]:
        """The names under which settings for this kind can be given."""
        if self.sublayer is None:
            return (self.layer,)
        return self.layer, f"{self.layer}/{self.sublayer}"


@dataclass(frozen=True, kw_only=True)
class Layer:
    """Settings for the edges of one layer, or of one sublayer (`"layer/sublayer"`).

    Attributes:
        factor: Multiplies their weights. A number, a parameter's name or a `netsim.Schedule`.
        kernel: Multiplies each edge's weight by an expression of its attributes and of parameters,
            such as `"exp(-distance / scale)"`. A name is an attribute if the edges have it.
        weekdays: The days on which they are active, such as `["sat", "sun"]`. A simulation
            without a `start` date begins on a Monday.
        start: The first day or date on which they are active.
        end: The last.
        repeat: For edges with a `day`, start the recording again after this many days.
        mixing: On populations, the contacts a day between groups in this layer: a matrix as
            `netsim.Populations` takes it, or a `netsim.ByNode` of them.
        turnover: On individuals, the rate per day at which each edge is replaced, while everyone
            keeps their number of edges. It is given as `factor` is.
        spare: On individuals, lets policies remove edges, and add this many for each person.
        household: Whether a newborn is tied to a household in this layer. By default that is a
            layer called "home" or "household", or else the only one whose edges are fixed.
    """

    factor: Scalar | Schedule = 1.0
    kernel: str | None = None
    weekdays: Sequence[str] | None = None
    start: When | None = None
    end: When | None = None
    repeat: int | None = None
    mixing: Any = None
    turnover: Scalar | Schedule = 0.0
    spare: int | None = None
    household: bool | None = None

    def __post_init__(self) -> None:
        if self.kernel is not None:
            if not isinstance(self.kernel, str):
                raise InputError(
                    f'A layer\'s `kernel` is text, like "exp(-distance / a)", not {self.kernel!r}.'
                )
            parse_kernel(self.kernel)
            if self.changes:
                raise InputError("A layer that changes has no attributes for a `kernel` to read.")
        if self.weekdays is not None:
            names = tuple(WEEKDAYS[day] for day in weekday_numbers(self.weekdays))
            object.__setattr__(self, "weekdays", names)
        if self.repeat is not None:
            whole_number("A layer's `repeat`", self.repeat, low=1)
        if is_number(self.turnover):
            number("A layer's `turnover`", self.turnover, low=0)
        if self.spare is not None:
            number("A layer's `spare`", self.spare, low=0, high=10_000)
            object.__setattr__(self, "spare", whole_number("A layer's `spare`", self.spare))
        if not isinstance(self.household, bool | None):
            raise InputError(f"A layer's `household` must be True or False: {self.household!r}.")
        if self.household and self.turnover != 0:
            raise InputError("A layer with `turnover` has no lasting households. Leave one out.")

    @property
    def rates(self) -> dict[str, Any]:
        """The settings by which its edges change of their own accord."""
        return {} if self.turnover == 0 else {"turnover": self.turnover}

    @property
    def changes(self) -> bool:
        """Whether its edges can change during a run."""
        return bool(self.rates) or self.spare is not None

    def is_active(self, day: np.ndarray, day_zero: datetime.date | None) -> np.ndarray:
        """Whether the layer is open on each of these calendar days."""
        first, last = day_range("A layer", self.start, self.end, day_zero)
        active = (day >= first) & (day <= last)
        if self.weekdays is not None:
            active &= np.isin(weekday(day, day_zero), weekday_numbers(self.weekdays))
        return active


@lru_cache(maxsize=256)
def parse_kernel(formula: str) -> Expression:
    expression = parse(formula, "A layer's `kernel`")
    if expression.is_dynamic:
        raise InputError(
            f"A layer's `kernel`, {formula!r}, cannot read t or a count. Put those in the "
            "infection's rate, and write an edge's attribute with no braces."
        )
    return expression


def day_range(
    what: str, start: When | None, end: When | None, day_zero: datetime.date | None
) -> tuple[float, float]:
    """The first and last day of a span that may be open at either end."""

    def day(name: str, when: When | None, default: float) -> float:
        if when is None:
            return default
        value = to_day(f"{what}'s {name}", when, day_zero)
        if not value.is_integer():
            raise InputError(f"{what}'s {name} must be a whole day, not {when}.")
        return value

    first, last = day("start", start, -np.inf), day("end", end, np.inf)
    if first > last:
        raise InputError(f"{what} ends ({end}) before it starts ({start}).")
    return first, last


def weekday(day: np.ndarray | int, day_zero: datetime.date | None) -> np.ndarray | int:
    """Monday is 0."""
    return (day + (day_zero.weekday() if day_zero else 0)) % 7


def weekday_numbers(names: Sequence[str]) -> list[int]:
    numbers = []
    for name in [names] if isinstance(names, str) else names:
        typed = str(name).lower()
        matches = [index for index, full in enumerate(WEEKDAYS) if full.startswith(typed)]
        if len(typed) < 2 or not matches:
            raise unknown("weekday", name, WEEKDAYS)
        numbers += matches
    return numbers
