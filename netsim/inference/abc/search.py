"""What the ABC methods share: simulating across workers within a budget, and ending a fit."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from netsim.errors import InputError, collected_warnings, warn
from netsim.inference.abc import approximation
from netsim.inference.abc.discrepancy import Discrepancy
from netsim.inference.data.counts import Counts
from netsim.inference.diagnostics import resample
from netsim.inference.posterior import Posterior
from netsim.inference.problem import FitProblem
from netsim.inference.reporting.model import Expected
from netsim.simulation.parallel import Workers

_SECONDS_PER_TASK = 0.1
_BYTES_PER_TASK = 16_000_000
_REPLAYS = 200
_NOTABLE_REFUSALS = 0.01


class OutOfBudget(Exception):
    """The message is the reason for stopping."""


Inputs = Callable[[slice], tuple[np.ndarray, np.ndarray]]
"""The run numbers and the values for some rows of a request."""


class Search:
    """Numbers the simulations in the order asked for, so that no result depends on the workers.

    Attributes:
        simulations: How many have been run, which is also the number of the next.
        refused: How many of them the model could not run; `refusal` is the first reason.
        retraceable_from: Runs before this one were stored by a release that drew other numbers.
            Their distances hold, but to repeat one gives a fresh run.
        is_unconfirmed: Whether those runs' distance is only known to be much like ours.
    """

    def __init__(self, problem: FitProblem, discrepancy: Discrepancy, workers: Workers) -> None:
        self.problem, self.discrepancy, self._workers = problem, discrepancy, workers
        self.simulations, self.refused, self.refusal = 0, 0, ""
        self.retraceable_from, self.is_unconfirmed = 0, False
        self.limit = problem.max_simulations or math.inf
        self._seconds_allowed = math.inf if problem.max_seconds is None else problem.max_seconds
        self._largest_task = max(_BYTES_PER_TASK // discrepancy.bytes_per_run, 1)
        self._seconds_each = math.inf
        self._began: float | None = None

    def limit_by_default(self, simulations: int) -> None:
        if self.problem.max_simulations is None and self.problem.max_seconds is None:
            self.limit = simulations

    def generator(self, step: int) -> np.random.Generator:
        """Each step of a method has its own stream, so a checkpoint need not hold one."""
        return np.random.default_rng([self.problem.seed, 1, step])

    def distances(
        self, values: np.ndarray, runs: np.ndarray | None = None, *, floored: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distance and run number for each row of values, or else OutOfBudget.

        Given `runs`, those are repeated.
        """
        if self.simulations + len(values) > self.limit:
            raise OutOfBudget(f"the budget of {self.limit:,} simulations was spent")
        runs = self.simulations + np.arange(len(values)) if runs is None else runs
        parts = self.in_parts(len(values), lambda rows: (runs[rows], values[rows]), floored)
        return np.concatenate([np.empty(0), *(part["distances"] for part in parts)]), runs

    def in_parts(
        self, count: int, inputs: Inputs, floored: bool = False
    ) -> Iterator[dict[str, np.ndarray]]:
        """The `runs`, `values` and `distances` of `count` simulations, while there is time.

        The workers go on while the caller deals with a part.
        """
        if count:
            self._check_time()
        tasks = _Tasks(count, inputs, floored, self._task_size, self._workers.count)
        for distances, reasons, seconds in self._workers.map(_timed_distances, tasks):
            runs, values = tasks.given.popleft()
            self._seconds_each = seconds / len(runs) + 1e-9
            self._began = self._began or time.monotonic()  # the first task may have compiled
            self.simulations += len(runs)
            self.refused += len(reasons)
            self.refusal = self.refusal or next(iter(reasons), "")
            yield {"values": values, "distances": distances, "runs": runs}
            if count := count - len(runs):
                self._check_time()

    def uncounted(self, values: np.ndarray) -> np.ndarray:
        """Floored distances for a check, outside the budget of simulations.

        It gives fewer if they would take more than a tenth of the time allowed.
        """
        runs, parts, began = np.arange(len(values)), [], None
        tasks = _Tasks(
            len(runs), lambda at: (runs[at], values[at]), True, self._task_size, self._workers.count
        )
        for distances, _, seconds in self._workers.map(_timed_distances, tasks):
            self._seconds_each, began = seconds / len(distances) + 1e-9, began or time.monotonic()
            parts.append(distances)
            if time.monotonic() - began > self._seconds_allowed / 10:
                tasks.stop()
        return np.concatenate(parts)

    @property
    def seconds(self) -> float:
        return -1.0 if self._began is None else time.monotonic() - self._began

    def report(self, text: str) -> None:
        if self.problem.progress:
            self.problem.progress(f"{text}; {self.simulations:,} simulations")

    def nothing_usable(self) -> InputError:
        why = f" {self.refusal}" if self.refusal else " Every distance was infinite."
        return InputError(f"None of {self.simulations:,} draws from the priors is usable.{why}")

    def replayed(self, by: Discrepancy, runs: np.ndarray, values: np.ndarray) -> Expected:
        """The law of each report in a few earlier runs. The budget does not count these."""
        parts = np.array_split(np.arange(len(runs)), -(-len(runs) // self._largest_task))
        found = [by.expected(runs[part], values[part])[0] for part in parts]
        return Expected(*map(np.vstack, zip(*found, strict=True)))

    def posterior(
        self,
        values: np.ndarray,
        weights: np.ndarray,
        runs: np.ndarray,
        distances: np.ndarray,
        *,
        concerns: Sequence[str] = (),
        matched: bool = False,
        **details: Any,
    ) -> Posterior:
        """Call this outside `searching`, so that the warnings which apply to the answer show.

        `details` are further arguments of `Posterior._of`. `matched` says that a deterministic
        model has met the data, so that its sample is all but a point.
        """
        if self.refused > _NOTABLE_REFUSALS * self.simulations:
            warn(
                f"The model could not run {self.refused:,} of {self.simulations:,} proposals, so "
                f"the priors are in effect cut off there. For example: {self.refusal}"
            )
        affordable = self._seconds_allowed / 10 / min(self._seconds_each, 1e9)
        count = int(np.clip(affordable, 5, min(_REPLAYS, max(len(runs), 5))))
        retraceable = weights * (runs >= self.retraceable_from)
        self._warn_of_earlier_runs(1 - retraceable.sum() / weights.sum())
        chosen = resample(retraceable if retraceable.any() else weights, count)
        ranks = values[chosen].argsort(axis=0).argsort(axis=0)
        typical = values[chosen[abs(ranks - ranks.mean()).sum(axis=1).argmin()]]
        replay = Discrepancy(self.problem, values=typical)
        fitted = self.replayed(replay, runs[chosen], values[chosen])
        names, tolerance = self.problem.priors.names, details["diagnostics"].get("tolerance")
        concerns = list(concerns)
        if tolerance:
            if retraceable.any():
                concerns += approximation.missed_count(replay, fitted)
            settled = approximation.is_within_noise(replay, distances, tolerance, len(names))
            if not (matched or settled or concerns):
                concerns = approximation.dependence_on_tolerance(names, values, weights, distances)
        details["concerns"] = concerns
        totals = {"simulations": self.simulations, "seconds": round(max(self.seconds, 0), 3)}
        details["diagnostics"] |= totals | {"refused": self.refused}
        details |= {"runs": runs, "retraceable_from": self.retraceable_from}
        return Posterior._of(
            self.problem, values[None], weights=weights, fitted=fitted.means, **details
        )

    def _warn_of_earlier_runs(self, share: float) -> None:
        notes = []
        if share:
            shown = "only the other draws' runs"
            if share == 1:
                shown = "fresh runs, which need not agree with the data"
            notes.append(
                f"{max(share, 0.01):.0%} of the draws were accepted by a release of netsim that "
                "drew other random numbers. They are valid, but their runs cannot be retraced, so "
                f"the table 'fit' shows {shown}."
            )
        if self.is_unconfirmed:
            notes.append(
                "The checkpoint was begun by netsim 1.0.0, so an edit to the distance or the "
                "error model since then might not be noticed. If you made one, delete it."
            )
        if notes:
            warn(" ".join(notes))

    def _check_time(self) -> None:
        if self.seconds >= self._seconds_allowed:
            raise OutOfBudget(f"the budget of {self._seconds_allowed:g} seconds was spent")

    def _task_size(self) -> int:
        return max(min(int(_SECONDS_PER_TASK / self._seconds_each), self._largest_task), 1)


class _Tasks(Iterator[tuple[np.ndarray, np.ndarray, bool]]):
    """Each is cut when it is asked for, at the latest pace, so that all workers end together.

    Attributes:
        given: The inputs of those handed out, in order, for the caller to take.
    """

    def __init__(
        self, count: int, inputs: Inputs, floored: bool, size: Callable[[], int], workers: int
    ) -> None:
        self._count, self._inputs, self._floored = count, inputs, floored
        self._size, self._workers = size, workers
        self._start, self._made = 0, 0
        self.given: deque[tuple[np.ndarray, np.ndarray]] = deque()

    def stop(self) -> None:
        self._count = self._start

    def __length_hint__(self) -> int:
        return -(-(self._count - self._start) // self._size())

    def __next__(self) -> tuple[np.ndarray, np.ndarray, bool]:
        if not (tasks := self.__length_hint__()):
            raise StopIteration
        tasks += -(self._made + tasks) % self._workers
        rows = slice(self._start, self._start - (self._start - self._count) // tasks)
        self._start, self._made = rows.stop, self._made + 1
        self.given.append(self._inputs(rows))
        return *self.given[-1], self._floored


def _timed_distances(
    discrepancy: Discrepancy, task: tuple[np.ndarray, np.ndarray, bool]
) -> tuple[np.ndarray, list[str], float]:
    began = time.perf_counter()
    return *discrepancy.distances(*task), time.perf_counter() - began


@contextlib.contextmanager
def searching(
    problem: FitProblem, *, distance: Callable[..., float] | None, by_likelihood: bool = False
) -> Iterator[Search]:
    """Check that ABC can take the problem, and start the workers."""
    _check(problem, distance)
    if problem.interventions:
        with collected_warnings():
            simulation = problem.simulation()
        simulation.warn_of_idle(may_go_on=True)  # in a forecast
    # The priors reach values that the engines warn of, and that the answer may be far from.
    with collected_warnings():
        discrepancy = Discrepancy(problem, distance=distance, by_likelihood=by_likelihood)
        with Workers(
            discrepancy,
            workers=problem.workers,
            scheduler=problem.scheduler,
            # A user's function may rely on sharing this process.
            holds_gil=discrepancy.simulation.holds_gil and distance is None,
            seconds=problem.max_seconds,
        ) as workers:
            yield Search(problem, discrepancy, workers)


def _check(problem: FitProblem, distance: Any) -> None:
    for one in problem.data:
        if not isinstance(one, Counts):
            raise InputError(
                f"ABC compares counts, so it cannot use {type(one).__name__}. Use "
                "method='da-mcmc', or add the individuals up into netsim.Counts."
            )
    if problem.initial is None:
        raise InputError("ABC needs `initial`, such as {'I': 10}, to start its simulations.")
    if distance is not None and not callable(distance):
        raise InputError(f"`distance` must be a function(simulated, observed), not {distance!r}.")
