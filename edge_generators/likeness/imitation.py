"""`like`: from a real network to a synthetic one."""

import warnings
from collections.abc import Hashable
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from _epifiles.checks import whole_number
from _epifiles.errors import InputError, listing, unknown
from _epifiles.matching import positions
from edge_generators.checks import Seed, check_memory, column, numbers, random_stream
from edge_generators.graphs import add_tables, node_table
from edge_generators.likeness.people import are_scalars, share_within, shared_attributes
from edge_generators.likeness.ties import STAMPS, RealTies, TieEnds, codes
from edge_generators.tables import labels_of

Tables = tuple[pd.DataFrame, pd.DataFrame]
_ENDS = ("source", "target")
_BYTES_PER_ROW = 70
_BYTES_PER_GRAPH_ITEM = 600
_MOST_ENDS = 2**31 - 1
_TOLERANCE = 0.1
_MOSTLY = 0.9


def like(
    graph: nx.Graph | Tables,
    size: int | None = None,
    *,
    group: Hashable | list[Hashable] | None = None,
    weight: Hashable | None = None,
    loose: bool = False,
    seed: Seed = None,
    as_tables: bool = False,
) -> Any:
    """A new network with a real one's degrees, clustering, mixing, layers and weights.

    Its people are numbered from 0. Each takes a real person's degrees and attributes, except those
    that name or locate someone. Edges keep their attributes and directions, and self-loops are
    left out. A warning says if degrees or clustering could not be kept to within a tenth.

    Args:
        graph: Any networkx graph of people; or `(people, edges)` as tables, which are directed if
            `edges.attrs["directed"]` says so.
        size: The number of people, by default the same.
        group: Node attributes whose mixing must be kept. Communities are found in any case, and so
            are other attributes that bear on who meets whom.
        weight: The edge attribute that holds weights. By default it is `weight`, or else the first
            that holds amounts.
        loose: Join the parts of a larger network by light ties, not heavy ones. Outbreaks then die
            out in each part as they do in the real network, and are slow to pass between parts.
        as_tables: Return `(people, edges)` and not a graph, which takes a tenth of the memory.
    """
    from edge_generators.likeness.rewiring import Rewirer  # which loads numba

    people, edges, directed = _tables(graph)
    size = len(people) if size is None else whole_number("`size`", size, low=1)
    random, named = random_stream(seed, "like"), _named(group, people)
    _check_room(size, len(edges) * size / len(people), as_tables)
    people = shared_attributes(people, named)
    ties = RealTies(len(people), edges, _weights(edges, weight), directed)
    rewirer = Rewirer(ties, people, named, random)
    wiring, clustering = rewirer.network(size, loose)
    _warn_of_misses(ties.real, wiring, rewirer.trial, rewirer.clustering, clustering)
    if rewirer.miss > _TOLERANCE:
        warnings.warn(
            "The real network has a shape that degrees, triangles and communities do not capture, "
            f"as a lattice does. A trial outbreak strayed by {rewirer.miss:.0%} of its size. "
            "`netsim.compare_networks` shows how.",
            stacklevel=2,
        )
    people = people.drop(columns=_unkept(people, named, ties.real, rewirer.trial))
    tables = _new_tables(people, edges, ties, wiring, random)
    tables[1].attrs["directed"] = directed
    if as_tables:
        return tables
    is_multiple = len(edges) > len(ties.weight) or isinstance(graph, nx.MultiGraph)
    kinds = (nx.DiGraph, nx.MultiDiGraph) if directed else (nx.Graph, nx.MultiGraph)
    return add_tables(kinds[is_multiple](), *tables)


def _tables(graph: Any) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """People by position, the edges between them, and whether those are directed."""
    if isinstance(graph, nx.Graph):
        position = {node: at for at, node in enumerate(graph)}
        people = _frame([data for _, data in graph.nodes(data=True)])
        rows = list(graph.edges(data=True))
        edges, directed = _frame([row[2] for row in rows]), graph.is_directed()
        ends = [np.array([position[row[side]] for row in rows], np.int64) for side in (0, 1)]
    elif isinstance(graph, tuple) and len(graph) == 2 and isinstance(graph[1], pd.DataFrame):
        labels, edges = labels_of(graph[0]), graph[1]
        people, directed = node_table(graph[0]), bool(edges.attrs.get("directed"))
        ends = [
            positions(labels, column(edges, end, "the edges"), "person", f"The edges' {end} column")
            for end in _ENDS
        ]
    else:
        raise InputError(
            "`like` takes a networkx graph, or (people, edges) as tables, not "
            f"{type(graph).__name__}. `netsim.read_network` reads a file."
        )
    if not len(people):
        raise InputError("The network has no people, so nothing can be like it.")
    if "population" in people and people["population"].notna().all():
        raise InputError(
            "Every node has a `population`, but `like` is for networks of people. If these are "
            "people, rename that attribute."
        )
    edges = edges.drop(columns=["id", *_ENDS], errors="ignore").reset_index(drop=True)
    edges.insert(0, "target", ends[1])
    edges.insert(0, "source", ends[0])
    return people.reset_index(drop=True), edges[ends[0] != ends[1]], directed


