"""A run for each of some draws: its fitted past, and what follows from the state at its end."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netsim.checks import run_length, to_date, whole_number
from netsim.engines.registry import DETERMINISTIC_ENGINES
from netsim.errors import InputError, collected_warnings, listing, unknown, warn
from netsim.inference.diagnostics import resample
from netsim.inference.forecasting.inputs import (
    INPUTS,
    SETTINGS,
    Drawn,
    merged,
    warn_of_dropped_measures,
)
from netsim.inference.forecasting.pasts import as_recorded, changes_to_the_past, with_functions
from netsim.inference.posterior import Posterior
from netsim.results.record import Batch, Layout, Record
from netsim.results.result import Result
from netsim.simulation.ensemble import check_memory
from netsim.simulation.parallel import Workers
from netsim.simulation.resuming import ResumedSimulation
from netsim.simulation.running import result_of
from netsim.simulation.simulation import Simulation, choose_seed
from netsim.studies.comparison import FITTED_UNTIL

_PLACEMENT = ("workers", "scheduler")
_ARGUMENTS = (*INPUTS, *SETTINGS, "record", *_PLACEMENT, "days", "runs")
_TASKS = 32


class Plan(NamedTuple):
    """Arguments of `Simulation`, and each run's value of the unknowns among its parameters."""

    arguments: dict[str, Any]
    columns: dict[str, np.ndarray]

    def changed(self, **arguments: Any) -> "Plan":
        return Plan(self.arguments | arguments, self.columns)

    def simulation(self, days: int, past: Result | None = None) -> Simulation:
        arguments: dict[str, Any] = {**self.arguments, "days": days}
        arguments["initial"] = arguments["initial"] or {}
        return Simulation(**arguments) if past is None else ResumedSimulation(past, **arguments)

    def vectors(self, simulation: Simulation, runs: int) -> np.ndarray:
        binding = simulation.compiled.binding
        vectors = binding.vectors(self.columns) if self.columns else binding.values[None]
        binding.check(simulation.limits, vectors)
        return np.repeat(vectors, runs // len(vectors), axis=0)


class Futures:
    """The draws of a forecast. Any two of as many runs have the same draws, in the same order.

    Attributes:
        plan: The fit's inputs, with the changes.
        fitted: The runs up to the end of the data, if the method handed them over. Otherwise runs
            are simulated from day 0, which retraces those of ABC and of deterministic engines.
        why_fresh: A warning, if the runs' past need not agree with the data.
    """

    def __init__(
        self,
        posterior: Posterior,
        days: int | None,
        runs: int,
        given: Mapping[str, Any],
        caller: str,
    ) -> None:
        for name in given:
            if name not in _ARGUMENTS:
                raise unknown("argument", name, _ARGUMENTS, caller)
        settings = posterior.settings
        self.posterior, self.runs = posterior, whole_number("`runs`", runs, low=1)
        self.changes = {name: value for name, value in given.items() if name not in _PLACEMENT}
        self._placement: dict[str, Any] = {name: given.get(name) for name in _PLACEMENT}
        if "seed" in given:
            self.changes["seed"] = choose_seed(given["seed"])
        self.seed = self.changes.get("seed", posterior.seed)
        start = given.get("start", settings["start"])
        self.start = start and to_date("`start`", start)
        self.days = run_length(settings["days"] if days is None else days, self.start)
        if getattr(given.get("record"), "state", False):
            raise InputError(
                "The runs of a forecast each have their own parameters, so they cannot be resumed. "
                "Leave `state` out of `record`, and forecast more `days`."
            )
        if "interventions" in given:
            warn_of_dropped_measures(posterior, given["interventions"], self.start)
        self.fitted: Result | None = None
        self.why_fresh = ""
        self.numbers = np.arange(self.runs)
        reason = "this posterior holds no states"
        if posterior._ends is not None:
            reason = self._take_ends()
        if self.fitted is None:
            self.why_fresh = self._take_draws(reason)
        if self.why_fresh:
            warn(self.why_fresh)

    @cached_property
    def layout(self) -> Layout:
        with collected_warnings():
            return self.plan.simulation(self.days).compiled.layout

    def plan_for(self, changes: Mapping[str, Any]) -> Plan:
        return Plan(*merged(self.posterior, self.drawn, changes))

    def result(self, plan: Plan | None = None) -> Result:
        """Every day of every run."""
        plan = plan or self.plan
        if self.fitted is None or self.days > self.fitted.days:
            return self.run(plan, self.days, self.fitted, warns="interventions" in self.changes)
        past, kept = self.fitted._batch, slice(self.days + 1)
        infections = None if past.infections is None else past.infections[:, kept]
        tallies = {name: values[:, kept] for name, values in past.tallies.items()}
        batch = Batch(past.counts[:, kept], past.flows[:, kept], infections, tallies=tallies)
        settings = {**self.fitted.settings, "days": self.days}
        return replace(self.fitted, settings=settings, _batch=batch, _origin=None)

    def until(self, day: int) -> Result:
        """The runs with their states on a day, which is not before the end of the data."""
        if self.fitted is not None and day == self.fitted.days:
            return self.fitted
        record = replace(self.plan.arguments.get("record") or Record(), state=True)
        return self.run(self.plan.changed(record=record), day, self.fitted)

    def run(
        self,
        plan: Plan,
        days: int,
        past: Result | None,
        *,
        warns: bool = False,
        holds_gil: bool = False,
    ) -> Result:
        """Simulate each draw: from day 0, or from the end of `past`."""
        simulation = plan.simulation(days, past)
        if warns:  # the fit has warned of its own measures
            simulation.warn_of_idle()
        check_memory(simulation, self.runs)
        vectors = plan.vectors(simulation, self.runs)
        parts = np.array_split(np.arange(self.runs), min(self.runs, _TASKS))
        tasks = [(at.tolist(), self.numbers[at].tolist(), vectors[at]) for at in parts]
        holds_gil |= simulation.holds_gil
        with Workers(simulation, holds_gil=holds_gil, **self._placement) as workers:
            batch = Batch.join(list(workers.map(_run, tasks)))
        return self._labelled(result_of(simulation, batch), plan)

    def _labelled(self, result: Result, plan: Plan) -> Result:
        drawn = dict.fromkeys(plan.columns, "drawn from the posterior")
        known = {"parameters": {**result.settings["parameters"], **drawn}}
        settings = {**result.settings, **known, FITTED_UNTIL: self.posterior._last_day}
        return replace(result, settings=settings)

    def _draw(self, values: np.ndarray) -> None:
        last = max(self.days, self.posterior.settings["days"])
        self.values, self.drawn = values, Drawn.of(self.posterior, values, last, self.seed)
        self.plan = self.plan_for(self.changes)

    def _take_ends(self) -> str:
        """Take up the pasts that the method handed over, or else say why they cannot serve."""
        posterior, ends = self.posterior, self.posterior._ends
        assert ends is not None
        chosen = resample(np.ones(len(ends.values)), self.runs)
        with collected_warnings() as warnings:
            self._draw(ends.values[chosen])
            given = [name for name in INPUTS if name in self.changes and posterior._problem is None]
            own = self.plan_for({name: self.changes[name] for name in given})
            if "interventions" in self.changes:
                measures = with_functions(
                    own.arguments["interventions"], self.changes["interventions"]
                )
                if measures is None:
                    return f"'interventions' would change the time before day {ends.day}"
                own = own.changed(interventions=measures)
            own = own.changed(seed=self.seed, record=self.changes.get("record") or ends.record)
            self.plan = self.plan.changed(record=own.arguments["record"])
            before, after = own.simulation(ends.day), self.plan.simulation(ends.day)
            vectors = own.vectors(before, self.runs), self.plan.vectors(after, self.runs)
            if changed := changes_to_the_past(before, after, *vectors):
                return f"{listing(changed)} would change the time before day {ends.day}"
            held = own.changed(record=ends.record).simulation(ends.day)
            past = as_recorded(ends.chosen(chosen), held.compiled.layout, before.compiled.layout)
        if past is None:
            return "`record` asks for more of the past than the fit kept"
        for message in warnings:
            warn(message)
        self.fitted = self._labelled(result_of(before, past), own)
        return ""

    def _take_draws(self, reason: str) -> str:
        """Take draws to run from day 0, and say if that does not retrace the fit."""
        posterior, settings = self.posterior, self.posterior.settings
        chosen = resample(posterior.weights.ravel(), self.runs)
        self._draw(posterior.draws.reshape(-1, len(posterior.names))[chosen])
        arguments = self.plan.arguments
        if arguments["initial"] is None and posterior._ends is not None:
            raise InputError(
                f"The runs must start afresh, since {reason}, but the fit has no `initial`. Give "
                "one, or date the changes after the data."
            )
        if posterior._runs is not None:
            self.numbers = posterior._runs[chosen]
        if settings["engine"] in DETERMINISTIC_ENGINES:
            return ""
        if posterior._runs is not None:
            earlier = float(np.mean(self.numbers < posterior._retraceable_from))
            return _why_not_retraced(settings, arguments, earlier)
        advice = "Fit again" if posterior._ends is None else "Use `compare`, or leave that out,"
        return (
            f"The runs are fresh from day 0, since {reason}. So their past need not agree with "
            f"the data. {advice} to go on from the fitted outbreak."
        )


def _run(simulation: Simulation, task: tuple[Sequence[int], Sequence[int], np.ndarray]) -> Batch:
    """The runs at some positions, with their numbers and their values."""
    past, keeps_state = simulation._past, simulation.record.state
    if past is None and not keeps_state:
        return simulation.run(*task[1:])
    plan, job = simulation._plan, simulation.job
    return Batch.join(
        [
            plan.run(job, number, values, past and past.only(at), keeps_state)
            for at, number, values in zip(*task, strict=True)
        ]
    )


def _why_not_retraced(settings: Mapping[str, Any], now: Mapping[str, Any], earlier: float) -> str:
    """An accepted run is retraced only with the random numbers that it had.

    `earlier` is the share of the runs whose numbers were another release's.
    """
    changed = [name for name in ("seed", "engine") if now[name] != settings[name]]
    changed += ["dt"] * ((now["dt"] or 1) != (settings["dt"] or 1))
    if changed and now["engine"] not in DETERMINISTIC_ENGINES:
        return (
            f"With another `{changed[0]}` than the fit's, the runs are fresh: they do not retrace "
            "the accepted simulations, so their past need not agree with the data. Leave it out "
            "to carry on from the fitted outbreak."
        )
    if earlier:
        return (
            f"{max(earlier, 0.01):.0%} of the runs are fresh: their draws were accepted by a "
            "release of netsim that drew other random numbers. They do not retrace the accepted "
            "simulations, so their past need not agree with the data. Fit again, with no earlier "
            "checkpoint, to carry on from the fitted outbreak."
        )
    return ""
