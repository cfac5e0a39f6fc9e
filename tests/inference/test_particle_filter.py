"""The filter's estimate is unbiased, against the sum over all histories of a tiny outbreak."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from forward_oracle import Outbreak
from scipy import stats

import netsim
from netsim import Counts, Infection, InputError, Transition
from netsim import interventions as iv
from netsim.inference.filtering import likelihood
from netsim.inference.filtering.batches import Batched, Forced
from netsim.inference.filtering.copies import Copies

DAYS, GAP, NO_UNKNOWNS = 4, np.nan, np.zeros(1)
ONSETS, RECOVERIES, DEATHS, ILL = range(4)
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:A step of")


def seir(infection=None, onset=None):
    return netsim.Model(
        compartments=list("SEIRD"),
        parameters={"beta": 1.5},
        transitions=[
            infection or Infection("S", "E", by="I", rate="beta"),
            onset or Transition("E", "I", rate=0.6),
            Transition("I", "R", rate=0.3),
            Transition("I", "D", rate=0.2),
        ],
    )


def village(people=3):
    graph = nx.Graph()
    graph.add_node("A", population=people)
    return graph


VILLAGE = {"model": seir(), "network": village(), "initial": {"I": 1, "E": 1}}
TRIANGLE = {
    "model": seir(Infection("S", "E", by="I", rate="beta / 3")),
    "network": netsim.Individuals(nx.complete_graph(3)),
    "initial": {"I": [0], "E": [1]},
}


def table(times=(1, 2, 3, 4), **columns):
    names = {"onsets": "E->I", "deaths": "I->D", "exits": "I->R + I->D", "ill": "I"}
    return pd.DataFrame({"time": times} | {names[name]: one for name, one in columns.items()})


def met(counts, seen):
    return ((counts == seen) | np.isnan(seen)).all(axis=1)


# Each case is some data, and their chance given histories as [history, day, quantity].
DATA = {
    "exact, with gaps": (
        Counts(table(onsets=[0, 1, GAP, 1], deaths=[GAP, 0, 1, 0])),
        lambda h: met(h[..., ONSETS], [0, 1, GAP, 1]) * met(h[..., DEATHS], [GAP, 0, 1, 0]),
    ),
    "exact sums of two exits, and one of them": (
        [Counts(table(exits=[0, 0, 2, 0])), Counts(table(deaths=[0, 0, 1, 0]))],
        lambda h: met(h[..., 1] + h[..., 2], [0, 0, 2, 0]) * met(h[..., DEATHS], [0, 0, 1, 0]),
    ),
    "exact, over two days": (
        Counts(table([2, 4], onsets=[1, 1], exits=[0, 2])),
        lambda h: (
            met(h[:, ::2, ONSETS] + h[:, 1::2, ONSETS], [1, 1])
            * met((h[:, ::2, 1:3] + h[:, 1::2, 1:3]).sum(axis=2), [0, 2])
        ),
    ),
    "binomial, from two exits of one compartment": (
        [
            Counts(table(onsets=[0, 1, 0, 0], deaths=[0, 0, 1, 0]), "binomial", reporting=0.6),
            Counts(pd.DataFrame({"time": [2, 4], "I->R": [1, 0]}), "binomial", reporting=0.7),
        ],
        lambda h: (
            stats.binom.pmf([0, 1, 0, 0], h[..., ONSETS], 0.6).prod(axis=1)
            * stats.binom.pmf([0, 0, 1, 0], h[..., DEATHS], 0.6).prod(axis=1)
            * stats.binom.pmf([1, 0], h[:, ::2, 1] + h[:, 1::2, 1], 0.7).prod(axis=1)
        ),
    ),
    "noisy people, from day 0": (
        Counts(table(range(5), ill=[2, 1, 3, 0, 2]), "poisson"),
        lambda h: (
            stats.poisson.pmf(2, 1) * stats.poisson.pmf([1, 3, 0, 2], h[..., ILL]).prod(axis=1)
        ),
    ),
    "delayed": (
        Counts(table(onsets=[0, 2, 0, 2]), "poisson", delay=netsim.Tabulated({1: 0.5, 2: 0.5})),
        lambda h: stats.poisson.pmf(
            [0, 2, 0, 2], h[..., ONSETS] @ (np.eye(4, k=1) + np.eye(4, k=2)) / 2
        ).prod(axis=1),
    ),
}
EXACT, NOISY = "exact, with gaps", "noisy people, from day 0"


@pytest.fixture
def filter_of(monkeypatch):
    """The filter that `log_likelihood` makes, to be run many times."""
    made = []

    class Kept(likelihood.ParticleFilter):
        def __init__(self, *arguments, **keywords):
            super().__init__(*arguments, **keywords)
            made.append(self)

    def make(**arguments):
        netsim.log_likelihood(**arguments, particles=1, seed=1)
        return made[-1]

    monkeypatch.setattr(likelihood, "ParticleFilter", Kept)
    return make


def chance(name, *outbreaks):
    pairs = (outbreak.histories(DAYS) for outbreak in outbreaks)
    return np.mean([chances @ DATA[name][1](histories) for histories, chances in pairs])


def assert_unbiased(found, exact, particles=100, repeats=150, precision=0.025):
    """Within four standard errors, each a small share of the answer."""
    logs = [
        found.estimate(NO_UNKNOWNS, key, particles)[0] for key in range(0, repeats << 16, 1 << 16)
    ]
    ratios = np.exp(logs) / exact
    error = ratios.std() / np.sqrt(repeats)
    assert error < precision
    assert abs(ratios.mean() - 1) < 4 * error


@pytest.mark.parametrize("name", DATA)
def test_forced_draws_are_unbiased(filter_of, name):
    found = filter_of(**VILLAGE, data=DATA[name][0])
    assert type(found._carrier) is Forced
    assert_unbiased(found, chance(name, Outbreak()), 500, 60)


@pytest.mark.parametrize("name", [EXACT, "delayed"])
def test_three_particles_are_unbiased_too(filter_of, name):
    assert_unbiased(
        filter_of(**VILLAGE, data=DATA[name][0]), chance(name, Outbreak()), 3, 1500, 0.06
    )


TABULATED = Transition("E", "I", duration=netsim.Tabulated({1: 0.3, 2: 0.5, 3: 0.2}))
LATER = Outbreak(contact=lambda day, *_: 0.2 if day > 1 else 1.0)
VARIANTS = {
    "half steps": ({"dt": 0.5}, Outbreak(steps=2)),
    "a duration": ({"model": seir(onset=TABULATED)}, Outbreak(latent=(0.3, 0.5, 0.2))),
    "a rate that reads counts": (
        {"model": seir(Transition("S", "E", rate="beta * {I} / 3"))},
        Outbreak(),
    ),
    "a measure": ({"interventions": [iv.Multiplier(contact=0.2, start=2)]}, LATER),
}


@pytest.mark.parametrize("name", [EXACT, "exact, over two days"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_forced_draws_follow_the_model(filter_of, variant, name):
    changes, outbreak = VARIANTS[variant]
    found = filter_of(**VILLAGE | changes, data=DATA[name][0])
    assert type(found._carrier) is Forced
    assert_unbiased(found, chance(name, outbreak), 500, 60)


@slow
@pytest.mark.parametrize("name", list(DATA)[:4])
def test_forced_events_in_continuous_time_are_unbiased(filter_of, name):
    found = filter_of(**VILLAGE, data=DATA[name][0], engine="gillespie")
    assert type(found._carrier) is Forced
    assert_unbiased(found, chance(name, Outbreak(steps=None)), 500, 60)


@slow
def test_forced_events_agree_with_luck_where_rates_change_within_a_day(filter_of, monkeypatch):
    model = seir(
        Infection("S", "E", by="I", rate="beta * exp(-t)"),
        Transition("E", "I", duration=netsim.Gamma(mean=1.5, shape=2)),
    )
    arguments = {"model": model, "network": village(30), "initial": {"I": 3}, "engine": "gillespie"}
    arguments["parameters"] = {"beta": netsim.Schedule({0: 1, 1.3: 6})}
    arguments["interventions"] = [iv.Multiplier(contact=0.5, start=2)]
    data = Counts(pd.DataFrame({"time": [1, 2, 3], "S->E": [2, GAP, 1], "E->I": [0, 1, 2]}))
    assert_agrees_with_luck(filter_of, monkeypatch, arguments | {"data": data})


@pytest.mark.parametrize("name", [NOISY, "delayed"])
def test_a_batch_in_continuous_time_is_unbiased(filter_of, name):
    found = filter_of(**VILLAGE, data=DATA[name][0], engine="gillespie")
    assert type(found._carrier) is Batched
    assert_unbiased(found, chance(name, Outbreak(steps=None)), 500, 60)


def test_a_batch_follows_a_measure(filter_of):
    measures = [iv.Multiplier(contact=0.2, start=1)]  # a step is dated by its end, and this is not
    found = filter_of(**VILLAGE, interventions=measures, data=DATA[NOISY][0], engine="gillespie")
    assert_unbiased(found, chance(NOISY, replace(LATER, steps=None)), 500, 60)


@slow
@pytest.mark.parametrize("engine", ["daily", "batched", "event", "gillespie"])
def test_copies_on_individuals_are_unbiased(filter_of, engine):
    found = filter_of(**TRIANGLE, data=DATA[NOISY][0], engine=engine)
    assert type(found._carrier) is Copies
    outbreak = Outbreak(steps=1 if engine in ("daily", "batched") else None)
    assert_unbiased(found, chance(NOISY, outbreak), 30, 60, 0.06)


@slow
def test_copies_keep_dwell_times_that_are_under_way(filter_of):
    model = seir(Infection("S", "E", by="I", rate="beta / 3"), TABULATED)
    found = filter_of(**TRIANGLE | {"model": model}, data=DATA[NOISY][0])
    assert_unbiased(found, chance(NOISY, Outbreak(latent=(0.3, 0.5, 0.2))), 30, 60, 0.06)


@slow
def test_copies_keep_who_wears_a_mask(filter_of):
    """Hardly anything but a mask that stays on can prevent a second onset."""
    masks = [iv.Masks(efficacy=1, coverage=0.3)]
    arguments = TRIANGLE | {"parameters": {"beta": 30}, "interventions": masks}
    found = filter_of(**arguments, data=Counts(table(onsets=[1, 0, 0, 0])))
    total = 0.0
    for bare in itertools.product([0, 1], repeat=3):
        outbreak = Outbreak(30, contact=lambda _, __, one, other, b=bare: b[one] * b[other])
        histories, chances = outbreak.histories(DAYS)
        share = np.prod(np.where(bare, 0.7, 0.3))
        total += share * chances @ met(histories[..., ONSETS], [1, 0, 0, 0])
    assert_unbiased(found, total, 30, 60, 0.06)


@slow
def test_copies_follow_measures_that_draw_and_that_watch(filter_of):
    def react(today):
        today.scale_contacts(0.1 if today.count("I") > 1 else 1.0)

    outbreak = Outbreak(
        imports=0.2, contact=lambda _, people, *__: 0.1 if people.count(("I", 0)) > 1 else 1.0
    )
    found = filter_of(**VILLAGE, data=DATA[NOISY][0], interventions=[iv.Imports(rate=0.6), react])
    assert type(found._carrier) is Copies
    assert_unbiased(found, chance(NOISY, outbreak), 30, 60, 0.06)


def test_copies_share_lasting_draws_and_no_daily_ones():
    seen = []

    def note(today):
        if today.day == 2:
            seen.append((today.run, today._key("lasting"), today.random().random()))

    data = Counts(table([1, 2], ill=[2, 1]))
    netsim.log_likelihood(**VILLAGE, data=data, interventions=[note], particles=20, seed=1)
    runs, lasting, daily = (len(set(one)) for one in zip(*seen, strict=True))
    assert runs == lasting < daily == 20


@pytest.mark.parametrize(
    "arguments",
    [
        VILLAGE,
        VILLAGE | {"dt": 0.5, "interventions": [iv.Multiplier(contact=0.5, start=1)]},
        VILLAGE | {"model": seir(onset=TABULATED)},
        pytest.param(VILLAGE | {"engine": "gillespie"}, marks=slow),
        VILLAGE | {"engine": "gillespie"} | VARIANTS["a rate that reads counts"][0],
        pytest.param(TRIANGLE | {"engine": "event"}, marks=slow),
    ],
)
def test_a_retraced_particle_gives_the_exact_counts(filter_of, arguments):
    data = Counts(table(onsets=[0, GAP, 1, GAP], ill=[1, GAP, GAP, 1]))
    found, pasts = filter_of(**arguments, data=data), set()
    for key in range(0, 800, 100):
        estimate = found.estimate(NO_UNKNOWNS, key, 60)
        past = found.retrace(NO_UNKNOWNS, key, estimate.places)
        expected = found.reporting.expected(
            found.reader(past), found.reporting.weights(NO_UNKNOWNS)
        )
        assert expected.means[0].tolist() == found.reporting.data.value.tolist()
        assert past.states[0].day == DAYS
        pasts.add(past.counts.tobytes())
    assert len(pasts) > 1


@slow
def test_forced_draws_agree_with_luck_among_nodes_and_births(filter_of, monkeypatch):
    towns = nx.Graph([("A", "B", {"weight": 4})])
    nx.set_node_attributes(towns, {"A": 40, "B": 25}, "population")
    moves = [
        Infection("S", "I", by="I", rate=0.8),
        Transition("I", "R", duration=netsim.Gamma(mean=3, shape=2)),
        Transition(None, "S", rate=2),
        Transition("I", None, rate=0.1),
    ]
    model = netsim.Model(compartments=list("SIR"), transitions=moves)
    seen = pd.DataFrame({"time": [1, 2, 3, 4], "S->I": [9, 12, 11, 8], "I->R": [3, 4, GAP, 9]})
    arguments = {"model": model, "network": towns, "initial": {"I": 16}, "data": Counts(seen)}
    assert_agrees_with_luck(filter_of, monkeypatch, arguments)


def assert_agrees_with_luck(filter_of, monkeypatch, arguments):
    forced = filter_of(**arguments)
    assert type(forced._carrier) is Forced
    monkeypatch.setattr("netsim.inference.filtering.filter.can_force", lambda _: False)
    lucky = filter_of(**arguments)
    one, other = (
        np.exp([found.estimate(NO_UNKNOWNS, key << 16, count)[0] for key in range(20)])
        for found, count in ((forced, 1000), (lucky, 4000))
    )
    error = np.hypot(stats.sem(one), stats.sem(other))
    assert abs(one.mean() - other.mean()) < 4 * error < 0.25 * one.mean()


@pytest.mark.parametrize("engine", ["deterministic", "ode"])
def test_it_is_exact_on_a_deterministic_engine(engine):
    arguments = VILLAGE | {"network": village(300), "engine": engine}
    ill = netsim.simulate(**arguments, days=DAYS).totals()["I"].to_numpy()[1:]
    data = Counts(table(ill=[1, 3, 0, 4]), "negative_binomial", dispersion="k", reporting="share")
    found = netsim.log_likelihood(**arguments, data=data, parameters={"k": 4, "share": 0.5})
    assert found == pytest.approx(stats.nbinom.logpmf([1, 3, 0, 4], 4, 4 / (4 + ill / 2)).sum())


def test_a_seed_repeats_and_impossible_counts_have_no_chance():
    one, again, other = (
        netsim.log_likelihood(**VILLAGE, data=DATA[NOISY][0], seed=seed) for seed in (1, 1, 2)
    )
    assert one == again != other
    assert netsim.log_likelihood(**VILLAGE, data=Counts(table(onsets=[3, 0, 0, 0]))) == -np.inf


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"particles": 0}, "`particles`"),
        ({"days": 2}, "after the last day"),
        ({"parameters": {"beta": -1}}, "beta"),
        ({"parameters": {"bta": 1}}, "bta"),
        ({"data": Counts(table(ill=[1] * 4), "poisson", reporting="share")}, "'share'"),
        ({"data": Counts(table([0.5], ill=[1]))}, "whole day"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        netsim.log_likelihood(**VILLAGE | {"data": DATA[NOISY][0]} | changes)
