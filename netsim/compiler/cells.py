"""Cells: sets of people who are alike in every rate and count, and how they start."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netsim.compiler.compiled import CompiledModel
from netsim.compiler.initial import Placement
from netsim.errors import InputError, listing
from netsim.networks.individuals import Individuals
from netsim.networks.layers import Layer
from netsim.networks.populations import Populations
from netsim.networks.travel import CONTACTS

Entry = tuple[Any, int]
"""A row of data, whose `time` is when a person joins, and their compartment."""


@dataclass(frozen=True)
class Cells:
    """On populations a cell is a node's group; on a contact network, one person.

    Attributes:
        of_unit: The cell of each unit of the network.
        example: One unit of each cell, which stands for it in parameter values.
        start: People by cell and compartment, before random placements and late entries.
        room: By cell, the people whom random placements can choose.
        placements: Those parts of `initial` that leave something to infer.
        first_state: On individuals, each person's part in `start`.
        late: The entries after day 0, by person.
    """

    of_unit: np.ndarray
    example: np.ndarray
    start: np.ndarray
    room: np.ndarray
    placements: list[Placement]
    first_state: np.ndarray
    late: dict[int, Entry]

    def __len__(self) -> int:
        return len(self.example)

    def of(self, placement: Placement) -> np.ndarray:
        return np.unique(self.of_unit[placement.units])


def classify(columns: list[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
    """A class for each distinct row of these columns, and the first row of each class."""
    codes = np.zeros(size, np.int64)
    for column in columns:
        values, distinct = pd.factorize(column)
        codes = pd.factorize(codes * len(distinct) + values)[0]
    return codes, np.unique(codes, return_index=True)[1]


def has_edges(compiled: CompiledModel) -> bool:
    """Whether it matters who is whose neighbour."""
    network = compiled.network
    is_local = any(infection.reach != "everyone" for infection in compiled.rules.infections)
    return isinstance(network, Individuals) and network.mixing_contacts is None and is_local


def _placements(compiled: CompiledModel) -> list[Placement]:
    """With each share as a number of people, which need not be whole."""
    counts = compiled.seed_counts(compiled.binding.values[None])[0].tolist()
    return [
        one if one.out_of is None else replace(one, count=count)
        for one, count in zip(compiled.initial.placements, counts, strict=True)
    ]


def population_cells(compiled: CompiledModel) -> Cells:
    assert not isinstance(compiled.network, Individuals)
    _refuse_what_changes(compiled.network)
    room = compiled.network.sizes.ravel().copy()
    start, placements = np.zeros((len(room), len(compiled.rules.names) + 1)), []
    for one in _placements(compiled):
        if len(one.units) > 1 or isinstance(one.count, str) or one.count % 1:
            placements.append(one)
        elif one.count > room[one.units[0]]:
            raise one.too_many(one.count, room[one.units[0]])
        else:
            start[one.units, one.compartment] += one.count
            room[one.units] -= one.count
    start[:, 0] += room
    cells = np.arange(len(room))
    return Cells(cells, cells, start, room, placements, np.empty(0, np.int64), {})


def _refuse_what_changes(network: Populations) -> None:
    """Reactions keep people in their cells, and read one matrix and one weight for each edge."""
    used = [f'travel="{kind}"' for kind in network.travel.values() if kind != CONTACTS]
    used += ["`ageing`"] * (network.ageing is not None)
    used += ["`mixing` by node"] * network._mixes_by_node
    settings = network.layer_settings.items()
    scaled = (name for name, layer in settings if layer != Layer(kernel=layer.kernel))
    used += [f"the calendar or factor of layer {name!r}" for name in scaled]
    if used:
        raise InputError(
            f"'da-mcmc' and its particle filter cannot honour {used[0]}. Use method='abc-smc'."
        )


def individual_cells(compiled: CompiledModel, entries: Mapping[int, Entry]) -> Cells:
    network, binding, outside = compiled.network, compiled.binding, len(compiled.rules.names)
    assert isinstance(network, Individuals)
    size = len(network)
    state, taken = np.zeros(size, np.int64), np.zeros(size, bool)
    for person, (row, compartment) in entries.items():
        state[person], taken[person] = compartment if row.time == 0 else outside, True
    placements = []
    for one in _placements(compiled):
        free = one.units[~taken[one.units]]
        if not isinstance(one.count, str) and one.count > len(free):
            listed = [person for person in one.units.tolist() if person in entries]
            reason = f" The data already say how {listing(network.nodes[listed].tolist())} start."
            raise one.too_many(one.count, len(free), reason if listed else "")
        if one.count == len(one.units):
            state[free], taken[free] = one.compartment, True
        elif one.count != 0:
            placements.append(Placement(one.compartment, free, one.count, one.what))
    everyone = np.arange(size)
    columns = [network.by_group.codes, network.by_region.codes]
    columns += binding.variations(
        set().union(*(limit.expression.parameters for limit in compiled.rules.limits))
    )
    if compiled.rules.has_births:  # everyone is alike, and a birth rate is the total of one cell
        columns = []
    else:
        columns += [np.isin(everyone, one.units) for one in placements]
    cell, example = (everyone, everyone) if has_edges(compiled) else classify(columns, size)
    start = np.zeros((len(example), outside + 1))
    np.add.at(start, (cell, state), 1)
    room = np.bincount(cell, ~taken, len(example))
    late = {person: entry for person, entry in entries.items() if entry[0].time > 0}
    return Cells(cell, example, start, room, placements, state, late)
