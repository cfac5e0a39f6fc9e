"""Edges between people who share something: a home, a class, a workplace."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from _epifiles.checks import number, positive, whole_number
from _epifiles.errors import InputError
from _epifiles.matching import positions
from _epifiles.pieces import pieces
from edge_generators.checks import Seed, check_memory, column, numbers, random_stream
from edge_generators.space import Space, compact_order, has_geometry, kd_tree
from edge_generators.tables import (
    LayerBuilder,
    Places,
    attribute,
    categories,
    pair_keys,
)

_TABLE = "the membership table"
_BYTES_PER_MEMBER = 50


def households(
    places: Places,
    *,
    sizes: Mapping[int, float] | Sequence[float],
    within: str | None = None,
    weight: float = 1.0,
    layer: str = "household",
    seed: Seed = None,
) -> pd.DataFrame:
    """Put everyone in one household, whose members all meet.

    Housemates are near neighbours if the places have geometry, and are chosen at random if not.
    Ages play no part. The last household takes whoever is left, so it may be smaller than drawn.

    Args:
        sizes: `{size: share of households}`, or the shares of sizes 1, 2, 3 and so on. Counts do
            as well as shares.
        within: A column, such as "region", that housemates must share.
    """
    edges, random = LayerBuilder(places, layer, weight), random_stream(seed, f"households {layer}")
    size, share = _size_distribution(sizes)
    people = len(edges.labels)
    pairs = people * (share @ (size * (size - 1.0))) / (share @ size) / 2
    edges.check_memory(pairs, "Lower `sizes`.", working=_BYTES_PER_MEMBER * people / max(pairs, 1))
    area = np.zeros(people, int) if within is None else categories(places, within)[0]
    order = random.permutation(people)
    order = order[np.argsort(area[order], kind="stable")]
    by_area = [
        _fill(residents, size, share, random)
        for residents in np.bincount(area, minlength=1).tolist()
    ]
    homes = np.concatenate(by_area)
    if has_geometry(places) and people:
        cuts = np.cumsum([0, *map(len, by_area)])
        order = order[compact_order(Space(places).points[order], homes, cuts)]
    return edges.undirected(clique_keys(order, homes, people))


def groups(
    places: Places,
    membership: pd.DataFrame | str,
    *,
    person: str | None = None,
    group: str | None = None,
    seats: str | Sequence[str] | None = None,
    reach: float | None = None,
    weight: float = 1.0,
    layer: str = "group",
) -> pd.DataFrame:
    """Join the members of each class, workplace or care home.

    A pair who share several groups get one edge, with the weights added.

    Args:
        membership: A table with a row for each person and group; or a column of the places, left
            empty for those in no group.
        person, group: The table's columns; by default "person" and "group".
        seats: The column of seat numbers, or two columns for row and seat. Only neighbours meet.
        reach: How many seats and rows away a neighbour may sit; by default 1. Without `seats`,
            members sit in one row, in the order of the table.
    """
    edges = LayerBuilder(places, layer, weight)
    table, member, code = _members(places, edges.labels, membership, person, group)
    size = len(edges.labels)
    if seats is None and reach is None:
        sizes = np.bincount(code)
        pairs, advice = (
            float(sizes @ (sizes - 1.0)) / 2,
            "Split the largest groups, or give `reach`.",
        )
        edges.check_memory(
            pairs, advice, working=16 + _BYTES_PER_MEMBER * len(code) / max(pairs, 1)
        )
        keys = clique_keys(member[np.argsort(code, kind="stable")], sizes, size)
    else:
        distance = 1.0 if reach is None else positive("`reach`", reach)
        one, other = member[_seated_pairs(table, code, seats, distance).T]
        keys = pair_keys(one, other, size)
    if np.bincount(member).max(initial=0) < 2:  # so no pair shares two groups
        return edges.undirected(keys)
    keys, shared = np.unique(keys, return_counts=True)
    return edges.undirected(keys, shared)


def clique_keys(members: np.ndarray, sizes: np.ndarray, size: int) -> np.ndarray:
    """The `pair_keys` of every pair within each run of `members`, the runs being `sizes` long."""
    after = np.arange(1, len(members) + 1)
    later = np.repeat(np.cumsum(sizes), sizes) - after
    keys, shift = np.repeat(after - 1, later), after - (np.cumsum(later) - later)
    for rows in pieces(len(keys)):
        one = keys[rows]
        other = np.arange(rows.start, rows.stop) + shift[one]
        keys[rows] = pair_keys(members[one], members[other], size)
    return keys


def _size_distribution(sizes: Any) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(sizes, Sequence | np.ndarray) and not isinstance(sizes, str):
        sizes = dict(enumerate(sizes, start=1))
    if not isinstance(sizes, Mapping | pd.Series):
        raise InputError(f"`sizes` must be like {{1: 0.3, 2: 0.4, 4: 0.3}}, not {sizes!r}.")
    # The keys of TOML and JSON tables are always text.
    keys = [int(key) if isinstance(key, str) and key.isdecimal() else key for key in dict(sizes)]
    size = np.array([whole_number("`household size`", key, low=1) for key in keys])
    share = np.array([number(f"`sizes[{key}]`", value, low=0) for key, value in sizes.items()])
    if not share.any():
        raise InputError("`sizes` needs a size whose share is above 0.")
    return size, share / share.sum()


def _fill(
    people: int, size: np.ndarray, share: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Household sizes that add up to `people`."""
    ends = np.cumsum(random.choice(size, people // size[share > 0].min() + 1, p=share))
    return np.diff(np.r_[0, ends[ends < people], people])


def _members(
    places: Places, labels: pd.Index, membership: Any, person: str | None, group: str | None
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The rows of the membership table, and the position of the person and group in each."""
    if isinstance(membership, str):
        if person is not None or group is not None:
            raise InputError("`person` and `group` are only for a membership table.")
        code = pd.factorize(attribute(places, membership))[0]
        member = np.flatnonzero(code >= 0)
        return places.iloc[member], member, code[member]
    if not isinstance(membership, pd.DataFrame):
        raise InputError(f"`membership` must be a table or a column, not {membership!r}.")
    who = column(membership, person or "person", _TABLE)
    where = column(membership, group or "group", _TABLE)
    member, code = positions(labels, who, "place", "The membership table"), pd.factorize(where)[0]
    repeated = pd.Series(code * len(labels) + member).duplicated().to_numpy()
    for faulty, problem in ((code < 0, "in no group"), (repeated, "in {!r} a second time")):
        if faulty.any():
            at = int(faulty.argmax())
            raise InputError(
                f"Row {membership.index[at]} of {_TABLE} puts {who.tolist()[at]!r} "
                f"{problem.format(where.tolist()[at])}. Correct the row or drop it."
            )
    return membership, member, code


def _seated_pairs(
    table: pd.DataFrame, code: np.ndarray, seats: str | Sequence[str] | None, reach: float
) -> np.ndarray:
    """Pairs of rows in one group whose seats are within `reach` in every direction."""
    if seats is None:
        axes = [pd.Series(code).groupby(code).cumcount().to_numpy(float)]
    else:
        names = [seats] if isinstance(seats, str) else list(seats)
        axes = [
            numbers(column(table, name, _TABLE), f"The {name!r} of row", low=-np.inf)
            for name in names
        ]
    tree = kd_tree(np.column_stack([code * reach * 2, *axes]))
    pairs = (tree.count_neighbors(tree, reach, p=np.inf) - len(code)) / 2
    check_memory(pairs, "Lower `reach`.")
    return tree.query_pairs(reach * (1 + 1e-9), p=np.inf, output_type="ndarray")
