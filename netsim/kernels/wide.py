"""Functions for long loops: with no call and no branch, a loop works on several numbers at once."""

import math

import numpy as np

from netsim.kernels.jit import inline, reinterpret, signed, subroutine, unsigned
from netsim.kernels.logarithms import twice_atanh
from netsim.kernels.streams import Key, derive, uniform

NO_NEGATIVE_INDICES = True
_BUNCH = 256  # draws at a time, whose scratch space stays in the first-level cache
_FEW = 10.0  # the mean below which inversion is used
_LOG_2, _LOG_2_HIGH, _LOG_2_LOW = (
    math.log(2),
    6.93147180369123816490e-01,
    1.90821492927058770002e-10,
)
_TERMS = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_WHOLE = 2.0**52  # the low bits of a number from here to twice this are its distance from here
_BITS_OF_WHOLE, _BITS_OF_ONE = (int(np.float64(one).view(np.int64)) for one in (_WHOLE, 1))


def new_binomial_space() -> tuple[np.ndarray, np.ndarray]:
    return np.empty((5, _BUNCH + 1)), np.empty((2, _BUNCH + 1), np.int64)


@inline
def log_of_ratio(top: float, bottom: float) -> float:
    """Of two positive numbers, to 1e-14 of itself however near they are."""
    shift = (reinterpret(top) - reinterpret(bottom) + (1 << 51)) & (-1 << 52)
    near = reinterpret(reinterpret(bottom) + shift)
    biased = signed(unsigned(shift + (1 << 62) + (1 << 62)) >> unsigned(52))
    doublings = reinterpret(biased | _BITS_OF_WHOLE) - (_WHOLE + 2048)
    return doublings * _LOG_2 + twice_atanh((top - near) / (top + near))


@inline
def exp_of_negative(x: float) -> float:
    """To 1e-15 of itself; but 0 below -700."""
    bounded = x if x > -700 else -700.0
    doublings = np.floor(bounded * (1 / _LOG_2) + 0.5)
    rest, total = bounded - doublings * _LOG_2_HIGH - doublings * _LOG_2_LOW, 0.0
    for term in _TERMS:
        total = total * rest + term
    scale = reinterpret(reinterpret(doublings + (_WHOLE + 1023)) << 52)
    return total * scale if x > -700 else 0.0


@subroutine
def draw_binomials(
    key: Key,
    first: int,
    sizes: np.ndarray,
    chances: np.ndarray,
    out: np.ndarray,
    space: tuple[np.ndarray, np.ndarray],
) -> None:
    """Each draw depends on the key, its own size and chance, and `first` plus its position."""
    (numbers, lists), count = space, len(sizes)
    few, many = lists[0], lists[1]
    for begin in range(0, count, _BUNCH):
        end, small, large = min(begin + _BUNCH, count), 0, 0
        for at in range(begin, end):
            mean = sizes[at] * min(chances[at], 1 - chances[at])
            few[small], many[large], out[at] = at, at, 0.0
            small, large = small + ((mean > 0) & (mean < _FEW)), large + (mean >= _FEW)
        if small:
            _load(sizes, chances, few[:small], numbers)
            _invert(key, first, few[:small], numbers, out)
        if large:
            _load(sizes, chances, many[:large], numbers)
            _reject(key, first, many[:large], numbers, out)
    for at in range(count):
        out[at] = sizes[at] - out[at] if chances[at] > 0.5 else out[at]


@inline
def _load(sizes: np.ndarray, chances: np.ndarray, places: np.ndarray, numbers: np.ndarray) -> None:
    for at in range(len(places)):
        chance = chances[places[at]]
        numbers[0, at], numbers[1, at] = sizes[places[at]], min(chance, 1 - chance)


