"""The two tables that everything here passes around: places and edges."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from _epifiles.checks import positive, whole_number
from _epifiles.errors import InputError, listing
from _epifiles.matching import are_positions, is_numbering, label_index, positions
from _epifiles.pieces import pieces
from edge_generators.checks import check_memory, column, numbers

Places: TypeAlias = Any
"""A table labelled by its `node` column or else its index; a list of labels; or a count."""

Pairs: TypeAlias = tuple[np.ndarray, np.ndarray]
DEFAULT_LAYER = "contact"
_BYTES_PER_ROW = 26  # of a table whose labels are positions


def labels_of(places: Places) -> pd.Index:
    """The label of each place, checked to be present and distinct."""
    if isinstance(places, Integral):
        return pd.RangeIndex(whole_number("`places`", places))
    if isinstance(places, pd.DataFrame):
        given = places.get("node", places.index)
    elif isinstance(places, pd.Series) and places.dtype.name == "geometry":
        given = places.index
    elif isinstance(places, Iterable) and not isinstance(places, str | bytes):
        given = list(places)
        if len(set(map(type, given))) < 2:  # labels of one type get its dtype in the edge tables
            given = pd.Index(given, tupleize_cols=False)
    else:
        raise InputError(
            f"The places must be a table, a list of labels or a count, not {places!r}. "
            "`read_places` reads a file."
        )
    labels = label_index(given)
    if labels.hasnans:
        raise InputError(f"The place at position {labels.isna().argmax()} has no label.")
    if not labels.is_unique:
        repeated = listing(labels[labels.duplicated()].unique())
        raise InputError(f"More than one place is labelled {repeated}. Labels must differ.")
    return labels


def attribute(places: Places, name: Any) -> pd.Series:
    """A column of the places, indexed by their labels."""
    return pd.Series(column(places, name)).set_axis(labels_of(places))


def categories(places: Places, name: Any) -> tuple[np.ndarray, pd.Index]:
    """Each place's code in a column that has no gaps, and the value of each code."""
    values = attribute(places, name)
    codes, found = pd.factorize(values, sort=True)
    if (codes < 0).any():
        raise InputError(f"No {name!r} is given for {listing(values.index[codes < 0])}.")
    return codes, pd.Index(found.tolist(), tupleize_cols=False)


def pair_keys(one: np.ndarray, other: np.ndarray, size: int) -> np.ndarray:
    """One integer for each unordered pair of positions; `np.divmod(keys, size)` undoes it."""
    keys = np.empty(len(one), np.int64)
    for rows in pieces(len(keys)):
        keys[rows] = np.minimum(one[rows], other[rows])
        keys[rows] *= size
        keys[rows] += np.maximum(one[rows], other[rows])
    return keys


def distinct(keys: np.ndarray) -> np.ndarray:
    """Sorted and without repeats. Several times faster than `np.unique` on integers."""
    keys, is_new = np.sort(keys), np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    return keys[is_new]


class LayerBuilder:
    """The options that every generator has, checked before any work is done."""

    def __init__(self, places: Places, name: str, weight: float = 1.0) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"`layer` must be a name, not {name!r}.")
        self.labels, self.name = labels_of(places), name
        self.weight = positive("`weight`", weight)

    def check_memory(self, edges: float, advice: str, *, working: float = 0) -> None:
        """For a generator that needs only `working` bytes for each edge, besides the table."""
        labels = self.labels[:: len(self.labels) // 100 + 1]
        each = 0 if is_numbering(self.labels) else 2 * labels.nbytes / max(len(labels), 1)
        check_memory(edges, advice, each=_BYTES_PER_ROW + each + working)

    def undirected(self, keys: np.ndarray, factor: Any = 1.0) -> pd.DataFrame:
        """The table of these distinct `pair_keys`, in the order of the places.

        Their array becomes one of its columns. A `factor` for each needs them in order already.
        """
        size = max(len(self.labels), 1)
        keys.sort()
        source = keys // size
        for rows in pieces(len(keys)):
            keys[rows] -= source[rows] * size
        return self.table(source, keys, factor)

    def table(
        self, source: np.ndarray, target: np.ndarray, factor: Any = 1.0, *, directed: bool = False
    ) -> pd.DataFrame:
        """The table of these pairs as they stand, each weighing `factor` times the weight.

        It may keep the arrays as its columns.
        """
        labels, is_numbered = self.labels, is_numbering(self.labels)
        source, target = (
            np.ascontiguousarray(end, labels.dtype) if is_numbered else labels.take(end)
            for end in (source, target)
        )
        edges = pd.DataFrame(
            {
                "source": source,
                "target": target,
                "weight": np.multiply(self.weight, factor, out=np.empty(len(source)), dtype=float),
                "layer": pd.Categorical.from_codes(np.zeros(len(source), np.int8), [self.name]),
            },
            copy=False,
        )
        edges.attrs["directed"] = directed
        return edges


def combine(labels: pd.Index, tables: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, bool]:
    """All the edges, with positions for ends and a categorical layer, and whether directed.

    Beside a directed table, each edge of an undirected one is listed both ways.
    """
    nothing = pd.DataFrame({"source": labels[:0], "target": labels[:0]})
    parts = [_positioned(labels, table) for table in tables or [nothing]]
    one_way = [_is_directed(labels, part) for part in parts]
    if any(one_way):
        swap = {"source": "target", "target": "source"}
        parts += [parts[at].rename(columns=swap) for at, way in enumerate(one_way) if not way]
    names = [name for part in parts for name in part["layer"].cat.categories]
    for part in parts:
        part["layer"] = part["layer"].cat.set_categories(list(dict.fromkeys(names)))
    return pd.concat(parts, ignore_index=True), any(one_way)


def _positioned(labels: pd.Index, table: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"Edges must be a DataFrame, not {type(table).__name__}. Pass each table as an "
            "argument of its own."
        )
    part = pd.DataFrame(table).reset_index(drop=True)
    part.attrs = dict(table.attrs)
    for end in ("source", "target"):
        ends, source = column(table, end, "the edges"), f"The edges' {end} column"
        if not (ends.dtype == np.int64 and are_positions(labels, ends)):  # or it needs no copy
            part[end] = positions(labels, ends, "place", source).astype(np.int64)
    weight = numbers(table["weight"], "The weight of edge") if "weight" in table else 1.0
    if "weight" not in table or table["weight"].dtype != float:
        part["weight"] = weight
    layer = part["layer"] if "layer" in part else pd.Series(DEFAULT_LAYER, part.index)
    if layer.hasnans:
        raise InputError(f"Edge {table.index[layer.isna().argmax()]} has no layer.")
    if not isinstance(layer.dtype, pd.CategoricalDtype):
        layer = pd.Categorical.from_codes(*pd.factorize(layer))
    part["layer"] = layer
    return part


def _is_directed(labels: pd.Index, part: pd.DataFrame) -> bool:
    if "directed" in part.attrs:
        return bool(part.attrs["directed"])
    # pd.concat forgets the direction of tables that disagree, and a guess would double flows.
    ends = part[["source", "target", "layer"]].drop_duplicates()
    keys = pair_keys(ends["source"].to_numpy(), ends["target"].to_numpy(), len(labels))
    mirrored = ends[ends[["layer"]].assign(key=keys).duplicated()]
    if len(mirrored):
        pair = listing(labels[mirrored.iloc[0, :2].to_numpy(int)])
        raise InputError(
            f"Layer {mirrored['layer'].iloc[0]!r} joins {pair} both ways, but its table does not "
            "say whether it is directed. Pass the generators' tables one by one, or set "
            "`edges.attrs['directed']`."
        )
    return False
