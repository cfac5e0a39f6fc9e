"""What was asked for, beside what was made."""

import warnings

import pandas as pd


class Findings:
    """The rows of a town's report."""

    def __init__(self) -> None:
        self._rows: dict[str, tuple[float, float, bool, str]] = {}

    def add(self, item: str, wanted: float, made: float, why: str, *, slack: float = 0) -> None:
        """`why` says what to do if the two differ by more than `slack`."""
        is_met = abs(wanted - made) <= slack
        self._rows[item] = float(wanted), float(made), bool(is_met), "" if is_met else why

    def table(self) -> pd.DataFrame:
        columns = ["wanted", "made", "met", "note"]
        return pd.DataFrame.from_dict(self._rows, "index", columns=columns).rename_axis("item")

    def warn_of_unmet(self) -> None:
        for item, (wanted, made, is_met, why) in self._rows.items():
            if not is_met:
                warnings.warn(
                    f"The town misses its {item}: {shown(made)}, not {shown(wanted)}. {why}",
                    stacklevel=3,
                )


def shown(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
