"""The figure and the table that compare scales."""

import math
from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes

from netsim.studies.outbreaks import OUTCOMES
from netsim.studies.scale_comparison import DETERMINISTIC, ScaleComparison
from netsim.viz import style
from netsim.viz.drawing import draw
from netsim.viz.quantities import days_of
from netsim.viz.views import Curves, Levels, Series

SIZE = (9.0, 4.4)
_MATCHED = {
    "r0": " Rates of infection are multiplied by the factor, so that R0 is equal.",
    "growth": " Rates of infection are multiplied by the factor, so that early growth is equal.",
}


def plot_scales(comparison: ScaleComparison, *, ax: Axes | None = None) -> Axes:
    return draw(
        infected_curves(comparison, [0.5]),  # wider bands would hide one another
        style.axes(ax, size=SIZE),
        f"One model at each scale, on {comparison.people:,} people",
        "Means without the runs that died out, unless all did; shading holds the middle half",
    )


def infected_curves(comparison: ScaleComparison, levels: Levels) -> Curves:
    """People infected at each scale: grey and dashed if deterministic, or else a mean in a band."""
    greys, colours = cycle([(style.INK, "dash"), (style.MUTED, "dot")]), cycle(style.PALETTE)
    series = []
    for scale, outbreaks in comparison._outbreaks.items():
        colour, line = next(greys) if outbreaks.is_exact else (next(colours), "solid")
        died = 0 if outbreaks.is_exact else outbreaks.extinct.sum()
        name = f"{scale}\n({died:,} of {len(outbreaks.curves):,} runs died out)" if died else scale
        runs = outbreaks.curves[outbreaks.averaged]
        series.append(Series.of(name, colour, runs, levels, line=line))
    names = f" ({' + '.join(comparison.infected)})" if len(comparison.infected) <= 5 else ""
    return Curves(days_of(next(iter(comparison.results.values()))), series, f"Infected{names}")


def definitions(comparison: ScaleComparison) -> str:
    """What the table's numbers mean."""
    samples = comparison.settings.get("samples", 1)
    return (
        f"Means ± Monte Carlo standard errors. Infected means in {', '.join(comparison.infected)}. "
        "Final size counts all infections, with those at the start, and growth is per day. A run "
        f"that ends after fewer than {comparison.outbreak_size:,.0f} new infections has died out, "
        "and is left out of the means unless all runs did."
        + f" The runs of people share {samples} sampled networks, whose variation is in the errors."
        * (samples > 1)
        + _MATCHED.get(comparison.settings.get("match", ""), "")
    )


def explanation(comparison: ScaleComparison, label: str) -> str:
    """Why one network of people differs from the populations, and what can stand in for it."""
    gap, base = comparison.gap.loc[label], comparison.table.loc[DETERMINISTIC, "final_size"]
    parts, (total, error) = (
        gap["final_size"].drop("total"),
        gap.loc["total", ["final_size", "final_size_se"]],
    )
    clear = parts[parts.abs() > (2 * gap["final_size_se"].drop("total")).clip(base / 1000)]
    text = f"In {label!r}, the number of infections cannot be told from the deterministic model's."
    if abs(total) > 2 * error:
        text = (
            f"In {label!r} there are {abs(total) / base:.1%} {'more' if total > 0 else 'fewer'} "
            "infections than in the deterministic model."
        )
    if len(clear):
        largest = clear.sort_values(key=abs, ascending=False)
        listed = ", ".join(f"{cause} ({part / base:+.1%})" for cause, part in largest.items())
        text += f" The causes that stand out from the noise are {listed}."
    best = comparison.stand_in.loc[label]
    rate = "" if math.isnan(best["rate"]) else f", to {best['rate']:.3g}"
    return (
        f"{text} The deterministic model stands in best with its rate of infection multiplied by "
        f"{best['factor']:.3g}{rate}. It then errs by {best['final_size_error']:+.1%} in "
        f"infections, {best['peak_size_error']:+.1%} in the peak and "
        f"{best['peak_day_error']:+.0f} day(s) in its date."
    )


def readable_gap(comparison: ScaleComparison, label: str) -> pd.DataFrame:
    return readable_table(comparison.gap.loc[label]).rename_axis("Cause")


def readable_table(table: pd.DataFrame) -> pd.DataFrame:
    """Each outcome as text, such as `2,950 ± 12`, with no more digits than its error supports."""
    columns = {
        title: list(map(_with_error, table[name], table[f"{name}_se"]))
        for name, title in OUTCOMES.items()
    }
    for name in ("factor", "rate"):
        if name in table and table[name].notna().all():
            columns[name.capitalize()] = [f"{value:.4g}" for value in table[name]]
    return pd.DataFrame(columns, index=table.index.rename("Scale"))


def _with_error(value: float, error: float) -> str:
    if not error > 0:
        return style.readable(value)
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:,.{digits}f} ± {error:,.{digits}f}"
