"""The density of named people's events: from exposures where it can be, and else by a replay."""

import numpy as np

from netsim.inference.likelihood.exposures import (
    are_sums,
    follow_nothing,
    follow_readers,
    gather,
    log_density,
    note_changes,
    walk,
)
from netsim.inference.likelihood.workspace import copy_into
from netsim.inference.mcmc.context import SweepContext, log_counts, replay_all
from netsim.inference.mcmc.individual_likelihood import individual_density
from netsim.inference.mcmc.metropolis_hastings import replay_both
from netsim.inference.mcmc.state import Span
from netsim.kernels.jit import inline
from netsim.kernels.references import pasted, refer


@inline
def choose_method(context: SweepContext) -> bool:
    """For the moves of events, until the coefficients next change. True for exposures."""
    exposures = refer(context.scratch.exposures)
    exposures.counters[0]["is_usable"] = is_usable = are_sums(exposures, context.work)
    return is_usable


@inline
def forget_statistics(context: SweepContext) -> None:
    context.scratch.exposures.counters[0]["is_gathered"] = False


@pasted
def log_history(context: SweepContext, events: np.ndarray) -> float:
    """Of the chain's events and of all the data, at the working values."""
    system, work, exposures = context.system, context.work, refer(context.scratch.exposures)
    if are_sums(exposures, work) and gather(system, work, exposures, events):
        density = log_density(work, exposures, context.status["penalty"])
    else:
        density = replay_all(context, events)
    density += log_counts(context)
    return density + individual_density(system, context.people, context.chain, work)


@pasted
def log_ratio_of_paths(
    context: SweepContext, proposed: np.ndarray, present: np.ndarray, span: Span
) -> float:
    system, work, exposures = context.system, context.work, refer(context.scratch.exposures)
    if not exposures.counters[0]["is_usable"]:
        return replay_both(context, proposed, present, span)
    follow_nothing(exposures)
    note_changes(system, exposures, proposed)
    note_changes(system, exposures, present)
    for event in context.proposal.added[: work.counters[0]["added"]]:
        follow_readers(system, exposures, system.reactions[event["reaction"]], work.at_cursor)
    for position in context.proposal.removed[: work.counters[0]["removed"]]:
        reaction = context.chain.events[position]["reaction"]
        follow_readers(system, exposures, system.reactions[reaction], work.at_cursor)
    log_ratio, penalty = 0.0, context.status["penalty"]
    for events, sign in ((proposed, 1.0), (present, -1.0)):
        if log_ratio > -np.inf:
            copy_into(work.at_cursor, work.tally)
            log_ratio += sign * walk(system, work, exposures, events, span, penalty, sign == 0)
    return log_ratio
