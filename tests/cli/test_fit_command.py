"""`netsim fit`, on scenario files and on simple_network_sim's inputs."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browsing import packed_charts, words

import netsim
from netsim import InputError, starters
from netsim.cli import main
from netsim.scenario.priors import build_prior
from netsim.scenario.reader import read_fit

PEOPLE = """
[model]
compartments = ["S", "I", "R"]
transitions = [{ from = "I", to = "R", rate = "gamma" }]
[network]
kind = "individuals"
people = "people.csv"
well_mixed = true
[run]
days = 10
seed = 1
[fit]
method = "da-mcmc"
priors = { gamma = { distribution = "gamma", mean = 0.2, sd = 0.2 } }
entries = { file = "entries.csv", columns = { time = "t" } }
states = "states.csv"
tests = { file = "tests.csv", detects = "I", sensitivity = 0.9, specificity = 0.9 }
events = { file = "events.csv", transition = "I->R" }
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def summary():
    return pd.read_csv("out/summary.csv", index_col="parameter")


def test_the_starter_recovers_its_true_values(capsys):
    starters.write("fit", Path("study"))
    assert main(["fit", "study", "--out", "out"]) == 0
    assert capsys.readouterr().err == ""
    truth = pd.Series({"beta": 0.45, "lockdown": 0.4, "first_cases": 30, "k": 20})
    assert (abs(summary()["mean"] - truth) < 3 * summary()["sd"]).all()
    assert (summary()["sd"][:2] < 0.05).all()

    assert "the exact posterior was reached" in words(Path("out/report.html"))
    first = packed_charts(Path("out/report.html"))["Fit to the data"]["views"][0]
    cases = pd.read_csv("study/cases.csv").query("town == 'Aldwick'")
    assert first["view"]["x"] == cases["date"].tolist()
    assert first["view"]["series"][1]["y"] == cases["cases"].tolist()


def test_another_method_sets_aside_the_options_of_the_first():
    starters.write("fit", Path("study"))
    flags = ["--method", "abc", "--max-simulations", "300", "--no-report"]
    assert main(["fit", "study", "--out", "out", *flags]) == 0
    assert netsim.load("out").diagnostics["simulations"] == 300


def test_data_on_individuals():
    """Every recovery is seen, so the gamma prior is conjugate: 3 events in 2 + 3 + 5 + 10 days."""
    files = {
        "people.csv": "node\n1\n2\n3\n4\n",
        "entries.csv": "ID,t,DS\n1,0,I\n2,0,I\n3,0,I\n4,0,I\n",
        "states.csv": "person,time,state\n4,9,I\n",
        "tests.csv": "person,time,result\n1,1,positive\n",
        "events.csv": "person,time\n1,2\n2,3\n3,5\n",
        "people.toml": PEOPLE,
    }
    for name, text in files.items():
        Path(name).write_text(text)
    assert main(["check", "people.toml"]) == 0
    assert main(["fit", "people.toml", "--out", "out"]) == 0
    assert "Individuals" in words(Path("out/report.html")).partition("Estimates")[2][:20]
    found, shape, rate = summary().loc["gamma"], 1 + 3, 5 + 20
    error = np.sqrt(shape) / rate / np.sqrt(found["ess"])
    assert found["mean"] == pytest.approx(shape / rate, abs=4 * error)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("particles = 500", "particle = 500", "Did you mean 'particles'"),
        ("particles = 500", 'method = "abc"\nchains = 2', "option of method 'mcmc'"),
        ("low = 0.1, high = 1", "low = 2, high = 1", r"fit.priors.beta: `low` \(2\) must be below"),
        ("a = 2, b = 2", "mean = 2", "takes 'a', 'b'"),
        ('"lognormal"', '"log-normal"', "Did you mean 'lognormal'"),
        ('"S->I" = "cases"', '"S->R" = "cases"', "unknown transition 'S->R'"),
        ('dispersion = "k"', "", r"fit.counts\[1\]: .* needs `dispersion`"),
        ('[initial]\nI = { Aldwick = "first_cases" }', "", "how people start"),
    ],
)
def test_mistakes_in_the_section(old, new, message):
    path = starters.write("fit", Path("study"))
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        netsim.read_scenario(path)


