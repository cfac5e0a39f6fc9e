"""The particles of the daily engine on populations, and the chances of their moves in a step.

The rates are the engine's own. Those that no count affects are worked out once, for all particles.
"""

from typing import NamedTuple

import numpy as np

from netsim.compiler.populations import COHORT, NO_COLUMN, NO_FORCE, PopulationTables
from netsim.compiler.program import WITH_COUNTS
from netsim.engines.populations.rates import (
    SMALL_HAZARD,
    Moment,
    NodeRates,
    chance_of,
    chance_of_small,
    ratio,
    update_arriving,
    update_infectious,
    update_sizes,
    update_terms,
    update_within,
)
from netsim.engines.populations.stepped import hazard_of_move
from netsim.inference.filtering.weighing import add_times, fill
from netsim.kernels.jit import inline, subroutine
from netsim.kernels.wide import exp_of_negative
from netsim.model.rules import OUTSIDE

NO_NEGATIVE_INDICES = True
CERTAIN = 1 - 1e-12


class Cloud(NamedTuple):
    people: np.ndarray  # [stage, cell, particle]
    entered: np.ndarray  # likewise, in this step
    is_held: np.ndarray  # by stage: some particle has somebody there
    is_entered: np.ndarray
    volatility: np.ndarray  # by stage: how often its chances can change
    chance: np.ndarray  # [move, cell, particle]; only the first particle's, if all are alike
    claimed: np.ndarray  # [move, cell]: the share of that chance which forced draws have settled
    is_linear: bool
    feeds: np.ndarray  # [row, column, any]: the streams to which a recorded flow adds, then -1
    census: np.ndarray  # rows of a stream, and a stage and cell that it counts
    today: np.ndarray  # [stream, particle]
    flows: np.ndarray  # [row, column]: the first particle's, today
    rows: np.ndarray  # scratch space
    space: tuple[np.ndarray, np.ndarray]  # likewise


def is_linear(tables: PopulationTables) -> bool:
    """Whether there is one closed cell, where only the infectious change any hazard."""
    reads_counts = (tables.program.changes == WITH_COUNTS).any()
    return tables.nodes * tables.groups == 1 and not (tables.is_open or reads_counts)


def volatilities(tables: PopulationTables) -> np.ndarray:
    moves, found = tables.moves[tables.exit_start[0] :], np.zeros(len(tables.compartment), np.int64)
    own = np.where(moves["term"] == COHORT, 0, tables.program.changes[moves["term"]])
    np.maximum.at(found, moves["source"], np.where(moves["force"] == NO_FORCE, own, WITH_COUNTS))
    return found


@inline
def exits_of(tables: PopulationTables, stage: int) -> range:
    return range(tables.exit_start[stage], tables.exit_start[stage + 1])


@inline
def distinct(cloud: Cloud, stage: int) -> int:
    """How many particles have chances of their own in a stage."""
    return cloud.people.shape[2] if cloud.volatility[stage] == WITH_COUNTS else 1


@subroutine
def update_chances(
    tables: PopulationTables, rates: NodeRates, cloud: Cloud, values: np.ndarray, now: Moment
) -> None:
    """Of each exit from a stage; and of a birth, its hazard."""
    first = cloud.people[:, :, 0]
    update_terms(tables, rates, first, values, now, 0, tables.nodes)
    update_sizes(tables, rates, first, 0, tables.nodes)
    for stage in range(len(first)):
        if now.level <= cloud.volatility[stage] < WITH_COUNTS:
            _note_hazards(tables, rates, cloud, exits_of(tables, stage), 0)
    if cloud.is_linear:
        _scale_hazards(tables, rates, cloud)
    else:
        _find_hazards(tables, rates, cloud, values, Moment(now.epoch, now.time, WITH_COUNTS))
    for stage in range(len(first)):
        if cloud.volatility[stage] >= now.level:
            for cell in range(first.shape[1]):
                _compete(tables, cloud, stage, cell)


@inline
def _note_hazards(
    tables: PopulationTables, rates: NodeRates, cloud: Cloud, moves: range, particle: int
) -> None:
    for move in moves:
        for node in range(tables.nodes):
            for cell in range(node * tables.groups, (node + 1) * tables.groups):
                cloud.chance[move, cell, particle] = hazard_of_move(tables, rates, move, node, cell)


