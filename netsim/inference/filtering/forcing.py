"""Draws that are made to match a count of transitions, and weighted by the chance of that.

Hardly any particle would match an exact count by luck. So the events that were counted are drawn
first, at just that number, and the rest follow given those. With binomial errors the same goes for
the events that were reported, each of which has its own chance times the share reported.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.compiler.populations import PopulationTables
from netsim.inference.filtering.cloud import CERTAIN, Cloud, count_one, distinct, send, unclaimed
from netsim.inference.filtering.weighing import add_times, fill
from netsim.kernels.jit import inline, subroutine
from netsim.kernels.records import record
from netsim.kernels.streams import STRIDE, Key, binomial, derive, uniform
from netsim.kernels.wide import log_of_ratio
from netsim.model.rules import OUTSIDE

NO_NEGATIVE_INDICES = True
# One step's part in a count. It takes each event still `owed` with the chance `share`.
TURN = record("report group is_first", real="value share mean")
# A stage and cell, with its exits that a stream counts.
SOURCE = record("stage cell first last")
# A source with people: where they and their odds begin, and whether each particle has its own.
HELD = np.dtype([(name, "i8") for name in ("source", "people", "odds", "step")])
_FEW = 8  # events, which are quicker to weigh one by one
_HUGE = 1e150


class Forcing(NamedTuple):
    """A *group* is all the moves that one stream counts. No two share a move."""

    turns: np.ndarray
    turn_start: np.ndarray  # by step
    sources: np.ndarray
    source_start: np.ndarray  # by group
    moves: np.ndarray
    reported: np.ndarray  # by report: the chance that an event is in it
    owed: np.ndarray  # [group, particle]
    odds: np.ndarray  # [source, particle]; scratch space, like the next
    held: np.ndarray


@subroutine
def force(
    tables: PopulationTables,
    cloud: Cloud,
    forcing: Forcing,
    turn: np.void,
    logs: np.ndarray,
    key: Key,
    offset: int,
) -> None:
    """Draw one step's events of one report, in every particle."""
    group, reported = turn["group"], forcing.reported[turn["report"]]
    wanted, total, certain = cloud.rows[0], cloud.rows[1], cloud.rows[2]
    share_out(turn, forcing.owed[group], wanted, logs, derive(key, 0), offset)
    fill(total, 0.0)
    fill(certain, 0.0)
    sources, count = range(forcing.source_start[group], forcing.source_start[group + 1]), 0
    for index in sources:
        stage, cell = forcing.sources[index]["stage"], forcing.sources[index]["cell"]
        if cloud.is_held[stage]:
            one = forcing.held[count]
            one["source"], one["step"] = index, distinct(cloud, stage) > 1
            one["people"] = (stage * cloud.people.shape[1] + cell) * len(logs)
            one["odds"] = index * len(logs)
            count += _add_odds(tables, cloud, forcing, index, reported, logs)
    held, key = forcing.held[:count], derive(key, 1)
    only = forcing.sources[held[0]["source"] if count else 0]
    if count == 1 and only["last"] == only["first"] + 1:
        _take_from_one(tables, cloud, forcing, held[0], logs)
    else:
        for at in range(len(logs)):
            if wanted[at] > 0 or certain[at] > 0:
                logs[at] += _choose(tables, cloud, forcing, held, at, derive(key, offset + at))
    for index in sources:
        source = forcing.sources[index]
        for move in forcing.moves[source["first"] : source["last"]]:
            cloud.claimed[move, source["cell"]] = reported


@inline
def share_out(
    turn: np.void, owed: np.ndarray, wanted: np.ndarray, logs: np.ndarray, key: Key, offset: int
) -> None:
    """Spread a count over its steps, as if they had Poisson numbers with the turns' means."""
    value, mean = turn["value"], turn["mean"]
    if turn["is_first"]:
        fill(owed, value)
    if value == 0 or (turn["is_first"] and turn["share"] == 1):
        fill(wanted, value)
        return
    whole = turn["is_first"] * (value * math.log(value) - value - math.lgamma(value + 1))
    log_mean = math.log(mean)
    for at in range(len(owed)):
        now = wanted[at] = binomial(derive(key, offset + at), owed[at], turn["share"])
        owed[at] -= now
        logs[at] += whole - (now * log_mean - mean - math.lgamma(now + 1))


