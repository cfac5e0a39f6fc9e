"""One model's results at several scales, side by side."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from _epifiles.csv_output import write_csv
from netsim.errors import InputError
from netsim.io.folders import staged
from netsim.results.parquet import seal, verified
from netsim.results.result import Result
from netsim.simulation.running import load_result
from netsim.studies.outbreaks import OUTCOMES, Outbreaks

FORMAT, VERSION = "netsim-scales", 1
TABLE, GAP, STAND_IN = "comparison.csv", "gap.csv", "stand-in.csv"
DETERMINISTIC, STOCHASTIC = "deterministic", "stochastic"
HAZARD_RULE = "deterministic, hazard rule"
FEW_TIES, UNEQUAL_DEGREES = "few ties", "unequal degrees"
_EXTRAS = ("rates", "between", "stand_ins")
Rows = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True, eq=False, repr=False)
class ScaleComparison:
    """What `netsim.compare_scales` returns.

    Attributes:
        results: `{scale: netsim.Result}`.
        infected: The compartments whose people count as infected.
        outbreak_size: A run that ends with fewer new infections than this has died out.
        people: The population at every scale.
        settings: The seed, the options that each network of people was made with, how many
            `samples` of it there were, and what the scales `match` in.
    """

    results: Mapping[str, Result]
    infected: tuple[str, ...]
    outbreak_size: float
    people: int
    settings: Mapping[str, Any]
    _rates: Rows = field(default_factory=dict)  # by scale, unless all have the same
    _between: Mapping[str, Rows] = field(default_factory=dict)  # by network of people and cause
    _stand_ins: Rows = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each scale, and each outcome with its Monte Carlo standard error (`_se`).

        Sizes are in people, and `early_growth` is per day. Means leave out the runs that died
        out, unless all did. With `match`, a row also has the `factor` on its rates of infection,
        and the `rate` that this makes.
        """
        rows = {scale: outbreaks.outcomes() for scale, outbreaks in self._outbreaks.items()}
        rows = {scale: {**row, **self._rates.get(scale, {})} for scale, row in rows.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("scale")

    @property
    def gap(self) -> pd.DataFrame:
        """With `explain`: what each cause adds to each outcome, for each network of people.

        The causes sum to the `total`, which is the people's outcome less the deterministic one.
        """
        self._require_explained("gap")
        table, rows = self.table.to_dict("index"), dict[tuple[str, str], dict[str, float]]()
        first = {"": table[DETERMINISTIC], "contacts rule": table.get(HAZARD_RULE)}
        for label, between in self._between.items():
            steps = first | {"chance": table[STOCHASTIC], **between, "clustering": table[label]}
            taken = [(cause, row) for cause, row in steps.items() if row is not None]
            for (_, before), (cause, after) in [
                *pairwise(taken),
                (taken[0], ("total", table[label])),
            ]:
                row = rows[label, cause] = {}
                for name in OUTCOMES:
                    row[name] = after[name] - before[name]
                    row[f"{name}_se"] = np.hypot(after[f"{name}_se"], before[f"{name}_se"])
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["scale", "cause"])

    @property
    def stand_in(self) -> pd.DataFrame:
        """With `explain`: the deterministic model that comes nearest to each network of people.

        It has the `factor` on the rates of infection and the `rate` that this makes. Its errors
        are shares of the people's values, but for `peak_day_error`, in days. `curve_error` is the
        root mean square error in the number infected, as a share of their peak.
        """
        self._require_explained("stand_in")
        return pd.DataFrame.from_dict(dict(self._stand_ins), orient="index").rename_axis("scale")

    def _require_explained(self, name: str) -> None:
        if not self._between:
            raise InputError(f"`{name}` needs a comparison that was made with explain=True.")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the number infected over time at each scale, and return the axes."""
        from netsim.viz.scales import plot_scales

        return plot_scales(self, ax=ax)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `comparison.csv`, every result and a manifest. `netsim.load` reads them."""
        contents = {
            "scales": list(self.results),
            "infected": self.infected,
            "outbreak_size": self.outbreak_size,
            "people": self.people,
            "seed": self.settings["seed"],
            "settings": self.settings,
            **{name: _replacing(getattr(self, f"_{name}"), stored=True) for name in _EXTRAS},
        }
        with staged(folder, overwrite=overwrite) as scratch:
            write_csv(self.table, scratch / TABLE, index=True)
            if self._between:
                write_csv(self.gap, scratch / GAP, index=True)
                write_csv(self.stand_in, scratch / STAND_IN, index=True)
            for number, result in enumerate(self.results.values(), 1):
                result.save(scratch / f"scale-{number}")
            seal(scratch, FORMAT, VERSION, contents)

    def __repr__(self) -> str:
        return f"<ScaleComparison: {self.people:,} people; {'; '.join(self.results)}>"

    def _repr_html_(self) -> str:
        from netsim.viz.scales import readable_table

        return str(readable_table(self.table).to_html())

    @cached_property
    def _outbreaks(self) -> dict[str, Outbreaks]:
        samples = dict.fromkeys(self.settings["networks"], self.settings.get("samples", 1))
        return {
            scale: Outbreaks(result, self.infected, self.outbreak_size, samples.get(scale, 1))
            for scale, result in self.results.items()
        }


def read_scales(folder: Path) -> ScaleComparison:
    with verified(folder, "comparison", VERSION) as manifest:
        scales = enumerate(manifest["scales"], 1)
        return ScaleComparison(
            {scale: load_result(folder / f"scale-{number}") for number, scale in scales},
            tuple(manifest["infected"]),
            float(manifest["outbreak_size"]),
            int(manifest["people"]),
            dict(manifest["settings"]),
            *(_replacing(manifest.get(name, {}), stored=False) for name in _EXTRAS),
        )


def _replacing(rows: Any, *, stored: bool) -> Any:
    """JSON has a null in place of NaN."""
    if isinstance(rows, Mapping):
        return {key: _replacing(value, stored=stored) for key, value in rows.items()}
    if rows is None or np.isnan(rows):
        return None if stored else np.nan
    return float(rows)
