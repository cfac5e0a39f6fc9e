import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim.inference.error_models import EXACT, NEGATIVE_BINOMIAL, NORMAL, POISSON
from netsim.inference.reporting.draws import add_errors

RUNS = 20_000
CASES = [
    (POISSON, 3.0, 0.0, stats.poisson(3)),
    (POISSON, 400.0, 0.0, stats.poisson(400)),
    (NEGATIVE_BINOMIAL, 30.0, 0.5, stats.nbinom(0.5, 0.5 / 30.5)),
    (NEGATIVE_BINOMIAL, 30.0, 8.0, stats.nbinom(8, 8 / 38)),
    (NORMAL, 0.0, 2.0, stats.norm(0, 2)),
    (EXACT, 2.5, 0.0, None),
    (POISSON, 0.0, 0.0, None),
]


def reports(runs, seed=1):
    errors, means, spreads, _ = zip(*CASES, strict=True)
    means, spreads = (np.tile(row, (len(runs), 1)) for row in (means, spreads))
    add_errors(seed, runs, np.array(errors), spreads, means)
    return means


def test_reports_follow_their_laws_independently():
    found = reports(np.arange(RUNS))
    for column, (_, mean, _, law) in zip(found.T, CASES, strict=True):
        if law is None:
            assert (column == mean).all()
            continue
        points = law.ppf([0.05, 0.25, 0.5, 0.75, 0.95])
        shares, expected = (column[:, None] <= points).mean(axis=0), law.cdf(points)
        assert (abs(shares - expected) < 4 * np.sqrt(expected * (1 - expected) / RUNS)).all()
    neighbours = np.hstack([found[1:, :5], found[:-1, :5]])
    assert abs(np.corrcoef(neighbours.T) - np.eye(10)).max() < 4 / RUNS**0.5


def test_a_report_depends_on_its_run_and_seed_alone():
    assert np.array_equal(reports(np.array([7, 2])), reports(np.arange(9))[[7, 2]])
    assert not np.array_equal(reports(np.arange(9), seed=2), reports(np.arange(9)))


def noisy_fit(checkpoint, **options):
    """`noisy-abc.checkpoint` was written by version 1.0.0, with `max_simulations=100`."""
    model = netsim.Model(["A", "B"], [netsim.Transition("A", "B", probability="p")], {"p": 0.5})
    table = pd.DataFrame({"time": [1], "B": [50]})
    spreads = {"poisson": {}, "negative_binomial": {"dispersion": 50}, "normal": {"sd": 3}}
    return netsim.fit(
        model,
        netsim.Populations.from_tables(pd.DataFrame({"population": [100]})),
        data=[netsim.Counts(table, error, **spread) for error, spread in spreads.items()],
        priors={"p": stats.uniform(0, 1)},
        initial={},
        engine="deterministic",
        method="abc",
        simulations=4000,
        accept=0.05,
        checkpoint=checkpoint,
        **options,
    )


@pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")
def test_a_noisy_fit_of_version_1_0_resumes_and_resumes_again(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "version-1/fits/noisy-abc.checkpoint", tmp_path)
    for budget in (200, 4000):
        lines = []
        found = noisy_fit(path, max_simulations=budget, progress=lines.append)
        assert lines[0].startswith("Resumed")
    assert found.summary().loc["p", "mean"] == pytest.approx(0.5, abs=0.03)
