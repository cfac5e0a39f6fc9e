"""Setting up and running the individual engines."""

from importlib import import_module

import numpy as np

from netsim.engines.faults import MAX_EXACT_GROWTH, NO_ROOM, raise_fault
from netsim.engines.individuals.tables import Tables, build_tables
from netsim.engines.individuals.world import move_people, new_world
from netsim.engines.job import Job, Problem, Run
from netsim.errors import InputError
from netsim.networks.individuals import Individuals
from netsim.results.record import EVENT, NO_ROUTE, NOBODY, Batch


class IndividualJob(Job):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._compiled = build_tables(problem, problem.binding.values)

    def start(self, run: int, values: np.ndarray, room: int = 0) -> "IndividualRun":
        usual = np.array_equal(values, self.problem.binding.values)
        tables, terms = self._compiled if usual else build_tables(self.problem, values)
        return IndividualRun(self.problem, tables, terms, run, values, room)

    def _run_one(self, number: int, values: np.ndarray) -> Batch:
        """No draw depends on the room left for births, so a run that fills it is just repeated."""
        room = 1024 if self.problem.rules.has_births else 0
        while True:
            run = self.start(number, values, room)
            run.advance_to(self.problem.days)
            if run.world.fault[0]["code"] != NO_ROOM:
                return run.finish()
            if room == MAX_EXACT_GROWTH:
                raise InputError(
                    f"Runaway growth: births passed the limit of {room:,} at time "
                    f"{run.world.fault[0]['time']:g}. Check the rates, or use populations."
                )
            room = min(8 * room, MAX_EXACT_GROWTH)


class IndividualRun(Run):
    def __init__(
        self,
        problem: Problem,
        tables: Tables,
        terms: list[str],
        run: int,
        values: np.ndarray,
        room: int,
    ) -> None:
        assert isinstance(problem.network, Individuals)
        self.problem, self.network, self.tables, self._terms = (
            problem,
            problem.network,
            tables,
            terms,
        )
        self._engine = import_module(f"{__package__}.{problem.engine}")
        seeds = problem.seed_counts(values[None])[0]
        state = problem.initial.states(seeds, problem.seeding_generator(run))
        if room:
            state = np.append(state, np.full(room, len(problem.rules.names), state.dtype))
        layout = problem.layout
        counts, flows = layout.allocate(1, problem.days, np.int64)
        outputs = counts[0], flows[0]
        self.world = new_world(
            tables, values, problem.key(run), state, len(layout.routes), outputs, layout.history
        )
        self._schedule = self._engine.new_schedule(len(state))
        self._history = [_starting_events(state[: len(self.network)])] if layout.history else []
        self.record(0)

    def advance_to(self, day: int) -> None:
        until, world = int(self.tables.timeline.after_day[day]), self.world
        while world.cursor[0]["segment"] < until and not world.fault[0]["code"]:
            self._engine.advance(self.tables, world, self._schedule, until)
            self._empty_log()
        raise_fault(world.fault[0], self._terms)

    def move(
        self, people: np.ndarray, target: int, flows: np.ndarray, route: int, day: int
    ) -> None:
        """Move distinct people at the end of a day, each along their own flow."""
        world, cursor = self.world, self.world.cursor[0]
        move_people(
            self.tables, world, people.astype(np.int64), target, flows.astype(np.int64), route, day
        )
        waiting = world.waiting[: cursor["waiting"]]
        others = people[~np.isin(people, waiting)]
        world.waiting[len(waiting) : len(waiting) + len(others)] = others
        cursor["waiting"] += len(others)
        self._empty_log()

    def record(self, day: int) -> None:
        column = self.tables.compartment_column
        self.world.counts[day][:, column[column >= 0]] = self.world.present[:, :-1][:, column >= 0]

    def finish(self) -> Batch:
        world = self.world
        history = [np.concatenate(self._history)] if self._history else []
        return Batch(world.counts[None], world.flows[None], world.infections[None], history)

    def _empty_log(self) -> None:
        cursor = self.world.cursor[0]
        if cursor["logged"]:
            self._history.append(self.world.log[: cursor["logged"]].copy())
            cursor["logged"] = 0


def _starting_events(state: np.ndarray) -> np.ndarray:
    """A history begins with those outside the first compartment, whose flow is -1 - theirs."""
    people = np.flatnonzero(state)
    events = np.zeros(len(people), EVENT)
    events["person"], events["flow"] = people, -1 - state[people]
    events["infector"], events["route"] = NOBODY, NO_ROUTE
    return events
