"""A network whose nodes are populations, each split into groups."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import fields, replace
from types import MappingProxyType
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import scipy.sparse

from _epifiles.matching import label_index, positions
from _epifiles.spellings import Spellings, with_one_spelling
from _epifiles.totals import Totals, without_totals
from netsim.checks import number
from netsim.errors import InputError, listing, unknown
from netsim.io.edge_format import refuse_added_flows
from netsim.libraries import nx
from netsim.model.parameters import ByNode
from netsim.networks.dated_flows import DatedFlows, daily_flows, flow_days, time_attributes
from netsim.networks.edge_kernels import find_places, kernel_formulas, kernel_names, read_kernel
from netsim.networks.layers import COMMUTING_LAYER, DEFAULT_LAYER, TAKEN_NAMES, Layer
from netsim.networks.meeting import check_travellers
from netsim.networks.network import (
    EVERYONE,
    Edges,
    Network,
    Partition,
    as_numbers,
    frozen,
    read_edge_table,
    read_graph,
    read_node_table,
)
from netsim.networks.sparse_matrices import is_sparse
from netsim.networks.travel import (
    COMMUTING,
    CONTACTS,
    MIGRATION,
    Travel,
    away_by_layer,
    days_in_group,
    edge_layers,
    flows_by_layer,
    travel_by_layer,
)

InfectionRule = Literal["hazard", "contacts"]
_DELTA = "delta_adjustment"
_LAYER_SETTINGS = ("mixing", "factor", "kernel", "weekdays", "start", "end")


class Populations(Network):
    """Regions and the travel between them, compiled once for many runs.

    Each node has a `population`: a number, or `{group: number}`. `travel` says what an edge's
    `weight` is, and its `delta_adjustment` (0 to 1, default 1) is the share of that which follows
    the movement multiplier. An undirected edge counts both ways; self-loops are ignored. An edge
    with a `day` or `date` holds only then. Its `layer` is "commuting" unless it names another.

    Args:
        graph: Any networkx graph. It is not changed.
        mixing: The contacts a day that one person of the row's group makes with the column's: a
            DataFrame, `{group: {group: contacts}}`, or a square array in the order of the groups.
            A `netsim.ByNode` gives each node its own. It is the layer "contacts". By default, and
            if no layer has a matrix, everyone makes one contact a day, spread by group size.
        layers: `{layer: netsim.Layer}`, each with its `mixing`, calendar and factor. A layer of
            edges needs no `mixing`, and may have a `kernel`.
        travel: One word for all edges, or `{layer: word}`. With "contacts", a weight is the
            contacts a day that the source's people make in the target, and nobody brings
            infection home. With "commuting", it is people who live in the source and work in the
            target. With "migration", it is people a day who move there for good.
        away: The share of their contacts that commuters make in the target, or `{layer: share}`;
            a third by default.
        ageing: `{group: mean days spent in it}`, from the first group on. People then move to the
            next group, and are born into the first.
        rule: With "hazard", contacts add to each susceptible's hazard, as in every other engine.
            With "contacts", the rule of simple_network_sim, a person hit twice counts once.
        dispersion: Makes each person's daily contacts within their node negative binomial with
            this shape, in place of Poisson. Small values give superspreading.
        weight: The edge attribute to use as the weight.

    Attributes:
        sizes: People, by node and group.
        mixing: The matrix in the order of `groups`, summed over layers; or None. If it differs by
            node, there is one for each.
        travel: The word for each layer of edges.
    """

    sizes: np.ndarray
    mixing: np.ndarray | None
    dated_flows: DatedFlows | None = None  # if set, `edge_weight` is their mean
    layer_settings: Mapping[str, Layer] = MappingProxyType({})  # without their matrices
    layer_mixing: Mapping[str, np.ndarray] = MappingProxyType({})
    layer_flows: Mapping[str, DatedFlows] = MappingProxyType({})  # if edges are in several layers
    travel: Mapping[str, str] = MappingProxyType({COMMUTING_LAYER: CONTACTS})
    away: Mapping[str, float] = MappingProxyType({})
    ageing: np.ndarray | None = None  # by group: the mean days spent in it

    def __init__(
        self,
        graph: nx.Graph,
        mixing: Any = None,
        *,
        layers: Mapping[str, Layer] | None = None,
        travel: Travel = "contacts",
        away: float | Mapping[str, float] | None = None,
        ageing: Mapping[Any, float] | None = None,
        rule: InfectionRule = "hazard",
        dispersion: float | None = None,
        weight: str = "weight",
    ) -> None:
        if is_sparse(graph):
            raise InputError(
                "A matrix has no populations. Give them with it, as in "
                'Populations.from_tables(pd.DataFrame({"population": sizes}), matrix).'
            )
        defaults = {**kernel_names(layers), "layer": None, weight: 1.0, _DELTA: 1.0}
        self.attributes, edges = read_graph(graph, defaults)
        refuse_added_flows(graph.graph)
        if times := time_attributes(edges.names, weight):
            edges = read_graph(graph, dict.fromkeys(times) | defaults)[1]
        self.nodes = edges.nodes
        self._set_sizes(self._population_rows())
        self._set_mixing(mixing, layers, rule, dispersion, ageing)
        self._set_edges(edges, weight, travel, away)

    @classmethod
    def from_tables(
        cls,
        nodes: pd.DataFrame,
        edges: Any = None,
        mixing: Any = None,
        *,
        directed: bool = True,
        layers: Mapping[str, Layer] | None = None,
        travel: Travel = "contacts",
        away: float | Mapping[str, float] | None = None,
        ageing: Mapping[Any, float] | None = None,
        rule: InfectionRule = "hazard",
        dispersion: float | None = None,
        weight: str = "weight",
        totals: Totals = None,
        spellings: Spellings = None,
    ) -> Self:
        """Build a network without networkx.

        Args:
            nodes: A `population` column, labelled by a `node` column or else the index. With a
                `group` column, a row for each node and group. Other columns are attributes.
            edges: Columns `source` and `target`, and any edge attributes; or a scipy sparse
                matrix in the order of the nodes.
            totals, spellings: As for `read_table`. Rows that are totals of others are left out,
                with a warning, and labels that differ only in case or spacing are one.
        """
        network = cls.__new__(cls)
        is_grouped = isinstance(nodes, pd.DataFrame) and {"group", "population"} <= {*nodes}
        nodes = _counted_once(nodes, is_grouped, totals, spellings)
        labels, table = read_node_table(nodes, repeats=is_grouped)
        if is_grouped:
            network._set_grouped_nodes(labels, table)
        else:
            network.nodes, network.attributes = labels, table
            network._set_sizes(network._population_rows())
        refuse_added_flows(getattr(edges, "attrs", {}))
        times = time_attributes(getattr(edges, "columns", ()), weight)
        wanted = [weight, _DELTA, "layer", *times, *kernel_names(layers)]
        links = read_edge_table(network.nodes, edges, wanted, directed)
        network._set_mixing(mixing, layers, rule, dispersion, ageing)
        network._set_edges(links, weight, travel, away)
        return network

    @property
    def layers(self) -> tuple[str, ...]:
        """The names of the layers: those of mixing, and then those of edges."""
        return tuple(dict.fromkeys([*self._matrices, *self.travel]))

    def edges(self) -> pd.DataFrame:
        """The compiled edges, each one way: source, target, weight and delta_adjustment.

        Flows that differ by day have a row for each `day`, and any `date`. Layers of edges
        are summed, unless one carries people or has a calendar or factor.
        """
        settings = (self.layer_settings.get(name, Layer()) for name in self.travel)
        is_plain = all(one == Layer() for one in settings) and {*self.travel.values()} == {CONTACTS}
        return self._edge_table(by_layer=not is_plain)

    def _edge_table(self, *, by_layer: bool) -> pd.DataFrame:
        ends = self.nodes[self.edge_source], self.nodes[self.edge_target]
        is_by_layer = by_layer and [*self.travel] != [COMMUTING_LAYER]
        if is_by_layer and self.layer_flows:
            parts = [one.table(*ends).assign(layer=name) for name, one in self.layer_flows.items()]
            table = pd.concat(parts, ignore_index=True)
            return table if self.dated_flows else table.drop(columns="day")
        if self.dated_flows:
            table = self.dated_flows.table(*ends)
        else:
            columns = {"weight": self.edge_weight, _DELTA: self.edge_delta}
            table = pd.DataFrame({"source": ends[0], "target": ends[1]} | columns)
        return table.assign(layer=next(iter(self.travel))) if is_by_layer else table

    @property
    def _matrices(self) -> Mapping[str, np.ndarray | None]:
        """By layer of mixing."""
        if self.layer_mixing:
            return self.layer_mixing
        return {DEFAULT_LAYER: self.mixing}

    @property
    def _mixes_by_node(self) -> bool:
        return self.mixing is not None and self.mixing.ndim > 2

    @property
    def _is_layered(self) -> bool:
        """Whether `layers` or `travel` tells any layer from another."""
        return bool(self.layer_settings) or any(kind != CONTACTS for kind in self.travel.values())

    @property
    def _moves_people(self) -> bool:
        return self.ageing is not None or MIGRATION in self.travel.values()

    def _layers_of(self, kind: str) -> list[str]:
        """The layers whose edges carry this kind of travel."""
        return [name for name, own in self.travel.items() if own == kind]

    def _flows(
        self, layer: str, day: int | None = None, start: datetime.date | None = None
    ) -> list[np.ndarray]:
        """By edge, a layer's fixed and moving weight: on this day of a run, or else on average."""
        flows, edges = self.layer_flows.get(layer), len(self.edge_source)
        if day is not None and (dated := flows or self.dated_flows):
            return dated.on(day, start, edges)
        if flows:
            return flows.mean(edges)
        moving = self.edge_weight * self.edge_delta
        return [np.maximum(self.edge_weight - moving, 0), moving]

    def _day_zero(self, start: datetime.date | None) -> datetime.date | None:
        return start or (self.dated_flows.date if self.dated_flows else None)

    def attribute(self, name: str, where: str) -> pd.Series:
        return super().attribute(name, where).iloc[self.by_node.codes]

    def __repr__(self) -> str:
        kinds = [kind for kind in (COMMUTING, MIGRATION) if self._layers_of(kind)]
        extras = [*kinds, *["ageing"] * (self.ageing is not None)]
        extras += [f"layers {listing(self.layer_settings)}"] * bool(self.layer_settings)
        return (
            f"<Populations: {self.sizes.sum():,.0f} people in {len(self):,} node(s) and "
            f"{len(self.groups)} group(s), {len(self.edge_source):,} one-way edges"
            + (f"; with {', '.join(extras)}>" if extras else ">")
        )

    def _population_rows(self) -> list[tuple[int, Any, Any]]:
        """(node, group, size) from the `population` attribute."""
        if "population" not in self.attributes:
            raise InputError("Every node of a Populations network needs a `population`.")
        values = self.attributes.pop("population").tolist()
        grouped = [isinstance(value, Mapping) for value in values]
        if not any(grouped):
            return [(node, EVERYONE, size) for node, size in enumerate(values)]
        if not all(grouped):
            plain = self.nodes[~np.array(grouped)].tolist()
            raise InputError(
                f"Other nodes give their population by group, but {listing(plain)} does not."
            )
        return [(at, name, size) for at, sizes in enumerate(values) for name, size in sizes.items()]

    def _set_grouped_nodes(self, labels: pd.Index, table: pd.DataFrame) -> None:
        node = Partition.of(labels.to_series())
        self.nodes = node.labels
        others = table.drop(columns=["group", "population"]).groupby(node.codes)
        for name in table.columns.difference(["group", "population"]):
            if others[name].nunique().max() > 1:
                raise InputError(
                    f"The node table's column {name!r} differs between the rows of one node. Sum "
                    "over it, or drop it."
                )
        self.attributes = others.first().reindex(range(len(self.nodes)))
        self._set_sizes(list(zip(node.codes, table["group"], table["population"], strict=True)))

    def _set_sizes(self, rows: list[tuple[int, Any, Any]]) -> None:
        if not rows:
            raise InputError("No node has any group in its `population`.")
        node, names, given = zip(*rows, strict=True)
        group = Partition.of(pd.Series(names, dtype=object))
        size = as_numbers(pd.Series(given, dtype=object))
        repeated = pd.MultiIndex.from_arrays([node, group.codes]).duplicated()
        for faulty, problem in (
            (~(np.isfinite(size) & (size >= 0)), "is {!r}, but must be finite and not negative"),
            (group.codes < 0, "has no group"),
            (repeated, "is given twice"),
        ):
            if faulty.any():
                at = int(faulty.argmax())
                part = "" if names[at] == EVERYONE else f", group {names[at]!r},"
                label = listing(self.nodes[[node[at]]])
                raise InputError(f"The population of {label}{part} {problem.format(given[at])}.")
        sizes = np.zeros((len(self.nodes), len(group.labels)))
        sizes[node, group.codes] = size
        self.sizes = frozen(sizes)
        cells = np.arange(sizes.size, dtype=np.int32)
        self.by_node = self.by_locale = Partition(cells // sizes.shape[1], self.nodes)
        self.by_group = Partition(cells % sizes.shape[1], group.labels)

    def _set_mixing(
        self, mixing: Any, layers: Any, rule: InfectionRule, dispersion: float | None, ageing: Any
    ) -> None:
        if rule not in ("hazard", "contacts"):
            raise unknown("infection rule", rule, ["hazard", "contacts"])
        self.rule = rule
        self.dispersion = None if dispersion is None else number("dispersion", dispersion, low=1e-6)
        self.mixing = None if mixing is None else self._by_node(mixing)
        if ageing is not None:
            self.ageing = days_in_group(ageing, self.groups)
        if not (layers := _checked_layers({} if layers is None else layers)):
            return
        self.layer_settings = {name: replace(one, mixing=None) for name, one in layers.items()}
        matrices = {} if self.mixing is None else {DEFAULT_LAYER: self.mixing}
        for name, layer in layers.items():
            if layer.mixing is not None:
                if name in matrices:
                    raise InputError(f"`mixing` is the matrix of layer {name!r}. Give it once.")
                matrices[name] = self._by_node(layer.mixing, f"Layer {name!r}: ")
        if matrices:
            self.layer_mixing = matrices
            self.mixing = frozen(np.sum(np.broadcast_arrays(*matrices.values()), axis=0))

    def _by_node(self, mixing: Any, where: str = "") -> np.ndarray:
        """A matrix; or for a `ByNode`, one for each node."""
        try:
            if not isinstance(mixing, ByNode):
                return frozen(_mixing_matrix(mixing, self.groups))
            given = dict(mixing.values)
            listed, stack = (
                self.locate(given, "`mixing`"),
                np.empty((len(self), *[len(self.groups)] * 2)),
            )
            if mixing.default is not None:
                stack[:] = _mixing_matrix(mixing.default, self.groups)
            elif len(missing := self.nodes.delete(listed)):
                raise InputError(
                    f"`mixing` has none for {listing(missing)}. Add one, or a default."
                )
        except InputError as error:
            raise InputError(f"{where}{error}") from None
        for at, (node, matrix) in zip(listed, given.items(), strict=True):
            if isinstance(matrix, ByNode):
                raise InputError(f"{where}`mixing` for {node!r} must be a matrix.")
            stack[at] = self._by_node(matrix, f"{where}Node {node!r}: ")
        return frozen(stack)

    def _set_edges(self, edges: Edges, weight: str, travel: Any, away: Any) -> None:
        days, date = flow_days(edges, weight)
        self.directed = edges.directed
        # The imaginary part carries the adjustable weight through the summing of parallel edges.
        weights = np.multiply(edges.source != edges.target, edges.weights(weight), dtype=float)
        both = weights * (1 + 1j * edges.numbers(_DELTA, high=1).astype(float))
        arriving = scipy.sparse.csr_matrix((both, (edges.target, edges.source)), (len(self),) * 2)
        if edges.both_ways:
            arriving = arriving + arriving.T
        if days is not None:
            arriving, self.dated_flows = daily_flows(edges, both, days, date)
        arriving.eliminate_zeros()
        links = arriving.tocoo()  # sorted by target
        self.edge_source, self.edge_target = links.col.astype(np.int32), links.row.astype(np.int32)
        self.edge_weight = links.data.real.copy()
        self.edge_delta = links.data.imag / links.data.real
        layer, names = edge_layers(edges, travel, self._matrices)
        if (kinds := travel_by_layer(travel, names)) != self.travel:
            self.travel = kinds
        if shares := away_by_layer(away, kinds):
            self.away = shares
        if len(names) > 1:
            ends = self.edge_source, self.edge_target
            flows = flows_by_layer(edges, layer, both, (days, date), ends)
            self.layer_flows = dict(zip(names, flows, strict=True))
        self._check_layers()
        if formulas := kernel_formulas(self.layer_settings):
            places = find_places(edges, 0, (self.edge_source, self.edge_target, 0))
            labels = np.array(names, object)[layer]
            self.kernels = {
                name: read_kernel(name, formula, edges, labels == name, places)
                for name, formula in formulas.items()
            }

    def _check_layers(self) -> None:
        for name in self.layer_settings.keys() - {*self.layers}:
            raise InputError(
                f"Layer {name!r} has no `mixing`, and no edge is in it. Give it a matrix, or name "
                f"one of {listing(self.layers)}."
            )
        if self.rule == "contacts" and self._layers_of(COMMUTING):
            raise InputError(
                "The contacts rule counts contacts along edges, so it cannot honour travel="
                '"commuting". Use rule="hazard".'
            )
        if self._is_layered:
            check_travellers(self)


def _checked_layers(layers: Any) -> Mapping[str, Layer]:
    if not isinstance(layers, Mapping):
        raise InputError(f"`layers` must be a mapping of names to netsim.Layer, not {layers!r}.")
    for name, layer in layers.items():
        if not isinstance(name, str) or name in TAKEN_NAMES:
            raise InputError(f"A layer of populations cannot be named {name!r}. Choose another.")
        if not isinstance(layer, Layer):
            raise InputError(f"Layer {name!r} needs a netsim.Layer(...), not {layer!r}.")
        for one in fields(layer):
            if one.name not in _LAYER_SETTINGS and getattr(layer, one.name) != one.default:
                raise InputError(
                    f"Layer {name!r} has a `{one.name}`, which is for edges between individuals. "
                    "Leave it out."
                )
    return layers


def _counted_once(nodes: Any, is_grouped: bool, totals: Totals, spellings: Spellings) -> Any:
    """The node table without its totals. One that is at fault is left for the usual checks."""
    if not isinstance(nodes, pd.DataFrame) or "population" not in nodes:
        return nodes
    if not (nodes.columns.is_unique and pd.api.types.is_numeric_dtype(nodes["population"])):
        return nodes
    keys = {"node": label_index(nodes.get("node", nodes.index))}
    if is_grouped:
        keys["group"] = label_index(nodes["group"])
    table = pd.DataFrame(keys | {"population": nodes["population"].array})
    table.attrs["source"] = "The node table"
    # Without groups, each row is a node that the user has labelled, and edges may name it.
    for key in keys if is_grouped or spellings else ():
        table = with_one_spelling(table, [key], spellings, once_in=[*keys.keys() - {key}])
    table = without_totals(table, list(keys), ["population"], totals, from_file=False)
    return nodes.iloc[table.index].assign(**{key: table[key].array for key in keys})


def _mixing_matrix(mixing: Any, groups: pd.Index) -> np.ndarray:
    is_table = isinstance(mixing, pd.DataFrame)  # and so perhaps from a file
    if is_sparse(mixing) and mixing.shape == (len(groups),) * 2:
        mixing = mixing.toarray()
    if isinstance(mixing, Mapping) and not is_sparse(mixing):
        mixing = pd.DataFrame.from_dict(dict(mixing), orient="index")
    if isinstance(mixing, pd.DataFrame):
        order = []
        for side, labels in (("row", mixing.index), ("column", mixing.columns)):
            found = positions(
                groups, labels, "group", f"A {side} of `mixing`", by_spelling=is_table
            )
            wrong = groups[np.bincount(found, minlength=len(groups)) != 1].tolist()
            if wrong:
                raise InputError(f"`mixing` needs exactly one {side} for group {listing(wrong)}.")
            order.append(np.argsort(found))
        mixing = mixing.iloc[order[0], order[1]]
    given = mixing if is_sparse(mixing) else np.array(mixing, dtype=object, ndmin=2)
    if given.shape != (len(groups),) * 2:
        raise InputError(
            f"`mixing` has shape {given.shape}, but there are {len(groups)} group(s): "
            f"{listing(groups)}."
        )
    names = groups.tolist()
    for (row, column), value in np.ndenumerate(given):
        number(f"`mixing` from {names[row]!r} to {names[column]!r}", value, low=0)
    return given.astype(float)
