"""The report of a comparison of scales."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netsim.networks.network import Network
from netsim.studies.intervals import mean_interval
from netsim.studies.outbreaks import OUTCOMES
from netsim.studies.scale_comparison import ScaleComparison
from netsim.viz import style
from netsim.viz.report.places import NodeLocations
from netsim.viz.report.sections import Chart, Page, Settings, Table
from netsim.viz.scales import (
    definitions,
    explanation,
    infected_curves,
    readable_gap,
    readable_table,
)
from netsim.viz.views import Intervals, Series


def page(comparison: ScaleComparison, network: Network | None, boundaries: Any) -> Page:
    """Its maps are of the last network of people."""
    *_, (scale, last) = comparison.results.items()
    has_places = network is not None or boundaries is not None
    maps = NodeLocations(last, network, boundaries).charts() if has_places else ()
    table = readable_table(comparison.table).reset_index()
    note = "Lines are means, and bands hold 95% of the same runs."
    return Page(
        "Comparison of scales",
        f"{comparison.people:,} people for {last.days:,} days, with {last.runs:,} run(s) at each "
        "stochastic scale",
        Settings({**last.settings, **comparison.settings}),
        [
            Table("Outcomes", table, definitions(comparison)),
            Chart("Infected at each scale", infected_curves(comparison, [0.95]), note=note),
            _intervals(comparison),
            *(
                Table(
                    f"Why {label} differs",
                    readable_gap(comparison, label).reset_index(),
                    explanation(comparison, label),
                )
                for label in comparison._between
            ),
            *(replace(chart, title=f"{chart.title}: {scale}") for chart in maps),
        ],
    )


def _intervals(comparison: ScaleComparison) -> Chart:
    table, views = comparison.table, {}
    scales = [(one.by_run(), one.is_exact) for one in comparison._outbreaks.values()]
    is_sampled = np.array([one.sample.any() for one in comparison._outbreaks.values()])
    for name, title in OUTCOMES.items():
        rows = [
            mean_interval(pd.DataFrame({name: runs[name]}), 0.95, is_exact=is_exact)
            for runs, is_exact in scales
        ]
        mean, low, high = pd.concat(rows).to_numpy(float).T
        # Where networks vary, the error is more than that of so many independent runs.
        alone = np.array([pd.Series(runs[name]).sem() for runs, _ in scales])
        wider = np.fmax(
            np.divide(
                table[f"{name}_se"].to_numpy(),
                alone,
                out=np.ones(len(alone)),
                where=is_sampled & (alone > 0),
            ),
            1,
        )
        low, high = (mean + np.asarray(wider) * (end - mean) for end in (low, high))
        series = [Series(title, style.BLUE, mean, [(low, high)])]
        reference = float(table[name].fillna(0).iloc[0])
        views[title] = Intervals(list(table.index), series, title, reference)
    note = "Bars are 95% Monte Carlo intervals of the mean. The line marks the deterministic value."
    return Chart("Departure from the deterministic model", views, ["Outcome"], note)
