"""The report of a backtest."""

from collections.abc import Sequence

import pandas as pd

from netsim.inference.forecasting.backtests import Backtest
from netsim.viz import style
from netsim.viz.forecasts import backtest_curves, day_name
from netsim.viz.report.posterior import HIDDEN, MAX_SERIES
from netsim.viz.report.sections import Card, Cards, Chart, Page, Settings, Table

_MAX_CARDS = 4
_NOTE = (
    "The weighted interval score (WIS) is in the units of the counts, and lower is better. The "
    "baseline is the same as last week, give or take the weekly changes seen until then."
)


def page(backtest: Backtest, *_map_inputs: object) -> Page:
    settings = backtest.settings
    views, left_out = backtest_curves(backtest, MAX_SERIES)
    note = f"Each line is a median, in a band of 95% of what would be reported. {left_out}"
    cards = [
        Card(
            f"{row.column}: relative WIS",
            f"{row.relative_wis:.2f}",
            f"The 95% band held {row.coverage_95:.0%} of {row.forecasts:,} counts",
        )
        for row in backtest.summary().head(_MAX_CARDS).itertuples()
    ]
    about = ['A relative score under 1 beats "the same as last week".', *settings["concerns"]]
    return Page(
        "Backtest",
        f"{len(settings['origins'])} fit(s), each forecasting {settings['ahead']} days ahead",
        Settings({key: value for key, value in settings.items() if key not in (*HIDDEN, "days")}),
        [
            Cards(cards, " ".join(about)),
            Chart("Forecasts", views, ["Series"], note.strip()),
            Table("By weeks ahead", scores(backtest, ["column", "week"]), _NOTE),
            Table("By origin", scores(backtest, ["column", "origin"])),
        ],
    )


def scores(backtest: Backtest, by: Sequence[str]) -> pd.DataFrame:
    """The summary, as a reader sees it."""
    table = backtest.summary(by)
    if "origin" in by:
        table["origin"] = [day_name(day, backtest.settings["start"]) for day in table["origin"]]
    columns = {
        **{key.capitalize(): table[key].map(str) for key in by},
        "Counts": table["forecasts"].map("{:,}".format),
        "In 50% band": table["coverage_50"].map("{:.0%}".format),
        "In 95% band": table["coverage_95"].map("{:.0%}".format),
        "WIS": table["wis"].map(style.readable),
        "Baseline WIS": table["baseline_wis"].map(style.readable),
        "Relative WIS": table["relative_wis"].map("{:.2f}".format),
    }
    return pd.DataFrame(columns)
