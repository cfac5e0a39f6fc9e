"""The twisted particle filter, whose estimate of the likelihood is unbiased.

A particle is a row: its state, its number of events, its count behind each observation, and the
room in each cell for people to be placed.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.inference.error_models import log_observation
from netsim.inference.likelihood.events import log_choose
from netsim.inference.likelihood.workspace import copy_into, draw
from netsim.inference.particles.splitting import LEAP, OBSERVE, PLACE, RESAMPLE, RESET
from netsim.inference.particles.tau_leaping import leap_law, log_mass, move, twisted_draw
from netsim.inference.particles.twisting import FilterContext, by_reference, linear_term, log_psi
from netsim.kernels.jit import inline, kernel, subroutine
from netsim.kernels.streams import Key, derive, whole

FINISHED = -1
_COUNTLESS = 2.0**53
_EVEN_ENOUGH = 0.85  # effective particles, as a share of all


class Trace(NamedTuple):
    """A particle's draws follow from its number, so one line of descent can be run again alone."""

    parents: np.ndarray  # [resampling, particle]; left as it is where there is no need for one
    numbers: np.ndarray  # of the first particle: at the start, and after each resampling
    counts: np.ndarray  # by action: the events of the last particle


@kernel
def run_filter(
    given: FilterContext, particles: np.ndarray, weights: np.ndarray, trace: Trace
) -> int:
    """Carry the particles through the plan. The mean of their weights estimates the likelihood.

    Returns FINISHED, or the observation by which no particle had any weight.

    Args:
        particles: [2, particle, column]; the second half is scratch space.
        weights: [2, particle]: logarithms, and scratch space.
    """
    context = by_reference(given)
    system, plan, work, status = context.system, context.plan, context.work, context.status
    rows, logs, size = particles[0], weights[0], len(plan.start)
    first = trace.numbers[0]
    for at, action in enumerate(plan.actions):
        index, key = action["index"], derive(status["key"], -2 - at)
        if action["kind"] == LEAP:
            for number, row in enumerate(rows):
                mean, excess, most = leap_law(system, plan, work, action, row)
                if 0 < mean < _COUNTLESS:
                    count, weight = _draw(
                        context, at, derive(key, first + number), mean, excess, row
                    )
                    move(plan, index, min(count, most), row)
                    row[size] += count
                    trace.counts[at] = min(count, most)
                    logs[number] += weight
                elif mean != 0:
                    logs[number] = -np.inf
        elif action["kind"] == OBSERVE:
            seen = context.observed.each[index]
            for number, row in enumerate(rows):
                count = row[size + 1 + index] = row[plan.meters[index]]
                logs[number] += log_observation(seen, count, work.values, status)
            if _largest(logs) == -np.inf:
                return int(index)
        elif action["kind"] == RESET:
            for row in rows:
                row[index] = 0.0
        elif action["kind"] == RESAMPLE:
            _resample(context, index, particles, weights, trace.parents[index])
            first = trace.numbers[index + 1]
        else:
            for number, row in enumerate(rows):
                if logs[number] > -np.inf:
                    unplaced = row[size - 1]
                    logs[number] += _place(context, at, derive(key, first + number), row)
                    trace.counts[at] = unplaced - row[size - 1]
    return FINISHED


@inline
def _draw(
    context: FilterContext, at: int, key: Key, mean: float, excess: float, row: np.ndarray
) -> tuple[float, float]:
    linear = linear_term(context.twist, at, row, 1.0)
    return twisted_draw(key, mean, excess, linear, context.twist.controls[at]["quadratic"])


@subroutine
def _place(context: FilterContext, at: int, key: Key, row: np.ndarray) -> float:
    """A PLACE or a SCATTER. Its weight turns binomial shares into sampling without replacement."""
    system, plan, work = context.system, context.plan, context.work
    action, left, room = plan.actions[at], len(plan.start) - 1, row[-len(system.cells) :]
    if action["kind"] == PLACE:
        placement, available = system.placements[action["index"]], 0.0
        row[left] = whole(key, 0, work.values[placement["count_at"]])
        for seed in system.reactions[placement["first"] : placement["last"]]:
            available += room[seed["cell"]]
        return -log_choose(available, row[left]) if 0 <= row[left] <= available else -np.inf
    count, weight, share = row[left], 0.0, action["span"]
    if count > 0 and share < 1:
        count, weight = _draw(context, at, key, row[left] * share, -share, row)
        weight -= log_mass(count, row[left] * share, -share)
    cell = system.reactions[action["index"]]["cell"]
    if count > room[cell]:
        return -np.inf
    move(plan, action["index"], count, row)
    room[cell] -= count
    return weight + log_choose(room[cell] + count, count)


@inline
def _largest(numbers: np.ndarray) -> float:
    largest = -np.inf
    for number in numbers:
        largest = number if number > largest else largest
    return largest


@subroutine
def _resample(
    context: FilterContext,
    index: int,
    particles: np.ndarray,
    weights: np.ndarray,
    parents: np.ndarray,
) -> None:
    """Systematic resampling by weight times psi, if those are uneven. psi is then divided out."""
    rows, copies, logs, shares = particles[0], particles[1], weights[0], weights[1]
    for number, row in enumerate(rows):
        shares[number] = logs[number] + log_psi(context.twist, index, row)
    top, total, squares = _largest(shares), 0.0, 0.0
    for number in range(len(rows)):
        shares[number] = math.exp(shares[number] - top)
        total, squares = total + shares[number], squares + shares[number] ** 2
    if not total**2 < _EVEN_ENOUGH * len(rows) * squares:
        return
    offset, parent, passed = draw(context.status), 0, shares[0]
    for number in range(len(rows)):
        while passed < (number + offset) / len(rows) * total and parent + 1 < len(rows):
            parent += 1
            passed += shares[parent]
        copy_into(rows[parent], copies[number])
        parents[number] = parent
    for number, row in enumerate(rows):
        copy_into(copies[number], row)
        logs[number] = top + math.log(total / len(rows)) - log_psi(context.twist, index, row)
