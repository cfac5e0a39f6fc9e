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
    """Against BICI 0.89, and the published means but for beta_b, which docs/mcmc.md discusses."""
    found = summary(cases.two_types(tutorial), ess=1000)
    assert found["mean"].tolist() == pytest.approx([0.0654, 0.290, 0.0438], rel=0.06)
    assert found["mean"][["beta_a", "gamma"]].tolist() == pytest.approx(
        [0.06654, 0.04428], rel=0.06
    )
    assert found["rhat"].max() < 1.01


def test_two_tanks(tutorial):
    found, truth = summary(cases.two_tanks(tutorial)), [2, 0.2, 0.1, 0.05]
    assert (found["ci_low"] < truth).all() and (found["ci_high"] > truth).all()
    assert found["ess"].min() >= 400


@pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")
def test_boarding_school(tutorial):
    """A short run. benchmarks/mcmc.py takes it on until R-hat is under 1.01."""
    found = summary(cases.boarding_school(tutorial), max_sweeps=600)
    published = np.array([[2.99, 2.50, 3.62], [1.05, 0.72, 1.54], [0.461, 0.401, 0.511]])
    widths = published[:, 2] - published[:, 1]
    assert (abs(found["mean"] - published[:, 0]) < widths / 4).all()
    assert found["rhat"].max() < 1.1


@pytest.mark.parametrize("error", ["poisson", "exact"])
def test_sir_counts(tutorial, error):
    beta = summary(cases.sir_counts(tutorial, error), chains=2, ess=200).loc["beta"]
    assert beta["ci_low"] < 0.3 < beta["ci_high"] < beta["ci_low"] + 0.1
    assert beta["rhat"] < 1.01


@pytest.mark.parametrize(
    ("method", "options"), [("abc", {"simulations": 20_000}), ("abc-smc", {"particles": 200})]
)
def test_abc_agrees_on_the_sir_counts(tutorial, method, options):
    found = summary(cases.sir_counts(tutorial), method, engine="gillespie", **options)
    assert found.loc["beta", "ci_low"] < 0.3 < found.loc["beta", "ci_high"] < 0.8


@pytest.mark.parametrize("generate", [cases.generated_counts, cases.generated_people])
def test_simulation_based_calibration(generate):
    """The scores are standard normal if the sampler has the simulator's model."""
    scores = cases.calibration_scores(generate, repeats=40)
    assert (abs(scores.mean(axis=0)) < 3.5 / np.sqrt(len(scores))).all()
    assert (abs(scores.std(axis=0) - 1) < 3.5 / np.sqrt(2 * len(scores))).all()
