"""The state of a run on individuals, and the one function that changes a person's compartment."""

from typing import NamedTuple

import numpy as np

from netsim.engines.faults import BAD_RATE, FAULT, MAX_EVENTS_PER_DAY, NONE, TOO_MANY_EVENTS, report
from netsim.engines.individuals.tables import POOLED, Tables
from netsim.engines.program import WITH_COUNTS, evaluate, new_stack, staleness
from netsim.engines.queues import new_tree, set_weight
from netsim.engines.streams import Key, derive
from netsim.jit import inline, kernel, subroutine
from netsim.model.rules import OUTSIDE
from netsim.results.record import EVENT, NO_ROUTE, NOBODY

# A live part that outgrows its ceiling gets this much headroom, so that it seldom does so again.
_HEADROOM = 1.5

CURSOR = np.dtype(
    [
        ("key", "u8"),
        ("segment", "i8"),
        ("is_open", "i8"),  # whether that segment has begun
        ("now", "f8"),
        ("events", "i8"),  # so far in the segment
        ("pool_clock", "f8"),  # the pools' hazard still to pass before their next event
        ("logged", "i8"),
        ("waiting", "i8"),
        ("next_newborn", "i8"),
        ("ceilings_rose", "i8"),
    ]
)


class Dials(NamedTuple):
    """What interventions turn down, from 1. The arrays by person are empty where none is used."""

    contact: np.ndarray  # [person, route], on both sides of a contact
    route: np.ndarray
    kind: np.ndarray  # of edge
    susceptibility: np.ndarray
    infectivity: np.ndarray


class World(NamedTuple):
    cursor: np.ndarray  # one element
    values: np.ndarray
    state: np.ndarray  # by person
    moves: np.ndarray  # by person: how many they have made, which keys their random draws
    waiting: np.ndarray  # people whose next events the engine has yet to draw
    present: np.ndarray  # [row, compartment]
    live: np.ndarray  # [pool, term]
    ceiling: np.ndarray  # by term: no pool's live part is above it
    tally: np.ndarray
    stack: np.ndarray
    members: np.ndarray  # people, sorted by pool and compartment; empty if nothing is live
    rank: np.ndarray  # by person: where they are in `members`
    block: np.ndarray  # [pool, compartment]: where its members start
    pool_tree: np.ndarray  # a leaf for each pool and pooled rule
    dials: Dials
    counts: np.ndarray  # [day, row, column]
    flows: np.ndarray
    infections: np.ndarray  # [day, route]
    log: np.ndarray  # empty if no history is kept
    fault: np.ndarray


def new_world(
    tables: Tables,
    values: np.ndarray,
    key: Key,
    state: np.ndarray,
    routes: int,
    outputs: tuple[np.ndarray, np.ndarray],
    keeps_history: bool,
) -> World:
    width, pools = tables.start.shape[1] - 1, len(tables.pool_locale)
    counts, flows = outputs
    pooled_rules = tables.start[POOLED, -1] - tables.start[POOLED, 0]
    members, rank, block = _sort_into_pools(
        tables, state, bool(len(tables.live_terms) or pooled_rules)
    )
    tally = np.zeros((len(tables.locale_start), tables.program.selects.shape[1]))
    np.add.at(tally, tables.pool_locale, np.diff(block) @ tables.program.selects)
    tally[-1] = tally.sum(axis=0)
    ceiling = np.ones(len(tables.peak))
    ceiling[tables.live_terms] = 0
    nothing = np.empty(0, np.float32)
    world = World(
        cursor=np.zeros(1, CURSOR),
        values=np.array(values),
        state=state,
        moves=np.zeros(len(state), np.int32),
        waiting=np.empty(len(state), np.int32),
        present=np.zeros((counts.shape[1], width), np.int64),
        live=np.ones((pools, len(ceiling))),
        ceiling=ceiling,
        tally=tally,
        stack=new_stack(tables.program),
        members=members,
        rank=rank,
        block=block,
        pool_tree=new_tree(int(pools * pooled_rules)),
        dials=Dials(
            nothing.reshape(0, routes),
            np.ones(routes),
            np.ones(len(tables.contacts.layer)),
            nothing,
            nothing,
        ),
        counts=counts,
        flows=flows,
        infections=np.zeros((len(counts), routes), np.int64),
        log=np.empty(2 * len(state) + 256 if keeps_history else 0, EVENT),
        fault=np.zeros(1, FAULT),
    )
    world.cursor["key"] = key
    _take_census(tables, world)
    return world


