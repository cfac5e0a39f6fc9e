"""`[expand]`, which runs populations as people, and `[scales]`, which `netsim compare` reads."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field

from netsim.engines.registry import DETERMINISTIC_ENGINES
from netsim.errors import InputError
from netsim.networks.expansion import Expanded, expand_quietly, require_populations, shares_of
from netsim.networks.resizing import resized
from netsim.scenario.problems import under
from netsim.scenario.r0 import with_r0
from netsim.scenario.reading import Reading
from netsim.scenario.scenario import Scenario
from netsim.scenario.schema import Count, Names, Positive, Spec, described
from netsim.studies.rescaling import carried_over, warn_of_caps
from netsim.studies.scale_comparison import ScaleComparison

_AS_WRITTEN = "the scenario before its expansion"
_Share = Annotated[float, Field(ge=0, le=1)]
_Households = Annotated[
    dict[str, float] | list[float],
    described("the shares of sizes 1, 2 and so on, or { size = share }"),
]


class TiesSpec(Spec):
    degree: Annotated[float, Field(gt=0)] | None = None
    households: _Households | None = None
    household_share: _Share | None = None
    local_share: _Share = 0.0
    boundaries: str | None = None
    seed: Count | None = None

    def build(self, reading: Reading) -> dict[str, Any]:
        """Keywords of `netsim.expand`, and any further keys that the file sets."""
        options = super().build(reading)
        if self.boundaries is not None:
            options["boundaries"] = path = reading.locate(self.boundaries)
            if not path.is_file():
                raise InputError(f"The boundaries file {path} does not exist.")
        return options


class ExpandSpec(TiesSpec):
    people: Positive | None = None

    def build(self, reading: Reading) -> dict[str, Any]:
        require_populations(reading.built["network"])
        # The network is an input, so it stays the same when the runs get another seed.
        return {"seed": 0} | super().build(reading)


class ScalesSpec(TiesSpec):
    people: Positive | None = None
    networks: dict[str, TiesSpec] | None = None
    infected: Names | None = None
    outbreak_size: Annotated[float, Field(ge=1)] | None = None
    match: Literal["parameters", "r0", "growth"] = "parameters"
    explain: bool = False
    samples: Positive | None = None

    def build(self, reading: Reading) -> dict[str, Any]:
        options = super().build(reading)
        if options.keys() - {"infected", "outbreak_size", "match", "explain", "samples"}:
            require_populations(reading.built["network"])
        for own in options.get("networks", {"": {}}).values():
            ties = {"local_share": 0} | reading.built.get("expand", {}) | options | own
            shares_of(ties.get("households"), ties.get("household_share"), ties["local_share"])
        return options


def as_people(scenario: Scenario, like: Scenario | None) -> Scenario:
    """The scenario with its `[expand]` carried out, sharing the people of `like` if it can."""
    if "expand" not in scenario._sections:
        return scenario
    with under("expand", source=scenario.path):
        people = _people(scenario, like)
        settings = carried_over(
            scenario.model, scenario.settings, scenario.network, people.populations
        )
        warn_of_caps(scenario.model, settings, people, people.populations, "[expand]")
    sections = {**scenario._sections, _AS_WRITTEN: scenario}
    return replace(scenario, network=people, settings=settings, _sections=sections)


def _people(scenario: Scenario, like: Scenario | None) -> Expanded:
    if like is not None and isinstance(like.network, Expanded):
        keys = ("network", "expand")
        if all(like._document.get(key) == scenario._document[key] for key in keys):
            return like.network
    options = dict(scenario._sections["expand"])
    populations = resized(require_populations(scenario.network), options.pop("people", None))
    return expand_quietly(populations, **options)


def compare_scenario(scenario: Scenario, overrides: Mapping[str, Any]) -> ScaleComparison:
    """`netsim.compare_scales`, with the file's `[expand]`, then `[scales]`, then `overrides`."""
    from netsim.studies.scales import INDIVIDUALS, compare_scales  # which loads slowly

    if _AS_WRITTEN in scenario._sections:
        scenario = with_r0(scenario._sections[_AS_WRITTEN])
    settings = dict(scenario.settings)
    # Settings meant for a single smooth run say nothing of how to run the other scales.
    if settings.get("engine") in DETERMINISTIC_ENGINES:
        settings["engine"] = "daily" if settings["engine"] == "deterministic" else "gillespie"
    if settings.get("runs") == 1:
        del settings["runs"]
    arguments = replace(scenario, settings=settings)._arguments(overrides)
    options = scenario._sections.get("expand", {}) | scenario._sections.get("scales", {})
    networks = options.get("networks") or {INDIVIDUALS: {}}
    for name in overrides.keys() - {"seed"}:
        if all(name in own for own in networks.values()):
            raise InputError(
                f"{scenario.path}: every network under [scales.networks] sets its own {name!r}, "
                "so that option would change nothing. Edit the file instead."
            )
    if (seed := options.pop("seed", None)) is not None:  # of the networks, not of the runs
        options["networks"] = {label: {"seed": seed} | own for label, own in networks.items()}
    return compare_scales(scenario.model, scenario.network, **options | arguments)
