"""Settings that are formulas act as their numbers do, in each run of a batch."""

import dataclasses

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from inference.forecast_cases import posterior_of
from scipy import special, stats

import netsim
from netsim import interventions as iv
from netsim.simulation.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")

MODEL = netsim.models.sir(beta=0.4, gamma=0.1)
TOWN = netsim.Populations.from_tables(pd.DataFrame({"population": [5000]}))
PEOPLE = netsim.Individuals(nx.gnm_random_graph(300, 500, seed=1))
DAYS = 20


def arguments(network, measures, parameters=None, **options):
    engine = "deterministic" if network is TOWN else "daily"
    given = {"interventions": measures, "parameters": parameters, "engine": engine, "seed": 1}
    return {"initial": {"I": 20}, "days": DAYS} | given | options


def counts(network, measures, parameters=None, **options):
    result = netsim.simulate(MODEL, network, **arguments(network, measures, parameters, **options))
    return result.array()[:, :, 0, 0]


def of_both(x, day):
    return [
        iv.Masks(efficacy=x, coverage=x, start=day),
        iv.Imports(netsim.Schedule({0: x, 9: 4}), end=day),
        iv.Vaccination(daily_doses=day, efficacy=[x, 0.95], interval=day, uptake=x),
        iv.Threshold(iv.Distancing(reduction=x), watch="I", above=day),
    ]


def of_people(x, day):
    return [
        iv.Testing(every=day, sensitivity={"I": x}, delay=day),
        iv.Isolation(days=day, leakage=x),
        iv.Tracing(coverage=x, look_back=day),
        iv.Quarantine(compliance=x),
    ]


@pytest.mark.parametrize(
    ("network", "engine", "measures"),
    [(TOWN, "deterministic", of_both), (TOWN, "daily", of_both)]
    + [(PEOPLE, "daily", each) for each in (of_both, of_people)],
)
def test_each_run_takes_its_own_values(network, engine, measures):
    points = [(0.2, 3), (0.9, 5), (0.5, 4), (0.9, 5)]
    named = arguments(network, measures("x", "day - 1"), {"x": 0.5, "day": 5}, engine=engine)
    simulation = Simulation(MODEL, network, **named)
    x, day = np.transpose(points)
    found = simulation.run(range(4), simulation.compiled.binding.vectors({"x": x, "day": day + 1}))
    for run, point in enumerate(points):
        plain = Simulation(MODEL, network, **arguments(network, measures(*point), engine=engine))
        np.testing.assert_array_equal(found.counts[run], plain.run([run]).counts[0])


@pytest.mark.parametrize(("engine", "tolerance"), [("deterministic", 1e-12), ("ode", 0.1 / 24)])
def test_a_measure_that_takes_hold_gradually_is_that_rate(engine, tolerance):
    # The value at midday holds all day, which is right to second order.
    fading, values = "exp(-q * max(t - 5, 0))", {"q": 0.1}
    model = netsim.Model(
        ["S", "I", "R"],
        [
            netsim.Infection("S", "I", by="I", rate=f"0.4 * {fading}"),
            netsim.Transition("I", "R", rate=0.1),
        ],
        values,
    )
    wanted = netsim.simulate(model, TOWN, **arguments(TOWN, [], engine=engine)).array()[:, :, 0, 0]
    found = counts(TOWN, [iv.Multiplier(contact=fading)], values, engine=engine)
    np.testing.assert_allclose(found, wanted, tolerance)


@pytest.mark.parametrize("network", [TOWN, PEOPLE])
@pytest.mark.parametrize(
    "measure",
    [iv.Multiplier(contact="x"), iv.Masks(efficacy="x"), iv.Distancing(reduction=1, coverage="x")],
)
def test_a_scheduled_setting_is_a_measure_for_each_piece_and_resumes(network, measure):
    values = {"x": netsim.Schedule({0: 0.2, 4: 0.75, 8: 0.5})}
    found = counts(network, [measure], values)
    # A new `name` would ask other people, so the pieces take over from one another at stops.
    kept = netsim.Record(state=True)
    options = arguments(network, [measure], {"x": 0.2}, days=3, record=kept)
    pieces = netsim.simulate(MODEL, network, **options).resume(days=7, parameters={"x": 0.75})
    pieces = pieces.resume(days=DAYS, parameters={"x": 0.5})
    np.testing.assert_allclose(found, pieces.array()[:, :, 0, 0], 1e-12)
    options = arguments(network, [measure], values, days=5, record=kept)
    resumed = netsim.simulate(MODEL, network, **options).resume(days=DAYS)
    np.testing.assert_array_equal(found, resumed.array()[:, :, 0, 0])


