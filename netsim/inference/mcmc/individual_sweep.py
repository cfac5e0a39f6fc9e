"""One sweep of the sampler for individuals: block updates of paths, and moves of the first cases.

Where one person matters little to the rest, many paths share one accept-or-reject step, and so one
evaluation of the likelihood. Warm-up finds how many.
"""

import math

import numpy as np

from netsim.compiler.reactions import SEED
from netsim.inference.likelihood.unknowns import set_unknowns, shift_unknown
from netsim.inference.likelihood.workspace import copy_into, draw
from netsim.inference.mcmc.context import (
    SweepContext,
    by_reference,
    log_prior,
    present_events,
    restore_values,
)
from netsim.inference.mcmc.ffbs import KEEP_START, MAX_BATCH, UNSEED, log_dwell_ratio, propose_path
from netsim.inference.mcmc.individual_events import (
    choose_method,
    forget_statistics,
    log_history,
    log_ratio_of_paths,
)
from netsim.inference.mcmc.metropolis_hastings import (
    accept_or_reject,
    add_event,
    begin_proposal,
    remove_event,
    rewind,
)
from netsim.inference.mcmc.random_walk import end_sweep, random_walk
from netsim.inference.mcmc.state import draw_index, draw_log_uniform, events_before
from netsim.kernels.jit import inline, kernel, signed, subroutine
from netsim.kernels.references import pasted

_ACCEPTANCE = 0.7
_CHEAP_ROUNDS = 3  # of steps of the unknowns, where sufficient statistics serve
_HARD = 0.5  # the load of a window whose path is seldom redrawn with success
_MOST_SEED_MOVES = 100


