"""Towns, measured with pandas against the tables that they were made from."""

import itertools
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import edge_generators as eg
import netsim
from edge_generators.towns.runs import nearest_free

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SIZES = {1: 0.3, 2: 0.35, 3: 0.15, 4: 0.14, "5+": 0.06}
AGES = pd.DataFrame(
    {
        "0-17": [2400, 1500, 2100],
        "18-39": [3500, 1700, 2900],
        "40-64": [3700, 3000, 3200],
        "65+": [1900, 2600, 1500],
    },
    index=["Quay", "Hill", "Mill"],
)
MAP = gpd.GeoDataFrame(
    {"name": AGES.index},
    geometry=[shapely.box(4e5 + x, 3e5, 4e5 + x + 4000, 3e5 + 4000) for x in (0, 4000, 20_000)],
    crs="EPSG:27700",
)
FLOWS = pd.DataFrame([[70, 25, 5], [40, 60, 0], [10, 10, 80]], AGES.index, AGES.index)
SMALL = AGES // 10


@pytest.fixture(scope="module")
def town():
    return eg.town(AGES, SIZES, places=MAP, commuting=FLOWS, seed=1)


def pairs(edges):
    return set(zip(edges["source"], edges["target"], strict=True))


def cliques(groups):
    members = groups.groupby(groups).groups.values()
    return {pair for own in members for pair in itertools.combinations(own, 2)}


def ends(town, layer, column):
    edges, values = town.layers[layer], town.people[column].to_numpy()
    return values[edges["source"]], values[edges["target"]]


def test_the_census_is_kept_exactly(town):
    people = town.people
    band = pd.cut(people["age"], [0, 18, 40, 65, 200], right=False, labels=AGES.columns)
    assert (band.astype(str) == people["age_group"].astype(str)).all()
    assert pd.crosstab(people["region"], band).to_dict() == AGES.to_dict()
    shapes = MAP.set_index("name").geometry[people["region"]].to_numpy()
    assert shapely.intersects(shapes, people.geometry.to_numpy()).all()
    assert town.report["met"].all()


def test_years_within_a_group_follow_a_known_pyramid():
    true = pd.Series(3000 * np.exp(-0.03 * np.arange(60))).round()
    groups = {f"{low}-{low + 19}": true[low : low + 20].sum() for low in (0, 20, 40)}
    made = eg.town(groups, SIZES, people=20_000, contacts={"community": 0}, seed=1).people["age"]
    ratio = made.value_counts(normalize=True).sort_index() / (true / true.sum())
    assert ratio[10:50].between(0.92, 1.08).all()  # an even spread would be 30% off


def test_households_have_the_sizes_and_plausible_ages(town):
    people = town.people.dropna(subset="household")
    homes = people.groupby("household")
    shares = homes.size().clip(upper=5).value_counts(normalize=True).sort_index()
    assert shares.tolist() == pytest.approx(list(SIZES.values()), abs=0.001)
    assert (homes["region"].nunique() == 1).all()
    assert pairs(town.layers["household"]) == cliques(people["household"])
    size, oldest = homes["age"].transform("size"), homes["age"].transform("max")
    gap = (oldest - people["age"])[people["age"] < 18]
    assert gap.min() >= 16 and 28 < gap.median() < 36
    adult_pairs = people[(size == 2) & (homes["age"].transform("min") >= 18)]
    assert (adult_pairs.groupby("household")["age"].agg(np.ptp) <= 10).mean() > 0.85
    assert (size[people["age"] >= 75] <= 2).mean() > 0.85
    siblings = people[people["age"] < 18].groupby("household")["age"].diff().dropna()
    assert 1.5 < -siblings.mean() < 4


def test_households_by_area_keep_their_counts():
    ages = pd.DataFrame({"0-17": [100, 400], "18-64": [900, 600]}, ["a", "b"])
    counts = pd.DataFrame({"1 person": [400, 50], "2 people": [225, 100], "3 or more": [50, 150]})
    people = eg.town(ages, counts.assign(area=["a", "b"]), seed=1).people
    sizes = people.groupby(["region", "household"], observed=True).size().clip(upper=3)
    made = sizes.groupby("region").value_counts().unstack().to_numpy()
    assert np.abs(made - counts.to_numpy()).max() <= 3


def test_classes_are_by_age_in_nearby_schools(town):
    people = town.people
    pupils, teachers = (people[people["role"] == role] for role in ("pupil", "teacher"))
    assert (people["role"][people["age"].between(5, 15)] == "pupil").all()
    assert pupils["age"].between(3, 17).all() and teachers["age"].between(21, 66).all()
    classes = pupils.groupby("classroom")
    assert classes.size().max() <= 30 and (classes["school"].nunique() == 1).all()
    assert (classes["age"].nunique() == 1).mean() > 0.85
    assert (
        teachers.set_index("classroom")["school"].to_dict() == classes["school"].first().to_dict()
    )
    assert cliques(people["classroom"]) < pairs(town.layers["school"])
    assert np.equal(*ends(town, "school", "school")).all()
    primary = pupils[pupils["age"].between(5, 11)]
    xy = primary.get_coordinates()
    walk = np.hypot(*(xy - xy.groupby(primary["school"]).transform("mean")).to_numpy().T)
    assert walk.mean() < 900  # it is 1,530 m to the middle of an area


