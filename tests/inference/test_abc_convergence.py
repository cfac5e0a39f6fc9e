"""A fit by ABC-SMC is right, or says why it may not be."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_abc_exact import GRID, RECOVERY, assert_matches, town

import netsim
from netsim import NetsimWarning
from netsim.inference.abc import resample_move
from netsim.inference.abc.straightening import Straightening, _orthogonalised
from netsim.inference.diagnostics import replicate_rhat, replicates

pytestmark = pytest.mark.filterwarnings("error::netsim.NetsimWarning")

ILL = 4
ERRORS = {
    "poisson": ({}, stats.poisson.pmf),
    "negative_binomial": ({"dispersion": 3}, lambda x, m: stats.nbinom.pmf(x, 3, 3 / (3 + m))),
    "normal": ({"sd": 0.25}, lambda x, m: stats.norm.pdf(x, m, 0.25)),
}


def fit(table, error="poisson", *, people=ILL, **options):
    data = netsim.Counts(pd.DataFrame(table), error, **ERRORS.get(error, [{}])[0])
    usual = {"initial": {"I": people}, "priors": {"p": stats.uniform(0, 1)}, "seed": 1}
    usual["method"] = "abc-smc"
    return netsim.fit(RECOVERY, town(people), data=data, workers=1, **usual | options)


def straggler(day):
    """Most recover at once, which suits a high chance, but the last one takes until this day."""
    return {"time": range(1, day + 1), "I->R": [2, 1] + [0] * (day - 3) + [1]}


def forward_algorithm(table, error):
    before, after = np.indices((ILL + 1, ILL + 1))
    chances = stats.binom.pmf(before - after, before, GRID[:, None, None])
    state = np.eye(ILL + 1)[-1]
    for seen in table["I->R"]:
        state = state @ (chances * ERRORS[error][1](seen, (before - after).clip(0)))
        state = state.reshape(len(GRID), 1, -1)
    return state.sum(axis=(1, 2))


@pytest.mark.parametrize(
    ("error", "day"),
    [
        ("poisson", 14),
        pytest.param("negative_binomial", 14, marks=pytest.mark.slow),
        pytest.param("normal", 12, marks=pytest.mark.slow),
        pytest.param("poisson", 35, marks=pytest.mark.slow),
    ],
)
def test_a_late_count_that_few_runs_can_give(error, day):
    posterior = fit(straggler(day), error)
    assert posterior.stop_reason == "the exact posterior was reached"
    assert_matches(posterior, "p", GRID, forward_algorithm(straggler(day), error))
    if error != "normal":
        runs = posterior.forecast(runs=50).transitions().query(f"time == {day}")
        assert (runs["I->R"] > 0).all()


@pytest.mark.parametrize(
    ("error", "message"),
    [
        ("poisson", "is impossible in 100% of"),
        ("normal", "is far from every run"),
        ("exact", "hardly any particle is closer"),
    ],
)
def test_a_count_that_no_run_can_give(error, message):
    table = {"time": range(1, 7), "I->R": [4, 0, 0, 0, 0, 3]}
    with pytest.warns(NetsimWarning) as caught:
        posterior = fit(table, error, priors={"p": stats.uniform(0.95, 0.05)}, particles=200)
    assert any(message in concern for concern in posterior.concerns())
    assert [str(one.message) for one in caught] == posterior.concerns()
    assert "exact" not in posterior.stop_reason


def lingering(counts, error, **options):
    """An outbreak among six people, one of whom is ill weeks after the rest."""
    data = netsim.Counts(pd.DataFrame({"time": [2, 5, 10, 20, 45], "I": counts}), error)
    priors = {"beta": stats.uniform(0, 2), "gamma": stats.uniform(0, 1)}
    return netsim.fit(
        netsim.models.sir(), town(6), initial={"I": 1}, data=data, priors=priors, workers=1,
        **options,
    )  # fmt: skip


def test_replicates_that_all_lose_the_rarest_runs():
    """With this seed the moves alone pass every check, and are six standard errors off."""
    states = np.array([(s, i) for s in range(7) for i in range(7 - s)])
    (s, i), (s_next, i_next) = states.T[:, :, None], states.T[:, None]
    betas, gammas = 2 * GRID[25::50, None, None, None], GRID[2:500:5, None, None]
    chances = stats.binom.pmf(s - s_next, s, -np.expm1(-betas * i / 6))
    chances = chances * stats.binom.pmf(s + i - s_next - i_next, i, -np.expm1(-gammas))
    counts, state = [2, 3, 0, 0, 1], (states == (5, 1)).all(axis=1)[None] * 1.0
    for gap, seen in zip([2, 3, 5, 10, 25], counts, strict=True):
        state = state @ np.linalg.matrix_power(chances, gap) * stats.poisson.pmf(seen, i.T)
    posterior, joint = lingering(counts, "poisson", seed=2), state.sum(axis=(2, 3))
    assert_matches(posterior, "beta", betas.ravel(), joint.sum(axis=1))
    assert_matches(posterior, "gamma", gammas.ravel(), joint.sum(axis=0))


@pytest.mark.parametrize(
    ("counts", "error", "options"),
    [
        ([3, 4, 1, 1, 1], "exact", {"particles": 400}),
        ([2, 3, 0, 0, 1], "poisson", {"method": "abc", "simulations": 4_000, "accept": 0.03}),
        ([2, 3, 0, 0, 1], "poisson", {"classic": True, "particles": 200}),
    ],
)
def test_a_count_that_the_tolerance_lets_runs_miss(counts, error, options):
    with pytest.warns(NetsimWarning) as caught:
        lingering(counts, error, seed=1, **options)
    assert any("row 4, column 'I' is missed by" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    "options", [{"method": "abc", "simulations": 4_000, "accept": 0.1}, {"classic": True}, {}]
)
def test_a_sample_whose_width_is_the_tolerance(options):
    """A binomial's sd is only 0.5% of 10,000 people."""
    options = options or {"tolerance": 500}
    with pytest.warns(NetsimWarning, match="'p' still depend on the tolerance"):
        wide = fit({"time": [1], "R": [4_000]}, "exact", people=10_000, **options)
    assert wide.summary().loc["p", "sd"] > 3 * stats.beta(4_001, 6_001).std()


