"""The edges as the engines see them: which are active when, and how heavy they can get."""

from typing import NamedTuple

import numpy as np

from netsim.compiler.binding import Binding
from netsim.compiler.compiled import CompiledModel
from netsim.compiler.contacts import edge_factor, factor_name
from netsim.compiler.edge_kernels import kernel_values
from netsim.compiler.transitions import Transitions
from netsim.errors import InputError, warn
from netsim.kernels.jit import kernel
from netsim.model.parameters import MOVEMENT_MULTIPLIER, MULTIPLIERS
from netsim.networks.calendars import Calendar
from netsim.networks.individuals import Adjacency, Individuals
from netsim.networks.layers import COMMUTING_LAYER

HEADROOM = 1.5
"""A bound that is outgrown rises by at least this factor, so that it seldom has to again."""


class Contacts(NamedTuple):
    """Empty arrays stand for all ones.

    Bounds on weights come in *levels*. A new one begins when a factor outgrows the last, so no
    draw depends on what comes later, or on the length of the run.
    """

    adjacency: Adjacency
    activity: np.ndarray  # [pattern, kind]: what multiplies the weights
    pattern: np.ndarray  # by segment
    layer: np.ndarray  # by kind
    level: np.ndarray  # by segment
    heaviest: np.ndarray  # [level, person]: no edge from them weighs more
    inverse_strength: np.ndarray  # by person: one over the weight of all edges to them
    heaviest_normalised: np.ndarray
    owner: np.ndarray  # with `shift`, as in `networks.ends`; empty if no edge changes
    shift: int


def build_contacts(
    compiled: CompiledModel, network: Individuals, transitions: Transitions, values: np.ndarray
) -> Contacts:
    epochs, nothing = compiled.timeline.epoch, np.empty(0, np.float32)
    factors = edge_factors(compiled, network, values)
    if network.kernels:
        network = _with_kernels(network, compiled.binding, values)
    days = compiled.timeline.calendar_day
    may_change = _is_new(epochs[:, None]) | _is_new(days[:, None])
    activity = factors[epochs[may_change]] * edge_calendar(compiled, network)[days[may_change]]
    is_new = _is_new(activity)
    bounds, level = _levels(factors, epochs)
    heaviest = heaviest_normalised = np.empty((len(bounds), 0), np.float32)
    if len(network.adjacency.weights) or (bounds != 1).any():
        heaviest = _heaviest(network, bounds, nothing)
    normalising = [rule.weight for rule in transitions.transmissions if rule.is_normalised]
    inverse_strength = np.asarray(normalising[0], np.float32) if normalising else nothing
    if normalising:
        heaviest_normalised = _heaviest(network, bounds, inverse_strength)
    layers = {name: index for index, name in enumerate(network.layers)}
    return Contacts(
        network.adjacency,
        activity[is_new],
        (is_new.cumsum() - 1)[may_change.cumsum() - 1],
        np.array([layers[kind.layer] for kind in network.kinds], np.int32),
        level,
        heaviest,
        inverse_strength,
        heaviest_normalised,
        np.empty(0, np.int32) if network.ends is None else network.ends.owner,
        0 if network.ends is None else network.ends.shift,
    )


def _with_kernels(network: Individuals, binding: Binding, values: np.ndarray) -> Individuals:
    """A copy whose weights hold them."""
    adjacency, network = network.adjacency, network.copy()
    weights = adjacency.weights if len(adjacency.weights) else np.ones(1)
    for layer in network.kernels:
        weights = weights * kernel_values(network, layer, binding, values, len(adjacency.targets))
    network.adjacency = adjacency._replace(weights=weights.astype(np.float32))
    return network


def values_by_epoch(binding: Binding, name: str, values: np.ndarray) -> np.ndarray:
    """Those of a parameter that may not differ between people."""
    if binding.variations([name]):
        raise InputError(f"On individuals, {name} must be the same for everyone.")
    changes = binding.changes([name])
    levels = values[np.array([binding.locate(name, time) for time in changes])]
    return levels[changes.searchsorted(binding.epochs, side="right") - 1]


def _is_new(rows: np.ndarray) -> np.ndarray:
    """Whether each differs from the one before."""
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    return is_new


