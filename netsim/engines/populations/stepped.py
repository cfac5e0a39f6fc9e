"""The stepped engines on populations: `deterministic` (expected values) and `daily` (random).

Every move in a step is worked out from the state at its start. A person leaves a stage with
probability 1 - exp(-dt x the sum of hazards), so no count goes negative. Nobody moves twice,
unless a dwell time that runs on through their first move ends in the same step. Ageing and
migration then act on the state that results.
The bias against continuous time is of the order of dt x the largest rate. The cost grows with
cells, moves and edges, but not with people.
"""

from typing import NamedTuple

import numpy as np

from netsim.compiler.populations import COHORT, NO_COLUMN, NO_FORCE, PopulationTables
from netsim.compiler.program import WITH_COUNTS
from netsim.engines.populations.contacts import (
    draw_activity,
    draw_hits,
    expect_hits,
    is_at_risk,
    overdisperse,
)
from netsim.engines.populations.job import PopulationRun
from netsim.engines.populations.rates import (
    Moment,
    NodeRates,
    RunArrays,
    chance_of,
    one_run,
    opening,
    pressure,
    ratio,
    record_counts,
    update_arriving,
    update_infectious,
    update_sizes,
    update_terms,
    update_within,
)
from netsim.engines.populations.transfers import step_transfers
from netsim.kernels.faults import MAX_PEOPLE, NONE, RUNAWAY, report
from netsim.kernels.jit import inline, kernel, prefetch, unsigned
from netsim.kernels.streams import Key, binomial, derive, poisson, whole
from netsim.model.rules import OUTSIDE

_PREFETCHED = 4096  # numbers, which is what a first-level cache holds


class Step(NamedTuple):
    key: Key
    people: np.ndarray  # [stage, cell]
    flows: np.ndarray  # the day's


class SteppedRun(PopulationRun):
    def _advance(self, first: int, last: int) -> None:
        advance(self.tables, self.rates, self.arrays, first, last)


@kernel
def advance(
    tables: PopulationTables, rates: NodeRates, runs: RunArrays, first: int, last: int
) -> None:
    """Take steps `first` to `last` of each run."""
    timeline, nodes = tables.timeline, tables.nodes
    for index in range(len(runs.people)):
        run = one_run(runs, index)
        for step in range(first, last):
            now = opening(timeline, step, first)
            day = timeline.day[step]
            key = derive(run.key, step)
            _prefetch_all(run.counts[day])
            _prefetch_all(run.flows[day])
            update_terms(tables, rates, run.people, run.values, now, 0, nodes)
            if tables.is_open or step == 0:
                update_sizes(tables, rates, run.people, 0, nodes)
            update_infectious(tables, rates, run.people, 0, nodes)
            _update_contacts(tables, rates, run.people, derive(key, -1))
            _step(tables, rates, now, Step(key, run.people, run.flows[day]))
            if rates.fault[0]["code"] != NONE:
                return
            if step + 1 == timeline.after_day[day]:
                record_counts(tables, run.people, run.counts[day])


@inline
def _prefetch_all(out: np.ndarray) -> None:
    """Start to load a day's output, which is written out of order."""
    for at in range(0, min(out.size, _PREFETCHED), 8):
        prefetch(out, at)


@inline
def _update_contacts(
    tables: PopulationTables, rates: NodeRates, people: np.ndarray, key: Key
) -> None:
    dt, is_random = tables.timeline.times[1], tables.is_random
    if is_random and tables.dispersion > 0:
        draw_activity(tables, rates, people, dt, derive(key, -1))
    if is_random and tables.counts_contacts_once:
        draw_hits(tables, rates, people, dt, key)
        return
    if is_random and tables.dispersion > 0:
        overdisperse(tables, rates)
    update_within(tables, rates, 0, tables.nodes)
    update_arriving(tables, rates)
    if tables.counts_contacts_once:
        expect_hits(tables, rates, people, dt)


