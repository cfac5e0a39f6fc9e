"""Join each pair independently, with a chance that falls with distance, without visiting each.

Space is halved again and again into boxes. A pair of boxes bounds the chance of all the pairs of
points between them. Where the bound is low or tight, candidates are drawn at the bound and thinned
to their true chance; elsewhere both boxes are split. The result is exact, with no cut-off.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from edge_generators.space import Space, box_corners, order_in_boxes
from edge_generators.tables import Pairs, distinct, pair_keys

Chance = Callable[[np.ndarray], np.ndarray]

_LEAF_SIZE = 4
_FEW_CANDIDATES = 6
_BOXES_AT_ONCE = 50_000
_LIKELY = 0.4  # above this chance, trying every pair is cheaper than drawing some


class _Level(NamedTuple):
    """Box b holds the points from `bounds[b]` to `bounds[b + 1]`; its halves are 2b and 2b + 1."""

    bounds: np.ndarray
    low: np.ndarray
    high: np.ndarray


def sample_pairs(space: Space, chance: Chance, random: np.random.Generator) -> Pairs:
    """Positions of the pairs joined. `chance` of a distance must never rise."""
    if len(space) < 2:
        return np.empty(0, int), np.empty(0, int)
    order, levels = _boxes(space.points)
    found = []
    for bounds, one, other, ceiling in _blocks(levels, chance):
        block, left, right = _candidates(bounds, one, other, ceiling, random)
        left, right, ceiling = order[left], order[right], ceiling[block]
        true = chance(space.distance(left, right))
        drawn = ceiling <= _LIKELY
        true[drawn] = np.log1p(-true[drawn]) / np.log1p(-ceiling[drawn])
        kept = random.random(len(true)) < true
        found.append(pair_keys(left[kept], right[kept], len(space)))
    return np.divmod(distinct(np.concatenate(found)), len(space))


def _boxes(points: np.ndarray) -> tuple[np.ndarray, list[_Level]]:
    """An order of the points in which every box is a run, and the boxes at each depth."""
    size = len(points)
    order, levels = np.arange(size), list[_Level]()
    while True:
        boxes = 1 << len(levels)
        bounds = np.arange(boxes + 1) * size // boxes
        levels.append(_Level(bounds, *box_corners(points, bounds)))
        if size <= boxes * _LEAF_SIZE:
            return order, levels
        moved = order_in_boxes(points, bounds)
        order, points = order[moved], points.take(moved, axis=0)


def _blocks(levels: list[_Level], chance: Chance) -> Iterator[tuple[np.ndarray, ...]]:
    """Pairs of boxes that cover every pair of points once, with the highest chance in each."""
    stack = [(0, np.zeros(1, int), np.zeros(1, int))]
    while stack:
        depth, one, other = stack.pop()
        bounds, low, high = levels[depth]
        ahead, behind = low[one] - high[other], low[other] - high[one]
        # A chord is never longer than the way along the ground, so this bounds both.
        ceiling = chance(np.linalg.norm(np.maximum(np.maximum(ahead, behind), 0), axis=1))
        floor = chance(np.linalg.norm(np.minimum(ahead, behind), axis=1))
        candidates = ceiling * (bounds[-1] / len(low)) ** 2
        tight = (floor * 2 >= ceiling) & (candidates <= 64)  # the cap keeps each batch small
        done = tight | (candidates <= _FEW_CANDIDATES) | (depth == len(levels) - 1)
        ready = done & (ceiling > 0)
        yield bounds, one[ready], other[ready], ceiling[ready]
        one = (2 * one[~done, None] + [0, 0, 1, 1]).ravel()
        other = (2 * other[~done, None] + [0, 1, 0, 1]).ravel()
        one, other = one[one <= other], other[one <= other]
        for at in range(0, len(one), _BOXES_AT_ONCE):
            batch = slice(at, at + _BOXES_AT_ONCE)
            stack.append((depth + 1, one[batch], other[batch]))


def _candidates(
    bounds: np.ndarray,
    one: np.ndarray,
    other: np.ndarray,
    ceiling: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every pair of a likely block, and a Poisson scatter over the pairs of any other.

    A scatter of -log(1 - p) hits a pair, at least once, with probability p.
    """
    columns = bounds[other + 1] - bounds[other]
    cells = (bounds[one + 1] - bounds[one]) * columns
    hits = random.poisson(-np.log1p(-np.minimum(ceiling, _LIKELY)) * cells)
    hits = np.where(ceiling > _LIKELY, cells, hits)
    block = np.repeat(np.arange(len(one)), hits)
    cell = np.arange(len(block)) - (np.cumsum(hits) - hits)[block]
    drawn = ceiling[block] <= _LIKELY
    cell[drawn] = random.integers(cells[block[drawn]])
    row, column = np.divmod(cell, columns[block])
    left, right = bounds[one][block] + row, bounds[other][block] + column
    once = left < right
    return block[once], left[once], right[once]
