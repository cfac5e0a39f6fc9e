"""The whole filter as one kernel, for the daily engine on populations."""

import numpy as np

from netsim.compiler.populations import NO_COLUMN, PopulationTables
from netsim.engines.populations.rates import NodeRates, RunArrays, opening, ratio, record_counts
from netsim.inference.filtering.cloud import (
    CERTAIN,
    Cloud,
    distinct,
    exits_of,
    send,
    update_chances,
)
from netsim.inference.filtering.forcing import Forcing, force
from netsim.inference.filtering.weighing import (
    ALIVE,
    Reports,
    Weights,
    add_times,
    fill,
    inherit,
    weigh,
)
from netsim.kernels.faults import MAX_PEOPLE, NONE, RUNAWAY, report
from netsim.kernels.jit import inline, kernel, reinterpret, signed, subroutine
from netsim.kernels.references import refer
from netsim.kernels.streams import Key, derive, poisson
from netsim.kernels.wide import draw_binomials

NO_NEGATIVE_INDICES = True


@kernel
def advance(
    all_tables: PopulationTables,
    all_rates: NodeRates,
    all_cloud: Cloud,
    all_forcing: Forcing,
    all_reports: Reports,
    all_weights: Weights,
    run: RunArrays,
    offsets: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Take steps `first` to `last`, and weigh the particles as each day ends.

    Args:
        run: It records the first particle.
        offsets: By day, the place whose draws that particle makes. One alone can so be retraced.
    """
    tables, rates, cloud = refer(all_tables), refer(all_rates), refer(all_cloud)
    forcing, reports, weights = refer(all_forcing), refer(all_reports), refer(all_weights)
    timeline, status = all_tables.timeline, weights.status[0]
    for step in range(first, last):
        if status["died_on"] != ALIVE or rates.fault[0]["code"] != NONE:
            return
        now, day, key = opening(timeline, step, first), timeline.day[step], derive(run.key, step)
        update_chances(tables, rates, cloud, run.values, now)
        turns = forcing.turns[forcing.turn_start[step] : forcing.turn_start[step + 1]]
        for turn in turns:
            own = derive(key, -1 - signed(turn["group"]))
            force(tables, cloud, forcing, turn, weights.logs, own, offsets[day])
        _move_freely(tables, cloud, key, offsets[day])
        if not _arrive(cloud):
            report(rates.fault, RUNAWAY, 0, now.time, MAX_PEOPLE)
        if step + 1 == timeline.after_day[day]:
            end_day(tables, cloud, forcing, reports, weights, run, day)


@inline
def end_day(
    tables: PopulationTables,
    cloud: Cloud,
    forcing: Forcing,
    reports: Reports,
    weights: Weights,
    run: RunArrays,
    day: int,
) -> None:
    _record(tables, cloud, weights, run, day)
    if weigh(reports, weights, day, len(forcing.turns) > 0):
        _copy(cloud, forcing, weights, day)


@subroutine
def _move_freely(tables: PopulationTables, cloud: Cloud, key: Key, offset: int) -> None:
    moved, (stages, cells, _) = cloud.rows[0], cloud.people.shape
    for move in range(tables.exit_start[0]):
        for cell in range(cells):
            own = derive(derive(key, tables.moves[move]["draw"]), cell)
            for at in range(len(moved)):
                mean = min(cloud.chance[move, cell, at] * tables.timeline.times[1], 2 * MAX_PEOPLE)
                moved[at] = poisson(derive(own, offset + at), mean)
            send(tables, cloud, move, cell, moved)
    for stage in range(stages - 1, -1, -1):  # so that a cohort finds the next one gone
        if cloud.is_held[stage]:
            cloud.is_held[stage] = False
            for cell in range(cells):
                _draw_exits(tables, cloud, stage, cell, key, offset)
    for at in range(cloud.claimed.size):
        cloud.claimed.flat[at] = 0.0


@inline
def _draw_exits(
    tables: PopulationTables, cloud: Cloud, stage: int, cell: int, key: Key, offset: int
) -> None:
    """A multinomial draw, as one binomial for each exit among those who are left."""
    moved, undecided, shares = cloud.rows[0], cloud.rows[1], cloud.rows[2]
    people, count = cloud.people[stage, cell], distinct(cloud, stage)
    fill(undecided[:count], 1.0)
    for move in exits_of(tables, stage):
        add_times(undecided[:count], cloud.chance[move, cell], -cloud.claimed[move, cell])
    for move in exits_of(tables, stage):
        one, chance, free = (
            tables.moves[move],
            cloud.chance[move, cell],
            1 - cloud.claimed[move, cell],
        )
        if free == 0:
            continue
        for at in range(count):
            share = ratio(chance[at] * free, undecided[at])
            shares[at] = 1.0 if share > CERTAIN else share
            undecided[at] -= chance[at] * free
        if count == 1 and shares[0] == 1 and one["target"] > stage and one["column"] == NO_COLUMN:
            cloud.is_held[one["target"]] |= _pour(people, cloud.people[one["target"], cell])
            return
        if count > 1 or shares[0] > 0:
            fill(shares[count:], shares[0])
            own = derive(derive(key, one["draw"]), cell)
            draw_binomials(own, offset, people, shares, moved, cloud.space)
            send(tables, cloud, move, cell, moved)
    cloud.is_entered[stage] = True  # so that it is looked at again


@inline
def _pour(source: np.ndarray, target: np.ndarray) -> bool:
    """Move everyone. Returns whether there was anyone."""
    found = 0
    for at in range(len(source)):
        people, source[at] = source[at], 0.0
        target[at] += people
        found |= reinterpret(people)
    return found != 0


@subroutine
def _arrive(cloud: Cloud) -> bool:
    """End a step. Returns whether the people can still be counted."""
    countless = 0
    for stage in range(len(cloud.people)):
        if cloud.is_entered[stage]:
            people, entered = cloud.people[stage], cloud.entered[stage]
            found = 0
            for at in range(people.size):
                there = people.flat[at] + entered.flat[at]
                people.flat[at], entered.flat[at] = there, 0.0
                found |= reinterpret(there)
                countless += there > MAX_PEOPLE
            cloud.is_entered[stage], cloud.is_held[stage] = False, found != 0
    return countless == 0


@inline
def _record(
    tables: PopulationTables, cloud: Cloud, weights: Weights, run: RunArrays, day: int
) -> None:
    for stream, stage, cell in cloud.census:
        if cloud.is_held[stage]:
            add_times(cloud.today[stream], cloud.people[stage, cell], 1.0)
    for stream in range(len(cloud.today)):
        _hand_over(cloud.today[stream], weights.series[stream, day])
    for row in range(len(cloud.flows)):
        _hand_over(cloud.flows[row], run.flows[day, row])
    record_counts(tables, cloud.people[:, :, 0], run.counts[day])


@inline
def _hand_over(sums: np.ndarray, out: np.ndarray) -> None:
    for at in range(len(sums)):
        out[at], sums[at] = sums[at], 0.0


@inline
def _copy(cloud: Cloud, forcing: Forcing, weights: Weights, day: int) -> None:
    for stage in range(len(cloud.people)):
        for cell in range(cloud.people.shape[1] if cloud.is_held[stage] else 0):
            inherit(weights, day, cloud.people[stage, cell])
    for group in range(len(forcing.owed)):
        inherit(weights, day, forcing.owed[group])
