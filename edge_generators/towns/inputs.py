"""A town's tables, from any of the forms that they take."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from _epifiles.ages import ALL_AGES, Span, age_span
from _epifiles.checks import number
from _epifiles.counting import refuse_repeats
from _epifiles.errors import InputError, collected_warnings, listing
from _epifiles.grids import header_key
from _epifiles.matching import label_index
from _epifiles.tables import read_table
from _epifiles.totals import Totals
from _epifiles.typed_tables import as_text
from edge_generators.census import population_table
from edge_generators.checks import numbers

OLDEST = 110
ONLY_AREA = "town"
_AREA = ("node", "area", "region", "code", "location")
_SEX = ("sex", "gender")
_SIZE_WORDS = re.compile(
    r"[-_ ]?\b(persons?|people|in households?|households?|size)\b[-_ ]?|^size_?", re.I
)
_SIZE_NAMES = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


class CountsByArea(NamedTuple):
    """A row for each area and a column for each age or size; and the areas' other columns."""

    counts: pd.DataFrame
    others: pd.DataFrame


class _TableKind(NamedTuple):
    """What the columns of one kind of table may be called."""

    option: str
    kinds: tuple[str, ...]
    counts: tuple[str, ...]
    span: Callable[[Any], Span | None]


def years_of(label: Any) -> Span | None:
    return age_span(as_text(label))


def size_of(label: Any) -> Span | None:
    """The sizes that 3, "5-9", "Two people" and "6 or more persons" cover."""
    text = as_text(label).casefold().removesuffix(".0")
    for size, name in enumerate(_SIZE_NAMES, start=1):
        text = re.sub(rf"\b{name}\b", str(size), text)
    text = _SIZE_WORDS.sub(" ", text).strip()
    if found := re.fullmatch(r"(\d+) ?(?:- ?(\d+)|(\+))?", text):  # these may exceed any age
        first, last = int(found[1]), np.inf if found[3] else int(found[2] or found[1])
        return (first, last) if first <= last else None
    return age_span(text)


_AGES = _TableKind(
    "ages",
    ("group", "age", "agegroup", "ageband"),
    ("population", "people", "count", "total", "value"),
    years_of,
)
_SIZES = _TableKind(
    "household_sizes",
    ("size", "householdsize"),
    ("households", "count", "share", "total", "value"),
    size_of,
)


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def read_ages(ages: Any, totals: Totals) -> CountsByArea:
    """People by area and age group, each counted once."""
    counts, others = _by_area(ages, _AGES, totals)
    counts = population_table(counts.index, counts, totals)
    return CountsByArea(counts, others)


def read_household_sizes(sizes: Any) -> pd.DataFrame:
    """Households, or their shares, with a column for each size. One row stands for every area."""
    if isinstance(sizes, Sequence | np.ndarray) and not isinstance(sizes, str):
        sizes = dict(enumerate(sizes, start=1))
    table = _by_area(sizes, _SIZES, "keep").counts
    table = table.loc[:, [bool(size_of(name) or not _is_total(name)) for name in table]]
    columns = [numbers(table[name], f"`household_sizes` {name!r} of") for name in table]
    return pd.DataFrame(np.array(columns).T, table.index, table.columns)


def size_spans(labels: pd.Index, option: str) -> list[Span]:
    spans = [size_of(label) for label in labels]
    if odd := [one for one, span in zip(labels, spans, strict=True) if not span or span[0] < 1]:
        raise InputError(f'`{option}` needs sizes like 1, "2-4" and "5+", not {listing(odd)}.')
    return _apart([span for span in spans if span], labels, option)


