"""The report of a comparison of scenarios."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from netsim.networks.network import Network
from netsim.results.result import Result
from netsim.results.sums import CUMULATIVE, EVERYWHERE
from netsim.studies.comparison import Comparison
from netsim.viz import style
from netsim.viz.curves import scenario_curves
from netsim.viz.quantities import heading, population, quantities
from netsim.viz.report import run
from netsim.viz.report.places import NodeLocations
from netsim.viz.report.sections import Card, Cards, Chart, Page, Settings, Table
from netsim.viz.views import Intervals, Series

MAX_CARDS = 8


def page(comparison: Comparison, network: Network | None, boundaries: Any) -> Page:
    results = comparison.results
    first = next(iter(results.values()))
    nodes = NodeLocations(first, network, boundaries)
    alike = all(_alike(first, other) for other in results.values())
    by = "node" if len(first.nodes) > 1 else "group" if len(first.groups) > 1 else None
    return Page(
        "Comparison of scenarios",
        f"{len(results)} scenarios. The baseline, {next(iter(results))}: {run.description(first)}",
        _settings(comparison),
        [
            _headlines(comparison),
            _curves(results, nodes.node_labels if alike else None),
            differences(comparison),
            outcomes(comparison),
            nodes.places(by, results) if by and alike and quantities(first) else None,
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
    changes[["ci_low", "ci_high"]] = changes[_interval(comparison)]
    for row in changes[changes["outcome"] == outcome].head(MAX_CARDS - 1).itertuples():
        share = f"{row.mean / runs.mean():+.0%}. " if runs.mean() > 0 else ""
        interval = f"95% interval: {_signed(row.ci_low)} to {_signed(row.ci_high)}"
        detail = share + (interval if row.ci_high > row.ci_low else "")
        cards.append(Card(f"{row.scenario}: change", _signed(row.mean), detail))
    note = f"Changes are in the mean of {outcome}, against {baseline}."
    if len(others) >= MAX_CARDS:
        note += " The other scenarios are below."
    return Cards(cards, note)


def _interval(comparison: Comparison) -> list[str]:
    """After a fit, what is uncertain is the difference itself, and not just its mean over runs."""
    return ["low", "high"] if comparison._is_from_fit else ["ci_low", "ci_high"]


def _signed(value: float) -> str:
    return ("+" if value > 0 else "") + style.readable(value)


def _curves(results: Mapping[str, Result], node_labels: list[str] | None) -> Chart | None:
    """Without `node_labels`, there is no choice of node or group."""
    first = next(iter(results.values()))
    known = [quantities(result) for result in results.values()]
    common = [name for name in known[0] if all(name in each for each in known)]
    columns = sorted(common, key=CUMULATIVE.__ne__)[: run.MAX_CURVES]
    if not columns:
        return None
    whole = {(run.ALL, run.ALL): (EVERYWHERE, EVERYWHERE)}
    room = run.MAX_CURVE_NUMBERS // sum(3 * (r.days + 1) * len(columns) for r in results.values())
    cells, left_out = run.cells_that_fit(first, node_labels, room) if node_labels else (whole, "")
    tallies = dict.fromkeys(name for one in results.values() for name in one._batch.tallies)
    offered = [*product(columns, cells.items()), *product(tallies, whole.items())]
    views = {
        (heading(column), *names): scenario_curves(results, column, [cell] * len(results))
        for column, (names, cell) in offered
    }
    if len(columns) < len(common):
        left_out += f" Only {len(columns)} of {len(common)} columns are offered."
    note = f"{run.bands_note(first)} {left_out}".strip()
    return Chart("Epidemic curves", views, ["Show", "Node", "Group"], note)


def differences(comparison: Comparison) -> Chart:
    baseline = next(iter(comparison.results))
    low, high = _interval(comparison)
    views = {
        outcome: Intervals(
            list(rows["scenario"]),
            [Series(outcome, style.BLUE, rows["mean"], [(rows[low], rows[high])])],
            f"Change in {outcome}",
        )
        for outcome, rows in comparison.differences().groupby("outcome", sort=False)
    }
    note = f"Each scenario's mean less that of {baseline}, with a 95% interval where runs differ."
    if comparison._is_from_fit:
        note = f"Each scenario less {baseline!r}, draw by draw: the mean, and 95% of the draws."
    if comparison.paired:
        note += " Runs are paired, so a difference can be clear even where the bands overlap."
    return Chart("Differences", views, ["Outcome"], note)


def outcomes(comparison: Comparison) -> Table:
    table = pd.DataFrame(index=pd.Index([*comparison.results], name="Scenario"))
    for outcome, rows in comparison.summary().groupby("outcome", sort=False):
        table[outcome] = style.with_ranges(rows, "mean", "low", "high")
    return Table("Outcomes", table.reset_index(allow_duplicates=True), run.RANGES_NOTE)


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
