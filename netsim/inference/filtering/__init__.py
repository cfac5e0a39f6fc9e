"""The particle filter over the engines themselves, and particle MCMC on it.

The filter, from the general to the quick:
    likelihood.py   `netsim.log_likelihood`.
    filter.py       `ParticleFilter`, which gives each pass (trial.py) to one of the next three.
    copies.py       Each particle is a `RunState`, for any engine and any measure.
    batches.py      On populations, all particles advance in one call of a kernel.
    stepping.py     That kernel for the daily engine, on the arrays of cloud.py. Its draws match
                    exact counts (forcing.py), by the tables of turns.py.
    jumping.py      That kernel in continuous time, for such counts in one population.
    weighing.py     Scores a day's reports and resamples, for all three.

Particle MCMC:
    choice.py       Whether it suits a fit.
    sampling.py     Runs the chains, and makes the Posterior.
    starting.py     From the priors to a start, a shape for proposals and a number of particles.
    chains.py       One chain's sweeps.
"""
