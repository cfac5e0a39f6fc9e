"""An event queue and a sum tree, on arrays that the caller owns."""

from typing import NamedTuple

import numpy as np

from netsim.jit import inline

ABSENT = -1
_ARITY = 4  # a node's children share a cache line


class Queue(NamedTuple):
    """A heap of items by time, in which any item can be moved or removed."""

    times: np.ndarray
    items: np.ndarray
    place: np.ndarray  # where each item is in the heap, or ABSENT
    length: np.ndarray  # one element


def new_queue(capacity: int) -> Queue:
    place = np.full(capacity, ABSENT, np.int32)
    return Queue(np.empty(capacity), np.empty(capacity, np.int32), place, np.zeros(1, np.int64))


@inline
def earliest(queue: Queue) -> float:
    return queue.times[0] if queue.length[0] else np.inf


@inline
def reschedule(queue: Queue, item: int, time: float) -> None:
    """Add or move an item; at an infinite time, remove it."""
    at = queue.place[item]
    if time == np.inf:
        if at == ABSENT:
            return
        queue.place[item] = ABSENT
        queue.length[0] -= 1
        last = queue.length[0]
        if at == last:
            return
        item, time = queue.items[last], queue.times[last]
    elif at == ABSENT:
        at = queue.length[0]
        queue.length[0] += 1
    at = _sink(queue, _rise(queue, at, time), time)
    _put(queue, at, item, time)


@inline
def _put(queue: Queue, at: int, item: int, time: float) -> None:
    queue.times[at], queue.items[at], queue.place[item] = time, item, at


@inline
def _rise(queue: Queue, at: int, time: float) -> int:
    while at > 0:
        parent = (at - 1) >> 2
        if queue.times[parent] <= time:
            break
        _put(queue, at, queue.items[parent], queue.times[parent])
        at = parent
    return at


@inline
def _sink(queue: Queue, at: int, time: float) -> int:
    length = queue.length[0]
    while _ARITY * at + 1 < length:
        first = _ARITY * at + 1
        best, soonest = first, queue.times[first]
        for child in range(first + 1, min(first + _ARITY, length)):
            candidate = queue.times[child]
            best = child if candidate < soonest else best
            soonest = min(candidate, soonest)
        if soonest >= time:
            break
        _put(queue, at, queue.items[best], soonest)
        at = best
    return at


def new_tree(leaves: int) -> np.ndarray:
    """A binary tree of sums: the total is at 1, and the leaves fill the second half."""
    return np.zeros(2 << max(leaves - 1, 0).bit_length())


@inline
def leaf_weight(tree: np.ndarray, leaf: int) -> float:
    return tree[(len(tree) >> 1) + leaf]


@inline
def set_weight(tree: np.ndarray, leaf: int, weight: float) -> None:
    """Sums are recomputed, not adjusted, so rounding errors never build up."""
    node = (len(tree) >> 1) + leaf
    if tree[node] == weight:
        return
    tree[node] = weight
    while node > 1:
        weight += tree[node ^ 1]
        node >>= 1
        tree[node] = weight


@inline
def find_leaf(tree: np.ndarray, position: float) -> int:
    """The leaf at `position` along the total. It never has zero weight."""
    node, leaves = 1, len(tree) >> 1
    while node < leaves:
        left = tree[2 * node]
        go_right = (position >= left) & (tree[2 * node + 1] > 0)
        position -= left * go_right
        node = 2 * node + go_right
    return node - leaves
