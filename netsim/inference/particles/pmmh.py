"""Particle marginal Metropolis-Hastings: one chain's start, and its sweeps."""

import math
from typing import NamedTuple

import numpy as np

from netsim.errors import InputError
from netsim.inference.likelihood.compiled_fit import CompiledFit, check_time
from netsim.inference.likelihood.unknowns import DISCRETE, coordinates
from netsim.inference.particles.estimator import Estimate, Estimator
from netsim.inference.particles.exploring import explore
from netsim.inference.particles.laplace import find_mode
from netsim.inference.particles.proposals import FIRST_REACH, Proposer, Shape
from netsim.inference.particles.splitting import leap_spans
from netsim.inference.particles.straightening import AS_THEY_ARE
from netsim.kernels.streams import named_key

STATUS = np.dtype(
    [
        ("key", "u8"),
        *((name, "i8") for name in ("sweeps", "particles", "halvings", "is_tuning")),
        *((name, "f8") for name in ("events", "density", "reach", "step", "step_error")),
    ]
)
_FEWEST, _SCOUTS, _MOST = 6, 50, 2_000  # particles
_FREE_ACTIONS = 4_000  # a filter of this many takes no longer than the rest of a sweep
_REPEATS, _FAILURES = 24, 8
_HOPELESS = 10.0  # an estimate whose log is this far under the best is as good as 0
_NOISE, _MEASURABLE = 0.5, 2.0  # variances of the log of the estimated likelihood


class ParticleChain(NamedTuple):
    """With the same target, these arrays decide all that follows. Checkpoints use their names."""

    status: np.ndarray
    point: np.ndarray
    values: np.ndarray
    predicted: np.ndarray
    centre: np.ndarray  # with `axes` and `bends`, the proposals' Shape
    axes: np.ndarray
    anchor: np.ndarray  # with `tilts`, the path that twists start from
    tilts: np.ndarray
    bends: np.ndarray = AS_THEY_ARE  # older checkpoints have none
    counts: np.ndarray = np.zeros(0)  # by action, the events of its history; likewise


def start_chain(target: CompiledFit, number: int, deadline: float) -> ParticleChain:
    key = named_key(target.problem.seed, "particle chain", number)
    rng = np.random.default_rng(int(key))
    estimator, (mode, axes), error = find_mode(target, rng, deadline)
    # A discrete unknown's coordinate is anywhere within a half of its position.
    rounding = np.diag((target.unknowns.each["form"] == DISCRETE) / 12)
    shape = Shape(mode, np.linalg.cholesky(axes @ axes.T + rounding), AS_THEY_ARE)

    def approximate(point: np.ndarray) -> float:
        check_time(deadline)
        return estimator.approximate(point, roughly=True)

    try:
        particles, at_mode = _count_particles(estimator, mode, rng, deadline)
    except InputError:
        if not len(possible := _possible_draws(estimator, rng, deadline)):
            raise
        particles, at_mode = _count_particles(estimator, mode := possible[0], rng, deadline)
        proposer, starts = Proposer(target.unknowns, shape._replace(centre=mode)), mode[None]
    else:
        proposer, starts = explore(approximate, Proposer(target.unknowns, shape), rng)
    tried = ((start, estimator.estimate(start, particles, rng)) for start in starts)
    point, first = next((one for one in tried if one[1].density > -np.inf), (mode, at_mode))
    estimator.approximate(point)
    estimator.keep_as_anchor()  # chains that shared one could share a blind spot
    status = np.zeros(1, STATUS)
    status["key"], status["reach"], status["is_tuning"] = key, FIRST_REACH, True
    status["particles"], status["density"], status["events"] = (
        particles,
        first.density,
        first.events,
    )
    status["halvings"], status["step_error"] = estimator.halvings, error
    status["step"] = leap_spans(estimator.plan).max(initial=0)
    anchored = {"anchor": point.copy(), "tilts": estimator.tilts, **proposer.shape._asdict()}
    return ParticleChain(status, point.copy(), first.values, first.predicted, **anchored)


