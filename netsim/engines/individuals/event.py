"""The event engine: exact, with any dwell-time distribution.

Each person's next event, be it the end of their spell or a try at a contact, is on a priority
queue. Rates that depend on time or counts share one more clock. It is the fastest exact engine,
and pairs scenarios well.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.engines.individuals.pools import try_pools
from netsim.engines.individuals.spells import (
    NO_RULE,
    begin_spell,
    contact_rate,
    draw_end,
    is_spreader,
    new_spells,
    next_draw,
    pick_contact,
    prefetch_contact,
    prefetch_person,
    try_anyone,
    update_bounds,
)
from netsim.engines.individuals.tables import Tables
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
from netsim.engines.queues import Queue, earliest, new_queue, reschedule
from netsim.engines.streams import derive, exponential
from netsim.jit import inline, kernel, prefetch, subroutine
from netsim.results.record import NOBODY

_MOST_PASSED_OVER = 32  # in a row, so that the limit on events still catches an absurd rate
_UPCOMING = 5  # the top of the heap and its children


class Schedule(NamedTuple):
    spells: np.ndarray  # by person; `clock` is the draw that picks the next try
    queue: Queue


def new_schedule(people: int) -> Schedule:
    return Schedule(new_spells(people), new_queue(people))


@kernel
def advance(tables: Tables, world: World, schedule: Schedule, until: int) -> None:
    """Simulate until `until` segments are done, or the log is full."""
    cursor = world.cursor[0]
    while cursor["segment"] < until and is_sound(world) and has_room_to_log(world, 1):
        if not cursor["is_open"]:
            open_segment(tables, world)
            cursor["pool_clock"] = exponential(segment_key(world), -1)
        if cursor["waiting"] or cursor["ceilings_rose"]:
            _schedule_waiting(tables, world, schedule)
        if not _next_event(tables, world, schedule):
            close_segment(tables, world)


@inline
def _next_event(tables: Tables, world: World, schedule: Schedule) -> bool:
    """Carry out the next event, if the segment has one."""
    cursor, pool_rate = world.cursor[0], world.pool_tree[1]
    personal = earliest(schedule.queue)
    time = (
        min(personal, cursor["now"] + cursor["pool_clock"] / pool_rate) if pool_rate else personal
    )
    if time > tables.timeline.times[cursor["segment"] + 1]:
        return False
    cursor["pool_clock"] = max(cursor["pool_clock"] - pool_rate * (time - cursor["now"]), 0.0)
    cursor["now"] = time
    count_event(world)
    infector, route = NOBODY, global_route(world)
    if time < personal:
        key = derive(segment_key(world), cursor["events"])
        person, rule = try_pools(tables, world, key)
        cursor["pool_clock"] = exponential(key, -1)
    else:
        spell = schedule.spells[schedule.queue.items[0]]
        person, rule = spell["person"], spell["exit"]
        if time < spell["due"]:
            infector = spell["person"]
            person, rule, route = try_anyone(tables, world, spell, spell["clock"])
            _queue_next(tables, world, schedule, spell)
            prefetch(tables.contacts.adjacency.targets, tables.contacts.adjacency.first[person])
        else:
            reschedule(schedule.queue, person, np.inf)
    _look_ahead(tables, world, schedule)
    if rule != NO_RULE:
        follow_rule(tables, world, person, rule, infector, route)
        update_after_move(tables, world, person)
        world.waiting[0], cursor["waiting"] = person, 1
    return True


@inline
def _queue_next(tables: Tables, world: World, schedule: Schedule, spell: np.void) -> None:
    """Tries at people who can never again be infected are passed over, not queued."""
    time, rate = world.cursor[0]["now"], contact_rate(world, spell)
    spell["target"] = spell["person"]
    for _ in range(_MOST_PASSED_OVER):
        time = time - math.log(next_draw(spell)) / rate if rate > 0 else np.inf
        if time >= spell["due"]:
            break
        spell["clock"] = next_draw(spell)
        spell["target"] = pick_contact(tables, world, spell, spell["clock"])[0]
        if tables.may_catch[world.state[spell["target"]]]:
            break
    reschedule(schedule.queue, spell["person"], min(time, spell["due"]))


@inline
def _look_ahead(tables: Tables, world: World, schedule: Schedule) -> None:
    """Start to load what the next few events will read: waiting for memory is the main cost."""
    queue = schedule.queue
    if queue.length[0] > _UPCOMING:
        for at in range(1, _UPCOMING):
            prefetch(schedule.spells, queue.items[at])
        spell = schedule.spells[queue.items[0]]
        prefetch(tables.contacts.adjacency.targets, spell["first_edge"])
        prefetch(tables.contacts.adjacency.targets, spell["first_edge"] + spell["degree"] - 1)
        prefetch_contact(tables, world, spell["person"], spell["target"], spell["first_edge"])
        prefetch_person(tables, world, spell["target"])
        prefetch(schedule.spells, spell["target"])
        prefetch(queue.place, spell["target"])


@inline
def _schedule_waiting(tables: Tables, world: World, schedule: Schedule) -> None:
    cursor = world.cursor[0]
    for person in world.waiting[: cursor["waiting"]]:
        spell = schedule.spells[person]
        begin_spell(tables, world, person, spell)
        draw_end(tables, world, spell)
        _queue_next(tables, world, schedule, spell)
    if cursor["ceilings_rose"]:
        _raise_bounds(tables, world, schedule)
    cursor["waiting"], cursor["ceilings_rose"] = 0, 0


@subroutine
def _raise_bounds(tables: Tables, world: World, schedule: Schedule) -> None:
    """Tries have no memory, so each spreader's next one can simply be drawn again."""
    for person, compartment in enumerate(world.state):
        if is_spreader(tables, compartment):
            update_bounds(tables, world, schedule.spells[person])
            _queue_next(tables, world, schedule, schedule.spells[person])
