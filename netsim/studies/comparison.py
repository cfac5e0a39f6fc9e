"""Comparing scenarios on paired random numbers."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netsim.checks import When, number, whole_number
from netsim.engines.registry import DETERMINISTIC_ENGINES
from netsim.errors import InputError, unknown
from netsim.interventions.idle import warn_of_idle
from netsim.io.folders import staged
from netsim.kernels.streams import named_key
from netsim.model.model import Model
from netsim.results.parquet import seal, store_frame, stored_frame, verified
from netsim.results.result import Result
from netsim.simulation.running import load_result, run_together
from netsim.simulation.simulation import AnyNetwork, Simulation
from netsim.studies.extinction import (
    extinction_shifts,
    store_shifts,
    stored_shifts,
    warn_if_none_took_off,
)
from netsim.studies.intervals import difference_interval, mean_interval
from netsim.studies.outcomes import Columns, Outcomes, measure, measure_columns
from netsim.studies.study import Study, progress_within

FORMAT, VERSION = "netsim-comparison", 1
FITTED_UNTIL = "fitted_until"
"""In the settings of runs that each have a draw from a posterior: the last day of its data."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `netsim.compare` returns.

    Attributes:
        results: Each scenario's Result.
        outcomes: scenario, run, then a column for each outcome.
        paired: Whether run k of every scenario shared its random numbers.
    """

    results: Mapping[str, Result]
    outcomes: pd.DataFrame
    paired: bool
    _shifts: pd.DataFrame | None = None  # the mean `extinction_shifts` of each scenario

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By scenario and outcome: the mean, its interval, and the range of `level` of the runs."""
        level, parts = number("`level`", level, low=0, high=1), {}
        for name in self.results:
            runs = self._runs(name)
            table = mean_interval(
                runs, level, is_exact=self._is_exact(name), shifts=self._shift(name)
            )
            parts[name] = table.assign(
                low=runs.quantile((1 - level) / 2), high=runs.quantile((1 + level) / 2)
            )
        return pd.concat(parts, names=["scenario"]).reset_index()

    def differences(self, baseline: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Each scenario less the baseline (by default the first): the mean, and its interval.

        After a fit, `low` and `high` hold `level` of the draws' own differences.
        """
        baseline = next(iter(self.results)) if baseline is None else baseline
        if baseline not in self.results:
            raise unknown("scenario", baseline, self.results)
        level = number("`level`", level, low=0, high=1)
        parts = {
            name: difference_interval(
                self._runs(name),
                self._runs(baseline),
                level,
                is_exact=self._is_exact(name, baseline) or self._are_same(name, baseline),
                shifts=(self._shift(name), self._shift(baseline)),
            )
            for name in self.results
            if name != baseline
        }
        if self._is_from_fit:
            for name, table in parts.items():
                changes = self._runs(name) - self._runs(baseline)
                table["low"] = changes.quantile((1 - level) / 2)
                table["high"] = changes.quantile((1 + level) / 2)
        return pd.concat(parts, names=["scenario"]).reset_index().assign(baseline=baseline)

    def plot(self, *column: str, **options: Any) -> Any:
        """Draw each scenario's cumulative infections, or another column, and return the axes."""
        from netsim.viz.curves import plot_comparison

        return plot_comparison(self.results, *column, **options)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write every run of every scenario, all or nothing. `netsim.load` reads it."""
        seed = next(iter(self.results.values())).seed
        contents = {"scenarios": list(self.results), "paired": self.paired, "seed": seed}
        with staged(folder, overwrite=overwrite) as scratch:
            for index, result in enumerate(self.results.values(), 1):
                result.save(scratch / f"scenario-{index}")
            store_frame(scratch / "outcomes.parquet", self.outcomes)
            store_shifts(scratch, self._shifts)
            seal(scratch, FORMAT, VERSION, contents)

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.results)}>"

    def _repr_html_(self) -> str:
        return self.summary().round(2).to_html(index=False)

    def _runs(self, name: str) -> pd.DataFrame:
        return (
            self.outcomes[self.outcomes["scenario"] == name]
            .drop(columns="scenario")
            .set_index("run")
        )

    def _shift(self, name: str) -> pd.Series | None:
        return None if self._shifts is None else self._shifts.iloc[list(self.results).index(name)]

    def _are_same(self, one: str, other: str) -> bool:
        """Settings only describe a network or a function, so the runs must agree as well."""
        first, second = self.results[one], self.results[other]
        return (
            first.settings == second.settings
            and np.array_equal(first.array(), second.array())
            and self._runs(one).equals(self._runs(other))
        )

    def _is_exact(self, *names: str) -> bool:
        engines = {self.results[name].settings["engine"] for name in names}
        return engines <= {*DETERMINISTIC_ENGINES} and not self._is_from_fit

    @property
    def _is_from_fit(self) -> bool:
        return FITTED_UNTIL in next(iter(self.results.values())).settings


def compare(
    model: Model,
    network: AnyNetwork,
    scenarios: Mapping[str, Any],
    *,
    runs: int = 100,
    outcomes: Outcomes | None = None,
    paired: bool = True,
    branch: When | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Comparison:
    """Run several scenarios, and put intervals on the differences between them.

    Args:
        scenarios: For each name, a list of interventions, or a mapping of arguments of
            `netsim.simulate` to change: what is simulated, not the seed, runs or workers.
            `interventions` and `parameters` add to the common ones.
        outcomes: `{name: "peak I"}` and the like; by default infections, the peak and the tallies.
        paired: Share random numbers between scenarios, which narrows the intervals.
        branch: A day or date up to which the common arguments are run, once. Each scenario goes on
            from there with its own parameters and interventions, as in `Result.resume`.
        options: The other arguments of `netsim.simulate` but `checkpoint`, for all scenarios.
    """
    runs, study = whole_number("`runs`", runs, low=1), Study(model, network, options)
    check_scenarios(scenarios)
    if branch is not None and not paired:
        raise InputError("Scenarios that branch share their random numbers. Leave out `paired`.")
    trunk = None if branch is None else study.until(branch)
    total = runs * (len(scenarios) + (trunk is not None))

    def run(simulations: list[Simulation], before: int) -> list[Result]:
        report = progress_within(progress, before, total)
        return run_together(
            simulations, runs, workers=workers, scheduler=scheduler, progress=report
        )

    # One run of each first, so that a mistyped outcome is not found only at the end.
    trial = run_together([trunk], 1, workers=1, scheduler=None, progress=None)[0] if trunk else None
    simulations = _simulations(study, scenarios, paired, trial)
    warn_of_idle({name: one.idle() for name, one in zip(scenarios, simulations, strict=True)})
    measure([simulation.result(simulation.run([0])) for simulation in simulations], outcomes)
    if trunk is not None:
        simulations = _simulations(study, scenarios, paired, run([trunk], 0)[0])
    results = run(simulations, total - runs * len(scenarios))
    warn_if_none_took_off(results)
    values, at_rest = (measure_columns(results, outcomes, at_rest=rest) for rest in (False, True))
    shifts = [
        pd.DataFrame(extinction_shifts(*each, runs)).mean()
        for each in zip(results, values, at_rest, strict=True)
    ]
    named = dict(zip(scenarios, results, strict=True))
    return Comparison(named, outcome_table(list(named), values), paired, pd.DataFrame(shifts))


def check_scenarios(scenarios: Any) -> None:
    if (
        not isinstance(scenarios, Mapping)
        or len(scenarios) < 2
        or not all(isinstance(name, str) for name in scenarios)
    ):
        raise InputError("`scenarios` must map two or more names to interventions or to changes.")


def outcome_table(names: list[str], values: list[Columns]) -> pd.DataFrame:
    table = pd.concat(map(pd.DataFrame, values), ignore_index=True)
    runs = len(table) // len(names)
    table.insert(0, "scenario", np.repeat(names, runs))
    table.insert(1, "run", np.tile(np.arange(runs), len(names)))
    return table


def _simulations(
    study: Study, scenarios: Mapping[str, Any], paired: bool, past: Result | None
) -> list[Simulation]:
    simulations = []
    for name, given in scenarios.items():
        seed = study.seed if paired else int(named_key(study.seed, name))
        changes = given if isinstance(given, Mapping) else {"interventions": given}
        try:
            simulations.append(study.variant(changes, seed, past))
        except InputError as error:
            raise InputError(f"Scenario {name!r}: {error}") from None
    return simulations


def read_comparison(folder: Path) -> Comparison:
    with verified(folder, "comparison", VERSION) as manifest:
        results = {
            name: load_result(folder / f"scenario-{index}")
            for index, name in enumerate(manifest["scenarios"], 1)
        }
        outcomes = stored_frame(folder / "outcomes.parquet")
        return Comparison(results, outcomes, manifest["paired"], stored_shifts(folder))
