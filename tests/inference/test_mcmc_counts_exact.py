"""The sampler for counts, against posteriors computed exactly."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from markov_oracle import assert_matches, likelihood, moments, on_grid, town
from scipy import stats

import netsim
from netsim import Counts, Infection, Model, Transition
from netsim.inference.mcmc import chain_sampler

RATE = stats.uniform(0.1, 2.9)
SIR = netsim.models.sir(beta=1.2, gamma=0.5)


def fit(model, network, data, priors, **options):
    options = {"initial": {"I": 1}, "ess": 2000, "chains": 2, "warmup": 200, **options}
    return netsim.fit(
        model, network, data=data, priors=priors, method="da-mcmc", seed=1, workers=1, **options
    )


def sir(beta, size=8, gamma=0.5):
    def moves(state, time):
        s, i = state
        rate = beta(time) if callable(beta) else beta
        return [((s - 1, i + 1), rate * s * i / size), ((s, i - 1), gamma * i)]

    return moves


ERRORS = {
    "exact": ({}, lambda seen, count: float(seen == count)),
    "poisson": ({"reporting": 0.8}, lambda seen, count: stats.poisson.pmf(seen, 0.8 * count)),
    "binomial": ({"reporting": 0.7}, lambda seen, count: stats.binom.pmf(seen, count, 0.7)),
    "normal": ({"sd": 0.7}, lambda seen, count: stats.norm.pdf(seen, count, 0.7)),
    "negative_binomial": (
        {"dispersion": 3},
        lambda seen, count: stats.nbinom.pmf(seen, 3, 3 / (3 + count)),
    ),
}


@pytest.mark.parametrize("error", ERRORS)
def test_counts_of_one_compartment_with_a_gap(error):
    options, chance = ERRORS[error]
    table = pd.DataFrame({"time": [1, 2, 3.5, 5], "I": [2, None, 3, 1]})
    steps = [
        (time, lambda state, by=[chance(seen, count) for count in range(9)]: by[state[1]])  # noqa: B008
        for time, seen in table.dropna().to_numpy()
    ]
    posterior = fit(SIR, town(8), Counts(table, error, **options), {"beta": RATE})
    assert_matches(posterior, moments(RATE, lambda b: likelihood(sir(b), {(7, 1): 1}, steps)))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["events", "individuals"])
def test_the_chance_of_a_binomial_report(sampler):
    table, prior = pd.DataFrame({"time": [1, 2, 3.5], "I": [2, 0, 3]}), stats.beta(3, 2)
    network = town(8) if sampler != "individuals" else nx.complete_graph(8)
    options = {"sampler": sampler} if sampler != "individuals" else {"parameters": {"beta": 0.15}}

    def exact(chance):
        steps = [(t, lambda s, n=n: stats.binom.pmf(n, s[1], chance)) for t, n in table.to_numpy()]
        return likelihood(sir(1.2), {(7, 1): 1}, steps)

    posterior = fit(SIR, network, Counts(table, "binomial", reporting="p"), {"p": prior}, **options)
    assert_matches(posterior, moments(prior, exact))


RANGES = {
    "poisson": lambda count: stats.poisson(0.8 * count),
    "normal": lambda count: stats.norm(count, 0.7),
    "negative_binomial": lambda count: stats.nbinom(3, 3 / (3 + count)),
}


@pytest.mark.parametrize("error", RANGES)
@pytest.mark.parametrize("sampler", ["events", pytest.param("particles", marks=pytest.mark.slow)])
def test_suppressed_counts(error, sampler):
    table = pd.DataFrame({"time": [1, 2, 3.5], "I": ["<2", "2-4", ">2"]})
    laws = [RANGES[error](count) for count in range(9)]
    steps = [
        (time, lambda state, by=[law.cdf(high) - law.cdf(low) for law in laws]: by[state[1]])  # noqa: B008
        for time, low, high in [(1, -np.inf, 1.5), (2, 1.5, 4.5), (3.5, 2.5, np.inf)]
    ]
    data = Counts(table, error, **ERRORS[error][0])
    posterior = fit(SIR, town(8), data, {"beta": RATE}, sampler=sampler)
    assert_matches(posterior, moments(RATE, lambda b: likelihood(sir(b), {(7, 1): 1}, steps)))


def test_exact_counts_within_bounds_are_refused():
    data = Counts(pd.DataFrame({"time": [1], "I": ["<5"]}))
    with pytest.raises(netsim.InputError, match="'I' is suppressed, and 'da-mcmc'"):
        fit(SIR, town(8), data, {"beta": RATE})


def test_exact_transitions_over_intervals_with_a_gap():
    table = pd.DataFrame({"time": [1, 2, 3, 4], "I->R": [1, None, 2, 1]})

    def exact(beta):
        def moves(state, time):  # the third number is the recoveries in this interval
            ends = sir(beta)(state[:2], time)
            return [((*end, state[2] + k), rate) for k, (end, rate) in enumerate(ends)]

        steps = [
            (time, lambda state, n=n: [((*state[:2], 0), float(np.isnan(n) or state[2] == n))])
            for time, n in table.to_numpy()
        ]
        return likelihood(moves, {(5, 1, 0): 1}, steps)

    model = Model(
        list("SIR"),
        [Transition("S", "I", rate="beta * {I} / 8"), Transition("I", "R", rate=0.5)],
        {"beta": None},
    )
    assert_matches(fit(model, town(6), Counts(table), {"beta": RATE}), moments(RATE, exact))


@pytest.mark.parametrize("error", ["exact", "normal"])
@pytest.mark.parametrize("prior", [stats.randint(1, 7), stats.uniform(1, 5)], ids=["whole", "real"])
def test_unknown_initial_count(error, prior):
    options, chance = ERRORS[error]
    table = pd.DataFrame({"time": [0.5, 2], "I": [4, 3]})
    steps = [(t, lambda state, n=n: chance(n, state[1])) for t, n in table.to_numpy()]
    given = [likelihood(sir(1.2), {(8 - k, k): 1}, steps) for k in range(8)]
    if hasattr(prior, "pmf"):
        exact = moments(prior, lambda k: given[int(k)])
    else:  # a count is rounded up or down, without bias
        grid = np.linspace(1, 6, 5001)
        exact = on_grid(grid, np.interp(grid, range(8), given))
    data = Counts(table, error, **options)
    assert_matches(fit(SIR, town(8), data, {"first": prior}, initial={"I": "first"}), exact)


def test_a_piece_of_a_schedule():
    table = pd.DataFrame({"time": [1, 4], "I": [2, 3]})
    steps = [(1, lambda s: s[1] == 2), (1.5, lambda s: 1), (4, lambda s: s[1] == 3)]
    schedule = {"contact_multiplier": netsim.Schedule({1.5: "later"})}
    posterior = fit(SIR, town(8), Counts(table), {"later": RATE}, parameters=schedule)

    def exact(later):
        return likelihood(sir(lambda t: 1.2 * (later if t >= 1.5 else 1)), {(7, 1): 1}, steps)

    assert_matches(posterior, moments(RATE, exact))


@pytest.mark.parametrize("error", ["exact", "normal"])
def test_two_nodes_with_the_first_case_in_either(error):
    options, chance = ERRORS[error]
    graph = nx.DiGraph()
    graph.add_node("a", population=2)
    graph.add_node("b", population=3)
    graph.add_edge("a", "b", weight=2.5)
    graph.add_edge("b", "a", weight=0.4, delta_adjustment=0.5)

    def exact(beta):
        def moves(state, _):
            a, b = state
            return [
                ((a + 1, b), beta * (2 - a) * (a / 2 + 0.4 * b / 3 / 2)),
                ((a, b + 1), beta * (3 - b) * (b / 3 + 2.5 * a / 2 / 3)),
                ((a - 1, b), 0.5 * a),
                ((a, b - 1), 0.5 * b),
            ]

        steps = [(1, lambda s: chance(1, s[1])), (2, lambda s: chance(2, s[0]))]
        return likelihood(moves, {(1, 0): 2 / 5, (0, 1): 3 / 5}, steps)

    table = pd.DataFrame({"time": [1, 2], "node": ["b", "a"], "I": [1, 2]})
    model = netsim.models.sis(gamma=0.5)
    posterior = fit(model, graph, Counts(table, error, **options), {"beta": RATE})
    assert_matches(posterior, moments(RATE, exact))


def test_groups_with_a_mixing_matrix():
    network = netsim.Populations(town({"young": 3, "old": 2}), mixing=[[2, 0.5], [0.1, 1]])
    transitions = [Infection("S", "I", by={"I": "shedding"}, rate="beta")]
    shedding = netsim.ByGroup({"young": 1, "old": 0.3})
    model = Model(["S", "I"], transitions, {"beta": None, "shedding": shedding})

    def exact(beta):
        def moves(state, _):
            young, old = state
            return [
                ((young + 1, old), beta * (3 - young) * (2 * young + 0.1 * 0.3 * old) / 3),
                ((young, old + 1), beta * (2 - old) * (0.5 * young + 0.3 * old) / 2),
            ]

        return likelihood(moves, {(1, 0): 1}, [(1.5, lambda s: s[1] == 1)])

    table = pd.DataFrame({"time": [1.5], "group": ["old"], "I": [1]})
    initial = {"I": {"town": {"young": 1}}}
    posterior = fit(model, network, Counts(table), {"beta": RATE}, initial=initial)
    assert_matches(posterior, moments(RATE, exact))


def test_births_and_a_rate_that_is_not_linear():
    transitions = [Transition(None, "X", rate="a"), Transition("X", None, rate="0.3 * sqrt({X})")]
    table = pd.DataFrame({"time": [1, 3, 4], "X": [3, 2, 4]})
    steps = [(time, lambda x, n=n: x == n) for time, n in table.to_numpy()]

    def exact(a):
        return likelihood(
            lambda x, _: [(x + 1, a * (x < 25)), (x - 1, 0.3 * x**1.5)], {2: 1}, steps
        )

    posterior = fit(
        Model(["X"], transitions, {"a": None}), town(2), Counts(table), {"a": RATE}, initial={}
    )
    assert_matches(posterior, moments(RATE, exact))


def test_a_rate_that_reads_the_time():
    model = Model(["A", "B"], [Transition("A", "B", rate="k * t")], {"k": None})
    posterior = fit(
        model, town(20), Counts(pd.DataFrame({"time": [1], "B": [9]})), {"k": RATE}, initial={}
    )
    assert_matches(posterior, moments(RATE, lambda k: stats.binom.pmf(9, 20, 1 - np.exp(-k / 2))))


def test_an_unknown_reporting_factor():
    table = pd.DataFrame({"time": [1, 3], "I": [2, 5]})

    def exact(share):
        steps = [
            (t, lambda state, n=n: (share * state[1]) ** n * np.exp(-share * state[1]))
            for t, n in table.to_numpy()
        ]
        return likelihood(sir(1.2), {(7, 1): 1}, steps)

    posterior = fit(SIR, town(8), Counts(table, "poisson", reporting="share"), {"share": RATE})
    assert_matches(posterior, moments(RATE, exact))


@pytest.mark.parametrize(
    "prior",
    [
        stats.gamma(6, scale=0.1),
        stats.lognorm(0.3, scale=0.5),
        stats.beta(4, 3),
        stats.norm(0.6, 0.1),
        stats.weibull_max(3, loc=1.2, scale=0.3),
    ],
    ids=lambda prior: prior.dist.name,
)
def test_priors_of_every_kind_of_support(prior):
    model = Model(["A", "B"], [Transition("A", "B", rate="k")], {"k": None})
    table = pd.DataFrame({"time": [1], "B": [3]})
    posterior = fit(model, town(10), Counts(table), {"k": prior}, initial={})
    assert_matches(posterior, moments(prior, lambda k: stats.binom.pmf(3, 10, 1 - np.exp(-k))))


@pytest.mark.parametrize("shift", [0, 0.1])
def test_a_prior_that_lists_values_which_are_not_whole(shift):
    values = np.array([0.2, 0.4, 0.7])
    prior = stats.rv_discrete(values=(values, [0.5, 0.3, 0.2]))(loc=shift)
    model = Model(["A", "B"], [Transition("A", "B", rate="k")], {"k": None})
    table = pd.DataFrame({"time": [1], "B": [3]})
    weights = [0.5, 0.3, 0.2] * stats.binom.pmf(3, 10, 1 - np.exp(-values - shift))
    exact = on_grid(values + shift, weights)
    assert_matches(fit(model, town(10), Counts(table), {"k": prior}, initial={}), exact)


def test_an_unknown_sd_of_whole_counts_does_not_collapse():
    """Nobody moves, so the counts match exactly, and every small sd is as likely as another."""
    model = Model(["A", "B"], [Transition("B", "A", rate=1)])
    data = Counts(pd.DataFrame({"time": [1, 2, 3], "A": 9}), "normal", sd="sd")
    posterior = fit(model, town(9), data, {"sd": stats.uniform(0, 1)}, initial={}, ess=5_000)
    grid = np.linspace(0, 1, 1001)
    weights = np.minimum(stats.norm.pdf(0) / (grid + 1e-9), 1) ** 3
    assert_matches(posterior, on_grid(grid, weights))


def test_non_centred_updates_with_a_vague_count(monkeypatch):
    """Without joint updates, it is these that carry the rate across its posterior."""
    monkeypatch.setattr(chain_sampler, "WEIGHTS", chain_sampler.WEIGHTS._replace(joint=0))
    model, prior = (
        Model(["A", "B"], [Transition("A", "B", rate="k")], {"k": None}),
        stats.gamma(9, scale=0.1),
    )
    data, moved = Counts(pd.DataFrame({"time": [1], "B": [70]}), "normal", sd=20), np.arange(101)

    def exact(k):
        return stats.binom.pmf(moved, 100, 1 - np.exp(-k)) @ stats.norm.pdf(70, moved, 20)

    assert_matches(fit(model, town(100), data, {"k": prior}, initial={}), moments(prior, exact))