def test_work_follows_the_flows(town):
    people = town.people
    made = pd.crosstab(people["region"], people["work_region"], normalize="index")
    assert made.to_numpy() == pytest.approx(FLOWS.to_numpy() / 100, abs=0.001)
    assert (people.groupby("workplace")["work_region"].nunique() == 1).all()
    assert np.equal(*ends(town, "work", "workplace")).all()
    prime = people[people["age"].between(25, 54)]
    assert prime["work_region"].notna().mean() == pytest.approx(0.82, abs=0.001)
    colleagues = people.groupby("workplace")["age"].transform("size").dropna() - 1
    expected = colleagues.clip(upper=10).sum() / 2
    assert len(town.layers["work"]) == pytest.approx(expected, abs=4 * expected**0.5)


@pytest.mark.parametrize("weight", [90, 90 / 517], ids=["counts", "shares"])
def test_flows_with_no_diagonal_are_those_who_leave(weight):
    flows = pd.DataFrame({"origin": ["a"], "destination": ["b"], "commuters": [weight]})
    ages = pd.DataFrame({"30-49": [517, 300]}, ["a", "b"])
    people = eg.town(ages, [1, 1], commuting=flows, employment={"18+": 1}, seed=1).people
    made = pd.crosstab(people["region"], people["work_region"])
    assert made.to_numpy().tolist() == [[427, 90], [0, 300]]


def test_without_flows_work_falls_with_distance():
    names = [f"area {at}" for at in range(10)]
    ages = pd.DataFrame({"30-49": 6000}, names)
    points = pd.DataFrame({"x": np.arange(10) ** 1.1, "y": 0}, names)
    options = {"contacts": {"community": 0, "work": 0}, "seed": 1}
    people = eg.town(ages, [1], places=points, **options).people
    made = pd.crosstab(people["region"], people["work_region"], normalize="index").iloc[0]
    reached = np.arange(11) * 6000 / (np.arange(11) * 6000 + 30_000)
    assert made.tolist() == pytest.approx(np.diff(reached) / reached[-1], abs=0.02)
    people = eg.town(ages[:4], [1], **options).people.dropna(subset="work_region")
    assert (people["region"] == people["work_region"]).mean() == pytest.approx(0.625, abs=0.015)


def test_care_homes_have_old_residents_and_staff(town):
    people = town.people
    residents, carers = (people[people["role"] == role] for role in ("care_resident", "carer"))
    assert residents["age"].min() >= 65 and residents["household"].isna().all()
    assert (residents["age"] >= 85).sum() == pytest.approx(
        0.13 * (people["age"] >= 85).sum(), abs=1
    )
    beds, staff = (own["care_home"].value_counts().sort_index() for own in (residents, carers))
    assert (staff - 0.8 * beds).between(-1e-9, 1).all() and carers["household"].notna().all()
    assert np.equal(*ends(town, "care_home", "care_home")).all()
    assert "care_resident" not in np.concatenate(ends(town, "community", "role"))


def test_the_community_is_local_and_can_follow_a_matrix(town):
    assert eg.edge_lengths(town.people, town.layers["community"]).median() < 1500
    assert 2 * len(town.layers["community"]) / len(town.people) == pytest.approx(8, rel=0.02)
    matrix = {"0-17": {"0-17": 3, "18+": 2}, "18+": {"0-17": 0.5, "18+": 4}}
    other = eg.town({"0-17": 4000, "18+": 16_000}, SIZES, community=matrix, care_homes={}, seed=1)
    made = eg.mixing_matrix(other.people, other.layers["community"], bands=[0, 18], weighted=True)
    assert made.to_numpy() == pytest.approx(np.array([[3, 2], [0.5, 4]]), rel=0.04)


