"""Every option of every measure changes the outcome, and zero coverage changes nothing."""

import dataclasses

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim import interventions as iv
from netsim.interventions.measure import Measure

MODEL = netsim.Model(
    ["S", "E", "I", "H", "R"],
    [
        netsim.Infection("S", "E", by=["I", "H"], rate="beta"),
        netsim.Transition("E", "I", rate=0.2),
        netsim.Transition("I", "H", rate=0.05),
        netsim.Transition("I", "R", rate=0.1),
        netsim.Transition("H", "R", rate=0.1),
    ],
    {"beta": 0.05},
)


@pytest.fixture(scope="module")
def networks():
    people = nx.MultiGraph()
    people.add_nodes_from(
        (node, {"group": "ab"[node % 2], "room": node // 20}) for node in range(800)
    )
    for seed, layer in enumerate(["home", "work", "commuting"]):
        people.add_edges_from(nx.gnm_random_graph(800, 1400, seed=seed).edges, layer=layer)
    towns = nx.cycle_graph("xyz")
    nx.set_node_attributes(towns, {town: {"a": 500, "b": 300} for town in towns}, "population")
    nx.set_edge_attributes(towns, 400, "weight")
    return {"people": netsim.Individuals(people), "towns": netsim.Populations(towns)}


def epidemic(network, measures, engine="daily"):
    parameters = {"beta": 0.5} if isinstance(network, netsim.Populations) else {}
    options = {"initial": {"I": 30}, "days": 30, "runs": 2, "seed": 3, "workers": 1}
    result = netsim.simulate(
        MODEL, network, interventions=measures, engine=engine, parameters=parameters, **options
    )
    return result.array(by=["node", "group"])


TESTS, ISOLATE = iv.Testing(every=4, sensitivity={"I": 0.9}), iv.Isolation()
SEVERE = {"severe": "H", "severe_efficacy": 0.9}
TRACE, QUARANTINE = iv.Tracing(), iv.Quarantine()
A, B = {"group": "a"}, {"group": "b"}
WHERE = {"coverage": 0.5, "layers": "home", "who": A}
TRADE = {"time": [2, 5, 10], "source": "x", "target": "y", "count": 50}
# Each row: the measure, another value for each of its options, its companions, and the network.
CASES = [
    (
        TESTS,
        {"symptoms": "I", "every": 9, "at_entry": True, "sensitivity": 0.5, "specificity": 0.8}
        | {"delay": 2, "compliance": 0.5, "capacity": 20, "who": A},
        [ISOLATE],
        "people",
    ),
    (
        ISOLATE,
        {"days": 2, "symptoms": "I", "while_in": "H", "compliance": 0.5, "leakage": 0.5, "who": A},
        [TESTS],
        "people",
    ),
    (
        TRACE,
        {"coverage": 0.3, "look_back": 9, "delay": 3, "false_contacts": 5},
        [TESTS, QUARANTINE, iv.Cohorts("work", period=4)],
        "people",
    ),
    (
        QUARANTINE,
        {"days": 3, "compliance": 0.5, "leakage": {"home": 1}, "test_after": 1},
        [TESTS, TRACE],
        "people",
    ),
    (iv.Masks(efficacy=0.5), {"efficacy": 0.2, **WHERE}, [], "people"),
    (iv.Distancing(reduction=0.5), {"reduction": 0.2, **WHERE}, [], "people"),
    (iv.CloseLayer("work"), {"layers": "home"}, [], "people"),
    (
        iv.Cohorts("work"),
        {"layers": "home", "count": 3, "period": 1, "within": "room", "who": A},
        [],
        "people",
    ),
    (
        iv.Hospital("work", while_in="H", staff=A),
        {"layer": "home", "while_in": "I", "staff": B, "leakage": 1},
        [],
        "people",
    ),
    (iv.Multiplier(contact=0.5), {"contact": 0.8, "movement": 0.1, "who": A}, [], "towns"),
    (iv.Movements(TRADE), {"table": TRADE | {"count": 9}}, [], "towns"),
    (iv.CloseNodes(["x"]), {"nodes": ["y"]}, [], "towns"),
    (iv.CloseEdges([("x", "y")]), {"edges": [("y", "z")]}, [], "towns"),
    *(
        case
        for scale in ("people", "towns")
        for case in [
            (iv.Imports(2), {"rate": 4, "who": A, "transitions": "E->I"}, [], scale),
            (
                iv.Vaccination(daily_doses=60, efficacy=[0.4, 0.9], interval=5, **SEVERE),
                {"daily_doses": 20, "efficacy": 0.2, "mode": "all_or_nothing", "interval": 12}
                | {"delay": 5, "uptake": 0.3, "priority": ["b"], "who": A}
                | {"onward_efficacy": 0.9, "severe": "I->R", "severe_efficacy": 0.1, "waning": 5},
                [],
                scale,
            ),
            (
                iv.Threshold([iv.Masks(efficacy=0.9)], watch="S->E", above=7),
                {
                    "measures": [],
                    "watch": "I",
                    "above": 150,
                    "below": 0,
                    "window": 4,
                    "min_days": 9,
                },
                [],
                scale,
            ),
        ]
    ),
]


@pytest.mark.parametrize(
    ("measure", "changes", "others", "scale"), CASES, ids=lambda value: type(value).__name__
)
def test_every_option_changes_the_epidemic(networks, measure, changes, others, scale):
    changes = changes | {"start": 8, "end": 3}
    # `both_ways` needs a `who` that `movement` refuses, `newborns` needs births, and `count`
    # takes the place of `rate`.
    apart = {"name", "both_ways", "newborns", *["count"] * isinstance(measure, iv.Imports)}
    assert changes.keys() == {field.name for field in dataclasses.fields(measure)} - apart
    usual = epidemic(networks[scale], [*others, measure])
    for option, value in changes.items():
        changed = dataclasses.replace(measure, **{option: value})
        assert not np.array_equal(epidemic(networks[scale], [*others, changed]), usual), option


def test_vaccinating_newborns_changes_the_epidemic(networks):
    births = netsim.Transition(None, "S", rate=20)
    model = netsim.Model(MODEL.compartments, [*MODEL.transitions, births], {"beta": 0.5})
    options = {"initial": {"I": 30}, "days": 30, "engine": "deterministic"}
    few, many = (
        netsim.simulate(model, networks["towns"], interventions=[vaccine], **options).totals()
        for vaccine in (iv.Vaccination(newborns=share, efficacy=1) for share in (0.1, 0.9))
    )
    assert many["S"].iloc[-1] > 1.2 * few["S"].iloc[-1]


def test_every_measure_is_covered():
    kinds = (getattr(iv, name) for name in iv.__all__)
    measures = {kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Measure)}
    assert measures == {type(case[0]) for case in CASES} | {iv.Policy}


IDLE_ANYWHERE = [
    iv.Masks(efficacy=0.9, coverage=0),
    iv.Distancing(reduction=0.9, coverage=0),
    iv.Multiplier(),
    iv.Imports(0),
    iv.Vaccination(daily_doses=0, efficacy=0.9),
    iv.Threshold([iv.Multiplier(contact=0)], watch="I", above=1e9),
    lambda today: None,
]


@pytest.mark.parametrize("engine", ["daily", "event", "gillespie", "batched"])
def test_zero_coverage_reproduces_the_baseline_run_for_run_on_people(networks, engine):
    def same(before, after):
        return np.array_equal(
            *(epidemic(networks["people"], each, engine) for each in (before, after))
        )

    assert same(
        [],
        [
            *IDLE_ANYWHERE,
            iv.Cohorts("work", count=1),
            iv.Vaccination(daily_doses=9, efficacy=1, uptake=0),
        ],
    )
    assert same([], [iv.Testing(every=1, compliance=0), ISOLATE, TRACE, QUARANTINE])
    assert same([], [TESTS, iv.Isolation(compliance=0), TRACE, iv.Quarantine(compliance=0)])
    assert same(
        [TESTS, ISOLATE], [iv.Tracing(coverage=0), QUARANTINE, TESTS, ISOLATE, *IDLE_ANYWHERE]
    )
    assert not same([], [TESTS, ISOLATE])


@pytest.mark.parametrize("engine", ["daily", "gillespie", "deterministic"])
def test_zero_coverage_reproduces_the_baseline_run_for_run_on_populations(networks, engine):
    idle = [*IDLE_ANYWHERE, iv.CloseNodes([]), iv.CloseEdges([])]
    assert np.array_equal(
        epidemic(networks["towns"], [], engine), epidemic(networks["towns"], idle, engine)
    )
