"""Measures that make contacts fewer or safer."""

import math
from dataclasses import dataclass

import numpy as np

from netsim.errors import listing
from netsim.interventions.bitsets import as_set
from netsim.interventions.closures import population_layers
from netsim.interventions.context import InterventionContext, as_list
from netsim.interventions.idle import Cause
from netsim.interventions.measure import Action, InKernels, Measure, Names, Phase, Who, scaling
from netsim.interventions.modifiers import while_on
from netsim.interventions.people import PeopleToday
from netsim.interventions.populations import PopulationsToday
from netsim.interventions.timing import Timing
from netsim.networks.layers import COMMUTING_LAYER, FIXED_SUBLAYER
from netsim.networks.travel import CONTACTS


@dataclass(frozen=True, kw_only=True)
class _Habit(Measure):
    """Each person who takes it up scales their own end of a contact."""

    phase = Phase.RESTRICT
    coverage: float = 1.0
    layers: Names | None = None
    who: Who = None

    def _scaling(self, context: InterventionContext, each: float) -> Action:
        context.require_contacts()
        coverage = context.share("coverage", self.coverage)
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

        return InKernels(bind)

    def _on_populations(self, context: InterventionContext, both: float) -> Action:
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

    efficacy: float

    def prepare(self, context: InterventionContext) -> Action:
        context.needs(efficacy=context.share("efficacy", self.efficacy))
        return self._scaling(context, 1 - self.efficacy)


@dataclass(frozen=True, kw_only=True)
class Distancing(_Habit):
    """Contact between two people who both keep their distance falls by `reduction`.

    Where only one does, sqrt(1 - reduction) remains. `coverage`, `layers` and `who` are as for
    `Masks`.
    """

    reduction: float

    def prepare(self, context: InterventionContext) -> Action:
        context.needs(reduction=context.share("reduction", self.reduction))
        return self._scaling(context, math.sqrt(1 - self.reduction))


@dataclass(frozen=True, kw_only=True)
class Multiplier(Measure):
    """Scale the contact and movement multipliers, each by a factor from 0 to 1.

    On individuals, movement is the layer "commuting" and contact is all else.

    Attributes:
        who: On populations, the nodes or groups at risk to which it applies. They are protected,
            but infect others as before.
        both_ways: At either scale, apply `contact` to each contact with one of `who` at either
            end. A contact between two of them is scaled once, like the rest.
    """

    phase = Phase.RESTRICT
    contact: float = 1.0
    movement: float = 1.0
    who: Who = None
    both_ways: bool = False

    def prepare(self, context: InterventionContext) -> Action:
        contact = context.share("contact", self.contact)
        if contact != 1 or not context.moves_between_nodes:
            context.require_contacts()
        movement = context.share("movement", self.movement)
        if contact == movement == 1:
            context.idle("`contact` and `movement` are both 1", Cause.ZERO)
        if not isinstance(self.both_ways, bool):
            raise context.error(f"`both_ways` is true or false, not {self.both_ways!r}")
        if self.both_ways and self.who is not None:
            return self._both_ways(context, contact, movement)
        if context.on_individuals:
            return self._on_people(context, contact, movement)
        reason = "edges have no group, so `movement` applies to whole nodes"
        nodes = None if movement == 1 else context.whole_nodes(self.who, reason)
        cells, network = context.people(self.who), context.populations("")
        moving, is_listed = network.edge_weight * network.edge_delta, Phase.MOVE in context.phases
        is_felt = is_listed or nodes is None or moving[nodes[network.edge_target]].any()
        if cells.any() and not is_felt:
            context.idle("there is no travel for `movement` to scale", is_whole=contact == 1)
        return scaling(context, contact=(cells, contact), movement=(nodes, movement))

    def _both_ways(self, context: InterventionContext, contact: float, movement: float) -> Action:
        if movement != 1:
            raise context.error("`both_ways` is for `contact`. Give `movement` a Multiplier apart")
        members, known = context.people(self.who), context.compiled.layout.routes
        context.circles.append(members)
        routes = [0]  # on populations, whose travel is apart from it
        if context.on_individuals:
            routes = [at for at in context.routes(None) if known[at] != COMMUTING_LAYER]

        def bind(today: PeopleToday, timing: Timing) -> None:
            if contact:
                today._scale_while_on(timing, "pair", today._pairs(members, routes), contact)
            else:  # which Tracing has to know
                today._add(while_on(timing, as_set(members), today._kept_away(routes)))

        def act(today: PopulationsToday, is_on: bool) -> None:
            if is_on:
                pairs = today._cached(context.label, lambda: today._pairs(members, routes))
                today._scale("pair", pairs, contact)

        return InKernels(bind) if context.on_individuals else act

    def _on_people(self, context: InterventionContext, contact: float, movement: float) -> Action:
        if self.who is not None:
            raise context.error(
                "on individuals it covers everyone. For some, use Distancing, or set `both_ways`"
            )
        commutes = movement != 1 or COMMUTING_LAYER in context.compiled.layout.routes
        travel = context.routes(COMMUTING_LAYER) if commutes else []
        local = [route for route in context.routes(None) if route not in travel]
        moving = [
            kind.layer == COMMUTING_LAYER and kind.sublayer != FIXED_SUBLAYER
            for kind in context.individuals().kinds
        ]
        return scaling(context, route=(local, contact), kind=(np.array(moving), movement))
