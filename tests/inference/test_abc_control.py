"""Budgets, stopping, checkpoints, workers and refusals."""

import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim import InputError, NetsimWarning
from netsim.simulation.parallel import Workers

pytestmark = pytest.mark.filterwarnings(
    "ignore:The effective sample size", "ignore:The fit stopped", "ignore:.*depend on the tolerance"
)

MODEL = netsim.Model(
    ["S", "I", "R"],
    [netsim.Infection("S", "I", by="I", rate="beta"), netsim.Transition("I", "R", probability="p")],
    {"beta": 0.5, "p": 0.2},
)
TOWN = netsim.Populations.from_tables(pd.DataFrame({"node": ["A"], "population": [500]}))
TABLE = pd.DataFrame({"time": [5, 10, 15, 20], "I": [33, 88, 121, 86]})
METHODS = {
    "rejection": {"method": "abc", "simulations": 5_000},
    "moving": {"particles": 100, "generations": 6},
    "classic": {"particles": 100, "generations": 6, "classic": True},
}
each_method = pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)


def fit(network=TOWN, **changes):
    usual = {
        "initial": {"I": 10},
        "data": netsim.Counts(TABLE),
        "priors": {"beta": stats.uniform(0, 1), "p": stats.uniform(0, 0.5)},
        "seed": 1,
    }
    return netsim.fit(MODEL, network, **usual | changes)


def rms(simulated, observed):
    return np.sqrt(np.mean((simulated - observed) ** 2))


def assert_same(one, other):
    np.testing.assert_array_equal(one.draws, other.draws)
    np.testing.assert_array_equal(one.weights, other.weights)
    assert one.diagnostics["simulations"] == other.diagnostics["simulations"]


@each_method
def test_the_workers_change_nothing(options):
    assert_same(fit(workers=1, **options), fit(workers=3, **options))


def test_processes_change_nothing(monkeypatch):
    options = {"network": netsim.Individuals.well_mixed(200), "particles": 20, "generations": 2}
    on_threads = fit(workers=1, **options)
    monkeypatch.setattr(Workers, "_is_worth_moving", lambda *_: True)
    assert_same(fit(workers=2, **options), on_threads)


def test_a_cluster_changes_nothing():
    distributed = pytest.importorskip("distributed")
    options = {"data": netsim.Counts(TABLE, "poisson"), "particles": 50, "generations": 3}
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        assert_same(fit(scheduler=client, **options), fit(**options))


@each_method
def test_the_budget_of_simulations_is_hard(options):
    calls = []
    posterior = fit(
        max_simulations=700, distance=lambda *pair: calls.append(1) or rms(*pair), **options
    )
    assert len(calls) == posterior.diagnostics["simulations"] <= 700
    assert posterior.stop_reason == "the budget of 700 simulations was spent"


def test_time_runs_out():
    posterior = fit(method="abc", simulations=10**9, accept=0.5, max_seconds=0.05)
    assert posterior.stop_reason == "the budget of 0.05 seconds was spent"
    assert posterior.weights.size == round(posterior.diagnostics["simulations"] / 2)


@pytest.mark.parametrize("options", [METHODS["rejection"], METHODS["moving"]])
def test_a_killed_fit_resumes_to_the_same_answer(options, tmp_path):
    path = tmp_path / "fit.checkpoint"
    script = f"""
        import os, signal, sys
        sys.path.insert(0, {str(Path(__file__).parent)!r})
        from test_abc_control import fit

        def kill(line, lines=[]):
            lines.append(line)
            if len(lines) == 2:
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

        fit(checkpoint={str(path)!r}, progress=kill, **{options!r})
    """
    whole = fit(**options)
    assert subprocess.run([sys.executable, "-c", textwrap.dedent(script)]).returncode not in (0, 1)
    lines = []
    assert_same(fit(checkpoint=path, progress=lines.append, **options), whole)
    assert lines[0].startswith("Resumed") and not any("Generation 2" in line for line in lines)


@each_method
def test_a_larger_budget_carries_on(options, tmp_path):
    fit(checkpoint=tmp_path / "c", max_simulations=900, **options)
    assert_same(fit(checkpoint=tmp_path / "c", **options), fit(**options))


