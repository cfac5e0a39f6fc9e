"""The sampler for individuals, against posteriors computed exactly."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from markov_oracle import assert_matches, changed, likelihood, moments, on_grid
from scipy import integrate, stats

import netsim
from netsim import Individuals, Infection, Model, Transition

RATE = stats.uniform(0.1, 2.9)
WEIGHTS = np.array([[0, 1, 0.3, 0], [1, 0, 2, 0], [0.3, 2, 0, 0.7], [0, 0, 0.7, 0]])
GRAPH = nx.from_numpy_array(WEIGHTS)
SEEN = [(1, 1.0, "S"), (3, 1.0, "S"), (2, 2.0, "I"), (3, 3.0, "I"), (0, 3.0, "R")]


def fit(model, network, data, priors, **options):
    options = {"initial": {"I": [0]}, "ess": 2000, "chains": 2, "warmup": 200, **options}
    return netsim.fit(
        model, network, data=data, priors=priors, method="da-mcmc", seed=1, workers=1, **options
    )


def table(rows, last="state"):
    return pd.DataFrame(rows, columns=["person", "time", last])


def seen(rows):
    return [(time, lambda s, who=who, state=state: s[who] in state) for who, time, state in rows]


def epidemic(hazard, after="R", gamma=0.5):
    """`hazard(infectious, time)` gives each person's, from a vector of who is infectious."""

    def moves(state, time):
        hazards = hazard(np.array([one == "I" for one in state], float), time)
        options = {"S": lambda k: ("I", hazards[k]), "I": lambda k: (after, gamma)}
        steps = [(k, *options[one](k)) for k, one in enumerate(state) if one in options]
        return [(changed(state, k, to), rate) for k, to, rate in steps]

    return moves


def on_graph(beta, **options):
    return epidemic(lambda infectious, _: beta * WEIGHTS @ infectious, **options)


def test_states_on_a_weighted_network_and_the_inferred_timeline():
    posterior = fit(netsim.models.sir(gamma=0.5), GRAPH, netsim.States(table(SEEN)), {"beta": RATE})

    def exact(beta, rows=SEEN):
        return likelihood(on_graph(beta), {tuple("ISSS"): 1}, seen(rows))

    assert_matches(posterior, moments(RATE, exact))
    grid, weights = np.polynomial.legendre.leggauss(16)
    grid = 0.1 + 2.9 * (grid + 1) / 2
    also = [*SEEN[:2], (1, 1.5, "I"), *SEEN[2:]]
    chance = weights @ [exact(beta, also) for beta in grid] / (weights @ [*map(exact, grid)])
    found = posterior.tables["timelines"].query("node == '1' and time == 1.5")["I"].item()
    assert found == pytest.approx(chance, abs=4 * 0.5 / np.sqrt(2000))


@pytest.mark.parametrize(
    ("options", "hazard"),
    [
        ({"probability": "beta / 7"}, lambda b, i: -np.log1p(-b / 7 * WEIGHTS) @ i),
        (
            {"rate": "beta", "normalise": True, "global_share": 0.3},
            lambda b, i: b * (0.3 * i.sum() / 4 + 0.7 * WEIGHTS @ i / WEIGHTS.sum(axis=1)),
        ),
        ({"rate": "beta / (1 + {I})"}, lambda b, i: b * WEIGHTS @ i / (1 + i.sum())),
    ],
    ids=["probability", "normalised", "saturating"],
)
def test_kinds_of_infection(options, hazard):
    transitions = [Infection("S", "I", by="I", **options), Transition("I", "R", rate=0.5)]
    model = Model(list("SIR"), transitions, {"beta": None})

    def exact(beta):
        return likelihood(epidemic(lambda i, _: hazard(beta, i)), {tuple("ISSS"): 1}, seen(SEEN))

    posterior = fit(model, GRAPH, netsim.States(table(SEEN)), {"beta": RATE})
    assert_matches(posterior, moments(RATE, exact))


