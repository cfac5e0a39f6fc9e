"""Drawing the transitions whose rates depend on time or counts, a pool of people at a time."""

import numpy as np

from netsim.engines.faults import NO_ROOM, report
from netsim.engines.individuals.spells import NO_RULE
from netsim.engines.individuals.tables import POOLED, Tables
from netsim.engines.individuals.world import World, pick, pool_size
from netsim.engines.queues import find_leaf
from netsim.engines.streams import Key, uniform
from netsim.jit import inline


@inline
def pooled_rules(tables: Tables) -> range:
    return range(tables.start[POOLED, 0], tables.start[POOLED, tables.start.shape[1] - 1])


@inline
def is_birth(world: World, rule: np.void) -> bool:
    return rule["source"] == world.present.shape[1] - 1


@inline
def steady_share(tables: Tables, rule: np.void, person: int) -> float:
    """A person's rate as a share of the highest in their pool."""
    return tables.steady[pick(tables.stratum, person), rule["term"]] / tables.peak[rule["term"]]


@inline
def next_newborn(world: World) -> int:
    """The next unused place, or -1 (and a fault) if there is none."""
    cursor = world.cursor[0]
    if cursor["next_newborn"] == len(world.state):
        report(world.fault, NO_ROOM, 0, cursor["now"], 0.0)
        return -1
    cursor["next_newborn"] += 1
    return cursor["next_newborn"] - 1


@inline
def try_pools(tables: Tables, world: World, key: Key) -> tuple[int, int]:
    """One event at the pools' total rate. Returns the person, and the rule or NO_RULE."""
    rules = pooled_rules(tables)
    pool, offset = divmod(
        find_leaf(world.pool_tree, uniform(key, 0) * world.pool_tree[1]), len(rules)
    )
    index = rules.start + offset
    rule = tables.rules[index]
    if is_birth(world, rule):
        person = next_newborn(world)
        return person, index if person >= 0 else NO_RULE
    place = int(uniform(key, 1) * pool_size(world, pool, rule["source"]))
    person = world.members[world.block[pool, rule["source"]] + place]
    return person, index if uniform(key, 2) < steady_share(tables, rule, person) else NO_RULE
