"""A network of people whose edges or members change, as a run needs it."""

from typing import NamedTuple

import numpy as np

from netsim.compiler.compiled import CompiledModel
from netsim.compiler.contacts import setting_name
from netsim.compiler.edges import values_by_epoch
from netsim.errors import InputError
from netsim.model.rules import Rules
from netsim.networks.ends import Form, laid_out
from netsim.networks.individuals import Individuals
from netsim.networks.partnerships import SHORTEST, Partnerships

FULL_TURNOVER = 12.0
"""At this rate, an edge outlasts a day less than once in 100,000."""
_FASTEST_PAIRING = 1000.0
_LIFETIMES_TO_SETTLE = 10


def people_differ(network: Individuals) -> bool:
    """Whether a newborn would need a place of their own, whatever the parameters."""
    has_edges = network.mixing_contacts is None and len(network.adjacency.targets)
    is_divided = len(network.groups) > 1 or len(network.by_region.labels) > 1
    is_declared = network.room is not None or network.newborns is not None
    return bool(has_edges or network.changes or is_divided or is_declared)


def network_for_runs(network: Individuals, rules: Rules) -> Individuals:
    """With room for newborns, and ends for the layers that change; or else the network itself.

    Well-mixed people who are all alike need no room, as a newborn is just one more of them.
    """
    needs_room = rules.has_births and people_differ(network)
    if not (needs_room or network.changes):
        return network
    found = laid_out(network, needs_room=needs_room)
    assert found.ends is not None
    varying = np.isin(found.ends.pools["form"], [Form.SPARE, Form.PARTNERS]).any()
    is_edited = any(layer.spare is not None for layer in network.layer_settings.values())
    is_normalised = any(one.reach == "normalised" for one in rules.infections)
    if is_normalised and (varying or is_edited):
        raise InputError(
            "A normalised infection divides by each person's edges, which births, Partnerships "
            "and `spare` would change during the run. Leave out `normalise`."
        )
    return found


class RewiringTables(NamedTuple):
    rates: np.ndarray  # [epoch, pool]: of turnover, or of pairing
    parting: np.ndarray  # [epoch, layer]: the rate at which a partnership ends
    epoch: np.ndarray  # by day: that of the changes made at its start
    settling: np.ndarray  # by layer: the days that bring partnerships from none to equilibrium
    repairs: np.ndarray  # by pool: whether an end that loses its partner finds another
    takes_part: np.ndarray  # [layer, compartment]; the last is for founders before day 0
    is_open: bool  # whether who takes part can change


def build_rewiring(compiled: CompiledModel, values: np.ndarray) -> RewiringTables:
    network, rules, timeline = compiled.network, compiled.rules, compiled.timeline
    assert isinstance(network, Individuals) and network.ends is not None
    ends, epochs, width = network.ends, len(compiled.binding.epochs), len(rules.names)
    rates, parting = np.zeros((epochs, len(ends.pools))), np.zeros((epochs, len(ends.layers)))
    settling, takes_part = np.zeros(len(ends.layers)), np.zeros((len(ends.layers), width + 2), bool)
    repairs = np.zeros(len(ends.pools), bool)
    for number, name in enumerate(ends.layers):
        layer, own = network.layer_settings.get(name), np.flatnonzero(ends.pools["layer"] == number)

        def setting(which: str, name: str = name) -> np.ndarray:
            return values_by_epoch(compiled.binding, setting_name(which, name), values)

        takes_part[number, list(rules.living)] = True
        if not isinstance(layer, Partnerships):
            takes_part[number, -1] = True
            if layer and layer.rates:
                rates[:, own] = setting("turnover").clip(max=FULL_TURNOVER)[:, None]
                repairs[own] = ends.pools["form"][own] == Form.GIVEN
            continue
        if layer.while_in is not None:
            names = [layer.while_in] if isinstance(layer.while_in, str) else layer.while_in
            chosen = [
                at for one in names for at in rules.compartments.select(one, f"Layer {name!r}")
            ]
            takes_part[number] &= np.isin(np.arange(width + 2), chosen)
        for pool in own:
            rates[:, pool] = setting(layer.rate_name(ends.classes[pool]))
        if setting("duration").min() < SHORTEST or rates[:, own].max() > _FASTEST_PAIRING:
            raise InputError(
                f"The partnerships of layer {name!r} need a `duration` of at least {SHORTEST} "
                f"days, and a `rate` of at most {_FASTEST_PAIRING:g} a day."
            )
        parting[:, number] = 1 / setting("duration")
        # Where everyone takes one partner at one rate, pairing hastens the approach too.
        is_simple = layer.limit == 1 and len(own) <= 2 and np.ptp(rates[0, own]) == 0
        is_simple = is_simple and (len(own) == 1 or not ends.preference[own, :2].diagonal().any())
        settling[number] = _LIFETIMES_TO_SETTLE / (
            parting[0, number] + is_simple * rates[0, own[0]]
        )
    epoch = np.append(0, timeline.epoch[timeline.after_day[1:] - 1]).astype(np.int64)
    is_open = rules.is_open or not takes_part[:, :width].all()
    return RewiringTables(rates, parting, epoch, settling, repairs, takes_part, bool(is_open))
