"""Reversible-jump moves that add, delete and move events, when these belong to nobody.

They are the moves of O'Neill and Roberts (1999), made in blocks. A block is about the square root
of the number of events in its window of time, which is how much that number varies. The sweeps
needed for an independent draw then do not grow with the population.
"""

import math

import numpy as np

from netsim.compiler.reactions import SEED
from netsim.inference.likelihood.unknowns import set_unknowns, shift_unknown
from netsim.inference.likelihood.workspace import copy_into, draw
from netsim.inference.mcmc.context import SweepContext, log_prior, present_events
from netsim.inference.mcmc.metropolis_hastings import (
    accept_or_reject,
    add_event,
    begin_proposal,
    remove_event,
    replay_both,
)
from netsim.inference.mcmc.reference import reference_at, reference_mass, reference_time
from netsim.inference.mcmc.state import NOBODY, Span, draw_index, draw_log_uniform, events_before
from netsim.kernels.jit import inline, signed, subroutine
from netsim.kernels.records import count_below
from netsim.kernels.references import pasted

_DISTANT_MOVES = 2


@subroutine
def change_events(
    context: SweepContext, reaction: int, span: Span, amount: int, share: float
) -> float:
    """Add or delete `amount` events in a window, and redraw a share. Returns the Hastings term.

    Events are deleted at random, and added in proportion to the reference intensity.
    """
    status, counters, events = context.status, context.work.counters[0], present_events(context)
    reference, horizon = context.chain.reference[reaction], context.system.horizon
    found, present = context.proposal.removed[counters["removed"] :], 0
    for at in range(events_before(events, span[0], True), events_before(events, span[1], True)):
        found[present] = at
        present += events[at]["reaction"] == reaction
    redrawn = int(np.ceil(share * present))
    removed, added = redrawn + max(-amount, 0), redrawn + max(amount, 0)
    before = reference_at(reference, horizon, span[0])[0]
    mass = reference_mass(reference, horizon, span)
    if removed > present or not mass > 0:
        return -np.inf
    log_ratio = math.lgamma(present + 1) - math.lgamma(present + amount + 1)
    for at in range(removed):
        other = at + draw_index(status, present - at)
        found[at], found[other] = found[other], found[at]
        log_ratio += math.log(reference_at(reference, horizon, events[found[at]]["time"])[1] / mass)
    counters["removed"] += removed
    for _ in range(added):
        time = reference_time(reference, horizon, before + mass * draw(status))
        if not span[0] < time <= span[1]:
            return -np.inf
        log_ratio -= math.log(reference_at(reference, horizon, time)[1] / mass)
        add_event(context, time, reaction, NOBODY)
    return log_ratio


@pasted
def retime(context: SweepContext, reaction: int) -> None:
    """Window by window, give new times to a share of one reaction's events."""
    status = context.status
    length, share = _window_length(context), min(draw_log_uniform(status, 0.1, 2.0), 1.0)
    span = _window(context, 0.0, length * draw(status))
    while span[0] < context.system.horizon:
        begin_proposal(context)
        log_ratio = change_events(context, reaction, span, signed(0), share)
        accept_or_reject(context, log_ratio, replay_both)
        span = _window(context, span[1], length)


@pasted
def move_combination(context: SweepContext, combination: np.ndarray) -> None:
    """Shift it between neighbouring windows, then between distant ones.

    A window past the horizon is empty, which turns the shift into an addition or a deletion.
    """
    status, horizon = context.status, context.system.horizon
    has_seed = context.system.reactions[combination[-1]["reaction"]]["kind"] == SEED
    length, distant = _window_length(context), 0
    early = _window(context, 0.0, length * draw(status))
    while distant < _DISTANT_MOVES:
        if has_seed or distant or early[0] >= horizon or not context.weights.shift:
            distant, length = distant + 1, _window_length(context)
            start = 0.0 if has_seed else max(horizon * draw(status) - length / 2, 0.0)
            early = _window(context, start, length)
            start = early[1] + 2 * (horizon - early[1]) * draw(status)
            late = _window(context, horizon if has_seed else min(start, horizon), length)
        else:
            late = _window(context, early[1], length)
        _transfer(context, combination, early, late, has_seed)
        early = late if draw(status) < 0.3 else _window(context, late[1], length)


