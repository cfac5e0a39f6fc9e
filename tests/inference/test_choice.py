"""The default method."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim import Counts, InputError, RandomWalk
from netsim.inference import fitting

TOWN = nx.Graph()
TOWN.add_node("Ayr", population=100_000)
MODEL = netsim.Model(
    ["S", "I", "R"],
    [netsim.Infection("S", "I", by="I", rate="beta"), netsim.Transition("I", "R", rate=0.1)],
    {"beta": None},
)
PLAIN = {"beta": stats.uniform(0, 1)}
WALK = {"beta": RandomWalk(first=stats.uniform(0, 1), step=0.1)}
PIECES = {f"b{day}": stats.uniform(0, 1) for day in range(12)}
MANY = {"priors": PIECES, "parameters": {"beta": netsim.Schedule(dict(enumerate(PIECES)))}}
SMOOTH = {"engine": "deterministic"}


def cases(days, error="poisson", size=3):
    return Counts(pd.DataFrame({"time": np.arange(1, days + 1), "S->I": size}), error)


def fit(network=TOWN, **changes):
    arguments = {"initial": {"I": 5}, "data": cases(8), "priors": PLAIN, "seed": 1, "workers": 1}
    return netsim.fit(MODEL, network, **arguments | changes)


class ChosenError(Exception):
    pass


@pytest.fixture
def chosen(monkeypatch):
    def sample(problem):
        raise ChosenError(problem.method)

    real = fitting._module
    monkeypatch.setattr(
        fitting, "_module", lambda name: SimpleNamespace(OPTIONS=real(name).OPTIONS, sample=sample)
    )

    def method(**changes):
        with pytest.raises(ChosenError) as caught:
            fit(**changes)
        return str(caught.value)

    return method


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "abc-smc"),
        (SMOOTH | {"data": cases(40)}, "abc-smc"),
        (SMOOTH | MANY, "mcmc"),
        (SMOOTH | MANY | {"max_seconds": 120}, "mcmc"),
        (SMOOTH | MANY | {"max_seconds": 5}, "abc-smc"),
        (SMOOTH | MANY | {"max_simulations": 9_000}, "abc-smc"),
        (SMOOTH | MANY | {"particles": 100}, "abc-smc"),
        (SMOOTH | MANY | {"data": cases(8, "exact")}, "abc-smc"),
        (SMOOTH | {"priors": WALK, "max_simulations": 90_000}, "mcmc"),
        (SMOOTH | {"ess": 100}, "mcmc"),
        ({"priors": WALK, "data": cases(30, size=500)}, "mcmc"),
        ({"priors": WALK, "data": cases(30)}, "particle-mcmc"),
        ({"data": cases(40, "exact")}, "particle-mcmc"),
        ({"accept": 0.1}, "abc"),
        ({"sampler": "events"}, "da-mcmc"),
    ],
)
def test_it_suits_the_problem(chosen, changes, expected):
    assert chosen(**changes) == expected


def test_data_on_individuals_need_their_own_method(chosen):
    states = netsim.States(pd.DataFrame({"person": [0], "time": [3], "state": ["I"]}))
    assert chosen(network=netsim.Individuals.well_mixed(9), data=states) == "da-mcmc"


def test_progress_hears_the_reason_first(chosen):
    lines = []
    chosen(**SMOOTH | MANY, progress=lines.append)
    assert lines == [
        "The method is 'mcmc', because there are 12 unknowns, and the engine is deterministic."
    ]


def test_options_of_different_methods_are_refused():
    with pytest.raises(InputError, match="No method takes all"):
        fit(tolerance=1, chains=2)


@pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")
def test_the_reason_is_given_and_a_checkpoint_keeps_its_method(tmp_path):
    lines, common = [], SMOOTH | MANY | {"checkpoint": tmp_path / "fit"}
    first = fit(**common, max_simulations=2_500, progress=lines.append)
    assert first.diagnostics["why"].startswith("The method is 'abc-smc', because")
    assert lines[0].startswith("Generation 1")
    later = fit(**common, max_seconds=100, max_simulations=2_600)
    later.save(tmp_path / "saved")
    assert "checkpoint" in netsim.load(tmp_path / "saved").diagnostics["why"]
