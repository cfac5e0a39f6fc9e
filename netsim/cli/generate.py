"""`netsim generate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import netsim
from netsim.cli import options
from netsim.cli.console import print_table, progress_bar
from netsim.cli.outputs import REPORT, SUMMARY, print_written
from netsim.errors import InputError, unknown
from netsim.io.folders import MANIFEST, check_free, staged, write_manifest

if TYPE_CHECKING:
    from netsim.scenario.generated import Generated

FORMATS = {"csv": "csv", "graphml": "graphml", "parquet": "parquet", "geopackage": "gpkg"}
MAP, COMPARISON = "map.png", "comparison.csv"
_PRINTED = {
    "edges": "{:,.0f}",
    "mean_degree": "{:,.2f}",
    "max_degree": "{:,.0f}",
    "isolated": "{:,.0f}",
    "clustering": "{:.3f}",
    "components": "{:,.0f}",
}


def command(
    path: Annotated[
        Path, Argument(metavar="PATH", help="A TOML file whose [network] has generators.")
    ],
    out: options.Out,
    formats: Annotated[
        list[str] | None,
        Option(
            "--format",
            "-f",
            metavar="F",
            help=f"{', '.join(FORMATS)} or all; by default csv. It may be repeated.",
        ),
    ] = None,
    seed: options.Seed = None,
    against: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A real network's file or scenario, to compare with in report.html. For the "
            "generator `like`, it is by default the source.",
        ),
    ] = None,
    no_report: options.NoReport = False,
    force: options.Force = False,
) -> None:
    """Generate a scenario's network, and write it with a summary, a map and a comparison."""
    if against and no_report:
        raise InputError("--against is for the report, so leave out it or --no-report.")
    suffixes = _suffixes(formats or ["csv"])
    if (suffix := out.suffix[1:].lower()) in FORMATS.values():
        raise InputError(
            f"--out names a folder. Try: --out {out.with_suffix('')} --format {suffix}"
        )
    check_free(out, [MANIFEST], overwrite=force)

    import edge_generators
    from _epifiles.csv_output import write_csv
    from edge_generators.writing import files_for
    from netsim.io.generated_files import generating
    from netsim.scenario.network_checks import checked_against, read_people
    from netsim.scenario.reader import read_generated

    names = [Path(f"network.{suffix}") for suffix in suffixes]
    files = [file.name for name in names for file in files_for(name)]
    check_free(out, [*files, SUMMARY, MAP], overwrite=force)
    real = against and read_people(against)
    with progress_bar("Generating"):
        network, about = read_generated(path, seed)
    if network.town:
        check_free(out, network.town.FILES, overwrite=force)
    comparison = None
    if (real := real or getattr(network, "real", None)) and not no_report:
        check_free(out, [REPORT, COMPARISON], overwrite=force)
        with progress_bar("Comparing") as progress:
            comparison = checked_against(network, real, about["seed"], progress)
    with progress_bar("Writing"), staged(out, overwrite=force) as scratch, generating():
        summary = network.summary()
        write_csv(summary, scratch / SUMMARY, index=True)
        if comparison:
            write_csv(comparison.table, scratch / COMPARISON, index=True)
            netsim.write_report(comparison, scratch / REPORT)
        for name in names:
            edge_generators.write(scratch / name, network.places, *network.tables())
        if "geometry" in network.places:
            _write_map(network, scratch / MAP)
        if network.town:
            network.town.write_report(scratch)
        write_manifest(scratch, "netsim-network", 1, about)
    print(f"{len(network.places):,} nodes, seed {about['seed']}\n")
    columns = {
        name.replace("_", " "): map(form.format, summary[name])
        for name, form in _PRINTED.items()
        if name in summary
    }
    print_table({"layer": map(str, summary.index), **columns})
    if network.town:
        print(f"\n{network.town}")
    if comparison:
        from netsim.viz.network_comparison import readable_table

        print()
        print_table(readable_table(comparison, "{} ({})").to_dict("list"))
    print_written(out)


def _suffixes(formats: list[str]) -> list[str]:
    known = {name: [suffix] for name, suffix in FORMATS.items()}
    known |= {"gpkg": ["gpkg"], "all": list(FORMATS.values())}
    for name in formats:
        if name.lower() not in known:
            raise unknown("format", name, known, "--format")
    return list(dict.fromkeys(suffix for name in formats for suffix in known[name.lower()]))


def _write_map(network: "Generated", path: Path) -> None:
    from matplotlib.figure import Figure

    from edge_generators import plot_map

    figure = Figure(figsize=(8, 8))
    plot_map(network.places, *network.tables(), regions=network.regions, ax=figure.subplots())
    figure.savefig(path, dpi=150, bbox_inches="tight")
