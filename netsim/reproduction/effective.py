"""The reproduction number of a run on populations, day by day.

It is the largest eigenvalue of the next-generation matrix, as if that day's people, parameters and
measures held for the whole of an infection.
"""

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from netsim.compiler.program import NEVER, WITH_COUNTS
from netsim.engines.populations.job import PopulationRun
from netsim.engines.populations.rates import Moment, new_rates, update_all
from netsim.errors import InputError, warn
from netsim.interventions.measure import Phase
from netsim.interventions.policy import Policy
from netsim.interventions.populations import PopulationsToday
from netsim.reproduction.basic import spectral_radius
from netsim.reproduction.chains import Chains
from netsim.reproduction.course import Course
from netsim.reproduction.sources import close_one_way_edges
from netsim.reproduction.state import Present
from netsim.results.record import Batch

TALLY = "(Rt)"
_SCALES = ("contact_scale", "movement_scale", "edge_scale", "transmission_scale", "pair_scale")
_LARGEST_DENSE = 80


def watchers() -> list[Policy]:
    """Measures that only tally Rt. They must come last."""
    return [_AtDawn(_note_scales, name="(scales)"), Policy(_tally, name=TALLY)]


@dataclass(frozen=True)
class _AtDawn(Policy):
    phase = Phase.IMPORT  # before yesterday's restrictions lapse


def _note_scales(today: PopulationsToday) -> None:
    today._cached(TALLY, lambda: _Generations(today._run)).take_scales()


def _tally(today: PopulationsToday) -> None:
    if "replay" in today._cache:
        today._cache["replay"](today)  # again, since other policies may have moved people
    if today._moves_today:
        warn("Rt leaves out any shortening of infections by a policy that moves people.")
    # A step of a day is dated by its end, so its restrictions are yesterday's.
    if not (today._context.lead and today.day):
        _note_scales(today)
    today.tally(TALLY, today._cache[TALLY].number(today.day))


@dataclass(frozen=True)
class Replay(Policy):
    """Puts a run back on a recorded course each day, so that measures act as they did there."""

    phase = Phase.SWITCH

    @classmethod
    def of(cls, past: Batch) -> Self:
        def replay(today: PopulationsToday) -> None:
            run = today._run
            if len(run.compiled.statuses) > 1:
                raise InputError(
                    "`rt` needs to know who was vaccinated on each day, which this method does "
                    "not keep. Give the vaccinated a compartment, or use 'mcmc' or 'abc-smc'."
                )
            counts, stages = past.counts[today.run, today.day].T, run.stages.compartment
            run.people[0] = 0
            run.people[0, [stages.index(one) for one in range(len(counts))]] = counts
            run.recount()
            flows = past.flows[today.run, today.day]
            today._flows[today.day, :, : flows.shape[-1]] = flows
            today._cache["replay"] = replay

        return cls(replay, name="(replay)")


