"""The edges of a town's five layers."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from _epifiles.pieces import pieces
from edge_generators.ages import warn_of_changes
from edge_generators.checks import check_memory
from edge_generators.tables import distinct
from edge_generators.towns import ties
from edge_generators.towns.mixing import FIVE_YEARS, LAYERS, band_of
from edge_generators.towns.residents import CARE_RESIDENT, TEACHER, Residents

_NEIGHBOURLY = 0.7  # the share of community ties within the neighbourhood
_BYTES_PER_EDGE = 36


def join(
    town: Residents,
    contacts: Mapping[str, float],
    weights: Mapping[str, float],
    community: pd.DataFrame | None,
) -> pd.DataFrame:
    """One table, layer by layer, each in the order of the people."""
    people = len(town.age)
    at_large = np.flatnonzero(town.role != CARE_RESIDENT)
    band, ends = _community_ends(town.age[at_large], contacts, weights, community)
    _check_size(town, contacts, ends.sum())

    def everyone(group: np.ndarray) -> np.ndarray:
        return ties.all_pairs(np.flatnonzero(group >= 0), group[group >= 0], people)

    def some(group: np.ndarray, layer: str, step: str = "") -> np.ndarray:
        who, random = np.flatnonzero(group >= 0), town.stream(f"{layer} ties {step}")
        return ties.some_pairs(who, group[who], contacts[layer], people, random)

    def near(group: np.ndarray, share: float, step: str) -> np.ndarray:
        own, random = group[town.address[at_large]], town.stream(step)
        return ties.pairs_by_age(at_large, own, band, share * ends, people, random)

    staff_room = np.where(town.role == TEACHER, town.school, -1)
    keys = [
        _merged(everyone(town.household)),
        _merged(
            everyone(town.classroom),
            some(town.school, "school"),
            some(staff_room, "school", "staff"),
        ),
        _merged(some(town.workplace, "work")),
        _merged(some(town.care_home, "care_home")),
        _merged(
            near(town.neighbourhood, _NEIGHBOURLY, "neighbours"),
            near(town.district, 1 - _NEIGHBOURLY, "district"),
        ),
    ]
    wanted = ends.sum() / len(at_large)
    town.findings.add(
        "community ties for each person",
        wanted,
        2 * len(keys[-1]) / len(at_large),
        "There are too few people nearby. Ask for fewer ties, and raise their weight.",
        slack=0.05 * wanted + 8 * np.sqrt(wanted / len(at_large)),
    )
    return _table(keys, [weights[name] for name in LAYERS], people)


def _merged(*keys: np.ndarray) -> np.ndarray:
    return distinct(np.concatenate(keys))


def _community_ends(
    age: np.ndarray,
    contacts: Mapping[str, float],
    weights: Mapping[str, float],
    matrix: pd.DataFrame | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each person's age band, and the ends of edges that lead from each band to each other."""
    lowest = np.array([*FIVE_YEARS, 80] if matrix is None else matrix.index)
    band = np.maximum(band_of(age, lowest), 0)
    sizes = np.bincount(band, minlength=len(lowest))
    if matrix is None:
        return band, ties.like_with_like(lowest, sizes, contacts["community"])
    stated = matrix.to_numpy() * sizes[:, None] * (sizes > 0) / weights["community"]
    ends = (stated + stated.T) / 2
    warn_of_changes(stated, ends)
    return band, ends


def _check_size(town: Residents, contacts: Mapping[str, float], community: float) -> None:
    ends = community
    for group, most in (
        (town.household, np.inf),
        (town.classroom, np.inf),
        (town.school, contacts["school"]),
        (town.workplace, contacts["work"]),
        (town.care_home, contacts["care_home"]),
    ):
        sizes = np.bincount(group[group >= 0])
        ends += sizes @ np.minimum(sizes - 1.0, most)
    check_memory(ends / 2, "Lower `contacts` or `people`.", each=_BYTES_PER_EDGE)


def _table(keys: list[np.ndarray], weights: list[float], people: int) -> pd.DataFrame:
    """The list is emptied, to free each layer's keys before the other columns are made."""
    sizes, target = [len(own) for own in keys], np.concatenate(keys)
    keys.clear()
    source = target // people
    for rows in pieces(len(source)):
        target[rows] -= source[rows] * people
    layer = pd.Categorical.from_codes(np.arange(len(sizes), dtype=np.int8).repeat(sizes), [*LAYERS])
    columns = {"source": source, "target": target, "weight": np.repeat(weights, sizes)}
    edges = pd.DataFrame(columns | {"layer": layer}, copy=False)
    edges.attrs["directed"] = False
    return edges
