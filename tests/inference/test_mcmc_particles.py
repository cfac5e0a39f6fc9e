"""The particle sampler: its likelihood against exact ones, and its fits of large epidemics."""

import math

import mcmc_cases as cases
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from markov_oracle import assert_matches, likelihood, moments, on_grid, town
from scipy import integrate, stats

import netsim
from netsim import Counts, InputError, Model, Transition
from netsim.inference import mcmc
from netsim.inference.mcmc.target import build_target
from netsim.inference.particles import proposals, splitting
from netsim.inference.particles.estimator import Estimator
from netsim.inference.particles.straightening import AS_THEY_ARE

SIR = netsim.models.sir(beta=1.2, gamma=0.5)
DECAY = Model(
    list("ABC"), [Transition("A", "B", rate="k"), Transition("B", "C", rate=0.4)], {"k": 1}
)


@pytest.fixture
def estimator(monkeypatch):
    """Makes one whose only unknown has a prior density of 1 at the point 0, where it is `value`."""
    monkeypatch.setattr(mcmc, "sample", build_target)

    def make(model, network, data, unknown, value, halvings=1, **options):
        priors = {unknown: stats.norm(value, (2 * math.pi) ** -0.5)}
        options = {"initial": {"I": 1}, "method": "da-mcmc", "sampler": "particles", **options}
        made = Estimator(netsim.fit(model, network, data=data, priors=priors, **options), halvings)
        made.point = np.array([float(value)])
        made.anchor_afresh(made.point)
        return made

    return make


def assert_estimates(made, exact, particles=300):
    """Within four standard errors, which must be too small to hide a bias of 10%."""
    rng = np.random.default_rng(1)
    logs = [made.estimate(made.point, particles, rng).density for _ in range(100)]
    ratios = np.exp(np.array(logs) - math.log(exact))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.1, (ratios.mean(), stats.sem(ratios))


def sir(state, beta=1.2, size=12):
    s, i, *rest = state
    return [((s - 1, i + 1, *rest), beta * s * i / size), ((s, i - 1, *rest), 0.5 * i)]


# Each is the chance of what was seen, times the factor that the sampler leaves out.
ERRORS = {
    "exact": ({}, lambda seen, count: float(seen == count)),
    "binomial": ({"reporting": 0.7}, lambda seen, count: stats.binom.pmf(seen, count, 0.7)),
    "poisson": (
        {"reporting": 0.8},
        lambda seen, count: stats.poisson.pmf(seen, 0.8 * count) * math.gamma(seen + 1),
    ),
    "normal": (
        {"sd": 0.7},
        lambda seen, count: stats.norm.pdf(seen, count, 0.7) * math.sqrt(2 * math.pi),
    ),
    "negative_binomial": (
        {"dispersion": 3},
        lambda seen, count: stats.nbinom.pmf(seen, 3, 3 / (3 + count)) * math.gamma(seen + 1),
    ),
}


@pytest.mark.parametrize("error", ERRORS)
def test_counts_of_one_compartment_with_a_gap(estimator, error):
    options, chance = ERRORS[error]
    table = pd.DataFrame({"time": [0, 1, 2, 3.5, 5], "I": [1, 2, None, 4, 1]})
    steps = [(t, lambda state, n=n: chance(n, state[1])) for t, n in table.dropna().to_numpy()]
    exact = likelihood(lambda state, _: sir(state), {(11, 1): 1}, steps)
    assert_estimates(estimator(SIR, town(12), Counts(table, error, **options), "beta", 1.2), exact)


@pytest.mark.parametrize("error", ["poisson", "normal", "negative_binomial"])
def test_the_density_of_each_error(estimator, error):
    """Nobody moves, so the estimate has no noise, and only the prior is interpolated."""
    options, chance = ERRORS[error]
    data = Counts(pd.DataFrame({"time": [1, 2, 3], "C": [0, 4, 11]}), error, **options)
    made = estimator(DECAY, town(5), data, "k", 1, initial={"C": 5})
    found = made.estimate(made.point, 2, np.random.default_rng(1)).density
    assert found == pytest.approx(sum(math.log(chance(n, 5)) for n in (0, 4, 11)), abs=1e-4)


def test_proposals_keep_a_students_t_and_say_so(estimator, monkeypatch):
    monkeypatch.setattr(proposals, "_JUMPS", 0)
    target = estimator(
        DECAY, town(50), Counts(pd.DataFrame({"time": [1], "A": [20]})), "k", 1, initial={}
    ).target
    shape = proposals.Shape(np.array([0.9]), np.array([[0.2]]), AS_THEY_ARE)
    proposer, rng = proposals.Proposer(target.unknowns, shape), np.random.default_rng(1)
    before = (law := stats.t(6, 0.9, 0.2)).rvs((5_000, 1), random_state=rng)
    steps = [np.append(*proposer.propose(point, 0.5, rng, slides=0)) for point in before]
    after, log_ratios = np.transpose(steps)
    assert log_ratios == pytest.approx(law.logpdf(before[:, 0]) - law.logpdf(after))
    assert stats.kstest(after, law.cdf).pvalue > 0.001


