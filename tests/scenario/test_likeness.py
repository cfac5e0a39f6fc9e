"""`like` as a scenario's generator, and the report of `netsim generate`."""

from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from browsing import packed_charts, words

import netsim
from netsim.cli import main

STUDY = """
model = { name = "sir" }
initial = { I = 2 }
run = { days = 5 }
[network]
kind = "individuals"
people = "people.csv"
group = "form"
layers.class = { file = "ties.csv", weekdays = ["mon"] }
"""
LIKE = 'generators = [{ generator = "like", size = 240 }]'


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("netsim.studies.networks._MOST_RUNS", 3)
    graph = nx.planted_partition_graph(4, 20, 0.4, 0.03, seed=1)
    nx.to_pandas_edgelist(graph).to_csv("ties.csv", index=False)
    Path("people.csv").write_text("node,form\n" + "".join(f"{n},P{n // 20}\n" for n in graph))
    Path("real.toml").write_text(STUDY)
    Path("like.toml").write_text(STUDY + LIKE)


def test_a_scenario_runs_on_a_likeness_with_its_own_groups_and_calendars():
    real, made = (netsim.read_scenario(name).network for name in ("real.toml", "like.toml"))
    assert (len(made), len(made.edges())) == (240, 3 * len(real.edges()))
    assert list(made.groups) == list(real.groups) and made.layer_settings == real.layer_settings


@pytest.mark.slow
def test_generate_reports_on_a_likeness_and_its_source():
    assert main(["generate", "like.toml", "--out", "out"]) == 0
    table = pd.read_csv("out/comparison.csv", index_col=0)
    assert table.loc["people"].to_dict() == {"real": 80, "generated": 240, "random graph": 80}
    assert {"Epidemics", "Degrees", "Path lengths", "Mixing"} <= {
        *packed_charts(Path("out/report.html"))
    }
    written = netsim.Individuals(netsim.read_network("out/network.csv")).edges()
    simulated = netsim.read_scenario("like.toml").network.edges()
    assert written.astype(str).equals(simulated.astype(str))
    assert main(["generate", "like.toml", "--out", "out", "--no-report", "--force"]) == 0
    assert not Path("out/report.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize("real", ["ties.csv", "real.toml"])
def test_generate_compares_any_generator_with_a_network_that_is_named(real):
    Path("random.toml").write_text(
        '[network]\nkind = "individuals"\npeople = 100\n'
        'generators = [{ generator = "erdos_renyi", mean_degree = 8 }]'
    )
    assert main(["generate", "random.toml", "--out", "out", "--against", real]) == 0
    assert "People 80 100 80" in words(Path("out/report.html"))


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ('{ generator = "like", sise = 9 }', "'size'"),
        ('{ generator = "like", group = "age" }', "'age'"),
        ('{ generator = "like" }, { generator = "erdos_renyi" }', "only one"),
    ],
)
def test_a_bad_entry_is_refused(entries, message):
    Path("bad.toml").write_text(f"{STUDY}generators = [{entries}]")
    with pytest.raises(netsim.InputError, match=message):
        netsim.read_scenario("bad.toml")
