"""`netsim forecast` and `netsim backtest`."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browsing import words

import netsim
from netsim.cli import main

SCENARIO = """
title = "Town"
network = { kind = "populations", population = "people.csv" }
initial = { I = 20 }
run = { start = 2024-01-01, days = 60, engine = "deterministic", seed = 1, workers = 1 }
interventions = [{ measure = "multiplier", contact = 0.6, start = 10, name = "lockdown" }]
[model]
compartments = ["S", "I", "R"]
transitions = [
  { from = "S", to = "I", by = "I", rate = "beta" },
  { from = "I", to = "R", probability = 0.2 },
]
[fit]
method = "abc-smc"
particles = 100
priors = { beta = { distribution = "uniform", low = 0.2, high = 0.7 } }
counts = { file = "cases.csv", columns = { "S->I" = "cases" }, error = "poisson" }
[[variants]]
name = "lifted"
interventions = [{ measure = "multiplier", contact = 1, name = "lockdown" }]
[[variants]]
name = "halted"
parameters = { beta = 0 }
"""
QUICK = ["--runs", "20", "--workers", "1"]


def write_inputs(folder):
    folder.mkdir()
    (folder / "scenario.toml").write_text(SCENARIO)
    (folder / "people.csv").write_text("node,population\nTown,10000\n")
    (folder / "cases.csv").write_text(
        "date,cases\n2024-01-08,110\n2024-01-15,270\n2024-01-22,340\n"
    )
    return folder


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """It has been moved, and its inputs are gone."""
    home = tmp_path_factory.mktemp("fit")
    inputs = write_inputs(home / "inputs")
    assert main(["fit", str(inputs), "--out", str(inputs / "fit"), "--no-report"]) == 0
    shutil.move(inputs / "fit", home / "moved")
    shutil.rmtree(inputs)
    return str(home / "moved")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_forecast_has_hub_quantiles_rt_and_variants(fit, capsys):
    assert main(["forecast", fit, "--days", "35", "--out", "out", *QUICK]) == 0
    assert "The data end on 22 Jan 2024" in capsys.readouterr().out
    hub = pd.read_csv("out/quantiles.csv")
    assert list(hub) == [
        *("reference_date", "target", "horizon", "target_end_date", "location"),
        *("output_type", "output_type_id", "value"),
    ]
    assert hub.iloc[-1, :7].tolist() == [
        "2024-01-22",
        "cases",
        2,
        "2024-02-05",
        "all",
        "quantile",
        0.99,
    ]
    draws = netsim.load(fit).predict(days=35, runs=20).query("time == 35")["value"]
    last = hub[hub["horizon"] == 2]
    expected = np.quantile(draws, last["output_type_id"], method="inverted_cdf")
    assert len(last) == 23 and last["value"].tolist() == expected.tolist()
    variants = pd.read_csv("out/variants.csv").groupby("scenario_id", sort=False)["value"]
    assert variants.get_group("as fitted").tolist() == hub["value"].tolist()
    assert variants.max()["halted"] == 0 and variants.min()["lifted"] > hub["value"].min()
    assert len(pd.read_csv("out/rt.csv")) == 36
    Path("out/report.html").unlink()
    assert main(["report", "out"]) == 0
    assert {"Town", "Rt", "Variants"} <= {*words(Path("out/report.html")).split()}
    again = ["--ahead", "14", "--out", "out", "--force", "--no-variants", "--no-rt"]
    assert main(["forecast", fit, *again, *QUICK]) == 0
    assert pd.read_csv("out/quantiles.csv").equals(hub)
    assert not any(Path("out", name).exists() for name in ("variants.csv", "rt.csv"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--days", "14"], "give --ahead 14 or --days 35"),
        ([], "Give either --days"),
        (["--ahead", "3", "--no-variants"], "No count would be reported from day 22 to 24"),
        (["--ahead", "7", "--scenario", "other"], "'seeded' cannot go on.*rewrite the fitted past"),
    ],
)
def test_refusals(fit, options, message, capsys):
    with (write_inputs(Path("other")) / "scenario.toml").open("a") as file:
        file.write('[[variants]]\nname = "seeded"\ninitial = { I = 1 }\n')
    assert main(["forecast", fit, "--out", "out", *options, *QUICK]) == 2
    assert pd.Series([capsys.readouterr().err]).str.contains(message).all()
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_backtest_scores_each_origin(fit, capsys):
    write_inputs(Path("inputs"))
    options = ["--at", "2024-01-08", "--at", "14", "--ahead", "7", "--out", "out", *QUICK]
    assert main(["backtest", "inputs", *options]) == 0
    rows = pd.read_csv("out/scores.csv")
    assert rows[["date", "observed", "baseline"]].to_numpy().tolist() == [
        ["2024-01-15", 270, pytest.approx(110)],
        ["2024-01-22", 340, pytest.approx(270)],
    ]
    assert "Relative WIS" in words(Path("out/report.html"))
    assert main(["backtest", fit, "--out", "other"]) == 2
    assert "name the scenario" in capsys.readouterr().err
