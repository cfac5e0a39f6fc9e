"""Going on from the state in which each draw ended, alone and under variants."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from forecast_cases import BETAS, END, PEOPLE, SIR, TOWN, posterior_of
from scipy import stats

import netsim
from netsim import InputError, NetsimWarning, Record, Schedule
from netsim import interventions as iv

pytestmark = pytest.mark.filterwarnings("error::netsim.NetsimWarning")
LOCKDOWN = iv.Multiplier(contact=0.5, start=4, name="lockdown")


@pytest.fixture(scope="module")
def ended():
    return posterior_of(engine="daily", with_ends=True, interventions=[LOCKDOWN])


def people(posterior, days=30, runs=3, **changes):
    return posterior.forecast(days=days, runs=runs, **changes).array()[:, :, 0, 0]


def test_the_next_day_follows_from_each_draws_own_state(ended):
    counts = people(ended, END + 1, runs=600).reshape(3, 200, END + 2, 3)
    past = ended._ends.past.counts[:, :, 0]
    assert (counts[:, :, : END + 1] == past[:, None]).all()
    s, i = past[:, END, 0], past[:, END, 1]
    expected = s * -np.expm1(-BETAS * 0.5 * i / PEOPLE)
    new = counts[:, :, END, 0] - counts[:, :, END + 1, 0]
    assert (abs(new.mean(axis=1) - expected) < 4 * np.sqrt(expected / 200)).all()
    np.testing.assert_array_equal(people(ended, 4), past[:, :5])


@pytest.mark.parametrize(
    "later",
    [
        {"parameters": {"beta": Schedule({15: 0})}},
        {"parameters": {"contact_multiplier": Schedule({15: 0})}},
        {"interventions": [LOCKDOWN, iv.Multiplier(contact=0, start=15)]},
        {"interventions": [iv.Multiplier(contact=0.5, start=4, end=14, name="lockdown")]},
    ],
)
def test_a_change_after_the_data_keeps_the_fitted_past(ended, later):
    usual, changed = people(ended), people(ended, **later)
    np.testing.assert_array_equal(changed[:, :15], usual[:, :15])
    assert (changed[:, -1] != usual[:, -1]).any(axis=1).all()


@pytest.mark.parametrize(
    ("earlier", "cause"),
    [
        ({"parameters": {"beta": 0.1}}, "'beta'"),
        ({"parameters": {"gamma": Schedule({5: 0.1})}}, "'gamma'"),
        ({"interventions": []}, "'interventions'"),
        ({"initial": {"I": 3}}, "'initial'"),
        ({"engine": "deterministic"}, "'engine'"),
    ],
)
def test_a_counterfactual_past_says_that_it_starts_afresh(ended, earlier, cause):
    with pytest.warns(NetsimWarning, match=f"fresh from day 0, since {cause} would change"):
        assert (people(ended, **earlier)[:, END] != people(ended)[:, END]).any()


def test_the_past_is_recorded_as_asked(ended):
    result = ended.forecast(days=20, runs=3, record=Record(compartments=["R"], transitions=False))
    np.testing.assert_array_equal(result.array()[:, :, 0, 0], people(ended, 20)[..., 2:])
    other = people(ended, seed=7)
    np.testing.assert_array_equal(other[:, : END + 1], people(ended, END))
    assert (other != people(ended)).any()


def test_individuals_go_on_too():
    graph = nx.random_regular_graph(4, 300, seed=1)
    posterior = posterior_of(SIR, graph, engine="daily", with_ends=True, draws=BETAS[:, None] / 4)
    counts = people(posterior, 60)
    np.testing.assert_array_equal(counts[:, : END + 1], posterior._ends.past.counts[:, :, 0])
    assert (counts[:, -1, 2] > counts[:, END, 2]).all()
    with pytest.warns(NetsimWarning, match="`record` asks for more"):
        assert len(posterior.forecast(runs=1, record=Record(history=True)).history())


def test_a_saved_fit_needs_no_arguments(ended, tmp_path):
    ended.save(tmp_path / "fit")
    loaded = netsim.load(tmp_path / "fit")
    np.testing.assert_array_equal(people(loaded), people(ended))
    again = {"model": SIR, "network": TOWN, "initial": {"I": 20}, "interventions": [LOCKDOWN]}
    np.testing.assert_array_equal(people(loaded, **again), people(ended))
    assert loaded.rt(runs=3).equals(ended.rt(runs=3))


def test_a_function_must_be_given_again(tmp_path):
    def halve(today):
        today.scale_contacts(0.5)

    posterior = posterior_of(engine="daily", with_ends=True, interventions=[halve])
    posterior.save(tmp_path / "fit")
    loaded = netsim.load(tmp_path / "fit")
    with pytest.raises(InputError, match="'halve' could not be saved"):
        people(loaded)
    np.testing.assert_array_equal(people(loaded, interventions=[halve]), people(posterior))


def test_a_walk_goes_on_with_its_step():
    walk = netsim.RandomWalk(first=stats.lognorm(0.5, scale=0.3), step=0.2, every=7)
    posterior = posterior_of(priors={"beta": walk}, draws=np.array([[0.3, 0.25]]), initial={"I": 1})
    counts = people(posterior, 28, runs=400)
    growth = np.log(counts[:, 7::7, 1] / counts[:, :-1:7, 1]) / 7 + 0.2
    np.testing.assert_allclose(growth[:, :2], [[0.3, 0.25]] * 400, rtol=2e-3)
    steps = np.diff(np.log(growth[:, 1:]))
    np.testing.assert_allclose(steps.std(axis=0), 0.2, rtol=4 / np.sqrt(800))
    np.testing.assert_allclose(people(posterior, 20, runs=400), counts[:, :21], rtol=1e-6)


@pytest.mark.parametrize("engine", ["deterministic", "daily"])
def test_variants_share_each_draws_past(engine):
    posterior = posterior_of(engine=engine, with_ends=engine == "daily", interventions=[LOCKDOWN])
    scenarios = {
        "as now": [],
        "halted": {"parameters": {"beta": 0}},
        "lifted": [iv.Multiplier(contact=1, name="lockdown")],
    }
    comparison = posterior.compare(scenarios, days=30, runs=3, outcomes={"left": "final S"})
    usual, halted, lifted = (one.array()[:, :, 0, 0] for one in comparison.results.values())
    np.testing.assert_allclose(usual, people(posterior))
    for other in (halted, lifted):
        np.testing.assert_array_equal(other[:, : END + 1], usual[:, : END + 1])
    np.testing.assert_allclose(halted[:, -1, 0], usual[:, END, 0])
    assert (lifted[:, END + 1, 0] < usual[:, END + 1, 0]).all()
    row, spared = comparison.differences(level=1).iloc[0], usual[:, END, 0] - usual[:, -1, 0]
    assert [row["low"], row["high"]] == pytest.approx([spared.min(), spared.max()])
    assert (comparison.summary().eval("ci_high - ci_low") > 0).all()


def test_a_variant_cannot_rewrite_the_past(ended):
    early = {"parameters": {"beta": Schedule({3: 0})}}
    with pytest.warns(NetsimWarning, match="'beta' is dated before day 10"):
        result = ended.compare({"a": [], "b": early}, days=20, runs=3).results["b"]
    np.testing.assert_array_equal(result.array()[:, : END + 1, 0, 0], people(ended, END))
    for options, message in [
        ({"days": 20, "branch": 5}, "must not rewrite"),
        ({"days": 7}, "counts from day 0"),
    ]:
        with pytest.raises(InputError, match=message):
            ended.compare({"a": [], "b": []}, **options)
    with pytest.raises(InputError, match="Scenario 'b'.*not 'initial'"):
        ended.compare({"a": [], "b": {"initial": {"I": 1}}}, days=20)


def test_predictions_have_the_delay_weekday_and_noise_of_the_reports():
    cases = pd.DataFrame({"date": pd.date_range("2024-01-02", periods=END), "cases": 5})
    week = {"mon": 2, "tue": 1, "wed": 1, "thu": 1, "fri": 1, "sat": 0.5, "sun": 0.5}
    data = netsim.Counts(
        cases, "negative_binomial", columns={"cases": "S->I"}, dispersion="k", reporting=0.5,
        delay=netsim.Fixed(2), weekday=week,
    )  # fmt: skip
    priors = {"beta": stats.uniform(0, 1), "k": stats.uniform(1, 30)}
    posterior = posterior_of(
        data=data, priors=priors, draws=np.array([[0.5, 10]]), start="2024-01-01"
    )
    table = posterior.predict(days=24, runs=2000)
    assert list(table) == ["time", "date", "column", "draw", "value"]
    assert set(table["column"]) == {"cases"} and table["date"].max() == pd.Timestamp("2024-01-25")
    infections = posterior.forecast(days=24, runs=1).transitions()["S->I"].to_numpy()
    days = np.arange(3, 25)
    mean = 0.5 * infections[days - 2] * np.array([*week.values()])[days % 7]
    variance, values = mean + mean**2 / 10, table.groupby("time")["value"]
    assert (abs(values.mean()[days] - mean) < 4 * np.sqrt(variance / 2000)).all()
    np.testing.assert_allclose(values.var()[days], variance, rtol=4 * np.sqrt(2.7 / 2000))
    shorter = posterior.predict(days=15, runs=2000)
    assert shorter.equals(table[: len(shorter)])


def test_predictions_keep_the_places_and_rhythm_of_the_data(tmp_path):
    towns = netsim.Populations.from_tables(pd.DataFrame({"node": ["A", "B"], "population": 900}))
    rows = pd.DataFrame({"time": [7, 7, 14, 14], "node": ["A", "B"] * 2, "S->I": 5})
    posterior = posterior_of(
        network=towns, data=netsim.Counts(rows), engine="daily", with_ends=True
    )
    posterior.save(tmp_path / "fit")
    table = netsim.load(tmp_path / "fit").predict(days=30, runs=3)
    assert list(table) == ["time", "column", "node", "draw", "value"]
    daily = posterior.forecast(days=28, runs=3).transitions(by="node").query("time > 0")
    weekly = daily.groupby([(daily["time"] + 6) // 7 * 7, "node", "run"])["S->I"].sum()
    assert table.set_index(["time", "node", "draw"])["value"].to_dict() == weekly.to_dict()
    assert posterior.predict(days=3).empty


def test_tables_that_share_a_header_are_told_apart():
    rows = pd.DataFrame({"time": [5, END], "value": 5})
    data = [netsim.Counts(rows, columns={"value": name}) for name in "IR"]
    table = posterior_of(data=data).predict(runs=1)
    assert table["column"].tolist() == ["value (I)", "value (R)"] * 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_workers_and_a_cluster_change_nothing(ended):
    import distributed

    def everything(**placement):
        options = {"days": 30, "runs": 40, **placement}
        variants = ended.compare({"a": [], "b": [iv.Masks(efficacy=0.5)]}, **options)
        return ended.predict(**options), ended.rt(**options), variants.outcomes

    alone = everything(workers=1)
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        others = everything(workers=2), everything(scheduler=client)
    for tables in others:
        assert all(map(pd.DataFrame.equals, alone, tables))


def test_a_walk_can_be_paused():
    walk = netsim.RandomWalk(first=stats.lognorm(0.5, scale=0.3), step=0.2, every=7)
    posterior = posterior_of(priors={"beta": walk}, draws=np.array([[0.3, 0.25]]), initial={"I": 1})
    pause = {"parameters": {"beta": netsim.Schedule({15: 0, 18: "beta"})}}
    usual, paused = (
        np.diff(np.log(people(posterior, 35, **change)[..., 1])) for change in ({}, pause)
    )
    np.testing.assert_allclose(paused[:, 15:18], -0.2)
    np.testing.assert_allclose(paused[:, 18:], usual[:, 18:], atol=2e-3)


def test_a_fitted_measure_is_not_lifted_unawares():
    posterior = posterior_of(interventions=[LOCKDOWN])
    tighter = iv.Multiplier(contact=0.1, start=END + 5, name="lockdown")
    with pytest.warns(netsim.NetsimWarning, match=f"'lockdown' ends on day {END}"):
        posterior.compare({"as now": [], "tighter": [tighter]}, days=30, runs=2)
    with pytest.warns(netsim.NetsimWarning, match="lack them in the past too"):
        posterior.forecast(days=30, runs=2, interventions=[tighter])


def test_the_rises_of_a_running_total_are_not_predicted_under_its_name():
    table = pd.DataFrame({"time": [2, 4, 6], "total": [5, 9, 20]})
    data = netsim.Counts(table, "poisson", columns={"total": "S->I"}, interval="increments")
    assert set(posterior_of(data=data).predict(days=12, runs=2)["column"]) == {"rise in total"}
