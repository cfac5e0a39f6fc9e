"""The likelihood of the data: from simulations within the budgets, or from emulated outputs."""

import math
import time

import numpy as np

from netsim.inference.abc.discrepancy import Discrepancy
from netsim.inference.abc.search import OutOfBudget
from netsim.inference.error_models import BINOMIAL
from netsim.inference.observations import KNOWN
from netsim.inference.problem import FitProblem
from netsim.inference.reporting.model import Expected, ReportingModel
from netsim.kernels.records import record, table
from netsim.simulation.parallel import Workers

_BYTES_PER_TASK = 16_000_000
_LOCAL_SECONDS, _REMOTE_SECONDS = 0.004, 0.03  # a shorter task does not repay handing it over
_OFFSET = 0.05  # of a count, so that the logarithm of a mean of 0 is not far from the others
LEAST_MEAN = 1e-9  # of an emulated report
# `chance` is a binomial's position among the outputs, and `unknown` the spread's among the values.
_ROW = record("error chance", signed="unknown", real="value upper spread least_spread")


class Simulator:
    """Shares out simulations, and counts them against the budgets.

    Attributes:
        refused: How many the model could not run; `refusal` is the first reason.
    """

    COUNTED = ("simulations", "refused", "refusal")

    def __init__(
        self, problem: FitProblem, discrepancy: Discrepancy, workers: Workers, seconds: float
    ) -> None:
        self._discrepancy, self._workers, self._seconds_allowed = discrepancy, workers, seconds
        self._least_seconds = _LOCAL_SECONDS if problem.scheduler is None else _REMOTE_SECONDS
        self._limit = problem.max_simulations or math.inf
        self._largest_task = max(_BYTES_PER_TASK // discrepancy.bytes_per_run, 1)
        self._seconds_each, self._began = 0.0, math.inf
        self.simulations, self.refused, self.refusal = 0, 0, ""

    @property
    def seconds(self) -> float:
        return max(time.monotonic() - self._began, 0)

    def affordable(self, count: int) -> int:
        """Up to this many further runs, within a tenth of the time allowed."""
        return int(np.clip(self._seconds_allowed / 10 / max(self._seconds_each, 1e-9), 5, count))

    def __call__(self, values: np.ndarray) -> Expected:
        if self.simulations + len(values) > self._limit:
            raise OutOfBudget(f"the budget of {self._limit:,} simulations was spent")
        worthwhile = int(len(values) * self._seconds_each / self._least_seconds)
        count = max(min(worthwhile, self._workers.count), -(-len(values) // self._largest_task))
        tasks, parts = np.array_split(values, min(count, len(values))), []
        here = (_timed(self._discrepancy, task) for task in tasks)
        outcomes = self._workers.map(_timed, tasks) if worthwhile > 1 else here
        for expected, reasons, seconds in outcomes:
            if self.seconds > self._seconds_allowed:
                raise OutOfBudget(f"the budget of {self._seconds_allowed:g} seconds was spent")
            if self._began < math.inf:  # the first task may have compiled
                self._seconds_each = seconds / len(expected.means)
            self._began = min(self._began, time.monotonic())
            self.refused += len(reasons)
            self.refusal = self.refusal or next(iter(reasons), "")
            parts.append(expected)
        self.simulations += len(values)
        return Expected(*map(np.vstack, zip(*parts, strict=True)))


def _timed(discrepancy: Discrepancy, values: np.ndarray) -> tuple[Expected, list[str], float]:
    began = time.perf_counter()
    return *discrepancy.expected(np.zeros(len(values), int), values), time.perf_counter() - began


class Outputs:
    """What is emulated: the log of each mean report, and then the chance of each binomial one.

    Attributes:
        spread_unknowns: The unknowns that are a dispersion or an sd, and need no emulating.
        rows: The data, for kernels.
    """

    def __init__(self, reporting: ReportingModel) -> None:
        self.reporting, data = reporting, reporting.data
        self._binomial = np.flatnonzero(data.error == BINOMIAL)
        self.offset = _OFFSET * min(float(abs(data.value).max()) or 1.0, 1.0)
        self._open = np.flatnonzero(data.spread_unknown != KNOWN)
        self.spread_unknowns = np.unique(data.spread_unknown[self._open])
        plain = ("error", "value", "upper", "spread", "least_spread")
        columns = {name: getattr(data, name) for name in plain}
        self.rows = table(_ROW, unknown=data.spread_unknown, **columns)
        self.rows["chance"][self._binomial] = len(data) + np.arange(len(self._binomial))

    def of(self, expected: Expected) -> np.ndarray:
        logs = np.log(expected.means + self.offset)
        return np.hstack([logs, expected.spreads[:, self._binomial]])

    def expected(self, outputs: np.ndarray, values: np.ndarray) -> Expected:
        logs, chances = np.hsplit(outputs, [len(self.rows)])
        spreads = np.tile(self.rows["spread"], (len(values), 1))
        spreads[:, self._open] = values[:, self.rows["unknown"][self._open]]
        spreads[:, self._binomial] = np.clip(chances, LEAST_MEAN, 1 - LEAST_MEAN)
        means = np.exp(np.minimum(logs, 100)) - self.offset
        return Expected(np.maximum(means, LEAST_MEAN), spreads)

    def precisions(self, outputs: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Roughly, one over the change in each output that the data would notice."""
        means, spreads = self.expected(outputs, values)
        sizes = means + self.offset
        sds = np.sqrt(self.reporting.variances(Expected(sizes, spreads)))
        by_chance = 1 / (1 - spreads[:, self._binomial])
        return np.asarray(np.median(np.hstack([sizes / sds, by_chance]), axis=0))
