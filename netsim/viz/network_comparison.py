"""The figures and the table that compare networks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from netsim.studies.network_comparison import NetworkComparison
from netsim.viz import style
from netsim.viz.drawing import draw_curves
from netsim.viz.views import Curves, Heatmap, Levels, Series

TITLES = {
    "people": "People",
    "mean_degree": "Mean degree",
    "sd_degree": "SD of degree",
    "max_degree": "Largest degree",
    "mean_strength": "Mean strength",
    "sd_strength": "SD of strength",
    "clustering": "Clustering",
    "assortativity": "Degree assortativity",
    "largest_component": "Share in the largest component",
    "mean_path": "Mean path length",
    "within_groups": "Share of contact within groups",
    "final_size": "Final size",
    "peak_size": "Peak",
    "curve_peak": "Peak of the mean curve",
    "peak_day": "Peak day",
}
_NO_RATIO = ("people", "assortativity")
_BANDS = 15
_LINES: Any = ("solid", "dash", "dot")  # so that a curve shows even where it lies on another


def plot_networks(comparison: NetworkComparison) -> Figure:
    panels = {
        "Degrees": degree_curves(comparison),
        "Clustering": clustering_curves(comparison),
        "Path lengths": path_curves(comparison),
        **({"Mixing": within_curves(comparison)} if comparison.mixing else {}),
        **{
            f"Epidemic: {rate}": epidemic_curves(comparison, rate, [0.5])
            for rate in comparison.rates
        },
    }
    rows = -(-len(panels) // 3)
    figure = style.shown_figure(figsize=(12, 3.4 * rows + 0.4), layout="constrained")
    for number, (title, view) in enumerate(panels.items(), 1):
        draw_curves(ax := style.axes(figure.add_subplot(rows, 3, number)), view)
        style.titles(ax, title)
    lines = figure.axes[0].lines
    box = figure.legend(
        lines, ["?"] * len(lines), loc="outside lower center", ncols=4, frameon=False
    )
    for text, line in zip(box.get_texts(), lines, strict=True):
        text.set_text(str(line.get_label()))
    return figure


def degree_curves(comparison: NetworkComparison) -> Curves:
    """Cumulative, since the shares of single degrees are ragged in a small network."""
    shapes = comparison._shapes.items()
    at_least = {name: pd.Series(100 * each.degrees[::-1].cumsum()[::-1]) for name, each in shapes}
    table = pd.DataFrame(at_least).fillna(0)
    return _curves(table.iloc[:: len(table) // 1_000 + 1], "% with this many or more", "Contacts")


def clustering_curves(comparison: NetworkComparison) -> Curves:
    shapes = comparison._shapes
    table = pd.DataFrame({name: each.clustering for name, each in shapes.items()}).sort_index()
    table = table[table.index >= 2] if table.index.max() >= 2 else table
    band = np.arange(len(table)) * _BANDS // len(table)
    means = table.groupby(band).mean().set_axis(pd.Series(table.index).groupby(band).mean())
    return _curves(means, "Mean clustering", "Contacts")


def path_curves(comparison: NetworkComparison) -> Curves:
    shares = {name: pd.Series(100 * each.paths) for name, each in comparison._shapes.items()}
    table = pd.DataFrame(shares)
    table = table.reindex(range(1, max(len(table), 2))).fillna(0)
    return _curves(table, "% of connected pairs", "Steps apart")


def within_curves(comparison: NetworkComparison) -> Curves:
    """Every cell of each mixing matrix against the first network's, so the first is a diagonal."""
    cells = pd.DataFrame(
        {name: each.to_numpy().ravel() for name, each in comparison.mixing.items()}
    )
    first = cells.columns[0]
    cells = cells.dropna(subset=first).sort_values(first)
    series = [
        Series(name, style.colour(at), cells[name].to_numpy(), line="none" if at else "solid")
        for at, name in enumerate(cells)
    ]
    title = f"Contact between two groups of {comparison.settings['mixing_by']}"
    return Curves(cells[first].to_numpy(), series, "Contact on each network", f"{title}: {first}")


def epidemic_curves(comparison: NetworkComparison, rate: str, levels: Levels) -> Curves:
    """Up to the day on which the last of the mean curves has all but ended."""
    runs = {
        name: 100 * comparison._outbreaks[rate, name].curves / shape.measures["people"]
        for name, shape in comparison._shapes.items()
    }
    highest = np.max([each.mean(axis=0) for each in runs.values()], axis=0)
    days = np.flatnonzero(highest >= highest.max() / 200)[-1] + 2
    series = [
        Series.of(name, style.colour(at), each[:, :days], levels, line=_LINES[at % len(_LINES)])
        for at, (name, each) in enumerate(runs.items())
    ]
    return Curves(np.arange(len(series[0].y)), series, "% infected")


def mixing_maps(comparison: NetworkComparison) -> dict[str, Heatmap]:
    by = comparison.settings["mixing_by"]
    titles = f"Contact's {by}", f"Person's {by}", "Contact per person"
    return {
        name: Heatmap(list(each.columns), list(each.index), each.to_numpy(), *titles)
        for name, each in comparison.mixing.items()
    }


def readable_table(comparison: NetworkComparison, form: str = "{}\n{}") -> pd.DataFrame:
    """Each measure as text, with how far it is from the first network's."""
    table, rows = comparison.table, {}
    for name in comparison._shapes[table.columns[0]].measures.keys() | {"within_groups"}:
        if name in table.index:
            rows[name] = against_first(table.loc[name], form, has_ratio=name not in _NO_RATIO)
    titled = {TITLES[name]: rows[name] for name in table.index if name in rows}
    for rate, outcomes in comparison.epidemics.groupby(level="rate", sort=False):
        for name in ("final_size", "peak_size"):
            shares = 100 * outcomes[name].droplevel("rate")
            titled[f"{TITLES[name]} at the {rate} rate, %"] = against_first(shares, form)
    return pd.DataFrame(titled).T.rename_axis(" ").reset_index()


def against_first(values: pd.Series, form: str, *, has_ratio: bool = True) -> Mapping[Any, str]:
    first, shown = values.iloc[0], {}
    for at, (name, value) in enumerate(values.items()):
        shown[name] = style.readable(value)
        if at and has_ratio and first > 0 and np.isfinite(value):
            shown[name] = form.format(shown[name], f"{round(100 * (value / first - 1)):+,}%")
    return shown


def _curves(table: pd.DataFrame, y_title: str, x_title: str) -> Curves:
    series = [
        Series(name, style.colour(at), table[name].to_numpy(float), line=_LINES[at % len(_LINES)])
        for at, name in enumerate(table)
    ]
    return Curves(table.index.to_numpy(), series, y_title, x_title)
