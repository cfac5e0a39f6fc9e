"""From tables of places and edges to networkx."""

import gc

import networkx as nx
import pandas as pd

from _epifiles.pieces import pieces
from _epifiles.tables import records
from edge_generators.checks import check_memory
from edge_generators.space import coordinates, degrees_per_unit, has_geometry
from edge_generators.tables import Places, combine, labels_of, pair_keys

_BYTES_PER_GRAPH_ITEM = 700


def to_graph(places: Places, *edges: pd.DataFrame) -> nx.Graph:
    """A networkx graph of every place and every edge.

    Several layers make a multigraph, so a pair in two layers keeps both edges. Directed tables make
    a directed graph, in which the edges of any undirected table go both ways. Nodes get the places'
    columns, and `x` and `y` or else `lon` and `lat`; `graph.graph["crs"]` holds any CRS.
    """
    labels = labels_of(places)
    table, directed = combine(labels, edges)
    check_memory(
        len(table) + len(labels),
        "Keep the tables: `from_tables` in netsim takes them as they are.",
        kind="networkx nodes and edges",
        each=_BYTES_PER_GRAPH_ITEM,
    )
    source, target = table.pop("source").to_numpy(), table.pop("target").to_numpy()
    keys = source * len(labels) + target if directed else pair_keys(source, target, len(labels))
    if len(table["layer"].cat.categories) > 1 or not pd.Index(keys).is_unique:
        graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    else:
        graph = nx.DiGraph() if directed else nx.Graph()
    if getattr(places, "crs", None) is not None:
        graph.graph["crs"] = places.crs.to_string()
    return add_tables(graph, node_table(places), table.assign(source=source, target=target))


def add_tables(graph: nx.Graph, nodes: pd.DataFrame, edges: pd.DataFrame) -> nx.Graph:
    """Fill an empty graph. The edges' `source` and `target` are positions among the nodes."""
    labels = nodes.index.tolist()
    attributes = edges.drop(columns=["source", "target"])
    was_collecting = gc.isenabled()
    gc.disable()  # it would search the growing graph again and again, for most of the time taken
    try:
        graph.add_nodes_from(zip(labels, records(nodes), strict=True))
        for rows in pieces(len(edges)):
            ends = (map(labels.__getitem__, edges[end].iloc[rows]) for end in ("source", "target"))
            new = zip(*ends, records(attributes.iloc[rows]), strict=True)
            if graph.is_multigraph() and "key" not in attributes:  # twice as fast, for these
                for one, other, data in new:
                    graph.add_edge(one, other, **data)
            else:
                graph.add_edges_from(new)
    finally:
        if was_collecting:
            gc.enable()
    return graph


def node_table(places: Places) -> pd.DataFrame:
    """The places' columns, indexed by label, with coordinates in place of any geometry."""
    labels = labels_of(places)
    table = pd.DataFrame(index=labels)
    if isinstance(places, pd.DataFrame):
        plain = [name != "node" and kind.name != "geometry" for name, kind in places.dtypes.items()]
        table = pd.DataFrame(places.loc[:, plain]).set_axis(labels)
    if has_geometry(places):
        degrees = degrees_per_unit(places.crs)
        xy = coordinates(places) * (degrees or 1)
        for name, values in zip(("lon", "lat") if degrees else "xy", xy.T, strict=True):
            for own in [own for own in table.columns if str(own).lower() == name]:
                if not ((kept := table.pop(own)) == values).all():
                    table[f"{own} (given)"] = kept
            table[name] = values
    return table
