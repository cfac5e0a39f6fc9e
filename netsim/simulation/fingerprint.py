"""Telling whether a checkpoint belongs to a simulation.

What goes into the hash is part of the checkpoint format: a change makes stored ones unusable.
"""

import functools
import hashlib
import inspect
import json
import types
from collections.abc import Collection, Iterator, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from netsim.interventions.measure import Measure
from netsim.model.parameters import Schedule
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.results.serialization import MAX_DESCRIBED, describe
from netsim.simulation.policy_hash import policy_hash
from netsim.simulation.simulation import Simulation

_SETTINGS = ("model", "parameters", "interventions", "engine", "dt", "days", "start", "seed")


def fingerprint(simulation: Simulation) -> str:
    """A hash of everything that the runs depend on."""
    policies = policy_hash(simulation.arguments["interventions"])
    return _inputs_hash(simulation) + (f"+{policies}" if policies else "")


def matches(stored: Any, current: str) -> bool:
    """Checkpoints of version 1.0.0 hold only the first part of a fingerprint."""
    return stored in (current, current.partition("+")[0])


def _inputs_hash(simulation: Simulation) -> str:
    compiled, settings = simulation.compiled, simulation.settings()
    layout, binding = compiled.layout, compiled.binding
    names_layers = any(getattr(one, "layers", None) for one in simulation._plan.measures)
    arrays, options = _network_parts(compiled.network, names_layers)
    for kernel in compiled.network.kernels.values():
        arrays += [kernel.edges, kernel.row, *kernel.attributes.values()]
    arrays += [binding.values, *binding.variations(simulation.parameters), layout.unit_row]
    arrays += [compiled.seed_counts(binding.values[None])]
    arrays += [np.append(one.units, one.compartment) for one in compiled.initial.placements]
    recorded = [layout.compartments, layout.transitions, layout.history]
    recorded += ["state"] * simulation.record.state
    recorded += [layout.network] * (layout.network is not False)
    text = json.dumps([[settings[name] for name in _SETTINGS], describe(options), recorded])
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).ravel().view(np.uint8).data)
    for name, column in compiled.network.attributes.items():
        digest.update(str([name, *map(str, column.tolist())]).encode())
    for text in _undescribed(simulation._plan.measures):
        digest.update(text.encode())
    return digest.hexdigest()


def _undescribed(value: Any) -> Iterator[str]:
    """What `describe` leaves out of the measures: long lists, and what a function does."""
    if isinstance(value, Measure):
        value = list(vars(value).values())
    if isinstance(value, functools.partial):
        yield repr([describe(value.args), describe(value.keywords)])
        value = value.func
    if isinstance(value, types.FunctionType):
        around = inspect.getclosurevars(value)
        named = [*around.nonlocals.values(), *around.globals.values(), *(value.__defaults__ or ())]
        plain = [one for one in (*value.__code__.co_consts, *named) if np.isscalar(one)]
        yield repr([value.__code__.co_code, value.__code__.co_names, plain])
    elif isinstance(value, Schedule | Mapping):
        table = value.values if isinstance(value, Schedule) else value
        yield from _undescribed(list(table.items()))
    elif isinstance(value, Collection) and not isinstance(value, str):
        if len(value) > MAX_DESCRIBED or isinstance(value, pd.Index | pd.Series):
            yield repr(sorted(map(repr, value)) if isinstance(value, Set) else list(value))
        else:
            for part in value:
                yield from _undescribed(part)


def _network_parts(
    network: Individuals | Populations, names_layers: bool
) -> tuple[list[np.ndarray], object]:
    codes = [network.by_group.codes, network.by_locale.codes]
    if isinstance(network, Individuals):
        # Kinds without dates or spells are hashed as they were before they could have them.
        kinds = [kind if kind.date or kind.is_spell else kind[:3] for kind in network.kinds]
        return [*codes, *network.adjacency], (kinds, network.layer_settings)
    edges = [network.edge_source, network.edge_target, network.edge_weight, network.edge_delta]
    if flows := network.dated_flows:
        edges += [
            *flows[:4],
            flows.recorded,
            np.array([flows.date.toordinal() if flows.date else 0]),
        ]
    options: list[Any] = [network.mixing, network.rule, network.dispersion]
    # Networks that use none of these are hashed as they were before they could.
    if names_layers or network._mixes_by_node or network._is_layered or network.ageing is not None:
        options += [network.layers, network.layer_settings, network.travel, network.away]
        edges += [one for one in (*network._matrices.values(), network.ageing) if one is not None]
        edges += [column for flows in network.layer_flows.values() for column in flows[:4]]
    return [*codes, network.sizes, *edges], options