@pytest.mark.parametrize(
    ("spec", "mean", "sd"),
    [
        ({"distribution": "uniform", "low": 1, "high": 4}, 2.5, np.sqrt(0.75)),
        ({"distribution": "integers", "low": 1, "high": 2}, 1.5, 0.5),
        ({"distribution": "lognormal", "mean": 3, "sd": 2}, 3, 2),
        ({"distribution": "gamma", "mean": 3, "sd": 2}, 3, 2),
        ({"distribution": "exponential", "mean": 3}, 3, 3),
        ({"distribution": "scipy.binom", "n": 16, "p": 0.5}, 8, 2),
    ],
)
def test_priors_have_the_figures_asked_for(spec, mean, sd):
    prior = build_prior(spec)
    assert (prior.mean(), prior.std()) == pytest.approx((mean, sd))


@pytest.mark.parametrize("path", ["fit", "pipeline/config_inference.yaml"])
def test_scotland_at_the_prior_means(reference_data, path):
    scenario = read_fit(reference_data / "scotland" / path, classic=False)
    priors = scenario._sections["fit"]["priors"]
    assert len(priors) == 18
    assert priors["infection_probability"].args == pytest.approx((4, 76))
    assert priors["initial_infections[S08000017, [17,70)]"].std() == pytest.approx(10)
    assert priors["contact_multiplier_2020_04_03"].std() == pytest.approx(0.05)

    means = {name: prior.mean() for name, prior in priors.items()}
    means["infection_probability"] = build_prior(
        {"distribution": "normal", "mean": 0.05, "sd": 1e-12}
    )
    with pytest.warns(netsim.NetsimWarning, match="effective sample size"):
        posterior = scenario.fit(priors=means, method="abc", simulations=1)
    assert len(posterior.tables["fit"]) == 14 * 17
    assert posterior.diagnostics["tolerance"] == pytest.approx(8.9414, abs=5e-5)


def test_scotland_agrees_with_the_reference_posterior(reference_data):
    flags = ["--tolerance", "6.46", "--particles", "200", "--seed", "1", "--no-report"]
    assert main(["fit", str(reference_data / "scotland/fit"), "--out", "out", *flags]) == 0
    found = summary().loc["infection_probability"]
    assert found["ess"] > 60
    # The reference has its own sampling error, taken as that of 200 draws.
    error = 0.006 * np.sqrt(1 / found["ess"] + 1 / 200)
    assert found["mean"] == pytest.approx(0.047, abs=4 * error)


def test_the_classic_settings_collapse_and_say_so(reference_data, capsys):
    flags = ["--classic", "--seed", "1", "--no-report"]
    assert main(["fit", str(reference_data / "scotland/fit"), "--out", "out", *flags]) == 0
    posterior = netsim.load("out")
    assert (posterior.weights.size, posterior.diagnostics["generations"]) == (100, 5)
    assert 7 < posterior.tables["generations"]["median_distance"].iloc[-1] < 9.5
    assert summary()["ess"].max() < 15
    assert "effective sample size is under 100" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("abcsmc-parameters", "n_particles", "particles", "did you mean 'n_particles'"),
        ("abcsmc-parameters", "n_smc_steps,5", "n_smc_steps,five", "row 2: n_smc_steps is 'five'"),
        ("abcsmc-parameters", "2020-04-03", "2030-04-03", "from 2030-04-03 has no row"),
        ("historical-deaths", "S08000015", "S0800015", "did you mean 'S08000015'"),
    ],
)
def test_mistakes_in_scotlands_tables(reference_data, table, old, new, message):
    folder = Path(shutil.copytree(reference_data / "scotland/fit", "copy"))
    path = folder / f"{table}.csv"
    path.chmod(0o644)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_fit(folder, classic=False)
