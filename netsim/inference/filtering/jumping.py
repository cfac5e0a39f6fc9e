"""The whole filter as one kernel in continuous time, for counts of transitions in one population.

A day's counted events are put at uniform times, and the others are simulated between them. The
weight is the density of the counted ones: the product of their rates, times the chance of no more.
There is no step of time, so the estimate is for the model as the `gillespie` engine runs it.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.compiler.populations import NO_COLUMN, NO_FORCE, PopulationTables
from netsim.engines.populations.rates import (
    NodeRates,
    RunArrays,
    opening,
    update_sizes,
    update_terms,
)
from netsim.engines.populations.stepped import hazard_of_move
from netsim.inference.filtering.cloud import Cloud, count_one, expose_to_one
from netsim.inference.filtering.forcing import Forcing, share_out
from netsim.inference.filtering.stepping import end_day
from netsim.inference.filtering.weighing import ALIVE, Reports, Weights
from netsim.kernels.faults import MAX_EVENTS_PER_DAY, NONE, TOO_MANY_EVENTS, report
from netsim.kernels.jit import inline, kernel, subroutine
from netsim.kernels.records import record, table
from netsim.kernels.references import refer
from netsim.kernels.streams import STRIDE, Key, derive, uniform
from netsim.kernels.wide import exp_of_negative, log_of_ratio
from netsim.kernels.ziggurat import wait

NO_NEGATIVE_INDICES = True
# A move, with one of its causes. Its rate is a coefficient, times the people in `source` and in
# `by`. Today, `turn` counts the share `reported` of its events, and `bound` is for the others.
CHANNEL = record("move source target by term", "column turn", real="reported bound share")
_FREE, _HUGE = -1, 1e100


class Jumps(NamedTuple):
    channels: np.ndarray
    coefficients: np.ndarray  # [segment of today, channel]
    integrals: np.ndarray  # of those, from the start of today to that of the segment
    wanted: np.ndarray  # [turn, particle]: today's counted events
    people: np.ndarray  # one particle's, by stage; then a 1, for the moves that need no contact


def new_jumps(tables: PopulationTables, groups: int, particles: int) -> Jumps:
    moves, causes, stages = tables.moves, tables.causes, len(tables.compartment)
    caused, cause = np.nonzero(moves["force"][:, None] == causes["force"])
    move = np.append(caused, own := np.flatnonzero(moves["force"] == NO_FORCE))
    channels = table(
        CHANNEL,
        move=move,
        by=np.append(causes["stage"][cause], np.full(len(own), stages)),
        term=np.append(causes["term"][cause], np.zeros(len(own))),
        **{name: moves[name][move] for name in ("source", "target", "column")},
    )
    rates, sums = np.empty((2, np.diff(tables.timeline.after_day).max() + 1, len(channels)))
    return Jumps(channels, rates, sums, np.empty((groups, particles)), np.ones(stages + 1))


@kernel
def advance(
    all_tables: PopulationTables,
    all_rates: NodeRates,
    all_cloud: Cloud,
    all_forcing: Forcing,
    all_reports: Reports,
    all_weights: Weights,
    run: RunArrays,
    offsets: np.ndarray,
    first: int,
    last: int,
    jumps: Jumps,
) -> None:
    """Like `stepping.advance`, over the whole days from segment `first` to `last`."""
    tables, rates, cloud = refer(all_tables), refer(all_rates), refer(all_cloud)
    forcing, reports, weights = refer(all_forcing), refer(all_reports), refer(all_weights)
    timeline, logs = all_tables.timeline, weights.logs
    for day in range(timeline.day[first], timeline.day[last - 1] + 1):
        if weights.status[0]["died_on"] != ALIVE or rates.fault[0]["code"] != NONE:
            return
        begin, end, key = timeline.after_day[day - 1], timeline.after_day[day], derive(run.key, day)
        turns = forcing.turns[forcing.turn_start[day - 1] : forcing.turn_start[day]]
        _claim(forcing, jumps, turns)
        _tabulate(tables, rates, cloud, jumps, run.values, range(begin, end), first)
        for index, turn in enumerate(turns):
            own = derive(key, -1 - index)
            share_out(
                turn, forcing.owed[turn["group"]], jumps.wanted[index], logs, own, offsets[day]
            )
        for at in range(len(logs)):
            if logs[at] > -np.inf and rates.fault[0]["code"] == NONE:
                times, own = timeline.times[begin : end + 1], derive(key, offsets[day] + at)
                logs[at] += _simulate(cloud, jumps, times, len(turns), at, own, rates.fault)
        end_day(tables, cloud, forcing, reports, weights, run, day)


@inline
def _claim(forcing: Forcing, jumps: Jumps, turns: np.ndarray) -> None:
    for channel in jumps.channels:
        channel["turn"], channel["reported"], channel["bound"] = _FREE, 0.0, 0.0
        for index, turn in enumerate(turns):
            group = turn["group"]
            sources = forcing.sources[forcing.source_start[group] : forcing.source_start[group + 1]]
            for source in sources:
                for move in forcing.moves[source["first"] : source["last"]]:
                    if move == channel["move"]:
                        channel["turn"] = index
                        channel["reported"] = forcing.reported[turn["report"]]


@subroutine
def _tabulate(
    tables: PopulationTables,
    rates: NodeRates,
    cloud: Cloud,
    jumps: Jumps,
    values: np.ndarray,
    segments: range,
    first: int,
) -> None:
    people, times = cloud.people[:, :, 0], tables.timeline.times
    update_sizes(tables, rates, people, 0, 1)
    for row, segment in enumerate(segments):
        update_terms(tables, rates, people, values, opening(tables.timeline, segment, first), 0, 1)
        expose_to_one(tables, rates)
        for index, channel in enumerate(jumps.channels):
            each = hazard_of_move(tables, rates, channel["move"], 0, 0)
            if channel["by"] < len(people):
                each *= rates.value[channel["term"], 0]
            before = jumps.integrals[row, index] = jumps.integrals[row, index] if row else 0.0
            jumps.integrals[row + 1, index] = before + each * (times[segment + 1] - times[segment])
            jumps.coefficients[row, index] = each
            channel["bound"] = max(channel["bound"], each * (1 - channel["reported"]))


@inline
def _simulate(
    cloud: Cloud, jumps: Jumps, times: np.ndarray, turns: int, at: int, key: Key, fault: np.ndarray
) -> float:
    """Take one particle through a day. Returns the log of its weight."""
    channels, people, wanted = jumps.channels, jumps.people, jumps.wanted
    for stage in range(len(people) - 1):
        people[stage] = cloud.people[stage, 0, at]
    now, end, row, left, log_weight, weight = times[0], times[len(times) - 1], 0, 0.0, 0.0, 1.0
    for turn in range(turns):
        left += wanted[turn, at]
    due = _first_of(left, now, end, key)
    for _ in range(MAX_EVENTS_PER_DAY):
        key, bound = key + STRIDE + STRIDE + STRIDE + STRIDE, 0.0
        for channel in channels:
            channel["share"] = channel["bound"] * _pairs(people, channel)
            bound += channel["share"]
        then, since, now = now, row, min(now + wait(key, 1) / bound, due) if bound > 0 else due
        row = _segment_of(times, now)
        for index, channel in enumerate(channels):
            if channel["turn"] != _FREE:
                passed = _integral(jumps, times, row, index, now) - _integral(
                    jumps, times, since, index, then
                )
                log_weight -= channel["reported"] * _pairs(people, channel) * passed
        if now < due:  # a candidate for an event that nobody counted
            index, position = _pick(channels, uniform(key, 2) * bound)
            rate = jumps.coefficients[row, index] * (1 - channels[index]["reported"])
            if position < rate * _pairs(people, channels[index]):
                _fire(cloud, people, channels[index], at)
            continue
        if left == 0:
            for stage in range(len(people) - 1):
                cloud.people[stage, 0, at] = people[stage]
            return log_weight + log_of_ratio(weight, 1.0)
        turn, position, total = 0, np.floor(uniform(key, 2) * left), 0.0
        while position >= wanted[turn, at]:
            turn, position = turn + 1, position - wanted[turn, at]
        for index, channel in enumerate(channels):
            rate = jumps.coefficients[row, index] * channel["reported"] * (channel["turn"] == turn)
            channel["share"] = rate * _pairs(people, channel)
            total += channel["share"]
        if not total > 0:
            return -np.inf
        _fire(cloud, people, channels[_pick(channels, uniform(key, 3) * total)[0]], at)
        weight, left = weight * total / wanted[turn, at], left - 1
        wanted[turn, at] -= 1
        if not 1 / _HUGE < weight < _HUGE:
            log_weight, weight = log_weight + math.log(weight), 1.0
        due = _first_of(left, now, end, key)
    report(fault, TOO_MANY_EVENTS, 0, now, 0.0)
    return -np.inf


@inline
def _first_of(count: float, now: float, end: float, key: Key) -> float:
    """The earliest of so many uniform times."""
    return end - (end - now) * exp_of_negative(-wait(key, 0) / count) if count else end


@inline
def _pairs(people: np.ndarray, channel: np.void) -> float:
    return people[channel["source"]] * people[channel["by"]]


@inline
def _segment_of(times: np.ndarray, time: float) -> int:
    last = len(times) - 2
    row = min(int((time - times[0]) * (last + 1)), last)  # they are equal, but for schedules
    while time < times[row]:
        row -= 1
    while row < last and time >= times[row + 1]:
        row += 1
    return row


@inline
def _integral(jumps: Jumps, times: np.ndarray, row: int, channel: int, time: float) -> float:
    return jumps.integrals[row, channel] + jumps.coefficients[row, channel] * (time - times[row])


@inline
def _pick(channels: np.ndarray, position: float) -> tuple[int, float]:
    """The channel at this position along their shares, and how far into its own that is."""
    chosen, within = 0, position
    for index, channel in enumerate(channels):
        is_reached = (position >= 0) & (channel["share"] > 0)
        chosen, within = (index, position) if is_reached else (chosen, within)
        position -= channel["share"]
    return chosen, within


@inline
def _fire(cloud: Cloud, people: np.ndarray, channel: np.void, at: int) -> None:
    people[channel["source"]] -= 1
    people[channel["target"]] += 1
    if channel["column"] != NO_COLUMN:
        count_one(cloud, 0, channel["column"], at)
