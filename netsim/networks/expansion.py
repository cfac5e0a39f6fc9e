"""`netsim.expand`: from populations to people."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from _epifiles.memory import available_memory
from netsim.checks import is_number, number, whole_number
from netsim.errors import InputError, listing, warn
from netsim.libraries import nx
from netsim.networks import blocks as sharing
from netsim.networks.blocks import HOME_LAYERS, Blocks, Ties
from netsim.networks.detect import as_network
from netsim.networks.homes import SizeShares, draw_homes, neighbours
from netsim.networks.individuals import Individuals
from netsim.networks.layers import COMMUTING_LAYER, EdgeKind, Layer
from netsim.networks.meeting import contacts_arriving
from netsim.networks.network import Partition
from netsim.networks.populations import Populations
from netsim.networks.resizing import resized
from netsim.networks.travel import COMMUTING, CONTACTS
from netsim.networks.wiring import BYTES_PER_TIE, wire

DEGREE, HOUSEHOLD_SHARE = 20.0, 0.3
_BYTES_PER_PERSON = 100


class Expanded(Individuals):
    """The `netsim.Individuals` that `netsim.expand` returns.

    Attributes:
        populations: The populations that they stand for, after any scaling and rounding.
        degree: The mean number of ties that a person has outside their household.
    """

    populations: Populations
    degree: float

    def to_networkx(self) -> nx.MultiGraph:
        """A graph with every attribute, weight and layer; directed unless all ties are even."""
        graph = nx.MultiDiGraph() if self.directed else nx.MultiGraph()
        graph.add_nodes_from(zip(self.nodes, self.attributes.to_dict("records"), strict=True))
        for edge in self.edges().to_dict("records"):
            ends = edge.pop("source"), edge.pop("target")
            graph.add_edge(*ends, **{name: data for name, data in edge.items() if pd.notna(data)})
        return graph


class _Homes(NamedTuple):
    of_person: np.ndarray
    housemates: np.ndarray  # [side, pair]
    places: np.ndarray  # by home; empty where distances play no part


def expand(
    network: nx.Graph | Populations,
    *,
    people: int | None = None,
    degree: float | None = None,
    households: SizeShares | None = None,
    household_share: float | None = None,
    local_share: float = 0.0,
    boundaries: Any = None,
    seed: int | None = None,
) -> Individuals:
    """Sample people with the same contacts a day as these populations, on lasting ties.

    Between any two groups of a node, and any two nodes, the weights in each direction sum to the
    populations' contacts, layer by layer and with those that commuters make away from home. A
    model and its parameters therefore carry over unchanged. People have
    a `region` (their node), a `group` and their node's attributes. The result also has
    `populations`, `degree` and `to_networkx()`.

    Args:
        people: Scale the populations and their commuting to this total.
        degree: The mean number of ties outside the household. Fewer ties are heavier. By default
            20, or as many more as keep their weights to 1.
        households: `{size: share of households}`, or the shares of sizes 1, 2 and so on.
        household_share: The share of contacts within a node that are made at home; 0.3 by default.
        local_share: The share made with the nearest neighbours, whose ties form triangles.
        boundaries: A GeoDataFrame or a file, with a polygon for each node to place its people in.
        seed: The same seed gives the same network.
    """
    expanded = expand_quietly(
        resized(require_populations(network), people),
        degree=degree,
        households=households,
        household_share=household_share,
        local_share=local_share,
        boundaries=boundaries,
        seed=seed,
    )
    if (heaviest := expanded.adjacency.weights.max(initial=0)) > 1:
        warn(
            f"The heaviest tie weighs {heaviest:.3g}, so an infection `probability` above "
            f"{1 / heaviest:.3g} would be capped there and lose contacts. Rates are not affected. "
            "A higher `degree`, more `people` or a lower `household_share` lightens the ties."
        )
    return expanded


def require_populations(network: Any) -> Populations:
    compiled = as_network(network)
    if not isinstance(compiled, Populations):
        raise InputError(
            "Only populations can be expanded, and this network's nodes are people already. Give "
            "every node a `population`."
        )
    if compiled.dated_flows:
        raise InputError(
            "Flows that differ by day cannot be expanded into lasting ties. Give their daily "
            'mean, as over_time="mean" does when reading them.'
        )
    if compiled.kernels:
        raise InputError(
            f"The kernel of layer {listing(compiled.kernels)} cannot be expanded into ties between "
            "people. Work it into the edges' weights."
        )
    if compiled._moves_people:
        what = 'travel="migration"' if compiled.ageing is None else "`ageing`"
        raise InputError(
            f"People on lasting ties keep their node and group, so populations with {what} cannot "
            "be expanded. Leave it out."
        )
    for name in compiled._layers_of(COMMUTING):
        if name not in compiled._matrices and compiled.layer_settings.get(name, Layer()) != Layer():
            raise InputError(
                f"The calendar or factor of layer {name!r} sends commuters home, where lasting "
                "ties cannot follow them. Give it to a layer with a `mixing`, or leave it out."
            )
    return compiled


def expand_quietly(
    network: Populations,
    *,
    degree: float | None = None,
    households: SizeShares | None = None,
    household_share: float | None = None,
    local_share: float = 0.0,
    boundaries: Any = None,
    seed: int | None = None,
) -> Expanded:
    """`expand` for whole populations, leaving it to the caller to judge heavy ties."""
    shares = shares_of(households, household_share, local_share)
    if any(shares) and len(mixed := network._matrices) > 1 and not mixed.keys() & HOME_LAYERS:
        raise InputError(
            "Households and neighbours take their contacts from the layer 'home' or 'household', "
            f"but the layers are {listing(mixed)}. Rename one, or leave those options out."
        )
    asked = DEGREE if degree is None else number("`degree`", degree, low=1e-3)
    rng = np.random.default_rng(None if seed is None else whole_number("`seed`", seed))
    _check_memory(network, asked, light=degree is None)
    if network.dispersion is not None:
        warn("Ties carry the same contacts every day, so the people lack the `dispersion`.")
    homes, columns = _settle(network, households, boundaries, shares[1] > 0, rng)
    batches = _all_ties(network, asked, degree is None, shares, homes, rng)
    expanded = _assemble(network, columns, batches)
    if degree is not None and abs(expanded.degree - asked) > 0.1 * asked:
        reason = (
            "the groups are too small for more"
            if expanded.degree < asked
            else "every pair of groups or nodes in contact needs a tie"
        )
        warn(f"The mean degree is {expanded.degree:.3g}, not {asked:g}: {reason}.")
    return expanded


def shares_of(households: object, at_home: float | None, nearby: float) -> tuple[float, float]:
    """The checked shares of contacts made at home and with neighbours."""
    if households is None and at_home is not None:
        raise InputError("`household_share` needs `households`, the distribution of their sizes.")
    if at_home is None:
        at_home = 0.0 if households is None else HOUSEHOLD_SHARE
    at_home = number("`household_share`", at_home, low=0, high=1)
    nearby = number("`local_share`", nearby, low=0, high=1)
    if at_home + nearby > 1 + 1e-9:
        raise InputError(
            f"`household_share` ({at_home:g}) and `local_share` ({nearby:g}) add up to more than "
            "all contacts. Lower one of them."
        )
    return at_home, nearby


def _check_memory(network: Populations, degree: float, *, light: bool) -> None:
    people = network.sizes.sum()
    ties = people * min(degree, people) / 2
    if light and people < 2**31:
        blocks = Blocks.join(*sharing.all_blocks(network))
        ties = max(ties, blocks.contacts.max(axis=0).clip(max=blocks.pairs).sum())
    needed = people * _BYTES_PER_PERSON + ties * BYTES_PER_TIE
    if people >= 2**31 or needed > available_memory():
        raise InputError(
            f"{people:,.0f} people with {ties:,.0f} ties need about {needed / 1e9:,.1f} GB, more "
            "than is free. Scale down with `people`, or lower the `degree`."
        )


def _settle(
    network: Populations,
    households: SizeShares | None,
    boundaries: Any,
    needs_places: bool,
    rng: np.random.Generator,
) -> tuple[_Homes, dict[str, np.ndarray]]:
    """Where everyone lives, and the attributes that say so."""
    node, columns = _cells(network) // len(network.groups), {}
    home, pairs = np.arange(len(node), dtype=np.int32), np.empty((2, 0), np.int32)
    if households is not None:
        home, pairs = draw_homes(node, households, rng)
        columns["household"] = home
    if boundaries is None:
        return _Homes(home, pairs, rng.random((needs_places * (home.max() + 1), 2))), columns
    from netsim.networks.boundaries import place_homes

    node_of_home = np.empty(home.max() + 1, np.int32)
    node_of_home[home] = node
    coordinates, places = place_homes(boundaries, network.nodes, node_of_home, rng)
    columns |= {name: values[home] for name, values in coordinates.items()}
    return _Homes(home, pairs, places if needs_places else np.empty((0, 2))), columns


def _all_ties(
    network: Populations,
    degree: float,
    light: bool,
    shares: tuple[float, float],
    homes: _Homes,
    rng: np.random.Generator,
) -> list[Ties]:
    """Households and neighbours take their shares of the mixing; random ties carry the rest."""
    home, housemates, places = homes
    within, between = sharing.all_blocks(network)
    by_node = within.contacts.sum(axis=0).reshape(len(network), -1).sum(axis=1)
    cell, ties, batches = _cells(network), degree * len(home) / 2, []

    def carry(pairs: np.ndarray, share: float, kind: int) -> Blocks:
        wanted = share * by_node.sum()
        batch, left = sharing.carry(within, pairs, cell, len(network.groups), wanted, kind)
        if (moved := (within.contacts - left.contacts).sum()) < 0.95 * wanted:
            name = sharing.tie_kinds(network)[kind].names[-1]
            warn(
                f"The {name} ties carry {moved / by_node.sum():.0%} of "
                f"contacts, not {share:.0%}: too few of them join the groups that mix."
            )
        batches.append(batch)
        return left

    at_home, nearby = shares
    if at_home:
        within = carry(housemates, at_home, sharing.HOUSEHOLD)
    if nearby:
        per_contact = max(sharing.ties_per_contact(within.join(between), ties), light)
        node_sizes = network.sizes.sum(axis=1).astype(np.int64)
        counts = np.ceil(nearby * by_node / 2 * per_contact).clip(1, node_sizes**2)
        pairs = neighbours(places[home], home, node_sizes, counts.astype(np.int64))
        within, ties = carry(pairs, nearby, sharing.LOCAL), ties - pairs.shape[1]
    rest = within.join(between)
    return [*batches, *sharing.random_ties(rest, sharing.count_ties(rest, ties, light=light), rng)]


def _cells(network: Populations) -> np.ndarray:
    """Each person's node and group, as one number."""
    sizes = network.sizes.ravel().astype(np.int64)
    return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)


