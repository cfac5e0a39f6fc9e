"""Giving a vaccination campaign's doses to individuals.

There is a *line* for each dose. The eligible stand in the first, by tier and then at random. Those
who get a dose join the next line, which is thus in the order in which that dose takes effect and
the next falls due. The last line has those who have had them all. Where people's tiers change with
their compartments, the first line is in random order, and each day's tiers are *called* from it.
"""

from typing import NamedTuple

import numpy as np

from netsim.interventions.bitsets import add, as_set, count, holds, members
from netsim.interventions.cases import NEVER
from netsim.interventions.people import PeopleToday
from netsim.interventions.sampling import shuffled
from netsim.interventions.supplies import Supply
from netsim.interventions.timing import Timing, is_on
from netsim.interventions.vaccines import Campaign
from netsim.kernels.jit import inline, signed, subroutine
from netsim.kernels.steps import DailyStep
from netsim.kernels.streams import derive, exponential, uniform

_ACCEPTS, _TAKES, _AT_BIRTH, _PLACE, _WANES = range(5)  # the purposes of a person's draws
# Places in a line. Nobody before `front` still waits for a daily dose, nor before `from_birth` for
# one that is theirs by birth; and before `in_force`, the dose that they last had has taken effect.
_MARKS = np.dtype([(name, "i8") for name in ("length", "front", "from_birth", "in_force")])
# `born` people have been seen. `newborns` is the share in force when the rest were born.
_PROGRESS = np.dtype([("has_begun", "i8"), ("born", "i8"), ("newborns", "f8")])


class _Protection(NamedTuple):
    """Against one thing. The arrays by person are empty if the vaccine has no such effect."""

    efficacy: np.ndarray  # by dose
    own: np.ndarray  # by person: the factor that this campaign gives them
    by_campaign: np.ndarray  # [campaign, person]
    product: np.ndarray  # by person; empty if the engine reads each campaign's


class _Dosing(NamedTuple):
    timing: Timing
    key: np.ndarray  # one element
    supply: Supply
    stock: np.ndarray  # by pool: what is left today
    newborns: np.ndarray  # by day
    uptake: float
    interval: np.ndarray  # by dose
    delay: int
    waning: float
    is_leaky: bool
    compartment: np.ndarray
    is_living: np.ndarray  # by compartment; the last is for the unborn and those who are gone
    is_eligible: np.ndarray
    tier: np.ndarray  # by person; empty if nobody is born
    suits: np.ndarray  # by compartment: whether a first dose is for them
    called: np.ndarray  # [tier, word]; empty if tiers never change
    settled: np.ndarray  # the set of those who were called, and need not be again
    progress: np.ndarray  # one element
    lines: np.ndarray  # [line, place]: a person
    joined_on: np.ndarray  # [line, place]: a day
    marks: np.ndarray  # by line
    tier_ends: np.ndarray  # places in the first line
    doses: np.ndarray  # by person: how many they have had
    is_from_birth: np.ndarray
    wanes_on: np.ndarray  # by person: a day; empty if protection lasts
    infection: _Protection
    onward: _Protection
    severe: _Protection
    all_doses: np.ndarray  # the tallies
    first_doses: np.ndarray
    last_doses: np.ndarray


