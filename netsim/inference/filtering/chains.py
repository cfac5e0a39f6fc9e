"""Particle marginal Metropolis-Hastings on the priors' scores: a chain's start and its sweeps."""

import copy
import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.errors import InputError
from netsim.inference.filtering.filter import KEYS, FilterEstimate, ParticleFilter
from netsim.inference.filtering.starting import enough, find_bulk, measure_noise
from netsim.inference.likelihood.compiled_fit import OutOfTimeError, check_time
from netsim.inference.likelihood.unknowns import UNKNOWN, Unknowns
from netsim.inference.mcmc.chain_runs import ChainRun, ChainTask
from netsim.inference.particles.proposals import Proposer, Shape
from netsim.inference.particles.straightening import AS_THEY_ARE
from netsim.inference.priors import Priors
from netsim.kernels.streams import named_key

STATUS = np.dtype(
    [
        ("key", "u8"),
        *((name, "i8") for name in ("sweeps", "particles", "accepted", "refused", "held")),
        *((name, "f8") for name in ("density", "reach", "noise")),
    ]
)
# Proposals go on learning after warm-up, ever more rarely, which keeps the posterior as the limit.
_RETUNINGS = {int(40 * 1.4**power) for power in range(60)}
_STUCK, _TOO_HIGH, _GROWTH = 20, 2.5, 1.4  # sweeps in one place; a log; a factor on the particles
_REACH = 1.5  # some steps stay short, since independent draws are slow to leave a tail
_KEPT, _PAIRS, _TRIES = 400, 24, 200
_DISPERSIONS = 2.0 * 0.8 ** np.arange(_TRIES)  # of the starts that are tried, in turn


@dataclass(frozen=True)
class FilterTarget:
    """What the chains share."""

    filter: ParticleFilter
    priors: Priors
    seed: int
    particles: int | None  # if the user chose


class FilterChain(NamedTuple):
    """With the same target, these arrays decide all that follows. Checkpoints use their names."""

    status: np.ndarray
    points: np.ndarray  # the scores at the start, and after each sweep
    current: np.ndarray  # the values, the key of their filter, and the places of its particle
    centre: np.ndarray  # with `axes`, the proposals' Shape
    axes: np.ndarray