def test_a_tolerance_that_adds_little_is_no_concern():
    posterior = fit({"time": [1], "R": [400]}, "exact", people=1_000, tolerance=8)
    assert_matches(posterior, "p", GRID, stats.beta(401, 601).pdf(GRID))


def test_a_tiny_mean_is_not_raised():
    posterior = fit(
        {"time": [30], "I": [1]}, engine="deterministic", priors={"p": stats.uniform(0.5, 0.4)}
    )
    chances = 0.5 + 0.4 * GRID
    assert_matches(posterior, "p", chances, stats.poisson.pmf(1, ILL * (1 - chances) ** 30))


def test_a_count_that_a_deterministic_model_cannot_give():
    with pytest.warns(NetsimWarning, match="column 'S' is impossible in 100%"):
        fit({"time": [1], "S": [1], "R": [2]}, engine="deterministic")


@pytest.mark.slow
def test_importance_sampling_resumes(tmp_path):
    options = {"table": straggler(14), "checkpoint": tmp_path / "c"}
    whole = fit(straggler(14))
    with pytest.warns(NetsimWarning):
        fit(max_simulations=whole.diagnostics["simulations"] - 1, **options)
    np.testing.assert_array_equal(fit(**options).draws, whole.draws)


@pytest.mark.parametrize("limit", [{"generations": 2}, {"max_simulations": 5_000}])
def test_an_early_stop_is_a_concern_after_saving_too(limit, tmp_path):
    with pytest.warns(NetsimWarning, match="stopped at temperature"):
        posterior = fit({"time": [1], "R": [4e5]}, people=10**6, engine="deterministic", **limit)
    assert "exact" not in posterior.stop_reason
    posterior.save(tmp_path / "fit")
    assert netsim.load(tmp_path / "fit").concerns() == posterior.concerns()
    missed = replace(posterior, diagnostics={"tolerance": 2}, settings=posterior.settings.copy())
    missed.settings["options"] = {"tolerance": 1}
    assert "is 2, not 1" in missed.concerns()[0]


