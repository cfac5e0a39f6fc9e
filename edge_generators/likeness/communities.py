"""Communities of the real network, by Louvain's method (Blondel et al. 2008).

A rewiring keeps the number of ties between every two communities. Small ones keep more of the
network's shape, such as its geography, but also more of the ties themselves. So they are found at
several resolutions.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from edge_generators.likeness.compiled import compiled
from edge_generators.likeness.ties import RealTies, codes

_FEWEST_PEOPLE = 4
_USUAL_PEOPLE = 8  # at the finest resolution
_SMALL_COMPONENT = 16
_GROWTH = 2.5  # in people, from one resolution that is kept to the next
_PASSES = 8


def communities(ties: RealTies, random: np.random.Generator) -> list[np.ndarray]:
    """Each person's community, from the coarsest division to the finest.

    All who are in small components share one, as do all who fit in none.
    """
    real, size = ties.real, ties.real.size
    if not len(real.holder):
        return [np.zeros(size, np.int64)]
    people = scipy.sparse.csr_array(
        (ties.heaviness.repeat(2) + 1e-9, (real.holder, real.partner)), (size, size)
    )
    community, merged, levels = np.arange(size), people, []
    for resolution in 2.0 ** np.arange(int(np.log2(max(size / _USUAL_PEOPLE, 1))), -1, -1):
        while True:
            found = _moved(merged, np.arange(merged.shape[0]), resolution, random)
            if found.max() + 1 == len(found):
                break
            community, merged = found[community], _merged(merged, found)
        levels.append((resolution, community))

    component = connected_components(people, directed=False)[1]
    is_apart = np.bincount(component)[component] < _SMALL_COMPONENT
    kept, largest = list[np.ndarray](), np.inf
    for resolution, community in reversed(levels):
        usual = np.median(np.bincount(community)[community[real.holder]])
        if not kept or _USUAL_PEOPLE <= usual <= largest:
            settled, largest = _moved(people, community, resolution, random), usual / _GROWTH
            settled = np.where(np.bincount(settled)[settled] < _FEWEST_PEOPLE, -1, settled)
            kept.append(codes(np.where(is_apart, -2, settled)))
    return kept


def _merged(matrix: scipy.sparse.csr_array, community: np.ndarray) -> scipy.sparse.csr_array:
    cells, size = matrix.tocoo(), community.max() + 1
    return scipy.sparse.csr_array(
        (cells.data, (community[cells.row], community[cells.col])), (size, size)
    )


def _moved(
    matrix: scipy.sparse.csr_array,
    community: np.ndarray,
    resolution: float,
    random: np.random.Generator,
) -> np.ndarray:
    """The communities once each node has gone to whichever raises modularity most."""
    community, strength = community.astype(np.int64), matrix.sum(axis=1)
    size = len(community)
    totals, order = np.bincount(community, strength, size), random.permutation(size)
    rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
    price, pull = resolution / strength.sum(), np.zeros(size)
    for _ in range(_PASSES):
        if _move_each(order, *rows, strength, price, community, totals, pull) <= size // 100:
            break
    return codes(community)


@compiled
def _move_each(
    order: np.ndarray,
    starts: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    strength: np.ndarray,
    price: float,
    community: np.ndarray,
    totals: np.ndarray,
    pull: np.ndarray,
) -> int:
    moves = 0
    for node in order:
        own = best = community[node]
        totals[own] -= strength[node]
        for at in range(starts[node], starts[node + 1]):
            if neighbours[at] != node:
                pull[community[neighbours[at]]] += weights[at]
        most = pull[own] - price * strength[node] * totals[own]
        for at in range(starts[node], starts[node + 1]):
            other = community[neighbours[at]]
            gain = pull[other] - price * strength[node] * totals[other]
            if pull[other] > 0 and gain > most + 1e-12:
                best, most = other, gain
            pull[other] = 0
        community[node] = best
        totals[best] += strength[node]
        moves += best != own
    return moves
