"""`netsim.aggregate`: from people to populations."""

from __future__ import annotations

import copy
import datetime
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy.sparse

from netsim.checks import is_number
from netsim.errors import InputError, listing, unknown, warn
from netsim.libraries import nx
from netsim.model.parameters import ByNode
from netsim.networks.blocks import mixing_by_size, others_met
from netsim.networks.calendars import Calendar
from netsim.networks.detect import as_network
from netsim.networks.individuals import Individuals
from netsim.networks.layers import COMMUTING_LAYER, DEFAULT_LAYER, FIXED_SUBLAYER, Layer
from netsim.networks.meeting import contacts_arriving
from netsim.networks.network import Partition
from netsim.networks.normalising import inverse_contacts
from netsim.networks.partnerships import Partnerships
from netsim.networks.populations import Populations

_EDGES_AT_ONCE = 2_000_000
_NOTABLE_SPREAD = 0.2


def aggregate(
    network: nx.Graph | Individuals,
    by: Any = None,
    *,
    group: str | None = None,
    key: str | None = None,
    crs: Any = None,
    weekdays: Literal["mean", "keep"] = "mean",
) -> Populations:
    """Count people and their contacts into populations, on which the same model can run.

    A layer's edges within nodes are pooled into one mixing matrix, and those between nodes are
    summed, each direction by itself. Every node gets the attribute `relative_contacts`: its own
    contacts over those that the pooled matrices give it. People whom `netsim.expand` made get back
    the layers and commuters that they came from.

    Args:
        by: The attribute that names each person's node; or polygons, as a GeoDataFrame or a file.
            By default the network's regions, or one node if it has none.
        group: The attribute that names each person's group; by default the network's groups.
        key: The column that names the polygons; by default their labels, as in
            `edge_generators`.
        crs: The CRS of the people's `x` and `y`, where it is not that of the polygons.
        weekdays: Whether a layer's `weekdays` are averaged over the week, or kept.
    """
    people = as_network(network)
    if not isinstance(people, Individuals):
        raise InputError("Only individuals can be aggregated, and these nodes are populations.")
    if weekdays not in ("mean", "keep"):
        raise unknown("value of `weekdays`", weekdays, ["mean", "keep"])
    nodes = _nodes(people, by, key, crs)
    groups = people.by_group if group is None else _partition(people, group, "`group`")
    return counted_into(people, nodes, groups, None, keeps_weekdays=weekdays == "keep")


def counted_into(
    people: Individuals,
    nodes: Partition,
    groups: Partition,
    start: datetime.date | None,
    *,
    keeps_weekdays: bool = False,
) -> Populations:
    """`aggregate`, for a run that starts on this date."""
    if any(isinstance(layer, Partnerships) for layer in people.layer_settings.values()):
        raise InputError(
            "Partnerships have edges only during a run, so they cannot be counted into "
            "populations. Aggregate a day's graph from Result.network."
        )
    if people.kernels:
        raise InputError(
            f"The kernel of layer {listing(people.kernels)} reads each edge, so these people "
            "cannot be counted into populations. Work it into the edges' weights."
        )
    if (origin := _origin(people, nodes, groups)) is not None:
        return origin
    shape = len(nodes.labels), len(groups.labels)
    cell = nodes.codes.astype(np.int64) * shape[1] + groups.codes
    sizes = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    kept = _kept_settings(people, keeps_weekdays)
    activity = _mean_activity(people, start, kept)
    within, between, normalised = _contacts(people, cell, activity, *shape)
    mixing, relative = _pooled(within.sum(axis=0), sizes)
    table = pd.DataFrame(
        {
            "node": nodes.labels.repeat(shape[1]),
            "group": groups.labels[np.tile(np.arange(shape[1]), shape[0])],
            "population": sizes.ravel(),
            "relative_contacts": relative.repeat(shape[1]),
        }
    )
    layer, source = np.divmod(between.row, shape[0])
    edges = pd.DataFrame(
        {
            "source": nodes.labels[source],
            "target": nodes.labels[between.col],
            "weight": between.data.real,
            "delta_adjustment": (between.data.imag / between.data.real).clip(0, 1),
            "layer": np.array(people.layers, object)[layer],
        }
    )
    # A layer that only joins nodes needs no matrix.
    mixed = [at for at, one in enumerate(within) if one.any() or at not in layer] or [0]
    names = [people.layers[at] for at in mixed]
    options: dict[str, Any] = {"mixing": mixing}
    if kept or {*names} - {COMMUTING_LAYER} != {DEFAULT_LAYER} or within[mixed[1:]].any():
        labels = nodes.labels if mixing is None else None
        options = {"layers": dict(kept)}
        for name, own in zip(names, within[mixed], strict=True):
            matrix = _matrix(own, sizes, labels)
            options["layers"][name] = replace(kept.get(name, Layer()), mixing=matrix)
    populations = Populations.from_tables(table, edges, **options, totals="keep", spellings="keep")
    unscaled = sizes * contacts_arriving(populations)[1]
    scale = np.divide(normalised, unscaled, out=np.ones(shape), where=unscaled > 0)
    populations.normalised_scale = scale
    return populations


