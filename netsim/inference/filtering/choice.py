"""Whether particle MCMC is the method for a fit."""

from netsim.errors import InputError, collected_warnings
from netsim.inference.error_models import EXACT
from netsim.inference.filtering.filter import ParticleFilter
from netsim.inference.problem import FitProblem
from netsim.networks.populations import Populations

# The particles needed grow quickly with the series, and the sweeps with the unknowns.
_MOST_SERIES, _MOST_UNKNOWNS, _MOST_CELLS = 4, 12, 12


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
