"""`like` keeps what it says, by networkx's own measures, and makes new ties."""

import warnings
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import edge_generators as eg
from edge_generators.likeness import imitation
from edge_generators.likeness.rewiring import Rewirer
from edge_generators.likeness.ties import RealTies
from edge_generators.likeness.triangles import totals_by_person, triangles

pytestmark = pytest.mark.filterwarnings("error")


def school(classes=6, pupils=15, between=0.03):
    """Dense classes with heavy ties inside them."""
    chances = np.full((classes, classes), between) + 0.6 * np.eye(classes)
    ties = nx.stochastic_block_model([pupils] * classes, chances, seed=1).edges
    graph, random = nx.Graph(), np.random.default_rng(1)
    for person in range(classes * pupils):
        graph.add_node(person, form=f"P{person // pupils}", name=f"pupil {person}", x=person % 3)
    for one, other in ties:
        is_inside = one // pupils == other // pupils
        graph.add_edge(one, other, weight=random.lognormal(2 * is_inside))
    return graph


def town(people=600):
    """Households of 3 and workplaces of 5."""
    graph, random = nx.MultiGraph(), np.random.default_rng(2)
    for layer, size in (("home", 3), ("work", 5)):
        for number, members in enumerate(random.permutation(people).reshape(-1, size).tolist()):
            graph.add_edges_from(nx.complete_graph(members).edges, layer=layer, weight=6 / size)
            graph.add_nodes_from(members, **{layer: number})
    return graph


def layer_of(graph, name):
    return nx.Graph([(a, b) for a, b, layer in graph.edges(data="layer") if layer == name])


def degrees(graph):
    return Counter(degree for _, degree in graph.degree)


def mixing(graph, by):
    ends = graph.nodes(data=by)
    return Counter(tuple(sorted((ends[a], ends[b]))) for a, b in graph.edges())


def weight_within(graph, by):
    ends = graph.nodes(data=by)
    return sum(w for a, b, w in graph.edges(data="weight") if ends[a] == ends[b])


def rewirer(graph):
    people, edges, directed = imitation._tables(graph)
    ties = RealTies(len(people), edges, imitation._weights(edges, None), directed)
    return ties, Rewirer(ties, people[[]], [], np.random.default_rng(1))


@pytest.mark.parametrize("times", [1, 4])
def test_it_keeps_degrees_clustering_mixing_and_weights(times):
    real = school()
    made = eg.like(real, times * len(real), seed=1)
    assert type(made) is nx.Graph and list(made) == list(range(times * len(real)))
    assert degrees(made) == {k: times * n for k, n in degrees(real).items()}
    assert mixing(made, "form") == {k: times * n for k, n in mixing(real, "form").items()}
    assert weight_within(made, "form") == pytest.approx(times * weight_within(real, "form"))
    assert nx.average_clustering(made) == pytest.approx(nx.average_clustering(real), rel=0.05)
    strengths = [np.std([s for _, s in each.degree(weight="weight")]) for each in (made, real)]
    assert strengths[0] == pytest.approx(strengths[1], rel=0.15)
    assert nx.is_connected(made)
    assert {name for _, data in made.nodes(data=True) for name in data} == {"form"}


@pytest.mark.slow
def test_a_loose_network_has_less_weight_between_its_parts():
    real, between = school(between=0.2), {}
    for loose in (False, True):
        _, edges = eg.like(real, 3 * len(real), loose=loose, seed=1, as_tables=True)
        part = edges[["source", "target"]] // len(real)
        between[loose] = edges["weight"][part["source"] != part["target"]].sum()
    assert 0 < between[True] < between[False]


def test_it_finds_communities_that_no_attribute_names():
    real = school()
    for _, data in real.nodes(data=True):
        data.clear()
    scores = [
        nx.community.modularity(each, nx.community.louvain_communities(each, seed=1))
        for each in (real, eg.like(real, seed=1))
    ]
    assert scores[1] == pytest.approx(scores[0], abs=0.02)


@pytest.mark.parametrize(
    ("real", "most"), [(nx.powerlaw_cluster_graph(400, 3, 0.5, seed=1), 0.2), (town(), 0.45)]
)
def test_few_ties_are_real_even_to_one_who_knows_who_is_who(real, most):
    ties, made = rewirer(real)
    assert np.isin(made.trial.keys, ties.real.keys).mean() < most


def test_labels_say_nothing_of_who_is_who():
    real = nx.barabasi_albert_graph(300, 3, seed=1)
    made = eg.like(real, seed=1)
    assert abs(np.corrcoef(*([d for _, d in each.degree] for each in (real, made)))[0, 1]) < 0.2


def test_triangles_are_counted_as_networkx_counts_them():
    real = nx.powerlaw_cluster_graph(150, 4, 0.7, seed=1)
    ties, _ = rewirer(real)
    totals = totals_by_person(ties, ties.real, triangles(ties.real))
    assert totals[:, 0] == pytest.approx(list(nx.clustering(real).values()))
    assert 3 * totals[:, 1] == pytest.approx(list(nx.triangles(real).values()))