@inline
def _find_hazards(
    tables: PopulationTables, rates: NodeRates, cloud: Cloud, values: np.ndarray, now: Moment
) -> None:
    for particle in range(cloud.people.shape[2]):
        people = cloud.people[:, :, particle]
        update_terms(tables, rates, people, values, now, 0, tables.nodes)
        if tables.is_open:
            update_sizes(tables, rates, people, 0, tables.nodes)
        update_infectious(tables, rates, people, 0, tables.nodes)
        _update_pressure(tables, rates)
        _note_hazards(tables, rates, cloud, range(tables.exit_start[0]), particle)
        for stage in range(len(people)):
            if cloud.volatility[stage] == WITH_COUNTS:
                _note_hazards(tables, rates, cloud, exits_of(tables, stage), particle)


@subroutine
def _update_pressure(tables: PopulationTables, rates: NodeRates) -> None:
    update_within(tables, rates, 0, tables.nodes)
    update_arriving(tables, rates)


@inline
def expose_to_one(tables: PopulationTables, rates: NodeRates) -> None:
    """In one cell, make every force that of one infectious person."""
    for force in range(len(tables.forces)):
        rates.infectious[force, 0], rates.prevalence[force, 0] = 1.0, ratio(1, rates.node_size[0])
    _update_pressure(tables, rates)


@inline
def _scale_hazards(tables: PopulationTables, rates: NodeRates, cloud: Cloud) -> None:
    """The hazard from one infectious person, times each particle's number of them."""
    expose_to_one(tables, rates)
    for move, one in enumerate(tables.moves):
        if cloud.volatility[one["source"]] < WITH_COUNTS:
            continue
        each, hazards = hazard_of_move(tables, rates, move, 0, 0), cloud.chance[move, 0]
        fill(hazards, each if one["force"] == NO_FORCE else 0.0)
        for cause in tables.causes:
            if cause["force"] == one["force"] and cloud.is_held[cause["stage"]]:
                weight = each * rates.value[cause["term"], 0]
                add_times(hazards, cloud.people[cause["stage"], 0], weight)


@inline
def _compete(tables: PopulationTables, cloud: Cloud, stage: int, cell: int) -> None:
    """Turn the hazards of a stage's exits into chances, as the engine does."""
    exits, dt, chance = exits_of(tables, stage), tables.timeline.times[1], cloud.chance
    if len(exits) == 1 and tables.moves[exits.start]["term"] != COHORT:
        only = chance[exits.start, cell]
        for at in range(distinct(cloud, stage)):
            hazard = only[at] * dt
            small, large = chance_of_small(hazard), 1 - exp_of_negative(-hazard)
            only[at] = small if hazard <= SMALL_HAZARD else large
        return
    for at in range(distinct(cloud, stage)):
        total, yielding = 0.0, 0.0
        for move in exits:
            if tables.moves[move]["yields"]:
                yielding += chance[move, cell, at]
            else:
                total += chance[move, cell, at]
        leave = chance_of(total * dt)
        change = (1 - leave) * chance_of(yielding * dt) if yielding > 0 else 0.0
        for move in exits:
            if tables.moves[move]["term"] == COHORT:
                chance[move, cell, at] = tables.factor[move, cell] * (1 - leave - change)
            elif tables.moves[move]["yields"]:
                chance[move, cell, at] *= ratio(change, yielding)
            else:
                chance[move, cell, at] *= ratio(leave, total)


@inline
def unclaimed(tables: PopulationTables, cloud: Cloud, stage: int, cell: int, at: int) -> float:
    """The chance that somebody was not taken by the forced draws so far."""
    left = 1.0
    for move in exits_of(tables, stage):
        left -= cloud.claimed[move, cell] * cloud.chance[move, cell, at]
    return left


@inline
def send(tables: PopulationTables, cloud: Cloud, move: int, cell: int, moved: np.ndarray) -> None:
    """Make and record a move, by so many people in each particle."""
    one, row = tables.moves[move], tables.cell_row[cell]
    if one["source"] != OUTSIDE:
        add_times(cloud.people[one["source"], cell], moved, -1.0)
    if one["target"] != OUTSIDE:
        add_times(cloud.entered[one["target"], cell], moved, 1.0)
        cloud.is_entered[one["target"]] = True
    if one["column"] != NO_COLUMN:
        cloud.flows[row, one["column"]] += moved[0]
        for stream in cloud.feeds[row, one["column"]]:
            if stream >= 0:
                add_times(cloud.today[stream], moved, 1.0)


@inline
def count_one(cloud: Cloud, row: int, column: int, at: int) -> None:
    """Record one event, in one particle."""
    cloud.flows[row, column] += at == 0
    for index in range(cloud.feeds.shape[2]):
        if cloud.feeds[row, column, index] >= 0:
            cloud.today[cloud.feeds[row, column, index], at] += 1
