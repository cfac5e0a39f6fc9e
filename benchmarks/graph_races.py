"""Races in building networks."""

from typing import Any

import networkx as nx

import edge_generators as eg
import netsim
from benchmarks.race import Race


def graph_to_arrays(size: int = 100_000) -> Race:
    graph = nx.fast_gnp_random_graph(size, 10 / size, seed=1)

    def checksum(built: Any) -> float:
        targets = (
            built.adjacency.targets if isinstance(built, netsim.Individuals) else built.indices
        )
        return int(targets.sum(dtype=int)) % 1_000_003

    return Race(
        f"networkx graph to arrays, {size:,} people",
        "networkx",
        lambda _: nx.to_scipy_sparse_array(graph),
        lambda _: netsim.Individuals(graph),
        "checksum",
        0,
        answer=checksum,
    )


def geographic_edges(size: int = 100_000, radius: float = 0.00564) -> Race:
    homes = eg.uniform_points(size, seed=1)
    places = dict(enumerate(zip(homes.geometry.x, homes.geometry.y, strict=True)))
    return Race(
        f"geographic edges, {size:,} people",
        "networkx",
        lambda _: nx.random_geometric_graph(size, radius, pos=places),
        lambda seed: eg.geographic_local(homes, radius=radius, seed=seed),
        "edges",
        0,
        answer=lambda built: built.number_of_edges() if isinstance(built, nx.Graph) else len(built),
    )
