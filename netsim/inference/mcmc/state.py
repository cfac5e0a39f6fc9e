"""What a chain carries from sweep to sweep, and the scratch space that it works in."""

import math
from typing import NamedTuple

import numpy as np

from netsim.compiler.reactions import System
from netsim.inference.likelihood.workspace import EVENT, draw
from netsim.kernels.jit import inline

CENTRED, NON_CENTRED, JOINT = range(3)
NOBODY = 0
Span = tuple[float, float]


class MoveWeights(NamedTuple):
    """How much of each move a sweep makes. benchmarks/moves.py sets each to 0 in turn."""

    principal_components: bool = True  # random-walk steps along these, as well as along the axes
    non_centred: bool = True  # in every other sweep
    joint: int = 5  # steps along each direction
    retime: bool = True
    shift: bool = True  # between neighbouring windows
    batch: bool = True  # several people share an accept-or-reject step
    nudge: int = 2  # tries for each event in a window that is hard to move
    part_window: float = 0.5  # the chance of taking only part of a window that is hard to move


class Chain(NamedTuple):
    """With the same target, these arrays decide all that follows. Checkpoints use their names."""

    status: np.ndarray
    point: np.ndarray  # the unknowns' coordinates
    events: np.ndarray  # in order of time, with room to spare
    seeded: np.ndarray  # by reaction: the people whom it placed on day 0
    predicted: np.ndarray  # the count behind each observation
    directions: np.ndarray  # [CENTRED, NON_CENTRED or JOINT, move, unknown]
    scales: np.ndarray
    # [reaction, grid point]: cumulative typical intensity, per person if events are labelled.
    # Proposals follow it, and the target does not depend on it.
    reference: np.ndarray
    survey: np.ndarray  # sums towards the next reference
    # [unknown, reaction, edge]: how the events up to then go with it; NaN where two bins are one
    slopes: np.ndarray
    binned: np.ndarray  # [reaction, edge]: events summed over sweeps, towards the next slopes
    paths: np.ndarray  # [person, event], if events are labelled
    lengths: np.ndarray
    loads: np.ndarray  # by window: the share of a batch that it takes up
    occupancy: np.ndarray  # [person, time, compartment]: changes in the sum over draws


class EventProposal(NamedTuple):
    """Events to add, and the positions of those to remove."""

    added: np.ndarray
    removed: np.ndarray
    is_removed: np.ndarray  # by position: a stamp
    merged: np.ndarray  # the events of the span affected, as proposed
    net: np.ndarray  # by tally
    shift: np.ndarray  # changes in `predicted`
    trial: np.ndarray  # proposed coordinates


def new_proposal(system: System, chain: Chain) -> EventProposal:
    capacity = len(chain.events)
    return EventProposal(
        added=np.zeros(capacity, EVENT),
        removed=np.zeros(2 * capacity, np.int64),
        is_removed=np.zeros(capacity, np.int64),
        merged=np.zeros(capacity, EVENT),
        net=np.zeros(len(system.start)),
        shift=np.zeros(len(chain.predicted) + 1),
        trial=chain.point.copy(),
    )


@inline
def draw_index(status: np.void, size: int) -> int:
    return int(draw(status) * size)


@inline
def draw_log_uniform(status: np.void, low: float, high: float) -> float:
    return low * (high / low) ** draw(status)


@inline
def accepts(status: np.void, log_ratio: float) -> bool:
    return math.log(draw(status)) < log_ratio


@inline
def set_event(event: np.void, time: float, reaction: int, person: int) -> None:
    event["time"], event["reaction"], event["person"] = time, reaction, person


@inline
def events_before(events: np.ndarray, time: float, inclusive: bool) -> int:
    low, high = 0, len(events)
    while low < high:
        middle = (low + high) // 2
        if events[middle]["time"] < time or (inclusive and events[middle]["time"] == time):
            low = middle + 1
        else:
            high = middle
    return low
