"""Telling whether a checkpoint belongs to a simulation.

What goes into the hash is part of the checkpoint format: a change makes stored ones unusable.
"""

import hashlib
import json

import numpy as np

from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.results.plain import describe
from netsim.simulation import Simulation

_SETTINGS = ("model", "parameters", "interventions", "engine", "dt", "days", "start", "seed")


def fingerprint(simulation: Simulation) -> str:
    """A hash of everything that the runs depend on, but the body of a user's function."""
    problem, settings = simulation.problem, simulation.settings()
    layout, binding = problem.layout, problem.binding
    arrays, options = _network_parts(problem.network)
    arrays += [binding.values, *binding.variations(simulation.parameters), layout.unit_row]
    arrays += [problem.seed_counts(binding.values[None])]
    arrays += [np.append(one.units, one.compartment) for one in problem.initial.placements]
    recorded = layout.compartments, layout.transitions, layout.history
    text = json.dumps([[settings[name] for name in _SETTINGS], describe(options), recorded])
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).ravel().view(np.uint8).data)
    for name, column in problem.network.attributes.items():
        digest.update(str([name, *map(str, column.tolist())]).encode())
    return digest.hexdigest()


def _network_parts(network: Individuals | Populations) -> tuple[list[np.ndarray], object]:
    codes = [network.by_group.codes, network.by_locale.codes]
    if isinstance(network, Individuals):
        return [*codes, *network.adjacency], (network.kinds, network.layer_settings)
    edges = [network.edge_source, network.edge_target, network.edge_weight, network.edge_delta]
    return [*codes, network.sizes, *edges], (network.mixing, network.rule, network.dispersion)
