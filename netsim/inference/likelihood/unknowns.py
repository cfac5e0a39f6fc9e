"""The unknowns as kernels see them: coordinates on the real line, with tabulated priors.

A coordinate is a logit, a logarithm or the value itself, as the prior's support has two ends, one
or none. For a discrete prior, it is rounded to give a position in the list of possible values.
"""

import inspect
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from netsim.compiler.binding import Binding
from netsim.errors import InputError
from netsim.inference.priors import Priors
from netsim.kernels.jit import inline, kernel, subroutine
from netsim.kernels.records import count_below, record

UNBOUNDED, ABOVE, BELOW, BETWEEN, DISCRETE = range(5)
NOT_UNKNOWN = -1
_NEGLIGIBLE = -1e30  # stands for log 0 in a table, where it must be interpolated
_MAX_VALUES = 2_000_000
_LINKED_RANGE = np.array([-36.0, -35.0, 35.0, 36.0])  # coordinates whose values keep off the ends
UNKNOWN = record("form position first last is_linked centre sd", real="low high")


class Unknowns(NamedTuple):
    """Rows `first` to `last` of the tables are an unknown's prior.

    A linked one has instead the positions, among the values, of its `centre` and `sd`.
    """

    each: np.ndarray
    knots: np.ndarray  # coordinates; for a discrete prior, values
    log_density: np.ndarray  # of the value, not of the coordinate


class Values:
    """The model's vector of parameter values, with the numbers that only the data use after it."""

    def __init__(self, binding: Binding, priors: Priors) -> None:
        self._priors, self._numbers = priors, binding.values.tolist()
        self._position: dict[Any, int] = {**binding.position}

    def position(self, value: float | str) -> int:
        """Where a number, or the parameter with this name, is in the vector."""
        if value not in self._position:
            self._position[value] = len(self._numbers)
            named = isinstance(value, str)
            self._numbers.append(self._priors.fixed.get(str(value), np.nan) if named else value)
        return self._position[value]

    def unknown(self, value: float | str) -> int:
        names = self._priors.names
        return names.index(value) if value in names else NOT_UNKNOWN

    def vector(self) -> np.ndarray:
        return np.array(self._numbers, float)


def tabulate(priors: Priors, values: Values) -> Unknowns:
    each, densities = np.zeros(len(priors), UNKNOWN), []
    knots: list[np.ndarray] = []
    for index, (one, name) in enumerate(zip(each, priors.names, strict=True)):
        prior, low, high = priors.distributions[index], priors.low[index], priors.high[index]
        one["low"], one["high"], one["position"] = low, high, values.position(name)
        one["form"] = np.isfinite(low) * ABOVE + np.isfinite(high) * BELOW
        with np.errstate(all="ignore"):
            if link := priors.links.get(index):
                one["centre"], one["sd"] = values.position(link.centre), values.position(link.sd)
                one["is_linked"], points, density = 1, _LINKED_RANGE, np.zeros(len(_LINKED_RANGE))
            elif priors.discrete[index]:
                one["form"], (points, density) = DISCRETE, _masses(name, prior)
            else:
                points = _knots(one, prior)
                density = prior.logpdf(_values(one, points))
        one["first"] = sum(map(len, knots))
        one["last"] = one["first"] + len(points)
        knots.append(points)
        densities.append(np.where(np.isfinite(density), density, _NEGLIGIBLE))
    return Unknowns(each, np.concatenate(knots), np.concatenate(densities))


@np.errstate(divide="ignore")
def coordinates(unknowns: Unknowns, values: np.ndarray) -> np.ndarray:
    """The coordinates of values [..., unknown]."""
    found = np.empty(values.shape)
    for index, (one, value) in enumerate(zip(unknowns.each, values.T, strict=True)):
        knots = unknowns.knots[one["first"] : one["last"]]
        if one["form"] == DISCRETE:
            found[..., index] = np.interp(value, knots, np.arange(len(knots))).round()
        else:
            found[..., index] = np.clip(_coordinates(one, value), knots[1], knots[-2])
    return found


def _masses(name: str, prior: Any) -> tuple[np.ndarray, np.ndarray]:
    """A discrete prior's values, and the log of their chances."""
    if hasattr(prior.dist, "xk"):  # `logpmf` would give no mass to a value that a shift rounds
        possible, shift = prior.dist.pk > 0, prior.support()[0] - prior.dist.xk[0]
        return prior.dist.xk[possible] + float(shift), np.log(prior.dist.pk[possible])
    low, high = prior.ppf(1e-12), prior.isf(1e-12)
    if not high - low < _MAX_VALUES:
        raise InputError(f"The prior of {name!r} has too many values. Use a continuous one.")
    margin = 3 * (high - low) + 100
    ends = prior.support()
    points = np.arange(max(low - margin, ends[0]), min(high + margin, ends[1]) + 1.0)
    return points, prior.logpmf(points)