def _sort_into_pools(
    tables: Tables, state: np.ndarray, needed: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    width, pools = tables.start.shape[1] - 1, len(tables.pool_locale)
    if not needed:
        return np.empty(0, np.int32), np.empty(0, np.int32), np.zeros((pools, width + 1), np.int64)
    order = tables.pool.astype(np.int64) * width + state if len(tables.pool) else state
    members = np.argsort(order, kind="stable").astype(np.int32)
    rank = np.empty_like(members)
    rank[members] = np.arange(len(members))
    block = order[members].searchsorted(np.arange(pools)[:, None] * width + np.arange(width + 1))
    return members, rank, block


@kernel
def _take_census(tables: Tables, world: World) -> None:
    cursor, outside = world.cursor[0], world.present.shape[1] - 1
    for person, compartment in enumerate(world.state):
        world.present[pick(tables.row, person), compartment] += 1
        if compartment != outside:
            cursor["next_newborn"] += 1
            if not _is_idle(tables, compartment):
                world.waiting[cursor["waiting"]] = person
                cursor["waiting"] += 1


@inline
def _is_idle(tables: Tables, compartment: int) -> bool:
    """Whether people here have nothing of their own to draw."""
    start, causes = tables.start, tables.cause_start
    own_exits = 0
    for family in range(POOLED):
        own_exits += start[family, compartment + 1] - start[family, compartment]
    return own_exits == 0 and causes[compartment] == causes[compartment + 1]


@inline
def pick(classes: np.ndarray, person: int) -> int:
    return classes[person] if len(classes) else 0


@inline
def term_value(tables: Tables, world: World, term: int, person: int) -> float:
    steady = tables.steady[pick(tables.stratum, person), term]
    return steady * world.live[pick(tables.pool, person), term]


@inline
def segment_key(world: World) -> Key:
    return derive(world.cursor[0]["key"], -1 - world.cursor[0]["segment"])


@inline
def is_sound(world: World) -> bool:
    return world.fault[0]["code"] == NONE


@inline
def global_route(world: World) -> int:
    """Routes are the layers, then the whole population, then imports."""
    return len(world.dials.route) - 2


@inline
def count_event(world: World) -> None:
    cursor = world.cursor[0]
    cursor["events"] += 1
    if cursor["events"] > MAX_EVENTS_PER_DAY:
        report(world.fault, TOO_MANY_EVENTS, 0, cursor["now"], 0.0)


@inline
def has_room_to_log(world: World, events: int) -> bool:
    return len(world.log) == 0 or world.cursor[0]["logged"] + events <= len(world.log)


@inline
def move_person(
    tables: Tables,
    world: World,
    person: int,
    target: int,
    flow: int,
    infector: int,
    route: int,
    day: int,
) -> None:
    """Move one person now, and record it. Only an infection has a route."""
    cursor, source, row = world.cursor[0], world.state[person], pick(tables.row, person)
    world.state[person] = target
    world.moves[person] += 1
    world.present[row, source] -= 1
    world.present[row, target] += 1
    if tables.flow_column[flow] >= 0:
        world.flows[day, row, tables.flow_column[flow]] += 1
    if route != NO_ROUTE:
        world.infections[day, route] += 1
    if len(world.log):
        event = world.log[cursor["logged"]]
        event["time"], event["person"], event["flow"] = cursor["now"], person, flow
        event["infector"], event["route"] = infector, route
        cursor["logged"] += 1
    if len(world.members):
        _change_block(tables, world, person, source, target)


@inline
def follow_rule(
    tables: Tables, world: World, person: int, rule: int, infector: int, route: int
) -> None:
    taken, day = tables.rules[rule], tables.timeline.day[world.cursor[0]["segment"]]
    if not taken["transmits"]:
        infector, route = NOBODY, NO_ROUTE
    move_person(tables, world, person, taken["target"], taken["flow"], infector, route, day)


@inline
def _change_block(tables: Tables, world: World, person: int, source: int, target: int) -> None:
    """Walk a person through the blocks between two compartments, one swap at each boundary."""
    pool = pick(tables.pool, person)
    for boundary in range(source + 1, target + 1):
        world.block[pool, boundary] -= 1
        _swap_to(world, person, world.block[pool, boundary])
    for boundary in range(source, target, -1):
        _swap_to(world, person, world.block[pool, boundary])
        world.block[pool, boundary] += 1
    selects = tables.program.selects
    for selection in range(selects.shape[1]):
        change = selects[target, selection] - selects[source, selection]
        world.tally[tables.pool_locale[pool], selection] += change
        world.tally[len(world.tally) - 1, selection] += change


@inline
def _swap_to(world: World, person: int, place: int) -> None:
    other, vacated = world.members[place], world.rank[person]
    world.members[place], world.rank[person] = person, place
    world.members[vacated], world.rank[other] = other, vacated


@kernel
def move_people(
    tables: Tables,
    world: World,
    people: np.ndarray,
    target: int,
    flows: np.ndarray,
    route: int,
    day: int,
) -> None:
    """Make an intervention's moves. The caller adds these people to those who are waiting."""
    for at, person in enumerate(people):
        move_person(tables, world, person, target, flows[at], NOBODY, route, day)


@inline
def pool_size(world: World, pool: int, compartment: int) -> int:
    return world.block[pool, compartment + 1] - world.block[pool, compartment]


@subroutine
def _update_pools(tables: Tables, world: World, first: int, last: int, level: int) -> None:
    """Evaluate the live parts that change at least as often as `level`, and the pools' rates."""
    cursor, program, outside = world.cursor[0], tables.program, world.present.shape[1] - 1
    epoch, clock = (
        tables.timeline.epoch[cursor["segment"]],
        tables.timeline.clock[cursor["segment"]],
    )
    rules = range(tables.start[POOLED, 0], tables.start[POOLED, outside + 1])
    for pool in range(first, last):
        locale = tables.pool_locale[pool]
        for term in tables.live_terms:
            if program.changes[term] >= level:
                value = evaluate(
                    program,
                    term,
                    world.values,
                    epoch,
                    clock,
                    pool,
                    world.tally,
                    locale,
                    world.stack,
                )
                _set_live(tables, world, pool, term, value)
        for rule in rules:
            source, term = tables.rules[rule]["source"], tables.rules[rule]["term"]
            at_risk = 1 if source == outside else pool_size(world, pool, source)
            leaf = pool * len(rules) + rule - rules.start
            set_weight(world.pool_tree, leaf, at_risk * world.live[pool, term] * tables.peak[term])


@inline
def _set_live(tables: Tables, world: World, pool: int, term: int, value: float) -> None:
    cursor, felt_by = world.cursor[0], tables.applies_to[term]
    if not 0 <= value < np.inf:
        reads_counts = tables.program.changes[term] == WITH_COUNTS
        if not reads_counts or felt_by == OUTSIDE or pool_size(world, pool, felt_by):
            time = tables.timeline.clock[cursor["segment"]] if tables.dt else cursor["now"]
            report(world.fault, BAD_RATE, term, time, value)
        value = 0.0
    world.live[pool, term] = value
    if value > world.ceiling[term]:
        world.ceiling[term] = value * (_HEADROOM if cursor["now"] > 0 else 1.0)
        cursor["ceilings_rose"] |= tables.bounds_contacts[term]


@inline
def update_after_move(tables: Tables, world: World, person: int) -> None:
    """In continuous time, update just the pools that one person's move can have changed."""
    if len(world.members):
        first = pick(tables.pool, person)
        last = first + 1
        if tables.reads_totals:
            first, last = 0, len(tables.pool_locale)
        elif world.tally.shape[1]:
            locale = tables.pool_locale[first]
            first, last = tables.locale_start[locale], tables.locale_start[locale + 1]
        _update_pools(tables, world, first, last, WITH_COUNTS)


@inline
def open_segment(tables: Tables, world: World) -> None:
    cursor = world.cursor[0]
    cursor["is_open"], cursor["events"] = 1, 0
    if len(world.members):
        level = staleness(tables.timeline, cursor["segment"], 0)
        _update_pools(tables, world, 0, len(tables.pool_locale), level)


@inline
def close_segment(tables: Tables, world: World) -> None:
    cursor, timeline = world.cursor[0], tables.timeline
    day = timeline.day[cursor["segment"]]
    cursor["segment"] += 1
    cursor["is_open"], cursor["now"] = 0, timeline.times[cursor["segment"]]
    if cursor["segment"] == timeline.after_day[day]:
        for compartment, column in enumerate(tables.compartment_column):
            if column >= 0:
                for row in range(len(world.present)):
                    world.counts[day, row, column] = world.present[row, compartment]
