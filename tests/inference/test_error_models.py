"""The chance of a suppressed count, against scipy's distributions."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

from netsim.inference.error_models import ERRORS, scores, seen

MEANS = np.array([1e-6, 0.3, 2.5, 4.0, 17.0, 900.0, 2e5])
RANGES = [(0, 4), (1, 4), (1, 9), (12, 30), (850, 1200), (1, np.inf), (101, np.inf)]


def scored(error, low, high, spread, means=MEANS):
    fields = {"error": ERRORS.index(error), "value": float(low), "upper": float(high)}
    fields |= {"least_spread": 0.0, "is_bounded": True}
    data = SimpleNamespace(**{name: np.array([value]) for name, value in fields.items()})
    spreads = np.full((len(means), 1), float(spread))
    return scores(seen(data), means[:, None], spreads, floored=False)[:, 0]


@pytest.mark.parametrize(("low", "high"), RANGES)
@pytest.mark.parametrize("dispersion", [None, 0.2, 3, 500])
def test_a_range_of_counts_has_the_sum_of_their_chances(low, high, dispersion):
    law, error = stats.poisson(MEANS), "poisson"
    if dispersion:
        law, error = stats.nbinom(dispersion, 1 / (1 + MEANS / dispersion)), "negative_binomial"
    found = scored(error, low, high, dispersion or 0)
    np.testing.assert_allclose(np.exp(found), law.cdf(high) - law.cdf(low - 1), atol=1e-9)
    # Far in a tail, only logarithms tell one run from another.
    terms = special.logsumexp(law.logpmf(np.arange(low, min(high, 5_000) + 1)[:, None]), axis=0)
    reaches = (high < np.inf) | (MEANS < 20)
    np.testing.assert_allclose(found[reaches], terms[reaches], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("low", "high"), RANGES)
def test_a_normal_report_is_rounded_into_its_range(low, high):
    law, found = stats.norm(MEANS, 2), scored("normal", low, high, 2)
    chance = law.cdf(high + 0.5) - (law.cdf(low - 0.5) if low else 0)
    np.testing.assert_allclose(np.exp(found), chance, atol=1e-12)
    over, under = high + 30 < MEANS, low - 30 > MEANS
    np.testing.assert_allclose(found[over], law.logcdf(high + 0.5)[over], rtol=1e-8)
    np.testing.assert_allclose(found[under], law.logsf(low - 0.5)[under], rtol=1e-8)


def test_nobody_to_count_fits_only_a_range_with_zero():
    assert scored("poisson", 0, 4, 0, np.zeros(1)) == 0
    assert scored("poisson", 1, 4, 0, np.zeros(1)) == -np.inf


@pytest.mark.parametrize(("low", "high"), [(0, 0), (3, 3), (5, 5), *RANGES])
@pytest.mark.parametrize("chance", [0.02, 0.6, 1.0])
def test_a_binomial_size_between_two_whole_ones_is_either_of_them(low, high, chance):
    sizes = np.array([0, 0.4, 2.25, 4, 4.5, 17, 1500.75])
    fewer, share = np.divmod(sizes, 1)
    laws = stats.binom(fewer + np.array([[0], [1]]), chance)
    wanted = ((laws.cdf(high) - laws.cdf(low - 1)) * [1 - share, share]).sum(axis=0)
    found = scored("binomial", low, high, chance, sizes * chance)
    np.testing.assert_allclose(np.exp(found), wanted, atol=1e-9)
    assert np.isneginf(found[np.ceil(sizes) < low]).all()