def _assemble(
    network: Populations, columns: dict[str, np.ndarray], batches: list[Ties]
) -> Expanded:
    node, group = np.divmod(_cells(network), np.int32(len(network.groups)))
    # No person shares a label with a region or group, so none is ambiguous in `initial`.
    taken = [label for label in (*network.nodes, *network.groups) if is_number(label)]
    first = int(max((label for label in taken if 0 <= label < 2**62), default=-1)) + 1
    result = Expanded.from_tables(pd.RangeIndex(first, first + len(node)))
    result.populations = network
    # A population's divisor counts a person's contacts with themselves, which no tie carries.
    scale = 1 if network.normalised_scale is None else network.normalised_scale
    result.normalised_scale = scale * contacts_arriving(network)[1]
    result.by_region = result.by_node = result.by_locale = Partition(node, network.nodes)
    result.by_group = Partition(group, network.groups)
    attributes = _inherited(network.attributes, node) | columns
    for name, part in {"region": result.by_region, "group": result.by_group}.items():
        free = f"{name}_" if name in attributes else name
        attributes[free] = pd.Categorical.from_codes(part.codes, part.labels)
        setattr(result, f"{name}_attribute", free)
    result.attributes = pd.DataFrame(attributes, copy=False)
    _connect(result, batches)
    return result


