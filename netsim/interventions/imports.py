"""Infection from outside the network."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from netsim.checks import number, to_day
from netsim.errors import unknown
from netsim.interventions.bitsets import (
    WIDTH,
    add,
    holds,
)
from netsim.interventions.context import InterventionContext, as_list
from netsim.interventions.measure import Action, InKernels, Measure, Names, Phase, Who
from netsim.interventions.people import PeopleToday
from netsim.interventions.populations import PopulationsToday
from netsim.interventions.sampling import sample, share_of, shuffled
from netsim.interventions.timing import Timing, is_on
from netsim.kernels.jit import inline, signed
from netsim.kernels.steps import DailyStep
from netsim.kernels.streams import Key, derive, exponential, uniform
from netsim.model.parameters import Schedule
from netsim.model.rules import OUTSIDE
from netsim.results.record import NOBODY

_MOST_EXPOSURES = 1e7  # a day; each takes a draw
_MOST_TRIES = 200  # before those who are present are counted instead


@dataclass(frozen=True)
class Imports(Measure):
    """Exposures from outside, `rate` a day on average, each on a random person.

    An exposure infects anyone at risk, unless a vaccine or confinement stops it, so `rate` is the
    imported cases a day while everyone is susceptible. The tally is `imported`.

    Attributes:
        count: In place of a rate: so many of those at risk are infected on the day `start`,
            whatever protects them. That is how to fit the day of the first case.
        who: Those who are exposed.
        transitions: The moves that an exposure causes, such as "S->E". By default, the infections.
    """

    phase = Phase.IMPORT
    rate: float | Schedule | None = None
    _: KW_ONLY
    count: float | None = None
    who: Who = None
    transitions: Names | None = None

    def prepare(self, context: InterventionContext) -> Action:
        if (self.rate is None) == (self.count is None):
            raise context.error("give either a `rate` a day, or a `count` and its day, `start`")
        if self.rate is None:
            return self._arriving(context)
        rate, exposed = context.by_day("rate", self.rate), context.people(self.who)
        flows = self._flows(context)
        rate *= context.strength()
        rate[0] = 0  # a day's exposures are those since the day before
        context.stops.append(rate > 0)
        compiled, people = context.compiled, np.flatnonzero(exposed)
        if not len(people):
            raise context.error("`who` matches nobody")
        if context.on_individuals and rate.max() > max(_MOST_EXPOSURES, len(people)):
            raise context.error(
                f"`rate` is {rate.max():g} exposures a day, far more than the {len(people):,} "
                "people exposed"
            )

        at_risk = np.isin(np.arange(len(context.living)), list(flows))

        def bind(today: PeopleToday, timing: Timing) -> None:
            caught, modifiers = np.empty(len(people), np.int64), today._modifiers
            exposures = _Exposures(
                timing=timing,
                key=today._stream(context.label),
                rate=rate,
                people=people,
                compartment=today._state,
                at_risk=at_risk,
                susceptibility=modifiers["susceptibility"],
                contact=modifiers["contact"],
                by_route=modifiers["route"],
                is_caught=today._new_set(),
                caught=caught,
                tally=today._tally("imported"),
            )
            today._add(_expose(exposures, then=lambda count: _infect(today, caught[:count], flows)))

        def at_risk_by_flow(today: PopulationsToday) -> list[tuple[int, np.ndarray, np.ndarray]]:
            """Its stages, and the susceptibility of each in each cell."""
            by_status = np.array([one.susceptibility for one in compiled.statuses])
            stages = [np.flatnonzero(today._compartment == source) for source in flows]
            return [
                (flow, own, np.outer(by_status[today._status[own]], exposed))
                for flow, own in zip(flows.values(), stages, strict=True)
            ]

        def act_on_populations(today: PopulationsToday, is_on: bool) -> None:
            tally = today._tally("imported")
            if not (is_on and rate[today.day]):
                return
            rng, size = today._generator(context.label), today._people[:, exposed].sum()
            hazard, arrivals = rate[today.day] / (size or 1), []
            for flow, stages, risk in today._cached(context.label, lambda: at_risk_by_flow(today)):
                infected = share_of(today._people[stages], -np.expm1(-hazard * risk), rng)
                today._people[stages] -= infected
                arrivals.append((flow, stages, infected))
            for flow, stages, infected in arrivals:
                today._send(flow, stages, infected, rng)
                tally[today.day] += infected.sum()

        return InKernels(bind) if context.on_individuals else act_on_populations

    def _arriving(self, context: InterventionContext) -> Action:
        due, exposed, flows = self._due(context), context.people(self.who), self._flows(context)
        context.stops.append(due > 0)

        def bind(today: PeopleToday, timing: Timing) -> None:
            def infect(count: int) -> None:
                order = shuffled(today._daily_key(context.label), exposed, None)
                hit = order[np.isin(today._state[order], list(flows))][:count].astype(np.int64)
                today._tally("imported")[today.day] += len(hit)
                _infect(today, hit, flows)

            today._add(_count_due(_Arrivals(timing, due.astype(np.int64)), then=infect))

        def act_on_populations(today: PopulationsToday, is_on: bool) -> None:
            today._tally("imported")
            if not (is_on and due[today.day]):
                return
            rng = today._generator(context.label)
            stages = np.flatnonzero(np.isin(today._compartment, list(flows)))
            at_risk = today._people[stages] * exposed
            taken = sample(at_risk.reshape(-1, 1), due[[today.day]], rng).reshape(at_risk.shape)
            today._people[stages] -= taken
            for source, flow in flows.items():
                own = today._compartment[stages] == source
                today._send(flow, stages[own], taken[own], rng)
            today.tally("imported", float(taken.sum()))

        return InKernels(bind) if context.on_individuals else act_on_populations

    def _due(self, context: InterventionContext) -> np.ndarray:
        """By day. With no chance in the engine, a `start` between two days is shared by them."""
        count, compiled = number(f"{context.label}: `count`", self.count, low=0), context.compiled
        if self.start is None or self.end is not None:
            raise context.error("a `count` arrives on one day, so give `start` and no `end`")
        start = max(to_day(f"{context.label}'s start", self.start, compiled.start), context.span[0])
        if start < 0:
            raise context.error(f"its `count` would arrive on day {start:g}, before the run begins")
        if compiled.engine.is_random:
            start, count = np.floor(start + 0.5), np.floor(count + 0.5)
        context.needs(count=count)
        return np.asarray(count * np.maximum(1 - abs(np.arange(compiled.days + 1) - start), 0))

    def _flows(self, context: InterventionContext) -> dict[int, int]:
        """The flow that an exposure causes, by the compartment that it finds a person in."""
        rules = context.compiled.rules
        chosen = {infection.flow for infection in rules.infections if infection.transmits}
        if self.transitions is not None:
            inside = (flow for flow, ends in enumerate(rules.flows) if OUTSIDE not in ends)
            known = {rules.flow_names[flow]: flow for flow in inside}
            for name in set(map(str, as_list(self.transitions))) - set(known):
                raise unknown("transition", name, known, context.label)
            chosen = {known[name] for name in as_list(self.transitions)}
        flows = {rules.flows[flow][0]: flow for flow in sorted(chosen)}
        if not flows or len(flows) < len(chosen):
            raise context.error(
                "say what an exposure does, with one `transitions` entry (such as 'S->E') for "
                "each compartment at risk"
            )
        return flows


def _infect(today: PeopleToday, people: np.ndarray, flows: dict[int, int]) -> None:
    hit, route = np.sort(people), len(today._compiled.layout.routes) - 1
    states = today._state[hit]
    for source in sorted(set(states.tolist())):
        today._run.move(hit[states == source], flows[source], route)
    today._run.record(today.day)


class _Arrivals(NamedTuple):
    timing: Timing
    due: np.ndarray  # by day


@DailyStep
def _count_due(it: _Arrivals, day: int) -> int:
    return signed(it.due[day] if is_on(it.timing, day) else 0)


class _Exposures(NamedTuple):
    timing: Timing
    key: np.ndarray  # one element
    rate: np.ndarray  # by day
    people: np.ndarray  # the positions of those who are exposed
    compartment: np.ndarray
    at_risk: np.ndarray  # by compartment
    susceptibility: np.ndarray  # these two may be empty
    contact: np.ndarray
    by_route: np.ndarray
    is_caught: np.ndarray  # an empty set, between days
    caught: np.ndarray
    tally: np.ndarray


@DailyStep
def _expose(it: _Exposures, day: int) -> int:
    """Lists those who are infected, and returns their number.

    Exposures are the points of a Poisson process up to the rate, so a higher one only adds some.
    """
    key, route, total = derive(it.key[0], day), len(it.by_route) - 1, 0
    rate, point = it.rate[day] if is_on(it.timing, day) else 0.0, exponential(key, 0)
    while point < rate:
        person, chance = _someone_present(it, key), it.by_route[route]
        if person == NOBODY:
            break
        chance *= it.susceptibility[person] if len(it.susceptibility) else 1.0
        chance *= it.contact[person, route] if len(it.contact) else 1.0
        is_open = it.at_risk[it.compartment[person]] and not holds(it.is_caught, person)
        if is_open and uniform(key, 2) < chance:
            add(it.is_caught, person)
            it.caught[total] = person
            total += 1
        key = derive(key, 3)
        point += exponential(key, 0)
    for at in range(total):
        it.is_caught[it.caught[at] // WIDTH] = 0
    it.tally[day] += total
    return total


@inline
def _someone_present(it: _Exposures, key: Key) -> int:
    """One of the exposed at random, other than those who have gone or are not born yet."""
    absent, draw = len(it.at_risk) - 1, uniform(key, 1)
    for attempt in range(1, _MOST_TRIES):
        person = it.people[int(draw * len(it.people))]
        if it.compartment[person] != absent:
            return signed(person)
        draw = uniform(key, -attempt)
    present = 0
    for person in it.people:
        present += it.compartment[person] != absent
    place = int(draw * present)
    for person in it.people:
        place -= it.compartment[person] != absent
        if place < 0:
            return signed(person)
    return signed(NOBODY)
