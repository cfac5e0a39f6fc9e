"""`netsim init`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from netsim import starters
from netsim.cli import options


def command(
    kind: Annotated[
        str | None,
        Argument(help=f"One of {', '.join(starters.kinds())}. Leave it out to list them."),
    ] = None,
    out: Annotated[
        Path | None,
        Option("--out", "-o", metavar="DIR", help="The folder to write; by default, the kind."),
    ] = None,
    force: options.Force = False,
) -> None:
    """Write a commented scenario, with its data, to start from."""
    if kind is None:
        print("Choose a kind of study, as in `netsim init individuals`:")
        width = max(map(len, starters.kinds()))
        for name in starters.kinds():
            print(f"  {name:{width}}   {starters.description(name)}")
        return
    folder = out or Path(kind)
    path = starters.write(kind, folder, overwrite=force)
    scenario, results = (shlex.quote(str(part)) for part in (path, folder / "results"))
    print(f"Wrote {path}. Edit it, then:")
    print(
        f"  netsim check {scenario}\n  netsim {starters.command(kind)} {scenario} --out {results}"
    )
