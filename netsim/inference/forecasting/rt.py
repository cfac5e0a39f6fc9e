"""Rt from a posterior: that of each draw's own run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netsim.checks import number
from netsim.errors import InputError
from netsim.inference.forecasting.futures import Futures, Plan
from netsim.inference.posterior import Posterior
from netsim.interventions.entries import as_measures
from netsim.interventions.policy import Policy
from netsim.networks.detect import as_network
from netsim.networks.individuals import Individuals
from netsim.reproduction.effective import TALLY, Replay, watchers
from netsim.results.record import Record
from netsim.results.result import Result


def rt_table(
    posterior: Posterior, days: int | None, runs: int, level: float, changes: Mapping[str, Any]
) -> pd.DataFrame:
    tail = (1 - number("`level`", level, low=0, high=1)) / 2
    if "record" in changes:
        raise InputError("Rt needs every count, so `rt` has no use for `record`.")
    futures = Futures(posterior, days, runs, changes, "rt")
    values = rt_draws(futures)
    low, high = np.quantile(values, [tail, 1 - tail], axis=0)
    table = pd.DataFrame({"time": np.arange(futures.days + 1)})
    if futures.start is not None:
        table["date"] = pd.date_range(futures.start, periods=len(table))
    return table.assign(mean=values.mean(axis=0), ci_low=low, ci_high=high)


def rt_draws(futures: Futures) -> np.ndarray:
    """[run, day]"""
    plan, past = futures.plan, futures.fitted
    if isinstance(as_network(plan.arguments["network"]), Individuals):
        raise InputError(
            "`rt` needs populations: on individuals it depends on who is infected. Give "
            "record=netsim.Record(history=True) to `forecast`, and read reproduction_number()."
        )
    measures = as_measures(plan.arguments.get("interventions"))
    in_python = not any(isinstance(one, Policy) for one in measures)

    def watched(plan: Plan, days: int, past: Result | None, *first: Any) -> np.ndarray:
        plan = plan.changed(interventions=[*first, *measures, *watchers()])
        return futures.run(plan, days, past, holds_gil=in_python)._batch.tallies[TALLY]

    if past is None:
        return watched(plan, futures.days, None)
    if replace(plan.arguments["record"], history=False) != Record():
        raise InputError("`rt` needs every compartment of every node, which this fit did not keep.")
    values = watched(plan, min(futures.days, past.days), None, Replay.of(past._batch))
    if futures.days <= past.days:
        return values
    return np.hstack([values, watched(plan, futures.days, past)[:, past.days + 1 :]])
