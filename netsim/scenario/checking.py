"""Checking a scenario without running it. If it fails, its parts are tried one at a time."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from netsim.checks import is_number, run_length, to_date
from netsim.compiler.binding import Binding
from netsim.compiler.compiled import CompiledModel
from netsim.compiler.edges import edge_calendar, edge_factors
from netsim.compiler.initial import Initial
from netsim.compiler.rewiring import build_rewiring
from netsim.compiler.transitions import lower
from netsim.engines.registry import find_engine
from netsim.engines.support import steps_per_day
from netsim.errors import InputError, collected_warnings
from netsim.interventions.plan import InterventionPlan
from netsim.interventions.testing import TALLIES
from netsim.interventions.threshold import switch_tally
from netsim.model.model import Model
from netsim.model.parameters import MULTIPLIERS
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.results.record import Batch, Layout, Record
from netsim.results.result import Result
from netsim.scenario.problems import Problem, Problems
from netsim.scenario.scenario import Scenario
from netsim.simulation.simulation import Simulation

_TALLIES = (
    *TALLIES,
    *("imported", "isolated", "traced", "quarantined", "in_hospital", "moved", "unmoved"),
    *("doses", "vaccinated", "fully_vaccinated"),
)


class Rehearsal(Simulation):
    """A simulation that is never run. It skips the tables of individuals, which need kernels."""

    def _set_job(self) -> None:
        compiled = self.compiled
        if isinstance(compiled.network, Individuals):
            edge_factors(compiled, compiled.network, compiled.binding.values)
            edge_calendar(compiled, compiled.network)
            if compiled.rules.has_births:
                lower(compiled)
            if compiled.network.ends is not None:
                build_rewiring(compiled, compiled.binding.values)
        else:
            super()._set_job()

    def blank_result(self) -> Result:
        """A result of zeros, in which names can be looked up."""
        switches = [switch_tally(label) for label in self._plan.labels]
        tallies = {name: np.zeros((1, 1)) for name in (*_TALLIES, *switches)}
        return self.result(Batch(*self.compiled.layout.allocate(1, 0, float), tallies=tallies))


def check_scenario(scenario: Scenario) -> Result:
    """Raise as `rehearse` does, or return a result of zeros."""
    return rehearse(scenario).blank_result()


def rehearse(scenario: Scenario) -> Rehearsal:
    """Raise whatever `simulate` would raise before its first day, with all faults at once."""
    settings = {k: v for k, v in scenario.settings.items() if k not in ("runs", "workers")}
    if "fit" in scenario._sections:
        from netsim.scenario.fit import typical_values

        own, measures = scenario._sections["fit"], settings.get("interventions")
        values = typical_values(own, scenario.model, measures) | settings["parameters"]
        settings = {"initial": {}, **settings, "parameters": values}
    try:
        rehearsal = Rehearsal(scenario.model, scenario.network, **settings)
        compiled = rehearsal.compiled
        counts = compiled.seed_counts(compiled.binding.values[None])
        _place_seeds(compiled.initial, scenario.network, counts)
    except InputError as error:
        messages = [str(error), *_separate_faults(scenario, settings)]
        raise Problems([Problem((), message) for message in messages], scenario.path) from None
    return rehearsal


def _separate_faults(scenario: Scenario, settings: Mapping[str, Any]) -> list[str]:
    """The message of each part that fails alone. Faults between parts are not found here."""
    messages = []
    with collected_warnings():
        for part in _parts(scenario.model, scenario.network, settings):
            try:
                part()
            except InputError as error:
                messages.append(str(error))
    return messages


def _parts(
    model: Model, network: Individuals | Populations, settings: Mapping[str, Any]
) -> Iterator[Callable[[], object]]:
    rules, engine, days = model._rules, settings.get("engine", "daily"), settings["days"]
    start = to_date("`start`", settings["start"]) if settings.get("start") else None
    yield partial(find_engine, engine, network)
    yield partial(steps_per_day, engine, settings.get("dt"), days)
    yield partial(Layout, settings.get("record") or Record(), rules, network)

    def place(name: str) -> None:
        seeds = Initial({name: settings["initial"][name]}, rules.compartments, network)
        if not seeds.parameters:
            _place_seeds(seeds, network, np.array([[one.count for one in seeds.placements]], float))

    yield from (partial(place, name) for name in settings.get("initial", {}))

    given = {**model.parameters, **settings["parameters"]}
    values: dict[str, Any] = dict.fromkeys(MULTIPLIERS, 1.0) | given
    numbers = {name: value for name, value in values.items() if is_number(value)}

    def bind(name: str) -> None:
        binding = Binding(numbers | {name: values[name]}, network, start)
        alone = [limit for limit in rules.limits if limit.expression.parameters == {name}]
        binding.check(alone, binding.values)

    yield from (partial(bind, name) for name, value in values.items() if value is not None)

    try:
        run_length(days, start)
        plan = InterventionPlan(settings.get("interventions"))
    except InputError:
        return  # the whole simulation reports it
    if plan.has_formulas:
        return  # they need the parameters
    # Measures are tried on a problem in which nothing else can be wrong.
    binding, nobody = Binding({}, network, start), Initial({}, rules.compartments, network)
    layout = Layout(Record(), rules, network)
    daily = find_engine("daily", network)
    plain = CompiledModel(rules, network, binding, nobody, layout, daily, days, 1, start, 0)
    yield from (partial(plan.step, plain, position) for position in range(len(plan.measures)))


def _place_seeds(seeds: Initial, network: Individuals | Populations, counts: np.ndarray) -> None:
    """Raise if these counts, as [1, placement], do not fit in the network."""
    if isinstance(network, Individuals):
        seeds.states(counts[0], None)
    else:
        seeds.mean_counts(counts)