@inline
def _window_length(context: SweepContext) -> float:
    return context.system.horizon * draw_log_uniform(context.status, 0.025, 0.5)


@subroutine
def _window(context: SweepContext, start: float, length: float) -> Span:
    """It stops at an exact count, which events on both sides of it would upset."""
    cuts = context.observed.exact_cuts
    later = count_below(cuts, start * (1 + 1e-15) + 1e-300)
    return start, min(start + length, cuts[min(later, len(cuts) - 1)])


@pasted
def _transfer(
    context: SweepContext, combination: np.ndarray, early: Span, late: Span, has_seed: bool
) -> None:
    """Add copies of a combination in one window, and delete them from the other."""
    chain, status, trial = context.chain, context.status, context.proposal.trial
    typical = _typical_events(context, combination, early, late)
    copies = 1 + int(math.sqrt(typical) * draw_log_uniform(status, 0.2, 1.5))
    if status["penalty"] < np.inf:  # a start may be a single event away from an exact count
        copies = int((copies + 1) ** draw(status))
    copies *= 1 if draw(status) < 0.5 else -1
    log_ratio = _list_changes(context, combination, copies, early, late)
    if has_seed:
        copy_into(chain.point, trial)
        log_ratio -= log_prior(context, trial, chain.seeded)
        log_ratio += _reseed(context, combination, copies)
        log_ratio += log_prior(context, trial, chain.seeded)
    accepted = accept_or_reject(context, log_ratio, replay_both)
    if has_seed and accepted:
        copy_into(trial, chain.point)
    elif has_seed:
        _reseed(context, combination, -copies)
        set_unknowns(context.unknowns, chain.point, context.work.values)


@inline
def _typical_events(
    context: SweepContext, combination: np.ndarray, early: Span, late: Span
) -> float:
    """The fewest that the reference expects, of any of its reactions in either window."""
    fewest = np.inf
    for entry in combination:
        reference = context.chain.reference[entry["reaction"]]
        if context.system.reactions[entry["reaction"]]["kind"] == SEED:
            fewest = min(fewest, reference[-1])
            continue
        for span in (early, late):
            if span[1] > span[0]:
                fewest = min(fewest, reference_mass(reference, context.system.horizon, span))
    return fewest


@subroutine
def _list_changes(
    context: SweepContext, combination: np.ndarray, copies: int, early: Span, late: Span
) -> float:
    begin_proposal(context)
    log_ratio = 0.0
    for entry in combination:
        reaction, amount = signed(entry["reaction"]), copies * entry["amount"]
        if context.system.reactions[reaction]["kind"] == SEED:
            _change_seeds(context, reaction, amount)
            continue
        log_ratio += change_events(context, reaction, early, amount, 0.0)
        if late[1] > late[0]:
            log_ratio += change_events(context, reaction, late, -amount, 0.0)
    return log_ratio


@inline
def _change_seeds(context: SweepContext, reaction: int, amount: int) -> None:
    events = present_events(context)
    for _ in range(amount):
        add_event(context, 0.0, reaction, NOBODY)
    for position in range(events_before(events, 0.0, True)):
        if amount < 0 and events[position]["reaction"] == reaction:
            remove_event(context, position)
            amount += 1


@subroutine
def _reseed(context: SweepContext, combination: np.ndarray, copies: int) -> float:
    """An unknown initial count moves with the people whom it places. Returns the log Jacobian."""
    total, trial = 0.0, context.proposal.trial
    for placement in context.system.placements:
        net = 0.0
        for entry in combination:
            if placement["first"] <= entry["reaction"] < placement["last"]:
                context.chain.seeded[entry["reaction"]] += copies * entry["amount"]
                net += copies * entry["amount"]
        total += shift_unknown(context.unknowns, trial, signed(placement["unknown"]), net)
    return total
