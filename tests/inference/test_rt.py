"""Rt against next-generation matrices that are written out by hand."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from forecast_cases import BETAS, END, PEOPLE, SIR, posterior_of

import netsim
from netsim import Infection, InputError, Model, Transition
from netsim import interventions as iv

ONE = np.array([[0.5]])


def susceptible(posterior, days, runs=1):
    return posterior.forecast(days=days, runs=runs).array()[:, :, 0, 0, 0] / PEOPLE


def test_each_draw_has_its_own_rate_and_susceptibles():
    posterior = posterior_of(start="2024-01-01")
    table = posterior.rt(days=40, runs=3, level=1)
    expected = BETAS[:, None] / 0.2 * susceptible(posterior, 40, 3)
    assert list(table) == ["time", "date", "mean", "ci_low", "ci_high"]
    assert table["date"].iloc[-1] == pd.Timestamp("2024-02-10")
    for name, reduce in {"mean": np.mean, "ci_low": np.min, "ci_high": np.max}.items():
        np.testing.assert_allclose(table[name], reduce(expected, axis=0), rtol=1e-6)
    assert len(posterior.rt(runs=1)) == END + 1


@pytest.mark.parametrize(("engine", "stay"), [("ode", 5), ("deterministic", 1 / -np.expm1(-0.2))])
def test_schedules_and_measures_act_from_their_day(engine, stay):
    posterior = posterior_of(
        draws=ONE,
        engine=engine,
        parameters={"contact_multiplier": netsim.Schedule({4: 0.8})},
        interventions=[iv.Multiplier(contact=0.5, start=7, end=12)],
    )
    days = np.arange(21)
    scale = np.where(days >= 4, 0.8, 1) * np.where((days >= 7) & (days <= 12), 0.5, 1)
    expected = 0.5 * stay * scale * susceptible(posterior, 20)[0]
    np.testing.assert_allclose(posterior.rt(days=20, runs=1)["mean"], expected, rtol=1e-6)


def test_a_stay_that_changes():
    posterior = posterior_of(draws=ONE, parameters={"gamma": netsim.Schedule({0: 0.2, 6: 0.5})})
    expected = 0.5 / np.where(np.arange(END + 1) < 6, 0.2, 0.5) * susceptible(posterior, END)[0]
    np.testing.assert_allclose(posterior.rt(runs=1)["mean"], expected, rtol=1e-6)


@pytest.mark.parametrize("damping", ["1", "exp(-{I} / 900)"])
def test_infection_by_a_rate_that_reads_counts(damping):
    rate = f"beta * {damping} * {{I}} / {{N}} + 0.0001"
    steps = [Transition("E", "I", rate=0.5), Transition("I", "R", rate=0.2)]
    model = Model(list("SEIR"), [Transition("S", "E", rate=rate), *steps], {"beta": 1})
    posterior = posterior_of(model, draws=ONE, initial={"E": 50, "I": 50})
    s, _, i, _ = posterior.forecast(days=40, runs=1).array()[0, :, 0, 0].T
    expected = 2.5 * s / PEOPLE * (1 if damping == "1" else np.exp(-i / 900))
    np.testing.assert_allclose(posterior.rt(days=40, runs=1)["mean"], expected, rtol=1e-5)


@pytest.mark.parametrize("groups", [2, 90])
def test_groups_give_the_largest_eigenvalue(groups):
    rng = np.random.default_rng(1)
    sizes, names = rng.integers(500, 3000, groups), [f"g{at}" for at in range(groups)]
    meetings = rng.uniform(0, 2000 / groups, (groups, groups))
    contacts = (meetings + meetings.T) / sizes[:, None]
    network = netsim.Populations.from_tables(
        pd.DataFrame({"node": "A", "group": names, "population": sizes}),
        mixing=pd.DataFrame(contacts, names, names),
    )
    posterior = posterior_of(network=network, draws=ONE)
    left = posterior.forecast(days=25, runs=1).array(by="group")[0, :, 0, :, 0] / sizes
    expected = [abs(np.linalg.eigvals(2.5 * contacts * row)).max() for row in left]
    np.testing.assert_allclose(posterior.rt(days=25, runs=1)["mean"], expected, rtol=1e-5)
    assert expected[-1] < 0.8 * expected[0]


def test_a_vaccine_that_protects_and_spares():
    """The severe stay infectious for longer, so sparing them lowers Rt too."""
    model = Model(
        ["S", "E", "I", "V", "R"],
        [
            Infection("S", "E", by=["I", "V"], rate="beta"),
            Transition("E", "I", rate=0.3),
            Transition("E", "V", rate=0.3),
            Transition("I", "R", rate=0.5),
            Transition("V", "R", rate=0.1),
        ],
        {"beta": 1},
    )
    vaccine = iv.Vaccination(
        daily_doses=PEOPLE,
        start=3,
        efficacy=0.4,
        onward_efficacy=0.5,
        severe={"E->V": "I"},
        severe_efficacy=0.8,
    )
    posterior = posterior_of(model, draws=ONE, initial={"I": 1e-3}, interventions=[vaccine])
    values = posterior.rt(runs=1)["mean"]
    assert values[0] == pytest.approx(0.5 * (0.5 * 2 + 0.5 * 10), rel=1e-4)
    assert values[END] == pytest.approx(0.5 * 0.6 * 0.5 * (0.9 * 2 + 0.1 * 10), rel=1e-4)


def test_a_past_that_was_handed_over_sets_off_its_own_thresholds():
    brake = iv.Threshold(watch="I", above=60, measures=[iv.Multiplier(contact=0.5)])
    posterior = posterior_of(engine="daily", with_ends=True, interventions=[brake], draws=ONE)
    s, i, _ = posterior.forecast(days=20, runs=1).array()[0, :, 0, 0].T
    is_on = np.append(False, np.maximum.accumulate(i >= 60)[:-1])
    assert 0 < is_on.argmax() < END
    expected = 0.5 / -np.expm1(-0.2) * s / PEOPLE * np.where(is_on, 0.5, 1)
    np.testing.assert_allclose(posterior.rt(days=20, runs=1)["mean"], expected)
    np.testing.assert_allclose(posterior.rt(days=4, runs=1)["mean"], expected[:5])


def test_a_measure_just_after_a_past_that_was_handed_over():
    measures = [iv.Multiplier(contact=0.5, start=END + 2)]
    posterior = posterior_of(engine="daily", with_ends=True, interventions=measures, draws=ONE)
    scale = posterior.rt(days=14, runs=1)["mean"] / susceptible(posterior, 14)[0]
    np.testing.assert_allclose(scale / scale[0], [1] * (END + 2) + [0.5] * 3)


def test_individuals_are_refused_with_what_to_do():
    posterior = posterior_of(SIR, nx.path_graph(300), engine="daily", with_ends=True)
    with pytest.raises(InputError, match="needs populations.*reproduction_number"):
        posterior.rt()
