"""The compartments and rates through which one case leads to another, whatever the values."""

from typing import NamedTuple

import networkx as nx

from netsim.compiler.transitions import Hazard, Transitions
from netsim.errors import InputError
from netsim.model.disease import _counted
from netsim.model.rules import OUTSIDE, Rules
from netsim.reproduction.sources import Source, on_a_chain


class Chains(NamedTuple):
    """What a model's structure says of infection.

    Attributes:
        infected: The compartments from infection to the end of infectiousness.
        by_counts: The infections that are written as a rate that reads a count.
        course_parameters: Those of the moves out of `infected`.
        is_course_dynamic: Whether any such move reads the time or a count.
    """

    infected: list[int]
    by_counts: list[Hazard]
    course_parameters: list[str]
    is_course_dynamic: bool

    @classmethod
    def of(cls, rules: Rules, transitions: Transitions) -> "Chains":
        causes = [(one, {*one.infectivity}) for one in transitions.transmissions if one.transmits]
        read = [(one, _counted(one.rate, max(one.source, 0))) for one in transitions.hazards]
        # A rate that moves cases on, as to hospital, may read a count without being an infection.
        ill = {*rules.infected}.union(*(among for one, among in read if one.source == 0))
        found = [(one, among) for one, among in (*causes, *read) if among and one.source not in ill]
        moves = (one.ends[:2] for one in (*transitions.hazards, *transitions.timed))
        progress = nx.DiGraph(move for move in moves if not rules.disease.is_infection(*move))
        progress.add_nodes_from(range(len(rules.names)))
        healthy = {OUTSIDE, *(one.source for one, _ in found)}
        progress.remove_nodes_from(healthy)
        sources = [
            Source(one.target, among - healthy) for one, among in found if one.target not in healthy
        ]
        infected = on_a_chain(sources, progress)[1]
        if not infected:
            raise InputError("The model has no chain of infection, so it has no Rt.")
        for one in transitions.transmissions:
            if one.source in infected and not one.transmits:
                raise InputError(
                    f"`rt` cannot allow for {rules.flow_names[one.flow]}, where contact moves the "
                    "infected. Write it as a Transition with a count."
                )
        by_counts = [
            one
            for one, among in read
            if among & infected and one.target in infected and one.source not in infected
        ]
        rates = [one.rate for one in transitions.hazards if one.source in infected]
        names = {name for one in rates for name in one.parameters}
        names |= {n for one in transitions.timed if one.source in infected for n in one.parameters}
        return cls(sorted(infected), by_counts, sorted(names), any(one.is_dynamic for one in rates))
