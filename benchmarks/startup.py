"""How long a new user waits: for help, for the first compile, and for the demo after it."""

import os
import subprocess
import sys
import tempfile

from benchmarks.timing import REFERENCE, duration, header, row, timed


def main() -> None:
    header("command", "first use, with its compile", "afterwards")
    commands = {
        "netsim --help": ["--help"],
        "netsim demo": ["demo", "--force"],
        "netsim run, on Scotland": [
            "run",
            REFERENCE / "scotland" / "fit",
            "--out",
            "out",
            "--force",
        ],
    }
    for name, arguments in commands.items():
        with tempfile.TemporaryDirectory() as folder:

            def call(_: int, folder: str = folder, arguments: list = arguments) -> None:
                command, cold = (
                    [sys.executable, "-m", "netsim", *arguments],
                    {"NUMBA_CACHE_DIR": folder},
                )
                subprocess.run(
                    command, cwd=folder, env=os.environ | cold, check=True, capture_output=True
                )

            row(f"`{name}`", duration(timed(call, 1)[0]), duration(timed(call, 3)[0]))
