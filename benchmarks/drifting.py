"""Method "mcmc" on epidemics whose transmission drifts.

    python -m benchmarks.drifting italy [FILE] [--seeds 3] [--until 2020-05-03]
    python -m benchmarks.drifting waves [--trials 3]
    python -m benchmarks.drifting walk|towns [--trials 100]

`italy` fits examples/italy_first_wave.toml to your own copy of the national bulletin. By default
that is outbreaks/italy-national-2020.csv under NETSIM_REFERENCE_DATA. It says how far the seeds
are apart, and on how many of the next 21 days the 95% band holds the deaths.

The others draw the unknowns from their priors, and make reports with the numpy below. `waves` has
forty unknowns. `walk` and `towns` are small, for simulation-based calibration: a right posterior
ranks the truth uniformly. They exit with 1 if any ranks are not uniform.
"""

import argparse
import datetime
import os
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import netsim
from netsim import Counts, Hierarchical, RandomWalk

SCENARIO = Path(__file__).parents[1] / "examples/italy_first_wave.toml"
BULLETIN, AHEAD = "dpc-covid19-ita-andamento-nazionale.csv", 21
PEOPLE, RECOVERY, SIGNIFICANCE = 1_000_000, 0.15, 0.001
MODEL = netsim.Model(
    ["S", "I", "R"],
    [netsim.Infection("S", "I", by="I", rate="beta"), netsim.Transition("I", "R", rate=RECOVERY)],
    {"beta": None},
)
RATE, SD = stats.lognorm(0.2, scale=0.22), stats.halfnorm(scale=0.15)
FIRST, DISPERSION = stats.loguniform(50, 500), stats.loguniform(5, 200)
Case = tuple[dict[str, Any], dict[str, float]]  # arguments of `fit`, and the truth


def italy(file: Path, seeds: int, until: datetime.date) -> None:
    bulletin = pd.read_csv(file)
    deaths = bulletin["deceduti"].diff().set_axis(pd.to_datetime(bulletin["data"].str[:10]))
    deaths = deaths[deaths.index > pd.Timestamp(until)].iloc[:AHEAD]
    text = SCENARIO.read_text(encoding="utf-8")
    print(f"The scenario has {len(text.splitlines())} lines. Data up to {until}.")
    text = text.replace("2020-05-04", str(until + datetime.timedelta(1)))
    summaries = []
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(file, Path(folder, BULLETIN))
        Path(folder, "scenario.toml").write_text(text.replace("2020-05-03", str(until)), "utf-8")
        scenario = netsim.read_scenario(Path(folder, "scenario.toml"))
    for seed in range(1, seeds + 1):
        clocks = time.perf_counter(), time.process_time()
        posterior = scenario.fit(seed=seed)
        summaries.append(posterior.summary())
        figures = _figures(posterior, clocks)
        reports = posterior.predict(days=posterior.settings["days"] + AHEAD)
        reports = reports[reports["column"] == "rise in deceduti"]
        by_date = reports.pivot(index="date", columns="draw", values="value")
        ahead = by_date.set_axis(pd.to_datetime(by_date.index)).loc[deaths.index]
        held = deaths.between(*np.quantile(ahead, [0.025, 0.975], axis=1)).sum()
        total = np.quantile(ahead.sum(), [0.5, 0.025, 0.975])
        print(
            f"seed {seed}: {figures}. The band holds {held} of {len(deaths)} days. "
            "Deaths: {:,.0f} ({:,.0f} to {:,.0f}), against {:,.0f}.".format(*total, deaths.sum()),
            flush=True,
        )
    by_unknown = pd.concat(summaries).groupby(level=0)
    apart = by_unknown["mean"].agg(np.ptp) / by_unknown["sd"].min()
    if seeds > 1:
        print(f"The seeds' means are at most {apart.max():.2f} sd apart, for {apart.idxmax()}.")


def _figures(posterior: netsim.Posterior, clocks: tuple[float, float]) -> str:
    summary = posterior.summary()
    return (
        f"{len(summary)} unknowns by {posterior.method}, {time.perf_counter() - clocks[0]:.0f} s, "
        f"{time.process_time() - clocks[1]:.0f} CPU s, {posterior.diagnostics['simulations']:,} "
        f"simulations, ESS {summary['ess'].min():,.0f}, R-hat {summary['rhat'].max():.3f}"
    )


