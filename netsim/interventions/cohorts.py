"""Splitting classes into cohorts that take turns."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from netsim.interventions.bitsets import (
    WIDTH,
    as_set,
    equal,
)
from netsim.interventions.context import InterventionContext
from netsim.interventions.idle import Cause
from netsim.interventions.measure import Action, InKernels, Measure, Names, Phase, Who
from netsim.interventions.people import PeopleToday
from netsim.interventions.sampling import shuffled
from netsim.interventions.timing import Timing, is_on
from netsim.kernels.steps import DailyStep


@dataclass(frozen=True)
class Cohorts(Measure):
    """Split people at random into equal cohorts, of which one at a time attends these layers.

    Attributes:
        count: The number of cohorts.
        period: The days in each turn: 1 alternates daily and 7 weekly.
        within: A node attribute, such as the class, each of whose values is split evenly.
        who: Those who take turns. The rest, such as teachers, always attend.
    """

    phase = Phase.RESTRICT
    layers: Names
    _: KW_ONLY
    count: int = 2
    period: int = 7
    within: str | None = None
    who: Who = None

    def prepare(self, context: InterventionContext) -> Action:
        network = context.individuals("Multiplier")
        context.require_contacts()
        routes, (takes_turns, while_in) = context.layers(self.layers), context.selection(self.who)
        count = context.whole("count", self.count, low=1)
        if count == 1:
            context.idle("`count` is 1, so everyone always attends", Cause.ZERO)
        period = context.whole("period", self.period, low=1)
        classes = None if self.within is None else context.partition(self.within).codes
        if network.has_room:  # those who are alive on day 0 are split evenly among themselves
            is_newborn = np.arange(len(network)) >= network.founders
            classes = 2 * (0 if classes is None else classes + 1) + is_newborn
        people = as_set(takes_turns)

        def bind(today: PeopleToday, timing: Timing) -> None:
            def deal() -> np.ndarray:
                """Shuffled within each class, then dealt out like cards."""
                dealt = shuffled(today._key(context.label), takes_turns, classes)
                cohort = np.zeros(WIDTH * len(people), np.int32)
                cohort[dealt] = np.arange(len(dealt)) % count
                return cohort

            cohort = today._drawn(deal)
            split, away = today._while_in(people, while_in), today._kept_away(routes)
            today._add(
                _take_turns(_Turns(timing, split, cohort, count, period, context.lead, away))
            )

        return InKernels(bind)


class _Turns(NamedTuple):
    timing: Timing
    people: np.ndarray
    cohort: np.ndarray  # by person
    cohorts: int
    period: int
    lead: int
    away: np.ndarray


@DailyStep
def _take_turns(it: _Turns, day: int) -> int:
    is_split, attending = is_on(it.timing, day), (day + it.lead) // it.period % it.cohorts
    for word in range(len(it.people)):
        it.away[word] = it.people[word] & ~equal(it.cohort, word, attending) if is_split else 0
    return 0
