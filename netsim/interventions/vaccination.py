"""Vaccination, at either scale: its settings, and their checks."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from netsim.checks import is_number, number, whole_number
from netsim.errors import InputError, unknown, warn
from netsim.interventions.campaigns import vaccinate_populations
from netsim.interventions.context import LARGEST_DAYS, InterventionContext, Selection, as_list
from netsim.interventions.doses import bind_campaign
from netsim.interventions.idle import Cause
from netsim.interventions.measure import Action, InKernels, Measure, Names, Phase, Who
from netsim.interventions.severity import milder_flows
from netsim.interventions.supplies import Supply, is_file_of_doses, read_doses, supply_of
from netsim.interventions.vaccines import Campaign, Vaccine
from netsim.model.parameters import Schedule, Varying
from netsim.model.rules import OUTSIDE, Rules

_MODES = ("leaky", "all_or_nothing")
_EFFICACIES = ("efficacy", "onward_efficacy", "severe_efficacy")


@dataclass(frozen=True, kw_only=True)
class Vaccination(Measure):
    """Give doses each day to the living, whatever their compartment. It needs no compartment.

    Later doses that are due go before first ones. The daily tallies are `doses`, `vaccinated`
    (first doses) and `fully_vaccinated` (last doses). Each efficacy is a number, or a list with
    the efficacy after each dose. Several campaigns are independent, and their effects multiply.

    Attributes:
        daily_doses: A number, a `netsim.ByGroup` or `ByNode`, or a `netsim.Schedule` of those; or
            a DataFrame or file with the columns `date` or `day`, `doses`, and perhaps `group` or
            `node`. Unused doses are not carried over.
        efficacy: Against infection.
        mode: A "leaky" vaccine cuts everyone's susceptibility by the efficacy; an
            "all_or_nothing" one makes that share immune.
        interval: Days between doses; or a list, with the days before each later dose.
        delay: Days from a dose until it protects.
        uptake: The share of the living who accept one of the daily doses.
        priority: Who goes first, second and so on: groups, or `{attribute: value}`.
        who: Those who are eligible.
        onward_efficacy: The cut in the infectivity of those who are infected all the same.
        severe: What counts as severe illness: compartments such as "H", or transitions such as
            "I->H". Where it is not plain, `{"I->H": "R"}` says where the spared go.
        severe_efficacy: The share of those about to fall severely ill who take the other branch.
        waning: The mean days for which a dose protects. Protection ends at a constant rate.
        newborns: The share vaccinated at birth, or a `netsim.Schedule`. Their doses come on time,
            and not out of `daily_doses`.
    """

    phase = Phase.VACCINATE
    fixed = (
        *_EFFICACIES,
        *("severe", "mode", "waning", "interval", "delay", "uptake", "priority", "who"),
    )
    daily_doses: float | Varying | Schedule | pd.DataFrame | str | os.PathLike[str] = 0
    efficacy: float | Sequence[float]
    mode: Literal["leaky", "all_or_nothing"] = "leaky"
    interval: int | Sequence[int] = 21
    delay: int = 0
    uptake: float = 1.0
    priority: Sequence[Any] = ()
    who: Who = None
    onward_efficacy: float | Sequence[float] = 0.0
    severe: Names | Mapping[str, str] | None = None
    severe_efficacy: float | Sequence[float] = 0.0
    waning: float | None = None
    newborns: float | Schedule = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.daily_doses, pd.DataFrame) or is_file_of_doses(self.daily_doses):
            object.__setattr__(self, "daily_doses", read_doses(self.daily_doses))

    @property
    def gives_nothing(self) -> bool:
        return _is_zero(self.newborns) and (_is_zero(self.daily_doses) or _is_zero(self.uptake))

    def vaccine(self, rules: Rules, label: str) -> Vaccine:
        """The settings that need no network, checked."""
        if self.mode not in _MODES:
            raise unknown("mode", self.mode, _MODES, label)
        efficacy, onward_efficacy, severe_efficacy = self._efficacies(label)
        if self.severe is None and severe_efficacy.any():
            raise InputError(f"{label}: say what `severe_efficacy` prevents, as in severe='H'.")
        waning = np.inf
        if self.waning is not None and (waning := number(f"{label}: `waning`", self.waning)) < 1:
            raise InputError(
                f"{label}: `waning` is {waning:g}, but must be at least 1. It is the mean days of "
                "protection, so for a rate give 1 / rate."
            )
        intervals = [_days(f"{label}: `interval`", one, 1) for one in as_list(self.interval)]
        if is_number(self.interval):
            intervals *= len(efficacy) - 1
        if len(intervals) != len(efficacy) - 1:
            raise InputError(
                f"{label}: `interval` lists {len(intervals)} gap(s), but the efficacies are for "
                f"{len(efficacy)} dose(s)."
            )
        return Vaccine(
            label=label,
            efficacy=efficacy,
            onward_efficacy=onward_efficacy,
            severe_efficacy=severe_efficacy,
            milder={} if self.severe is None else milder_flows(rules, self.severe, label),
            is_leaky=self.mode == "leaky",
            waning=waning,
            interval=np.array([0, *intervals]),
            delay=_days(f"{label}: `delay`", self.delay, 0),
            uptake=number(f"{label}: `uptake`", self.uptake, low=0, high=1),
            has_births=rules.has_births,
        )

    def prepare(self, context: InterventionContext) -> Action:
        vaccine = self.vaccine(context.compiled.rules, context.label)
        if vaccine.efficacy.any() or vaccine.onward_efficacy.any() or not vaccine.milder:
            context.require_contacts()
            _warn_of_plain_imports(context)
        tiers = [
            context.selection(tier if isinstance(tier, Mapping) else {"group": tier}, None)
            for tier in as_list(self.priority)
        ]
        who = context.selection(self.who)
        supply, newborns = self._offers(context, who)
        context.delay(self.delay, "dose protects")
        if not np.any([vaccine.efficacy, vaccine.onward_efficacy, vaccine.severe_efficacy]):
            context.idle("`efficacy` is 0, so it protects nobody", Cause.ZERO, is_whole=False)
        elif vaccine.milder and not vaccine.severe_efficacy.any():
            context.idle("`severe_efficacy` is 0, so nobody is spared", Cause.ZERO, is_whole=False)
        calls = []
        if any(one.compartments is not None for one in (*tiers, who)):
            calls, tiers = [_living_in_both(context, one, who) for one in (*tiers, who)], []
        tier = np.argmax([*(one.units for one in tiers), np.ones_like(who.units)], axis=0)
        campaign = Campaign(vaccine, supply, newborns, who.units, tier, calls)
        if context.on_individuals:
            return InKernels(partial(bind_campaign, campaign))
        return partial(vaccinate_populations, campaign)

    def _offers(self, context: InterventionContext, who: Selection) -> tuple[Supply, np.ndarray]:
        """The daily doses and the newborns' share. Either is enough for the measure to act."""
        daily, at_birth = replace(context, notes=[]), replace(context, notes=[])
        supply = supply_of(daily, self.daily_doses, who.units)
        daily.needs(uptake=self.uptake)
        newborns = at_birth.by_day("newborns", self.newborns, high=1)
        if not context.compiled.rules.has_births:
            at_birth.idle("the model has no births, so there are no `newborns`")
        elif who.compartments is not None:
            born = [to for origin, to in context.compiled.rules.flows if origin == OUTSIDE]
            if not who.compartments[born].any():
                at_birth.idle("`who` leaves out the compartments that `newborns` are born into")
        asked = [
            part.notes
            for part, setting in ((daily, self.daily_doses), (at_birth, self.newborns))
            if not _is_zero(setting)
        ] or [daily.notes]
        is_idle = all(any(note.is_whole for note in notes) for notes in asked)
        for notes in asked:
            context.notes.extend(one._replace(is_whole=one.is_whole and is_idle) for one in notes)
        if (
            _is_zero(self.daily_doses)
            and not is_idle
            and (self.uptake != 1 or as_list(self.priority))
        ):
            reason = "`uptake` and `priority` apply only to `daily_doses`, which is 0"
            context.idle(reason, Cause.ZERO, is_whole=False)
        return supply, newborns

    def _efficacies(self, label: str) -> np.ndarray:
        """[kind, dose]. A single number holds after every dose."""
        kinds = [
            [
                number(f"{label}: `{name}`", one, low=0, high=1)
                for one in as_list(getattr(self, name))
            ]
            for name in _EFFICACIES
        ]
        if not kinds[0] or kinds[0] != sorted(kinds[0]):
            raise InputError(
                f"{label}: `efficacy` cannot be empty, or fall from dose to dose: {kinds[0]}."
            )
        lists = {
            name: len(levels)
            for name, levels in zip(_EFFICACIES, kinds, strict=True)
            if not is_number(getattr(self, name))
        }
        if len(set(lists.values())) > 1 or 0 in lists.values():
            raise InputError(f"{label}: each list needs an efficacy for every dose, not {lists}.")
        return np.array(np.broadcast_arrays(*kinds), float)


def _living_in_both(context: InterventionContext, one: Selection, other: Selection) -> Selection:
    limits = [each.compartments for each in (one, other) if each.compartments is not None]
    return Selection(one.units & other.units, np.all([context.living, *limits], axis=0))


def _is_zero(setting: Any) -> bool:
    return is_number(setting) and setting == 0


def _days(what: str, value: Any, low: int) -> int:
    number(what, value, low=low, high=LARGEST_DAYS)
    return whole_number(what, value, low=low)


def _warn_of_plain_imports(context: InterventionContext) -> None:
    rules = context.compiled.rules
    plain = (one for one in rules.spontaneous if not one.hazard.uses("count", "total"))
    inside = [(one.source, one.target) for one in plain if one.source != OUTSIDE]
    if imports := [rules.name(*move) for move in inside if rules.disease.is_infection(*move)]:
        warn(
            f"{context.label} does not protect against the plain Transition {imports[0]}. For "
            "infection from outside, use Imports."
        )
