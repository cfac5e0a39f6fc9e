"""Simulation-based calibration of particle MCMC, on outbreaks that netsim did not simulate."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import netsim

ERRORS = ("exact", "binomial", "poisson")
PEOPLE, FIRST, DAYS = 80, 4, 12
PRIORS = {"beta": stats.gamma(6, scale=0.1), "gamma": stats.gamma(6, scale=0.04)}
TOWN = netsim.Populations.from_tables(pd.DataFrame({"node": ["A"], "population": [PEOPLE]}))


def ranks(error: str, trial: int) -> np.ndarray:
    """The posterior chance of a smaller value than the true one, which should be uniform.

    After those of the unknowns comes that of the number who are ill at the end.
    """
    rng = np.random.default_rng([ERRORS.index(error), trial])
    beta, gamma = truth = [prior.rvs(random_state=rng) for prior in PRIORS.values()]
    well, ill, counts = PEOPLE - FIRST, FIRST, np.zeros(DAYS, int)
    for day in range(DAYS):
        counts[day] = rng.binomial(well, -np.expm1(-beta * ill / PEOPLE))
        well, ill = well - counts[day], ill + counts[day] - rng.binomial(ill, -np.expm1(-gamma))
    seen = {"exact": counts, "binomial": rng.binomial(counts, 0.7), "poisson": rng.poisson(counts)}
    table = pd.DataFrame({"time": np.arange(1, DAYS + 1), "S->I": seen[error]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", netsim.NetsimWarning)  # of so short a chain
        posterior = netsim.fit(
            netsim.models.sir(),
            TOWN,
            initial={"I": FIRST},
            data=netsim.Counts(table, error, reporting=0.7 if error == "binomial" else 1),
            priors=PRIORS,
            method="particle-mcmc",
            **{"chains": 1, "warmup": 40, "max_sweeps": 120, "seed": trial, "workers": 1},
        )
    last = posterior._ends.past.counts[:, -1, 0, 1]
    hidden = np.mean(last < ill) + rng.random() * np.mean(last == ill)
    return np.append((posterior.draws[0] < truth).mean(axis=0), hidden)
