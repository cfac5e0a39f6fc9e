"""Edges that change, laid out so that the adjacency never has to.

Each person has a fixed number of *ends* in a layer that changes. Where the adjacency would name a
neighbour, it holds `~end`. A run keeps only the *links*: an end is tied to the end `end ^ link`,
so a link of 0 leaves it free. Ends that behave alike form a *pool*.

In a large layer with turnover, 32 edges of unrelated people form a *bundle* with one link, and are
replaced together. Each edge's lifetime and each new partner have the same law as without bundles.
A bundle must stay full when people die or are born, so links really join *seats*, which ends can
change. An end starts in the seat with its own number. Where ends may move, a run's links are
followed by `end ^ seat` for each end, and then by the same for each seat.
"""

import enum
import weakref
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.networks.adjacency import Adjacency, are_ones
from netsim.networks.individuals import Individuals
from netsim.networks.layers import EdgeKind, Layer
from netsim.networks.newborns import household_layers, scattered, with_room
from netsim.networks.partnerships import Partnerships

BUNDLE_BITS = 5
BUNDLE = 1 << BUNDLE_BITS
_FEWEST_TO_BUNDLE, _LEFT_SINGLE = 100_000, 4_096  # edges
_WEIGHT_CLASSES, _SMALLEST_CLASS = 16, 20
_MOST_ENDS = 2**31 - 2 * BUNDLE


class Form(enum.IntEnum):
    """What a pool holds."""

    GIVEN = 0  # the network's own edges, whose ends are 2k and 2k + 1; then any of newborns
    BUNDLED = 1
    SPARE = 2  # for policies and newborns
    PARTNERS = 3  # one class of people, each with `limit` ends in a row


POOL = np.dtype(
    [(name, "i8") for name in ("first", "stop", "layer", "form", "limit", "is_plain")]
    + [("bundles", "i8")]  # the pool that holds the rest of its edges, or 0
    + [(name, "i8") for name in ("linked", "available", "held")]  # as they stand in a run
)


