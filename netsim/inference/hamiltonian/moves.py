"""Metropolis-Hastings moves, which all chains make in step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.inference.hamiltonian.coordinates import Coordinates, Place
from netsim.inference.hamiltonian.emulator import Emulator
from netsim.inference.hamiltonian.geometry import root_given
from netsim.inference.hamiltonian.leapfrog import Flights, Leapfrog
from netsim.inference.hamiltonian.likelihood import Outputs, Simulator

_MOST_LEAPS = 400
_PULL = 25.0  # the longest time for which a discrete unknown is pulled: four periods
_WILD = 100.0  # more than the log likelihood of any one observation
_SHORTEST_STEP = 0.2  # of the tuned one: chains vary theirs, so that none sticks in a narrow place
_LONGEST_JUMP = 0.2  # the share of jumps that go the whole way between two earlier points


@dataclass
class ChainPoints:
    points: np.ndarray  # on the centred scale
    log_likelihoods: np.ndarray


class Outcome(NamedTuple):
    """Of a move, by chain."""

    chances: np.ndarray  # of acceptance
    jumps: np.ndarray  # [unknown]: the mean squared jump, on the centred scale
    values: np.ndarray  # that were proposed
    outputs: np.ndarray
    energy_errors: np.ndarray  # by the emulator, so those of the integration alone


class Moves:
    """With `floored`, a count that a run makes impossible is only very unlikely."""

    def __init__(
        self, coordinates: Coordinates, outputs: Outputs, simulate: Simulator, threads: int
    ) -> None:
        self.coordinates, self.outputs, self.simulate = coordinates, outputs, simulate
        self._leapfrog, self.floored = Leapfrog(coordinates, outputs, threads), True
        self.kinds = [True, False] if coordinates.is_sd.any() else [True]  # whether it is centred

    def evaluate(self, place: Place) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, their true log likelihoods, and their outputs."""
        values = self.coordinates.values(place)
        expected = self.simulate(values)
        terms = self.outputs.reporting.log_likelihoods(expected, floored=self.floored)
        return values, terms.sum(axis=1), self.outputs.of(expected)

    def gradients(self, emulator: Emulator, points: np.ndarray, is_centred: bool) -> np.ndarray:
        """Of the emulated log posterior."""
        (momenta, gradients), still = np.zeros((2, *points.shape)), np.zeros(len(points))
        flights = Flights(points.copy(), momenta, still, still.astype(int), momenta, gradients)
        self._leapfrog.fly(emulator, is_centred, np.eye(points.shape[1]), flights)
        return np.asarray(gradients)

    def trajectory(
        self,
        chains: ChainPoints,
        emulator: Emulator,
        is_centred: bool,
        covariance: np.ndarray,
        step: float,
        length: float,
        rng: np.random.Generator,
        is_tuning: bool,
    ) -> Outcome:
        """Leapfrog keeps volume and is reversible whatever the gradient, so the move is exact.

        Discrete unknowns are held.
        """
        here = self.coordinates.place(chains.points, is_centred=True)
        start = here.centred if is_centred else here.scores
        first, discrete = self.coordinates.snapped(start), self.coordinates.priors.discrete
        root = root_given(covariance, discrete)
        shares = _SHORTEST_STEP ** rng.random(len(start)) ** 3
        leaps = min(length / step, _MOST_LEAPS) * rng.uniform(0.4, 1, len(start)) / np.sqrt(shares)
        steps = step * shares
        arrivals, gain = self._fly(emulator, is_centred, root, first, steps, leaps, 0, rng)
        end = np.where(discrete, start, arrivals)
        outcome = self._settle(chains, here, end, is_centred, gain, rng)
        if not is_tuning:
            return outcome
        both = self._emulated(emulator, np.vstack([first, arrivals]), is_centred)
        errors = np.subtract(*np.split(both, 2)) - gain
        return outcome._replace(energy_errors=np.nan_to_num(errors, nan=np.inf))

    def _fly(
        self,
        emulator: Emulator,
        is_centred: bool,
        root: np.ndarray,
        points: np.ndarray,
        steps: np.ndarray,
        leaps: np.ndarray,
        drifts: np.ndarray | float,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where the points arrive with fresh momenta, and the kinetic energy that those lose."""
        momenta, zeros = rng.standard_normal(points.shape), np.zeros(points.shape)
        whole = leaps.astype(int) + 1
        flights = Flights(points.copy(), momenta.copy(), steps, whole, zeros + drifts, zeros)
        self._leapfrog.fly(emulator, is_centred, root.T.copy(), flights)
        return flights.points, (momenta**2 - flights.momenta**2).sum(axis=1) / 2

    def _emulated(self, emulator: Emulator, points: np.ndarray, is_centred: bool) -> np.ndarray:
        place = self.coordinates.place(points, is_centred)
        expected = self.outputs.expected(emulator.outputs(place.values), place.values)
        terms = self.outputs.reporting.log_likelihoods(expected, floored=True)
        return np.asarray(terms.sum(axis=1) + self.coordinates.log_prior(place, is_centred))

    def jump(
        self, chains: ChainPoints, earlier: np.ndarray, scale: float, rng: np.random.Generator
    ) -> Outcome:
        """Along the difference of two points of the warm-up (differential evolution).

        It needs no gradient, and at full length it can cross from one mode to another.
        """
        count, width = chains.points.shape
        one, other = earlier[rng.integers(len(earlier), size=(2, count))]
        is_long = rng.random((count, 1)) < _LONGEST_JUMP
        lengths = np.where(is_long, 1, scale * np.exp(rng.normal(0, 0.5, (count, 1))))
        points = chains.points + lengths * (one - other) + rng.normal(0, 1e-6, (count, width))
        here = self.coordinates.place(chains.points, is_centred=True)
        return self._settle(chains, here, points, True, np.zeros(count), rng)

    def recount(
        self,
        chains: ChainPoints,
        emulator: Emulator,
        covariance: np.ndarray,
        step: float,
        rng: np.random.Generator,
    ) -> Outcome:
        """Pull a discrete unknown to another value, while a trajectory keeps the rest on the ridge.

        The pull is the same when run backwards (nonequilibrium candidate Monte Carlo).
        """
        discrete, count = self.coordinates.priors.discrete, len(chains.points)
        which, points = rng.choice(np.flatnonzero(discrete), count), chains.points.copy()
        sds = np.sqrt(covariance[which, which])
        lengths = sds * np.maximum(1.5 / sds, 2) ** rng.random(count)  # up to the prior's width
        points[np.arange(count), which] += lengths * rng.standard_normal(count)
        first = self.coordinates.snapped(chains.points)
        moved = self.coordinates.snapped(points) - first
        slides = moved.sum(axis=1, keepdims=True) * covariance[which] / sds[:, None] ** 2
        steps = np.full(count, step / 2)
        leaps = np.minimum(_PULL / steps, _MOST_LEAPS) * rng.uniform(0.2, 1, count)
        flight = first, steps, leaps, np.where(discrete, moved, slides)
        arrivals, gain = self._fly(emulator, True, root_given(covariance, discrete), *flight, rng)
        here = self.coordinates.place(chains.points, is_centred=True)
        return self._settle(chains, here, np.where(discrete, points, arrivals), True, gain, rng)

    def _settle(
        self,
        chains: ChainPoints,
        here: Place,
        points: np.ndarray,
        is_centred: bool,
        log_ratios: np.ndarray,
        rng: np.random.Generator,
    ) -> Outcome:
        """Simulate the proposals, and accept or reject each."""
        there = self.coordinates.place(points, is_centred)
        before, after = (self.coordinates.log_prior(one, is_centred) for one in (here, there))
        log_ratios = log_ratios + after - before
        # One that no likelihood could save is not simulated, since wild values can be slow.
        is_wild = ~(log_ratios > chains.log_likelihoods - _WILD * (len(self.outputs.rows) + 1))
        if is_wild.any():
            pairs = zip(here, there, strict=True)
            there = Place(*(np.where(is_wild[:, None], old, new) for old, new in pairs))
        values, log_likelihoods, outputs = self.evaluate(there)
        log_ratios += log_likelihoods - chains.log_likelihoods
        chances = np.where(is_wild, 0, np.nan_to_num(np.exp(np.minimum(log_ratios, 0))))
        accepted = rng.random(len(chances)) < chances
        chains.points = np.where(accepted[:, None], there.centred, chains.points)
        chains.log_likelihoods = np.where(accepted, log_likelihoods, chains.log_likelihoods)
        jumps = chances @ (there.centred - here.centred) ** 2 / len(chances)
        return Outcome(chances, jumps, values, outputs, np.where(log_ratios > -_WILD, 0, np.inf))
