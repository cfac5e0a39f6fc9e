"""`[network]` with `kind = "populations"`."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from _epifiles.matching import check_labels, respellings
from _epifiles.spellings import respelled
from _epifiles.typed_tables import as_text
from netsim.errors import InputError
from netsim.io.edge_format import EdgeList
from netsim.model.parameters import ByNode
from netsim.networks.layers import Layer
from netsim.networks.network import EVERYONE
from netsim.networks.populations import Populations
from netsim.networks.travel import AWAY
from netsim.scenario.census import PopulationFile
from netsim.scenario.network_files import EdgeFile, MatrixFile, edge_list, named_nodes
from netsim.scenario.parameters import Parameter
from netsim.scenario.problems import each, gather, under
from netsim.scenario.reading import Reading
from netsim.scenario.schema import Names, Spec, When, built, chosen, described
from netsim.scenario.sources import match_keys, names_file

_Size = Annotated[float | dict[str, float], described("a number, or a number for each group")]


def _population_form(value: Any) -> Any:
    if names_file(value):
        return PopulationFile
    return dict[str, _Size] if isinstance(value, dict) else float


def _matrix_form(value: Any) -> Any:
    if names_file(value):
        return MatrixFile
    if isinstance(value, dict):
        return dict[str, dict[str, float]]
    return list[list[float]] if isinstance(value, list) else float


_Matrix = Annotated[Any, chosen(_matrix_form)]


class _MatricesByNode(Spec):
    by_node: dict[str, _Matrix]
    default: _Matrix = None

    def build(self, reading: Reading) -> ByNode:
        return ByNode(built(self.by_node, reading), default=built(self.default, reading))


def _mixing_form(value: Any) -> Any:
    is_by_node = isinstance(value, dict) and "by_node" in value
    return _MatricesByNode if is_by_node else _matrix_form(value)


_Mixing = Annotated[Any, chosen(_mixing_form)]


class PopulationLayerSpec(Spec):
    mixing: _Mixing = None
    factor: Parameter = 1.0
    kernel: str | None = None
    weekdays: Names | None = None
    start: When | None = None
    end: When | None = None

    def build(self, reading: Reading) -> Layer:
        settings = built(self.given("mixing", "factor"), reading)
        return Layer(**settings, **self.given("kernel", "weekdays", "start", "end"))


class ContactsSpec(Spec):
    """How people meet, travel and age, whether the network is read or generated."""

    mixing: _Mixing = None
    layers: dict[str, PopulationLayerSpec] = Field(default_factory=dict)
    travel: Annotated[str | dict[str, str], described("a word, or one for each layer")] = "contacts"
    away: Annotated[float | dict[str, float], described("a share, or one for each layer")] = AWAY
    ageing: dict[str, float] | None = None
    rule: Literal["hazard", "contacts"] = "hazard"
    dispersion: float | None = None

    def options(self, layers: dict[str, Layer], nodes: pd.DataFrame) -> dict[str, Any]:
        """Keywords of `Populations`, given the `layers` as they were built."""

        def matched(layer: Layer) -> Layer:
            return replace(layer, mixing=matched_mixing(layer.mixing, nodes))

        with under("layers"):
            layers = each(matched, layers)
        return {"layers": layers, **self.given("travel", "away", "ageing", "rule", "dispersion")}


class PopulationsSpec(ContactsSpec):
    kind: str
    population: Annotated[Any, chosen(_population_form)] = None
    commutes: Annotated[
        Any, chosen(lambda value: list[list[Any]] if isinstance(value, list) else EdgeFile)
    ] = None

    def build(self, reading: Reading) -> Populations:
        steps: dict[str, Any] = {
            "population": self._nodes,
            "commutes": partial(edge_list, self.commutes or [], is_flows=True),
            "mixing": partial(built, self.mixing),
            "layers": partial(built, self.layers),
        }
        nodes, edges, mixing, layers = gather(steps, reading).values()
        if nodes is None:
            nodes = named_nodes(edges).rename_axis("node").reset_index()
            if "population" not in nodes:
                raise InputError("needs `population`, unless `commutes` is a graph that has it.")
        if isinstance(self.commutes, EdgeFile):
            edges = _spelled_like(edges, nodes)
        steps = {
            "commutes": partial(_with_attributes, edges),
            "mixing": partial(matched_mixing, mixing),
        }
        nodes, mixing = gather(steps, nodes).values()
        return Populations.from_tables(
            nodes,
            edges.table,
            mixing,
            directed=edges.directed,
            totals="keep",
            spellings="keep",
            **self.options(layers, nodes),
        )

    def _nodes(self, reading: Reading) -> pd.DataFrame | None:
        if self.population is None:
            return None
        if isinstance(self.population, PopulationFile):
            return self.population.build(reading)
        sizes = (
            self.population if isinstance(self.population, dict) else {EVERYONE: self.population}
        )
        if not sizes:
            raise InputError("has no nodes.")
        return pd.DataFrame({"node": list(map(as_text, sizes)), "population": list(sizes.values())})


def _spelled_like(edges: EdgeList, nodes: pd.DataFrame) -> EdgeList:
    """A file's edges, with their ends as the population spells them."""
    changes = respellings(named_nodes(edges).index, nodes["node"], edges.table)
    if not changes:
        return edges
    ends = {end: respelled(edges.table[end], changes) for end in ("source", "target")}
    named = {changes.get(label, label): values for label, values in edges.nodes.items()}
    return replace(edges, table=edges.table.assign(**ends), nodes=named)


def _other_labels(labels: pd.Index, nodes: pd.DataFrame) -> str:
    """Advice for labels that are no nodes, but are elsewhere in the table of populations."""
    for name in nodes.columns.difference(["node", "group", "population"], sort=False):
        if labels.isin(nodes[name].astype(str)).mean() > 0.5:
            return (
                f' Or set node = "{name}" in the `columns` of `population`: that column has them.'
            )
    if labels.isin(nodes.attrs.get("totals", ())).any():
        return (
            " Some are totals of other places, and so were left out of `population`. Choose their "
            'level there with `where`, as in where = { node = { like = "????" } }.'
        )
    return ""


def _with_attributes(edges: EdgeList, nodes: pd.DataFrame) -> pd.DataFrame:
    """The nodes, with any attributes that only the file of commutes gives."""
    named = named_nodes(edges)
    source = edges.table.attrs["source"]
    try:
        check_labels(named.index, nodes["node"], source=source, known_source="`population`")
    except InputError as error:
        raise InputError(f"{error}{_other_labels(named.index, nodes)}") from None
    return nodes.join(named[named.columns.difference([*nodes, "group"], sort=False)], on="node")


def matched_mixing(mixing: Any, nodes: pd.DataFrame) -> Any:
    if isinstance(mixing, ByNode):
        known = pd.Index(nodes["node"].unique())
        by_node = match_keys(mixing.values, known, "by_node", "the nodes of `population`")
        matched = {node: matched_mixing(one, nodes) for node, one in by_node.items()}
        return ByNode(matched, default=matched_mixing(mixing.default, nodes))
    if not isinstance(mixing, pd.DataFrame):
        return mixing
    if not mixing.attrs["labelled"]:
        return mixing.to_numpy()
    if "group" in nodes:
        changes = respellings(mixing.index, nodes["group"], mixing)
        mixing = mixing.rename(index=changes, columns=changes)
        check_labels(
            mixing.index,
            nodes["group"],
            source=mixing.attrs["source"],
            known_source="the groups of `population`",
            both_ways=True,
        )
    return mixing
