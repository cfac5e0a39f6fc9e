"""Starting, advancing and saving runs on populations, whatever the engine."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from netsim.compiler.compiled import CompiledModel
from netsim.compiler.contacts import Transfers
from netsim.compiler.populations import PopulationTables, build_tables
from netsim.compiler.regimes import Regime, Regimes
from netsim.compiler.stages import Stage, Stages
from netsim.engines.job import Job, Run
from netsim.engines.populations.rates import RunArrays, new_rates, record_runs
from netsim.engines.run_state import RunState
from netsim.engines.stopping import check_stop
from netsim.errors import InputError, warn
from netsim.kernels.faults import raise_fault
from netsim.kernels.streams import named_key
from netsim.model.rules import OUTSIDE
from netsim.networks.populations import Populations
from netsim.results.record import Batch

_REGIMES_KEPT = 4  # enough for a week's calendar


class StagedTables(NamedTuple):
    stages: Stages
    tables: PopulationTables
    terms: list[str]
    regimes: Regimes


class PopulationRun(Run):
    """One run, or several that advance together. An engine adds the kernel that advances them.

    Attributes:
        people: [run, stage, cell]
        tables: Those in force.
        layer_scale: [MEETING or TRANSMITTING, layer], which measures turn down from 1.
        spells: Of the last advance: so many days at such rates of ageing and migration.
    """

    def __init__(
        self,
        compiled: CompiledModel,
        built: StagedTables,
        numbers: Sequence[int],
        values: np.ndarray,
        saved: RunState | None = None,
    ) -> None:
        super().__init__(compiled, saved)
        assert isinstance(compiled.network, Populations)
        self.network, (self.stages, self.tables, self._terms, self.regimes) = (
            compiled.network,
            built,
        )
        self.layer_scale = np.ones((2, len(self.regimes.layers)))
        self._steady = {self.layer_scale.tobytes(): self.tables} if self.regimes.is_steady else {}
        self.spells: list[tuple[float, Transfers | None]] = []
        self._by_regime: dict[Regime, PopulationTables] = {}
        self.rates, self.is_random = new_rates(self.tables), compiled.engine.is_random
        self.values = np.array(values, order="C")
        keys = self.keys(numbers) if self.is_random else np.zeros(len(numbers), np.uint64)
        self.people = np.zeros((len(numbers), *self.rates.by_stage.shape[1:]))
        if saved:
            self._restore(saved.engine)
        else:
            self.people = self.placed(numbers, self.values)
        self.counts, self.flows = compiled.layout.allocate(len(numbers), compiled.days, float)
        self.arrays = RunArrays(self.people, self.values, keys, self.counts, self.flows)
        self.record(self.day)

    def arrays_of(self, index: int) -> RunArrays:
        return RunArrays(*(array[index] for array in self.arrays))

    @abstractmethod
    def _advance(self, first: int, last: int) -> None:
        """Simulate these segments of each run, unless a fault comes first."""

    def advance_to(self, day: int) -> None:
        since, self.day, self.spells = self.segment, day, []
        check_stop(self.rates.fault)
        for first, last in self.regimes.spans(since, self.segment):
            timeline = self.tables.timeline
            self.take_regime(timeline.clock.item(first))
            days = timeline.times.item(last) - timeline.times.item(first)
            self.spells.append((days, self.tables.transfers))
            self._advance(first, last)
            check_stop()
            raise_fault(self.rates.fault[0], self._terms)

    def take_regime(self, time: float) -> None:
        """Put in `tables` the layers, flows and travel that are in force at this time."""
        if steady := self._steady.get(self.layer_scale.tobytes()):
            self.tables = steady
            return
        scales = self.layer_scale, self.rates.movement_scale, self.rates.edge_scale
        regime = self.regimes.at(time, self.values[0], *scales)
        if regime not in self._by_regime:
            if len(self._by_regime) == _REGIMES_KEPT:
                self._by_regime.clear()
            self._by_regime[regime] = self._laid_out(self.regimes.tables(regime))
        self.tables = self._by_regime[regime]

    def _laid_out(self, tables: PopulationTables) -> PopulationTables:
        """A regime's tables, as this engine's kernel reads them."""
        return tables

    def recount(self) -> None:
        """Follow a move of people from one cell to another, in a run by itself."""
        self.rates.cell_size[:] = self.people[0].sum(axis=0)
        self.rates.node_size[:] = self.rates.cell_size.reshape(len(self.network), -1).sum(axis=1)

    def record(self, day: int) -> None:
        record_runs(self.tables.cell_row, self.tables.stage_column, self.people, self.counts, day)

    def finish(self) -> Batch:
        if self.rates.capped[0]:
            warn(
                "More infectious contacts arrived at a node than it had susceptibles, so they "
                "were capped. Check that edge weights are contacts a day."
            )
        if self.counts.dtype == float and self.is_random:
            del self.arrays  # which is about to hold no floats
            self.counts, self.flows = _made_whole(self.counts), _made_whole(self.flows)
        return Batch(self.counts, self.flows)

    def deliver(
        self, stages: np.ndarray, people: np.ndarray, target: int, rng: np.random.Generator | None
    ) -> None:
        """Add to a compartment the people, as [stage, cell], who were taken from these stages."""
        known, bound_for = list(self.stages.number), dict[tuple[int, Stage], np.ndarray]()
        for row, moving in zip(stages, people, strict=True):
            status, stage = divmod(int(row), len(known))
            origin = status, self.stages.what_matters(known[stage], target)
            bound_for[origin] = bound_for.get(origin, 0) + moving
        for (status, source), moving in bound_for.items():
            if moving.any():
                rows = self.people[:, status * len(known) :]
                self._enter(rows, source, target, moving[None], lambda _: rng)

    def _enter(
        self,
        rows: np.ndarray,
        source: Stage,
        target: int,
        people: np.ndarray,
        generator: Callable[[int], np.random.Generator | None],
    ) -> None:
        """Add `people`, as [run, cell], to `rows`. With no generator, by expected shares."""
        stages, shares = zip(*self.stages.arrivals(source, target), strict=True)
        parts = people[:, :, None]
        if len(stages) > 1:
            split = np.column_stack([np.broadcast_to(one, people.shape[1]) for one in shares])
            split /= split.sum(axis=1, keepdims=True)
            parts = split * parts
            for run, whole in enumerate(people.astype(int)):
                if rng := generator(run):
                    parts[run] = rng.multinomial(whole, split)
        rows[:, [self.stages.number[stage] for stage in stages]] += parts.transpose(0, 2, 1)

    def placed(self, numbers: Sequence[int], values: np.ndarray) -> np.ndarray:
        """The people of these runs on day 0, as [run, stage, cell]."""
        compiled, initial = self.compiled, self.compiled.initial
        seeds = compiled.seed_counts(values)
        if self.is_random and initial.is_random:
            generators = map(compiled.seeding_generator, numbers)
            placed = np.array(list(map(initial.drawn_counts, seeds, generators)))
        else:
            placed = initial.mean_counts(seeds)
        if self.people.shape[1:] == placed.shape[1:]:
            return placed
        people = np.zeros((len(numbers), *self.people.shape[1:]))

        @cache
        def generator(run: int) -> np.random.Generator | None:
            if not self.is_random:
                return None
            return np.random.default_rng(int(named_key(compiled.seed, numbers[run], "branches")))

        for target in np.flatnonzero(placed.any(axis=(0, 2))).tolist():
            self._enter(people, Stage(OUTSIDE, ()), target, placed[:, target], generator)
        return people

    def _remembered(self) -> dict[str, np.ndarray]:
        """Stages are saved by what they are, since a longer run may have more of them."""
        known = np.array([[one.compartment, *one.phases] for one in self.stages.number])
        rows = np.flatnonzero(self.people[0].any(axis=1))
        return {
            "people": self.people[0, rows],
            "status": rows // len(known),
            "stages": known[rows % len(known)],
            "durations": self._durations(),
            "cell_size": self.rates.cell_size,
            "node_size": self.rates.node_size,
        }

    def _restore(self, saved: Mapping[str, np.ndarray]) -> None:
        if not np.array_equal(saved["durations"], self._durations()):
            raise InputError(
                "On populations, the parameters of a duration or share cannot change during a "
                "run. Give rates, or use individuals with engine='event' or 'daily'."
            )
        number = self.stages.number
        stages = [number[Stage(one[0], tuple(one[1:]))] for one in saved["stages"].tolist()]
        self.people[0, saved["status"] * len(number) + np.array(stages, int)] = saved["people"]
        self.rates.cell_size[:], self.rates.node_size[:] = saved["cell_size"], saved["node_size"]

    def _durations(self) -> np.ndarray:
        """[parameter, cell]: the values that shape the stages."""
        known = self.compiled.binding.at(self.compiled.rules.timing_parameters, self.values[0])
        return np.array([np.broadcast_to(one, self.people.shape[2]) for one in known.values()])


def _made_whole(numbers: np.ndarray) -> np.ndarray:
    """As integers, in the same memory: fresh memory would cost as much as a simple run."""
    whole = numbers.view(np.int64)
    whole.ravel()[:] = numbers.ravel()
    return whole


class PopulationJob(Job):
    def __init__(self, compiled: CompiledModel, engine: type[PopulationRun]) -> None:
        super().__init__(compiled)
        self._engine, self.usual = engine, self._build(compiled.binding.values)
        # Stages are worked out in Python, so these values cannot vary within one kernel call.
        self._shaping = compiled.binding.positions(compiled.rules.timing_parameters)
        self._in_regimes = compiled.binding.positions(self.usual.regimes.parameters)  # likewise

    def start(
        self, number: int, values: np.ndarray, saved: RunState | None = None
    ) -> PopulationRun:
        return self._engine(self.compiled, self.tables_for(values), [number], values[None], saved)

    def tables_for(self, values: np.ndarray) -> StagedTables:
        return self.usual if self._has_usual_stages(values) else self._build(values)

    def run(self, numbers: Sequence[int], values: np.ndarray) -> Batch:
        shared = values[:, self._in_regimes]
        if not self._has_usual_stages(values) or (shared.size and (shared != shared[0]).any()):
            return super().run(numbers, values)
        batch = self._engine(self.compiled, self.usual, numbers, values)
        batch.advance_to(self.compiled.days)
        return batch.finish()

    def _has_usual_stages(self, values: np.ndarray) -> bool:
        if not len(self._shaping):
            return True
        usual = self.compiled.binding.values[self._shaping]
        return bool((values[..., self._shaping] == usual).all())

    def _build(self, values: np.ndarray) -> StagedTables:
        stages = Stages(self.compiled, values)
        tables, terms = build_tables(self.compiled, stages)
        return StagedTables(stages, tables, terms, Regimes(self.compiled, stages, tables))
