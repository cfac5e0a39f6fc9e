"""Plots of a posterior. Each is a grid of panels, and so a whole figure."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netsim.errors import InputError, collected_warnings, unknown
from netsim.inference.diagnostics import resample
from netsim.inference.error_models import EXACT
from netsim.inference.forecasting.outlook import with_quantiles
from netsim.inference.forecasting.predictions import Predictor
from netsim.inference.posterior import Posterior
from netsim.viz import forecasts, style
from netsim.viz.drawing import draw_curves
from netsim.viz.panels import MAX_PANELS, add_key, curve_panels, footnote, grid, name_panel
from netsim.viz.style import NewFigure, shown_figure
from netsim.viz.views import Curves, Series, times

MAX_PAIRED = 6
_POINTS, _DRAWS = 1_500, 400


def plot_posterior(
    posterior: Posterior,
    kind: str = "marginals",
    *,
    parameters: Sequence[str] | None = None,
    days: int | None = None,
    new: NewFigure = shown_figure,
) -> Figure:
    """Draw "marginals" (with the priors), "trace", "pairs", "fit" (against the data) or "rt".

    Args:
        parameters: The unknowns to show; by default the first 32, or in "pairs" the first 6.
        days: The last day of "fit" or "rt", which then show a forecast too.
    """
    plots = {"marginals": _marginals, "trace": _trace, "pairs": _pairs}
    if kind in ("fit", "rt") and parameters is not None:
        raise InputError(f"The {kind!r} plot shows no unknowns, so it has no use for `parameters`.")
    if kind == "fit":
        views, note, has_errors = fitted_curves(posterior, MAX_PANELS, days)
        return curve_panels(views, note, new, "50% and 95%" if has_errors else "95% interval")
    if kind == "rt":
        table = posterior.rt(days=posterior._last_day if days is None else days)
        view = forecasts.rt_curves(table, posterior._last_day, posterior.settings["start"])
        return curve_panels({"Rt": view}, "", new, "95% interval")
    if kind not in plots:
        raise unknown("plot", kind, [*plots, "fit", "rt"])
    if days is not None:
        raise InputError(f"Only the 'fit' and 'rt' plots have `days`, not {kind!r}.")
    names = [parameters] if isinstance(parameters, str) else list(parameters or ())
    for name in names:
        if name not in posterior.names:
            raise unknown("parameter", name, posterior.names, "`parameters`")
    usual = posterior.names[: MAX_PAIRED if kind == "pairs" else MAX_PANELS]
    figure = plots[kind](posterior, names or usual, new)
    if not names and len(usual) < len(posterior.names):
        footnote(figure, f"The first {len(usual)} of {len(posterior.names)} unknowns")
    return figure


def _marginals(posterior: Posterior, names: Sequence[str], new: NewFigure) -> Figure:
    figure, panels = grid(new, len(names))
    priors = posterior.tables["priors"].groupby("parameter")
    for ax, name in zip(panels, names, strict=True):
        values, prior = _draws(posterior, name).ravel(), priors.get_group(name)
        _histogram(ax, posterior, name)
        top, (left, right) = ax.get_ylim()[1], ax.get_xlim()
        marks: Any = (
            {"marker": "o", "markersize": 3, "linewidth": 0} if _discrete(posterior, name) else {}
        )
        ax.plot(prior["value"], prior["density"], color=style.MUTED, label="Prior", **marks)
        # Some of the prior's range shows the contrast; all of it could hide the posterior.
        reach = np.ptp(values) or 1
        ax.set_xlim(
            min(left, max(prior["value"].min(), left - reach)),
            max(right, min(prior["value"].max(), right + reach)),
        )
        ax.set_ylim(0, max(top, min(1.05 * prior["density"].max(), 2 * top)))
        name_panel(ax, name)
    add_key(figure, panels[0])
    return figure


def _trace(posterior: Posterior, names: Sequence[str], new: NewFigure) -> Figure:
    if posterior.method != "da-mcmc" and "generations" in posterior.tables:
        return _generations(posterior.tables["generations"], new)
    figure, panels = grid(new, len(names), columns=2 if len(names) < 9 else 3, size=(4.2, 1.8))
    for ax, name in zip(panels, names, strict=True):
        chains = _draws(posterior, name)
        shown = np.arange(0, chains.shape[1], math.ceil(chains.shape[1] / _POINTS))
        for index, chain in enumerate(chains):
            look: Any = {"color": style.colour(index), "linewidth": 0.6, "alpha": 0.75}
            ax.plot(shown, chain[shown], label=f"Chain {index}", **look)
        ax.margins(x=0)
        ax.set_xlabel("Draw")
        name_panel(ax, name)
    if len(posterior.draws) > 1:
        add_key(figure, panels[0])
    return figure


def _generations(table: pd.DataFrame, new: NewFigure) -> Figure:
    """Particles have no order to trace, so this traces the search."""
    measure = table.columns[1]
    titles = {measure: measure.title(), "acceptance": "Share accepted", "ess": "Effective size"}
    figure, panels = grid(new, len(titles), size=(3.2, 2.6))
    for ax, (column, title) in zip(panels, titles.items(), strict=True):
        values = table[column].where(np.isfinite(table[column]))
        series = [Series(title, style.BLUE, values)]
        draw_curves(ax, Curves(table["generation"], series, "", "Generation"))
        if column == measure and values.max() > 20 * values.min() > 0:
            ax.set_yscale("log")
        name_panel(ax, title)
    return figure


def _pairs(posterior: Posterior, names: Sequence[str], new: NewFigure) -> Figure:
    count = len(names)
    side = 2.4 if count < 4 else 1.7
    figure, panels = grid(new, count**2, columns=count, size=(side, side))
    chosen = resample(posterior.weights.ravel(), min(posterior.weights.size, _POINTS))
    points = [_draws(posterior, name).ravel()[chosen] for name in names]
    for (row, column), ax in zip(np.ndindex(count, count), panels, strict=True):
        if column > row:
            ax.remove()
            continue
        if column == row:
            _histogram(ax, posterior, names[row])
        else:
            look: Any = {"s": 6, "alpha": 0.3, "linewidth": 0, "rasterized": True}
            ax.scatter(points[column], points[row], color=style.BLUE, **look)
            ax.sharex(panels[column * (count + 1)])
            ax.tick_params(labelleft=column == 0)
            ax.set_ylabel(style.plain(names[row]) if column == 0 else "", fontsize="small")
        ax.locator_params(nbins=3)
        ax.tick_params(labelbottom=row == count - 1)
        ax.set_xlabel(style.plain(names[column]) if row == count - 1 else "", fontsize="small")
    return figure


def fitted_curves(
    posterior: Posterior, most: int, days: int | None = None
) -> tuple[dict[str, Curves], str, bool]:
    """Each series beside the model, a note if some are left out, and whether errors are shown."""
    if "fit" not in posterior.tables:
        raise InputError("The 'fit' plot compares counts, and this fit had no netsim.Counts.")
    start, end = posterior.settings["start"], posterior._last_day
    if (table := _reported(posterior, days)) is not None:
        named, note = forecasts.each_series(table, most)
        views = {name: forecasts.report_curves(rows, end, start) for name, rows in named.items()}
        return views, note, True
    named, note = forecasts.each_series(posterior.tables["fit"], most, "quantity")
    views = {}
    for name, rows in named.items():
        columns = ["time", "observed", "mean", "ci_low", "ci_high"]
        time, observed, mean, *interval = rows[columns].to_numpy().T
        model = Series("Model mean", style.BLUE, mean, [interval])
        data = Series("Data", style.INK, observed, line="none")
        views[name] = Curves(times(time, start), [model, data], rows["quantity"].iloc[0])
    return views, note, False


def _reported(posterior: Posterior, days: int | None) -> pd.DataFrame | None:
    """The quantiles of each count, unless the fit's own runs cannot be had again."""
    if days is not None:
        return with_quantiles(Predictor(posterior, days, _DRAWS, {}).of())
    with contextlib.suppress(InputError), collected_warnings():
        predictor = Predictor(posterior, posterior._last_day, _DRAWS, {"workers": 1})
        if not predictor.futures.why_fresh and (predictor.model.data.error != EXACT).any():
            return with_quantiles(predictor.of())
    return None


