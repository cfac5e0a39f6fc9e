"""The factor on the rates of infection that makes one scale like another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsim.errors import InputError
from netsim.libraries import optimize
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.reproduction.solving import solve
from netsim.results.record import Record
from netsim.studies.outbreaks import Outbreaks
from netsim.studies.scale_runs import ScaleRuns

PARAMETERS, R0, GROWTH = MATCHES = "parameters", "r0", "growth"
_TOTALS = Record(nodes=False, groups=False)
_TYPICAL_GENERATION = 10  # days, which make a growth rate something like an R0
_STAND_IN_FACTORS = np.geomspace(1 / 16, 4, 25)


@dataclass(frozen=True)
class Matching:
    """`engines` are those for deterministic populations, and for people."""

    runner: ScaleRuns
    match: str
    engines: tuple[str, str]
    runs: int
    infected: Sequence[str]
    threshold: float

    def measure(self, network: Individuals | Populations, factor: float = 1.0) -> float:
        """A positive number that is equal at scales that match."""
        is_people = isinstance(network, Individuals)
        if self.match == R0:
            return self.runner.r0(network, factor, self.engines[is_people])
        values = self._outbreaks(network, factor).by_run()["early_growth"]
        return math.exp(_TYPICAL_GENERATION * values.mean()) if len(values) else 0.0

    def target(self, given: Individuals | Populations) -> float:
        if self.match == PARAMETERS:
            return np.nan
        if not (wanted := float(self.runner.once(lambda: self.measure(given)))) > 0:
            what = "R0 is 0" if self.match == R0 else "no run has an early growth"
            raise InputError(f"There is nothing to match, since on the given network {what}.")
        return wanted

    def factor(self, network: Individuals | Populations, wanted: float, label: str) -> float:
        if self.match == PARAMETERS:
            return 1.0
        is_noisy = self.match == GROWTH and isinstance(network, Individuals)
        factor, reached = self.runner.once(
            lambda: solve(
                lambda one: self.measure(network, one),
                wanted,
                guess=1.0,
                slope=1.0,
                precision=2e-3 if is_noisy else 1e-5,
            )
        )
        if factor is None:
            what, shown = "R0", (wanted, reached)
            if self.match == GROWTH:
                what, shown = "early growth", tuple(np.log(shown) / _TYPICAL_GENERATION)
            raise InputError(
                f"In {label!r}, no rate of infection gives an {what} of {shown[0]:.3g}. The "
                f"nearest is {shown[1]:.3g}. Add ties, or compare at equal parameters."
            )
        return float(factor)

    def stand_in(self, populations: Populations, people: Outbreaks) -> dict[str, float]:
        """The deterministic epidemic whose curve is nearest to the people's, by least squares."""
        curve = people.curves[people.averaged].mean(axis=0)

        def error(log: float) -> float:
            try:
                ours = self._outbreaks(populations, math.exp(log)).curves[0]
            except InputError:  # such as a probability above 1
                return float(np.finfo(np.float32).max)
            return float(np.sqrt(np.mean((ours - curve) ** 2)) / max(curve.max(), 1))

        grid = np.log(_STAND_IN_FACTORS)
        best = int(np.argmin(list(map(error, grid))))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        found = optimize.minimize_scalar(error, bounds=bounds, options={"xatol": 1e-4})
        factor = math.exp(found.x)
        ours, theirs = self._outbreaks(populations, factor).outcomes(), people.outcomes()
        return {
            "factor": factor,
            "rate": self.runner.rate(factor),
            "curve_error": float(found.fun),
            "peak_size_error": ours["peak_size"] / max(theirs["peak_size"], 1) - 1,
            "final_size_error": ours["final_size"] / max(theirs["final_size"], 1) - 1,
            "peak_day_error": ours["peak_day"] - theirs["peak_day"],
        }

    def _outbreaks(self, network: Individuals | Populations, factor: float) -> Outbreaks:
        is_people = isinstance(network, Individuals)
        options = {"engine": self.engines[is_people], "runs": self.runs if is_people else 1}
        result = self.runner.trial(network, factor, record=_TOTALS, **options)
        return Outbreaks(result, self.infected, self.threshold)
