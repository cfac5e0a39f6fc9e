"""The look that all plots share."""

from __future__ import annotations

import datetime
from collections.abc import Collection, Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# From the colour-blind-safe schemes of Okabe and Ito, and of Paul Tol.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
_PINK, _SKY, _WINE, _INDIGO = "#cc79a7", "#56b4e9", "#882255", "#332288"
_OLIVE, _TEAL, _PURPLE, _FOREST = "#999933", "#44aa99", "#aa4499", "#117733"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, _PINK, _SKY, _WINE, _INDIGO, _OLIVE, _TEAL)
INK, MUTED, FAINT = "#1f2933", "#616e7c", "#e4e7eb"
SEQUENTIAL = "YlOrRd"
LEVELS = (0.5, 0.95)
"""The shares of runs that bands hold, unless others are asked for."""


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def compartment_colours(
    names: Sequence[str], infected: Collection[str], dead: Collection[str]
) -> dict[str, str]:
    """Warm for the infected, grey for the dead and cool for the rest, the same in every plot."""
    warm = [VERMILION, ORANGE, _PINK, _WINE, _OLIVE, _PURPLE]
    if len(infected) > 1:  # orange suits the latent state, which usually comes first
        warm[:2] = ORANGE, VERMILION
    warms, greys = cycle(warm), cycle(["#3e4c59", "#9aa5b1"])
    cools = cycle([BLUE, GREEN, _INDIGO, _SKY, _TEAL, _FOREST])
    return {
        name: next(warms if name in infected else greys if name in dead else cools)
        for name in names
    }


def plain(label: object) -> str:
    """A user's label, which matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


def readable(value: float) -> str:
    """Whole numbers from 100 up, with separators; three significant figures below that."""
    if not np.isfinite(value):
        return "n/a"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"


def axes(ax: Axes | None, *, size: tuple[float, float] = (7.5, 4.2)) -> Axes:
    """`ax`, or new axes of this size in inches, with a light frame."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED)
    ax.set_axisbelow(True)
    return ax


def draw_band(
    ax: Axes,
    x: Any,
    runs: np.ndarray,
    *,
    colour: str,
    label: object = None,
    levels: Sequence[float] = LEVELS,
    **line: Any,
) -> Line2D:
    """The mean of `runs` ([run, x]), over a band for each central share of them in `levels`."""
    for level in levels:
        if not 0 < level <= 1:
            raise InputError(f"A band holds a share of the runs, such as 0.95, not {level!r}.")
        if len(runs) > 1:
            low, high = np.quantile(runs, [(1 - level) / 2, (1 + level) / 2], axis=0)
            ax.fill_between(x, low, high, color=colour, alpha=0.16, linewidth=0)
    name = None if label is None else plain(label)
    return ax.plot(x, runs.mean(axis=0), color=colour, label=name, **{"linewidth": 1.8, **line})[0]


def band_caption(runs: int, levels: Sequence[float] = LEVELS) -> str:
    if runs == 1:
        return ""
    shares = " and ".join(f"{100 * level:g}%" for level in levels)
    return f"Mean of {runs:,} runs" + (f"; shading holds {shares} of them" if shares else "")


def time_axis(ax: Axes, days: int, start: datetime.date | None) -> np.ndarray:
    """Label the x axis with days, or with dates, and return the position of days 0 to `days`."""
    ax.margins(x=0)
    if start is None:
        ax.set_xlabel("Day")
        ax.locator_params(axis="x", integer=True)
        return np.arange(days + 1)
    from matplotlib import dates

    ax.xaxis_date()
    locator = dates.AutoDateLocator(minticks=3, maxticks=9)
    ax.xaxis.set_major_locator(locator)
    ticks = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    ax.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(
            locator,
            formats=ticks,
            zero_formats=["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
            offset_formats=["", *["%Y"] * 5],
        )
    )
    return np.datetime64(start) + np.arange(days + 1)


def value_axis(ax: Axes, label: object) -> None:
    """Label the y axis, with grid lines and with separators in large numbers."""
    ax.set_ylabel(plain(label))
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.grid(axis="y", color=FAINT)


def legend(ax: Axes, handles: Mapping[str, Any] | None = None, *, title: object = None) -> None:
    """A legend beside the axes, where it hides nothing; by default, of every labelled line."""
    if handles is None:
        lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
        entries = [(line, str(line.get_label())) for line in lines]
    else:
        entries = [(handle, plain(label)) for label, handle in handles.items()]
    box = ax.legend(
        [handle for handle, _ in entries],
        ["?"] * len(entries),  # matplotlib would drop labels that start with an underscore
        title=None if title is None else plain(title),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        alignment="left",
        ncols=1 + len(entries) // 19,
    )
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(label)


def titles(ax: Axes, title: str = "", caption: str = "") -> None:
    """A title above the axes, with a line of small print under it."""
    room = 6 + 13 * len(caption.splitlines())
    ax.set_title(plain(title), loc="left", fontweight="bold", pad=room)
    for earlier in [text for text in ax.texts if text.get_gid() == "caption"]:
        earlier.remove()
    if caption:
        ax.annotate(
            plain(caption),
            (0, 1),
            (0, 6),
            xycoords="axes fraction",
            textcoords="offset points",
            color=MUTED,
            fontsize="small",
            gid="caption",
        )
