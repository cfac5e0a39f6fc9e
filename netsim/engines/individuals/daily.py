"""The daily engine: in each step, every person makes one move or stays, by their propensities.

All draws use the state at the start of the step. The bias against continuous time is of the order
of dt x the largest rate; daily probabilities and dwell times have none at dt = 1. A step touches
only the spreaders, the few edges that they hit, and those who are due to move.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.engines.individuals.claims import (
    LOOK_AHEAD,
    Claims,
    claim,
    claim_pooled,
    new_claims,
    settle,
)
from netsim.engines.individuals.spells import (
    IN_CROWD,
    NO_RULE,
    begin_spell,
    draw_end,
    is_at_risk,
    is_spreader,
    new_spells,
    next_draw,
    prefetch_contact,
    prefetch_person,
    try_contact,
    update_bounds,
)
from netsim.engines.individuals.tables import CONTACT, Tables
from netsim.engines.individuals.world import (
    World,
    close_segment,
    has_room_to_log,
    is_sound,
    open_segment,
    segment_key,
)
from netsim.engines.queues import ABSENT, Queue, earliest, new_queue, reschedule
from netsim.engines.streams import derive, uniform
from netsim.jit import inline, kernel, prefetch, subroutine
from netsim.results.record import NOBODY

# Hits are resolved in bunches, so that the memory fetches of many of them overlap.
_BUNCH = 256
_HIT = np.dtype([("spell", "i4"), ("target", "i4"), ("edge", "i8"), ("hazard", "f8")])
_SLACK = 1e-10  # days; a dwell time of whole steps must not miss its step through rounding


class Schedule(NamedTuple):
    spreaders: np.ndarray  # their spells, packed; `clock` is the hazard left before the next hit
    place: np.ndarray  # by person: where they are in `spreaders`
    length: np.ndarray  # one element
    queue: Queue  # everyone else who is due to move
    exit: np.ndarray  # by person in the queue
    claims: Claims
    hits: np.ndarray


def new_schedule(people: int) -> Schedule:
    return Schedule(
        new_spells(people + 1),
        np.full(people, ABSENT, np.int32),
        np.zeros(1, np.int64),
        new_queue(people),
        np.empty(people, np.int32),
        new_claims(people),
        np.empty(_BUNCH, _HIT),
    )


@kernel
def advance(tables: Tables, world: World, schedule: Schedule, until: int) -> None:
    """Take steps until `until` are done, or the log may not hold another."""
    cursor = world.cursor[0]
    while cursor["segment"] < until and has_room_to_log(world, len(world.state)):
        open_segment(tables, world)
        _schedule_waiting(tables, world, schedule)
        _claim_due(tables, world, schedule)
        _sweep_spreaders(tables, world, schedule)
        claim_pooled(tables, world, schedule.claims)
        if not is_sound(world):
            return
        settle(tables, world, schedule.claims)
        close_segment(tables, world)


@subroutine
def _schedule_waiting(tables: Tables, world: World, schedule: Schedule) -> None:
    cursor = world.cursor[0]
    if cursor["ceilings_rose"]:
        for spell in schedule.spreaders[: schedule.length[0]]:
            update_bounds(tables, world, spell)
    waiting = world.waiting[: cursor["waiting"]]
    for at, person in enumerate(waiting):
        later = waiting[min(at + 2 * LOOK_AHEAD, len(waiting) - 1)]
        prefetch_person(tables, world, later)
        prefetch(schedule.place, later)
        prefetch(
            schedule.spreaders, schedule.place[waiting[min(at + LOOK_AHEAD, len(waiting) - 1)]]
        )
        _drop_spreader(schedule, person)
        spell = schedule.spreaders[schedule.length[0]]
        begin_spell(tables, world, person, spell)
        draw_end(tables, world, spell)
        due = spell["due"]
        if is_spreader(tables, world.state[person]):
            spell["clock"], due = -math.log(next_draw(spell)), np.inf
            schedule.place[person] = schedule.length[0]
            schedule.length[0] += 1
        if due < np.inf:
            schedule.exit[person] = spell["exit"]
        if due < np.inf or schedule.queue.length[0]:
            reschedule(schedule.queue, person, due)
    cursor["waiting"], cursor["ceilings_rose"] = 0, 0


@inline
def _drop_spreader(schedule: Schedule, person: int) -> None:
    at = schedule.place[person]
    if at != ABSENT:
        schedule.length[0] -= 1
        last = schedule.spreaders[schedule.length[0]]
        schedule.place[last["person"]], schedule.spreaders[at] = at, last
        schedule.place[person] = ABSENT


@inline
def _claim_due(tables: Tables, world: World, schedule: Schedule) -> None:
    now, queue = world.cursor[0]["now"], schedule.queue
    while earliest(queue) <= now + tables.dt + _SLACK:
        person, due = queue.items[0], earliest(queue)
        claim(schedule.claims, person, (due - now) / tables.dt, schedule.exit[person], NOBODY, 0)
        reschedule(queue, person, np.inf)


@subroutine
def _sweep_spreaders(tables: Tables, world: World, schedule: Schedule) -> None:
    """Lay each spreader's contacts end to end, and skip along them from one hit to the next."""
    now, dt, hits = world.cursor[0]["now"], tables.dt, 0
    for index, spell in enumerate(schedule.spreaders[: schedule.length[0]]):
        ahead = schedule.spreaders[min(index + 2 * LOOK_AHEAD, schedule.length[0])]
        prefetch(schedule.claims.place, ahead["person"] * (ahead["due"] <= now + dt))
        if spell["due"] <= now + dt + _SLACK:
            claim(
                schedule.claims,
                spell["person"],
                (spell["due"] - now) / dt,
                spell["exit"],
                NOBODY,
                0,
            )
        for in_crowd in range(2 if spell["crowd_bound"] > 0 else 1):
            each = (spell["crowd_bound"] if in_crowd else spell["edge_bound"]) * dt
            slots, slot = len(world.state) if in_crowd else spell["degree"], 0
            while spell["clock"] < (slots - slot) * each:
                skipped = min(int(spell["clock"] / each), slots - slot - 1)
                slot += skipped + 1
                hit = schedule.hits[hits]
                hit["spell"], hit["hazard"] = index, max(spell["clock"] - skipped * each, 0.0)
                hit["edge"], hit["target"] = (
                    IN_CROWD if in_crowd else spell["first_edge"] + slot - 1,
                    slot - 1,
                )
                prefetch(tables.contacts.adjacency.targets, hit["edge"])
                spell["clock"], hits = -math.log(next_draw(spell)), hits + 1
                if hits == _BUNCH:
                    _resolve_hits(tables, world, schedule, hits)
                    hits = 0
            spell["clock"] -= (slots - slot) * each
    _resolve_hits(tables, world, schedule, hits)


