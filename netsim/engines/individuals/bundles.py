"""Replacing edges 32 at a time, and keeping those bundles full as people die and are born.

A pool with bundles also has some single edges, which are always a random sample of all its edges.
An edge is brought out among them to be broken, and a new one is made there and then scattered.
"""

import numpy as np

from netsim.engines.individuals.links import (
    Rewiring,
    end_at,
    link_number,
    list_at,
    mate_of,
    owner_at,
    pick,
    pool_of,
    seat_of,
    tie,
    untie,
)
from netsim.kernels.jit import inline, prefetch, signed, subroutine
from netsim.kernels.streams import Key, derive, poisson
from netsim.networks.ends import BUNDLE, BUNDLE_BITS


@inline
def turn_bundles_over(it: Rewiring, bundles: np.void, rate: float, key: Key) -> None:
    """The low bits of a link say which seat of one bundle meets which of the other."""
    links, count = it.wiring.links[it.shift :], bundles["linked"]
    for at in range(signed(poisson(derive(key, -1), rate * count / 4 * count / (count - 2)))):
        one = _listed(it, bundles, pick(key, 3 * at, count)) >> BUNDLE_BITS
        other = _listed(it, bundles, pick(key, 3 * at + 1, count)) >> BUNDLE_BITS
        mine, theirs = one ^ (links[one] >> BUNDLE_BITS), other ^ (links[other] >> BUNDLE_BITS)
        if other not in (one, mine):
            ours, others = divmod(pick(key, 3 * at + 2, BUNDLE * BUNDLE), BUNDLE)
            links[one] = links[theirs] = (one ^ theirs) << BUNDLE_BITS | ours
            links[other] = links[mine] = (other ^ mine) << BUNDLE_BITS | others


@inline
def fetch_seats(it: Rewiring, person: int, key: Key) -> None:
    """Start to load what a person's leaving will touch, each step for all their ends at once."""
    links, targets, by_end = it.wiring.links, it.adjacency.targets, len(it.pool)
    by_seat = by_end + len(it.owner)
    for step in range(4 if len(links) > by_end else 0):
        for slot in range(it.adjacency.first[person], it.adjacency.last[person]):
            end = ~signed(targets[slot])
            if end < 0:
                continue
            if step == 0:
                prefetch(links, by_end + end)
                prefetch(it.pool, link_number(it, end))
                continue
            seat, bundles = seat_of(it, end), it.wiring.pools[pool_of(it, end)["bundles"]]
            if step == 1:
                prefetch(links, by_seat + seat)
                prefetch(links, by_seat + mate_of(it, seat))
            elif step == 2:
                prefetch(it.owner, end_at(it, mate_of(it, seat)))
                prefetch(links, by_end + end_at(it, mate_of(it, seat)))
            else:
                prefetch(it.wiring.seen, owner_at(it, mate_of(it, seat)))
                if pool_of(it, end)["bundles"] and bundles["linked"]:
                    new = _any_bundled(it, bundles, derive(key, slot))
                    prefetch(links, by_seat + new)
                    prefetch(links, by_seat + mate_of(it, new))


@inline
def bring_out(it: Rewiring, pool: np.void, seat: int, key: Key) -> int:
    """Make a seat's edge single, and give the seat that its end then has."""
    if seat < pool["stop"]:
        return seat
    single = _any_single(it, pool, key, -1)
    _exchange_edges(it, seat, single)
    return single


@inline
def tie_ends(it: Rewiring, pool: np.void, one: int, other: int) -> int:
    """Make a single edge of two free ends, and give the seat of the first."""
    if pool["bundles"]:
        first, second = _free_singles(it, pool)
        _exchange(it, seat_of(it, one), first)
        _exchange(it, seat_of(it, other), second)
        one, other = first, second
    tie(it, one, other)
    return one


@inline
def scatter(it: Rewiring, pool: np.void, seat: int, key: Key) -> None:
    """Let a single edge change places with a bundled one."""
    bundles = it.wiring.pools[pool["bundles"]]
    if pool["bundles"] and bundles["linked"]:
        _exchange_edges(it, seat, _any_bundled(it, bundles, key))


@inline
def restock(it: Rewiring, pool: np.void, key: Key) -> None:
    """Keep from a quarter to three quarters of the single seats in use."""
    if pool["bundles"]:
        bundles, seats = it.wiring.pools[pool["bundles"]], pool["stop"] - pool["first"]
        if 4 * pool["linked"] < seats and bundles["linked"]:
            _dissolve(it, pool, bundles)
        elif 4 * pool["linked"] > 3 * seats:
            _gather(it, pool, bundles, key)


@subroutine
def _dissolve(it: Rewiring, pool: np.void, bundles: np.void) -> None:
    start = _listed(it, bundles, bundles["linked"] - 1)
    for seat in range(start, start + BUNDLE):
        tie_ends(it, pool, end_at(it, seat), end_at(it, mate_of(it, seat)))
    for link in (link_number(it, start), link_number(it, mate_of(it, start))):
        it.wiring.links[link] = 0
        bundles["linked"] -= 1
        list_at(it.wiring, link, link_number(it, bundles["first"]) + bundles["linked"])


@subroutine
def _gather(it: Rewiring, pool: np.void, bundles: np.void, key: Key) -> None:
    count = bundles["linked"]
    one, other = _listed(it, bundles, count), _listed(it, bundles, count + 1)
    it.wiring.links[link_number(it, one)] = it.wiring.links[link_number(it, other)] = one ^ other
    bundles["linked"] += 2
    for within in range(BUNDLE):
        single = _any_single(it, pool, key, -3 - within)
        _exchange_edges(it, single, one + within)
        untie(it, single)


@inline
def _listed(it: Rewiring, bundles: np.void, place: int) -> int:
    """The first seat of the bundle at this place in their list."""
    link = signed(it.wiring.linked[link_number(it, bundles["first"]) + place])
    return (link - it.shift) << BUNDLE_BITS


@inline
def _any_bundled(it: Rewiring, bundles: np.void, key: Key) -> int:
    seat = pick(key, -2, bundles["linked"] * BUNDLE)
    return _listed(it, bundles, seat >> BUNDLE_BITS) + (seat & BUNDLE - 1)


@inline
def _any_single(it: Rewiring, pool: np.void, key: Key, draw: int) -> int:
    return signed(it.wiring.linked[pool["first"] + pick(key, draw, pool["linked"])])


@inline
def _free_singles(it: Rewiring, pool: np.void) -> tuple[int, int]:
    place = pool["first"] + pool["linked"]
    return signed(it.wiring.linked[place]), signed(it.wiring.linked[place + 1])


@inline
def _exchange_edges(it: Rewiring, one: int, other: int) -> None:
    _exchange(it, one, other)
    _exchange(it, mate_of(it, one), mate_of(it, other))


@inline
def _exchange(it: Rewiring, one: int, other: int) -> None:
    """The ends in two seats change places."""
    links, by_end = it.wiring.links, len(it.pool)
    by_seat, leaving, coming = by_end + len(it.owner), end_at(it, one), end_at(it, other)
    links[by_end + leaving] = links[by_seat + other] = leaving ^ other
    links[by_end + coming] = links[by_seat + one] = coming ^ one
