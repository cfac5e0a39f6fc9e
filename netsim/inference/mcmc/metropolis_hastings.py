"""The Metropolis-Hastings step that every change to the events goes through.

A move lists events to add and to remove. The likelihood ratio then needs only the reactions that
they affect, over the span of time in which the two histories differ.
"""

from collections.abc import Callable

import numpy as np

from netsim.compiler.reactions import HAZARD
from netsim.inference.error_models import log_observation
from netsim.inference.likelihood.counts import count_changes
from netsim.inference.likelihood.events import apply, note_inputs, replay, watch, watch_nothing
from netsim.inference.likelihood.workspace import copy_into
from netsim.inference.mcmc.context import SweepContext, event_penalty, present_events
from netsim.inference.mcmc.state import Span, accepts, events_before, set_event
from netsim.kernels.jit import inline, signed, subroutine
from netsim.kernels.references import pasted

UNCHANGED = -1


@inline
def begin_proposal(context: SweepContext) -> None:
    counters = context.work.counters[0]
    counters["added"], counters["removed"] = 0, 0


@inline
def add_event(context: SweepContext, time: float, reaction: int, person: int) -> None:
    """One too many is counted but not kept, and the proposal is then refused."""
    counters, added = context.work.counters[0], context.proposal.added
    if counters["added"] < len(added):
        set_event(added[counters["added"]], time, reaction, person)
    counters["added"] += 1


@inline
def remove_event(context: SweepContext, position: int) -> None:
    context.proposal.removed[context.work.counters[0]["removed"]] = position
    context.work.counters[0]["removed"] += 1


@inline
def rewind(context: SweepContext) -> None:
    """Put the cursor, which saves replaying from day 0, before the first event."""
    context.work.counters[0]["cursor"] = 0
    copy_into(context.system.start, context.work.at_cursor)


@pasted
def replay_both(
    context: SweepContext, proposed: np.ndarray, present: np.ndarray, span: Span
) -> float:
    """The log ratio of the densities of two lists of events, over the span in which they differ."""
    system, work, penalty = context.system, context.work, event_penalty(context)
    note_inputs(system, work)
    log_ratio = replay(system, work, work.at_cursor, proposed, span[0], span[1], penalty)
    if log_ratio > -np.inf:
        log_ratio -= replay(system, work, work.at_cursor, present, span[0], span[1], penalty)
    return log_ratio


@pasted
def accept_or_reject(context: SweepContext, log_ratio: float, compare: Callable) -> bool:
    """`log_ratio` holds all but the likelihood of the counts, and of the events.

    `compare` gives the latter, as `replay_both` does.
    """
    log_ratio, start, end, first, last, size = prepare(context, log_ratio, signed(0))
    if log_ratio > -np.inf and first != UNCHANGED:
        proposed, present = context.proposal.merged[:size], context.chain.events[first:last]
        log_ratio += compare(context, proposed, present, (start, end))
    accepted = accepts(context.status, log_ratio)
    if accepted and first != UNCHANGED:
        splice(context, first, last, size)
    return accepted


@subroutine
def prepare(
    context: SweepContext, log_ratio: float, whole: int
) -> tuple[float, float, float, int, int, int]:
    """Add the counts to the ratio, and list the proposed events of the span affected, in `merged`.

    Returns the ratio, the span, the positions of its present events (or UNCHANGED), and the number
    proposed. With `whole`, the span is all time.
    """
    proposal, counters, events = context.proposal, context.work.counters[0], present_events(context)
    growth = counters["added"] - counters["removed"]
    if max(len(events) + growth, counters["added"]) > len(context.chain.events):
        log_ratio = -np.inf
    start, end, first, last = 0.0, 0.0, UNCHANGED, UNCHANGED
    if log_ratio > -np.inf and counters["added"] + counters["removed"]:
        added, removed = proposal.added[: counters["added"]], proposal.merged[: counters["removed"]]
        for at in range(len(removed)):
            removed[at] = events[proposal.removed[at]]
        log_ratio += _log_ratio_of_counts(context, added, removed)
        if log_ratio > -np.inf:
            start, end = _watch_affected(context, added, removed)
            if whole:
                start, end = 0.0, context.system.horizon
            first, last = events_before(events, start, False), events_before(events, end, True)
            _move_cursor(context, first)
            _sort(added)
            _merge(context, first, last, added)
    return log_ratio, start, end, first, last, last - first + growth


