"""Isolating cases."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from netsim.interventions.bitsets import (
    WIDTH,
    as_set,
    count,
    equal,
    greater,
    members,
)
from netsim.interventions.context import InterventionContext
from netsim.interventions.measure import Action, ByLayer, InKernels, Measure, Names, Phase, Who
from netsim.interventions.people import PeopleToday
from netsim.interventions.timing import Timing, is_on
from netsim.kernels.jit import unsigned
from netsim.kernels.steps import DailyStep


@dataclass(frozen=True, kw_only=True)
class Isolation(Measure):
    """Cut the contacts of those who test positive. The tally `isolated` is the beds needed.

    Attributes:
        days: How long isolation lasts.
        symptoms: Also isolate, without a test, those who have just entered these compartments.
        while_in: Also isolate anyone for as long as they are in these compartments. With "I_d",
            this is the quarantine policy of the extended SEIRS model.
        compliance: The share of people who isolate when asked.
        leakage: The share of their contact weight that remains; or `{layer: share}`, with 0 for
            the rest.
        who: Those who are asked.
    """

    phase = Phase.ISOLATE
    days: int = 10
    symptoms: Names = ()
    while_in: Names = ()
    compliance: float = 1.0
    leakage: ByLayer = 0.0
    who: Who = None

    @property
    def follows(self) -> Phase | None:
        return None if len(self.symptoms) or len(self.while_in) else Phase.TEST

    def prepare(self, context: InterventionContext) -> Action:
        context.individuals()
        context.require_contacts()
        who = context.selection(self.who)
        label, asked = context.label, as_set(who.units)
        days = context.whole("days", self.days, low=1)
        compliance = context.share("compliance", self.compliance)
        symptoms = context.watched("symptoms", self.symptoms)
        while_in = context.watched("while_in", self.while_in)
        leakage = context.leakage(self.leakage)
        context.needs(compliance=compliance)
        if not (symptoms.any() or while_in.any() or Phase.TEST in context.phases):
            raise context.error(
                "nobody would isolate. Add Testing, or give `symptoms` or `while_in`"
            )

        def bind(today: PeopleToday, timing: Timing) -> None:
            isolating = _Isolating(
                timing=timing,
                cases=today._cases,
                days=days,
                onsets=today._watch(symptoms).entered,
                while_in=today._watch(while_in).inside,
                dead=today._dead,
                complies=today._while_in(
                    today._willing(label, asked, compliance), who.compartments
                ),
                serving=today._remember((label, "serving"), today._new_set),
                until=today._remember(
                    (label, "until"), lambda: np.zeros(WIDTH * len(asked), np.int32)
                ),
                confined=today._confined(leakage),
                tally=today._tally("isolated"),
            )
            today._add(_isolate(isolating))

        return InKernels(bind)


class _Isolating(NamedTuple):
    timing: Timing
    cases: Any
    days: int
    onsets: np.ndarray
    while_in: np.ndarray
    dead: np.ndarray
    complies: np.ndarray
    serving: np.ndarray  # those whose days have not run out, whether they comply or not
    until: np.ndarray  # by person: the day they are free
    confined: np.ndarray
    tally: np.ndarray


@DailyStep
def _isolate(it: _Isolating, day: int) -> int:
    cases, asked, beds = it.cases, ~0 if is_on(it.timing, day) else 0, 0
    for word in range(len(it.serving)):
        serving, leaving = it.serving[word], 0
        entering = asked & (cases.confirmed[word] | it.onsets[word])
        for person in members(word, entering):
            it.until[unsigned(person)] = day + it.days
        if serving | entering:
            serving = greater(it.until, word, day)
            leaving = equal(it.until, word, day + 1)
        due = (serving | (asked & it.while_in[word])) & it.complies[word]
        people = due & ~(it.dead[word] | cases.isolated[word])
        it.serving[word], it.confined[word] = serving, people
        cases.isolated[word] |= people
        cases.leaving[word] |= people & leaving
        beds += count(people)
    it.tally[day] += beds
    return 0
