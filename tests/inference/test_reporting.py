"""The observation model, against events that are delayed, thinned and added up one by one."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import netsim
from netsim.inference.fitting import resolve_priors
from netsim.inference.reporting.delays import Delay
from netsim.inference.reporting.model import ReportingModel
from netsim.simulation.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")

DAYS, START = 30, datetime.date(2020, 3, 4)  # a Wednesday
MODEL = netsim.Model(["A", "B"], [netsim.Transition("A", "B", rate="r")], {"r": 0.08})
TOWNS = netsim.Populations.from_tables(
    pd.DataFrame(
        {"node": [*"xxyy"], "group": ["young", "old"] * 2, "population": [100, 200, 300, 400]}
    )
)
WEEK = np.array([2.0, 1.2, 1.0, 0.9, 0.8, 0.6, 0.5])
POSITIVE, SHARE = stats.lognorm(1), stats.uniform(0, 1)


def table(times, column="A->B", value=0, **places):
    return pd.DataFrame({"time": times, column: value, **places})


def reporting_model(data, priors=None, start=START):
    data = data if isinstance(data, list) else [data]
    _, observations = resolve_priors({"r": POSITIVE, **(priors or {})}, data, MODEL, TOWNS, start)
    return ReportingModel(observations)


def simulated(engine="deterministic", runs=1, days=DAYS):
    simulation = Simulation(MODEL, TOWNS, initial={"B": 40}, days=days, engine=engine, seed=1)
    return simulation.compiled.layout, simulation.run(range(runs))


def expected(model, values=(), **options):
    layout, batch = simulated(**options)
    return model.expected(model.reader(layout)(batch), model.weights(np.array([0.08, *values])))


def chances_by_quadrature(law, days):
    def chance(lag):
        return integrate.quad(lambda u: law.cdf(lag + 1 - u) - law.cdf(lag - u), 0, 1)[0]

    return np.array([*map(chance, range(days + 1))])


@pytest.mark.parametrize(
    "delay",
    [
        netsim.Exponential(3),
        netsim.Gamma(6, 3),
        netsim.Gamma(0.7, 0.4),
        netsim.Weibull(5, 2.5),
        netsim.LogNormal(4, 3),
        netsim.Fixed(2.25),
        netsim.Tabulated({1: 0.3, 2.5: 0.7}),
    ],
    ids=repr,
)
def test_a_delay_counts_from_any_moment_of_the_day_and_keeps_its_mean(delay):
    law, found = delay.distribution(*delay.arguments.values()), Delay.of("delay", delay)
    np.testing.assert_allclose(found.by_day({}, 9)[0], chances_by_quadrature(law, 9), atol=1e-7)
    assert found.by_day({}, 2000)[0] @ np.arange(2001) == pytest.approx(law.mean())


def dated_by_hand(events, lags):
    return np.convolve(events, lags)[: len(events)]


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (range(1, 29), {}),
        ([3, 4, 9, 10, 20, 28], {"interval": "previous"}),
        ([3, 4, 9, 10, 20, 28], {"interval": "cumulative"}),
        ([3, 4, 9, 10, 20, 28], {"interval": "increments"}),
        (range(3, 29, 5), {}),
    ],
)
def test_every_option_together_gives_the_mean_worked_out_by_hand(times, options):
    counts = netsim.Counts(
        table(times, node="y", group="old"),
        "poisson",
        reporting=netsim.Schedule({0: 0.2, "2020-03-16": "late"}),
        delay=netsim.Gamma("wait", 2),
        weekday=True,
        completeness=[0.9, "last"],
        **options,
    )
    model = reporting_model(counts, {"late": SHARE, "wait": POSITIVE, "last": SHARE})
    layout, batch = simulated()
    events = batch.flows[0, :, 2 + list(layout.groups).index("old"), 0]
    day = np.arange(DAYS + 1)
    by_day = dated_by_hand(events, chances_by_quadrature(stats.gamma(2, scale=2.5), DAYS))
    by_day *= np.where(day < 12, 0.2, 0.7) * WEEK[(day + 2) % 7]
    by_day[27:29] *= [0.9, 0.4]
    so_far, data = by_day.cumsum(), model.data
    wanted = so_far[data.end.astype(int)] - so_far[data.begin.astype(int)]
    np.testing.assert_allclose(expected(model, [0.7, 5, 0.4, *3 * WEEK]).means[0], wanted, 1e-6)


def test_people_are_reported_as_they_were_and_before_day_0_as_on_it():
    counts = netsim.Counts(table(range(6), "B"), "poisson", delay={0: 0.25, 2: 0.75})
    people = simulated()[1].counts[0, :6, :, 1].sum(axis=1)
    wanted = 0.25 * people + 0.75 * people[[0, 0, 0, 1, 2, 3]]
    np.testing.assert_allclose(expected(reporting_model(counts)).means[0], wanted)


def test_reporting_varies_by_place():
    shares = netsim.Schedule({0: netsim.ByNode({"x": "p"}, default=0.5), 3: 0.1})
    rows = table([2, 3, 2, 3], node=[*"xxyy"])
    plain = expected(reporting_model(netsim.Counts(rows, "poisson"))).means
    model = reporting_model(netsim.Counts(rows, "poisson", reporting=shares), {"p": SHARE})
    np.testing.assert_allclose(expected(model, [0.3]).means / plain, [[0.3, 0.1, 0.5, 0.1]])


def test_a_table_by_date_of_event_has_what_was_reported_by_its_day():
    rng, wait = np.random.default_rng(1), netsim.Gamma(3, 2)
    rows = table(range(1, 11))
    plain = expected(reporting_model(netsim.Counts(rows, "poisson"))).means
    model = reporting_model(netsim.Counts(rows, "poisson", completeness=wait, as_of=11))
    moments = np.arange(10) + rng.random((40_000, 10)) + rng.gamma(2, 1.5, (40_000, 10))
    shares = (expected(model).means / plain)[0]
    np.testing.assert_allclose(shares, (moments <= 11).mean(axis=0), atol=4 * 0.5 / 200)
    later = expected(model.carried_on(14)).means
    np.testing.assert_allclose(later[0, :10], plain[0] * shares)
    whole = expected(model.carried_on(14, complete=True)).means
    np.testing.assert_allclose(whole[0], [*plain[0], *later[0, 10:]])


def test_a_binomial_with_a_delay_has_the_mean_and_variance_of_its_events():
    rng, repeats = np.random.default_rng(2), 20_000
    counts = netsim.Counts(
        table([2, 3, 6, 13], node="x", group="young"),
        "binomial",
        interval="previous",
        reporting=netsim.Schedule({0: 0.9, 5: 0.6}),
        delay=netsim.Exponential(1),
    )
    model, (layout, batch) = reporting_model(counts), simulated("daily")
    series = model.reader(layout)(batch)
    days = np.repeat(np.arange(DAYS + 1), series[0, :, 0].astype(int))
    shape = repeats, len(days)
    dated = np.ceil(days - rng.random(shape) + rng.exponential(1, shape))
    dated[rng.random(shape) > np.where(dated < 5, 0.9, 0.6)] = np.inf
    spans = zip(model.data.begin, model.data.end, strict=True)
    real = np.array([((dated > a) & (dated <= b)).sum(axis=1) for a, b in spans])
    law = model.expected(series.repeat(repeats, axis=0), model.weights(np.ones(1)))
    variance = model.variances(law)[0]
    np.testing.assert_array_less(abs(real.mean(1) - law.means[0]), 4 * np.sqrt(variance / repeats))
    np.testing.assert_allclose(real.var(axis=1), variance, 4 * np.sqrt(2 / repeats))
    drawn = model.reports(law, 1, np.arange(repeats))
    np.testing.assert_allclose(drawn.var(axis=0), variance, 4 * np.sqrt(2 / repeats) + 0.02)


@pytest.mark.parametrize(
    ("options", "law"),
    [
        ({"error": "poisson"}, stats.poisson),
        ({"error": "negative_binomial", "dispersion": 3}, lambda m: stats.nbinom(3, 3 / (3 + m))),
        ({"error": "binomial"}, lambda mean: stats.binom(np.round(mean / 0.3), 0.3)),
    ],
)
def test_log_likelihoods_are_those_of_scipy_also_day_by_day(options, law):
    seen = np.array([25, 0, 19, 90])
    model = reporting_model(netsim.Counts(table(range(1, 5), value=seen), reporting=0.3, **options))
    layout, batch = simulated("daily", 5)
    series, weights = model.reader(layout)(batch), model.weights(np.ones(1))
    wanted = law(0.3 * batch.flows[:, 1:5].sum(axis=(2, 3))).logpmf(seen)
    np.testing.assert_allclose(model.log_likelihoods(model.expected(series, weights)), wanted)
    for day in range(1, 5):
        rows = model.rows_on(day)
        today = model.log_likelihoods(model.expected(series[:, : day + 1], weights, rows), rows)
        np.testing.assert_allclose(today[:, 0], wanted[:, day - 1])


@pytest.mark.parametrize(
    ("times", "options", "ends", "begins"),
    [
        ([1, 2, 3, 5, 6], {"interval": 1}, [7, 8], [6, 7]),
        ([9, 16, 23], {}, [30, 37], [23, 30]),
        ([7, 14, 19], {"interval": "previous"}, [26, 33], [19, 26]),
        ([9, 16, 23], {"interval": 1}, [30, 37], [29, 36]),
        ([9, 16, 23], {"interval": "cumulative"}, [30, 37], [0, 0]),
        (
            [d for d in range(1, 17) if d % 7 not in (3, 4)],
            {"interval": "previous"},
            [19, 20],
            [16, 19],
        ),
        ([27, 57, 88], {"interval": "previous"}, [118, 149], [88, 118]),  # the ends of months
    ],
)
def test_later_rows_keep_the_rhythm_of_the_data(times, options, ends, begins):
    model = reporting_model(netsim.Counts(table(times), "poisson", **options))
    later = model.carried_on(ends[-1]).labels().iloc[len(model) :]
    assert (later["time"].tolist(), later["begin"].tolist()) == (ends, begins)
    assert later["observed"].isna().all() and set(later["column"]) == {"A->B"}


def test_a_stored_model_goes_on_with_a_longer_walk():
    counts = netsim.Counts(table(range(1, 10)), "normal", sd="sd", reporting="p", delay=1.5)
    walk = netsim.RandomWalk(first=POSITIVE, step=0.1, every=7)
    model = ReportingModel.from_plain(reporting_model(counts, {"p": walk, "sd": POSITIVE}).plain())
    names = ["r", "p_day_0", "p_day_7", "p_day_14", "sd"]
    longer = netsim.Schedule({day: f"p_day_{day}" for day in (0, 7, 14)})
    found = expected(model.carried_on(20, names, {"p": longer}), [1, 2, 3, 0.5])
    dated = dated_by_hand(simulated()[1].flows[0].sum(axis=(1, 2)), [0, 0.5, 0.5])
    np.testing.assert_allclose(found.means[0], dated[1:21] * (1 + np.arange(1, 21) // 7))
    assert (found.spreads == 0.5).all()


def test_a_table_as_it_stood_earlier_has_no_later_correction_in_it():
    rows = table(range(1, 7), value=[5, 6, 7, 8, -9, 3])
    counts = netsim.Counts(rows, "poisson", corrections="merge")
    assert reporting_model(counts).data.value.tolist() == [5, 6, 6, 3]
    assert reporting_model(counts.until("2020-03-08")).data.value.tolist() == [5, 6, 7, 8]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": "exact", "delay": 2}, "With `delay`, use error='poisson'"),
        ({"error": "binomial"}, "needs `reporting`"),
        ({"error": "binomial", "reporting": 1.2}, "`reporting` is 1.2"),
        ({"error": "binomial", "reporting": "r"}, "'r' is a share"),
        ({"delay": netsim.Gamma(-1, 2)}, "must be positive"),
        ({"delay": netsim.Gamma("wiat", 2)}, "'wiat'"),
        ({"delay": {0: 0.5}}, "sum to 0.5"),
        ({"weekday": [1, 2]}, "seven numbers"),
        ({"weekday": {"mon": 7}}, "must add up to 7"),
        ({"weekday": {"sat": 0}}, "row 2.* is 1, but .* nothing is reported then"),
        ({"weekday": True, "where": {"time": [7, 14]}}, "whole weeks"),
        ({"weekday": True, "where": {"time": [1, 2, 5, 6, 7]}, "interval": 1}, "'sat', 'sun'"),
        ({"completeness": [0.4, 0.9]}, "must fall"),
        ({"completeness": [0.4], "as_of": 12}, "goes on for 2 more"),
        ({"as_of": 14}, "Give both"),
        ({"reporting": netsim.Schedule({3: 0.5})}, "before day 3"),
        ({"reporting": netsim.ByNode({"x": 0.5, "y": 0.2})}, "must be by node"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(netsim.InputError, match=message):
        reporting_model(
            netsim.Counts(table(range(1, 15), value=1), **{"error": "poisson"} | options)
        )


def test_a_row_with_one_factor_is_open_to_da_mcmc_and_others_are_refused_by_name():
    def counts(**options):
        return netsim.Counts(table(range(1, 6), value=1), **{"error": "poisson"} | options)

    shares = netsim.Schedule({0: "p", 3: 0.5})
    data = reporting_model(counts(reporting=shares, completeness=[0.8, 0.2]), {"p": SHARE}).data
    np.testing.assert_allclose(data.reporting, [np.nan, np.nan, 0.5, 0.4, 0.1])
    assert data.reporting_unknown.tolist() == [1, 1, -1, -1, -1] and not data.beyond_one_factor()
    for name, options in {
        "`delay`": {"delay": 1},
        "`weekday`": {"weekday": {"mon": 1, "tue": 1, "wed": 1}},
        "changes within its row": {"reporting": netsim.Schedule({0: 1, 3: 2}), "interval": 2},
    }.items():
        inputs = {"data": counts(**options), "priors": {"r": POSITIVE}, "initial": {}}
        with pytest.raises(netsim.InputError, match=f"{name}.* 'da-mcmc' cannot honour"):
            netsim.fit(MODEL, TOWNS, start=START, method="da-mcmc", **inputs)


def test_a_checkpoint_knows_how_its_counts_were_reported(tmp_path):
    def fit(**options):
        data = netsim.Counts(table([1, 2], value=9), "poisson", **options)
        how = {"method": "abc", "simulations": 100, "accept": 0.1, "checkpoint": tmp_path / "fit"}
        return netsim.fit(
            MODEL, TOWNS, data=data, priors={"r": POSITIVE}, initial={}, workers=1, **how
        )

    assert np.array_equal(fit(delay=1).draws, fit(delay=1).draws)
    for other in ({"delay": 2}, {"delay": 1, "reporting": 0.5}):
        with pytest.raises(netsim.InputError, match="differs in `data`"):
            fit(**other)