@pytest.mark.parametrize(
    ("size", "least"), [(300, 0.9), (600, 0.98), pytest.param(1_500, 0.95, marks=pytest.mark.slow)]
)
def test_households_and_workplaces_stay_cliques(size, least):
    with pytest.warns(UserWarning, match="'home'.*left out.*`group`"):
        made = eg.like(town(), size, seed=1)
    assert len(made) == size and not nx.number_of_selfloops(made)
    for name, degree in (("home", 2), ("work", 4)):
        layer = layer_of(made, name)
        assert 2 * layer.number_of_edges() == pytest.approx(degree * size, rel=0.02)
        assert nx.average_clustering(layer) > least
    assert max(map(len, nx.connected_components(made))) > 0.95 * size


@pytest.mark.parametrize("size", [150, 430, pytest.param(1_000, marks=pytest.mark.slow)])
def test_any_size_keeps_degree_and_clustering(size):
    real = nx.random_geometric_graph(300, 0.11, seed=1)
    made = eg.like(real, size, seed=1)
    assert len(made) == size and not nx.number_of_selfloops(made)
    assert made.size() / size == pytest.approx(real.size() / len(real), rel=0.1)
    assert nx.average_clustering(made) == pytest.approx(nx.average_clustering(real), rel=0.1)


def test_directions_sublayers_and_days_are_kept_for_each_person():
    real, random = nx.MultiDiGraph(), np.random.default_rng(1)
    for one, other in random.integers(200, size=(1_500, 2)).tolist():
        times = {"day": one % 2} if other % 3 else {}
        real.add_edge(one, other, layer="a", sublayer=f"s{other % 2}", note="kept", **times)

    def profiles(graph):
        own = {person: Counter() for person in graph}
        for one, other, data in graph.edges(data=True):
            if one != other:
                own[one]["out", data["sublayer"]] += 1
                own[other]["in", data["sublayer"]] += 1
        return pd.DataFrame(own).T.fillna(0)

    made = eg.like(real, seed=1)
    assert type(made) is nx.MultiDiGraph
    before, after = profiles(real), profiles(made)
    assert after.sum().to_dict() == before.sum().to_dict()
    assert after.std().to_dict() == pytest.approx(before.std().to_dict(), rel=0.05)
    rows = [
        Counter(repr(sorted(data.items())) for a, b, data in each.edges(data=True) if a != b)
        for each in (real, made)
    ]
    assert rows[0] == rows[1]


@pytest.mark.slow
def test_tables_are_the_same_network_and_may_be_given_too():
    real = school()
    people, edges = eg.like(real, 200, seed=3, as_tables=True)
    graph = eg.like(real, 200, seed=3)
    assert nx.utils.edges_equal(graph.edges(data="weight"), edges.itertuples(index=False))
    assert people["form"].to_dict() == dict(graph.nodes(data="form"))
    assert not nx.utils.graphs_equal(graph, eg.like(real, 200, seed=4))
    assert degrees(eg.like((people, edges), seed=1)) == degrees(graph)


@pytest.mark.parametrize(
    "real",
    [
        nx.empty_graph(1),
        nx.empty_graph(4),
        nx.path_graph(2),
        nx.star_graph(5),
        nx.complete_graph(5),
        nx.DiGraph([(0, 1), (1, 0), (1, 2), (2, 2)]),
        nx.Graph([(0, 1, {"weight": 0}), ((1, 2), "b", {"weight": 0})]),
    ],
)
def test_tiny_networks_give_simple_ones_of_any_size(real):
    for size in (1, 2, 3, 7, 20):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            people, edges = eg.like(real, size, seed=1, as_tables=True)
        assert len(people) == size and (edges["source"] != edges["target"]).all()
        assert not edges.duplicated(["source", "target"]).any()


def test_the_tables_of_other_generators_may_be_given():
    people = pd.DataFrame({"group": pd.Categorical(["all"] * 200)})
    edges = eg.barabasi_albert(people, m=2, seed=1)
    new_people, new_edges = eg.like((people, edges), seed=1, as_tables=True)
    assert new_people.equals(people) and new_edges["layer"].equals(edges["layer"])


def test_it_says_what_it_could_not_do():
    with pytest.warns(UserWarning, match="100% of the ties join the same pairs"):
        eg.like(nx.complete_graph(6), seed=1)
    with pytest.warns(UserWarning, match="With 10 people, the mean degree is"):
        eg.like(nx.gnp_random_graph(60, 0.5, seed=1), 10, seed=1)
    with pytest.warns(UserWarning, match="as a lattice does"):
        eg.like(nx.grid_2d_graph(25, 25), seed=1)


@pytest.mark.parametrize(
    ("real", "options", "message"),
    [
        ("school.csv", {}, "read_network"),
        (nx.Graph(), {}, "no people"),
        (nx.path_graph(3), {"size": 0}, "`size`"),
        (nx.path_graph(3), {"size": 10**12}, "as_tables"),
        (nx.path_graph(3), {"group": "age"}, "'age'"),
        (nx.path_graph(3), {"weight": "hours"}, "'hours'"),
        (nx.Graph([(0, 1, {"weight": -1})]), {}, "weight"),
        (
            (pd.DataFrame({"population": [5]}), pd.DataFrame({"source": [], "target": []})),
            {},
            "of people",
        ),
    ],
)
def test_bad_input_is_refused(real, options, message):
    with pytest.raises(eg.GeneratorError, match=message):
        eg.like(real, **options)
