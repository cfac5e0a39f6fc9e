"""Forecasts from the ends of "da-mcmc", against predictive distributions computed exactly."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from markov_oracle import assert_matches, likelihood, moments, town
from scipy import stats
from test_mcmc_counts_exact import sir
from test_mcmc_people_exact import GRAPH, on_graph, seen, table

import netsim
from netsim import Counts, Individuals, Model, Transition
from netsim.inference.mcmc import kept_histories

RATE, RUNS = stats.uniform(0.1, 2.9), 1000
GRID, WEIGHTS = np.polynomial.legendre.leggauss(12)
GRID = 0.1 + 2.9 * (GRID + 1) / 2
SIR = netsim.models.sir(gamma=0.5)
ILL = pd.DataFrame({"time": [1, 2], "I": [2, 4]})


@pytest.fixture(autouse=True)
def keep_more(monkeypatch):
    monkeypatch.setattr(kept_histories, "_DRAWS", RUNS)


def fit(model, network, data, priors, **options):
    options = {"initial": {"I": 1}, "ess": 800, "chains": 1, "warmup": 60, "seed": 1} | options
    return netsim.fit(
        model, network, data=data, priors=priors, method="da-mcmc", workers=1, **options
    )


def forecast(posterior, days):
    result = posterior.forecast(days=days, runs=RUNS, workers=1)
    return result.totals().merge(result.transitions(), "left").set_index("time").fillna(0)


def assert_mean(found, expected, precision=0.15):
    """There are at least half as many ends as runs, and they are nearly independent."""
    error = found.std() / np.sqrt(RUNS / 2.5)
    assert abs(found.mean() - expected) < 4 * error < precision * expected


def predicted(moves, start, steps, time, count):
    def mass(last):
        return WEIGHTS @ [likelihood(moves(beta), start, [*steps, (time, last)]) for beta in GRID]

    return mass(count) / mass(lambda _: 1)


@pytest.mark.slow
def test_people_on_a_network(tmp_path):
    rows = [(1, 1.5, "S"), (2, 1.5, "S"), (0, 1.5, "I")]
    data = netsim.States(table(rows))
    fit(SIR, GRAPH, data, {"beta": RATE}, initial={"I": [0]}, days=5).save(tmp_path / "fit")
    totals = forecast(netsim.load(tmp_path / "fit"), 3)
    assert totals.loc[1, ["S", "I"]].drop_duplicates().to_numpy().tolist() == [[3, 1]]
    for day in (2, 3):
        mean = predicted(on_graph, {tuple("ISSS"): 1}, seen(rows), day, lambda s: s.count("S"))
        assert_mean(totals.loc[day, "S"], mean)


@pytest.mark.parametrize(
    ("network", "options"),
    [
        (town(8), {}),
        pytest.param(Individuals.well_mixed(8), {}, marks=pytest.mark.slow),
        pytest.param(town(8), {"sampler": "particles"}, marks=pytest.mark.slow),
    ],
    ids=["counts", "well mixed", "particles"],
)
def test_counts(network, options):
    recovery = Transition("I", "R", duration=netsim.Exponential(2))
    model = Model(list("SIR"), [SIR.transitions[0], recovery], {"beta": None})
    totals = forecast(fit(model, network, Counts(ILL), {"beta": RATE}, **options), 4)
    assert (totals.loc[1, "I"] == 2).all() and (totals.loc[2, "I"] == 4).all()
    assert (totals.groupby("run")["I->R"].cumsum() == totals["R"]).all()
    steps = [(1, lambda s: s[1] == 2), (2, lambda s: s[1] == 4)]
    for day, at, name in ((2, 0, "S"), (4, 1, "I")):
        mean = predicted(sir, {(7, 1): 1}, steps, day, lambda s, at=at: s[at])
        assert_mean(totals.loc[day, name], mean)


def test_a_particle_has_a_sound_past_between_counts_that_are_far_apart():
    model, network = netsim.models.seir(beta=0.25, sigma=1, gamma=0.2), town(2000)
    counts = pd.DataFrame({"time": [30, 60, 100], "I": [3, 6, 4]})
    options = {"initial": {"I": 2}, "ess": 0, "max_sweeps": 20, "warmup": 20}
    with pytest.warns(netsim.NetsimWarning):
        posterior = fit(
            model, network, Counts(counts), {"beta": stats.uniform(0.1, 0.3)}, **options
        )
    past = posterior.forecast(runs=20).totals()
    assert (past >= 0).all().all() and (past[list("SEIR")].sum(axis=1) == 2000).all()
    assert past.groupby("time")["I"].unique()[[30, 60, 100]].map(list).tolist() == [[3], [6], [4]]


def test_dwell_times_run_on_and_late_entries_join():
    """Each person has been ill for a known time, so each departure has a known law."""
    short, long = stats.gamma(6, scale=0.5), stats.weibull_min(4, scale=6 / 0.9064025)
    transitions = [
        Transition("I", "D", duration=netsim.Gamma(3, 6), share="fatal"),
        Transition("I", "R", duration=netsim.Weibull(6, 4)),
    ]
    model, joined = Model(list("SIRD"), transitions, {"fatal": None}), np.array([0, 1, 2.5, 3.5])
    data = [
        netsim.Entries(table([(who, time, "I") for who, time in enumerate(joined)])),
        netsim.States(table([(who, 4, "I") for who in range(4)])),
    ]
    priors = {"fatal": stats.uniform(0, 1), "idle": stats.randint(0, 2)}
    posterior = fit(model, Individuals.well_mixed(5), data, priors, initial={"R": "idle"})
    totals, share = forecast(posterior, 6), np.linspace(0, 1, 401)[:, None]
    assert totals.groupby("time")["I"].mean()[:5].tolist() == [1, 2, 2, 3, 4]
    lasted = share * short.sf(4 - joined) + (1 - share) * long.sf(4 - joined)
    for name, chance, law in (("I->D", share, short), ("I->R", 1 - share, long)):
        ends = chance * (law.cdf(6 - joined) - law.cdf(4 - joined)) / lasted
        mean = np.average(ends.sum(axis=1), weights=lasted.prod(axis=1))
        assert_mean(totals.groupby("run")[name].sum(), mean, precision=0.3)


@pytest.mark.slow
def test_births_and_deaths_among_people_who_are_alike():
    transitions = [Transition(None, "A", rate="arrivals"), Transition("A", None, rate=0.5)]
    model, data = (
        Model(["A"], transitions, {"arrivals": None}),
        pd.DataFrame({"time": [2], "A": [7]}),
    )
    posterior = fit(model, Individuals.well_mixed(3), Counts(data), {"arrivals": RATE}, initial={})
    stay, left = np.exp(-0.5), np.arange(4)
    born = stats.poisson.pmf(7 - left, 2 * GRID[:, None] * (1 - stay**2))
    rate = np.average(GRID, weights=WEIGHTS * (born @ stats.binom.pmf(left, 3, stay**2)))
    assert_mean(forecast(posterior, 3).loc[3, "A"], 7 * stay + 2 * rate * (1 - stay))


@pytest.mark.slow
def test_a_kernel_between_populations():
    """Nobody is infected at home, and the one case stays infectious, so the answer is binomial."""
    graph = nx.DiGraph([("city", "near", {"km": 1}), ("city", "far", {"km": 3})])
    nx.set_node_attributes(graph, {"city": 1, "near": 9, "far": 9}, "population")
    layers = {"commuting": netsim.Layer(kernel="9 * km ** -power")}
    model = Model(list("SIE"), [netsim.Infection("S", "E", by="I", rate=0.5)])
    counts = pd.DataFrame({"time": 2, "node": ["near", "far"], "E": [6, 2]})
    network, initial = netsim.Populations(graph, layers=layers), {"I": {"city": 1}}
    posterior = fit(model, network, Counts(counts), {"power": RATE}, initial=initial, ess=3000)
    exact = moments(RATE, lambda power: stats.binom.pmf(2, 9, -np.expm1(-(3.0**-power))))
    assert_matches(posterior, exact)
    weights = WEIGHTS * stats.binom.pmf(2, 9, -np.expm1(-(3.0**-GRID)))
    mean = 3 * -np.expm1(-0.5) + 7 * np.average(-np.expm1(-0.5 * 3.0**-GRID), weights=weights)
    assert_mean(forecast(posterior, 3).loc[3, "S->E"], mean)


@pytest.mark.filterwarnings("ignore:The effective sample size")
@pytest.mark.parametrize("sampler", ["events", "particles"])
def test_a_resumed_fit_has_the_ends_of_an_unbroken_one(sampler, tmp_path, monkeypatch):
    monkeypatch.setattr(kept_histories, "_DRAWS", 10)

    def ends(most, **options):
        options |= {"sampler": sampler, "max_sweeps": most, "warmup": 20}
        return fit(SIR, town(8), Counts(ILL), {"beta": RATE}, **options)._ends

    ends(15, checkpoint=tmp_path / "fit")
    resumed, unbroken = ends(50, checkpoint=tmp_path / "fit"), ends(50)
    assert len(resumed.values) == 7
    np.testing.assert_array_equal(resumed.values, unbroken.values)
    np.testing.assert_array_equal(resumed.past.counts, unbroken.past.counts)
