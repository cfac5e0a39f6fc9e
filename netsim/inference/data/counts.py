"""Counted data, as a table with a row for each time and place."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from _epifiles import cells
from _epifiles.columns import find_column, where
from _epifiles.forms import Names, as_list
from _epifiles.grids import filled
from _epifiles.relabelling import relabel_table
from _epifiles.totals import Unfiltered
from _epifiles.weeks import WEEK_SYSTEMS
from netsim.checks import When, positive
from netsim.errors import InputError, listing, unknown
from netsim.inference.data import line_lists
from netsim.inference.data.count_columns import PLACES, Choice, CountColumns
from netsim.inference.data.merging import are_parts, merged, refuse_repeats, spelled
from netsim.inference.data.running_totals import CORRECTIONS
from netsim.inference.data.suppressed import Suppression
from netsim.inference.data.tables import DataTable, RawTable, Table, TimeColumn, refuse_empty
from netsim.inference.data.times import DATED, Times, holds_days, is_unknown
from netsim.inference.error_models import ERRORS
from netsim.inference.reporting.options import ReportingOptions
from netsim.model.durations import Duration
from netsim.model.parameters import Value, references

INTERVALS = ("previous", "cumulative", "increments")
_SPREADS = {"negative_binomial": "dispersion", "normal": "sd"}
_OWN = (
    *("error", "time", "interval", "reporting", "dispersion", "sd", "dated", "weeks"),
    *("corrections", "suppressed", "line_list", "covers", "sum_over", "totals", "spellings"),
    *("delay", "weekday", "completeness", "as_of"),
)


class Counts(DataTable):
    """Numbers of people in compartments, or of transitions over intervals.

    Args:
        table: A DataFrame or a file. It has a column of days, dates or weeks, optionally `node`
            and `group`, and a column for each thing counted: a compartment ("I"), a transition
            ("I->D"), or a sum of either ("I + H"). An empty cell is a gap.
        error: "exact", "poisson", "negative_binomial", "binomial" or "normal".
        columns: `{column: what it counts}`, to use just these columns, under any names. It also
            names the columns of places, as in `{"Region": "node"}`.
        time: The time column, if there is doubt; or the columns of the year and the week.
        interval: The days that a row's transitions cover; by default the even spacing of the
            rows. "previous" is since the row before. Running totals are fitted by their
            "increments", or as they are with "cumulative".
        reporting: The data's mean is this times the model's count. It may be a `Schedule`, by the
            day on which a count is dated, or vary by node or by group.
        delay: The time from an event to the day on which it is dated: a distribution such as
            `netsim.Gamma`, a number of days, or `{days: probability}`.
        weekday: True estimates an effect of each day of the week, and they average 1. Or seven
            numbers from Monday on, or those of some days, as in `{"sat": 0, "sun": 0}`.
        completeness: For a table whose last days are still filling up: their shares so far, as in
            `[0.9, 0.7, 0.4]`, or the distribution of the time until an event is in the table.
        as_of: The day of the last of those shares; by default the table's last.
        dispersion: The negative binomial's k, in variance = mean + mean^2 / k.
        sd: The normal error's standard deviation.
        dated: Whether a row's time is the "start" or the "end" of its interval. By default it is
            the end, unless the header says otherwise, as "Week beginning" does.
        weeks: "iso" or "mmwr", for numbered weeks that could be either.
        corrections: What to do with a negative number of transitions, or a fall in a running
            total: "merge" it with the rows before, or leave a "gap".
        suppressed: What marks such as "*" stand for: a range such as "1-4", or a meaning for each
            mark. "<5" is a range already. "gaps" makes gaps of them all.
        line_list: The transition that each row is one case of; or True, if `columns` says how
            many cases a row holds. Days and places without a row are zeros.
        covers: The first and last day of a line list; by default those of its cases.
        sum_over: Columns to add the counts over, such as "sex".
        totals: "keep" if rows that look like totals are not, or "drop" if doubtful ones are.
        spellings: "keep" if labels that differ only in case or spacing are distinct, or "merge" if
            doubtful ones are not.
        options: Those of `netsim.read_table` for any file, such as `where`, `relabel`, `wide`,
            `ignore`, `sheet` and `date_order`.

    The numbers in `reporting`, `delay`, `completeness`, `dispersion` and `sd` may each be the name
    of an entry in `priors`.
    """

    columns: dict[str, str]  # what each column counts
    bounds: np.ndarray  # [row, column, least or most]; NaN for a gap
    last: When | None = None

    def __init__(
        self,
        table: Table,
        error: str = "exact",
        *,
        columns: Any = None,
        time: TimeColumn = None,
        interval: float | str | None = None,
        reporting: Value = 1.0,
        delay: Duration | Mapping[float, float] | float | str | None = None,
        weekday: bool | Sequence[float] | Mapping[str, float] = False,
        completeness: Duration | Sequence[float | str] | None = None,
        as_of: When | None = None,
        dispersion: float | str | None = None,
        sd: float | str | None = None,
        dated: str | None = None,
        weeks: str | None = None,
        corrections: str | None = None,
        suppressed: str | Mapping[Any, Any] | None = None,
        line_list: str | bool = False,
        covers: Sequence[Any] | None = None,
        sum_over: Names = (),
        totals: str | None = None,
        spellings: str | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(error, str) or error not in ERRORS:
            raise unknown("error", error, ERRORS, "Counts")
        self.error, self.reporting = error, reporting
        self.spread = _spread(error, {"dispersion": dispersion, "sd": sd})
        self.options = ReportingOptions(error, reporting, delay, weekday, completeness, as_of)
        self.parameters = [*self.options.parameters, *references(self.spread)]
        self.shares = self.options.shares
        self.interval = _checked_interval(interval)
        self.dated = _one_of("dated", dated, DATED)
        self.corrections = _one_of("corrections", corrections, CORRECTIONS)
        self.totals = _one_of("totals", totals, ("keep", "drop"))
        self.spellings = _one_of("spellings", spellings, ("keep", "merge"))
        self.line_list, self.covers = line_list, covers
        self._check_line_list()
        named = CountColumns(columns)
        form = self._format(table, options | {"columns": named.for_reader}, _OWN)
        roles = {axis: [axis] for axis in PLACES}
        source = RawTable(table, form, time, roles, [*named.headers, *as_list(sum_over)])
        weeks = _one_of("weeks", weeks, WEEK_SYSTEMS)
        self._read(source, named, as_list(sum_over), Suppression(suppressed), weeks)
        self._check_transitions()
        if self.options.described:
            self.account.note(f"They are reported with {', '.join(self.options.described)}.")

    def __repr__(self) -> str:
        # Checkpoints know a table by this, and those of version 1.0.0 have none of the options.
        facts = [f"{len(self.table)} rows", self.error, *self.options.described]
        facts += [f"until {self.last}"] * (self.last is not None)
        return f"<Counts of {', '.join(self.columns.values())}: {', '.join(facts)}>"

    def until(self, last: When) -> "Counts":
        """The same data without the rows that end after this day or date."""
        earlier = copy.copy(self)
        earlier.last = last
        return earlier

    def _read(
        self,
        source: RawTable,
        named: CountColumns,
        sum_over: list[str],
        suppression: Suppression,
        weeks: str | None,
    ) -> None:
        self.account, self.time, form = source.account, source.find_time(), source.form
        summed = [find_column(source.found, name, "sum_over") for name in sum_over]
        places = [axis for axis in PLACES if axis in source.found and axis not in summed]
        relabelled = [find_column(source.found, name, "relabel") for name in form.relabel or ()]
        if self.time in (*summed, *relabelled) or {*relabelled} - {*places, *summed}:
            raise InputError(
                f"{source.name}: `relabel` is for the columns of nodes and groups, and `sum_over` "
                'is not for the time. Name a column\'s use, as in columns={"node": "Region"}.'
            )
        if self.time in PLACES:
            raise InputError(f"{source.name}: {self.time!r} cannot be the time. Set time=.")
        keys = [self.time, *places]
        choice = self._choose(source, named, [*keys, *summed])
        self._choose_rows(source, places)
        self.filtered = [name for name in source.found if source.is_filter(name)]
        numeric = [suppression.plain(source.whole[part]) for part in _all_parts(choice)]
        numeric += [source.found[self.time]] * holds_days(source.found[self.time], weeks)
        decimal = form.decimal or cells.decimal_mark(numeric)
        if decimal is None and self.error not in ("exact", "normal"):
            decimal = _mark_of_whole_numbers(numeric[: len(_all_parts(choice))])
        self.times, when, kind = Times.read(
            source.found[self.time], source.whole, form, decimal, weeks
        )
        self.account.note(f"The times are {kind}.")
        labels = {name: source.labels(name) for name in (*places, *summed)}
        table = source.frame({self.time: when, **labels})
        bounds = np.ones((len(table), len(self.columns), 2))
        for at, name in enumerate(choice.quantities):
            own = (source.found[part] for part in choice.parts[name])
            bounds[:, at] = sum(suppression.read(one, decimal, self.account) for one in own)
        if not self.line_list:
            refuse_repeats(table.assign(**dict.fromkeys(_all_parts(choice))), [*table], source)
        written, table = table, spelled(table, summed, self.spellings, is_list=bool(self.line_list))
        self.respelled = {
            axis: {*written[axis].unique()} - {*table[axis].unique()}
            for axis in places
            if axis not in relabelled
        }
        if (summed or relabelled) and not isinstance(self.line_list, str):
            file = Unfiltered(source.whole, source.found, form, _all_parts(choice))
            is_part = are_parts(table, bounds, self.totals, file if form.where else None)
            table, bounds = table[is_part], bounds[is_part]
        if self.line_list:
            table = relabel_table(table.assign(**{"(row)": np.arange(len(table))}), form.relabel)
            table, bounds = table[keys], bounds[table["(row)"]]
        elif summed or relabelled or (self.spellings == "merge" and table.duplicated().any()):
            table, bounds = merged(table, bounds, keys, summed, form.relabel)
        if np.isnan(bounds).all():
            raise InputError(f"{where(table)} has no counts.")
        self.table, self.bounds = table, bounds

    def _choose(self, source: RawTable, named: CountColumns, taken: list[str]) -> Choice:
        """Settle what is counted, and account for the columns that are not."""
        choice = named.choose(source, taken, only_named=isinstance(self.line_list, str))
        self.columns, self.passed_over = dict(choice.quantities), choice.passed_over
        for axis in PLACES:
            if axis in taken:
                why = "set by `columns`" if axis in (named.for_reader or ()) else "by its header"
                self.account.column(axis, source.found[axis].header, why)
        used = {*taken, *_all_parts(choice)}
        unused = [name for name in source.found if name not in used and not source.is_filter(name)]
        if unused:
            headers = listing(source.found[name].header for name in unused)
            self.account.note(f"Columns that are not fitted: {headers}.")
        if isinstance(self.line_list, str):
            if self.columns:
                raise InputError(
                    f"With line_list={self.line_list!r} each row is one case. If "
                    f"{listing(self.columns)} says how many, set line_list=True."
                )
            self.columns = {source.found[self.time].header: self.line_list}
        elif not self.columns:
            example = source.found[unused[0]].header if unused else "cases"
            raise InputError(
                f"{source.name} has no counts. Name them, as in columns={{{example!r}: 'I'}}; or "
                'if each row is a case, say of what, as in line_list="S->I".'
            )
        if self.line_list is True and self.totals != "keep":
            line_lists.refuse_totals(source, [*unused, *taken[1:]])
        return choice

    def _choose_rows(self, source: RawTable, places: Sequence[str]) -> None:
        is_total = pc.match_substring_regex(
            source.found[self.time].cells, r"^(grand )?totals?\b|^all$", ignore_case=True
        )
        source.leave_out(is_total.to_numpy(), "a total over all the times")
        if self.line_list:
            line_lists.leave_out_incomplete(source, self.time, places)
        refuse_empty(source.found[self.time], is_unknown(source.found[self.time]))
        for axis in places:
            refuse_empty(source.found[axis], ~filled(source.found[axis].cells))

    def _check_line_list(self) -> None:
        if not isinstance(self.line_list, str | bool) or self.line_list == "":
            raise InputError(f"`line_list` must be like 'S->I', or True, not {self.line_list!r}.")
        if self.line_list and isinstance(self.interval, str):
            raise InputError("A line list is counted by an `interval` that is a number of days.")
        if self.covers is not None and not (
            self.line_list and isinstance(self.covers, list | tuple) and len(self.covers) == 2
        ):
            raise InputError(
                "`covers` is the first and the last day of a `line_list`, as in "
                'covers=["2020-03-01", "2020-04-30"].'
            )

    def _check_transitions(self) -> None:
        are_flows = ["->" in what for what in self.columns.values()]
        for option in ("interval", "dated", "corrections"):
            if getattr(self, option) is not None and not any(are_flows):
                raise InputError(
                    f"`{option}` is for transitions, such as 'I->R', and there are none."
                )
        if self.line_list and not all(are_flows):
            raise InputError(
                "A line list counts transitions, such as 'S->I', not "
                f"{listing(self.columns.values())}."
            )
        if self.corrections and self.interval == "cumulative":
            raise InputError("`corrections` changes rises, so it needs interval='increments'.")
        if self.times.period and self.dated == "end":
            raise InputError(f"A {self.times.period} that is named needs no `dated`. Leave it out.")

    @property
    def is_dated(self) -> bool:
        return not pd.api.types.is_numeric_dtype(self.table[self.time])


def _all_parts(choice: Choice) -> list[str]:
    return [part for parts in choice.parts.values() for part in parts]


def _mark_of_whole_numbers(columns: Sequence[cells.Column]) -> str | None:
    """The decimal mark that makes "1,250" a whole number. It is left open by "1,000"."""
    for column in columns:
        for groups, decimal in [(",", "."), (".", ",")][: 1 + (column.grid.delimiter == ";")]:
            fractions = rf"^[1-9]\d?\d?[{groups}]([1-9]\d\d|\d[1-9]\d|\d\d[1-9])$"
            if pc.any(pc.match_substring_regex(column.cells, fractions)).as_py():
                return decimal
    return None


def _one_of(option: str, value: Any, known: Sequence[str]) -> str | None:
    if value is not None and not (isinstance(value, str) and value in known):
        raise unknown(f"value of `{option}`", value, known, "Counts")
    return value


def _checked_interval(interval: float | str | None) -> float | str | None:
    if isinstance(interval, str) and interval not in INTERVALS:
        raise unknown("interval", interval, INTERVALS, "Counts")
    return None if interval is None else _positive("interval", interval)


def _positive(option: str, value: Any) -> float | str:
    return value if isinstance(value, str) else positive(f"`{option}`", value)


def _spread(error: str, given: Mapping[str, Any]) -> float | str:
    needed = _SPREADS.get(error)
    for option, value in given.items():
        if option != needed and value is not None:
            raise InputError(f"error={error!r} has no use for `{option}`. Leave it out.")
    if needed and given[needed] is None:
        raise InputError(
            f"error={error!r} needs `{needed}`: a number, or the name of an entry in `priors`."
        )
    return _positive(needed, given[needed]) if needed else 0.0
