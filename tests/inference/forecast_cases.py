"""Posteriors whose draws are chosen, so that what follows from them is known."""

import numpy as np
import pandas as pd
from scipy import stats

import netsim
from netsim.errors import collected_warnings
from netsim.inference import fitting
from netsim.inference.ends import EndStates
from netsim.inference.posterior import Posterior
from netsim.results.record import Batch

SIR = netsim.Model(
    ["S", "I", "R"],
    [netsim.Infection("S", "I", by="I", rate="beta"), netsim.Transition("I", "R", rate="gamma")],
    {"beta": 0.5, "gamma": 0.2},
)
PEOPLE = 10_000
TOWN = netsim.Populations.from_tables(pd.DataFrame({"node": ["A"], "population": [PEOPLE]}))
END = 10
BETAS = np.array([0.4, 0.5, 0.6])


class _Keep:
    OPTIONS = ()

    @staticmethod
    def sample(problem):
        return problem


def problem_of(model=SIR, network=TOWN, **inputs):
    usual = {
        "data": netsim.Counts(pd.DataFrame({"time": [5, END], "I": [50, 200]}), "poisson"),
        "priors": {"beta": stats.uniform(0, 1)},
        "initial": {"I": 20},
        "engine": "ode",
        "method": "abc",
        "seed": 1,
    }
    module, fitting._module = fitting._module, lambda _: _Keep
    try:
        return netsim.fit(model, network, **usual | inputs)
    finally:
        fitting._module = module


def posterior_of(model=SIR, network=TOWN, *, draws=BETAS[:, None], with_ends=False, **inputs):
    """`draws` is [draw, unknown]. The ends are those of runs that a forecast cannot retrace."""
    problem, ends = problem_of(model, network, **inputs), None
    if with_ends:
        record = netsim.Record(state=True)
        runs = [problem.simulation(one, record=record).run([900]) for one in draws]
        ends = EndStates(draws, Batch.join(runs))
    fitted = np.zeros((1, len(problem.observations)))
    with collected_warnings():
        return Posterior._of(problem, draws[None], stop_reason="", fitted=fitted, ends=ends)