def test_a_layer_that_closes():
    graph = GRAPH.copy()
    nx.set_edge_attributes(graph, {(1, 2): "school", (0, 1): "school"}, "layer")
    network = Individuals(graph, layers={"school": netsim.Layer(factor="boost", end=1)})
    school = WEIGHTS * (WEIGHTS >= 1)

    def exact(boost):
        moves = epidemic(lambda i, t: (WEIGHTS - school + boost * school * (t < 2)) @ i)
        return likelihood(moves, {tuple("ISSS"): 1}, seen(SEEN))

    model = netsim.models.sir(beta=1, gamma=0.5)
    posterior = fit(model, network, netsim.States(table(SEEN)), {"boost": RATE}, ess=4000)
    assert_matches(posterior, moments(RATE, exact))


def test_the_range_of_a_kernel():
    graph, distance = GRAPH.copy(), abs(np.subtract.outer(*[[0, 1, 3, 3.5]] * 2))
    nx.set_edge_attributes(graph, {edge: distance[edge] for edge in graph.edges}, "distance")
    network = Individuals(graph, layers={"contacts": netsim.Layer(kernel="exp(-distance / r)")})

    def exact(scale):
        moves = epidemic(lambda i, _: WEIGHTS * np.exp(-distance / scale) @ i)
        return likelihood(moves, {tuple("ISSS"): 1}, seen(SEEN))

    model = netsim.models.sir(beta=1, gamma=0.5)
    posterior = fit(model, network, netsim.States(table(SEEN)), {"r": RATE})
    assert_matches(posterior, moments(RATE, exact))


@pytest.mark.parametrize("unknown", ["beta", "sensitivity"])
def test_reinfection_with_imperfect_tests(unknown):
    rows = [(1, 1, 1), (2, 1, 0), (0, 2, 0), (3, 2, 1), (1, 3, 0), (2, 4, 1), (0, 4, 1)]
    prior = stats.uniform(0.1, 0.7) if unknown == "beta" else stats.beta(3, 2)

    def exact(value):
        beta, sensitivity = (value, 0.8) if unknown == "beta" else (0.4, value)
        positive = {"I": sensitivity, "S": 0.1}
        steps = [
            (t, lambda s, who=who, result=result: abs(1 - result - positive[s[who]]))
            for who, t, result in rows
        ]
        return likelihood(on_graph(beta, after="S"), {tuple("ISSS"): 1}, steps)

    tests = netsim.DiagnosticTests(
        table(rows, "result"), detects="I", sensitivity="sensitivity", specificity=0.9
    )
    priors = {"beta": 0.4, "sensitivity": 0.8} | {unknown: prior}
    assert_matches(fit(netsim.models.sis(gamma=0.5), GRAPH, tests, priors), moments(prior, exact))


@pytest.mark.parametrize("complete", [True, False])
def test_removal_times_with_an_unknown_first_case(complete):
    rows = [(2, 0.8), (1, 1.7), (3, 1.7)]

    def exact(beta):
        def moves(state, time):
            hidden = on_graph(beta)(state, time)
            removes = [end.count("R") > state.count("R") and complete for end, _ in hidden]
            return [
                (None if out else end, rate)
                for out, (end, rate) in zip(removes, hidden, strict=True)
            ]

        steps = [(t, lambda s, who=who: [(changed(s, who, "R"), s[who] == "I")]) for who, t in rows]
        start = {changed(tuple("SSSS"), who, "I"): 1 for who in range(4)}
        return likelihood(moves, start, [*steps, (3, lambda _: 1)])

    removals = pd.DataFrame(rows, columns=["person", "time"])
    data = netsim.EventTimes(removals, "I->R", complete=complete)
    posterior = fit(
        netsim.models.sir(gamma=0.5), GRAPH, data, {"beta": RATE}, initial={"I": 1}, days=3
    )
    assert_matches(posterior, moments(RATE, exact))


