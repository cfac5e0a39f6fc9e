"""How many doses there are on each day, and whom they are for."""

import datetime
import os
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from _epifiles.columns import where
from _epifiles.matching import positions
from _epifiles.tables import read_table
from netsim.checks import number, to_day
from netsim.errors import InputError, listing
from netsim.interventions.context import InterventionContext
from netsim.model.parameters import ByAttribute, ByGroup, ByNode, Schedule, Varying
from netsim.networks.network import Partition

_TIMES, _PLACES = ("date", "day"), ("group", "node")
DOSE_COLUMNS: dict[str, Any] = {
    "required": [*_TIMES, *_PLACES, "doses"],
    "optional": [*_TIMES, *_PLACES],
    "dates": ["date"],
    "numbers": ["day"],
}
"""Options of `read_table` for a table of doses, all but what `doses` holds."""


class Supply(NamedTuple):
    """A *pool* of doses is kept for one group or node. The last pool is for anyone."""

    row: np.ndarray  # by day
    doses: np.ndarray  # [row, pool]
    pool: np.ndarray  # by unit; empty if there is only the last


def is_file_of_doses(given: Any) -> bool:
    """Other text is a formula: a name, or one with spaces between its terms."""
    is_formula = isinstance(given, str) and (given.isidentifier() or re.search(" [-+*/] ", given))
    return isinstance(given, str | os.PathLike) and (not is_formula or os.path.isfile(given))


def read_doses(source: pd.DataFrame | str | os.PathLike[str]) -> Schedule:
    """A DataFrame is taken as it is, whereas a file may hold totals to leave out."""
    if isinstance(source, pd.DataFrame):
        columns: dict[str, Any] = DOSE_COLUMNS | {"numbers": ["day", "doses"]}
        return dose_schedule(read_table(source, **columns))
    return dose_schedule(read_table(source, **DOSE_COLUMNS, counts=["doses"]))


def dose_schedule(table: pd.DataFrame) -> Schedule:
    """The same doses as a table gives. A day or a group with no row has none."""
    times, places = ([name for name in names if name in table] for names in (_TIMES, _PLACES))
    if len(times) != 1 or len(places) > 1 or len(table.columns) > 2 + len(places) or table.empty:
        raise InputError(
            f"{where(table)}: a table of doses needs rows with 'date' or 'day', 'doses', and "
            f"perhaps 'group' or 'node', but has {len(table):,} row(s) of {listing(table.columns)}."
            " Rename, drop or add up the others, with `columns`, `ignore` or `sum_over`."
        )
    for name in {"day", "doses"} & set(table):
        if (bad := (table[name] % 1 != 0) | ((table[name] < 0) & (name == "doses"))).any():
            value, need = table[name][bad].iloc[0], " and not negative" * (name == "doses")
            raise InputError(f"{where(table, bad.idxmax(), name)}: {value:g} must be whole{need}.")
    step: Any = datetime.timedelta(1) if "date" in table else 1
    table = table.assign(day=table["date"].dt.date if "date" in table else table["day"].astype(int))
    if (repeated := table.duplicated(["day", *places])).any():
        raise InputError(
            f"{where(table, repeated.idxmax())}: repeats the {' and '.join(times + places)} of an "
            "earlier row. Give each once."
        )
    pieces: dict[Any, Any] = {}
    for day, rows in table.groupby("day"):
        if places:
            doses = dict(zip(rows[places[0]], rows["doses"], strict=True))
            pieces[day] = (ByGroup if "group" in table else ByNode)(doses, default=0)
        else:
            pieces[day] = float(rows["doses"].iloc[0])
        pieces[day + step] = 0
    return Schedule(pieces)


def supply_of(context: InterventionContext, daily_doses: Any, is_eligible: np.ndarray) -> Supply:
    """Check `daily_doses`, and note if it can never act."""
    what, start = f"{context.label}: `daily_doses`", context.compiled.start
    given = daily_doses.values if isinstance(daily_doses, Schedule) else {0: daily_doses}
    by_day = {to_day(what, when, start): piece for when, piece in given.items()}
    days = sorted(by_day)
    divided = [piece for piece in by_day.values() if isinstance(piece, Varying)]
    pools = _pools(context, divided)
    listed = list(dict.fromkeys(label for piece in divided for label in piece.values or ()))
    found = positions(pools.labels, listed, "label", what, by_spelling=True) if listed else ()
    column = dict(zip(listed, found, strict=True))
    doses = np.zeros((1 + len(days), len(pools.labels) + 1))
    for row, day in zip(doses[1:], days, strict=True):
        if isinstance(piece := by_day[day], Varying):
            row[:-1] = _by_pool(what, piece, column, pools.labels)
        else:
            row[-1] = number(what, piece, low=0)
    if (doses % 1).any():
        raise context.error("`daily_doses` must be whole")
    context.by_day("daily_doses", Schedule(dict(zip(days, doses[1:].sum(axis=1), strict=True))))
    pool = np.where(pools.codes < 0, len(pools.labels), pools.codes).astype(np.int32)
    if divided:
        is_unused = ~np.isin(np.arange(len(pools.labels)), pool[is_eligible])
        if len(unused := pools.labels[is_unused & doses[:, :-1].any(axis=0)]):
            context.idle(f"`who` leaves out {listing(unused)}, which has doses", is_whole=False)
    row = np.searchsorted(days, np.arange(context.compiled.days + 1), side="right")
    return Supply(row, doses, pool)


def _pools(context: InterventionContext, pieces: list[Varying]) -> Partition:
    if not pieces:
        return Partition(np.empty(0, np.int32), pd.Index([]))
    if len({(type(one), getattr(one, "name", None)) for one in pieces}) > 1:
        raise context.error("`daily_doses` can be divided in only one way, such as by group")
    if not all(hasattr(one.values, "items") for one in pieces):
        raise context.error("`daily_doses` needs the doses for each label, as {label: doses}")
    first = pieces[0]
    if isinstance(first, ByAttribute):
        return context.partition(first.name)
    network = context.compiled.network
    return network.by_group if isinstance(first, ByGroup) else network.by_node


def _by_pool(what: str, piece: Any, column: dict[Hashable, int], labels: pd.Index) -> np.ndarray:
    default = np.nan if piece.default is None else number(what, piece.default, low=0)
    doses = np.full(len(labels), default)
    for label, count in piece.values.items():
        doses[column[label]] = number(f"{what} for {label!r}", count, low=0)
    if len(missing := labels[np.isnan(doses)]):
        raise InputError(f"{what} has no value for {listing(missing)}. Add one, or default=0.")
    return doses
