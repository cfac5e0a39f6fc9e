"""Sweeping the chains, and the rounds of warm-up that refit the emulator and tune the moves."""

import math
from typing import NamedTuple

import numpy as np

from netsim.inference.hamiltonian.emulator import Emulator, train
from netsim.inference.hamiltonian.geometry import covariance_and_width, definite
from netsim.inference.hamiltonian.moves import ChainPoints, Moves, Outcome
from netsim.inference.hamiltonian.starting import Modes

_FIRST_POINTS, _POINTS_EACH, _MOST_POINTS = 100, 22, 1_600  # to train on; more for each input
_RENEWED = 0.6  # the share of them that a round replaces
_LOST = 20.0  # an error in energy that marks a trajectory as no guide to the posterior
_INTEGRATED, _JUMPED = 0.87, 0.2  # the acceptance to tune for
_LEAST_EMULATED = 0.25  # the share of that acceptance which the emulator's errors must leave
_LONGEST = 3.0  # a trajectory's time, in widths; a normal density's period is 2 pi
_MOST_EARLIER = 2_000
_SHARES = np.array([[1, 0.03], [1, 0.1], [1, 0.3], [1, 1], [0.3, 1], [0.1, 1]])
_LEAPS_PER_SIMULATION = 20  # roughly; the draws must not depend on a timing


class SamplerState(NamedTuple):
    """All that a checkpoint holds, with the emulator."""

    points: np.ndarray
    log_likelihoods: np.ndarray
    covariances: np.ndarray  # by kind of trajectory, like the next four
    widths: np.ndarray
    steps: np.ndarray
    lengths: np.ndarray
    shares: np.ndarray  # of the sweeps in which it is tried
    jump: np.ndarray  # its scale
    earlier: np.ndarray  # the last round's points, which give jumps their directions
    values: np.ndarray  # and `outputs`: what the emulator was trained on
    outputs: np.ndarray

    def of_chains(self, chosen: np.ndarray) -> "SamplerState":
        points, log_likelihoods = self.points[chosen], self.log_likelihoods[chosen]
        return self._replace(points=points, log_likelihoods=log_likelihoods)


