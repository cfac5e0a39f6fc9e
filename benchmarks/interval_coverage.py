"""How often 95% intervals hold the mean size of an SIR epidemic, which its chain gives exactly."""

import warnings

import numpy as np
import pandas as pd
import scipy.stats

import netsim
from benchmarks.timing import header, row

PEOPLE, RECOVERY, TRIALS = 200, 0.1, 200
# The engine, R0 before and after, first cases, and runs.
CASES = [
    ("event", 3, 2.9, 1, 20),
    ("event", 3, 2.9, 1, 5),
    ("event", 3, 2.9, 1, 100),
    ("event", 3, 1.5, 1, 20),
    ("event", 3, 2.9, 3, 20),
    ("event", 3, 2.9, 20, 20),
    ("event", 8, 7.5, 1, 20),
    ("event", 1.1, 0.8, 1, 20),
    ("gillespie", 2, 1.9, 1, 20),
]


def mean_infections(r0: float, first_cases: int) -> float:
    """Back from the last susceptible: the infections still to come, by the number of cases."""
    later = np.zeros(PEOPLE + 2)
    for susceptible in range(1, PEOPLE - first_cases + 1):
        chance, now = r0 * susceptible / (r0 * susceptible + PEOPLE), np.zeros(PEOPLE + 2)
        for cases in range(1, PEOPLE - susceptible + 1):
            now[cases] = chance * (1 + later[cases + 1]) + (1 - chance) * now[cases - 1]
        later = now
    return float(later[first_cases])


def trial(engine: str, before: float, after: float, first: int, runs: int, seed: int) -> pd.Series:
    scenarios = {str(r0): {"parameters": {"beta": r0 * RECOVERY}} for r0 in (before, after)}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        study = netsim.compare(
            netsim.models.sir(gamma=RECOVERY),
            netsim.Individuals.well_mixed(PEOPLE),
            scenarios,
            outcomes={"size": "total infections"},
            runs=runs,
            workers=1,
            **{"initial": {"I": first}, "days": 400, "engine": engine, "seed": seed},
        )
    old, new = study.outcomes["size"].to_numpy().reshape(2, runs)
    half = scipy.stats.sem(new - old) * scipy.stats.t.ppf(0.975, runs - 1)
    mean = study.summary().iloc[0][["ci_low", "ci_high"]].add_prefix("mean_")
    others = pd.Series({"half": half, "warned": bool(said)})
    return pd.concat([study.differences().iloc[0], mean, others])


def main() -> None:
    titles = ("Student's", "difference", "wider by", "first mean", "warned")
    header("engine", "R0", "first cases", "runs", *titles)
    for case in CASES:
        engine, before, after, first, runs = case
        found = pd.DataFrame([trial(*case, seed) for seed in range(TRIALS)]).infer_objects()
        size = mean_infections(before, first)
        change = mean_infections(after, first) - size
        row(
            f"`{engine}`",
            f"{before} to {after}",
            str(first),
            str(runs),
            f"{(abs(found['mean'] - change) <= found['half']).mean():.0%}",
            f"{((found['ci_low'] <= change) & (change <= found['ci_high'])).mean():.0%}",
            f"{(found['ci_high'] - found['ci_low']).mean() / (2 * found['half'].mean()):.1f}x",
            f"{((found['mean_ci_low'] <= size) & (size <= found['mean_ci_high'])).mean():.0%}",
            f"{found['warned'].mean():.0%}",
        )
