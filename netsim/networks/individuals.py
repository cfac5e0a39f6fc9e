"""A contact network whose nodes are people."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd

from netsim.checks import number, whole_number
from netsim.errors import InputError, listing, unknown
from netsim.libraries import nx
from netsim.networks.adjacency import Adjacency, are_ones, build_adjacency
from netsim.networks.edge_kernels import find_places, kernel_formulas, kernel_names, read_kernel
from netsim.networks.edge_kinds import checked_kind, edge_kinds
from netsim.networks.layers import DEFAULT_LAYER, EdgeKind, Layer
from netsim.networks.network import (
    Edges,
    Network,
    Partition,
    read_edge_table,
    read_graph,
    read_node_table,
)
from netsim.networks.partnerships import Partnerships

if TYPE_CHECKING:
    from netsim.networks.ends import Ends

_KIND_ATTRIBUTES = dict.fromkeys(EdgeKind._fields)


class Individuals(Network):
    """People and their contacts, compiled once for many runs.

    Edges may have a `weight` (default 1), a `layer`, a `sublayer`, and times: the one
    `day` on which they are active, or a `start` and an `end`, both included. Parallel edges of one
    layer add; self-loops are ignored; a directed edge transmits from its source to its target.

    Args:
        graph: Any networkx graph; or a scipy sparse matrix, whose people are numbered from 0 and
            which is directed unless it is symmetric. It is not changed.
        group: The node attribute that puts people in groups; by default `group`, if present.
            Results, `netsim.ByGroup` and counts such as `{I}` go by group.
        region: A node attribute that plays the part of a population's node: results, `ByNode`
            and counts then go by region.
        weight: The edge attribute to use as the weight, or None to weigh all edges alike.
        layers: `{layer: netsim.Layer}`, for those layers that are scaled, are scheduled or
            change; a `netsim.Partnerships` makes a layer of its own.
        newborns: `{attribute: value}` for those born in a run, in place of what they inherit.
        room: The most births in a run. By default it is the number of people, or 50,000 if more.
    """

    adjacency: Adjacency
    kinds: tuple[EdgeKind, ...]
    by_region: Partition
    mixing_contacts: float | None = None  # set where people are well mixed
    newborns: dict[str, Any] | None = None
    room: int | None = None
    # Only a copy that is made for the runs has these.
    takes_after: np.ndarray | None = None  # by person, the unborn included: a founder
    ends: Ends | None = None

    def __init__(
        self,
        graph: nx.Graph,
        *,
        group: str | None = None,
        region: str | None = None,
        weight: str | None = "weight",
        layers: Mapping[str, Layer] | None = None,
        newborns: Mapping[str, Any] | None = None,
        room: int | None = None,
    ) -> None:
        wanted: dict[Any, Any] = {**kernel_names(layers), weight: 1.0, **_KIND_ATTRIBUTES}
        attributes, edges = read_graph(graph, wanted)
        self._set_people(edges.nodes, attributes, group, region)
        self._set_edges(edges, weight, kernel_formulas(layers))
        self._set_layers(layers or {})
        self._set_births(newborns, room)

    @classmethod
    def from_tables(
        cls,
        nodes: Any,
        edges: Any = None,
        *,
        directed: bool = False,
        group: str | None = None,
        region: str | None = None,
        weight: str | None = "weight",
        layers: Mapping[str, Layer] | None = None,
        newborns: Mapping[str, Any] | None = None,
        room: int | None = None,
    ) -> Self:
        """Build a network without networkx.

        Args:
            nodes: A DataFrame of attributes, labelled by its `node` column or else its index; or
                a list of labels; or the number of people, labelled from 0.
            edges: Columns `source` and `target`, and any edge attributes; or a scipy sparse
                matrix in the order of `nodes`.
        """
        network = cls.__new__(cls)
        network._set_people(*read_node_table(nodes), group, region)
        wanted = [weight, *_KIND_ATTRIBUTES, *kernel_names(layers)]
        table = read_edge_table(network.nodes, edges, wanted, directed)
        del edges  # if the caller has let go of it too, each column is freed once it is read
        network._set_edges(table, weight, kernel_formulas(layers))
        network._set_layers(layers or {})
        network._set_births(newborns, room)
        return network

    @classmethod
    def well_mixed(
        cls,
        nodes: Any,
        *,
        contacts: float = 1.0,
        group: str | None = None,
        newborns: Mapping[str, Any] | None = None,
        room: int | None = None,
    ) -> Self:
        """People who each make `contacts` a day, spread evenly over their group.

        No edges are stored, so the cost does not depend on the size of the groups.
        """
        network = cls.from_tables(nodes, group=group, newborns=newborns, room=room)
        network._mix(number("`contacts`", contacts, low=0))
        return network

    @property
    def layers(self) -> tuple[str, ...]:
        """The names of the layers."""
        return tuple(dict.fromkeys(kind.layer for kind in self.kinds))

    @property
    def is_timed(self) -> bool:
        """Whether any edge has a time stamp."""
        return any(kind.is_timed for kind in self.kinds)

    @property
    def changes(self) -> bool:
        """Whether any layer's edges can change during a run."""
        return any(layer.changes for layer in self.layer_settings.values())

    @property
    def has_room(self) -> bool:
        """Whether its last people are not born yet."""
        return self.takes_after is not None

    @property
    def founders(self) -> int:
        """How many people there are on day 0."""
        return len(self) - (self.room or 0) * self.has_room

    def copy(self) -> Individuals:
        """A plain network that shares this one's arrays."""
        network = Individuals.__new__(Individuals)
        vars(network).update(vars(self))
        return network

    def neighbours(self, links: np.ndarray | None = None) -> np.ndarray:
        """The adjacency's targets under a run's links, or those of day 0 before any pairing."""
        targets = self.adjacency.targets
        if self.ends is not None and len(self.ends.pools):
            slots, targets = np.flatnonzero(targets < 0), targets.copy()
            links = self.ends.links if links is None else links
            targets[slots] = self.ends.partners(links, ~targets[slots])
        return targets

    def edges(self) -> pd.DataFrame:
        """The compiled edges: source, target, weight, layer, and any sublayer and times."""
        source, target, weight, kind = self.edge_arrays()
        table = pd.DataFrame(
            {"source": self.nodes[source], "target": self.nodes[target], "weight": weight}
        )
        for name, values in zip(EdgeKind._fields, zip(*self.kinds, strict=True), strict=True):
            if any(value is not None for value in values):
                is_days = any(isinstance(value, int) for value in values)
                table[name] = pd.array(values, "Int64" if is_days else "category").take(kind)
        return table

    def edge_arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Source, target, weight and kind, by position. An undirected edge appears once."""
        if self.mixing_contacts is not None:
            raise InputError("Well-mixed individuals have no edges to list.")
        first, last, target, weights, kinds = self.adjacency
        source = np.repeat(np.arange(len(self), dtype=np.int32), last - first)
        keep = np.ones(len(target), bool) if self.directed else source < target
        source = source[keep]
        weight = weights[keep].astype(float) if len(weights) else np.ones(len(source))
        kind = kinds[keep] if len(kinds) else np.zeros(len(source), np.int16)
        return source, target[keep], weight, kind

    def collapse(self, rule: Literal["sum", "independent"] = "sum") -> nx.Graph:
        """A simple graph with one edge per pair. Layers' settings are left out.

        A layer's sublayers and days are summed. Layers are then summed too, which suits weights
        that are intensities; or, with "independent", combined as 1 - prod(1 - w), which suits
        weights that are independent probabilities of contact.
        """
        if rule not in ("sum", "independent"):
            raise unknown("rule", rule, ["sum", "independent"], "collapse")
        if any(isinstance(one, Partnerships) for one in self.layer_settings.values()):
            raise InputError("Partnerships have edges only in a run. See Result.network.")
        source, target, weight, kind = self.edge_arrays()
        layer = np.array([self.layers.index(each.layer) for each in self.kinds])[kind]
        by_layer = pd.Series(weight).groupby([source, target, layer]).sum()
        if rule == "sum":
            combined = by_layer.groupby(level=[0, 1]).sum()
        elif by_layer.max() > 1 + 1e-6:
            one, other, worst = by_layer.idxmax()
            raise InputError(
                f"The weight between {listing(self.nodes[[one, other]])} in layer "
                f"{self.layers[worst]!r} is {by_layer.max():g}, so it is not a probability. "
                "Use rule='sum'."
            )
        else:
            combined = 1 - (1 - by_layer.clip(upper=1)).groupby(level=[0, 1]).prod()
        graph = nx.DiGraph() if self.directed else nx.Graph()
        rows = self.attributes.to_dict("index")
        for at, node in enumerate(self.nodes):
            given = {name: value for name, value in rows.get(at, {}).items() if value is not None}
            graph.add_nodes_from([(node, given)])
        ends = (self.nodes[combined.index.get_level_values(level)] for level in (0, 1))
        graph.add_weighted_edges_from(zip(*ends, combined, strict=True))
        return graph

    def __repr__(self) -> str:
        if self.mixing_contacts is not None:
            return f"<Individuals: {len(self):,} people, well mixed in {len(self.groups)} group(s)>"
        edges = len(self.adjacency.targets) // (1 if self.directed else 2)
        pairing = [k for k, one in self.layer_settings.items() if isinstance(one, Partnerships)]
        given = [name for name in self.layers if name not in pairing]
        parts = [f"{edges:,} edges in {listing(given)}"] * bool(given)
        parts += [f"partnerships in {listing(pairing)}"] * bool(pairing)
        return f"<Individuals: {len(self):,} people, {', '.join(parts)}>"

    def _set_people(
        self, labels: pd.Index, attributes: pd.DataFrame, group: str | None, region: str | None
    ) -> None:
        self.nodes, self.attributes = labels, attributes
        if group is None and "group" in attributes:
            group = "group"
        self.group_attribute, self.region_attribute = group, region
        self.by_group, self.by_region = self._partition(group), self._partition(region)
        people = Partition(np.arange(len(labels), dtype=np.int32), labels)
        self.by_node = people if region is None else self.by_region
        self.by_locale = self.by_group if region is None else self.by_region

    def _mix(self, contacts: float) -> None:
        self.mixing_contacts, codes = contacts, self.by_group.codes
        sizes = np.bincount(codes)
        last = np.cumsum(sizes)
        members = np.argsort(codes, kind="stable").astype(np.int32)
        self.adjacency = self.adjacency._replace(
            first=(last - sizes)[codes],
            last=last[codes],
            targets=members,
            weights=(contacts / sizes)[codes[members]].astype(np.float32),
        )

    def _partition(self, name: str | None, where: str = "Individuals") -> Partition:
        if name is None:
            return Partition.whole(len(self))
        partition = Partition.of(self.attribute(name, where))
        if (missing := partition.codes < 0).any():
            raise InputError(f"No {name!r} is given for {listing(self.nodes[missing])}.")
        return partition

    def _set_edges(self, edges: Edges, weight: str | None, kernels: Mapping[str, str]) -> None:
        self.directed, weights = edges.directed, edges.weights(weight)
        if are_ones(weights):
            weights = np.empty(0, np.float32)
        kinds, self.kinds = edge_kinds(edges)
        if not kernels:
            edges.attributes.clear()
        self.adjacency = build_adjacency(edges, weights, kinds, len(self.kinds))
        if kernels:
            self._set_kernels(edges, kinds if len(kinds) else np.zeros(1, int), kernels)

    def _set_kernels(self, edges: Edges, kinds: np.ndarray, formulas: Mapping[str, str]) -> None:
        first, last, targets, _, own = self.adjacency
        compiled = np.repeat(np.arange(len(self)), last - first), targets, own if len(own) else 0
        places, kernels = find_places(edges, kinds, compiled, len(self.kinds)), {}
        for name, formula in formulas.items():
            if (parent := EdgeKind.named(name).layer) != name and parent in formulas:
                raise InputError(f"Layer {name!r} has a kernel, and so has {parent!r}. Keep one.")
            if (is_own := np.array([name in kind.names for kind in self.kinds])).any():
                kernels[name] = read_kernel(name, formula, edges, is_own[kinds], places)
        self.kernels = kernels

    def _set_layers(self, settings: Mapping[str, Layer]) -> None:
        self._add_changing(
            {k: v for k, v in settings.items() if isinstance(v, Layer) and v.changes}
        )
        known = dict.fromkeys(name for kind in self.kinds for name in kind.names)
        for name, layer in settings.items():
            if name not in known:
                raise unknown("layer", name, known, "`layers`")
            if not isinstance(layer, Layer):
                raise InputError(f"Layer {name!r} needs a netsim.Layer(...), not {layer!r}.")
            if layer.mixing is not None:
                raise InputError(
                    f"Layer {name!r} has a `mixing` matrix, which is for populations. People meet "
                    "along their edges, so leave it out, or use netsim.expand."
                )
            days = [kind.day for kind in self.kinds if name in kind.names and kind.day is not None]
            if layer.repeat is not None and not 0 <= max(days, default=-1) < layer.repeat:
                raise InputError(
                    f"Layer {name!r} repeats every {layer.repeat} days, so its edges need a "
                    f"`day` from 0 to {layer.repeat - 1}."
                )
        self.layer_settings = dict(settings)

    def _add_changing(self, layers: Mapping[str, Layer]) -> None:
        """Check the layers that change, and add those that begin with no edges."""
        for name, layer in layers.items():
            own = [at for at, kind in enumerate(self.kinds) if name in kind.names]
            what, (_, _, targets, _, kinds) = f"Layer {name!r} changes", self.adjacency
            if self.directed:
                raise InputError(f"{what}, which a directed network cannot. Make it undirected.")
            if any(self.kinds[at].is_timed for at in own):
                raise InputError(f"{what}, so its edges cannot have a `day`, `start` or `end`.")
            if (parent := EdgeKind.named(name).layer) != name and parent in layers:
                raise InputError(f"{what}, and so does its layer {parent!r}. Keep one of the two.")
            if isinstance(layer, Partnerships):
                if np.isin(kinds, own).any() if len(kinds) else own and len(targets):
                    raise InputError(
                        f"Layer {name!r} has edges, but Partnerships make their own, starting at "
                        "their equilibrium. Remove the edges, or rename the partnerships."
                    )
                layer.classes(self, f"Layer {name!r}")
        self._add_kinds(
            name
            for name, layer in layers.items()
            if isinstance(layer, Partnerships) or layer.spare is not None
        )

    def _add_kinds(self, names: Iterable[str]) -> None:
        """Give each of these layers a kind with no times, though no edge may be of it yet."""
        wanted = [checked_kind(name) for name in names]
        has_edges = len(self.adjacency.targets) or self.kinds != (EdgeKind(DEFAULT_LAYER),)
        if wanted:
            self.kinds = tuple(dict.fromkeys([*(self.kinds if has_edges else ()), *wanted]))
        if len(self.kinds) > 1 and not len(self.adjacency.kinds):
            kinds = np.zeros(len(self.adjacency.targets), np.int16)
            self.adjacency = self.adjacency._replace(kinds=kinds)

    def _set_births(self, newborns: Mapping[str, Any] | None, room: int | None) -> None:
        if room is not None:
            number("`room`", room, low=1, high=2**31 - 1 - len(self))
            self.room = whole_number("`room`", room)
        if newborns is not None:
            if not isinstance(newborns, Mapping):
                raise InputError(f"`newborns` must be like {{'age': 'child'}}, not {newborns!r}.")
            for name, value in newborns.items():
                self.attribute(name, "`newborns`")
                if not pd.api.types.is_scalar(value) or pd.isna(value):
                    raise InputError(f"`newborns` needs one value of {name!r}, not {value!r}.")
            self.newborns = dict(newborns)
