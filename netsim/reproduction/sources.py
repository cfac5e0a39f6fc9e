"""Which transitions are new infections, and how many of them a day of being infected causes."""

from collections.abc import Callable
from dataclasses import dataclass

import networkx as nx
import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from netsim.compiler.populations import MOVEMENT_TERM
from netsim.compiler.transitions import Hazard, Reach, Transmission
from netsim.errors import InputError
from netsim.model.rules import OUTSIDE
from netsim.networks.travel import CONTACTS
from netsim.reproduction.state import DiseaseFree, StartingState

Days = dict[int, np.ndarray]
"""Person-days by cell, for each infected compartment."""


@dataclass(frozen=True)
class Source:
    """`cases(days, pressure)` people, by cell, enter `target` through those in `causes`."""

    target: int
    causes: set[int]
    cases: Callable[[Days, np.ndarray], np.ndarray] = lambda *_: np.zeros(1)


def find_sources(state: StartingState) -> tuple[list[Source], list[int]]:
    """The sources of new infections, and the compartments between those and their causes."""
    rules, transitions, present = state.rules, state.transitions, {*state.occupied, OUTSIDE}
    infections = [one for one in transitions.transmissions if one.transmits]
    by_counts = [rule for rule in transitions.hazards if rule.rate.uses("count", "total")]
    if not infections and not by_counts:
        raise InputError("The model has no Infection and no rate that reads a count, so no R0.")
    reads_totals = any(rule.rate.uses("total") for rule in by_counts)
    if isinstance(state, DiseaseFree) and not reads_totals:
        close_one_way_edges(state)
    sources = [_by_contact(state, rule) for rule in infections if rule.source in present]
    sources += [_by_counts(state, rule) for rule in by_counts if rule.source in present]
    active = (rule for rule in transitions.hazards if state.value(rule.rate).any())
    moves = [(rule.source, rule.target) for rule in (*transitions.timed, *active)]
    # Someone who recovers and is then infected from outside is a new case.
    progress = nx.DiGraph(move for move in moves if not rules.disease.is_infection(*move))
    progress.add_nodes_from(range(len(rules.names)))
    infectious = {cause for infection in infections for cause in infection.infectivity}
    infectious |= {cause for source in sources for cause in source.causes}
    for compartment in sorted(infectious & state.occupied):
        raise InputError(
            f"R0 is for a population free of infection, but people start in "
            f"{rules.names[compartment]!r}. Leave that out of `initial`."
        )
    progress.remove_nodes_from(present)
    sources, infected = on_a_chain(sources, progress)
    for infection in transitions.transmissions:
        if infection.source in infected and not state.occupied.isdisjoint(infection.infectivity):
            raise InputError(
                f"R0 cannot allow for {rules.flow_names[infection.flow]}, where contact "
                "with the healthy moves the infected. Write it as a Transition with a count."
            )
    return sources, sorted(infected)


def on_a_chain(sources: list[Source], progress: nx.DiGraph) -> tuple[list[Source], set[int]]:
    """The sources whose cases can go on to cause others, and the compartments on the way."""
    causes = {cause for source in sources for cause in source.causes}
    upstream = causes.union(*(nx.ancestors(progress, cause) for cause in causes))
    kept = [source for source in sources if source.causes and source.target in upstream]
    if len(kept) < len(sources):
        return on_a_chain(kept, progress)
    targets = {source.target for source in sources}
    return sources, upstream & targets.union(*(nx.descendants(progress, one) for one in targets))


def close_one_way_edges(state: DiseaseFree) -> None:
    """An edge with no way back changes no eigenvalue, but makes them very hard to compute."""
    reaches = {one.reach for one in state.transitions.transmissions if one.transmits}
    if Reach.EVERYONE in reaches or {*state.network.travel.values()} - {CONTACTS}:
        return  # there may be a way back all the same
    edges, rates = state.run.tables.commutes, state.run.rates
    movement = rates.value[MOVEMENT_TERM, edges.target * len(state.network.groups)]
    is_used = (edges.fixed + edges.moving * movement > 0) & (rates.node_size[edges.source] > 0)
    is_used &= rates.edge_scale > 0
    ends = edges.source[is_used], edges.target[is_used]
    graph = scipy.sparse.csr_array((is_used[is_used], ends), (len(state.network),) * 2)
    part = scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]
    rates.edge_scale[:] *= part[edges.source] == part[edges.target]


def _by_contact(state: StartingState, rule: Transmission) -> Source:
    force = state.transitions.force_of(rule)
    exposed = state.at_risk(rule) * state.value(rule.rate, rule) * rule.weight
    for infectivity in rule.infectivity.values():
        state.value(infectivity, rule)  # which refuses one that is undefined
    return Source(rule.target, set(rule.infectivity), lambda _, pressure: exposed * pressure[force])


def _by_counts(state: StartingState, rule: Hazard) -> Source:
    at_risk = state.at_risk(rule) * rule.weight
    slopes = {}
    for cause in _possible_causes(state, rule):
        both = [state.slope(rule.rate, rule, kind, cause) for kind in ("count", "total")]
        if (both[0] + both[1] > 0).any():
            slopes[cause] = both

    def cases(days: Days, _: np.ndarray) -> np.ndarray:
        hazard = np.zeros(state.cells)
        for cause in slopes.keys() & days.keys():
            local, everywhere = slopes[cause]
            hazard += local * state.by_cell(state.by_node(days[cause]))
            hazard += everywhere * days[cause].sum()
        return at_risk * hazard

    return Source(rule.target, set(slopes), cases)


def _possible_causes(state: StartingState, rule: Hazard) -> set[int]:
    healthy = state.occupied if rule.source == OUTSIDE else {rule.source}
    selections = [set(one.value) for one in rule.rate.walk() if one.kind in ("count", "total")]
    if state.value(rule.rate, rule).any():  # then a count such as {N} is no sign of contagion
        selections = [each for each in selections if each.isdisjoint(healthy)]
    return set().union(*selections) - healthy
