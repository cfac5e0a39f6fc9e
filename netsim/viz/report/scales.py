"""The report of a comparison of scales."""

from dataclasses import replace

from netsim.studies.outbreaks import MEASURES
from netsim.studies.scale_comparison import ScaleComparison
from netsim.viz import style
from netsim.viz.report.places import Atlas, time_labels
from netsim.viz.report.sections import (
    Backdrop,
    Bands,
    Chart,
    Intervals,
    Page,
    Series,
    Settings,
    Table,
    model_diagram,
)
from netsim.viz.scales import definitions, readable_table, scale_colours

_NORMAL_95 = 1.96


def page(comparison: ScaleComparison, backdrop: Backdrop) -> Page:
    first, *_, last = comparison.results.values()
    return Page(
        "Comparison of scales",
        f"{comparison.people:,} people for {first.days:,} days, with {last.runs:,} run(s) at each "
        "stochastic scale.",
        [
            Table(
                "Outcomes", readable_table(comparison.table).reset_index(), definitions(comparison)
            ),
            _curves(comparison),
            _intervals(comparison),
            *_maps(comparison, backdrop),
            model_diagram(last.settings),
            Settings({**last.settings, **comparison.settings}),
        ],
    )


def _curves(comparison: ScaleComparison) -> Chart:
    colours = scale_colours(comparison)
    series = [
        Series.of(scale, colours[scale], outbreaks.curves[outbreaks.averaged])
        for scale, outbreaks in comparison._outbreaks.items()
    ]
    days = time_labels(next(iter(comparison.results.values())))
    note = "Lines are means, and bands hold 95% of the same runs."
    return Chart("Infected at each scale", Bands(days, series, "People"), note=note)


def _maps(comparison: ScaleComparison, backdrop: Backdrop) -> list[Chart]:
    """The views by place of the last network of people, where there are places to draw."""
    if backdrop.network is None and backdrop.boundaries is None:
        return []
    *_, (scale, result) = comparison.results.items()
    charts = filter(None, Atlas(result, backdrop).charts())
    return [replace(chart, title=f"{chart.title}: {scale}") for chart in charts]


def _intervals(comparison: ScaleComparison) -> Chart:
    table, views = comparison.table, {}
    for name, title in MEASURES.items():
        mean, margin = table[name].to_numpy(), _NORMAL_95 * table[f"{name}_se"].to_numpy()
        low, high = mean - margin, mean + margin
        if name == "extinction_probability":
            low, high = low.clip(0), high.clip(max=1)
        series = [Series(title, style.BLUE, mean, low, high)]
        reference = float(table[name].fillna(0).iloc[0])
        views[title] = Intervals(list(table.index), series, title, reference)
    note = "Bars are 95% Monte Carlo intervals of the mean. The line marks the deterministic value."
    return Chart("Departure from the deterministic model", views, ["Measure"], note)
