"""Method "mcmc": Hamiltonian Monte Carlo on a deterministic engine.

The engines give no gradients, so trajectories follow those of an emulator, which is fitted to the
simulations of the warm-up. The end of each trajectory is simulated, and accepted by its true
density. So a poor emulator costs time, but the target is always the exact posterior.

    coordinates.py  The priors, on the centred and the non-centred scale.
    likelihood.py   Simulates within the budgets, and scores the data.
    starting.py     Gauss-Newton from many starts, and a normal approximation at the best.
    emulator.py     Gaussian process regression of the mean reports on the unknowns.
    leapfrog.py     The kernel that follows the emulated gradient.
    moves.py        Trajectories and jumps, accepted or rejected for all chains in step.
    geometry.py     The covariance by which trajectories move.
    sampler.py      Sweeps, and rounds that refit the emulator, and tune the moves.
    sampling.py     Runs the chains until they agree, with checkpoints.
"""

from netsim.inference.hamiltonian.sampling import OPTIONS, sample

__all__ = ["OPTIONS", "sample"]