def test_flows_and_boundaries_may_be_for_larger_areas():
    within = {f"{name} {at}": name for at in range(4) for name in AGES.index}
    ages = (AGES // 8).loc[list(within.values())].set_axis(list(within))
    people = eg.town(ages, SIZES, places=MAP, commuting=FLOWS, within=within, seed=1).people
    larger = people["region"].map(within)
    made = pd.crosstab(larger, people["work_region"], normalize="index").loc[FLOWS.index]
    assert made.to_numpy() == pytest.approx(FLOWS.to_numpy() / 100, abs=0.002)
    assert shapely.intersects(
        MAP.set_index("name").geometry[larger].array, people.geometry.array
    ).all()
    patches = people.dissolve("region", aggfunc={"age": "size"}, observed=True).convex_hull
    assert patches.area.sum() < MAP.area.sum()
    again = eg.town(ages.assign(ward=within), SIZES, places=MAP, commuting=FLOWS, seed=1)
    assert again.people.equals(people)


def test_every_form_of_table_gives_the_same_town(tmp_path):
    long = SMALL.rename_axis(index="Ward", columns="Age").stack().rename("Total").reset_index()
    halves = [long.assign(Sex="F", Total=7), long.assign(Sex="M", Total=long["Total"] - 7)]
    pd.concat(halves).to_csv(tmp_path / "long.csv", index=False, sep=";")
    wide = SMALL.assign(**{"All ages": SMALL.sum(axis=1)}).rename_axis("Code")
    wide.to_csv(tmp_path / "wide.csv")
    pd.Series(SIZES).rename_axis("size").rename("share").to_csv(tmp_path / "sizes.csv")
    first = eg.town(SMALL, SIZES, seed=1)
    named = SMALL.set_axis(["child", "young", "middle", "old"], axis=1)
    for other in (
        eg.town(tmp_path / "long.csv", tmp_path / "sizes.csv", seed=1),
        eg.town(tmp_path / "wide.csv", SIZES, seed=1),
        eg.town(pd.concat(halves), pd.Series(SIZES), seed=1),
        eg.town(
            pd.concat([(SMALL - 7).assign(sex="F"), (SMALL * 0 + 7).assign(sex="M")]), SIZES, seed=1
        ),
        eg.town(SMALL.to_dict("index"), SIZES, seed=1),
        eg.town(named, SIZES, bands=[0, 18, 40, 65], seed=1),
    ):
        assert other.edges.equals(first.edges) and other.people["age"].equals(first.people["age"])
    assert not eg.town(SMALL, SIZES, seed=2).edges.equals(first.edges)
    smaller = eg.town(SMALL, SIZES, class_size=20, seed=1)
    assert smaller.layers["household"].equals(first.layers["household"])


def test_a_file_of_sizes_by_area_loses_no_column(tmp_path):
    path = tmp_path / "sizes.csv"
    path.write_text("Ward name,1.0,2.0\nQuay,1,0\nHill,0,1\n")
    people = eg.town(pd.DataFrame({"30-49": 20}, ["Quay", "Hill"]), path, seed=1).people
    assert people.groupby("region")["household"].nunique().to_dict() == {"Quay": 20, "Hill": 10}
    path.write_text("Ward name,single,2\nQuay,1,0\nHill,0,1\n")
    with pytest.raises(eg.GeneratorError, match="not 'single'"):
        eg.town(SMALL[:2], path)


def test_mixing_is_reported_beside_a_survey(tmp_path):
    home = pd.DataFrame([[2.0, 1], [3, 4]], ["18+", "0-17"], ["18+", "0-17"])
    town = eg.town(SMALL, SIZES, survey={"home": home, "all": np.ones((16, 16))}, seed=1)
    table = town.mixing.set_index(["layer", "age", "contact_age"])
    assert table.loc[("household", "0-17", "18+"), "survey"] == 3
    for layer, edges, bands in (
        ("household", town.layers["household"], [0, 18]),
        ("all", town.edges, range(0, 80, 5)),
    ):
        expected = eg.mixing_matrix(town.people, edges, bands=bands, weighted=True)
        assert table["town"][layer].tolist() == pytest.approx(expected.to_numpy().ravel())
    summary = town.mixing_summary.loc["all"]
    assert summary["contacts"] == pytest.approx(2 * town.edges["weight"].sum() / len(town.people))
    assert summary[["survey_contacts", "survey_same_age"]].tolist() == pytest.approx([16, 1 / 16])
    titles = [ax.get_title() for ax in town.plot_mixing().axes if ax.get_title()]
    assert titles[:3] == ["household: town", "household: survey", "school: town"]


@pytest.mark.slow
def test_scotland_mixes_like_the_survey(reference_data):
    folder, book = reference_data / "scotland", "mixing/MUestimates_all_locations_2.xlsx"
    town = eg.town(
        folder / "fit/population.csv",
        SIZES,
        places=folder / "health-boards.geojson",
        commuting=folder / "fit/commutes.csv",
        survey=netsim.read_matrix(reference_data / book, sheet="United Kingdom"),
        people=30_000,
        seed=1,
    )
    summary = town.mixing_summary.loc["all"]
    assert summary["contacts"] == pytest.approx(summary["survey_contacts"], rel=0.1)
    assert summary["overlap"] > 0.75


def test_a_town_simulates_with_its_calendars():
    town = eg.town(SMALL, SIZES, places=MAP, seed=1)
    layers = {"school": netsim.Layer(weekdays=["mon"])}
    network = netsim.Individuals.from_tables(
        town.people, town.edges, group="age_group", layers=layers
    )
    assert set(network.layers) == set(town.layers) and set(network.groups) == set(SMALL)
    assert len(network.edges()) == len(town.edges)


@pytest.mark.parametrize(
    ("options", "item"),
    [
        ({"household_sizes": [1]}, "households of size 1"),
        ({"employment": {}}, "teachers"),
        ({"ages": {"15-17": 300, "18-25": 900}}, "children with an adult 16 or more years older"),
        ({"ages": SMALL[:2], "commuting": FLOWS}, "workers whose flows stay in the town"),
        ({"commuting": FLOWS * (1 - np.eye(3)) * 100}, "commuters who leave their area"),
        (
            {"household_sizes": pd.DataFrame({1: 300, 2: 900}, SMALL.index)},
            "people in the households of `household_sizes`",
        ),
    ],
)
def test_what_cannot_be_met_is_reported(options, item):
    with pytest.warns(UserWarning) as caught:
        town = eg.town(**{"ages": SMALL, "household_sizes": SIZES} | options, seed=1)
    assert any(item in str(warning.message) for warning in caught)
    assert not town.report.loc[item, "met"] and "not met" in str(town)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": {"child": 5, "adult": 9}}, "ages of 'child', 'adult' are not known"),
        ({"ages": {0: 5, 5: 6, 10: 4, 15: 9}}, "no group between 0 and 5"),
        ({"ages": {"0-20": 5, "18+": 9}}, "'0-20', '18\\+' overlap"),
        ({"ages": {"0-17": 0.2, "18+": 0.8}}, "holds shares"),
        ({"ages": {"a": {"0-17": 4}, "b": {"18+": 9}}}, "'a' would have children but no adult"),
        ({"household_sizes": {"big": 1}}, "needs sizes like"),
        ({"household_sizes": pd.DataFrame({1: 1}, ["Quay", "Hill"])}, "no row for 'Mill'"),
        ({"places": MAP[:2]}, "no location for 'Mill'"),
        ({"places": MAP.assign(name=["x", "y", "z"])}, "none of the areas.*`within`"),
        ({"commuting": FLOWS.iloc[:1, :1]}, "no flows for 'Hill', 'Mill'"),
        ({"commuting": -FLOWS}, "0 or more"),
        ({"within": {"Quay": "x"}}, "no row for 'Hill', 'Mill'"),
        ({"survey": np.ones((3, 3))}, "ages are not known"),
        ({"survey": {"shcool": np.ones((16, 16))}}, "school"),
        ({"enrolment": {"18-21": 0.4}}, "no school for them"),
        ({"employment": {"18-64": 80}}, "employment"),
        ({"weights": {"work": 0}}, "weights"),
        ({"people": 10**12}, "GB"),
    ],
)
def test_tables_that_cannot_be_reconciled_are_refused(options, message):
    with pytest.raises(eg.GeneratorError, match=message):
        eg.town(**{"ages": SMALL, "household_sizes": SIZES} | options)


