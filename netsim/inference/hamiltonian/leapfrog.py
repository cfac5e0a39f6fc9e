"""Trajectories through the emulated posterior. These kernels are most of a fit's time."""

import math
from typing import NamedTuple

import numpy as np

from netsim.inference.error_models import BINOMIAL, NEGATIVE_BINOMIAL, NORMAL, POISSON
from netsim.inference.hamiltonian.coordinates import (
    Coordinates,
    Place,
    PriorTables,
    add_prior_gradient,
    locate,
)
from netsim.inference.hamiltonian.emulator import Emulator
from netsim.inference.hamiltonian.likelihood import LEAST_MEAN, Outputs
from netsim.kernels.jit import inline, kernel, subroutine
from netsim.kernels.matrices import add_rows, clear, dots
from netsim.simulation.threads import Threads

NO_NEGATIVE_INDICES = True

_RUNAWAY = 500.0  # kinetic energy, beyond ten for each unknown, at which a trajectory is given up
_PRODUCTS_PER_THREAD = 2_000_000  # fewer do not repay starting one
_WIDEST_RANGE = 200  # counts; a range that is wider is taken as normal


class Field(NamedTuple):
    """What the force at a point is worked out from."""

    priors: PriorTables
    emulator: Emulator
    rows: np.ndarray  # of the data
    offset: float
    is_centred: bool


class Scratch(NamedTuple):
    place: Place
    by_value: np.ndarray
    inputs: np.ndarray  # [0] and a gradient against them [1]; likewise the next four
    axes: np.ndarray
    nearness: np.ndarray
    components: np.ndarray
    outputs: np.ndarray
    velocity: np.ndarray
    pull: np.ndarray


class Flights(NamedTuple):
    """By chain. The kernel moves the points and the momenta, and writes the last gradients."""

    points: np.ndarray
    momenta: np.ndarray
    steps: np.ndarray
    leaps: np.ndarray
    drifts: np.ndarray  # are added to the points on the way, gently at first and at last
    gradients: np.ndarray