@kernel
def sweep_individuals(given: SweepContext, rows: np.ndarray) -> None:
    """Make a sweep for each row, and write it."""
    context, candidates = by_reference(given), len(given.people.candidates)
    for row in rows:
        restore_values(context)
        rounds = _CHEAP_ROUNDS if choose_method(context) else 1
        rewind(context)
        for _ in range(min(candidates, 4 + candidates // 8, _MOST_SEED_MOVES)):
            _move_seeds(context)
        done = 0
        while done < len(context.people.windows):
            done = _move_batch(context, done)
        for _ in range(context.weights.nudge):
            for at, window in enumerate(context.people.windows):
                if context.chain.loads[at] > _HARD:
                    _nudge_events(context, window)
        # This comes last, so that its look at every event leaves the first fault on record.
        density = random_walk(context, log_history, rounds)
        if context.status["adaptation"] == 0:
            _record_occupancy(context)
        end_sweep(context, density, row)


@pasted
def _move_batch(context: SweepContext, first: int) -> int:
    """Move the windows from `first` that fit in one batch, and return the next."""
    status, loads, members = context.status, context.chain.loads, context.scratch.members
    size, load, log_ratio = signed(0), 0.0, 0.0
    for window in context.people.windows[first:][: MAX_BATCH if context.weights.batch else 1]:
        load += loads[first + size]
        for member in members[:size]:
            load += 2 * (member == window["person"])  # one person's windows are not independent
        if size and load > 1:
            break
        start, end = window["start"], window["end"]
        if load > 1 and draw(status) < context.weights.part_window:
            reach = (end - start) * draw_log_uniform(status, 0.03, 0.5)
            middle = start + (end - start) * draw(status)
            start, end = max(start, middle - reach), min(end, middle + reach)
        members[size] = window["person"]
        log_ratio += propose_path(context, size, (start, end), signed(KEEP_START))
        size += 1
    accepted = _try_batch(context, size, log_ratio)
    growth = math.exp(2 * status["adaptation"] * (_ACCEPTANCE - accepted))
    for at in range(first, first + size):
        loads[at] = min(max(loads[at] * growth, 1 / MAX_BATCH), 2.0)
    return first + size


@pasted
def _nudge_events(context: SweepContext, window: np.void) -> None:
    """A random-walk step in the time of each unseen event, past no other event or observation."""
    chain, scratch, status, who = context.chain, context.scratch, context.status, window["person"]
    person, path = context.people.each[who], chain.paths[who, : chain.lengths[who]]
    for at in range(len(path)):
        time, after, before = path[at]["time"], window["start"], window["end"]
        if at > 0:
            after = max(after, path[at - 1]["time"])
        if at + 1 < len(path):
            before = min(before, path[at + 1]["time"])
        for seen in context.people.observations[person["first_seen"] : person["last_seen"]]:
            after = max(after, seen["time"]) if seen["time"] <= time else after
            before = min(before, seen["time"]) if seen["time"] >= time else before
        if not after < time < before:
            continue
        time += (2 * draw(status) - 1) * (before - after) * draw_log_uniform(status, 0.05, 0.5)
        if after < time < before:
            new = scratch.paths[0, : len(path)]
            copy_into(path, new)
            new[at]["time"], scratch.members[0], scratch.lengths[0] = time, who, len(path)
            _try_batch(context, signed(1), log_dwell_ratio(context, person, new, path))


@subroutine
def _try_batch(context: SweepContext, size: int, log_ratio: float) -> bool:
    if not log_ratio > -np.inf:
        return False
    _list_changes(context, size)
    accepted, scratch = accept_or_reject(context, log_ratio, log_ratio_of_paths), context.scratch
    if accepted:
        forget_statistics(context)
    for place, person in enumerate(scratch.members[: size if accepted else 0]):
        context.chain.lengths[person] = scratch.lengths[place]
        copy_into(scratch.paths[place, : scratch.lengths[place]], context.chain.paths[person])
    return accepted


@subroutine
def _list_changes(context: SweepContext, size: int) -> None:
    begin_proposal(context)
    chain, scratch, events = context.chain, context.scratch, present_events(context)
    for place, person in enumerate(scratch.members[:size]):
        old = chain.paths[person, : chain.lengths[person]]
        new = scratch.paths[place, : scratch.lengths[place]]
        for event in new:
            if not _holds(old, event):
                add_event(context, event["time"], event["reaction"], person)
        for event in old:
            if not _holds(new, event):
                position = events_before(events, event["time"], False)
                while events[position]["person"] != person:
                    position += 1
                remove_event(context, position)


@inline
def _holds(path: np.ndarray, event: np.void) -> bool:
    found = False
    for other in path:
        found |= other["time"] == event["time"] and other["reaction"] == event["reaction"]
    return found


@pasted
def _move_seeds(context: SweepContext) -> None:
    """A reversible jump that places one more person on day 0, or one fewer, or swaps two."""
    system, people, chain, status = context.system, context.people, context.chain, context.status
    trial, values = context.proposal.trial, context.work.values
    index = draw_index(status, len(system.placements))
    first, last = people.candidate_start[index], people.candidate_start[index + 1]
    placement, choice, candidates = system.placements[index], draw(status), last - first
    is_fixed = placement["unknown"] < 0 and values[placement["count_at"]] % 1 == 0
    adds, removes = is_fixed or choice < 2 / 3, is_fixed or choice > 1 / 3
    placed, leaver, leaving = _pick_seed(context, index)
    if candidates == 0 or (removes and placed == 0):
        return
    chosen = people.candidates[first + draw_index(status, candidates)]
    joiner, joining = chosen[0], chosen[1]
    is_seed = system.reactions[chain.paths[joiner, 0]["reaction"]]["kind"] == SEED
    if adds and chain.lengths[joiner] and is_seed:
        return
    copy_into(chain.point, trial)
    log_ratio, net = -log_prior(context, trial, chain.seeded), 1.0 * adds - removes
    if net:
        log_ratio += math.log(candidates / (placed + 1) if adds else placed / candidates)
        log_ratio += shift_unknown(context.unknowns, trial, signed(placement["unknown"]), net)
    chain.seeded[joining] += adds
    chain.seeded[leaving] -= removes
    log_ratio += log_prior(context, trial, chain.seeded)
    share, size = min(draw_log_uniform(status, 0.05, 10.0), 1.0), int(adds) + int(removes)
    for place in range(size):
        person, seeding = (joiner, joining) if adds and place == 0 else (leaver, signed(UNSEED))
        context.scratch.members[place], end = person, share * people.each[person]["first_end"]
        log_ratio += propose_path(context, place, (0.0, end), seeding)
    if _try_batch(context, size, log_ratio):
        copy_into(trial, chain.point)
    else:
        chain.seeded[joining] -= adds
        chain.seeded[leaving] += removes
        set_unknowns(context.unknowns, chain.point, values)


@inline
def _pick_seed(context: SweepContext, placement: int) -> tuple[int, int, int]:
    """How many people a placement has; and one of them at random, with their reaction."""
    events, placed, person, reaction = present_events(context), 0, 0, 0
    for event in events[: events_before(events, 0.0, True)]:
        if context.system.reactions[event["reaction"]]["placement"] == placement:
            placed += 1
            if draw(context.status) * placed < 1:
                person, reaction = signed(event["person"]), signed(event["reaction"])
    return placed, person, reaction


@inline
def _record_occupancy(context: SweepContext) -> None:
    system, chain = context.system, context.chain
    per_day = (chain.occupancy.shape[1] - 1) / system.horizon
    for index, person in enumerate(context.people.each):
        chain.occupancy[index, 0, person["state"]] += 1
        for event in chain.paths[index, : chain.lengths[index]]:
            reaction, step = system.reactions[event["reaction"]], event["time"] * per_day
            changes = chain.occupancy[index, int(np.ceil(step - 1e-9))]
            changes[reaction["source"]] -= 1
            changes[reaction["target"]] += 1
