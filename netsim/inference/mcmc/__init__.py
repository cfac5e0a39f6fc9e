"""Data-augmentation MCMC: the unknowns are sampled together with every unobserved event.

The target is the exact posterior of the model in continuous time, as the "gillespie" and "event"
engines run it. For a large epidemic, `particles` samples the events in short steps of time instead.
`netsim.fit(method="da-mcmc")` takes these options:

    chains: How many, each from its own start. 4 by default.
    ess: Stop once every unknown has this effective sample size and an R-hat under 1.01. 400.
    warmup: The sweeps that each chain spends on tuning, and discards. 200; with particles, 60.
    max_sweeps: Stop after this many more in each chain. Without it or `max_seconds`, a fit stops
        after ten minutes.
    sampler: "events" or "particles". By default, particles for counts among many people.
"""

from netsim.inference.mcmc.sampling import OPTIONS, sample

__all__ = ["OPTIONS", "sample"]
