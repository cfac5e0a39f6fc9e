"""The course of an infection: how long a new case spends, on average, in each compartment."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import scipy.special

from netsim.compiler.phases import outlasting
from netsim.compiler.stages import Arrivals, Stage, Stages
from netsim.compiler.statuses import UNVACCINATED
from netsim.compiler.transitions import Hazard
from netsim.engines.registry import ENGINES
from netsim.errors import InputError
from netsim.model.rules import OUTSIDE, Rule, Timed
from netsim.reproduction.sources import Days
from netsim.reproduction.state import StartingState
from netsim.reproduction.transfers import with_transfers

_NORMAL_SCORES = np.linspace(-9, 9, 721)
_MOST_STEPS = 1_000_000
Exits = list[tuple[Stage, np.ndarray]]
"""Where a stay ends, with the chance in each cell."""


class Course:
    """A case passes through compartments; or through their stages, if a clock outlasts a move.

    Ageing and migration are such moves.

    `dt` is 0 in continuous time. With None, rates act in continuous time and daily probabilities
    once a day. `severity` is that of the cases' vaccination status.

    `discount` is a further hazard in each compartment, such as that of infecting one neighbour.
    Only the days before it strikes are counted, and the whole of the step in which it does.
    """

    def __init__(
        self,
        state: StartingState,
        infected: list[int],
        dt: float | None,
        severity: Mapping[int, float] = UNVACCINATED.severity,
        *,
        discount: Mapping[int, np.ndarray] | None = None,
        has_no_memory: bool = False,
    ) -> None:
        """With `has_no_memory`, every dwell time is cut into stages, as `later_days` needs."""
        self._discount = discount or {}
        self._state, self._dt, self._stages, self._severity = state, dt, None, severity
        places = [Stage(compartment, ()) for compartment in infected]
        entries: list[Arrivals] = [[(place, 1.0)] for place in places]
        transfers = state.transfers
        lasting = (
            state.rules.timed
            if transfers or has_no_memory
            else state.rules.outlasting(into=infected)
        )
        if any(rule.source in infected for rule in lasting):
            self._stages = stages = _whole_stages(state, dt)
            places = [stage for stage in stages.number if stage.compartment in infected]
            entries = [stages.arrivals(Stage(OUTSIDE, ()), one) for one in infected]
        self._row = {place: row for row, place in enumerate(places)}
        means, exits = zip(*map(self._stay, places), strict=True)
        stays, onward, entering = np.array(means), self._matrix(exits), self._matrix(entries)
        is_empty = state.sizes == 0
        if transfers:
            is_empty[transfers.target] = False
            living = state.rules.living
            steps = [None if p.to_tick or p[0] not in living else self.step(p[0]) for p in places]
            stays, onward, entering = with_transfers(transfers, steps, stays, onward, entering)
        ends = np.tile(is_empty, (len(places), 1))
        for row, ways in enumerate(exits):
            for target, chance in ways:
                ends[row] |= (chance > 0) & (target not in self._row)
        if not discount:
            self._refuse_endless(onward, ends.ravel(), places)
        onward = onward.multiply(np.tile(~is_empty, len(places)))
        self._visits = scipy.sparse.linalg.splu(
            (scipy.sparse.eye_array(ends.size) - onward).tocsc()
        )
        self._entering, self._owner = entering, [place[0] for place in places]
        self._stays = np.nan_to_num(stays, posinf=0)  # infinite only where nobody lives

    def days(self, entering: np.ndarray) -> Days:
        """The person-days that follow from these new cases, as [infected compartment, cell]."""
        return self._by_compartment(self._by_place(self._entering @ entering.ravel()))

    def later_days(self, whole: "Course", entering: np.ndarray, rate: np.ndarray) -> Days:
        """As `days`, summed over fresh starts that come at this rate during the `whole` course."""
        spent = whole._by_place(whole._entering @ entering.ravel())
        starts = [
            days * self.chance_a_day(one, rate)
            for one, days in zip(self._owner, spent, strict=True)
        ]
        return self._by_compartment(self._by_place(np.ravel(starts)))

    def chance_a_day(self, compartment: int, hazard: np.ndarray) -> np.ndarray:
        """That a hazard strikes, for each of the `days` in a compartment."""
        return _per_day(hazard, self.step(compartment))

    def _by_place(self, arriving: np.ndarray) -> np.ndarray:
        return np.asarray(self._visits.solve(arriving).reshape(self._stays.shape) * self._stays)

    def _by_compartment(self, by_place: np.ndarray) -> Days:
        days: Days = {}
        for compartment, spent in zip(self._owner, by_place, strict=True):
            days[compartment] = days.get(compartment, 0) + spent
        return days

    def _matrix(self, columns: Sequence[Exits | Arrivals]) -> scipy.sparse.csc_array:
        """The chance of each place, in each cell, from each of these in the same cell."""
        cells, entries = np.arange(self._state.cells), [np.empty((3, 0))]
        for column, ways in enumerate(columns):
            for target, chance in ways:
                if target in self._row:
                    at = (cells + len(cells) * index for index in (self._row[target], column))
                    entries.append(np.array(np.broadcast_arrays(chance, *at)))
        chances, *where = np.hstack(entries)
        shape = len(cells) * len(self._row), len(cells) * len(columns)
        return scipy.sparse.csc_array((chances, np.array(where, int)), shape)

    def step(self, compartment: int) -> float:
        """The `dt` in a compartment."""
        if self._dt is not None:
            return self._dt
        is_timed = any(one.source == compartment for one in self._state.transitions.timed)
        return float(not is_timed and _moves_daily(self._state, compartment))

    def _stay(self, place: Stage) -> tuple[np.ndarray, Exits]:
        """The mean stay in a place, and the chance of each exit."""
        state, stages, dt = self._state, self._stages, self.step(place.compartment)
        rules = [one for one in state.transitions.hazards if one.source == place.compartment]
        branches = [one for one in state.transitions.timed if one.source == place.compartment]
        rates = [state.value(one.rate, one) for one in rules]
        rates = _after_yielding(rules, rates, dt)
        hazards = [
            (target, rate * share)
            for rule, rate in zip(rules, rates, strict=True)
            for target, share in self._leads(rule)
        ]
        ticks: Arrivals = []
        if stages:
            hazards = [
                (stage, hazard * share)
                for target, hazard in ([] if place.to_tick else hazards)
                for stage, share in stages.after_hazard(place, target.compartment)
            ]
            ticks = [
                (step.target, step.amount * self._share(step.rule, step.is_spared))
                for step in stages.progress(place)
            ]
            if not dt:
                hazards += [(target, rate * np.ones(state.cells)) for target, rate in ticks]
        own = sum((hazard for _, hazard in hazards), np.zeros(state.cells))
        discount = 0.0 if place.to_tick else self._discount.get(place.compartment, 0.0)
        total = own + discount
        with np.errstate(all="ignore"):
            leaving = _per_day(total, dt)
            stay, exits = 1 / leaving, []
            if ticks and dt:
                stay = np.full(state.cells, 0.0 if place.to_tick else dt)
                exits = [(target, share * np.exp(-total * dt)) for target, share in ticks]
            elif branches and not stages:
                stay = np.zeros(state.cells)
                for branch in branches:
                    share = state.value(branch.share, branch)
                    cut_short, mean = self._race(branch, total, dt)
                    stay += share * np.where(total > 0, cut_short / leaving, mean)
                    for target, part in self._leads(branch):
                        exits.append((target, part * share * (1 - cut_short)))
            moving = _per_day(own, dt) * np.exp(-discount * dt) * stay
            for target, hazard in hazards:
                exits.append((target, np.where(own > 0, hazard / own * moving, 0)))
        return stay, exits

    def _leads(self, rule: Rule) -> Iterator[tuple[Stage, float]]:
        """Where a rule leads, with the share who go there. A vaccine may spare some."""
        for target, is_spared in self._state.outcomes(rule):
            yield Stage(target, ()), self._share(rule, is_spared)

    def _share(self, rule: Rule | None, is_spared: bool) -> float:
        severity = 1.0 if rule is None else self._severity.get(rule.flow, 1.0)
        return 1 - severity if is_spared else severity

    def _race(self, branch: Timed, hazard: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
        """The chance that `hazard` strikes before a dwell time is over, and the mean dwell time."""
        cut_short, mean = np.empty((2, len(hazard)))
        for cells, arguments in self._alike(branch):
            times, chances = _outcomes(branch.duration.distribution(*arguments), dt)
            distinct, which = np.unique(hazard[cells], return_inverse=True)
            struck = [-np.expm1(-each * times) @ chances for each in distinct]
            cut_short[cells], mean[cells] = np.array(struck)[which], times @ chances
        return cut_short, mean

    def _alike(self, branch: Timed) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The cells that share each set of a duration's arguments."""
        columns = [self._state.value(part, branch) for part in branch.arguments]
        table = np.column_stack([np.zeros(self._state.cells), *columns])
        distinct, which, sizes = np.unique(table, axis=0, return_inverse=True, return_counts=True)
        members = np.split(np.argsort(which.ravel()), sizes.cumsum()[:-1])
        return zip(members, distinct[:, 1:], strict=True)

    def _refuse_endless(self, onward: Any, can_end: np.ndarray, places: list[Stage]) -> None:
        while (more := (onward.T @ can_end > 0) & ~can_end).any():
            can_end = can_end | more
        if not can_end.all():
            name = self._state.rules.names[places[can_end.argmin() // self._state.cells][0]]
            raise InputError(
                f"An infection that reaches {name!r} never ends, so R0 is infinite. Add recovery "
                "or death, at a rate above 0."
            )


def _per_day(hazard: np.ndarray, dt: float) -> np.ndarray:
    """The chance that a hazard strikes, for each day at risk."""
    return -np.expm1(-hazard * dt) / dt if dt else hazard


def _moves_daily(state: StartingState, compartment: int) -> bool:
    """Whether the disease leaves a compartment by daily probabilities alone."""
    rules = state.rules
    exits = (one for one in rules.spontaneous if one.source == compartment)
    acting = [one for one in exits if not rules.yields(one) and state.value(one.hazard).any()]
    return bool(acting) and all(one.probability is not None for one in acting)


def _after_yielding(rules: list[Hazard], rates: list[np.ndarray], dt: float) -> list[np.ndarray]:
    """Rates of the same sum, in proportion to the chance of each exit in a step."""
    if not dt or not any(rule.yields for rule in rules):
        return rates
    yields, table = np.array([rule.yields for rule in rules]), np.array(rates)
    first, later = table[~yields].sum(axis=0) * dt, table[yields].sum(axis=0) * dt
    average = scipy.special.exprel  # at -x, the chance of leaving over the hazard x
    scale = np.where(yields[:, None], np.exp(-first) * average(-later), average(-first))
    return list(table * scale / average(-first - later))


def _whole_stages(state: StartingState, dt: float | None) -> Stages:
    """The stages of a run that never ends."""
    per_day = round(1 / dt) if dt else None
    engine = next(one for one in ENGINES if one.name == ("deterministic" if dt else "ode"))
    days = _MOST_STEPS // (per_day or 1)
    endless = replace(state.compiled, engine=engine, days=days, steps_per_day=per_day)
    return Stages(endless, state.values)


def _outcomes(dwell: Any, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """A dwell time as values and weights to average over."""
    if dt:
        chances = np.maximum(-np.diff(outlasting(dwell, round(1 / dt), 0, _MOST_STEPS)), 0)
        return dt * np.arange(1, len(chances) + 1), chances
    if hasattr(dwell, "xk"):
        return dwell.xk, dwell.pk
    weights = np.exp(-(_NORMAL_SCORES**2) / 2)
    return dwell.isf(scipy.special.ndtr(_NORMAL_SCORES)), weights / weights.sum()
