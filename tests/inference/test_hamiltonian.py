"""Method "mcmc", against posteriors that are worked out without it."""

import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import netsim
from netsim import Counts, Hierarchical, InputError, NetsimWarning, RandomWalk, Transition
from netsim.inference.diagnostics import _ess
from netsim.inference.hamiltonian.sampler import Sampler

pytestmark = pytest.mark.filterwarnings("ignore:A step of")

PEOPLE = 10_000
TOWN = nx.Graph()
TOWN.add_node("Ayr", population=PEOPLE)
DECAY = netsim.Model(["R", "I"], [Transition("I", "R", rate="rate")], {"rate": None})
DAYS = np.arange(1, 9)
ILL = np.array([41, 25, 30, 12, 14, 5, 6, 2])
RATE = stats.lognorm(0.7, scale=0.2)


def fit(data, priors, *, initial=50, network=TOWN, model=DECAY, **options):
    options = {"method": "mcmc", "seed": 1, "workers": 1} | options
    return netsim.fit(model, network, initial={"I": initial}, data=data, priors=priors, **options)


def counts(error="poisson", values=ILL, **options):
    return Counts(pd.DataFrame({"time": DAYS, "I": values}), error, **options)


def quantiles(prior, count=150):
    return prior.ppf((np.arange(count) + 0.5) / count)


def assert_matches(posterior, log_weights, **values):
    """Means and variances are within four standard errors of those of a weighted grid."""
    weights, summary = special.softmax(log_weights), posterior.summary()
    assert not posterior.concerns()
    for name, grid in values.items():
        mean, found = (weights * grid).sum(), summary.loc[name]
        variance = (weights * (grid - mean) ** 2).sum()
        assert abs(found["mean"] - mean) < 4 * np.sqrt(variance / found["ess"]), name
        squares = (posterior.draws[..., posterior.names.index(name)] - mean) ** 2
        assert abs(squares.mean() - variance) < 4 * squares.std() / _ess(squares) ** 0.5, name


def test_a_rate_and_a_dispersion():
    spread = stats.loguniform(0.5, 200)
    posterior = fit(counts("negative_binomial", dispersion="k"), {"rate": RATE, "k": spread})
    rate, k = np.meshgrid(quantiles(RATE, 600), quantiles(spread))
    means = 50 * np.exp(-rate[..., None] * DAYS)
    terms = stats.nbinom.logpmf(ILL, k[..., None], k[..., None] / (k[..., None] + means))
    assert_matches(posterior, terms.sum(axis=-1), rate=rate, k=k)
    assert posterior.summary()["rhat"].max() < 1.01
    assert posterior.diagnostics["acceptance"] > 0.6


@pytest.mark.slow
@pytest.mark.parametrize("most", [4, 400])
def test_a_whole_number_on_a_ridge(most):
    share = stats.loguniform(5 / most, 200)
    priors = {"rate": 0.3, "first": stats.randint(1, most + 1), "share": share}
    posterior = fit(counts(reporting="share"), priors, initial="first")
    first, seen = np.meshgrid(np.arange(1, most + 1), quantiles(share, 1_000))
    terms = stats.poisson.logpmf(ILL, (first * seen)[..., None] * np.exp(-0.3 * DAYS))
    assert_matches(posterior, terms.sum(axis=-1), first=first, share=seen)


