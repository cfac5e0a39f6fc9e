"""`who` and `priority` that name classes of the model follow people as they change class."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from oracles import INDIVIDUAL, assert_mean

import netsim
from netsim import Fixed, Individuals, Infection, InputError, Model, Record, Transition
from netsim import interventions as iv

pytestmark = pytest.mark.filterwarnings("ignore:A step of")
CLASSES = {"disease": ["S", "I"], "age": ["child", "adult", "old"]}
CHILD, ADULT = {"age": "child"}, {"age": "adult"}


def ageing(beta=0.0, *others, **growing_up):
    moves = [Infection("S", "I", by="I", rate=beta), *others]
    return Model(CLASSES, [*moves, Transition("child", "adult", **growing_up or {"rate": 0.1})])


def run(model, measure, people=None, days=20, **options):
    options = {"initial": {}, "seed": 1, "workers": 1} | options
    people = Individuals.well_mixed(1000) if people is None else people
    return netsim.simulate(model, people, days=days, interventions=measure, **options)


def daily(result, label):
    return result.totals().filter(regex=label).sum(axis=1).to_numpy()


@pytest.mark.parametrize("engine", INDIVIDUAL)
def test_only_todays_children_are_tested_and_isolated(engine):
    tested = run(ageing(), [iv.Testing(every=1, who=CHILD)], engine=engine)
    assert (tested.tallies()["tests"] == daily(tested, "child")).all()
    measures = [iv.Isolation(while_in="S", who={"compartment": "S:adult"})]
    isolated = run(ageing(), measures, engine=engine, runs=3)
    assert (isolated.tallies()["isolated"] == daily(isolated, "adult")).all()
    assert 0 < daily(isolated, "adult")[5] < 1000


@pytest.mark.parametrize(
    "measure",
    [
        iv.Masks(efficacy=1, who=CHILD),
        iv.Distancing(reduction=1, who=CHILD),
        iv.Cohorts("contacts", count=10**6, period=10**6, who=CHILD),
    ],
)
def test_children_are_shielded_until_they_grow_up_also_after_a_stop(measure):
    model, star = ageing(0.2, duration=Fixed(5.5)), nx.star_graph(2000)
    options = {"initial": {"I:old": [0]}, "engine": "event", "record": Record(state=True)}
    result = run(model, [measure], star, days=9, runs=10, **options)
    caught = daily(result, "I:").reshape(10, -1) - 1
    assert caught[:, 6].max() <= 1  # one child is in the cohort that attends
    assert_mean(caught[:, 9], 2000 * -np.expm1(-0.2 * 3), bias=1)
    for stop in (3, 7):
        stopped = run(model, [measure], star, days=stop, runs=10, **options)
        assert (stopped.resume(days=9).array() == result.array()).all()


def test_a_class_and_an_attribute_must_both_match():
    people = Individuals.from_tables(pd.DataFrame({"sex": ["f", "m"] * 50}))
    testing = iv.Testing(every=1, who={"sex": "f", "age": ["adult", "old"]})
    result = run(ageing(duration=Fixed(2.5)), [testing], people, days=4, engine="event")
    assert result.tallies()["tests"].tolist() == [0, 0, 0, 50, 50]


@pytest.mark.parametrize("engine", INDIVIDUAL)
def test_people_are_vaccinated_once_as_they_come_of_age(engine):
    vaccination = iv.Vaccination(daily_doses=10**6, efficacy=[0.5, 1], interval=3, who=ADULT)
    result = run(ageing(), [vaccination], engine=engine, runs=2)
    given = result.tallies().groupby("run")[["vaccinated", "fully_vaccinated"]].cumsum()
    assert (given["vaccinated"] == daily(result, "adult")).all()
    assert (given["fully_vaccinated"][3:21] == daily(result, "adult")[:18]).all()


def test_scarce_doses_go_to_todays_first_tier_and_none_is_wasted():
    """Thirty are old from the start, and 70 children become adults on day 2."""
    vaccination = iv.Vaccination(daily_doses=10, efficacy=1, priority=[ADULT, {"age": "old"}])
    moves = [
        Infection("S", "I", by="I", rate="beta"),
        Transition("child", "adult", duration=Fixed(1.5)),
    ]
    model = Model(CLASSES, moves, {"beta": netsim.Schedule({0: 0, 6.5: 1e4})})
    options = {"initial": {"S:old": 29, "I:old": 1}, "engine": "event", "days": 7}
    options |= {"people": Individuals.well_mixed(100), "record": Record(state=True)}
    result = run(model, [vaccination], **options)
    assert result.tallies()["doses"].tolist() == [10] * 8
    spared = result.totals().iloc[-1]
    assert spared["S:adult"] == 50
    assert spared["S:old"] in (19, 20)
    stopped = run(model, [vaccination], **options | {"days": 3})
    assert (stopped.resume(days=7).array() == result.array()).all()


def test_uptake_and_doses_by_group_hold_for_those_who_come_of_age():
    people = Individuals.from_tables(pd.DataFrame({"group": ["a", "b"] * 1000}))
    doses = netsim.ByGroup({"a": 1000, "b": 3})
    vaccination = iv.Vaccination(daily_doses=doses, efficacy=1, uptake=0.4, who=ADULT)
    options = {"engine": "event", "runs": 10, "days": 9}
    result = run(ageing(duration=Fixed(4.5)), [vaccination], people, **options)
    assert_mean(result.tallies().groupby("run")["doses"].sum(), 400 + 5 * 3)


def test_newborns_wait_for_the_age_at_which_a_vaccine_is_for_them():
    model = ageing(0.0, Transition(None, "S:child", rate=5), duration=Fixed(3))
    vaccination = iv.Vaccination(daily_doses=1000, newborns=1, efficacy=1, who=ADULT)
    with pytest.warns(netsim.NetsimWarning, match="compartments that `newborns` are born into"):
        result = run(model, [vaccination], nx.path_graph(50), engine="event")
    assert (result.tallies()["doses"].cumsum() == daily(result, "adult")).all()


def test_what_cannot_follow_a_class_says_so():
    with pytest.raises(InputError, match="Imports: here it cannot follow the model's 'age'"):
        run(ageing(), [iv.Imports(1, who=CHILD)])
    town = nx.Graph()
    town.add_node("Ayr", population=100)
    with pytest.raises(InputError, match="Use groups, with `ageing`"):
        run(ageing(), [iv.Vaccination(daily_doses=1, efficacy=1, who=CHILD)], town)
    with pytest.raises(InputError, match="write {'compartment': 'old'}"):
        run(ageing(), [iv.Vaccination(daily_doses=1, efficacy=1, priority=["old"])])
    with pytest.raises(InputError, match="age 'I'"):
        run(ageing(), [iv.Testing(every=1, who={"age": "I"})])
    with pytest.raises(InputError, match="nobody alive can match"):
        run(ageing(), [iv.Testing(every=1, who={"age": "old", "compartment": "child"})])


def test_an_attribute_named_like_a_changing_class_is_kept_with_a_warning():
    people = Individuals.from_tables(pd.DataFrame({"age": ["child", "adult"] * 5}))
    with pytest.warns(netsim.NetsimWarning, match="does not follow the model's 'age'"):
        result = run(ageing(), [iv.Testing(every=1, who=CHILD)], people)
    assert (result.tallies()["tests"] == 5).all()
