"""The order of the steps that turn the real network's ties into another's."""

from typing import Any

import numpy as np
import pandas as pd

from edge_generators.likeness.circles import with_new_circles
from edge_generators.likeness.communities import communities
from edge_generators.likeness.people import mixing_groups
from edge_generators.likeness.resizing import bridges, cut_down, joined, mended, sample
from edge_generators.likeness.spread import SpreadTest
from edge_generators.likeness.swaps import swapped
from edge_generators.likeness.ties import RealTies, TieEnds, codes
from edge_generators.likeness.triangles import (
    CLUSTERING,
    TRIANGLES,
    totals_by_person,
    triangles,
)

_TRIES = 40  # for each tie
_FEWEST_TRIES = 8
_WORK = 400_000_000  # tries, times the neighbours that each visits
_CLOSE_ENOUGH = 0.04
_UNITS_SAMPLED = 5
_MOST_REWIRINGS = 16


class Rewirer:
    """Makes networks of the real one's ties.

    Attributes:
        clustering: The real network's mean clustering coefficient.
        trial: A rewiring of the same size.
        miss: How far an outbreak on that strays from one on the real network.
    """

    def __init__(
        self, ties: RealTies, people: pd.DataFrame, named: list[Any], random: np.random.Generator
    ) -> None:
        self._ties, self._random = ties, random
        self._triangles = triangles(ties.real)
        self._totals = totals_by_person(ties, ties.real, self._triangles)
        self.clustering = float(self._totals[:, CLUSTERING].mean())
        self._divisions, test, trials = communities(ties, random), SpreadTest(ties, random), []
        # The coarser the communities, the fewer real ties are kept. Take the first that will do.
        for community in self._divisions:
            self._community, self._group = community, mixing_groups(ties, people, named, community)
            wiring = self._rewired(ties.real.size, 0)
            trials.append((test.miss(wiring), wiring, self._community, self._group))
            if trials[-1][0] < _CLOSE_ENOUGH:
                break
        self.miss, self.trial, self._community, self._group = min(trials, key=lambda t: t[0])

    def network(self, size: int, loose: bool) -> tuple[TieEnds, float]:
        """A network of this size, and a close estimate of its clustering."""
        ties, real = self._ties, self._ties.real
        copies = size // real.size
        if copies < 2:
            wiring = self.trial if size == real.size else self._rewired(size, 0)
            return wiring, self._clustering(wiring, triangles(wiring))
        sorts = self._community, self._group, loose
        spare = bridges(ties, real, self._triangles, *sorts).clustering_lost
        affordable = _WORK // (_TRIES * _work_of_a_try(real))
        distinct = int(np.clip(affordable, 1, min(copies, _MOST_REWIRINGS)))
        sizes, used = [real.size] * distinct, [copy % distinct for copy in range(copies)]
        if left_over := size % real.size:
            used[-1] = min(distinct, copies - 1)
            sizes[used[-1] :] = [real.size + left_over]
        rewirings, clustering = [], []
        for each in sizes:
            wiring = self._rewired(each, spare)
            found = triangles(wiring)
            rewirings.append((wiring, leaving := bridges(ties, wiring, found, *sorts)))
            clustering.append(self._clustering(wiring, found) * (1 - leaving.clustering_lost))
        whole = joined(rewirings, used, self._random)
        if copies * _work_of_a_try(real) < _WORK:  # so that its triangles can be counted
            return whole, self._clustering(whole, triangles(whole))
        return whole, float(np.average(np.take(clustering, used), weights=np.take(sizes, used)))

    def _rewired(self, size: int, spare: float) -> TieEnds:
        """Fewer than twice the real people, with a `spare` share of triangles to lose later."""
        ties, random, real = self._ties, self._random, self._ties.real
        wiring, found, sorts = real, self._triangles, (self._community, self._group)
        if size != real.size:
            kept = sample(
                ties,
                size % real.size,
                self._units(size % real.size),
                self._group,
                self._totals,
                random,
            )
            part = cut_down(ties, kept, found, self._group, random)
            wiring = mended(ties, part, real if size > real.size else None, *sorts, random)
            found = triangles(wiring)
        is_extra = np.arange(size) >= real.size
        cell = codes(*(each[wiring.template] for each in sorts), is_extra)
        targets = self._totals[wiring.template].sum(axis=0)
        targets[[CLUSTERING, TRIANGLES]] /= 1 - spare
        wiring = with_new_circles(ties, wiring, found, cell, random)
        tries = _TRIES * (1 if size == real.size else 4)  # what was cut takes longer to close
        tries = int(np.clip(2 * _WORK // _work_of_a_try(wiring), _FEWEST_TRIES, tries))
        return swapped(ties, wiring, cell, targets, tries, random)

    def _units(self, size: int) -> np.ndarray:
        """The coarsest communities of which a sample of this size can hold several."""
        for community in self._divisions:
            if np.median(np.bincount(community)[community]) <= size / _UNITS_SAMPLED:
                break
        return community

    def _clustering(self, wiring: TieEnds, found: np.ndarray) -> float:
        return float(totals_by_person(self._ties, wiring, found)[:, CLUSTERING].mean())


def _work_of_a_try(wiring: TieEnds) -> int:
    """Of one for each tie: the neighbours visited, and a fixed cost."""
    return int((wiring.degrees**2).sum()) // 2 + 20 * len(wiring.tie) + 1
