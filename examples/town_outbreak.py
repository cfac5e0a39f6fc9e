"""An outbreak in a generated town: one run on the map, and the spread of twenty over time."""

import pandas as pd
from matplotlib import pyplot

import edge_generators as eg
import netsim

homes = eg.uniform_points(2_000, seed=1)
neighbours = eg.geographic_local(homes, radius=0.04, probability=0.9, seed=2)
friends = eg.erdos_renyi(homes, mean_degree=0.06, seed=3)
town = netsim.Individuals.from_tables(homes, pd.concat([neighbours, friends]))

model = netsim.models.seir(beta=0.15, sigma=0.2, gamma=0.1)
record = netsim.Record(history=True)
result = netsim.simulate(model, town, initial={"I": 4}, days=160, runs=20, seed=1, record=record)

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
netsim.viz.plot_network(result, town, day=50, ax=left)
result.plot(ax=right)
figure.savefig("town_outbreak.png", dpi=90, bbox_inches="tight")
