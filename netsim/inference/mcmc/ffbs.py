"""Individual forward-filtering backward-sampling (iFFBS), in continuous time.

It proposes one person's path over a span. As in the uniformisation sampler of Rao and Teh (2013),
*virtual* jump times from a Poisson process join the times of the person's present events. Given
that set, the path is a finite hidden Markov model, which is sampled exactly; here the filter runs
backwards and the sampling forwards.

That is a Gibbs step for a surrogate in which the person follows the reference hazards and affects
nobody. It is reversible, so the acceptance ratio is that of the true density to the surrogate's.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.compiler.reactions import System
from netsim.inference.likelihood.exposures import Exposures, PartIndex, new_exposures
from netsim.inference.likelihood.workspace import EVENT, copy_into, draw
from netsim.inference.mcmc.context import SweepContext
from netsim.inference.mcmc.individual_likelihood import (
    EVENT_TIME,
    PersonTables,
    dwell_density,
    reading_chance,
)
from netsim.inference.mcmc.reference import reference_at, reference_mass
from netsim.inference.mcmc.state import Chain, Span, events_before, set_event
from netsim.kernels.jit import inline, signed, subroutine
from netsim.kernels.records import record
from netsim.kernels.references import pasted

MAX_BATCH = 128
KEEP_START, UNSEED = -1, -2
"""In place of the reaction that is to place a person on day 0."""
_FEWEST, _MOST = 5.0, 60.0  # virtual jumps in a span, on average
# A point of the grid is an observation of the person, or else a time at which they may jump.
POINT = record(signed="observation", real="time")
_JUMP, _END = -1, -2


class PathFilter(NamedTuple):
    points: np.ndarray
    future: np.ndarray  # [point, state]: the weight of all that follows, just after the point
    rates: np.ndarray  # [point, transition]: the weight of making it there
    exposure: np.ndarray  # [3, state]
    paths: np.ndarray  # [place in the batch, event]
    lengths: np.ndarray
    members: np.ndarray  # the person in each place
    exposures: Exposures


def new_filter(system: System, people: PersonTables, parts: PartIndex, chain: Chain) -> PathFilter:
    observations = (people.each["last_seen"] - people.each["first_seen"]).max(initial=0)
    points = int(observations) + chain.paths.shape[1] + 10 * int(_MOST)
    return PathFilter(
        np.zeros(points, POINT),
        np.zeros((points, system.states)),
        np.zeros((points, system.width)),
        np.zeros((3, system.states)),
        np.zeros((MAX_BATCH, chain.paths.shape[1]), EVENT),
        np.zeros(MAX_BATCH, np.int64),
        np.zeros(MAX_BATCH, np.int64),
        new_exposures(system, parts, len(chain.events)),
    )


@subroutine
def propose_path(context: SweepContext, place: int, span: Span, seeding: int) -> float:
    """Propose a path for the person in this place of the batch, and return its own log ratio."""
    system, scratch, index = context.system, context.scratch, context.scratch.members[place]
    person, new = context.people.each[index], scratch.paths[place]
    old = context.chain.paths[index, : context.chain.lengths[index]]
    first, last = events_before(old, span[0], True), events_before(old, span[1], True)
    kept = first if seeding == KEEP_START else int(seeding != UNSEED)
    if seeding == KEEP_START:
        copy_into(old[:first], new)
    elif seeding != UNSEED:
        set_event(new[0], 0.0, seeding, index)
    before, state = _state(system, person, old, first), _state(system, person, new, kept)
    intensity = _virtual_intensity(context, person, span)
    count = _list_points(context, person, old[first:last], span, intensity)
    after = _state(system, person, old, last)
    for other in range(system.states):
        scratch.future[count, other] = other == after or span[1] == system.horizon
    _filter_backwards(context, person, count, intensity)
    if not (scratch.future[0, state] > 0 and scratch.future[0, before] > 0):
        return -np.inf
    size = kept + _sample_forwards(context, index, count, state, new[kept:])
    if size + len(old) - last > len(new):
        return -np.inf
    log_ratio = math.log(scratch.future[0, state] / scratch.future[0, before])
    log_ratio += _log_surrogate(context, person, old[first:last], span, before)
    log_ratio -= _log_surrogate(context, person, new[kept:size], span, state)
    copy_into(old[last:], new[size:])
    scratch.lengths[place] = size + len(old) - last
    return log_ratio + log_dwell_ratio(context, person, new[: scratch.lengths[place]], old)


@subroutine
def log_dwell_ratio(
    context: SweepContext, person: np.void, new: np.ndarray, old: np.ndarray
) -> float:
    if not context.people.has_dwell_times:
        return 0.0
    system, work = context.system, context.work
    return dwell_density(system, work, person, new) - dwell_density(system, work, person, old)


@inline
def _state(system: System, person: np.void, path: np.ndarray, events: int) -> int:
    return system.reactions[path[events - 1]["reaction"]]["target"] if events else person["state"]


@pasted
def _own(context: SweepContext, person: np.void) -> tuple[int, np.ndarray, np.ndarray]:
    """The number of the first reaction of a person's cell, its reactions, and their references."""
    first, last = person["cell"] * context.system.width, (person["cell"] + 1) * context.system.width
    return first, context.system.reactions[first:last], context.chain.reference[first:last]


