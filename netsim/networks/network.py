"""What both kinds of network share: labelled nodes with attributes, and reading edges."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from _epifiles.matching import are_positions, label_index, positions
from netsim.checks import is_number, whole_number
from netsim.errors import InputError, listing, unknown
from netsim.libraries import nx
from netsim.networks.sparse_matrices import is_sparse, is_symmetric, matrix_table

EVERYONE = "all"
"""The label of the only group, or region, where a network has none."""


@dataclass(frozen=True)
class Partition:
    """A label for every unit of a network: `labels[codes[unit]]`, or none where the code is -1."""

    codes: np.ndarray
    labels: pd.Index

    @classmethod
    def of(cls, values: pd.Series) -> Partition:
        codes, labels = pd.factorize(values)
        return cls(codes.astype(np.int32), label_index(labels.tolist()))

    @classmethod
    def whole(cls, units: int) -> Partition:
        return cls(np.zeros(units, np.int32), label_index([EVERYONE]))


@dataclass(frozen=True)
class Edges:
    """Edges between positions in `nodes`, with their attributes, before they are checked."""

    nodes: pd.Index
    source: np.ndarray
    target: np.ndarray
    attributes: dict[str, Any]
    directed: bool
    both_ways: bool  # each edge also stands for its reverse
    names: Sequence[Any] = ()  # of every attribute, read or not

    def numbers(self, name: str | None, *, high: float = np.inf) -> np.ndarray:
        """A numeric attribute, or 1 if the edges lack it. A table's column keeps its own type."""
        if name not in self.attributes:
            return np.ones(1)
        values = self.attributes[name]
        is_plain = isinstance(values, pd.Series) and isinstance(values.dtype, np.dtype)
        numbers = (
            values.to_numpy() if is_plain and values.dtype.kind in "iuf" else as_numbers(values)
        )

        def are_allowed(numbers: np.ndarray) -> np.ndarray:
            return (numbers >= 0) & (numbers <= high) & (numbers < 1e38)

        if not are_allowed(np.array([numbers.min(initial=0), numbers.max(initial=0)], float)).all():
            at = int(are_allowed(numbers.astype(float)).argmin())
            ends = self.nodes[[self.source[at], self.target[at]]].tolist()
            need = "a finite number, not negative" if high == np.inf else f"from 0 to {high:g}"
            value = pd.Series(values).iloc[at : at + 1].tolist()[0]
            raise InputError(
                f"The edge from {ends[0]!r} to {ends[1]!r} has {name} {value!r}. It must be {need}."
            )
        return numbers

    def weights(self, name: str | None) -> np.ndarray:
        """A weight asked for by name must exist; the usual one may be absent."""
        if name not in (None, "weight") and len(self.source) and name not in self.attributes:
            raise InputError(f"No edge has the attribute {name!r} that `weight` names.")
        return self.numbers(name)


class Network:
    """Nodes, compiled once. A *unit* is what takes parameter values: a person, or a node's group.

    Attributes:
        nodes: The user's labels, in the order of the arrays.
        attributes: A row of node attributes for each node.
    """

    nodes: pd.Index
    attributes: pd.DataFrame
    directed: bool
    by_node: Partition  # what ByNode and a result's `node` column refer to
    by_group: Partition
    by_locale: Partition  # the reach of a local count
    # [node, group]: multiplies normalised infections, so that a network made from one of the other
    # scale keeps its hazard. Its weights hold what the other's divisor leaves out, such as factors.
    normalised_scale: np.ndarray | None = None
    kernels: Mapping[str, Any] = MappingProxyType({})  # an EdgeKernel for each layer that has one

    @property
    def groups(self) -> pd.Index:
        """The group labels."""
        return self.by_group.labels

    def attribute(self, name: str, where: str) -> pd.Series:
        """A node attribute, for each unit."""
        if name not in self.attributes:
            raise unknown("node attribute", name, self.attributes.columns, where)
        return self.attributes[name]

    def locate(self, labels: Iterable[Hashable], where: str) -> np.ndarray:
        """The position of each of these nodes."""
        return positions(self.nodes, labels, "node", where)

    def __len__(self) -> int:
        return len(self.nodes)

    def _repr_html_(self) -> str:
        from netsim.viz.notebook import network_html

        return network_html(self)


def as_numbers(values: Any) -> np.ndarray:
    """Floats, with NaN for whatever is not a number (text included)."""
    column = pd.Series(values, copy=False)
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.array([value if is_number(value) else np.nan for value in column], dtype=float)