class Ends(NamedTuple):
    owner: np.ndarray  # by end
    shift: int  # the link of a seat is number min(seat, (seat >> BUNDLE_BITS) + shift)
    links: np.ndarray  # on day 0
    pools: np.ndarray
    pool: np.ndarray  # by link; a bundle has the pool of the single edges of its class
    layers: tuple[str, ...]  # the settings' names, which `pools` number
    classes: list[Any]  # by pool: the label of its class of partners
    preference: np.ndarray  # [pool, class]
    homes: np.ndarray  # by layer: whether newborns join a household there
    housemates: Adjacency  # of founders; `kinds` holds the number of the layer

    def partners(self, links: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Whom each of these ends leads to, which for a free end is its owner."""
        moves = links[len(self.links) :].reshape(2, -1)
        seats = ends ^ moves[0, ends] if moves.size else ends
        mates = seats ^ links[np.minimum(seats, (seats >> BUNDLE_BITS) + self.shift)]
        return self.owner[mates ^ moves[1, mates] if moves.size else mates]


class _Pool(NamedTuple):
    layer: int
    form: Form
    owner: np.ndarray
    slots: np.ndarray  # in the adjacency, of the first ends; the rest need new ones
    kind: int
    weight: np.ndarray | float = 1.0  # of the rest
    limit: int = 0
    label: Any = None
    preference: Any = ()
    vacancies: int = 0  # further seats, whose ends are nobody's
    singles: Any = None  # of bundles: the pool of single edges of their class


_known: weakref.WeakKeyDictionary[Individuals, dict[bool, Individuals]]
_known = weakref.WeakKeyDictionary()


def laid_out(network: Individuals, *, needs_room: bool) -> Individuals:
    """A copy whose changing layers have ends.

    It is kept, since laying out a large network takes longer than a run.
    """
    known = _known.setdefault(network, {})
    if needs_room not in known:
        known[needs_room] = _with_ends(with_room(network) if needs_room else network)
    return known[needs_room]


def _with_ends(network: Individuals) -> Individuals:
    homes = household_layers(network) if network.has_room else []
    settings = {name: Layer() for name in homes} | network.layer_settings
    layers = {name: one for name, one in settings.items() if one.changes or name in homes}
    if layers and network.directed:
        raise InputError("Newborns cannot join a directed network. Make it undirected.")
    wired = network.copy()
    wired._add_kinds(homes)
    layout = _Layout(wired)
    pools = [
        pool
        for number, (name, layer) in enumerate(layers.items())
        for pool in layout.pools(number, name, layer, is_home=name in homes)
    ]
    pools.sort(key=lambda pool: pool.form == Form.BUNDLED)
    housemates = layout.housemates([name if name in homes else None for name in layers])
    wired.adjacency, wired.ends = _assembled(wired, pools, tuple(layers), homes, housemates)
    return wired


class _Layout:
    def __init__(self, network: Individuals) -> None:
        self.network = network
        self.like = np.arange(len(network)) if network.takes_after is None else network.takes_after
        first, last, self.target, self.weights, self.kinds = network.adjacency
        if network.mixing_contacts is not None:
            last, self.target = first, self.target[:0]
        self.source = np.repeat(np.arange(len(network), dtype=np.int32), last - first)

    def pools(self, number: int, name: str, layer: Layer, *, is_home: bool) -> list[_Pool]:
        network, none = self.network, np.empty(0, np.int64)
        kinds = [at for at, kind in enumerate(network.kinds) if name in kind.names]
        if isinstance(layer, Partnerships):
            classes, preference = layer.classes(network, f"Layer {name!r}")
            members = [np.flatnonzero(classes.codes == at) for at in range(len(preference))]
            return [
                _Pool(number, Form.PARTNERS, people.repeat(layer.limit), none, kinds[0])._replace(
                    limit=layer.limit, label=label, preference=row
                )
                for people, label, row in zip(members, classes.labels, preference, strict=True)
            ]
        pools = []
        for kind in kinds if layer.changes else ():
            pairs = self._pairs(kind)
            for chosen in self._by_weight(pairs) if layer.rates else [pairs]:
                is_large = len(chosen) >= _FEWEST_TO_BUNDLE and layer.spare is None and not is_home
                given = self._given(number, kind, chosen, layer)
                pools += _bundled(given) if is_large else [given]
        if is_home or layer.spare:
            slots = self._slots(kinds)
            degree = np.bincount(self.source[slots], minlength=len(network))[self.like]
            # A household can double before anyone in it runs out of ends.
            spare = (layer.spare or 0) + is_home * (2 * degree + 4)
            owner = np.arange(len(network)).repeat(spare)
            weight = self._usual_weights(slots, degree, by_person=is_home)[owner]
            kind = network.kinds.index(EdgeKind.named(name))
            pools.append(_Pool(number, Form.SPARE, owner, none, kind, weight))
        return pools

    def housemates(self, homes: list[str | None]) -> Adjacency:
        layer_of = [
            next((at for at, name in enumerate(homes) if name in kind.names), -1)
            for kind in self.network.kinds
        ]
        slots = self._slots([kind for kind, layer in enumerate(layer_of) if layer >= 0])
        founders = self.network.founders if len(slots) else 0
        offsets = self.source[slots].searchsorted(np.arange(founders + 1))
        layers = np.array(layer_of, np.int16)[self.kinds[slots] if len(self.kinds) else 0 * slots]
        return Adjacency(offsets[:-1], offsets[1:], self.target[slots], self.weights[:0], layers)

    def _slots(self, kinds: list[int]) -> np.ndarray:
        if len(self.kinds):
            return np.flatnonzero(np.isin(self.kinds, kinds))
        return np.arange(len(self.target) if kinds else 0)

    def _pairs(self, kind: int) -> np.ndarray:
        """[edge, 2]: the slots of both ends."""
        slots, size = self._slots([kind]), len(self.network)
        is_forward = self.source[slots] < self.target[slots]
        sides = []
        for chosen, low, high in (
            (slots[is_forward], self.source, self.target),
            (slots[~is_forward], self.target, self.source),
        ):
            keys = low[chosen].astype(np.int64) * size + high[chosen]
            sides.append(chosen if (keys[1:] >= keys[:-1]).all() else chosen[keys.argsort()])
        return np.column_stack(sides)

    def _by_weight(self, pairs: np.ndarray) -> list[np.ndarray]:
        """Classes of like weight. Ends are swapped within one, so that each keeps its weight."""
        if not len(self.weights) or not len(pairs):
            return [pairs]
        weights = self.weights[pairs[:, 0]]
        order, cuts = weights.argsort(kind="stable"), [0]
        steps = np.flatnonzero(np.diff(weights[order])) + 1
        least = max(
            _SMALLEST_CLASS, len(pairs) // _WEIGHT_CLASSES * (len(steps) >= _WEIGHT_CLASSES)
        )
        while (at := steps.searchsorted(cuts[-1] + least)) < len(steps):
            if len(pairs) - steps[at] < _SMALLEST_CLASS:
                break
            cuts.append(steps[at])
        return np.split(pairs[order], cuts[1:])

    def _given(self, number: int, kind: int, pairs: np.ndarray, layer: Layer) -> _Pool:
        slots = pairs.ravel()
        owner, weight = self.source[slots], np.ones(0)
        if layer.rates and self.network.has_room:  # a newborn has the ends of their founder
            founders, by_owner = self.network.founders, slots[owner.argsort(kind="stable")]
            degree = np.bincount(owner, minlength=founders)
            like = self.like[founders:]
            counts, starts = degree[like], (degree.cumsum() - degree)[like]
            owner = np.append(owner, np.arange(founders, len(self.like)).repeat(counts))
            copied = np.arange(counts.sum()) + (starts - (counts.cumsum() - counts)).repeat(counts)
            weight = self.weights[by_owner[copied]] if len(self.weights) else np.ones(len(copied))
        return _Pool(number, Form.GIVEN, owner, slots, kind, weight)

    def _usual_weights(self, slots: np.ndarray, degree: np.ndarray, by_person: bool) -> np.ndarray:
        """The mean weight of the layer's edges, or of each person's own if they have any."""
        if not len(self.weights) or not len(slots):
            return np.ones(len(degree), np.float32)
        weights = self.weights[slots]
        own = np.bincount(self.source[slots], weights, len(degree))[self.like] / degree.clip(1)
        return np.where((degree > 0) & by_person, own, weights.mean(dtype=float))


def _bundled(given: _Pool) -> list[_Pool]:
    """A sample of the edges stays single, with seats for as many again."""
    edges = len(given.slots) // 2
    single, order = _LEFT_SINGLE + edges % BUNDLE, scattered(edges)

    def parts(by_end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pairs = by_end[: 2 * edges].reshape(-1, 2).take(order, axis=0)
        rest = pairs[single:].reshape(-1, BUNDLE, 2).transpose(0, 2, 1)
        return pairs[:single].ravel(), np.append(rest, by_end[2 * edges :])

    owner, slots = parts(given.owner), parts(given.slots)
    singles = given._replace(owner=owner[0], slots=slots[0], vacancies=2 * single)
    bundles = given._replace(form=Form.BUNDLED, owner=owner[1], slots=slots[1], singles=singles)
    return [singles, bundles._replace(vacancies=-len(bundles.owner) % (2 * BUNDLE))]


def _assembled(
    network: Individuals,
    pools: list[_Pool],
    layers: tuple[str, ...],
    homes: list[str],
    housemates: Adjacency,
) -> tuple[Adjacency, Ends]:
    """Number the ends, with bundles last, and give each a slot in the adjacency."""
    table, end = np.zeros(len(pools), POOL), 0
    for row, pool in zip(table, pools, strict=True):
        end += -end % (2 * BUNDLE if pool.form == Form.BUNDLED else 2)
        row["first"] = end
        row["stop"] = end = end + len(pool.owner) + pool.vacancies
        row["layer"], row["form"], row["limit"] = pool.layer, pool.form, pool.limit
    end += -end % (2 * BUNDLE)
    if end > _MOST_ENDS:
        raise InputError(f"The layers that change need {end:,} ends; the limit is {_MOST_ENDS:,}.")
    singles = int(min(table["first"][table["form"] == Form.BUNDLED], default=end))
    shift = singles - (singles >> BUNDLE_BITS)
    owner, links = np.zeros(end, np.int32), np.zeros((end >> BUNDLE_BITS) + shift, np.int32)
    pool_of = np.zeros_like(links)
    adjacency, added = network.adjacency, []
    targets = adjacency.targets.copy() if pools else adjacency.targets
    preference = np.zeros((len(pools), max((len(one.preference) for one in pools), default=0)))
    for number, (row, pool) in enumerate(zip(table, pools, strict=True)):
        first, given, stop = row["first"] + np.array([0, len(pool.slots), len(pool.owner)])
        owner[first:stop] = pool.owner
        targets[pool.slots] = np.arange(~first, ~given, -1, dtype=np.int32)
        preference[number, : len(pool.preference)] = pool.preference
        if pool.form == Form.BUNDLED:
            low, tied, high = (np.array([first, given, row["stop"]]) >> BUNDLE_BITS) + shift
            home = next(at for at, one in enumerate(pools) if one is pool.singles)
            pool_of[low:high], links[low:tied], row["linked"] = home, BUNDLE, tied - low
            table["bundles"][home] = number
        else:
            pool_of[first : row["stop"]], links[first:given] = number, 1
            row["linked"] = given - first
        if given < stop:
            columns = {"owner": owner[given:stop], "target": ~np.arange(given, stop)}
            added.append(pd.DataFrame(columns | {"weight": pool.weight, "kind": pool.kind}))
    for number in range(len(layers)):
        own = [one for one in pools if one.layer == number]
        parts = [adjacency.weights[one.slots] for one in own if len(adjacency.weights)]
        weights = np.concatenate([[], *parts])
        is_plain = len({one.kind for one in own}) == 1 and (weights == weights[:1]).all()
        table["is_plain"][table["layer"] == number] = is_plain
    adjacency = adjacency._replace(targets=targets)
    if added:
        adjacency = _widened(adjacency, pd.concat(added), len(network.kinds))
    labels, is_home = [pool.label for pool in pools], np.isin(layers, homes)
    ends = Ends(
        owner, shift, links, table, pool_of, layers, labels, preference, is_home, housemates
    )
    return adjacency, ends


def _widened(adjacency: Adjacency, added: pd.DataFrame, kinds: int) -> Adjacency:
    """Each person's new slots follow their old ones."""
    old, size = len(adjacency.targets), len(adjacency.first)
    source = np.append(np.arange(size).repeat(adjacency.last - adjacency.first), added["owner"])
    order, offsets = source.argsort(kind="stable"), np.bincount(source + 1, minlength=size + 1)

    def joined(given: np.ndarray, usual: int, column: str, kind: type) -> np.ndarray:
        given = given if len(given) else np.full(old, usual)
        return np.append(given, added[column]).astype(kind)[order]

    offsets = offsets.cumsum()
    weights = joined(adjacency.weights, 1, "weight", np.float32)
    return Adjacency(
        offsets[:-1],
        offsets[1:],
        joined(adjacency.targets, 0, "target", np.int32),
        np.empty(0, np.float32) if are_ones(weights) else weights,
        joined(adjacency.kinds, 0, "kind", np.int16) if kinds > 1 else np.empty(0, np.int16),
    )
