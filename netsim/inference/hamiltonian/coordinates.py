"""The two scales on which chains move, with the priors' densities and gradients on each.

On both, an independent unknown is its normal score. A linked one is its logarithm on the *centred*
scale, which suits precise data, and its standardised step from its centre on the *non-centred*
scale, which suits weak data.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from netsim.inference.priors import Priors
from netsim.kernels.jit import inline, kernel, subroutine
from netsim.kernels.records import record

NO_NEGATIVE_INDICES = True

FARTHEST = 8.0  # a score beyond which tails are lost to rounding
_KNOTS_PER_SCORE = 256
_KNOTS = np.linspace(-FARTHEST, FARTHEST, 2 * int(FARTHEST) * _KNOTS_PER_SCORE + 1)
_TINY, _NEAREST, _LARGEST_LEVEL = 1e-300, 1 - 1e-12, 600.0
# `centre` and `sd` are positions among the values, after which come the constants.
_UNKNOWN = record("is_linked follows_link centre sd", real="below")


class PriorTables(NamedTuple):
    each: np.ndarray
    quantiles: np.ndarray  # [unknown, knot]
    constants: np.ndarray


class Place(NamedTuple):
    """A point or several, on both scales, with what follows from it."""

    centred: np.ndarray
    scores: np.ndarray
    values: np.ndarray  # and then the constants; a discrete unknown's run smoothly between its own
    slopes: np.ndarray  # of the values, against the centred coordinates


class Coordinates:
    """Values are interpolated between 4,097 quantiles, since scipy's are too slow to call often.

    Attributes:
        is_sd: Which unknowns are the sd of a link.
    """

    def __init__(self, priors: Priors) -> None:
        self.priors, self.linked = priors, np.array(list(priors.links), int)
        each, quantiles = np.zeros(len(priors), _UNKNOWN), np.ones((len(priors), len(_KNOTS)))
        position: dict[Any, int] = {name: at for at, name in enumerate(priors.names)}
        for at, prior in enumerate(priors.distributions):
            if link := priors.links.get(at):
                centre, sd = (position.setdefault(one, len(position)) for one in link[:2])
                each[at] = link.below, True, centre in priors.links, centre, sd
                continue
            quantiles[at] = _quantiles(prior, _KNOTS)
            if priors.discrete[at]:
                possible = np.unique(quantiles[at][np.isfinite(quantiles[at])])
                quantiles[at] = np.interp(_KNOTS, _middle_scores(prior, possible), possible)
        self.tables = PriorTables(each, quantiles, np.array(list(position)[len(priors) :], float))
        self._sds = each["sd"][self.linked]
        self.is_sd = np.isin(np.arange(len(priors)), self._sds)

    def room(self, *shape: int) -> Place:
        width, more = len(self.priors), len(self.tables.constants)
        return Place(*(np.empty((*shape, width + extra)) for extra in (0, 0, more, 0)))

    def place(self, points: np.ndarray, is_centred: bool) -> Place:
        """Of points [point, unknown] on one scale or the other."""
        places = self.room(len(points))
        _locate_all(self.tables, np.ascontiguousarray(points), is_centred, places)
        return places

    def values(self, place: Place) -> np.ndarray:
        """Of the unknowns alone, with each discrete one at a possible value."""
        values = place.values[:, : len(self.priors)].copy()
        for at in np.flatnonzero(self.priors.discrete):
            values[:, at] = _quantiles(self.priors.distributions[at], place.scores[:, at])
        return values

    def snapped(self, points: np.ndarray) -> np.ndarray:
        """With each discrete unknown in the middle of the scores that give its value."""
        points = points.copy()
        for at in np.flatnonzero(self.priors.discrete):
            prior = self.priors.distributions[at]
            points[:, at] = _middle_scores(prior, _quantiles(prior, points[:, at]))
        return points

    def log_prior(self, place: Place, is_centred: bool) -> np.ndarray:
        density = -0.5 * (place.scores**2).sum(axis=1)
        if is_centred:
            density -= np.log(place.values[:, self._sds]).sum(axis=1)
        is_inside = abs(place.scores) <= FARTHEST
        is_inside[:, self.linked] = True
        return np.where(is_inside.all(axis=1), density, -np.inf)


def _quantiles(prior: Any, scores: np.ndarray) -> np.ndarray:
    tails, upper = special.ndtr(-np.fmin(abs(scores), FARTHEST)), scores > 0
    values = np.empty(len(scores))
    values[upper], values[~upper] = prior.isf(tails[upper]), prior.ppf(tails[~upper])
    return values


def _middle_scores(prior: Any, values: np.ndarray) -> np.ndarray:
    half = prior.pmf(values) / 2
    below, above = prior.cdf(values) - half, prior.sf(values) + half
    scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    return np.asarray(np.clip(scores, -FARTHEST, FARTHEST))


@kernel
def _locate_all(priors: PriorTables, points: np.ndarray, is_centred: bool, every: Place) -> None:
    for at in range(len(points)):
        one = Place(every.centred[at], every.scores[at], every.values[at], every.slopes[at])
        locate(priors, points[at], is_centred, one)


@subroutine
def locate(priors: PriorTables, point: np.ndarray, is_centred: bool, place: Place) -> None:
    for at in range(len(priors.constants)):
        place.values[len(point) + at] = priors.constants[at]
    for at in range(len(point)):
        one, x = priors.each[at], point[at]
        place.centred[at] = place.scores[at] = x
        if not one["is_linked"]:
            position = (_within(x, FARTHEST) + FARTHEST) * _KNOTS_PER_SCORE
            knot = min(int(position), priors.quantiles.shape[1] - 2)
            rise = priors.quantiles[at, knot + 1] - priors.quantiles[at, knot]
            place.values[at] = priors.quantiles[at, knot] + (position - knot) * rise
            place.slopes[at] = rise * _KNOTS_PER_SCORE
            continue
        sd, below = place.values[one["sd"]] + _TINY, one["below"] * _NEAREST
        if one["follows_link"]:
            centre = place.centred[one["centre"]]
        else:
            centre = -math.log(1 / (place.values[one["centre"]] + _TINY) - 1 / below + _TINY)
        if is_centred:
            place.scores[at] = (x - centre) / sd
        else:
            place.centred[at] = centre + sd * x
        value = 1 / (math.exp(-_within(place.centred[at], _LARGEST_LEVEL)) + 1 / below)
        place.values[at], place.slopes[at] = value, value * (1 - value / below)


@inline
def _within(x: float, bound: float) -> float:
    """NaN becomes the lower bound."""
    return bound if x > bound else x if x > -bound else -bound


@subroutine
def add_prior_gradient(
    priors: PriorTables, place: Place, is_centred: bool, by_value: np.ndarray, gradient: np.ndarray
) -> None:
    """From the log likelihood's gradient against the values, write the log posterior's.

    It goes backwards, since each unknown passes a share on to the earlier ones that it follows.
    """
    for at in range(len(gradient)):
        gradient[at] = 0.0
    for back in range(len(gradient)):
        at = len(gradient) - 1 - back
        one, score = priors.each[at], place.scores[at]
        own = gradient[at] + by_value[at] * place.slopes[at]
        if not one["is_linked"]:
            gradient[at] = own - score
            continue
        sd = place.values[one["sd"]] + _TINY
        by_centre = score / sd if is_centred else own
        gradient[at] = own - score / sd if is_centred else own * sd - score
        by_value[one["sd"]] += (score * score - 1) / sd if is_centred else own * score
        if one["follows_link"]:
            gradient[one["centre"]] += by_centre
        else:
            centre = place.values[one["centre"]]
            by_value[one["centre"]] += by_centre / (centre * (1 - centre / one["below"]) + _TINY)