@inline
def _invert(key: Key, first: int, places: np.ndarray, numbers: np.ndarray, out: np.ndarray) -> None:
    sizes, odds, left, masses, found = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    count = len(places)
    for at in range(count):
        left[at], found[at] = uniform(key, first + places[at]), 0.0
    for at in range(count):
        chance = odds[at]
        masses[at] = sizes[at] * _log_of_complement(chance)
        odds[at] = chance / (1 - chance)
    for at in range(count):
        masses[at] = exp_of_negative(masses[at])
    successes, going = 0.0, 1
    while going:
        going, share = 0, 1 / (successes + 1)
        for at in range(count):
            goes_on = (left[at] > masses[at]) & (masses[at] > 0)
            left[at] -= masses[at]
            masses[at] *= odds[at] * (sizes[at] - successes) * share
            found[at] += 1.0 if goes_on else 0.0
            going |= goes_on
        successes += 1
    for at in range(count):
        out[places[at]] = min(found[at], sizes[at])


@inline
def _log_of_complement(chance: float) -> float:
    """log(1 - chance), up to a half."""
    is_small = chance < 0.29
    top, bottom = (-chance, 2 - chance) if is_small else (0.5 - chance, 1.5 - chance)
    return twice_atanh(top / bottom) - (0.0 if is_small else _LOG_2)


@inline
def _reject(key: Key, first: int, places: np.ndarray, numbers: np.ndarray, out: np.ndarray) -> None:
    """Hörmann's BTRS. Each round leaves at the front the draws that are still open."""
    sizes, chances, tries, heights = numbers[0], numbers[1], numbers[2], numbers[3]
    count, bits = len(places), numbers[4]
    while count:
        key = derive(key, -1)
        for at in range(count):
            bits[at] = reinterpret(signed(derive(key, first + places[at])))
        for at in range(count):
            tries[at], heights[at] = _candidate(sizes[at], chances[at], reinterpret(bits[at]))
        for at in range(count):
            out[places[at]] = tries[at]
        count = _keep_positive(places, numbers, count)
        for at in range(count):
            heights[at] = _excess(sizes[at], chances[at], tries[at], heights[at])
        count = _keep_positive(places, numbers, count)


@inline
def _keep_positive(places: np.ndarray, numbers: np.ndarray, count: int) -> int:
    kept = 0
    for at in range(count):
        places[kept], height = places[at], numbers[3, at]
        for row in range(4):
            numbers[row, kept] = numbers[row, at]
        kept += height > 0
    return kept


@inline
def _candidate(n: float, p: float, bits: int) -> tuple[float, float]:
    """A number of successes, and a height to test against its chance; 0 if it is sure to pass."""
    middle = _BITS_OF_ONE | 1 << 19  # of one of 2^32 equal parts
    u = reinterpret((bits & 0xFFFFFFFF) << 20 | middle) - 1.5
    v = reinterpret(signed(unsigned(bits) >> unsigned(32)) << 20 | middle) - 1
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a, edge = -0.0873 + 0.0248 * b + 0.01 * p, 0.5 - abs(u)
    k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
    height = v * (2.83 * b + 5.1) * spread * edge * edge / (b * (a + b * edge * edge))
    is_sure = (edge >= 0.07) & (v * b <= 0.92 * b - 4.2) & (k >= 0) & (k <= n)
    return k, 0.0 if is_sure else height


@inline
def _excess(n: float, p: float, tried: float, height: float) -> float:
    """The log of a height, over the chance of so many successes against that of the mode."""
    k, mode, q = min(max(tried, 0.0), n), np.floor((n + 1) * p), 1 - p
    log_ratio = (
        (mode + 0.5) * log_of_ratio((mode + 1) * q, p * (n - mode + 1))
        + (n + 1) * log_of_ratio(n - mode + 1, n - k + 1)
        + (k + 0.5) * log_of_ratio(p * (n - k + 1), q * (k + 1))
        + _stirling_error(mode + 1)
        + _stirling_error(n - mode + 1)
        - _stirling_error(k + 1)
        - _stirling_error(n - k + 1)
    )
    return log_of_ratio(height, 1.0) - log_ratio if k == tried else 1.0


@inline
def _stirling_error(x: float) -> float:
    """log Γ(x) less its approximation, for whole x."""
    y = 1 / x
    series = (1 / 12 - (1 / 360 - (1 / 1260 - y * y * (1 / 1680)) * y * y) * y * y) * y
    return 0.08106146679532726 if x == 1 else 0.04134069595540929 if x == 2 else series
