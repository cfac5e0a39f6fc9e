"""When does a population model mislead? The same SEIR epidemic on three towns, at every scale.

All the networks of people have the populations' contacts a day. They differ only in how many
people those contacts are with, and in who those people are. Writes compare_scales.png.
"""

import networkx as nx

import netsim

towns = nx.DiGraph()
towns.add_node("City", population={"child": 24_000, "adult": 96_000})
towns.add_node("Suburb", population={"child": 15_000, "adult": 35_000})
towns.add_node("Village", population={"child": 5_000, "adult": 25_000})
towns.add_weighted_edges_from(
    [("Suburb", "City", 20_000), ("City", "Suburb", 8_000), ("City", "Village", 3_000)]
)
mixing = {"child": {"child": 5, "adult": 3}, "adult": {"child": 1, "adult": 5}}

comparison = netsim.compare_scales(
    netsim.models.seir(beta=0.075, sigma=0.2, gamma=0.2),
    netsim.Populations(towns, mixing),
    initial={"I": {"City": 200}},
    days=200,
    people=10_000,  # a twentieth of the people, and so of the commuters and the first cases
    networks={
        "100 ties each": {"degree": 100},
        "8 ties each": {"degree": 8},
        "100 ties and a household": {
            "degree": 100,
            "households": {1: 0.3, 2: 0.35, 3: 0.15, 4: 0.15, 5: 0.05},
            "household_share": 0.4,
        },
    },
    runs=25,
    seed=1,
)
print(comparison.table.round(3).T.to_string())
comparison.plot().figure.savefig("compare_scales.png", dpi=150)