def _count_particles(
    estimator: Estimator, point: np.ndarray, rng: np.random.Generator, deadline: float
) -> tuple[int, Estimate]:
    """How many make the estimate at this point steady, and an estimate to start from."""
    particles = fewest = int(np.clip(_FREE_ACTIONS // len(estimator.plan.actions), _FEWEST, 50))
    while True:
        logs, found = np.full(_REPEATS, -np.inf), []
        for repeat in range(_REPEATS):
            if repeat == _FAILURES and logs.max() == -np.inf:
                break
            check_time(deadline)
            found.append(estimator.estimate(point, particles, rng))
            logs[repeat] = found[-1].density
        usable = logs[logs > logs.max() - _HOPELESS]
        if not len(usable) and particles == _MOST:
            raise InputError(_unmatched(estimator.target, found))
        noise = usable.var() + 2 * (_REPEATS / len(usable) - 1) if len(usable) else np.inf
        is_known = noise <= _MEASURABLE or particles == _MOST
        particles = int(np.clip(np.ceil(particles * min(noise / _NOISE, 5)), fewest, _MOST))
        if is_known:
            return particles, found[(logs + rng.gumbel(size=_REPEATS)).argmax()]


def _possible_draws(estimator: Estimator, rng: np.random.Generator, deadline: float) -> np.ndarray:
    """Draws from the prior at which the filter fits the counts, from the best down.

    Laplace's approximation lets a count be reported where nobody is left, so its mode may not do.
    """
    unknowns, densities = estimator.target.unknowns, []
    points = coordinates(unknowns, estimator.target.prior_draws(rng)[:, unknowns.each["position"]])
    for point in points:
        check_time(deadline)
        densities.append(estimator.estimate(point, _SCOUTS, rng).density)
    return points[np.argsort(np.negative(densities))[: np.isfinite(densities).sum()]]


def _unmatched(target: CompiledFit, failures: list[Estimate]) -> str:
    """Of the observations at which filters failed, the latest is the obstacle."""
    seen = target.observed.each[[one.failed_at for one in failures]]
    last = seen[seen["end"].argmax()]
    return (
        f"{target.problem.observations.sources[last['original']]}: no history of the model was "
        f"found that gives {last['value']:g} on day {last['end']:g} and fits the earlier counts. "
        "Check the data, `initial`, the priors and the transitions, or allow for error with "
        "error='normal'. If they are right and the outbreak is small, try sampler='events'."
    )


class ParticleSampler:
    """The chain is changed in place, or replaced by one that knows the shape better."""

    def __init__(self, target: CompiledFit, chain: ParticleChain) -> None:
        self.chain, self.status = chain, chain.status[0]
        self._proposer = Proposer(target.unknowns, Shape(chain.centre, chain.axes, chain.bends))
        self._estimator = Estimator(target, int(self.status["halvings"]))
        self._estimator.anchor_at(chain.anchor, chain.tilts)

    def step(self, most: int, deadline: float) -> np.ndarray:
        """One sweep, as a row: values, coordinates, log density and predicted counts."""
        check_time(deadline)
        chain, status, rng = self.chain, self.status, self._generator()
        point, log_ratio = self._proposer.propose(chain.point, status["reach"], rng)
        if math.isfinite(log_ratio):
            found = self._estimator.estimate(point, status["particles"], rng)
            log_ratio += found.density - status["density"]
        if accepted := -rng.exponential() < log_ratio:
            chain.point[:], chain.values[:] = point, found.values
            chain.predicted[:] = found.predicted
            self.chain = chain._replace(counts=self._estimator.retrace())
            status["density"], status["events"] = found.density, found.events
        status["sweeps"] += 1
        pace = 0.1 if status["is_tuning"] else min(0.1, 10 / status["sweeps"])
        status["reach"] = self._proposer.adapted(status["reach"], accepted, pace)
        return np.hstack([chain.values, chain.point, status["density"], chain.predicted])[None]

    def tune(self, points: np.ndarray) -> None:
        """Learn from the coordinates of some sweeps."""
        self._proposer = self._proposer.taught(points, self._generator(1))
        self.chain = self.chain._replace(**self._proposer.shape._asdict())

    def stop_tuning(self) -> None:
        self.status["is_tuning"] = False

    def _generator(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng(
            [int(self.status["key"]), int(self.status["sweeps"]), *purpose]
        )