def estimates(posterior: Posterior) -> pd.DataFrame:
    """The summary, as a reader sees it."""
    summary = posterior.summary()
    low, high = (summary[end].map(style.readable) for end in ("ci_low", "ci_high"))
    columns = {
        "Unknown": summary.index,
        "Mean": summary["mean"],
        "SD": summary["sd"],
        "95% interval": low + " to " + high,
        "Effective sample": summary["ess"].round(),
    }
    if summary["rhat"].notna().any():
        columns["R-hat"] = summary["rhat"].map("{:.3f}".format)
    return pd.DataFrame(columns)


def _draws(posterior: Posterior, name: str) -> np.ndarray:
    return posterior.draws[..., posterior.names.index(name)]


def _discrete(posterior: Posterior, name: str) -> bool:
    priors = posterior.tables["priors"]
    return bool(priors["discrete"][priors["parameter"] == name].any())


def _histogram(ax: Axes, posterior: Posterior, name: str) -> None:
    values, weights = _draws(posterior, name).ravel(), posterior.weights.ravel()
    bins: Any = int(np.clip(np.sqrt(len(values)), 8, 40))
    if _discrete(posterior, name):
        width = np.ptp(values) // 40 + 1
        bins = np.arange(values.min() - 0.5, values.max() + width, width)
        ax.locator_params(axis="x", integer=True)
    look: Any = {"color": style.BLUE, "alpha": 0.6, "histtype": "stepfilled", "label": "Posterior"}
    ax.hist(values, bins, weights=weights, density=True, **look)
    ax.locator_params(axis="x", nbins=4)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
