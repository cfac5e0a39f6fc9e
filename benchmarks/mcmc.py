"""Effective samples per second of DA-MCMC on the published cases, and its calibration.

    python benchmarks/mcmc.py [--calibration REPEATS]

A rate is the smallest bulk ESS over the CPU seconds of the whole fit on one core, warm-up included
and compiling left out. The data are found through NETSIM_REFERENCE_DATA.
"""

import argparse
import functools
import os
import sys
import time
from pathlib import Path

from scipy import stats

import netsim

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "inference"))

import mcmc_cases as cases  # noqa: E402

CASES = {
    "two types": cases.two_types,
    "two tanks": cases.two_tanks,
    "boarding school": cases.boarding_school,
    "SIR counts, Poisson": cases.sir_counts,
    "SIR counts, exact": functools.partial(cases.sir_counts, error="exact"),
    "two towns, Poisson": lambda _: cases.two_towns(),
    "two towns, exact": lambda _: cases.two_towns("exact"),
    "two cities, Poisson": lambda _: cases.two_towns(scale=100),
}
# BICI 0.89 on one core of the kind of machine named in docs/mcmc.md: smallest ESS over seconds.
BICI = {"two types": 206 / 19, "two tanks": 7 / 56}


def report_speed(folder: Path, ess: float) -> None:
    for case in (cases.two_types, cases.sir_counts):  # load the samplers' kernels
        netsim.fit(**case(folder), method="da-mcmc", seed=0, chains=1, warmup=50, ess=110)
    print(f"{'case':<22}{'ESS':>7}{'R-hat':>7}{'CPU s':>7}{'ESS/s':>7}{'x BICI':>8}  means")
    for name, case in CASES.items():
        arguments, began = case(folder), time.process_time()
        summary = netsim.fit(**arguments, method="da-mcmc", seed=1, workers=1, ess=ess).summary()
        means = " ".join(f"{mean:.4g}" for mean in summary["mean"])
        seconds, least = time.process_time() - began, summary["ess"].min()
        ratio = f"{least / seconds / BICI[name]:.0f}" if name in BICI else ""
        figures = (
            f"{least:>7.0f}{summary['rhat'].max():>7.3f}{seconds:>7.1f}{least / seconds:>7.0f}"
        )
        print(f"{name:<22}{figures}{ratio:>8}  {means}", flush=True)


def report_calibration(repeats: int) -> None:
    print("Normal scores of the true values, which should have mean 0 and sd 1:")
    for generate in (cases.generated_counts, cases.generated_people, cases.generated_city):
        scores = cases.calibration_scores(generate, repeats, ess=100)
        for name, column in zip(cases.CALIBRATED, scores.T, strict=True):
            fit = stats.kstest(column, "norm").pvalue
            figures = f"mean {column.mean():+.3f}, sd {column.std():.3f}, KS p = {fit:.2f}"
            print(f"{generate.__name__:<18}{name:<7}{figures}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ess", type=float, default=400, help="the ESS at which a fit stops")
    parser.add_argument("--calibration", type=int, metavar="REPEATS", help="calibrate instead")
    options = parser.parse_args()
    data = Path(os.environ.get("NETSIM_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
    if options.calibration:
        report_calibration(options.calibration)
    else:
        report_speed(data / "tutorial", options.ess)
