"""An invented county: six towns, their commuting, and how age groups mix."""

import itertools
import math

import pandas as pd

_TOWNS = {  # people, and kilometres east and north
    "Aldwick": (120_000, 0, 0),
    "Brayford": (45_000, 14, 6),
    "Corby Vale": (30_000, -11, 12),
    "Dunmere": (18_000, 25, -9),
    "Eastholm": (9_000, 38, 10),
    "Fenby": (4_000, -24, -15),
}
_AGES = {"child": 0.2, "adult": 0.6, "senior": 0.2}
_CONTACTS = {"child": [7.0, 4.5, 0.5], "adult": [1.5, 7.0, 1.0], "senior": [0.5, 3.0, 2.0]}


def tables() -> dict[str, pd.DataFrame]:
    population = [
        (town, age, round(size * share))
        for town, (size, *_) in _TOWNS.items()
        for age, share in _AGES.items()
    ]
    commutes = [(*pair, _commuters(*pair)) for pair in itertools.permutations(_TOWNS, 2)]
    mixing = [(age, *row) for age, row in _CONTACTS.items()]
    return {
        "population.csv": pd.DataFrame(population, columns=["town", "age", "people"]),
        "commutes.csv": pd.DataFrame(commutes, columns=["origin", "destination", "commuters"]),
        "mixing.csv": pd.DataFrame(mixing, columns=["age", *_CONTACTS]),
    }


def _commuters(origin: str, destination: str) -> int:
    """A gravity law: more between large towns, fewer between distant ones."""
    (size, *here), (pull, *there) = _TOWNS[origin], _TOWNS[destination]
    return round(size * math.sqrt(pull) / math.dist(here, there) ** 2 / 15)
