"""Who meets whom among populations, and who moves where, over each span in which that is constant.

Layers, calendars, dated flows and the closures of measures are all worked out here, between calls
of a kernel. A kernel is given only what is in force: one matrix, and one weight for each edge.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netsim.compiler.compiled import CompiledModel
from netsim.compiler.contacts import Commutes, Transfers, Venues, factor_name
from netsim.compiler.edge_kernels import kernel_parameters, kernel_values
from netsim.compiler.populations import PopulationTables
from netsim.compiler.stages import Stages
from netsim.errors import InputError, listing, warn
from netsim.kernels.streams import named_key
from netsim.model.parameters import MOVEMENT_MULTIPLIER
from netsim.networks.layers import Layer
from netsim.networks.meeting import circuits, per_resident
from netsim.networks.normalising import inverse_contacts
from netsim.networks.populations import Populations
from netsim.networks.travel import COMMUTING, CONTACTS, MIGRATION

MEETING, TRANSMITTING = range(2)
"""The rows of a run's scales by layer: how much goes on in it, and how much of that transmits."""


class Regime(NamedTuple):
    """What is in force, as a key. The arrays are bytes, and are empty where nothing reads them."""

    day: int  # of the dated flows
    levels: bytes  # [MEETING or TRANSMITTING, layer]
    movement: bytes  # by node
    edge_scale: bytes
    values: bytes  # the whole vector, for the layers' kernels


