"""Which attributes are carried over, and who counts as alike."""

from typing import Any

import numpy as np
import pandas as pd

from edge_generators.likeness.ties import RealTies, TieEnds, codes

_PLACES = {"x", "y", "z", "lon", "lat", "longitude", "latitude", "pos", "geometry"}
_MOST_CATEGORIES = 12  # of numbers; more are put in bands
_BANDS = 8
_PEOPLE_PER_CELL = 6


def shared_attributes(people: pd.DataFrame, groups: list[Any]) -> pd.DataFrame:
    """The columns that describe a kind of person, rather than name or locate one."""
    kept = [
        name
        for name, values in people.items()
        if name in groups or (str(name).lower() not in _PLACES and _is_shared(name, values))
    ]
    return people[kept]


def are_scalars(values: pd.Series) -> bool:
    return values.dtype != object or all(map(pd.api.types.is_scalar, values))


def _is_shared(name: Any, values: pd.Series) -> bool:
    given = values.dropna()
    if not are_scalars(given):
        return False
    return name in ("age", "group") or 0 < given.nunique() <= max(len(given) / 2, 1)


def categories_of(values: pd.Series) -> np.ndarray:
    """A code for each value, or for its band if there are many numbers, such as ages."""
    if pd.api.types.is_numeric_dtype(values) and values.nunique() > _MOST_CATEGORIES:
        return codes(np.ceil(values.rank(pct=True) * _BANDS))
    return codes(values)


def mixing_groups(
    ties: RealTies, people: pd.DataFrame, named: list[Any], community: np.ndarray
) -> np.ndarray:
    """Each person's group, whose ties to every other group are kept in number.

    Groups go by the named attributes, and then by those that say most about who meets whom, for as
    long as people still have others of their group and community to exchange ties with.
    """
    group = codes(np.zeros(len(people)), *(people[name] for name in named))
    others = [categories_of(values) for name, values in people.items() if name not in named]
    scored = [(_information(ties.real, each), each) for each in others]
    for information, each in sorted(scored, key=lambda pair: -pair[0]):
        usual, finer = (_usual_size(codes(community, *parts)) for parts in ([group], [group, each]))
        if information > 0 and finer >= min(_PEOPLE_PER_CELL, 0.8 * usual):
            group = codes(group, each)
    return group


def share_within(wiring: TieEnds, code: np.ndarray) -> float:
    """The share of ties that join people with the same code, which is by real person."""
    ends = code[wiring.template][wiring.holder]
    return float((ends[::2] == ends[1::2]).mean()) if len(ends) else 0.0


def _usual_size(cell: np.ndarray) -> float:
    return float(np.median(np.bincount(cell)[cell]))


def _information(real: TieEnds, code: np.ndarray) -> float:
    """The mutual information of a tie's two ends, less what chance alone would give."""
    if not len(real.holder):
        return 0.0
    near, far = code[real.holder], code[real.partner]

    def entropy(values: np.ndarray) -> float:
        shares = np.bincount(codes(values)) / len(values)
        return float(-(shares * np.log(shares)).sum())

    by_chance = min(2 * code.max() ** 2 / len(near), entropy(near) / 2)
    return 2 * entropy(near) - entropy(codes(near, far)) - by_chance