def advance(target: FilterTarget, task: ChainTask) -> ChainRun | None:
    """How the work is sliced has no effect on the result. `fitted` holds thinned `current`s."""
    run, size = task.run, len(target.priors)
    try:
        chain = copy.deepcopy(run.chain) if run else _start(target, task.number, task.deadline)
    except OutOfTimeError:
        return None
    run = run or ChainRun(chain, np.empty((0, size)), np.empty((0, len(chain.current))))
    sampler, draws, kept = _Sampler(target, chain, task.deadline), [*run.draws], [*run.fitted]
    pause = min(task.deadline, time.time() + task.seconds)
    while (done := int(sampler.status["sweeps"])) < task.until and time.time() < pause:
        try:
            sampler.sweep(task.warmup)
        except OutOfTimeError:
            break
        if (drawn := done - task.warmup) >= 0:
            draws.append(chain.current[:size].copy())
            spacing = 2 ** (drawn // _KEPT).bit_length()
            if drawn % spacing == 0:
                kept = [*(kept[::2] if len(kept) == _KEPT else kept), chain.current.copy()]
    rows = np.reshape(kept, (-1, len(chain.current)))
    return ChainRun(sampler.chain(), np.reshape(draws, (-1, size)), rows)


class _Density:
    """The log posterior of scores, estimated afresh at each call."""

    def __init__(self, target: FilterTarget, rng: np.random.Generator, deadline: float) -> None:
        self._target, self.rng, self._deadline = target, rng, deadline
        self.refusal: InputError | None = None
        self.has_run = False

    def __call__(self, point: np.ndarray, particles: int) -> FilterEstimate:
        """Afterwards `found` is as a chain's `current`, unless the model refused the values."""
        check_time(self._deadline)
        values, key = self._target.priors.from_scores(point), int(self.rng.integers(KEYS))
        try:
            estimate = self._target.filter.estimate(values, key, particles)
        except InputError as error:
            self.refusal = error
            return FilterEstimate(-np.inf, np.empty(0), -1)
        self.has_run, self.found = True, np.concatenate([values, [key], estimate.places])
        return estimate._replace(log_likelihood=estimate.log_likelihood - point @ point / 2)


def _start(target: FilterTarget, number: int, deadline: float) -> FilterChain:
    key, size = named_key(target.seed, "filter chain", number), len(target.priors)
    density = _Density(target, rng := np.random.default_rng(int(key)), deadline)
    try:
        shape, particles = find_bulk(density, target.filter, size, target.particles, rng)
    except InputError as error:
        raise (error if density.has_run else density.refusal or error) from None
    for dispersion in _DISPERSIONS:
        point = shape.centre + dispersion * shape.axes @ rng.standard_normal(size)
        if (first := density(point, particles)).log_likelihood > -np.inf:
            status = np.array([(key, 0, particles, 0, 0, 0, first[0], _REACH, 0.0)], STATUS)
            return FilterChain(status, point[None], density.found, shape.centre, shape.axes)
    raise InputError(target.filter.obstacle(first.died_on, particles))


class _Sampler:
    """It changes the chain's `status` and `current` in place, and only as a sweep ends."""

    def __init__(self, target: FilterTarget, chain: FilterChain, deadline: float) -> None:
        self._target, self._chain, self._deadline = target, chain, deadline
        self.status, self._points = chain.status[0], [*chain.points]
        unbounded = Unknowns(np.zeros(len(chain.centre), UNKNOWN), np.empty(0), np.empty(0))
        self._proposer = Proposer(unbounded, Shape(chain.centre, chain.axes, AS_THEY_ARE))

    def chain(self) -> FilterChain:
        centre, axes, _ = self._proposer.shape
        return self._chain._replace(points=np.array(self._points), centre=centre, axes=axes)

    def sweep(self, warmup: int) -> None:
        status, here, sweeps = self.status, self._points[-1], int(self.status["sweeps"])
        rng = np.random.default_rng([int(status["key"]), sweeps])
        density, particles = _Density(self._target, rng, self._deadline), int(status["particles"])
        noise, is_retuned = status["noise"], sweeps == warmup * 3 // 4
        if is_retuned:  # at points of the posterior itself
            points = rng.choice(self._points[sweeps // 3 :], _PAIRS)
            noise = measure_noise(density, points, particles)
            particles = self._target.particles or enough(self._target.filter, particles, noise)
            noise *= status["particles"] / particles
        elif status["held"] % _STUCK == _STUCK - 1 and self._is_too_high(density, particles):
            is_retuned, noise = True, noise / _GROWTH
            particles = min(math.ceil(particles * _GROWTH), self._target.filter.most)
        there, log_ratio = self._proposer.propose(here, status["reach"], rng, slides=0.0)
        # An estimate that was too high, from too few particles, would hold the chain. Replacing it
        # is not a valid move, but the particles have a limit, so it happens only so many times.
        there, density.refusal = here if is_retuned else there, None
        found = density(there, particles).log_likelihood
        accepted = -rng.exponential() < log_ratio + found - status["density"]
        if accepted := found > -np.inf if is_retuned else accepted:
            self._chain.current[:], status["density"] = density.found, found
        self._points.append(there if accepted else here)
        status["sweeps"], status["particles"], status["noise"] = sweeps + 1, particles, noise
        status["held"] = 0 if accepted else status["held"] + 1
        if sweeps >= warmup:
            status["accepted"] += accepted
            status["refused"] += density.refusal is not None
        pace = 0.1 if sweeps < warmup else min(0.1, 10 / sweeps)
        # Noise alone rejects a share of any proposals, which shorter ones would not mend.
        at_best = max(math.erfc(math.sqrt(status["noise"] or 1) / 2), 0.2)
        reach = self._proposer.adapted(status["reach"], accepted * 0.6 / at_best, pace)
        status["reach"] = min(reach, _REACH)
        if sweeps + 1 in _RETUNINGS:
            self._proposer = self._proposer.taught(np.array(self._points[sweeps // 5 :]), rng)

    def _is_too_high(self, density: _Density, particles: int) -> bool:
        """Whether the estimate is what holds the chain, and more particles are to be had."""
        if self._target.particles or particles >= self._target.filter.most:
            return False
        again = [density(self._points[-1], particles).log_likelihood for _ in range(3)]
        return bool(self.status["density"] > np.median(again) + _TOO_HIGH)