@settings(max_examples=settings.default.max_examples // 2, deadline=None)
@given(
    counts=st.lists(
        st.tuples(st.integers(0, 40), st.integers(1, 40), st.integers(0, 40)),
        min_size=1,
        max_size=3,
    ),
    sizes=st.dictionaries(st.integers(1, 9), st.integers(1, 5), min_size=1),
    options=st.sampled_from([{}, {"places": MAP}, {"commuting": FLOWS}]),
    seed=st.integers(0, 99),
)
def test_any_small_census_gives_a_whole_town(counts, sizes, options, seed):
    ages = pd.DataFrame(counts, AGES.index[: len(counts)], ["0-17", "18-79", "80+"])
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        town = eg.town(ages, sizes, seed=seed, **options)
    people, edges = town.people, town.edges
    made = people.groupby(["region", "age_group"], observed=False).size()
    assert made.tolist() == ages.to_numpy().ravel().tolist()
    assert (people["household"].isna() == (people["role"] == "care_resident")).all()
    assert (people.groupby("household")["age"].max() >= 18).all()
    assert (edges["source"] < edges["target"]).all() and not edges.duplicated().any()


def test_places_in_a_home_get_the_nearest_free_ages():
    random = np.random.default_rng(1)
    group, value = np.repeat([0, 1], 40), np.tile(np.arange(40.0), 2)
    seeker, sought = random.integers(2, size=50), random.normal(25, 6, 50).round().clip(0, 39)
    found = nearest_free(group, value, seeker, sought)
    cost = (sought[:, None] - value) ** 2 + 1e6 * (seeker[:, None] != group)
    assert len(set(found)) == 50
    assert cost[np.arange(50), found].sum() == cost[linear_sum_assignment(cost)].sum()
