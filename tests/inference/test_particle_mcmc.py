from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from filter_calibration import ERRORS, ranks
from forward_oracle import Outbreak
from markov_oracle import assert_matches, moments
from scipy import stats
from test_particle_filter import DATA, DAYS, EXACT, ILL, TRIANGLE, VILLAGE, table, village

import netsim
from netsim import Counts, InputError, NetsimWarning
from netsim import interventions as iv

pytestmark = pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")
PRIOR = stats.gamma(3, scale=0.5)
SHORT = {"chains": 2, "warmup": 20, "max_sweeps": 12, "workers": 1}


def fit(**changes):
    usual = {"data": DATA[EXACT][0], "priors": {"beta": PRIOR}, "seed": 1}
    return netsim.fit(**VILLAGE | usual | changes, method="particle-mcmc")


@pytest.mark.slow
def test_the_unknown_and_the_end_state_have_their_exact_posterior():
    def total(beta, weight=lambda _: 1):
        histories, chances = Outbreak(beta).histories(DAYS)
        return chances @ (DATA[EXACT][1](histories) * weight(histories))

    # So few particles make the estimate far from exact, which must not matter.
    posterior = fit(particles=4, ess=2000, chains=2, workers=1)
    assert_matches(posterior, moments(PRIOR, total))
    grid = PRIOR.ppf((np.arange(20) + 0.5) / 20)
    ill = sum(total(one, lambda h: h[:, -1, ILL]) for one in grid) / sum(map(total, grid))
    found = posterior._ends.past.counts[:, -1, 0, 2]
    assert abs(found.mean() - ill) < 4 * stats.sem(found)


@pytest.mark.slow
def test_calibration():
    found = np.array([ranks(ERRORS[trial % 3], trial) for trial in range(30)])
    assert min(stats.kstest(one, "uniform").pvalue for one in found.T) > 0.005


def test_workers_and_checkpoints_change_no_draw(tmp_path):
    whole, path = fit(**SHORT), tmp_path / "fit.checkpoint"
    fit(**SHORT | {"max_sweeps": 5}, checkpoint=path)
    resumed = fit(**SHORT | {"workers": 2}, checkpoint=path)
    assert np.array_equal(whole.draws, resumed.draws)
    assert np.array_equal(whole._ends.past.flows, resumed._ends.past.flows)
    with pytest.raises(InputError, match="differs in `data`"):
        fit(**SHORT, checkpoint=path, data=Counts(table(onsets=[1, 0, 0, 1], deaths=[0] * 4)))


def test_a_saved_fit_forecasts_from_pasts_that_have_the_exact_counts(tmp_path):
    measure = iv.Multiplier(contact="exp(-q * max(t - 1, 0))")
    posterior = fit(**SHORT, interventions=[measure], priors={"q": stats.expon()})
    shown = posterior.tables["fit"]
    assert shown["ci_low"].equals(shown["observed"])
    posterior.save(tmp_path / "fit")
    runs = netsim.load(tmp_path / "fit").forecast(days=7, runs=10).array()[:, :, 0, 0]
    assert (np.diff(runs[..., 4])[:, 1:4] == [0, 1, 0]).all()
    assert (runs.sum(axis=-1) == 3).all()


@pytest.mark.slow
def test_individuals_with_a_measure_are_fitted_and_forecast():
    data = Counts(table([2], ill=[2]), "poisson", reporting="share")
    masks = [iv.Masks(efficacy=0.5, coverage=0.5)]
    options = SHORT | {"chains": 1, "particles": 2, "interventions": masks}
    posterior = fit(**TRIANGLE, **options, data=data, priors={"share": stats.uniform(0.2, 0.8)})
    assert posterior.forecast(days=5, runs=4).array().shape[:2] == (4, 6)


def test_values_that_the_model_refuses_get_no_weight():
    with pytest.warns(NetsimWarning, match="refused"):
        posterior = fit(**SHORT | {"max_sweeps": 60}, priors={"beta": stats.norm(0, 1)})
    assert posterior.draws.min() > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": Counts(table(onsets=[0, 1, 2, 0])), "particles": 50}, "counts of day 3"),
        ({"max_simulations": 10}, "`max_sweeps`"),
        ({"particles": 0}, "`particles`"),
        ({"max_seconds": 0}, "no sample"),
        ({"initial": None}, "`initial`"),
        (
            TRIANGLE | {"data": netsim.States(pd.DataFrame({"id": [0], "t": [1], "x": ["I"]}))},
            "da-mcmc",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        fit(**SHORT | changes)


def small_outbreak(**columns):
    counts = pd.DataFrame({"time": np.arange(1, 41)} | columns)
    return {"network": village(10**6), "data": Counts(counts), "priors": {"beta": PRIOR}}


def test_da_mcmc_takes_the_plain_filter_only_for_small_counts_that_hold_most_cases(monkeypatch):
    few, chosen = [1, 0] * 20, []
    monkeypatch.setattr("netsim.inference.mcmc.sampling.compile_kernels", lambda _: None)
    monkeypatch.setattr(
        "netsim.inference.mcmc.sampling._by_plain_filter", lambda problem: chosen.append(1)
    )
    for columns in ({"E->I": few}, {"I->R + I->D": few}, {"I->D": few}, {"E->I": [20] * 40}):
        with suppress(InputError):  # the guided filter is out of time
            arguments = VILLAGE | small_outbreak(**columns)
            netsim.fit(**arguments, method="da-mcmc", max_seconds=0, workers=1)
        chosen.append(0)
    assert chosen == [1, 0, 1, 0, 0, 0]
