"""Infer an outbreak on a contact network from imperfect tests, and recover its true values.

Everyone is tested every four days. Nobody's infection or recovery is ever seen, and the test's
sensitivity is unknown. Writes timelines.png.
"""

import networkx as nx
import numpy as np
import pandas as pd
from scipy import stats

import netsim

TRUTH = {"beta": 0.12, "gamma": 0.15, "sensitivity": 0.85}
SPECIFICITY, DAYS, FIRST_CASES = 0.99, 32, [0, 40, 80]

model = netsim.models.sir(beta=TRUTH["beta"], gamma=TRUTH["gamma"])
people = nx.connected_watts_strogatz_graph(120, 6, 0.2, seed=1)
outbreak = netsim.simulate(
    model,
    people,
    initial={"I": FIRST_CASES},
    days=DAYS,
    engine="event",
    record=netsim.Record(history=True),
    seed=1,
)

moves, rng, rounds = outbreak.history(), np.random.default_rng(1), []
for day in range(4, DAYS + 1, 4):
    state = moves[moves["time"] <= day].groupby("node")["target"].last().reindex(list(people))
    chance = np.where(state == "I", TRUTH["sensitivity"], 1 - SPECIFICITY)
    results = rng.random(len(people)) < chance
    rounds.append(pd.DataFrame({"person": list(people), "time": day, "result": results}))
tests = netsim.DiagnosticTests(
    pd.concat(rounds, ignore_index=True),
    detects="I",
    sensitivity="sensitivity",
    specificity=SPECIFICITY,
)

posterior = netsim.fit(
    model,
    people,
    initial={"I": FIRST_CASES},
    data=[tests],
    priors={
        "beta": stats.uniform(0, 1),
        "gamma": stats.uniform(0, 1),
        "sensitivity": stats.uniform(0.5, 0.5),
    },
    method="da-mcmc",
    chains=2,
    ess=200,
    seed=1,
)
summary = posterior.summary().assign(truth=pd.Series(TRUTH))
print(summary.round(3))
print(f"Stopped because {posterior.stop_reason}.")
assert summary["truth"].between(summary["ci_low"], summary["ci_high"]).all()

posterior.plot_timelines().figure.savefig("timelines.png", dpi=120)
