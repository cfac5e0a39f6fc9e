"""The particles' weights: scoring a day's reports by the observation model, and resampling."""

import inspect
import math
from typing import NamedTuple

import numpy as np

from netsim.inference.error_models import score_binomials, score_counts, score_ranges
from netsim.inference.reporting.model import find_chances, find_means
from netsim.kernels.jit import inline, kernel, reinterpret, signed, subroutine
from netsim.kernels.streams import Key, uniform
from netsim.kernels.wide import exp_of_negative

NO_NEGATIVE_INDICES = True
ALIVE = -1
_MOST = 2**63 - 1
_EVEN_ENOUGH = 0.7  # effective particles, as a share of all
STATUS = np.dtype([("key", "u8"), ("log_likelihood", "f8"), ("died_on", "i8")])


class Reports(NamedTuple):
    """The rows of the observation model that are scored, by day, at one value of the unknowns."""

    start: np.ndarray  # by day: the first that ends on it
    rows: np.ndarray
    seen: np.ndarray
    is_binomial: np.ndarray
    memory: int  # how many days of its past a particle needs
    spreads: np.ndarray
    factors: np.ndarray
    delays: np.ndarray


class Weights(NamedTuple):
    status: np.ndarray  # one record
    logs: np.ndarray  # since the last resampling
    series: np.ndarray  # [series, day, particle], so `.T` is as the observation model has it
    parents: np.ndarray  # [day, particle]: whom each is a copy of. A parent keeps its own place.
    is_resampled: np.ndarray  # by day
    scratch: np.ndarray  # [4, particle]
    columns: np.ndarray  # the same, with an axis for the one row that the observation model scores
    children: np.ndarray  # scratch space too


def new_weights(key: Key, particles: int, days: int, series: int) -> Weights:
    scratch = np.empty((4, particles))
    return Weights(
        status=np.array([(key, 0.0, ALIVE)], STATUS),
        logs=np.zeros(particles),
        series=np.zeros((series, days + 1, particles)),
        parents=np.empty((days + 1, particles), np.uint32),
        is_resampled=np.zeros(days + 1, bool),
        scratch=scratch,
        columns=scratch.reshape(4, particles, 1),
        children=np.empty(particles + 1, np.uint32),
    )


def conclude(weights: Weights) -> tuple[float, np.ndarray]:
    """The log of the estimate; and, of a particle chosen by weight, its place on each day."""
    places = np.zeros(len(weights.parents), np.uint32)
    if weights.status[0]["died_on"] != ALIVE:
        return -np.inf, places
    return _conclude(weights, places), places


@kernel
def _conclude(weights: Weights, places: np.ndarray) -> float:
    status, shares = weights.status[0], weights.scratch[0]
    top, total, _ = _exponentiate(weights.logs, shares)
    position, chosen = uniform(status["key"], -1) * total, 0
    for at in range(len(shares)):
        if position >= 0 and shares[at] > 0:
            chosen, position = at, position - shares[at]
    for day in range(len(places) - 1, -1, -1):
        if weights.is_resampled[day]:
            chosen = signed(weights.parents[day, chosen])
        places[day] = chosen
    return status["log_likelihood"] + top + math.log(total / len(shares))


@subroutine
def weigh(reports: Reports, weights: Weights, day: int, has_changed: bool) -> bool:
    """Score the reports that end on this day. Returns whether it then resampled."""
    for at in range(reports.start[day], reports.start[day + 1]):
        _score_row(reports, weights, at)
        has_changed = True
    if not (has_changed and _resample(weights, day)):
        return False
    for one in range(len(weights.series)):
        for past in range(max(day + 2 - reports.memory, 0), day + 1):
            inherit(weights, day, weights.series[one, past])
    return True


close_day = kernel(inspect.unwrap(weigh))  # for Python to call


