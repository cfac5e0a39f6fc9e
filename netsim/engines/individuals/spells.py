"""A spell is one person's stay in one compartment: how it ends, and whom they meet meanwhile.

Infection is pushed from the infectious, by thinning. A spreader tries each contact at a *bound*
that no true hazard from them exceeds, and a try succeeds with the true hazard over the bound.
That is exact, and nothing needs updating when a neighbour changes, a layer closes or someone is
isolated. Each spell has its own random stream, so paired scenarios try the same contacts.
"""

import math

import numpy as np

from netsim.engines.faults import CERTAIN_EDGE, report
from netsim.engines.individuals.tables import (
    CONTACT,
    EVERYONE,
    EXPONENTIAL,
    FIXED,
    GAMMA,
    NO_TERM,
    NORMALISED,
    STEADY,
    TABULATED,
    TIMED,
    WEIBULL,
    Tables,
)
from netsim.engines.individuals.world import World, global_route, pick, term_value
from netsim.engines.queues import aligned
from netsim.engines.streams import STRIDE, Key, derive, exponential, gamma, normal, uniform, whole
from netsim.jit import inline, prefetch, subroutine

NO_RULE = -1
SURE = 40.0
"""A hazard over one step that fails with a chance below the resolution of a float."""
# Draws 0 and up of a spell's stream are for its contacts; these are for its end.
_WAIT, _EXIT, _BRANCH, _DWELL, _ROUNDING = range(-5, 0)

SPELL = np.dtype(
    [
        ("person", "i4"),
        ("exit", "i4"),  # the rule that ends it, unless something else does first
        ("due", "f8"),
        ("key", "u8"),
        ("target", "i4"),  # of the next try, where the engine knows it
        ("degree", "i4"),
        ("first_edge", "i8"),
        ("edge_bound", "f8"),  # for each edge
        ("crowd_bound", "f8"),  # for each person in the whole population
        ("clock", "f8"),  # for the engine's own use
    ]
)


def new_spells(count: int) -> np.ndarray:
    return aligned(count, SPELL)


@inline
def begin_spell(tables: Tables, world: World, person: int, spell: np.void) -> None:
    """Fill in a spell that starts now, all but its end."""
    key = derive(derive(world.cursor[0]["key"], person), world.moves[person])
    spell["person"], spell["key"] = person, key
    update_bounds(tables, world, spell)


@inline
def next_draw(spell: np.void) -> float:
    spell["key"] += STRIDE
    return uniform(spell["key"], -1)


@inline
def contact_rate(world: World, spell: np.void) -> float:
    """Tries a day."""
    return spell["degree"] * spell["edge_bound"] + len(world.state) * spell["crowd_bound"]


@inline
def is_spreader(tables: Tables, compartment: int) -> bool:
    return tables.cause_start[compartment] < tables.cause_start[compartment + 1]


@inline
def exit_rate(tables: Tables, world: World, person: int) -> float:
    compartment, total = world.state[person], 0.0
    for rule in range(tables.start[STEADY, compartment], tables.start[STEADY, compartment + 1]):
        total += term_value(tables, world, tables.rules[rule]["term"], person)
    return total


@inline
def choose_exit(tables: Tables, world: World, family: int, person: int, position: float) -> int:
    """The rule at `position` along the sum of the terms of a person's exits."""
    compartment, chosen = world.state[person], NO_RULE
    for rule in range(tables.start[family, compartment], tables.start[family, compartment + 1]):
        weight = term_value(tables, world, tables.rules[rule]["term"], person)
        if weight > 0 and position >= 0:
            chosen, position = rule, position - weight
    return chosen


