"""The checked settings of a `Vaccination`, which mean the same at either scale."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netsim.compiler.statuses import Status
from netsim.errors import InputError
from netsim.interventions.context import Selection
from netsim.interventions.supplies import Supply

MAX_STATUSES = 1000


class State(NamedTuple):
    """How far someone is with one campaign."""

    name: str = "vaccinated"
    doses: int = 0  # that have taken effect
    responds: bool = False  # to an all-or-nothing vaccine
    has_waned: bool = False


UNASKED, AWAITING = State("unasked"), State()
"""Everyone is born in the first. In the second, a first dose has yet to take effect."""


@dataclass(frozen=True)
class Vaccine:
    """All that needs no network. The efficacies are by dose."""

    label: str
    efficacy: np.ndarray
    onward_efficacy: np.ndarray
    severe_efficacy: np.ndarray
    milder: dict[int, int]  # by severe flow: the one that those who are spared take
    is_leaky: bool
    waning: float  # mean days; infinite if protection lasts
    interval: np.ndarray  # by dose: the days since the one before
    delay: int
    uptake: float
    has_births: bool

    @property
    def doses(self) -> int:
        return len(self.efficacy)

    # Populations count people by state. States that need not be told apart are one.

    @property
    def willing(self) -> State:
        return State("willing") if self.has_births or self.uptake < 1 else UNASKED

    @property
    def refusing(self) -> State:
        return State("refusing") if self.has_births and self.uptake < 1 else UNASKED

    def waned(self, state: State) -> State:
        """Whether someone responds still matters if they have doses to come."""
        return state._replace(responds=state.responds and state.doses < self.doses, has_waned=True)

    @cached_property
    def states(self) -> list[State]:
        responses = [False] if self.is_leaky else [False, True]
        protected = [
            State(doses=dose + 1, responds=one) for dose in range(self.doses) for one in responses
        ]
        waned = map(self.waned, protected if self.waning < np.inf else ())
        waiting = [UNASKED, self.willing, self.refusing, *[AWAITING] * bool(self.delay)]
        return list(dict.fromkeys([*waiting, *protected, *waned]))

    def factors(self, state: State) -> tuple[float, float, float]:
        """Susceptibility, infectivity and severity, relative to the unvaccinated."""
        if not state.doses or state.has_waned:
            return 1.0, 1.0, 1.0
        dose = state.doses - 1
        infection = self.efficacy[dose] if self.is_leaky else state.responds
        return 1.0 - infection, 1.0 - self.onward_efficacy[dose], 1.0 - self.severe_efficacy[dose]


class Campaign(NamedTuple):
    """A vaccine, and who gets it when."""

    vaccine: Vaccine
    supply: Supply
    newborns: np.ndarray  # by day: the share vaccinated of those born between then and the next
    is_eligible: np.ndarray  # by unit
    tier: np.ndarray  # by unit: lower goes first
    # Only where `who` or `priority` follow compartments: who may have a first dose, tier by tier.
    calls: Sequence[Selection] = ()


def combined_statuses(vaccines: Sequence[Vaccine]) -> tuple[Status, ...]:
    """One for each way to be in a state of every campaign. Those of a later one come later."""
    if (count := math.prod(len(one.states) for one in vaccines)) > MAX_STATUSES:
        raise InputError(
            f"These {len(vaccines)} campaign(s) need {count:,} vaccination statuses, and "
            f"populations keep at most {MAX_STATUSES:,}. Give one Vaccination the doses of "
            "several groups or seasons, or use individuals."
        )
    statuses = []
    for backwards in itertools.product(*(enumerate(one.states) for one in reversed(vaccines))):
        susceptibility, infectivity, severity, states = 1.0, 1.0, dict[int, float](), {}
        for vaccine, (number, state) in zip(vaccines, reversed(backwards), strict=True):
            factors, states[vaccine.label] = vaccine.factors(state), number
            susceptibility, infectivity = susceptibility * factors[0], infectivity * factors[1]
            severity |= {flow: severity.get(flow, 1.0) * factors[2] for flow in vaccine.milder}
        statuses.append(Status(susceptibility, infectivity, severity, states))
    return tuple(statuses)


def combined_branches(vaccines: Sequence[Vaccine], flow_names: Sequence[str]) -> dict[int, int]:
    """By severe flow, the one that those whom any campaign spares take."""
    milder: dict[int, int] = {}
    for vaccine in vaccines:
        for flow, other in vaccine.milder.items():
            if milder.setdefault(flow, other) != other:
                raise InputError(
                    f"{vaccine.label}: those who are spared {flow_names[flow]} take "
                    f"{flow_names[other]}, but in another campaign {flow_names[milder[flow]]}. "
                    "Give both the same `severe`."
                )
    return milder
