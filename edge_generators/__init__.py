"""Synthetic contact networks: make places, join them in layers, then look, measure and save.

Places are a GeoDataFrame, labelled by a `node` column or else by the index. Every generator returns
a DataFrame of `source`, `target`, `weight` and `layer`, with no self-loops and no pair twice.
"""

from _epifiles.errors import InputError as GeneratorError
from edge_generators.ages import age_structured
from edge_generators.cliques import groups, households
from edge_generators.graphs import to_graph
from edge_generators.likeness.imitation import like
from edge_generators.local import geographic_local, strong_local
from edge_generators.maps import plot_map
from edge_generators.points import population_points, uniform_points
from edge_generators.random_graphs import barabasi_albert, erdos_renyi, small_world
from edge_generators.reading import read_places
from edge_generators.regions import adjacency, gravity, radiation
from edge_generators.summaries import degrees, edge_lengths, mixing_matrix, summarise
from edge_generators.towns.building import town
from edge_generators.towns.result import Town
from edge_generators.writing import write

__all__ = [
    "GeneratorError",
    "Town",
    "adjacency",
    "age_structured",
    "barabasi_albert",
    "degrees",
    "edge_lengths",
    "erdos_renyi",
    "geographic_local",
    "gravity",
    "groups",
    "households",
    "like",
    "mixing_matrix",
    "plot_map",
    "population_points",
    "radiation",
    "read_places",
    "small_world",
    "strong_local",
    "summarise",
    "to_graph",
    "town",
    "uniform_points",
    "write",
]
