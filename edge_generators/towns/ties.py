"""From groups to edges, as `pair_keys`."""

import numpy as np

from _epifiles.pieces import pieces
from edge_generators.cliques import clique_keys
from edge_generators.random_graphs import successes
from edge_generators.tables import pair_keys
from edge_generators.towns.runs import owners, starts

_LIKE_AGE_SHARE, _LIKE_AGE_YEARS = 0.5, 6.0


def all_pairs(who: np.ndarray, group: np.ndarray, people: int) -> np.ndarray:
    return clique_keys(who[np.argsort(group, kind="stable")], np.bincount(group), people)


def some_pairs(
    who: np.ndarray, group: np.ndarray, contacts: float, people: int, random: np.random.Generator
) -> np.ndarray:
    """Pairs in each group, at random, for a mean degree of `contacts`. In a small group, all."""
    members, sizes = who[np.argsort(group, kind="stable")], np.bincount(group)
    first, found = starts(sizes), [np.empty(0, np.int64)]
    for size in np.unique(sizes[sizes > 1]).tolist():
        begins, pairs = first[sizes == size], size * (size - 1) // 2
        keys = successes(len(begins) * pairs, min(contacts / (size - 1), 1), random)
        for rows in pieces(len(keys)):
            # Pair number t joins t % size to the member 1 + t // size further round a ring.
            which, pair = np.divmod(keys[rows], pairs)
            step, one = np.divmod(pair, size)
            begin, other = begins[which], (one + step + 1) % size
            keys[rows] = pair_keys(members[begin + one], members[begin + other], people)
        found.append(keys)
    return np.concatenate(found)


def like_with_like(lowest: np.ndarray, sizes: np.ndarray, contacts: float) -> np.ndarray:
    """Ends of edges between age bands. Everyone has `contacts`, half of them of like age."""
    alike = np.exp(-np.abs(lowest[:, None] - lowest) / _LIKE_AGE_YEARS) * np.outer(sizes, sizes)
    for _ in range(100):  # scale rows and columns until each band has its share of the ends
        factor = np.sqrt(sizes / np.maximum(alike.sum(axis=1), 1e-300))
        alike *= np.outer(factor, factor)
    anyone = np.outer(sizes, sizes) / max(sizes.sum(), 1)
    return contacts * (_LIKE_AGE_SHARE * alike + (1 - _LIKE_AGE_SHARE) * anyone)


def pairs_by_age(
    who: np.ndarray,
    group: np.ndarray,
    band: np.ndarray,
    ends: np.ndarray,
    people: int,
    random: np.random.Generator,
) -> np.ndarray:
    """Random pairs within groups, with `ends[a, b]` ends in band a that lead to band b.

    A pair may be drawn twice.
    """
    groups = group.max() + 1
    cell = band.astype(np.int64) * groups + group
    members = who[np.argsort(cell, kind="stable")]
    sizes = np.bincount(cell, minlength=len(ends) * groups)
    first, sizes = starts(sizes).reshape(-1, groups), sizes.reshape(-1, groups)
    residents, found = np.maximum(sizes.sum(axis=0), 1), [np.empty(0, np.int64)]
    for a, b in np.argwhere(np.triu(ends) > 0):
        same = int(a == b)
        if (pull := sizes[a] * (sizes[b] - same) / residents).any():
            at = owners(random.poisson(ends[a, b] / (1 + same) * pull / pull.sum()))
            one, other = random.integers(sizes[a, at]), random.integers(sizes[b, at] - same)
            other += same * (other >= one)
            found.append(
                pair_keys(members[first[a, at] + one], members[first[b, at] + other], people)
            )
    return np.concatenate(found)
