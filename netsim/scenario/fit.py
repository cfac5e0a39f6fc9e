"""`[fit]`: priors, data and the method's options."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, ClassVar

from pydantic import Field

from netsim.errors import InputError
from netsim.inference.data.count_columns import ScenarioColumns
from netsim.inference.data.counts import Counts
from netsim.inference.data.individuals import DiagnosticTests, Entries, EventTimes, States
from netsim.inference.fitting import (
    METHODS,
    check_options,
    method_options,
    not_simulated,
    resolve_priors,
)
from netsim.inference.observations import is_counted
from netsim.inference.priors import Priors
from netsim.model.model import Model
from netsim.scenario.priors import Prior, build_prior
from netsim.scenario.problems import each, gather
from netsim.scenario.reading import Reading
from netsim.scenario.reporting import ReportingSpec
from netsim.scenario.schema import Count, Names, Scalar, Spec, built, described, one_of
from netsim.scenario.sources import TableFile

_OF_EVERY_METHOD = {"method", "priors", "max_simulations", "max_seconds"}
_DATA = ("counts", "entries", "states", "tests", "events")
_FOR_SIMULATING = ("runs", "record")
_Interval = Annotated[
    float | str, described('a number of days, "previous", "increments" or "cumulative"')
]
_Suppressed = Annotated[
    str | dict[str, Any], described('"gaps", a range such as "1-4", or { "*" = "1-4" }')
]


class DataFile(TableFile):
    """A table of data. A subclass adds the options of its `kind`."""

    kind: ClassVar[type]
    time: Names | None = None

    def build(self, reading: Reading) -> Any:
        own = type(self).model_fields.keys() - TableFile.model_fields.keys()
        options = self.format_options(reading) | self.given(*own)
        if self.kind is Counts:
            model = reading.built.get("model")
            if "reporting" in options:
                options["reporting"] = built(options["reporting"], reading)
            options["columns"] = ScenarioColumns(
                self.columns, lambda header: model is not None and is_counted(header, model._rules)
            )
        return self.kind(reading.locate(self.file), **options)


class IndividualFile(DataFile):
    person: str | None = None


class CountsSpec(DataFile, ReportingSpec):
    kind = Counts
    error: str = "exact"
    interval: _Interval | None = None
    dispersion: Scalar | None = None
    sd: Scalar | None = None
    dated: str | None = None
    weeks: str | None = None
    corrections: str | None = None
    suppressed: _Suppressed | None = None
    line_list: Annotated[str | bool, described('a transition such as "S->I", or true')] = False
    covers: list[Any] | None = None
    sum_over: Names | None = None
    totals: str | None = None
    spellings: str | None = None


class EntriesSpec(IndividualFile):
    kind = Entries
    state: Names | None = None


class StatesSpec(IndividualFile):
    kind = States
    state: Names | None = None


class DiagnosticSpec(IndividualFile):
    kind = DiagnosticTests
    detects: Names
    sensitivity: Scalar
    specificity: Scalar
    result: str | None = None


class EventsSpec(IndividualFile):
    kind = EventTimes
    transition: str | None = None
    event: str | None = None
    complete: bool = True


class FitSpec(Spec):
    method: Annotated[str, one_of("method", METHODS)] | None = None
    priors: dict[str, Prior]
    counts: list[CountsSpec] = Field(default_factory=list)
    entries: list[EntriesSpec] = Field(default_factory=list)
    states: list[StatesSpec] = Field(default_factory=list)
    tests: list[DiagnosticSpec] = Field(default_factory=list)
    events: list[EventsSpec] = Field(default_factory=list)
    max_simulations: Count | None = None
    max_seconds: float | None = None
    simulations: Count | None = None
    accept: float | None = None
    tolerance: float | None = None
    particles: Count | None = None
    generations: Count | None = None
    classic: bool = False
    kernel: dict[str, float] | None = None
    chains: Count | None = None
    ess: Count | None = None
    warmup: Count | None = None
    max_sweeps: Count | None = None
    sampler: str | None = None

    @classmethod
    def long_form(cls, data: Any) -> Any:
        """One table of a kind needs no list."""
        if not isinstance(data, dict):
            return data
        return data | {key: [data[key]] for key in _DATA if isinstance(data.get(key), str | dict)}

    def build(self, reading: Reading) -> dict[str, Any]:
        """Keywords of `netsim.fit`."""
        tasks = {kind: partial(built, getattr(self, kind), reading) for kind in _DATA}
        parts = gather(tasks | {"priors": partial(each, build_prior, self.priors)})
        data = [table for kind in _DATA for table in parts[kind]]
        if not data:
            raise InputError(f"needs data, under one of: {', '.join(_DATA)}.")
        if "initial" not in reading.document and not self.entries:
            raise InputError("needs an [initial] section, or `entries`, to say how people start.")
        rest = reading.built
        if {"model", "network", "run"} <= rest.keys():
            start = rest["run"].get("start")
            resolve_priors(parts["priors"], data, rest["model"], rest["network"], start)
        else:
            Priors(parts["priors"])
        options = self.given(*(key for key in FitSpec.model_fields if key not in _DATA))
        check_options(self.method, [key for key in options if key not in _OF_EVERY_METHOD])
        return options | {"method": self.method, "priors": parts["priors"], "data": data}


def fit_arguments(
    own: Mapping[str, Any], settings: Mapping[str, Any], overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """Keywords of `netsim.fit`: the section's own, and settings that include the overrides."""
    method = overrides.get("method", own["method"])
    if method != own["method"] and method in METHODS:
        # These belonged to the method that is replaced.
        foreign = {name for one in METHODS for name in method_options(one)}
        foreign -= {*method_options(method)}
        own = {name: value for name, value in own.items() if name not in foreign}
    arguments = {**own, **settings}
    for name in {*_FOR_SIMULATING} - overrides.keys():
        arguments.pop(name, None)
    if "scheduler" in overrides and "workers" not in overrides:
        arguments.pop("workers", None)
    # The file's value serves `netsim run`. In a fit, the prior takes its place.
    for name in arguments["priors"].keys() - (overrides.get("parameters") or {}).keys():
        arguments["parameters"].pop(name, None)
    return arguments


def typical_values(own: Mapping[str, Any], model: Model, interventions: Any = ()) -> dict[str, Any]:
    """The prior's median of each unknown that the model gives no value, so that it can run."""
    priors, declared = Priors(own["priors"]), model.parameters
    medians = dict(zip(priors.names, (p.median() for p in priors.distributions), strict=True))
    unused = not_simulated(priors, own["data"], model, {}, interventions)
    for entry, pieces in priors.pieces.items():
        medians[entry] = medians.get(str(first := pieces.names[0][0]), first)
        unused |= {*priors.unknowns_of(entry)} - own["priors"].keys()
    return {
        name: value
        for name, value in (medians | priors.fixed).items()
        if declared.get(name) is None and name not in unused
    }
