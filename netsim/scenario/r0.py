"""`[r0]`, which sets the transmission rate from a reproduction number."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from netsim.compiler.initial import Initial
from netsim.errors import InputError
from netsim.scenario.problems import under
from netsim.scenario.scenario import Scenario
from netsim.scenario.schema import Spec
from netsim.simulation.simulation import without_measures


class R0Spec(Spec):
    value: Annotated[float, Field(gt=0)]
    parameter: str | None = None


def with_r0(scenario: Scenario, base: Scenario | None = None) -> Scenario:
    """A variant keeps the rate of its `base`, so that its changes can change R0."""
    if "r0" not in scenario._sections:
        return scenario
    from netsim.reproduction.solving import rate_for_r0, transmission_parameter, without_cases

    spec, settings, model = scenario._sections["r0"], scenario.settings, scenario.model
    with under("r0", source=scenario.path):
        name = spec.get("parameter") or transmission_parameter(model)
        is_inherited = base is not None and base._document.get("r0") == scenario._document["r0"]
        written = scenario._document.get("parameters", {}).get(name)
        if written not in (None, base and base._document.get("parameters", {}).get(name)):
            if is_inherited:
                return scenario
            raise InputError(f"{name!r} is set under [parameters] too. Keep one of the two.")
        if base is not None and is_inherited:
            rate = {**base.model.parameters, **base.settings["parameters"]}[name]
        else:
            initial = settings.get("initial", {})
            healthy = without_cases(model, initial)
            before, after = (
                Initial(one, model._rules.compartments, scenario.network).parameters
                for one in (initial, healthy)
            )
            spent = {*before} - {*after, *model.parameters}
            given = without_measures(
                model, scenario.network, settings["parameters"], settings.get("interventions")
            )
            options = {key: settings.get(key) for key in ("start", "dt")}
            rate = rate_for_r0(
                model,
                scenario.network,
                spec["value"],
                parameter=name,
                parameters={k: v for k, v in given.items() if k not in spent},
                initial=healthy,
                engine=settings.get("engine", "daily"),
                **options,
            )
    return replace(
        scenario, settings={**settings, "parameters": {**settings["parameters"], name: rate}}
    )