def test_overlapping_intervals_of_transitions(estimator):
    table = pd.DataFrame({"time": [2, 3, 4], "S->I": [3, 4, 2]})
    steps = [  # a state remembers the susceptibles at the end of each day
        (day, lambda s, n=n: [((*s[:2], s[3], s[0]), float(n is None or s[2] - s[0] == n))])
        for day, n in zip([1, 2, 3, 4], [None, 3, 4, 2], strict=True)
    ]
    exact = likelihood(lambda state, _: sir(state), {(11, 1, 11, 11): 1}, steps)
    assert_estimates(estimator(SIR, town(12), Counts(table, interval=2), "beta", 1.2), exact)


def test_a_schedule_and_an_initial_count_that_is_not_whole(estimator):
    table = pd.DataFrame({"time": [1, 4], "I": [3, 2]})
    steps = [(1, lambda s: s[1] == 3), (1.5, lambda s: 1), (4, lambda s: s[1] == 2)]
    start = {(10, 2): 0.7, (9, 3): 0.3}
    exact = likelihood(lambda s, t: sir(s, 1.2 if t < 1.5 else 0.3), start, steps)
    options = {
        "initial": {"I": "n"},
        "parameters": {"contact_multiplier": netsim.Schedule({1.5: 0.25})},
    }
    assert_estimates(estimator(SIR, town(12), Counts(table), "n", 2.3, **options), exact)


def test_two_placements_at_random_among_three_nodes(estimator):
    sizes, graph = np.array([4, 7, 9]), nx.empty_graph(3)
    nx.set_node_attributes(graph, dict(enumerate(sizes)), "population")
    table = pd.DataFrame({"time": 0, "node": [0, 1], "B": [2, 1], "C": [1, 4]})
    exact = stats.multivariate_hypergeom.pmf([2, 1, 3], sizes, 6)
    exact *= stats.multivariate_hypergeom.pmf([1, 4, 2], sizes - [2, 1, 3], 7)
    made = estimator(DECAY, graph, Counts(table), "k", 1, initial={"B": 6, "C": 7})
    assert_estimates(made, exact)


def test_births_and_a_rate_that_is_not_linear(estimator):
    transitions = [Transition(None, "X", rate="a"), Transition("X", None, rate="0.3 * sqrt({X})")]
    table = pd.DataFrame({"time": [1, 3, 4], "X": [3, 2, 4]})
    steps = [(time, lambda x, n=n: x == n) for time, n in table.to_numpy()]
    exact = likelihood(lambda x, _: [(x + 1, 2.0 * (x < 25)), (x - 1, 0.3 * x**1.5)], {2: 1}, steps)
    model = Model(["X"], transitions, {"a": None})
    assert_estimates(estimator(model, town(2), Counts(table), "a", 2, initial={}), exact)


def test_a_rate_that_reads_the_time(estimator):
    model = Model(["A", "B"], [Transition("A", "B", rate="k * t")], {"k": None})
    data = Counts(pd.DataFrame({"time": [3], "B": [730]}))
    exact = stats.binom.pmf(730, 1000, 1 - math.exp(-0.3 * 4.5))
    assert_estimates(estimator(model, town(1000), data, "k", 0.3, initial={}), exact, particles=30)


@pytest.mark.parametrize("halvings", [0, 1])
def test_a_rate_that_jumps_within_a_step(estimator, halvings):
    model = Model(["A", "B"], [Transition("A", "B", rate="0.01 if t > day else 0")], {"day": None})
    data = Counts(pd.DataFrame({"time": [60], "B": [327_500]}))
    exact = stats.binom.pmf(327_500, 10**6, 1 - math.exp(-0.01 * (60 - 20.375)))
    made = estimator(model, town(10**6), data, "day", 20.375, halvings, initial={})
    assert_estimates(made, exact, particles=10)


def test_exact_counts_of_a_hundred_thousand_people(estimator):
    in_a, in_b = math.exp(-2), (math.exp(-0.8) - math.exp(-2)) / 0.6
    data = Counts(pd.DataFrame({"time": [2], "A": [13_700], "B": [52_100]}))
    exact = stats.multinomial.pmf([13_700, 52_100, 34_200], 100_000, [in_a, in_b, 1 - in_a - in_b])
    made = estimator(DECAY, town(100_000), data, "k", 1, halvings=3, initial={})
    assert_estimates(made, exact, particles=30)


