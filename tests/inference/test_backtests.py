"""Scores against their definitions, and backtests that must not see the future."""

import numpy as np
import pytest
from forecast_cases import SIR, TOWN
from scipy import stats

import netsim
from netsim import InputError
from netsim.inference.forecasting import scores

pytestmark = pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")
MIDDLE = scores.NAMES.index("q50")


def test_the_score_is_the_weighted_sum_of_interval_scores():
    """As Bracher and others (2021) define it, with weights of 1/2 and alpha/2."""
    predicted = stats.gamma(4, scale=10).ppf(scores.LEVELS)
    alphas = [0.02, 0.05, *np.arange(1, 10) / 10]
    for observed in (0.0, 22.0, predicted[MIDDLE], 60.0, 400.0):
        total = abs(observed - predicted[MIDDLE]) / 2
        for alpha in alphas:
            low, high = stats.gamma(4, scale=10).interval(1 - alpha)
            missed = max(low - observed, 0) + max(observed - high, 0)
            total += alpha / 2 * (high - low + 2 / alpha * missed)
        found = scores.weighted_interval_score(predicted[None], np.array([observed]))
        assert found[0] == pytest.approx(total / (len(alphas) + 0.5))


def test_the_baseline_is_last_weeks_value_on_that_weekday():
    known = {day: 100 + 10 * (day % 7) + 3 * (day // 7) for day in range(21)}
    one, two = (scores.same_as_last_week(known, day, is_total=False) for day in (23, 30))
    assert one[MIDDLE] == two[MIDDLE] == known[16]
    assert (one[0], one[-1], two[-1]) == pytest.approx(known[16] + np.array([-3, 3, 3 * 2**0.5]))
    totals = {7: 10, 14: 30, 21: 70}
    assert scores.same_as_last_week(totals, 35, is_total=True)[MIDDLE] == 70 + 2 * 40
    assert scores.same_as_last_week({30: 4, 61: 9}, 92, is_total=False)[MIDDLE] == 9


def reports(seed=1):
    run = netsim.simulate(SIR, TOWN, initial={"I": 20}, days=35, engine="deterministic")
    table = run.transitions()[1:][["time", "S->I"]]
    return table.assign(**{"S->I": np.random.default_rng(seed).poisson(0.3 * table["S->I"])})


def backtest(table, completeness=None, **options):
    data = netsim.Counts(
        table, "poisson", reporting=0.3, corrections="merge", completeness=completeness
    )
    return netsim.backtest(
        SIR, TOWN, data=data,
        priors={"beta": stats.uniform(0.2, 0.6)}, initial={"I": 20}, engine="deterministic",
        method="abc-smc", particles=200, seed=1, workers=1, **{"ahead": 7, "runs": 400} | options,
    )  # fmt: skip


def test_the_true_model_is_covered_and_beats_the_baseline(tmp_path):
    table = reports()
    result = backtest(table, origins=3)
    rows, summary = result.scores, result.summary().iloc[0]
    assert rows["origin"].unique().tolist() == [14, 21, 28]
    assert rows["observed"].tolist() == table["S->I"][14:].tolist()
    assert rows["baseline"].tolist() == table["S->I"][7:28].tolist()
    assert summary["coverage_95"] >= 17 / 21 and 0.2 < summary["coverage_50"] < 0.85
    assert summary["relative_wis"] < 0.3
    assert len(result.summary(["origin", "week"])) == len(result.plot().axes[0].lines) - 1 == 3
    result.save(tmp_path / "saved")
    assert netsim.load(tmp_path / "saved").scores.equals(rows)


def test_later_data_change_no_forecast():
    """Not even a correction, which is merged with the rows before it."""
    table = reports()
    other = table.copy()
    other.loc[other["time"] == 22, "S->I"] = -400
    other.loc[other["time"] > 22, "S->I"] *= 2
    one, two = (
        backtest(each, origins=[21]).scores.set_index("time").loc[23:] for each in (table, other)
    )
    assert len(one) == len(two) == 6
    for name in ("ci_low", "median", "ci_high"):
        np.testing.assert_allclose(one[name], two[name], rtol=0.08)
    assert one["baseline"].equals(two["baseline"]) and (two["wis"] > one["wis"]).all()


@pytest.mark.slow
def test_only_the_tables_own_last_row_is_incomplete():
    usual, halved = (backtest(reports(), share, origins=[28]).scores for share in (None, [0.5]))
    for name in ("median", "baseline"):
        np.testing.assert_allclose(halved[name], usual[name] * ([1] * 6 + [0.5]), atol=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": 5}, "too short for 5 weekly"),
        ({"origins": [35]}, "needs counts up to then, and more"),
        ({"days": 35}, "give `ahead`"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        backtest(reports(), **options)
