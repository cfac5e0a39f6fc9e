"""Particles on populations, as one run that holds them all.

The run is given to the simulation's own plan. So regimes act as ever, and so do the measures that
only scale contacts by the calendar, which are the same for every particle.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from netsim.engines.job import Job, Run
from netsim.engines.populations.job import PopulationJob, PopulationRun, StagedTables
from netsim.engines.run_state import RunState
from netsim.inference.filtering import jumping, stepping
from netsim.inference.filtering.cloud import Cloud, is_linear, volatilities
from netsim.inference.filtering.trial import FilterTrial
from netsim.inference.filtering.turns import ForcingPlan
from netsim.inference.filtering.weighing import close_day
from netsim.inference.reporting.model import ReportingModel, SeriesReader
from netsim.interventions.measure import Phase
from netsim.kernels.wide import new_binomial_space
from netsim.networks.populations import Populations
from netsim.results.record import Batch
from netsim.simulation.simulation import Simulation


def can_batch(simulation: Simulation) -> bool:
    measures = simulation._plan.measures
    is_shared = all(measure.phase == Phase.RESTRICT for measure in measures)
    return isinstance(simulation.job, PopulationJob) and is_shared


def can_force(simulation: Simulation) -> bool:
    """Whether one of the filter's own kernels has the same law as the engine."""
    job, engine, network = simulation.job, simulation.engine, simulation.compiled.network
    if not (can_batch(simulation) and engine.is_random):
        return False
    assert isinstance(job, PopulationJob) and isinstance(network, Populations)
    tables = job.usual.tables
    if not engine.is_stepped:
        return is_linear(tables) and job.usual.regimes.is_steady
    is_special = tables.counts_contacts_once or tables.dispersion or tables.is_passing.any()
    return not (is_special or network._moves_people)


class _OneRun(Job):
    def __init__(self, simulation: Simulation, start: Callable[[], Run]) -> None:
        super().__init__(simulation.compiled)
        self._start = start

    def start(self, number: int, values: np.ndarray, saved: RunState | None = None) -> Run:
        return self._start()


class Batched:
    """The engine's kernel advances all the particles, a day at a time."""

    FEWEST, MOST = 64, 20_000  # particles

    def __init__(self, simulation: Simulation, reader: SeriesReader, stops: np.ndarray) -> None:
        assert isinstance(simulation.job, PopulationJob)
        self._simulation, self._job, self._reader = simulation, simulation.job, reader
        self._stops = stops.tolist()

    def bytes_each(self) -> int:
        compiled, tables = self._job.compiled, self._job.usual.tables
        return 2 * compiled.layout.bytes_per_run(compiled.days) + 24 * tables.factor.size

    def carry(self, trial: FilterTrial) -> Batch | None:
        """Returns the run of the first particle, if the trial keeps its state."""
        simulation, built = self._simulation, self._job.tables_for(trial.values)
        job = _OneRun(simulation, lambda: self._start(trial, built))
        if not (simulation._plan.measures or trial.keeps_state):
            job.complete(trial.number, trial.values)
            return None
        return simulation._plan.run(job, trial.number, trial.values, None, trial.keeps_state)

    def _start(self, trial: FilterTrial, built: StagedTables) -> Run:
        values = np.tile(trial.values, (trial.particles, 1))
        run = _weighed(self._simulation.engine.run)(
            self._job.compiled, built, trial.numbers(0), values
        )
        run.trial, run.stops, run.reader = trial, self._stops[::-1], self._reader
        return run


class _WeighedRun(PopulationRun):
    """Mixed into an engine's run, whose particles it weighs at each stop."""

    trial: FilterTrial
    stops: list[int]  # those to come, the next last
    reader: SeriesReader
    _unread = 0

    def advance_to(self, day: int) -> None:
        trial = self.trial
        while self.day < day and trial.is_alive:
            if trial.keeps_state:
                self.arrays.key[:] = self.keys(trial.numbers(self.stops[-1]))
            super().advance_to(min(day, self.stops[-1]))
            if self.day == self.stops[-1]:
                days, self._unread = slice(self._unread, self.day + 1), self.day + 1
                recorded = self.counts[:, days], self.flows[:, days]
                trial.weights.series.T[:, days] = self.reader.of(*recorded)
                if close_day(trial.reports, trial.weights, self.stops.pop(), False):
                    self.people[:] = self.people[trial.weights.parents[self.day]]