@inline
def _step(tables: PopulationTables, rates: NodeRates, now: Moment, step: Step) -> None:
    people, dt, entered = step.people, tables.timeline.times[1], rates.by_stage[1]
    _give_birth(tables, rates, step, dt)
    for stage in range(len(people)):
        if tables.exit_start[stage] == tables.exit_start[stage + 1]:
            continue
        if tables.is_passing[stage]:
            for cell in range(people.shape[1]):
                people[stage, cell] += entered[stage, cell]
                entered[stage, cell] = 0.0
        if _volatility(tables, stage) >= now.level:
            _update_chances(tables, rates, stage, dt)
        if tables.counts_contacts_once:
            _infect_those_hit(tables, rates, step, stage)
        if tables.is_random:
            _draw_exits(tables, rates, step, stage)
        else:
            _expect_exits(tables, rates, step, stage)
    for at in range(people.size):
        people.flat[at] += entered.flat[at]
        entered.flat[at] = 0.0
    step_transfers(
        tables.transfers, people, rates.by_cell, dt, tables.is_random, derive(step.key, -2)
    )
    if tables.exit_start[0] > 0:
        update_sizes(tables, rates, people, 0, tables.nodes)
        for size in rates.node_size:
            if not size <= MAX_PEOPLE:
                report(rates.fault, RUNAWAY, 0, now.time, MAX_PEOPLE)


@inline
def _volatility(tables: PopulationTables, stage: int) -> int:
    """How often the chances of leaving a stage can change."""
    most = 0
    for move in tables.moves[tables.exit_start[stage] : tables.exit_start[stage + 1]]:
        if move["force"] != NO_FORCE:
            most = max(most, 0 if tables.counts_contacts_once else WITH_COUNTS)
        elif move["term"] != COHORT:
            most = max(most, tables.program.changes[move["term"]])
    return most


@inline
def _update_chances(tables: PopulationTables, rates: NodeRates, stage: int, dt: float) -> None:
    """The chance of each exit from a stage (`by_move`), and of staying (`by_stage[0]`)."""
    exits = range(tables.exit_start[stage], tables.exit_start[stage + 1])
    for node in range(tables.nodes):
        for cell in range(node * tables.groups, (node + 1) * tables.groups):
            total, yielding = 0.0, 0.0
            for move in exits:
                rates.by_move[move, cell] = hazard_of_move(tables, rates, move, node, cell)
                if tables.moves[move]["yields"]:
                    yielding += rates.by_move[move, cell]
                else:
                    total += rates.by_move[move, cell]
            leave = chance_of(total * dt)
            change = (1 - leave) * chance_of(yielding * dt) if yielding > 0 else 0.0
            stay = 1 - leave - change
            for move in exits:
                if tables.moves[move]["term"] == COHORT:
                    rates.by_move[move, cell] = tables.factor[move, cell] * (1 - leave - change)
                    stay = 0.0
                elif tables.moves[move]["yields"]:
                    rates.by_move[move, cell] *= ratio(change, yielding)
                elif total > 0:
                    rates.by_move[move, cell] *= leave / total
            rates.by_stage[0, stage, cell] = stay


@inline
def hazard_of_move(
    tables: PopulationTables, rates: NodeRates, move: int, node: int, cell: int
) -> float:
    term, force = tables.moves[move]["term"], tables.moves[move]["force"]
    if term == COHORT or (force != NO_FORCE and tables.counts_contacts_once):
        return 0.0
    hazard = tables.factor[move, cell] * rates.value[term, cell]
    return hazard if force == NO_FORCE else hazard * pressure(rates, force, node, cell)


@inline
def _deliver(tables: PopulationTables, rates: NodeRates, step: Step, move: int) -> None:
    """Send on, and record, the people in `by_cell[0]`."""
    moved, flows = rates.by_cell[0], step.flows
    target, column = tables.moves[move]["target"], tables.moves[move]["column"]
    if target != OUTSIDE:
        entered = rates.by_stage[1, target]
        for cell in range(len(moved)):
            entered[cell] += moved[cell]
    if column != NO_COLUMN:
        for cell in range(len(moved)):
            flows[unsigned(tables.cell_row[cell]), unsigned(column)] += moved[cell]


