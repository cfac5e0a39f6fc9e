"""Figures that are grids of small panels."""

import math
from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netsim.viz import style
from netsim.viz.drawing import draw_curves
from netsim.viz.style import NewFigure
from netsim.viz.views import Curves

MAX_PANELS = 32
_COLUMNS, _PANEL = 4, (2.7, 1.9)


def curve_panels(views: Mapping[str, Curves], note: str, new: NewFigure, bands: str) -> Figure:
    """A panel for each view, under one key, in which `bands` names the shading."""
    figure, panels = grid(new, len(views), size=_PANEL if len(views) > 2 else (5.5, 3.4))
    for ax, (name, view) in zip(panels, views.items(), strict=True):
        draw_curves(ax, view)
        for band in ax.collections[:1]:
            band.set_label(bands)
        ax.set_ylabel("")
        name_panel(ax, name)
    add_key(figure, panels[0])
    if note:
        footnote(figure, note)
    return figure


def grid(
    new: NewFigure, count: int, *, columns: int = _COLUMNS, size: tuple[float, float] = _PANEL
) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    inches = max(size[0] * columns, 4), size[1] * rows + 0.5
    figure = new(figsize=inches, layout="constrained")
    panels = [style.axes(figure.add_subplot(rows, columns, at + 1)) for at in range(count)]
    for ax in panels:
        ax.tick_params(labelsize="small")
    return figure, panels


def name_panel(ax: Axes, name: str) -> None:
    ax.set_title(style.plain(name), loc="left", fontsize="medium")


def add_key(figure: Figure, ax: Axes) -> None:
    entries, columns = ax.get_legend_handles_labels(), max(int(figure.get_figwidth() / 1.3), 2)
    figure.legend(*entries, loc="outside upper left", ncols=columns, frameon=False)


def footnote(figure: Figure, text: str) -> None:
    figure.supxlabel(text, color=style.MUTED, fontsize="small")