def read_graph(graph: nx.Graph, defaults: dict[Any, Any]) -> tuple[pd.DataFrame, Edges]:
    """A graph's node attributes, and its edges with the attributes named in `defaults`."""
    if is_sparse(graph):
        directed = not is_symmetric(graph)
        nodes, table = read_node_table(graph.shape[0])
        return table, read_edge_table(nodes, graph, defaults, directed)
    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"Expected a networkx graph or a scipy sparse matrix, not {type(graph).__name__}."
        )
    adjacency = dict(graph.adjacency())
    labels = list(graph)
    if not labels:
        raise InputError("The graph has no nodes.")
    neighbours = [adjacency[label] for label in labels]
    degrees = np.fromiter(map(len, neighbours), np.int64, len(labels))
    source = np.repeat(np.arange(len(labels), dtype=np.int32), degrees)
    ends: Iterable[Any] = chain.from_iterable(neighbours)
    if labels != list(range(len(labels))):
        ends = map({label: index for index, label in enumerate(labels)}.__getitem__, ends)
    target = np.fromiter(ends, np.int32, len(source))

    def edge_data() -> Iterable[Any]:
        # Lazily: a list of views would set the garbage collector walking the whole graph.
        return chain.from_iterable(around.values() for around in neighbours)

    data: list[Any] = []
    if graph.is_multigraph():
        bundles = list(edge_data())
        copies = np.fromiter(map(len, bundles), np.int64, len(bundles))
        source, target = np.repeat(source, copies), np.repeat(target, copies)
        data = [edge for bundle in bundles for edge in bundle.values()]
    elif any(edge_data()):
        data = list(edge_data())
    present = set(chain.from_iterable(data))
    attributes = {
        name: [edge.get(name, default) for edge in data]
        for name, default in defaults.items()
        if name in present
    }
    names = sorted(present, key=str)
    edges = Edges(
        label_index(labels), source, target, attributes, graph.is_directed(), False, names
    )
    return _node_attributes(graph), edges


def _node_attributes(graph: nx.Graph) -> pd.DataFrame:
    rows = [data for _, data in graph.nodes(data=True)]
    table = pd.DataFrame(index=pd.RangeIndex(len(rows)))
    for name in dict.fromkeys(chain.from_iterable(rows)):
        column = pd.Series([row.get(name) for row in rows], dtype=object)
        table[name] = column if column.isna().any() else column.infer_objects()
    return table


def read_node_table(nodes: Any, *, repeats: bool = False) -> tuple[pd.Index, pd.DataFrame]:
    """Labels and attributes from a table (its `node` column, or else its index) or a list."""
    if not isinstance(nodes, pd.DataFrame):
        if isinstance(nodes, Iterable) and not isinstance(nodes, str):
            labels = label_index(nodes)
        else:
            labels = pd.RangeIndex(whole_number("The number of nodes", nodes, low=1))
        attributes = pd.DataFrame(index=pd.RangeIndex(len(labels)))
    else:
        labels = label_index(nodes.get("node", nodes.index))
        attributes = pd.DataFrame(nodes).drop(columns="node", errors="ignore")
        attributes = attributes.reset_index(drop=True).copy()
    if not len(labels):
        raise InputError("The node table has no rows.")
    if labels.hasnans:
        raise InputError(f"Row {labels.isna().argmax()} of the node table has no label.")
    if not repeats and not labels.is_unique:
        repeated = labels[labels.duplicated()].unique()
        raise InputError(f"The node table lists {listing(repeated)} more than once.")
    return labels.copy(deep=True), attributes


def read_edge_table(labels: pd.Index, edges: Any, names: Collection[Any], directed: bool) -> Edges:
    """The edges of a DataFrame, or of a sparse matrix in the order of `labels`."""
    if is_sparse(edges):
        table = matrix_table(edges, len(labels), directed)
        return replace(
            read_edge_table(pd.RangeIndex(len(labels)), table, names, directed), nodes=labels
        )
    if edges is None:
        return Edges(labels, np.empty(0, np.int32), np.empty(0, np.int32), {}, directed, False)
    if not isinstance(edges, pd.DataFrame):
        raise InputError(
            f"The edges must be a DataFrame or a scipy sparse matrix, not {type(edges).__name__}."
        )
    for column in ("source", "target"):
        if column not in edges:
            raise InputError(
                f"The edge table needs a {column!r} column. It has {listing(edges.columns)}."
            )
    source, target = (
        edges[end].to_numpy()
        if are_positions(labels, edges[end])
        else positions(labels, edges[end], "node", f"The edge table's {end} column")
        for end in ("source", "target")
    )
    attributes = {name: edges[name] for name in names if name in edges}
    return Edges(labels, source, target, attributes, directed, not directed, list(edges.columns))


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only view, for arrays handed to users."""
    view = array.view()
    view.flags.writeable = False
    return view
