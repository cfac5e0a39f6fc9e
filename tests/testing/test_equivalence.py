"""The laws of equivalence on every engine, and proof that each check can fail."""

import dataclasses

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import PAIRS

import netsim
from netsim import Schedule, testing
from netsim import interventions as iv
from netsim.errors import collected_warnings
from netsim.testing import samples, strategies

EXAMPLES = settings().max_examples
RUN_FOR_RUN = [testing.check_past_untouched, testing.check_resuming]
RUN_FOR_RUN += [testing.check_idle_settings_warn]
IN_LAW = [testing.check_idle_additions, testing.check_splitting, testing.check_relabelling]
IN_LAW += [testing.check_small_steps, testing.check_complete_graph]
READY_MADE = st.sampled_from(netsim.models.__all__).map(lambda name: getattr(netsim.models, name)())


@st.composite
def simulations(draw, scale, engine):
    options = {"model": draw(st.none() | READY_MADE), "with_interventions": draw(st.booleans())}
    return draw(strategies.simulations(scale, engine, **options)) | {"days": 6}


@settings(max_examples=EXAMPLES // 2)
@given(simulations("populations", "deterministic"))
def test_expected_values_do_not_depend_on_how_a_simulation_is_written(arguments):
    for check in IN_LAW[:3]:
        check(**arguments)


@pytest.mark.parametrize(("scale", "engine"), PAIRS)
@settings(max_examples=EXAMPLES // 8)
@given(data=st.data())
def test_random_simulations_keep_the_laws_that_hold_run_for_run(scale, engine, data):
    arguments = data.draw(simulations(scale, engine))
    for check in RUN_FOR_RUN:
        check(**arguments)


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "engine"), PAIRS)
@settings(max_examples=EXAMPLES // 3)
@given(data=st.data())
def test_random_simulations_keep_the_other_laws(scale, engine, data):
    law, arguments = data.draw(st.sampled_from(IN_LAW)), data.draw(simulations(scale, engine))
    if (scale, engine) == ("populations", "gillespie") and arguments["model"]._rules.timed:
        # The stages of its dwell times multiply with the statuses of vaccines, and take minutes.
        measures = arguments.get("interventions", [])
        arguments["interventions"] = measures * ("Vaccination" not in repr(measures))
    law(**arguments)


def faster_if(is_affected):
    def simulate(**arguments):
        if is_affected(arguments):
            arguments["parameters"] = arguments["parameters"] | {"gamma": 0.4}
        return netsim.simulate(**arguments)

    return simulate


def forgetful(**arguments):
    result = netsim.simulate(**arguments)
    if "record" in arguments and arguments["record"].state:
        result._batch.states[0].engine["people"][:] = result._batch.states[0].engine["people"][::-1]
    return result


def silent(**arguments):
    with collected_warnings():
        return netsim.simulate(**arguments)


def wider(**arguments):
    """The same means with twice the spread, wherever transitions are split."""
    result = netsim.simulate(**arguments)
    if len(arguments["model"].transitions) == 2:
        return result
    counts = 4 * result._batch.counts - 3 * result._batch.counts.mean(axis=0)
    return dataclasses.replace(result, _batch=dataclasses.replace(result._batch, counts=counts))


def is_scheduled(arguments):
    return isinstance(arguments["parameters"]["beta"], Schedule)


def has_people(arguments):
    return isinstance(arguments["network"], netsim.Individuals)


FAULTS = [
    ("idle_additions", "deterministic", lambda a: a["interventions"], "idle measures"),
    ("idle_additions", "daily", lambda a: len(a["model"].compartments) > 3, "idle class.*mean"),
    ("splitting", "deterministic", lambda a: len(a["network"].groups) > 1, "groups split"),
    ("relabelling", "deterministic", lambda a: a["model"].compartments[1] == "R", "reordered"),
    ("relabelling", "deterministic", lambda a: "Ayr" not in a["network"].nodes, "renamed"),
    ("past_untouched", "daily", is_scheduled, "beta at 0.75 from day 4, S at time"),
    ("small_steps", "deterministic", lambda a: a["engine"] == "ode", "steps of"),
    ("small_steps", "daily", lambda a: a["engine"] == "gillespie", "steps of"),
    ("complete_graph", "daily", has_people, "well-mixed people"),
]
FAULTS = [(law, engine, faster_if(test), text) for law, engine, test, text in FAULTS] + [
    ("splitting", "daily", wider, "transitions split.*another spread"),
    ("resuming", "daily", forgetful, "a stop on day"),
    ("idle_settings_warn", "daily", silent, "there is no warning"),
]


@pytest.mark.parametrize(("law", "engine", "faulty", "message"), FAULTS)
def test_each_check_catches_its_fault(monkeypatch, law, engine, faulty, message):
    graph, check = nx.Graph(), getattr(testing, f"check_{law}")
    graph.add_node("Ayr", population=200)
    options = {"initial": {"I": 20}, "days": 6, "engine": engine, "seed": 1}
    check(netsim.models.sir(beta=0.5), graph, **options)
    monkeypatch.setattr(samples, "simulate", faulty)
    with pytest.raises(AssertionError, match=message):
        check(netsim.models.sir(beta=0.5), graph, **options)


def test_a_policy_that_reads_the_order_of_nodes_is_caught():
    def shield_the_third(today):
        today.scale_susceptibility(0, [2])

    options = {"initial": {"I": [3]}, "days": 3, "interventions": [iv.Policy(shield_the_third)]}
    with pytest.raises(AssertionError, match="the network reordered"):
        testing.check_equivalences(netsim.models.sir(beta=2), nx.path_graph(4), seed=1, **options)


def test_a_law_that_rebuilds_the_network_refuses_a_kernel():
    graph = nx.cycle_graph(8)
    nx.set_edge_attributes(graph, 2.0, "distance")
    people = netsim.Individuals(graph, layers={"contacts": netsim.Layer(kernel="1 / distance")})
    with pytest.raises(netsim.InputError, match="rebuilds the network"):
        netsim.testing.check_relabelling(netsim.models.sir(), people, initial={"I": 1}, days=3)
