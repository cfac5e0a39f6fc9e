"""An invented town: its people, and whom they meet at home, at school and at work."""

import itertools

import numpy as np
import pandas as pd

_PEOPLE = 5_000
_AGES = {"child": 0.2, "adult": 0.6, "senior": 0.2}


def tables() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(1)
    age = rng.choice(list(_AGES), _PEOPLE, p=list(_AGES.values()))
    everyone = np.arange(1, _PEOPLE + 1)
    return {
        "people.csv": pd.DataFrame({"id": everyone, "age": age}),
        "homes.csv": _circles(everyone, 3, rng),
        "schools.csv": _circles(everyone[age == "child"], 20, rng),
        "workplaces.csv": _circles(everyone[age == "adult"], 8, rng),
    }


def _circles(people: np.ndarray, mean_size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Edges that put people into random circles, in which everyone meets everyone."""
    ends = np.cumsum(1 + rng.poisson(mean_size - 1, len(people)))
    circles = np.split(rng.permutation(people), ends[ends < len(people)])
    pairs = [pair for circle in circles for pair in itertools.combinations(circle.tolist(), 2)]
    return pd.DataFrame(pairs, columns=["source", "target"])
