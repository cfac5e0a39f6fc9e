"""The report of a forecast."""

import pandas as pd

from netsim.inference.forecasting.outlook import Outlook
from netsim.inference.forecasting.predictions import KEYS
from netsim.studies.comparison import FITTED_UNTIL
from netsim.viz import forecasts, style
from netsim.viz.forecasts import day_name
from netsim.viz.quantities import heading
from netsim.viz.report import comparison
from netsim.viz.report.posterior import HIDDEN, MAX_SERIES
from netsim.viz.report.sections import Card, Cards, Chart, Page, Section, Settings, Table

_MAX_CARDS, _RECENT_DAYS = 3, 28
_RT_NOTE = (
    "How many people a case would infect, if that day's conditions held. The line is the mean, and "
    "the band holds 95% of the draws."
)
_EPIDEMIC_NOTE = "The model's own counts, whether or not they are reported: the mean, and 95%."


def page(outlook: Outlook, *_map_inputs: object) -> Page:
    settings, tables = outlook.settings, outlook.tables
    end, days, start = settings[FITTED_UNTIL], settings["days"], settings["start"]
    named, left_out = forecasts.each_series(tables["reports"], MAX_SERIES)
    # An earlier peak can dwarf the forecast.
    since = end - max(days - end, _RECENT_DAYS)
    recent = {name: rows[rows["time"] >= since] for name, rows in named.items()}
    recent = {name: rows if len(rows) else named[name] for name, rows in recent.items()}
    periods = {"Whole fit": named, "Last weeks": recent} if since > 0 else {"Whole fit": named}
    reports = {
        (name, period): forecasts.report_curves(rows, end, start)
        for period, series in periods.items()
        for name, rows in series.items()
    }
    epidemic = {
        heading(name): forecasts.mean_curves(rows, end, start, heading(name))
        for name, rows in tables["epidemic"].groupby("quantity", sort=False)
    }
    totals = ahead(outlook)
    body: list[Section | None] = [
        _headlines(outlook, totals),
        Chart("Reports", reports, ["Series", "Period"], f"{forecasts.BANDS} {left_out}".strip()),
        Table("The days ahead", totals) if len(totals) > _MAX_CARDS else None,
    ]
    if "rt" in tables:
        body.append(Chart("Rt", forecasts.rt_curves(tables["rt"], end, start), note=_RT_NOTE))
    if outlook.comparison is not None:
        variants = {
            name: forecasts.variant_curves(rows, tables["variant_reports"], start)
            for name, rows in recent.items()
        }
        note = "The median and 95% of what would be reported. All go on from the same fitted past."
        body += [
            Chart("Variants", variants, ["Series"], note),
            comparison.differences(outlook.comparison),
            comparison.outcomes(outlook.comparison),
        ]
    shown = {key: value for key, value in settings.items() if key not in HIDDEN}
    return Page(
        "Forecast",
        f"{days - end:,} days ahead of {day_name(end, start)}, from {settings['runs']:,} draws",
        Settings(shown),
        [*body, Chart("Epidemic", epidemic, ["Show"], _EPIDEMIC_NOTE)],
    )


def ahead(outlook: Outlook) -> pd.DataFrame:
    """The totals, as a reader sees them."""
    totals, start = outlook.tables["totals"], outlook.settings["start"]
    spans = [
        f"{day_name(first, start)} to {day_name(last, start)}" if is_sum else day_name(last, start)
        for is_sum, first, last in totals[["is_sum", "first", "last"]].to_numpy().tolist()
    ]
    low, high = (totals[end].map(style.readable) for end in ("ci_low", "ci_high"))
    columns = {
        "Series": [forecasts.series_name(*key) for key in totals[KEYS].to_numpy()],
        "When": spans,
        "Median": totals["median"].map(style.readable),
        "95% interval": low + " to " + high,
    }
    return pd.DataFrame(columns)


def _headlines(outlook: Outlook, totals: pd.DataFrame) -> Cards:
    settings = outlook.settings
    cards = [
        Card(f"{name}, {when}", median, f"95% interval: {interval}")
        for name, when, median, interval in totals.head(_MAX_CARDS).to_numpy()
    ]
    if "rt" in outlook.tables:
        row = outlook.tables["rt"].iloc[settings[FITTED_UNTIL]]
        interval = f"95% interval: {row['ci_low']:.2f} to {row['ci_high']:.2f}"
        label = f"Rt, {day_name(settings[FITTED_UNTIL], settings['start'])}"
        cards.append(Card(label, f"{row['mean']:.2f}", interval))
    return Cards(cards, " ".join(settings["concerns"]))
