"""`netsim fit`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Context, Option

import netsim
from netsim.cli import options
from netsim.cli.console import print_table
from netsim.cli.outputs import SUMMARY, Output, print_written
from netsim.errors import InputError

_ROWS = 40
Method = Annotated[
    str | None,
    Option(
        metavar="M",
        help="mcmc, particle-mcmc, da-mcmc, abc-smc or abc. By default it suits the problem.",
    ),
]
Classic = Annotated[
    bool,
    Option(
        "--classic",
        help="ABC-SMC with importance weights; for simple_network_sim's inputs, with the "
        "particles, steps and kernels of abcsmc-parameters.",
    ),
]
Particles = Annotated[int | None, Option(metavar="N", help="The size of ABC-SMC's sample.")]
Tolerance = Annotated[float | None, Option(metavar="D", help="The distance at which ABC stops.")]
MaxSimulations = Annotated[int | None, Option(metavar="N", help="Run no more than this many.")]
MaxSeconds = Annotated[float | None, Option(metavar="T", help="Stop after this long.")]
Checkpoint = Annotated[
    Path | None, Option(metavar="FILE", help="Keep progress here. The same command resumes.")
]


def command(
    context: Context,
    path: options.ScenarioPath,
    out: options.Out,
    method: Method = None,
    classic: Classic = False,
    particles: Particles = None,
    tolerance: Tolerance = None,
    max_simulations: MaxSimulations = None,
    max_seconds: MaxSeconds = None,
    checkpoint: Checkpoint = None,
    seed: options.Seed = None,
    engine: options.Engine = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
    no_report: options.NoReport = False,
) -> None:
    """Estimate a scenario's unknowns from its data."""
    output = Output(out, force, no_report)
    output.reserve(SUMMARY, "draws.parquet", "priors.parquet", "fit.parquet")
    if checkpoint and checkpoint.resolve() in out.resolve().parents:
        raise InputError(
            f"--checkpoint names a file, so {checkpoint} cannot hold the output {out}."
        )
    overrides = options.overrides(context) | output.place(checkpoint, SUMMARY)

    from netsim.scenario.reader import read_fit
    from netsim.scenario.scenario import provenance

    scenario = read_fit(path, classic=classic)
    about = provenance(scenario)
    progress = partial(print, file=sys.stderr) if sys.stderr.isatty() else None
    posterior = scenario.fit(progress=progress, **overrides)
    output.write(posterior, about, {})
    _print_summary(posterior, scenario.title)
    print_written(out)


def _print_summary(posterior: "netsim.Posterior", title: str) -> None:
    """How the fit ended, and each unknown's estimate."""
    from netsim.viz.posterior import estimates
    from netsim.viz.style import readable

    figures = [
        f"{name.replace('_', ' ')} {readable(value)}"
        for name, value in posterior.diagnostics.items()
        if isinstance(value, int | float) and (value or name == "tolerance")
    ]
    print(f"{title}\n{posterior.method}, seed {posterior.seed}: {', '.join(figures)}")
    if why := posterior.diagnostics.get("why"):
        print(why)
    print(f"Stopped: {posterior.stop_reason}.\n")
    table = estimates(posterior).drop(columns="SD").map(readable)
    headings = {"Unknown": "", "Mean": "mean", "Effective sample": "ESS"}
    print_table(dict(table.rename(columns=headings)), _ROWS, "unknowns")
