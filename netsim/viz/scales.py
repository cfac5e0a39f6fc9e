"""The figure and the table that compare scales."""

from __future__ import annotations

import math
from itertools import cycle
from typing import TYPE_CHECKING

import pandas as pd

from netsim.studies.outbreaks import MEASURES
from netsim.viz import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from netsim.studies.scale_comparison import ScaleComparison

SIZE = (9.0, 4.4)
_BAND = (0.5,)  # wider bands would hide one another


def plot_scales(comparison: ScaleComparison, *, ax: Axes | None = None) -> Axes:
    """People infected at each scale: dashed if deterministic, or else a mean in a band."""
    ax = style.axes(ax, size=SIZE)
    first = next(iter(comparison.results.values()))
    days = style.time_axis(ax, first.days, first.start)
    colours = scale_colours(comparison)
    lines: dict[str, object] = {}
    for scale, outbreaks in comparison._outbreaks.items():
        runs = outbreaks.curves[outbreaks.averaged]
        if outbreaks.is_exact:
            dashes = ":" if lines else "--"
            lines[scale] = style.draw_band(
                ax, days, runs, colour=colours[scale], linestyle=dashes, zorder=3
            )
            continue
        died = outbreaks.extinct.sum()
        label = f"{scale}\n{died:,} of {len(outbreaks.extinct):,} runs died out" if died else scale
        lines[label] = style.draw_band(ax, days, runs, colour=colours[scale], levels=_BAND)
    ax.set_ylim(bottom=0)
    names = f" ({' + '.join(comparison.infected)})" if len(comparison.infected) <= 5 else ""
    style.value_axis(ax, f"Infected{names}")
    style.legend(ax, lines)
    style.titles(
        ax,
        f"One model at each scale, on {comparison.people:,} people",
        "Means without the runs that died out, unless all did; shading holds the middle half",
    )
    return ax


def scale_colours(comparison: ScaleComparison) -> dict[str, str]:
    """Greys for the deterministic scales, and the palette for the rest."""
    greys, colours = cycle([style.INK, style.MUTED]), cycle(style.PALETTE)
    return {
        scale: next(greys if outbreaks.is_exact else colours)
        for scale, outbreaks in comparison._outbreaks.items()
    }


def definitions(comparison: ScaleComparison) -> str:
    """What the table's numbers mean."""
    return (
        f"Means ± Monte Carlo standard errors. Infected means in {', '.join(comparison.infected)}. "
        "Final size counts all infections, with those at the start, and growth is per day. A run "
        f"that ends after fewer than {comparison.outbreak_size:,.0f} new infections has died out, "
        "and is left out of the means unless all runs did."
    )


def readable_table(table: pd.DataFrame) -> pd.DataFrame:
    """Each measure as text, such as `2,950 ± 12`, with no more digits than its error supports."""
    columns = {
        title: list(map(_with_error, table[name], table[f"{name}_se"]))
        for name, title in MEASURES.items()
    }
    return pd.DataFrame(columns, index=table.index.rename("Scale"))


def _with_error(value: float, error: float) -> str:
    if not error > 0:
        return style.readable(value)
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:,.{digits}f} ± {error:,.{digits}f}"
