"""Measures that make contacts fewer or safer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.errors import listing
from netsim.interventions.bitsets import as_positions, as_set, sample_of
from netsim.interventions.closures import population_layers
from netsim.interventions.context import InterventionContext, as_list
from netsim.interventions.idle import Cause
from netsim.interventions.measure import Action, InKernels, Measure, Names, Phase, Who, scaling
from netsim.interventions.modifiers import while_on
from netsim.interventions.people import PeopleToday
from netsim.interventions.timing import Timing
from netsim.model.parameters import Schedule
from netsim.networks.layers import COMMUTING_LAYER, FIXED_SUBLAYER
from netsim.networks.travel import CONTACTS


@dataclass(frozen=True, kw_only=True)
class _Habit(Measure):
    """Each person who takes it up scales their own end of a contact."""

    phase = Phase.RESTRICT
    coverage: float | Schedule = 1.0
    layers: Names | None = None
    who: Who = None

    def _scaling(self, context: InterventionContext, each: Any) -> Action:
        context.require_contacts()
        coverage = context.level("coverage", self.coverage, 0)
        context.needs(coverage=coverage)
        if not context.on_individuals:
            return self._on_populations(context, (1 - coverage * (1 - each)) ** 2)
        who, routes = context.selection(self.who), context.layers(self.layers)
        asked = as_set(who.units)
        context.needs_open(self.layers)

        def bind(today: PeopleToday, timing: Timing) -> None:
            people = today._while_in(
                today._willing(context.label, asked, coverage), who.compartments
            )
            today._add(while_on(timing, people, today._confined(today._on_routes(each, routes))))

        def act(today: PeopleToday, is_on: bool) -> None:
            share, factor = (one[today.day] if np.ndim(one) else one for one in (coverage, each))
            if is_on and share > 0 and factor < 1:
                people = as_positions(sample_of(asked, today._key(context.label), float(share)))
                if who.compartments is not None:
                    people = people[who.compartments[today._state[people]]]
                today._scale("contact", people, today._on_routes(factor, routes))

        return act if np.ndim(coverage) or np.ndim(each) else InKernels(bind)

    def _on_populations(self, context: InterventionContext, both: Any) -> Action:
        if self.who is not None:
            raise context.error("on populations it covers everyone, so leave out `who`")
        if self.layers is None:
            return scaling(context, transmission=(None, both))
        layers, network = population_layers(context, self.layers), context.populations("")
        for name in as_list(self.layers):
            if name not in network._matrices and network.travel[name] != CONTACTS:
                raise context.error(
                    f"the layer {name!r} carries people, who make their contacts in the layers "
                    f"{listing(network._matrices)}. Name one of those"
                )
        rules = context.compiled.rules
        for one in rules.infections:
            if not one.transmits and one.reach != "everyone":
                raise context.error(
                    f"on populations, `layers` would also slow {rules.flow_names[one.flow]}, which "
                    "transmits nothing. Leave out `layers`, or use individuals"
                )
        return scaling(context, **{"layer transmission": (layers, both)})


@dataclass(frozen=True, kw_only=True)
class Masks(_Habit):
    """Each mask at a contact cuts transmission by `efficacy`, so two leave (1 - efficacy)².

    Attributes:
        coverage: The share of people who wear one.
        layers: Where they are worn; by default everywhere.
        who: Those who are asked to.
    """

    efficacy: float | Schedule

    def prepare(self, context: InterventionContext) -> Action:
        efficacy = context.level("efficacy", self.efficacy, 0)
        context.needs(efficacy=efficacy)
        return self._scaling(context, 1 - efficacy)


@dataclass(frozen=True, kw_only=True)
class Distancing(_Habit):
    """Contact between two people who both keep their distance falls by `reduction`.

    Where only one does, sqrt(1 - reduction) remains. `coverage`, `layers` and `who` are as for
    `Masks`.
    """

    reduction: float | Schedule

    def prepare(self, context: InterventionContext) -> Action:
        reduction = context.level("reduction", self.reduction, 0)
        context.needs(reduction=reduction)
        return self._scaling(context, np.sqrt(1 - reduction))


@dataclass(frozen=True, kw_only=True)
class Multiplier(Measure):
    """Scale the contact and movement multipliers, each by a factor from 0 to 1.

    Either may be a schedule, or a formula in the time `t`, as may the shares of `Masks`.

    On individuals, movement is the layer "commuting" and contact is all else.

    Attributes:
        who: On populations, the nodes or groups at risk to which it applies. They are protected,
            but infect others as before.
        both_ways: At either scale, apply `contact` to each contact with one of `who` at either
            end. A contact between two of them is scaled once, like the rest.
    """

    phase = Phase.RESTRICT
    contact: float | Schedule = 1.0
    movement: float | Schedule = 1.0
    who: Who = None
    both_ways: bool = False

    def prepare(self, context: InterventionContext) -> Action:
        contact = context.level("contact", self.contact, 1)
        if _scales(contact) or not context.moves_between_nodes:
            context.require_contacts()
        movement = context.level("movement", self.movement, 1)
        if not (_scales(contact) or _scales(movement)):
            context.idle("`contact` and `movement` are both 1", Cause.ZERO)
        if not isinstance(self.both_ways, bool):
            raise context.error(f"`both_ways` is true or false, not {self.both_ways!r}")
        if self.both_ways and self.who is not None:
            return self._both_ways(context, contact, movement)
        if context.on_individuals:
            return self._on_people(context, contact, movement)
        reason = "edges have no group, so `movement` applies to whole nodes"
        nodes = context.whole_nodes(self.who, reason) if _scales(movement) else None
        chosen, network = context.people(self.who), context.populations("")
        moving, is_listed = network.edge_weight * network.edge_delta, Phase.MOVE in context.phases
        is_felt = is_listed or nodes is None or moving[nodes[network.edge_target]].any()
        if chosen.any() and not is_felt:
            context.idle(
                "there is no travel for `movement` to scale", is_whole=not _scales(contact)
            )
        cells = None if self.who is None else chosen
        return scaling(context, contact=(cells, contact), movement=(nodes, movement))

    def _both_ways(self, context: InterventionContext, contact: Any, movement: Any) -> Action:
        if _scales(movement):
            raise context.error("`both_ways` is for `contact`. Give `movement` a Multiplier apart")
        members, known = context.people(self.who), context.compiled.layout.routes
        context.circles.append(members)
        routes = [0]  # on populations, whose travel is apart from it
        if context.on_individuals:
            routes = [at for at in context.routes(None) if known[at] != COMMUTING_LAYER]

        def pairs(today: Any) -> Any:
            return today._cached(context.label, lambda: today._pairs(members, routes))

        def bind(today: PeopleToday, timing: Timing) -> None:
            today._add(while_on(timing, as_set(members), today._kept_away(routes)))

        # Tracing has to know of people who meet nobody.
        if context.on_individuals and not np.any(contact):
            return InKernels(bind)
        if context.on_individuals and Phase.TRACE in context.phases and not np.all(contact):
            raise context.error("give the days on which `contact` is 0 a Multiplier of their own")
        return scaling(context, pair=(pairs, contact))

    def _on_people(self, context: InterventionContext, contact: Any, movement: Any) -> Action:
        if self.who is not None:
            raise context.error(
                "on individuals it covers everyone. For some, use Distancing, or set `both_ways`"
            )
        commutes = _scales(movement) or COMMUTING_LAYER in context.compiled.layout.routes
        travel = context.routes(COMMUTING_LAYER) if commutes else []
        local = [route for route in context.routes(None) if route not in travel]
        moving = [
            kind.layer == COMMUTING_LAYER and kind.sublayer != FIXED_SUBLAYER
            for kind in context.individuals().kinds
        ]
        return scaling(context, route=(local, contact), kind=(np.array(moving), movement))


def _scales(factor: Any) -> bool:
    return bool((factor != 1).any() if isinstance(factor, np.ndarray) else factor != 1)
