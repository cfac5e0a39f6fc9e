"""Particle MCMC: a small outbreak in a large city, the two filters side by side, and calibration.

python -m benchmarks.particle_mcmc outbreak [--gamma] [--which N] [--thinned] [--check] [--method M]
python -m benchmarks.particle_mcmc filters [--seconds 60]
python -m benchmarks.particle_mcmc calibration [--repeats 300]
"""

import argparse
import math
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pandas as pd
from scipy import stats

import netsim
from benchmarks.timing import header, row

_CITY, _CONTROL, _DAYS = 5_364_500, 130, 200
_TRUTH = {"beta": 0.21, "q": 0.15, "latent": 6.0, "ill": 7.0}
_PRIORS = {name: stats.gamma(2, scale=0.1) for name in ("beta", "q")}
_PRIORS |= {name: stats.gamma(4, scale=2) for name in ("latent", "ill")}
_MOST = 150  # people exposed or ill at once, for the forward algorithm
_NEGLIGIBLE = 1e-11


def _town(people: int) -> netsim.Populations:
    return netsim.Populations.from_tables(pd.DataFrame({"node": ["A"], "population": [people]}))


def outbreak(which: int = 0, *, gamma: bool = False, thinned: bool = False) -> dict[str, Any]:
    """A fit to about 300 cases, simulated in continuous time, with gaps or with lost dates."""
    periods: list[dict[str, Any]] = [
        {"duration": netsim.Gamma(mean=name, shape=3)} if gamma else {"rate": f"1 / {name}"}
        for name in ("latent", "ill")
    ]
    transitions = [
        netsim.Infection("S", "E", by="I", rate=f"beta * exp(-q * max(t - {_CONTROL}, 0))"),
        netsim.Transition("E", "I", **periods[0]),
        netsim.Transition("I", "R", **periods[1]),
    ]
    model = netsim.Model(list("SEIR"), transitions, parameters=dict.fromkeys(_TRUTH))
    setting: dict[str, Any] = {"model": model, "network": _town(_CITY), "initial": {"E": 1}}
    options: dict[str, Any] = {"days": _DAYS, "runs": 300, "seed": 1, "engine": "gillespie"}
    people = netsim.simulate(**setting, parameters=_TRUTH, **options).array()[:, :, 0, 0]
    ever = np.stack([people[..., 2] + people[..., 3], people[..., 3]], axis=1)
    events = np.diff(ever[np.flatnonzero(abs(ever[:, 0, -1] - 310) < 50)[which]]).astype(float)
    rng, days = np.random.default_rng(which), np.arange(1, _DAYS + 1)
    data = []
    for name, own, share in zip(("E->I", "I->R"), events, (0.9, 0.8), strict=True):
        if thinned:
            table = pd.DataFrame({"time": days, name: rng.binomial(own.astype(int), share)})
            data.append(netsim.Counts(table, "binomial", reporting=share))
        else:
            own[(rng.random(_DAYS) < 1 - share) | ((days > 10) & (days <= 56))] = np.nan
            data.append(netsim.Counts(pd.DataFrame({"time": days, name: own})))
    return setting | {"data": data, "priors": _PRIORS, "events": events}


@numba.njit
def _add(total: np.ndarray, part: np.ndarray, factor: float) -> None:
    for at in range(min(len(total), len(part))):
        total[at] += factor * part[at]


@numba.njit
def _forward(values: np.ndarray, events: np.ndarray) -> float:
    """The log likelihood by the forward algorithm, with none of netsim's code.

    Hardly anyone is infected, so new infections are Poisson and only E and I need be followed.
    """
    beta, q, latent, ill = values
    leaving = np.zeros((2, _MOST, _MOST))  # [compartment, people, of whom so many leave]
    for at, mean in enumerate((latent, ill)):
        stay, leaving[at, 0, 0] = math.exp(-1 / mean), 1.0
        for people in range(1, _MOST):
            leaving[at, people] = leaving[at, people - 1] * stay
            leaving[at, people, 1:] += leaving[at, people - 1, :-1] * (1 - stay)
    chances, total = np.zeros((_MOST, _MOST)), 0.0  # [I, E]
    chances[0, 1] = 1.0
    for day in range(1, events.shape[1] + 1):
        after, (onsets, ends) = np.zeros((_MOST, _MOST)), events[:, day - 1]
        for sick in range(_MOST):
            mean = beta * math.exp(-q * max(day - _CONTROL, 0)) * sick
            likely = np.flatnonzero(chances[sick] > _NEGLIGIBLE)
            size = likely.max() + 1 if len(likely) else 0
            for begun in range(min(size, _MOST - sick)):
                if not (np.isnan(onsets) or begun == onsets):
                    continue
                left = chances[sick, begun:size] * leaving[0, begun:size, begun]
                if left.sum() < _NEGLIGIBLE:
                    continue
                whole, most = left.sum(), int(mean + 7 * math.sqrt(mean)) + 6
                exposed, mass = np.zeros(len(left) + most), math.exp(-mean)
                for caught in range(most):
                    _add(exposed[caught:], left, mass)
                    mass *= mean / (caught + 1)
                for ended in range(sick + 1):
                    share = leaving[1, sick, ended] * (np.isnan(ends) or ended == ends)
                    if share * whole > _NEGLIGIBLE:
                        _add(after[sick - ended + begun], exposed, share)
        if after.sum() == 0:
            return -np.inf
        chances, total = after / after.sum(), total + math.log(after.sum())
    return total


