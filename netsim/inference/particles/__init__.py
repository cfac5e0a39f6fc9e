"""Particle marginal Metropolis-Hastings, for large epidemics. `inference.mcmc` runs its chains.

It samples how many events of each reaction fall in each short step of time, so its cost does not
grow with the number of people. For each proposal of the unknowns, a particle filter draws those
numbers anew, and its unbiased estimate of the likelihood decides.

    pmmh.py         The chain, and the choice of how many particles.
    laplace.py      The posterior's mode and curvature, and the length of the step.
    exploring.py    From there, an over-dispersed start, and the shape of any ridge.
    proposals.py    Proposals of the unknowns, on the scales of straightening.py.
    estimator.py    The likelihood at one point, by the filter or by Laplace's approximation.
    filtering.py    The twisted particle filter.
    days.py         A particle's history by day, for forecasts.
    twisting.py     The twisted proposal, which steers particles towards the counts to come.
    tau_leaping.py  The law of one reaction's events in one step, and twisted draws from it.
    splitting.py    The order of the reactions within a step (Strang splitting).
"""
