"""What every engine is given, and what it gives back."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from netsim.engines.binding import Binding
from netsim.engines.initial import Initial
from netsim.engines.streams import Key, named_key
from netsim.engines.timeline import Timeline, exact_timeline, stepped_timeline
from netsim.model.rules import Rules
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.results.record import Batch, Layout


@dataclass(frozen=True)
class Problem:
    """A simulation's inputs, all checked."""

    rules: Rules
    network: Individuals | Populations
    binding: Binding
    initial: Initial
    layout: Layout
    engine: str
    days: int
    steps_per_day: int | None  # None in continuous time
    start: datetime.date | None
    seed: int
    # On populations, the relative susceptibility that goes with each vaccination status.
    statuses: tuple[float, ...] = field(default=(1.0,))

    @cached_property
    def timeline(self) -> Timeline:
        if self.steps_per_day:
            return stepped_timeline(self.days, self.steps_per_day, self.binding.epochs)
        ticks = self.engine != "ode" and self.rules.reads("time")
        return exact_timeline(self.days, self.binding.epochs, ticks=ticks)

    def key(self, run: int) -> Key:
        return named_key(self.seed, run)

    def seeding_generator(self, run: int) -> np.random.Generator | None:
        if not self.initial.is_random:
            return None
        return np.random.default_rng(int(named_key(self.seed, run, "initial")))

    def seed_counts(self, values: np.ndarray) -> np.ndarray:
        """The count of each placement, for each vector of values."""
        counts = np.empty((len(values), len(self.initial.placements)))
        for column, one in enumerate(self.initial.placements):
            named = isinstance(one.count, str)
            counts[:, column] = (
                values[:, self.binding.position[str(one.count)]] if named else one.count
            )
        return counts


class Run(ABC):
    """One run in progress, which can stop at the end of any day."""

    @abstractmethod
    def advance_to(self, day: int) -> None:
        """Simulate up to this day, recording each day on the way."""

    @abstractmethod
    def record(self, day: int) -> None:
        """Record the present counts as this day's."""

    @abstractmethod
    def finish(self) -> Batch:
        """What was recorded."""


class Job(ABC):
    """A problem compiled for one engine. Runs do not change it, so threads can share it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def start(self, run: int, values: np.ndarray) -> Run:
        """Run number `run`, on day 0, with this vector of parameter values."""

    def run(self, runs: Sequence[int], values: np.ndarray) -> Batch:
        """Complete these runs, each with its own row of `values`."""
        return Batch.join([self._run_one(*each) for each in zip(runs, values, strict=True)])

    def _run_one(self, number: int, values: np.ndarray) -> Batch:
        run = self.start(number, values)
        run.advance_to(self.problem.days)
        return run.finish()