@inline
def _log_ratio_of_counts(context: SweepContext, added: np.ndarray, removed: np.ndarray) -> float:
    """Also leaves the change in each predicted count in the proposal's `shift`."""
    shift, values, ratio = context.proposal.shift, context.work.values, 0.0
    count_changes(context.observed, added, removed, shift)
    for at, count in enumerate(context.chain.predicted):
        if shift[at] != 0:
            seen = context.observed.each[at]
            ratio += log_observation(seen, count + shift[at], values, context.status)
            ratio -= log_observation(seen, count, values, context.status)
    return ratio


@inline
def _watch_affected(
    context: SweepContext, added: np.ndarray, removed: np.ndarray
) -> tuple[float, float]:
    """Watch the reactions that these events affect, and return the span over which they do."""
    system, work, net = context.system, context.work, context.proposal.net
    watch_nothing(work)
    start, end, previous = np.inf, 0.0, -1
    for events, sign in ((added, 1.0), (removed, -1.0)):
        for event in events:
            start, end = min(start, event["time"]), max(end, event["time"])
            reaction = system.reactions[event["reaction"]]
            apply(system, reaction, sign, net)
            if event["reaction"] == previous:
                continue
            previous = event["reaction"]
            if reaction["kind"] == HAZARD:
                watch(work, previous)
            for change in system.changes[reaction["first_change"] : reaction["last_change"]]:
                tally = change["tally"]
                for at in range(system.reader_start[tally], system.reader_start[tally + 1]):
                    watch(work, system.readers[at])
    for events in (added, removed):
        for event in events:
            reaction = system.reactions[event["reaction"]]
            for change in system.changes[reaction["first_change"] : reaction["last_change"]]:
                if net[change["tally"]] != 0:  # the state differs ever after
                    end, net[change["tally"]] = system.horizon, 0.0
    return start, end


@inline
def _move_cursor(context: SweepContext, position: int) -> None:
    system, work, cursor = context.system, context.work, context.work.counters[0]["cursor"]
    sign = 1.0 if cursor < position else -1.0
    for event in context.chain.events[min(cursor, position) : max(cursor, position)]:
        apply(system, system.reactions[event["reaction"]], sign, work.at_cursor)
    work.counters[0]["cursor"] = position


@inline
def _sort(events: np.ndarray) -> None:
    """Shell's sort, since numba's own would allocate."""
    gap = len(events)
    while gap > 1:
        gap = max(int(gap / 2.25), 1)
        for index in range(gap, len(events)):
            event, at = events[index], index
            time, reaction, person = event["time"], event["reaction"], event["person"]
            while at >= gap and events[at - gap]["time"] > time:
                events[at] = events[at - gap]
                at -= gap
            set_event(events[at], time, reaction, person)


@inline
def _merge(context: SweepContext, first: int, last: int, added: np.ndarray) -> None:
    events, proposal, counters = context.chain.events, context.proposal, context.work.counters[0]
    merged, is_removed, stamp = proposal.merged, proposal.is_removed, counters["stamp"]
    for position in proposal.removed[: counters["removed"]]:
        is_removed[position] = stamp
    old, new = first, 0
    for at in range(last - first + len(added) - counters["removed"]):
        while old < last and is_removed[old] == stamp:
            old += 1
        if old < last and (new == len(added) or events[old]["time"] <= added[new]["time"]):
            merged[at], old = events[old], old + 1
        else:
            merged[at], new = added[new], new + 1


@subroutine
def splice(context: SweepContext, first: int, last: int, size: int) -> None:
    """Put the `size` merged events in place of those from `first` to `last`."""
    chain, total, growth = context.chain, context.status["events"], size - (last - first)
    events = chain.events
    if growth > 0:
        for at in range(total - 1, last - 1, -1):
            events[at + growth] = events[at]
    elif growth < 0:
        copy_into(events[last:total], events[last + growth :])
    copy_into(context.proposal.merged[:size], events[first:])
    context.status["events"] += growth
    for at in range(len(chain.predicted)):
        chain.predicted[at] += context.proposal.shift[at]
