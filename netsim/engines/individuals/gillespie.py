"""The Gillespie engine on individuals: exact, for rates that have no memory.

A sum tree holds each person's propensity: their exits, and their tries at contacts. An event
costs O(log n), and updates only the person who moved and the pools that count them.
"""

from typing import NamedTuple

import numpy as np

from netsim.engines.individuals.pools import try_pools
from netsim.engines.individuals.spells import (
    NO_RULE,
    begin_spell,
    choose_exit,
    contact_rate,
    exit_rate,
    is_spreader,
    new_spells,
    prefetch_person,
    try_anyone,
)
from netsim.engines.individuals.tables import STEADY, Tables
from netsim.engines.individuals.world import (
    World,
    close_segment,
    count_event,
    follow_rule,
    global_route,
    has_room_to_log,
    is_sound,
    open_segment,
    segment_key,
    update_after_move,
)
from netsim.engines.queues import find_leaf, new_tree, prefetch_leaf, set_weight
from netsim.engines.streams import Key, derive, exponential, uniform
from netsim.jit import inline, kernel, prefetch
from netsim.results.record import NOBODY


class Schedule(NamedTuple):
    spells: np.ndarray  # by person; `clock` is the rate of their exits
    tree: np.ndarray


def new_schedule(people: int) -> Schedule:
    return Schedule(new_spells(people), new_tree(people))


@kernel
def advance(tables: Tables, world: World, schedule: Schedule, until: int) -> None:
    """Simulate until `until` segments are done, or the log is full."""
    cursor = world.cursor[0]
    while cursor["segment"] < until and is_sound(world) and has_room_to_log(world, 1):
        if not cursor["is_open"]:
            open_segment(tables, world)
        update_propensities(tables, world, schedule)
        key = derive(segment_key(world), cursor["events"])
        total = schedule.tree[1] + world.pool_tree[1]
        cursor["now"] += exponential(key, -1) / total
        if cursor["now"] > tables.timeline.times[cursor["segment"] + 1]:
            close_segment(tables, world)
            continue
        count_event(world)
        if uniform(key, -2) * total < world.pool_tree[1]:
            person, rule = try_pools(tables, world, key)
            infector, route = NOBODY, global_route(world)
        else:
            person, rule, infector, route = try_people(tables, world, schedule, key)
        if rule != NO_RULE:
            prefetch_person(tables, world, person)
            prefetch(schedule.spells, person)
            prefetch_leaf(schedule.tree, person)
            follow_rule(tables, world, person, rule, infector, route)
            update_after_move(tables, world, person)
            world.waiting[0], cursor["waiting"] = person, 1


@inline
def update_propensities(tables: Tables, world: World, schedule: Schedule) -> None:
    """For those who are waiting and, if the bounds on contacts rose, for every spreader."""
    cursor = world.cursor[0]
    for person in world.waiting[: cursor["waiting"]]:
        _update_person(tables, world, schedule, person)
    if cursor["ceilings_rose"]:
        for person, compartment in enumerate(world.state):
            if is_spreader(tables, compartment):
                _update_person(tables, world, schedule, person)
    cursor["waiting"], cursor["ceilings_rose"] = 0, 0


@inline
def _update_person(tables: Tables, world: World, schedule: Schedule, person: int) -> None:
    spell = schedule.spells[person]
    begin_spell(tables, world, person, spell)
    spell["clock"] = exit_rate(tables, world, person)
    set_weight(schedule.tree, person, spell["clock"] + contact_rate(world, spell))


@inline
def try_people(
    tables: Tables, world: World, schedule: Schedule, key: Key
) -> tuple[int, int, int, int]:
    """One event at the tree's total rate: who moves, the rule or NO_RULE, infector and route."""
    person = find_leaf(schedule.tree, uniform(key, 0) * schedule.tree[1])
    spell = schedule.spells[person]
    tries = contact_rate(world, spell)
    position = uniform(key, 1) * (spell["clock"] + tries)
    if position < spell["clock"] or tries == 0:
        return person, choose_exit(tables, world, STEADY, person, position), NOBODY, 0
    target, rule, route = try_anyone(tables, world, spell, uniform(key, 2))
    return target, rule, person, route
