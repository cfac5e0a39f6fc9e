"""The report of networks side by side."""

from typing import Any

import pandas as pd

from netsim.errors import InputError
from netsim.networks.network import Network
from netsim.studies.network_comparison import NetworkComparison
from netsim.viz import network_comparison as figures
from netsim.viz.network_comparison import TITLES, against_first
from netsim.viz.report.sections import Chart, Page, Settings, Table
from netsim.viz.style import readable


def page(comparison: NetworkComparison, network: Network | None, boundaries: Any) -> Page:
    if network is not None or boundaries is not None:
        raise InputError("This report has no map, so leave out `network` and `boundaries`.")
    settings, first = comparison.settings, next(iter(comparison._shapes))
    summary = (
        f"Percentages in small print are differences from {first}. Degree counts the people whom "
        "someone meets, in any layer and on any day, and strength adds up the weights of their "
        "edges. Clustering is the mean share of a person's pairs of contacts who meet each other."
    )
    curves = {rate: figures.epidemic_curves(comparison, rate, [0.5]) for rate in comparison.rates}
    bands = "Lines are means over all runs, and bands hold the middle half."
    by_mixing = (
        "The weight of contact that one person of the row's group has with the column's group."
    )
    return Page(
        "Networks side by side",
        f"The same epidemics on each network for {settings['days']:,} days",
        Settings(settings),
        [
            Table("Summary", figures.readable_table(comparison), summary),
            Chart("Epidemics", curves, ["Transmission rate"], bands),
            _outcomes(comparison),
            Chart("Degrees", figures.degree_curves(comparison)),
            Chart(
                "Clustering",
                figures.clustering_curves(comparison),
                note=_sampled(comparison, "clustering_sample"),
            ),
            Chart(
                "Path lengths",
                figures.path_curves(comparison),
                note=f"Directions and weights play no part. {_sampled(comparison, 'path_sample')}",
            ),
            Chart("Mixing", figures.mixing_maps(comparison), ["Network"], by_mixing)
            if comparison.mixing
            else None,
            Chart(
                f"Mixing against {first}",
                figures.within_curves(comparison),
                note="A dot for each cell of the matrix. It is on the line if the networks agree.",
            )
            if comparison.mixing
            else None,
            _layers(comparison),
        ],
    )


def _sampled(comparison: NetworkComparison, field: str) -> str:
    samples = [
        f"{getattr(shape, field):,} people of {name}"
        for name, shape in comparison._shapes.items()
        if getattr(shape, field) < shape.measures["people"]
    ]
    return f"From a random sample: {', '.join(samples)}." if samples else ""


def _outcomes(comparison: NetworkComparison) -> Table:
    table = comparison.epidemics
    columns = {
        "Rate": [f"{rate}\n{readable(comparison.rates[rate])}" for rate, _ in table.index],
        "Network": [name for _, name in table.index],
    }
    for name in ("final_size", "peak_size", "curve_peak", "peak_day"):
        scale, unit = (1, "") if name == "peak_day" else (100, ", %")
        values = (scale * table[[name, f"{name}_se"]]).to_numpy()
        columns[TITLES[name] + unit] = [f"{readable(v)}\n± {error:.2g}" for v, error in values]
    note = (
        "Means over all runs ± their standard errors. Each network starts with the same share "
        "infected. In a small network, chance raises each run's peak and ends some outbreaks "
        "early, so networks of different sizes differ here even if they are alike."
    )
    return Table("Outcomes", pd.DataFrame(columns | {"Runs": table["runs"].tolist()}), note)


def _layers(comparison: NetworkComparison) -> Table | None:
    names, rows = list(comparison._shapes), []
    for layer, table in comparison.layers.groupby(level="layer"):
        for measure, values in table.droplevel("layer").reindex(names).items():
            rows.append({"Layer": layer, " ": TITLES[measure], **against_first(values, "{}\n{}")})
    return Table("Layers", pd.DataFrame(rows)) if rows else None