@inline
def _add_odds(
    tables: PopulationTables,
    cloud: Cloud,
    forcing: Forcing,
    index: int,
    reported: float,
    logs: np.ndarray,
) -> bool:
    """Weigh the chance that none of a source's people is counted, and add up their odds."""
    source, odds = forcing.sources[index], forcing.odds[index]
    stage, cell, total, certain = source["stage"], source["cell"], cloud.rows[1], cloud.rows[2]
    people, count = cloud.people[stage, cell], distinct(cloud, stage)
    for at in range(count):
        chance = 0.0
        for move in forcing.moves[source["first"] : source["last"]]:
            chance += cloud.chance[move, cell, at] * reported
        if chance > 0:
            chance /= max(unclaimed(tables, cloud, stage, cell, at), chance)
        these = slice(at, at + 1 if count > 1 else len(logs))
        if chance > CERTAIN:
            odds[at] = np.inf
            add_times(certain[these], people[these], 1.0)
        else:
            odds[at] = chance / (1 - chance)
            _add_both(people[these], total[these], odds[at], logs[these], math.log1p(-chance))
    return count > 1 or odds[0] > 0


@inline
def _add_both(
    people: np.ndarray, total: np.ndarray, odds: float, logs: np.ndarray, log_stay: float
) -> None:
    for at in range(len(people)):
        total[at] += people[at] * odds
        logs[at] += people[at] * log_stay


@inline
def _take_from_one(
    tables: PopulationTables, cloud: Cloud, forcing: Forcing, held: np.void, logs: np.ndarray
) -> None:
    """With one way for events to happen, their weight is a binomial chance."""
    source, wanted = forcing.sources[held["source"]], cloud.rows[0]
    people = cloud.people[source["stage"], source["cell"]]
    for at in range(len(logs)):
        there, events, odds = (
            people[at],
            wanted[at],
            forcing.odds[held["source"], at * held["step"]],
        )
        if events > there or (odds == np.inf and events < there):
            logs[at], wanted[at] = -np.inf, 0.0
        elif events > 0 and odds < np.inf:
            logs[at] += _log_ways(there, events, odds)
    send(tables, cloud, forcing.moves[source["first"]], source["cell"], wanted)


@inline
def _log_ways(people: float, events: float, odds: float) -> float:
    if events > _FEW or odds < 1e-30:
        orders = math.lgamma(people + 1) - math.lgamma(people - events + 1)
        return orders - math.lgamma(events + 1) + events * math.log(odds)
    ways = orders = 1.0
    for taken in range(int(events)):
        ways, orders = ways * (people - taken) * odds, orders * (taken + 1)
    return log_of_ratio(ways, orders)


@inline
def _choose(
    tables: PopulationTables, cloud: Cloud, forcing: Forcing, held: np.ndarray, at: int, key: Key
) -> float:
    """Choose whom a particle's events befall, one at a time and by their odds.

    The chance of a set of people is the product of their odds. So the weight is the product of
    the totals that they were chosen from, over the number of orders.
    """
    events, total, certain = cloud.rows[0, at], cloud.rows[1, at], cloud.rows[2, at]
    people, odds = cloud.people.flat, forcing.odds.flat
    if certain > events:
        return -np.inf
    for one in held[: len(held) * (certain > 0)]:
        while odds[one["odds"] + at * one["step"]] == np.inf and people[one["people"] + at] > 0:
            key += STRIDE
            _befall(tables, cloud, forcing, one, at, key)
    log_weight, weight = 0.0, 1.0
    for taken in range(int(events - certain)):
        key += STRIDE + STRIDE
        position, chosen, own = uniform(key, -1) * total, 0, 0.0
        while chosen < len(held):
            one = held[chosen]
            own, there = odds[one["odds"] + at * one["step"]], people[one["people"] + at]
            position -= there * min(own, _HUGE)
            if position < 0:
                break
            chosen += 1
        if chosen == len(held) or not total > 0:  # nobody is left, but for rounding
            return -np.inf
        _befall(tables, cloud, forcing, held[chosen], at, key)
        weight, total = weight * total / (taken + 1), total - own
        if not 1 / _HUGE < weight < _HUGE:
            log_weight, weight = log_weight + math.log(weight), 1.0
    return log_weight + log_of_ratio(weight, 1.0)


@inline
def _befall(
    tables: PopulationTables, cloud: Cloud, forcing: Forcing, held: np.void, at: int, key: Key
) -> None:
    """Move one person out of a source, by one of its counted exits."""
    source = forcing.sources[held["source"]]
    chosen, cell, own = forcing.moves[source["first"]], source["cell"], at * held["step"]
    if source["last"] > source["first"] + 1:
        moves, total = forcing.moves[source["first"] : source["last"]], 0.0
        for move in moves:
            total += cloud.chance[move, cell, own]
        position = uniform(key, 0) * total
        for move in moves:
            if position >= 0 and cloud.chance[move, cell, own] > 0:
                chosen, position = move, position - cloud.chance[move, cell, own]
    target, row, column = (
        tables.moves[chosen]["target"],
        tables.cell_row[cell],
        tables.moves[chosen]["column"],
    )
    cloud.people[source["stage"], cell, at] -= 1
    if target != OUTSIDE:
        cloud.entered[target, cell, at] += 1
        cloud.is_entered[target] = True
    count_one(cloud, row, column, at)
