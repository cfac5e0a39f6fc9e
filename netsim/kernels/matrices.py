"""Products of a matrix and a vector, for kernels."""

from functools import partial

import numpy as np

from netsim.kernels.jit import _part, inline

NO_NEGATIVE_INDICES = True

# Sums that may be taken in any order can use vector instructions.
_in_any_order = partial(_part, forceinline=False, fastmath={"reassoc", "contract"})


@inline
def clear(vector: np.ndarray) -> None:
    for at in range(len(vector)):
        vector[at] = 0.0


@_in_any_order
def dots(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = matrix @ vector, by four rows at a time, so that no sum waits for its last term."""
    whole = len(out) // 4 * 4
    for row in range(0, whole, 4):
        p, q, r, s = matrix[row], matrix[row + 1], matrix[row + 2], matrix[row + 3]
        a = b = c = d = 0.0
        for at in range(len(vector)):
            x = vector[at]
            a, b, c, d = a + p[at] * x, b + q[at] * x, c + r[at] * x, d + s[at] * x
        out[row], out[row + 1], out[row + 2], out[row + 3] = a, b, c, d
    for row in range(whole, len(out)):
        total = 0.0
        for at in range(len(vector)):
            total += matrix[row, at] * vector[at]
        out[row] = total


@_in_any_order
def add_rows(factors: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """out += factors @ matrix, by four rows at a time, so that `out` is written less often."""
    whole = len(factors) // 4 * 4
    for row in range(0, whole, 4):
        a, b, c, d = factors[row], factors[row + 1], factors[row + 2], factors[row + 3]
        p, q, r, s = matrix[row], matrix[row + 1], matrix[row + 2], matrix[row + 3]
        for at in range(len(out)):
            out[at] += a * p[at] + b * q[at] + c * r[at] + d * s[at]
    for row in range(whole, len(factors)):
        a, p = factors[row], matrix[row]
        for at in range(len(out)):
            out[at] += a * p[at]
