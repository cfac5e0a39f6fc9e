"""The data as each draw would have them reported."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.inference.forecasting.futures import Futures
from netsim.inference.observations import Observations
from netsim.inference.posterior import Posterior
from netsim.inference.reporting.model import ReportingModel
from netsim.results.record import Batch, Record

KEYS = ["column", "node", "group"]
"""The labels that tell one series from another."""


class Predictions(NamedTuple):
    """`means` and `reports` are [draw, row], and `labels` are those of `ReportingModel`."""

    labels: pd.DataFrame
    means: np.ndarray
    reports: np.ndarray


class Predictor:
    """The draws of a forecast, recorded as the fit's counts need, and the law of their reports."""

    def __init__(
        self,
        posterior: Posterior,
        days: int | None,
        runs: int,
        changes: Mapping[str, Any],
        *,
        complete: bool = False,
    ) -> None:
        if "record" in changes:
            raise InputError("The data say what is recorded, so `predict` has no use for `record`.")
        fitted = reporting_of(posterior)
        held = Record() if posterior._ends is None else posterior._ends.record
        places: dict[str, Any] = {"nodes": fitted.record.nodes, "groups": fitted.record.groups}
        record = replace(held, history=False, network=False, state=False, **places)
        self.futures = futures = Futures(
            posterior, days, runs, {**changes, "record": record}, "predict"
        )
        values, walks = futures.drawn
        self.model = fitted.carried_on(futures.days, list(values), walks, complete=complete)
        self.values = np.column_stack(list(values.values()))

    def of(self, batch: Batch | None = None) -> Predictions:
        """From these runs of the same draws, or else from those of the forecast itself."""
        futures, model = self.futures, self.model
        batch = futures.result()._batch if batch is None else batch
        rows = np.flatnonzero(model.data.end <= futures.days)
        if len(rows) < len(model):
            model = ReportingModel(model.data.take(rows))
        if not len(rows):
            return Predictions(model.labels(), *np.empty((2, futures.runs, 0)))
        expected = model.expected(model.reader(futures.layout)(batch), model.weights(self.values))
        if np.isnan(expected.means).any():
            raise InputError("Some draws give the reports an impossible delay, share or error.")
        reports = model.reports(expected, futures.seed, np.arange(futures.runs))
        return Predictions(model.labels(), expected.means, reports)


def reporting_of(posterior: Posterior) -> ReportingModel:
    plain = (posterior._problem or {}).get("reporting")
    if plain is None:
        raise InputError(
            "This posterior does not hold how its counts were reported. Fit again, or use "
            "`forecast` for the epidemic itself."
        )
    if isinstance(plain, str):
        raise InputError(f"{plain} For the epidemic itself, use `forecast`.")
    return ReportingModel(with_distinct_columns(ReportingModel.from_plain(plain).data))


def with_distinct_columns(data: Observations) -> Observations:
    """Where tables use one header for different things, each has what it counts added."""
    pairs = list(zip(data.columns, data.labels["quantity"], strict=True))
    uses = Counter(header for header, _ in {*pairs})
    names = (f"{header} ({what})" if uses[header] > 1 else header for header, what in pairs)
    return replace(data, columns=tuple(names))


def prediction_table(predictor: Predictor) -> pd.DataFrame:
    labels, _, reports = predictor.of()
    order = labels["time"].argsort(kind="stable").to_numpy()
    rows = dated(labels.iloc[order], predictor.futures.start)
    places = [axis for axis in KEYS[1:] if (labels[axis] != "all").any()]
    keys = rows[["time", *["date"] * ("date" in rows), "column", *places]]
    table = keys.iloc[np.arange(len(keys)).repeat(len(reports))].reset_index(drop=True)
    draws = np.tile(np.arange(len(reports)), len(keys))
    return table.assign(draw=draws, value=reports.T[order].ravel())


def dated(labels: pd.DataFrame, start: Any) -> pd.DataFrame:
    """With whole days for times, and a `date` after them if there is a start."""
    table = labels.astype({"time": int})
    if start is not None:
        dates = pd.Timestamp(start) + pd.to_timedelta(table["time"], unit="D")
        table.insert(table.columns.get_loc("time") + 1, "date", dates)
    return table
