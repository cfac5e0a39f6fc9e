"""`netsim.backtest`: fitting again at earlier dates, and scoring what those fits forecast."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netsim.checks import When, to_date, to_day, whole_number
from netsim.errors import InputError, collected_warnings, listing, unknown, warn
from netsim.inference.data.counts import Counts
from netsim.inference.fitting import fit, resolve_priors
from netsim.inference.forecasting import scores
from netsim.inference.forecasting.inputs import Drawn
from netsim.inference.forecasting.predictions import KEYS, Predictor, dated, with_distinct_columns
from netsim.inference.observations import Observations
from netsim.inference.posterior import Posterior
from netsim.inference.reporting.model import ReportingModel
from netsim.io.folders import staged
from netsim.model.model import Model
from netsim.networks.detect import as_network
from netsim.results.parquet import seal, store_frame, stored_frame, verified
from netsim.simulation.simulation import AnyNetwork, choose_seed

FORMAT, VERSION = "netsim-backtest", 1
_WEEK = 7
_GROUPINGS = ("origin", "horizon", "week", *KEYS)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `netsim.backtest` returns.

    Attributes:
        scores: A row for each count that was forecast from each origin: origin, time, (date,)
            horizon, column, node, group, observed, median, ci_low, ci_high, covered_50,
            covered_95, wis, baseline and baseline_wis.
        data: Every count: time, column, node, group and observed.
        settings: Those of the last fit, with the `origins` and the warnings of every fit.
    """

    scores: pd.DataFrame
    data: pd.DataFrame
    settings: Mapping[str, Any]

    def summary(self, by: str | Sequence[str] = "column") -> pd.DataFrame:
        """Coverage and mean scores. A `relative_wis` under 1 beats "the same as last week".

        Args:
            by: Any of "column", "node", "group", "origin", "horizon" and "week" (ahead, from 1).
        """
        keys = [by] if isinstance(by, str) else list(by)
        for key in keys or [""]:
            if key not in _GROUPINGS:
                raise unknown("grouping", key, _GROUPINGS, "`by`")
        rows = self.scores.assign(week=-(-self.scores["horizon"] // _WEEK))
        table = rows.groupby(keys).agg(
            forecasts=("wis", "size"),
            coverage_50=("covered_50", "mean"),
            coverage_95=("covered_95", "mean"),
            wis=("wis", "mean"),
            baseline_wis=("baseline_wis", "mean"),
        )
        return table.assign(relative_wis=table["wis"] / table["baseline_wis"]).reset_index()

    def plot(self) -> Any:
        """Draw each series with the forecast from each origin, and return the figure."""
        from netsim.viz.forecasts import plot_backtest

        return plot_backtest(self)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write Parquet files and a manifest, all or nothing. `netsim.load` reads them."""
        with staged(folder, overwrite=overwrite) as scratch:
            store_frame(scratch / "scores.parquet", self.scores)
            store_frame(scratch / "data.parquet", self.data)
            seal(scratch, FORMAT, VERSION, {"settings": self.settings})

    def __repr__(self) -> str:
        origins = listing(self.settings["origins"])
        return f"<Backtest of {len(self.scores):,} forecasts, from the days {origins}>"

    def _repr_html_(self) -> str:
        return self.summary().round(2).to_html(index=False)


def read_backtest(folder: Path) -> Backtest:
    with verified(folder, "backtest", VERSION) as manifest:
        rows, data = (stored_frame(folder / f"{name}.parquet") for name in ("scores", "data"))
        return Backtest(rows, data, manifest["settings"])


def backtest(
    model: Model,
    network: AnyNetwork,
    *,
    data: Any,
    priors: Mapping[str, Any],
    ahead: int = 14,
    origins: int | Sequence[When] = 4,
    runs: int = 1000,
    **options: Any,
) -> Backtest:
    """Fit the counts up to each of some earlier days, and score the forecast of those that follow.

    Args:
        ahead: How many days each forecast covers.
        origins: The days or dates up to which the data are fitted. A number gives that many, a
            week apart, of which the last is `ahead` days before the data end.
        runs: The draws in each forecast.
        options: The other arguments of `netsim.fit`. Its budgets are for each fit, and each has a
            `checkpoint` of its own, with the origin added to that name.
    """
    tables = list(data) if isinstance(data, list | tuple) else [data]
    if not tables or not all(isinstance(one, Counts) for one in tables):
        raise InputError("A backtest scores counts, so `data` must be one or more netsim.Counts.")
    if options.get("days") is not None:
        raise InputError("Each fit of a backtest ends at its origin. For `days`, give `ahead`.")
    if not isinstance(model, Model):
        raise InputError(f"The model must be a netsim.Model, not {type(model).__name__}.")
    ahead, runs = whole_number("`ahead`", ahead, low=1), whole_number("`runs`", runs, low=1)
    start = options.get("start") and to_date("`start`", options["start"])
    network = as_network(network)
    measures = options.get("interventions", ())
    truth = resolve_priors(priors, tables, model, network, start, None, measures)[1]
    truth = with_distinct_columns(truth)
    labels = ReportingModel(truth).labels()
    days = _origins(origins, labels, ahead, start)
    checkpoint, progress = options.pop("checkpoint", None), options.get("progress")
    if checkpoint is None:
        options["seed"] = choose_seed(options.get("seed"))
    placement = {name: options.get(name) for name in ("workers", "scheduler")}
    parts, concerns = [], []
    for origin in days:
        if progress:
            progress(f"Fitting the data up to day {origin}")
        options["checkpoint"] = checkpoint and f"{os.fspath(checkpoint)}-{origin}"
        try:
            with collected_warnings() as warnings:
                known = [one.until(origin) for one in tables]
                posterior = fit(model, network, data=known, priors=priors, **options)
                parts.append(_scored(posterior, truth, origin, ahead, runs, placement))
        except InputError as error:
            raise InputError(f"With the data up to day {origin}: {error}") from None
        for message in warnings:
            concerns.append(f"With the data up to day {origin}: {message}")
            warn(concerns[-1])
    settings = {"origins": days, "ahead": ahead, "runs": runs, "concerns": concerns}
    return Backtest(
        dated(pd.concat(parts, ignore_index=True), start),
        labels[["time", *KEYS, "observed"]].astype({"time": int}),
        {**posterior.settings, **settings},
    )


def _origins(given: Any, labels: pd.DataFrame, ahead: int, start: Any) -> list[int]:
    times = labels["time"].to_numpy(int)
    first = int(labels.groupby("column")["time"].min().max())
    if isinstance(given, Sequence | pd.Index | np.ndarray) and not isinstance(given, str):
        days = {whole_number("The day of an origin", to_day("An origin", d, start)) for d in given}
    else:
        count = whole_number("`origins`, unless it is a list of days or dates,", given, low=1)
        wanted = times.max() - ahead - _WEEK * np.arange(count)
        if wanted.min() < first:
            raise InputError(
                f"The data cover days {first} to {times.max()}, which is too short for {count} "
                f"weekly origin(s) and {ahead} days ahead. Lower `origins` or `ahead`."
            )
        days = {int(times[times <= day].max()) for day in wanted}
    if not days:
        raise InputError("`origins` is empty.")
    scored = times[labels["observed"].notna()]
    for day in days:
        if day < first or not ((day < scored) & (scored <= day + ahead)).any():
            raise InputError(
                f"An origin on day {day} needs counts up to then, and more in the {ahead} days "
                f"after. The data cover days {first} to {times.max()}."
            )
    return sorted(days)


def _scored(
    posterior: Posterior,
    truth: Observations,
    origin: int,
    ahead: int,
    runs: int,
    placement: Mapping[str, Any],
) -> pd.DataFrame:
    """The very rows that came later are predicted, with their own intervals and completeness.

    The baseline is told how complete they are too.
    """
    last = int(truth.end.max())
    predictor = Predictor(posterior, min(origin + ahead, last), runs, placement)
    known = predictor.model.labels().dropna(subset="observed")
    futures = predictor.futures
    is_ahead = (origin < truth.end) & (truth.end <= futures.days) & ~truth.is_bounded
    predictor.model = ReportingModel(truth.take(np.flatnonzero(is_ahead)))
    values = Drawn.of(posterior, futures.values, last, futures.seed).values
    predictor.values = np.column_stack([values[name] for name in truth.unknowns])
    batch = futures.result()._batch
    rows, means, reports = predictor.of(batch)
    predictor.model = predictor.model.carried_on(0, complete=True)
    complete = predictor.of(batch).means.sum(axis=0)
    arrived = np.divide(means.sum(axis=0), complete, out=np.ones(len(rows)), where=complete > 0)
    predicted = pd.DataFrame(scores.quantiles(reports), columns=scores.NAMES)
    baseline, observed = _baseline(known, rows) * arrived[:, None], rows["observed"].to_numpy()
    table = rows[["time", *KEYS, "observed"]].assign(
        median=predicted["q50"],
        ci_low=predicted["q2.5"],
        ci_high=predicted["q97.5"],
        covered_50=(predicted["q25"] <= observed) & (observed <= predicted["q75"]),
        covered_95=(predicted["q2.5"] <= observed) & (observed <= predicted["q97.5"]),
        wis=scores.weighted_interval_score(predicted.to_numpy(), observed),
        baseline=baseline[:, scores.NAMES.index("q50")],
        baseline_wis=scores.weighted_interval_score(baseline, observed),
    )
    table.insert(0, "origin", origin)
    table.insert(2, "horizon", table["time"].astype(int) - origin)
    return table.dropna(subset="baseline")


def _baseline(known: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """[row, level]; NaN for a series that had no count by then."""
    found = np.full((len(rows), len(scores.LEVELS)), np.nan)
    pasts = dict(list(known.groupby(KEYS)))
    for key, positions in rows.groupby(KEYS).indices.items():
        if key not in pasts:
            continue
        past, later = pasts[key], rows.iloc[positions]
        is_flow = "->" in later["quantity"].iloc[0]
        is_total = is_flow and not later["begin"].any()
        # By the day, since months differ in length, and a correction may have merged some rows.
        before, after = (
            np.where(is_flow and not is_total, one["time"] - one["begin"], 1)
            for one in (past, later)
        )
        values = dict(zip(past["time"], past["observed"] / before, strict=True))
        daily = [scores.same_as_last_week(values, at, is_total=is_total) for at in later["time"]]
        found[positions] = daily * after[:, None]
    return found