@inline
def draw_end(tables: Tables, world: World, spell: np.void) -> None:
    """Draw when the spell ends, and how. This comes before any `next_draw`."""
    person, key, now = spell["person"], spell["key"], world.cursor[0]["now"]
    rate, compartment = exit_rate(tables, world, person), world.state[person]
    spell["due"], spell["exit"] = np.inf, NO_RULE
    if rate > 0:
        spell["due"] = now + exponential(key, _WAIT) / rate
        spell["exit"] = choose_exit(tables, world, STEADY, person, uniform(key, _EXIT) * rate)
    if tables.start[TIMED, compartment] < tables.start[TIMED, compartment + 1]:
        branch = choose_exit(tables, world, TIMED, person, uniform(key, _BRANCH))
        rule = tables.rules[branch]
        if rule["form"] == TABULATED:
            dwell = _look_up(
                tables.dwell_table[rule["first"] : rule["second"]], uniform(key, _DWELL)
            )
        else:
            first = term_value(tables, world, rule["first"], person)
            second = term_value(tables, world, rule["second"], person)
            dwell = _dwell_time(rule["form"], first, second, derive(key, _DWELL))
        if tables.dt:
            dwell = max(whole(key, _ROUNDING, dwell / tables.dt), 1.0) * tables.dt
        if now + dwell < spell["due"]:
            spell["due"], spell["exit"] = now + dwell, branch


@inline
def _look_up(table: np.ndarray, draw: float) -> float:
    row = 0
    while row < len(table) - 1 and draw > table[row, 1]:
        row += 1
    return table[row, 0]


@subroutine
def _dwell_time(form: int, mean: float, second: float, key: Key) -> float:
    if form == FIXED:
        return mean
    if form == EXPONENTIAL:
        return mean * exponential(key, 0)
    if form == GAMMA:
        return mean * gamma(key, second) / second
    if form == WEIBULL:
        return mean * exponential(key, 0) ** (1 / second) / math.gamma(1 + 1 / second)
    variance = math.log1p((second / mean) ** 2)
    return mean * math.exp(math.sqrt(variance) * normal(key, 0) - variance / 2)


@inline
def _or_one(array: np.ndarray, index: int) -> float:
    return np.float64(array[index]) if len(array) else 1.0


@inline
def _as_hazard(tables: Tables, rule: np.void, amount: float) -> float:
    if rule["is_probability"]:
        if amount >= 1:
            return SURE / tables.dt if tables.dt else SURE
        amount = -math.log1p(-amount)
    return SURE / tables.dt if amount * tables.dt > SURE else amount


@inline
def update_bounds(tables: Tables, world: World, spell: np.void) -> None:
    """Rules out of one compartment add; across compartments the largest sum is the bound."""
    person, contacts = spell["person"], tables.contacts
    compartment, steady = world.state[person], tables.steady[pick(tables.stratum, person)]
    spell["edge_bound"], spell["crowd_bound"], spell["degree"] = 0.0, 0.0, 0
    if not is_spreader(tables, compartment):
        return
    spell["first_edge"] = contacts.adjacency.first[person]
    spell["degree"] = contacts.adjacency.last[person] - spell["first_edge"]
    source, along_edges, in_crowd = -1, 0.0, 0.0
    for cause in range(tables.cause_start[compartment], tables.cause_start[compartment + 1]):
        rule = tables.rules[tables.causes[cause]]
        if rule["source"] != source:
            source, along_edges, in_crowd = rule["source"], 0.0, 0.0
        rate, weight = rule["term"], tables.infectivity[tables.causes[cause], compartment]
        most = tables.peak[rate] * world.ceiling[rate] * steady[weight] * world.ceiling[weight]
        if rule["form"] == EVERYONE:
            in_crowd += _as_hazard(tables, rule, most)
        else:
            heaviest = (
                contacts.heaviest_normalised if rule["form"] == NORMALISED else contacts.heaviest
            )
            along_edges += _as_hazard(tables, rule, most * _or_one(heaviest, person))
        spell["edge_bound"] = max(spell["edge_bound"], along_edges)
        spell["crowd_bound"] = max(spell["crowd_bound"], in_crowd)


IN_CROWD = -1
"""In place of an edge, for a contact with anyone in the population."""


@inline
def is_at_risk(tables: Tables, world: World, person: int) -> bool:
    compartment = np.uint16(world.state[person])
    return tables.start[CONTACT, compartment] < tables.start[CONTACT, compartment + 1]


