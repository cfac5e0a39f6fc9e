"""Data-augmentation MCMC: the unknowns are sampled together with every unobserved event.

The target is the exact posterior of the model in continuous time, whose density is in
`inference.likelihood`. Counts among many people go to `inference.particles` instead.
docs/mcmc.md has the options, the sources, and what each move earns.

A fit, in the order in which it happens:
    target.py                 Compiles the fit, refuses what it must, and chooses the sampler.
    starting.py               Anneals a first history until the model and the data allow it.
    chain_set.py              Runs the chains until ESS and R-hat are met, in slices
                              (chain_runs.py) that are shared out (chain_queue.py) and saved
                              (checkpoints.py).
    chain_sampler.py          Sweeps one chain, and adapts its proposals during warm-up.
    summaries.py              Makes the Posterior, with the states that forecasts go on from
                              (kept_histories.py, ends.py and dwell_clocks.py).

What every sweep uses:
    state.py, context.py      The chain, and the density that it targets.
    random_walk.py            Adaptive random-walk Metropolis on the unknowns (centred).
    metropolis_hastings.py    Accepts or rejects any change to the events.
    reference.py              The typical intensity of each reaction, which proposals follow.

The moves for counts (count_sweep.py):
    reversible_jump.py        Adds, deletes and moves events, in the combinations of lattice.py,
                              which keep to exact counts.
    non_centred.py            Changes the unknowns with the unit-rate Poisson processes held still.
    joint_updates.py          Changes the unknowns and the events together, along the linear
                              noise approximation of linear_noise.py.

The moves for individuals (individual_sweep.py, with the reversible jumps of the first cases):
    ffbs.py                   Redraws a path by uniformisation and iFFBS.
    individual_events.py      The density of the events, from exposures or by a replay.
    individual_likelihood.py  The density of one person's test results and dwell times.
    histories.py              What the data say of each person; feasible_paths.py, what fits that.
"""

from netsim.inference.mcmc.sampling import OPTIONS, sample

__all__ = ["OPTIONS", "sample"]