def _frame(rows: list[dict[Any, Any]]) -> pd.DataFrame:
    """A table in which whole numbers stay whole, even in a column with gaps."""
    table = pd.DataFrame(rows, range(len(rows)))
    for name, values in table.select_dtypes(float).items():
        if values.hasnans and all(isinstance(row.get(name, 0), Integral) for row in rows):
            table[name] = pd.array([row.get(name) for row in rows], "Int64")
    return table


def _named(group: Any, people: pd.DataFrame) -> list[Any]:
    names = [] if group is None else group if isinstance(group, list) else [group]
    for name in names:
        if name not in list(people.columns):
            raise unknown("node attribute", name, people.columns, "`group`")
        if not are_scalars(people[name]):
            raise InputError(f"`group` needs one value of {name!r} for each person.")
    return names or ["group"] * ("group" in people and are_scalars(people["group"]))


def _weights(edges: pd.DataFrame, name: Any) -> np.ndarray:
    attributes = [each for each in edges.columns if each not in _ENDS]
    if name is None:
        amounts = [
            each
            for each, values in edges[attributes].select_dtypes("number").items()
            if each not in (*STAMPS, "layer", "sublayer") and values.between(0, 1e300).all()
        ]
        if (name := "weight" if "weight" in edges else next(iter(amounts), None)) is None:
            return np.ones(len(edges))
    if name not in attributes:
        raise unknown("edge attribute", name, attributes, "`weight`")
    return numbers(edges[name].mask(edges[name].isna(), 1), f"The {name} of edge")


def _check_room(size: int, edges: float, as_tables: bool) -> None:
    if not as_tables:
        advice = "Pass `as_tables=True`, and give the tables to netsim's `from_tables`."
        kind = "networkx nodes and edges"
        check_memory(size + edges, advice, kind=kind, each=_BYTES_PER_GRAPH_ITEM)
    check_memory(size + edges, "Lower `size`.", kind="people and edges", each=_BYTES_PER_ROW)
    if max(size, 2 * edges) > _MOST_ENDS:
        raise InputError(f"{size:,} people with {edges:,.0f} edges are too many. Lower `size`.")


def _warn_of_misses(
    real: TieEnds, wiring: TieEnds, first: TieEnds, real_clustering: float, clustering: float
) -> None:
    degrees = len(real.holder) / real.size, len(wiring.holder) / wiring.size
    misses = [
        f"{name} is {made:.3g}, against {wanted:.3g}"
        for name, (wanted, made), least in (
            ("mean degree", degrees, 0),
            ("clustering", (real_clustering, clustering), 0.01),
        )
        if abs(made - wanted) > max(_TOLERANCE * wanted, least)
    ]
    if misses:
        warnings.warn(
            f"With {wiring.size:,} people, the {', and the '.join(misses)} in the real network."
            + f" A multiple of its {real.size:,} people comes closest."
            * bool(wiring.size % real.size),
            stacklevel=3,
        )
    is_bound = np.isin(first.keys, real.keys)
    if len(is_bound) and is_bound.mean() > _MOSTLY:
        warnings.warn(
            f"Few other networks have these degrees, groups and triangles, so "
            f"{is_bound.mean():.0%} of the ties join the same pairs as in the real one, under new "
            "labels.",
            stacklevel=3,
        )


def _unkept(people: pd.DataFrame, named: list[Any], real: TieEnds, made: TieEnds) -> list[Any]:
    """Attributes that no longer say who meets whom, such as the number of a household."""
    lost = []
    for name, values in people.items():
        before, after = (share_within(each, codes(values)) for each in (real, made))
        if name not in named and before - after > max(before / 4, 0.05):
            lost.append(name)
    if lost:
        warnings.warn(
            f"The attribute(s) {listing(lost)} are left out, since those who share a value are no "
            "longer the ones who meet. To keep one, and the ties within it, name it in `group`.",
            stacklevel=3,
        )
    return lost


def _new_tables(
    people: pd.DataFrame, edges: pd.DataFrame, ties: RealTies, wiring: TieEnds, random: Any
) -> Tables:
    """Labels are shuffled, so that neither they nor the order of rows point to a real person."""
    # Only within runs of people: contacts whose numbers are near are faster to simulate.
    run = np.arange(wiring.size) // max(ties.real.size, 1)
    order = np.lexsort((random.random(wiring.size), run))
    label = np.argsort(order).astype(np.int32)
    source, target, real = ties.edges_of(wiring)
    source, target = label[source], label[target]
    rows = np.argsort(source, kind="stable")
    real, columns = real[rows], {"source": source[rows], "target": target[rows]}
    del source, target, rows
    for name, values in edges.drop(columns=list(_ENDS)).items():
        is_label = name in ("layer", "sublayer") and are_scalars(values)
        columns[name] = (values.astype("category") if is_label else values).array.take(real)
    new_people = people.take(wiring.template[order]).reset_index(drop=True)
    return new_people, pd.DataFrame(columns, copy=False)
