"""Reopening a university: five bundles of measures, then what matters most within the last.

The study is the scenario file that `netsim init campus` writes. This runs it as the command line
would, with fewer runs than a real decision deserves.
"""

from netsim.cli import main


def netsim(command: str) -> None:
    if main(command.split()) != 0:
        raise SystemExit(1)


netsim("init campus --out university --force")
netsim("compare university --out university/comparison --runs 10 --force")
for levels in (
    "testing.every=2,7,14",
    "tracing.coverage=0,0.5,1",
    "isolation.compliance=0.2,0.6,1",
    "imports.rate=0.5,1,2",
):
    folder = f"university/{levels.partition('=')[0]}"
    netsim(f"sweep university --vary {levels} --out {folder} --runs 4 --no-report --force")