def warn_of_empty_divisors(compiled: CompiledModel) -> None:
    """For a simulation that moves people from cell to cell."""
    network = compiled.network
    assert isinstance(network, Populations)
    if any(infection.reach == "normalised" for infection in compiled.rules.infections):
        cells = np.flatnonzero((inverse_contacts(network) == 0) & (network.sizes.ravel() == 0))
        if len(nodes := np.unique(cells // len(network.groups))):
            warn(
                "A normalised infection is divided by the contacts of day 0, when a group of "
                f"{listing(network.nodes[nodes])} is empty. Those who move there cannot catch it."
            )


class Regimes:
    """The regimes of one simulation.

    Attributes:
        is_steady: The compiled tables hold for the whole run, unless a measure scales a layer.
        parameters: Those whose values are worked into the tables.
    """

    def __init__(self, compiled: CompiledModel, stages: Stages, tables: PopulationTables) -> None:
        assert isinstance(compiled.network, Populations)
        self._compiled, self._stages, self._usual = compiled, stages, tables
        self._network = network = compiled.network
        self.layers = network.layers
        self._settings = {k: v for k, v in network.layer_settings.items() if v != Layer()}
        self._follows_movement = any(kind != CONTACTS for kind in network.travel.values())
        self._carries_people = self._follows_movement or network.ageing is not None
        self.is_steady = not (self._settings or network.dated_flows or self._carries_people)
        self.parameters = [*map(factor_name, self._settings)]
        for name in self.parameters:
            if compiled.binding.variations([name]):
                raise InputError(
                    f"On populations, {name} must be the same everywhere. For a layer that differs "
                    "by node, give its `mixing` as a netsim.ByNode."
                )
        self.parameters += [MOVEMENT_MULTIPLIER] * self._follows_movement
        self.parameters += kernel_parameters(network)
        if network._moves_people:
            warn_of_empty_divisors(compiled)
        self._changes = np.empty(0, int) if self.is_steady else self._list_changes()

    def spans(self, first: int, last: int) -> list[tuple[int, int]]:
        """These segments, cut wherever the regime may change."""
        if self.is_steady or first == last:
            return [(first, last)] * (first < last)
        inside = self._changes[slice(*self._changes.searchsorted([first + 1, last]))]
        return list(pairwise([first, *inside.tolist(), last]))

    def at(
        self,
        time: float,
        values: np.ndarray,
        layer_scale: np.ndarray,
        movement_scale: np.ndarray,
        edge_scale: np.ndarray,
    ) -> Regime:
        """The regime at this time, under a run's values and the scales of its measures."""
        binding, day, levels = self._compiled.binding, int(time), layer_scale.copy()
        is_open = self._calendar[day] if day < len(self._calendar) else self._is_open([day])[0]
        for name, is_on in zip(self._settings, is_open.tolist(), strict=True):
            factor = values[binding.locate(factor_name(name), time)]
            levels[MEETING, self.layers.index(name)] *= factor * is_on
        scales = b"", b""
        if self._follows_movement:
            where = np.ravel(binding.locate(MOVEMENT_MULTIPLIER, time))[:: self._usual.groups]
            scales = (values[where] * movement_scale).tobytes(), edge_scale.tobytes()
        vector = values.tobytes() if self._network.kernels else b""
        return Regime(day * bool(self._network.dated_flows), levels.tobytes(), *scales, vector)

    def tables(self, regime: Regime) -> PopulationTables:
        """They hold scratch space, so each run needs its own."""
        network, tables = self._network, self._usual
        meeting, transmitting = np.frombuffer(regime.levels).reshape(2, -1)
        level = dict(zip(self.layers, meeting.tolist(), strict=True))
        passing = dict(zip(self.layers, (meeting * transmitting).tolist(), strict=True))
        tables = tables._replace(commutes=self._contact_edges(regime, passing))
        if network.mixing is None:
            tables = tables._replace(evenly=passing[self.layers[0]])
        else:
            tables = tables._replace(mixing=self._mixing([*network._matrices], passing))
        if not self._carries_people:
            return tables
        venues = self._venues(regime, level, passing)
        return tables._replace(
            venues=venues,
            transfers=self._transfers(regime, level),
            is_open=tables.is_open or network._moves_people,
            is_coupled=tables.is_coupled or len(venues.at_home) > 0,
        )

    def _list_changes(self) -> np.ndarray:
        """The segments with which a regime may begin."""
        timeline, days = self._compiled.timeline, self._compiled.timeline.calendar_day
        differs = np.diff(self._calendar, axis=0).any(axis=1) | bool(self._network.dated_flows)
        scheduled = timeline.clock.searchsorted(self._compiled.binding.changes(self.parameters))
        return np.union1d(days.searchsorted(np.flatnonzero(differs) + 1), scheduled)

    @cached_property
    def _calendar(self) -> np.ndarray:
        return self._is_open(range(self._compiled.days + 1))

    def _is_open(self, days: range | list[int]) -> np.ndarray:
        """[day, layer with settings]"""
        zero, is_open = self._network._day_zero(self._compiled.start), []
        for layer in self._settings.values():
            is_open.append(layer.is_active(np.array(days), zero))
        return np.array(is_open, bool).reshape(len(is_open), len(days)).T

    def _mixing(self, layers: list[str], levels: dict[str, float]) -> np.ndarray:
        """The rows of one matrix, or of one for each node."""
        network = self._network
        assert network.mixing is not None
        total = np.zeros(network.mixing.shape)
        for name in layers:
            total += np.multiply(levels[name], network._matrices[name])  # type: ignore[arg-type]
        return total.reshape(-1, len(network.groups))

    def _flows(self, name: str, regime: Regime) -> list[np.ndarray]:
        """By edge, a layer's fixed and moving weight."""
        network, compiled = self._network, self._compiled
        parts = network._flows(name, regime.day, compiled.start)
        if name not in network.kernels:
            return parts
        values = np.frombuffer(regime.values)
        kernel = kernel_values(network, name, compiled.binding, values, len(network.edge_source))
        return [part * kernel for part in parts]

    def _contact_edges(self, regime: Regime, levels: dict[str, float]) -> Commutes:
        edges, layers = self._usual.commutes, self._network._layers_of(CONTACTS)
        if not layers:
            nowhere = np.zeros_like(edges.arriving_start)
            none = Commutes(*(column[:0] for column in edges))
            return none._replace(arriving_start=nowhere, leaving_start=nowhere)
        fixed, moving = np.zeros((2, len(edges.source)))
        for name in layers:
            parts = self._flows(name, regime)
            fixed += levels[name] * parts[0]
            moving += levels[name] * parts[1]
        return edges._replace(fixed=fixed, moving=moving)

    def _travellers(self, name: str, regime: Regime) -> np.ndarray:
        """By edge: the share of its source's people who take it in this layer."""
        network = self._network
        fixed, moving = self._flows(name, regime)
        movement = np.frombuffer(regime.movement)[network.edge_target]
        return per_resident(network, (fixed + moving * movement) * np.frombuffer(regime.edge_scale))

    def _venues(self, regime: Regime, level: dict[str, float], passing: dict[str, float]) -> Venues:
        network, groups = self._network, self._usual.groups
        rounds = circuits(network) if network._layers_of(COMMUTING) else []
        away = np.zeros((len(rounds), len(network.edge_source)))
        at_home = np.ones((len(rounds), len(network)))
        mixing = np.empty((len(rounds), len(self._usual.mixing), groups))
        for at, circuit in enumerate(rounds):
            for name in circuit.commuting:
                # A layer with a matrix is scaled there, so its people go on travelling.
                scale = network.away[name] * (1 if name in network._matrices else level[name])
                away[at] += scale * self._travellers(name, regime)
            at_home[at] -= np.bincount(network.edge_source, away[at], len(network))
            if network.mixing is not None:
                mixing[at] = self._mixing(circuit.mixing, passing)
        if (overdrawn := (at_home < -1e-9).any(axis=0)).any():
            raise InputError(
                f"With the factors and {MOVEMENT_MULTIPLIER} in force, the people of "
                f"{listing(network.nodes[overdrawn])} would make more than all of their contacts "
                "away from home. Lower those, or `away`."
            )
        edges, scratch = self._usual.commutes, np.empty((4, network.sizes.size))
        return Venues(edges.source, edges.target, away, at_home.clip(0), mixing, scratch)

    def _transfers(self, regime: Regime, level: dict[str, float]) -> Transfers:
        network, groups, cells = self._network, self._usual.groups, self._network.sizes.size
        rounds = []  # of source cells, target cells and rates
        if network.ageing is not None:
            every = np.arange(cells)
            rounds.append((every, every + 1, np.tile(1 / network.ageing, len(network))))
        if layers := network._layers_of(MIGRATION):
            rate = sum(level[name] * self._travellers(name, regime) for name in layers)
            source, target = (
                (end[:, None].astype(int) * groups + np.arange(groups)).ravel()
                for end in (network.edge_source, network.edge_target)
            )
            rounds.append((source, target, np.repeat(rate, groups)))
        rows = np.concatenate([[], *(at * cells + one[0] for at, one in enumerate(rounds))])
        target, rate = (np.concatenate([[], *(one[part] for one in rounds)]) for part in (1, 2))
        order = np.flatnonzero(rate)
        order = order[rows[order].argsort(kind="stable")]
        rows, rate = rows[order].astype(int), rate[order]
        return Transfers(
            start=rows.searchsorted(np.arange(len(rounds) * cells + 1)),
            target=target[order].astype(np.int64),
            rate=rate,
            before=np.append(0.0, rate.cumsum()),
            leaving=np.bincount(rows, rate, len(rounds) * cells).reshape(-1, cells).astype(float),
            stage_key=self.stage_keys,
            reached=np.zeros(1, np.int64),
        )

    @cached_property
    def stage_keys(self) -> np.ndarray:
        """By stage: 0 if its people stay where they are; or else a key that says what it is.

        Its position would not do, since a longer run has more stages.
        """
        known, living = self._stages.number, set(self._compiled.rules.living)
        keys = [
            int(named_key(status, *stage)) | 1 if stage[0] in living and not stage.to_tick else 0
            for status in range(len(self._usual.compartment) // len(known))
            for stage in known
        ]
        return np.array(keys, np.uint64)
