"""Priors that link unknowns to each other: over time, and between nodes or groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Hierarchical:
    """A prior for a value at each node or group, where all are drawn from one distribution.

    Their logarithms are normal, so places with few data borrow from the others.

    Args:
        median: The prior of the typical value; or a number, or the name of another prior.
        spread: The standard deviation of the logarithms, given likewise.
        by: "node", "group", or the name of a node attribute. Or a list of names, which are then
            the unknowns, for use wherever a name is taken.
        below: A bound that no value reaches, as in `RandomWalk`.
    """

    median: Any
    spread: Any
    by: str | Sequence[str] = "node"
    below: float | None = None


@dataclass(frozen=True, kw_only=True)
class RandomWalk:
    """A prior for a value that drifts. Its logarithm takes a normal step every so many days.

    The walk goes on past the data, in forecasts.

    Args:
        first: The prior of the value on day 0; or a number, or the name of another prior. With a
            `Hierarchical`, each node or group has a walk of its own.
        step: The standard deviation of a step; or a prior for it, or the name of another prior.
        every: The days between steps.
        below: A bound that the value never reaches, because the steps are then taken by
            log(x / (below - x)). For what the model uses as a probability, it is 1 unless given.
    """

    first: Any
    step: Any
    every: int = 7
    below: float | None = None
