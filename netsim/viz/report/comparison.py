"""The report of a comparison of scenarios."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from netsim.results.result import Result
from netsim.results.sums import CUMULATIVE, EVERYWHERE
from netsim.studies.comparison import Comparison
from netsim.viz import style
from netsim.viz.quantities import heading, population, quantities, quantity
from netsim.viz.report import run
from netsim.viz.report.places import Atlas, distinct, time_labels
from netsim.viz.report.sections import (
    Backdrop,
    Bands,
    Card,
    Cards,
    Chart,
    Intervals,
    Page,
    Series,
    Settings,
    Table,
    model_diagram,
    with_range,
)
from netsim.viz.studies import scenario_values

MAX_CARDS = 8


def page(comparison: Comparison, backdrop: Backdrop) -> Page:
    results = comparison.results
    first = next(iter(results.values()))
    atlas, alike = Atlas(first, backdrop), all(_alike(first, other) for other in results.values())
    by = "node" if len(first.nodes) > 1 else "group" if len(first.groups) > 1 else None
    return Page(
        "Comparison of scenarios",
        f"{len(results)} scenarios. The baseline, {next(iter(results))}: {run.subtitle(first)}",
        [
            _headlines(comparison),
            _curves(results, atlas if alike else None),
            _differences(comparison),
            _outcomes(comparison),
            atlas.places(by, results) if by and alike and quantities(first) else None,
            model_diagram(first.settings),
            _settings(comparison),
        ],
    )


def _alike(one: Result, other: Result) -> bool:
    """Whether two results can share a map and a choice of node."""
    return (
        one.nodes.equals(other.nodes)
        and one.groups.equals(other.groups)
        and (one.days, one.start) == (other.days, other.start)
        and all(one.settings[key] == other.settings[key] for key in ("model", "network"))
        and one.compartments == other.compartments
        and np.array_equal(population(one, "node"), population(other, "node"))  # type: ignore[arg-type]
    )


def _headlines(comparison: Comparison) -> Cards:
    baseline, *others = comparison.results
    outcome = comparison.outcomes.columns[2]
    runs = comparison.outcomes.loc[comparison.outcomes["scenario"] == baseline, outcome].to_numpy()
    cards = [Card.of(f"{baseline}: {outcome}", runs)]
    changes = comparison.differences()
    for row in changes[changes["outcome"] == outcome].head(MAX_CARDS - 1).itertuples():
        share = f"{row.mean / runs.mean():+.0%}. " if runs.mean() > 0 else ""
        interval = f"95% interval: {_signed(row.ci_low)} to {_signed(row.ci_high)}"
        detail = share + (interval if row.ci_high > row.ci_low else "")
        cards.append(Card(f"{row.scenario}: change", _signed(row.mean), detail))
    note = f"Changes are in the mean of {outcome}, against {baseline}."
    if len(others) >= MAX_CARDS:
        note += " The other scenarios are below."
    return Cards(cards, note)


def _signed(value: float) -> str:
    return ("+" if value > 0 else "") + style.readable(value)


def _curves(results: Mapping[str, Result], atlas: Atlas | None) -> Chart | None:
    first = next(iter(results.values()))
    known = [quantities(result) for result in results.values()]
    common = [name for name in known[0] if all(name in each for each in known)]
    columns = sorted(common, key=CUMULATIVE.__ne__)[: run.MAX_CURVES]
    tallies = {name: one for one in results.values() for name in one._batch.tallies}
    if not columns:
        return None
    longest = max(results.values(), key=lambda result: result.days)
    same_start = all(result.start == first.start for result in results.values())
    x = time_labels(longest) if same_start else list(range(longest.days + 1))
    room = run.MAX_CURVE_NUMBERS // (3 * len(x) * len(results) * len(columns))
    cells, left_out = run.affordable_cells(first, max(room, 3)) if atlas else ([(-1, -1)], "")
    nodes = distinct(["All", *(atlas.node_labels if atlas else ())])
    groups = distinct(["All", *first.groups])
    views = {}
    for column, cell in [*product(columns, cells), *product(tallies, [(-1, -1)])]:
        parts = [EVERYWHERE if at < 0 else slice(at, at + 1) for at in cell]
        series = [
            Series.of(
                name, style.colour(at), scenario_values(one, column, column in tallies, *parts)
            )
            for at, (name, one) in enumerate(results.items())
        ]
        unit = quantity(tallies.get(column, first), column).unit
        views[heading(column), nodes[cell[0] + 1], groups[cell[1] + 1]] = Bands(x, series, unit)
    if len(columns) < len(common):
        left_out += f" Only {len(columns)} of {len(common)} columns are offered."
    note = f"{run.BANDS_NOTE if first.runs > 1 else ''} {left_out}".strip()
    return Chart("Epidemic curves", views, ["Show", "Node", "Group"], note)


def _differences(comparison: Comparison) -> Chart:
    baseline = next(iter(comparison.results))
    views = {
        outcome: Intervals(
            list(rows["scenario"]),
            [Series(outcome, style.BLUE, rows["mean"], rows["ci_low"], rows["ci_high"])],
            f"Change in {outcome}",
        )
        for outcome, rows in comparison.differences().groupby("outcome", sort=False)
    }
    note = f"Each scenario's mean less that of {baseline}, with a 95% interval where runs differ."
    if comparison.paired:
        note += " Runs are paired, so a difference can be clear even where the bands overlap."
    return Chart("Differences", views, ["Outcome"], note)


def _outcomes(comparison: Comparison) -> Table:
    summary = comparison.summary()
    summary["cell"] = [with_range(*row) for row in summary[["mean", "low", "high"]].to_numpy()]
    cells = summary.pivot(index="scenario", columns="outcome", values="cell")
    cells = cells.loc[list(comparison.results), summary["outcome"].unique()]
    table = pd.concat([cells.index.to_series(name="Scenario"), cells], axis=1)
    return Table("Outcomes", table, "Means, with the range that holds 95% of runs.")


def _settings(comparison: Comparison) -> Settings:
    (baseline, first), *others = comparison.results.items()
    changes: dict[str, Any] = {
        name: {
            key: value for key, value in one.settings.items() if value != first.settings.get(key)
        }
        for name, one in others
    }
    note = f"These are the settings of {baseline}. Each other scenario lists those that differ."
    return Settings({**first.settings, "paired": comparison.paired, "others": changes}, note=note)
