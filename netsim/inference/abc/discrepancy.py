"""From values of the unknowns to a simulation's distance from the data."""

from collections.abc import Callable
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.inference.error_models import EXACT
from netsim.inference.problem import FitProblem
from netsim.inference.reporting.draws import AddErrors, add_errors
from netsim.inference.reporting.model import Expected, ReportingModel

Distance = Callable[[np.ndarray, np.ndarray], float]
_BAD_DELAY = "The arguments of a `delay` or of `completeness` must be positive."


class Discrepancy:
    """Simulates and compares. Threads can share it, and it can be sent to a cluster.

    Args:
        distance: The user's function of the simulated and the observed numbers.
        by_likelihood: Use minus the log likelihood of the data's errors as the distance. Otherwise
            those errors are simulated too.
        values: Values of the unknowns to compile at.
    """

    def __init__(
        self,
        problem: FitProblem,
        *,
        distance: Distance | None = None,
        by_likelihood: bool = False,
        values: np.ndarray | None = None,
    ) -> None:
        data = problem.observations
        self.reporting = ReportingModel(data)
        self.simulation = problem.simulation(values, record=self.reporting.record)
        self.data, self.distance, self.by_likelihood = data, distance, by_likelihood
        self._columns = problem.model_values(np.arange(len(problem.priors)))
        compiled = self.simulation.compiled
        self._read = self.reporting.reader(compiled.layout)
        self.bytes_per_run = compiled.layout.bytes_per_run(compiled.days) + 24 * len(data)
        noiseless = by_likelihood or bool((data.error == EXACT).all())
        self.is_deterministic = not compiled.engine.is_random and noiseless

    def series(self, runs: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """[run, day, series], and why any run was impossible (then NaN)."""
        binding, limits = self.simulation.compiled.binding, self.simulation.limits
        vectors = np.tile(binding.values, (len(values), 1))
        if self._columns:
            vectors = binding.vectors({name: values[:, at] for name, at in self._columns.items()})
        series = np.full((len(values), self.simulation.compiled.days + 1, self._read.width), np.nan)
        admitted, refusals = binding.admits(limits, vectors), []
        if not admitted.all():
            try:
                binding.check(limits, vectors)
            except InputError as error:
                refusals = [str(error)] * int((~admitted).sum())
        pending = [np.flatnonzero(admitted)] if admitted.any() else []
        while pending:
            rows = pending.pop()
            try:
                series[rows] = self._read(self.simulation.run(runs[rows].tolist(), vectors[rows]))
            except InputError as error:
                if len(rows) > 1:
                    pending += np.array_split(rows, min(len(rows), 8))
                else:
                    refusals.append(str(error))
        return series, refusals

    def expected(self, runs: np.ndarray, values: np.ndarray) -> tuple[Expected, list[str]]:
        """The law of each report in each run, and why any run was impossible (then NaN)."""
        series, refusals = self.series(runs, values)
        expected = self.reporting.expected(series, self.reporting.weights(values))
        refused = np.isnan(series[:, 0, 0])
        failed = np.isnan(expected.means).any(axis=1) | refused
        expected.means[failed] = np.nan
        return expected, refusals + [_BAD_DELAY] * int((failed & ~refused).sum())

    def distances(
        self, runs: np.ndarray, values: np.ndarray, floored: bool
    ) -> tuple[np.ndarray, list[str]]:
        """Each run's distance, infinite where it was impossible, and the reasons for those."""
        expected, refusals = self.expected(runs, values)
        return self.of_expected(runs, expected, floored), refusals

    def of_expected(
        self, runs: np.ndarray, expected: Expected, floored: bool, noise: AddErrors = add_errors
    ) -> np.ndarray:
        if self.by_likelihood:
            return np.asarray(-self.reporting.log_likelihoods(expected, floored=floored).sum(1))
        ran, distances = ~np.isnan(expected.means[:, 0]), np.full(len(runs), np.inf)
        distances[ran] = self.of_reports(self.reports(runs[ran], expected.of(ran), noise))
        return distances

    def reports(
        self, runs: np.ndarray, expected: Expected, noise: AddErrors = add_errors
    ) -> np.ndarray:
        return self.reporting.reports(expected, self.simulation.compiled.seed, runs, noise)

    def of_reports(self, reports: np.ndarray) -> np.ndarray:
        seen = self.data.nearest(reports)
        if self.distance is None:
            return np.asarray(np.sqrt(np.mean((reports - seen) ** 2, axis=1)))
        pairs = zip(reports, seen, strict=True)
        return np.array([_usable(self.distance(one, own.copy())) for one, own in pairs])


def _usable(distance: Any) -> float:
    if np.ndim(distance) or np.asarray(distance).dtype.kind not in "iufb" or not distance >= 0:
        raise InputError(
            f"`distance` returned {distance!r}. It must return one number, 0 or more, or infinity "
            "to reject a simulation."
        )
    return float(distance)
