"""Epidemic curves."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

from netsim.errors import InputError
from netsim.results.result import Result
from netsim.viz import style
from netsim.viz.quantities import only, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":", "-.")


def plot_curves(
    result: Result,
    *columns: str,
    ax: Axes | None = None,
    node: Hashable | None = None,
    group: Hashable | None = None,
    levels: Sequence[float] = style.LEVELS,
    label: str | None = None,
) -> Axes:
    """Draw the mean over the runs, with bands, against days or dates.

    Args:
        columns: Compartments; transitions such as "S->E"; labels of a classification; tallies;
            or "infected", "infections" (new each day), "cumulative infections" and "dead". By
            default, every compartment.
        node: One node (on individuals, a region) in place of the sum of all.
        group: One group, likewise.
        levels: The central share of the runs that each band holds.
        label: Goes in the legend, to tell apart results that are drawn on the same axes.
    """
    names = columns or result.compartments or result.transition_names
    if not names:
        raise InputError("This result recorded no compartments and no transitions to plot.")
    chosen = {name: quantity(result, name) for name in names}
    cells = only(result, "node", node), only(result, "group", group)
    ax = style.axes(ax)
    x = style.time_axis(ax, result.days, result.start)
    for name, each in chosen.items():
        used = [line.get_color() for line in ax.lines]
        shade = min([each.colour, *style.PALETTE], key=used.count)
        style.draw_band(
            ax,
            x,
            each.values(result, *cells),
            colour=shade,
            label=name if label is None else label if len(chosen) == 1 else f"{name}, {label}",
            levels=levels,
            linestyle=_DASHES[used.count(shade) % len(_DASHES)],
        )
    style.value_axis(ax, "; ".join(dict.fromkeys(each.unit for each in chosen.values())))
    for line in ax.lines:
        line.sticky_edges.y[:] = [0]
    ax.update_datalim([(ax.dataLim.x0, 0)])
    ax.autoscale_view()
    where = ", ".join(str(part) for part in (node, group) if part is not None)
    style.titles(ax, "" if label else where, style.band_caption(result.runs, levels))
    style.legend(ax)
    return ax