class _Generations:
    """Reads a run through a copy with scratch space of its own, and so changes nothing.

    A *kind* of case is a vaccination status and a compartment that infection leads to.
    """

    def __init__(self, run: PopulationRun) -> None:
        self._run, self._probe = run, copy.copy(run)
        probe, tables, compiled = self._probe, run.tables, run.compiled
        own: dict[str, Any] = {name: getattr(run.rates, name).copy() for name in _SCALES}
        probe.rates = new_rates(tables)._replace(circle=run.rates.circle, **own)
        probe.layer_scale, probe._by_regime = run.layer_scale.copy(), {}
        self._arrays, self._state = probe.arrays_of(0), Present(probe, 0.0)
        self._chains = chains = Chains.of(compiled.rules, self._state.transitions)
        stages, moves = run.stages.compartment, tables.moves
        self._first = np.array([stages.index(one) for one in chains.infected])
        self._infected = np.zeros_like(run.people[0])

        sources, targets = tables.compartment[moves["source"]], tables.compartment[moves["target"]]
        is_new = np.isin(targets, chains.infected) & (moves["target"] >= 0)
        is_new &= ~np.isin(sources, chains.infected) | (moves["source"] < 0)
        transmits = np.append(tables.forces["transmits"], 0)[moves["force"]] > 0
        self._by_contact = np.flatnonzero(is_new & transmits)
        self._moves = moves[self._by_contact]
        statuses = self._moves["target"] // len(stages)
        entered = list(zip(statuses.tolist(), targets[self._by_contact].tolist(), strict=True))
        if chains.by_counts and len(compiled.statuses) > 1:
            raise InputError("With `Vaccination`, `rt` needs each infection to be an Infection.")
        self._kinds = sorted({*entered, *((0, rule.target) for rule in chains.by_counts)})
        self._kind_of_move = np.eye(len(self._kinds))[:, list(map(self._kinds.index, entered))]
        self._size = len(self._kinds) * self._state.cells
        self._courses: list[Course] = []
        self._course_key: Any = None

    def take_scales(self) -> None:
        for name in _SCALES:
            getattr(self._probe.rates, name)[:] = getattr(self._run.rates, name)
        self._probe.layer_scale[:] = self._run.layer_scale

    def number(self, day: int) -> float:
        probe, state = self._probe, self._state
        epoch = state.take_up(day)
        self._take_course(day)
        tables, rates, moves = probe.tables, probe.rates, self._moves
        is_dense = self._size <= _LARGEST_DENSE
        first = self._units[0] if is_dense else self._infected
        update_all(tables, rates, self._arrays, Moment(epoch, float(day), NEVER), first)
        settled = Moment(epoch, float(day), WITH_COUNTS + 1)
        exposed = probe.people[0, moves["source"]] * rates.value[moves["term"]]
        exposed *= tables.factor[self._by_contact]
        chains = self._chains
        by_counts = [(one, state.per_case(one, chains.infected)) for one in chains.by_counts]

        def caused(days: np.ndarray, is_known: bool = False) -> np.ndarray:
            """New cases as [kind, cell], from person-days as [stage, cell]."""
            if not is_known:
                update_all(tables, rates, self._arrays, settled, days)
            cases = self._kind_of_move @ (exposed * rates.within[moves["force"]])
            for rule, hazard in by_counts:
                cases[self._kinds.index((0, rule.target))] += hazard(state.by_compartment(days))
            return cases.ravel()

        if is_dense:
            matrix = np.array([caused(one, one is first) for one in self._units])
            return float(abs(matrix if self._size == 1 else np.linalg.eigvals(matrix)).max())
        if not by_counts:
            close_one_way_edges(state)
        radius = spectral_radius(lambda x: caused(self._days(x)), self._size, is_rough=True)
        return max(radius, 0.0)

    def _take_course(self, day: int) -> None:
        """Work out the course of an infection again, if anything that shapes it has changed."""
        state, chains = self._state, self._chains
        binding, transfers = state.compiled.binding, self._probe.tables.transfers
        places = (binding.locate(name, day) for name in chains.course_parameters)
        key: list[Any] = [state.values[one].tobytes() for one in places]
        key += [day * chains.is_course_dynamic, transfers and transfers.rate.tobytes()]
        if key == self._course_key:
            return
        dt, self._course_key = 1 / (state.compiled.steps_per_day or np.inf), key
        severities = [tuple(one.severity.items()) for one in state.compiled.statuses]
        courses = {one: Course(state, chains.infected, dt, dict(one)) for one in {*severities}}
        self._courses = [courses[one] for one in severities]
        if self._size <= _LARGEST_DENSE:
            self._units = [self._days(unit) for unit in np.eye(self._size)]

    def _days(self, cases: np.ndarray) -> np.ndarray:
        """The person-days, as [stage, cell], that follow from new cases of each kind."""
        infected, stages = self._chains.infected, len(self._run.stages.compartment)
        entering: dict[int, np.ndarray] = {}
        for (status, target), row in zip(
            self._kinds, cases.reshape(len(self._kinds), -1), strict=True
        ):
            zeros = np.zeros((len(infected), len(row)))
            entering.setdefault(status, zeros)[infected.index(target)] = row
        days = np.zeros_like(self._infected)
        for status, new in entering.items():
            spent = self._courses[status].days(new)
            days[status * stages + self._first] = [spent[one] for one in infected]
        return days
