"""The chance of a reported count, given its mean.

A suppressed count is known only to lie from `value` to `upper`, and its likelihood is the chance
of that whole range. For any other count the two are equal.

A binomial's `spread` is its chance, and its size is the mean over that. A size that is not whole
is rounded up or down at random, so that the mean is kept and the likelihood is continuous.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from netsim.kernels.jit import inline, kernel, signed, subroutine
from netsim.kernels.records import record, table

if TYPE_CHECKING:
    from netsim.inference.observations import Observations

ERRORS = ("exact", "poisson", "negative_binomial", "normal", "binomial")
EXACT, POISSON, NEGATIVE_BINOMIAL, NORMAL, BINOMIAL = range(5)

SMALLEST_MEAN = 1e-6
"""The floor on a mean while a search must rank runs that make a count impossible."""

SEEN = record("error", real="value upper least_spread log_factorial")

_LOG_SMALLEST = math.log(SMALLEST_MEAN)
_ROUNDING = 1e-9  # of a count that should be whole, as a share of it
_ROOT_TAU = math.sqrt(2 * math.pi)
_NEGLIGIBLE = 1e-15  # a term of a sum, as a share of it
_LEAST_COMPLEMENT = 1e-5  # below this, one minus a chance has lost too many digits
_FAR_TAIL = 35.0  # standard deviations, beyond which erfc underflows


def seen(data: "Observations") -> np.ndarray:
    """The data as `scores` takes them."""
    columns = {name: getattr(data, name) for name in ("error", "value", "upper", "least_spread")}
    return table(SEEN, **columns, log_factorial=special.gammaln(np.maximum(data.value, 0) + 1))


def scores(
    rows: np.ndarray, means: np.ndarray, spreads: np.ndarray, *, floored: bool
) -> np.ndarray:
    """Log likelihoods, as [run, row]. A mean of NaN is impossible."""
    means, spreads = np.ascontiguousarray(means), np.ascontiguousarray(spreads)
    terms = np.empty(means.shape)
    score_counts(rows, means, spreads, floored, terms)
    if (rows["error"] == BINOMIAL).any():
        score_binomials(rows, means, spreads, floored, terms)
    if (rows["upper"] > rows["value"]).any():
        score_ranges(rows, means, spreads, floored, terms)
    terms[np.isnan(means)] = -np.inf
    return terms


def variances(errors: np.ndarray, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):  # of the errors that a row does not have
        by_error = 0 * means, means, means + means**2 / spreads, spreads**2, means * (1 - spreads)
    return np.asarray(np.choose(errors, by_error))


@kernel
def score_counts(
    rows: np.ndarray, means: np.ndarray, spreads: np.ndarray, floored: bool, terms: np.ndarray
) -> None:
    dispersion = log_gamma = log_dispersion = 0.0
    for run in range(len(terms)):
        for at in range(len(rows)):
            row, mean, spread = rows[at], means[run, at], spreads[run, at]
            error, count, term = row["error"], row["value"], 0.0
            if error == EXACT:
                miss = abs(nearest_report(row, mean) - mean)
                if miss > _ROUNDING * mean:
                    term = miss * _LOG_SMALLEST if floored else -np.inf
            elif error == NORMAL:
                spread = max(spread, row["least_spread"])
                term = -0.5 * ((count - mean) / spread) ** 2 - math.log(spread * _ROOT_TAU)
            elif error != BINOMIAL:
                mean = max(mean, SMALLEST_MEAN * floored)
                term = count * math.log(mean) - row["log_factorial"] if count else 0.0
                if error == POISSON:
                    term -= mean
                else:
                    if spread != dispersion:
                        dispersion, log_dispersion = spread, math.log(spread)
                        log_gamma = math.lgamma(spread)
                    if count:
                        term += math.lgamma(count + spread) - log_gamma - count * log_dispersion
                    term -= (count + spread) * math.log1p(mean / spread)
            terms[run, at] = term


@kernel
def score_ranges(
    rows: np.ndarray, means: np.ndarray, spreads: np.ndarray, floored: bool, terms: np.ndarray
) -> None:
    for run in range(len(terms)):
        for at in range(len(rows)):
            row, mean, error = rows[at], means[run, at], signed(rows[at]["error"])
            if row["upper"] > row["value"] and error not in (EXACT, BINOMIAL) and mean >= 0:
                mean = mean if error == NORMAL else max(mean, SMALLEST_MEAN * floored)
                spread = max(spreads[run, at], row["least_spread"])
                terms[run, at] = _log_within(error, row["value"], row["upper"], mean, spread)


@kernel
def score_binomials(
    rows: np.ndarray, means: np.ndarray, chances: np.ndarray, floored: bool, terms: np.ndarray
) -> None:
    for run in range(len(terms)):
        for at in range(len(rows)):
            row, chance = rows[at], chances[run, at]
            if row["error"] != BINOMIAL or not means[run, at] >= 0:
                continue
            size = binomial_size(means[run, at], chance)
            fewer, low, high = np.floor(size), row["value"], row["upper"]
            term = math.log1p(fewer - size) + _log_binomial(low, high, fewer, chance)
            if size > fewer:
                more = math.log(size - fewer) + _log_binomial(low, high, fewer + 1, chance)
                if more > -np.inf:
                    term = max(term, more) + math.log1p(math.exp(-abs(term - more)))
            if floored and term == -np.inf:
                miss = abs(nearest_report(row, size) - size)
                term = low * math.log(max(chance, SMALLEST_MEAN)) + (miss + 1) * _LOG_SMALLEST
            terms[run, at] = term


@inline
def binomial_size(mean: float, chance: float) -> float:
    size = mean / chance if chance > 0 else 0.0
    whole = np.floor(size + 0.5)
    return whole if abs(size - whole) < _ROUNDING * size else size


@subroutine
def _log_binomial(low: float, high: float, size: float, chance: float) -> float:
    """The log of the chance of `low` to `high` successes."""
    if low > size or (chance >= 1 and high < size):
        return -np.inf
    if size == 0 or chance >= 1:
        return 0.0
    odds, high = chance / (1 - chance), min(high, size)
    peak = min(max(np.floor((size + 1) * chance), low), high)
    ways = math.lgamma(size + 1) - math.lgamma(peak + 1) - math.lgamma(size - peak + 1)
    log_peak = ways + peak * math.log(chance) + (size - peak) * math.log1p(-chance)
    return log_peak + math.log(_sum_around(peak, low, high, odds * size, -odds))


def root_residual(mean: Any, seen: Any) -> Any:
    """A forgiving measure of misfit. For a Poisson count its variance is about a quarter."""
    return np.sqrt(mean + 0.5) - np.sqrt(np.maximum(seen, 0.0) + 0.5)


_root_residual = inline(root_residual)


@inline
def spread_of(observation: np.void, values: np.ndarray) -> float:
    spread = values[observation["spread_at"]]
    return observation["least_spread"] if 0 < spread < observation["least_spread"] else spread


@inline
def nearest_report(observation: np.void, mean: float) -> float:
    """The count that was seen; of a range, the point nearest to `mean`."""
    low, high = observation["value"], observation["upper"]
    return high if mean > high else mean if mean > low else low


@subroutine
def log_observation(
    observation: np.void, count: float, values: np.ndarray, status: np.void
) -> float:
    """One observation's log likelihood, up to a constant."""
    mean, error = count * values[observation["reporting_at"]], observation["error"]
    seen, spread = nearest_report(observation, mean), spread_of(observation, values)
    if count < 0:
        return -np.inf
    if error == EXACT and mean == seen:
        return 0.0
    if status["heat"] < 1 or error == EXACT:
        distance = 2 * _root_residual(mean, seen) ** 2
        strictness = status["penalty"] * abs(mean - seen) if status["heat"] >= 1 else 0.0
        return -status["heat"] * distance - strictness
    if mean == 0 and error != NORMAL:
        return -status["penalty"] * seen - 10 * seen if seen > 0 else 0.0
    if error == BINOMIAL:
        low, chance = observation["value"], values[observation["reporting_at"]]
        lacking = (status["penalty"] + 10) * (low - count) if count < low else 0.0
        return _log_binomial(low, observation["upper"], max(count, low), chance) - lacking
    if observation["upper"] > observation["value"]:
        return _log_within(error, observation["value"], observation["upper"], mean, spread)
    if error == NORMAL:
        return -0.5 * ((seen - mean) / spread) ** 2 - math.log(spread)
    return _log_count(error, seen, mean, spread)


