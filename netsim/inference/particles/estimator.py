"""The likelihood of the unknowns: by Laplace's approximation, or estimated by the filter."""

from typing import NamedTuple

import numpy as np

from netsim.inference.error_models import EXACT, NORMAL
from netsim.inference.likelihood.compiled_fit import CompiledFit
from netsim.inference.likelihood.unknowns import DISCRETE, set_values
from netsim.inference.likelihood.workspace import STATUS, new_workspace
from netsim.inference.particles.filtering import FINISHED, Trace, run_filter
from netsim.inference.particles.splitting import RESAMPLE, build_plan
from netsim.inference.particles.twisting import FilterContext, fit_twist, new_twist

_ROUNDS, _FIRST_ROUNDS = 15, 40
_BLURS = (1e3, 1e2, 10.0, 1.0, 0.1, 0.01)
# People; see `fit_twist`. A Poisson or negative binomial report forgives a larger count more than
# its quadratic does. A twist that kept to that would give a few particles huge weights.
_MARGIN, _SKEWED_MARGIN = 1.0, 16.0
_FINE, _ROUGH = 1e-3, 0.1  # in log density
_UNSETTLED = 1.0  # a twist with this much still to gain


class Estimate(NamedTuple):
    density: float  # the log prior and the log of the filter's likelihood
    values: np.ndarray  # of the unknowns
    predicted: np.ndarray = np.empty(0)  # on one path, chosen by weight
    events: float = 0.0
    failed_at: int = FINISHED  # or the observation that no particle fitted


