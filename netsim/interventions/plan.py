"""A simulation's measures, and the daily loop that lets them act."""

import copy
import datetime
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from netsim.compiler.compiled import CompiledModel
from netsim.compiler.statuses import UNVACCINATED, Status
from netsim.engines.individuals.job import IndividualRun
from netsim.engines.job import Job, Run
from netsim.engines.populations.job import PopulationRun
from netsim.engines.registry import find_engine
from netsim.engines.run_state import RunState
from netsim.errors import InputError
from netsim.interventions.context import InterventionContext
from netsim.interventions.days import PeopleDays, Prepared, run_populations
from netsim.interventions.entries import Entry, carried_over, flatten, named_in
from netsim.interventions.idle import Cause, Idle
from netsim.interventions.measure import InKernels, Measure, Phase
from netsim.interventions.meetings import KEPT_DAYS
from netsim.interventions.people import PeopleToday
from netsim.interventions.policy import Policy
from netsim.interventions.populations import PopulationsToday
from netsim.interventions.settings import WHOLE_RUN, Formulas, formulas
from netsim.interventions.testing import Testing
from netsim.interventions.today import NO_CIRCLES, STREAMS, Today
from netsim.interventions.tracing import Tracing
from netsim.interventions.vaccination import Vaccination
from netsim.interventions.vaccines import combined_branches, combined_statuses
from netsim.model.rules import Rules
from netsim.networks.individuals import Individuals
from netsim.networks.layers import day_range
from netsim.results.record import Batch

CAMPAIGNS = "campaigns"
"""Remembered on populations: the labels of the campaigns, in the order of their statuses."""
_FEW_PEOPLE = 50_000  # with more, binding the measures is too small a part of a run to save