def test_a_restriction_acts_for_a_share_of_its_first_and_last_day():
    found = counts(TOWN, [iv.Multiplier(contact=0.2, start="a", end="a + 3.25")], {"a": 4.25})
    levels = netsim.Schedule({4: 1 - 0.75 * 0.8, 5: 0.2, 8: 1 - 0.5 * 0.8, 9: 1})
    np.testing.assert_allclose(found, counts(TOWN, [], {"contact_multiplier": levels}), 1e-12)


@pytest.mark.parametrize(
    ("network", "engine", "wanted"),
    [(TOWN, "ode", [2.25, 0.75]), (TOWN, "gillespie", [3, 0]), (PEOPLE, "event", [3, 0])],
)
def test_the_first_cases_arrive_on_their_day(network, engine, wanted):
    options = arguments(network, [iv.Imports(count=3, start="t0")], {"t0": 6.25}, engine=engine)
    result = netsim.simulate(MODEL, network, **options | {"initial": {}})
    assert result.tallies()["imported"].tolist() == [0] * 6 + wanted + [0] * 13
    assert result.totals()["I"][:7].tolist() == [0] * 6 + wanted[:1]


@pytest.mark.parametrize("engine", ["daily", "gillespie", "ode"])
def test_days_on_which_no_measure_changes_need_no_stop(engine):
    measures = [iv.Masks(efficacy=0.4, start=3, end=9), iv.Imports(5, start=6, end=7)]
    daily = counts(TOWN, [*measures, lambda today: None], engine=engine)
    np.testing.assert_allclose(counts(TOWN, measures, engine=engine), daily, 1e-7)


def test_a_parameter_that_a_measure_names_can_be_swept():
    options = arguments(TOWN, [iv.Masks(efficacy="x")], {"x": 0.1})
    outcomes = {"left": lambda result: result.array()[:, -1, 0, 0, 0]}
    table = netsim.sweep(
        MODEL, TOWN, grid={"x": [0.2, 0.6]}, outcomes=outcomes, runs=1, **options
    ).outcomes
    wanted = [counts(TOWN, [iv.Masks(efficacy=x)])[0, -1, 0] for x in (0.2, 0.6)]
    np.testing.assert_allclose(table["left"], wanted)


@pytest.mark.parametrize(
    ("measure", "values", "message"),
    [
        (iv.Masks(efficacy="high"), {}, "'high'. Masks's `efficacy` must be a number"),
        (iv.Masks(efficacy="2 * x"), {"x": 0.6}, "`efficacy` is 1.2"),
        (iv.Masks(efficacy="{I} / 100"), {}, "cannot read counts"),
        (iv.Masks(efficacy="x"), {"x": netsim.ByNode({}, default=0.1)}, "from place to place"),
        (iv.Masks(efficacy=0.5, start="2020-13-01"), {}, "not a date"),
        (iv.Vaccination(daily_doses=1, efficacy="t / 99"), {}, "changes over time"),
        (iv.Imports(count=1), {}, "give `start`"),
        (iv.Imports(1, count=1, start=2), {}, "either"),
        (iv.Imports(count=1, start="x"), {"x": -0.5}, "before the run begins"),
    ],
)
def test_refusals(measure, values, message):
    with pytest.raises(netsim.InputError, match=message):
        counts(TOWN, [measure], values)


def test_a_resumed_run_keeps_the_parameters_of_its_vaccine():
    vaccine = iv.Vaccination(daily_doses=50, efficacy="x")
    options = arguments(TOWN, [vaccine], {"x": 0.7}, days=5, record=netsim.Record(state=True))
    past = netsim.simulate(MODEL, TOWN, **options)
    wanted = counts(TOWN, [dataclasses.replace(vaccine, efficacy=0.7, end=5)])
    np.testing.assert_allclose(past.resume(days=DAYS, interventions=[]).array()[:, :, 0, 0], wanted)
    with pytest.raises(netsim.InputError, match="'x' is Vaccination's `efficacy`"):
        past.resume(days=DAYS, parameters={"x": 0.1})