class Estimator:
    """Twists start from that of an *anchor*, so each is a function of its own point alone."""

    def __init__(self, target: CompiledFit, halvings: int) -> None:
        self.target, self.halvings = target, halvings
        if halvings not in target.plans:
            target.plans[halvings] = build_plan(target.system, target.observed, halvings)
        self.plan = target.plans[halvings]
        self._twist, work = new_twist(self.plan), new_workspace(target.system, target.values)
        self.values = work.values  # all of them, at the last point given
        self._status = np.zeros(1, STATUS)[0]
        self._status["heat"], self._status["penalty"] = 1.0, np.inf
        tables = target.system, target.observed, self.plan
        self._context = FilterContext(*tables, work, self._twist, self._status)
        is_skewed = not np.isin(target.observed.each["error"], (EXACT, NORMAL)).any()
        self._margin = _SKEWED_MARGIN if is_skewed else _MARGIN
        self.keep_as_anchor()

    @property
    def tilts(self) -> np.ndarray:
        """Those of the anchor's path, from which `anchor_at` restores it."""
        return self._anchor[0]["tilt"].copy()

    def compile(self) -> None:
        """Call each kernel once, with no particles."""
        self._set(np.zeros(len(self.target.unknowns.each)), smooth=False)
        self._path_density()
        run_filter(self._context, np.zeros((2, 0, 1)), np.zeros((2, 0)), self._new_trace(0))

    def mean_field(self, point: np.ndarray) -> np.ndarray | None:
        """The count behind each observation if every leap had its mean; None if impossible."""
        self._follow_only(0.0)
        is_possible = self._set(point, smooth=True) + self._path_density() > -np.inf
        return self._twist.predicted.copy() if is_possible else None

    def anchor_afresh(self, point: np.ndarray) -> float:
        """Draw the mean-field path to the data. Returns the approximate log posterior."""
        density = self._set(point, smooth=True) + self._fit_afresh(_FINE)
        self.keep_as_anchor()
        return float(np.fmax(density, -np.inf))

    def anchor_at(self, point: np.ndarray, tilts: np.ndarray) -> None:
        self._follow_only(tilts)
        self._set(point, smooth=True)
        fit_twist(self._context, 1, 0.0, 0.0, 0.0)
        self.keep_as_anchor()

    def keep_as_anchor(self) -> None:
        self._anchor = self._twist.controls.copy(), self._twist.feedback.copy()

    def approximate(self, point: np.ndarray, *, roughly: bool = False) -> float:
        """The log posterior by Laplace's method. It is smooth, in discrete unknowns too."""
        density = self._refit(self._set(point, smooth=True), _ROUGH if roughly else _FINE)
        return float(np.fmax(density, -np.inf))

    def estimate(self, point: np.ndarray, particles: int, rng: np.random.Generator) -> Estimate:
        prior, size, seen = self._set(point, smooth=False), len(self.plan.start), self.plan.meters
        values = self.values[self.target.unknowns.each["position"]]
        approximation = self._refit(prior, _ROUGH)
        if np.isfinite(approximation):
            approximation = fit_twist(self._context, 1, 0.0, 0.0, self._margin)[0]
        if approximation == -np.inf:
            return Estimate(-np.inf, values)
        if np.isnan(approximation):  # the particles go untwisted
            for table in self._twist:
                table[:] = 0
        (rows, weights), trace = self._new_particles(particles), self._new_trace(particles)
        self._status["key"], self._status["draws"] = rng.integers(2**63), 0
        failed_at = run_filter(self._context, rows, weights, trace)
        if failed_at != FINISHED:
            return Estimate(-np.inf, values, failed_at=failed_at)
        number = int((weights[0] + rng.gumbel(size=particles)).argmax())
        chosen, self._lineage = rows[0, number], (trace.parents, number)
        density = prior + np.logaddexp.reduce(weights[0]) - np.log(particles)
        return Estimate(density, values, chosen[size + 1 :][: len(seen)], chosen[size])

    def retrace(self) -> np.ndarray:
        """By action, the events on the path of the estimate that has just been made."""
        (parents, number), trace = self._lineage, self._new_trace(1)
        trace.numbers[-1] = number
        for at in range(len(parents) - 1, -1, -1):
            trace.numbers[at] = number = parents[at, number]
        run_filter(self._context, *self._new_particles(1), trace)
        return trace.counts

    def _new_particles(self, particles: int) -> tuple[np.ndarray, np.ndarray]:
        counted = np.zeros(1 + len(self.plan.meters))
        row = np.concatenate([self.plan.start, counted, self.target.cells.room])
        return np.tile(row, (2, particles, 1)), np.zeros((2, particles))

    def _new_trace(self, particles: int) -> Trace:
        resamplings = int(np.count_nonzero(self.plan.actions["kind"] == RESAMPLE))
        parents = np.tile(np.arange(particles, dtype=np.int32), (resamplings, 1))
        return Trace(parents, np.zeros(resamplings + 1, np.int64), np.zeros(len(self.plan.actions)))

    def _follow_only(self, tilts: np.ndarray | float) -> None:
        self._twist.controls[:], self._twist.feedback[:] = 0, 0
        self._twist.controls["linear"] = tilts

    def _path_density(self) -> float:
        return fit_twist(self._context, 0, 0.0, 0.0, 0.0)[0]

    def _fit_afresh(self, tolerance: float) -> float:
        self._follow_only(0.0)
        for blur in _BLURS:
            fit_twist(self._context, _FIRST_ROUNDS, _ROUGH, blur, 0.0)
        return fit_twist(self._context, _FIRST_ROUNDS, tolerance, 0.0, 0.0)[0]

    def _fit_from_anchor(self, tolerance: float) -> tuple[float, float]:
        """Its feedback steers towards its own numbers of people. Far along a ridge those are the
        wrong numbers, and its tilts alone are the better start.
        """
        self._follow_only(self._anchor[0]["tilt"])
        unsteered = self._path_density()
        self._twist.controls[:], self._twist.feedback[:] = self._anchor
        if self._path_density() < unsteered:
            self._follow_only(self._anchor[0]["tilt"])
        return fit_twist(self._context, _ROUNDS, tolerance, 0.0, 0.0)

    def _refit(self, prior: float, tolerance: float) -> float:
        """The anchor only saves time: a twist that does not settle from it is fitted afresh."""
        if prior == -np.inf:
            return prior
        density, to_gain = self._fit_from_anchor(tolerance)
        if to_gain < _UNSETTLED:
            return prior + density
        afresh = self._fit_afresh(tolerance)
        is_worse = np.fmax(afresh, -np.inf) < density
        return prior + (self._fit_from_anchor(tolerance)[0] if is_worse else afresh)

    def _set(self, point: np.ndarray, *, smooth: bool) -> float:
        """Set the values, and return the log prior. `smooth` interpolates discrete ones."""
        unknowns = self.target.unknowns
        prior = set_values(unknowns, point, self.values)
        for one, x in zip(unknowns.each, point, strict=True):
            if smooth and one["form"] == DISCRETE and prior > -np.inf:
                places = np.arange(int(x), min(int(x) + 2, one["last"] - one["first"]))
                masses, rows = unknowns.log_density, one["first"] + places
                self.values[one["position"]] = np.interp(x, places, unknowns.knots[rows])
                prior += np.interp(x, places, masses[rows]) - masses[one["first"] + int(x + 0.5)]
        return prior
