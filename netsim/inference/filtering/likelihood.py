"""`netsim.log_likelihood`."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netsim.checks import When, is_number, parameter_values, to_date, whole_number
from netsim.errors import InputError, listing
from netsim.inference.filtering.filter import KEYS, ParticleFilter
from netsim.inference.fitting import _as_data, not_simulated, resolve_priors
from netsim.inference.observations import Observations
from netsim.inference.priors import Priors
from netsim.inference.problem import FitProblem
from netsim.inference.reporting.binding import default_priors
from netsim.kernels.streams import named_key
from netsim.libraries import stats
from netsim.model.model import Model
from netsim.model.parameters import Value
from netsim.networks.detect import as_network
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.simulation.simulation import AnyNetwork, choose_seed
from netsim.simulation.threads import interruptible

_NOTHING = "(nothing)"  # a fit's problem has at least one unknown
_last_read: dict[str, Any] = {}


@interruptible
def log_likelihood(
    model: Model,
    network: AnyNetwork,
    *,
    data: Any,
    initial: Mapping[str, Any],
    parameters: Mapping[str, Value] | None = None,
    particles: int = 1000,
    seed: int | None = None,
    interventions: Sequence[Any] = (),
    days: int | None = None,
    start: When | None = None,
    engine: str | None = None,
    dt: float | None = None,
) -> float:
    """The log of the chance of some counts. Arguments not listed are those of `netsim.fit`.

    On a deterministic engine it is exact. On the others a particle filter estimates the chance
    without bias, so its log is low by about half of its variance over seeds. It is minus infinity
    if no particle could have given the counts.

    Args:
        parameters: As in `simulate`, and also a number for each name that the data mention.
        particles: How many the filter carries. The variance falls in proportion.
    """
    if not isinstance(model, Model):
        raise InputError(f"The model must be a netsim.Model, not {type(model).__name__}.")
    network, tables, given = as_network(network), _as_data(data), parameter_values(parameters)
    particles = whole_number("`particles`", particles, low=1)
    date = None if start is None else to_date("`start`", start)
    named = [name for one in tables for name in one.parameters] + [*default_priors(tables)]
    known = {**model.parameters, **given}
    if absent := [name for name in dict.fromkeys(named) if not is_number(known.get(name))]:
        raise InputError(f"The data mention {listing(absent)}. Give each a number in `parameters`.")
    fixed = {name: known[name] for name in named}
    priors, counts = _resolved(tables, model, network, date, fixed)
    data_only = not_simulated(priors, tables, model, given, interventions) | {_NOTHING}
    problem = FitProblem(
        method="particle-mcmc",
        model=model,
        network=network,
        initial=initial,
        parameters={name: value for name, value in given.items() if name not in data_only},
        data=tables,
        observations=counts,
        priors=priors,
        data_parameters=data_only,
        days=None,
        start=date,
        engine=engine,
        dt=dt,
        seed=choose_seed(seed),
        interventions=interventions,
        max_simulations=None,
        max_seconds=None,
        workers=None,
        scheduler=None,
        checkpoint=None,
        progress=None,
        options={},
    )
    if days is not None and (late := counts.end > whole_number("`days`", days, low=1)).any():
        raise InputError(f"{counts.sources[late.argmax()]} is after the last day, {days}.")
    key, values = int(named_key(problem.seed, "filter")) % KEYS, np.zeros(1)
    return ParticleFilter(problem, values=values).estimate(values, key, particles).log_likelihood


def _resolved(
    tables: tuple[Any, ...],
    model: Model,
    network: Individuals | Populations,
    date: datetime.date | None,
    fixed: dict[str, Any],
) -> tuple[Priors, Observations]:
    """The last are kept for the next call, since reading them can take longer than a filter."""
    places = network.by_region if isinstance(network, Individuals) else network.by_node
    wanted = [*map(id, tables), id(model), [*places.labels], [*network.groups], date, fixed]
    if kept := _last_read.get(repr(wanted)):
        return kept[0]
    found = resolve_priors(fixed | {_NOTHING: stats.norm()}, tables, model, network, date)
    _last_read.clear()
    _last_read[repr(wanted)] = found, tables, model  # which keeps their ids from other objects
    return found