class Sampler:
    """No method changes the state that it is given, so one that is cut short loses only itself.

    Args:
        emulated: The unknowns that change the outputs.
    """

    def __init__(self, moves: Moves, emulated: np.ndarray) -> None:
        self._moves, self._coordinates, self._emulated = moves, moves.coordinates, emulated
        self._width = len(moves.coordinates.priors)
        self._points = min(_FIRST_POINTS + _POINTS_EACH * len(emulated), _MOST_POINTS)
        self._points = max(self._points, 4 * self._width)

    def start(
        self, modes: Modes, chains: int, rng: np.random.Generator
    ) -> tuple[SamplerState, Emulator]:
        """The chains are shared among the modes that may matter."""
        count = (modes.densities >= modes.densities[0] - self._margin(1)).sum()
        noise = rng.standard_normal((chains + self._points, self._width))
        which = np.arange(len(noise)) % count
        noise[:chains] /= 10  # a straight step may leave a curved ridge
        noise[:count] = 0  # the modes themselves are sure to run
        noise[:, self._coordinates.is_sd] /= 10
        offsets = np.zeros((count, *noise.shape)) + noise @ modes.factors[:count].transpose(0, 2, 1)
        scores = modes.scores[which] + offsets[which, np.arange(len(noise))]
        place = self._coordinates.place(scores.clip(-7, 7), is_centred=False)
        values, log_likelihoods, outputs = self._moves.evaluate(place)
        usable, kinds = np.flatnonzero(np.isfinite(log_likelihoods)), self._moves.kinds
        chosen = np.resize(usable, chains)
        best = self._coordinates.place(modes.scores[0] + offsets[0], is_centred=False)
        clouds = [best.centred if is_centred else best.scores for is_centred in kinds]
        state = SamplerState(
            place.centred[chosen],
            log_likelihoods[chosen],
            np.array([definite(np.atleast_2d(np.cov(cloud.T))) for cloud in clouds]),
            np.ones(len(kinds)),
            np.full(len(kinds), 0.1),
            np.full(len(kinds), _LONGEST),
            np.ones(len(kinds)),
            np.array(0.5 / math.sqrt(self._width)),
            place.centred[usable],
            values[usable],
            outputs[usable],
        )
        return state, self._trained(state, self._trained(state, None))

    def sweeps(
        self, state: SamplerState, emulator: Emulator, count: int, rng: np.random.Generator
    ) -> tuple[SamplerState, np.ndarray, float]:
        """Also the draws [sweep, chain, unknown], and the acceptance of trajectories."""
        points, chances = [], []
        for _ in range(count):
            state, outcomes = self._sweep(state, emulator, rng, is_tuning=False)
            points.append(state.points)
            chances += [one.chances for at, one in outcomes.items() if at < len(state.steps)]
        values = self._coordinates.values(self._coordinates.place(np.concatenate(points), True))
        return state, values.reshape(count, -1, self._width), float(np.mean(chances))

    def warm(
        self,
        state: SamplerState,
        emulator: Emulator,
        count: int,
        rng: np.random.Generator,
        is_last: bool,
    ) -> tuple[SamplerState, Emulator]:
        """A round tunes the steps as it goes. Unless it is the last, it then fits all else anew."""
        visited, tunings = [], np.zeros(len(state.steps) + 2)
        tried: list[tuple[int, Outcome]] = []
        for _ in range(count):
            state, outcomes = self._sweep(state, emulator, rng, is_tuning=True)
            tunings[list(outcomes)] += 1
            state = _tuned(state, outcomes, 1.5 / np.sqrt(tunings))
            visited.append(ChainPoints(state.points, state.log_likelihoods))
            tried += outcomes.items()
        if is_last:
            return state, emulator
        points = np.array([one.points for one in visited[count // 4 :]])
        kept = self._leaders(points, [one.log_likelihoods for one in visited[count // 4 :]])
        chosen = np.where(kept, np.arange(len(kept)), rng.choice(np.flatnonzero(kept), len(kept)))
        points = rng.permutation(np.concatenate(points[:, kept]))[:_MOST_EARLIER]
        state = state.of_chains(chosen)._replace(earlier=points)
        state = state._replace(shares=self._shares(state, tried))
        state = self._with_new_simulations(state, emulator, [one for _, one in tried], kept, rng)
        emulator = self._trained(state, emulator)
        shapes = [self._shape(state, emulator, at) for at in range(len(state.steps))]
        covariances, widths = map(np.array, zip(*shapes, strict=True))
        return state._replace(covariances=covariances, widths=widths), emulator

    def _sweep(
        self, state: SamplerState, emulator: Emulator, rng: np.random.Generator, is_tuning: bool
    ) -> tuple[SamplerState, dict[int, Outcome]]:
        """Trajectories, and then jumps. The outcomes are by those kinds, in that order."""
        chains, moves, outcomes = ChainPoints(state.points, state.log_likelihoods), self._moves, {}
        for at, is_centred in enumerate(moves.kinds):
            if rng.random() < max(state.shares[at], 0.25 * is_tuning):
                step, length = state.steps[at], state.lengths[at] * state.widths[at]
                settings = is_centred, state.covariances[at], step, length, rng, is_tuning
                outcomes[at] = moves.trajectory(chains, emulator, *settings)
        if is_tuning or rng.random() < 0.5:
            outcomes[len(moves.kinds)] = moves.jump(chains, state.earlier, float(state.jump), rng)
        if self._coordinates.priors.discrete.any():
            shape = state.covariances[0], state.steps[0]
            outcomes[len(moves.kinds) + 1] = moves.recount(chains, emulator, *shape, rng)
        return state._replace(**vars(chains)), outcomes

    def _shares(self, state: SamplerState, tried: list[tuple[int, Outcome]]) -> np.ndarray:
        """How often to try each of two kinds, for the slowest unknowns to gain most."""
        by_kind = [[one.jumps for at, one in tried if at == kind] for kind in range(2)]
        if len(state.shares) == 1 or not all(by_kind):
            return state.shares
        moving = ~self._coordinates.priors.discrete
        jumps = np.array([np.mean(one, axis=0) / state.earlier.var(axis=0) for one in by_kind])
        jumps[0, self._coordinates.is_sd] /= 4  # in a funnel, centred jumps largely undo each other
        costs = state.lengths * state.widths / state.steps + _LEAPS_PER_SIMULATION
        times = np.linalg.norm(1 / (_SHARES @ jumps[:, moving] + 1e-9), 4, axis=1) * (
            _SHARES @ costs
        )
        return np.asarray(_SHARES[np.nan_to_num(times, nan=np.inf).argmin()])

    def _margin(self, sweeps: int) -> float:
        """By how much a mean log density must trail another, for its place not to matter."""
        return 7 + 4 * math.sqrt(self._width / 2 / max(sweeps / 5, 1))

    def _leaders(self, points: np.ndarray, log_likelihoods: list[np.ndarray]) -> np.ndarray:
        """The chains that are not left in some far poorer place, from arrays [sweep, chain]."""
        place = self._coordinates.place(np.concatenate(points), is_centred=True)
        priors = self._coordinates.log_prior(place, is_centred=False).reshape(points.shape[:2])
        densities = (log_likelihoods + priors).mean(axis=0)
        return np.asarray(densities >= densities.max() - self._margin(len(points)))

    def _with_new_simulations(
        self,
        state: SamplerState,
        emulator: Emulator,
        tried: list[Outcome],
        kept: np.ndarray,
        rng: np.random.Generator,
    ) -> SamplerState:
        """They replace the oldest. Those that were predicted worst are the likeliest to be chosen.

        Some lie beyond the chains, since a chain that strays past what is known can stick there.
        """
        middle = state.earlier.mean(axis=0)
        one, other = rng.choice(state.earlier, (2, self._points)) - middle
        stretch, blend = rng.random((2, self._points, 1))
        beyond = middle + (1 + 0.6 * stretch) * one + 0.3 * blend * other
        values, _, outputs = self._moves.evaluate(self._coordinates.place(beyond, True))
        usable = np.concatenate([(abs(one.energy_errors) < _LOST) & kept for one in tried])
        rows = rng.permutation(np.flatnonzero(usable))[: 4 * self._points]
        values = np.vstack([values, np.vstack([one.values for one in tried])[rows]])
        outputs = np.vstack([outputs, np.vstack([one.outputs for one in tried])[rows]])
        misses = (emulator.outputs(values) - outputs) * self._precisions(state)
        priorities = np.linalg.norm(misses, axis=1) / rng.exponential(size=len(misses))
        rows = np.flatnonzero(np.isfinite(priorities))
        rows = rng.permutation(rows[priorities[rows].argsort()][-int(_RENEWED * self._points) :])
        return state._replace(
            values=np.vstack([state.values, values[rows]])[-self._points :],
            outputs=np.vstack([state.outputs, outputs[rows]])[-self._points :],
        )

    def _precisions(self, state: SamplerState) -> np.ndarray:
        recent = slice(-self._points // 4, None)
        return self._moves.outputs.precisions(state.outputs[recent], state.values[recent])

    def _trained(self, state: SamplerState, earlier: Emulator | None) -> Emulator:
        inputs = self._emulated, self._coordinates.priors.low >= 0
        return train(state.values, state.outputs, self._precisions(state), *inputs, earlier)

    def _shape(self, state: SamplerState, emulator: Emulator, at: int) -> tuple[np.ndarray, float]:
        is_centred = self._moves.kinds[at]
        place = self._coordinates.place(self._coordinates.snapped(state.earlier), is_centred=True)
        points = place.centred if is_centred else place.scores
        gradients = np.nan_to_num(self._moves.gradients(emulator, points, is_centred))
        return covariance_and_width(points, gradients.clip(-1e12, 1e12), state.covariances[at])


def _tuned(state: SamplerState, outcomes: dict[int, Outcome], gains: np.ndarray) -> SamplerState:
    """Steps follow the error of integrating, and lengths that of the emulator."""
    steps, lengths, kinds = state.steps.copy(), state.lengths.copy(), len(state.steps)
    for at in outcomes.keys() & range(kinds):
        integrated = np.exp(-np.maximum(outcomes[at].energy_errors, 0)).mean()
        spare = outcomes[at].chances.mean() - _LEAST_EMULATED * integrated
        steps[at] *= math.exp(gains[at] * (integrated - _INTEGRATED) * 1.5)
        lengths[at] *= math.exp(gains[at] * spare)
    jump = state.jump * math.exp(gains[kinds] * (outcomes[kinds].chances.mean() - _JUMPED))
    return state._replace(
        steps=steps.clip(0.01, 1.5), lengths=lengths.clip(0.05, _LONGEST), jump=jump.clip(1e-3, 1)
    )