def _origin(people: Individuals, nodes: Partition, groups: Partition) -> Populations | None:
    """The populations that people were expanded from, if their ties alone could not say all.

    The ties weigh exactly those contacts, but do not show in which node two commuters meet.
    """
    origin = getattr(people, "populations", None)
    if origin is None or nodes is not people.by_region or groups is not people.by_group:
        return None
    if not (origin._is_layered or origin._mixes_by_node):
        return None
    origin = copy.copy(origin)
    origin.rule, origin.dispersion = "hazard", None  # which people lack
    origin.attributes = origin.attributes.assign(relative_contacts=1.0)
    return origin


def _nodes(people: Individuals, by: Any, key: str | None, crs: Any) -> Partition:
    is_attribute = isinstance(by, str) and (by in people.attributes or not Path(by).suffix)
    if by is not None and not is_attribute:
        from netsim.networks.boundaries import polygons_holding

        return polygons_holding(people, by, key, crs)
    if key is not None or crs is not None:
        raise InputError("`key` and `crs` apply only where `by` gives polygons. Leave them out.")
    return people.by_region if by is None else _partition(people, by, "`by`")


def _partition(people: Individuals, name: str, where: str) -> Partition:
    """The network's own partitions keep their order, and their labels that have nobody."""
    own = {people.region_attribute: people.by_region, people.group_attribute: people.by_group}
    return own.get(name) or people._partition(name, where)


def _contacts(
    people: Individuals, cell: np.ndarray, activity: np.ndarray, nodes: int, groups: int
) -> tuple[np.ndarray, scipy.sparse.coo_array, np.ndarray]:
    """Contacts a day by [layer, node, group, group]; and by [layer and source, target] between
    nodes, with the movable part imaginary.

    Also those that land on each [node, group], as a normalised infection weighs them.
    """
    layers = np.array([people.layers.index(kind.layer) for kind in people.kinds])
    movable = np.array([kind[:2] != (COMMUTING_LAYER, FIXED_SUBLAYER) for kind in people.kinds])
    within = np.zeros((len(people.layers), nodes, groups, groups))
    normalised = np.zeros(nodes * groups)
    between = scipy.sparse.csr_array((len(within) * nodes, nodes), dtype=complex)
    for source, target, weight, kind, inverse in _edges(people, cell, activity):
        normalised += np.bincount(target, weight * inverse, len(normalised))
        inside = source // groups == target // groups
        source = source + layers[kind] * (nodes * groups)
        places = source * groups + target % groups
        within += np.bincount(places, weight * inside, within.size).reshape(within.shape)
        ends = source[~inside] // groups, target[~inside] // groups
        both = weight[~inside] * (1 + 1j * movable[kind[~inside]])
        between = between + scipy.sparse.csr_array((both, ends), shape=between.shape)
    between.eliminate_zeros()
    return within, between.tocoo(), normalised.reshape(nodes, groups)