@inline
def try_contact(
    tables: Tables, world: World, spreader: int, target: int, edge: int, position: float
) -> tuple[int, int, float]:
    """The rule at `position` along the hazards of a contact, its route, and their sum."""
    contacts, dials = tables.contacts, world.dials
    route, weight = global_route(world), 1.0
    if edge != IN_CROWD:
        kind = pick(contacts.adjacency.kinds, edge)
        route = contacts.layer[kind]
        activity = contacts.activity[contacts.pattern[world.cursor[0]["segment"]], kind]
        weight = _or_one(contacts.adjacency.weights, edge) * activity * dials.kind[kind]
    weight *= dials.route[route] * (spreader != target)
    if len(dials.contact):
        weight *= dials.contact[spreader, route] * dials.contact[target, route]
    compartment, chosen, total = world.state[target], NO_RULE, 0.0
    for index in range(tables.start[CONTACT, compartment], tables.start[CONTACT, compartment + 1]):
        rule, infectivity = tables.rules[index], tables.infectivity[index, world.state[spreader]]
        if infectivity == NO_TERM or (rule["form"] == EVERYONE) != (edge == IN_CROWD):
            continue
        amount = weight * term_value(tables, world, rule["term"], target)
        amount *= term_value(tables, world, infectivity, spreader)
        if rule["form"] == NORMALISED:
            amount *= contacts.inverse_strength[target]
        if rule["transmits"]:
            amount *= _or_one(dials.susceptibility, target) * _or_one(dials.infectivity, spreader)
        if rule["is_probability"] and amount >= 1 and not tables.dt:
            report(world.fault, CERTAIN_EDGE, rule["term"], world.cursor[0]["now"], amount)
        total += _as_hazard(tables, rule, amount)
        if chosen == NO_RULE and position < total:
            chosen = index
    return chosen, route, total


@inline
def pick_contact(
    tables: Tables, world: World, spell: np.void, draw: float
) -> tuple[int, int, float]:
    """The target and edge of a try, and how far into that contact's bound it fell."""
    position = draw * contact_rate(world, spell)
    along_edges = spell["degree"] * spell["edge_bound"]
    if position < along_edges or spell["crowd_bound"] == 0:
        slot = min(int(position / spell["edge_bound"]), spell["degree"] - 1)
        edge = spell["first_edge"] + slot
        return tables.contacts.adjacency.targets[edge], edge, position - slot * spell["edge_bound"]
    target = min(int((position - along_edges) / spell["crowd_bound"]), len(world.state) - 1)
    return target, IN_CROWD, position - along_edges - target * spell["crowd_bound"]


@inline
def try_anyone(tables: Tables, world: World, spell: np.void, draw: float) -> tuple[int, int, int]:
    """Make one of a spreader's tries. Returns the target, the rule or NO_RULE, and the route."""
    target, edge, position = pick_contact(tables, world, spell, draw)
    if not is_at_risk(tables, world, target):
        return target, NO_RULE, 0
    rule, route, _ = try_contact(tables, world, spell["person"], target, edge, max(position, 0.0))
    return target, rule, route


@inline
def prefetch_person(tables: Tables, world: World, person: int) -> None:
    """Start to load what a new spell of theirs will read."""
    prefetch(tables.contacts.adjacency.first, person)
    if len(tables.contacts.heaviest):
        prefetch(tables.contacts.heaviest, person)
    prefetch(world.moves, person)
    prefetch(world.state, person)


@inline
def prefetch_contact(tables: Tables, world: World, spreader: int, target: int, edge: int) -> None:
    """Start to load what `try_contact` will read."""
    prefetch(world.state, spreader)
    if len(tables.contacts.adjacency.weights):
        prefetch(tables.contacts.adjacency.weights, edge)
    if len(tables.contacts.adjacency.kinds):
        prefetch(tables.contacts.adjacency.kinds, edge)
    if len(world.dials.contact):
        prefetch(world.dials.contact, target * len(world.dials.route))
