"""The report of a fit."""

from matplotlib.figure import Figure

from netsim.inference.posterior import HIGH_RHAT, Posterior
from netsim.viz import style
from netsim.viz.forecasts import BANDS
from netsim.viz.posterior import estimates, fitted_curves, plot_posterior
from netsim.viz.report.sections import Card, Cards, Chart, Page, Picture, Settings, Table
from netsim.viz.timelines import plot_timelines

_METHODS = {
    "abc": "Rejection ABC",
    "abc-smc": "ABC-SMC",
    "mcmc": "MCMC",
    "particle-mcmc": "Particle MCMC",
    "da-mcmc": "Data-augmentation MCMC",
}
_FIGURES = {
    "tolerance": "Every draw is at most this far from the data",
    "temperature": "Above 1, the sample is too wide",
    "simulations": "",
    "step": "In days. Events were drawn a step at a time",
}
MAX_SERIES = 400
HIDDEN = ("data_parameters", "pieces", "concerns")  # settings that say nothing to a reader
_PAIRS_NOTE = "A slanted cloud means that the data fix a combination better than either unknown."


def page(posterior: Posterior, *_map_inputs: object) -> Page:
    def picture(title: str, kind: str, note: str = "") -> Picture:
        return Picture.of(title, plot_posterior(posterior, kind, new=Figure), note)

    settings = {key: value for key, value in posterior.settings.items() if key not in HIDDEN}
    return Page(
        "Fit report",
        f"{_METHODS[posterior.method]} over {settings['days']:,} days",
        Settings(settings),
        [
            _headlines(posterior),
            Table("Estimates", estimates(posterior)),
            _against_data(posterior) if "fit" in posterior.tables else None,
            _timelines(posterior) if "timelines" in posterior.tables else None,
            picture("Priors and posteriors", "marginals"),
            picture("Pairs", "pairs", _PAIRS_NOTE) if len(posterior.names) > 1 else None,
            picture("Convergence", "trace") if posterior.method != "abc" else None,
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
        cards.append(
            Card("Largest R-hat", f"{summary['rhat'].max():.3f}", f"Over {HIGH_RHAT} is a concern")
        )
    cards += [
        Card(name.capitalize(), style.readable(posterior.diagnostics[name]), detail)
        for name, detail in _FIGURES.items()
        if posterior.diagnostics.get(name) is not None
    ]
    notes = [posterior.diagnostics.get("why", ""), f"Stopped: {posterior.stop_reason}."]
    return Cards(cards, " ".join([*notes, *posterior.concerns()]).strip())


def _timelines(posterior: Posterior) -> Picture:
    figure = Figure((8.5, 8), layout="constrained")
    plot_timelines(posterior, ax=figure.add_subplot())
    return Picture.of("Individuals", figure)


def _against_data(posterior: Posterior) -> Chart:
    views, left_out, has_errors = fitted_curves(posterior, MAX_SERIES)
    note = "The band holds 95% of the model's values, before any error of observation."
    note = BANDS if has_errors else note
    return Chart("Fit to the data", views, ["Series"], f"{note} {left_out}".strip())
