"""Edges that reproduce a contact matrix."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from _epifiles.errors import InputError, listing
from _epifiles.matching import respellings
from _epifiles.pieces import pieces
from edge_generators.checks import Seed, numbers, random_stream
from edge_generators.random_graphs import random_pairs, successes
from edge_generators.tables import LayerBuilder, Places, attribute, categories, pair_keys

_TOLERATED_IMBALANCE = 0.1


def age_structured(
    places: Places,
    matrix: Any,
    *,
    by: str = "age",
    bands: Sequence[float] | None = None,
    weight: float = 1.0,
    layer: str = "community",
    seed: Seed = None,
) -> pd.DataFrame:
    """Join pairs at random, to give a person of each row's age `matrix` contacts of each age.

    An edge has two ends, so where two groups disagree on their total contacts with each other, the
    mean of the totals is used. A warning says so if that moves over a tenth of all contacts.

    Args:
        matrix: A DataFrame or `{age: {age: contacts}}`; with `bands`, any square array.
        by: The column of the places that holds their age group, or any other grouping.
        bands: The lowest age of each row of the matrix, where `by` holds ages in years.
    """
    edges = LayerBuilder(places, layer, weight)
    random = random_stream(seed, f"age_structured {layer}")
    code, names = age_groups(places, by, bands)
    contacts = _contacts(matrix, names, by, banded=bands is not None)
    sizes = np.bincount(code, minlength=len(names))
    stated = contacts * sizes[:, None] * (sizes > 0)
    ends = (stated + stated.T) / 2
    possible = np.outer(sizes, sizes) - np.diag(sizes)
    if (ends > possible * (1 + 1e-9)).any():
        row, other = np.argwhere(ends > possible * (1 + 1e-9))[0]
        raise InputError(
            f"A person aged {names[row]} needs {ends[row, other] / sizes[row]:.3g} contacts aged "
            f"{names[other]}, but that group has only {sizes[other]:,} people. Use more people or "
            "wider groups, or divide the matrix and raise `weight`."
        )
    edges.check_memory(ends.sum() / 2, "Divide the matrix and raise `weight`.")
    warn_of_changes(contacts * sizes[:, None], ends)
    members = np.split(np.argsort(code, kind="stable"), np.cumsum(sizes)[:-1])
    found = [np.empty(0, np.int64)]
    for row, other in np.argwhere(np.triu(ends) > 0):
        chance = min(ends[row, other] / possible[row, other], 1)
        if row == other:
            keys = random_pairs(int(sizes[row]), chance, random)
        else:
            keys = successes(possible[row, other], chance, random)
        for rows in pieces(len(keys)):
            left, right = np.divmod(keys[rows], sizes[other])
            keys[rows] = pair_keys(members[row][left], members[other][right], len(code))
        found.append(keys)
    keys = np.concatenate(found)
    del found
    return edges.undirected(keys)


def age_groups(
    places: Places, by: str, bands: Sequence[float] | None
) -> tuple[np.ndarray, pd.Index]:
    """Each person's group, and the groups' names."""
    if bands is None:
        return categories(places, by)
    lowest = numbers(pd.Series(bands), "Item of `bands` number")
    if not len(lowest) or (np.diff(lowest) <= 0).any():
        raise InputError(f"`bands` must be rising ages, such as [0, 18, 65], not {bands!r}.")
    ages = attribute(places, by)
    code = np.searchsorted(lowest, numbers(ages, f"The {by!r} of"), side="right") - 1
    if (code < 0).any():
        young = listing(ages.index[code < 0])
        raise InputError(f"`bands` starts at {lowest[0]:g}, above the {by!r} of {young}.")
    names = [f"[{low:g},{high:g})" for low, high in np.c_[lowest[:-1], lowest[1:]]]
    return code, pd.Index([*names, f"{lowest[-1]:g}+"])


def _contacts(matrix: Any, names: pd.Index, by: str, *, banded: bool) -> np.ndarray:
    """The matrix in the order of `names`."""
    if isinstance(matrix, Mapping):
        matrix = pd.DataFrame.from_dict(dict(matrix), orient="index")
    if not isinstance(matrix, pd.DataFrame):
        if not banded:
            raise InputError(
                "The matrix has no labels. Give a DataFrame labelled with the groups "
                f"({listing(names)}), or give `bands`."
            )
        matrix = pd.DataFrame(np.array(matrix, dtype=object, ndmin=2))
    if not banded:
        rows, others = (respellings(axis, names, matrix) for axis in matrix.axes)
        matrix = matrix.rename(index=rows, columns=others)
    if not (matrix.index.is_unique and matrix.columns.is_unique):
        raise InputError("The matrix has two rows, or two columns, with the same label.")
    if set(matrix.index) == set(matrix.columns):
        matrix = matrix.loc[:, matrix.index]
    if banded:
        if matrix.shape != (len(names),) * 2:
            raise InputError(f"The matrix is {matrix.shape}, but there are {len(names)} bands.")
    elif len(absent := names[~(names.isin(matrix.index) & names.isin(matrix.columns))]):
        raise InputError(
            f"The matrix needs a row and a column for {by!r} {listing(absent)}. Its rows are "
            f"{listing(matrix.index)}. For ages in years, give `bands`."
        )
    else:
        if len(unused := matrix.columns.difference(names, sort=False)):
            message = f"Nobody has {by!r} {listing(unused)}, so contacts with them are left out."
            warnings.warn(message, stacklevel=3)
        matrix = matrix.loc[names, names]
    columns = [
        numbers(cells, f"Column {name!r} of the matrix, row") for name, cells in matrix.items()
    ]
    return np.array(columns).T.reshape(len(names), len(names))


def warn_of_changes(stated: np.ndarray, ends: np.ndarray) -> None:
    moved = np.abs(stated - ends).sum() / (stated.sum() or 1)
    if moved > _TOLERATED_IMBALANCE:
        warnings.warn(
            f"The matrix is not reciprocal for these people: balancing it moved {moved:.0%} of the "
            "contacts. Check that its rows are the people who report contacts. `mixing_matrix` "
            "shows the result.",
            stacklevel=3,
        )
