"""The likelihood of the counts, kept up to date as events come and go.

Observations are sorted into *series* of one quantity in one place. An event then changes a run of
consecutive observations in each series that it feeds.
"""

import inspect
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netsim.compiler.cells import Cells, classify
from netsim.compiler.reactions import NO_FLOW, System
from netsim.errors import InputError
from netsim.inference.error_models import EXACT, log_observation
from netsim.inference.likelihood.unknowns import Values
from netsim.inference.observations import EVERY, KNOWN
from netsim.inference.problem import FitProblem
from netsim.kernels.jit import inline, kernel, subroutine
from netsim.kernels.records import count_below, record, table
from netsim.networks.individuals import Individuals

# `reporting_at` and `spread_at` are in the values; `original` is in the problem's observations.
OBSERVATION = record(
    "error reporting_at spread_at series original", real="value begin end start least_spread upper"
)
FEED = record("series", real="amount")


class ObservationModel(NamedTuple):
    each: np.ndarray
    feed_start: np.ndarray  # by reaction
    feeds: np.ndarray
    cuts: np.ndarray  # every time at which an observation begins or ends
    runs: np.ndarray  # [series, cuts before an event, first or last]: the observations it changes
    exact_cuts: np.ndarray  # the cuts of exact observations, and then the horizon


def build_observation_model(
    problem: FitProblem, system: System, cells: Cells, values: Values
) -> ObservationModel:
    seen = problem.observations
    if beyond := seen.beyond_one_factor():
        raise InputError(f"{beyond}, which 'da-mcmc' cannot honour. Use another `method`.")
    if (broken := (seen.error == EXACT) & (seen.value % 1 != 0)).any():
        raise InputError(
            f"{seen.sources[broken.argmax()]}: {seen.value[broken][0]:g} is not whole, so no "
            "number of people equals it exactly. Use error='normal'."
        )
    if (hidden := (seen.error == EXACT) & seen.is_bounded).any():
        raise InputError(
            f"{seen.sources[hidden.argmax()]} is suppressed, and 'da-mcmc' cannot keep exact "
            "counts within bounds. Use error='poisson', suppressed='gaps' or method='abc-smc'."
        )
    begin = np.where(seen.is_flow, seen.begin, -1.0)
    kind = classify([seen.quantity, seen.node, seen.group], len(seen))[0]
    order = np.lexsort((begin, seen.end, kind))
    is_new = (np.diff(kind[order], prepend=-1) != 0) | (np.diff(begin[order], prepend=-1) < 0)
    weights, starts = _series(problem, system, cells, order[is_new])
    series = is_new.cumsum() - 1

    def positions(known: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        names = problem.priors.names
        pairs = zip(known[order].tolist(), unknown[order], strict=True)
        return np.array([values.position(x if at == KNOWN else names[at]) for x, at in pairs], int)

    observations = table(
        OBSERVATION,
        **{name: getattr(seen, name)[order] for name in ("value", "end", "error", "least_spread")},
        upper=seen.upper[order],
        begin=begin[order],
        start=starts[series],
        reporting_at=positions(seen.reporting, seen.reporting_unknown),
        spread_at=positions(seen.spread, seen.spread_unknown),
        series=series,
        original=order,
    )
    cuts = np.unique(np.concatenate([[0.0, system.horizon], seen.begin, seen.end]))
    runs = np.zeros((len(starts), len(cuts), 2), np.int64)
    for index, first in enumerate(np.flatnonzero(is_new)):
        own = observations[series == index]
        runs[index, :, 0] = first + own["end"].searchsorted(cuts)
        runs[index, :, 1] = np.maximum(first + own["begin"].searchsorted(cuts), runs[index, :, 0])
    exact = seen.error == EXACT
    return ObservationModel(
        observations,
        weights.indptr.astype(np.int64),
        table(FEED, series=weights.indices, amount=weights.data),
        cuts,
        runs,
        np.unique(np.concatenate([seen.begin[exact], seen.end[exact], [system.horizon]])),
    )


def feed_matrix(observed: ObservationModel) -> sparse.csr_array:
    """[reaction, series]: what an event adds to each."""
    feeds = observed.feeds["amount"], observed.feeds["series"], observed.feed_start
    return sparse.csr_array(feeds, (len(observed.feed_start) - 1, len(observed.runs)))


def _series(
    problem: FitProblem, system: System, cells: Cells, examples: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """What each reaction adds to each series, and each series' count before any event."""
    seen, network, reactions = problem.observations, problem.network, system.reactions
    places = network.by_region if isinstance(network, Individuals) else network.by_node
    node, group = places.codes[cells.example], network.by_group.codes[cells.example]
    weights, starts = np.zeros((len(reactions), len(examples))), np.zeros(len(examples))
    for column, at in enumerate(examples):
        inside = (node == seen.node[at]) | (seen.node[at] == EVERY)
        inside &= (group == seen.group[at]) | (seen.group[at] == EVERY)
        states = np.append(seen.compartments[seen.quantity[at]], 0).astype(float)
        flows = seen.flows[seen.quantity[at], reactions["flow"]] & (reactions["flow"] != NO_FLOW)
        change = states[reactions["target"]] - states[reactions["source"]] + flows
        weights[:, column] = change * inside[reactions["cell"]]
        starts[column] = (cells.start[inside] @ states).sum()
    return sparse.csr_array(weights), starts


@subroutine
def count_changes(
    observed: ObservationModel, added: np.ndarray, removed: np.ndarray, shift: np.ndarray
) -> None:
    """Leave in `shift`, which has one spare place, what these events do to each observed count."""
    if len(observed.each) == 0:
        return
    shift[:] = 0.0
    cut, after, until = 0, np.inf, -np.inf
    for events, sign in ((added, 1.0), (removed, -1.0)):
        for event in events:
            if not after < event["time"] <= until:
                cut = count_below(observed.cuts, event["time"])
                after, until = observed.cuts[cut - 1] if cut else -1.0, observed.cuts[cut]
            starts = observed.feed_start[event["reaction"] :]
            for one in observed.feeds[starts[0] : starts[1]]:
                shift[observed.runs[one["series"], cut, 0]] += sign * one["amount"]
                shift[observed.runs[one["series"], cut, 1]] -= sign * one["amount"]
    for at in range(1, len(shift)):
        shift[at] += shift[at - 1]


@inline
def predict(observed: ObservationModel, events: np.ndarray, counts: np.ndarray) -> None:
    """Leave in `counts`, which has one spare place, the count behind each observation."""
    count_changes(observed, events, events[:0], counts)
    for at, observation in enumerate(observed.each):
        counts[at] += observation["start"]


predict_counts = kernel(inspect.unwrap(predict))  # for Python to call


@subroutine
def log_observations(
    observed: ObservationModel, predicted: np.ndarray, values: np.ndarray, status: np.void
) -> float:
    total = 0.0
    for at, observation in enumerate(observed.each):
        total += log_observation(observation, predicted[at], values, status)
    return total
