"""From the histories that the chains kept, to the pasts and states that forecasts go on from."""

import math
from collections.abc import Iterator

import numpy as np

from netsim.compiler.capabilities import Feature
from netsim.compiler.reactions import NO_FLOW
from netsim.compiler.stages import Stage
from netsim.compiler.transitions import lower
from netsim.engines.individuals.state import CLOCK
from netsim.engines.populations.job import PopulationRun
from netsim.engines.run_state import RunState
from netsim.inference.ends import EndStates
from netsim.inference.likelihood.workspace import new_workspace
from netsim.inference.mcmc.chain_runs import ChainRun
from netsim.inference.mcmc.dwell_clocks import STAY, draw_departures
from netsim.inference.mcmc.kept_histories import NO_EVENT, spacing, thinned
from netsim.inference.mcmc.target import PARTICLES, Target
from netsim.kernels.records import table
from netsim.kernels.streams import named_key
from netsim.model.rules import OUTSIDE
from netsim.networks.individuals import Individuals
from netsim.results.record import Batch


def find_ends(target: Target, runs: list[ChainRun], kept: int) -> EndStates | None:
    """None if too few were kept, as in a checkpoint of 1.0.0; or if they stop within a day."""
    day, draws = _last_day(target), list(_draws(target, runs, kept))
    stops_early = target.sampler == PARTICLES and target.observed.each["end"].max() < day
    if stops_early or 4 * len(draws) < len(runs) * kept / spacing(target, kept):
        return None
    compiled, values = target.simulation.compiled, np.array([one for one, _ in draws])
    counts, flows = compiled.layout.allocate(len(draws), day, np.int64)
    rng = np.random.default_rng(int(named_key(target.problem.seed, "ends")))
    are_people = isinstance(compiled.network, Individuals)
    recorder = _Recorder(target)
    maker, states = (_People if are_people else _Populations)(target, day, rng), []
    for at, (unknowns, history) in enumerate(draws):
        history, vector = history[history["time"] <= day], target.values.copy()
        vector[target.unknowns.each["position"]] = unknowns
        present = recorder.record(history, counts[at], flows[at])
        states.append(maker.state(history, present, vector))
    routes = np.zeros((len(draws), day + 1, len(compiled.layout.routes)), np.int64)
    return EndStates(values, Batch(counts, flows, routes if are_people else None, states=states))


def _last_day(target: Target) -> int:
    """That nothing more happened is part of a complete list of events."""
    last = target.observed.each["end"].max(initial=1)
    if named := target.individuals:
        last = target.system.horizon if named.histories.recorded else last
        last = max(last, named.histories.last_time)
    return math.ceil(last)


def _draws(target: Target, runs: list[ChainRun], kept: int) -> Iterator[tuple[np.ndarray, ...]]:
    for run in runs:
        rows = thinned(target, run.histories, kept)
        for history in np.split(rows, np.flatnonzero(rows["reaction"] == NO_EVENT))[1:]:
            yield run.draws[history["draw"][0]], history[1:]


