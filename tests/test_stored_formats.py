"""Version 1 of each stored format keeps loading.

The folders in `version-1` were written once by the functions here, and must never be rewritten.
Their right values are known in advance, so they hold whatever a release's random numbers.
"""

import shutil
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim import Infection, Model, Transition
from netsim import interventions as iv
from netsim.inference.forecasting.outlook import look_ahead
from netsim.simulation.simulation import Simulation

STORED = Path(__file__).parent / "version-1"
DECAY = Model(["A", "B"], [Transition("A", "B", probability="p")], {"p": 0.5})
CERTAIN = Model(
    ["S", "I", "R"],
    [Infection("S", "I", by="I", probability=1), Transition("I", "R", probability=1)],
)
ONE_DAY = {
    "initial": {},
    "days": 1,
    "engine": "deterministic",
    "seed": 1,
    "outcomes": {"moved": "final B"},
}


def town():
    graph = nx.Graph()
    graph.add_node("Ayr", population=100)
    return graph


def comparison():
    scenarios = {"half": [], "quarter": {"parameters": {"p": 0.25}}}
    return netsim.compare(DECAY, town(), scenarios, runs=1, **ONE_DAY)


def sweep():
    return netsim.sweep(DECAY, town(), grid={"p": [0.25, 0.5]}, **ONE_DAY)


def sensitivity():
    return netsim.sensitivity(DECAY, town(), ranges={"p": (0, 1)}, samples=64, **ONE_DAY)


def scales():
    options = {"initial": {"I": [0]}, "days": 8, "runs": 2, "seed": 1}
    return netsim.compare_scales(CERTAIN, nx.path_graph(4), **options)


def posterior():
    data = [netsim.Counts(pd.DataFrame({"time": [1], "B": [30]}))]
    options = {"initial": {}, "engine": "deterministic", "seed": 1, "simulations": 20_000}
    priors = {"p": stats.uniform(0, 1)}
    return netsim.fit(DECAY, town(), data=data, priors=priors, method="abc", **options)


def forecast():
    """Nearly a third of those left move on each day."""
    return look_ahead(posterior(), 2, 20, {}, with_rt=False)


def backtest():
    data = netsim.Counts(pd.DataFrame({"time": [1, 2], "B": [30, 51]}))
    options = {"initial": {}, "engine": "deterministic", "seed": 1, "simulations": 20_000}
    options |= {"priors": {"p": stats.uniform(0, 1)}, "method": "abc", "ahead": 1, "origins": [1]}
    return netsim.backtest(DECAY, town(), data=data, **options)


def runs(folder):
    options = {"initial": {"I": [0]}, "days": 3, "runs": 2, "record": netsim.Record(history=True)}
    return netsim.simulate(CERTAIN, nx.path_graph(3), checkpoint=folder, **options)


def resumable_people():
    """Infection passes down a line, one a day. The first case's isolation is under way."""
    ill = Transition("I", "R", duration=netsim.Fixed(4))
    model = Model(["S", "I", "R"], [Infection("S", "I", by="I", probability=1), ill])
    measures = [iv.Testing(symptoms="I", delay=1), iv.Isolation(days=2)]
    options = {"initial": {"I": [0]}, "record": netsim.Record(history=True, state=True)}
    return netsim.simulate(model, nx.path_graph(5), days=2, interventions=measures, **options)


def resumable_town():
    """A dose on each day protects 10 people for certain, a day later."""
    model = Model(["S", "I"], [Infection("S", "I", by="I", rate="beta")], {"beta": 0})
    options = {"initial": {"I": 50}, "engine": "deterministic", "record": netsim.Record(state=True)}
    vaccine = iv.Vaccination(daily_doses=10, efficacy=1, delay=1)
    return netsim.simulate(model, town(), days=2, interventions=[vaccine], **options)


HALF_MOVED = pd.DataFrame({"person": range(4), "time": 1, "state": list("AABB")})
COUNTED = {"network": town(), "data": netsim.Counts(pd.DataFrame({"time": [1], "B": [50]}))}
SEEN = {"network": netsim.Individuals.well_mixed(range(4)), "data": netsim.States(HALF_MOVED)}
CHAINS = {"method": "da-mcmc", "chains": 2, "warmup": 30, "ess": 0}
# Each fit, and the budget that cut it short. By symmetry, every posterior has a mean of 1/2.
FITS = {
    "abc": (COUNTED | {"method": "abc", "simulations": 20_000}, {"max_simulations": 5_000}),
    "abc-smc": (COUNTED | {"method": "abc-smc", "particles": 100}, {"generations": 2}),
    "individuals": (SEEN | CHAINS, {"max_sweeps": 10}),
    "counts": (COUNTED | CHAINS, {"max_sweeps": 10}),
    "particles": (COUNTED | CHAINS | {"sampler": "particles"}, {"max_sweeps": 10}),
}


