"""The batched engine: Gillespie draws on propensities frozen for the step, applied at its end.

A person's first event wins. For rates and probabilities it follows the same law as the daily
engine, by a different route, which makes each a check on the other. It has the same bias.
"""

from typing import NamedTuple

from netsim.engines.individuals import gillespie
from netsim.engines.individuals.claims import Claims, claim, claim_pooled, new_claims, settle
from netsim.engines.individuals.gillespie import try_people, update_propensities
from netsim.engines.individuals.spells import NO_RULE, contact_rate
from netsim.engines.individuals.tables import Tables
from netsim.engines.individuals.world import (
    World,
    close_segment,
    count_event,
    has_room_to_log,
    is_sound,
    open_segment,
    segment_key,
)
from netsim.engines.queues import set_weight
from netsim.engines.streams import derive, exponential
from netsim.jit import inline, kernel
from netsim.results.record import NOBODY


class Schedule(NamedTuple):
    propensities: gillespie.Schedule
    claims: Claims


def new_schedule(people: int) -> Schedule:
    return Schedule(gillespie.new_schedule(people), new_claims(people))


@kernel
def advance(tables: Tables, world: World, schedule: Schedule, until: int) -> None:
    """Take steps until `until` are done, or the log may not hold another."""
    while world.cursor[0]["segment"] < until and has_room_to_log(world, len(world.state)):
        open_segment(tables, world)
        update_propensities(tables, world, schedule.propensities)
        _claim_events(tables, world, schedule.propensities, schedule.claims)
        claim_pooled(tables, world, schedule.claims)
        if not is_sound(world):
            return
        settle(tables, world, schedule.claims)
        close_segment(tables, world)


@inline
def _claim_events(tables: Tables, world: World, frozen: gillespie.Schedule, claims: Claims) -> None:
    when = 0.0
    while is_sound(world):
        key = derive(segment_key(world), world.cursor[0]["events"])
        when += exponential(key, -1) / (frozen.tree[1] * tables.dt)
        if when >= 1:
            return
        count_event(world)
        person, rule, infector, route = try_people(tables, world, frozen, key)
        if rule != NO_RULE:
            claim(claims, person, when, rule, infector, route)
        if infector == NOBODY:  # any later exit of theirs would lose, so none need be drawn
            spell = frozen.spells[person]
            spell["clock"] = 0.0
            set_weight(frozen.tree, person, contact_rate(world, spell))
