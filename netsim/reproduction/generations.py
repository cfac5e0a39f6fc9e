"""R0 among people: the factor by which each generation of cases outnumbers the last.

Cases are followed by the tie along which they were infected, so that none infects their infector.
The factor is thus the largest eigenvalue of a non-backtracking matrix. It leaves out loops.
"""

from typing import NamedTuple

import numpy as np

from netsim.compiler.transitions import Reach
from netsim.errors import warn
from netsim.reproduction.course import Course
from netsim.reproduction.people import HealthyPeople, classes_of
from netsim.reproduction.sources import Days, Source, find_sources
from netsim.reproduction.ties import Passing, TieList

_CYCLE = 12  # generations, which even out any alternation between hosts
_MOST_GENERATIONS, _TOLERANCE = 240, 1e-7
_LEAST_WORK = 2e7  # a small network gets as many generations as this many ties would allow
_SAMPLED_PATHS, _NOTABLE_OVERLAP = 20_000, 0.05


class _Cases(NamedTuple):
    """By the compartment that they entered."""

    by_person: np.ndarray  # [entry, person]
    by_tie: np.ndarray  # [entry, tie]: those of them who caught it so; then a 0, for no tie


def among_people(state: HealthyPeople, dt: float | None) -> float:
    sources, infected = find_sources(state)
    if not sources:
        return 0.0
    generations = _NextGeneration(state, sources, infected, dt)
    cases, logs = generations.first(), list[float]()
    while len(logs) < max(_MOST_GENERATIONS, min(_LEAST_WORK / generations.work, 10_000)):
        cases = generations.after(cases)
        if (total := cases.by_person.sum()) <= 0:
            return 0.0
        cases = _Cases(*(one / total for one in cases))
        logs.append(np.log(total))
        if len(logs) > 3 and np.ptp(logs[-4:]) < _TOLERANCE:
            del logs[:-1]
            break
        if (
            len(logs) > 2 * _CYCLE
            and abs(np.subtract(logs[-3:], logs[-3 - _CYCLE : -_CYCLE])).max() < _TOLERANCE
        ):
            break
    if (overlap := generations.overlap(cases)) > _NOTABLE_OVERLAP:
        warn(
            f"R0 leaves out loops, but {overlap:.0%} of the people whom a case would infect are "
            "also infected by that case's own infector. Generations will grow more slowly than "
            "R0 says, by that much or more."
        )
    return float(np.exp(np.mean(logs[-_CYCLE:])))


class _NextGeneration:
    def __init__(
        self, state: HealthyPeople, sources: list[Source], infected: list[int], dt: float | None
    ) -> None:
        self._state, self._entries = state, sorted({source.target for source in sources})
        transitions = state.transitions
        reaches = {one.reach for one in transitions.transmissions if one.transmits}
        self._ties = TieList(state) if Reach.EDGES in reaches else None
        self._passing = self._ties.passing(infected, self._entries, dt) if self._ties else []
        reads_counts = any(
            one.rate.uses("count", "total") and one.target in self._entries
            for one in transitions.hazards
        )
        self._sources = sources if reads_counts or reaches - {Reach.EDGES} else []
        if self._sources:
            codes, example = classes_of(state.course_values(infected), state.cells)
            course, self._class = Course(state.only(example), infected, dt), codes
            starts = (
                np.equal(infected, entry)[:, None] * np.ones(len(example))
                for entry in self._entries
            )
            self._days = list(map(course.days, starts))
        self.work = state.cells + len(self._passing) * len(self._ties or ())

    def first(self) -> _Cases:
        shape = len(self._entries), self._state.cells
        return _Cases(np.ones(shape), np.zeros((shape[0], len(self._ties or ()) + 1)))

    def after(self, cases: _Cases) -> _Cases:
        by_person, by_tie = map(np.zeros_like, cases)
        if ties := self._ties:
            for one in self._passing:
                by_tie[self._entries.index(one.target), :-1] += self._along(ties, one, cases)
            for total, caught in zip(by_person, by_tie, strict=True):
                total += np.bincount(ties.target, caught[:-1], len(total))
        if self._sources:
            days: Days = {}
            for entered, course in zip(cases.by_person, self._days, strict=True):
                for place, spent in course.items():
                    days[place] = days.get(place, 0) + entered * spent[self._class]
            pressure = self._state.pressure(days)
            for source in self._sources:
                by_person[self._entries.index(source.target)] += source.cases(days, pressure)
        return _Cases(by_person, by_tie)

    def _along(self, ties: TieList, passing: Passing, cases: _Cases) -> np.ndarray:
        entry = self._entries.index(passing.entry)
        spreading = cases.by_person[entry][ties.source]
        caught = passing.first * (spreading - cases.by_tie[entry][ties.back]).clip(0)
        if passing.later is None:
            return np.asarray(caught)
        caught += passing.later * spreading
        # An end that turns over may lead to any other of its pool.
        ease = passing.first + passing.later
        shared = np.bincount(ties.pool, caught) / np.bincount(ties.pool, ease).clip(1e-300)
        return np.where(ties.pool > 0, ease * shared[ties.pool], caught)

    def overlap(self, cases: _Cases) -> float:
        """Over chains from one person to a third, the chance that the first infects them too."""
        ties = self._ties
        if not (ties and self._passing):
            return 0.0
        chance, caught = np.zeros(len(ties) + 1), cases.by_tie[:, :-1].sum(axis=0)
        for one in self._passing:
            chance[:-1] += (
                one.first * (ties.pool == 0) * cases.by_person[self._entries.index(one.entry)].sum()
            )
        so_far = np.append(0, chance[:-1].cumsum())
        ends = so_far[ties.source.searchsorted(np.arange(self._state.cells + 1))]
        weights = caught * np.diff(ends)[ties.target]
        if not weights.any():
            return 0.0
        rng = np.random.default_rng(0)
        first = rng.choice(len(ties), _SAMPLED_PATHS, p=weights / weights.sum())
        middle = ties.target[first]
        second = so_far.searchsorted(rng.uniform(ends[middle], ends[middle + 1]), "right") - 1
        source, target = ties.source[first], ties.target[second.clip(0, len(ties) - 1)]
        shortcuts = chance[ties.fixed_between(source, target)][source != target]
        return float(shortcuts.sum() / max(len(shortcuts), 1) * caught.sum())
