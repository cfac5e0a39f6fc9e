"""Dwell-time distributions, in days. Each argument is a number or an expression."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from netsim.checks import number
from netsim.errors import InputError
from netsim.model.expressions import Formula


@dataclass(frozen=True)
class Duration:
    """How long a person stays in a compartment."""

    @property
    def arguments(self) -> dict[str, Formula]:
        """The values that `distribution` takes, in order. Each must be positive."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def distribution(self, *arguments: float) -> Any:
        """A frozen scipy distribution."""
        raise NotImplementedError


def _stats() -> Any:
    import scipy.stats

    return scipy.stats


@dataclass(frozen=True)
class Exponential(Duration):
    """The memoryless dwell time: in continuous time, the same as a rate of 1 / mean."""

    mean: Formula

    def distribution(self, *arguments: float) -> Any:
        return _stats().expon(scale=arguments[0])


@dataclass(frozen=True)
class Gamma(Duration):
    """A gamma dwell time, whose standard deviation is mean / sqrt(shape)."""

    mean: Formula
    shape: Formula

    def distribution(self, *arguments: float) -> Any:
        mean, shape = arguments
        return _stats().gamma(shape, scale=mean / shape)


@dataclass(frozen=True)
class Weibull(Duration):
    """A Weibull dwell time, whose scale is mean / Γ(1 + 1 / shape)."""

    mean: Formula
    shape: Formula

    def distribution(self, *arguments: float) -> Any:
        mean, shape = arguments
        return _stats().weibull_min(shape, scale=mean / math.gamma(1 + 1 / shape))


@dataclass(frozen=True)
class LogNormal(Duration):
    """A log-normal dwell time. `mean` and `sd` are of the time itself, not of its logarithm."""

    mean: Formula
    sd: Formula

    def distribution(self, *arguments: float) -> Any:
        mean, sd = arguments
        variance = math.log1p((sd / mean) ** 2)
        return _stats().lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


@dataclass(frozen=True)
class Fixed(Duration):
    """Everyone stays for exactly `days`."""

    days: Formula

    def distribution(self, *arguments: float) -> Any:
        return _stats().rv_discrete(values=([arguments[0]], [1.0]))


@dataclass(frozen=True)
class Tabulated(Duration):
    """A table of `{days: probability}`, whose probabilities sum to 1."""

    probabilities: Mapping[float, float]

    def __post_init__(self) -> None:
        if not isinstance(self.probabilities, Mapping):
            raise InputError(f"Tabulated takes {{days: probability}}, not {self.probabilities!r}.")
        table = {
            number("A tabulated dwell time", days, low=0): number(
                f"The probability of a dwell time of {days}", chance, low=0, high=1
            )
            for days, chance in self.probabilities.items()
        }
        if abs(sum(table.values()) - 1) > 1e-6:
            raise InputError(f"Tabulated probabilities sum to {sum(table.values()):g}, not 1.")
        object.__setattr__(self, "probabilities", dict(sorted(table.items())))

    @property
    def arguments(self) -> dict[str, Formula]:
        return {}

    def distribution(self, *arguments: float) -> Any:
        chances = np.array(list(self.probabilities.values()))
        return _stats().rv_discrete(values=(list(self.probabilities), chances / chances.sum()))