def test_an_unknown_number_of_first_cases():
    prior, rows = stats.randint(1, 5), [(1, 0.5, "I"), (3, 1.0, "R"), (0, 1.0, "SI")]

    def exact(count):
        starts = {*itertools.permutations("I" * int(count) + "S" * (4 - int(count)))}
        return likelihood(on_graph(0.8), dict.fromkeys(starts, 1 / len(starts)), seen(rows))

    data = netsim.States(table([(who, t, "|".join(states)) for who, t, states in rows]))
    model = netsim.models.sir(beta=0.8, gamma=0.5)
    posterior = fit(model, GRAPH, data, {"first": prior}, initial={"I": "first"})
    assert_matches(posterior, moments(prior, exact))


def test_late_entry_and_unequal_infectivity_when_well_mixed():
    shedding = np.array([1, 2, 0.5, 1.5])
    network = Individuals.well_mixed(pd.DataFrame({"shedding": shedding}), contacts=1.5)
    transitions = [Infection("S", "I", by={"I": "s"}, rate="beta"), Transition("I", "R", rate=0.5)]
    model = Model(list("SIR"), transitions, {"beta": None, "s": netsim.ByAttribute("shedding")})
    rows = [(1, 1.0, "S"), (2, 2.0, "I"), (3, 3.0, "I")]

    def exact(beta):
        moves = epidemic(lambda i, t: [1.5 * beta * shedding @ i / (3 + (t >= 1.5))] * 4)
        entry = 1.5, lambda s: [(changed(s, 3, "S"), 1)]
        return likelihood(moves, {tuple("ISS-"): 1}, [*seen(rows[:1]), entry, *seen(rows[1:])])

    data = [netsim.Entries(table([(0, 0, "I"), (3, 1.5, "S")])), netsim.States(table(rows))]
    assert_matches(fit(model, network, data, {"beta": RATE}, initial=None), moments(RATE, exact))


def test_a_latent_state_a_branch_and_noisy_counts_together():
    transitions = [
        Transition("S", "E", rate="beta * ({I} + 0.5 * {A}) / {N}"),
        Transition("E", "I", rate=1.0),
        Transition("E", "A", rate=0.6),
        Transition("I", None, rate=0.4),
    ]
    rows = [(1, 1.0, "SE"), (2, 3.0, "A")]

    def exact(beta):
        def moves(state, _):
            present = max(3 - state.count("-"), 1)
            force = beta * (state.count("I") + 0.5 * state.count("A")) / present
            exits = {"S": [("E", force)], "E": [("I", 1), ("A", 0.6)], "I": [("-", 0.4)]}
            steps = [(k, *way) for k, one in enumerate(state) for way in exits.get(one, [])]
            return [(changed(state, k, to), rate) for k, to, rate in steps]

        count = 4, lambda s: s.count("I") ** 2 * np.exp(-s.count("I"))
        return likelihood(moves, {tuple("ISS"): 1}, [*seen(rows), count])

    data = [
        netsim.States(table([(who, t, "|".join(states)) for who, t, states in rows])),
        netsim.Counts(pd.DataFrame({"time": [4], "I": [2]}), "poisson"),
    ]
    model = Model(list("SEIA"), transitions, {"beta": None})
    assert_matches(
        fit(model, Individuals.well_mixed(3), data, {"beta": RATE}), moments(RATE, exact)
    )


def test_classifications_count_within_their_own_label():
    transitions = [
        Transition("S", "I", rate="beta * {I:pen}"),
        Transition("left", "right", rate=0.4),
    ]
    model = Model({"health": ["S", "I"], "pen": ["left", "right"]}, transitions, {"beta": None})

    def exact(beta):
        def moves(state, _):
            steps = [(k, one[0] + "r", 0.4 * (one[1] == "l")) for k, one in enumerate(state)]
            steps += [
                (k, "I" + one[1], beta * state.count("I" + one[1]) * (one[0] == "S"))
                for k, one in enumerate(state)
            ]
            return [(changed(state, k, to), rate) for k, to, rate in steps]

        steps = [(1, lambda s: s[1][0] == "S"), (2, lambda s: s[2] == "Ir")]
        return likelihood(moves, {("Il", "Sl", "Sr"): 1}, steps)

    entries = pd.DataFrame(
        {"id": range(3), "t": 0, "health": [*"ISS"], "pen": ["left", "left", "right"]}
    )
    data = [
        netsim.Entries(entries, state=["health", "pen"]),
        netsim.States(table([(1, 1, "S"), (2, 2, "I:right")])),
    ]
    posterior = fit(model, Individuals.well_mixed(3), data, {"beta": RATE}, initial=None)
    assert_matches(posterior, moments(RATE, exact))