def infections(rates: np.ndarray, first: float) -> np.ndarray:
    """On each day, by steps of a day at these rates."""
    susceptible, infectious, found = PEOPLE - first, first, []
    for rate in rates:
        found.append(-susceptible * np.expm1(-rate * infectious / PEOPLE))
        susceptible, infectious = (
            susceptible - found[-1],
            infectious * np.exp(-RECOVERY) + found[-1],
        )
    return np.array(found)


def _towns(*names: str) -> netsim.Populations:
    return netsim.Populations.from_tables(pd.DataFrame({"node": names, "population": PEOPLE}))


def walk(rng: np.random.Generator, days: int = 27) -> Case:
    step, first, k = (prior.rvs(random_state=rng) for prior in (SD, FIRST, DISPERSION))
    rates = RATE.rvs(random_state=rng) * np.exp([0, *rng.normal(0, step, days // 7).cumsum()])
    time = np.arange(1, days + 1)
    means = infections(rates[time // 7], first)
    table = pd.DataFrame({"time": time, "S->I": rng.negative_binomial(k, k / (k + means))})
    inputs = {
        "network": _towns("A"),
        "data": Counts(table, "negative_binomial", dispersion="k"),
        "priors": {"beta": RandomWalk(first=RATE, step=SD), "first": FIRST, "k": DISPERSION},
        "initial": {"I": "first"},
    }
    pieces = {f"beta_day_{7 * week}": rate for week, rate in enumerate(rates)}
    return inputs, pieces | {"beta_step": step, "first": first, "k": k}


def towns(rng: np.random.Generator) -> Case:
    median, spread = (prior.rvs(random_state=rng) for prior in (RATE, SD))
    rates = dict(zip("ABCD", median * np.exp(rng.normal(0, spread, 4)), strict=True))
    rows = [
        (7 * week, town, rng.poisson(mean))
        for town, rate in rates.items()
        for week, mean in enumerate(infections(np.full(14, rate), 20).reshape(2, 7).sum(1), 1)
    ]
    inputs = {
        "network": _towns(*rates),
        "data": Counts(pd.DataFrame(rows, columns=["time", "node", "S->I"]), "poisson"),
        "priors": {"beta": Hierarchical(median=RATE, spread=SD)},
        "initial": {"I": dict.fromkeys(rates, 20)},
    }
    own = {f"beta_{town}": rate for town, rate in rates.items()}
    return inputs, own | {"beta_median": median, "beta_spread": spread}


def ranks(case: Case, seed: int, **options: Any) -> tuple[pd.Series, netsim.Posterior]:
    """The share of the draws that are below each true value."""
    inputs, truth = case
    posterior = netsim.fit(MODEL, **inputs, method="mcmc", seed=seed, **options)
    return (posterior.table()[list(truth)] < pd.Series(truth)).mean(), posterior


def waves(trials: int) -> None:
    for trial in range(trials):
        clocks = time.perf_counter(), time.process_time()
        found, posterior = ranks(walk(np.random.default_rng(trial), days=37 * 7 - 1), trial)
        inside = found.between(0.025, 0.975).sum()
        print(f"wave {trial}: {_figures(posterior, clocks)}; {inside} truths in 95%", flush=True)


def calibrate(name: str, trials: int) -> pd.DataFrame:
    """For each unknown, how often the 90% interval held it, and the p-value of uniform ranks."""
    make, options = {"walk": walk, "towns": towns}[name], {"max_sweeps": 50, "warmup": 40}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The effective sample size|The chains disagree")
        cases = (make(np.random.default_rng(trial)) for trial in range(trials))
        found = pd.DataFrame(
            [ranks(case, at, workers=1, **options)[0] for at, case in enumerate(cases)]
        )
    p_values = found.apply(lambda column: stats.kstest(column, "uniform").pvalue)
    return pd.DataFrame({"in 90%": (abs(found - 0.5) < 0.45).mean(), "uniform p": p_values})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=["italy", "waves", "walk", "towns"])
    usual = Path(os.environ.get("NETSIM_REFERENCE_DATA", ""), "outbreaks/italy-national-2020.csv")
    parser.add_argument("file", nargs="?", type=Path, default=usual)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--until", type=datetime.date.fromisoformat, default="2020-05-03")
    parser.add_argument("--trials", type=int)
    arguments = parser.parse_args()
    if arguments.case == "italy":
        italy(arguments.file, arguments.seeds, arguments.until)
    elif arguments.case == "waves":
        waves(arguments.trials or 3)
    else:
        print((table := calibrate(arguments.case, arguments.trials or 100)).round(3))
        return int(table["uniform p"].min() < SIGNIFICANCE)
    return 0


if __name__ == "__main__":
    sys.exit(main())
