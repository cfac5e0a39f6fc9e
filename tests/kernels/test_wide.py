import numpy as np
import pytest
from scipy import stats

from netsim.kernels.jit import kernel
from netsim.kernels.wide import draw_binomials, exp_of_negative, log_of_ratio, new_binomial_space


@kernel
def _draw(key, first, sizes, chances, out, space):
    draw_binomials(key, first, sizes, chances, out, space)


@kernel
def _apply(tops, bottoms, logs, powers):
    for at in range(len(tops)):
        logs[at], powers[at] = log_of_ratio(tops[at], bottoms[at]), exp_of_negative(-tops[at])


def draws(sizes, chances, first=0):
    out = np.empty(len(sizes))
    _draw(np.uint64(7), first, sizes, chances, out, new_binomial_space())
    return out


def test_logarithms_and_exponentials():
    rng = np.random.default_rng(1)
    tops = np.append(np.exp(rng.uniform(-30, 6.5, 2000)), [1e12 + 1, 701])
    bottoms = np.append(np.exp(rng.uniform(-30, 30, 2000)), [1e12, 701])
    logs, powers = np.empty((2, len(tops)))
    _apply(tops, bottoms, logs, powers)
    assert logs[:-2] == pytest.approx(np.log(tops / bottoms)[:-2], rel=1e-12, abs=0)
    assert logs[-2:] == pytest.approx([np.log1p(1e-12), 0], rel=1e-12, abs=0)
    assert powers == pytest.approx(np.exp(-tops) * (tops < 700), rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("size", "chance"),
    [(1, 0.4), (7, 0.8), (5e6, 1e-7), (33, 0.3), (20, 0.5), (60, 0.2), (400, 0.9), (1e12, 1e-9)],
)
def test_binomials_have_their_law(size, chance):
    count, law = 400_000, stats.binom(int(size), chance)
    found = draws(np.full(count, float(size)), np.full(count, chance))
    edges = np.unique(law.ppf(stats.norm.cdf(np.linspace(-3.7, 3.7, 40))))
    edges = edges[edges < size]
    seen = np.bincount(edges.searchsorted(found), minlength=len(edges) + 1)
    expected = count * np.diff([0, *law.cdf(edges), 1])
    assert stats.chisquare(seen, expected).pvalue > 1e-3
    assert abs(np.corrcoef(found[1:], found[:-1])[0, 1]) < 4 / np.sqrt(count)


def test_a_draw_does_not_depend_on_the_others():
    rng = np.random.default_rng(1)
    sizes, chances = rng.integers(0, 90, 700) * 1.0, rng.uniform(-0.1, 1.1, 700).clip(0, 1)
    together = draws(sizes, chances)
    alone = [draws(sizes[at : at + 1], chances[at : at + 1], at)[0] for at in range(700)]
    assert together.tolist() == alone
    assert (together == sizes * chances)[chances % 1 == 0].all()
