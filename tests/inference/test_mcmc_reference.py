"""The published answers, and calibration against the simulator."""

import mcmc_cases as cases
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from benchmarks import hagelloch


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


@pytest.mark.slow
def test_two_tanks(tutorial):
    """The means, their standard errors and the sds are those of benchmarks/two_tanks.py."""
    means = np.array([1.82738, 0.19388, 0.09353, 0.05227])
    own_errors, sds = np.array([412, 34, 10, 2]) * 1e-5, [0.31934, 0.02874, 0.00903, 0.00211]
    found = summary(cases.two_tanks(tutorial))
    errors = np.hypot(own_errors, sds / np.sqrt(found["ess"]))
    assert (4 * errors < 0.05 * means).all()
    assert (abs(found["mean"] - means) < 4 * errors).all()
    assert (abs(found["sd"] - sds) < 4 * errors).all()
    assert found["ess"].min() >= 400


def by_entries(case, children):
    first = pd.DataFrame({"person": children.index, "time": 0, "state": "S"})
    first.loc[first["person"] == 184, "state"] = "I"
    return {"initial": None, "data": [*case["data"], netsim.Entries(first)]}


def by_counts_in_classes(case, children):
    """Classmates share a group, in place of edges."""
    edges = case["network"].edges().query("layer in ('house', 'village')")
    layers = {name: netsim.Layer(factor=name) for name in ("house", "village")}
    network = netsim.Individuals.from_tables(children, edges, group="CL", layers=layers)
    transitions = [*case["model"].transitions, netsim.Transition("S", "I", rate="school * {I}")]
    parameters = dict.fromkeys(["background", *hagelloch.CLASSES.values()])
    parameters["school"] = netsim.ByGroup(hagelloch.CLASSES, default=0)
    return {"network": network, "model": netsim.Model(list("SIR"), transitions, parameters)}


@pytest.mark.parametrize(
    "changes", [lambda *_: {"initial": {"I": 1}}, by_entries, by_counts_in_classes]
)
def test_hagelloch_with_every_event_known(reference_data, changes):
    children = hagelloch.read_children(reference_data / "outbreaks" / "hagelloch-1861.csv")
    case = hagelloch.known_events(children)
    found = netsim.fit(**case | changes(case, children), seed=1, ess=1500).summary()
    mean, sd = hagelloch.EXPECTED.to_numpy().T
    errors = sd / np.sqrt(found["ess"])
    assert (abs(found["mean"] - mean) < 4 * errors).all()
    assert (abs(found["sd"] - sd) < 4 * errors).all()


@pytest.mark.slow
def test_boarding_school(tutorial):
    found = summary(cases.boarding_school(tutorial))
    published = np.array([[2.99, 2.50, 3.62], [1.05, 0.72, 1.54], [0.461, 0.401, 0.511]])
    widths = published[:, 2:] - published[:, 1:2]
    assert (abs(found[["mean", "ci_low", "ci_high"]] - published) < widths / 4).all(axis=None)
    assert found["rhat"].max() < 1.01


@pytest.mark.parametrize("error", ["poisson", "exact"])
@pytest.mark.slow
def test_both_samplers_agree_on_the_sir_counts(tutorial, error):
    events, particles = (
        summary(cases.sir_counts(tutorial, error), chains=2, ess=200, sampler=sampler)
        for sampler in ("events", "particles")
    )
    for beta in (events.loc["beta"], particles.loc["beta"]):
        assert beta["ci_low"] < 0.3 < beta["ci_high"] < beta["ci_low"] + 0.1
    errors = events["sd"] * np.sqrt(1 / events["ess"] + 1 / particles["ess"])
    assert (abs(events["mean"] - particles["mean"]) < 4 * errors).all()


SIR_RANGES, SIR_TOLERANCE = {"beta": (0.15, 0.45), "gamma": (0.04, 0.16)}, 30


@pytest.fixture(scope="module")
def plain_abc(reference_data):
    """Draws from rejection ABC on the SIR counts, by a Gillespie algorithm in numpy."""
    seen = pd.read_csv(reference_data / "tutorial" / "sir-infected.csv")["Population"].to_numpy()
    rng, runs = np.random.default_rng(1), 30_000
    beta, gamma = (rng.uniform(*ends, runs) for ends in SIR_RANGES.values())
    s, i, counts = np.full(runs, 1000), np.ones(runs, int), []
    for _ in seen:  # they are ten days apart
        live, now = np.flatnonzero(i), np.zeros(runs)
        while len(live):
            infection = beta[live] * s[live] / 1000
            now[live] += rng.exponential(1 / ((infection + gamma[live]) * i[live]))
            infects = rng.random(len(live)) * (infection + gamma[live]) < infection
            live, infects = live[now[live] < 10], infects[now[live] < 10]
            s[live], i[live] = s[live] - infects, i[live] + 2 * infects - 1
            live = live[i[live] > 0]
        counts.append(rng.poisson(i))
    near = np.sqrt(((np.array(counts).T - seen) ** 2).mean(axis=1)) <= SIR_TOLERANCE
    return pd.DataFrame({"beta": beta[near], "gamma": gamma[near]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"), [("abc", {"simulations": 20_000}), ("abc-smc", {"particles": 600})]
)
def test_abc_agrees_on_the_sir_counts(tutorial, plain_abc, method, options):
    priors = {name: stats.uniform(low, high - low) for name, (low, high) in SIR_RANGES.items()}
    case = cases.sir_counts(tutorial) | {"priors": priors, "tolerance": SIR_TOLERANCE}
    found = summary(case, method, engine="gillespie", **options)
    errors = plain_abc.std() * np.sqrt(1 / len(plain_abc) + 1 / found["ess"])
    assert (4 * errors < 0.05 * plain_abc.mean()).all()
    assert (abs(found["mean"] - plain_abc.mean()) < 4 * errors).all()
    assert (abs(found["sd"] - plain_abc.std()) < 4 * errors).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("generate", "repeats"),
    [(cases.generated_counts, 40), (cases.generated_people, 40), (cases.generated_city, 20)],
)
def test_simulation_based_calibration(generate, repeats):
    """The scores are standard normal if the sampler has the simulator's model."""
    scores = cases.calibration_scores(generate, repeats)
    assert (abs(scores.mean(axis=0)) < 3.5 / np.sqrt(len(scores))).all()
    assert (abs(scores.std(axis=0) - 1) < 3.5 / np.sqrt(2 * len(scores))).all()
