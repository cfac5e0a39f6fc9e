"""`netsim compare`."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

import netsim
from netsim.cli import options
from netsim.cli.console import IN_BRACKETS, print_table, progress_bar
from netsim.cli.outputs import SUMMARY, Output, figure_of, print_written
from netsim.errors import InputError

FIGURE, DIFFERENCES = "comparison.png", "differences.csv"
_OF_SCALES = {"people", "degree", "households", "local_share", "boundaries", "match", "explain"}
People = Annotated[
    int | None, Option(metavar="N", min=1, help="Scale the populations to this many people.")
]
Degree = Annotated[
    float | None, Option(metavar="K", help="Each person's mean number of ties outside the home.")
]
Households = Annotated[
    str | None,
    Option(metavar="SHARES", help="The shares of households of size 1, 2 and on: 0.3,0.4,0.3."),
]
LocalShare = Annotated[
    float | None, Option(metavar="SHARE", help="The share of contacts made with near neighbours.")
]
Boundaries = Annotated[
    Path | None, Option(metavar="FILE", help="A polygon for each node, to place people and map.")
]
Match = Annotated[
    str | None, Option(metavar="WHAT", help="Compare at equal parameters, r0 or growth.")
]
Explain = Annotated[
    bool, Option("--explain", help="Split the gap between the scales into its causes.")
]
Engine = Annotated[
    str | None, Option(metavar="E", help="For individuals: daily, event, gillespie or batched.")
]


def command(
    context: Context,
    path: options.ScenarioPath,
    out: options.Out,
    people: People = None,
    degree: Degree = None,
    households: Households = None,
    local_share: LocalShare = None,
    boundaries: Boundaries = None,
    match: Match = None,
    explain: Explain = False,
    runs: options.Runs = None,
    seed: options.Seed = None,
    engine: Engine = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    use_movement_multipliers: options.Multipliers = None,
    force: options.Force = False,
    no_report: options.NoReport = False,
) -> None:
    """Compare a scenario's [[variants]]; or, if it has none, populations against individuals."""
    output = Output(out, force, no_report)
    overrides = options.overrides(context)
    if households is not None:
        overrides["households"] = _shares(households)
    with progress_bar("Reading"):
        scenario = netsim.read_scenario(path, use_movement_multipliers=use_movement_multipliers)
    expands = overrides.keys() & _OF_SCALES
    if "variants" not in scenario._sections:
        _compare_scales(scenario, overrides, output)
    elif expands or "scales" in scenario._sections:
        raise InputError(
            f"{scenario.path} has [[variants]], so it cannot also compare scales, as [scales] and "
            "options such as --people ask. Keep the two studies in separate files."
        )
    else:
        _compare_variants(scenario, overrides, output)
    print_written(out)


def _compare_scales(scenario: "netsim.Scenario", overrides: dict[str, Any], output: Output) -> None:
    from netsim.scenario.scales import compare_scenario
    from netsim.scenario.scenario import provenance
    from netsim.studies.scale_comparison import GAP, STAND_IN, TABLE
    from netsim.viz.scales import SIZE, definitions, explanation, readable_gap, readable_table

    output.reserve(TABLE, GAP, STAND_IN, FIGURE)
    with progress_bar("Simulating") as progress:
        comparison = compare_scenario(scenario, overrides | {"progress": progress})
    shapes = [Path(overrides["boundaries"])] if "boundaries" in overrides else []
    *_, ties = comparison.settings["networks"].values()
    with progress_bar("Writing"):
        about, files = provenance(scenario, inputs=shapes), {FIGURE: figure_of(comparison, SIZE)}
        output.write(comparison, about, files, boundaries=ties.get("boundaries"))
    *_, last = comparison.results.values()
    print(
        f"{scenario.title}\n{comparison.people:,} people, {last.runs:,} run(s) of {last.days} "
        f"days, {last.settings['engine']} engine, seed {last.seed}\n"
    )
    table = readable_table(comparison.table).rename(columns=str.lower)
    print_table({"": table.index, **table})
    print(textwrap.indent(textwrap.fill(definitions(comparison), 96), "  "))
    if not comparison._between:
        print("\nTo see why the scales differ, add --explain.")
    for label in comparison._between:
        print(f"\n{textwrap.fill(explanation(comparison, label), 98)}\n")
        gap = readable_gap(comparison, label).rename(columns=str.lower)
        print_table({"": gap.index, **gap})


def _compare_variants(
    scenario: "netsim.Scenario", overrides: dict[str, Any], output: Output
) -> None:
    from netsim.scenario.scenario import provenance
    from netsim.scenario.variants import compare_variants, variants
    from netsim.viz.style import with_ranges

    output.reserve(SUMMARY, DIFFERENCES, FIGURE)
    with progress_bar("Simulating") as progress:
        built = variants(scenario)
        about = provenance(scenario, *built.values())
        comparison = compare_variants(scenario, built, overrides | {"progress": progress})
    summary, differences = comparison.summary(), comparison.differences()
    with progress_bar("Writing"):
        files = {SUMMARY: summary, DIFFERENCES: differences, FIGURE: figure_of(comparison)}
        output.write(comparison, about, files)
    (baseline, first), outcome = next(iter(comparison.results.items())), summary["outcome"].iloc[0]
    print(f"{scenario.title}\n{first.runs:,} paired run(s) of each variant, seed {first.seed}\n")
    means, changes = (
        with_ranges(each[each["outcome"] == outcome], "mean", "ci_low", "ci_high", form=IN_BRACKETS)
        for each in (summary, differences)
    )
    print_table({"": comparison.results, outcome: means, f"less {baseline}": ["", *changes]})
    print("  The mean, and in brackets its 95% interval.")


def _shares(text: str) -> list[float]:
    try:
        return [float(share) for share in text.split(",")]
    except ValueError:
        raise InputError(
            f"--households is {text!r}, but must be numbers with commas, such as 0.3,0.4,0.3."
        ) from None