def _knots(one: np.void, prior: Any) -> np.ndarray:
    """Close together in the prior's bulk, and reaching far past it, where the data may lead."""
    tails = special.ndtr(np.linspace(-7, 0, 71))
    bulk = _coordinates(one, np.concatenate([prior.ppf(tails), prior.isf(tails)]))
    bulk = np.unique(bulk[np.isfinite(bulk)])
    fine = np.interp(np.arange(16 * len(bulk)) / 16, np.arange(len(bulk)), bulk)
    beyond = np.geomspace(1e-3, 100, 2000) * np.ptp(bulk)
    wide = np.linspace(-30, 30, 3001 if one["form"] != UNBOUNDED else 0)
    points = np.unique(np.concatenate([fine, bulk[0] - beyond, bulk[-1] + beyond, wide]))
    values = _values(one, points)
    return points[(values > one["low"]) & (values < one["high"])]


def _coordinates(one: np.void, values: Any) -> Any:
    if one["form"] == UNBOUNDED:
        return values
    above = np.log(values - one["low"]) if one["form"] != BELOW else 0.0
    return above - (np.log(one["high"] - values) if one["form"] != ABOVE else 0.0)


def _values(one: np.void, points: Any) -> Any:
    if one["form"] == BETWEEN:
        return one["low"] + (one["high"] - one["low"]) / (1 + np.exp(-points))
    if one["form"] == ABOVE:
        return one["low"] + np.exp(points)
    return one["high"] - np.exp(-points) if one["form"] == BELOW else points


_value, _coordinate = inline(_values), inline(_coordinates)


@inline
def _log_slope(one: np.void, point: float) -> float:
    """Of the value against the coordinate, up to a constant."""
    if one["form"] == BETWEEN:
        return -abs(point) - 2 * math.log1p(math.exp(-abs(point)))
    return point if one["form"] == ABOVE else -point if one["form"] == BELOW else 0.0


@subroutine
def set_unknowns(unknowns: Unknowns, point: np.ndarray, values: np.ndarray) -> float:
    """Write the values at these coordinates, and return the log prior of the coordinates."""
    total = 0.0
    for index, one in enumerate(unknowns.each):
        x, knots = point[index], unknowns.knots[one["first"] : one["last"]]
        density = unknowns.log_density[one["first"] : one["last"]]
        if one["form"] == DISCRETE:
            if not -0.5 < x < len(knots) - 0.5:
                return -np.inf
            values[one["position"]] = knots[int(x + 0.5)]
            total += density[int(x + 0.5)]
            continue
        above = count_below(knots, x)
        if above == 0 or above == len(knots):
            return -np.inf
        values[one["position"]] = _value(one, x)
        if one["is_linked"]:  # its coordinate is normal, given the values before it
            sd = values[one["sd"]]
            score = (x - _coordinate(one, values[one["centre"]])) / sd
            total -= 0.5 * score * score + math.log(sd)
            continue
        share = (x - knots[above - 1]) / (knots[above] - knots[above - 1])
        total += (1 - share) * density[above - 1] + share * density[above] + _log_slope(one, x)
    return total if total > _NEGLIGIBLE * 1e-15 else -np.inf


set_values = kernel(inspect.unwrap(set_unknowns))  # for Python to call


@subroutine
def shift_unknown(unknowns: Unknowns, point: np.ndarray, index: int, amount: float) -> float:
    """Add to an unknown's value. Returns the log Jacobian, or -inf if there is no such value."""
    if index == NOT_UNKNOWN or amount == 0:
        return 0.0
    one, x = unknowns.each[index], point[index]
    if one["form"] == DISCRETE:
        knots = unknowns.knots[one["first"] : one["last"]]
        if not -0.5 < x < len(knots) - 0.5:
            return -np.inf
        wanted = knots[int(x + 0.5)] + amount
        at = count_below(knots, wanted)
        point[index] += at - int(x + 0.5)
        return 0.0 if at < len(knots) and knots[at] == wanted else -np.inf
    value = _value(one, x) + amount
    if not one["low"] < value < one["high"]:
        return -np.inf
    point[index] = _coordinate(one, value)
    return _log_slope(one, x) - _log_slope(one, point[index])
