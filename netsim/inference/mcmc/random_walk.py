"""Adaptive random-walk Metropolis on the unknowns, with the events held still (a centred update).

It steps along one direction at a time: each axis, then each principal component of the posterior.
During warm-up only, a Robbins-Monro rule tunes each step's length to an acceptance rate of 0.3.
"""

import math
from collections.abc import Callable

import numpy as np

from netsim.inference.likelihood.events import update_coefficients
from netsim.inference.likelihood.workspace import copy_into, draw
from netsim.inference.mcmc.context import (
    SweepContext,
    log_prior,
    present_events,
    restore_values,
)
from netsim.inference.mcmc.reference import survey
from netsim.inference.mcmc.state import CENTRED, Chain, accepts
from netsim.kernels.jit import inline
from netsim.kernels.references import pasted

_ACCEPTANCE = 0.3
_SWEEPS_PER_SURVEY = 3


@inline
def propose_point(chain: Chain, kind: int, move: int, trial: np.ndarray) -> None:
    """A step along one direction. It is never tiny, which wastes fewer evaluations."""
    status = chain.status[0]
    step = (0.5 + draw(status)) * chain.scales[kind, move] * (1 if draw(status) < 0.5 else -1)
    for at in range(len(chain.point)):
        trial[at] = chain.point[at] + step * chain.directions[kind, move, at]


@inline
def adapt_scale(chain: Chain, kind: int, move: int, accepted: bool) -> None:
    growth = math.exp(chain.status[0]["adaptation"] * (accepted - _ACCEPTANCE))
    chain.scales[kind, move] = min(max(chain.scales[kind, move] * growth, 1e-4), 1e4)


@pasted
def random_walk(context: SweepContext, log_likelihood: Callable, rounds: int) -> float:
    """Step along each direction, in rounds. Returns the log density of the state reached."""
    chain, work, trial = context.chain, context.work, context.proposal.trial
    moves = chain.scales.shape[1] if context.weights.principal_components else len(trial)
    current, fault = -np.inf, -1
    copy_into(chain.point, trial)
    for step in range(-1, rounds * moves):  # the first pass finds the present density
        move = step % moves if step >= 0 else -1
        if move >= 0:
            propose_point(chain, CENTRED, move, trial)
        density = log_prior(context, trial, chain.seeded)
        is_valid = density > -np.inf and update_coefficients(context.system, work)
        density += log_likelihood(context, present_events(context)) if is_valid else -np.inf
        accepted = move < 0 or accepts(context.status, density - current)
        if accepted:
            current, fault = density, work.counters[0]["fault"]
            copy_into(trial, chain.point)
        if move >= 0:
            adapt_scale(chain, CENTRED, move, accepted)
    restore_values(context)
    work.counters[0]["fault"] = fault
    return current


@pasted
def end_sweep(context: SweepContext, density: float, row: np.ndarray) -> None:
    """Write a row: the values, their coordinates, the log density and the predicted counts."""
    chain, status, size = context.chain, context.status, len(context.chain.point)
    is_known = context.system.labelled and not len(context.people.windows)
    if status["adaptation"] > 0 and status["sweeps"] % _SWEEPS_PER_SURVEY == 0 and not is_known:
        survey(context.system, chain, context.work)
    status["sweeps"] += 1
    for at, one in enumerate(context.unknowns.each):
        row[at], row[size + at] = context.work.values[one["position"]], chain.point[at]
    row[2 * size] = density
    copy_into(chain.predicted, row[2 * size + 1 :])
