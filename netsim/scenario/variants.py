"""Building a scenario's variants, and running one of them, a comparison or a sweep."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from netsim.errors import InputError
from netsim.interventions.idle import warn_of_idle
from netsim.results.record import Record
from netsim.results.result import Result
from netsim.scenario.checking import check_scenario, rehearse
from netsim.scenario.problems import Problem, Problems, each_key, problems_in, under
from netsim.scenario.reader import variant
from netsim.scenario.scenario import Scenario
from netsim.scenario.studies import SweepSpec, own_measures
from netsim.simulation.resuming import ResumedSimulation, check_shared_past
from netsim.simulation.running import run_together
from netsim.studies.comparison import Comparison, compare
from netsim.studies.outcomes import measure
from netsim.studies.points import check_inputs
from netsim.studies.sobol import Sensitivity, sensitivity
from netsim.studies.study import Study
from netsim.studies.sweeps import Sweep, sweep

_OF_THE_STUDY = ("runs", "seed", "workers", "scheduler", "progress")


def variants(scenario: Scenario) -> dict[str, Scenario]:
    """Every variant, checked; or else one error with the problems of them all."""
    built: dict[str, Scenario] = {}
    problems: dict[str, Problem] = {}  # by message, since a fault recurs in all based on it
    for name in scenario._sections.get("variants", {}):
        try:
            built[name] = variant(scenario, name, *built.values())
            check_scenario(built[name])
            if (branch := scenario._sections.get("compare")) is not None:
                check_shared_past(_inputs(scenario, {}), _inputs(built[name], {}), branch)
        except InputError as error:
            for problem in problems_in(error, f"variant {name!r}"):
                problems.setdefault(problem.message, problem)
    if problems:
        raise Problems(problems.values(), scenario.path)
    return built


def compare_variants(
    scenario: Scenario, built: Mapping[str, Scenario], overrides: Mapping[str, Any]
) -> Comparison:
    if len(built) < 2:
        raise InputError(f"{scenario.path}: a comparison needs two or more [[variants]].")
    engines = {one.settings.get("engine", "daily") for one in built.values()}
    if "engine" in overrides and len(engines) > 1:
        raise InputError(
            f"{scenario.path}: the variants differ in their engine, which --engine would undo."
        )
    changes = {
        name: _without(_inputs(one, overrides), _OF_THE_STUDY) for name, one in built.items()
    }
    common, branch = scenario._arguments(overrides), scenario._sections.get("compare")
    if branch is None:
        common = {k: v for k, v in common.items() if k in (*_OF_THE_STUDY, "initial", "days")}
    for own in changes.values():
        own["interventions"] = own_measures(common, own)
    outcomes = scenario._sections.get("outcomes")
    return compare(
        scenario.model, scenario.network, changes, outcomes=outcomes, branch=branch, **common
    )


def run_variant(
    scenario: Scenario, chosen: Scenario, overrides: Mapping[str, Any], past: Result | None
) -> Result:
    """Run a scenario or its `chosen` variant: from day 0, from its branch, or from a `past`."""
    branch = None if chosen is scenario else scenario._sections.get("compare")
    if past is None and branch is None:
        return chosen.simulate(**overrides)
    if "checkpoint" in overrides:
        raise InputError("Runs that go on from a stop or a branch cannot have a --checkpoint.")
    if past is None:
        record = replace(scenario.settings.get("record", Record()), state=True)
        past = scenario.simulate(**{**overrides, "days": branch, "record": record})
    elif branch not in (None, past.days):
        raise InputError(
            f"The variants branch on day {branch}, but the saved runs end on day {past.days}. "
            f"Set `branch` under [compare] to {past.days}, or leave it out."
        )
    if overrides.get("runs", past.runs) != past.runs:
        raise InputError(f"All {past.runs:,} saved run(s) go on, so leave out --runs.")
    arguments = _inputs(chosen, {"seed": past.seed, **overrides})
    placement = {key: arguments.pop(key, None) for key in ("workers", "scheduler", "progress")}
    simulation = ResumedSimulation(past, **_without(arguments, ("runs",)))
    simulation.warn_of_idle()
    return run_together([simulation], past.runs, **placement)[0]


def sweep_scenario(
    scenario: Scenario, spec: SweepSpec, overrides: Mapping[str, Any]
) -> Sweep | Sensitivity:
    """Sweep a scenario, which is already the variant that was asked for."""
    arguments = scenario._arguments(spec.given("runs") | dict(overrides))
    arguments["outcomes"] = scenario._sections.get("outcomes")
    if spec.grid is not None:
        return sweep(scenario.model, scenario.network, grid=spec.inputs, **arguments)
    method: Any = sensitivity if spec.method == "sobol" else sweep
    return method(
        scenario.model, scenario.network, ranges=spec.inputs, samples=spec.samples, **arguments
    )


def swept_variant(scenario: Scenario, name: str | None, *built: Scenario) -> Scenario:
    if name is not None and "compare" in scenario._sections:
        raise InputError(f"A sweep runs from day 0, so it cannot honour the `branch` of {name!r}.")
    return variant(scenario, name, *built)


def check_studies(scenario: Scenario) -> dict[str, Scenario]:
    """The variants. Raise what a comparison or a sweep would, or warn, before its first run."""
    built, spec = variants(scenario), scenario._sections.get("sweep")
    rehearsals = {name: rehearse(one) for name, one in (built or {"": scenario}).items()}
    if spec is None or built:  # a sweep judges its measures by all its points
        is_fit = "fit" in scenario._sections
        idle = {name: one.idle(may_go_on=is_fit) for name, one in rehearsals.items()}
        warn_of_idle({name: idle[name] for name in idle if not spec or spec.variant != name})
    if (outcomes := scenario._sections.get("outcomes")) is not None:
        blanks = [one.blank_result() for one in rehearsals.values()]
        with under("outcomes", source=scenario.path):
            each_key(lambda name: measure(blanks, {name: outcomes[name]}), outcomes)
    if spec is not None:
        with under("sweep", source=scenario.path):
            swept = swept_variant(scenario, spec.variant, *built.values())
            study = Study(swept.model, swept.network, _without(swept.settings, _OF_THE_STUDY))
            check_inputs(study, spec.inputs, is_grid=spec.grid is not None)
    return built


def _inputs(scenario: Scenario, overrides: Mapping[str, Any]) -> dict[str, Any]:
    return {"model": scenario.model, "network": scenario.network, **scenario._arguments(overrides)}


def _without(settings: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in keys}