def test_the_ess_says_how_much_seeds_differ():
    table, options = {"time": [1], "R": [400]}, {"people": 1_000, "engine": "deterministic"}
    fits = pd.concat([fit(table, seed=seed, **options).summary() for seed in range(30)])
    errors = (fits["mean"] - 0.401) / fits["sd"] * np.sqrt(fits["ess"])  # a gamma posterior
    assert stats.chi2(30).ppf(0.001) < (errors**2).sum() < stats.chi2(30).ppf(0.999)
    assert (fits["rhat"] < 1.02).all()


def test_replicates_that_cannot_move_disagree(monkeypatch):
    monkeypatch.setattr(resample_move, "_MAX_SWEEPS", 0)
    with pytest.warns(NetsimWarning):
        posterior = fit({"time": [1], "R": [4e5]}, people=10**6, engine="deterministic")
    assert "The replicates disagree" in posterior.concerns()[-1]
    assert posterior.summary().loc["p", "ess"] < 20
    assert "exact" not in posterior.stop_reason


def test_rhat_sees_a_replicate_of_another_place_or_width():
    draws, odd = np.random.default_rng(1).standard_normal((8_000, 3)), replicates(8_000) == 0
    draws[odd] = draws[odd] * [1, 1, 0.2] + [0, 1, 0]
    same, shifted, narrow = replicate_rhat(draws, np.full(8_000, 1 / 8_000))
    assert same == pytest.approx(1, abs=0.002)
    assert shifted == pytest.approx(np.sqrt(1 + 1 / 8), abs=0.015)
    assert narrow > 1.05


def test_a_parabola_is_straightened_and_bent_back():
    wide, narrow = np.random.default_rng(1).standard_normal((2, 2_000))
    points = np.column_stack([wide, 0.2 * wide**2 + 0.05 * narrow])
    coordinates = Straightening(points)
    straight = coordinates.straighten(points)
    assert straight[:, 1].std() == pytest.approx(0.05, rel=0.2)
    np.testing.assert_allclose(coordinates.bend(straight), points, atol=1e-12)


def test_a_curved_ridge():
    """The data fix only the product of the first cases and the chance."""
    cases = stats.uniform(500, 1_500)
    posterior = fit(
        {"time": [1], "R": [400]}, people=2_000, engine="deterministic", initial={"I": "cases"},
        priors={"p": stats.uniform(0, 1), "cases": cases},
    )  # fmt: skip
    grid = cases.ppf(GRID)
    joint = stats.poisson.pmf(400, np.outer(GRID, grid))
    assert_matches(posterior, "p", GRID, joint.sum(axis=1))
    assert_matches(posterior, "cases", grid, joint.sum(axis=0))


@pytest.mark.slow
def test_arviz_loads_where_no_cache_can_be_made(tmp_path):
    (home := tmp_path / "file").touch()
    script = "from netsim.inference.diagnostics import load_arviz; load_arviz().ess"
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_orthogonalised_terms_are_those_of_a_qr_factorisation():
    terms, targets = np.split(np.random.default_rng(1).standard_normal((15, 60)), [12])
    q, r = np.linalg.qr(terms.T)
    basis = (q * np.sign(r.diagonal())).T
    loadings, coefficients = _orthogonalised(terms, targets)
    assert np.allclose(loadings, basis @ targets.T)
    assert np.allclose(coefficients @ terms, basis)
