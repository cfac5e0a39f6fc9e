"""Random walks and shared priors, against their definitions."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import netsim
from netsim import Hierarchical, InputError, RandomWalk
from netsim.compiler.binding import Binding
from netsim.inference.likelihood.unknowns import Values, coordinates, set_values, tabulate
from netsim.inference.pieces import carry_on
from netsim.inference.priors import Priors
from netsim.scenario.checking import check_scenario

DRAWS = 20_000
TOWNS = nx.Graph()
TOWNS.add_nodes_from(["Ayr", "East Kilbride", 3], population=1_000)
FIRST, STEP = stats.lognorm(0.5, scale=0.3), stats.uniform(0.1, 0.2)


def drawn(priors):
    return dict(zip(priors.names, priors.sample(np.random.default_rng(1), DRAWS).T, strict=True))


def assert_standard_normal(*columns):
    for column in columns:
        assert stats.kstest(column, "norm").pvalue > 1e-3
    assert abs(np.corrcoef(columns) - np.eye(len(columns))).max() < 4 / DRAWS**0.5


def test_a_walk_steps_on_the_log_scale():
    priors = Priors({"b": RandomWalk(first=FIRST, step=STEP, every=7)}, days=20)
    assert priors.composed["b"] == netsim.Schedule({0: "b_day_0", 7: "b_day_7", 14: "b_day_14"})
    values = drawn(priors)
    steps = np.diff(np.log([values[name] for name in priors.unknowns_of("b")]), axis=0)
    assert_standard_normal(np.log(values["b_day_0"] / 0.3) / 0.5, *steps / values["b_step"])


def test_a_share_steps_on_the_scale_of_odds():
    values = drawn(Priors({"p": RandomWalk(first=0.9, step=2, every=1)}, days=2, shares=["p"]))
    levels = special.logit([np.full(DRAWS, 0.9), values["p_day_1"], values["p_day_2"]])
    assert_standard_normal(*np.diff(levels, axis=0) / 2)


def test_nodes_share_a_prior_and_each_has_a_walk():
    walk = RandomWalk(first=Hierarchical(median=FIRST, spread="s"), step="s", every=5)
    priors = Priors({"b": walk, "s": STEP}, days=5, network=netsim.Populations(TOWNS))
    values, schedule = drawn(priors), priors.composed["b"].values
    assert schedule[5].values["East Kilbride"] == "b_East_Kilbride_day_5"
    first, then = (np.log([values[name] for name in schedule[t].values.values()]) for t in (0, 5))
    assert_standard_normal(
        *np.vstack([first - np.log(values["b_median"]), then - first]) / values["s"]
    )


def test_the_density_is_that_of_the_links():
    shared = Hierarchical(median=stats.beta(2, 3), spread=STEP, by=["x", "y"], below=1)
    priors = Priors({"p": shared, "b": RandomWalk(first=2, step=0.3)}, days=7)
    assert priors.names == ("p_median", "p_spread", "x", "y", "b_day_7")
    odds = stats.johnsonsb(-special.logit(0.4) / 0.2, 1 / 0.2)
    expected = stats.beta(2, 3).logpdf(0.4) + STEP.logpdf(0.2) + odds.logpdf([0.3, 0.5]).sum()
    expected += stats.lognorm(0.3, scale=2).logpdf(1.5)
    points = np.array(
        [[0.4, 0.2, 0.3, 0.5, 1.5], [0.4, 0.2, 1.1, 0.5, 1.5], [0.4, 0.2, 0.3, 0.5, -1]]
    )
    assert priors.log_density(points) == pytest.approx([expected, -np.inf, -np.inf])


def test_a_walk_goes_on_from_plain_data():
    priors = Priors({"b": RandomWalk(first=FIRST, step=STEP)}, days=7)
    plain, values = json.loads(json.dumps({"b": priors.pieces["b"].plain()})), drawn(priors)
    draws = np.column_stack(list(values.values()))
    composed, new = carry_on(plain, priors.names, draws, 21, seed=1)
    assert list(composed["b"].values) == [0, 7, 14, 21]
    levels = np.log([values["b_day_7"], new["b_day_14"], new["b_day_21"]])
    assert_standard_normal(*np.diff(levels, axis=0) / values["b_step"])
    _, fewer = carry_on(plain, priors.names, draws[:5], 14, seed=1)
    assert np.array_equal(fewer["b_day_14"], new["b_day_14"][:5])


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (RandomWalk(first=stats.norm(1, 1), step=0.1), "continuous and positive"),
        (RandomWalk(first=FIRST, step=stats.poisson(1)), "continuous and positive"),
        (RandomWalk(first=FIRST, step=0), "`step` of 'b'"),
        (RandomWalk(first=FIRST, step="size"), "size"),
        (RandomWalk(first=FIRST, step=0.1, every=0), "`every` of 'b'"),
        (RandomWalk(first=FIRST, step=0.1, below=1), "must stay under 1"),
        (RandomWalk(first=FIRST, step=STEP), "'b_step', and so has another"),
        (Hierarchical(median=1, spread=1, by="group"), "has only one"),
    ],
)
def test_mistakes_are_named(prior, message):
    with pytest.raises(InputError, match=message):
        Priors({"b": prior, "b_step": STEP}, days=9, network=netsim.Populations(TOWNS))


def test_the_kernels_of_da_mcmc_have_the_same_density():
    walk = RandomWalk(first=stats.beta(2, 3), step=STEP, below=1)
    priors = Priors({"p": walk, "b": RandomWalk(first=2, step="p_step2"), "p_step2": STEP}, days=14)
    slots = Values(Binding({}, netsim.Populations(TOWNS), None), priors)
    unknowns, draws = tabulate(priors, slots), priors.sample(np.random.default_rng(1), 5)
    found = [set_values(unknowns, point, slots.vector()) for point in coordinates(unknowns, draws)]
    slopes = (draws - priors.low) * np.where(priors.high < np.inf, priors.high - draws, 1)
    assert np.ptp(found - priors.log_density(draws) - np.log(slopes).sum(axis=1)) < 1e-3


SCENARIO = """
version = 1
network = { kind = "populations", population = { Ayr = 900, Troon = 900 } }
initial = { I = { Ayr = "in_ayr", Troon = "in_troon" } }
run = { days = 9, engine = "deterministic", seed = 1 }
[model]
compartments = ["R", "I"]
transitions = [{ from = "I", to = "R", probability = "p" }]
[fit]
method = "abc"
simulations = 200
counts = { file = "ill.csv", error = "poisson", reporting = "share" }
[fit.priors]
p = { distribution = "random_walk", first = 0.8, step = 3, every = 2 }
share = { distribution = "random_walk", first = 1, step = "size" }
size = { distribution = "halfnormal", scale = 1 }
seeds = { distribution = "hierarchical", median = 50, spread = 0.1, by = ["in_ayr", "in_troon"] }
"""


@pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")
def test_a_scenario_has_them_and_a_probability_stays_one(tmp_path):
    (tmp_path / "ill.csv").write_text("time,I\n2,30\n7,4\n")
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    scenario = netsim.read_scenario(tmp_path / "scenario.toml")
    check_scenario(scenario)
    posterior = scenario.fit()
    assert posterior.names == (
        *("p_day_2", "p_day_4", "p_day_6", "size", "share_day_7", "in_ayr", "in_troon"),
    )
    assert posterior.diagnostics["refused"] == 0
    assert posterior.predict(days=40, runs=20)["value"].notna().all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A step of")
@pytest.mark.parametrize("method", ["da-mcmc", "particle-mcmc"])
def test_stochastic_methods_find_a_walk(method):
    """Of 30 people, 14 leave in three days, so the likelihood is binomial."""
    town = nx.Graph()
    town.add_node("Ayr", population=30)
    # A step of the daily engine takes the value at its end.
    early = 2 if method == "da-mcmc" else 1
    posterior = netsim.fit(
        netsim.Model(["I", "R"], [netsim.Transition("I", "R", rate="rate")], {"rate": None}),
        town,
        initial={},
        data=netsim.Counts(pd.DataFrame({"time": [3], "I->R": [14]}), interval=3),
        priors={"rate": RandomWalk(first=0.1, step=stats.uniform(0.3, 0.9), every=2)},
        method=method,
        chains=2,
        seed=1,
        workers=1,
    )
    middles = (np.arange(300) + 0.5) / 300
    step, score = np.meshgrid(0.3 + 0.9 * middles, special.ndtri(middles))
    later = 0.1 * np.exp(step * score)
    weights = stats.binom.pmf(14, 30, -np.expm1(-0.1 * early - later * (3 - early)))
    for grid, (_, found) in zip((step, later), posterior.summary().iterrows(), strict=True):
        error = found["sd"] / found["ess"] ** 0.5
        assert found["mean"] == pytest.approx(np.average(grid, weights=weights), abs=4 * error)
