"""Tying and untying the ends of `networks.ends`, while keeping each pool's lists up to date.

`tie`, `untie` and `swap` take single seats. In a pool with no bundles, an end is its own seat.
"""

from typing import Any, NamedTuple

import numpy as np

from netsim.kernels.jit import inline, signed, subroutine
from netsim.kernels.streams import Key, uniform
from netsim.networks.ends import BUNDLE_BITS, Form

NO_END = -1
GIVEN, BUNDLED, SPARE, PARTNERS = map(int, Form)


class Wiring(NamedTuple):
    """What changes in a run. A pool's lists begin at its first link."""

    key: np.ndarray  # one element
    links: np.ndarray
    pools: np.ndarray
    linked: np.ndarray  # a pool's links: those that are tied, then the free
    rank: np.ndarray  # by link: its place in `linked`
    available: np.ndarray  # the first end of each person who could take a partner
    place: np.ndarray  # by such an end: its place in `available`, or NO_END
    seen: np.ndarray  # by person: their compartment at the last rewiring


class Rewiring(NamedTuple):
    """The argument of the steps that change edges."""

    wiring: Wiring
    tables: Any
    adjacency: Any
    owner: np.ndarray
    shift: int
    pool: np.ndarray
    preference: np.ndarray
    homes: np.ndarray
    housemates: Any
    takes_after: np.ndarray
    turn: np.ndarray  # by founder: the first newborn who takes after them
    compartment: np.ndarray
    past: np.ndarray  # [row, link]: day d - 1 to d is in row d % rows; for tracing
    flows: np.ndarray  # scratch space, as is `offers`
    offers: np.ndarray


@inline
def partner_of(owner: np.ndarray, links: np.ndarray, shift: int, end: int) -> int:
    """Whom an end leads to, which for a free end is its owner."""
    moves = (len(owner) >> BUNDLE_BITS) + shift
    if len(links) == moves:
        return signed(owner[end ^ links[min(end, (end >> BUNDLE_BITS) + shift)]])
    seat = end ^ links[moves + end]
    mate = seat ^ links[min(seat, (seat >> BUNDLE_BITS) + shift)]
    return signed(owner[mate ^ links[moves + len(owner) + mate]])


@inline
def link_number(it: Rewiring, seat: int) -> int:
    return min(seat, (seat >> BUNDLE_BITS) + it.shift)


@inline
def mate_of(it: Rewiring, seat: int) -> int:
    """The seat that this one is tied to, or itself."""
    return seat ^ signed(it.wiring.links[link_number(it, seat)])


@inline
def seat_of(it: Rewiring, end: int) -> int:
    links, moves = it.wiring.links, len(it.pool)
    return end ^ signed(links[moves + end] if len(links) > moves else 0)


@inline
def end_at(it: Rewiring, seat: int) -> int:
    links, moves = it.wiring.links, len(it.pool)
    return seat ^ signed(links[moves + len(it.owner) + seat] if len(links) > moves else 0)


@inline
def owner_at(it: Rewiring, seat: int) -> int:
    return signed(it.owner[end_at(it, seat)])


@inline
def list_at(wiring: Wiring, link: int, place: int) -> None:
    """Put a link at this place in `linked`, in exchange for the one that is there."""
    displaced, vacated = wiring.linked[place], wiring.rank[link]
    wiring.linked[vacated], wiring.rank[displaced] = displaced, vacated
    wiring.linked[place], wiring.rank[link] = link, place


@inline
def pick(key: Key, draw: int, count: int) -> int:
    return min(signed(uniform(key, draw) * count), count - 1)


@inline
def pool_of(it: Rewiring, end: int) -> np.void:
    return it.wiring.pools[it.pool[link_number(it, end)]]


@inline
def end_in(it: Rewiring, slot: int, layer: int) -> int:
    """The end in a slot of the adjacency, if it has one in this layer."""
    end = ~signed(it.adjacency.targets[slot])
    return end if end >= 0 and pool_of(it, end)["layer"] == layer else NO_END


@inline
def takes_part(it: Rewiring, layer: int, person: int) -> bool:
    return it.tables.takes_part[layer, it.wiring.seen[person]]


@subroutine
def end_towards(it: Rewiring, layer: int, person: int, other: int) -> int:
    """The person's end that leads to the other, or NO_END."""
    for slot in range(it.adjacency.first[person], it.adjacency.last[person]):
        end = end_in(it, slot, layer)
        if end != NO_END and it.owner[end ^ it.wiring.links[end]] == other:
            return end
    return NO_END


@subroutine
def free_end(it: Rewiring, layer: int, person: int) -> int:
    """A spare one; or else one of the network's own, if any would make the same edge."""
    found = signed(NO_END)
    for slot in range(it.adjacency.first[person], it.adjacency.last[person]):
        end = end_in(it, slot, layer)
        if end != NO_END and not it.wiring.links[end]:
            if pool_of(it, end)["form"] != GIVEN:
                return end
            if pool_of(it, end)["is_plain"]:
                found = end
    return found


@subroutine
def tie(it: Rewiring, one: int, other: int) -> None:
    wiring = it.wiring
    wiring.links[one] = wiring.links[other] = one ^ other
    for end in (one, other):
        pool = pool_of(it, end)
        list_at(wiring, end, pool["first"] + pool["linked"])
        pool["linked"] += 1
        if pool["held"] != NO_END and pool["held"] == end_at(it, end):
            pool["held"] = NO_END
        update_availability(it, end)


@subroutine
def untie(it: Rewiring, one: int) -> int:
    """Gives the other end."""
    wiring = it.wiring
    other = one ^ signed(wiring.links[one])
    wiring.links[one] = wiring.links[other] = 0
    for end in (one, other):
        pool = pool_of(it, end)
        pool["linked"] -= 1
        list_at(wiring, end, pool["first"] + pool["linked"])
        update_availability(it, end)
    return other


@subroutine
def update_availability(it: Rewiring, end: int) -> None:
    """List an end's owner as one who could take a partner, or strike them off."""
    wiring, pool = it.wiring, pool_of(it, end)
    if pool["form"] != PARTNERS:
        return
    first, is_available = end if pool["limit"] == 1 else _first_of(pool, end), False
    for own in range(first, first + pool["limit"]):
        is_available |= wiring.links[own] == 0
    is_available = is_available and takes_part(it, pool["layer"], it.owner[end])
    place = wiring.place[first]
    if is_available and place == NO_END:
        wiring.place[first] = pool["first"] + pool["available"]
        wiring.available[wiring.place[first]] = first
        pool["available"] += 1
    elif not is_available and place != NO_END:
        pool["available"] -= 1
        last = wiring.available[pool["first"] + pool["available"]]
        wiring.available[place], wiring.place[last] = last, place
        wiring.place[first] = NO_END


@inline
def _first_of(pool: np.void, end: int) -> int:
    return end - (end - pool["first"]) % pool["limit"]


@inline
def swap(it: Rewiring, one: int, other: int) -> None:
    """Two edges exchange ends, in whichever way ties nobody to themselves."""
    links = it.wiring.links
    mine, theirs = one ^ links[one], other ^ links[other]
    if other in (one, mine):
        return
    me, my_partner = owner_at(it, one), owner_at(it, mine)
    if me == owner_at(it, theirs) or my_partner == owner_at(it, other):
        other, theirs = theirs, other
    if me != owner_at(it, theirs) and my_partner != owner_at(it, other):
        links[one] = links[theirs] = one ^ theirs
        links[other] = links[mine] = other ^ mine
