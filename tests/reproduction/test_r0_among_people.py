"""R0 on networks of people, against theory and simulated generations."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import netsim
from netsim import (
    ByGroup,
    Fixed,
    Gamma,
    Individuals,
    Infection,
    InputError,
    Layer,
    LogNormal,
    Model,
    NetsimWarning,
    Transition,
    r0,
    rate_for_r0,
)
from netsim.models import sir

pytestmark = pytest.mark.filterwarnings("error::netsim.NetsimWarning")
REGULAR = nx.random_regular_graph(5, 2000, seed=1)
ANOTHER = nx.difference(nx.random_regular_graph(3, 2000, seed=2), REGULAR)
close = pytest.approx


def illness(*exits, **infection):
    infection = {"by": "I"} | (infection or {"rate": 0.1})
    return Model(list("SIR"), [Infection("S", "I", **infection), *exits])


@pytest.mark.parametrize(
    ("exit_", "escape"),
    [
        ({"rate": 0.2}, 0.2 / 0.3),
        ({"duration": Fixed(4)}, math.exp(-0.4)),
        ({"duration": Gamma(5, 2.5)}, (1 + 0.1 * 2) ** -2.5),
        (
            {"duration": LogNormal(5, 5)},
            stats.lognorm(math.log(2) ** 0.5, scale=5 / 2**0.5).expect(lambda t: np.exp(-0.1 * t)),
        ),
    ],
)
def test_a_case_has_one_contact_fewer_and_infects_each_once(exit_, escape):
    assert r0(illness(Transition("I", "R", **exit_)), REGULAR) == close(4 * (1 - escape), rel=1e-6)


def test_daily_chances_and_steps():
    model = illness(Transition("I", "R", probability=0.1), probability=0.03)
    assert r0(model, REGULAR) == close(4 * 0.03 / (1 - 0.97 * 0.9))
    p, q = -np.expm1([-0.05, -0.1])
    found = r0(sir(beta=0.1, gamma=0.2), REGULAR, engine="daily", dt=0.5)
    assert found == close(4 * p / (1 - (1 - p) * (1 - q)))


def test_an_infection_that_never_ends_reaches_every_neighbour():
    assert r0(illness(), REGULAR) == close(4)
    assert r0(illness(), nx.star_graph(50)) == r0(illness(), nx.empty_graph(5)) == 0
    assert r0(illness(), nx.balanced_tree(3, 5)) == 0


@pytest.mark.parametrize("engine", [None, "daily"])
def test_a_contact_who_is_infected_early_is_not_infected_later(engine):
    model = Model(
        list("SEAIR"),
        [
            Infection("S", "E", by={"A": 0.5, "I": 1}, rate=0.2),
            Transition("E", "A", duration=Gamma(3, 2)),
            Transition("A", "I", rate=0.3),
            Transition("A", "R", rate=0.2),
            Transition("I", "R", duration=Fixed(3)),
        ],
    )
    leaves = 0.5 / 0.6
    if engine:
        leaves = -math.expm1(-0.5) * math.exp(-0.1) / -math.expm1(-0.6)
    escape = leaves * (0.4 + 0.6 * math.exp(-0.6))
    assert r0(model, REGULAR, engine=engine) == close(4 * (1 - escape))


def test_a_dwell_time_that_runs_through_a_birthday():
    model = Model(
        {"disease": list("SIR"), "age": ["child", "adult"]},
        [
            Infection("S", "I", by="I", rate=0.1),
            Transition("I", "R", duration=Gamma(6, 3)),
            Transition("child", "adult", rate=0.3),
            Transition(None, "S:child", rate=0.1),
        ],
    )
    found = r0(model, Individuals(REGULAR, room=10), initial={"S:adult": "30%"})
    assert found == close(4 * (1 - 1.2**-3))


def test_unequal_degrees():
    degrees = np.random.default_rng(1).choice([2, 20], 10_000, p=[0.9, 0.1])
    graph = nx.Graph(nx.configuration_model(degrees, seed=1))
    graph.remove_edges_from(nx.selfloop_edges(graph))
    ends = np.array(graph.edges)
    source, target = np.vstack([ends, ends[:, ::-1]]).T
    onward, is_hub = np.bincount(source)[source] - 1, degrees == 20
    shares = pd.crosstab(is_hub[source], is_hub[target], normalize="index").to_numpy()
    types = shares * pd.Series(onward).groupby(is_hub[source]).mean().to_numpy()[:, None]
    expected = 0.2 * max(np.linalg.eigvals(types))
    assert r0(sir(beta=0.05, gamma=0.2), graph) == close(expected, rel=0.01)
    assert expected > 2.5 * 0.2 * degrees.mean()


def test_layers_add_on_one_pair_and_count_for_the_days_that_they_meet():
    graph = nx.MultiGraph()
    graph.add_edges_from(REGULAR.edges, layer="home", weight=2)
    graph.add_edges_from(REGULAR.edges, layer="work")
    layers = {"work": Layer(factor=1.4, weekdays=["mon", "tue", "wed", "thu", "fri"], end=30)}
    people, model = Individuals(graph, layers=layers), sir(beta=0.1, gamma=0.2)
    assert r0(model, people, start="2024-01-06") == close(4 * 0.3 / 0.5)
    assert r0(model, people, start="2024-01-06", time=40) == close(4 * 0.2 / 0.4)
    halved = {"contact_multiplier": netsim.Schedule({5: 0.5})}
    assert r0(model, people, start="2024-01-06", time=5, parameters=halved) == close(
        4 * 0.15 / 0.35
    )


def test_heavy_and_light_ties_are_two_types_of_case():
    graph = nx.Graph()
    graph.add_edges_from(REGULAR.edges, weight=0.2)
    graph.add_edges_from(ANOTHER.edges, weight=4)
    light, heavy = 0.02 / 0.22, 0.4 / 0.6
    expected = max(np.linalg.eigvals([[4 * light, 5 * light], [3 * heavy, 2 * heavy]]))
    assert r0(sir(beta=0.1, gamma=0.2), graph) == close(expected, rel=0.005)


def test_two_kinds_of_people_who_take_turns_and_the_immune():
    graph = nx.complete_bipartite_graph(300, 400)
    people = Individuals(graph, group="bipartite")
    values = {"beta": ByGroup({0: 0.001, 1: 0.002}), "gamma": ByGroup({0: 0.1, 1: 0.4})}
    there, back = 399 * 0.002 / 0.102, 299 * 0.001 / 0.401
    assert r0(sir(), people, parameters=values) == close(math.sqrt(there * back))
    immune = {"R": {"all": {1: "75%"}}}
    assert r0(sir(), people, parameters=values, initial=immune) == close(
        math.sqrt(there * back) / 2
    )


def test_a_directed_edge_has_no_way_back_to_leave_out():
    ring = nx.DiGraph((at, (at + step) % 101) for at in range(101) for step in (1, 10, 37))
    assert r0(sir(beta=0.1, gamma=0.2), ring) == close(1)


def test_people_who_meet_anyone():
    assert r0(sir(beta=0.1, gamma=0.2), Individuals.well_mixed(500, contacts=6)) == close(3)
    recovery = Transition("I", "R", rate=0.2)
    by_counts = Model(list("SIR"), [Transition("S", "I", rate="0.5 * {I} / {N}"), recovery])
    assert r0(by_counts, nx.empty_graph(100), initial={"R": 20}) == close(2)
    mixed = illness(recovery, rate=0.5, normalise=True, global_share=0.2)
    near, far = 0.08 / 0.28, 0.1 / 0.2
    assert r0(mixed, REGULAR) == close(max(np.linalg.eigvals([[4 * near, 5 * near], [far, far]])))


@pytest.mark.parametrize("turnover", [0.02, 0.5, 5])
def test_turnover_gives_the_dynamic_fixed_degree_number(turnover):
    people = Individuals(REGULAR, layers={"contacts": Layer(turnover=turnover)})
    b, g = 0.1, 0.2
    expected = b / (b + turnover + g) * (4 * (turnover + g) / g + turnover / g)
    assert r0(sir(beta=b, gamma=g), people) == close(expected)


def test_turnover_with_a_dwell_time():
    def infections(start, days):
        settled = 0.3 / 0.4
        return 0.1 * (settled * days + (start - settled) * -math.expm1(-0.4 * days) / 0.4)

    law = stats.gamma(3, scale=2)
    expected = integrate.quad(
        lambda t: law.pdf(t) * (4 * infections(1, t) + infections(0, t)), 0, 99
    )
    people = Individuals(REGULAR, layers={"contacts": Layer(turnover=0.3)})
    assert r0(illness(Transition("I", "R", duration=Gamma(6, 3))), people) == close(expected[0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A step of")
@pytest.mark.parametrize(("engine", "turnover"), [("event", 0), ("daily", 0.4)])
def test_simulated_generations_grow_by_r0(engine, turnover):
    rng, size = np.random.default_rng(1), 100_000
    keenness = rng.gamma(2, size=size)
    ends = rng.choice(size, (2, 3 * size), p=keenness / keenness.sum())
    edges = pd.DataFrame({"source": ends[0], "target": ends[1]}).assign(
        weight=rng.lognormal(0, 0.8, 3 * size), layer=rng.choice(["a", "b"], 3 * size)
    )
    nodes = pd.DataFrame({"days": rng.uniform(2, 6, size).round(1) if not turnover else [4] * size})
    people = Individuals.from_tables(
        nodes, edges, layers={"b": Layer(factor=0.5, turnover=turnover)}
    )
    model = Model(
        list("SEIR"),
        [
            Infection("S", "E", by="I", rate=0.04),
            Transition("E", "I", duration=Fixed(2)),
            Transition("I", "R", duration=Gamma("days", 2)),
        ],
        {"days": netsim.ByAttribute("days")},
    )
    options = {"initial": {"E": 20}, "runs": 170, "seed": 1, "engine": engine, "workers": 1}
    result = netsim.simulate(model, people, days=35, record=netsim.Record(history=True), **options)
    sizes = np.zeros((170, 50))
    generation = {}
    for one in result.history().dropna(subset="infector").itertuples():
        depth = generation[one.run, one.node] = generation.get((one.run, one.infector), 0) + 1
        sizes[one.run, depth] += 1
    parents, children = sizes[:, 2:4].sum(axis=1), sizes[:, 3:5].sum(axis=1)
    factor = children.sum() / parents.sum()
    error = (children - factor * parents).std() / parents.mean() / math.sqrt(170)
    assert error < 0.02
    assert r0(model, people, engine=engine) == close(factor, abs=4 * error)


def test_short_loops_bring_a_warning():
    homes = nx.compose(nx.caveman_graph(500, 4), ANOTHER)
    with pytest.warns(NetsimWarning, match="leaves out loops, but 1[0-9]%"):
        r0(sir(beta=0.2, gamma=0.2), homes)


def test_partnerships_are_refused():
    people = Individuals.from_tables(9, layers={"pairs": netsim.Partnerships(rate=1, duration=9)})
    with pytest.raises(InputError, match="partnerships of layer 'pairs'"):
        r0(sir(), people)


@pytest.mark.parametrize("guess", [1e-5, 0.03, 50])
def test_the_rate_for_a_chosen_r0_on_either_scale(guess):
    model = sir(beta=guess, gamma=0.2)
    assert rate_for_r0(model, REGULAR, 3) == close(0.6)
    town = netsim.Populations.from_tables(
        pd.DataFrame({"node": ["a"], "population": 99}), mixing=[[5]]
    )
    assert rate_for_r0(model, town, 3) == close(0.12)
    assert rate_for_r0(model, town, 3, parameter="gamma") == close(5 * guess / 3)


def test_a_probability_is_solved_for_up_to_1():
    model = Model(
        list("SIR"),
        [Infection("S", "I", by="I", probability="p"), Transition("I", "R", probability=1)],
        {"p": None},
    )
    assert rate_for_r0(model, REGULAR, 3.9) == close(0.975)
    with pytest.raises(InputError, match="No value of 'p' gives R0 = 5. The nearest is 4"):
        rate_for_r0(model, REGULAR, 5)


def test_what_cannot_be_solved_for_is_named():
    with pytest.raises(InputError, match="No value of 'beta' gives R0 = 4.5. The nearest is 4"):
        rate_for_r0(sir(), REGULAR, 4.5)
    with pytest.raises(InputError, match="Give `parameter`"):
        rate_for_r0(illness(Transition("I", "R", rate=1)), REGULAR, 2)
    with pytest.raises(InputError, match="'beta' is not one number"):
        rate_for_r0(sir(beta=netsim.Schedule({0: 1, 5: 2})), REGULAR, 2)


@pytest.mark.parametrize("start", ["2024-01-05", "2024-01-06"])
def test_the_rate_for_an_r0_is_that_of_the_whole_week(start):
    weekdays = ["mon", "tue", "wed", "thu", "fri"]
    layers = {"home": Layer(mixing=[[3]]), "school": Layer(mixing=[[7]], weekdays=weekdays)}
    table = pd.DataFrame({"node": ["a"], "population": 999})
    town = netsim.Populations.from_tables(table, layers=layers)
    assert rate_for_r0(sir(gamma=0.2), town, 2, start=start) == close(0.05)
