"""The chance that a report is dated a whole number of days after its event.

An event falls anywhere in its day. So a delay of T days moves it on by k days with the chance
max(1 - |T - k|, 0), which keeps the mean delay. The average of that over T is the second difference
of the *excess* E max(T - k, 0), which every family has in closed form.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from netsim.checks import is_number, number
from netsim.errors import InputError
from netsim.model.durations import Duration, Fixed, Tabulated
from netsim.model.expressions import Expression, Formula, parse


def _gamma(day: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> Any:
    scaled = day * (shape / mean)
    density = np.exp(shape * np.log(scaled) - scaled - special.gammaln(shape + 1))
    return (mean - day) * special.gammaincc(shape, scaled) + mean * density


def _weibull(day: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> Any:
    return mean * special.gammaincc(1 / shape, (day * special.gamma(1 + 1 / shape) / mean) ** shape)


def _log_normal(day: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> Any:
    spread = np.sqrt(np.log1p((sd / mean) ** 2))
    score = np.log(mean / day) / spread
    return mean * special.ndtr(score + spread / 2) - day * special.ndtr(score - spread / 2)


# The first argument of each is its mean.
_EXCESS: dict[str, Callable[..., Any]] = {
    "Exponential": lambda day, mean: mean * np.exp(-day / mean),
    "Gamma": _gamma,
    "Weibull": _weibull,
    "LogNormal": _log_normal,
}


@dataclass(frozen=True)
class Delay:
    """A family and its arguments; or, with `chances`, the days that have them."""

    family: str
    arguments: tuple[Formula, ...]
    chances: tuple[float, ...] = ()

    @classmethod
    def of(cls, option: str, given: Any) -> Self:
        """From a duration, a number of days or `{days: probability}`."""
        if isinstance(given, Tabulated | Mapping):
            table = given.probabilities if isinstance(given, Tabulated) else given
            delay = cls("Tabulated", *_table(option, table))
        elif isinstance(given, Fixed) or is_number(given) or isinstance(given, str):
            delay = cls("Fixed", (getattr(given, "days", given),), (1.0,))
        elif isinstance(given, Duration) and type(given).__name__ in _EXCESS:
            delay = cls(type(given).__name__, tuple(given.arguments.values()))
        else:
            raise InputError(
                f"`{option}` must be a distribution such as netsim.Gamma(mean=6, shape=3), a "
                f"number of days, or {{days: probability}}, not {given!r}."
            )
        for argument in delay.arguments:
            parsed = parse(argument, f"An argument of `{option}`")
            if parsed.is_dynamic:
                raise InputError(
                    f"`{option}` cannot depend on time or counts, as {argument!r} does."
                )
            if not parsed.parameters and not delay.admits(parsed.evaluate({})):
                raise InputError(f"`{option}` is {given!r}, whose arguments must be positive.")
        return delay

    @cached_property
    def expressions(self) -> list[Expression]:
        return [parse(argument, "A delay") for argument in self.arguments]

    @property
    def parameters(self) -> list[str]:
        return sorted({name for one in self.expressions for name in one.parameters})

    def admits(self, argument: Any) -> Any:
        return np.isfinite(argument) & (argument >= 0 if self.chances else argument > 0)

    def by_day(self, named: Mapping[str, Any], days: int) -> np.ndarray:
        """[run, 0 to `days`], with one run if all are alike. NaN for impossible arguments."""
        arguments = [np.reshape(one.evaluate(named), (-1, 1)) for one in self.expressions]
        arguments = [np.where(self.admits(one), one, np.nan) for one in arguments]
        day = np.arange(days + 2.0)
        if self.chances:
            shares = (np.maximum(1 - abs(one - day[:-1]), 0) for one in arguments)
            return np.asarray(sum(map(np.multiply, self.chances, shares)))
        with np.errstate(over="ignore"):
            later = _EXCESS[self.family](day[1:], *arguments)
        mean = np.broadcast_to(arguments[0], (len(later), 1))
        excess = np.hstack([mean + 1, mean, later])
        return np.asarray(np.maximum(excess[:, :-2] - 2 * excess[:, 1:-1] + excess[:, 2:], 0))


def _table(option: str, table: Mapping[Any, Any]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    days = [number(f"A number of days in `{option}`", day, low=0) for day in table]
    chances = [number(f"A probability in `{option}`", one, low=0, high=1) for one in table.values()]
    if abs(sum(chances) - 1) > 1e-6:
        raise InputError(f"The probabilities in `{option}` sum to {sum(chances):g}, not 1.")
    return tuple(days), tuple(chance / sum(chances) for chance in chances)