def _inherited(attributes: pd.DataFrame, node: np.ndarray) -> dict[str, Any]:
    """The nodes' attributes, for each person. Shapes, lists and the like stay with the nodes."""
    return {
        name: (column if column.dtype.kind in "iuf" else column.astype("category")).array.take(node)
        for name, column in attributes.items()
        if column.map(pd.api.types.is_scalar).all()
    }


def _connect(people: Expanded, batches: list[Ties]) -> None:
    network = people.populations
    kinds = sharing.tie_kinds(network)
    by_kind = sum(np.bincount(ties.kind[ties.block], minlength=len(kinds)) for ties in batches)
    used = np.asarray(by_kind) > 0
    # A layer that is known by name, even an empty one, lets measures and multipliers carry over.
    known = [*network._matrices, *network._layers_of(CONTACTS)] if network._is_layered else []
    known += [COMMUTING_LAYER] * (len(network) > 1 and not network._is_layered)
    used[[kinds.index(EdgeKind(name)) for name in known]] = True
    used[0] |= not used.any()
    people.kinds = tuple(kind for kind, kept in zip(kinds, used, strict=True) if kept)
    people.layer_settings = {k: v for k, v in network.layer_settings.items() if v != Layer()}
    people.degree = float(2 * np.delete(by_kind, sharing.HOUSEHOLD).sum() / len(people))
    people.directed = any(not np.array_equal(*ties.weights.astype(np.float32)) for ties in batches)
    people.adjacency = wire(len(people), batches, used.cumsum() - 1)
