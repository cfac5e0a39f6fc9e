"""The outcomes by which scales are compared, measured the same way for any model and engine."""

from collections.abc import Sequence

import numpy as np

from netsim.engines.registry import DETERMINISTIC_ENGINES
from netsim.results.result import Result

OUTCOMES = {
    "peak_size": "Peak size",
    "peak_day": "Peak day",
    "final_size": "Final size",
    "early_growth": "Early growth",
    "extinction_probability": "Extinction probability",
}


class Outbreaks:
    """A result's runs, seen as the number infected over time.

    Attributes:
        curves: People in the infected compartments, by run and day.
        sample: By run, which of the sampled networks it was on.
        new: By run, the new infections: by any choice of compartments, the moves into them.
        extinct: By run, whether nobody is infected at the end, after fewer than `threshold` moves.
    """

    def __init__(
        self, result: Result, infected: Sequence[str], threshold: float, samples: int = 1
    ) -> None:
        self.sample = np.arange(samples).repeat(runs_by_sample(result.runs, samples))
        self.is_exact = result.settings["engine"] in DETERMINISTIC_ENGINES
        counted = [name in infected for name in result.compartments]
        self.curves = result.array()[:, :, 0, 0][..., counted].sum(axis=-1).astype(float)
        ends = (name.split("->") for name in result.transition_names)
        entering = np.array([old not in infected and new in infected for old, new in ends], bool)
        if {*infected} == {*result.settings["infected"]}:  # a second strain can infect a case
            entering |= np.isin(result.transition_names, result.settings["infections"])
        self.new = result.array("transitions")[:, :, 0, 0][..., entering].sum(axis=(1, 2))
        self.is_small = self.new < threshold
        self.extinct = self.is_small & (self.curves[:, -1] < 0.5)

    @property
    def averaged(self) -> np.ndarray:
        """The runs that the means are over: those that did not die out, or all if all did."""
        return self.extinct if self.extinct.all() else ~self.extinct

    def by_run(self) -> dict[str, np.ndarray]:
        """Each outcome, in the runs that its mean is over."""
        return {name: values for name, (values, _) in self._with_samples().items()}

    def _with_samples(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        curves = self.curves[self.averaged]
        # Runs that die out early rise and fall by chance, which says nothing of a growth rate.
        grew = self.averaged if self.is_exact else ~self.extinct
        by_run = {
            "peak_size": curves.max(axis=1),
            "peak_day": curves.argmax(axis=1),
            "final_size": curves[:, 0] + self.new[self.averaged],
            "early_growth": np.array([early_growth(curve) for curve in self.curves[grew]]),
        }
        by_run["extinction_probability"] = self.extinct.astype(float)
        samples = dict.fromkeys(by_run, self.sample[self.averaged])
        samples |= {"early_growth": self.sample[grew], "extinction_probability": self.sample}
        return {
            name: (values[np.isfinite(values)], samples[name][np.isfinite(values)])
            for name, values in by_run.items()
        }

    def outcomes(self) -> dict[str, float]:
        """Each outcome's mean and, as `<outcome>_se`, its Monte Carlo standard error."""
        row = {}
        for name, (values, samples) in self._with_samples().items():
            row[name], row[f"{name}_se"] = self._mean_and_error(values, samples)
        runs = len(self.extinct)
        # The standard deviation of Jeffreys' posterior, which is not 0 where no run dies out.
        share = (self.extinct.sum() + 0.5) / (runs + 1)
        error = 0.0 if self.is_exact else np.sqrt(share * (1 - share) / (runs + 2))
        if self.sample.any():
            error = max(error, row["extinction_probability_se"])
        return row | {"extinction_probability_se": error, "runs": runs}

    def _mean_and_error(self, values: np.ndarray, samples: np.ndarray) -> tuple[float, float]:
        """Runs on one network err together. With few networks, that may not show by chance."""
        if len(values) > 1:
            count, deviations = len(np.unique(samples)), values - values.mean()
            between = np.sum(np.bincount(samples, deviations) ** 2) * count / max(count - 1, 1)
            variance = max(between / len(values), values.var(ddof=1)) / len(values)
            return values.mean(), np.sqrt(variance)
        return (values[0], 0.0 if self.is_exact else np.nan) if len(values) else (np.nan, np.nan)


def runs_by_sample(runs: int, samples: int) -> list[int]:
    return [len(part) for part in np.array_split(np.arange(runs), samples)]


def usual_threshold(deterministic: Result, infected: Sequence[str], people: int) -> float:
    """The new infections that separate a minor outbreak from a major one.

    Outbreaks that cannot grow stay below people^(2/3). One that grows and is then suppressed may
    do so too, so the threshold is also kept well under the deterministic outbreak, if there is one.
    """
    outbreak, critical = Outbreaks(deterministic, infected, 0), people ** (2 / 3)
    grows = outbreak.curves.max() > 2 * outbreak.curves[0, 0]
    return float(min(critical, max(outbreak.new[0] / 10, 1)) if grows else critical)


def early_growth(curve: np.ndarray) -> float:
    """The exponential rate a day, from a hundredth of the peak to a tenth.

    The window goes by size, not by day, so that it is the same stage of the epidemic in a run
    that took off late. Where the start is too high for that, it ends halfway to the peak on a log
    scale. A curve that never doubles is followed from day 0 until it halves.
    """
    start, peak = curve[0], curve.max()
    if peak < 2 * start:
        halved = curve <= start / 2
        first, last = 0, int(halved.argmax()) if halved.any() else len(curve) - 1
    else:
        high = max(peak / 10, np.sqrt(start * peak))
        last = int((curve >= high).argmax())
        first = min(int((curve >= high / 10).argmax()), last - 1)
    if last == 0 or not curve[first] > 0 < curve[last]:
        return np.nan
    return float(np.log(curve[last] / curve[first]) / (last - first))
