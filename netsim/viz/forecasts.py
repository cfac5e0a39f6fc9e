"""Views of predicted reports, Rt and backtests."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from netsim.inference.forecasting.predictions import KEYS
from netsim.viz import style
from netsim.viz.panels import MAX_PANELS, curve_panels
from netsim.viz.style import shown_figure
from netsim.viz.views import Curves, Series, times

if TYPE_CHECKING:
    from netsim.inference.forecasting.backtests import Backtest

BANDS = "The bands hold 50% and 95% of what would be reported, with the errors of observation."
_BANDS = (("q2.5", "q97.5"), ("q25", "q75"))
_INTERVAL = (("ci_low", "ci_high"),)


def series_name(*parts: str) -> str:
    """From a column, a node and a group."""
    return ", ".join([parts[0], *(part for part in parts[1:] if part != "all")])


def each_series(
    table: pd.DataFrame, most: int, first: str = "column"
) -> tuple[dict[str, pd.DataFrame], str]:
    """The rows of each series in order of time, by its name, and a note if some are left out."""
    series, note = list(table.groupby([first, *KEYS[1:]], sort=False)), ""
    if len(series) > most:
        note = f"These are the largest {most} of {len(series):,} series."
        series = sorted(series, key=lambda one: -one[1]["observed"].sum())[:most]
    named: dict[str, pd.DataFrame] = {}
    for key, rows in series:
        name = series_name(*key)
        while name in named:  # a node and a group can share a label
            name += "'"
        named[name] = rows.sort_values("time")
    return named, note


def report_curves(rows: pd.DataFrame, end: int, start: Any) -> Curves:
    """One series' data, in the bands of what would be reported before and after they end."""
    series = [*_fit_and_forecast(rows, end, start, "q50", _BANDS), *_data(rows, start)]
    return Curves(times(rows["time"], start), series, rows["column"].iloc[0])


def variant_curves(rows: pd.DataFrame, variants: pd.DataFrame, start: Any) -> Curves:
    """One series' data, and its median and 95% band under each variant."""
    own = variants.merge(rows[KEYS].head(1)).sort_values("time", kind="stable")
    series = [
        _band(name, style.colour(at), later, start, "q50", _BANDS[:1])
        for at, (name, later) in enumerate(own.groupby("scenario", sort=False))
    ]
    return Curves(times(rows["time"], start), series + _data(rows, start), rows["column"].iloc[0])


def mean_curves(rows: pd.DataFrame, end: int, start: Any, title: str) -> Curves:
    """From a table of time, mean, ci_low and ci_high."""
    series = list(_fit_and_forecast(rows, end, start, "mean", _INTERVAL))
    return Curves(times(rows["time"], start), series, title)


def rt_curves(table: pd.DataFrame, end: int, start: Any) -> Curves:
    view = mean_curves(table, end, start, "Rt")
    level = Series("No growth", style.MUTED, np.ones(len(table)), line="dot")
    return Curves(view.x, [*view.series, level], view.y_title)


def backtest_curves(backtest: "Backtest", most: int) -> tuple[dict[str, Curves], str]:
    start, views = backtest.settings["start"], {}
    named, note = each_series(backtest.data, most)
    for name, rows in named.items():
        own = backtest.scores.merge(rows[KEYS].head(1)).sort_values(["origin", "time"])
        series = [
            _band(f"From {day_name(day, start)}", style.colour(at), later, start, "median")
            for at, (day, later) in enumerate(own.groupby("origin"))
        ]
        views[name] = Curves(times(rows["time"], start), series + _data(rows, start), name)
    return views, note


def plot_backtest(backtest: "Backtest") -> Figure:
    return curve_panels(*backtest_curves(backtest, MAX_PANELS), shown_figure, "95% interval")


def day_name(day: int, start: Any) -> str:
    if start is None:
        return f"day {day}"
    date = pd.Timestamp(start) + pd.Timedelta(days=day)
    return f"{date.day} {date:%b %Y}"


def _fit_and_forecast(
    rows: pd.DataFrame, end: int, start: Any, middle: str, bands: Any
) -> Iterator[Series]:
    known = int((rows["time"] <= end).sum())
    if known:
        yield _band("Fit", style.BLUE, rows[:known], start, middle, bands)
    if known < len(rows):  # from the last fitted row, so that the curve has no gap
        yield _band("Forecast", style.VERMILION, rows[max(known - 1, 0) :], start, middle, bands)


def _band(
    name: str, colour: str, rows: pd.DataFrame, start: Any, middle: str, bands: Any = _INTERVAL
) -> Series:
    ranges = [rows[list(pair)].to_numpy(float).T for pair in bands]
    return Series(name, colour, rows[middle].to_numpy(float), ranges, x=times(rows["time"], start))


def _data(rows: pd.DataFrame, start: Any) -> list[Series]:
    seen = rows.dropna(subset="observed")
    values, days = seen["observed"].to_numpy(), times(seen["time"], start)
    return [Series("Data", style.INK, values, x=days, line="none")] if len(seen) else []
