"""The outcome of a fit."""

from __future__ import annotations

import html
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from netsim.checks import When, number
from netsim.errors import InputError, listing, warn
from netsim.inference import diagnostics as measures
from netsim.inference.reporting.model import ReportingModel
from netsim.io.folders import staged

if TYPE_CHECKING:
    from netsim.inference.ends import EndStates
    from netsim.inference.problem import FitProblem
    from netsim.results.result import Result
    from netsim.studies.comparison import Comparison
    from netsim.studies.outcomes import Outcomes

LOW_ESS, HIGH_RHAT, HIGH_STEP_ERROR = 100, 1.05, 0.25
_INPUTS = ("model", "network", "initial", "parameters", "interventions")


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws of the unknowns. `netsim.fit` and `netsim.load` make these.

    Attributes:
        names: The unknowns.
        draws: Their values, as [chain, draw, parameter]. ABC has one chain.
        weights: [chain, draw], summing to 1.
        stop_reason: Why the fit ended, in words.
        diagnostics: The method's figures, such as `tolerance` and `simulations`.
        tables: Further tables by name, such as "fit" (the data beside the model's values) and
            "generations".
        settings: The model, priors, method, seed and so on, as plain data.
    """

    names: tuple[str, ...]
    draws: np.ndarray
    weights: np.ndarray
    stop_reason: str
    diagnostics: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]
    settings: Mapping[str, Any]
    _ess: np.ndarray
    _rhat: np.ndarray
    _runs: np.ndarray | None  # in ABC, the number of the run that each draw was accepted with
    _problem: Mapping[str, Any] | None  # what forecasts need of it, such as the model, if known
    _retraceable_from: int = 0  # earlier runs are from a release that drew other random numbers
    _ends: EndStates | None = None

    @classmethod
    def _of(
        cls,
        problem: FitProblem,
        draws: np.ndarray,
        *,
        stop_reason: str,
        weights: np.ndarray | None = None,
        diagnostics: Mapping[str, Any] | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        fitted: np.ndarray | None = None,
        ess: np.ndarray | None = None,
        rhat: np.ndarray | None = None,
        runs: np.ndarray | None = None,
        retraceable_from: int = 0,
        ends: EndStates | None = None,
        concerns: Sequence[str] = (),
    ) -> Posterior:
        """How a method hands over its sample. Warns if the sample is poor.

        Args:
            problem: With `initial` and `days` filled in, as forecasts will need them.
            draws: [chain, draw, parameter], in the order of `problem.priors.names`.
            diagnostics: Plain JSON data.
            fitted: [any equally weighted draws, observation]: the model's count behind each of
                `problem.observations`, times its reporting factor.
            ess: Given where the draws are particles, not Markov chains; so is any `rhat`.
            runs: The number of each draw's run, if forecasts can retrace it.
            ends: Or else, on a random engine, where some of the draws ended.
            concerns: Those that only the method can see.
        """
        weights = np.ones(draws.shape[:2]) if weights is None else weights.reshape(draws.shape[:2])
        draws = problem.observations.with_weeks_scaled(draws)
        if ess is None:
            ess, rhat = measures.chain_diagnostics(draws, problem.priors.discrete)
        everything = {"priors": problem.priors.curves(draws), **(tables or {})}
        if fitted is not None and len(problem.observations):
            low, median, high = np.quantile(fitted, [0.025, 0.5, 0.975], axis=0)
            everything["fit"] = problem.observations.labels.assign(
                mean=fitted.mean(axis=0), median=median, ci_low=low, ci_high=high
            )
        posterior = cls(
            problem.priors.names,
            draws,
            weights / weights.sum(),
            stop_reason,
            dict(diagnostics or {}) | ({"concerns": list(concerns)} if concerns else {}),
            everything,
            problem.settings(),
            ess,
            np.full(len(ess), np.nan) if rhat is None else rhat,
            runs,
            {name: getattr(problem, name) for name in _INPUTS} | {"reporting": _reporting(problem)},
            retraceable_from,
            ends,
        )
        for concern in posterior.concerns():
            warn(concern)
        return posterior

    @property
    def method(self) -> str:
        return str(self.settings["method"])

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit, also where none was given."""
        return int(self.settings["seed"])

    @property
    def _last_day(self) -> int:
        """The day on which the data end, and from which forecasts go on."""
        if self._ends is not None:
            return self._ends.day
        if "fit" in self.tables and "timelines" not in self.tables:
            return math.ceil(self.tables["fit"]["time"].max())
        return int(self.settings["days"])

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each unknown: mean, sd, ci_low, ci_high, ess, rhat.

        The interval has equal tails. `rhat` compares chains, or the replicates of ABC-SMC.
        Rejection ABC has neither.
        """
        tail = (1 - number("`level`", level, low=0, high=1)) / 2
        values, weights = self.draws.reshape(-1, len(self.names)), self.weights.ravel()
        mean = weights @ values
        low, high = np.quantile(values, [tail, 1 - tail], 0, weights=weights, method="inverted_cdf")
        columns = {"mean": mean, "sd": np.sqrt(weights @ (values - mean) ** 2)}
        columns |= {"ci_low": low, "ci_high": high, "ess": self._ess, "rhat": self._rhat}
        return pd.DataFrame(columns, index=pd.Index(self.names, name="parameter"))

    def concerns(self) -> list[str]:
        """Reasons not to trust the sample, as the fit warned of them."""
        names, found = np.array(self.names, object), self._shortfall()
        found += self.diagnostics.get("concerns", [])
        if (few := self._ess < LOW_ESS).any():
            found.append(
                f"The effective sample size is under {LOW_ESS} for {listing(names[few], 3)} (as "
                f"low as {self._ess[few].min():.1f}), so the estimates are rough. Sample more."
            )
        apart, chains = self._rhat > HIGH_RHAT, self.method.endswith("mcmc")
        # Replicates of a few particles differ by chance, and then the last concern says enough.
        if apart.any() and (chains or not few.any() or self.weights.size > 4 * LOW_ESS):
            found.append(
                f"The {'chains' if chains else 'replicates'} disagree on {listing(names[apart])} "
                f"(R-hat up to {self._rhat[apart].max():.2f}). "
                + ("Run them for longer." if chains else "Use more `particles`.")
            )
        if (error := self.diagnostics.get("step_error", 0)) > HIGH_STEP_ERROR:
            found.append(
                f"The step of time may move the estimates by {error:.1f} standard deviations, and "
                "a shorter one would not fit in memory. Use fewer nodes, groups or days."
            )
        return found

    def _shortfall(self) -> list[str]:
        """Whether ABC stopped before the temperature or tolerance that it was bound for."""
        tolerance = self.diagnostics.get("tolerance", 0)
        temperature = self.diagnostics.get("temperature", 1)
        if tolerance is None or temperature is None:
            return [f"The draws are from the priors alone, because {self.stop_reason}."]
        if temperature > 1:
            return [
                f"The fit stopped at temperature {temperature:.3g}, not 1, so the sample is wider "
                "than the posterior, and may be off centre. Allow more simulations, or use a "
                "broader error model, engine='deterministic' with method='mcmc', "
                "method='particle-mcmc' or method='da-mcmc'."
            ]
        if (target := self.settings["options"].get("tolerance")) is not None and tolerance > target:
            return [
                f"The tolerance reached is {tolerance:.4g}, not {target:g}: {self.stop_reason}."
            ]
        return []

    def table(self) -> pd.DataFrame:
        """Every draw: chain, draw, weight, then a column for each unknown."""
        chain, draw = np.indices(self.weights.shape).reshape(2, -1)
        keys = pd.DataFrame({"chain": chain, "draw": draw, "weight": self.weights.ravel()})
        values = pd.DataFrame(self.draws.reshape(len(keys), -1), columns=list(self.names))
        return pd.concat([keys, values], axis=1)

    def to_arviz(self) -> Any:
        """An `InferenceData`, or from ArviZ 1 a `DataTree`. Weighted draws are resampled."""
        draws = self.draws
        if np.ptp(self.weights) > 0:
            draws = draws[:, measures.resample(self.weights[0], draws.shape[1])]
        arviz = measures.load_arviz()
        variables = {name: draws[..., index] for index, name in enumerate(self.names)}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=variables)
        return arviz.from_dict({"posterior": variables})

    def forecast(self, *, days: int | None = None, runs: int = 200, **changes: Any) -> Result:
        """The epidemic from day 0, each run with its own draw of the unknowns.

        Each run has its draw's fitted past, and goes on from the state at the end of the data.
        Where a change rules that out, the runs are fresh from day 0, with a warning.

        Args:
            days: The last day, counted from day 0. By default, that of the fit.
            changes: Arguments of `netsim.simulate` that replace the fit's. `parameters` are
                merged with the fit's, and can set an unknown. The fit's value holds until a new
                `Schedule` begins. Runs are paired with those of any other forecast of as many
                runs, so that a counterfactual differs by its changes.
        """
        from netsim.inference.forecasting.futures import Futures

        return Futures(self, days, runs, changes, "forecast").result()

    def predict(
        self, *, days: int | None = None, runs: int = 1000, complete: bool = False, **changes: Any
    ) -> pd.DataFrame:
        """The counts as they would be reported: time, (date,) column, (node, group,) draw, value.

        They have the delay, weekday effects and errors of the fit's `Counts`. There are the data's
        own rows, then more in the same rhythm. The other arguments are those of `forecast`.

        Args:
            complete: Give the data's last rows as they will be once every report is in.
        """
        from netsim.inference.forecasting.predictions import Predictor, prediction_table

        return prediction_table(Predictor(self, days, runs, changes, complete=complete))

    def rt(
        self, *, days: int | None = None, runs: int = 200, level: float = 0.95, **changes: Any
    ) -> pd.DataFrame:
        """The reproduction number of each day: time, (date,) mean, ci_low, ci_high.

        It is what `netsim.r0` would be with that day's people, parameters and measures, on the
        fit's engine. The other arguments are those of `forecast`.
        """
        from netsim.inference.forecasting.rt import rt_table

        return rt_table(self, days, runs, level, changes)

    def compare(
        self,
        scenarios: Mapping[str, Any] | None = None,
        *,
        days: int,
        runs: int = 200,
        outcomes: Outcomes | None = None,
        branch: When | None = None,
        **changes: Any,
    ) -> Comparison:
        """Go on from the end of the data under several scenarios, paired by draw.

        Args:
            scenarios: For each name, a list of measures, or a mapping of `parameters` and
                `interventions`. They add to the fit's, and leave its past as it is. A measure
                replaces one of the same `name`. By default, the variants of the fit's scenario.
            outcomes: As in `netsim.compare`.
            branch: A later day or date on which the scenarios part.
            changes: Those of `forecast`, for all scenarios.
        """
        from netsim.inference.forecasting.variants import compare

        return compare(self, scenarios, days, runs, outcomes, branch, changes)

    def plot(
        self,
        kind: str = "marginals",
        *,
        parameters: Sequence[str] | None = None,
        days: int | None = None,
    ) -> Any:
        """Draw "marginals" (with priors), "trace", "pairs", "fit" or "rt", and return the figure.

        With `days`, the last two go on as a forecast.
        """
        from netsim.viz.posterior import plot_posterior

        return plot_posterior(self, kind, parameters=parameters, days=days)

    def plot_timelines(self, people: Sequence[Any] | None = None, *, ax: Any = None) -> Any:
        """After a fit to individuals, draw each one's chance of each compartment over time.

        By default it shows 30 people from across the epidemic. Returns the axes.
        """
        from netsim.viz.timelines import plot_timelines

        return plot_timelines(self, people, ax=ax)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `summary.csv`, Parquet files and a manifest. `netsim.load` reads them."""
        from netsim.inference.storage import write_posterior

        with staged(folder, overwrite=overwrite) as scratch:
            write_posterior(self, scratch)

    def __repr__(self) -> str:
        return (
            f"<Posterior by {self.method}: {self.weights.size:,} draws of {listing(self.names)}. "
            f"Stopped: {self.stop_reason}>"
        )

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:.4g}".format, na_rep="")
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{table}"


def _reporting(problem: FitProblem) -> dict[str, Any] | str:
    """How the counts are reported, as plain data; or else why they cannot be predicted."""
    if not len(problem.observations):
        return "This fit has no netsim.Counts, so there are no reports to predict."
    try:
        return ReportingModel(problem.observations).plain()
    except InputError:
        return "Only counts for whole days can be predicted."
