"""Testing people, and returning their results."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from netsim.errors import unknown
from netsim.interventions.bitsets import (
    WIDTH,
    as_set,
    bit_of,
    by_chance,
    choose,
    count,
    equal,
    holds,
    members,
    padded,
)
from netsim.interventions.cases import NEVER, Cases, Pending, send
from netsim.interventions.context import InterventionContext, as_list
from netsim.interventions.idle import Cause
from netsim.interventions.measure import Action, InKernels, Measure, Names, Phase, Who
from netsim.interventions.people import PeopleToday
from netsim.interventions.quarantine import Quarantine
from netsim.interventions.timing import Timing, is_on
from netsim.kernels.jit import inline, kernel, unsigned
from netsim.kernels.steps import DailyStep
from netsim.kernels.streams import Key, derive, uniform
from netsim.networks.network import as_numbers

REASONS = ("symptoms", "release", "entry", "schedule")  # in order of priority
_SYMPTOMS, _RELEASE, _ENTRY, _SCHEDULE = range(4)
TALLIES = ("tests", "tests_turned_away", "positives", "true_positives", "false_positives")
_TESTS, _TURNED_AWAY, _POSITIVES, _TRUE_POSITIVES, _FALSE_POSITIVES = range(5)
_NO_DAYS = np.empty(0, np.int32)
_POSITIVE, _TRUE_POSITIVE, _NEGATIVE = range(3)  # the sets of a day's results


@dataclass(frozen=True, kw_only=True)
class Testing(Measure):
    """Test people. A positive result sets off `Isolation` and `Tracing`.

    Nobody is tested twice in a day by one Testing, or while isolated. Tests are tallied on the day
    they are taken, and positives on the day the result arrives.

    Attributes:
        symptoms: Offer a test to those who have just entered these compartments.
        every: Offer everyone a test this many days apart, staggered; or `{group: days}`.
        at_entry: Offer everyone a test on the first day; or the node attribute that holds each
            person's day.
        sensitivity: The chance of a positive in each compartment of infected people, such as
            `{"E": 0.2, "I": 0.9}`; or one chance for everyone from infection to recovery.
        specificity: The chance of a negative for everyone else.
        delay: Days until the result.
        compliance: The chance that an offer is taken up; or a chance for each of "symptoms",
            "release", "entry" and "schedule" (1 where left out).
        capacity: The most tests a day. Priority goes in the order above; the rest are turned away.
        who: Those who can be tested.
    """

    __test__ = False  # not a pytest class, whatever its name
    phase = Phase.TEST
    symptoms: Names = ()
    every: int | Mapping[Any, int] | None = None
    at_entry: bool | str = False
    sensitivity: float | Mapping[str, float] = 1.0
    specificity: float = 1.0
    delay: int = 0
    compliance: float | Mapping[str, float] = 1.0
    capacity: int | None = None
    who: Who = None

    def prepare(self, context: InterventionContext) -> Action:
        context.individuals()
        return InKernels(_Programme(self, context).bind)


class _Programme:
    def __init__(self, testing: Testing, context: InterventionContext) -> None:
        self.label, (eligible, self.while_in) = context.label, context.selection(testing.who)
        self.symptoms = context.watched("symptoms", testing.symptoms)
        self.delay = context.delay(testing.delay, "result arrives")
        capacity, at_entry = testing.capacity, testing.at_entry
        self.capacity = None if capacity is None else context.whole("capacity", capacity)
        self.is_infected, self.positive_chance = _accuracy(testing, context)
        period = _periods(testing, context)
        self.entry_day = _entry_days(at_entry, context) if isinstance(at_entry, str) else _NO_DAYS
        if not isinstance(at_entry, bool | str):
            raise context.error("`at_entry` is true, or a node attribute. For a day, use `start`")
        self.all_at_once = at_entry is True
        self.start = str(testing.start)  # a resumed run that moves it has a new first day
        given = testing.compliance
        by_reason = given if isinstance(given, Mapping) else dict.fromkeys(REASONS, given)
        for reason in by_reason.keys() - set(REASONS):
            raise unknown("reason for a test", reason, REASONS, f"{self.label}: `compliance`")
        self.compliance = {
            reason: context.share("compliance", by_reason.get(reason, 1)) for reason in REASONS
        }
        first = next(one for one in context.measures if isinstance(one, Testing))
        quarantines = (one for one in context.measures if isinstance(one, Quarantine))
        self.releases = testing is first and any(one.test_after is not None for one in quarantines)
        has_reason = self.symptoms.any() or period.any() or at_entry or self.releases
        if not (has_reason or context.is_dropped):
            raise context.error("nobody would be tested. Give `symptoms`, `every` or `at_entry`")
        if eligible.any() and period.any() and not period[eligible].any():
            raise context.error("`who` leaves out everyone in the groups that `every` names")
        offered = [self.symptoms.any(), self.releases, at_entry, period.any()]
        taken = [self.compliance[reason] for reason in compress(REASONS, offered)]
        context.needs(compliance=taken, capacity=self.capacity != 0)
        if not self.positive_chance.any():
            context.idle("`sensitivity` is 0, so no test is positive", Cause.ZERO, is_whole=False)
        self.uptake = np.array([*self.compliance.values()]) * list(map(bool, offered))
        self.eligible, self.period = as_set(eligible), period
        given_periods = (
            testing.every.values() if isinstance(testing.every, Mapping) else [testing.every]
        )
        self.periods = np.array(sorted({int(one) for one in given_periods if one}), np.int64)
        self.turn_type = np.uint8 if self.periods.max(initial=1) <= 256 else np.int32
        rotas = [as_set(period == one) for one in self.periods]
        self.rotas = np.array(rotas, np.int64).reshape(len(rotas), len(self.eligible))

    def bind(self, today: PeopleToday, timing: Timing) -> None:
        label, size, tallies = self.label, len(self.period), shared_tallies(today)
        today._tallies |= zip(TALLIES, tallies, strict=True)

        def turns() -> np.ndarray:
            turn = np.zeros(WIDTH * len(self.eligible), self.turn_type)
            if self.periods.max(initial=1) > 1:
                _draw_turns(today._key(label, "turn"), self.period, turn)
            return turn

        first_day = _NO_DAYS
        if self.all_at_once:
            key = label, "first day", self.start
            first_day = today._remember(key, lambda: np.array([NEVER], np.int32))
        laboratory = today._pending(label, self.delay, sets=3)
        offers = _Offers(
            onsets=today._watch(self.symptoms).entered,
            entry_day=self.entry_day,
            first_day=first_day,
            periods=self.periods,
            rotas=self.rotas,
            turn=today._drawn(turns),
        )
        sampling = _Sampling(
            timing=timing,
            cases=today._cases,
            offers=offers,
            key=today._stream(label),
            eligible=today._while_in(self.eligible, self.while_in),
            dead=today._dead,
            uptake=self.uptake,
            capacity=size if self.capacity is None else self.capacity,
            compartment=today._state,
            positive_chance=self.positive_chance,
            infected=today._watch(self.is_infected).inside,
            false_positive_chance=float(self.positive_chance[-1]),
            delay=self.delay,
            laboratory=laboratory,
            tallies=tallies,
            came=today._new_set(),
            queue=today._new_set(),
        )
        today._add(_take_samples(sampling))
        today._add(_report(_Reporting(today._cases, laboratory, self.releases, tallies)))


def shared_tallies(today: PeopleToday) -> np.ndarray:
    """[tally, day], for all the Testings of a run."""
    return today._cached(TALLIES, lambda: np.zeros((len(TALLIES), today._compiled.days + 1)))


@kernel
def _draw_turns(key: Key, period: np.ndarray, turn: np.ndarray) -> None:
    for person in range(len(period)):
        turn[person] = int(uniform(key, person) * period[person])


class _Offers(NamedTuple):
    onsets: np.ndarray
    entry_day: np.ndarray  # by person; or empty
    first_day: np.ndarray  # one element if everyone enters then; or empty
    periods: np.ndarray
    rotas: np.ndarray  # by period: those who have it
    turn: np.ndarray  # by person: their day of their period


class _Sampling(NamedTuple):
    timing: Timing
    cases: Any
    offers: _Offers
    key: np.ndarray  # one element
    eligible: np.ndarray
    dead: np.ndarray
    uptake: np.ndarray  # by reason
    capacity: int
    compartment: np.ndarray
    positive_chance: np.ndarray  # by compartment
    infected: np.ndarray
    false_positive_chance: float
    delay: int
    laboratory: Pending
    tallies: np.ndarray
    came: np.ndarray  # today, for any reason so far
    queue: np.ndarray  # those who came for the present reason


@inline
def _offered(offers: _Offers, cases: Cases, reason: int, word: int, day: int) -> int:
    if reason == _SYMPTOMS:
        return offers.onsets[word]
    if reason == _RELEASE:
        return equal(cases.release_test, word, day)
    if reason == _ENTRY:
        if len(offers.entry_day):
            return equal(offers.entry_day, word, day)
        return ~0 if offers.first_day[0] == day else 0
    due = 0
    for at in range(len(offers.periods)):
        due |= offers.rotas[at, word] & equal(offers.turn, word, day % offers.periods[at])
    return due


@DailyStep
def _take_samples(it: _Sampling, day: int) -> int:
    if not is_on(it.timing, day):
        return 0
    if len(it.offers.first_day) and it.offers.first_day[0] == NEVER:
        it.offers.first_day[0] = day
    results = it.laboratory.sets[send(it.laboratory, day, it.delay)]
    key, room = derive(it.key[0], day), it.capacity
    tested, words = results[_NEGATIVE], range(len(it.came))  # until they are found positive
    for word in words:
        it.came[word] = 0
    for reason in range(len(it.uptake)):
        if it.uptake[reason] == 0:
            continue
        queueing, keenness = 0, derive(key, reason)
        for word in words:
            free = it.eligible[word] & ~(it.dead[word] | it.cases.untestable[word] | it.came[word])
            offered = free & _offered(it.offers, it.cases, reason, word, day)
            it.queue[word] = by_chance(keenness, word, offered, it.uptake[reason])
            it.came[word] |= it.queue[word]
            queueing += count(it.queue[word])
        if queueing > room:
            it.tallies[_TURNED_AWAY, day] += queueing - room
            choose(derive(key, -2 - reason), it.queue, room, tested)
        else:
            for word in words:
                tested[word] |= it.queue[word]
        room = max(room - queueing, 0)
    it.tallies[_TESTS, day] += it.capacity - room
    key = derive(key, len(it.uptake))
    for word in words:
        infected = tested[word] & it.infected[word]
        false = by_chance(key, word, tested[word] & ~infected, it.false_positive_chance)
        true = 0
        for person in members(word, infected):
            chance = it.positive_chance[unsigned(it.compartment[unsigned(person)])]
            true |= bit_of(person) * (uniform(~key, person) < chance)
        results[_POSITIVE, word], results[_TRUE_POSITIVE, word] = true | false, true
        tested[word] &= ~(true | false)
    return 0


class _Reporting(NamedTuple):
    cases: Any
    laboratory: Pending
    releases: bool
    tallies: np.ndarray


@DailyStep
def _report(it: _Reporting, day: int) -> int:
    cases, laboratory, positives, true = it.cases, it.laboratory, 0, 0
    for slot in range(len(laboratory.due)):
        if laboratory.due[slot] != day:
            continue
        results, sampled_on = laboratory.sets[slot], laboratory.sent[slot]
        for word in range(results.shape[1]):
            positives += count(results[_POSITIVE, word])
            true += count(results[_TRUE_POSITIVE, word])
            for person in members(word, results[_POSITIVE, word]):
                if not holds(cases.confirmed, person) or sampled_on < cases.sampled_on[person]:
                    cases.sampled_on[person] = sampled_on
            cases.confirmed[word] |= results[_POSITIVE, word]
            if it.releases:
                freed = results[_NEGATIVE, word] & equal(cases.release_test, word, sampled_on)
                cases.quarantined[word] &= ~freed
            results[_POSITIVE, word] = results[_TRUE_POSITIVE, word] = results[_NEGATIVE, word] = 0
        laboratory.due[slot] = NEVER
    it.tallies[_POSITIVES, day] += positives
    it.tallies[_TRUE_POSITIVES, day] += true
    it.tallies[_FALSE_POSITIVES, day] += positives - true
    return 0


def _accuracy(testing: Testing, context: InterventionContext) -> tuple[np.ndarray, np.ndarray]:
    """By compartment: whether its people are infected, and their chance of a positive."""
    rules, given = context.compiled.rules, testing.sensitivity
    cases = set(rules.disease.cases)
    for name in as_list(testing.symptoms):  # those that only the disease can cause are its own
        chosen = set(rules.compartments.select(name, context.label))
        cases |= chosen if chosen <= rules.disease.ever_infected else set()
    infected = [rules.names[compartment] for compartment in sorted(cases)]
    if not isinstance(given, Mapping):
        given = dict.fromkeys(infected, given)
    if not given:
        raise context.error("give `sensitivity` by compartment, such as {'I': 0.9}")
    chance = np.full(len(rules.names) + 1, 1 - context.share("specificity", testing.specificity))
    for name, sensitivity in given.items():
        chance[context.compartments(name)] = context.share("sensitivity", sensitivity)
    return context.compartments([*infected, *given]), chance


def _periods(testing: Testing, context: InterventionContext) -> np.ndarray:
    """By person: the days between tests, or 0."""
    period = np.zeros(len(context.compiled.network.nodes), np.int64)
    if isinstance(testing.every, Mapping):
        for group, days in testing.every.items():
            period[context.units({"group": [group]})] = context.whole("every", days, low=1)
    elif testing.every is not None:
        period[:] = context.whole("every", testing.every, low=1)
    return period


def _entry_days(attribute: str, context: InterventionContext) -> np.ndarray:
    given = context.compiled.network.attribute(attribute, context.label)
    for value in given.dropna().unique().tolist():
        context.whole(attribute, value)
    return padded(np.nan_to_num(as_numbers(given), nan=NEVER), np.int32)
