"""The likelihood of the data at one value of the unknowns, by a particle filter."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.errors import InputError
from netsim.inference.data.counts import Counts
from netsim.inference.error_models import BINOMIAL
from netsim.inference.filtering.batches import Batched, Forced, can_batch, can_force
from netsim.inference.filtering.copies import Copies
from netsim.inference.filtering.trial import FilterTrial
from netsim.inference.filtering.weighing import Reports, conclude, new_weights
from netsim.inference.problem import FitProblem
from netsim.inference.reporting.model import ReportingModel
from netsim.kernels.streams import named_key
from netsim.results.record import Batch, Record
from netsim.simulation.threads import interruptible

KEYS = 2**52  # so that a float holds one
_MEMORY = 500_000_000  # bytes, for the particles of one filter whose number is chosen for the user


class FilterEstimate(NamedTuple):
    log_likelihood: float
    places: np.ndarray  # by day: those of the ancestors of one particle, drawn by its weight
    died_on: int  # the day on which no particle had any weight, or ALIVE


class ParticleFilter:
    """Threads can share it, and it can be sent to a cluster.

    Args:
        record: What `retrace` gives. By default, just what the data count.
        values: Of the unknowns, to compile at.
    """

    def __init__(
        self, problem: FitProblem, record: Record | None = None, values: np.ndarray | None = None
    ) -> None:
        if others := [one for one in problem.data if not isinstance(one, Counts)]:
            raise InputError(
                f"A particle filter takes counts, but netsim.{type(others[0]).__name__} names "
                "people. Fit those with method='da-mcmc'."
            )
        if problem.initial is None:
            raise InputError("Say how people start, with `initial`.")
        self.reporting = reporting = ReportingModel(problem.observations)
        self.days, rows = max(reporting.days, 1), reporting.rows
        problem = replace(problem, days=self.days)
        simulation = problem.simulation(values, record=record or reporting.record)
        if not can_batch(simulation):  # a measure may read any flow, and runs are saved
            whole = record or replace(reporting.record, transitions=True)
            simulation = problem.simulation(values, record=replace(whole, state=True))
        self.simulation, self.reader = simulation, reporting.reader(simulation.compiled.layout)
        self._columns = problem.model_values(np.arange(len(problem.priors)))
        self._usual = problem.priors.from_scores(np.zeros(len(problem.priors)))
        due = np.maximum(rows["last"].astype(int), 1)  # no run can stop on day 0
        is_scored, stops = np.ones(len(rows), bool), np.union1d(due, self.days)
        self._carrier: Copies | Batched
        forced = (
            Forced(simulation, self.reader, stops, reporting) if can_force(simulation) else None
        )
        # With nothing to force, the engine's own kernel is the quicker in continuous time.
        if forced and (simulation.engine.is_stepped or forced.plan.is_forced.any()):
            self._carrier, is_scored = forced, ~forced.plan.is_forced
        else:
            kind = Batched if can_batch(simulation) else Copies
            self._carrier = kind(simulation, self.reader, stops)
        self._scored = np.flatnonzero(is_scored)[due[is_scored].argsort(kind="stable")]
        rows, due = rows[self._scored], due[self._scored]
        spans = np.where(rows["delay"], self.days, due - rows["first"])
        self._reports = (
            due.searchsorted(np.arange(self.days + 2)),
            rows,
            reporting.seen[self._scored],
            reporting.data.error[self._scored] == BINOMIAL,
            int(spans.max(initial=0)) + 1,
        )

        self.is_random, self.is_batched = simulation.engine.is_random, can_batch(simulation)
        self.is_forced = ~is_scored
        self.fewest, self.most = self._carrier.FEWEST, self._carrier.MOST
        self.most = min(self.most, max(_MEMORY // self._carrier.bytes_each(), self.fewest))
        if not self.is_random:
            self.fewest = self.most = 1

    @interruptible
    def compile(self) -> None:
        with suppress(InputError):
            self.estimate(self._usual, 0, 1)

    def obstacle(self, day: int, particles: int) -> str:
        """What to say when no filter gets past this day."""
        data = self.reporting.data
        at = np.abs(np.maximum(data.end, 1) - day - 1e-9 * data.value).argmin()
        tried = f"{particles:,} particles" if self.is_random else "the runs tried"
        return (
            f"{data.sources[at]}: none of {tried} could give the counts of day {data.end[at]:g} "
            "after those before. Check the data, `initial`, the priors and the transitions. If "
            "they are right, give the counts an error such as 'poisson', or raise `particles`. "
            "Exact counts of transitions suit engine='daily' on populations, and exact counts of "
            "people suit method='da-mcmc'."
        )

    def estimate(self, values: np.ndarray, key: int, particles: int) -> FilterEstimate:
        """Its exponential is unbiased. Values that the model refuses raise an InputError."""
        particles = particles if self.is_random else 1
        trial = self._trial(values, key, particles, np.zeros(self.days + 1, np.uint32))
        self._carrier.carry(trial)
        return FilterEstimate(*conclude(trial.weights), int(trial.weights.status[0]["died_on"]))

    def retrace(self, values: np.ndarray, key: int, places: np.ndarray) -> Batch:
        """The run, with its last state, that an estimate with this key drew."""
        run = self._carrier.carry(self._trial(values, key, 1, places)._replace(keeps_state=True))
        assert run is not None
        return run

    def _trial(
        self, values: np.ndarray, key: int, particles: int, places: np.ndarray
    ) -> FilterTrial:
        binding = self.simulation.compiled.binding
        vector = binding.values.copy()
        for name, at in self._columns.items():
            vector[binding.position[name]] = values[at]
        binding.check(self.simulation.limits, vector)
        factors, delays, spreads = self.reporting.weights(values)
        reports = Reports(*self._reports, spreads[0, self._scored], factors, delays)
        weights = new_weights(named_key(key), particles, self.days, self.reader.width)
        return FilterTrial(vector, key, places, reports, weights, keeps_state=False)