class _Recorder:
    """Counts a history by day, as an engine would."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._row = target.simulation.compiled.layout.unit_row[target.cells.example]

    def record(self, history: np.ndarray, counts: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """Returns the people at the end, as [cell, compartment]."""
        target, days = self._target, np.ceil(history["time"]).astype(int)
        start = target.cells.start[:, :-1].astype(np.int64)
        numbers = np.ones(len(days), int) if target.individuals else history["who"]
        reactions = target.system.reactions[history["reaction"]]
        rows, is_flow = self._row[reactions["cell"]], reactions["flow"] != NO_FLOW
        where = days[is_flow], rows[is_flow], reactions["flow"][is_flow]
        np.add.at(flows, where, numbers[is_flow])
        np.add.at(counts[0], self._row, start)
        for end, sign in (("source", -1), ("target", 1)):
            inside = reactions[end] < start.shape[1]
            states, change = reactions[end][inside], sign * numbers[inside]
            np.add.at(counts, (days[inside], rows[inside], states), change)
            np.add.at(start, (reactions["cell"][inside], states), change)
        counts.cumsum(axis=0, out=counts)
        return start


class _Populations:
    """Their dwell times have no memory, so people may as well have just arrived."""

    def __init__(self, target: Target, day: int, rng: np.random.Generator) -> None:
        self._job, self._day, self._rng = target.simulation.job, day, rng
        compiled = self._job.compiled
        self._timing = compiled.binding.positions(compiled.rules.timing_parameters)
        self._values = compiled.binding.values.copy()
        self._run = self._job.start(0, self._values)

    def state(self, history: np.ndarray, present: np.ndarray, vector: np.ndarray) -> RunState:
        if (self._values[self._timing] != vector[self._timing]).any():
            self._values[self._timing] = vector[self._timing]
            self._run = self._job.start(0, self._values)
        run = self._run
        assert isinstance(run, PopulationRun)
        run.people[:], run.day = 0, self._day
        for compartment, people in enumerate(present.T):
            run._enter(run.people, Stage(OUTSIDE, ()), compartment, people[None], self._generator)
        run.recount()
        return run.snapshot()

    def _generator(self, _: int) -> np.random.Generator:
        return self._rng


class _People:
    """The engine draws every event afresh, but for the ends of dwell times that are under way."""

    def __init__(self, target: Target, day: int, rng: np.random.Generator) -> None:
        self._target, self._day, self._rng = target, day, rng
        compiled, self._work = (
            target.simulation.compiled,
            new_workspace(target.system, target.values),
        )
        rules, keeps_clocks = compiled.rules, Feature.ANY_DURATION in compiled.engine.features
        self._clocks = len(rules.clocks) * bool(
            lower(compiled, fewest_clocks=not keeps_clocks).timed
        )
        timed = lower(compiled, fewest_clocks=True).timed  # in the order of their reactions
        places = [(one.clock, rules.branches[one.source, one.clock].index(one)) for one in timed]
        self._clock, self._branch = np.array(places, int).reshape(-1, 2).T

    def state(self, history: np.ndarray, present: np.ndarray, vector: np.ndarray) -> RunState:
        target = self._target
        if target.individuals:
            people, last = np.unique(history["who"][::-1], return_index=True)
            latest, compartment = history[::-1][last], target.cells.first_state.copy()
            compartment[people] = target.system.reactions["target"][latest["reaction"]]
        else:
            compartment = self._shared_out(present)
        clocks = table(
            CLOCK, began=self._day, due=np.full((len(compartment), self._clocks), np.nan)
        )
        if len(self._clock):
            stays = table(STAY, cell=target.cells.of_unit, state=compartment)
            stays["since"][people] = latest["time"]
            self._set_clocks(clocks, stays, vector)
        arrays = {"compartment": compartment.astype(np.int16), "clocks": clocks}
        arrays |= {"keying": np.zeros(1, int), "moves": np.zeros(len(compartment), np.int32)}
        return RunState(self._day, arrays, rates_changed=True)

    def _shared_out(self, present: np.ndarray) -> np.ndarray:
        """The people of a cell are alike, so any may be in any of its compartments, or gone."""
        cell, states = self._target.cells.of_unit, np.arange(present.shape[1] + 1)
        cell = np.append(cell, np.zeros(max(present.sum() - len(cell), 0), int))  # the newborn
        numbers = np.column_stack([present, np.bincount(cell) - present.sum(axis=1)])
        compartment, order = (
            np.empty(len(cell), int),
            np.lexsort((self._rng.random(len(cell)), cell)),
        )
        compartment[order] = np.tile(states, len(numbers)).repeat(numbers.ravel())
        return compartment

    def _set_clocks(self, clocks: np.ndarray, stays: np.ndarray, vector: np.ndarray) -> None:
        system, self._work.values[:] = self._target.system, vector
        draw_departures(
            system, self._work, stays, float(self._day), self._rng.integers(2**63, dtype=np.uint64)
        )
        people = np.flatnonzero(stays["way_out"] >= 0)
        timed = stays["way_out"][people] - (system.width - len(self._clock))
        drawn = {"began": stays["since"][people], "due": stays["until"][people]}
        clocks[people, self._clock[timed]] = table(CLOCK, branch=self._branch[timed], **drawn)
