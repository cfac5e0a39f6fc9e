"""Measles in Hagelloch, 1861, fitted from your own copy of the data.

    python -m benchmarks.hagelloch [FILE] [--check] [--simulated REPEATS]

FILE is `hagelloch.df` of the R package surveillance, as CSV. By default it is
outbreaks/hagelloch-1861.csv under NETSIM_REFERENCE_DATA. It is fitted twice:

- Five rates, with every event known (Meyer, Held and Höhle, 2017).
- A rate between houses that falls with distance, and unknown times of infection, in the manner of
  Neal and Roberts (2004). The latent period is Gamma, with an unknown mean.

`--check` finds the second posterior again with none of netsim's code. `--simulated` fits outbreaks
that are simulated in the same village, and says how far the true values are from each posterior.
"""

import argparse
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import netsim
from netsim import EventTimes, Gamma, Infection, Layer, Transition

CLASSES = {"1st class": "first_class", "2nd class": "second_class"}
RATES = ["house", *CLASSES.values(), "village", "background"]
# With flat priors, from the published likelihood.
EXPECTED = pd.DataFrame(
    {
        "expected mean": [0.0275, 0.0247, 0.00301, 0.00083, 0.00105],
        "expected sd": [0.0061, 0.0051, 0.00076, 0.00014, 0.00067],
    },
    RATES,
)
SHAPE = 30  # of the latent period
SPATIAL_PRIORS = {
    **dict.fromkeys(RATES, stats.lognorm(2.5, scale=0.01)),
    "scale": stats.lognorm(1, scale=100),  # metres
    "latent": stats.uniform(5, 10),  # days
}


def read_children(path: Path) -> pd.DataFrame:
    """With the infectious periods counted from the start of the first."""
    children = pd.read_csv(path, index_col="PN")
    children[["tI", "tR"]] -= children["tI"].min()
    return children


def village(children: pd.DataFrame, kernel: str | None = None) -> netsim.Individuals:
    """Every pair is in one house or in two, and classmates have a second edge."""
    one, other = (children.iloc[ends].reset_index() for ends in np.triu_indices(len(children), 1))
    pairs = pd.DataFrame({"source": one["PN"], "target": other["PN"]})
    pairs["layer"] = np.where(one["HN"] == other["HN"], "house", "village")
    pairs["distance"] = np.hypot(one["x.loc"] - other["x.loc"], one["y.loc"] - other["y.loc"])
    classmates = pairs.assign(layer=one["CL"].map(CLASSES))[one["CL"] == other["CL"]].dropna()
    layers = {name: Layer(factor=name) for name in ("house", *CLASSES.values())}
    layers["village"] = Layer(factor="village", kernel=kernel)
    edges = pd.concat([pairs, classmates])
    return netsim.Individuals.from_tables(list(children.index), edges, layers=layers)


def _observed(children: pd.DataFrame, onset: str) -> dict[str, Any]:
    """A gap is an event that had not happened by the end."""
    first, rows = children["tI"].idxmin(), children.reset_index()
    columns = {onset: rows.loc[rows["PN"] != first, ["PN", "tI"]], "I->R": rows[["PN", "tR"]]}
    data = [
        EventTimes(table.dropna(), name, person="PN", time=table.columns[1])
        for name, table in columns.items()
    ]
    return {"data": data, "initial": {"I": [first]}, "method": "da-mcmc"}


def known_events(children: pd.DataFrame) -> dict[str, Any]:
    transitions = [
        Infection("S", "I", by="I", rate=1),
        Transition("S", "I", rate="background"),
        Transition("I", "R", rate=1 / 8),
    ]
    return _observed(children, "S->I") | {
        "model": netsim.Model(list("SIR"), transitions, {"background": None}),
        "network": village(children),
        "priors": dict.fromkeys(RATES, stats.uniform(0, 1)),
    }


def unknown_infections(children: pd.DataFrame) -> dict[str, Any]:
    transitions = [
        Infection("S", "E", by="I", rate=1),
        Transition("S", "E", rate="background"),
        Transition("E", "I", duration=Gamma(mean="latent", shape=SHAPE)),
        Transition("I", "R", duration=Gamma(mean=8, shape=20)),
    ]
    return _observed(children, "E->I") | {
        "model": netsim.Model(list("SEIR"), transitions, {"background": None, "latent": None}),
        "network": village(children, "exp(-distance / scale)"),
        "priors": SPATIAL_PRIORS,
    }