def _edges(
    people: Individuals, cell: np.ndarray, activity: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """Batches of source cell, target cell, weight, kind, and 1 / divisor."""
    inverse = inverse_contacts(people)
    if people.mixing_contacts is not None:
        counts = scipy.sparse.csr_array((np.ones(len(cell)), (people.by_group.codes, cell)))
        each = scipy.sparse.diags_array(people.mixing_contacts / counts.sum(axis=1))
        with_self = scipy.sparse.diags_array((each @ counts).sum(axis=0))
        total = (counts.T @ each @ counts - with_self).tocoo()
        ends = total.row.astype(np.int64), total.col
        yield *ends, total.data.clip(0), np.zeros(total.nnz, int), inverse[:1]
        return
    first, last, targets, weights, kinds = people.adjacency
    starts = np.unique(np.append(0, last.searchsorted(np.arange(0, last[-1], _EDGES_AT_ONCE))))
    for low, high in zip(starts, [*starts[1:], len(people)], strict=True):
        span = slice(first[low], last[high - 1])
        source = np.repeat(cell[low:high], last[low:high] - first[low:high])
        kind = kinds[span] if len(kinds) else np.zeros(len(source), np.int16)
        weight = activity[kind] * (weights[span] if len(weights) else 1)
        yield source, cell[targets[span]], weight, kind, inverse[targets[span]]


def _kept_settings(people: Individuals, keeps_weekdays: bool) -> dict[str, Layer]:
    """Those that the populations take over, since no mean could stand for them."""
    kept = {}
    for name, layer in people.layer_settings.items():
        is_dated = (layer.start, layer.end) != (None, None)
        if is_dated or not is_number(layer.factor) or (keeps_weekdays and layer.weekdays):
            if name not in people.layers:
                raise InputError(
                    f"Populations have no sublayers, so they cannot follow the calendar or factor "
                    f"of {name!r}. Make it a layer, or aggregate a network without that setting."
                )
            calendar = {"weekdays": layer.weekdays, "start": layer.start, "end": layer.end}
            kept[name] = Layer(factor=layer.factor, **calendar)  # type: ignore[arg-type]
    return kept


def _mean_activity(
    people: Individuals, start: datetime.date | None, kept: dict[str, Layer]
) -> np.ndarray:
    """By kind: what multiplies the weights on an average day, apart from the `kept` settings."""
    people, settings = copy.copy(people), people.layer_settings
    people.layer_settings = settings | {name: Layer(repeat=settings[name].repeat) for name in kept}
    factors: dict[str, Any] = {name: one.factor for name, one in people.layer_settings.items()}
    if any(kind.is_spell for kind in people.kinds):
        warn(
            "A mixing matrix cannot follow the edges' `start` and `end`, so it holds their mean "
            "from the first of those days to the last."
        )
    factor = [math.prod(factors.get(name, 1) for name in kind.names) for kind in people.kinds]
    return Calendar(people, start).shares_active() * factor


def _matrix(within: np.ndarray, sizes: np.ndarray, nodes: pd.Index | None) -> Any:
    """One for all nodes; or, given their labels, one for each."""
    room = others_met(sizes)
    if nodes is None:
        return within.sum(axis=0) / room.sum(axis=0).clip(1)
    return ByNode(dict(zip(nodes, within / room.clip(1), strict=True)))


def _pooled(within: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """One mixing matrix for all nodes, and each node's contacts relative to what it gives them."""
    room = others_met(sizes)
    if np.allclose(within, room * mixing_by_size(sizes), rtol=1e-5, atol=0) and within.any():
        return None, np.ones(len(sizes))  # differs by node, so no one matrix could stand for it
    mixing = _matrix(within, sizes, None)
    expected, found = (room * mixing).sum(axis=(1, 2)), within.sum(axis=(1, 2))
    relative = np.divide(found, expected, out=np.ones(len(sizes)), where=expected > 0)
    if np.abs(found - expected).sum() > _NOTABLE_SPREAD * found.sum():
        warn(
            f"Nodes have from {relative.min():.2g} to {relative.max():.2g} times the contacts of "
            "the mixing matrix that they share. To keep the difference, simulate with "
            "contact_multiplier as netsim.ByAttribute('relative_contacts')."
        )
    return mixing, relative