def age_spans(labels: pd.Index, bands: Any) -> list[Span]:
    """The years that each of the census's groups covers."""
    spans = _banded(labels, bands) if bands is not None else [years_of(one) for one in labels]
    if odd := [one for one, span in zip(labels, spans, strict=True) if span is None]:
        raise InputError(
            f"The ages of {listing(odd)} are not known. Give each group's lowest age, as in "
            'bands={"child": 0, "adult": 18, "old": 65}. Drop any column that is not an age '
            "group, and call that of the areas `node`."
        )
    known = _apart([span for span in spans if span], labels, "ages")
    order = sorted(range(len(known)), key=known.__getitem__)
    for one, other in zip(order, order[1:], strict=False):  # noqa: RUF007
        # Single years may lack an age that nobody has, but 0, 5, 10 are the starts of bands.
        is_sparse = 2 * len(known) <= known[order[-1]][0] - known[order[0]][0] + 1
        if known[one][1] + 1 < known[other][0] and is_sparse:
            raise InputError(
                f"`ages` has no group between {listing(labels[[one]])} and "
                f"{listing(labels[[other]])}. Add it, with 0 if it is empty; or give each group's "
                "lowest age in `bands`."
            )
    return known


def _banded(labels: pd.Index, bands: Any) -> list[Span | None]:
    if not isinstance(bands, Mapping):
        if not isinstance(bands, Sequence | np.ndarray) or len(bands) != len(labels):
            raise InputError(f"`bands` needs the lowest age of each of {listing(labels)}.")
        bands = dict(zip(labels, bands, strict=True))
    lowest = {as_text(k): int(number(f"`bands[{k!r}]`", v, low=0)) for k, v in bands.items()}
    firsts = [lowest.get(as_text(label)) for label in labels]
    return [
        None if low is None else (low, min([a for a in lowest.values() if a > low] + [np.inf]) - 1)
        for low in firsts
    ]


def _apart(spans: list[Span], labels: pd.Index, option: str) -> list[Span]:
    order = sorted(range(len(spans)), key=spans.__getitem__)
    for at in range(1, len(order)):
        if spans[order[at]][0] <= spans[order[at - 1]][1]:
            raise InputError(f"In `{option}`, {listing(labels[order[at - 1 : at + 1]])} overlap.")
    return spans


def by_ages(values: Any, option: str, *, high: float = np.inf) -> list[tuple[slice, float]]:
    """The years and the number of each entry of `{ages: number}`."""
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f'`{option}` must be by age, like {{"5-11": ...}}, not {values!r}.')
    labels = label_index(dict(values))
    spans = [years_of(label) for label in labels]
    if odd := [one for one, span in zip(labels, spans, strict=True) if span is None]:
        raise InputError(f'`{option}` needs ages like 4, "5-11" and "85+", not {listing(odd)}.')
    known = _apart([span for span in spans if span], labels, option)
    return [
        (
            slice(first, int(min(last, OLDEST)) + 1),
            number(f"`{option}[{k!r}]`", v, low=0, high=high),
        )
        for (first, last), (k, v) in zip(known, values.items(), strict=True)
    ]


def shares_by_age(values: Any, option: str) -> np.ndarray:
    """A share for each year of age. It is 0 at ages that are not named."""
    shares = np.zeros(OLDEST + 1)
    for years, share in by_ages(values, option, high=1):
        shares[years] = share
    return shares


def _is_total(label: Any) -> bool:
    return bool(ALL_AGES.search(as_text(label)))


def _named(table: pd.DataFrame, names: Sequence[str]) -> Any:
    """The first column that has one of these names, whatever its case and spaces."""
    found = {header_key(as_text(name)): name for name in reversed(table.columns)}
    return next((found[name] for name in names if name in found), None)


def _by_area(given: Any, layout: _TableKind, totals: Totals) -> CountsByArea:
    if isinstance(given, Mapping) and given and all(isinstance(v, Mapping) for v in given.values()):
        kinds = list(dict.fromkeys(kind for row in given.values() for kind in row))
        rows = [[row.get(kind, 0) for kind in kinds] for row in given.values()]
        given = pd.DataFrame(rows, label_index(given), kinds)
    elif isinstance(given, pd.Series) and given.index.nlevels == 2:
        given = given.unstack(fill_value=0)
    elif isinstance(given, Mapping | pd.Series):
        given = pd.DataFrame([list(dict(given).values())], [ONLY_AREA], list(dict(given)))
    elif is_path(given):
        given = _read(given, layout, totals)
    if not isinstance(given, pd.DataFrame):
        raise InputError(f"`{layout.option}` must be a table, a dict or a file, not {given!r}.")
    if given.empty:
        raise InputError(f"`{layout.option}` is empty.")
    if not given.columns.is_unique:
        repeated = listing(given.columns[given.columns.duplicated()])
        raise InputError(f"`{layout.option}` has more than one column {repeated}.")
    table = pd.DataFrame(given).drop(columns="geometry", errors="ignore")
    table.attrs = given.attrs
    is_long = _named(table, layout.kinds) is not None
    return _from_long(table, layout) if is_long else _from_wide(table, layout)


