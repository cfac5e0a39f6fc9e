"""All that a move reads and writes, as one argument, and the density that every move targets."""

from typing import Any, NamedTuple

import numpy as np

from netsim.compiler.reactions import System
from netsim.inference.likelihood.counts import ObservationModel, log_observations
from netsim.inference.likelihood.events import log_placement, replay, update_coefficients, watch_all
from netsim.inference.likelihood.unknowns import Unknowns, set_unknowns
from netsim.inference.likelihood.workspace import Workspace
from netsim.inference.mcmc.individual_likelihood import PersonTables
from netsim.inference.mcmc.state import Chain, EventProposal, MoveWeights
from netsim.kernels.jit import inline
from netsim.kernels.references import pasted, refer


class SweepContext(NamedTuple):
    system: System
    unknowns: Unknowns
    observed: ObservationModel
    people: PersonTables
    chain: Chain
    work: Workspace
    proposal: EventProposal
    scratch: Any  # a PathFilter for individuals, and UnitProcesses for counts
    weights: MoveWeights
    status: np.void  # the chain's


@pasted
def by_reference(given: SweepContext) -> Any:
    """The same context, in a form that costs nothing to pass on."""
    tables = refer(given.system), refer(given.unknowns), refer(given.observed), refer(given.people)
    state = refer(given.chain), refer(given.work), refer(given.proposal), refer(given.scratch)
    return refer(SweepContext(*tables, *state, given.weights, given.status))


@pasted
def present_events(context: SweepContext) -> np.ndarray:
    return context.chain.events[: context.status["events"]]


@inline
def event_penalty(context: SweepContext) -> float:
    """Counts start from a simulated path, so they never need to pass through an impossible one."""
    return context.status["penalty"] if context.system.labelled else np.inf


@pasted
def log_prior(context: SweepContext, point: np.ndarray, seeded: np.ndarray) -> float:
    """Of these unknowns, which become the working values, and of the people placed on day 0."""
    density = set_unknowns(context.unknowns, point, context.work.values)
    return density + log_placement(context.system, context.work, seeded)


@pasted
def replay_all(context: SweepContext, events: np.ndarray) -> float:
    system, work = context.system, context.work
    watch_all(system, work)
    return replay(system, work, system.start, events, 0.0, system.horizon, event_penalty(context))


@pasted
def log_counts(context: SweepContext) -> float:
    predicted, values = context.chain.predicted, context.work.values
    return log_observations(context.observed, predicted, values, context.status)


@pasted
def log_likelihood(context: SweepContext, events: np.ndarray) -> float:
    """Of these events, and of the counts given the chain's history, at the working values."""
    return replay_all(context, events) + log_counts(context)


@pasted
def restore_values(context: SweepContext) -> None:
    """Return the working values and coefficients to the chain's own point."""
    set_unknowns(context.unknowns, context.chain.point, context.work.values)
    update_coefficients(context.system, context.work)
