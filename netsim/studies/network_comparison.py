"""Networks of people side by side, with the same epidemic on each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netsim.studies.network_measures import NetworkShape
from netsim.studies.outbreaks import Outbreaks


@dataclass(frozen=True, eq=False, repr=False)
class NetworkComparison:
    """What `netsim.compare_networks` returns.

    Attributes:
        mixing: `{network: DataFrame}`: the weight of contact that one person of the row's group has
            with the column's group. It is empty if the networks share no attribute.
        rates: `{name: transmission rate}`, the same on every network.
        settings: The model, the seed, and the attribute that `mixing` goes by.
    """

    mixing: Mapping[str, pd.DataFrame]
    rates: Mapping[str, float]
    settings: Mapping[str, Any]
    _shapes: Mapping[str, NetworkShape]
    _outbreaks: Mapping[tuple[str, str], Outbreaks]  # by rate and network
    _within_groups: Mapping[str, float]

    @property
    def table(self) -> pd.DataFrame:
        """A column for each network, and a row for each measure of its shape and its epidemics."""
        shapes = pd.DataFrame({name: shape.measures for name, shape in self._shapes.items()})
        if self._within_groups:
            shapes.loc["within_groups"] = pd.Series(self._within_groups)
        epidemics = self.epidemics
        rows = {
            f"{outcome}_{rate}": epidemics.loc[rate, outcome]
            for rate in self.rates
            for outcome in ("final_size", "peak_size")
        }
        return pd.concat([shapes, pd.DataFrame(rows).T]).rename_axis(index="measure", columns=None)

    @property
    def layers(self) -> pd.DataFrame:
        """Degree, strength and clustering, by layer and network, for those with several layers."""
        rows = {
            (layer, name): row
            for name, shape in self._shapes.items()
            for layer, row in shape.layers.iterrows()
        }
        index = pd.MultiIndex.from_tuples(list(rows), names=["layer", "network"])
        table = pd.DataFrame(
            list(rows.values()), index, ["mean_degree", "mean_strength", "clustering"]
        )
        return table.sort_index(level="layer", sort_remaining=False, kind="stable")

    @property
    def epidemics(self) -> pd.DataFrame:
        """By rate and network: means over all runs, with their standard errors (`_se`).

        Sizes are shares of the people. `peak_size` is each run's own peak, which chance raises in a
        small network. `curve_peak` is the peak of the mean curve, which chance lowers.
        """
        rows = {}
        for (rate, name), outbreaks in self._outbreaks.items():
            people, curves = self._shapes[name].measures["people"], outbreaks.curves
            by_run = {
                "final_size": (curves[:, 0] + outbreaks.new) / people,
                "peak_size": curves.max(axis=1) / people,
                "curve_peak": curves[:, curves.mean(axis=0).argmax()] / people,
                "peak_day": curves.argmax(axis=1),
            }
            row: dict[str, float] = {}
            for outcome, values in by_run.items():
                error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
                row |= {outcome: values.mean(), f"{outcome}_se": error}
            rows[rate, name] = row | {"runs": len(curves)}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["rate", "network"])

    def plot(self) -> Any:
        """Draw degrees, clustering, paths, mixing and the epidemics, and return the figure."""
        from netsim.viz.network_comparison import plot_networks

        return plot_networks(self)

    def __repr__(self) -> str:
        return f"<NetworkComparison: {'; '.join(self._shapes)}>"

    def _repr_html_(self) -> str:
        from netsim.viz.network_comparison import readable_table

        return str(readable_table(self, "{} ({})").to_html(index=False))
