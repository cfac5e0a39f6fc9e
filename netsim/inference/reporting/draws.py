"""Drawing the reports that simulated counts would give."""

from collections.abc import Callable

import numpy as np

from netsim.inference.error_models import (
    BINOMIAL,
    NEGATIVE_BINOMIAL,
    NORMAL,
    POISSON,
    binomial_size,
)
from netsim.kernels.jit import kernel
from netsim.kernels.streams import Key, binomial, derive, gamma, named_key, normal, poisson, whole

AddErrors = Callable[[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray], None]
_LARGEST_MEAN = 1e18  # numpy's limit for a Poisson draw


def add_errors(
    seed: int, runs: np.ndarray, errors: np.ndarray, spreads: np.ndarray, means: np.ndarray
) -> None:
    """Replace each of the `means` [run, observation] by a report of it."""
    root = named_key(seed, "reports")
    _draw_reports(root, runs, errors, spreads, means)
    if (errors == BINOMIAL).any():
        _draw_binomials(root, runs, errors, spreads, means)


@kernel
def _draw_binomials(
    root: Key, runs: np.ndarray, errors: np.ndarray, chances: np.ndarray, means: np.ndarray
) -> None:
    for row in range(len(runs)):
        for at in range(len(errors)):
            if errors[at] == BINOMIAL and means[row, at] > 0:
                key, chance = derive(derive(root, runs[row]), at), chances[row, at]
                size = whole(derive(key, -2), 0, binomial_size(means[row, at], chance))
                means[row, at] = binomial(key, size, chance)


@kernel
def _draw_reports(
    root: Key, runs: np.ndarray, errors: np.ndarray, spreads: np.ndarray, means: np.ndarray
) -> None:
    for row in range(len(runs)):
        for at in range(len(errors)):
            key, mean, spread = (
                derive(derive(root, runs[row]), at),
                means[row, at],
                spreads[row, at],
            )
            if errors[at] == NORMAL:
                means[row, at] = mean + spread * normal(key, 0)
            elif errors[at] in (POISSON, NEGATIVE_BINOMIAL) and mean > 0:
                if errors[at] == NEGATIVE_BINOMIAL and spread < np.inf:
                    mean *= gamma(derive(key, -2), spread) / spread if spread > 0 else 0.0
                means[row, at] = poisson(key, min(mean, _LARGEST_MEAN))


def add_errors_of_version_1_0(
    seed: int, runs: np.ndarray, errors: np.ndarray, spreads: np.ndarray, means: np.ndarray
) -> None:
    """The same law, with the draws by which that version's checkpoints are recognised."""
    mixed, noisy = errors == NEGATIVE_BINOMIAL, errors == NORMAL
    counted = mixed | (errors == POISSON)
    for run, mean, spread in zip(runs, means, spreads, strict=True):
        rng = np.random.default_rng([seed, 0, run])
        mean[mixed] *= rng.gamma(spread[mixed]) / spread[mixed]
        mean[counted] = rng.poisson(np.minimum(mean[counted], _LARGEST_MEAN))
        mean[noisy] = rng.normal(mean[noisy], spread[noisy])
