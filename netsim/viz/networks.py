"""Pictures of one run on individuals, from its history."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection

from netsim.checks import When, whole_number
from netsim.networks.detect import as_network
from netsim.results.result import Result
from netsim.viz import style
from netsim.viz.quantities import day_name, day_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_network(
    result: Result,
    network: Any = None,
    *,
    day: When | None = None,
    run: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw people, coloured by their state on a day. It needs `netsim.Record(history=True)`.

    Args:
        network: The graph or `netsim.Individuals` that was simulated. Without it, people are
            joined to those who infected them.
        day: A day or a date; by default the one on which most people changed state.
    """
    from netsim.viz.people import crowd

    people = crowd(result, None if network is None else as_network(network), run)
    when = min(people.busiest_day, result.days) if day is None else day_number(result, day)
    states = people.on(when)
    ax = style.axes(ax, size=(7.5, 6.2))
    lines = list(people.xy[people.links])
    strength = 0.25 if len(lines) > 500 else 0.6
    ax.add_collection(LineCollection(lines, colors=style.MUTED, alpha=strength, lw=0.5, zorder=1))
    handles = {}
    for state in np.unique(states):
        x, y = people.xy[states == state].T
        handles[f"{people.states[state]} ({len(x):,})"] = ax.scatter(
            x,
            y,
            np.clip(16_000 / len(states), 9, 90),
            color=people.colours[state],
            edgecolors="white",
            linewidths=0.3,
        )
    ax.set_aspect("equal")
    ax.set_axis_off()
    style.legend(ax, handles)
    style.titles(ax, f"Run {run}, {day_name(result, when)}", textwrap.fill(people.note, 80))
    return ax


def plot_tree(result: Result, *, run: int = 0, limit: int = 300, ax: Axes | None = None) -> Axes:
    """Draw who infected whom, and when. It needs `netsim.Record(history=True)`.

    Args:
        limit: Draw this many of the earliest cases.
    """
    from netsim.viz.people import first_cases

    cases, count = first_cases(result, run, whole_number("`limit`", limit, low=1))
    time, parent, route = (cases[name].to_numpy() for name in ("time", "parent", "route"))
    ax = style.axes(ax, size=(7.5, 5.5))
    origin = style.time_axis(ax, 0, result.start)[0]
    points = np.column_stack([ax.convert_xunits(origin) + time, _rows(parent)])
    handles = {}
    for code in np.unique(route):
        here = route == code
        shade = style.INK if code < 0 else style.colour(code)
        caused = np.flatnonzero(here & (parent >= 0))
        start, end = points[parent[caused]], points[caused]
        elbows = np.stack([start, np.column_stack([start[:, 0], end[:, 1]]), end], axis=1)
        ax.add_collection(LineCollection(list(elbows), colors=shade, lw=0.7, alpha=0.7))
        name = "infected at the start" if code < 0 else result._names.routes[code]
        size = np.clip(3_000 / len(cases), 6, 36)
        handles[name] = ax.scatter(points[here, 0], points[here, 1], size, color=shade, zorder=3)
    if len(cases) <= 40:
        for point, person in zip(
            points, result._names.person(cases["person"].to_numpy()), strict=True
        ):
            label = style.plain(person)
            ax.annotate(label, tuple(point), (4, 2), textcoords="offset points", size="x-small")
    ax.margins(x=0.03, y=0.03)
    ax.yaxis.set_visible(False)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", color=style.FAINT)
    style.legend(ax, handles)
    some = "" if len(cases) == count else f"The first {len(cases):,} of "
    style.titles(ax, f"Who infected whom in run {run}", f"{some}{count:,} cases")
    return ax


def _rows(parent: np.ndarray) -> np.ndarray:
    """A row for each case. Later offspring go nearer their infector, so that no lines cross."""
    forest = nx.DiGraph()
    forest.add_node(-1)
    forest.add_edges_from((parent[case], case) for case in reversed(range(len(parent))))
    return -np.argsort(list(nx.dfs_preorder_nodes(forest, -1))[1:])
