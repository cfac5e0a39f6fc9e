"""The complete-data likelihood: the exact density of a list of events, found by replaying it.

A proposal changes the propensities of few reactions. Only those are *watched*, and only over the
span that it affects, so the rest of the density cancels without being computed.
"""

import math

import numpy as np

from netsim.compiler.hazards import NO_TERM, UNITY
from netsim.compiler.program import evaluate
from netsim.compiler.reactions import HAZARD, System
from netsim.inference.likelihood.workspace import Workspace, copy_into
from netsim.kernels.jit import inline, signed, subroutine
from netsim.kernels.records import count_below

_ROUNDING = 1e-12


@subroutine
def update_coefficients(system: System, work: Workspace) -> bool:
    """Bring them in line with the values. False if the model does not admit those."""
    for epoch in range(len(work.steady)):
        for index, one in enumerate(system.steadies):
            term, cell = signed(one["term"]), signed(one["cell"])
            value = evaluate(
                system.program, term, work.values, epoch, 0.0, cell, work.live, cell, work.stack
            )
            if not (one["low"] <= value <= one["high"] and abs(value) < np.inf):
                return False
            work.steady[epoch, index] = value
    for regime, epoch in enumerate(system.regime_epoch):
        steady = work.steady[epoch]
        for index, one in enumerate(system.coefficients):
            value = one["weight"] * system.calendar[regime, one["kind"]] * steady[one["activity"]]
            value *= steady[one["kernel"]] * steady[one["rate"]] * steady[one["infectivity"]]
            if one["is_probability"]:
                if value >= 1:
                    return False
                value = -math.log1p(-value) * steady[one["share"]]
            work.coefficient[regime, index] = value
    return True


@subroutine
def _live_term(system: System, work: Workspace, term: int, cell: int, segment: np.void) -> float:
    if term == NO_TERM:
        return 1.0
    return evaluate(
        system.program,
        signed(term),
        work.values,
        signed(segment["epoch"]),
        segment["clock"],
        signed(cell),
        work.live,
        signed(system.cells[cell]["locale"]),
        work.stack,
    )


@inline
def hazard_of(system: System, work: Workspace, reaction: np.void, segment: np.void) -> float:
    """Per person. NaN if it is negative or not finite."""
    total = 0.0
    for at in range(reaction["first_part"], reaction["last_part"]):
        part = system.parts[at]
        amount = work.tally[part["tally"]]
        if amount == 0:
            continue
        amount *= work.coefficient[segment["regime"], part["coefficient"]]
        if part["over"] != UNITY:
            amount /= work.tally[part["over"]] * work.tally[part["also_over"]]
        if part["is_live"]:
            amount *= _live_term(system, work, part["live_rate"], reaction["cell"], segment)
            amount *= _live_term(system, work, part["live_infectivity"], part["spreader"], segment)
        total += amount
    if 0 <= total < np.inf:
        return total
    return 0.0 if -_ROUNDING < total < 0 else np.nan


@inline
def watch_nothing(work: Workspace) -> None:
    counters = work.counters[0]
    counters["stamp"] += 1
    counters["watched"] = 0


@inline
def watch(work: Workspace, reaction: int) -> None:
    counters = work.counters[0]
    if work.propensity[reaction]["watch"] != counters["stamp"]:
        work.propensity[reaction]["watch"] = counters["stamp"]
        work.watched[counters["watched"]] = reaction
        counters["watched"] += 1


@subroutine
def note_inputs(system: System, work: Workspace) -> None:
    """Mark the tallies that the watched reactions read, so that `fire` can pass over the rest."""
    counters = work.counters[0]
    for reaction in work.watched[: counters["watched"]]:
        for at in range(system.input_start[reaction], system.input_start[reaction + 1]):
            work.read[system.inputs[at]] = counters["stamp"]


@subroutine
def watch_all(system: System, work: Workspace) -> None:
    """And go back to day 0."""
    watch_nothing(work)
    for index, reaction in enumerate(system.reactions):
        if reaction["kind"] == HAZARD:
            watch(work, index)
    note_inputs(system, work)
    copy_into(system.start, work.tally)
    forget_propensities(work)


@inline
def forget_propensities(work: Workspace) -> None:
    """Every watched reaction becomes dirty, and counts for nothing until it is refreshed."""
    counters = work.counters[0]
    for at in range(counters["watched"]):
        work.dirty[at] = work.watched[at]
        one = work.propensity[work.watched[at]]
        one["total"], one["is_dirty"] = 0.0, 1
    counters["dirty"] = counters["watched"]


