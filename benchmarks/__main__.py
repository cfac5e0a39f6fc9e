"""Run the benchmarks named on the command line, or else all of them, and print Markdown tables."""

import sys
from importlib import import_module

from benchmarks.timing import hardware

# `cores` is first, since the threads that some peers start would prevent forks.
SUITES = ("cores", "peers", "scaling", "startup", "pairing", "interval_coverage")

if __name__ == "__main__":
    print(hardware())
    for name in sys.argv[1:] or SUITES:
        suite, _, only = name.partition(":")
        if suite not in SUITES:
            sys.exit(f"Unknown benchmark {suite!r}. Choose from {', '.join(SUITES)}.")
        print(f"\n## {suite}\n")
        import_module(f"benchmarks.{suite}").main(*only.split(",") if only else ())