@inline
def _give_birth(tables: PopulationTables, rates: NodeRates, step: Step, dt: float) -> None:
    moved = rates.by_cell[0]
    for move in range(tables.exit_start[0]):
        move_key = derive(step.key, tables.moves[move]["draw"])
        for cell in range(len(moved)):
            mean = min(hazard_of_move(tables, rates, move, 0, cell) * dt, 2 * MAX_PEOPLE)
            moved[cell] = poisson(derive(move_key, cell), mean) if tables.is_random else mean
        _deliver(tables, rates, step, move)


@inline
def _expect_exits(tables: PopulationTables, rates: NodeRates, step: Step, stage: int) -> None:
    present, moved, stay = step.people[stage], rates.by_cell[0], rates.by_stage[0, stage]
    for move in range(tables.exit_start[stage], tables.exit_start[stage + 1]):
        chance = rates.by_move[move]
        for cell in range(len(present)):
            moved[cell] = present[cell] * chance[cell]
        _deliver(tables, rates, step, move)
    for cell in range(len(present)):
        present[cell] *= stay[cell]


@inline
def _draw_exits(tables: PopulationTables, rates: NodeRates, step: Step, stage: int) -> None:
    """A multinomial draw, as one binomial for each exit among those who are left."""
    present, moved, undecided = step.people[stage], rates.by_cell[0], rates.by_cell[1]
    for cell in range(len(present)):
        undecided[cell] = 1.0
    for move in range(tables.exit_start[stage], tables.exit_start[stage + 1]):
        move_key, chance = derive(step.key, tables.moves[move]["draw"]), rates.by_move[move]
        for cell in range(len(present)):
            share = chance[cell] / undecided[cell]
            moved[cell] = binomial(derive(move_key, cell), present[cell], share)
            present[cell] -= moved[cell]
            undecided[cell] = max(undecided[cell] - chance[cell], 0.0)
        _deliver(tables, rates, step, move)


@inline
def _infect_those_hit(tables: PopulationTables, rates: NodeRates, step: Step, stage: int) -> None:
    """The contacts rule, where `within` holds the share of susceptibles who were hit.

    The infected are counted first and then shared among the moves, so no move comes first.
    """
    present, moved = step.people[stage], rates.by_cell[0]
    infected, unshared = rates.by_cell[1], rates.by_cell[2]
    exits, last = range(tables.exit_start[stage], tables.exit_start[stage + 1]), -1
    for force in range(len(tables.forces)):
        if not is_at_risk(tables, stage, force):
            continue
        chance, share_hit, draw = moved, rates.within[force], -1
        for cell in range(len(present)):
            chance[cell] = 0.0
            if last < 0:
                infected[cell] = unshared[cell] = 0.0
        for move in exits:
            if tables.moves[move]["force"] == force:
                factor, value = tables.factor[move], rates.value[tables.moves[move]["term"]]
                draw, last = tables.moves[move]["draw"], max(last, move)
                for cell in range(len(present)):
                    chance[cell] += factor[cell] * value[cell]
        for cell in range(len(present)):
            hit = present[cell] * share_hit[cell]
            count = hit * chance[cell]
            if tables.is_random:
                cell_key = derive(derive(step.key, draw), -1 - cell)
                tries = whole(cell_key, 0, hit * max(chance[cell], 1.0))
                count = binomial(derive(cell_key, 1), tries, chance[cell])
            count = min(count, present[cell])
            present[cell] -= count
            infected[cell] += count
            unshared[cell] += share_hit[cell] * chance[cell]
    for move in range(exits.start, last + 1):
        term, force = tables.moves[move]["term"], tables.moves[move]["force"]
        if force == NO_FORCE:
            continue
        for cell in range(len(present)):
            moved[cell] = infected[cell]
        for cell in range(len(present) if move < last else 0):
            weight = rates.within[force, cell] * tables.factor[move, cell] * rates.value[term, cell]
            share = min(ratio(weight, unshared[cell]), 1.0)
            moved[cell] *= share
            if tables.is_random:
                cell_key = derive(derive(step.key, tables.moves[move]["draw"]), -1 - cell)
                moved[cell] = binomial(derive(cell_key, 2), infected[cell], share)
            infected[cell] -= moved[cell]
            unshared[cell] -= weight
        _deliver(tables, rates, step, move)