@cache
def _weighed(engine: type) -> Any:
    return type(f"Weighed{engine.__name__}", (_WeighedRun, engine), {})


class Forced(Batched):
    """The filter's own kernel advances the particles, and weighs them too."""

    def __init__(
        self,
        simulation: Simulation,
        reader: SeriesReader,
        stops: np.ndarray,
        reporting: ReportingModel,
    ) -> None:
        super().__init__(simulation, reader, stops)
        layout = simulation.compiled.layout
        self.plan = ForcingPlan(reporting, reader, self._job)
        counted, flowing = (np.empty((0, 2), int) if one is None else one for one in reader.cells)
        self._counted, size = counted, layout.rows * len(layout.transitions)
        flowing = flowing[flowing[:, 0].argsort(kind="stable")]
        rank = np.arange(len(flowing)) - flowing[:, 0].searchsorted(flowing[:, 0])
        feeds = np.full((size, rank.max(initial=0) + 1), -1)
        feeds[flowing[:, 0], rank] = flowing[:, 1]
        self._feeds = feeds.reshape(layout.rows, len(layout.transitions), feeds.shape[1])

    def _start(self, trial: FilterTrial, built: StagedTables) -> Run:
        return _CloudRun(self, built, trial)

    def new_cloud(self, built: StagedTables, people: np.ndarray) -> Cloud:
        """From people as [particle, stage, cell]."""
        tables, (particles, stages, cells) = built.tables, people.shape
        width, column = len(self._job.compiled.layout.compartments), tables.stage_column[:, None]
        recorded = np.where(column < 0, -1, tables.cell_row.astype(int) * width + column)
        census = [np.empty((0, 3), np.int64)]
        for series in np.unique(self._counted[:, 1]):
            own = np.argwhere(np.isin(recorded, self._counted[self._counted[:, 1] == series, 0]))
            census.append(np.column_stack([np.full(len(own), series), own]))
        return Cloud(
            people=np.ascontiguousarray(people.transpose(1, 2, 0)),
            entered=np.zeros((stages, cells, particles)),
            is_held=np.logical_or(people.any(axis=(0, 2)), not self._job.compiled.steps_per_day),
            is_entered=np.zeros(stages, bool),
            volatility=volatilities(tables),
            chance=np.empty((*tables.factor.shape, particles)),
            claimed=np.zeros(tables.factor.shape),
            is_linear=is_linear(tables),
            feeds=self._feeds,
            census=np.ascontiguousarray(np.concatenate(census)),
            today=np.zeros((self._reader.width, particles)),
            flows=np.zeros(self._feeds.shape[:2]),
            rows=np.empty((3, particles)),
            space=new_binomial_space(),
        )


class _CloudRun(PopulationRun):
    """As a run, it is the first of the particles."""

    def __init__(self, owner: Forced, built: StagedTables, trial: FilterTrial) -> None:
        numbers = trial.numbers(0)
        super().__init__(owner._job.compiled, built, numbers[:1], trial.values[None])
        self._trial, self.arrays.key[:] = trial, self.key(trial.number)
        self._offsets = trial.places.astype(np.int64)
        placed = self.placed(numbers, np.tile(trial.values, (len(numbers), 1)))
        self._cloud = cloud = owner.new_cloud(built, placed)
        self._forcing = owner.plan.forcing(built.tables, trial.reports.factors[0], len(numbers))
        if not self.compiled.steps_per_day:
            self._jumps = jumping.new_jumps(built.tables, *self._forcing.owed.shape)
        series, stage, cell = cloud.census.T
        np.add.at(trial.weights.series[:, 0], series, cloud.people[stage, cell])

    def _advance(self, first: int, last: int) -> None:
        trial = self._trial
        inputs = self.tables, self.rates, self._cloud, self._forcing, trial.reports, trial.weights
        span = self.arrays_of(0), self._offsets, first, last
        if self.compiled.steps_per_day:
            stepping.advance(*inputs, *span)
        else:
            jumping.advance(*inputs, *span, self._jumps)
        self.people[0] = self._cloud.people[..., 0]