def _long_columns(table: pd.DataFrame, layout: _TableKind) -> tuple[Any, Any, Any, Any]:
    """The columns of the area, the age or size, the count and the sex. Two may be None."""
    kind, count, sex = (_named(table, names) for names in (layout.kinds, layout.counts, _SEX))
    if count is None:
        raise InputError(
            f"`{layout.option}` needs a column {layout.counts[0]!r} beside {kind!r}. It has "
            f"{listing(table.columns)}. `netsim.read_table` can rename them."
        )
    rest = [name for name in table if name not in (kind, count, sex)]
    area = _named(table, _AREA)
    return rest[0] if area is None and rest else area, kind, count, sex


def _glance(path: Any) -> pd.DataFrame:
    """A file as text, to see its columns. The reading that follows gives any warnings."""
    with collected_warnings():
        return read_table(path)


def _read(path: Any, layout: _TableKind, totals: Totals) -> pd.DataFrame:
    """A file, by the census reader, once its headers have shown which column is which."""
    headers = _glance(path)
    if _named(headers, layout.kinds) is not None:
        area, kind, count, sex = _long_columns(headers, layout)
        keys = [name for name in (area, kind) if name is not None]
        options = {"required": keys, "counts": count}
    elif any(map(layout.span, headers.columns)):
        area, sex = _named(headers, _AREA) or headers.columns[0], _named(headers, _SEX)
        if layout.span(area):
            return read_table(path, rest="numbers")
        if layout is _SIZES:
            sizes = list(filter(size_of, headers.columns))
            return read_table(path, required=area, numbers=sizes, rest="infer")
        options = {"columns": {"node": area}, "wide": "group", "counts": "population"}
        options["required"] = ["node", "group"]
    else:
        raise InputError(
            f"{path}: needs a column {layout.kinds[0]!r}, or else a column for each. It has "
            f"{listing(headers.columns)}. Read it with `netsim.read_table`, and pass the table."
        )
    return read_table(path, sum_over=sex or (), totals=totals, **options)


def _from_long(table: pd.DataFrame, layout: _TableKind) -> CountsByArea:
    area, kind, count, sex = _long_columns(table, layout)
    if area is None:
        table, area = table.assign(node=ONLY_AREA), "node"
    keys = [name for name in (area, kind, sex) if name is not None]
    for name in keys:
        if table[name].hasnans:
            row = table.index[table[name].isna().argmax()]
            raise InputError(f"Row {row} of `{layout.option}` has no {name!r}.")
    refuse_repeats(table, keys, "Choose rows, or add them up, with `netsim.read_table`.")
    values = numbers(table[count], f"In `{layout.option}`, the {count!r} of row")
    if sex is not None:
        values = values * _is_one_sex(table[sex], layout.option)
    (row, areas), (column, kinds) = (pd.factorize(table[name]) for name in (area, kind))
    cells = np.bincount(row * len(kinds) + column, values, len(areas) * len(kinds))
    counts = pd.DataFrame(cells.reshape(len(areas), -1), label_index(areas), label_index(kinds))
    rest = table.drop(columns=[*keys, count]).groupby(row)
    others = (
        rest.first().loc[:, rest.nunique().max() <= 1]
        if len(table.columns) > len(keys) + 1
        else None
    )
    return CountsByArea(
        counts, pd.DataFrame(others).reindex(range(len(areas))).set_axis(counts.index)
    )


