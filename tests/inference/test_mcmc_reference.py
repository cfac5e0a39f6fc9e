"""The published answers, and calibration against the simulator."""

import mcmc_cases as cases
import numpy as np
import pytest

import netsim


@pytest.fixture
def tutorial(reference_data):
    return reference_data / "tutorial"


def summary(case, method="da-mcmc", **options):
    return netsim.fit(**case, method=method, seed=1, **options).summary()


def test_two_types(tutorial):
    """The exact means are those of benchmarks/two_types.py, which solves the master equation."""
    found = summary(cases.two_types(tutorial), ess=2_000)
    errors = found["sd"] / np.sqrt(found["ess"])
    assert (abs(found["mean"] - [0.06503, 0.28048, 0.04357]) < 4 * errors).all()
    assert found["mean"].between([0.05096, 0.2421, 0.03714], [0.08345, 0.3640, 0.05203]).all()
    published = {"beta_a": 0.06654, "gamma": 0.04428}  # its beta_b is 6.4% above the exact mean
    assert found["mean"][[*published]].to_dict() == pytest.approx(published, rel=0.06)
    assert found["mean"].tolist() == pytest.approx([0.0654, 0.290, 0.0438], rel=0.06)  # BICI 0.89
    assert found["rhat"].max() < 1.01


def test_two_tanks(tutorial):
    found, truth = summary(cases.two_tanks(tutorial)), [2, 0.2, 0.1, 0.05]
    assert (found["ci_low"] < truth).all() and (found["ci_high"] > truth).all()
    assert found["ess"].min() >= 400


def test_boarding_school(tutorial):
    found = summary(cases.boarding_school(tutorial))
    published = np.array([[2.99, 2.50, 3.62], [1.05, 0.72, 1.54], [0.461, 0.401, 0.511]])
    widths = published[:, 2:] - published[:, 1:2]
    assert (abs(found[["mean", "ci_low", "ci_high"]] - published) < widths / 4).all(axis=None)
    assert found["rhat"].max() < 1.01


@pytest.mark.parametrize("error", ["poisson", "exact"])
def test_both_samplers_agree_on_the_sir_counts(tutorial, error):
    events, particles = (
        summary(cases.sir_counts(tutorial, error), chains=2, ess=200, sampler=sampler)
        for sampler in ("events", "particles")
    )
    for beta in (events.loc["beta"], particles.loc["beta"]):
        assert beta["ci_low"] < 0.3 < beta["ci_high"] < beta["ci_low"] + 0.1
    errors = events["sd"] * np.sqrt(1 / events["ess"] + 1 / particles["ess"])
    assert (abs(events["mean"] - particles["mean"]) < 4 * errors).all()


@pytest.mark.parametrize(
    ("method", "options"), [("abc", {"simulations": 20_000}), ("abc-smc", {"particles": 200})]
)
def test_abc_agrees_on_the_sir_counts(tutorial, method, options):
    found = summary(cases.sir_counts(tutorial), method, engine="gillespie", **options)
    assert found.loc["beta", "ci_low"] < 0.3 < found.loc["beta", "ci_high"] < 0.8


@pytest.mark.parametrize(
    ("generate", "repeats"),
    [(cases.generated_counts, 40), (cases.generated_people, 40), (cases.generated_city, 20)],
)
def test_simulation_based_calibration(generate, repeats):
    """The scores are standard normal if the sampler has the simulator's model."""
    scores = cases.calibration_scores(generate, repeats)
    assert (abs(scores.mean(axis=0)) < 3.5 / np.sqrt(len(scores))).all()
    assert (abs(scores.std(axis=0) - 1) < 3.5 / np.sqrt(2 * len(scores))).all()