def test_a_checkpoint_serves_one_fit(tmp_path):
    options = {"particles": 50, "generations": 2, "checkpoint": tmp_path / "c"}
    fit(distance=lambda a, b: rms(a, b), **options)
    with pytest.raises(InputError, match="another distance"):
        fit(distance=lambda a, b: 2 * rms(a, b), **options)
    with pytest.raises(InputError, match="differs in `data`"):
        fit(data=netsim.Counts(TABLE.assign(I=7)), **options)
    (tmp_path / "c").write_bytes((tmp_path / "c").read_bytes()[:500])
    with pytest.raises(InputError, match="is damaged"):
        fit(**options)


def test_noise_free_data_are_matched():
    run = netsim.simulate(MODEL, TOWN, initial={"I": 10}, days=20, engine="deterministic")
    data = netsim.Counts(run.totals()[["run", "time", "I"]])
    posterior = fit(data=data, engine="deterministic", particles=200)
    assert posterior.stop_reason == "the model matches the data"
    assert posterior.summary()["mean"].tolist() == pytest.approx([0.5, 0.2], rel=1e-3)


def test_misfit_stops_at_about_the_least_squares_width():
    days, sd = np.arange(1, 61), 5
    run = netsim.simulate(MODEL, TOWN, initial={"I": 10}, days=60, engine="deterministic")
    noise = np.random.default_rng(1).normal(0, 1, 60)
    table = pd.DataFrame({"time": days, "S": run.totals()["S"][days] + sd * noise / noise.std()})
    plain = fit(data=netsim.Counts(table), engine="deterministic", particles=300)
    normal = fit(data=netsim.Counts(table, "normal", sd=sd), engine="deterministic", particles=300)
    assert plain.stop_reason == "the tolerance is within the noise of the best fit"
    # A generation halves the area, so the width can overshoot by up to the root of two.
    assert (plain.summary()["sd"] / normal.summary()["sd"]).between(0.6, 1.2).all()


def test_a_stochastic_fit_stops_when_moves_fail():
    assert fit(particles=40).stop_reason == "fewer than 3% of moves were accepted"


def test_a_tolerance_out_of_reach_is_reported():
    with pytest.warns(NetsimWarning, match="not 0.001: the model cannot come closer"):
        fit(engine="deterministic", particles=100, tolerance=0.001)


def test_a_small_sample_is_reported():
    with pytest.warns(NetsimWarning, match="effective sample size is under 100"):
        fit(method="abc", simulations=500)


def test_values_that_the_model_refuses_have_no_weight():
    priors = {"p": stats.uniform(0, 3), "cases": stats.uniform(0, 1_000)}
    with pytest.warns(NetsimWarning, match="could not run"):
        posterior = fit(
            priors=priors, initial={"I": "cases"}, method="abc", simulations=900, accept=1
        )
    assert (posterior.draws <= [1, 501]).all()
    assert posterior.weights.size == pytest.approx(900 / 6, abs=4 * np.sqrt(900 * 5 / 36))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "smc"}, "Unknown method 'smc'"),
        ({"method": "abc-smc", "accept": 0.1}, "`accept` is an option of method 'abc'"),
        ({"partciles": 10}, "Did you mean 'particles'"),
        ({"kernel": {"p": 1}}, "needs classic=True"),
        ({"classic": True, "kernel": {"q": 1}}, "unknown name 'q'"),
        ({"method": "abc", "accept": 0.1, "tolerance": 1}, "not both"),
        ({"method": "abc", "simulations": 50, "tolerance": 0}, "the closest was"),
        ({"max_simulations": 10}, "Before the first generation"),
        ({"priors": {"betta": stats.uniform()}}, "Did you mean 'beta'"),
        ({"priors": {"beta": stats.uniform}}, "with its arguments"),
        ({"priors": {"beta": stats.uniform(1, -1)}}, "not one valid distribution"),
        ({"priors": {"beta": 0.3}}, "nothing to fit"),
        ({"parameters": {"beta": 0.3}}, "both `parameters` and `priors`"),
        ({"data": TABLE}, "netsim.Counts"),
        ({"data": []}, "empty"),
        ({"data": netsim.Counts(TABLE.assign(time=TABLE["time"] / 2))}, "not for a whole day"),
        ({"days": 10}, "after the last day"),
        ({"initial": None}, "needs `initial`"),
        ({"distance": lambda a, b: a - b}, "must return one number"),
        ({"distance": lambda a, b: np.nan}, "returned nan"),
        ({"distance": lambda a, b: np.inf}, "Every distance was infinite"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        fit(**changes)
