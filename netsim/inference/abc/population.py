"""One generation of ABC-SMC, and what a scheme for making the next must offer."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Population:
    """Arrays have a row for each particle."""

    values: np.ndarray
    distances: np.ndarray
    runs: np.ndarray
    weights: np.ndarray
    tolerance: float
    acceptance: float  # the share of proposals accepted in making it
    memory: dict[str, np.ndarray] = field(default_factory=dict)  # the scheme's own


class Scheme(Protocol):
    def first(self, rng: np.random.Generator) -> Population:
        """A sample from the priors."""

    def next_tolerance(self, population: Population) -> float | str:
        """The next generation's tolerance, or the reason to stop."""

    def advance(
        self, population: Population, tolerance: float, rng: np.random.Generator
    ) -> Population:
        """The next generation."""

    def ess(self, population: Population) -> np.ndarray:
        """The effective sample size for each unknown."""
