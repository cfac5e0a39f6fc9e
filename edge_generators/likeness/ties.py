"""A network as ties. A tie is a pair of people, with every edge between them.

Tie t has the ends 2t and 2t + 1, so `end ^ 1` is the far end.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from edge_generators.tables import pair_keys

STAMPS = ("day", "date", "start", "end")
_TIES_PER_KIND = 100  # with fewer, an end would seldom find another to change places with
_MOST_LAYERS = 32
_FEW_TIES = 500


class TieEnds(NamedTuple):
    """A network made of the real one's parts."""

    holder: np.ndarray  # by end: the person
    tie: np.ndarray  # by tie: the real tie whose edges it carries
    template: np.ndarray  # by person: the real person whose attributes and degrees they have

    @property
    def size(self) -> int:
        return len(self.template)

    @property
    def degrees(self) -> np.ndarray:
        return np.bincount(self.holder, minlength=self.size)

    @property
    def partner(self) -> np.ndarray:
        """By end, the person at the far one."""
        return self.holder.reshape(-1, 2)[:, ::-1].ravel()

    @property
    def keys(self) -> np.ndarray:
        return pair_keys(self.holder[::2], self.holder[1::2], self.size)

    def by_end(self, real: np.ndarray) -> np.ndarray:
        """Values of the real network's ends, for these ends."""
        return real.reshape(-1, 2)[self.tie].ravel()

    def by_holder(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each person's ends start, and the ends in that order."""
        starts = np.concatenate([[0], np.cumsum(self.degrees)])
        return starts, np.argsort(self.holder, kind="stable").astype(np.int32)


def side_by_side(wirings: list[TieEnds]) -> TieEnds:
    firsts = np.cumsum([0, *(each.size for each in wirings)]).tolist()
    return TieEnds(
        np.concatenate([each.holder + first for each, first in zip(wirings, firsts, strict=False)]),
        np.concatenate([each.tie for each in wirings]),
        np.concatenate([each.template for each in wirings]),
    )


def codes(*columns: Any) -> np.ndarray:
    """A number from 0 for each distinct row of these columns. A gap is a value like any other."""
    joint = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        code, values = pd.factorize(column, use_na_sentinel=False)
        joint = pd.factorize(joint * len(values) + code)[0]
    return joint


def multisets(owner: np.ndarray, item: np.ndarray, owners: int) -> np.ndarray:
    """For each owner, a hash of its items that does not depend on their order."""
    hashes = np.zeros(owners, np.uint64)
    np.add.at(hashes, owner, pd.util.hash_array(item.astype(np.int64) + 1))
    return hashes


class RealTies:
    """The real network's ties.

    Attributes:
        real: Who holds their ends.
        weight: By tie, the sum over its edges.
        heaviness: By tie, from 0 to 1. Half of all weight is in ties of 0.5 or more.
        layers: By tie, a bit for each layer that it is in.
        kind: By end, a code for the layers and directions of its tie's edges.
        grade: By end, a code for its kind and the rough weights of those edges.
    """

    def __init__(self, size: int, edges: pd.DataFrame, weights: np.ndarray, directed: bool) -> None:
        source, target = (edges[end].to_numpy() for end in ("source", "target"))
        keys, tie = np.unique(pair_keys(source, target, size), return_inverse=True)
        holder = np.column_stack(np.divmod(keys, size)).ravel().astype(np.int32)
        self.real = TieEnds(holder, np.arange(len(keys), dtype=np.int32), np.arange(size))
        self.weight = np.bincount(tie, weights, len(keys))
        self.heaviness = _heaviness(self.weight)
        self._source_end = 2 * tie + (source > target)
        self._edges = np.argsort(tie, kind="stable").astype(np.int32)
        self._edge_counts = np.bincount(tie, minlength=len(keys)).astype(np.int32)

        layer = _layers(edges, tie, len(keys))
        self.layers = np.zeros(len(keys), np.int64)
        np.bitwise_or.at(self.layers, tie, 1 << layer % _MOST_LAYERS)
        self.layer_count = min(int(layer.max(initial=0)) + 1, _MOST_LAYERS)
        ends = np.concatenate([self._source_end, self._source_end ^ 1])
        role = np.concatenate([2 * layer, 2 * layer + directed])
        distinct = ~pd.Index(ends * (role.max(initial=0) + 1) + role).duplicated()
        self.kind = codes(multisets(ends[distinct], role[distinct], len(holder)))
        sent = np.bincount(self._source_end, weights, len(holder))
        both = sent.reshape(-1, 2) if directed else self.weight[:, None].repeat(2, axis=1)
        band = rough(both, 2 if len(keys) > _FEW_TIES else 3)
        self.grade = codes(self.kind, band.ravel(), band[:, ::-1].ravel())

    def edges_of(self, wiring: TieEnds) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The source and target of each of a wiring's edges, and the real edge that it is like."""
        end = np.arange(0, len(wiring.holder), 2, dtype=np.min_scalar_type(-len(wiring.holder) - 1))
        if len(self._edges) == len(self.weight):
            real = self._edges[wiring.tie]
        else:
            counts = self._edge_counts[wiring.tie]
            firsts = (np.cumsum(self._edge_counts) - self._edge_counts)[wiring.tie]
            at = np.repeat(firsts - (np.cumsum(counts) - counts), counts)
            at += np.arange(len(at))
            real, end = self._edges[at], end.repeat(counts)
        end += (self._source_end & 1).astype(np.int8)[real]
        return wiring.holder[end], wiring.holder[end ^ 1], real


def rough(amounts: np.ndarray, ratio: float) -> np.ndarray:
    """Bands whose bounds are in this ratio, from the largest amount down, and one for 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        below = np.log(amounts.max(initial=0) / amounts) / np.log(ratio)
    return np.where(amounts > 0, np.floor(below + 1e-9), -1).astype(np.int64)


def _heaviness(weight: np.ndarray) -> np.ndarray:
    if not weight.any():
        return np.full(len(weight), 0.5)
    ordered = np.sort(weight)
    middle = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    return weight / (weight + middle)


def _layers(edges: pd.DataFrame, tie: np.ndarray, ties: int) -> np.ndarray:
    """By edge, its layer: divided by sublayer and time, unless that leaves few ties alike."""
    layer = np.zeros(len(edges), np.int64)
    for names in (["layer"], ["sublayer"], STAMPS):
        if not (given := [edges[name].astype(str) for name in names if name in edges]):
            continue
        finer = codes(layer, *given)
        kinds = len(np.unique(multisets(tie, finer, ties)))
        if names == ["layer"] or kinds <= 3 + ties / _TIES_PER_KIND:
            layer = finer
    return layer