def plain_posterior(children: pd.DataFrame, draws: int = 2000) -> pd.DataFrame:
    """That of `unknown_infections`, where every child fell ill, by importance sampling.

    The infectious periods are known, so each time of infection can be integrated out by itself.
    """
    onset, end = children["tI"].to_numpy(), children["tR"].to_numpy()
    cuts = np.unique(np.concatenate([onset, end, np.arange(0, onset.max(), 0.2)]))
    middle, width = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    infectious = 1.0 * ((onset[:, None] < middle) & (middle < end[:, None]))
    x, y, house, grade = (children[name].to_numpy() for name in ("x.loc", "y.loc", "HN", "CL"))
    distance, together = np.hypot(x[:, None] - x, y[:, None] - y), house[:, None] == house
    mates = [np.outer(grade == name, grade == name) for name in CLASSES]
    infected = onset > 0
    wait = np.maximum(onset[infected, None] - middle, 1e-9)
    log_power = (SHAPE - 1) * np.log(wait)

    def values_at(logs: np.ndarray) -> np.ndarray:
        """The fourth is of the mean rate between houses, which hardly depends on the scale."""
        values = np.exp(logs)
        values[3] /= np.exp(-distance[~together] / values[5]).mean()
        return values

    def log_density(logs: np.ndarray) -> float:
        values = values_at(logs)
        home, first, second, away, background, scale, latent = values
        pairs = np.where(together, home, away * np.exp(-distance / scale))
        pairs += first * mates[0] + second * mates[1]
        mass = (pairs[infected] @ infectious + background) * width
        rate = SHAPE / latent
        latency = log_power - rate * wait + SHAPE * np.log(rate) - special.gammaln(SHAPE)
        chances = -np.expm1(-mass) * np.exp((latency - mass.cumsum(axis=1) + mass).clip(-600))
        priors = [one.logpdf(at) for one, at in zip(SPATIAL_PRIORS.values(), values, strict=True)]
        return np.log(chances.sum(axis=1)).sum() + sum(priors) + np.log(values).sum()

    guess = np.log([0.1, 0.1, 0.01, 0.001, 0.001, 100, 9])
    peak = optimize.minimize(lambda logs: -max(log_density(logs), -1e6), guess)
    centre, rng = peak.x, np.random.default_rng(0)
    spread = np.diag([0.2, 0.2, 0.2, 0.4, 0.5, 1.2, 0.04]) ** 2
    for size in (draws // 4, draws // 4, draws):
        proposal = stats.multivariate_t(centre, 1.2 * spread, df=6)
        points = proposal.rvs(size, random_state=rng)
        weights = special.softmax([*map(log_density, points)] - proposal.logpdf(points))
        centre, spread = weights @ points, np.cov(points.T, aweights=weights)
    values = np.array([*map(values_at, points)])
    mean = weights @ values
    squares = (values - mean) ** 2
    columns = {"mean": mean, "sd": np.sqrt(weights @ squares), "se": np.sqrt(weights**2 @ squares)}
    return pd.DataFrame(columns, list(SPATIAL_PRIORS))


def simulated(
    children: pd.DataFrame, truth: dict[str, float], days: int, seed: int
) -> pd.DataFrame:
    """The same children, with the times of another outbreak."""
    case = unknown_infections(children)
    options = {"engine": "event", "record": netsim.Record(history=True), "parameters": truth}
    moves = netsim.simulate(
        case["model"], case["network"], initial=case["initial"], days=days, seed=seed, **options
    ).history()
    times = moves.pivot_table("time", "node", "target", observed=True)
    return children.assign(tI=times["I"], tR=times["R"])


def _timed(title: str, children: pd.DataFrame, case: Any) -> pd.DataFrame:
    began, cpu = time.perf_counter(), time.process_time()
    summary = netsim.fit(**case(children), seed=1).summary()
    print(f"\n{title}: {time.perf_counter() - began:.1f} s, {time.process_time() - cpu:.1f} CPU s")
    return summary


def _report_simulated(children: pd.DataFrame, repeats: int) -> None:
    truth = dict(zip(SPATIAL_PRIORS, [0.3, 0.3, 0.03, 0.01, 0.0005, 40, 9], strict=True))
    scores = []
    for seed in range(repeats):
        case = unknown_infections(simulated(children, truth, 60, seed))
        posterior = netsim.fit(**case, days=60, seed=seed, ess=100, max_sweeps=1000)
        draws = posterior.draws.reshape(-1, len(truth))
        below = ((draws < list(truth.values())).sum(axis=0) + 0.5) / (len(draws) + 1)
        scores.append([*stats.norm.ppf(below), posterior.summary()["rhat"].max()])
    print("\nNormal scores of the true values in simulated outbreaks:")
    print(pd.DataFrame(scores, columns=[*truth, "R-hat"]).round(2).to_string())


if __name__ == "__main__":
    folder = Path(os.environ.get("NETSIM_REFERENCE_DATA", "."))
    parser = argparse.ArgumentParser(description=__doc__)
    default = folder / "outbreaks" / "hagelloch-1861.csv"
    parser.add_argument("file", nargs="?", type=Path, default=default)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--simulated", type=int, default=0, metavar="REPEATS")
    arguments = parser.parse_args()
    table = read_children(arguments.file)
    netsim.fit(**known_events(table), seed=0, chains=1, ess=0)  # loads the kernels
    found = _timed("Every event known", table, known_events)
    print(found.join(EXPECTED).to_string(float_format="{:.4g}".format))
    found = _timed("A kernel, and unknown times of infection", table, unknown_infections)
    if arguments.check:
        found = found.join(plain_posterior(table).add_prefix("plain "))
    print(found.to_string(float_format="{:.4g}".format))
    if arguments.simulated:
        _report_simulated(table, arguments.simulated)
