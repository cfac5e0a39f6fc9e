"""Simulation-based calibration of every method of fitting.

Each trial draws the unknowns from their priors, simulates an SIR outbreak with the few lines of
numpy below, and fits it. A right posterior ranks the truth uniformly, and its central 90% interval
holds the truth in 90% of trials. Exits with 1 if any method's ranks are not uniform.

    python benchmarks/calibration.py [--trials 200] [METHOD ...]
"""

import argparse
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import netsim

PEOPLE, FIRST_CASES, DAY = 12, 3, 4
MODEL = netsim.Model(
    ["S", "I", "R"],
    [netsim.Infection("S", "I", by="I", rate="beta"), netsim.Transition("I", "R", rate="gamma")],
    {"beta": None, "gamma": None},
)
TOWN = netsim.Populations.from_tables(pd.DataFrame({"node": ["A"], "population": [PEOPLE]}))
PRIORS = {"beta": stats.gamma(3, scale=0.2), "gamma": stats.gamma(3, scale=0.07)}
_ABC = {"engine": "gillespie", "workers": 1}
_SMC = _ABC | {"method": "abc-smc", "particles": 200}
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "rejection": ("exact", _ABC | {"method": "abc", "tolerance": 0, "simulations": 20_000}),
    "smc": ("exact", _SMC | {"tolerance": 0}),
    "smc-tempered": ("poisson", _SMC),
    "smc-classic": ("exact", _SMC | {"tolerance": 0, "classic": True}),
    "da-mcmc": ("exact", {"method": "da-mcmc", "ess": 200, "workers": 1}),
    "da-mcmc-noisy": ("poisson", {"method": "da-mcmc", "ess": 200, "workers": 1}),
}
SIGNIFICANCE = 0.001


def outbreak(beta: float, gamma: float, rng: np.random.Generator) -> np.ndarray:
    """The numbers infectious and recovered on the day of observation."""
    infectious, recovered, now = FIRST_CASES, 0, 0.0
    while infectious:
        infection = beta * (PEOPLE - infectious - recovered) * infectious / PEOPLE
        total = infection + gamma * infectious
        if (now := now + rng.exponential(1 / total)) > DAY:
            break
        if rng.random() < infection / total:
            infectious += 1
        else:
            infectious, recovered = infectious - 1, recovered + 1
    return np.array([infectious, recovered])


def ranks(error: str, options: dict[str, Any], trial: int) -> np.ndarray:
    """The posterior's weight below each true value."""
    rng = np.random.default_rng(trial)
    truth = [prior.rvs(random_state=rng) for prior in PRIORS.values()]
    counts = outbreak(truth[0], truth[1], rng)
    seen = rng.poisson(counts) if error == "poisson" else counts
    data = netsim.Counts(pd.DataFrame([[DAY, *seen]], columns=["time", "I", "R"]), error)
    posterior = netsim.fit(
        MODEL, TOWN, initial={"I": FIRST_CASES}, data=data, priors=PRIORS, seed=trial, **options
    )
    return np.einsum("cd,cdp->p", posterior.weights, posterior.draws < truth)


def main() -> int:
    parser = argparse.ArgumentParser(description="Simulation-based calibration.")
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=", ".join(METHODS))
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    if strays := set(arguments.methods) - set(METHODS):
        parser.error(f"unknown method {strays.pop()!r}")
    warnings.filterwarnings("ignore", "The effective sample size")
    print(f"{'method':15}{'unknown':9}{'in 90%':>8}{'uniform p':>11}{'CPU s':>8}")
    lowest = 1.0
    for method in arguments.methods or METHODS:
        began = time.process_time()
        found = np.array([ranks(*METHODS[method], trial) for trial in range(arguments.trials)])
        seconds = time.process_time() - began
        for name, column in zip(PRIORS, found.T, strict=True):
            covered, p = np.mean(abs(column - 0.5) < 0.45), stats.kstest(column, "uniform").pvalue
            print(f"{method:15}{name:9}{covered:8.1%}{p:11.3f}{seconds:8.0f}", flush=True)
            lowest = min(lowest, p)
    return int(lowest < SIGNIFICANCE)


if __name__ == "__main__":
    sys.exit(main())
