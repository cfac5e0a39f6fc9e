"""Placing the people who do not start in the first compartment."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from _epifiles.matching import label_index, positions
from netsim.checks import is_number, number
from netsim.errors import InputError, listing, unknown
from netsim.kernels.jit import kernel
from netsim.kernels.streams import Key, derive, uniform, uniforms, whole
from netsim.model.compartments import Compartments
from netsim.networks.individuals import Individuals
from netsim.networks.network import EVERYONE
from netsim.networks.populations import Populations

_LARGEST_URN = 1e9  # numpy's limit for drawing without replacement
_OF_EVERYONE = re.compile(r"\s*(\S+?)\s*\*\s*\{N\}\s*")
_SLACK = 1e-12  # relative, for the errors of floating point


@dataclass(frozen=True)
class Placement:
    """`count` people, chosen at random from `units`, start in `compartment`."""

    compartment: int
    units: np.ndarray
    count: float | str  # a number, or a parameter's name
    what: str
    out_of: float | None = None  # for a share, all who are there; a parameter is then the share

    def people(self, value: Any) -> Any:
        """How many it asks for, if its parameter has this value."""
        return value if self.out_of is None else _snapped(value * self.out_of)

    def too_many(self, count: float | str, room: float, reason: str = "") -> InputError:
        return InputError(
            f"{self.what} asks for {count:,.10g} people, but only {room:,.10g} are there and not "
            f"already placed.{reason}"
        )


@dataclass(frozen=True, eq=False)
class Meaning:
    """One kind of thing that a label in `initial` can name."""

    kind: str
    labels: pd.Index
    codes: np.ndarray | None = None  # by unit, unless the labels are those of the nodes


def is_share(value: Any) -> bool:
    """Whether this is spelt as a share: "30%", "0.3 * {N}" or "immune * {N}"."""
    return isinstance(value, str) and (value.rstrip().endswith("%") or "{N}" in value)


def read_share(text: str, what: str) -> float | str:
    """A number from 0 to 1, or the name of the parameter that holds one."""
    product = _OF_EVERYONE.fullmatch(text)
    if product and product[1].isidentifier():
        return product[1]
    try:
        share = float(product[1]) if product else float(text.strip().removesuffix("%")) / 100
    except ValueError:
        raise InputError(
            f"{what} is {text!r}. Write a share as '30%'; or, if the parameter `immune` holds it "
            "as a number from 0 to 1, as 'immune * {N}'."
        ) from None
    if not 0 <= share <= 1:
        raise InputError(f"{what} is {text!r}, but a share must be from 0% to 100%.")
    return share


class Initial:
    """The `initial` argument, checked against a model and a network."""

    def __init__(
        self, initial: Any, compartments: Compartments, network: Individuals | Populations
    ) -> None:
        if not isinstance(initial, Mapping):
            raise InputError(f"`initial` must be a mapping such as {{'I': 10}}, not {initial!r}.")
        self._network, self._width = network, len(compartments.names)
        self.placements: list[Placement] = []
        for name, seeds in initial.items():
            # With several classifications, a label that is left out is the first of its kind.
            compartment = compartments.select(name, "`initial`")[0]
            self._read(compartment, seeds, f"Initial {name!r}")
        # The narrowest requests go first, so that a random one cannot take their people.
        self.placements.sort(key=lambda one: (one.count != len(one.units), len(one.units)))
        if isinstance(network, Populations):
            self.placements.sort(key=lambda one: len(one.units))

    @property
    def parameters(self) -> list[str]:
        return [one.count for one in self.placements if isinstance(one.count, str)]

    @property
    def share_parameters(self) -> list[str]:
        shares = (one for one in self.placements if one.out_of is not None)
        return [one.count for one in shares if isinstance(one.count, str)]

    @cached_property
    def is_random(self) -> bool:
        """Whether a stochastic run has anything to draw."""
        people = isinstance(self._network, Individuals)
        return any(
            isinstance(one.count, str)
            or one.count % 1
            or len(one.units) > (one.count if people else 1)
            for one in self.placements
        )

    def states(self, counts: Sequence[float], key: Key | None) -> np.ndarray:
        """Each person's compartment, given the count of each placement."""
        state, taken = np.zeros(len(self._network), np.int16), np.zeros(len(self._network), bool)
        rounded = np.array(counts, float)
        if self._shares and key is not None:
            rounded = self._with_whole_shares(rounded, uniforms(key, ~np.arange(len(counts))))
        for index, one in enumerate(self.placements):
            room = len(one.units) - (int(np.count_nonzero(taken[one.units])) if index else 0)
            count = self._fitted(index, counts, rounded, room)
            if key is not None:
                _place(one.units, count, one.compartment, key, index, state, taken)
            else:
                chosen = one.units[~taken[one.units]][: int(count)]
                state[chosen], taken[chosen] = one.compartment, True
        return state

    def drawn_counts(self, counts: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Whole people by compartment and cell."""
        assert rng is not None
        state, free = self._unplaced(1)
        draws = rng.random(len(counts))
        rounded = self._with_whole_shares(counts, draws)
        rounded = np.floor(rounded + draws * (rounded % 1 > 0))  # a parameter need not be whole
        for index, one in enumerate(self.placements):
            urn = free[0, one.units].astype(np.int64)
            count = self._fitted(index, counts, rounded, urn.sum())
            if urn.sum() < _LARGEST_URN:
                chosen = rng.multivariate_hypergeometric(urn, int(count))
            else:
                people = rng.choice(urn.sum(), int(count), replace=False)
                cells = urn.cumsum().searchsorted(people, side="right")
                chosen = np.bincount(cells, minlength=len(urn))
            state[0, one.compartment, one.units] += chosen
            free[0, one.units] -= chosen
        state[:, 0] += free
        return state[0]

    @cached_property
    def _shares(self) -> list[list[int]]:
        """The placements that are shares, with those of one place together."""
        by_place: dict[bytes, list[int]] = {}
        for index, one in enumerate(self.placements):
            if one.out_of is not None:
                by_place.setdefault(one.units.astype(np.int64).tobytes(), []).append(index)
        return list(by_place.values())

    def _with_whole_shares(self, counts: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """A place's running total is rounded by one draw, so 30% and 70% always make everyone."""
        rounded = counts.copy()
        for together in self._shares:
            totals = _snapped(counts[together].cumsum())
            rounded[together] = np.diff(np.floor(totals + draws[together[0]]), prepend=0)
        return rounded

    def _fitted(self, index: int, exact: Any, rounded: np.ndarray, room: float) -> float:
        """A placement's count, less any people whom only the rounding of shares has taken."""
        if rounded[index] > room:
            earlier = [at for together in self._shares for at in together if at < index]
            gained = sum(max(rounded[at] - exact[at], 0) for at in earlier)
            one = self.placements[index]
            if exact[index] > room + gained + _SLACK * (one.out_of or 0):
                raise one.too_many(exact[index], room)
        return float(min(rounded[index], room))

    def mean_counts(self, counts: np.ndarray) -> np.ndarray:
        """Expected people by run, compartment and cell, given counts by run and placement."""
        state, free = self._unplaced(len(counts))
        for span, units, owner, compartment in self._apart:
            urn, wanted = free[:, units], counts[:, span]
            room = np.add.reduceat(urn, owner.searchsorted(np.arange(wanted.shape[1])), axis=1)
            everyone = np.array([one.out_of or 0 for one in self.placements[span]])
            if (over := wanted > room + _SLACK * np.maximum(room, everyone)).any():
                at, run = np.argwhere(over.T)[0]
                raise self.placements[span][at].too_many(wanted[run, at], room[run, at])
            chosen = np.minimum(urn / np.where(room > 0, room, 1)[:, owner] * wanted[:, owner], urn)
            state[:, compartment, units] += chosen
            free[:, units] -= chosen
        state[:, 0] += free
        return state

    @cached_property
    def _apart(self) -> list[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """Spans of placements that share no cell: their cells, and whose and what each is for."""
        starts, used, found = list[int](), set[int](), []
        for index, one in enumerate(self.placements):
            if not index or not used.isdisjoint(one.units.tolist()):
                starts.append(index)
                used = set()
            if index + 1 < len(self.placements):
                used.update(one.units.tolist())
        for span in map(slice, starts, [*starts[1:], None]):
            part = self.placements[span]
            owner = np.repeat(np.arange(len(part)), [len(one.units) for one in part])
            compartment = np.array([one.compartment for one in part])[owner]
            found.append((span, np.concatenate([one.units for one in part]), owner, compartment))
        return found

    def _unplaced(self, runs: int) -> tuple[np.ndarray, np.ndarray]:
        network = self._network
        sizes = network.sizes.ravel() if isinstance(network, Populations) else np.ones(len(network))
        return np.zeros((runs, self._width, len(sizes))), np.tile(sizes, (runs, 1))

    def _read(self, compartment: int, seeds: Any, what: str) -> None:
        def add(units: np.ndarray, count: Any, what: str) -> None:
            out_of = None
            if is_share(count):
                sizes = network.sizes.ravel()[units] if isinstance(network, Populations) else None
                out_of = float(len(units) if sizes is None else sizes.sum())
                share = read_share(count, what)
                count = share if isinstance(share, str) else float(_snapped(share * out_of))
            amount = count if isinstance(count, str) else number(what, count, low=0)
            self.placements.append(Placement(compartment, units, amount, what, out_of))

        network = self._network
        if is_number(seeds) or isinstance(seeds, str):
            add(np.arange(len(network.by_group.codes), dtype=np.int32), seeds, what)
        elif hasattr(seeds, "items") and not isinstance(seeds, Set):  # graph.nodes is both
            meanings = self._meanings(dict(seeds.items()), what)
            for place, count in seeds.items():
                units = self._units_at(place, meanings, what)
                if not isinstance(count, Mapping):
                    add(units, count, f"{what} at {place!r}")
                    continue
                groups = positions(network.groups, count, "group", f"{what} at {place!r}")
                for code, (group, part) in zip(groups, count.items(), strict=True):
                    members = units[network.by_group.codes[units] == code]
                    add(members, part, f"{what} at {place!r}, group {group!r}")
        elif not isinstance(seeds, Iterable):
            raise InputError(
                f"{what} must be a count, a share, a list of nodes or {{node: count}}."
            )
        elif isinstance(network, Populations):
            for place in seeds:
                units = self._units_at(place, [Meaning("node", network.nodes)], what)
                add(units, 1, f"{what} at {place!r}")
        else:
            people, mentions = np.unique(network.locate(list(seeds), what), return_counts=True)
            if repeated := network.nodes[people[mentions > 1]].tolist():
                raise InputError(f"{what} lists {listing(repeated)} more than once.")
            add(people, len(people), what)

    def _units_at(self, place: Hashable, meanings: list[Meaning], what: str) -> np.ndarray:
        """The cells or people that a label stands for."""
        network = self._network
        if not isinstance(place, Hashable):
            raise InputError(f"{what}: {place!r} cannot be a node.")
        for meaning in meanings:
            if place in meaning.labels:
                at = meaning.labels.get_loc(place)
                if meaning.codes is not None:
                    return np.flatnonzero(meaning.codes == at)
                width = len(network.groups) if isinstance(network, Populations) else 1
                return np.arange(at * width, (at + 1) * width)
        known = [label for one in meanings for label in one.labels[:20_000] if label != EVERYONE]
        raise unknown("node", place, known, what)

    def _meanings(self, counts: dict[Any, Any], what: str) -> list[Meaning]:
        """What the keys can be. Labels may coincide, so the keys are read together."""
        network = self._network
        groups = Meaning("group", network.groups, network.by_group.codes)
        units = len(network.by_group.codes)
        everyone = Meaning("everyone", label_index([EVERYONE]), np.zeros(units, bool))
        if isinstance(network, Populations):
            are_groups = all(key in network.groups for key in counts)
            are_nodes = all(key in network.nodes for key in counts)
            nodes = Meaning("node", network.nodes)
            return [groups] if are_groups and not are_nodes else [nodes, everyone]
        regions = Meaning("region", network.by_region.labels, network.by_region.codes)
        people = Meaning("person", network.nodes)
        every = [regions, groups, people]
        by_key = {
            key: [one for one in every if key in one.labels and (one is not people or _fits_one(n))]
            for key, n in counts.items()
        }
        shared = [one for one in every if all(one in found for found in by_key.values())]
        if regions in shared or len(shared) == 1:
            return shared
        for key, found in by_key.items():
            if len(found) > 1:
                ways = {"region": {key: 1}, "group": {EVERYONE: {key: 1}}, "person": [key]}
                raise InputError(
                    f"{what}: {key!r} could be a {' or a '.join(one.kind for one in found)}. Write "
                    + ", or ".join(f"{ways[one.kind]} for the {one.kind}" for one in found)
                    + ", with no other kind of label beside it."
                )
        return [*every, everyone]


@kernel
def _place(
    units: np.ndarray,
    count: float,
    compartment: int,
    key: Key,
    index: int,
    state: np.ndarray,
    taken: np.ndarray,
) -> None:
    """Draw people until enough are found who are free. So a larger count adds to a smaller one."""
    key, draw = derive(key, index), 0
    left = whole(key, -1, count)
    while left > 0:
        person = units[draw if count == len(units) else int(uniform(key, draw) * len(units))]
        if not taken[person]:
            state[person], taken[person], left = compartment, True, left - 1
        draw += 1


def _snapped(people: Any) -> np.ndarray:
    """30% of 10 people is 3, whatever the last bit says."""
    nearest = np.round(people)
    return np.where(abs(people - nearest) <= _SLACK * nearest, nearest, people)


def _fits_one(count: Any) -> bool:
    parts = count.values() if isinstance(count, Mapping) else [count]
    return not any(is_number(part) and part > 1 for part in parts)
