"""`netsim.fit`."""

import datetime
import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from netsim.checks import When, number, parameter_values, to_date, whole_number
from netsim.errors import InputError, listing, unknown
from netsim.inference.choice import choose
from netsim.inference.data.counts import Counts
from netsim.inference.data.tables import DataTable
from netsim.inference.observations import Observations, resolve
from netsim.inference.posterior import Posterior
from netsim.inference.priors import Priors
from netsim.inference.problem import FitProblem
from netsim.inference.reporting.binding import default_priors
from netsim.interventions.entries import parameters_of, shares_of
from netsim.model.model import Model
from netsim.model.parameters import Value, references
from netsim.networks.detect import as_network
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.simulation.policy_hash import ignoring_side_effects
from netsim.simulation.simulation import AnyNetwork, choose_seed

# Each module has `sample(problem) -> Posterior`, and the names of its keywords in `OPTIONS`.
METHODS = {
    "abc": "abc.rejection",
    "abc-smc": "abc.smc",
    "mcmc": "hamiltonian",
    "da-mcmc": "mcmc",
    "particle-mcmc": "filtering.sampling",
}


def fit(
    model: Model,
    network: AnyNetwork,
    *,
    data: Any,
    priors: Mapping[str, Any],
    initial: Mapping[str, Any] | None = None,
    method: str | None = None,
    seed: int | None = None,
    parameters: Mapping[str, Value] | None = None,
    interventions: Sequence[Any] = (),
    days: int | None = None,
    start: When | None = None,
    engine: str | None = None,
    dt: float | None = None,
    max_simulations: int | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Posterior:
    """Estimate a model's unknowns from data. Arguments not listed are those of `netsim.simulate`.

    Args:
        data: `netsim.Counts`, or a list of them; for "da-mcmc", also data on individuals.
        priors: For each unknown, a frozen `scipy.stats` distribution; a `netsim.RandomWalk`; a
            `netsim.Hierarchical`; or a number, to fix it. An unknown is any name that the model,
            `parameters`, `initial` or the data mention.
        initial: As in `simulate`. It may be left out where the data say how everyone starts.
        method: "mcmc", "particle-mcmc", "da-mcmc", "abc-smc" or "abc". By default it is chosen
            to suit the problem, and the posterior's `diagnostics["why"]` gives the reason.
        days: By default, up to the last observation.
        max_simulations: ABC and "mcmc" never run more than this many.
        max_seconds: Stop after this long, with the last complete sample.
        scheduler: A Dask address or client, to work on a cluster.
        checkpoint: A file in which progress is kept. The same call resumes from it, so `seed`
            is then 0 unless given.
        progress: Called now and then with a line of text; `print` will do.
        options: The method's own. "abc": `simulations`, `accept`, `tolerance`, `distance`.
            "abc-smc": `particles`, `tolerance`, `generations`, `distance`, `classic`, `kernel`.
            "mcmc": `chains`, `ess`, `warmup`, `max_sweeps`.
            "da-mcmc": `chains`, `ess`, `warmup`, `max_sweeps`, `sampler`.
            "particle-mcmc": `particles`, `chains`, `ess`, `warmup`, `max_sweeps`.
    """
    methods = check_options(method, options)
    if not isinstance(model, Model):
        raise InputError(f"The model must be a netsim.Model, not {type(model).__name__}.")
    network, tables = as_network(network), _as_data(data)
    date = None if start is None else to_date("`start`", start)
    unknowns, observations = resolve_priors(
        priors, tables, model, network, date, days, interventions
    )
    if days is not None and (late := observations.end > whole_number("`days`", days, low=1)).any():
        raise InputError(
            f"{observations.sources[late.argmax()]} is after the last day, {days}. Raise `days`, "
            "or leave it out."
        )
    if checkpoint is not None and seed is None:
        seed = 0  # only the same fit can resume
    parameters = parameter_values(parameters)
    data_only = not_simulated(unknowns, tables, model, parameters, interventions)
    problem = FitProblem(
        method=method or methods[0],
        model=model,
        network=network,
        initial=initial,
        parameters=_fixed(parameters, unknowns, data_only),
        data=tables,
        observations=observations,
        priors=unknowns,
        data_parameters=data_only,
        days=_count("days", days),
        start=date,
        engine=engine,
        dt=dt,
        seed=choose_seed(seed),
        interventions=interventions,
        max_simulations=_count("max_simulations", max_simulations),
        max_seconds=None if max_seconds is None else number("`max_seconds`", max_seconds, low=0),
        workers=_count("workers", workers),
        scheduler=scheduler,
        checkpoint=None if checkpoint is None else Path(checkpoint),
        progress=progress,
        options=options,
    )
    with ignoring_side_effects(interventions if checkpoint else ()):
        if method is not None:
            return _module(method).sample(problem)
        method, reason = choose(problem, methods)
        why = f"The method is {method!r}, because {reason}."
        if progress and method != "abc-smc":  # whose lines released programs may count or parse
            progress(why)
        posterior = _module(method).sample(replace(problem, method=method))
    return replace(posterior, diagnostics={**posterior.diagnostics, "why": why})


def resolve_priors(
    priors: Mapping[str, Any],
    tables: Sequence[Any],
    model: Model,
    network: Individuals | Populations,
    start: datetime.date | None,
    days: int | None = None,
    interventions: Any = (),
) -> tuple[Priors, Observations]:
    """The unknowns, with walks that reach the fit's last day, and the counts that name them."""
    counts = [one for one in tables if isinstance(one, Counts)]
    if isinstance(priors, Mapping):
        brought = default_priors(tables)
        priors = {**priors, **{name: one for name, one in brought.items() if name not in priors}}
    shares = _shares(model, tables) | shares_of(interventions)
    unknowns = Priors(priors, network=network, shares=shares)
    observations = resolve(counts, model._rules, network, unknowns, start)
    if not any(one.every for one in unknowns.pieces.values()):
        return unknowns, observations
    on_individuals = (one for one in tables if not isinstance(one, Counts))
    times = [row.time for one in on_individuals for row in one.rows(network.nodes, start)]
    # That nothing happened to someone until `days` is data too.
    times += [_count("days", days) or 0] if times else []
    last = math.ceil(max([1, *observations.end, *times]))
    unknowns = Priors(priors, days=last, network=network, shares=shares)
    return unknowns, resolve(counts, model._rules, network, unknowns, start)


def _shares(model: Model, tables: Sequence[Any]) -> set[str]:
    """The names that are used, just as they are, where nothing over 1 makes sense."""
    bounded = (one.expression for one in model._rules.limits if one.high < math.inf)
    of_data = (name for one in tables for name in getattr(one, "shares", ()))
    return {*(str(one.value) for one in bounded if one.kind == "parameter"), *of_data}


def not_simulated(
    priors: Priors,
    tables: Sequence[Any],
    model: Model,
    parameters: Mapping[str, Any],
    interventions: Any = (),
) -> frozenset[str]:
    """The entries and unknowns that only the data or other priors use."""
    values = [*model.parameters.values(), *parameters.values()]
    simulated = {*model.parameters, *(name for one in values for name in references(one))}
    simulated |= parameters_of(interventions).keys()
    entries = {name for one in tables for name in one.parameters} - simulated
    entries |= default_priors(tables).keys()
    simulated |= {
        name for one in priors.pieces.keys() - entries for name in priors.unknowns_of(one)
    }
    pieces = {name for entry in entries for name in priors.unknowns_of(entry)}
    return frozenset((entries | pieces | priors.internal) - simulated)


def method_options(method: str) -> tuple[str, ...]:
    return tuple(_module(method).OPTIONS)


def _module(method: str) -> ModuleType:
    return import_module(f"{__package__}.{METHODS[method]}")


def check_options(method: str | None, options: Collection[str]) -> list[str]:
    """The method; or, if it is None, all that take these options."""
    if method is not None and (not isinstance(method, str) or method not in METHODS):
        raise unknown("method", method, METHODS)
    methods = list(METHODS) if method is None else [method]
    for option in options:
        if taking := [one for one in methods if option in method_options(one)]:
            methods = taking
            continue
        if not (owners := [other for other in METHODS if option in method_options(other)]):
            known = [name for one in methods for name in method_options(one)]
            raise unknown(
                "option", option, dict.fromkeys([*known, *(fit.__kwdefaults__ or ())]), "fit"
            )
        if method is None:
            raise InputError(
                f"No method takes all of the options {listing(options)}. `{option}` is one of "
                f"{listing(owners)}."
            )
        raise InputError(
            f"`{option}` is an option of method {listing(owners)}, not of {method!r}, whose "
            f"options are {listing(method_options(method))}."
        )
    return methods


def _as_data(data: Any) -> tuple[Any, ...]:
    tables = tuple(data) if isinstance(data, list | tuple) else (data,)
    for one in tables:
        if not isinstance(one, DataTable):
            raise InputError(
                f"`data` holds a {type(one).__name__}. Say what it is: netsim.Counts(table), "
                "for example."
            )
    if not tables:
        raise InputError("`data` is empty, so there is nothing to fit to.")
    return tables


def _fixed(given: dict[str, Any], priors: Priors, data_only: frozenset[str]) -> dict[str, Value]:
    known = priors.fixed | priors.composed
    if twice := [name for name in given if name in (*priors.names, *known)]:
        raise InputError(f"{listing(twice)} is in both `parameters` and `priors`. Remove one.")
    return {**given, **{k: value for k, value in known.items() if k not in data_only}}


def _count(name: str, value: Any) -> int | None:
    return None if value is None else whole_number(f"`{name}`", value, low=1)
