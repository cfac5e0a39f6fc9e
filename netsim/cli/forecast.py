"""`netsim forecast`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import netsim
from netsim.cli import options
from netsim.cli.console import IN_BRACKETS, print_table, progress_bar
from netsim.cli.outputs import Output, described, print_written
from netsim.errors import InputError, warn
from netsim.io.folders import MANIFEST, read_manifest

if TYPE_CHECKING:
    from netsim.inference.forecasting.outlook import Outlook

QUANTILES, RT, VARIANTS, DIFFERENCES = "quantiles.csv", "rt.csv", "variants.csv", "differences.csv"
_ROWS = 20
Fit = Annotated[Path, Argument(metavar="FIT", help="A folder that `netsim fit` wrote.")]
Days = Annotated[int | None, Option(metavar="N", min=1, help="The last day, counted from day 0.")]
Ahead = Annotated[
    int | None, Option(metavar="N", min=1, help="Instead: so many days after the data end.")
]
Draws = Annotated[int, Option(metavar="N", min=1, help="How many draws.")]
Scenario = Annotated[
    Path | None,
    Option(metavar="PATH", help="Compare this file's variants, not the saved ones."),
]
NoRt = Annotated[bool, Option("--no-rt", help="Leave out Rt, which is slow on many nodes.")]
NoVariants = Annotated[bool, Option("--no-variants", help="Compare no variants.")]


def command(
    fit: Fit,
    out: options.Out,
    days: Days = None,
    ahead: Ahead = None,
    runs: Draws = 1000,
    scenario: Scenario = None,
    no_variants: NoVariants = False,
    no_rt: NoRt = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
    no_report: options.NoReport = False,
) -> None:
    """Go on from a fit: the reports to come, Rt, and the scenario's variants."""
    if (days is None) == (ahead is None):
        raise InputError("Give either --days, counted from day 0, or --ahead of the data's end.")
    if scenario and no_variants:
        raise InputError("Give --scenario or --no-variants, not both.")
    manifest = _manifest_of(fit, out)
    output = Output(out, force, no_report)
    output.reserve(QUANTILES, RT, VARIANTS, DIFFERENCES)

    from netsim.inference.forecasting.outlook import look_ahead

    posterior = _with_variants(netsim.load(fit), fit, scenario, no_variants)
    end = posterior._last_day
    if days is not None and days <= end:
        raise InputError(
            f"--days counts from day 0, and the data end on day {end}, so --days {days} is in the "
            f"past. For {days} days after the data, give --ahead {days} or --days {end + days}."
        )
    with progress_bar("Forecasting"):
        placement = {"workers": workers, "scheduler": scheduler}
        outlook = look_ahead(
            posterior, days or end + (ahead or 0), runs, placement, with_rt=not no_rt
        )
    for concern in outlook.settings["concerns"]:
        warn(concern)
    files = {QUANTILES: outlook.hub_table()}
    if "rt" in outlook.tables:
        rt = outlook.tables["rt"]
        files[RT] = rt.astype({"date": str}) if "date" in rt else rt
    if outlook.comparison is not None:
        files[VARIANTS] = outlook.hub_table("variant_reports")
        files[DIFFERENCES] = outlook.comparison.differences()
    about = {key: one for key, one in manifest.items() if key in ("title", "inputs", "accounts")}
    with progress_bar("Writing"):
        output.write(outlook, about, files)
    _print_summary(outlook, described(about)["title"] or "Forecast", end)
    print_written(out)


def _manifest_of(fit: Path, out: Path) -> dict[str, Any]:
    if fit.is_file() or ((fit / "scenario.toml").is_file() and not (fit / MANIFEST).exists()):
        raise InputError(
            f"{fit} is not a saved fit. Run `netsim fit {fit} --out FIT`, then forecast from FIT."
        )
    manifest = read_manifest(fit)
    if manifest["format"] != "netsim-posterior":
        raise InputError(f"{fit} holds a {manifest['format']}, and a forecast needs a fit.")
    if out.resolve() == fit.resolve():
        raise InputError(f"The forecast would replace the fit. Try --out {fit / 'forecast'}.")
    return manifest


def _with_variants(
    posterior: "netsim.Posterior", fit: Path, path: Path | None, are_off: bool
) -> "netsim.Posterior":
    if posterior._problem is None:
        raise InputError(
            f"{fit} does not hold its model and network, as fits saved by netsim 1.0.0 do not. Fit "
            "again, or give them to `forecast` in Python."
        )
    inputs = dict(posterior._problem)
    if are_off:
        inputs.pop("variants", None)
    if path is not None:
        scenario = netsim.read_scenario(path)
        if not scenario._sections.get("variants"):
            raise InputError(f"{path} has no [[variants]] to compare.")
        inputs["variants"] = scenario._variants()
    return replace(posterior, _problem=inputs)


def _print_summary(outlook: "Outlook", title: str, end: int) -> None:
    from netsim.viz.forecasts import day_name
    from netsim.viz.report.forecast import ahead
    from netsim.viz.style import with_ranges

    days, start = outlook.settings["days"], outlook.settings["start"]
    print(
        f"{title}\nThe data end on {day_name(end, start)}. {outlook.settings['runs']:,} draw(s) go "
        f"on for {days - end} day(s), to {day_name(days, start)}.\n"
    )
    print_table(dict(ahead(outlook).rename(columns=str.lower)), _ROWS, "series")
    if "rt" in outlook.tables:
        row = outlook.tables["rt"].iloc[end]
        print(f"\n  Rt was last {row['mean']:.2f} ({row['ci_low']:.2f} to {row['ci_high']:.2f}).")
    if outlook.comparison is not None:
        changes = outlook.comparison.differences()
        outcome, baseline = changes["outcome"].iloc[0], changes["baseline"].iloc[0]
        changes = changes[changes["outcome"] == outcome]
        shown = with_ranges(changes, "mean", "low", "high", form=IN_BRACKETS)
        print()
        print_table({"variant": changes["scenario"], f"{outcome}, less {baseline!r}": shown})
        print("  The mean, and in brackets 95% of the draws.")
