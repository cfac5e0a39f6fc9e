"""The report of a fit."""

import datetime

import pandas as pd
from matplotlib.figure import Figure

from netsim.inference.posterior import Posterior
from netsim.viz import style
from netsim.viz.posterior import draw
from netsim.viz.report.sections import (
    Backdrop,
    Bands,
    Card,
    Cards,
    Chart,
    Page,
    Picture,
    Series,
    Settings,
    Table,
    model_diagram,
    setting,
)

_METHODS = {"abc": "Rejection ABC", "abc-smc": "ABC-SMC", "da-mcmc": "Data-augmentation MCMC"}
_FIGURES = {
    "tolerance": "Every draw is at most this far from the data",
    "temperature": "1 is the exact posterior",
    "simulations": "",
    "step": "In days. Events were drawn a step at a time",
}
_MAX_SERIES = 400
_PAIRS_NOTE = "A slanted cloud means that the data fix a combination better than either unknown."


def page(posterior: Posterior, backdrop: Backdrop) -> Page:
    settings, unknowns = posterior.settings, len(posterior.names)
    has_trace = posterior.method != "abc"
    return Page(
        "Fit report",
        f"{_METHODS[posterior.method]} over {settings['days']:,} days, {setting(settings)}",
        [
            _headlines(posterior),
            _estimates(posterior),
            _against_data(posterior),
            _timelines(posterior),
            Picture.of("Priors and posteriors", draw(posterior, "marginals", Figure)),
            Picture.of("Pairs", draw(posterior, "pairs", Figure), _PAIRS_NOTE)
            if unknowns > 1
            else None,
            Picture.of("Convergence", draw(posterior, "trace", Figure)) if has_trace else None,
            model_diagram(settings),
            Settings({k: value for k, value in settings.items() if k != "data_parameters"}),
        ],
    )


def _headlines(posterior: Posterior) -> Cards:
    summary = posterior.summary()
    cards = [
        Card("Unknowns", f"{len(summary):,}"),
        Card(
            "Smallest effective sample",
            style.readable(summary["ess"].min()),
            f"of {posterior.weights.size:,} draws",
        ),
    ]
    if summary["rhat"].notna().any():
        cards.append(Card("Largest R-hat", f"{summary['rhat'].max():.3f}", "Aim for under 1.01"))
    cards += [
        Card(name.capitalize(), style.readable(posterior.diagnostics[name]), detail)
        for name, detail in _FIGURES.items()
        if posterior.diagnostics.get(name) is not None
    ]
    return Cards(cards, " ".join([f"Stopped: {posterior.stop_reason}.", *posterior.concerns()]))


def _estimates(posterior: Posterior) -> Table:
    summary = posterior.summary()
    low, high = (summary[end].map(style.readable) for end in ("ci_low", "ci_high"))
    columns = {
        "Unknown": summary.index,
        "Mean": summary["mean"],
        "SD": summary["sd"],
        "95% interval": low + " to " + high,
        "Effective sample": summary["ess"].round(),
    }
    if summary["rhat"].notna().any():
        columns["R-hat"] = summary["rhat"].map("{:.3f}".format)
    return Table("Estimates", pd.DataFrame(columns))


def _timelines(posterior: Posterior) -> Picture | None:
    if "timelines" not in posterior.tables:
        return None
    return Picture.drawn("Individuals", lambda ax: posterior.plot_timelines(ax=ax), size=(8.5, 8))


def _against_data(posterior: Posterior) -> Chart | None:
    if "fit" not in posterior.tables:
        return None
    start = posterior.settings["start"]
    series = list(posterior.tables["fit"].groupby(["quantity", "node", "group"], sort=False))
    series.sort(key=lambda one: -one[1]["observed"].sum())
    views = {}
    for (quantity, *place), unsorted in series[:_MAX_SERIES]:
        rows = unsorted.sort_values("time")
        x = rows["time"].tolist()
        if start:
            first = datetime.datetime.fromisoformat(start)
            x = [str(first + datetime.timedelta(day)).removesuffix(" 00:00:00") for day in x]
        model = (rows[name].to_numpy() for name in ("mean", "ci_low", "ci_high"))
        data = Series("Data", style.INK, rows["observed"].to_numpy(), points=True)
        label = ", ".join([quantity, *(part for part in place if part != "all")])
        views[label] = Bands(x, [Series("Model", style.BLUE, *model), data], quantity)
    note = "The band holds 95% of the model's values, before any error of observation."
    if len(series) > _MAX_SERIES:
        note += f" These are the largest {_MAX_SERIES} of {len(series):,} series."
    return Chart("Fit to the data", views, ["Series"], note)
