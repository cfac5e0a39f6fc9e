"""Simulation-based calibration of each way in which counts can be reported.

People fall ill at a constant rate. Each trial draws the unknowns from their priors, makes reports
one event at a time with the numpy below, and fits them. A right posterior ranks the truth
uniformly, and its central 90% interval holds the truth in 90% of trials. Exits with 1 if any
ranks are not uniform.

    python benchmarks/reporting_calibration.py [--trials 100] [--method METHOD] [CASE ...]
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import netsim

PEOPLE, FEW, DAYS, SIGNIFICANCE = 60, 8, 14, 0.001
MODEL = netsim.Model(["A", "B"], [netsim.Transition("A", "B", rate="rate")], {"rate": None})
TOWN = netsim.Populations.from_tables(pd.DataFrame({"node": ["A"], "population": [PEOPLE]}))
RATE, SHARE, WAIT = stats.lognorm(0.4, scale=0.15), stats.beta(4, 3), stats.lognorm(0.4, scale=3)
WEEK = [f"weekday_{day}" for day in ("mon", "tue", "wed", "thu", "fri", "sat", "sun")]
DAY = np.arange(1, DAYS + 1)

Truth = dict[str, float]
Rng = np.random.Generator


class Case(NamedTuple):
    options: dict[str, Any]  # of Counts
    priors: dict[str, Any]
    reports: Callable[[Truth, Rng], np.ndarray]  # by day
    engine: str = "deterministic"
    people: int = PEOPLE


def events(truth: Truth, rng: Rng, people: int | None = None) -> np.ndarray:
    """Their times, each anywhere in its day. By default they are a Poisson process."""
    count = rng.poisson(PEOPLE) if people is None else people
    return np.ceil(rng.exponential(1 / truth["rate"], count)) - rng.random(count)


def late(times: np.ndarray, truth: Truth, rng: Rng) -> np.ndarray:
    return times + rng.gamma(2, truth["wait"] / 2, len(times))


def by_day(times: np.ndarray) -> np.ndarray:
    return (np.ceil(times)[:, None] == DAY).sum(axis=0)


def on_weekdays(truth: Truth, rng: Rng) -> np.ndarray:
    effects = np.array([truth[name] for name in WEEK])[DAY % 7]
    means = -PEOPLE * np.diff(np.exp(-truth["rate"] * np.append(0, DAY))) * effects
    return rng.poisson(means * rng.gamma(10, 1 / 10, DAYS))


def changing(truth: Truth, rng: Rng) -> np.ndarray:
    return rng.binomial(by_day(events(truth, rng)), np.where(DAY < 6, 0.9, truth["share"]))


def incomplete(truth: Truth, rng: Rng) -> np.ndarray:
    times = events(truth, rng)
    return by_day(times[late(times, truth, rng) <= DAYS])


def binomial(truth: Truth, rng: Rng) -> np.ndarray:
    times = events(truth, rng, PEOPLE if "wait" in truth else FEW)
    return rng.binomial(
        by_day(late(times, truth, rng) if "wait" in truth else times), truth["share"]
    )


def together(truth: Truth, rng: Rng) -> np.ndarray:
    shares = np.where(DAY < 6, 0.9, truth["share"]) * np.append(np.ones(DAYS - 2), [0.8, 0.4])
    effects = np.where(DAY % 7 < 5, 7 / 5, 0)
    times = late(events(truth, rng, rng.poisson(2 * PEOPLE)), truth, rng)
    return rng.binomial(by_day(times), shares * effects / 2)


_POISSON, _GAMMA = {"error": "poisson"}, netsim.Gamma("wait", 2)
_CHANGING = {"reporting": netsim.Schedule({0: 0.9, 6: "share"})}
_BINOMIAL = {"error": "binomial", "reporting": "share"}
_ALL = {"delay": _GAMMA, "weekday": [1, 1, 1, 1, 1, 0, 0], "completeness": [0.8, 0.4]}
CASES = {
    "delay": Case(
        _POISSON | {"delay": _GAMMA},
        {"wait": WAIT},
        lambda truth, rng: by_day(late(events(truth, rng), truth, rng)),
    ),
    "weekday": Case(
        {"error": "negative_binomial", "dispersion": 10, "weekday": True},
        dict.fromkeys(WEEK, stats.lognorm(0.3)),
        on_weekdays,
    ),
    "changing": Case(_POISSON | _CHANGING, {"share": SHARE}, changing),
    "incomplete": Case(_POISSON | {"completeness": _GAMMA}, {"wait": WAIT}, incomplete),
    "binomial": Case(_BINOMIAL, {"share": SHARE}, binomial, "daily", FEW),
    "binomial-delay": Case(
        _BINOMIAL | {"delay": _GAMMA}, {"share": SHARE, "wait": WAIT}, binomial, "daily"
    ),
    "together": Case(_POISSON | _CHANGING | _ALL, {"share": SHARE, "wait": WAIT}, together),
}


def trial(case: Case, number: int) -> tuple[Truth, np.ndarray]:
    rng, priors = np.random.default_rng(number), {"rate": RATE, **case.priors}
    truth = {name: float(prior.rvs(random_state=rng)) for name, prior in priors.items()}
    if WEEK[0] in truth:
        mean = np.mean([truth[name] for name in WEEK])
        truth |= {name: truth[name] / mean for name in WEEK}
    return truth, case.reports(truth, rng)


def inputs(case: Case, reports: np.ndarray) -> dict[str, Any]:
    """Keywords of `netsim.fit`."""
    data = netsim.Counts(pd.DataFrame({"time": DAY, "A->B": reports}), interval=1, **case.options)
    priors = {"rate": RATE, **case.priors}
    run = {"initial": {"B": PEOPLE - case.people}, "engine": case.engine, "workers": 1}
    return {"data": data, "priors": priors, **run}


def ranks(case: Case, number: int, options: dict[str, Any]) -> pd.Series:
    """The posterior's weight below each true value."""
    truth, reports = trial(case, number)
    posterior = netsim.fit(MODEL, TOWN, seed=number, **inputs(case, reports), **options)
    below = posterior.draws < [truth[name] for name in posterior.names]
    return pd.Series(np.einsum("cd,cdp->p", posterior.weights, below), posterior.names)


def main() -> int:
    parser = argparse.ArgumentParser(description="Calibration of the models of reporting.")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--method", help="by default, the one that netsim.fit picks")
    arguments = parser.parse_args()
    if strays := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {strays.pop()!r}")
    options = {"method": arguments.method} if arguments.method else {}
    warnings.simplefilter("ignore", netsim.NetsimWarning)
    print(f"{'case':16}{'unknown':13}{'in 90%':>8}{'uniform p':>11}{'CPU s':>8}")
    lowest = 1.0
    for name in arguments.cases or CASES:
        began = time.process_time()
        found = pd.DataFrame(ranks(CASES[name], one, options) for one in range(arguments.trials))
        seconds = time.process_time() - began
        for unknown, column in found.items():
            covered, p = np.mean(abs(column - 0.5) < 0.45), stats.kstest(column, "uniform").pvalue
            print(f"{name:16}{unknown:13}{covered:8.1%}{p:11.3f}{seconds:8.0f}", flush=True)
            lowest = min(lowest, p)
    return int(lowest < SIGNIFICANCE)


if __name__ == "__main__":
    sys.exit(main())