class InterventionPlan:
    """Made in two steps, since what the measures need shapes the problem that they act on.

    A run that is resumed also gives the entries, flows and campaigns that it had before.

    Attributes:
        entries: As they were given, formulas and all.
        measures: Once the plan is settled, with the numbers that those come to.
        parameters: Those that the formulas read, and where.
    """

    def __init__(
        self,
        interventions: Any,
        earlier: Sequence[Entry] = (),
        earlier_flows: Sequence[tuple[int, int]] = (),
        earlier_campaigns: Sequence[str] = (),
    ) -> None:
        entries = list(flatten(interventions, None, Counter()))
        self.entries = carried_over(earlier, entries) if earlier else entries
        self.measures = [entry.measure for entry in self.entries]
        self.labels = [entry.label for entry in self.entries]
        self._earlier, self._earlier_flows = earlier, earlier_flows
        self._earlier_campaigns = earlier_campaigns
        self.parameters = named_in(self.entries)
        self.has_formulas = any(any(formulas(measure)) for measure in self.measures)
        self._other: tuple[InterventionPlan, Job | None] | None = None
        self._settled, self._spans = self.entries, [WHOLE_RUN] * len(self.entries)

    def settle(self, compiled: CompiledModel) -> CompiledModel:
        """Work out the formulas, and return the model with what its vaccines need."""
        self._formulas = [Formulas(one.measure, one.label, compiled) for one in self.entries]
        self._reads = np.unique(np.concatenate([[], *(f.reads for f in self._formulas)])).astype(
            int
        )
        return self._settle_at(compiled, compiled.binding.values)

    def _settle_at(self, compiled: CompiledModel, values: np.ndarray) -> CompiledModel:
        settled = [one.at(values) for one in self._formulas]
        self.measures, self._spans = [one.measure for one in settled], [one.span for one in settled]
        pairs = zip(self.entries, self.measures, strict=True)
        self._settled = [entry._replace(measure=measure) for entry, measure in pairs]
        self._values, self._other = values[self._reads].tobytes(), None
        on_individuals = isinstance(compiled.network, Individuals)
        statuses, milder = self._vaccination(compiled.rules, compiled.start, on_individuals)
        if (statuses, milder) == (compiled.statuses, compiled.milder):
            return compiled
        return replace(compiled, statuses=statuses, milder=milder)

    def _for(self, job: Job, values: np.ndarray) -> tuple["InterventionPlan", Job]:
        """The plan and the job of a run with these values. The last that differ are kept."""
        wanted = values[self._reads].tobytes()
        if wanted == self._values:
            return self, job
        other = self._other  # which another thread may replace
        if other is None or other[0]._values != wanted:
            plan = copy.copy(self)
            compiled = plan._settle_at(job.compiled, values)
            plan.prepare(compiled)
            # On populations, what a vaccine does is part of the engine's tables.
            engine = find_engine(compiled.engine.name, compiled.network)
            other = self._other = plan, None if compiled is job.compiled else engine.job(compiled)
        return other[0], other[1] or job

    def extra_flows(self, rules: Rules) -> list[tuple[int, int]]:
        policies = (measure for measure in self.measures if isinstance(measure, Policy))
        return [*self._earlier_flows, *(flow for one in policies for flow in one.flows(rules))]

    def _vaccination(
        self, rules: Rules, start: datetime.date | None, on_individuals: bool
    ) -> tuple[tuple[Status, ...], dict[int, int]]:
        """The `statuses` and the `milder` flows of the compiled model.

        A campaign that starts later has later statuses, so that it leaves earlier draws alone.
        """
        found = {label: one for one, label, *_ in self._settled if isinstance(one, Vaccination)}

        def turn(label: str) -> tuple[bool, float]:
            one = found[label]
            return one.gives_nothing, max(day_range(label, one.start, one.end, start)[0], 0)

        new = (one for one in found if one not in self._earlier_campaigns)
        self._campaigns = [*self._earlier_campaigns, *sorted(new, key=turn)]
        vaccines = [found[label].vaccine(rules, label) for label in self._campaigns]
        statuses = (UNVACCINATED,) if on_individuals else combined_statuses(vaccines)
        return statuses, combined_branches(vaccines, rules.flow_names if vaccines else ())

    def prepare(self, compiled: CompiledModel) -> None:
        if self.measures and compiled.has_nameless_births:
            raise InputError(
                "Interventions can follow births among well-mixed people only if the network has "
                "`room` for them, as in netsim.Individuals.well_mixed(1000, room=50_000)."
            )
        # Tracing, if it is added at a stop, needs the edges of the days before.
        changes = isinstance(compiled.network, Individuals) and compiled.network.ends is not None
        self._stops_daily = bool(self.measures or changes)
        steps = [
            self.step(compiled, position)
            for position, entry in enumerate(self.entries)
            # Other measures have work to finish, such as keeping the vaccinated protected.
            if not (entry.is_dropped and isinstance(entry.measure, Policy))
        ]
        steps.sort(key=attrgetter("phase"))
        self._steps, self._spares = steps, list[PeopleDays]()
        self._has_run = False
        # One that was dropped still has its scalings of the day of the stop.
        self._has_policies = any(isinstance(one, Policy) for one in self.measures)
        self._has_policies |= any(not isinstance(one.action, InKernels) for one in steps)
        tracing = (measure for measure in self.measures if isinstance(measure, Tracing))
        self._look_back = max((int(measure.look_back) for measure in tracing), default=0)
        ever = (*self.measures, *map(self._as_numbers, self._earlier))
        self._wait = max((int(one.delay) for one in ever if isinstance(one, Testing)), default=0)
        self._contexts = {step.context.label: step.context for step in steps}
        self.streams = self._streams()
        self._circle = NO_CIRCLES
        for members in (one for step in steps for one in step.context.circles):
            parted = 2 * self._circle + members if len(self._circle) else members
            self._circle = np.unique(parted, return_inverse=True)[1]

    def idle(self, stop: int, *, may_go_on: bool) -> dict[str, list[Idle]]:
        """By label, the settings that cannot act after day `stop`, which is -1 for a new run."""
        found: dict[str, list[Idle]] = {}
        for entry in self._settled:
            if not entry.is_dropped:
                notes = [*self._contexts[entry.label].notes, *self._mistimed(entry, stop)]
                notes = [note for note in notes if not (may_go_on and note.cause == Cause.LATE)]
                if any(note.is_whole for note in found.get(entry.switch or "", ())):
                    notes = []  # its threshold is the cause
                notes = [note for note in notes if note.is_whole][:1] or notes
                if notes and notes[0].is_whole and entry.measure.while_off:
                    reason = f"{notes[0].reason}, so it only {entry.measure.while_off}"
                    notes = [notes[0]._replace(reason=reason, is_whole=False)]
                found[entry.label] = notes
        return found

    def _mistimed(self, entry: Entry, stop: int) -> Iterator[Idle]:
        measure, label, switch, _ = entry
        context = self._contexts[label]
        (first, last), days = context.days, context.compiled.days
        # A restriction governs what follows its day, and an import counts what came before it.
        restricts, imports = measure.phase == Phase.RESTRICT, measure.phase == Phase.IMPORT
        is_old = any(label == one.label for one in self._earlier)
        if first > last:
            yield Idle(label, f"it is never on when {switch} is", Cause.NOTHING)
        elif measure.start is not None and first > days - restricts:
            reason = f"its `start` is {measure.start}, but the run ends on day {days}"
            yield Idle(label, reason, Cause.LATE)
        elif measure.end is not None and not is_old and last < max(stop + 1 - restricts, imports):
            reason = f"its `end` is {measure.end}, before it could first act"
            yield Idle(label, reason, Cause.NOTHING)
        elif measure.follows is not None and stop < 0:
            causes = [one for one in self._settled if one.measure.phase == measure.follows]
            spans = [
                np.add(self._contexts[one.label].days, getattr(one.measure, "delay", 0))
                for one in causes
            ]
            # A cause that never acts has a warning of its own.
            if all(end < first or last < begin <= days for begin, end in spans):
                reason = f"it is never on when {causes[0].label} could set it off"
                yield Idle(label, reason, Cause.NOTHING)

    def _streams(self) -> dict[str, str]:
        """Unnamed measures of a kind take its random streams in the order in which they can act.

        So one that does nothing, or that starts later, leaves the others' draws alone.
        """
        kinds = defaultdict(list)
        begins: dict[str | None, float] = {}
        for measure, label, switch, _ in self.entries:
            if all(label != one.label for one in self._earlier):
                context = self._contexts[label]
                is_idle = any(one.is_whole and one.cause != Cause.LATE for one in context.notes)
                is_idle |= context.days[1] < 0 or begins.get(switch) == np.inf
                begins[label] = np.inf if is_idle else max(context.days[0], 0)
                kinds[measure.name or type(measure)].append(label)
        return {
            label: stream
            for labels in kinds.values()
            for label, stream in zip(sorted(labels, key=begins.__getitem__), labels, strict=True)
            if label != stream
        }

    def _days(self, compiled: CompiledModel, label: str) -> tuple[float, float]:
        """The first and last day on which a measure can be on, within those of its threshold."""
        measure, _, switch, _ = self._settled[self.labels.index(label)]
        first, last = day_range(label, measure.start, measure.end, compiled.start)
        # A restriction is dated by the contacts that it governs, as a layer is.
        lead = InterventionContext(compiled, label).lead * (measure.phase == Phase.RESTRICT)
        opens, closes = self._days(compiled, switch) if switch else (-np.inf, np.inf)
        return max(first - lead, opens), min(last - lead, closes)

    def step(self, compiled: CompiledModel, position: int) -> Prepared:
        """Check one of `measures` against the problem."""
        measure, label, switch, is_dropped = self._settled[position]
        # A measure may outlast one that it builds on, but cannot begin with that one dropped.
        is_new = all(label != one.label for one in self._earlier)
        phases = {one.measure.phase for one in self.entries if not (is_new and one.is_dropped)}
        # One that is dropped finishes its work among the old measures, and gets no new work.
        others = sorted(
            self._earlier if is_dropped else self._settled, key=attrgetter("is_dropped")
        )
        measures = [self._as_numbers(one) if is_dropped else one.measure for one in others]
        days = (-np.inf, -np.inf) if is_dropped else self._days(compiled, label)
        context = InterventionContext(
            compiled, label, measures, phases, is_dropped, days, span=self._spans[position]
        )
        return Prepared(measure.phase, measure.prepare(context), switch, context)

    def _as_numbers(self, entry: Entry) -> Measure:
        """An earlier entry with formulas is known only as the one that has its label now."""
        has_formulas = any(formulas(entry.measure))
        return self.measures[self.labels.index(entry.label)] if has_formulas else entry.measure

    def run(
        self, job: Job, number: int, values: np.ndarray, past: Batch | None, keeps_state: bool
    ) -> Batch:
        """Complete a run: from day 0, or from the end of its `past`, which holds its state."""
        plan, job = self._for(job, values)
        return plan._run(job, number, values, past, keeps_state)

    def _run(
        self, job: Job, number: int, values: np.ndarray, past: Batch | None, keeps_state: bool
    ) -> Batch:
        saved, last = past.states[0] if past else None, job.compiled.days
        is_plain = not (saved or keeps_state or self._has_policies)
        people = self._spare(job, values) if is_plain else None
        run: Run
        if people:
            people.restart(number)
            run = people.today._run
        else:  # with no measures there is no need to stop each day, and the loop only takes notes
            run = (job.start if self._stops_daily else job.complete)(number, values, saved)
        first = saved.day + 1 if saved else 0
        days = range(first if self._stops_daily else max(first, last - KEPT_DAYS), last + 1)
        today: Today
        if isinstance(run, IndividualRun):
            if people is None:
                people = self._bind(run, number, saved, keeps_state)
                may_repeat = is_plain and self._has_run and len(run.network) <= _FEW_PEOPLE
                if (
                    may_repeat
                    and run.can_restart
                    and np.array_equal(values, job.compiled.binding.values)
                ):
                    people.make_reusable()
            today = people.today
            people.run(days, past, keeps_state)
        else:
            assert isinstance(run, PopulationRun)
            today = PopulationsToday(run, number, self._circle, [one.phase for one in self._steps])
            self._recall(today, saved)
            today._remembered[CAMPAIGNS] = self._campaigns
            run_populations(today, self._steps, days if self.measures else range(0), past)
        states = [replace(run.snapshot(), measures=today._snapshot())] if keeps_state else []
        tallies = {name: values[None].copy() for name, values in today._tallies.items()}
        batch, self._has_run = replace(run.finish(), tallies=tallies, states=states), True
        if people and people.is_reusable:
            outputs = "counts", "flows", "infections"
            batch = replace(batch, **{name: getattr(batch, name).copy() for name in outputs})
            self._spares.append(people)
        return batch.after(past) if past else batch

    def _recall(self, today: Today, saved: RunState | None) -> None:
        if saved:
            today._restore(saved.measures)
        if self.streams:
            today._remember(STREAMS, dict[str, str]).update(self.streams)

    def _bind(
        self, run: IndividualRun, number: int, saved: RunState | None, keeps_state: bool
    ) -> PeopleDays:
        today = PeopleToday(run, number, self._circle, [one.phase for one in self._steps])
        self._recall(today, saved)
        days = max(self._look_back, KEPT_DAYS * keeps_state)
        return PeopleDays(today, self._steps, self._has_policies, days and days + self._wait)

    def _spare(self, job: Job, values: np.ndarray) -> PeopleDays | None:
        """A run that is over, with its measures, if one is free to become the next."""
        try:
            spare = self._spares.pop()
        except IndexError:  # another thread may take the last at any time
            return None
        run = spare.today._run
        is_alike = run.compiled is job.compiled and np.array_equal(run.state.values, values)
        return spare if is_alike else None

    def __getstate__(self) -> dict[str, Any]:
        """Addresses mean nothing in another process."""
        return vars(self) | {"_spares": [], "_other": None}
