"""Measures that make contacts fewer or safer."""

import math
from dataclasses import dataclass

import numpy as np

from netsim.interventions.measure import Action, Measure, Names, Phase, Who
from netsim.interventions.people import PeopleToday
from netsim.interventions.populations import PopulationsToday
from netsim.interventions.setting import Setting
from netsim.networks.layers import COMMUTING_LAYER, FIXED_SUBLAYER


@dataclass(frozen=True, kw_only=True)
class _Habit(Measure):
    """Each person who takes it up scales their own end of a contact."""

    phase = Phase.RESTRICT
    coverage: float = 1.0
    layers: Names | None = None
    who: Who = None

    def _scaling(self, setting: Setting, each: float) -> Action:
        setting.require_contacts()
        coverage = setting.share("coverage", self.coverage)
        if not setting.on_individuals:
            if self.layers is not None or self.who is not None:
                raise setting.error(
                    "on populations it covers everyone, so leave out `layers` and `who`"
                )

            def act_on_populations(today: PopulationsToday, is_on: bool) -> None:
                for dial in (today._work.contact_scale, today._work.edge_scale) if is_on else ():
                    dial[:] *= (1 - coverage * (1 - each)) ** 2

            return act_on_populations
        asked, routes = np.flatnonzero(setting.units(self.who)), setting.routes(self.layers)

        def act_on_people(today: PeopleToday, is_on: bool) -> None:
            people = today._keep(
                setting.label, lambda: asked[today._luck(asked, setting.label) < coverage]
            )
            if is_on:
                today._scale(each, people, routes)

        return act_on_people


@dataclass(frozen=True, kw_only=True)
class Masks(_Habit):
    """Each mask at a contact cuts transmission by `efficacy`, so two leave (1 - efficacy)².

    Attributes:
        coverage: The share of people who wear one.
        layers: Where they are worn; by default everywhere.
        who: Those who are asked to.
    """

    efficacy: float

    def prepare(self, setting: Setting) -> Action:
        return self._scaling(setting, 1 - setting.share("efficacy", self.efficacy))


@dataclass(frozen=True, kw_only=True)
class Distancing(_Habit):
    """Contact between two people who both keep their distance falls by `reduction`.

    Where only one does, sqrt(1 - reduction) remains. `coverage`, `layers` and `who` are as for
    `Masks`.
    """

    reduction: float

    def prepare(self, setting: Setting) -> Action:
        return self._scaling(setting, math.sqrt(1 - setting.share("reduction", self.reduction)))


@dataclass(frozen=True, kw_only=True)
class Multiplier(Measure):
    """Scale the contact and movement multipliers, each by a factor from 0 to 1.

    On individuals, movement is the layer "commuting" and contact is all else.

    Attributes:
        who: On populations, the nodes or groups at risk to which it applies.
    """

    phase = Phase.RESTRICT
    contact: float = 1.0
    movement: float = 1.0
    who: Who = None

    def prepare(self, setting: Setting) -> Action:
        setting.require_contacts()
        contact, movement = (
            setting.share("contact", self.contact),
            setting.share("movement", self.movement),
        )
        if setting.on_individuals:
            return self._on_people(setting, contact, movement)
        cells = setting.units(self.who)
        by_node = cells.reshape(len(setting.problem.network.nodes), -1)
        if movement != 1 and (by_node.any(axis=1) != by_node.all(axis=1)).any():
            raise setting.error("edges have no group, so `movement` applies to whole nodes")

        def act(today: PopulationsToday, is_on: bool) -> None:
            if is_on:
                today._work.contact_scale[cells] *= contact
                today._work.movement_scale[by_node.all(axis=1)] *= movement

        return act

    def _on_people(self, setting: Setting, contact: float, movement: float) -> Action:
        if self.who is not None:
            raise setting.error("on individuals it covers everyone. For some, use Distancing")
        commutes = movement != 1 or COMMUTING_LAYER in setting.problem.layout.routes
        travel = setting.routes(COMMUTING_LAYER) if commutes else []
        local = [route for route in setting.routes(None) if route not in travel]
        kinds = setting.individuals("").kinds
        moving = np.array(
            [kind.layer == COMMUTING_LAYER and kind.sublayer != FIXED_SUBLAYER for kind in kinds]
        )

        def act(today: PeopleToday, is_on: bool) -> None:
            if is_on:
                today._scale(contact, None, local)
                today._turn("kind")[moving] *= movement

        return act
