"""Infection in hospitals and care homes, on populations and on individuals.

At both scales the question is the same: how many care-home residents and hospital staff are
spared by shielding the homes, and by protective equipment on the wards?
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd

import edge_generators as eg
import netsim
from netsim import interventions as iv

SIZES = {"public": 9_000, "resident": 400, "carer": 200, "nurse": 400}
COMPARTMENTS = ["S", "E", "I", "H", "R"]
COURSE = [
    netsim.Transition("E", "I", probability=0.25),
    netsim.Transition("I", "H", probability="admission"),
    netsim.Transition("I", "R", probability=0.15),
    netsim.Transition("H", "R", probability=0.1),
]
ADMISSION = netsim.ByGroup({"resident": 0.08}, default=0.01)
OPTIONS = {"initial": {"I": 20}, "days": 200, "runs": 20, "seed": 1, "record": netsim.Record()}


def on_populations() -> netsim.Comparison:
    """Care homes are groups in the mixing matrix. Patients infect only the hospital's staff."""
    model = netsim.Model(
        COMPARTMENTS,
        [
            netsim.Infection("S", "E", by="I", probability=0.03),
            netsim.Infection("S", "E", by="H", rate="on_the_wards", global_share=1),
            *COURSE,
        ],
        {"admission": ADMISSION, "on_the_wards": netsim.ByGroup({"nurse": 3}, default=0)},
    )
    town = nx.Graph()
    town.add_node("town", population=SIZES)
    # The contacts a day that one person of each row makes with each column, in the order of SIZES.
    mixing = [[7.5, 0.02, 0.17, 0.33], [0.45, 6, 4, 0], [7.5, 8, 0.17, 0.33], [7.5, 0, 0.17, 0.33]]
    scenarios = {
        "nothing": [],
        "shielded homes": [iv.Multiplier(contact=0.4, who={"group": "resident"})],
        "protected staff": {
            "parameters": {"on_the_wards": netsim.ByGroup({"nurse": 0.3}, default=0)}
        },
    }
    return netsim.compare(model, netsim.Populations(town, mixing), scenarios, **OPTIONS)


def on_individuals() -> netsim.Comparison:
    """Each home is a clique. Each person has edges to the nurses they would meet if admitted."""
    model = netsim.Model(
        COMPARTMENTS,
        [netsim.Infection("S", "E", by=["I", "H"], probability=0.03), *COURSE],
        {"admission": ADMISSION},
    )
    people = pd.DataFrame({"group": np.repeat(list(SIZES), list(SIZES.values()))})
    people["home"] = (
        people.index.to_series().mod(20).where(people["group"].isin(["resident", "carer"]))
    )
    nurses, others = (
        people.index[people["group"] == "nurse"],
        people.index[people["group"] != "nurse"],
    )
    carers = np.random.default_rng(1).choice(nurses, 3 * len(others))
    layers = [
        eg.erdos_renyi(
            people[people["group"] != "resident"], mean_degree=9, layer="community", seed=1
        ),
        eg.groups(people, "home", weight=0.4, layer="care home"),
        pd.DataFrame(
            {"source": others.repeat(3), "target": carers, "weight": 4.0, "layer": "ward"}
        ),
    ]
    scenarios = {
        "nothing": [],
        "shielded homes": [iv.Distancing(reduction=0.6, layers="care home")],
        "protected staff": [iv.Masks(efficacy=0.9, layers="ward", who={"group": "nurse"})],
    }
    hospital = iv.Hospital("ward", while_in="H", staff={"group": "nurse"})
    network = netsim.Individuals.from_tables(people, pd.concat(layers))
    return netsim.compare(model, network, scenarios, interventions=[hospital], **OPTIONS)


figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
for row, (scale, study) in zip(
    axes, {"Populations": on_populations, "Individuals": on_individuals}.items(), strict=True
):
    comparison = study()
    for ax, group in zip(row, ["resident", "nurse"], strict=True):
        comparison.plot(group=group, ax=ax).set_ylabel(f"{scale}: {group}s infected")
figure.savefig("hospitals_and_care_homes.png", dpi=110)
