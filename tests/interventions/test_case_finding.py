"""Testing, isolation, tracing and quarantine, each against an answer known in advance."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim.interventions import (
    CloseLayer,
    Isolation,
    Policy,
    Quarantine,
    Testing,
    Tracing,
)

ENGINES = ["daily", "event", "gillespie", "batched"]
STILL = netsim.models.sir(beta=0, gamma=0)  # nothing happens but what the measures do


def run(measures, network, *, model=STILL, initial=None, days=20, **options):
    options = {"seed": 1, "initial": initial or {}, "days": days} | options
    return netsim.simulate(model, network, interventions=measures, **options)


def crowd(size, **attributes):
    return netsim.Individuals.from_tables(pd.DataFrame(attributes, index=range(size)))


def assert_binomial(count, n, p):
    assert stats.binomtest(int(count), int(n), p).pvalue > 1e-4, (count, n * p)


@pytest.mark.parametrize("engine", ENGINES)
def test_perfect_isolation_ends_transmission(engine):
    options = {
        "model": netsim.models.sir(beta=0.2),
        "initial": {"I": 5},
        "engine": engine,
    }
    graph = nx.complete_graph(50)
    assert run([], graph, **options).transitions()["S->I"].sum() > 40
    for measures in ([Isolation(while_in="I")], [Testing(every=1), Isolation(days=3)]):
        assert run(measures, graph, runs=10, **options).transitions()["S->I"].sum() == 0


@pytest.mark.parametrize("engine", ENGINES)
def test_leakage_scales_the_hazard_layer_by_layer(engine):
    n = 4000
    edges = pd.DataFrame({"source": 0, "target": range(1, 3 * n + 1)})
    edges["layer"] = np.repeat(["home", "work", "bus"], n)
    star = netsim.Individuals.from_tables(3 * n + 1, edges)
    isolation = Isolation(while_in="I", leakage={"home": 0.5, "work": 0.2})
    model = netsim.Model(["S", "E", "I"], [netsim.Infection("S", "E", by="I", rate=0.1)])
    caught = (
        run([isolation], star, model=model, initial={"I": [0]}, engine=engine).infections().sum()
    )
    assert_binomial(caught["home"], n, 1 - np.exp(-1))
    assert_binomial(caught["work"], n, 1 - np.exp(-0.4))
    assert caught["bus"] == 0


def test_false_positives_are_binomial_in_mean_and_spread():
    tallies = run([Testing(every=1, specificity=0.9)], crowd(200), days=1999).tallies()
    assert (tallies["tests"] == 200).all() and (tallies["true_positives"] == 0).all()
    assert_binomial(tallies["false_positives"].sum(), 200 * 2000, 0.1)
    assert tallies["false_positives"].var() == pytest.approx(18, abs=4 * 18 * np.sqrt(2 / 2000))


def test_sensitivity_goes_by_compartment_and_results_arrive_after_the_delay():
    model = netsim.models.seir(beta=0, sigma=0, gamma=0)
    testing = Testing(at_entry=True, sensitivity={"E": 0.3, "I": 0.8}, delay=2, start=3)
    for name, chance in testing.sensitivity.items():
        tallies = run([testing], crowd(20_000), model=model, initial={name: 20_000}).tallies()
        assert tallies["tests"].to_numpy().nonzero()[0].tolist() == [3]
        assert tallies["positives"].to_numpy().nonzero()[0].tolist() == [5]
        assert_binomial(tallies["true_positives"].sum(), 20_000, chance)


def test_a_schedule_tests_each_group_exactly_as_often_as_asked():
    people = crowd(900, group=np.repeat(["a", "b", "c"], 300))
    tests = run([Testing(every={"a": 3, "b": 7})], people, days=20).tallies()["tests"]
    assert tests.sum() == 300 * 7 + 300 * 3
    assert tests.min() > 100  # staggered


def test_entry_days_come_from_an_attribute():
    people = crowd(4, arrives=[2, 2, 5, None])
    tests = run([Testing(at_entry="arrives")], people, days=6).tallies()["tests"]
    assert tests.tolist() == [0, 0, 2, 0, 0, 1, 0]


def test_capacity_is_never_exceeded_and_the_symptomatic_go_first():
    testing = Testing(symptoms="I", every=1, capacity=30)
    tallies = run([testing], crowd(500), initial={"I": 30}).tallies()
    assert (tallies["tests"] == 30).all() and (tallies["tests_turned_away"] == 470).all()
    assert tallies["positives"][0] == 30


def test_compliance_goes_by_reason():
    testing = Testing(symptoms="I", every=1, compliance={"symptoms": 0.75, "schedule": 0})
    tests = run([testing], crowd(10_000), initial={"I": 8000}).tallies()["tests"]
    assert_binomial(tests[0], 8000, 0.75)
    assert tests[1:].sum() == 0


def test_isolation_lasts_its_length_for_those_who_comply():
    measures = [Testing(at_entry=True, delay=1), Isolation(days=5, compliance=0.6)]
    beds = run(measures, crowd(9000), initial={"I": 9000}, days=8).tallies()["isolated"]
    assert beds.tolist() == [0, *[beds[1]] * 5, 0, 0, 0]
    assert_binomial(beds[1], 9000, 0.6)


def test_the_dead_are_not_tested_and_need_no_bed():
    model = netsim.Model(
        ["S", "I", "D"],
        [
            netsim.Infection("S", "I", by="I", rate=0),
            netsim.Transition("I", "D", duration=netsim.Fixed(3)),
        ],
        dead=["D"],
    )
    tallies = run(
        [Testing(every=1), Isolation()], crowd(4), model=model, initial={"I": 3}, days=4
    ).tallies()
    assert tallies["isolated"].tolist() == [3, 3, 3, 0, 0]
    assert tallies["tests"].tolist() == [4, 1, 1, 1, 1]


def star(layers, size, **settings):
    edges = pd.DataFrame({"source": 0, "target": range(1, size * len(layers) + 1)})
    edges["layer"] = np.repeat(layers, size)
    return netsim.Individuals.from_tables(len(edges) + 1, edges, layers=settings)


def trace(network, day, tracing, *others, **options):
    measures = [Testing(at_entry=True, start=day, who=[0]), tracing, *others]
    return run(measures, network, initial={"I": [0]}, **options).tallies()


def test_tracing_coverage_goes_by_layer_and_calls_come_after_the_delay():
    tracing = Tracing(coverage={"home": 1, "work": 0.4}, delay=2)
    traced = trace(star(["home", "work", "bus"], 5000), 5, tracing)["traced"]
    assert traced.to_numpy().nonzero()[0].tolist() == [7]
    assert_binomial(traced[7] - 5000, 5000, 0.4)


@pytest.mark.parametrize(("engine", "first"), [("event", 6), ("daily", 5)])
def test_look_back_finds_only_contacts_that_were_active(engine, first):
    # Day 5 is a Saturday. A daily step is dated by its end, so it sees the contact a day sooner.
    network = star(["club"], 3, club=netsim.Layer(weekdays=["sat"]))
    found = [
        trace(network, day, Tracing(look_back=3), engine=engine)["traced"].sum()
        for day in range(11)
    ]
    assert found == [3 * (first <= day < first + 3) for day in range(11)]


def test_closed_layers_and_absent_people_are_not_traced():
    network = star(["home", "work"], 4)
    assert trace(network, 5, Tracing())["traced"].sum() == 8
    assert trace(network, 5, Tracing(), CloseLayer("work"))["traced"].sum() == 4
    away = Policy(lambda today: today.scale_contacts(0, [1, 2, 5]))
    assert trace(network, 5, Tracing(), away)["traced"].sum() == 5


def test_false_contacts_are_poisson():
    traced = trace(crowd(20_000), 1, Tracing(false_contacts=3), days=1, runs=400)
    assert traced["traced"].sum() == pytest.approx(1200, abs=4 * np.sqrt(1200))


def test_quarantine_lasts_its_length_unless_a_negative_test_ends_it():
    def beds(quarantine, infected):
        measures = [Testing(symptoms="I", delay=1), Tracing(), quarantine]
        model = netsim.models.seir(beta=0, sigma=0, gamma=0)
        result = run(
            measures, star(["home"], 5), model=model, initial={"I": [0], "E": infected}, days=8
        )
        return result.tallies()["quarantined"].tolist()

    assert beds(Quarantine(days=6), []) == [0, 5, 5, 5, 5, 5, 5, 0, 0]
    assert beds(Quarantine(days=6, test_after=2), []) == [0, 5, 5, 5, 0, 0, 0, 0, 0]
    assert beds(Quarantine(days=6, test_after=2), [1, 2]) == [0, 5, 5, 5, 2, 2, 2, 0, 0]


@pytest.mark.parametrize("engine", ENGINES)
def test_cutting_the_edges_of_the_detected_in_the_extended_model(engine):
    model = netsim.models.extended_seirs(beta_D=2, p=0)
    options = {"model": model, "initial": {"I_d": 10}, "engine": engine, "runs": 5}
    options["dt"] = 0.25 if engine in ("daily", "batched") else None
    graph = nx.random_regular_graph(4, 100, seed=1)
    assert run([], graph, **options).infections()["contacts"].sum() > 50
    assert run([Isolation(while_in="I_d")], graph, **options).infections()["contacts"].sum() == 0
