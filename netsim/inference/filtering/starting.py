"""From the priors to the posterior's bulk, with a likelihood that is noisy and often 0.

Each round draws points from a normal distribution of the priors' scores, weighs them towards the
posterior as far as their number allows, and fits the next distribution to them. Until the filter
survives at enough points, they are ranked by how long it lasted. Particles are added only once
their noise is all that holds the search back.
"""

import math
from collections.abc import Callable

import numpy as np

from netsim.errors import InputError
from netsim.inference.diagnostics import weight_ess
from netsim.inference.filtering.filter import FilterEstimate, ParticleFilter
from netsim.inference.particles.proposals import Shape
from netsim.inference.particles.straightening import AS_THEY_ARE

Density = Callable[[np.ndarray, int], FilterEstimate]
"""Of some scores, with so many particles: an estimate that includes the log prior."""

NOISE = 0.5  # the variance of the log of the estimate that is aimed at
_MEASURABLE, _FAILURE = 3.0, 4.0  # likewise; the second is what a filter that died counts for
_ROUNDS, _PATIENCE, _PAIRS = 80, 3, 12
_SHRUNK = 0.85  # a round that leaves more of the spread than this has found little


def find_bulk(
    density: Density, found: ParticleFilter, size: int, given: int | None, rng: np.random.Generator
) -> tuple[Shape, int]:
    """The posterior's rough shape, and how many particles it needs unless that is `given`."""
    count, centre, axes = 16 + 6 * size, np.zeros(size), np.eye(size)
    particles, most = (given, given) if given else (found.fewest, found.most)
    elite, furthest, stalled, shape = count // 4, -1, 0, None
    rate = min(0.7, 4 * elite / (size + 2) ** 2)
    for _ in range(_ROUNDS):
        steps = rng.standard_normal((count, size))
        estimates = [density(point, particles) for point in centre + steps @ axes.T]
        logs = np.array([one.log_likelihood for one in estimates]) + (steps**2).sum(axis=1) / 2
        if (alive := np.isfinite(logs)).sum() > elite:
            weights = _tempered(logs, elite)
        else:
            lasted = np.where(alive, found.days + 1, [one.died_on for one in estimates])
            bar = np.sort(lasted)[-elite]
            stalled, furthest = (0, bar) if bar > furthest else (stalled + 1, furthest)
            if stalled >= _PATIENCE and particles == most and not alive.any():
                raise InputError(found.obstacle(int(lasted.max()), particles))
            if stalled:
                particles = min(4 * particles, most)
            # Deaths that say nothing of the unknowns must not shrink the search.
            weights = 1.0 * (lasted >= bar if bar > lasted.min() else lasted > bar)
            if weights.sum() < 2:
                continue
            weights /= weights.sum()
        shift = weights @ steps
        growth = np.linalg.cholesky((1 - rate) * np.eye(size) + rate * (steps.T * weights) @ steps)
        centre, axes = centre + axes @ shift, axes @ growth
        if alive.any():
            shape = Shape(centre, axes, AS_THEY_ARE)
        has_shrunk = np.log(growth.diagonal()).mean() < math.log(_SHRUNK) * rate
        if alive.sum() > elite and not has_shrunk and shift @ shift < 2 * size / elite + 0.5:
            points = centre + 0.7 * rng.standard_normal((_PAIRS, size)) @ axes.T
            noise = measure_noise(density, points, particles)
            was_enough, particles = particles == most, given or enough(found, particles, noise)
            if noise < _MEASURABLE or was_enough:
                break
    if shape is None:
        raise InputError(found.obstacle(furthest, particles))
    return shape, particles


def _tempered(logs: np.ndarray, effective: int) -> np.ndarray:
    """Weights to the highest power, up to 1, that leaves so many effective points."""
    falls, power = logs - logs.max(), 1.0
    while weight_ess(weights := np.exp(power * falls)) < effective:
        power *= 0.8
    return np.asarray(weights / weights.sum())


def measure_noise(density: Density, points: np.ndarray, particles: int) -> float:
    """The variance of the log of the estimate, from two at each point."""
    logs = np.array([[density(one, particles).log_likelihood for _ in "ab"] for one in points])
    if not len(logs := logs[np.isfinite(logs).any(axis=1)]):
        return math.inf
    gaps = np.ptp(logs, axis=1)
    return float(np.where(np.isfinite(gaps), gaps**2 / 2, _FAILURE).mean())


def enough(found: ParticleFilter, particles: int, noise: float) -> int:
    wanted = particles * min(max(noise / NOISE, 0.7), 5)
    return int(np.clip(math.ceil(wanted), found.fewest, found.most))