@pytest.mark.slow
@pytest.mark.parametrize("sd", [0.01, 0.3])
def test_a_walk_with_an_unknown_step(sd):
    """Its logs are seen with nearly normal errors, and so can be integrated out."""
    days, step = np.arange(1, 21), stats.halfnorm(scale=0.1)
    rng = np.random.default_rng(2)
    logs = np.cumsum(rng.normal(0, 0.03, 20)) + rng.normal(0, sd, 20)
    seen = pd.DataFrame({"time": days, "I": np.round(PEOPLE * 100 * np.exp(logs))})
    priors = {"rate": 0, "share": RandomWalk(first=100, step=step, every=1)}
    data = Counts(seen, "negative_binomial", dispersion=sd**-2, reporting="share")
    posterior = fit(data, priors, initial=PEOPLE)
    # Importance sampling from the normal approximation corrects for the errors' true law.
    steps, unit = quantiles(step, 400), np.minimum.outer(days, days)
    log_weights, last = [], []
    for one in steps:
        prior = stats.multivariate_normal(np.zeros(20), one**2 * unit)
        covariance = np.linalg.inv(np.linalg.inv(prior.cov) + np.eye(20) / sd**2)
        near = stats.multivariate_normal(covariance @ logs / sd**2, covariance)
        levels = near.rvs(200, random_state=rng)
        chances = 1 / (1 + sd**2 * PEOPLE * 100 * np.exp(levels))
        terms = stats.nbinom.logpmf(seen["I"], sd**-2, chances).sum(axis=1)
        log_weights.append(terms + prior.logpdf(levels) - near.logpdf(levels))
        last.append(100 * np.exp(levels[:, -1]))
    grids = {"share_step": steps[:, None], "share_day_20": np.array(last)}
    assert_matches(posterior, np.array(log_weights), **grids)


@pytest.mark.slow
def test_towns_that_share_a_prior():
    left, spread = np.array([30, 22, 41, 27, 9]), stats.halfnorm(scale=0.5)
    towns = nx.Graph()
    towns.add_nodes_from("abcde", population=PEOPLE)
    data = Counts(pd.DataFrame({"time": 5, "node": list("abcde"), "I": left}), "poisson")
    priors = {"rate": Hierarchical(median=RATE, spread=spread)}
    posterior = fit(data, priors, initial=dict.fromkeys("abcde", 100), network=towns)
    median, sd, score = np.ix_(quantiles(RATE, 200), quantiles(spread, 60), quantiles(stats.norm()))
    rates = median * np.exp(sd * score)
    each = [stats.poisson.logpmf(one, 100 * np.exp(-5 * rates)) for one in left]
    others = sum(special.logsumexp(one, axis=2, keepdims=True) for one in each[:-1])
    assert_matches(posterior, others + each[-1], rate_median=median, rate_spread=sd, rate_e=rates)


@pytest.mark.slow
def test_two_modes_are_weighed():
    model = netsim.Model(["R", "I"], [Transition("I", "R", rate="(x - 1) ** 2")], {"x": None})
    prior = stats.norm(1.2, 0.5)
    x = quantiles(prior, 5_000)
    terms = stats.poisson.logpmf(ILL, 50 * np.exp(-((x[:, None] - 1) ** 2) * DAYS))
    assert_matches(fit(counts(), {"x": prior}, model=model), terms.sum(axis=1), x=x)


@pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")
def test_the_draws_depend_on_neither_workers_nor_breaks(tmp_path):
    problem = counts(), {"rate": RandomWalk(first=RATE, step=stats.halfnorm(scale=0.3), every=4)}
    options = {"warmup": 20, "max_sweeps": 60, "chains": 2}
    whole = fit(*problem, **options)
    assert whole.draws.shape == (2, 60, 4)
    options["checkpoint"] = tmp_path / "fit"
    for short in (800, 60):
        budget = whole.diagnostics["simulations"] - short
        cut = fit(*problem, **options, max_simulations=budget)
        assert cut.diagnostics["simulations"] <= budget
        assert cut.concerns()
    assert np.array_equal(fit(*problem, **options, workers=2).draws, whole.draws)
    with pytest.raises(InputError, match="differs in `data`"):
        fit(counts(values=ILL + 1), problem[1], **options)


def test_a_prior_that_the_data_contradict_is_warned_of():
    with pytest.warns(NetsimWarning) as caught:
        fit(counts(values=100 * ILL), {"rate": stats.norm(3, 0.1)}, max_sweeps=25, warmup=20)
    assert any("tail of its prior" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (counts("exact"), {}, "exact count"),
        (counts(), {"engine": "daily"}, "particle-mcmc"),
        (counts(), {"max_simulations": 50}, "no sample"),
        (counts(), {"initial": 0, "warmup": 20}, "is impossible"),
    ],
)
def test_what_cannot_be_fitted_is_named(data, options, message):
    with pytest.raises(InputError, match=message):
        fit(data, {"rate": RATE}, **options)


