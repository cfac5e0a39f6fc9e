"""Summaries, forecasts, files and plots."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import netsim
from netsim import InputError, NetsimWarning
from netsim.inference.diagnostics import load_arviz

MODEL = netsim.Model(
    ["S", "I", "R"],
    [netsim.Infection("S", "I", by="I", rate="beta"), netsim.Transition("I", "R", probability=0.2)],
    {"beta": 0.5},
)
TOWN = netsim.Populations.from_tables(pd.DataFrame({"node": ["A"], "population": [500]}))
TABLE = pd.DataFrame({"time": [5, 10, 15], "I": [33, 70, 66]})
INPUTS = {
    "initial": {"I": "cases"},
    "parameters": {"contact_multiplier": netsim.Schedule({8: "later"})},
}


@pytest.fixture(scope="module")
def posterior():
    priors = {"beta": stats.uniform(0, 1), "cases": stats.randint(1, 20), "later": stats.beta(3, 2)}
    return netsim.fit(
        MODEL, TOWN, data=netsim.Counts(TABLE), priors=priors, classic=True, tolerance=20,
        particles=600, seed=1, **INPUTS,
    )  # fmt: skip


def test_the_summary_is_weighted(posterior):
    summary, table = posterior.summary(), posterior.table()
    assert list(summary.columns) == ["mean", "sd", "ci_low", "ci_high", "ess", "rhat"]
    assert (summary.index.name, *summary.index) == ("parameter", "beta", "cases", "later")
    row, weight = summary.loc["later"], table["weight"]
    assert row["mean"] == pytest.approx(np.average(table["later"], weights=weight))
    assert row["sd"] ** 2 == pytest.approx(np.cov(table["later"], aweights=weight, ddof=0))
    assert weight[table["later"] < row["ci_low"]].sum() < 0.025
    assert weight[table["later"] <= row["ci_low"]].sum() >= 0.025
    assert row["ess"] == pytest.approx(1 / (weight**2).sum())


def test_arviz_gets_equally_weighted_draws(posterior):
    exported = load_arviz().summary(posterior.to_arviz(), kind="stats", round_to="none")
    summary = posterior.summary()
    assert (abs(exported["mean"] - summary["mean"]) < 4 * summary["sd"] / np.sqrt(600)).all()


def test_a_forecast_carries_on_from_the_accepted_runs(posterior):
    infected = posterior.forecast(days=40, runs=50).totals().pivot(index="run", columns="time")["I"]
    assert infected.shape == (50, 41)
    distances = np.sqrt(((infected[TABLE["time"]] - TABLE["I"].to_numpy()) ** 2).mean(axis=1))
    assert distances.max() <= 20


def test_a_counterfactual_is_paired(posterior):
    stop = {"contact_multiplier": netsim.Schedule({8: 0})}
    usual, halted = (
        posterior.forecast(runs=20, parameters=change).array()[:, :, 0, 0, 0]
        for change in ({}, stop)
    )
    np.testing.assert_array_equal(usual[:, :8], halted[:, :8])
    assert (halted[:, -1] == halted[:, 8]).all() and (usual[:, -1] < usual[:, 8]).all()
    assert not posterior.forecast(runs=5, parameters={"beta": 0}).transitions()["S->I"].any()


def people(posterior, **changes):
    return posterior.forecast(days=30, runs=20, **changes).array()


@pytest.mark.filterwarnings("error::netsim.NetsimWarning")
@pytest.mark.parametrize(
    ("name", "schedule"),
    [("contact_multiplier", {18: 0}), ("beta", {18: 0}), ("beta", {0: "beta", 18: 0})],
)
def test_a_later_schedule_keeps_the_fitted_past(posterior, name, schedule, tmp_path):
    change = {name: netsim.Schedule(schedule)}
    usual, halted = people(posterior), people(posterior, parameters=change)
    np.testing.assert_array_equal(halted[:, :18], usual[:, :18])
    assert (halted[:, -1, 0, 0, 0] == halted[:, 18, 0, 0, 0]).all()
    assert (halted[:, -1] != usual[:, -1]).any()
    posterior.save(tmp_path / "fit")
    inputs = INPUTS | {"parameters": INPUTS["parameters"] | change}
    again = people(netsim.load(tmp_path / "fit"), model=MODEL, network=TOWN, **inputs)
    np.testing.assert_array_equal(again, halted)


def test_a_multipliers_schedule_within_the_fit_moves_the_fitted_one(posterior):
    def run(schedule):
        return people(posterior, parameters={"contact_multiplier": netsim.Schedule(schedule)})

    with pytest.warns(NetsimWarning, match="give the whole schedule from day 0"):
        np.testing.assert_array_equal(run({12: "later"}), run({0: 1, 12: "later"}))
    assert (run({0: 1, 12: "later"}) != people(posterior)).any()


@pytest.mark.filterwarnings("error::netsim.NetsimWarning")
def test_a_forecast_says_when_it_cannot_retrace(posterior):
    np.testing.assert_array_equal(people(posterior, seed=posterior.seed), people(posterior))
    for name, value in {"seed": 5, "engine": "gillespie", "dt": 0.5}.items():
        with pytest.warns(NetsimWarning, match=f"another `{name}`.*do not retrace"):
            people(posterior, **{name: value})


def test_saving_and_loading(posterior, tmp_path):
    posterior.save(tmp_path / "fit")
    loaded = netsim.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.summary(), posterior.summary())
    pd.testing.assert_frame_equal(loaded.tables["fit"], posterior.tables["fit"])
    written = pd.read_csv(tmp_path / "fit" / "summary.csv", index_col="parameter")
    pd.testing.assert_frame_equal(written, posterior.summary())
    assert (loaded.stop_reason, loaded.diagnostics) == (
        posterior.stop_reason,
        posterior.diagnostics,
    )
    again = loaded.forecast(runs=9, model=MODEL, network=TOWN, **INPUTS)
    np.testing.assert_array_equal(again.array(), posterior.forecast(runs=9).array())
    np.testing.assert_array_equal(again.array(), loaded.forecast(runs=9).array())
    bare = replace(loaded, _problem=None)  # as 1.0.0 saved it
    with pytest.raises(InputError, match="give 'contact_multiplier' in `parameters` again"):
        bare.forecast(model=MODEL, network=TOWN, initial=INPUTS["initial"])
    (tmp_path / "fit" / "draws.parquet").write_bytes(b"")
    with pytest.raises(InputError, match="damaged"):
        netsim.load(tmp_path / "fit")


@pytest.mark.parametrize(
    ("kind", "panels"), [("marginals", 3), ("trace", 3), ("pairs", 6), ("fit", 1)]
)
def test_plots(posterior, kind, panels):
    figure = posterior.plot(kind)
    figure.canvas.draw()
    assert len(figure.axes) == panels
    if kind == "fit":
        assert figure.axes[0].lines[-1].get_xydata().tolist() == TABLE.to_numpy().tolist()
    pyplot.close(figure)


@pytest.mark.parametrize("engine", ["daily", "gillespie", "event"])
def test_a_later_rise_leaves_the_accepted_runs_alone(engine):
    network = netsim.Individuals.well_mixed(60) if engine == "event" else TOWN
    fitted = netsim.fit(
        MODEL, network, initial={"I": 5}, data=netsim.Counts(pd.DataFrame({"time": [4], "I": [9]})),
        priors={"beta": stats.uniform(0, 1)}, method="abc", simulations=1_000, tolerance=2,
        engine=engine, seed=1, workers=1,
    )  # fmt: skip
    rise = {"contact_multiplier": netsim.Schedule({6: 4})}
    ill = fitted.forecast(days=12, runs=30, parameters=rise).totals().query("time == 4")["I"]
    assert ill.between(7, 11).all()
