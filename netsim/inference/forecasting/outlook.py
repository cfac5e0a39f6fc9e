"""All that `netsim forecast` works out from a fit, and how it is saved."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.inference.forecasting import scores
from netsim.inference.forecasting.futures import Futures
from netsim.inference.forecasting.predictions import KEYS, Predictions, Predictor
from netsim.inference.posterior import Posterior
from netsim.io.folders import staged
from netsim.results.parquet import seal, store_frame, stored_frame, verified
from netsim.results.record import Record
from netsim.results.result import Result
from netsim.results.sums import ACTIVE, NEW, recorded_sums
from netsim.studies.comparison import FITTED_UNTIL, Comparison, read_comparison

FORMAT, VERSION = "netsim-forecast", 1
_VARIANTS = "variants"
_WEEK, _RT_RUNS, _RT_CELLS = 7, 200, 2_000  # the last bounds the runs times the nodes and groups


@dataclass(frozen=True, eq=False, repr=False)
class Outlook:
    """What `netsim.load` gives for the folder of a forecast.

    Attributes:
        tables: "reports" has the quantiles of each count, and "variant_reports" those of each
            variant's. "totals" sums up the days ahead, "epidemic" has the model's own curves, and
            "rt" is there on populations.
        comparison: The variants, if there are any.
        settings: Those of the fit, with the forecast's `days` and `runs`, and its warnings.
    """

    tables: Mapping[str, pd.DataFrame]
    comparison: Comparison | None
    settings: Mapping[str, Any]

    def hub_table(self, name: str = "reports") -> pd.DataFrame:
        """The quantiles of the days ahead, as hubverse model output."""
        rows, end, start = self.tables[name], self.settings[FITTED_UNTIL], self.settings["start"]
        gaps = self.tables["reports"].sort_values("time").groupby(KEYS)["time"].diff()
        in_days = {*self.tables["reports"].loc[gaps.index[gaps % _WEEK > 0], "column"]}
        rows = rows[rows["time"] > end]
        unit = np.where(rows["column"].isin(in_days), 1, _WEEK)

        def when(days: Any) -> Any:
            days = np.asarray(days, int)
            return days if start is None else np.datetime_as_string(np.datetime64(start) + days)

        tasks = {
            "reference_date": when(np.full(len(rows), end)),
            **({"scenario_id": rows["scenario"]} if "scenario" in rows else {}),
            "target": rows["column"],
            "horizon": np.ceil((rows["time"] - end) / unit).astype(int),
            "target_end_date": when(rows["time"]),
            "location": rows["node"],
            **({"group": rows["group"]} if (rows["group"] != "all").any() else {}),
        }
        table = pd.DataFrame(tasks).iloc[np.arange(len(rows)).repeat(len(scores.LEVELS))]
        return table.reset_index(drop=True).assign(
            output_type="quantile",
            output_type_id=np.tile(scores.LEVELS, len(rows)),
            value=rows[scores.NAMES].to_numpy().ravel(),
        )

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        contents = {"tables": list(self.tables), _VARIANTS: self.comparison is not None}
        with staged(folder, overwrite=overwrite) as scratch:
            for name, table in self.tables.items():
                store_frame(scratch / f"{name}.parquet", table)
            if self.comparison is not None:
                self.comparison.save(scratch / _VARIANTS)
            seal(scratch, FORMAT, VERSION, contents | {"settings": self.settings})

    def __repr__(self) -> str:
        return f"<Forecast from day {self.settings[FITTED_UNTIL]} to {self.settings['days']}>"


def read_outlook(folder: Path) -> Outlook:
    with verified(folder, "forecast", VERSION) as manifest:
        names = (Path(name).name for name in manifest["tables"])
        tables = {name: stored_frame(folder / f"{name}.parquet") for name in names}
        comparison = read_comparison(folder / _VARIANTS) if manifest[_VARIANTS] else None
        return Outlook(tables, comparison, manifest["settings"])


def look_ahead(
    posterior: Posterior, days: int, runs: int, options: Mapping[str, Any], *, with_rt: bool
) -> Outlook:
    """`options` are those of `Posterior.forecast`."""
    inputs, end, notes = posterior._problem or {}, posterior._last_day, posterior.concerns()
    predictor = None
    if isinstance(inputs.get("reporting"), dict):
        predictor = Predictor(posterior, days, runs, options)
        futures = predictor.futures
    else:
        whole = {**options, "record": Record(nodes=False, groups=False)}
        futures = Futures(posterior, days, runs, whole, "forecast")
        notes.append(f"{inputs['reporting']} The model's own daily transitions stand for them.")

    def predicted(result: Result) -> Predictions:
        return predictor.of(result._batch) if predictor else _transitions(result)

    comparison = None
    if "variants" in inputs:  # first, since they may be refused
        record = futures.plan.arguments["record"]
        comparison = posterior.compare(days=days, runs=runs, record=record, **options)
    result = futures.result()
    predictions = predicted(result)
    if not (predictions.labels["time"] > end).any():
        raise InputError(f"No count would be reported from day {end + 1} to {days}. Look further.")
    tables = {
        "reports": with_quantiles(predictions),
        "totals": _totals(predictions, end),
        "epidemic": _epidemic(result),
    }
    if comparison is not None:
        each = {name: with_quantiles(predicted(one)) for name, one in comparison.results.items()}
        joined = pd.concat(each, names=["scenario"]).reset_index(level=0)
        tables["variant_reports"] = joined[joined["time"] > end].reset_index(drop=True)
        totals = {name: _summed(one) for name, one in comparison.results.items()}
        comparison = replace(comparison, results=totals)
    cells = np.size(getattr(inputs["network"], "sizes", 1))
    try:
        few = min(runs, int(np.clip(_RT_CELLS // cells, _RT_RUNS // 4, _RT_RUNS)))
        if with_rt:
            tables["rt"] = posterior.rt(days=days, runs=few, **options)
    except InputError as error:
        notes.append(f"There is no Rt. {error}")
    own = {"days": days, FITTED_UNTIL: end, "runs": runs, "seed": futures.seed}
    notes += [futures.why_fresh] * bool(futures.why_fresh)
    return Outlook(tables, comparison, {**posterior.settings, **own, "concerns": notes})


def with_quantiles(predictions: Predictions) -> pd.DataFrame:
    labels, means, reports = predictions
    table = labels[["time", *KEYS, "quantity", "observed"]].astype({"time": int})
    table = table.reset_index(drop=True).assign(mean=means.mean(axis=0))
    return table.join(pd.DataFrame(scores.quantiles(reports), columns=scores.NAMES))


def _summed(result: Result) -> Result:
    """Over nodes and groups, whose every run would make the folder large."""
    counts, flows = (result.array(of)[:, :, 0] for of in ("compartments", "transitions"))
    batch, whole = replace(result._batch, counts=counts, flows=flows), pd.Index(["all"])
    return replace(result, nodes=whole, groups=whole, _batch=batch)


def _transitions(result: Result) -> Predictions:
    names, counts = result.transition_names, result.array("transitions")[:, 1:, 0, 0]
    time, quantity = np.arange(1, result.days + 1).repeat(len(names)), [*names] * result.days
    labels = pd.DataFrame({"time": time, "column": quantity, "quantity": quantity})
    labels = labels.assign(node="all", group="all", observed=np.nan, begin=time - 1)
    return Predictions(labels, *[counts.reshape(result.runs, -1)] * 2)


def _totals(predictions: Predictions, end: int) -> pd.DataFrame:
    """For each series, the sum of its counts after the data; or the last, if they do not add up."""
    labels, _, reports = predictions
    rows = []
    for key, own in labels.groupby(KEYS, sort=False).indices.items():
        times, begins = (labels[name].to_numpy()[own] for name in ("time", "begin"))
        if not (is_later := times > end).any():
            continue
        own, times, begins = own[is_later], times[is_later], begins[is_later]
        is_flow = "->" in labels["quantity"].iloc[own[0]]
        is_sum = bool(is_flow and begins.all() and (begins[1:] >= times[:-1]).all())
        values = reports[:, own].sum(axis=1) if is_sum else reports[:, own[-1]]
        spread = np.quantile(values, [0.5, 0.025, 0.975])
        rows.append((*key, is_sum, int(begins[0]) + 1, int(times[-1]), *spread))
    columns = [*KEYS, "is_sum", "first", "last", "median", "ci_low", "ci_high"]
    return pd.DataFrame(rows, columns=columns)


def _epidemic(result: Result) -> pd.DataFrame:
    sums, parts = recorded_sums(result), {}
    for name in (one for one in (NEW, ACTIVE, *result.compartments) if one in sums):
        values = sums[name].values(result)
        low, high = np.quantile(values, [0.025, 0.975], axis=0)
        parts[name] = pd.DataFrame({"mean": values.mean(axis=0), "ci_low": low, "ci_high": high})
    return pd.concat(parts, names=["quantity", "time"]).reset_index()