@pytest.mark.parametrize(
    "duration",
    [netsim.Gamma("mean", 3.5), netsim.Weibull("mean", 2), netsim.LogNormal("mean", 0.8)],
    ids=lambda duration: type(duration).__name__,
)
def test_dwell_times_that_compete_with_a_hazard(duration):
    transitions = [Transition("I", "R", duration=duration), Transition("I", "D", rate=0.2)]
    model, prior = Model(list("IRD"), transitions, {"mean": None}), stats.uniform(0.7, 3)
    rows = [(0, 1, "I"), (0, 2, "R"), (1, 2.5, "I"), (2, 1.5, "D"), (3, 1, "R")]

    def exact(mean):
        dwell = duration.distribution(mean, list(duration.arguments.values())[1])
        t = np.linspace(0, 2, 801)
        recovered, dead = (
            integrate.cumulative_simpson(rate * np.exp(-0.2 * t), x=t, initial=0)
            for rate in (dwell.pdf(t), dwell.sf(t))
        )
        return (recovered[800] - recovered[400]) * dwell.sf(2.5) * dead[600] * recovered[400]

    data = netsim.States(table(rows))
    posterior = fit(model, Individuals.well_mixed(4), data, {"mean": prior}, initial={})
    assert_matches(posterior, moments(prior, exact))


def test_gamma_illnesses_that_end_between_two_visits():
    """A start must not end any of them by a constant hazard, which the model does not have.

    The prior pulls against the data, so that the mean also shows how much they weigh.
    """
    last_ill = np.random.default_rng(1).gamma(9, 10 / 9, 60) // 4 * 4
    rows = [(who, day, "I") for who, day in enumerate(last_ill)]
    rows += [(who, day + 4, "R") for who, day in enumerate(last_ill)]
    recovery = Transition("I", "R", duration=netsim.Gamma("mean", 9))
    model, prior = Model(list("IR"), [recovery], {"mean": None}), stats.norm(13, 0.45)

    def exact(mean):
        illness = stats.gamma(9, scale=mean / 9)
        return (illness.cdf(last_ill + 4) - illness.cdf(last_ill)).prod()

    data, grid = netsim.States(table(rows)), np.linspace(9, 14, 201)
    posterior = fit(model, Individuals.well_mixed(60), data, {"mean": prior}, initial={})
    assert_matches(posterior, on_grid(grid, prior.pdf(grid) * [*map(exact, grid)]))


def test_values_that_make_a_hazard_negative_have_no_mass():
    """Under 0.6, the second person's hazard would be negative once the first has moved."""
    model = Model(["A", "B"], [Transition("A", "B", rate="k - 0.6 * {B}")], {"k": None})
    data = netsim.EventTimes(pd.DataFrame({"person": [0], "time": [0.5]}), "A->B")
    options = {"initial": {}, "days": 2, "ess": 4000}
    posterior = fit(model, Individuals.well_mixed(2), data, {"k": RATE}, **options)
    assert_matches(posterior, moments(stats.uniform(0.6, 2.4), lambda k: k * np.exp(-2.5 * k)))


def test_people_who_are_never_seen_change_nothing():
    """Any error in the Hastings ratio of a path would add up over all of them."""
    model, prior = (
        Model(["A", "B"], [Transition("A", "B", rate="k")], {"k": None}),
        stats.gamma(9, scale=0.1),
    )
    data = netsim.States(table([(0, 2, "B")]))
    posterior = fit(model, Individuals.well_mixed(30), data, {"k": prior}, initial={})
    assert_matches(posterior, moments(prior, lambda k: 1 - np.exp(-2 * k)))
