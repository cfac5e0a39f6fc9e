"""Signs that a sample accepted within a tolerance above 0 is far from the posterior."""

import numpy as np

from netsim.errors import listing
from netsim.inference.abc.discrepancy import Discrepancy
from netsim.inference.diagnostics import weight_ess
from netsim.inference.error_models import NORMAL
from netsim.inference.reporting.model import Expected

_ADVICE = (
    "Lower the tolerance with more simulations, give the counts an error model and use the "
    "default ABC-SMC, or use method='da-mcmc'."
)
_CLOSEST = 0.25  # of the sample's weight
_SHIFT, _NARROWER = 0.5, 0.8  # in standard deviations, and as a ratio of them
_RARE = 0.5  # a share of the runs, times the number of counts
_FEWEST = 10  # effective draws among the closest; with fewer, the low ESS is concern enough


def is_within_noise(
    discrepancy: Discrepancy, distances: np.ndarray, tolerance: float, unknowns: int
) -> bool:
    """Whether a lower tolerance would only shrink a deterministic model's sample to its best fit.

    Here it is as wide as the posterior that least squares gives, with errors the size of the best
    fit's residuals.
    """
    spare = len(discrepancy.data) - unknowns
    if not discrepancy.is_deterministic or spare <= 0:
        return False
    return bool(tolerance**2 <= distances.min() ** 2 * (1 + (unknowns + 2) / spare))


def occupied_shares(discrepancy: Discrepancy, expected: Expected) -> np.ndarray:
    """For each count of somebody, the share of runs that have anybody there; else 1."""
    data = discrepancy.data
    noise = np.where(data.error == NORMAL, 3 * expected.spreads.mean(axis=0), 0)
    return np.where(data.value > noise + 0.5, (expected.means > 0).mean(axis=0), 1)


def missed_count(discrepancy: Discrepancy, expected: Expected) -> list[str]:
    """A count of somebody, where hardly any run has anybody.

    Such a count adds little to a distance, but can rule out most of the sample.
    """
    data, shares = discrepancy.data, occupied_shares(discrepancy, expected)
    if shares.min() >= _RARE / len(data):
        return []
    return [
        f"{data.sources[shares.argmin()]} is missed by {1 - shares.min():.0%} of the accepted "
        "runs, which have nobody to count there. The tolerance lets them through, so the "
        f"estimates may be far from the posterior. {_ADVICE}"
    ]


def dependence_on_tolerance(
    names: tuple[str, ...], values: np.ndarray, weights: np.ndarray, distances: np.ndarray
) -> list[str]:
    """Unknowns whose closest draws lie apart from the sample, or are narrower, beyond chance."""
    order = distances.argsort(kind="stable")
    closest = order[weights[order].cumsum() <= _CLOSEST * weights.sum() * (1 + 1e-9)]
    if not weights[closest].any() or (size := weight_ess(weights[closest])) < _FEWEST:
        return []
    mean, sd = _moments(values, weights)
    near_mean, near_sd = _moments(values[closest], weights[closest])
    varies = np.ptp(values, axis=0) > 0
    # The error of a standard deviation grows with the weight of the tails.
    squares = ((values - mean) / np.where(varies, sd, 1)) ** 2
    error = _moments(squares, weights)[1] / 2 * np.sqrt((1 - _CLOSEST) / size)
    apart = abs(near_mean - mean) > (_SHIFT + 4 / size**0.5) * sd
    narrower = near_sd < _NARROWER * np.exp(-2 * error) * sd
    if not (moving := varies & (apart | narrower)).any():
        return []
    return [
        f"The estimates of {listing(np.array(names, object)[moving], 3)} still depend on the "
        "tolerance: the closest quarter of the draws "
        + ("lie apart from the rest" if (apart & varies).any() else "are narrower than the rest")
        + f". So the sample may be much wider than the posterior, or off centre. {_ADVICE}"
    ]


def _moments(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = np.average(values, 0, weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, 0, weights))