def edge_factors(compiled: CompiledModel, network: Individuals, values: np.ndarray) -> np.ndarray:
    """[epoch, kind]: the value of each `edge_factor`."""
    binding, names = compiled.binding, (*map(factor_name, network.layer_settings), *MULTIPLIERS)
    known = {name: values_by_epoch(binding, name, values) for name in names}
    moving = known[MOVEMENT_MULTIPLIER][compiled.timeline.epoch]
    if COMMUTING_LAYER not in network.layers and (moving != 1).any():
        raise InputError(
            f"On individuals, {MOVEMENT_MULTIPLIER} scales the layer {COMMUTING_LAYER!r}, and this "
            "network has none. Leave it out, or give a layer a factor."
        )
    factors = np.empty((len(binding.epochs), len(network.kinds)))
    for column, kind in zip(factors.T, network.kinds, strict=True):
        column[:] = edge_factor(network, kind).evaluate(known)
    return factors


def edge_calendar(compiled: CompiledModel, network: Individuals) -> np.ndarray:
    """[day, kind]: whether edges of that kind are active."""
    return Calendar(network, compiled.start).is_active(np.arange(compiled.days + 1))


def warn_of_missed_edges(compiled: CompiledModel) -> None:
    """Times in another unit or year leave a network with no contact. Later days may be resumed."""
    network = compiled.network
    if not isinstance(network, Individuals):
        days = network.dated_flows.recording(compiled.start) if network.dated_flows else None
        if days and compiled.days and (days[0] > 0 or days[-1] < compiled.days - 1):
            warn(
                f"Counted from the run's start, the dated flows cover days {days[0]:,} to "
                f"{days[-1]:,}, and none of them travels on the rest of its {compiled.days:,} "
                "day(s). Check the run's `start` and `days`, or give the flows' daily mean."
            )
        return
    if compiled.layout.state or not compiled.days:
        return
    calendar = Calendar(network, compiled.start)
    days = calendar.recording()
    if days and not calendar.is_stamped(np.arange(compiled.days))[:, calendar.passing].any():
        warn(
            f"No edge with a `day`, `start` or `end` is active in the run's {compiled.days:,} "
            f"day(s): counted from its start, they name days {days[0]:,} to {days[-1]:,}. Check "
            "their times, and the run's `start` and `days`."
        )


def _levels(factors: np.ndarray, epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[level, kind]: bounds on the factors. Also the level of each segment."""
    bounds, level = [factors[epochs[0] if len(epochs) else 0]], np.zeros(len(factors), np.int64)
    for epoch in np.unique(epochs)[1:] if len(factors) > 1 else ():
        if (rose := factors[epoch] > bounds[-1]).any():
            raised = np.maximum(factors[epoch], HEADROOM * bounds[-1])
            bounds.append(np.where(rose, raised, bounds[-1]))
        level[epoch] = len(bounds) - 1
    return np.array(bounds), level[epochs]


def _heaviest(network: Individuals, bounds: np.ndarray, by_target: np.ndarray) -> np.ndarray:
    adjacency, out = network.adjacency, np.empty((len(bounds), len(network)), np.float32)
    if not any(map(len, (adjacency.weights, adjacency.kinds, by_target))):
        out[:] = bounds[:, :1]  # even with no edges, so that people stay alike
        return out
    if network.mixing_contacts is not None:  # a person's edges are all alike, and too many to visit
        adjacency = adjacency._replace(last=adjacency.first + 1)
    if len(by_target) and network.ends is not None:  # an end may come to lead to anyone
        targets = np.where(adjacency.targets < 0, by_target.argmax(), adjacency.targets)
        adjacency = adjacency._replace(targets=targets.astype(np.int32))
    for row, by_kind in zip(out, bounds, strict=True):
        _fill_heaviest(adjacency, by_kind, by_target, row)
    return out


@kernel
def _fill_heaviest(
    adjacency: Adjacency, by_kind: np.ndarray, by_target: np.ndarray, out: np.ndarray
) -> None:
    for person in range(len(out)):
        most = 0.0
        for edge in range(adjacency.first[person], adjacency.last[person]):
            weight = by_kind[adjacency.kinds[edge] if len(adjacency.kinds) else 0]
            if len(adjacency.weights):
                weight *= adjacency.weights[edge]
            if len(by_target):
                weight *= by_target[adjacency.targets[edge]]
            most = max(most, weight)
        out[person] = most
