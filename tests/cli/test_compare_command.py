import json

import numpy as np
import pandas as pd
import pytest
from browsing import packed_charts, words

import netsim
from netsim.cli import main

SCENARIO = """
[model]
name = "sir"
[parameters]
beta = 0.1
gamma = 0.2
[network]
kind = "populations"
population = "population.csv"
commutes = "commutes.csv"
mixing = "mixing.csv"
[initial]
I = { a = 400 }
[run]
days = 120
runs = 3
seed = 5
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "population.csv").write_text(
        "node,group,population\na,x,10000\na,y,20000\nb,x,5000\nb,y,5000\n"
    )
    (tmp_path / "commutes.csv").write_text("source,target,weight\na,b,3000\n")
    (tmp_path / "mixing.csv").write_text(",x,y\nx,3,2\ny,1,4\n")

    def write(extra):
        (tmp_path / "scenario.toml").write_text(SCENARIO + extra)
        return str(tmp_path / "scenario.toml")

    return write


def test_the_command_gives_the_library_s_table(scenario, tmp_path, capsys):
    path = scenario(
        "[scales]\npeople = 2000\n[scales.networks.sparse]\ndegree = 4\n"
        "[scales.networks.homes]\nhouseholds = { 2 = 0.5, 4 = 0.5 }\n"
    )
    assert main(["compare", path, "--out", str(tmp_path / "out"), "--runs", "4"]) == 0
    read = netsim.read_scenario(path)
    networks = {"sparse": {"degree": 4}, "homes": {"households": [0, 1, 0, 1]}}
    expected = netsim.compare_scales(
        read.model, read.network, people=2000, networks=networks, **read.settings | {"runs": 4}
    ).table
    kinds = dict(expected.dtypes)  # CSV does not tell 0.0 from 0
    written = pd.read_csv(tmp_path / "out" / "comparison.csv", index_col="scale", dtype=kinds)
    pd.testing.assert_frame_equal(written, expected)
    peak = f"{expected.peak_size['deterministic']:.0f}"
    assert peak in capsys.readouterr().out and peak in words(tmp_path / "out" / "report.html")
    assert (tmp_path / "out" / "comparison.png").read_bytes().startswith(b"\x89PNG")
    assert main(["compare", path, "--out", str(tmp_path / "out")]) == 2


def test_expand_runs_the_same_people_as_compare(scenario, tmp_path):
    path = scenario("[expand]\npeople = 2000\ndegree = 8\n")
    for command in ("run", "compare"):
        assert main([command, path, "--out", str(tmp_path / command), "--no-report"]) == 0
    result = netsim.load(tmp_path / "run")
    start = result.totals("node").query("run == 0 and time == 0")
    assert start[["node", "S", "I"]].to_numpy().tolist() == [["a", 1480, 20], ["b", 500, 0]]
    assert result.infections()["commuting"].sum() > 0
    compared = netsim.load(tmp_path / "compare").results["individuals"]
    np.testing.assert_array_equal(compared.array(by="node"), result.array(by="node"))


@pytest.mark.parametrize(
    ("extra", "arguments", "message"),
    [
        ("[scales]\ndegre = 3", [], "Did you mean 'degree'"),
        ("[scales]\nhousehold_share = 0.5", [], "needs `households`"),
        ("[expand]\nhouseholds = [0]", [], "households"),
        ("[expand]\nboundaries = 'no.geojson'", [], "no.geojson does not exist"),
        ("", ["--households", "many"], "--households is 'many'"),
        ("[scales.networks.a]\ndegree = 3", ["--degree", "5"], "would change nothing"),
    ],
)
def test_bad_input_exits_with_one_message(scenario, tmp_path, capsys, extra, arguments, message):
    assert main(["compare", scenario(extra), "--out", str(tmp_path / "out"), *arguments]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_scotland_expands_and_compares_in_one_command(reference_data, tmp_path):
    scotland, shapes = reference_data / "scotland", "health-boards.geojson"
    arguments = ["--people", "500000", "--boundaries", str(scotland / shapes), "--runs", "4"]
    arguments += ["--seed", "1", "--out", str(tmp_path)]
    assert main(["compare", str(scotland / "lockdown"), *arguments]) == 0
    comparison = netsim.load(tmp_path)
    for result in comparison.results.values():
        assert result.array()[0, 0].sum() == pytest.approx(500_000) and len(result.nodes) == 14
    expected = pd.read_csv(scotland / "expected" / "lockdown.csv.gz")
    people = expected.groupby("date").total.sum().iloc[0]
    infected = expected[expected.state.isin(["E", "A", "I"])].groupby("date").total.sum()
    row = comparison.table.loc["deterministic"]
    # 153 first cases are 14.07 at this size. Placing 14 whole ones moves the peak a little.
    assert row.peak_size == pytest.approx(infected.max() * 500_000 / people, rel=0.02)
    assert row.peak_day == infected.argmax()
    assert any(
        shapes in name for name in json.loads((tmp_path / "manifest.json").read_text())["inputs"]
    )
    assert any(title.endswith(": individuals") for title in packed_charts(tmp_path / "report.html"))
