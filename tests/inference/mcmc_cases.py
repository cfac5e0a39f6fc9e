"""The published cases, and simulation-based calibration. benchmarks/mcmc.py uses them too."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
from markov_oracle import town
from scipy import stats

import netsim
from netsim import Counts, Entries, Individuals, States, Transition

UNIT = stats.uniform(0, 1)


def _model(rates, unknowns):
    names = list(dict.fromkeys(name for ends in rates for name in ends))
    transitions = [Transition(*ends, rate=rate) for ends, rate in rates.items()]
    return netsim.Model(names, transitions, dict.fromkeys(unknowns))


def two_types(folder):
    priors = dict.fromkeys(["beta_a", "beta_b", "gamma"], UNIT)
    rates = {
        ("Sa", "I"): "beta_a * {I} / 200",
        ("Sb", "I"): "beta_b * {I} / 200",
        ("I", "R"): "gamma",
    }
    entries = Entries(folder / "two-types-individuals.csv")
    return {
        "model": _model(rates, priors),
        "network": Individuals.well_mixed(entries.table["ID"]),
        "data": [entries, States(folder / "two-types-observations.csv")],
        "priors": priors,
    }


def two_tanks(folder):
    priors = {"f_a": stats.uniform(1, 3)} | dict.fromkeys(["beta_a", "beta_b", "gamma"], UNIT)
    rates = {
        ("Sa", "Ia"): "beta_a * (f_a * {Ia} + {Ib}) / 400",
        ("Sb", "Ib"): "beta_b * (f_a * {Ia} + {Ib}) / 400",
        ("Ia", "R"): "gamma",
        ("Ib", "R"): "gamma",
    }
    entries = Entries(folder / "two-tanks-individuals.csv", state="DS")
    return {
        "model": _model(rates, priors),
        "network": Individuals.well_mixed(entries.table.set_index("ID"), group="Tank"),
        "data": [entries, States(folder / "two-tanks-observations.csv")],
        "priors": priors,
    }


def boarding_school(folder):
    priors = dict.fromkeys(["beta", "gamma", "gamma1"], stats.uniform(0, 5))
    rates = {("S", "I"): "beta * {I} / 763", ("I", "B"): "gamma", ("B", "C"): "gamma1"}
    return {
        "model": _model(rates, priors),
        "network": town(763),
        "initial": {"I": 1},
        "start": "1978-01-21",
        "data": Counts(folder / "boarding-school-1978.csv", "poisson", columns={"in_bed": "B"}),
        "priors": priors,
    }


def sir_counts(folder, error="poisson"):
    priors = dict.fromkeys(["beta", "gamma"], UNIT)
    return {
        "model": _model({("S", "I"): "beta * {I} / 1000", ("I", "R"): "gamma"}, priors),
        "network": town(1001),
        "initial": {"I": 1},
        "data": Counts(folder / "sir-infected.csv", error, columns={"Population": "I"}),
        "priors": priors,
    }


def two_towns(error="poisson", scale=1):
    """An SEIR epidemic with beta = 0.3 among 61,000 people, or so many times that."""
    model, towns = netsim.models.seir(beta=0.3, sigma=0.29, gamma=0.1), nx.DiGraph()
    towns.add_node("Ayr", population=46_000 * scale)
    towns.add_node("Troon", population=15_000 * scale)
    towns.add_edge("Ayr", "Troon", weight=3_000 * scale)
    setting = {"model": model, "network": towns, "initial": {"I": {"Ayr": 10}}}
    table = netsim.simulate(**setting, days=200, engine="gillespie", seed=1).totals()
    table = table[["time", "I"]].iloc[10::10]
    if error == "poisson":
        table["I"] = np.random.default_rng(1).poisson(table["I"])
    return setting | {"data": Counts(table, error), "priors": {"beta": UNIT}}


CALIBRATED = {"beta": stats.lognorm(0.4, scale=0.9), "gamma": stats.lognorm(0.4, scale=0.4)}
_DAYS, _START = 6, {"I": 3}


def generated_counts(truth, seed, people=40):
    model, network = netsim.models.sir(), town(people)
    run = netsim.simulate(
        model, network, initial=_START, days=_DAYS, engine="gillespie", parameters=truth, seed=seed
    )
    table = run.totals()[["time", "I"]].iloc[1:]
    noisy = table.assign(I=np.random.default_rng(seed).poisson(table["I"]))
    return model, network, Counts(noisy, "poisson") if seed % 2 else Counts(table)


def generated_city(truth, seed):
    """Large enough for the particle sampler."""
    return generated_counts(truth, seed, people=2_000)


def generated_people(truth, seed):
    """Each person is a group of their own in the simulation, so that it reports their state."""
    model, graph = netsim.models.sir(), nx.circulant_graph(20, [1, 4])
    nx.set_edge_attributes(graph, 0.3, "weight")
    alone = graph.copy()
    nx.set_node_attributes(alone, {node: node for node in graph}, "group")
    run = netsim.simulate(
        model, alone, initial=_START, days=_DAYS, engine="gillespie", parameters=truth, seed=seed
    )
    counts = run.totals(by="group").query("time in (2, 4, 6)")
    state = counts[list("SIR")].idxmax(axis=1)
    table = pd.DataFrame({"person": counts["group"], "time": counts["time"], "state": state})
    return model, graph, States(table)


def calibration_scores(generate, repeats, ess=0):
    """[repeat, unknown]: the normal score of each true value's rank among its posterior draws."""
    scores, rng = [], np.random.default_rng(0)
    for seed in range(repeats):
        truth = {name: float(prior.rvs(random_state=rng)) for name, prior in CALIBRATED.items()}
        model, network, data = generate(truth, seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", netsim.NetsimWarning)  # the chains are short
            options = {"chains": 1, "warmup": 60, "ess": ess, "workers": 1, "initial": _START}
            posterior = netsim.fit(
                model, network, data=data, priors=CALIBRATED, method="da-mcmc", seed=seed, **options
            )
        draws = posterior.draws[0]
        below = (draws < list(truth.values())).sum(axis=0)
        scores.append(stats.norm.ppf((below + rng.random(len(truth))) / (len(draws) + 1)))
    return np.array(scores)
