"""Turnover among people who die and are born has one law, with bundles or without."""

import math

import networkx as nx
import numpy as np
import pytest
from oracles import INDIVIDUAL, assert_mean

import netsim
from netsim import Individuals, Infection, Layer, Model, Record, Transition
from netsim.networks import ends

pytestmark = pytest.mark.filterwarnings("ignore:A step of")
SIZE = 3000
REGULAR = nx.random_regular_graph(4, SIZE, seed=1)


@pytest.fixture(autouse=True)
def small_networks_are_bundled(monkeypatch):
    monkeypatch.setattr(ends, "_FEWEST_TO_BUNDLE", 1000)
    monkeypatch.setattr(ends, "_LEFT_SINGLE", 256)


def turning(rate, graph=REGULAR):
    people = Individuals(graph, layers={"contacts": Layer(turnover=rate)}, room=3 * SIZE)
    assert ends.laid_out(people, needs_room=False).ends.pools["bundles"].any()
    return people


def last_networks(people, births, deaths, days, runs):
    moves = [Transition("S", "D", rate=deaths)]
    moves += [Transition(None, "S", rate=births)] if births else []
    options = {"initial": {}, "seed": 1, "workers": 1, "record": Record(network=[days])}
    result = netsim.simulate(
        Model(["S", "D"], moves, dead="D"), people, days=days, runs=runs, **options
    )
    return [result.network(days, run) for run in range(runs)]


@pytest.mark.parametrize(("births", "deaths"), [(0, 0.1), (0, 0.5), (400, 0), (300, 0.1)])
def test_the_living_keep_their_edges_as_the_network_shrinks_or_grows(births, deaths):
    for graph in last_networks(turning(0.1), births, deaths, 10, runs=2):
        degrees = np.array([degree for _, degree in graph.degree])
        # A few are tied to themselves, and one end may wait for a partner.
        assert degrees.max() == 4
        assert (degrees < 4).sum() <= 8


def test_the_edges_of_survivors_are_replaced_at_the_same_rate():
    kept = [
        np.mean([graph.has_edge(*edge) for edge in REGULAR.subgraph(graph).edges])
        for graph in last_networks(turning(0.1), 0, 0.1, 8, runs=20)
    ]
    assert_mean(kept, math.exp(-0.8), bias=0.004)


def test_newborns_and_founders_mix_at_random():
    excess = []
    for graph in last_networks(turning(3), 100, 0.03, 10, runs=8):
        is_old = np.array([[isinstance(one, int) for one in edge] for edge in graph.edges()])
        excess.append((~is_old).all(axis=1).mean() - (~is_old).mean() ** 2)
    # Those born on the last day have had a day's turnover, like everyone.
    assert_mean(excess, 0, bias=0.001)


def test_the_few_who_lose_a_contact_go_on_to_meet_anyone():
    among_themselves, expected = [], []
    for graph in last_networks(turning(3), 0, 0.002, 10, runs=8):
        bereaved = {one for dead in set(REGULAR) - set(graph) for one in REGULAR[dead]} & set(graph)
        among_themselves.append(graph.subgraph(bereaved).number_of_edges())
        expected.append(2 * len(bereaved) ** 2 / len(graph))
    assert_mean(np.subtract(among_themselves, expected), 0)


def test_each_end_keeps_its_weight_through_deaths():
    graph = nx.MultiGraph()
    graph.add_edges_from(REGULAR.edges, weight=2.0)
    graph.add_edges_from(nx.difference(nx.cycle_graph(SIZE), REGULAR).edges, weight=0.5)
    (later,) = last_networks(turning(0.3, graph), 100, 0.05, 10, runs=1)
    strengths = np.array([total for _, total in later.degree(weight="weight")])
    assert strengths.max() == 9
    assert (strengths < 9).sum() <= 30  # the ring lacks a few edges too


DEADLY = Model(
    ["S", "I", "R", "D"],
    [
        Infection("S", "I", by="I", rate=0.3),
        Transition("I", "R", rate=0.1),
        Transition("I", "D", rate=0.1),
    ],
    dead="D",
)


@pytest.mark.parametrize("engine", INDIVIDUAL)
def test_infections_follow_the_edges_of_their_day_also_after_a_stop(engine):
    options = {"initial": {"I": 100}, "seed": 1, "engine": engine, "workers": 1}
    record = Record(network=True, history=True, state=True)
    whole = netsim.simulate(DEADLY, turning(0.3), days=8, record=record, **options)
    infections = whole.history().dropna(subset="infector").query("time > 7")
    graph = whole.network(7)
    assert len(infections) > 50
    assert all(map(graph.has_edge, infections["infector"], infections["node"]))
    stopped = netsim.simulate(DEADLY, turning(0.3), days=4, record=record, **options)
    assert (stopped.resume(days=8).array() == whole.array()).all()
