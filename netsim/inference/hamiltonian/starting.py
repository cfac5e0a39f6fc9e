"""Finding the posterior, by Levenberg-Marquardt from many starts at once.

It fits the logarithms of the reports, which an epidemic makes nearly linear, on the scale of
scores. The sds of linked priors stay where they start, since their joint mode can be at 0.
"""

from typing import NamedTuple

import numpy as np

from netsim.inference.hamiltonian.coordinates import FARTHEST, Coordinates
from netsim.inference.hamiltonian.likelihood import Outputs, Simulator
from netsim.inference.reporting.model import Expected

_DRAWS, _STARTS, _ROUNDS = 400, 12, 60
_DAMPINGS = np.array([0.02, 0.2, 1, 5, 50])  # times the last that did best
_NUDGE = 1e-4
_SETTLED = 0.05  # a gain in log density
_SPREAD_SCORES = np.linspace(-4, 4, 33)
_FREE_SD = 0.2  # of the scores about which the curvature says nothing


class Modes(NamedTuple):
    scores: np.ndarray  # [mode, unknown], the best first
    densities: np.ndarray
    factors: np.ndarray  # [mode, unknown, unknown]: roots of the normal approximation's covariance


class ModeSearch:
    def __init__(self, coordinates: Coordinates, outputs: Outputs, simulate: Simulator) -> None:
        self._coordinates, self._outputs, self._simulate = coordinates, outputs, simulate
        self._data = outputs.reporting.data
        self._offset = 10 * outputs.offset
        is_held = coordinates.is_sd.copy()
        is_held[outputs.spread_unknowns] = True
        self._free = np.flatnonzero(~is_held)

    def run(self, rng: np.random.Generator) -> Modes | None:
        """None if the model refuses every draw from the priors."""
        scores = self._starts(rng)
        if not len(scores):
            return None
        dampings, going = np.full(len(scores), 10.0), np.arange(len(scores))
        curvatures = np.zeros((len(scores), len(self._free), len(self._free)))
        densities = np.zeros(len(scores))
        for done in range(_ROUNDS):
            moved, dampings[going], curvatures[going], densities[going], gains = self._step(
                scores[going], dampings[going]
            )
            scores[going] = moved
            # One that lags is given up once it could not catch up at its pace.
            lag = (densities.max() - densities[going]) * (done > 5) / (_ROUNDS - done)
            going = going[gains > np.maximum(_SETTLED, lag / 2)]
            if not len(going):
                break
        order = np.argsort(-densities, kind="stable")
        factors = np.tile(_FREE_SD * np.eye(scores.shape[1]), (len(scores), 1, 1))
        sizes, axes = np.linalg.eigh(curvatures)
        roots = axes / np.sqrt(np.maximum(sizes, 1))[:, None]
        factors[:, self._free[:, None], self._free] = roots
        return Modes(scores[order], densities[order], factors[order])

    def _starts(self, rng: np.random.Generator) -> np.ndarray:
        """The best draws from the priors; of each part of them, so that they stay apart."""
        scores = rng.standard_normal((_DRAWS, len(self._coordinates.priors)))
        is_sd = self._coordinates.is_sd
        scores[:, self._coordinates.linked] /= 2
        scores[:, is_sd] = rng.uniform(0, 1, (_DRAWS, is_sd.sum()))
        misses = (self._misses(self._expected(scores)) ** 2).sum(axis=1)
        parts = np.array_split(np.arange(_DRAWS), _STARTS)
        best = np.array([part[np.nan_to_num(misses[part], nan=np.inf).argmin()] for part in parts])
        return scores[best[np.isfinite(misses[best])]]

    def _step(self, scores: np.ndarray, dampings: np.ndarray) -> tuple[np.ndarray, ...]:
        """The next scores and dampings; the curvature and log density here; and the gain."""
        count, free = len(scores), self._free
        expected = self._expected(scores)
        scores, expected = self._with_best_spreads(scores, expected)
        misses, weights = self._misses(expected), self._weights(expected)
        slopes = self._slopes(scores, expected) * weights[:, None]
        curvatures = slopes @ slopes.transpose(0, 2, 1) + np.eye(len(free))
        pull = (slopes @ (misses * weights)[..., None])[..., 0] - scores[:, free]
        tried = dampings[:, None] * _DAMPINGS
        damped = curvatures[:, None] + tried[..., None, None] * np.eye(len(free))
        trials = np.repeat(scores[:, None], len(_DAMPINGS), axis=1)
        trials[..., free] += np.linalg.solve(damped, pull[:, None, :, None])[..., 0]
        trials = trials.clip(1 - FARTHEST, FARTHEST - 1)
        later = self._misses(self._expected(np.concatenate(trials))).reshape(*tried.shape, -1)
        costs = ((later * weights[:, None]) ** 2).sum(axis=2) + (trials**2).sum(axis=2)
        each, best = np.arange(count), np.nan_to_num(costs, nan=np.inf).argmin(axis=1)
        cost = ((misses * weights) ** 2).sum(axis=1) + (scores**2).sum(axis=1)
        gains = (cost - costs[each, best]) / 2
        is_better = gains > 0
        terms = self._outputs.reporting.log_likelihoods(expected, floored=True)
        densities = terms.sum(axis=1) - (scores**2).sum(axis=1) / 2
        # After a failure, it tries again with shorter steps until those are no steps at all.
        is_hopeful = tried[:, -1] < np.trace(curvatures, axis1=1, axis2=2)
        return (
            np.where(is_better[:, None], trials[each, best], scores),
            np.where(is_better, np.maximum(tried[each, best], 0.1), 100 * tried[:, -1]),
            curvatures,
            densities,
            np.where(is_better, gains, np.where(is_hopeful, np.inf, 0)),
        )

    def _expected(self, scores: np.ndarray) -> Expected:
        place = self._coordinates.place(scores, is_centred=False)
        return self._simulate(self._coordinates.values(place))

    def _misses(self, expected: Expected) -> np.ndarray:
        seen = np.maximum(self._data.nearest(expected.means), 0)
        return np.asarray(np.log((seen + self._offset) / (expected.means + self._offset)))

    def _weights(self, expected: Expected) -> np.ndarray:
        """One over the sd of the log of a report whose mean is what was seen."""
        sizes = np.maximum(self._data.nearest(expected.means), 0) + self._offset
        variances = self._outputs.reporting.variances(Expected(sizes, expected.spreads))
        return np.asarray(sizes / np.sqrt(np.maximum(variances, 1e-12 * sizes**2)))

    def _slopes(self, scores: np.ndarray, expected: Expected) -> np.ndarray:
        """[start, free unknown, row], of the log of each mean."""
        free, coordinates = self._free, self._coordinates
        if not len(free):
            return np.zeros((len(scores), 0, len(self._data)))
        nudged = np.repeat(scores[:, None], len(free), axis=1)
        steps = np.where(scores[:, free] > 0, -_NUDGE, _NUDGE)
        for column, at in enumerate(free.tolist()):
            if coordinates.priors.discrete[at]:
                steps[:, column] = self._to_next_value(scores, at)
            nudged[:, column, at] += steps[:, column]
        means = self._expected(np.concatenate(nudged)).means.reshape(len(scores), len(free), -1)
        rises = np.log((means + self._offset) / (expected.means[:, None] + self._offset))
        return np.nan_to_num(rises / steps[..., None], nan=0, posinf=0, neginf=0)

    def _to_next_value(self, scores: np.ndarray, at: int) -> np.ndarray:
        """The least step, inwards if it can be, that changes a discrete unknown."""
        steps = np.where(scores[:, at] > 0, -_NUDGE, _NUDGE)
        here = self._coordinates.snapped(scores)[:, at]
        for _ in range(15):
            trial = scores.copy()
            trial[:, at] = here + steps
            there = self._coordinates.snapped(trial)[:, at]
            steps[there == here] *= 2
        return np.where(there == here, steps, there - here)

    def _with_best_spreads(
        self, scores: np.ndarray, expected: Expected
    ) -> tuple[np.ndarray, Expected]:
        """While the fit is poor this makes the errors wide, which smooths the way."""
        if not len(unknowns := self._outputs.spread_unknowns):
            return scores, expected
        grid = np.zeros((len(_SPREAD_SCORES), scores.shape[1]))
        grid[:, unknowns] = _SPREAD_SCORES[:, None]
        values = self._coordinates.values(self._coordinates.place(grid, is_centred=False))
        scores, spreads, owners = scores.copy(), expected.spreads.copy(), self._data.spread_unknown
        for at in unknowns:
            rows = np.flatnonzero(owners == at)
            means = np.repeat(expected.means[:, rows], len(grid), axis=0)
            tried = np.tile(values[:, [at]], (len(scores), len(rows)))
            terms = self._outputs.reporting.log_likelihoods(
                Expected(means, tried), rows, floored=True
            )
            densities = terms.sum(axis=1).reshape(len(scores), -1) - _SPREAD_SCORES**2 / 2
            best = densities.argmax(axis=1)
            scores[:, at], spreads[:, rows] = _SPREAD_SCORES[best], values[best, at, None]
        return scores, Expected(expected.means, spreads)
