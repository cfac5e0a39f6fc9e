"""A finished town."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from _epifiles.csv_output import write_csv
from _epifiles.errors import cannot_write
from edge_generators.towns import mixing
from edge_generators.towns.report import shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Town:
    """What `town` makes. `people` and `edges` are ready for `netsim.Individuals.from_tables`.

    Attributes:
        people: A row for each person, numbered from 0. Given `places`, it is a GeoDataFrame.
        edges: Every layer, in one table.
        report: What was `wanted` beside what was `made`, with a `note` where it was not `met`.
    """

    people: pd.DataFrame
    edges: pd.DataFrame
    report: pd.DataFrame
    _survey: dict[str, pd.DataFrame]

    FILES: ClassVar = ("town-report.csv", "mixing.csv", "mixing-summary.csv", "mixing.png")

    @property
    def layers(self) -> dict[str, pd.DataFrame]:
        """The edges of each layer, which share their memory with `edges`."""
        layer, parts = self.edges["layer"].cat, {}
        cuts = np.searchsorted(layer.codes, np.arange(len(layer.categories) + 1, dtype=np.int8))
        for name, start, stop in zip(layer.categories, cuts[:-1], cuts[1:], strict=True):
            own = pd.Categorical.from_codes(np.zeros(stop - start, np.int8), [name])
            parts[name] = self.edges.iloc[start:stop].reset_index(drop=True).assign(layer=own)
        return parts

    @cached_property
    def mixing(self) -> pd.DataFrame:
        """Contacts a day, in the `town` and the `survey`, by `layer`, `age` and `contact_age`."""
        return mixing.side_by_side(self.people["age"].to_numpy(), self.layers, self._survey)

    @property
    def mixing_summary(self) -> pd.DataFrame:
        """For each layer, contacts a day and the share within one's own band, beside the survey's.

        `overlap` is the share of contacts that the two put in the same cells, from 0 to 1.
        """
        return mixing.summary(self.mixing)

    def plot_mixing(self) -> "Figure":
        """Each layer's mixing matrix, beside the survey's."""
        return mixing.figure(self.mixing)

    def write_report(self, folder: str | os.PathLike[str]) -> None:
        """Write `report`, `mixing`, `mixing_summary` and the figure, under the names in `FILES`."""
        report, table, summary, figure = (Path(folder) / name for name in self.FILES)
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            write_csv(self.report, report, index=True)
            write_csv(self.mixing, table, index=False)
            write_csv(self.mixing_summary, summary, index=True)
            self.plot_mixing().savefig(figure, dpi=120)
        except OSError as error:
            raise cannot_write(folder, error) from None

    def __repr__(self) -> str:
        return f"<Town of {len(self.people):,} people and {len(self.edges):,} edges>"

    def __str__(self) -> str:
        report = self.report[["wanted", "made"]].map(shown).rename_axis(None)
        report[""] = np.where(self.report["met"], "", "not met")
        summary = self.mixing_summary.dropna(axis=1, how="all").rename_axis(None)
        tables = report.to_string(), summary.to_string(float_format="{:.2f}".format, na_rep="")
        return "\n\n".join([repr(self)[1:-1], *tables])
