"""Other ways to write a simulation's network."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.model.parameters import ByGroup, ByNode, Schedule
from netsim.networks.individuals import Individuals
from netsim.networks.layers import Layer
from netsim.networks.populations import Populations
from netsim.testing.samples import Sample

_GROUP, _REGION, _IDLE = "renamed group", "renamed region", "idle layer"


def has_edges(network: Individuals | Populations) -> bool:
    return isinstance(network, Individuals) and network.mixing_contacts is None


def with_idle_layer(sample: Sample) -> Sample:
    """Everyone is joined in a ring, by a layer whose factor is 0."""
    network = sample["network"]
    if any(rule.reach == "normalised" for rule in sample["model"]._rules.infections):
        return sample  # a layer counts in the divisor whatever its factor
    ends = {"source": network.nodes, "target": network.nodes[np.roll(range(len(network)), 1)]}
    edges = pd.concat([_edges(network), pd.DataFrame(ends).assign(weight=1.0, layer=_IDLE)])
    layers = network.layer_settings | {_IDLE: Layer(factor=0, household=False)}
    return sample.but(network=_people(network, _table(network), edges, layers=layers))


def with_split_layers(sample: Sample) -> Sample:
    """Each layer gets two sublayers. A daily chance is for a whole edge, so those are dealt out."""
    network, edges = sample["network"], _edges(sample["network"])
    if sample["model"]._rules.has_births:
        return sample  # a newborn's edges have the mean weight of their founder's
    changing = [name for name, layer in network.layer_settings.items() if layer.changes]
    is_whole = edges["sublayer"].isna() & ~edges["layer"].isin(changing)
    shares = np.full(is_whole.sum(), 0.5)
    if any(rule.is_probability for rule in sample["model"]._rules.infections):
        shares = np.arange(len(shares)) % 2
    whole = edges[is_whole]
    halves = [
        whole.assign(sublayer=name, weight=whole["weight"] * share)
        for name, share in (("one half", shares), ("the other half", 1 - shares))
    ]
    edges = pd.concat([edges[~is_whole], *halves])
    return sample.but(network=_people(network, _table(network), edges))


def with_split_groups(sample: Sample) -> tuple[Sample, Sample]:
    """Populations of twice the size: in their own groups, and with a twin for each group."""
    network = sample["network"]
    twin = {group: f"twin of {group!r}" for group in network.groups}
    doubled = _towns(network, pd.DataFrame(2 * network.sizes, columns=network.groups))
    sizes = pd.DataFrame(np.tile(network.sizes, 2), columns=[*twin, *twin.values()])
    find = _finder(twin)

    def for_twins_too(value: Any) -> Any:
        if not isinstance(value, ByGroup):
            return value
        return replace(value, values={**value.values, **_rekeyed(value.values, find)})

    def with_twins_shares(given: Any) -> Any:
        """A share of a group is one of each half, whereas a count may all be in the first."""
        if not isinstance(given, Mapping):
            return given
        shares = {
            twin[key]: one
            for key, one in given.items()
            if key in twin and isinstance(one, str) and ("%" in one or "{" in one)
        }
        return {key: with_twins_shares(one) for key, one in given.items()} | shares

    split = sample.but(
        initial={name: with_twins_shares(one) for name, one in sample["initial"].items()},
        network=_towns(network, sizes, regroup=lambda matrix: np.tile(matrix / 2, (2, 2))),
        parameters=_each_value(sample["parameters"], for_twins_too),
    )
    return sample.but(network=doubled), replace(split, groups=_inverse(twin))


def with_network_reordered(sample: Sample) -> Sample:
    network = sample["network"]
    if isinstance(network, Individuals):
        edges = _edges(network)[::-1] if has_edges(network) else None
        way = 1 if sample["model"]._rules.has_births else -1  # founders take turns in their order
        return sample.but(network=_people(network, _table(network)[::way], edges))
    sizes = pd.DataFrame(network.sizes, columns=network.groups).iloc[::-1]
    if network.ageing is not None:  # which goes by the order of the groups
        return sample.but(network=_towns(network, sizes))
    return sample.but(network=_towns(network, sizes.iloc[:, ::-1], regroup=np.flip))


def with_places_renamed(sample: Sample) -> Sample:
    """Nodes are numbered backwards, so that no label is a position."""
    network = sample["network"]
    nodes = {node: len(network) - at for at, node in enumerate(network.nodes)}
    groups = {group: f"group {at}" for at, group in enumerate(network.groups)}
    regions: dict[Hashable, Any] = {}
    renamed: Individuals | Populations
    if isinstance(network, Populations):
        sizes = pd.DataFrame(network.sizes, columns=list(groups.values()))
        renamed = _towns(network, sizes, nodes)
    else:
        table, roles = _table(network).assign(node=list(nodes.values())), {"group": _GROUP}
        table[_GROUP] = np.take(list(groups.values()), network.by_group.codes)
        if network.region_attribute is not None:
            regions = {name: f"region {at}" for at, name in enumerate(network.by_region.labels)}
            table[_REGION] = np.take(list(regions.values()), network.by_region.codes)
            roles["region"] = _REGION
        if network.group_attribute in (network.newborns or ()):
            return sample  # newborns may have a group that nobody has yet
        edges = _edges(network) if has_edges(network) else None
        for end in () if edges is None else ("source", "target"):
            edges[end] = len(network) - network.locate(edges[end], end)  # type: ignore[index]
        renamed = _people(network, table, edges, **roles)
    node, group, place = _finder(nodes), _finder(groups), _finder(groups | nodes | regions)

    def value(one: Any) -> Any:
        if not isinstance(one, ByGroup | ByNode):
            return one
        find = group if isinstance(one, ByGroup) else _finder(regions or nodes)
        return replace(one, values=_rekeyed(one.values, find))

    def seeds(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {
                place(at): _rekeyed(count, group) if isinstance(count, Mapping) else count
                for at, count in given.items()
            }
        return given if np.isscalar(given) else [node(one) for one in given]

    changed = sample.but(
        network=renamed,
        parameters=_each_value(sample["parameters"], value),
        initial={name: seeds(given) for name, given in sample["initial"].items()},
    )
    places = regions if isinstance(network, Individuals) else nodes
    return replace(changed, places=_inverse(places), groups=_inverse(groups))


def _inverse(new: Mapping[Hashable, Hashable]) -> dict[Hashable, Hashable]:
    return {after: before for before, after in new.items()}


def _finder(new: Mapping[Hashable, Hashable]) -> Callable[[Hashable], Hashable]:
    """A number may be given as text, or the reverse."""
    as_text = {str(label): one for label, one in new.items()}
    return lambda label: new[label] if label in new else as_text[str(label)]


def _rekeyed(values: Mapping[Any, Any], find: Callable[[Any], Any]) -> dict[Any, Any]:
    return {find(label): value for label, value in values.items()}


def _each_value(parameters: Mapping[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    return {
        name: Schedule({day: change(piece) for day, piece in value.values.items()})
        if isinstance(value, Schedule)
        else change(value)
        for name, value in parameters.items()
    }


def _table(network: Individuals) -> pd.DataFrame:
    return network.attributes.assign(node=pd.Series(list(network.nodes), dtype=object))


def _edges(network: Individuals) -> pd.DataFrame:
    """With a weightless edge of every kind, so that each layer is still known by name."""
    _refuse_kernels(network)
    source, target, weight, kind = network.edge_arrays()
    spare = np.zeros(len(network.kinds), int)
    kinds = pd.DataFrame(network.kinds, dtype=object).iloc[[*kind, *range(len(spare))]]
    return kinds.reset_index(drop=True).assign(
        source=network.nodes[np.append(source, spare)],
        target=network.nodes[np.append(target, spare)],
        weight=np.append(weight, spare),
    )


def _people(
    network: Individuals, table: pd.DataFrame, edges: pd.DataFrame | None, **changes: Any
) -> Individuals:
    births = {"newborns": network.newborns, "room": network.room}
    options = {"group": network.group_attribute, **births, **changes}
    if network.mixing_contacts is not None:
        return Individuals.well_mixed(table, contacts=network.mixing_contacts, **options)
    options = {"region": network.region_attribute, "layers": network.layer_settings} | options
    return Individuals.from_tables(table, edges, directed=network.directed, **options)


def _towns(
    network: Populations,
    sizes: pd.DataFrame,
    names: Mapping[Hashable, Hashable] | None = None,
    regroup: Callable[[np.ndarray], Any] = np.array,
) -> Populations:
    """`sizes` has a column for each group, and is indexed by the positions of the nodes.

    `regroup` turns a mixing matrix into that for those groups.
    """
    _refuse_kernels(network)
    graph, attributes = nx.MultiDiGraph(), network.attributes.to_dict("index")
    labels = [(names or {}).get(node, node) for node in network.nodes]
    for at, row in zip(sizes.index, sizes.to_numpy(), strict=True):
        population = dict(zip(sizes.columns, row, strict=True))
        graph.add_node(labels[at], **attributes.get(at, {}), population=population)
    label = dict(zip(network.nodes, labels, strict=True))
    for edge in network._edge_table(by_layer=True).to_dict("records"):
        graph.add_edge(label[edge.pop("source")], label[edge.pop("target")], **edge)
    for name in network.travel:  # so that a layer with no weight is still known
        graph.add_edge(labels[0], labels[0], layer=name)

    def mixing(matrix: np.ndarray | None) -> Any:
        if matrix is None or matrix.ndim == 2:
            return None if matrix is None else regroup(matrix)
        return ByNode(dict(zip(labels, map(regroup, matrix), strict=True)))

    layers = dict(network.layer_settings)
    for name, matrix in network.layer_mixing.items():
        layers[name] = replace(layers.get(name, Layer()), mixing=mixing(matrix))
    days = () if network.ageing is None else network.ageing[network.ageing < np.inf]
    return Populations(
        graph,
        None if network.layer_mixing else mixing(network.mixing),
        layers=layers,
        travel=network.travel,  # type: ignore[arg-type]
        away=network.away or None,
        ageing=dict(zip(sizes.columns, days, strict=False)) or None,
        rule=network.rule,
        dispersion=network.dispersion,
    )


def _refuse_kernels(network: Individuals | Populations) -> None:
    if network.kernels:
        raise InputError(
            "This law rebuilds the network, which would lose the edge attributes that a `kernel` "
            "reads. Multiply the kernel into the weights, or use `check_all`."
        )
