"""What each way of carrying particles is given."""

from typing import NamedTuple

import numpy as np

from netsim.inference.filtering.weighing import ALIVE, Reports, Weights


class FilterTrial(NamedTuple):
    """One pass of the filter, at one value of the unknowns.

    A particle's draws on a day are keyed by its place on that day. So one particle that is given
    the places of another's ancestors retraces them, and the filter need keep nobody's history.
    """

    values: np.ndarray  # the simulation's vector
    number: int  # the particles' runs are numbered from this
    places: np.ndarray  # by day: that of the first particle
    reports: Reports
    weights: Weights
    keeps_state: bool

    @property
    def particles(self) -> int:
        return len(self.weights.logs)

    @property
    def is_alive(self) -> bool:
        return bool(self.weights.status[0]["died_on"] == ALIVE)

    def numbers(self, day: int) -> range:
        first = self.number + int(self.places[day])
        return range(first, first + self.particles)