@inline
def _virtual_intensity(context: SweepContext, person: np.void, span: Span) -> float:
    """Enough virtual jumps for the fastest transition."""
    most = 0.0
    for reference in _own(context, person)[2]:
        most = max(most, reference_mass(reference, context.system.horizon, span))
    return min(max(2 * most, _FEWEST), _MOST) / (span[1] - span[0])


@inline
def _list_points(
    context: SweepContext, person: np.void, present: np.ndarray, span: Span, intensity: float
) -> int:
    """Merge observations, events and virtual jumps, between two ends. Returns the last position."""
    (start, end), points, observations = span, context.scratch.points, context.people.observations
    seen, event, count = signed(person["first_seen"]), 0, 0
    while start > 0 and seen < person["last_seen"] and observations[seen]["time"] <= start:
        seen += 1
    points[0]["time"], virtual = start, start - math.log(draw(context.status)) / intensity
    while True:
        observed = observations[seen]["time"] if seen < person["last_seen"] else np.inf
        moved = present[event]["time"] if event < len(present) else np.inf
        time, count = min(observed, moved, virtual), count + 1
        if time > end or count == len(points) - 1:
            points[count]["time"], points[count]["observation"] = end, _END
            return count
        points[count]["time"], points[count]["observation"] = time, _JUMP
        if time == observed and (time < moved or observations[seen]["kind"] == EVENT_TIME):
            points[count]["observation"] = seen
            event, seen = event + (time == moved), seen + 1
        elif time == moved:
            event += 1
        else:
            virtual -= math.log(draw(context.status)) / intensity


@inline
def _filter_backwards(context: SweepContext, person: np.void, count: int, intensity: float) -> None:
    people, scratch, horizon = context.people, context.scratch, context.system.horizon
    exposure, later, arriving = scratch.exposure[0], scratch.exposure[1], scratch.exposure[2]
    _, own, reference = _own(context, person)
    for at in range(count, -1, -1):
        point, future, rates = scratch.points[at], scratch.future[at], scratch.rates[at]
        exposure[:] = 0.0
        for index, reaction in enumerate(own):
            cumulative, rates[index] = reference_at(reference[index], horizon, point["time"])
            exposure[reaction["source"]] += cumulative
        largest = 1e-300
        for state in range(len(future)):
            if at < count:
                future[state] = arriving[state]
                if arriving[state] > 0 and later[state] > exposure[state]:
                    future[state] *= math.exp(exposure[state] - later[state])
            largest, later[state] = max(largest, future[state]), exposure[state]
        if at == 0:
            return
        seen, values = point["observation"], context.work.values
        is_event = seen >= 0 and people.observations[seen]["kind"] == EVENT_TIME
        for state in range(len(future)):
            future[state] /= largest
            arriving[state] = 0.0 if is_event else future[state]
            if seen >= 0 and not is_event:
                arriving[state] *= reading_chance(people, people.observations[seen], state, values)
        for index, reaction in enumerate(own):
            if is_event:
                rates[index] *= people.masks[people.observations[seen]["mask"], reaction["flow"]]
            else:
                rates[index] *= (seen == _JUMP and people.hidden[reaction["flow"]]) / intensity
            arriving[reaction["source"]] += rates[index] * future[reaction["target"]]


@inline
def _sample_forwards(
    context: SweepContext, who: int, count: int, state: int, path: np.ndarray
) -> int:
    """Write a person's events, and return their number. Those that do not fit are counted."""
    scratch, size = context.scratch, 0
    first, own, _ = _own(context, context.people.each[who])
    for at in range(1, count):
        seen, future = scratch.points[at]["observation"], scratch.future[at]
        if seen >= 0 and context.people.observations[seen]["kind"] != EVENT_TIME:
            continue
        total, chosen = future[state] if seen == _JUMP else 0.0, -1
        for index, reaction in enumerate(own):
            weight = scratch.rates[at, index] * future[reaction["target"]]
            if reaction["source"] == state and weight > 0:
                total += weight
                chosen = index if draw(context.status) * total <= weight else chosen
        if chosen >= 0:
            if size < len(path):
                set_event(path[size], scratch.points[at]["time"], first + chosen, who)
            state, size = own[chosen]["target"], size + 1
    return size


@subroutine
def _log_surrogate(
    context: SweepContext, person: np.void, events: np.ndarray, span: Span, state: int
) -> float:
    """The log density of these events under the reference hazards."""
    first, own, reference = _own(context, person)
    total, since, horizon = 0.0, span[0], context.system.horizon
    for at in range(len(events) + 1):
        until = events[at]["time"] if at < len(events) else span[1]
        made = events[at]["reaction"] - first if at < len(events) else -1
        for index, reaction in enumerate(own):
            if reaction["source"] == state:
                total -= reference_mass(reference[index], horizon, (since, until))
        if made >= 0:
            total += math.log(reference_at(reference[made], horizon, until)[1])
            state, since = own[made]["target"], until
    return total