def bind_campaign(campaign: Campaign, today: PeopleToday, timing: Timing) -> None:
    vaccine, supply, size = campaign.vaccine, campaign.supply, len(today._state)
    label, shape, founders = vaccine.label, (vaccine.doses + 1, size), today._run.network.founders
    is_eligible, tier = campaign.is_eligible[:founders], campaign.tier[:founders]
    tier_ends = np.bincount(tier[is_eligible], minlength=campaign.tier.max() + 1).cumsum()
    marks = np.zeros(vaccine.doses + 1, _MARKS)
    marks["length"][0] = tier_ends[-1]

    def first_lines() -> np.ndarray:
        lines = np.zeros(shape, np.int32)
        lines[0, : is_eligible.sum()] = shuffled(today._key(label, "turn"), is_eligible, tier)
        return lines

    def kept(name: str, first: np.ndarray) -> np.ndarray:
        return today._kept((label, name), first)

    def protection(modifier: str, efficacy: np.ndarray, is_used: bool) -> _Protection:
        nobody = np.empty(0, np.float32)
        arrays = today._protected_by(label, modifier) if is_used else (nobody, nobody[None], nobody)
        return _Protection(efficacy, *arrays)

    calls, living = campaign.calls, today._context.living
    called = np.zeros((len(calls), today._words), np.int64)
    for row, call in zip(called, calls, strict=True):
        today._while_in(as_set(call.units), call.compartments, row)
    suits = calls[-1].compartments if calls else None
    dosing = _Dosing(
        timing=timing,
        key=today._drawn(lambda: np.array([today._key(label)])),
        supply=supply._replace(doses=np.minimum(supply.doses, vaccine.doses * size).astype(int)),
        stock=np.zeros(supply.doses.shape[1], int),
        newborns=campaign.newborns,
        uptake=float(vaccine.uptake),
        interval=vaccine.interval,
        delay=vaccine.delay,
        waning=float(vaccine.waning),
        is_leaky=vaccine.is_leaky,
        compartment=today._state,
        is_living=living,
        is_eligible=campaign.is_eligible,
        tier=campaign.tier[: size * vaccine.has_births].copy(),
        suits=living if suits is None else suits,
        called=called,
        settled=kept("settled", today._new_set()),
        progress=kept("progress", np.array([(0, founders, 0.0)], _PROGRESS)),
        lines=kept("lines", today._drawn(first_lines)),
        joined_on=kept("joined on", np.zeros(shape, np.int32)),
        marks=kept("marks", marks),
        tier_ends=kept("tier ends", tier_ends),
        doses=kept("doses", np.zeros(size, np.int16)),
        is_from_birth=kept("is from birth", np.zeros(size, bool)),
        wanes_on=kept("wanes on", np.full(size * (vaccine.waning < np.inf), NEVER, np.int32)),
        infection=protection("susceptibility", vaccine.efficacy, True),
        onward=protection("infectivity", vaccine.onward_efficacy, any(vaccine.onward_efficacy)),
        severe=protection("severity", vaccine.severe_efficacy, bool(vaccine.milder)),
        all_doses=today._tally("doses"),
        first_doses=today._tally("vaccinated"),
        last_doses=today._tally("fully_vaccinated"),
    )
    today._spare(label, vaccine.milder)
    today._add(_vaccinate(dosing))


@DailyStep
def _vaccinate(it: _Dosing, day: int) -> int:
    progress, doses, is_open = it.progress[0], len(it.interval), is_on(it.timing, day)
    progress["has_begun"] |= is_open
    if not progress["has_begun"]:
        return 0
    for person in range(len(it.wanes_on)):
        if it.wanes_on[person] == day:
            _set_protection(it, person, 0)
    _welcome_newborns(it, day)
    progress["newborns"] = it.newborns[day] if is_open else 0.0
    left = 0
    for pool in range(len(it.stock)):
        it.stock[pool] = it.supply.doses[it.supply.row[day], pool] if is_open else 0
        left += it.stock[pool]
    for dose in range(doses - 1, -1, -1):
        if dose or not len(it.called):
            left = _serve(it, dose, left, day)
    for called in it.called:
        left = _serve_called(it, called, left, day)
    for line in range(1, doses + 1):
        _continue_from_birth(it, line, day)
        _take_effect(it, line, day)
    return 0


@inline
def _chance(it: _Dosing, purpose: int, person: int) -> float:
    return uniform(derive(it.key[0], purpose), person)


@inline
def _is_due(it: _Dosing, dose: int, place: int, day: int) -> bool:
    return dose == 0 or it.joined_on[dose, place] + it.interval[dose] <= day


@inline
def _serve(it: _Dosing, dose: int, left: int, day: int) -> int:
    """Give a dose from the day's stock to those who wait for it. Returns how many are left."""
    marks = it.marks[dose]
    place = marks["front"]
    while left and place < marks["length"] and _is_due(it, dose, place, day):
        person = it.lines[dose, place]
        if _waits(it, person, dose):
            if not _take_from_stock(it, person):
                place += 1
                continue
            left -= 1
            _give(it, person, day)
        marks["front"] += marks["front"] == place
        place += 1
    return left


@subroutine
def _serve_called(it: _Dosing, called: np.ndarray, left: int, day: int) -> int:
    """As `_serve`, for the first doses of one tier."""
    waiting = 0
    for word in range(len(called) if left else 0):
        waiting += count(called[word] & ~it.settled[word])
    if waiting <= it.stock[len(it.stock) - 1]:  # so their order is of no account
        for word in range(len(called) if waiting else 0):
            for person in members(word, called[word] & ~it.settled[word]):
                left -= _call(it, person, day)
        return left
    for person in it.lines[0, : it.marks[0]["length"]]:
        if holds(called, person) and not holds(it.settled, person):
            left, waiting = left - _call(it, signed(person), day), waiting - 1
            if not (left and waiting):
                break
    return left


