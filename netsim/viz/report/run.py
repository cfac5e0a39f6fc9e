"""The report of one simulation."""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from netsim.results.result import Result
from netsim.results.sums import ACTIVE, CUMULATIVE, DEAD, EVERYWHERE, NEW
from netsim.viz import style
from netsim.viz.quantities import Quantity, day_name, heading, quantities
from netsim.viz.report.places import Atlas, distinct, time_labels
from netsim.viz.report.sections import (
    Backdrop,
    Bands,
    Card,
    Cards,
    Chart,
    Page,
    Series,
    Settings,
    Table,
    model_diagram,
    setting,
    with_range,
)

MAX_CURVE_NUMBERS = 1_500_000
MAX_CURVES = 30
BANDS_NOTE = "Lines are means, and bands hold 95% of runs."


def page(result: Result, backdrop: Backdrop) -> Page:
    atlas = Atlas(result, backdrop)
    return Page(
        "Simulation report",
        subtitle(result),
        [
            _headlines(result),
            _curves(result, atlas.node_labels),
            *atlas.charts(),
            _routes(result),
            _tallies(result),
            _outcomes(result),
            model_diagram(result.settings),
            Settings(result.settings),
        ],
    )


def subtitle(result: Result) -> str:
    runs = "One run" if result.runs == 1 else f"{result.runs:,} runs"
    since = f" from {day_name(result, 0)}" if result.start else ""
    return f"{runs} of {result.days:,} days{since}, {setting(result.settings)}"


def _headlines(result: Result) -> Cards:
    known, cards = quantities(result), []
    end = day_name(result, result.days)
    if CUMULATIVE in known:
        cards.append(Card.of(f"Infections by {end}", known[CUMULATIVE].values(result)[:, -1]))
    if ACTIVE in known:
        active = known[ACTIVE].values(result)
        cards.append(Card.of("Most infected at once", active.max(axis=1)))
        cards.append(Card.of("Time of that peak", active.argmax(axis=1), _day_of(result)))
    if DEAD in known:
        cards.append(Card.of(f"Dead by {end}", known[DEAD].values(result)[:, -1]))
    elif ACTIVE in known:
        cards.append(Card.of(f"Still infected on {end}", active[:, -1]))
    notes = []
    if result.runs > 1:
        notes.append("These are means. The ranges show chance alone, not doubt about the inputs.")
    elif result.settings["engine"] not in ("deterministic", "ode"):
        notes.append(
            "This is one run of a random process. More runs would show how much it varies."
        )
    if ACTIVE in known and (rising := (active.argmax(axis=1) == result.days).sum()):
        some = f"In {rising:,} of the runs, infection" if result.runs > 1 else "Infection"
        notes.append(f"{some} is at its highest on the last day, so the true peak may be later.")
    if CUMULATIVE in known:
        notes.append("Infections leave out those who were infected at the start.")
    if ACTIVE in known and len(known[ACTIVE].columns) <= MAX_CURVES:
        notes.append(f"Infected means in {', '.join(known[ACTIVE].columns)}.")
    return Cards(cards, " ".join(notes))


def _day_of(result: Result) -> Callable[[float], str]:
    return lambda day: day_name(result, round(day))


