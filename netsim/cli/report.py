"""`netsim report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from netsim.cli import options


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder that netsim saved.")],
    scenario: Annotated[
        Path | None,
        Option(metavar="PATH", help="The scenario that made it, to add a view of its network."),
    ] = None,
    force: options.Force = False,
) -> None:
    """Write report.html for results that were saved earlier."""
    import netsim
    from netsim.cli.outputs import REPORT, refuse_clashes
    from netsim.results.folders import read_manifest, update_manifest
    from netsim.viz.report import write_report

    manifest = read_manifest(folder)
    refuse_clashes(folder, [REPORT], overwrite=force)
    network = None if scenario is None else netsim.read_scenario(scenario).network
    saved, title = netsim.load(folder), manifest.get("title")
    write_report(saved, folder / REPORT, network=network, title=title, overwrite=force)
    # Once listed, the report goes when these results are replaced, and cannot outlive them.
    update_manifest(folder, files=sorted({*manifest.get("files", ()), REPORT}))
    print(f"Wrote {folder / REPORT}")
