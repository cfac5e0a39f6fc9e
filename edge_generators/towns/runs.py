"""Steps that are taken in every group at once. A group is a whole number for each item."""

import numpy as np
from scipy.optimize import isotonic_regression


def starts(counts: np.ndarray) -> np.ndarray:
    """Where each run begins, the runs being `counts` long."""
    return np.cumsum(counts) - counts


def owners(counts: np.ndarray) -> np.ndarray:
    """The run that each item is in."""
    return np.repeat(np.arange(len(counts), dtype=np.int32), counts)


def steps(counts: np.ndarray) -> np.ndarray:
    """Each item's position in its run."""
    return np.arange(counts.sum()) - np.repeat(starts(counts), counts)


def order_by(group: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The order that sorts by group, and then by score."""
    if not len(group):
        return np.empty(0, np.int64)
    low, span = float(score.min()), float(np.ptp(score)) or 1.0
    return np.argsort(group + (score - low) * (0.5 / span), kind="stable")


def highest(group: np.ndarray, score: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Whether each item is among the `wanted[group]` of its group with the highest scores."""
    order, is_chosen = order_by(group, -score), np.empty(len(group), bool)
    is_chosen[order] = steps(np.bincount(group)) < wanted[group[order]]
    return is_chosen


def rounded(expected: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Whole numbers with these means. Each is within one of its own, and so is each row's total."""
    offset = random.uniform(1e-6, 1 - 1e-6, (*expected.shape[:-1], 1))
    return np.diff(np.floor(expected.cumsum(axis=-1) + offset).astype(np.int64), prepend=0)


def spread_out(wanted: np.ndarray, group: np.ndarray, items: np.ndarray) -> np.ndarray:
    """Distinct positions as near as can be to the rising ones `wanted`, by least squares.

    Each stays among the positions of its group, which are a run `items[group]` long.
    """
    if not len(wanted):
        return np.empty(0, np.int64)
    seekers = np.bincount(group, minlength=len(items))
    lowest, apart = starts(items)[group] + steps(seekers), starts(2 * items)[group]
    # Positions are distinct if their distances above the lowest possible never fall.
    above = isotonic_regression(wanted - lowest + items[group] + apart).x - items[group] - apart
    return lowest + np.clip(np.floor(above + 0.5).astype(np.int64), 0, (items - seekers)[group])


def nearest_free(
    group: np.ndarray, value: np.ndarray, seeker_group: np.ndarray, sought: np.ndarray
) -> np.ndarray:
    """For each seeker, an item of its group with a value near the one sought, and none twice.

    The items are in order of group and value, and no group has more seekers than items.
    """
    if not len(sought):
        return np.empty(0, np.int64)
    order = order_by(seeker_group, sought)
    own, span = seeker_group[order], 4.0 * (np.ptp(value) + 1)
    keys = group * span + value
    target = own * span + np.clip(sought[order], value.min(), value.max())
    nearest = np.searchsorted((keys[:-1] + keys[1:]) / 2, target)
    found = np.empty(len(order), np.int64)
    found[order] = spread_out(nearest, own, np.bincount(group))
    return found
