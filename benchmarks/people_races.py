"""Races on networks of people."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import netsim
from benchmarks.race import Race
from benchmarks.timing import daily_sir, random_edges
from netsim import interventions as iv

# epiworld allows a person at most one transmission a day by conditioning on it: with k infectious
# neighbours the chance is kp / (1 + (k - 1)p), not 1 - (1 - p)^k. In plain NumPy, on 300,000
# people, that rule gives a final size of 0.868, where theory for the other gives 0.873.
_ROULETTE = 0.005


def _share_infected(model: netsim.Model, people: netsim.Individuals, **options: Any) -> float:
    return 1 - netsim.simulate(model, people, workers=1, **options).array()[0, -1, 0, 0, 0] / len(
        people
    )


def _final_size_tolerance(people: int) -> float:
    """Four standard errors of the difference in means; one run's is about 0.6 / sqrt(people)."""
    return 4 * 0.6 / np.sqrt(people) * np.sqrt(1 / 3 + 1 / 9)


def daily(size: int = 1_000_000) -> Race:
    from epiworldpy import epimodels

    edges, model = random_edges(size), daily_sir()
    people = netsim.Individuals.from_tables(size, edges)
    peer = epimodels.ModelSIR("flu", prevalence=0.001, transmission_rate=0.03, recovery_rate=0.1)
    peer.agents_from_edgelist(edges["source"].tolist(), edges["target"].tolist(), size, False)
    peer.verbose_off()

    def theirs(seed: int) -> float:
        peer.run(200, seed)
        return 1 - peer.get_db().get_today_total()["counts"][0] / size

    return Race(
        f"`daily`, {size:,} people",
        "epiworldpy",
        theirs,
        lambda seed: _share_infected(
            model, people, initial={"I": size // 1000}, days=200, seed=seed
        ),
        "share infected",
        _final_size_tolerance(size),
        expected_gap=_ROULETTE,
    )


def exact(engine: str, size: int = 100_000) -> Race:
    import EoN

    graph = nx.fast_gnp_random_graph(size, 10 / size, seed=1)
    people, model = netsim.Individuals(graph), netsim.models.sir(beta=0.03, gamma=0.1)
    options = {"initial": {"I": size // 1000}, "days": 200, "engine": engine}

    def theirs(seed: int) -> float:
        rng = np.random.default_rng(seed)
        return 1 - EoN.fast_SIR(graph, 0.03, 0.1, rho=0.001, tmax=200, rng=rng)[1][-1] / size

    return Race(
        f"`{engine}`, {size:,} people",
        "EoN",
        theirs,
        lambda seed: _share_infected(model, people, seed=seed, **options),
        "share infected",
        _final_size_tolerance(size),
    )


def testing_and_tracing(size: int = 100_000, beta: float = 0.0105) -> Race:
    """On Covasim's own population, with its age effects and viral load off, so the models match."""
    import covasim as cv

    layers = {"h": 1.0, "s": 0.5, "w": 0.5, "c": 0.1}

    def prepare(seed: int) -> Any:
        return cv.Sim(
            rand_seed=seed,
            pop_size=size,
            pop_type="hybrid",
            pop_infected=size // 200,
            n_days=120,
            beta=beta,
            verbose=0,
            use_waning=False,
            prog_by_age=False,
            rel_severe_prob=0,
            beta_dist={"dist": "uniform", "par1": 1, "par2": 1},
            viral_dist={"frac_time": 0.3, "load_ratio": 1, "high_cap": 4},
            interventions=[
                cv.test_prob(symp_prob=0.05, asymp_prob=0.05, sensitivity=0.9, test_delay=1),
                cv.contact_tracing(trace_probs=layers, trace_time=2),
            ],
        ).initialize()

    copies = [prepare(seed) for seed in range(4)]
    prepared = copies[0]
    edges = pd.concat(
        pd.DataFrame(
            {
                "source": each["p1"],
                "target": each["p2"],
                "layer": name,
                "weight": prepared["beta_layer"][name],
            }
        )
        for name, each in prepared.people.contacts.items()
    )
    people, model = netsim.Individuals.from_tables(size, edges), _covasim_model(beta)
    measures = [
        iv.Testing(every=1, compliance=0.05, sensitivity={"P": 0.9, "A": 0.9, "I": 0.9}, delay=1),
        iv.Isolation(days=10, leakage=prepared["iso_factor"]),
        iv.Tracing(coverage=layers, delay=2),
        iv.Quarantine(days=12, leakage=prepared["quar_factor"]),
    ]

    def theirs(seed: int) -> float:
        return copies[seed].run().results["cum_infections"][-1] / size

    options = {"initial": {"E": size // 200}, "days": 120, "interventions": measures}
    return Race(
        f"{size:,} people, {len(edges):,} edges in four layers, testing and tracing",
        "covasim",
        theirs,
        lambda seed: _share_infected(model, people, seed=seed, **options),
        "share infected",
        0.05,  # the two differ in when, within a day, each measure acts
        peer_compiles=True,
    )


def _covasim_model(beta: float) -> netsim.Model:
    """Covasim's cases first transmit a day sooner, so its 4.5 days become 3.5."""
    latent, illness = netsim.LogNormal(3.5, 1.5), netsim.LogNormal(8, 2)
    transitions = [
        netsim.Infection("S", "E", by=["P", "A", "I"], probability=beta),
        netsim.Transition("E", "P", duration=latent, share=0.75),
        netsim.Transition("E", "A", duration=latent),
        netsim.Transition("P", "I", duration=netsim.LogNormal(1.1, 0.9)),
        netsim.Transition("I", "R", duration=illness),
        netsim.Transition("A", "R", duration=illness),
    ]
    return netsim.Model(["S", "E", "P", "A", "I", "R"], transitions)