class Leapfrog:
    """Long flights are shared among this many threads."""

    def __init__(self, coordinates: Coordinates, outputs: Outputs, threads: int) -> None:
        self._coordinates, self._outputs, self._threads = coordinates, outputs, threads

    def fly(self, emulator: Emulator, is_centred: bool, root: np.ndarray, flights: Flights) -> None:
        """Velocities are momenta times `root`. A flight that runs away ends with NaN momenta."""
        outputs, costs = self._outputs, flights.leaps + 1
        field = Field(self._coordinates.tables, emulator, outputs.rows, outputs.offset, is_centred)
        products = emulator.points.size + emulator.weights.size + 2 * emulator.components.size
        count = min(self._threads, len(costs), products * costs.sum() // _PRODUCTS_PER_THREAD)
        if count < 2:
            _fly(field, root, flights, np.arange(len(costs)), self._scratch(emulator))
            return
        # The longest go first, each to the thread that has least.
        owners, loads = np.empty(len(costs), int), np.zeros(count)
        for chain in np.argsort(-costs):
            owners[chain] = loads.argmin()
            loads[owners[chain]] += costs[chain]
        own, *others = (
            (field, root, flights, np.flatnonzero(owners == one), self._scratch(emulator))
            for one in range(count)
        )
        with Threads(count - 1) as threads:
            futures = [threads.submit(_fly, *arguments) for arguments in others]
            _fly(*own)
            for future in futures:
                future.result()

    def _scratch(self, emulator: Emulator) -> Scratch:
        place, sizes = self._coordinates.room(), (*emulator.metric.shape, len(emulator.squares))
        pairs = (np.empty((2, size)) for size in (*sizes, *emulator.components.shape))
        velocity, pull = np.empty((2, len(place.scores)))
        return Scratch(place, np.empty(len(place.values)), *pairs, velocity, pull)  # type: ignore[call-arg]


@kernel
def _fly(
    field: Field, root: np.ndarray, flights: Flights, chains: np.ndarray, scratch: Scratch
) -> None:
    for chain in chains:
        point, momentum = flights.points[chain], flights.momenta[chain]
        step, leaps, gradient = flights.steps[chain], flights.leaps[chain], flights.gradients[chain]
        for leap in range(leaps + 1):
            _gradient(field, point, scratch, gradient)
            dots(root, gradient, scratch.pull)
            kick, energy = step * ((leap > 0) + (leap < leaps)) / 2, 0.0
            for at in range(len(point)):
                momentum[at] += kick * scratch.pull[at]
                energy += momentum[at] ** 2 / 2
            if leap == leaps:
                break
            # The way back has these same momenta between its leaps, so it would be given up too.
            if not energy < _RUNAWAY + 10 * len(point):
                momentum[0] = np.nan
                break
            clear(scratch.velocity)
            add_rows(momentum, root, scratch.velocity)
            share = 6 * (leap + 1) * (leaps - leap) / (leaps * (leaps + 1) * (leaps + 2))
            for at in range(len(point)):
                point[at] += step * scratch.velocity[at] + share * flights.drifts[chain, at]


@subroutine
def _gradient(field: Field, point: np.ndarray, scratch: Scratch, gradient: np.ndarray) -> None:
    """Of the emulated log posterior: forwards to the outputs, and back by the chain rule."""
    emulator, values, by_value = field.emulator, scratch.place.values, scratch.by_value
    inputs, axes, nearness = scratch.inputs[0], scratch.axes[0], scratch.nearness[0]
    locate(field.priors, point, field.is_centred, scratch.place)
    for at in range(len(inputs)):
        value, shift = values[emulator.used[at]], emulator.shifts[at]
        inputs[at] = (math.log(value + shift) if shift >= 0 else value) - emulator.middle[at]
    clear(axes)
    add_rows(inputs, emulator.metric, axes)
    squared = 0.0
    for at in range(len(axes)):
        squared += axes[at] ** 2
    for at in range(len(nearness)):
        nearness[at] = -(squared + emulator.squares[at]) / 2
    add_rows(axes, emulator.points, nearness)
    for at in range(len(nearness)):
        nearness[at] = math.exp(nearness[at])
    dots(emulator.weights, nearness, scratch.components[0])
    for at in range(len(emulator.level)):
        scratch.outputs[0, at] = emulator.level[at]
    add_rows(inputs, emulator.trend, scratch.outputs[0])
    add_rows(scratch.components[0], emulator.components, scratch.outputs[0])

    by_input, by_axis, pulls = scratch.inputs[1], scratch.axes[1], scratch.nearness[1]
    clear(by_value)
    _score(field, scratch.outputs[0], values, scratch.outputs[1], by_value)
    dots(emulator.components, scratch.outputs[1], scratch.components[1])
    clear(pulls)
    add_rows(scratch.components[1], emulator.weights, pulls)
    total = 0.0
    for at in range(len(pulls)):
        pulls[at] *= nearness[at]
        total += pulls[at]
    dots(emulator.points, pulls, by_axis)
    for at in range(len(axes)):
        by_axis[at] -= total * axes[at]
    dots(emulator.metric, by_axis, by_input)
    dots(emulator.trend, scratch.outputs[1], inputs)
    for at in range(len(inputs)):
        unknown, shift = emulator.used[at], emulator.shifts[at]
        slope = 1 / (values[unknown] + shift) if shift >= 0 else 1.0
        by_value[unknown] += (by_input[at] + inputs[at]) * slope
    add_prior_gradient(field.priors, scratch.place, field.is_centred, by_value, gradient)


@inline
def _score(
    field: Field,
    outputs: np.ndarray,
    values: np.ndarray,
    by_output: np.ndarray,
    by_value: np.ndarray,
) -> None:
    """The log likelihood's gradient against the outputs, and against unknown spreads."""
    for at in range(len(field.rows)):
        row, size = field.rows[at], math.exp(min(outputs[at], 100.0))
        mean, spread, error = max(size - field.offset, LEAST_MEAN), row["spread"], row["error"]
        if error == BINOMIAL:
            spread = min(max(outputs[row["chance"]], LEAST_MEAN), 1 - LEAST_MEAN)
        elif row["unknown"] >= 0:
            spread = max(values[row["unknown"]], row["least_spread"])
        if row["upper"] > row["value"]:
            by_mean, by_spread = _range_slopes(error, row["value"], row["upper"], mean, spread)
        else:
            by_mean, by_spread = _slopes(error, row["value"], mean, spread)
        by_output[at] = by_mean * size if mean > LEAST_MEAN else 0.0
        if error == BINOMIAL:
            by_output[row["chance"]] = by_spread
        elif row["unknown"] >= 0 and spread > row["least_spread"]:
            by_value[row["unknown"]] += by_spread


@inline
def _slopes(error: int, seen: float, mean: float, spread: float) -> tuple[float, float]:
    """Of a count's log likelihood, against its mean and its spread. They need only be close."""
    if error == POISSON:
        return seen / mean - 1, 0.0
    if error == NORMAL:
        score = (seen - mean) / spread
        return score / spread, (score * score - 1) / spread
    if error == NEGATIVE_BINOMIAL:
        excess = (seen - mean) / (spread + mean)
        by_spread = _digamma_rise(spread, seen, spread / (spread + mean)) - excess
        return excess * spread / mean, by_spread
    size = mean / spread
    missed = max(size - seen, -0.9)
    by_size = _digamma_rise(missed + 1, seen, 1 - spread)
    return by_size / spread, (seen - by_size * size) / spread - missed / (1 - spread)


@inline
def _digamma_rise(x: float, more: float, factor: float) -> float:
    """digamma(x + more) - digamma(x) + log(factor), with one logarithm."""
    low, high = x + 0.5, x + more + 0.5
    return math.log(factor * high / low) + (1 / high**2 - 1 / low**2) / 24 + 1 / x - 1 / (x + more)


@subroutine
def _range_slopes(
    error: int, low: float, high: float, mean: float, spread: float
) -> tuple[float, float]:
    """The average of those of the counts in the range, by their chances."""
    if (error == NORMAL) | (error == BINOMIAL) | (high - low > _WIDEST_RANGE):
        by_mean, by_spread = _slopes(error, min(max(mean, low), high), mean, spread)
        return by_mean, by_spread if not low <= mean <= high else 0.0
    slope = 0.0 if error == POISSON else mean / (mean + spread)
    first = mean if error == POISSON else slope * spread
    chance, total, by_mean, by_spread = 1.0, 0.0, 0.0, 0.0
    for more in range(int(high - low) + 1):
        own = _slopes(error, low + more, mean, spread)
        total, by_mean, by_spread = (
            total + chance,
            by_mean + chance * own[0],
            by_spread + chance * own[1],
        )
        chance *= (first + slope * (low + more)) / (low + more + 1)
        if chance > 1e100:
            total, by_mean, by_spread, chance = (
                total / chance,
                by_mean / chance,
                by_spread / chance,
                1.0,
            )
    return by_mean / total, by_spread / total
