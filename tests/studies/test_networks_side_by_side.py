"""`compare_networks`, against networkx and theory; and `like` in a scenario."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import edge_generators as eg
import netsim
from netsim.networks.random_graph import same_degrees
from netsim.studies import network_measures

QUICK = {"runs": 2, "days": 60, "rates": {"only": 0.3}, "seed": 1, "workers": 1}


def test_measures_are_those_of_networkx(tmp_path):
    club, tree = nx.karate_club_graph(), nx.balanced_tree(2, 4)
    nx.set_node_attributes(tree, "Officer", "club")
    comparison = netsim.compare_networks({"club": club, "tree": tree}, **QUICK)
    for name, graph in (("club", club), ("tree", tree)):
        expected = {
            "mean_degree": 2 * graph.size() / len(graph),
            "mean_strength": 2 * graph.size("weight") / len(graph),
            "clustering": nx.average_clustering(graph),
            "assortativity": nx.degree_assortativity_coefficient(graph),
            "mean_path": nx.average_shortest_path_length(graph),
        }
        assert comparison.table.loc[list(expected), name].to_dict() == pytest.approx(expected)
    officers = [node for node, side in club.nodes(data="club") if side == "Officer"]
    across = nx.cut_size(club, officers, weight="weight") / len(officers)
    assert comparison.mixing["club"].loc["Officer", "Mr. Hi"] == pytest.approx(across)
    assert len(comparison.plot().axes) == 5
    assert "Path lengths" in netsim.write_report(comparison, tmp_path / "r.html").read_text("utf-8")


def test_samples_of_a_large_network_are_close(monkeypatch):
    people = netsim.Individuals(nx.powerlaw_cluster_graph(600, 3, 0.5, seed=1))
    whole = network_measures.shape_of(people, np.random.default_rng(1))
    monkeypatch.setattr(network_measures, "_MOST_CLUSTERED", 300)
    monkeypatch.setattr(network_measures, "_MOST_SOURCES", 60)
    part = network_measures.shape_of(people, np.random.default_rng(1))
    assert (part.clustering_sample, part.path_sample, whole.path_sample) == (300, 60, 600)
    assert part.measures == pytest.approx(whole.measures, rel=0.1)


def test_final_size_among_couples_is_that_of_theory():
    couples = [nx.Graph((2 * k, 2 * k + 1) for k in range(count)) for count in (500, 2_000)]
    options = QUICK | {"runs": 30, "rates": {"even": 0.2}, "initial": {"I": 0.1}, "engine": "event"}
    table = netsim.compare_networks(couples, **options).epidemics
    # Someone who is not a first case has one for a partner 1 time in 10, and then an even chance.
    assert (abs(table["final_size"] - (0.1 + 0.9 * 0.1 / 2)) < 4 * table["final_size_se"]).all()


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_the_random_graph_keeps_only_degrees(kind):
    real = kind(nx.relaxed_caveman_graph(40, 6, 0.1, seed=1))
    real.remove_edges_from(list(nx.selfloop_edges(real)))
    made = same_degrees(netsim.Individuals(real), np.random.default_rng(1)).collapse()
    assert dict(made.degree) == dict(real.degree)
    assert nx.average_clustering(made) < 0.05


def test_a_recording_is_replayed_and_sparse_networks_get_rates():
    ring = nx.cycle_graph(200)
    nx.set_edge_attributes(ring, 0, "day")
    table = netsim.compare_networks([ring, nx.cycle_graph(200)], runs=20, seed=1, workers=1).table
    assert table.loc["final_size_high"].tolist() == pytest.approx(2 * [table.iloc[-2, 1]], rel=0.2)


@pytest.mark.parametrize(
    ("networks", "options", "message"),
    [
        ([nx.path_graph(3)], {}, "two networks"),
        ([nx.path_graph(3), netsim.Individuals.well_mixed(3)], {}, "well mixed"),
        ([nx.path_graph(3)] * 2, {"group": "age"}, "'age'"),
        ([nx.path_graph(3)] * 2, {"initial": {"I": 2}}, "under 1"),
        ([nx.path_graph(3)] * 2, {"parameters": {"beta": 2}}, "`rates`"),
    ],
)
def test_bad_input_is_refused(networks, options, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.compare_networks(networks, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["school", "campus"])
def test_epidemics_on_a_likeness_are_within_a_tenth(name, reference_data):
    if name == "school":
        real = netsim.read_network(reference_data / "school" / "primaryschool.csv.gz")
    else:
        files = ["ClassNetPlatoonM", "ClassNetPlatoonT", "RoomNet", "HouseholdNet_10"]
        paths = {file: reference_data / "campus" / f"{file}.graphml" for file in files}
        real = netsim.read_layers(paths, node_id="full_info_id")
    networks = {"real": real, "like": eg.like(real, seed=1)}
    table = netsim.compare_networks(networks, random_graph=True, seed=1, workers=1).table
    rows = table.filter(regex="clustering|_size_", axis=0)
    misses = pd.DataFrame({each: abs(rows[each] / rows["real"] - 1) for each in rows})
    assert misses["like"].max() < 0.1 < misses["random graph"].max()
