"""The people of each region by age, from any of the forms that `population` takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from _epifiles.checks import whole_number
from _epifiles.counting import refuse_repeats
from _epifiles.errors import InputError, listing
from _epifiles.matching import find, label_index, positions
from _epifiles.totals import Totals, without_totals
from edge_generators.checks import check_memory, numbers
from edge_generators.tables import Places, attribute, labels_of

_NO_AGES = pd.Index([None], dtype=object)


def population_table(regions: Places, population: Any, totals: Totals = None) -> pd.DataFrame:
    """People by region and age, each counted once. The only column is None if there are no ages."""
    labels, given = labels_of(regions), _as_frame(regions, population)
    sizes = np.zeros(given.shape)
    for at, (age, values) in enumerate(given.items()):
        sizes[:, at] = numbers(values, f"The population{'' if age is None else f' {age!r}'} of")
    names = label_index(given.index)
    is_kept = _parts(sizes, names, label_index(given.columns), totals)
    # A total need not be among the regions. If it is, its people live in its parts.
    rows = is_kept.any(axis=1) | (find(labels, names, by_spelling=True) >= 0)
    ages = is_kept.any(axis=0)
    rows_of = positions(labels, names[rows], "place", "`population`", by_spelling=True)
    times = np.bincount(rows_of, minlength=len(labels))
    if (times != 1).any():
        raise InputError(f"`population` needs one row for {listing(labels[times != 1])}.")
    sizes = (sizes * is_kept)[rows][np.argsort(rows_of)]
    return pd.DataFrame(sizes[:, ages], labels, given.columns[ages])


def whole_people(
    sizes: np.ndarray, people: int | None, random: np.random.Generator, *, each: float, kind: str
) -> np.ndarray:
    """Whole numbers, scaled to a total of `people`, each within one of its exact share."""
    total = round(sizes.sum()) if people is None else whole_number("`people`", people)
    if not sizes.any():
        raise InputError("Every region has a population of 0.")
    check_memory(total, "Scale down with `people`.", kind=kind, each=each)
    # Systematic rounding keeps the total, and favours neither large cells nor small ones.
    running = np.cumsum(sizes)
    edges = np.floor(running * total / running[-1] + random.uniform(1e-6, 1 - 1e-6)).astype(int)
    return np.diff(edges, prepend=0).reshape(sizes.shape)


def _as_frame(regions: Places, population: Any) -> pd.DataFrame:
    if isinstance(population, list | tuple):
        return pd.DataFrame({name: attribute(regions, name) for name in population})
    if isinstance(population, pd.DataFrame):
        return _widened(population) if {"node", "population"} <= {*population} else population
    if isinstance(population, Mapping):
        population = pd.Series(population)
    elif not isinstance(population, pd.Series):
        population = attribute(regions, population)
    if len(population) and all(isinstance(value, Mapping) for value in population):
        ages = list(dict.fromkeys(age for value in population for age in value))
        rows = [[value.get(age, 0) for age in ages] for value in population]
        return pd.DataFrame(rows, population.index, ages)
    return population.to_frame().set_axis(_NO_AGES, axis=1)


def _widened(table: pd.DataFrame) -> pd.DataFrame:
    """From a row for each node and group."""
    refuse_repeats(table, [key for key in ("node", "group") if key in table])
    if "group" not in table:
        return table.set_index("node")[["population"]].set_axis(_NO_AGES, axis=1)
    sizes = table.set_index(["node", "group"])["population"].unstack(fill_value=0)
    return sizes.loc[table["node"].unique(), table["group"].unique()]


def _parts(sizes: np.ndarray, regions: pd.Index, ages: pd.Index, totals: Totals) -> np.ndarray:
    """Which cells are not totals of others."""
    row, column = np.divmod(np.arange(sizes.size), max(len(ages), 1))
    table = pd.DataFrame({"region": regions[row], "age": ages[column], "people": sizes.ravel()})
    table.attrs["source"] = "`population`"
    keys = ["region", "age"] if len(ages) > 1 else ["region"]
    is_kept = np.zeros(sizes.size, bool)
    is_kept[without_totals(table, keys, ["people"], totals, from_file=False).index] = True
    return is_kept.reshape(sizes.shape)