@subroutine
def _resolve_hits(tables: Tables, world: World, schedule: Schedule, count: int) -> None:
    """A hit's `hazard` is how far into the contact it fell. It infects if the true one is more."""
    hits = schedule.hits[:count]
    for hit in hits:
        if hit["edge"] != IN_CROWD:
            hit["target"] = tables.contacts.adjacency.targets[hit["edge"]]
        prefetch(world.state, hit["target"])
    at_risk = 0
    for hit in hits:  # keep those at risk, without a branch that would be mispredicted
        is_kept = is_at_risk(tables, world, hit["target"])
        prefetch_contact(
            tables,
            world,
            schedule.spreaders[hit["spell"]]["person"] * is_kept,
            hit["target"] * is_kept,
            hit["edge"] * is_kept,
        )
        prefetch(schedule.claims.place, hit["target"] * is_kept)
        hits[at_risk] = hit
        at_risk += is_kept
    for hit in hits[:at_risk]:
        target, edge, spell = hit["target"], hit["edge"], schedule.spreaders[hit["spell"]]
        position = hit["hazard"] / tables.dt
        rule, route, total = try_contact(tables, world, spell["person"], target, edge, position)
        if rule == NO_RULE:
            continue
        compartment = world.state[target]
        if tables.start[CONTACT, compartment + 1] - tables.start[CONTACT, compartment] > 1:
            # Which rule fires must not depend on when it does.
            draw = uniform(derive(derive(segment_key(world), spell["person"]), edge), target)
            rule = try_contact(tables, world, spell["person"], target, edge, draw * total)[0]
        claim(schedule.claims, target, position / total, rule, spell["person"], route)