@inline
def _score_row(reports: Reports, weights: Weights, at: int) -> None:
    """Where a row is one day's count and particles have few values of it, each is scored once."""
    row, logs, terms, kept = reports.rows[at], weights.logs, weights.scratch[2], weights.scratch[3]
    counts, low, high = weights.series[row["series"], row["last"]], _MOST, 0
    for count in counts:  # the bits of numbers that are not negative are in their order
        low, high = min(low, reinterpret(count)), max(high, reinterpret(count))
    least, values = reinterpret(low), reinterpret(high) - reinterpret(low) + 1
    is_few = row["first"] == row["last"] and not row["delay"] and values < len(logs) / 2
    for place in range(int(values) if is_few else 0):
        kept[place], counts[place] = counts[place], least + place
    _score(reports, weights, at, int(values) if is_few else len(logs))
    if not is_few:
        add_times(logs, terms, 1.0)
        return
    for place in range(int(values)):
        counts[place] = kept[place]
    for place in range(len(logs)):
        logs[place] += terms[int(counts[place] - least)]


@inline
def _score(reports: Reports, weights: Weights, at: int, count: int) -> None:
    """Put in `scratch[2]` the log likelihood of a row, for the first so many particles."""
    columns, series = weights.columns, weights.series.T[:count]
    means, spreads, terms = columns[0, :count], columns[1, :count], columns[2, :count]
    row, seen = reports.rows[at : at + 1], reports.seen[at : at + 1]
    find_means(row, series, reports.factors, reports.delays, means)
    fill(weights.scratch[1, :count], reports.spreads[at])
    if reports.is_binomial[at]:
        find_chances(
            row, reports.is_binomial[at:], series, reports.factors, reports.delays, spreads
        )
        score_binomials(seen, means, spreads, False, terms)
        return
    score_counts(seen, means, spreads, False, terms)
    if seen[0]["upper"] > seen[0]["value"]:
        score_ranges(seen, means, spreads, False, terms)


@inline
def _exponentiate(logs: np.ndarray, shares: np.ndarray) -> tuple[float, float, float]:
    """Put in `shares` the weights over the largest. Gives its log, their sum and their squares'."""
    top, total, squares = -np.inf, 0.0, 0.0
    for log in logs:
        top = log if log > top else top
    for at in range(len(logs)):
        shares[at] = exp_of_negative(logs[at] - top)
    for share in shares:
        total, squares = total + share, squares + share * share
    return top, total, squares


@inline
def _resample(weights: Weights, day: int) -> bool:
    """Systematically, if the weights are uneven."""
    status, shares, count = weights.status[0], weights.scratch[0], len(weights.logs)
    top, total, squares = _exponentiate(weights.logs, shares)
    if top == -np.inf:
        status["died_on"] = day
    if total * total >= _EVEN_ENOUGH * count * squares:
        return False
    # A particle's first child takes its place, and the others take those of the childless.
    parents, extra, spare, filled = weights.parents[day], weights.children, 0, 0
    passed, scale, last = uniform(status["key"], day), count / total, count - 1
    while shares[last] == 0:
        last -= 1
    for at in range(count):
        passed += shares[at] * scale
        until = count if at >= last else min(int(passed), count)
        parents[at], extra[spare] = at if until > filled else count, at
        for child in range(1, until - filled - 1):
            extra[spare + child] = at
        spare, filled = spare + max(until - filled - 1, 0), until
    spare = 0
    for at in range(count):
        is_free = parents[at] == count
        parents[at], spare = extra[spare] if is_free else at, spare + is_free
    status["log_likelihood"] += top + math.log(total / count)
    weights.is_resampled[day] = True
    fill(weights.logs, 0.0)
    return True


@inline
def inherit(weights: Weights, day: int, row: np.ndarray) -> None:
    """Give each particle its parent's number."""
    parents = weights.parents[day]
    for at in range(len(row)):
        row[at] = row[parents[at]]


@inline
def fill(row: np.ndarray, value: float) -> None:
    for at in range(len(row)):
        row[at] = value


@inline
def add_times(total: np.ndarray, row: np.ndarray, factor: float) -> None:
    for at in range(len(total)):
        total[at] += row[at] * factor