@inline
def _log_count(error: int, seen: float, mean: float, spread: float) -> float:
    """The log of a Poisson or negative binomial chance, times the factorial of `seen`."""
    if error == POISSON:
        return seen * math.log(mean) - mean
    ways = math.lgamma(seen + spread) - math.lgamma(spread)
    return ways - spread * math.log1p(mean / spread) + seen * math.log(mean / (mean + spread))


@subroutine
def _log_within(error: int, low: float, high: float, mean: float, spread: float) -> float:
    """The log of the chance of a report from `low` to `high`, which may be infinite."""
    if error == NORMAL:
        # A report is the nearest whole number, and none is negative.
        below = (low - 0.5 - mean) / spread if low > 0 else -np.inf
        above = (high + 0.5 - mean) / spread
        near, far = (below, above) if below + above > 0 else (-above, -below)
        tail = _log_normal_tail(near)
        return tail + math.log1p(-math.exp(_log_normal_tail(far) - tail))
    if mean == 0:
        return -np.inf if low > 0 else 0.0
    if high == np.inf:
        chance = 1 - math.exp(_log_sum(error, 0.0, low - 1, mean, spread))
        if not chance < _LEAST_COMPLEMENT:
            return math.log(chance)
    return _log_sum(error, low, high, mean, spread)


@subroutine
def _log_sum(error: int, low: float, high: float, mean: float, spread: float) -> float:
    """Add up the chances of counts, outwards from the likeliest in the range."""
    slope = 0.0 if error == POISSON else mean / (mean + spread)
    first = mean if error == POISSON else slope * spread
    mode = np.floor(mean if error == POISSON else mean - mean / spread)
    peak = high if mode > high else mode if mode > low else low
    total = _sum_around(peak, low, high, first, slope)
    return _log_count(error, peak, mean, spread) - math.lgamma(peak + 1) + math.log(total)


@inline
def _sum_around(peak: float, low: float, high: float, first: float, slope: float) -> float:
    """The chance of a range of counts, over that of its `peak`.

    The chance of n + 1 is that of n, times (first + slope * n) / (n + 1).
    """
    total, term, count = 1.0, 1.0, peak
    while count < high and term > _NEGLIGIBLE * total:
        term *= (first + slope * count) / (count + 1)
        total, count = total + term, count + 1
    term, count = 1.0, peak
    while count > low and term > _NEGLIGIBLE * total:
        term *= count / (first + slope * (count - 1))
        total, count = total + term, count - 1
    return total


@inline
def _log_normal_tail(score: float) -> float:
    if score < _FAR_TAIL:
        return math.log(0.5 * math.erfc(score / math.sqrt(2.0)))
    return -0.5 * score * score - math.log((score + 1 / score) * _ROOT_TAU)
