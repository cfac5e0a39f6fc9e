"""The causes of the gap between scales, matched comparisons, and errors between networks."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import netsim
from netsim import Individuals, InputError, Populations, compare_scales
from netsim.cli import main
from netsim.networks.shuffling import shuffled

pytestmark = pytest.mark.filterwarnings("ignore:A step of")
SIZE, BETA, GAMMA = 4000, 0.08, 0.2
SIR = netsim.models.sir(beta=BETA, gamma=GAMMA)
TOWN = Populations.from_tables(pd.DataFrame({"node": ["Ayr"], "population": SIZE}), mixing=[[6]])
USUAL = {"initial": {"I": 40}, "days": 250, "runs": 30, "seed": 1, "engine": "event", "workers": 1}


def final_size(generating, slope, chance=0.15 / 0.35, seeded=0.01):
    """Of a random graph whose degrees have this generating function, by bond percolation."""
    spared = optimize.brentq(
        lambda u: 1 - chance + chance * (1 - seeded) * slope(u) / slope(1) - u, 0, 1
    )
    return SIZE * (1 - (1 - seeded) * generating(spared))


def test_the_parts_of_the_gap_are_those_of_theory():
    regular = final_size(lambda x: x**6, lambda x: x**5)
    poisson = final_size(lambda x: np.exp(6 * (x - 1)), lambda x: np.exp(6 * (x - 1)))
    mixed = SIZE * optimize.brentq(lambda z: 1 - 0.99 * np.exp(-4.5 * z) - z, 0, 1)
    comparison = compare_scales(
        SIR, TOWN, degree=6, explain=True, parameters={"beta": 0.15}, **USUAL
    )
    gap = comparison.gap.loc["individuals"]
    expected = {"chance": 0, "few ties": regular - mixed, "unequal degrees": poisson - regular}
    for cause, size in (expected | {"clustering": 0}).items():
        assert gap["final_size"][cause] == pytest.approx(size, abs=4 * gap["final_size_se"][cause])
    assert abs(poisson - regular) > 4 * gap["final_size_se"]["unequal degrees"]
    parts = gap[["final_size", "peak_size", "early_growth"]]
    np.testing.assert_allclose(parts.drop("total").sum(), parts.loc["total"])


def test_a_clustered_network_of_equal_degrees_owes_the_rest_to_clustering(tmp_path):
    ring = nx.watts_strogatz_graph(SIZE, 6, 0)
    comparison = compare_scales(SIR, ring, explain=True, outbreak_size=1, **USUAL)
    gap = comparison.gap.loc["individuals"]
    assert abs(gap["final_size"]["unequal degrees"]) < 4 * gap["final_size_se"]["unequal degrees"]
    assert gap["final_size"]["clustering"] < -0.4 * SIZE
    comparison.save(tmp_path / "saved")
    loaded = netsim.load(tmp_path / "saved")
    for name in ("table", "gap", "stand_in"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(comparison, name))


def totals(people):
    edges, group = people.edges(), people.attributes["group"].to_numpy()
    ends = [group[people.nodes.get_indexer(edges[end])] for end in ("source", "target")]
    return edges["weight"].groupby([edges["layer"], *ends], observed=True).sum()


@pytest.mark.filterwarnings("ignore:The heaviest tie")
def test_shuffling_keeps_every_groups_contacts_and_each_persons_ties():
    table = pd.DataFrame({"node": "Ayr", "group": ["a", "b"], "population": [1000, 3000]})
    town = Populations.from_tables(table, mixing=[[5, 2], [1, 4]])
    people = netsim.expand(town, degree=8, households={3: 1}, seed=1)
    plain, even = (shuffled(people, 1, evenly=evenly) for evenly in (False, True))
    for other in (plain, even):
        np.testing.assert_allclose(totals(other), totals(people), rtol=0.005)
        assert nx.transitivity(other.collapse().to_undirected()) < 0.01
    assert nx.transitivity(people.collapse().to_undirected()) > 0.02
    before, after, dealt = (
        one.adjacency.last - one.adjacency.first for one in (people, plain, even)
    )
    assert (before != after).mean() < 0.01
    assert pd.Series(dealt).groupby(people.by_group.codes).std().max() < 0.6 < before.std() / 3


def test_shuffling_a_crowded_group_makes_few_ties_twice():
    people = Individuals(nx.watts_strogatz_graph(40, 20, 0))
    assert shuffled(people, 1).collapse().number_of_edges() > 0.97 * 400


def test_equal_r0_gives_the_rate_of_theory_on_either_side():
    regular = nx.random_regular_graph(6, SIZE, seed=1)
    table = compare_scales(SIR, regular, match="r0", **USUAL | {"runs": 2}).table
    assert table["rate"].tolist() == pytest.approx([5 / 3.5 * GAMMA / 6] * 2 + [BETA], rel=1e-3)
    schedule = {"parameters": {"beta": netsim.Schedule({0: BETA, 500: 0})}, "runs": 2}
    table = compare_scales(SIR, TOWN, degree=6, match="r0", **USUAL | schedule).table
    assert table["factor"].tolist() == pytest.approx([1, 1, GAMMA * 2.4 / 3.6 / BETA], rel=0.03)
    with pytest.raises(InputError, match="no rate of infection gives an R0 of 2.4. The nearest is"):
        compare_scales(SIR, TOWN, degree=2, match="r0", **USUAL | {"runs": 2})


def test_equal_growth():
    table = compare_scales(SIR, TOWN, degree=6, match="growth", **USUAL | {"samples": 2}).table
    growth, error = table.loc["individuals", ["early_growth", "early_growth_se"]]
    assert growth == pytest.approx(table["early_growth"]["deterministic"], abs=4 * error)
    # With Poisson degrees, growth is 5 beta - gamma, against 6 beta - gamma.
    assert table["factor"]["individuals"] == pytest.approx(1.2, rel=0.08)


def test_well_mixed_people_need_no_other_rate_and_others_get_the_best():
    crowd = Individuals.well_mixed(20_000, contacts=6)
    options = USUAL | {"initial": {"I": 400}, "runs": 5, "days": 80, "explain": True}
    best = compare_scales(SIR, crowd, **options).stand_in.loc["individuals"]
    assert best["rate"] == pytest.approx(BETA, rel=0.02)
    assert best["curve_error"] < 0.02
    comparison = compare_scales(
        SIR, TOWN, degree=8, **options | {"initial": {"I": 40}, "samples": 1}
    )
    best = comparison.stand_in.loc["individuals"]
    people = comparison.results["individuals"].totals().groupby("time")["I"].mean()

    def error(rate):
        options = {"initial": {"I": 40}, "days": 80, "engine": "ode", "parameters": {"beta": rate}}
        curve = netsim.simulate(SIR, TOWN, **options).totals()["I"]
        return np.sqrt(np.mean((curve - people) ** 2)) / people.max()

    assert error(best["rate"]) == pytest.approx(best["curve_error"], rel=1e-3)
    assert error(best["rate"] * 0.99) > best["curve_error"] < error(best["rate"] * 1.01)


def test_errors_cover_the_variation_between_networks():
    """A certain infection reaches the same people in every run on one network."""
    model = netsim.Model(["S", "I"], [netsim.Infection("S", "I", by="I", rate=5)])
    options = {"initial": {"I": 400}, "days": 15, "runs": 60, "people": 300, "degree": 3}
    options |= {"engine": "event", "workers": 1, "outbreak_size": 1}
    rows = pd.DataFrame(
        compare_scales(model, TOWN, seed=seed, samples=5, **options).table.loc["individuals"]
        for seed in range(10)
    )
    ratio = rows["final_size"].var() / (rows["final_size_se"] ** 2).mean()
    assert stats.f.ppf(0.005, 9, 40) < ratio < stats.f.ppf(0.995, 9, 40)


def test_what_cannot_be_explained_is_refused():
    with pytest.raises(InputError, match="explain=True"):
        compare_scales(SIR, TOWN, **USUAL | {"runs": 1}).gap  # noqa: B018
    with pytest.raises(InputError, match="'R0'"):
        compare_scales(SIR, TOWN, match="R0", **USUAL)
    with pytest.raises(InputError, match="samples=1"):
        compare_scales(SIR, TOWN, samples=2, record=netsim.Record(state=True), **USUAL)


SCENARIO = """
model = { name = "sir" }
parameters = { gamma = 0.2 }
r0 = { value = 2 }
network = { kind = "individuals", people = 2000, generators = [GENERATOR] }
initial = { I = 20, R = "20%" }
run = { days = 100, runs = 4, seed = 1, engine = "event" }
""".replace("GENERATOR", '{ generator = "erdos_renyi", mean_degree = 10 }')


def test_a_scenario_sets_its_rate_from_r0_and_its_variants_keep_it(tmp_path, capsys):
    path = tmp_path / "scenario.toml"
    path.write_text(SCENARIO)
    beta = netsim.read_scenario(path).settings["parameters"]["beta"]
    assert 0.8 * 10 * beta / (beta + 0.2) == pytest.approx(2, rel=0.03)
    main(["compare", str(path), "--out", str(tmp_path / "out"), "--explain", "--match", "r0"])
    assert "stands in best" in capsys.readouterr().out.replace("\n", " ")
    assert "Why individuals differs" in (tmp_path / "out/report.html").read_text()
    assert pd.read_csv(tmp_path / "out/gap.csv")["cause"].tolist()[-2:] == ["clustering", "total"]

    variants = "[[variants]]\nname = 'slow'\nparameters = { gamma = 0.1 }\n"
    path.write_text(SCENARIO + variants + "[[variants]]\nname = 'worse'\nr0 = { value = 4 }\n")
    scenario = netsim.read_scenario(path)
    slow, worse = (scenario._read_variant(scenario, name) for name in ("slow", "worse"))
    assert slow.settings["parameters"]["beta"] == beta
    assert worse.settings["parameters"]["beta"] == pytest.approx(0.2, rel=0.05)
    later = "[[variants]]\nname = 'then'\nbased_on = 'worse'\nparameters = { gamma = 0.4 }\n"
    path.write_text(path.read_text() + later)
    scenario = netsim.read_scenario(path)
    assert scenario._read_variant(scenario, "then").settings == worse.settings
    path.write_text(SCENARIO.replace("gamma = 0.2", "beta = 1"))
    with pytest.raises(InputError, match=r"set under \[parameters\] too"):
        netsim.read_scenario(path)
