"""Each model of reporting ranks the truth uniformly, among draws from the priors that it weighs."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from forecast_cases import problem_of
from scipy import special, stats

from netsim.inference import error_models
from netsim.inference.abc.discrepancy import Discrepancy

LONG = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/reporting_calibration.py"))
DRAWS, TRIALS, SUPPORT = 4000, 200, 50


def calibration_ranks(case, draws):
    """[trial, unknown]"""
    inputs = LONG["inputs"](case, np.zeros(LONG["DAYS"]))
    problem = problem_of(LONG["MODEL"], LONG["TOWN"], **inputs)
    values, data = problem.priors.sample(np.random.default_rng(1), draws), problem.observations
    expected, _ = Discrepancy(problem).expected(np.arange(draws), values)
    values, ranks = data.with_weeks_scaled(values), []
    for number in range(TRIALS):
        truth, reports = LONG["trial"](case, number)
        data.value[:] = data.upper[:] = reports
        terms = error_models.scores(error_models.seen(data), *expected, floored=False)
        below = values < [truth[name] for name in problem.priors.names]
        # Leaving out trials by their data alone keeps the ranks uniform.
        if np.isfinite(totals := terms.sum(axis=1)).sum() >= SUPPORT:
            ranks.append(special.softmax(totals) @ below)
    assert len(ranks) > 0.7 * TRIALS
    return np.array(ranks)


@pytest.mark.slow
@pytest.mark.parametrize("name", LONG["CASES"])
def test_the_truth_is_ranked_uniformly(name):
    # Few random runs have enough people on every day for a binomial count with no delay.
    ranks = calibration_ranks(LONG["CASES"][name], DRAWS * (4 if name == "binomial" else 1))
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.001
    assert (abs((abs(ranks - 0.5) < 0.45).mean(axis=0) - 0.9) < 3.5 * 0.3 / len(ranks) ** 0.5).all()
