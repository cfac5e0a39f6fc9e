"""Triangles, and the totals that a rewiring must keep."""

import numpy as np

from edge_generators.checks import check_memory
from edge_generators.likeness.compiled import compiled
from edge_generators.likeness.ties import RealTies, TieEnds

# The columns of `totals_by_person`. One for the triangles of each layer follows them.
CLUSTERING, TRIANGLES, HEAVY_TRIANGLES, LIKENESS, FIRST_LAYER = range(5)
_BYTES_PER_TRIANGLE = 150
_PEOPLE_AT_ONCE = 2_000


def triangles(wiring: TieEnds) -> np.ndarray:
    """[triangle, corner, 2]: the two ends that meet at each corner."""
    starts, ends = wiring.by_holder()
    # Each is found from its busiest corner, so that nobody walks through a hub's ties for nothing.
    rank = np.argsort(np.argsort(wiring.degrees, kind="stable"))
    lists = starts, ends, wiring.partner[ends], rank, np.full(wiring.size, -1, np.int32)

    def fill(found: np.ndarray) -> int:
        count = 0
        for first in range(0, wiring.size, _PEOPLE_AT_ONCE):
            count = _list(first, min(first + _PEOPLE_AT_ONCE, wiring.size), *lists, found, count)
        return count

    count = fill(np.empty((0, 3, 2), np.int32))
    check_memory(count, "Give a part of the network.", kind="triangles", each=_BYTES_PER_TRIANGLE)
    fill(found := np.empty((count, 3, 2), np.int32))
    return found


def shares_of_clustering(wiring: TieEnds) -> np.ndarray:
    """What one triangle adds to each person's clustering coefficient."""
    degree = wiring.degrees
    return 2 / np.maximum(degree * (degree - 1), 2)


def standing(ties: RealTies) -> np.ndarray:
    """How well connected each real person is, in standard deviations over the ends of ties."""
    holder = ties.real.holder
    if not len(holder):
        return np.zeros(ties.real.size)
    strength = np.sqrt(np.bincount(holder, ties.heaviness.repeat(2), ties.real.size))
    return (strength - strength[holder].mean()) / max(strength[holder].std(), 1e-6)


def totals_by_person(ties: RealTies, wiring: TieEnds, found: np.ndarray) -> np.ndarray:
    """[person, total]. A triangle is shared among its corners, and a tie between its ends.

    A heavy triangle counts as the product of its ties' heaviness. Likeness is high where the well
    connected have heavy ties to each other.
    """
    corners, sides = wiring.holder[found[:, :, 0]], wiring.tie[found[:, :, 0] // 2]

    def shared(chosen: np.ndarray, amounts: np.ndarray | None = None) -> np.ndarray:
        each = None if amounts is None else amounts.repeat(3)
        return np.bincount(chosen.ravel(), each, wiring.size) / 3

    count, level = shared(corners), standing(ties)[wiring.template]
    likeness = ties.heaviness[wiring.tie].repeat(2) * level[wiring.holder] * level[wiring.partner]
    common = np.bitwise_and.reduce(ties.layers[sides], axis=1)
    layers = range(ties.layer_count if ties.layer_count > 1 else 0)
    return np.column_stack(
        [
            3 * count * shares_of_clustering(wiring),
            count,
            shared(corners, ties.heaviness[sides].prod(axis=1)),
            np.bincount(wiring.holder, likeness, wiring.size) / 2,
            *(shared(corners[common >> layer & 1 > 0]) for layer in layers),
        ]
    )


@compiled
def _list(
    first: int,
    last: int,
    starts: np.ndarray,
    ends: np.ndarray,
    neighbours: np.ndarray,
    rank: np.ndarray,
    end_towards: np.ndarray,
    found: np.ndarray,
    count: int,
) -> int:
    """Count on through these people's triangles, and write down those that there is room for."""
    for a in range(first, last):
        for at in range(starts[a], starts[a + 1]):
            end_towards[neighbours[at]] = ends[at]
        for at in range(starts[a], starts[a + 1]):
            b, ab = neighbours[at], ends[at]
            if rank[b] > rank[a]:
                continue
            for onward in range(starts[b], starts[b + 1]):
                c, bc = neighbours[onward], ends[onward]
                ac = end_towards[c]
                if ac >= 0 and rank[c] < rank[b]:
                    if count < len(found):
                        found[count, 0, 0], found[count, 0, 1] = ab, ac
                        found[count, 1, 0], found[count, 1, 1] = bc, ab ^ 1
                        found[count, 2, 0], found[count, 2, 1] = ac ^ 1, bc ^ 1
                    count += 1
        for at in range(starts[a], starts[a + 1]):
            end_towards[neighbours[at]] = -1
    return count