@pytest.mark.parametrize("is_centred", [True, False])
def test_the_kernel_has_the_gradient_of_the_emulated_density(is_centred, monkeypatch):
    """A wrong one would leave the posterior right, and only make the chains slow."""
    hidden = ["<45", *ILL[1:-1], "<5"]
    data = [
        counts("negative_binomial", hidden, dispersion="k", reporting="share"),
        counts("poisson", hidden),
        counts("normal", sd="sd"),
    ]
    first = Hierarchical(median=stats.beta(4, 8), spread=stats.uniform(0.1, 0.2), below=1)
    priors = {"rate": RandomWalk(first=first, step=stats.halfnorm(scale=0.2), every=4)}
    priors |= {"k": stats.loguniform(1, 50), "share": stats.uniform(0.5, 1), "sd": stats.gamma(9)}
    towns, errors = nx.Graph(), []
    towns.add_nodes_from("ab", population=PEOPLE)

    def compare(sampler, state, emulator, *_, **__):
        moves = sampler._moves
        place = moves.coordinates.place(state.earlier[20:21], is_centred=True)
        point = place.centred if is_centred else place.scores
        nudges = 1e-4 * np.eye(point.size)
        rises = [moves._emulated(emulator, point + way * nudges, is_centred) for way in (1, -1)]
        numeric = (rises[0] - rises[1]) / 2e-4
        errors.append(abs(moves.gradients(emulator, point, is_centred)[0] / numeric - 1))
        raise KeyboardInterrupt

    monkeypatch.setattr(Sampler, "warm", compare)
    with pytest.raises(KeyboardInterrupt):
        fit(data, priors, initial={"a": 25, "b": 25}, network=towns)
    assert errors[0].max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("case", ["walk", "towns"])
def test_the_truth_is_ranked_uniformly(case):
    long = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/drifting.py"))
    assert long["calibrate"](case, trials=8)["uniform p"].min() > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("case", ["binomial", "only a spread", "only whole", "measure", "ode"])
def test_one_unknown_of_each_kind(case):
    left, x, options = np.exp(-0.3 * DAYS), quantiles(RATE, 2_000), {}
    data, priors = counts(), {"rate": RATE}
    if case == "binomial":
        x, priors = quantiles(stats.uniform(0, 1), 2_000), {"rate": 0, "x": stats.uniform(0, 1)}
        data = counts("binomial", reporting="x")
        terms = stats.binom.logpmf(ILL, 50, x[:, None])
    elif case == "only a spread":
        x, priors = quantiles(stats.uniform(1, 20)), {"rate": 0.3, "x": stats.uniform(1, 20)}
        data, terms = counts("normal", sd="x"), stats.norm.logpdf(ILL, 50 * left, x[:, None])
    elif case == "only whole":
        x, priors = np.arange(1, 200), {"rate": 0.3, "x": stats.randint(1, 200)}
        options, terms = {"initial": "x"}, stats.poisson.logpmf(ILL, x[:, None] * left)
    elif case == "measure":
        x, priors = quantiles(stats.uniform(0, 8), 2_000), {"rate": 0, "x": stats.uniform(0, 8)}
        options = {"interventions": [netsim.interventions.Imports(count=30, start="x")]}
        model = netsim.Model(
            ["S", "I"], [netsim.Infection("S", "I", by="I", rate="rate")], {"rate": 0}
        )
        options |= {"model": model}
        data = counts(values=(seen := [50, 48, 55, 79, 83, 78, 85, 76]))
        terms = stats.poisson.logpmf(seen, 50 + 30 * np.clip(DAYS + 1 - x[:, None], 0, 1))
    else:
        options = {"engine": "ode"}
        terms = stats.poisson.logpmf(ILL, 50 * np.exp(-x[:, None] * DAYS))
    posterior = fit(data, priors, warmup=30, ess=200, chains=2, **options)
    assert_matches(posterior, terms.sum(axis=1), **{posterior.names[0]: x})