def _check(posterior: netsim.Posterior, events: np.ndarray, count: int = 300) -> bool:
    """Against importance sampling on the exact likelihood, from a t around the draws."""
    logs = np.log(posterior.draws.reshape(-1, len(_PRIORS)))
    around = stats.multivariate_t(logs.mean(axis=0), 1.2 * np.cov(logs.T), df=6, seed=1)
    values = np.exp(around.rvs(count))
    densities = np.array([_forward(one, events) for one in values]) + np.log(values).sum(axis=1)
    densities += sum(prior.logpdf(values[:, at]) for at, prior in enumerate(_PRIORS.values()))
    densities -= around.logpdf(np.log(values))
    weights = np.exp(densities - densities.max())
    weights /= weights.sum()
    mean, found = weights @ values, posterior.summary()
    error = np.sqrt(weights**2 @ (values - mean) ** 2 + found["sd"] ** 2 / found["ess"])
    exact = {"exact mean": mean, "exact sd": np.sqrt(weights @ (values - mean) ** 2)}
    table = found[["mean", "sd"]].assign(**exact, errors=(found["mean"] - mean) / error)
    print(table.round(4))
    return bool((table["errors"].abs() < 4).all())


def fit_outbreak(given: argparse.Namespace) -> bool:
    arguments = outbreak(given.which, gamma=given.gamma, thinned=given.thinned)
    events = arguments.pop("events")
    engine = "gillespie" if given.method == "da-mcmc" else "daily"
    netsim.log_likelihood(
        **{k: v for k, v in arguments.items() if k != "priors"}, parameters=_TRUTH, engine=engine
    )
    began = time.perf_counter(), time.process_time()
    posterior = netsim.fit(**arguments, method=given.method, seed=1, workers=given.workers)
    print(posterior.summary(), posterior.stop_reason, posterior.diagnostics, sep="\n")
    seconds = time.perf_counter() - began[0], time.process_time() - began[1]
    print("{:.0f} seconds, and {:.0f} of this process's CPU".format(*seconds))
    if given.check and (given.gamma or given.thinned or engine != "daily"):
        sys.exit("The forward algorithm is for the daily engine, rates and exact counts.")
    return not given.check or _check(posterior, events)


def _cases(engine: str) -> dict[str, dict[str, Any]]:
    def sir(people: int, first: int, every: int, column: str, error: str) -> dict[str, Any]:
        setting: dict[str, Any] = {"model": netsim.models.sir(beta=0.4, gamma=0.2)}
        setting |= {"network": _town(people), "initial": {"I": first}}
        run = netsim.simulate(**setting, days=70, engine=engine, seed=1).totals()[::every]
        counts = run["I"].to_numpy()[1:] if column == "I" else -np.diff(run["S"])
        counts = counts if error == "exact" else np.random.default_rng(1).poisson(counts)
        table = pd.DataFrame({"time": run["time"].to_numpy()[1:], column: counts})
        priors = {"beta": stats.uniform(0, 1), "gamma": stats.uniform(0, 1)}
        return setting | {"data": netsim.Counts(table, error), "priors": priors}

    small = {name: value for name, value in outbreak().items() if name != "events"}
    return {
        "SIR in 2,000, daily Poisson infections": sir(2_000, 10, 1, "S->I", "poisson"),
        "SIR in 600,000, weekly Poisson infections": sir(600_000, 20, 7, "S->I", "poisson"),
        "SIR in 600,000, exact counts of the ill": sir(600_000, 20, 10, "I", "exact"),
        "SEIR in five million, exact daily counts": small,
    }


def compare_filters(given: argparse.Namespace) -> bool:
    """The smallest ESS over the CPU seconds of a whole fit, with the largest R-hat.

    Each filter gets an SIR epidemic from the engine that it assumes.
    """
    methods: list[dict[str, Any]] = [{"method": "particle-mcmc"}]
    methods.append({"method": "da-mcmc", "sampler": "particles"})
    header("case", "plain", "guided")
    cases = _cases("daily"), _cases("gillespie")
    for name in cases[0]:
        cells = []
        for method, arguments in zip(methods, cases, strict=True):
            options = arguments[name] | method | {"chains": 2, "seed": 1, "workers": 1}
            try:
                netsim.fit(**options, max_seconds=0)
            except netsim.InputError:  # it has compiled
                began = time.process_time()
            try:
                found = netsim.fit(**options, ess=200, max_seconds=given.seconds).summary()
                rate = found["ess"].min() / (time.process_time() - began)
                cells.append(f"{rate:.2g} (R-hat {found['rhat'].max():.2f})")
            except netsim.InputError:
                cells.append(f"no sample in {time.process_time() - began:.0f} s")
        row(name, *cells)
    return True


def calibrate(given: argparse.Namespace) -> bool:
    sys.path.append(str(Path(__file__).parents[1] / "tests" / "inference"))
    from filter_calibration import ERRORS, ranks

    header("errors", "p-value of each unknown's ranks")
    least = 1.0
    for error in ERRORS:
        found = np.array([ranks(error, trial) for trial in range(given.repeats)])
        chances = [stats.kstest(one, "uniform").pvalue for one in found.T]
        row(error, ", ".join(f"{one:.2f}" for one in chances))
        least = min(least, *chances)
    return least > 0.001


if __name__ == "__main__":
    tasks = {"outbreak": fit_outbreak, "filters": compare_filters, "calibration": calibrate}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("--method", help="by default, the one that netsim picks")
    for flag in ("gamma", "thinned", "check"):
        parser.add_argument(f"--{flag}", action="store_true")
    for option, default in {"which": 0, "seconds": 60, "repeats": 300, "workers": None}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    warnings.simplefilter("ignore", netsim.NetsimWarning)
    chosen = parser.parse_args()
    sys.exit(not tasks[chosen.task](chosen))