def fit(name, folder, **options):
    options |= {"checkpoint": folder / f"{name}.checkpoint", **FITS[name][0]}
    return netsim.fit(DECAY, initial={}, priors={"p": stats.uniform(0, 1)}, **options)


def test_a_comparison():
    saved = netsim.load(STORED / "comparison")
    assert saved.paired
    assert saved.differences()["mean"].tolist() == pytest.approx([-25])
    assert saved.results["quarter"].totals()["A"].tolist() == pytest.approx([100, 75])


def test_a_sweep():
    saved = netsim.load(STORED / "sweep")
    assert (saved.inputs, saved.design) == (("p",), "grid")
    assert saved.summary().set_index("p")["mean"].to_dict() == pytest.approx({0.25: 25, 0.5: 50})


def test_a_sensitivity_analysis():
    saved = netsim.load(STORED / "sensitivity")
    (row,) = saved.indices.itertuples()
    assert (row.outcome, row.input, saved.settings["ranges"]) == ("moved", "p", {"p": [0, 1]})
    assert row.total_low < 1 < row.total_high  # the only input explains everything


def test_a_comparison_of_scales():
    saved = netsim.load(STORED / "scales")
    assert list(saved.results) == ["deterministic", "stochastic", "individuals"]
    assert (saved.people, saved.infected) == (4, ("I",))
    assert saved.table.loc["individuals", ["peak_size", "final_size"]].tolist() == [1, 4]


def test_a_posterior_with_its_inputs():
    predicted = netsim.load(STORED / "posterior-with-inputs").predict(days=2, runs=20)
    assert predicted.groupby("time")["value"].mean().tolist() == pytest.approx([30, 51], abs=0.2)


def test_a_forecast_and_a_backtest():
    assert netsim.load(STORED / "forecast").hub_table()["value"].between(50, 52).all()
    (row,) = netsim.load(STORED / "backtest").scores.itertuples()
    assert (row.observed, row.covered_95, row.baseline_wis) == (51, True, pytest.approx(21))


def test_a_posterior():
    saved = netsim.load(STORED / "posterior")
    assert (saved.method, saved.names, len(saved.table())) == ("abc", ("p",), 200)
    # The closest hundredth of the prior lies within about 0.005 of the truth.
    assert saved.table()["p"].to_numpy() == pytest.approx(0.3, abs=0.007)


def test_people_resume():
    result = netsim.load(STORED / "resumable-people").resume(days=8)
    assert result.transmissions()["time"].tolist() == [1, 2, 3, 4]
    assert result.totals()["R"].tolist() == [0, 0, 0, 0, 1, 2, 3, 4, 5]
    assert result.tallies()["isolated"].tolist() == [0, 1, 2, 2, 2, 2, 1, 0, 0]


def test_a_town_resumes():
    result = netsim.load(STORED / "resumable-town").resume(days=4)
    exposed = result.resume(days=5, parameters={"beta": 1000})
    assert exposed.totals()["S"].tolist() == pytest.approx([50] * 5 + [50 * 0.4])


def test_a_checkpoint_of_runs_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(Simulation, "run", lambda *_: pytest.fail("A finished run was repeated."))
    result = runs(shutil.copytree(STORED / "runs", tmp_path / "runs"))
    assert result.totals()["R"].tolist() == [0, 1, 2, 3] * 2
    assert result.transmissions()["infectee"].tolist() == [1, 2] * 2


@pytest.mark.filterwarnings("ignore:The effective sample size")
@pytest.mark.parametrize("name", FITS)
def test_a_checkpoint_of_a_fit_resumes(name, tmp_path):
    folder, lines = shutil.copytree(STORED / "fits", tmp_path / "fits"), []
    found = fit(name, folder, progress=lines.append).summary().loc["p"]
    assert lines[0].startswith("Resumed")
    assert abs(found["mean"] - 0.5) < 4 * found["sd"] / found["ess"] ** 0.5 < 0.15


@pytest.mark.parametrize("name", ["comparison", "sweep", "sensitivity", "scales", "posterior"])
def test_a_table_swapped_for_another_is_refused(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    table = min(folder.rglob("*.parquet"))
    shutil.copy(STORED / "comparison" / "scenario-2" / "transitions.parquet", table)
    with pytest.raises(netsim.InputError, match=f"{table.name} is not the file that was saved"):
        netsim.load(folder)
