"""R0 against closed forms, dense matrices and simulated growth."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from oracles import town

import netsim
from netsim import ByGroup, Infection, Model, Schedule, Transition, r0

pytestmark = pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")
SIR = netsim.models.sir(beta=0.3, gamma=0.1)
RECOVERY = Transition("I", "R", rate=0.1)
CARE = Infection("I", "R", by="S", rate=1, transmits=False)


def test_ready_made_models():
    assert r0(SIR, town(1_000)) == pytest.approx(3)
    assert r0(netsim.models.seir(beta=0.5), town(7)) == pytest.approx(5)
    assert r0(netsim.models.sirs(), town(7, mixing=[[12]])) == pytest.approx(3.6)
    assert r0(netsim.models.sir(beta=0), town(7)) == 0
    infectious_days = 1 / 0.2 + 0.4 / 0.172
    assert r0(netsim.models.covid7(), town(50, mixing=10)) == pytest.approx(0.5 * infectious_days)


def test_extended_model():
    detected = (0.9 * 0.1 + 0.1 * 0.1 * 0.1) / 0.102
    symptomatic = (0.4 + 0.09 * detected) / 0.192
    presymptomatic = (0.4 + 0.5 * symptomatic + 0.009 * detected) / 0.509
    expected = (0.06 * 4 + 0.14 * presymptomatic + 0.009 * detected) / 0.209
    assert r0(netsim.models.extended_seirs(), town(1_000)) == pytest.approx(expected)


def test_time_immunity_and_engine():
    lockdown = {"contact_multiplier": Schedule({"2020-03-24": 0.25})}
    options = {"parameters": lockdown, "start": "2020-03-01"}
    assert r0(SIR, town(100), time=22, **options) == pytest.approx(3)
    assert r0(SIR, town(100), time="2020-03-24", **options) == pytest.approx(0.75)
    assert r0(SIR, town(100), initial={"R": 40}) == pytest.approx(1.8)
    assert r0(SIR, town(100), engine="daily", dt=0.5) == pytest.approx(0.15 / -math.expm1(-0.05))


@pytest.mark.parametrize(
    ("dwell", "survives"),
    [
        (netsim.Fixed(4), math.exp(-0.4)),
        (netsim.Gamma(4, 2.5), (1 + 0.4 / 2.5) ** -2.5),
        (netsim.Gamma(4, 0.2), (1 + 0.4 / 0.2) ** -0.2),
        (netsim.Weibull(4, 1), 1 / 1.4),
        (netsim.Tabulated({1: 0.5, 7: 0.5}), (math.exp(-0.1) + math.exp(-0.7)) / 2),
    ],
)
def test_durations_that_compete_with_death(dwell, survives):
    steps = [
        Infection("S", "E", by={"I": 1, "A": 0.5}, rate=0.6),
        Transition("E", "I", duration=dwell, share=0.7),
        Transition("E", "A", duration=netsim.Fixed(2)),
        Transition("I", "R", duration=dwell),
        Transition("A", "R", duration=netsim.LogNormal(5, 6)),
        Transition("E", None, rate=0.1),
        Transition("I", None, rate=0.1),
    ]
    expected = 0.6 * (0.7 * survives * (1 - survives) / 0.1 + 0.3 * math.exp(-0.2) * 0.5 * 5)
    assert r0(Model(list("SEAIR"), steps), town(100)) == pytest.approx(expected)


def test_relapse():
    steps = [*SIR.transitions, Transition("R", "I", rate=0.2), Transition("R", None, rate=0.6)]
    assert r0(Model(list("SIR"), steps, SIR.parameters), town(9)) == pytest.approx(3 / 0.75)


@pytest.mark.parametrize(
    "rate",
    [
        "0.3 * {I} / {N}",
        "0.3 * {I@all} / ({S} + {I} + {R})",
        "0.3 * ({N} - {S} - {R}) / {N} * (1 - floor({R} / 5) % 2)",
        "1 - exp(-0.3 * abs({I}) / 1e6)",
        "min(0.3 * {I} / 1e6, 1) + 0.001",
        "1 - (1 - 3e-7) ** {I}",
    ],
)
def test_infection_written_with_counts(rate):
    model = Model(list("SIR"), [Transition("S", "I", rate=rate), RECOVERY])
    assert r0(model, town(1e6)) == pytest.approx(3)


def test_births_vertical_transmission_and_fear():
    steps = [
        Transition("S", "I", probability="0.2 * {I} / {N}"),
        Transition(None, "S", rate="0.05 * {N}"),
        Transition(None, "I", rate="0.02 * {I}"),
        Transition(None, "M", rate="0.05 * {R}"),
        Transition("M", "S", rate=1),
        Transition("S", "V", rate="0.01 * {I}"),
        Transition("I", None, rate="0.05 * {N} / 100"),
        RECOVERY,
    ]
    assert r0(Model(list("SIRMV"), steps), town(100)) == pytest.approx(0.22 / 0.15)


HOST_VECTOR = Model(
    {"state": ["S", "E", "I"], "species": ["host", "vector"]},
    [
        Transition("S:host", "I", rate="a * b * {I:vector} / {host}"),
        Transition("S:vector", "E", rate="a * 0.4 * {I:host} / {host}"),
        Transition("E:vector", "I", duration=netsim.Fixed(10)),
        Transition("I:host", "S", rate=0.02),
        Transition("vector", None, rate=0.1),
        Transition(None, "S:vector", rate="0.1 * {vector}"),
    ],
    {"a": 0.3, "b": 0.5},
)


@pytest.mark.parametrize("nodes", [1, 300])
def test_ross_macdonald(nodes):
    network = netsim.Populations.from_tables(pd.DataFrame({"population": [600] * nodes}))
    initial = {"vector": 500 * nodes}
    host_to_host = 5 * 0.3**2 * 0.5 * 0.4 * math.exp(-1) / (0.02 * 0.1)
    assert r0(HOST_VECTOR, network, initial=initial) == pytest.approx(math.sqrt(host_to_host))
    assert r0(HOST_VECTOR, network, initial=initial, parameters={"b": 0}) == 0


def country(nodes, groups, seed=1):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(500, 5_000, (nodes, groups)).astype(float)
    sizes[1], sizes[2, 0] = 0, 0
    node, group = np.indices(sizes.shape).reshape(2, -1)
    table = pd.DataFrame({"node": node, "group": group, "population": sizes.ravel()})
    edges = pd.DataFrame(rng.integers(nodes, size=(4 * nodes, 2)), columns=["source", "target"])
    edges["weight"] = rng.uniform(0, 3_000, len(edges))
    return netsim.Populations.from_tables(table, edges, rng.uniform(0, 2, (groups, groups)))


@pytest.mark.parametrize("nodes", [6, 120])
def test_groups_and_commuting_against_a_dense_matrix(nodes):
    network, gamma = country(nodes, 3), np.array([0.1, 0.2, 0.4])
    sizes, totals = network.sizes, np.maximum(network.sizes.sum(axis=1), 1)
    matrix = np.zeros((nodes, 3, nodes, 3))
    for node in range(nodes):
        matrix[node, :, node] = network.mixing.T * (sizes[node] > 0)[:, None]
    for source, target, weight, _ in network.edges().itertuples(index=False):
        landing = sizes[target] / totals[target]
        matrix[target, :, source] += 0.5 * weight / totals[source] * landing[:, None]
    matrix = (0.3 * matrix / gamma).reshape(3 * nodes, -1)
    parameters = {"gamma": ByGroup(dict(enumerate(gamma))), "movement_multiplier": 0.5}
    expected = abs(np.linalg.eigvals(matrix)).max()
    assert r0(SIR, network, parameters=parameters) == pytest.approx(expected)


@pytest.mark.parametrize(("engine", "dt"), [("ode", None), ("deterministic", 0.5)])
def test_an_epidemic_grows_just_above_one_and_shrinks_just_below(engine, dt):
    steps = [
        Infection("S", "E", by="I", rate="beta", global_share=0.2, normalise=True),
        Transition("S", "E", rate="beta * {E} / {N}"),
        Transition("E", "I", duration=netsim.Gamma(2, 3), share=0.8),
        Transition("E", "R", duration=netsim.Exponential(1)),
        Transition("E", "R", rate=0.1),
        Transition("I", "R", probability=0.3),
    ]
    model, network = Model(list("SEIR"), steps, {"beta": 1}), country(4, 2)
    critical = 1 / r0(model, network, engine=engine, dt=dt)
    for factor in (0.995, 1.005):
        options = {"engine": engine, "dt": dt, "parameters": {"beta": critical * factor}}
        cases = netsim.simulate(model, network, initial={"E": 0.01}, days=600, **options).totals()
        assert (cases["I"][600] > cases["I"][500]) == (factor > 1)


def test_a_one_way_chain_of_equal_towns():
    graph = nx.path_graph(500, nx.DiGraph)
    nx.set_node_attributes(graph, 100, "population")
    nx.set_edge_attributes(graph, 80, "weight")
    assert r0(SIR, graph) == pytest.approx(3)


def test_fifty_thousand_cells():
    nodes, mixing = np.arange(10_000), np.arange(25).reshape(5, 5) / 25
    table = pd.DataFrame({"node": nodes.repeat(5), "group": np.tile(range(5), len(nodes))})
    table["population"] = 200
    edges = pd.DataFrame({"source": nodes, "target": np.roll(nodes, 1), "weight": 500})
    network = netsim.Populations.from_tables(table, edges, mixing, directed=False)
    expected = 3 * abs(np.linalg.eigvals(mixing + 0.2)).max()
    assert r0(netsim.models.seir(beta=0.3), network) == pytest.approx(expected)


def by_counts(rate):
    return Model(list("SIR"), [Transition("S", "I", rate=rate), RECOVERY])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (SIR, {"initial": {"I": 1}}, "start in 'I'"),
        (by_counts("{I} / {N}"), {"initial": {"I": 1}}, "start in 'I'"),
        (SIR, {"parameters": {"gamma": 0}}, "'I' never ends"),
        (SIR, {"parameters": {"gama": 1}}, "Did you mean 'gamma'"),
        (SIR, {"time": -1}, "`time`"),
        (SIR, {"dt": 0.5}, "stepped engine"),
        (SIR, {"engine": "event"}, "does not run on populations"),
        (by_counts("sqrt({I})"), {}, "infinitely fast"),
        (by_counts("{I} > 0"), {}, "infinitely fast"),
        (by_counts("{I} / {R}"), {}, "undefined"),
        (Model(list("SIR"), [*SIR.transitions, CARE], SIR.parameters), {}, "allow for I->R"),
        (Model(list("SIR"), [RECOVERY]), {}, "no Infection"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(netsim.InputError, match=message):
        r0(model, **{"populations": town(100)} | options)
