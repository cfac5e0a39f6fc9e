"""The report of a sensitivity analysis."""

import numpy as np
import pandas as pd

from netsim.studies.sobol import Sensitivity
from netsim.viz.report.sections import (
    Backdrop,
    Card,
    Cards,
    Chart,
    Intervals,
    Page,
    Series,
    Settings,
    Table,
    model_diagram,
    setting,
    with_range,
)
from netsim.viz.studies import INDICES, ranked

MAX_CARDS = 4
_NOTE = (
    "An index is a share of an outcome's variance, with a 95% bootstrap interval. Alone is the "
    "first-order index, and with interactions is the total one. Chance between runs adds to totals."
)


def page(sensitivity: Sensitivity, backdrop: Backdrop) -> Page:
    indices, settings = sensitivity.indices, sensitivity.settings
    tables = {outcome: ranked(sensitivity, outcome) for outcome in indices["outcome"].unique()}
    views = {
        outcome: Intervals(
            list(table["input"]),
            [Series(*INDICES[index], *_estimates(table, index).T) for index in INDICES],
            "Share of the variance",
        )
        for outcome, table in tables.items()
    }
    cells = {
        label: [with_range(*row) for row in _estimates(indices, index)]
        for index, (label, _) in INDICES.items()
    }
    listed = pd.DataFrame({"Outcome": indices["outcome"], "Input": indices["input"], **cells})
    return Page(
        "Sensitivity analysis",
        f"Sobol indices from {settings['samples']:,} samples, {setting(settings)}",
        [
            Cards([_driver(*each) for each in tables.items()][:MAX_CARDS]),
            Chart("Sobol indices", views, ["Outcome"], _NOTE),
            Table("Every index", listed),
            model_diagram(settings),
            Settings(settings, note="Varied inputs have the first point's value."),
        ],
    )


def _estimates(table: pd.DataFrame, index: str) -> np.ndarray:
    return table[[index, f"{index}_low", f"{index}_high"]].to_numpy()


def _driver(outcome: str, table: pd.DataFrame) -> Card:
    label, (share, low, high) = f"Main driver of {outcome}", _estimates(table, "total")[0]
    if not share > 0:
        return Card(label, "None", "It does not vary")
    detail = f"Total index {share:.2f}. 95% interval: {low:.2f} to {high:.2f}"
    if len(table) > 1 and table["total_high"].iloc[1] >= low:
        detail += f", which overlaps that of {table['input'].iloc[1]}"
    return Card(label, table["input"].iloc[0], detail)
