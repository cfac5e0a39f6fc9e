"""The bookkeeping of one run's vaccination campaign, on people and on populations."""

from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from netsim.interventions.people import PeopleToday
from netsim.interventions.populations import PopulationsToday


@dataclass(frozen=True)
class Course:
    label: str
    efficacy: np.ndarray  # after each dose
    is_leaky: bool
    interval: int
    delay: int
    uptake: np.ndarray  # by unit
    tier: np.ndarray  # by unit: lower goes first
    living: np.ndarray  # by compartment


class _Campaign:
    """Queues of (day due, recipients) for each dose, and of protection that is on its way."""

    def __init__(self, course: Course) -> None:
        self.course = course
        self.due: list[deque[tuple[int, np.ndarray]]] = [deque() for _ in course.efficacy]
        self.maturing: dict[int, list[tuple[int, np.ndarray]]] = defaultdict(list)

    def give_doses(self, day: int, supply: float) -> list[float]:
        """How many of each dose were given."""
        given = [0.0] * len(self.due)
        for dose, queue in reversed(list(enumerate(self.due))):
            while queue and queue[0][0] <= day and supply > 0:
                served, count, waiting = self.serve(dose, queue[0][1], supply)
                supply, given[dose] = supply - count, given[dose] + count
                self.maturing[day + self.course.delay].append((dose, served))
                if dose + 1 < len(self.due):
                    self.due[dose + 1].append((day + self.course.interval, served))
                if waiting is None:
                    queue.popleft()
                else:
                    queue[0], supply = (day, waiting), 0
        return given

    def serve(
        self, dose: int, queue: np.ndarray, supply: float
    ) -> tuple[np.ndarray, float, np.ndarray | None]:
        """Those who get this dose, their number, and any who must wait."""
        raise NotImplementedError


class PeopleCampaign(_Campaign):
    """Recipients are positions."""

    def __init__(self, course: Course, today: PeopleToday) -> None:
        super().__init__(course)
        self.today, everyone = today, np.arange(len(course.tier))
        order = np.argsort(course.tier + today._luck(everyone, course.label, "turn"))
        self.due[0].append(
            (0, order[today._luck(order, course.label, "uptake") < course.uptake[order]])
        )
        self.susceptibility = np.ones(len(everyone), np.float32)

    def act(self, supply: float) -> list[float]:
        course, today = self.course, self.today
        given = self.give_doses(today.day, supply)
        for dose, people in self.maturing.pop(today.day, []):
            efficacy = course.efficacy[dose]
            protection = (
                efficacy
                if course.is_leaky
                else today._luck(people, course.label, "takes") < efficacy
            )
            self.susceptibility[people] = 1 - protection
        today._turn("susceptibility")[:] *= self.susceptibility
        return given

    def serve(
        self, dose: int, queue: np.ndarray, supply: float
    ) -> tuple[np.ndarray, float, np.ndarray | None]:
        alive = queue[self.course.living[self.today._state[queue]]]
        served, waiting = alive[: int(supply)], alive[int(supply) :]
        return served, len(served), waiting if len(waiting) else None


class PopulationsCampaign(_Campaign):
    """Recipients are counts by cell. Status 0 is unvaccinated; 1 + k has k doses in force.

    Within a status people are alike, so a dose matures in a share of all who await it.
    """

    def __init__(self, course: Course, today: PopulationsToday) -> None:
        super().__init__(course)
        self.today, self.rng = today, today._generator(course.label)
        willing = self._some_of(today._in(course.living), course.uptake)
        self.due[0].extend((0, willing * (course.tier == tier)) for tier in np.unique(course.tier))
        self.awaiting = np.zeros((len(course.efficacy), len(willing)))

    def act(self, supply: float) -> list[float]:
        given = self.give_doses(self.today.day, supply)
        for dose, people in self.maturing.pop(self.today.day, []):
            self._mature(dose, people)
        return given

    def serve(
        self, dose: int, queue: np.ndarray, supply: float
    ) -> tuple[np.ndarray, float, np.ndarray | None]:
        today = self.today
        stages = np.flatnonzero((today._status == 0) & self.course.living[today._compartment])
        if dose == 0:
            queue = np.minimum(queue, today._people[stages].sum(axis=0))
        served, waiting = queue, None
        if queue.sum() > supply:
            served = queue * (supply / queue.sum())
            if self.rng is not None:
                served = self.rng.multivariate_hypergeometric(queue.astype(np.int64), int(supply))
            waiting = queue - served
        if dose == 0:
            today._people[stages + (today._status == 0).sum()] += today._take(
                stages, served, self.rng
            )
            self.awaiting[0] += served
        return served, min(float(queue.sum()), supply), waiting

    def _mature(self, dose: int, people: np.ndarray) -> None:
        today, course = self.today, self.course
        stages = np.flatnonzero(today._status == 1 + dose)
        share = np.minimum(people / np.maximum(self.awaiting[dose], 1e-300), 1)
        self.awaiting[dose] -= people
        self.awaiting[dose + 1 : dose + 2] += people
        amount = today._people[stages].sum(axis=0) * share
        if self.rng is not None:
            amount = np.floor(amount.round(6) + self.rng.random(len(amount)))
        moving = today._take(stages, amount, self.rng)
        if not course.is_leaky:
            before = course.efficacy[dose - 1] if dose else 0.0
            immune = self._some_of(moving, (course.efficacy[dose] - before) / (1 - before or 1))
            today._people[-len(stages) :] += immune
            moving -= immune
        today._people[stages + len(stages)] += moving

    def _some_of(self, people: np.ndarray, share: np.ndarray | float) -> np.ndarray:
        return (
            people * share
            if self.rng is None
            else self.rng.binomial(people.astype(np.int64), share)
        )
