"""Exchanging whole circles. A circle is those of a person's ties that triangles bind together.

Someone's place in a household is one circle, and their place in a class another. When two people
exchange circles of one shape, both keep their degrees, and every triangle in them survives.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from edge_generators.likeness.ties import RealTies, TieEnds, codes, multisets, rough
from edge_generators.tables import pair_keys

_MOSTLY = 0.6


def circles(ties: RealTies, wiring: TieEnds, found: np.ndarray) -> np.ndarray:
    """Each end's circle, given the triangles.

    A triangle that only chances to join two settings binds nothing: its sides share no layer, or
    one is in far fewer triangles than another.
    """
    sides = found[:, :, 0] // 2
    support = np.bincount(sides.ravel(), minlength=len(wiring.tie))[sides]
    binds = np.bitwise_and.reduce(ties.layers[wiring.tie[sides]], axis=1) != 0
    binds &= 3 * support.min(axis=1) >= support.max(axis=1)
    one, other = found[binds].reshape(-1, 2).T
    return components(one, other, len(wiring.holder))


def in_cliques(ties: RealTies, wiring: TieEnds, found: np.ndarray) -> np.ndarray:
    """By tie: whether it is in a clique, and of a kind that mostly is, as households' ties are."""
    circle = circles(ties, wiring, found)
    corners, sizes = circle[found].reshape(-1, 2), np.bincount(circle)
    closed = np.bincount(corners[corners[:, 0] == corners[:, 1], 0], minlength=len(sizes))
    is_whole = (2 * closed == sizes * (sizes - 1))[circle].reshape(-1, 2).all(axis=1)
    is_clique, kind = is_whole & (sizes[circle[::2]] > 1), wiring.by_end(ties.kind)[::2]
    return is_clique & (np.bincount(kind, is_clique) > _MOSTLY * np.bincount(kind))[kind]


def components(one: np.ndarray, other: np.ndarray, size: int) -> np.ndarray:
    links = scipy.sparse.coo_array((np.ones(len(one), bool), (one, other)), (size, size))
    return connected_components(links, directed=False)[1]


def shapes(ties: RealTies, wiring: TieEnds, circle: np.ndarray) -> np.ndarray:
    """By end, a hash of how many ties of each kind its circle has, and of their rough weight."""
    count = circle.max(initial=-1) + 1
    weight = np.bincount(circle, ties.weight[wiring.tie].repeat(2), count)
    band = rough(np.append(weight, ties.weight.sum() * 2), 1.5)[:-1]  # the same in every wiring
    return (multisets(circle, wiring.by_end(ties.kind), count) + band.astype(np.uint64))[circle]


def exchanged(
    wiring: TieEnds,
    ends: np.ndarray,
    circle: np.ndarray,
    sort: np.ndarray,
    random: np.random.Generator,
) -> TieEnds:
    """Pair off the circles of each sort at random, and exchange their holders.

    `ends` are those that may move, and `circle` numbers the circle of each from 0. An exchange is
    undone if it would tie someone to themselves, or a pair twice.
    """
    before = np.empty(len(sort), np.int32)
    before[circle] = wiring.holder[ends]
    mate = _mates(sort, random)
    is_loose = np.zeros(len(wiring.tie), bool)
    is_loose[ends // 2] = True
    fixed, loose = wiring.keys[~is_loose], np.flatnonzero(is_loose)
    fixed.sort()
    holder = wiring.holder.copy()
    while True:
        holder[ends] = before[mate][circle]
        clashing = np.zeros(len(wiring.tie), bool)
        clashing[loose[_clashes(holder[2 * loose], holder[2 * loose + 1], fixed, wiring.size)]] = 1
        undone = circle[clashing[ends // 2]]
        if not len(undone):
            return wiring._replace(holder=holder)
        undone = np.concatenate([undone, mate[undone]])
        mate[undone] = undone


def with_new_circles(
    ties: RealTies,
    wiring: TieEnds,
    found: np.ndarray,
    cell: np.ndarray,
    random: np.random.Generator,
) -> TieEnds:
    """Exchange circles of several ties between people of one cell."""
    circle = circles(ties, wiring, found)
    count = np.bincount(circle)[circle]
    ends = np.flatnonzero((count > 1) & (count < wiring.degrees[wiring.holder]))
    sort = codes(cell[wiring.holder[ends]], shapes(ties, wiring, circle)[ends])
    _, first, circle = np.unique(circle[ends], return_index=True, return_inverse=True)
    for _ in range(3):
        wiring = exchanged(wiring, ends, circle, sort[first], random)
    return wiring


def _mates(sort: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each item another of its sort, or itself if it is left over."""
    order = np.argsort(sort.astype(np.int64) << 32 | random.integers(2**32, size=len(sort)))
    ordered, counts = sort[order], np.bincount(sort)
    rank = np.arange(len(sort)) - (np.cumsum(counts) - counts)[ordered]
    second = np.flatnonzero(rank & 1)
    mate = np.arange(len(sort))
    mate[order[second]], mate[order[second - 1]] = order[second - 1], order[second]
    return mate


def _clashes(one: np.ndarray, other: np.ndarray, fixed: np.ndarray, size: int) -> np.ndarray:
    keys = pair_keys(one, other, size)
    ordered = np.sort(keys)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(fixed):
        taken = fixed.take(np.searchsorted(fixed, ordered), mode="clip") == ordered
        repeats = np.concatenate([repeats, ordered[taken]])
    suspect = np.zeros(size, bool)
    suspect[repeats // size] = True
    at = np.flatnonzero(suspect[np.minimum(one, other)])
    clashes = one == other
    clashes[at] |= np.isin(keys[at], repeats)
    return clashes
