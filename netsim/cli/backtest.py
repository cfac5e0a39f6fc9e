"""`netsim backtest`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from netsim.cli import fit, options
from netsim.cli.console import print_table
from netsim.cli.outputs import SUMMARY, Output, print_written
from netsim.errors import InputError
from netsim.io.folders import MANIFEST

SCORES = "scores.csv"
_ROWS = 40
Ahead = Annotated[int, Option(metavar="N", min=1, help="How many days each forecast covers.")]
Origins = Annotated[
    int | None, Option(metavar="N", min=1, help="How many fits, a week apart; by default 4.")
]
At = Annotated[
    list[str] | None,
    Option(metavar="DATE", help="Instead: fit up to this day or date. Give it once for each fit."),
]
Draws = Annotated[int, Option(metavar="N", min=1, help="How many draws each forecast has.")]
Checkpoint = Annotated[
    Path | None,
    Option(metavar="FILE", help="Keep each fit's progress in FILE-DAY. The same command resumes."),
]


def command(
    context: Context,
    path: options.ScenarioPath,
    out: options.Out,
    ahead: Ahead = 14,
    origins: Origins = None,
    at: At = None,
    runs: Draws = 1000,
    method: fit.Method = None,
    max_simulations: fit.MaxSimulations = None,
    max_seconds: fit.MaxSeconds = None,
    checkpoint: Checkpoint = None,
    seed: options.Seed = None,
    engine: options.Engine = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
    no_report: options.NoReport = False,
) -> None:
    """Fit a scenario at earlier dates, and score its forecasts against what followed."""
    if at and origins:
        raise InputError("Give --origins or --at, not both.")
    if (path / MANIFEST).is_file() and not (path / "scenario.toml").is_file():
        raise InputError(f"{path} holds results. A backtest fits again, so name the scenario.")
    output = Output(out, force, no_report)
    output.reserve(SUMMARY, SCORES)
    overrides = options.overrides(context, "at")
    if at:
        overrides["origins"] = [int(when) if when.isdecimal() else when for when in at]

    from netsim.scenario.reader import read_fit
    from netsim.scenario.scenario import provenance
    from netsim.viz.report.backtest import scores

    scenario = read_fit(path, classic=False)
    about = provenance(scenario)
    progress = partial(print, file=sys.stderr) if sys.stderr.isatty() else None
    backtest = scenario.backtest(progress=progress, **overrides)
    rows = backtest.scores.astype({"date": str}) if "date" in backtest.scores else backtest.scores
    output.write(backtest, about, {SUMMARY: backtest.summary(), SCORES: rows})
    settings = backtest.settings
    print(
        f"{scenario.title}\n{len(settings['origins'])} fit(s) by {settings['method']}, each "
        f"forecasting {ahead} days ahead, seed {settings['seed']}\n"
    )
    print_table(dict(scores(backtest, ["column", "week"])), _ROWS, "rows")
    print('  A relative weighted interval score (WIS) under 1 beats "the same as last week".')
    print_written(out)
