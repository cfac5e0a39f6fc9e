"""The networks that lie between a network of people and its populations.

Each keeps the contacts of every layer between every two groups of any two regions.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from netsim.errors import warn
from netsim.networks.blocks import Ties
from netsim.networks.individuals import Individuals
from netsim.networks.wiring import wire

_LIKE_WEIGHTS = 0.2  # the width of a class, on the log scale
_MOST_ROUNDS, _FEW_REPEATS, _NOTABLE_REPEATS = 40, 0.001, 0.05


class _Ties(NamedTuple):
    ends: np.ndarray  # [side, tie]
    weights: np.ndarray  # [side, tie]: from that side to the other
    kind: np.ndarray


def shuffled(people: Individuals, seed: int, *, evenly: bool = False) -> Individuals:
    """The same people, with their ties paired again at random, which undoes clustering.

    Everyone keeps their number of ties of each kind and weight; or, if `evenly`, gets an equal
    share of those of their region and group.
    """
    if people.mixing_contacts is not None or not len(people.adjacency.targets):
        return people
    rng = np.random.default_rng(seed)
    cell = people.by_region.codes.astype(np.int64) * len(people.groups) + people.by_group.codes
    ends, weights, kind = _ties(people, cell, rng)
    weight_classes = np.floor(np.log(weights.clip(1e-30)) / _LIKE_WEIGHTS).astype(np.int64)
    classes = _classes(kind, *cell[ends], *weight_classes)
    order = _in_order(classes, rng)
    ends, weights, kind, classes = ends[:, order], weights[:, order], kind[order], classes[order]
    if evenly:
        ends = _dealt(ends, classes, cell, rng)
    for side in ends if evenly else ends[1:]:
        side[:] = side[_in_order(classes, rng)]
    _undo_repeats(ends, classes, kind, len(people), rng)
    kept = np.flatnonzero(ends[0] != ends[1])
    ends, weights = (np.ascontiguousarray(one[:, kept]) for one in (ends, weights))
    ties = Ties(ends.astype(np.int32), np.arange(len(kept), dtype=np.int32), weights, kind[kept])
    other = people.copy()
    other.adjacency = wire(len(people), [ties], np.arange(len(people.kinds)))
    return other


def _ties(people: Individuals, cell: np.ndarray, rng: np.random.Generator) -> _Ties:
    """The first side has the earlier cell, or else the heavier direction, or else is by chance."""
    first, last, target, weights, kinds = people.adjacency
    size, source = len(people), np.arange(len(people)).repeat(last - first)
    pairs = np.minimum(source, target) * size + np.maximum(source, target)
    tie, keys = pd.factorize(pairs * len(people.kinds) + (kinds if len(kinds) else 0))
    places = (source > target) * len(keys) + tie
    both = np.bincount(places, weights if len(weights) else None, 2 * len(keys)).reshape(2, -1)
    pairs, kind = np.divmod(keys, len(people.kinds))
    ends = np.array(np.divmod(pairs, size))
    is_turned = np.where(both[0] == both[1], rng.random(len(keys)) < 0.5, both[0] < both[1])
    is_turned = np.where(cell[ends[0]] == cell[ends[1]], is_turned, cell[ends[0]] > cell[ends[1]])
    ends, both = (np.where(is_turned, one[::-1], one) for one in (ends, both.astype(float)))
    return _Ties(ends, both, kind.astype(np.int16))


def _classes(*columns: np.ndarray) -> np.ndarray:
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = pd.factorize(
            codes * (int(np.ptp(column)) + 1) + (column - column.min()), sort=True
        )[0]
    return codes


def _in_order(classes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Positions by class, and at random within each."""
    return np.argsort(classes + rng.random(len(classes)) / 2)


def _dealt(
    ends: np.ndarray, classes: np.ndarray, cell: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each cell's ends go round its people like cards, one class after another."""
    members, sizes, own = _in_order(cell, rng), np.bincount(cell), cell[ends].ravel()
    order = np.lexsort((np.tile(classes, 2), own))
    dealt, own = np.empty(len(own), np.int64), own[order]
    dealt[order] = members[(sizes.cumsum() - sizes)[own] + np.arange(len(own)) % sizes[own]]
    return dealt.reshape(2, -1)


def _undo_repeats(
    ends: np.ndarray, classes: np.ndarray, kind: np.ndarray, size: int, rng: np.random.Generator
) -> None:
    """Swap away ties that repeat, or join someone to themselves, as they would in a small group."""

    def keys(ties: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Of these ties, if they led where the others do; or -1 for one that leads nowhere."""
        one, other = ends[0, ties], ends[1, others]
        pairs = np.minimum(one, other) * size + np.maximum(one, other)
        return np.where(one == other, -1, pairs * (int(kind.max()) + 1) + kind[ties])

    every, counts = np.arange(len(classes)), np.bincount(classes)
    for _ in range(_MOST_ROUNDS):
        present = pd.Index(keys(every, every))
        repeats = np.flatnonzero(present.duplicated() | (present < 0))
        if len(repeats) <= _FEW_REPEATS * len(every):
            return
        bad = np.resize(repeats, min(len(every) // 4 + 1, 20 * len(repeats)))
        other = (counts.cumsum() - counts)[classes[bad]] + rng.integers(counts[classes[bad]])
        made = np.array([keys(bad, other), keys(other, bad)])
        is_new = (made >= 0) & ~pd.Index(made.ravel()).isin(present).reshape(2, -1)
        # A swap that only moves the repeat elsewhere lets a crowded group find its way out.
        swaps = np.column_stack([bad, other])[is_new.any(axis=0) & (made >= 0).all(axis=0)]
        swaps = swaps[~pd.Index(swaps.ravel()).duplicated().reshape(-1, 2).any(axis=1)]
        ends[1, swaps] = ends[1, swaps[:, ::-1]]
    if len(repeats) > _NOTABLE_REPEATS * len(every):
        warn(
            "The groups are so small that over a twentieth of the shuffled ties repeat, so the gap "
            "is put down too much to few ties, and too little to clustering."
        )