@inline
def refresh(system: System, work: Workspace, segment: np.void) -> float:
    """Update the dirty propensities, and return the change in their sum."""
    counters, change = work.counters[0], 0.0
    for at in range(counters["dirty"]):
        reaction, one = system.reactions[work.dirty[at]], work.propensity[work.dirty[at]]
        at_risk = work.tally[reaction["at_risk"]]
        hazard = hazard_of(system, work, reaction, segment) if at_risk > 0 else 0.0
        change += hazard * at_risk - one["total"]
        one["hazard"], one["total"], one["is_dirty"] = hazard, hazard * at_risk, 0
    counters["dirty"] = 0
    return change


@inline
def fire(system: System, work: Workspace, reaction: np.void) -> None:
    """Apply one event to the tallies, and mark the watched reactions that it affects."""
    counters = work.counters[0]
    for at in range(reaction["first_change"], reaction["last_change"]):
        tally = system.changes[at]["tally"]
        work.tally[tally] += system.changes[at]["amount"]
        if work.read[tally] != counters["stamp"]:
            continue
        for entry in range(system.reader_start[tally], system.reader_start[tally + 1]):
            one = work.propensity[system.readers[entry]]
            if one["watch"] == counters["stamp"] and not one["is_dirty"]:
                one["is_dirty"] = 1
                work.dirty[counters["dirty"]] = system.readers[entry]
                counters["dirty"] += 1


@inline
def apply(system: System, reaction: np.void, times: float, tally: np.ndarray) -> None:
    for at in range(reaction["first_change"], reaction["last_change"]):
        tally[system.changes[at]["tally"]] += times * system.changes[at]["amount"]


@inline
def segment_at(system: System, time: float) -> int:
    return count_below(system.segments["end"], time)


@subroutine
def replay(
    system: System,
    work: Workspace,
    tally: np.ndarray,
    events: np.ndarray,
    start: float,
    end: float,
    penalty: float,
) -> float:
    """The watched reactions' log density over a span, from the tallies at its start.

    Events at the same time all see the state just before it. An event with no hazard costs
    `penalty`, and the first such is noted as the fault.
    """
    counters, segment = work.counters[0], segment_at(system, start)
    now, total, density, product = start, 0.0, 0.0, 1.0
    counters["fault"] = -1
    copy_into(tally, work.tally)
    forget_propensities(work)
    for index in range(len(events) + 1):
        time = events[index]["time"] if index < len(events) else end
        while time > now or index == 0:
            total += refresh(system, work, system.segments[segment])
            stop = min(time, system.segments[segment]["end"])
            density -= total * (stop - now)
            now = stop
            if stop == time:
                break
            segment, total = segment + 1, 0.0
            forget_propensities(work)
        if index == len(events):
            break
        which = events[index]["reaction"]
        reaction, one = system.reactions[which], work.propensity[which]
        if one["watch"] == counters["stamp"]:
            rate = one["hazard"] if system.labelled else one["total"]
            if rate > 0:
                product *= rate
                if not 1e-100 < product < 1e100:  # one logarithm serves many events
                    density, product = density + math.log(product), 1.0
            else:
                density -= penalty
                counters["fault"] = index if counters["fault"] < 0 else counters["fault"]
                if penalty == np.inf:
                    return -np.inf
        fire(system, work, reaction)
    density += math.log(product)
    return density if density == density else -np.inf


@inline
def log_choose(total: float, chosen: float) -> float:
    return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)


@inline
def log_rounding(people: float, count: float) -> float:
    """The chance that a count, rounded without bias as in a simulation, gives so many people."""
    return math.log(1 - abs(people - count)) if abs(people - count) < 1 else -np.inf


@subroutine
def log_placement(system: System, work: Workspace, seeded: np.ndarray) -> float:
    """The chance that `initial` places these people."""
    if len(system.placements) == 0:
        return 0.0
    room = work.room
    for cell in range(len(room)):
        room[cell] = system.cells[cell]["room"]
    total = 0.0
    for placement in system.placements:
        available, placed = 0.0, 0.0
        for reaction in range(placement["first"], placement["last"]):
            cell = system.reactions[reaction]["cell"]
            if not 0 <= seeded[reaction] <= room[cell]:
                return -np.inf
            if not system.labelled:
                total += log_choose(room[cell], seeded[reaction])
            available += room[cell]
            placed += seeded[reaction]
            room[cell] -= seeded[reaction]
        total += log_rounding(placed, work.values[placement["count_at"]])
        total -= log_choose(available, placed)
    return total
