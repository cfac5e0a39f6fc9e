"""Moves that are drawn during a step and made at its end. A person's earliest claim wins."""

from typing import NamedTuple

import numpy as np

from netsim.engines.individuals.pools import is_birth, next_newborn, pooled_rules, steady_share
from netsim.engines.individuals.tables import Tables
from netsim.engines.individuals.world import (
    World,
    follow_rule,
    global_route,
    pool_size,
    segment_key,
)
from netsim.engines.queues import ABSENT
from netsim.engines.streams import Key, derive, exponential, poisson
from netsim.jit import inline, prefetch, subroutine
from netsim.results.record import NOBODY

LOOK_AHEAD = 8
"""How many items ahead a loop starts to load scattered memory."""
CLAIM = np.dtype(
    [("when", "f8"), *((name, "i4") for name in ("person", "rule", "infector", "route"))]
)


class Claims(NamedTuple):
    entries: np.ndarray
    place: np.ndarray  # by person
    length: np.ndarray  # one element


def new_claims(people: int) -> Claims:
    return Claims(np.empty(people, CLAIM), np.full(people, ABSENT, np.int32), np.zeros(1, np.int64))


@inline
def claim(claims: Claims, person: int, when: float, rule: int, infector: int, route: int) -> None:
    """`when` is the fraction of the step at which the move would have come."""
    at = claims.place[person]
    if at == ABSENT:
        at = claims.place[person] = claims.length[0]
        claims.length[0] += 1
    elif claims.entries[at]["when"] <= when:
        return
    entry = claims.entries[at]
    entry["when"], entry["person"], entry["rule"] = when, person, rule
    entry["infector"], entry["route"] = infector, route


@subroutine
def claim_pooled(tables: Tables, world: World, claims: Claims) -> None:
    for pool in range(len(tables.pool_locale)):
        for index in pooled_rules(tables):
            term, key = (
                tables.rules[index]["term"],
                derive(derive(segment_key(world), -1 - pool), index),
            )
            hazard = world.live[pool, term] * tables.peak[term] * tables.dt
            if hazard == 0:
                continue
            if not is_birth(world, tables.rules[index]):
                _claim_members(tables, world, claims, pool, index, hazard, key)
                continue
            for _ in range(int(poisson(key, min(hazard, 1e15)))):
                person = next_newborn(world)
                if person < 0:
                    return
                claim(claims, person, 0.0, index, NOBODY, 0)


@inline
def _claim_members(
    tables: Tables, world: World, claims: Claims, pool: int, index: int, hazard: float, key: Key
) -> None:
    """Skip from one member who is hit to the next, without visiting those between."""
    rule = tables.rules[index]
    size, place = pool_size(world, pool, rule["source"]), 0
    while True:
        gap = exponential(key, place) / hazard
        if gap >= size - place:
            return
        place += int(gap)
        person = world.members[world.block[pool, rule["source"]] + place]
        when = (gap - int(gap)) / steady_share(tables, rule, person)
        if when < 1:
            claim(claims, person, when, index, NOBODY, global_route(world))
        place += 1


@subroutine
def settle(tables: Tables, world: World, claims: Claims) -> None:
    """Make the claimed moves at the end of the step. Those who moved then wait for new draws."""
    cursor = world.cursor[0]
    cursor["now"] = tables.timeline.times[cursor["segment"] + 1]
    for at, entry in enumerate(claims.entries[: claims.length[0]]):
        person, soon = (
            entry["person"],
            claims.entries[min(at + 2 * LOOK_AHEAD, claims.length[0] - 1)]["person"],
        )
        prefetch(world.state, soon)
        prefetch(world.moves, soon)
        prefetch(claims.place, soon)
        follow_rule(tables, world, person, entry["rule"], entry["infector"], entry["route"])
        claims.place[person], world.waiting[at] = ABSENT, person
    cursor["waiting"], claims.length[0] = claims.length[0], 0