@pytest.mark.parametrize("with_ends", [False, True])
def test_a_forecast_gives_each_run_its_draw_or_does_without_the_measures(with_ends):
    def measures(x, day, **more):
        vaccine = iv.Vaccination(daily_doses=200, efficacy=x, **more)
        return [vaccine, iv.Multiplier(contact=x, start=day, **more)]

    draws = np.array([[0.2, 2], [0.7, 5]])
    priors = {"x": stats.uniform(0, 1), "day": stats.uniform(0, 8)}
    given = {"priors": priors, "interventions": measures("x", "day + 1"), "engine": "deterministic"}
    posterior = posterior_of(MODEL, TOWN, draws=draws, with_ends=with_ends, **given)
    kept, never = (
        posterior.forecast(days=DAYS, runs=2, **one) for one in ({}, {"interventions": []})
    )
    for run, (x, day) in enumerate(draws):
        np.testing.assert_allclose(
            kept.array()[run, :, 0, 0], counts(TOWN, measures(x, day + 1))[0]
        )
        np.testing.assert_allclose(never.array()[run, :, 0, 0], counts(TOWN, [])[0])
    lifted = posterior.compare({"a": [], "b": [iv.Masks(efficacy="x")]}, days=DAYS, runs=2)
    later = [*measures(0.7, 6), iv.Masks(efficacy=0.7, start=11)]
    np.testing.assert_allclose(lifted.results["b"].array()[1, :, 0, 0], counts(TOWN, later)[0])


@pytest.mark.slow
def test_the_first_day_and_a_measure_are_fitted_as_a_grid_has_them():
    days, scale = np.arange(1, 41), 1 / 4

    def new_cases(first, left):
        """The daily engine's means, with the first cases shared between two days."""
        susceptible, infectious, cases = 5000.0, 0.0, []
        for day in days:
            new = -susceptible * np.expm1(-0.4 * np.where(day < 28, 1, left) * infectious / 5000)
            new = new + 10 * np.maximum(1 - abs(day - first), 0)
            susceptible, infectious = susceptible - new, infectious * np.exp(-0.1) + new
            cases.append(new)
        return np.moveaxis(np.broadcast_arrays(*cases), 0, -1)[..., 14:]

    seen = np.random.default_rng(1).poisson(scale * new_cases(8.4, 0.3))
    grid = np.array(np.meshgrid(np.linspace(7, 10, 151), np.linspace(0.1, 0.6, 101)))
    weights = special.softmax(stats.poisson(scale * new_cases(*grid)).logpmf(seen).sum(axis=-1))
    mean = (grid * weights).sum(axis=(1, 2))
    sd = np.sqrt((grid**2 * weights).sum(axis=(1, 2)) - mean**2)
    summary = netsim.fit(
        MODEL,
        TOWN,
        data=netsim.Counts(
            pd.DataFrame({"time": days[14:], "S->I": seen}), "poisson", reporting=scale
        ),
        priors={"first": stats.uniform(1, 13), "left": stats.uniform(0, 1)},
        interventions=[
            iv.Imports(count=10, start="first"),
            iv.Multiplier(contact="left", start=28),
        ],
        initial={},
        engine="deterministic",
        method="mcmc",
        workers=1,
        seed=1,
    ).summary()
    assert (abs(summary["mean"] - mean) < 4 * sd / np.sqrt(summary["ess"])).all()
    np.testing.assert_allclose(summary["sd"], sd, 0.15)


def test_a_scenario_reads_a_schedule_only_where_one_can_be(tmp_path):
    (tmp_path / "scenario.toml").write_text(
        """version = 1
        model = { name = "sir" }
        network = { kind = "individuals", well_mixed = true, people = 50 }
        initial = { I = 2 }
        run = { days = 3 }
        interventions = [{ measure = "testing", every = 2, compliance = { schedule = 0.9 } }]"""
    )
    (testing,) = netsim.read_scenario(tmp_path / "scenario.toml").settings["interventions"]
    assert testing.compliance == {"schedule": 0.9}


def test_a_scenario_sets_a_measure_by_its_parameters_beside_an_r0(tmp_path):
    (tmp_path / "town.csv").write_text("node,population\nA,5000\n")
    (tmp_path / "scenario.toml").write_text(
        f"""version = 1
        model = {{ name = "sir" }}
        parameters = {{ gamma = 0.1, day = 4, doses = 30, x = 0.6 }}
        r0 = {{ value = 3 }}
        network = {{ kind = "populations", population = "town.csv" }}
        initial = {{ I = 20 }}
        run = {{ days = {DAYS}, engine = "ode" }}
        interventions = [
          {{ measure = "masks", efficacy = {{ schedule = {{ 6 = "x" }} }} }},
          {{ measure = "imports", rate = "2 * x", end = "day" }},
          {{ measure = "vaccination", daily_doses = "doses", efficacy = 0.5 }},
        ]"""
    )
    found = netsim.read_scenario(tmp_path / "scenario.toml").simulate().array()[:, :, 0, 0]
    measures = [
        iv.Masks(efficacy=0.6, start=6),
        iv.Imports(1.2, end=4),
        iv.Vaccination(daily_doses=30, efficacy=0.5),
    ]
    np.testing.assert_allclose(found, counts(TOWN, measures, {"beta": 0.3}, engine="ode"), 1e-5)
