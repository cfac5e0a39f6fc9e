"""Whether particle MCMC is the method for a fit."""

import numpy as np

from netsim.errors import InputError, collected_warnings
from netsim.inference.error_models import EXACT
from netsim.inference.filtering.filter import ParticleFilter
from netsim.inference.problem import FitProblem
from netsim.networks.populations import Populations

# The particles needed grow quickly with the series, and the sweeps with the unknowns.
_MOST_SERIES, _MOST_UNKNOWNS, _MOST_CELLS = 4, 12, 12
_FEWEST_DAYS, _SMALL, _MOST_EVENTS = 40, 10, 2_000


def suits(problem: FitProblem) -> str | None:
    """Why it does; or None."""
    network = problem.network
    if not isinstance(network, Populations) or network.sizes.size > _MOST_CELLS:
        return None
    if len(problem.priors) > _MOST_UNKNOWNS:
        return None
    try:
        with collected_warnings():  # the method that is chosen gives them
            found = ParticleFilter(problem)
    except InputError:  # likewise
        return None
    if not (found.is_random and found.is_batched) or found.reader.width > _MOST_SERIES:
        return None
    if ((problem.observations.error == EXACT) & ~found.is_forced).any():
        return None
    if found.is_forced.any():
        return "the model is stochastic, and a particle filter can keep to its counted transitions"
    return "the model is stochastic, and a particle filter can follow so few noisy series"


def has_few_counted_events(problem: FitProblem) -> bool:
    """Whether small daily counts, which the filter can match, hold most of an outbreak's cases.

    Their normal approximation is then poor, and simulating every event is cheap.
    """
    data, flows = problem.observations, problem.model._rules.flows
    if len(data) < _FEWEST_DAYS or not data.is_flow.all() or data.value.sum() > _MOST_EVENTS:
        return False
    if np.median(data.value) >= _SMALL or not suits(problem):
        return False
    with collected_warnings():
        if not ParticleFilter(problem).is_forced.all():
            return False
    counted = data.flows[data.quantity[data.reporting >= 0.5]].any(axis=0)
    return all(_meets(flows, counted, one.flow) for one in problem.model._rules.infections)


def _meets(flows: list[tuple[int, int]], counted: np.ndarray, flow: int) -> bool:
    """Whether whoever makes this move is sure to make one that is counted."""
    ahead = [flow]
    for _ in flows:
        reached = {flows[one][1] for one in ahead if not counted[one]}
        ahead = [at for at, (source, _) in enumerate(flows) if source in reached]
        if reached - {flows[one][0] for one in ahead}:
            return False
    return not ahead