def _is_one_sex(sexes: pd.Series, option: str) -> np.ndarray:
    """Which rows to add up. With three labels, one is likely to be the total of the others."""
    if sexes.nunique() > 2:
        raise InputError(
            f"`{option}` has rows for {listing(sexes.unique())}, of which one may be a total. Add "
            f'them up with netsim.read_table(..., sum_over="{sexes.name}").'
        )
    is_total = sexes.map(lambda sex: _is_total(sex) or str(sex).casefold() in ("t", "both"))
    return is_total.to_numpy(bool) if is_total.astype(bool).any() else np.ones(len(sexes), bool)


def _has_row_numbers(table: pd.DataFrame) -> bool:
    """Whether its index counts rows, its own or a file's, and so names no areas."""
    is_read = "headers" in table.attrs and table.index.dtype.kind == "i"
    return is_read or isinstance(table.index, pd.RangeIndex)


def _from_wide(table: pd.DataFrame, layout: _TableKind) -> CountsByArea:
    area, sex = _named(table, _AREA), _named(table, _SEX)
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    if area is None and _has_row_numbers(table):
        area = next((name for name in texts if not layout.span(name) and name != sex), None)
    if area is not None:
        table = table.set_index(area)
    table = table.set_axis(label_index(table.index))
    keys = table.index if sex is None else pd.MultiIndex.from_arrays([table.index, table[sex]])
    if not keys.is_unique:
        raise InputError(
            f"`{layout.option}` has more than one row for "
            f"{listing(table.index[keys.duplicated()].unique())}. Choose rows, or add them "
            "up, with `netsim.read_table`."
        )
    # A column of numbers is never dropped on a guess, since it may hold people.
    others = [name for name in table if name in texts and not layout.span(name)]
    counts = table.drop(columns=others)
    if counts.columns.empty:
        raise InputError(f"`{layout.option}` has no columns of numbers, only {listing(others)}.")
    if sex is None:
        return CountsByArea(counts, table[others])
    counts = counts.apply(lambda cells: numbers(cells, f"In `{layout.option}`, {cells.name!r} of"))
    counts = counts[_is_one_sex(table[sex], layout.option)].groupby(level=0, sort=False).sum()
    return CountsByArea(counts, table[others][~table.index.duplicated()])


def read_flows(commuting: Any) -> pd.DataFrame:
    """The columns `source`, `target` and `weight`, from a list of flows or a matrix."""
    table = _glance(commuting) if is_path(commuting) else commuting
    if isinstance(table, Mapping):
        table = pd.DataFrame.from_dict(dict(table), orient="index").fillna(0)
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError("`commuting` must be a table of flows, or a file of them.")
    source = _named(table, ("source", "origin", "from", "home", "residence"))
    target = _named(table, ("target", "destination", "to", "work", "workplace"))
    weight = _named(table, ("weight", "commuters", "flow", "count", "workers", "people"))
    if None not in (source, target, weight):
        if is_path(commuting):
            table = read_table(commuting, required=[source, target], numbers=weight)
        refuse_repeats(table, [source, target], "Give each flow once.")
        flows = numbers(table[weight], f"In `commuting`, the {weight!r} of row")
        if table[source].hasnans or table[target].hasnans:
            raise InputError("Every row of `commuting` needs an area at both ends.")
        return pd.DataFrame({"source": table[source], "target": table[target], "weight": flows})
    if not {*map(as_text, table.index)} & {*map(as_text, table.columns)}:
        raise InputError(
            "`commuting` needs the columns 'source', 'target' and 'weight', or else the same areas "
            f"as its rows and columns. It has {listing(table.columns)}. `netsim.read_edges` and "
            "`netsim.read_matrix` read other forms."
        )
    cells = np.array(
        [numbers(v, f"In `commuting`, the flow to {k!r} from") for k, v in table.items()]
    )
    column, row = np.nonzero(cells)
    ends = {"source": table.index[row], "target": table.columns[column]}
    return pd.DataFrame(ends | {"weight": cells[column, row]})


def read_lookup(within: Any) -> pd.DataFrame:
    """A row for each area, and a column for each kind of larger area."""
    if isinstance(within, Mapping | pd.Series):
        return pd.Series(within).to_frame("within")
    table = read_table(within) if is_path(within) else within
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError("`within` must be {area: larger area}, or a table or file of those.")
    return table
