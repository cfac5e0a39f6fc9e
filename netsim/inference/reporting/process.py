"""How one series of counts is reported, in days of the run and names of unknowns."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netsim.inference.reporting.delays import Delay
from netsim.model.parameters import Scalar


@dataclass(frozen=True)
class Process:
    """What happens on a day is first delayed, and then scaled by the day on which it is dated.

    Attributes:
        changes: The days from which each of `reporting` holds. The first is 0.
        source: The entry of `priors` from which those came, if they are its pieces.
        weekday: The effects of days 0 to 6. Unknown ones share what the others leave of 7.
        as_of: The last day whose reports are in the table, if some are still to come.
        is_chance: Whether the share is a binomial's, and so stops at 1.
    """

    changes: tuple[float, ...]
    reporting: tuple[Scalar, ...]
    source: str | None = None
    delay: Delay | None = None
    weekday: tuple[Scalar, ...] = ()
    completeness: Delay | tuple[Scalar, ...] | None = None
    as_of: int = 0
    is_chance: bool = False

    def factors(self, named: Mapping[str, Any], days: int) -> np.ndarray:
        """[run, day]: the share that is reported. There is one run if all are alike."""
        day = np.arange(days + 1)
        factors = columns(self.reporting, named)[:, np.searchsorted(self.changes, day, "right") - 1]
        if self.weekday:
            factors = factors * self.weekday_effects(named)[:, day % 7]
        if self.completeness:
            arrived = self._arrived(named)
            factors = factors * arrived[:, np.clip(self.as_of - day, 0, arrived.shape[1] - 1)]
        return np.minimum(factors, 1) if self.is_chance else factors

    def single_factors(
        self, fixed: Mapping[str, float], days: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """By day, a number and the name of an unknown, or "", whose product is the factor.

        The number is NaN where other unknowns take part.
        """
        names = np.array([one if isinstance(one, str) else "" for one in self.reporting])
        known = tuple(1.0 if isinstance(one, str) else one for one in self.reporting)
        factors = replace(self, reporting=known, is_chance=False).factors(
            defaultdict(lambda: np.nan, fixed), days
        )
        return factors[0], names[np.searchsorted(self.changes, np.arange(days + 1), "right") - 1]

    def weekday_effects(self, named: Mapping[str, Any]) -> np.ndarray:
        effects = columns(self.weekday, named)
        if (is_open := np.array([isinstance(one, str) for one in self.weekday])).any():
            left = 7 - effects[:1, ~is_open].sum()
            effects[:, is_open] *= left / effects[:, is_open].cumsum(axis=1)[:, -1:]
        return effects

    def _arrived(self, named: Mapping[str, Any]) -> np.ndarray:
        """[run, days before `as_of`]: the share of a day's count that is in the table."""
        if isinstance(self.completeness, Delay):
            return self.completeness.by_day(named, self.as_of).cumsum(axis=1)
        return columns((*reversed(self.completeness or ()), 1.0), named)


def columns(scalars: tuple[Scalar, ...], named: Mapping[str, Any]) -> np.ndarray:
    """[run, scalar]: each number, or the values that it names."""
    parts = [named[one] if isinstance(one, str) else one for one in scalars]
    table = np.empty((max(getattr(part, "size", 1) for part in parts), len(parts)))
    for at, part in enumerate(parts):
        table[:, at] = part
    return table
