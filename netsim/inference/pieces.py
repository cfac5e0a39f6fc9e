"""A value that a linked prior cuts into unknowns, and how a walk goes on past the data."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from netsim.model.parameters import ByAttribute, ByGroup, ByNode, Scalar, Schedule, Value
from netsim.results.serialization import describe

_NEAREST = 1 - 1e-12  # to a bound, as a share of it
_FARTHEST = 600.0  # a logarithm whose value is still a finite number above 0


def to_log_scale(values: Any, below: Any) -> Any:
    """The scale on which linked unknowns are normal. Far under `below`, it is the logarithm."""
    return np.log(values) - np.log1p(-np.minimum(values / below, _NEAREST))


def from_log_scale(levels: Any, below: Any) -> Any:
    return 1 / (np.exp(-np.clip(levels, -_FARTHEST, _FARTHEST)) + 1 / (below * _NEAREST))


@dataclass(frozen=True)
class Pieces:
    """The unknowns of one entry of the priors.

    Attributes:
        names: [period][label]: the unknown that holds then and there, or a fixed number.
        stems: By label, what the names of a walk's pieces begin with.
        by: "node", "group" or an attribute, with its `labels`; None for one value everywhere.
        every: The days in a period; None if the value never changes.
        step: The sd of a walk's step, or the unknown that is.
    """

    names: list[list[Scalar]]
    stems: list[str]
    by: str | None = None
    labels: Sequence[Any] = ()
    every: int | None = None
    step: Scalar = 0.0
    below: float = math.inf

    def until(self, day: float) -> Self:
        """With every piece that has begun by this day."""
        if self.every is None:
            return self
        days = range(len(self.names) * self.every, int(day) + 1, self.every)
        later: list[list[Scalar]] = [[f"{stem}_day_{at}" for stem in self.stems] for at in days]
        return replace(self, names=self.names + later)

    @property
    def value(self) -> Value:
        """As a simulation takes it."""
        periods = list(map(self._in_period, self.names))
        if self.every is None:
            return periods[0]
        return Schedule({at * self.every: one for at, one in enumerate(periods)})

    def _in_period(self, names: list[Scalar]) -> Any:
        if self.by is None:
            return names[0]
        table = dict(zip(self.labels, names, strict=True))
        if self.by in ("node", "group"):
            return (ByNode if self.by == "node" else ByGroup)(table)
        return ByAttribute(self.by, table)

    def plain(self) -> dict[str, Any]:
        below = self.below if self.below < math.inf else None
        return asdict(self) | {"labels": describe(list(self.labels)), "below": below}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        labels = [tuple(one) if isinstance(one, list) else one for one in plain["labels"]]
        return cls(**{**plain, "labels": labels, "below": plain["below"] or math.inf})


def carry_on(
    plain: Mapping[str, Any], names: Sequence[str], draws: np.ndarray, days: int, seed: int
) -> tuple[dict[str, Value], dict[str, np.ndarray]]:
    """Take each draw's walks on to a later day. A step depends on neither `days` nor later rows.

    Args:
        plain: A fit's `settings["pieces"]`.
        draws: [draw, unknown], in the order of `names`.

    Returns:
        The value of each entry that has pieces, and the draws of the pieces that are new.
    """
    known: dict[Scalar, Any] = dict(zip(names, draws.T, strict=True))
    values, new = {}, {}
    for entry, stored in plain.items():
        fitted = Pieces.from_plain(stored)
        pieces = fitted.until(days)
        values[entry], step = pieces.value, known.get(pieces.step, pieces.step)
        for column, last in enumerate(fitted.names[-1]):
            level = to_log_scale(known.get(last, last), pieces.below)
            for period in pieces.names[len(fitted.names) :]:
                name = str(period[column])
                rng = np.random.default_rng([seed, 2, zlib.crc32(name.encode())])
                level = level + step * rng.standard_normal(len(draws))
                new[name] = from_log_scale(level, pieces.below)
    return values, new
