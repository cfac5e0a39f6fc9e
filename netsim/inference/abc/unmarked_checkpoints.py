"""Judging a distance and an error model by stored distances alone, which is all that 1.0.0 kept."""

from collections.abc import Mapping

import numpy as np
from scipy import stats

from netsim.inference.abc.discrepancy import Discrepancy
from netsim.inference.abc.search import Search
from netsim.inference.reporting.draws import add_errors, add_errors_of_version_1_0
from netsim.inference.reporting.model import Expected

Arrays = Mapping[str, np.ndarray]
_SOLVER_ERROR, _NUDGES = 1e-6, 8  # as a share of the largest count, and how many to try
_FALSE_ALARM = 1e-5
_HITS, _FEWEST = 40, 1_000  # fresh runs expected within the stored distance, and fresh runs in all


def repeats(discrepancy: Discrepancy, arrays: Arrays, rows: np.ndarray) -> bool:
    """Whether these rows' runs give their stored distances again."""
    if not len(rows):
        return True
    runs, values, floored = arrays["runs"][rows], arrays["values"][rows], _is_floored(arrays)
    expected = discrepancy.expected(runs, values)[0]
    # A fit that was begun by one version and resumed by another holds the errors of both.
    found = [
        discrepancy.of_expected(runs, expected, floored, noise)
        for noise in (add_errors, add_errors_of_version_1_0)
    ]
    return bool(np.isclose(found, arrays["distances"][rows], 1e-9).any(axis=0).all())


def nearly_repeats(discrepancy: Discrepancy, arrays: Arrays, rows: np.ndarray) -> bool:
    """Whether they differ by no more than another solver of the same equations could make them."""
    if discrepancy.simulation.compiled.engine.is_stepped:
        return False
    runs, values, floored = arrays["runs"][rows], arrays["values"][rows], _is_floored(arrays)
    means, spreads = discrepancy.expected(runs, values)[0]
    signs = np.random.default_rng(0).choice([-1, 1], (_NUDGES // 2, *means.shape))
    nudges = _SOLVER_ERROR * (1 + means.max(axis=1, keepdims=True)) * signs
    now, *nudged = (
        discrepancy.of_expected(
            runs, Expected(np.maximum(one, 0), spreads), floored, add_errors_of_version_1_0
        )
        for one in (means, *(means + nudges), *(means - nudges))
    )
    then = arrays["distances"][rows]
    with np.errstate(invalid="ignore"):  # of infinite distances
        slack = np.fmax.reduce(abs(nudged - now)) + _SOLVER_ERROR * abs(then)
        agrees = (now == then) | (np.isfinite(now - then) & (abs(now - then) <= slack))
    # The least change in a mean can change a count that is drawn around it.
    return bool(agrees.all() if discrepancy.is_deterministic else agrees.mean() > 2 / 3)


def is_plausible(search: Search, arrays: Arrays, simulations: int) -> bool:
    """Whether fresh draws from the priors come as near the data as the stored ones did.

    Rejection knows how many of its runs came within its last distance, and ABC-SMC the median of
    its first generation. Fisher's exact test compares that share with the fresh one.
    """
    distances = arrays["distances"]
    if "history" in arrays:
        cut, total = arrays["history"][0, 1], len(distances)
        within, closer = total // 2, (total + 1) // 2
    else:
        cut, total = distances.max(), simulations
        within, closer = len(distances), int((distances < cut).sum())
    count = max(min(_HITS * total // within, total), _FEWEST)
    rng = np.random.default_rng([search.problem.seed, 2])
    fresh = search.uncounted(search.problem.priors.sample(rng, count))
    if search.problem.options.get("classic"):  # its first generation has no impossible runs
        fresh = fresh[np.isfinite(fresh)]
    if not len(fresh):
        return False
    few, many = int((fresh <= cut).sum()), int((fresh < cut).sum())
    too_few = stats.hypergeom.cdf(few, total + len(fresh), within + few, len(fresh))
    too_many = stats.hypergeom.sf(many - 1, total + len(fresh), closer + many, len(fresh))
    return bool(min(too_few, too_many) > _FALSE_ALARM / 2)


def _is_floored(arrays: Arrays) -> bool:
    return bool(arrays.get("floored", True))
