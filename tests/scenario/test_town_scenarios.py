import pandas as pd
import pytest

import edge_generators as eg
import netsim
from netsim.cli import main
from netsim.scenario.towns import brief_summary

AGES = pd.DataFrame({"0-17": [210, 150], "18-64": [640, 480], "65+": [170, 190]}, ["01", "02"])
FLOWS = pd.DataFrame([[8, 2], [3, 7]], AGES.index, AGES.index)
SCENARIO = """
[model]
compartments = ["S", "I"]
transitions = [{ from = "S", to = "I", by = "I", rate = 0.1 }]
[initial]
I = 1
[run]
start = 2025-01-06
days = 1
[network]
kind = "individuals"
seed = 3
group = "age_group"
population = { file = "ages.csv", wide = "group" }
layers = { school = { weekdays = ["mon"] } }
[[network.generators]]
generator = "town"
household_sizes = { 1 = 3, 2 = 4, "3+" = 3 }
commuting = "flows.csv"
survey = { household = "home.csv" }
"""


@pytest.fixture
def write(tmp_path):
    AGES.rename_axis("node").to_csv(tmp_path / "ages.csv")
    FLOWS.to_csv(tmp_path / "flows.csv")
    (tmp_path / "home.csv").write_text(",0-17,18+\n0-17,1,2\n18+,0.5,1\n")

    def scenario(text):
        (tmp_path / "scenario.toml").write_text(text)
        return tmp_path / "scenario.toml"

    return scenario


@pytest.mark.parametrize(
    "more", ["", '[[network.generators]]\ngenerator="erdos_renyi"\nmean_degree=1']
)
def test_a_scenario_makes_the_town_that_python_does(write, more):
    network = netsim.read_scenario(write(SCENARIO + more)).network
    town = eg.town(AGES, {1: 3, 2: 4, "3+": 3}, commuting=FLOWS, seed=3)
    made = network.edges()["layer"].value_counts().to_dict()
    assert bool(made.pop("long_range", 0)) == bool(more)
    assert made == town.edges["layer"].value_counts().to_dict()
    assert set(network.groups) == set(AGES)


def test_a_brief_summary_is_part_of_the_whole_one():
    town = eg.town(AGES, [1, 1, 1], seed=1)
    brief = brief_summary(len(town.people), list(town.layers.values()))
    whole = eg.summarise(town.people, town.edges)
    pd.testing.assert_frame_equal(brief, whole.drop(index="all")[brief.columns])


@pytest.mark.slow
def test_generate_writes_the_report(write, tmp_path, capsys):
    assert main(["generate", str(write(SCENARIO)), "--out", str(tmp_path / "out")]) == 0
    assert "households of size 3+" in capsys.readouterr().out
    assert {*eg.Town.FILES} < {path.name for path in (tmp_path / "out").iterdir()}
    mixing = pd.read_csv(tmp_path / "out" / "mixing.csv")
    assert mixing["survey"].dropna().tolist() == [1, 2, 0.5, 1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("commuting =", "comuting =", "commuting"),
        ("commuting =", "people = 9\ncommuting =", r"belongs in \[network\]"),
        ("commuting =", 'ages = "ages.csv"\ncommuting =', "either `population`"),
        ("household_sizes =", "#", "needs the key 'household_sizes'"),
    ],
)
def test_mistakes_are_named(write, old, new, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.read_scenario(write(SCENARIO.replace(old, new)))
