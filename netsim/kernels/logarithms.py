"""The hazard of a chance, by a series that is quicker than a call for a logarithm."""

import math

from netsim.kernels.jit import inline


@inline
def hazard_of(chance: float) -> float:
    """-log(1 - chance), for a chance below 1."""
    return twice_atanh(chance / (2 - chance)) if chance < 0.29 else -math.log(1 - chance)


@inline
def twice_atanh(z: float) -> float:
    """To 1e-15 of itself, while z is within 0.172 of 0."""
    a = z * z
    b = a * a
    low = 2 + a * (2 / 3) + b * (2 / 5 + a * (2 / 7))
    high = 2 / 9 + a * (2 / 11) + b * (2 / 13 + a * (2 / 15) + b * (2 / 17))
    return z * (low + b * b * high)
