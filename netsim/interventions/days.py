"""The days of one run under a list of measures, at either scale."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from netsim.interventions.context import InterventionContext
from netsim.interventions.measure import Action, InKernels, Phase
from netsim.interventions.meetings import note_meetings, remember_meetings
from netsim.interventions.people import PeopleToday
from netsim.interventions.populations import PopulationsToday
from netsim.interventions.rewinding import Rewinder
from netsim.interventions.timing import ALWAYS, OFF, Timing
from netsim.interventions.today import Today
from netsim.kernels.steps import Call, as_one, run_days
from netsim.results.record import Batch


class Prepared(NamedTuple):
    """A measure that has been checked against the problem."""

    phase: Phase
    action: Action
    switch: str | None
    context: InterventionContext


def run_populations(
    today: PopulationsToday, measures: Sequence[Prepared], days: range, past: Batch | None
) -> None:
    imports = [one for one in measures if one.phase == Phase.IMPORT]
    others = measures[len(imports) :]
    if past:
        restrictions = [one for one in others if one.phase == Phase.RESTRICT]
        _take_up(today, past, partial(_act, today, restrictions))
    moves_people = any(one.phase != Phase.RESTRICT for one in measures)
    for today.day in _stops(measures, days):
        today._run.advance_to(today.day)
        _act(today, imports)
        today._begin_day()
        _act(today, others)
        if moves_people:
            today._run.record(today.day)


def _stops(measures: Sequence[Prepared], days: range) -> Sequence[int]:
    """The days on which some measure may do anything new. The engine takes the rest in one go."""
    if not (days and measures and all(one.context.stops for one in measures)):
        return days
    due = np.any([stops for one in measures for stops in one.context.stops], axis=0)
    due[[days[0], days[-1]]] = True
    return (np.flatnonzero(due[days.start :]) + days.start).tolist()


class PeopleDays:
    """The measures, bound to a run. Python takes part only to move people, and for policies."""

    def __init__(
        self, today: PeopleToday, measures: Sequence[Prepared], has_policies: bool, kept_days: int
    ) -> None:
        self.today, self._has_policies = today, has_policies
        self._rewinder: Rewinder | None = None
        self._policies = [one for one in measures if not isinstance(one.action, InKernels)]
        self._calls, self._kept_days = _bind(today, measures, has_policies, kept_days), kept_days
        # With no measures the run is complete already, and its last days only take notes.
        is_complete = today._run.day == today._compiled.days and not (measures or has_policies)
        self._advancing = [] if is_complete else [Call()]
        needs_python = has_policies or any(one.phase == Phase.IMPORT for one in measures)
        self._whole_day = as_one(self._calls) if measures and not needs_python else None

    def make_reusable(self) -> None:
        """Call it before the first run, which must start on day 0 and have no policies."""
        self._rewinder = Rewinder(self._calls)

    @property
    def is_reusable(self) -> bool:
        return self._rewinder is not None

    def restart(self, number: int) -> None:
        assert self._rewinder is not None
        self._rewinder.rewind()
        self.today._restart(number)

    def run(self, days: range, past: Batch | None, keeps_state: bool) -> None:
        today, run, last = self.today, self.today._run, days.stop - 1

        def end_day(_: int) -> None:
            if keeps_state and today.day == last:  # as the built-in measures saw them
                today._remembered["compartments"] = today._state.copy()
            today._begin_day()
            _act(today, self._policies)
            run.record(today.day)

        if past:
            _take_up(today, past, partial(_restrict, today, self._policies))
        calls = [*self._advancing, *self._calls, *[Call(then=end_day)] * self._has_policies]
        in_python = days
        if self._whole_day and past:  # Tracing refuses to ask about days that it does not know
            in_python = days[: self._kept_days + 1]
        elif self._whole_day:  # the engine has no day that ends at 0
            calls, in_python = [self._whole_day], days[:1]
        for today.day, call, outcome in run_days(calls, in_python):
            run.advance_to(today.day)
            if call.then:
                call.then(outcome)
        if self._whole_day:
            run.state.modifiers.daily_work[:] = self._whole_day.addresses
            run.advance_to(last)
            run.state.modifiers.daily_work[:] = 0
        if keeps_state and not self._has_policies:
            today._remembered["compartments"] = today._state.copy()


def _bind(
    today: PeopleToday, measures: Sequence[Prepared], has_policies: bool, kept_days: int
) -> list[Call]:
    """The calls of a day. Its first read the modifiers, so they are bound last."""

    def bind(chosen: Sequence[Prepared]) -> None:
        for today._phase, action, switch, context in chosen:
            if isinstance(action, InKernels):
                since = ALWAYS.since if switch is None else today._on_since(switch)
                first, last = map(float, context.days)
                action.bind(today, Timing(first, last, since))

    imports = [one for one in measures if one.phase == Phase.IMPORT]
    if imports:
        today._tally("imported")  # the columns come in the order of the day
    if kept_days:
        remember_meetings(today, kept_days)
    bind(measures[len(imports) :])
    if any(one.phase == Phase.RESTRICT and callable(one.action) for one in measures):
        for modifier in ("kind", "pair"):  # so that what Python does to them lapses
            today._scale_while_on(ALWAYS, modifier, [], 1.0)
    today._finish_binding(has_policies)
    later, today._calls = today._calls, []
    bind(imports)
    return [*today._calls, *([note_meetings(today)] if kept_days else []), *later]


def _restrict(today: PeopleToday, in_python: Sequence[Prepared]) -> None:
    for _ in run_days(today._restrictions, range(today.day, today.day + 1)):
        raise AssertionError("A restriction needs no Python.")
    for scaling in today._as_scalings(Phase.RESTRICT):
        today._scale(*scaling)
    _act(today, [one for one in in_python if one.phase == Phase.RESTRICT])


def _take_up(today: Today, past: Batch, restrict: Callable[[], None]) -> None:
    """Return to the end of the stop day, but under the restrictions of this plan."""
    saved = past.states[0]
    today.day = saved.day
    for today._phase in Phase:
        if today._phase == Phase.RESTRICT:
            restrict()
        for scaling in saved.measures["scalings"].get(today._phase.name, ()):
            today._scale(*scaling)
    today._flows[: saved.day + 1, :, : past.flows.shape[-1]] = past.flows[0]
    for daily in today._tallies.values():
        daily.fill(0)
    for name, so_far in past.tallies.items():
        today._tally(name)[: saved.day + 1] = so_far[0]
    today._tallies = {name: today._tallies[name] for name in past.tallies} | today._tallies


def _act(today: Today, measures: Sequence[Prepared]) -> None:
    for today._phase, action, switch, context in measures:
        first, last = context.days
        is_on = first <= today.day <= last and (switch is None or today._on_since(switch)[0] != OFF)
        assert callable(action)
        action(today, bool(is_on))
