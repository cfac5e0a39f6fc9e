"""The chance of every history of an SEIR outbreak among three people, with none of netsim's code.

A person is (compartment, steps spent). A history has, for each day from 1, the numbers of onsets,
of recoveries, of deaths, and of people ill at its end.
"""

import itertools
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import expm

COUNTED = ("EI", "IR", "ID")
START = (("I", 0), ("E", 0), ("S", 0))


@dataclass(frozen=True)
class Outbreak:
    """`contact(day, people, source, target)` scales a pair's hazard on the way to that day."""

    beta: float = 1.5
    onset: float = 0.6
    recovery: float = 0.3
    death: float = 0.2
    steps: int | None = 1  # in a day; None in continuous time
    latent: tuple[float, ...] = ()  # the chance of each whole number of days, in place of `onset`
    imports: float = 0.0  # the hazard to each person, as a day ends
    contact: Any = field(default=lambda *_: 1.0)

    def hazards(self, day, people, at):
        ill = [other for other, one in enumerate(people) if one[0] == "I"]
        force = sum(self.beta / 3 * self.contact(day, people, other, at) for other in ill)
        ways = {
            "S": {"E": force},
            "E": {"I": self.onset},
            "I": {"R": self.recovery, "D": self.death},
        }
        return ways.get(people[at][0], {})

    def histories(self, days):
        chances = {(START, ()): 1.0}
        for day in range(1, days + 1):
            after, moves = defaultdict(float), cache(lambda people, d=day: self._day(d, people))
            for (people, past), chance in chances.items():
                for (others, events), share in moves(people).items():
                    ill = sum(one[0] == "I" for one in others)
                    after[others, (*past, (*events, ill))] += chance * share
            chances = after
        totals = defaultdict(float)
        for (_, past), chance in chances.items():
            totals[past] += chance
        return np.array(list(totals)), np.array(list(totals.values()))

    def _day(self, day, people):
        chances = {(people, (0, 0, 0)): 1.0}
        for _ in range(self.steps or 0):
            chances = _spread(chances, lambda people, at: self._stepped(day, people, at))
        if not self.steps:
            chances = self._continuous(day, people)
        stay = np.exp(-self.imports)
        caught = {("S", 0): stay, ("E", 0): 1 - stay}
        return _spread(chances, lambda all_, at: caught if all_[at][0] == "S" else {all_[at]: 1})

    def _stepped(self, day, people, at):
        if people[at][0] == "E" and self.latent:
            spent = people[at][1]
            ends = self.latent[spent] / sum(self.latent[spent:])
            return {("I", 0): ends, ("E", spent + 1): 1 - ends}
        hazards = self.hazards(day, people, at)
        total = sum(hazards.values())
        stay = np.exp(-total / self.steps)
        leaving = {(to, 0): (1 - stay) * one / total for to, one in hazards.items() if one}
        return {people[at]: stay, **leaving}

    def _continuous(self, day, people):
        states, entries = [(people, (0, 0, 0))], []
        for index, (now, events) in enumerate(states):
            for at in range(len(now)):
                for to, rate in self.hazards(day, now, at).items():
                    after = (*now[:at], (to, 0), *now[at + 1 :])
                    if (state := (after, _counted(events, now, after))) not in states:
                        states.append(state)
                    entries.append((index, states.index(state), rate))
        generator = np.zeros((len(states), len(states)))
        for index, other, rate in entries:
            generator[index, other] += rate
            generator[index, index] -= rate
        return dict(zip(states, expm(generator)[0], strict=True))


def _spread(chances, outcomes):
    after = defaultdict(float)
    for (people, events), chance in chances.items():
        for choice in itertools.product(*(outcomes(people, at).items() for at in range(3))):
            others, shares = zip(*choice, strict=True)
            if share := np.prod(shares):
                after[others, _counted(events, people, others)] += chance * share
    return after


def _counted(events, before, after):
    moves = Counter(one[0] + other[0] for one, other in zip(before, after, strict=True))
    return tuple(count + moves[name] for count, name in zip(events, COUNTED, strict=True))
