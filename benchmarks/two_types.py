"""The posterior means of the BICI practical's "two types" case, computed without sampling.

    python benchmarks/two_types.py [--points N]

It shares no code with netsim. Everyone's state is seen every ten days, so the likelihood is a
product of transition probabilities. Each comes from the master equation, by uniformisation, and
Gauss-Hermite quadrature integrates over the three rates. The data are found through
NETSIM_REFERENCE_DATA.
"""

import argparse
import itertools
import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

PUBLISHED = pd.Series({"beta_a": 0.06654, "beta_b": 0.2985, "gamma": 0.04428})
_WIDTHS = np.array([0.125, 0.105, 0.085])  # of the log rates, roughly, from the published intervals
_INFECTED = [("Sa", "I"), ("Sa", "R"), ("Sb", "I"), ("Sb", "R")]


def intervals(folder: Path) -> list[tuple[float, pd.DataFrame]]:
    """The length of each, and how many people went from each state to each."""
    files = [folder / f"two-types-{name}.csv" for name in ("individuals", "observations")]
    rows = pd.concat(pd.read_csv(path, encoding="utf-8-sig") for path in files)
    states, names = rows.pivot(index="ID", columns="t", values="DS"), ["Sa", "Sb", "I", "R"]
    assert states.notna().all(axis=None)
    return [
        (end - start, pd.crosstab(states[start], states[end]).reindex(index=names, columns=names))
        for start, end in itertools.pairwise(states)
    ]


def chance(days: float, moved: pd.DataFrame, rates: np.ndarray) -> float:
    """Of these very people making these moves, and nobody else moving.

    A state is the infections so far of each of four kinds, and the recoveries so far.
    """
    moved = moved.fillna(0).astype(int)
    due = [moved.loc[ends] for ends in _INFECTED]
    recovering = moved["R"].drop("R").sum()
    *made, recovered = np.ogrid[tuple(slice(count + 1) for count in [*due, recovering])]
    infectious = (moved.loc["I"].sum() + sum(made) - recovered).clip(0)
    forces = [rate * infectious / 200 for rate in rates[[0, 0, 1, 1]]]
    allowed = [force * (total - done) for force, total, done in zip(forces, due, made, strict=True)]
    allowed.append(rates[2] * (moved.loc["I", "R"] + made[1] + made[3] - recovered).clip(0))
    leaving = forces[0] * (moved.loc["Sa"].sum() - made[0] - made[1]) + rates[2] * infectious
    leaving += forces[2] * (moved.loc["Sb"].sum() - made[2] - made[3])
    fastest, state, total = leaving.max() + 1e-9, np.zeros(leaving.shape), 0.0
    state.flat[0], staying = 1.0, fastest - leaving
    ticks = np.arange(stats.poisson.isf(1e-13, fastest * days) + sum(due) + recovering)
    for weight in stats.poisson.pmf(ticks, fastest * days):
        total += weight * state.flat[-1]
        after = state * staying
        for axis, rate in enumerate(allowed):
            np.moveaxis(after, axis, 0)[1:] += np.moveaxis(state * rate, axis, 0)[:-1]
        state = after / fastest
    return total


def posterior_means(folder: Path, points: int) -> np.ndarray:
    """Under flat priors. Their upper end of 1 is far out in the tails."""
    nodes, weights = special.roots_hermitenorm(points)
    scores, data = np.array(list(itertools.product(nodes, repeat=3))), intervals(folder)
    rates = PUBLISHED.to_numpy() * np.exp(scores * _WIDTHS)
    logs = np.log(list(itertools.product(weights, repeat=3))) + scores**2 / 2 + np.log(rates)
    likelihoods = [sum(np.log(chance(*one, point)) for one in data) for point in rates]
    return special.softmax(logs.sum(axis=1) + likelihoods) @ rates


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=5, help="of the quadrature, for each rate")
    root = os.environ.get("NETSIM_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data")
    means = posterior_means(Path(root) / "tutorial", parser.parse_args().points)
    table = pd.DataFrame({"exact": means, "published": PUBLISHED, "ratio": means / PUBLISHED})
    print(table.to_string(float_format="{:.5f}".format))