def _curves(result: Result, node_labels: list[str]) -> Chart | None:
    known = quantities(result)
    menus = {
        "Compartments": result.compartments[:MAX_CURVES],
        **{heading(name): (name,) for name in (NEW, CUMULATIVE) if name in known},
        "Transitions": result.transition_names[:MAX_CURVES],
    }
    shown = {menu: {name: known[name] for name in names} for menu, names in menus.items() if names}
    if not shown:
        return None
    each = sum(map(len, shown.values())) * (result.days + 1) * (3 if result.runs > 1 else 1)
    cells, left_out = affordable_cells(result, max(MAX_CURVE_NUMBERS // each, 3))
    nodes = distinct(["All", *node_labels])
    groups = distinct(["All", *result.groups])
    x, views = time_labels(result), {}
    for menu, (node, group) in product(shown, cells):
        parts = [EVERYWHERE if at < 0 else slice(at, at + 1) for at in (node, group)]
        views[menu, nodes[node + 1], groups[group + 1]] = _bands(result, x, shown[menu], parts)
    if max(len(result.compartments), len(result.transition_names)) > MAX_CURVES:
        left_out += f" Only the first {MAX_CURVES} compartments and transitions are drawn."
    note = f"{BANDS_NOTE if result.runs > 1 else ''} Click a name in the legend to show or hide it."
    return Chart("Epidemic curves", views, ("Show", "Node", "Group"), f"{note} {left_out}".strip())


def _bands(result: Result, x: list, shown: dict[str, Quantity], parts: list[slice]) -> Bands:
    runs = {name: each.values(result, *parts) for name, each in shown.items()}
    first, *others = (values.mean(axis=0).max() for values in runs.values())
    # The susceptible would often flatten every other curve.
    dwarfs = bool(others) and first > 4 * max(others) > 0
    hidden = result._names.compartments[0] if dwarfs else None
    series = [Series.of(n, shown[n].colour, v, hidden=n == hidden) for n, v in runs.items()]
    return Bands(x, series, next(iter(shown.values())).unit)


def affordable_cells(result: Result, room: int) -> tuple[list[tuple[int, int]], str]:
    """The (node, group) pairs that there is room for, with -1 for all, and what was left out."""
    counts = {"node": len(result.nodes), "group": len(result.groups)}
    nodes, groups = (count if count > 1 else 0 for count in counts.values())
    if (nodes + 1) * (groups + 1) <= room:
        return list(product(range(-1, nodes), range(-1, groups))), ""
    groups = min(groups, max(room - 1 - nodes, room // 2))
    kept, notes = {}, []
    known = quantities(result)
    ranking = CUMULATIVE if CUMULATIVE in known else next(iter(known))
    for by, count in {"node": min(nodes, room - 1 - groups), "group": groups}.items():
        kept[by] = np.sort(np.argsort(-known[ranking].means(result, by).max(axis=0))[:count])
        if 0 < count < counts[by]:
            notes.append(f"the {count:,} of {counts[by]:,} {by}s with the most {ranking}")
    note = f"To keep the file small, the choice is of {' and '.join(notes)}. " if notes else ""
    if nodes and groups:
        note += "Groups within a node are left out."
    return [(-1, -1), *product(kept["node"], [-1]), *product([-1], kept["group"])], note


def _routes(result: Result) -> Chart | None:
    infections = result._batch.infections
    if infections is None:
        return None
    routes = result._names.routes
    used = [at for at in range(len(routes)) if infections[..., at].any()]
    if len(used) < 2:
        return None
    views = {
        unit: Bands(
            time_labels(result),
            [Series.of(routes[at], style.colour(at), values[..., at]) for at in used],
            unit,
        )
        for unit, values in {
            "Total so far": infections.cumsum(1),
            "New each day": infections,
        }.items()
    }
    return Chart("Infections by layer", views, ["Show"], BANDS_NOTE if result.runs > 1 else "")


def _tallies(result: Result) -> Chart | None:
    views = {}
    for name, daily in result._batch.tallies.items():
        for unit, values in {"Each day": daily, "Summed so far": daily.cumsum(axis=1)}.items():
            views[name, unit] = Bands(
                time_labels(result), [Series.of(name, style.BLUE, values)], unit
            )
    note = BANDS_NOTE if result.runs > 1 else ""
    return Chart("Interventions", views, ["Tally", "Show"], note) if views else None


def _outcomes(result: Result) -> Table | None:
    if not result.compartments:
        return None
    summary = result.summary()
    table = pd.DataFrame({"Compartment": summary.index})
    for column, title in {
        "peak": "Peak",
        "peak_day": "Day of peak",
        "final": "At the end",
    }.items():
        values = summary[[column, f"{column}_low", f"{column}_high"]].to_numpy()
        table[title] = [with_range(*row) if result.runs > 1 else row[0] for row in values]
    note = "Means, with the range that holds 95% of runs." if result.runs > 1 else ""
    return Table("Outcomes", table, note)
