"""Quantiles of predictions, their score, and the forecast that any model should beat."""

from itertools import pairwise

import numpy as np

LEVELS = np.array([1, 2.5, *range(5, 100, 5), 97.5, 99]) / 100
"""The 23 quantiles that forecast hubs ask for."""
NAMES = [f"q{100 * level:g}" for level in LEVELS]
_WEEK = 7


def quantiles(draws: np.ndarray) -> np.ndarray:
    """[row, level] from [draw, row]. Each is one of the draws, so that counts stay whole."""
    return np.quantile(draws, LEVELS, axis=0, method="inverted_cdf").T


def weighted_interval_score(predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Of quantiles [row, level], as twice their mean pinball loss (Bracher and others, 2021)."""
    errors = predicted - observed[:, None]
    return np.asarray(2 * (((errors >= 0) - LEVELS) * errors).mean(axis=1))


def same_as_last_week(known: dict[float, float], time: float, *, is_total: bool) -> np.ndarray:
    """Quantiles for a later time, from a series' known values by time.

    The median is the latest value on the same weekday, or else the latest of all. Around it are the
    series' past changes over a week, taken with both signs, and widened as in a random walk.

    Args:
        is_total: The values are running totals, so it is their rise that stays the same.
    """
    last = max(known)
    alike = [one for one in known if (time - one) % _WEEK == 0 and one > last - 2 * _WEEK]
    since = max(alike, default=last)
    weekly = [(one - _WEEK, one) for one in known if one - _WEEK in known]
    pairs = sorted(weekly) or list(pairwise(sorted(known)))
    changes = np.array([known[later] - known[earlier] for earlier, later in pairs])
    steps = (time - since) / (pairs[-1][1] - pairs[-1][0] if pairs else _WEEK)
    middle, width = known[since], np.sqrt(steps)
    if is_total and pairs:
        rises = dict(zip((later for _, later in pairs), changes, strict=True))
        middle += steps * rises.get(since, changes[-1])
        changes = np.array([rises[b] - rises[a] for a, b in pairs if a in rises])
        width = np.sqrt(steps * (steps + 1) * (2 * steps + 1) / 6)
    spread = np.quantile(np.append(changes, -changes), LEVELS) if len(changes) else 0 * LEVELS
    return np.maximum(middle + width * spread, min(0, *known.values()))
