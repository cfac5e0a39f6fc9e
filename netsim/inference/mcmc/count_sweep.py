"""One sweep of the sampler for counts, whose events have a time and a reaction but no person."""

import numpy as np

from netsim.inference.likelihood.workspace import draw
from netsim.inference.mcmc.context import SweepContext, by_reference, log_likelihood
from netsim.inference.mcmc.joint_updates import bin_events, update_jointly
from netsim.inference.mcmc.lattice import LatticeMoves
from netsim.inference.mcmc.metropolis_hastings import rewind
from netsim.inference.mcmc.non_centred import update_non_centred
from netsim.inference.mcmc.random_walk import end_sweep, random_walk
from netsim.inference.mcmc.reversible_jump import move_combination, retime
from netsim.kernels.jit import kernel


@kernel
def sweep_counts(
    given: SweepContext, lattice: LatticeMoves, afresh: bool, rows: np.ndarray
) -> None:
    """Make a sweep for each row, and write it; or, `afresh`, only simulate a new history."""
    context = by_reference(given)
    status, weights = context.status, context.weights
    for row in rows:
        if afresh or (weights.non_centred and status["sweeps"] % 2):
            update_non_centred(context, afresh)
        if afresh:
            return
        density = random_walk(context, log_likelihood, 1)
        rewind(context)
        if weights.joint and status["penalty"] == np.inf:
            density = update_jointly(context, lattice.edges, density)
        for reaction in range(len(context.chain.binned) if weights.retime else 0):
            retime(context, reaction)
        for index in range(len(lattice.start) - 1):
            first, last = lattice.start[index], lattice.start[index + 1]
            if draw(status) < 0.5:  # the other moves do more for their cost
                move_combination(context, lattice.entries[first:last])
        if status["adaptation"] > 0:
            bin_events(context, lattice.edges)
        end_sweep(context, density, row)