@subroutine
def _call(it: _Dosing, person: int, day: int) -> bool:
    """Whether they got a first dose."""
    waits = _waits(it, person, 0)
    if waits and not _take_from_stock(it, person):
        return False
    add(it.settled, person)
    if waits:
        _give(it, person, day)
    return waits


@inline
def _waits(it: _Dosing, person: int, dose: int) -> bool:
    waits = it.doses[person] == dose and not it.is_from_birth[person]
    waits = waits and (dose > 0 or _chance(it, _ACCEPTS, person) < it.uptake)
    return waits and it.is_living[it.compartment[person]]


@inline
def _take_from_stock(it: _Dosing, person: int) -> bool:
    shared = len(it.stock) - 1
    pool = it.supply.pool[person] if len(it.supply.pool) and not it.stock[shared] else shared
    if not it.stock[pool]:
        return False
    it.stock[pool] -= 1
    return True


@inline
def _continue_from_birth(it: _Dosing, dose: int, day: int) -> None:
    marks = it.marks[dose]
    while len(it.tier) and dose < len(it.interval) and marks["from_birth"] < marks["length"]:
        if not _is_due(it, dose, marks["from_birth"], day):
            break
        person = it.lines[dose, marks["from_birth"]]
        if it.is_from_birth[person] and it.is_living[it.compartment[person]]:
            _give(it, person, day)
        marks["from_birth"] += 1


@subroutine
def _give(it: _Dosing, person: int, day: int) -> None:
    line = it.doses[person] = it.doses[person] + 1
    place = it.marks[line]["length"]
    it.lines[line, place], it.joined_on[line, place] = person, day
    it.marks[line]["length"] += 1
    it.all_doses[day] += 1
    it.first_doses[day] += line == 1
    it.last_doses[day] += line == len(it.interval)


@inline
def _take_effect(it: _Dosing, line: int, day: int) -> None:
    marks = it.marks[line]
    while marks["in_force"] < marks["length"]:
        if it.joined_on[line, marks["in_force"]] + it.delay > day:
            break
        person = it.lines[line, marks["in_force"]]
        _set_protection(it, person, line)
        if len(it.wanes_on):
            lasts = it.waning * exponential(derive(it.key[0], _WANES + line), person)
            it.wanes_on[person] = int(min(day + 1 + lasts, 2e9))
        marks["in_force"] += 1


@subroutine
def _set_protection(it: _Dosing, person: int, doses: int) -> None:
    """As so many doses give. With 0, there is none."""
    for kind, protection in enumerate((it.infection, it.onward, it.severe)):
        efficacy = protection.efficacy[doses - 1] if doses else 0.0
        if kind == 0 and not it.is_leaky:
            efficacy = 1.0 if _chance(it, _TAKES, person) < efficacy else 0.0
        if len(protection.own):
            protection.own[person] = 1 - efficacy
        if len(protection.product):
            protection.product[person] = 1
            for campaign in range(len(protection.by_campaign)):
                protection.product[person] *= protection.by_campaign[campaign, person]


@inline
def _welcome_newborns(it: _Dosing, day: int) -> None:
    """People are born in the order of their numbers, and may be gone by the next day."""
    progress, absent, unseen = it.progress[0], len(it.is_living) - 1, 0
    for compartment in it.compartment[progress["born"] : len(it.tier)]:
        unseen += compartment != absent
    while unseen:
        person = progress["born"]
        progress["born"] += 1
        unseen -= it.compartment[person] != absent
        if it.is_eligible[person] and it.is_living[it.compartment[person]]:
            share = progress["newborns"] if it.suits[it.compartment[person]] else 0.0
            if _chance(it, _AT_BIRTH, person) < share:
                it.is_from_birth[person] = True
                _give(it, person, day)
            else:
                _join_first_line(it, person)


@inline
def _join_first_line(it: _Dosing, person: int) -> None:
    """At a random place in their tier. Each later tier makes room by sending one to its back."""
    line, marks, own = it.lines[0], it.marks[0], it.tier[person]
    gap = marks["length"]
    marks["length"] += 1
    for tier in range(len(it.tier_ends) - 1, own - 1, -1):
        it.tier_ends[tier] = gap + 1
        place = max(it.tier_ends[tier - 1] if tier else 0, marks["front"])
        if tier == own:
            place += int(_chance(it, _PLACE, person) * (gap + 1 - place))
        line[gap], gap = line[place], place
    line[gap] = person
