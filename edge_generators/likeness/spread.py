"""How fast an infection spreads: the test of whether a rewiring has kept the network's shape."""

import numpy as np

from edge_generators.likeness.ties import RealTies, TieEnds

_REPRODUCTION = 1.8  # low enough that the shape matters, and high enough that chance does not
_SURE = 20.0  # the odds of infection along a typical tie, where that is out of reach
_FIRST_CASES = 0.02
_GENERATIONS = 30
_PEOPLE = 200_000  # over all the runs
_ENDS = 8_000_000


class SpreadTest:
    """The same outbreaks, generation by generation, on the real network and on its rewirings."""

    def __init__(self, ties: RealTies, random: np.random.Generator) -> None:
        real, self._random = ties.real, random
        self._chance = _chances(ties)
        runs = max(min(_PEOPLE // real.size, _ENDS // (len(real.holder) + 1), 2_000), 2)
        self._first = random.random((runs, real.size)) < max(_FIRST_CASES, 1 / real.size)
        self._real = self._cases(real)

    def miss(self, wiring: TieEnds) -> float:
        """The widest gap in cases so far, as a share of all, less what chance could explain."""
        gaps = self._cases(wiring) - self._real
        error = gaps.std(axis=0, ddof=1) / np.sqrt(len(gaps))
        return float((abs(gaps.mean(axis=0)) - error).max() / max(self._real[:, -1].mean(), 1))

    def _cases(self, wiring: TieEnds) -> np.ndarray:
        """[run, generation]: the cases so far."""
        (starts, ends), size = wiring.by_holder(), wiring.size
        neighbour, chance = wiring.partner[ends], self._chance[wiring.tie[ends // 2]]
        infected, degree = self._first.ravel().copy(), np.diff(starts)
        new, cases = np.flatnonzero(infected), []
        for _ in range(_GENERATIONS):
            cases.append(np.bincount(new // size, minlength=len(self._first)))
            person = new % size
            counts = degree[person]
            at = np.repeat(starts[person] - (np.cumsum(counts) - counts), counts)
            at += np.arange(len(at))
            hit = self._random.random(len(at)) < chance[at]
            reached = np.repeat(new - person, counts)[hit] + neighbour[at[hit]]
            new = np.unique(reached[~infected[reached]])
            infected[new] = True
        return np.cumsum(cases, axis=0).T


def _chances(ties: RealTies) -> np.ndarray:
    """By tie, the chance of infection at which a case's contacts would give `_REPRODUCTION`."""
    if not ties.weight.any():
        return ties.weight
    weight = ties.weight / np.median(ties.weight[ties.weight > 0])
    low, high = 1e-12, _SURE
    for _ in range(14):
        rate = np.sqrt(low * high)
        chance = rate * weight / (rate * weight + 1)
        by_person = np.bincount(ties.real.holder, chance.repeat(2))
        onward = (by_person @ by_person - 2 * chance @ chance) / by_person.sum()
        low, high = (low, rate) if onward > _REPRODUCTION else (rate, high)
    return chance