def test_growth_from_one_case_to_thousands(estimator):
    """With nobody recovering and no shortage of susceptibles, the count is geometric."""
    model = Model(["I"], [Transition(None, "I", rate="beta * {I}")], {"beta": None})
    data = Counts(pd.DataFrame({"time": [8], "I": [4_000]}))
    made = estimator(model, town(1), data, "beta", 1, initial={})
    assert_estimates(made, stats.geom.pmf(4_000, math.exp(-8)), particles=100)


def test_the_error_of_a_step_falls_with_its_square(estimator):
    def slopes(_, state):
        s, e, i = state
        return [-0.5 * s * i / 1e8, 0.5 * s * i / 1e8 - 0.3 * e, 0.3 * e - 0.1 * i]

    exact = integrate.solve_ivp(slopes, (0, 40), [1e8 - 1e5, 0, 1e5], rtol=1e-11).y[2, -1]
    model, data = netsim.models.seir(sigma=0.3, gamma=0.1), pd.DataFrame({"time": [40], "I": [1]})
    made = [
        estimator(model, town(10**8), Counts(data), "beta", 0.5, halvings, initial={"I": 10**5})
        for halvings in (1, 2, 3)
    ]
    errors = np.array([one.mean_field(one.point)[0] - exact for one in made])
    assert errors[:-1] / errors[1:] == pytest.approx(4, rel=0.02)


def fit(model, network, data, priors, **options):
    options = {"method": "da-mcmc", "seed": 1, "chains": 2, "workers": 1, **options}
    return netsim.fit(model, network, data=data, priors=priors, **options)


def test_the_posterior_of_a_rate_among_a_million():
    prior, data = stats.gamma(4, scale=0.2), Counts(pd.DataFrame({"time": [2], "A": [135_000]}))
    posterior = fit(DECAY, town(10**6), data, {"k": prior}, initial={}, ess=800)
    grid = np.linspace(0.98, 1.02, 2001)
    weights = prior.pdf(grid) * stats.binom.pmf(135_000, 10**6, np.exp(-2 * grid))
    assert_matches(posterior, on_grid(grid, weights))
    assert posterior.diagnostics["sampler"] == "particles"
    assert posterior.tables["fit"]["mean"].tolist() == [135_000]


def test_the_posterior_of_a_discrete_initial_count():
    prior, data = stats.poisson(30), Counts(pd.DataFrame({"time": [2], "C": [21]}))
    model = Model(list("ABC"), [Transition("B", "C", rate=0.4)])
    posterior = fit(model, town(2_000), data, {"n": prior}, initial={"B": "n"}, ess=800)
    assert_matches(posterior, moments(prior, lambda n: stats.binom.pmf(21, n, 1 - math.exp(-0.8))))
    assert (posterior.draws % 1 == 0).all()


def test_priors_thousands_of_times_too_wide():
    setting = {"initial": {"I": 20}, "parameters": {"beta": 0.4, "gamma": 0.2}}
    table = netsim.simulate(
        SIR, town(10_000), days=60, engine="gillespie", seed=1, **setting
    ).totals()
    data, priors = (
        Counts(table.loc[10::10, ["time", "I"]]),
        dict.fromkeys(["beta", "gamma"], stats.uniform(0, 1_000)),
    )
    found = fit(SIR, town(10_000), data, priors, initial={"I": 20}, ess=100).summary()
    assert (abs(found["mean"] - [0.4, 0.2]) < 3 * found["sd"]).all() and found["sd"].max() < 0.02


@pytest.mark.slow
def test_an_epidemic_in_two_towns_is_recovered():
    """The counts of one simulated run are fixed here, since the interval's width follows them."""
    ill = [14, 48, 132, 440, 1400, 4287, 9607, 13512, 12271, 7735]
    ill += [4144, 2085, 1031, 462, 214, 108, 47, 31, 10, 0]
    data = netsim.Counts(pd.DataFrame({"time": range(10, 201, 10), "I": ill}), "poisson")
    inputs = cases.two_towns() | {"data": data}
    posterior = netsim.fit(**inputs, method="da-mcmc", seed=1, chains=2, ess=100)
    beta = posterior.summary().loc["beta"]
    assert beta["ci_low"] < 0.3 < beta["ci_high"] < beta["ci_low"] + 0.02
    assert posterior.diagnostics["step_error"] <= 0.1


@pytest.mark.filterwarnings("ignore:The effective sample size")
def test_a_step_that_cannot_be_made_short_enough_is_warned_of(monkeypatch):
    monkeypatch.setattr(splitting, "_MOST_NUMBERS", 60_000)
    with pytest.warns(netsim.NetsimWarning, match="step of time"):
        netsim.fit(**cases.two_towns(), method="da-mcmc", seed=1, chains=1, ess=0)
    monkeypatch.setattr(splitting, "_MOST_NUMBERS", 100)
    with pytest.raises(InputError, match="too many nodes"):
        netsim.fit(**cases.two_towns(), method="da-mcmc")
