"""A smooth stand-in for the simulation near the posterior, which has gradients.

It is a Gaussian process with a linear trend (universal kriging), from the logarithms of the
unknowns to the `Outputs`. Only the leading components of what the trend leaves are kriged.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from netsim.kernels.records import contiguous

_COMPONENTS, _LEADING = 32, 8
_SHIFT = 0.02  # of a mean value, so that one near 0 has no outlying logarithm
_HELD_OUT = 8  # one point in this many
_FIRST_SETTING = (3, 1)
_LENGTHS = 0.5 * 2.0 ** np.arange(8)  # against the points' distance from their middle
_NUGGETS = 1e-12 * 100.0 ** np.arange(7)
_EMPHASIS = 0.35  # the power of a direction's bending by which it is stretched


class Emulator(NamedTuple):
    """Long axes come last, for the kernels."""

    used: np.ndarray  # the unknowns that it reads
    shifts: np.ndarray  # added to each before its logarithm is taken; NaN if none is taken
    middle: np.ndarray  # of those inputs
    level: np.ndarray  # of the trend there
    trend: np.ndarray  # [input, output]
    metric: np.ndarray  # [input, axis], to the space in which nearness is measured
    points: np.ndarray  # [axis, point]
    squares: np.ndarray  # of the points' lengths
    weights: np.ndarray  # [component, point]
    components: np.ndarray  # [component, output]
    setting: np.ndarray  # positions in _LENGTHS and _NUGGETS

    def outputs(self, values: np.ndarray) -> np.ndarray:
        inputs = _inputs(values[:, self.used], self.shifts) - self.middle
        kriged = _nearness(inputs @ self.metric, self.points.T) @ self.weights.T
        return np.asarray(self.level + inputs @ self.trend + kriged @ self.components)

    def bending(self, values: np.ndarray) -> np.ndarray:
        """[input, input]: the scatter of the leading components' gradients at these values."""
        here = (_inputs(values[:, self.used], self.shifts) - self.middle) @ self.metric
        nearness, scatter = _nearness(here, self.points.T), np.zeros((len(self.used),) * 2)
        for weights in self.weights[:_LEADING]:
            slopes = nearness @ (self.points * weights).T - (nearness @ weights)[:, None] * here
            slopes = (slopes - slopes.mean(axis=0)) @ self.metric.T
            scatter += slopes.T @ slopes
        return scatter


def train(
    values: np.ndarray,
    outputs: np.ndarray,
    precisions: np.ndarray,
    used: np.ndarray,
    is_positive: np.ndarray,
    earlier: Emulator | None,
) -> Emulator:
    """Fit it to simulations. An error in an output matters in proportion to its precision.

    Nearness is measured most finely along the directions in which the `earlier` one bends.
    """
    shifts = np.where(is_positive[used], _SHIFT * values[:, used].mean(axis=0) + 1e-300, np.nan)
    inputs = _inputs(values[:, used], shifts)
    middle, sds = inputs.mean(axis=0), inputs.std(axis=0)
    sds[np.ptp(inputs, axis=0) == 0] = 1  # the data may leave a discrete unknown only one value
    inputs = inputs - middle
    whitening = _power((inputs / sds).T @ (inputs / sds) / len(inputs), -0.5) / sds[:, None]
    design = np.column_stack([np.ones(len(inputs)), inputs @ whitening])
    trend = _least_squares(design, design, outputs)
    left = (outputs - design @ trend) * precisions
    axes = _leading_axes(left)
    left, metric = left @ axes, np.diag(1 / sds)
    if earlier is not None:
        colouring = np.linalg.inv(whitening)
        bending = colouring @ earlier.bending(values[::2]) @ colouring.T
        metric = whitening @ _power(bending, _EMPHASIS)
    metric /= np.linalg.norm(inputs @ metric) / np.sqrt(len(inputs)) or 1
    first = earlier.setting if earlier else _FIRST_SETTING
    setting = _best_setting(inputs @ metric, design, left, first)
    weights, more = _krige(inputs @ metric, design, left, setting)
    components, metric = axes.T / precisions, metric / _LENGTHS[setting[0]]
    trend, points = trend + more @ components, (inputs @ metric).T
    linear = trend[0], whitening @ trend[1:]
    kriged = metric, points, (points**2).sum(axis=0), weights.T, components
    return contiguous(Emulator(used, shifts, middle, *linear, *kriged, np.array(setting)))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    sizes, axes = np.linalg.eigh(matrix)
    least = 1e-10 * (sizes.max(initial=0) or 1)
    return np.asarray(axes * np.maximum(sizes, least) ** exponent @ axes.T)


def _inputs(values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(shifts), values, np.log(values + shifts))


def _nearness(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    exponents = points @ others.T
    exponents -= np.einsum("ij,ij->i", others, others) / 2
    exponents -= np.einsum("ij,ij->i", points, points)[:, None] / 2
    return np.asarray(np.exp(exponents, out=exponents))


def _least_squares(weighted: np.ndarray, design: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    normal = weighted.T @ design
    normal += 1e-12 * np.diag(np.diag(normal) + 1)
    return np.linalg.solve(normal, weighted.T @ outputs)


def _leading_axes(table: np.ndarray) -> np.ndarray:
    """[column, axis]: nearly the principal ones, by two rounds of subspace iteration."""
    axes = table[:: max(len(table) // (2 * _COMPONENTS), 1)][: 2 * _COMPONENTS].T
    for _ in range(2):
        axes = np.linalg.qr(table.T @ (table @ axes))[0]
    return np.asarray(axes @ np.linalg.svd(table @ axes, full_matrices=False)[2][:_COMPONENTS].T)


def _krige(
    points: np.ndarray, design: np.ndarray, targets: np.ndarray, setting: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The weight of each point, and the trend."""
    scaled = points / _LENGTHS[setting[0]]
    covariance = _nearness(scaled, scaled)
    covariance.flat[:: len(points) + 1] += _NUGGETS[setting[1]] * len(points) / 100
    try:
        factor = linalg.cho_factor(covariance.T, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:  # rounding has outweighed the nugget
        return _krige(points, design, targets, (setting[0], setting[1] + 1))
    solved = linalg.cho_solve(factor, np.hstack([design, targets]), check_finite=False)
    weighted, solved = np.hsplit(solved, [design.shape[1]])
    trend = _least_squares(weighted, design, targets)
    return solved - weighted @ trend, trend


def _best_setting(
    points: np.ndarray, design: np.ndarray, targets: np.ndarray, first: tuple[int, int] | np.ndarray
) -> tuple[int, int]:
    """Go from neighbour to neighbour while the last points are predicted better from the rest."""
    known = len(points) - len(points) // _HELD_OUT
    errors: dict[tuple[int, int], float] = {}

    def error(setting: tuple[int, int]) -> float:
        if setting not in errors:
            weights, trend = _krige(points[:known], design[:known], targets[:known], setting)
            scaled = points / _LENGTHS[setting[0]]
            guesses = _nearness(scaled[known:], scaled[:known]) @ weights + design[known:] @ trend
            errors[setting] = np.linalg.norm(guesses - targets[known:], axis=1).mean()
        return errors[setting]

    best = int(first[0]), int(first[1])
    for step in ((0, 1), (0, -1), (1, -1), (-1, 1)):
        while True:
            near = best[0] + step[0], best[1] + step[1]
            is_possible = 0 <= near[0] < len(_LENGTHS) and 0 <= near[1] < len(_NUGGETS)
            if not (is_possible and error(near) < 0.97 * error(best)):
                break
            best = near
    return best
