"""A year of age for each person, within the census's age group."""

import numpy as np

from _epifiles.ages import Span
from edge_generators.towns.inputs import OLDEST
from edge_generators.towns.runs import owners, steps

_YEARS = np.arange(OLDEST + 1)
_STEEPEST = 0.04  # change in the size of cohorts from one year to the next
# Gompertz's law, with half of each cohort alive at 82.
_SURVIVING = np.exp(-np.log(2) * np.exp(0.1 * (_YEARS - 82)))


def single_years(
    counts: np.ndarray, spans: list[Span], random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The group and age of each person in a table of areas by groups, area by area."""
    cell = owners(counts.ravel())
    group = (cell % len(spans)).astype(np.int16)
    # Evenly spaced quantiles give each cell the shape of the pyramid, however small it is.
    quantile = (steps(counts.ravel()) + random.random(counts.size)[cell]) / counts.ravel()[cell]
    years = [_YEARS[min(first, OLDEST) : int(min(last, OLDEST)) + 1] for first, last in spans]
    pyramid = _pyramid(counts.sum(axis=0), years)
    ends = [at + np.cumsum(pyramid[own]) / pyramid[own].sum() for at, own in enumerate(years)]
    found = np.searchsorted(np.concatenate(ends), group + quantile.clip(1e-9, 1 - 1e-9))
    return group, np.concatenate(years).astype(np.int16)[found]


def _pyramid(totals: np.ndarray, years: list[np.ndarray]) -> np.ndarray:
    """People by year: the survivors of cohorts whose size changes smoothly from group to group."""
    middle = np.array([np.average(own, weights=_SURVIVING[own]) for own in years])
    cohort = totals / np.array([_SURVIVING[own].sum() for own in years])
    order = [at for at in np.argsort(middle) if totals[at]]
    middle, level = middle[order], np.log(cohort[order])
    trend = np.interp(_YEARS, middle, level)
    if len(order) > 1:  # the outermost trends go on, but the oldest cohorts never grow
        slopes = np.clip(np.diff(level) / np.diff(middle), -_STEEPEST, _STEEPEST)
        trend += slopes[0] * np.minimum(_YEARS - middle[0], 0)
        trend += min(slopes[-1], 0) * np.maximum(_YEARS - middle[-1], 0)
    return _SURVIVING * np.exp(trend)
