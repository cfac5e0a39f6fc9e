"""One table of counts in one fit: each number, with the days and the place that it covers."""

import datetime
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from _epifiles.columns import where
from _epifiles.errors import warn
from netsim.checks import to_day
from netsim.errors import InputError, listing
from netsim.inference.data import line_lists, running_totals
from netsim.inference.data.count_columns import PLACES
from netsim.inference.data.counts import Counts
from netsim.inference.data.places import EVERY, column_places, row_places
from netsim.inference.data.suppressed import in_words
from netsim.inference.data.times import Coverage

_SHOWN = 4


class CountedSeries:
    """Gives each column's entries: `value`, `upper`, `begin`, `end`, `node`, `group`, `source`.

    Args:
        axes: The labels of the network's nodes and groups.
        can_level_off: Whether the model can keep up a steady number of new cases.
    """

    def __init__(
        self,
        counts: Counts,
        axes: Mapping[str, pd.Index],
        start: datetime.date | None,
        compartments: Collection[str],
        *,
        can_level_off: bool,
    ) -> None:
        self._counts, self._axes, self._can_level_off = counts, axes, can_level_off
        self._days, self._day_zero = counts.days(start), start
        self._start = start if counts.is_dated else None
        self._places, self._is_part = row_places(counts, axes)
        self._columns = column_places(counts, axes, compartments)
        self._until = np.inf if counts.last is None else to_day("The last day", counts.last, start)
        self.last_day = 0.0  # of the whole table, once it has been gone through

    def __iter__(self) -> Iterator[tuple[str, pd.DataFrame]]:
        counts, shown = self._counts, []
        for name, place in self._columns.items():
            value, upper = counts.bounds[:, [*counts.columns].index(name)].T
            rows = self._places.assign(**place, value=value, upper=upper, row=counts.table.index)
            is_flow = "->" in counts.columns[name]
            entries = self._transitions(name, rows) if is_flow else self._people(name, rows)
            self._check_values(name, entries, is_flow)
            self._add_total(name, entries, is_flow)
            shown.append(entries.assign(quantity=counts.columns[name]))
            yield name, entries.assign(source=self._sources(name, entries))
        if sum(map(len, shown)) == 0:
            raise InputError(f"{where(counts.table)} has no counts that can be fitted.")
        self._show(pd.concat(shown, ignore_index=True))

    def _people(self, name: str, rows: pd.DataFrame) -> pd.DataFrame:
        counts, end, day = self._counts, self._days, "the day of its row"
        if counts.times.period:
            end = counts.times.coverage(end, self._start, None, None).end
            day = f"the last day of its {counts.times.period}"
        counts.account.note(
            f"Column {name!r} counts the people in {counts.columns[name]} on {day}."
        )
        return self._known(self._timed(rows, end, end))

    def _known(self, entries: pd.DataFrame) -> pd.DataFrame:
        """Without gaps, and without later rows, whose corrections must not reach back."""
        entries = entries.dropna(subset="value")
        self.last_day = entries["end"].to_numpy().max(initial=self.last_day)
        return entries[entries["end"] <= self._until]

    def _timed(self, rows: pd.DataFrame, begin: np.ndarray, end: np.ndarray) -> pd.DataFrame:
        counts = self._counts
        counts.refuse_early(end, self._day_zero)
        rows = rows.assign(begin=begin, end=end)[self._is_part]
        if not counts.line_list and (again := rows.duplicated(["end", *PLACES])).any():
            raise InputError(
                f"{where(counts.table, rows['row'][again].iloc[0])} has the time and place of an "
                "earlier row, spelled another way. Remove one."
            )
        return rows

    def _transitions(self, name: str, rows: pd.DataFrame) -> pd.DataFrame:
        counts, interval = self._counts, self._counts.interval
        if counts.line_list:
            entries, rule = self._from_line_list(rows)
        else:
            coverage = counts.times.coverage(self._days, self._start, counts.dated, interval)
            entries = self._timed(rows, coverage.end, coverage.end)
            entries["begin"], rule = self._beginnings(entries, coverage)
        entries = self._known(entries)
        counts.account.note(f"Column {name!r} counts {counts.columns[name]} {rule}.")
        if interval == "increments":
            self._refuse(name, entries, entries["value"] < 0, "is negative, and a running total.")
            self._question_new_counts(name, entries)
            entries = running_totals.increments(entries)
        elif interval == "cumulative":
            self._question_totals(name, entries)
        elif not counts.line_list:
            self._question_running_totals(name, entries)
        if (counts.corrections or interval == "increments") and (entries["value"] < 0).any():
            entries = self._corrected(name, entries)
        self._question_first_period(name, entries)
        return entries.assign(begin=entries["begin"].clip(lower=0))

    def _question_first_period(self, name: str, entries: pd.DataFrame) -> None:
        counts, early = self._counts, entries[(entries["begin"] < 0) & (entries["end"] > 0)]
        if early.empty:
            return
        cut = "begins before the run does, and is compared with only its days after day 0."
        is_start = (counts.dated or counts.times.dated) == "start"
        if is_start and ((early["begin"] < -1) & (early["value"] > 0)).any():
            warn(f"{self._sources(name, early.iloc[:1])[0]} {cut} Start earlier, or leave it out.")
        else:
            counts.account.note(f"The first period {cut}")

    def _beginnings(self, entries: pd.DataFrame, coverage: Coverage) -> tuple[pd.Series, str]:
        """When each row's period begins, and the rule in words."""
        interval, end = self._counts.interval, entries["end"]
        if interval == "increments":
            return end, "as running totals, whose rises are fitted; the first is only their base"
        if interval == "cumulative":
            return 0 * end, "since day 0"
        if interval == "previous":
            before = entries.sort_values("end").groupby([*PLACES])["end"].shift(fill_value=0.0)
            return before, "since the row before"
        if coverage.length is None:
            raise InputError(
                f"{where(self._counts.table)}: the times are not evenly spaced, so say what a "
                "row's transitions cover, with interval= a number of days, 'previous' or, for "
                "running totals, 'increments'."
            )
        lengths = np.broadcast_to(coverage.length, self._days.shape)[self._is_part]
        span = in_words(lengths.min(), lengths.max())
        rule = "on the day of its row" if span == "1" else f"in the {span} days {coverage.words}"
        return end - lengths, rule

    def _from_line_list(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
        counts, times = self._counts, self._counts.times
        own = 7.0 if times.is_weekly else 1.0  # the days to which a case is dated
        length = float(counts.interval or own)
        if times.period == "month" or (times.is_weekly and length % 7):
            raise InputError(
                f"{where(counts.table, column=counts.time)}: a line list needs days or weeks, and "
                "an `interval` that holds a whole number of them."
            )
        end = self._days
        if times.is_weekly or counts.dated:
            own = own if times.is_weekly else length
            end = times.coverage(self._days, self._start, counts.dated, own).end
        first, last = np.ceil(end.min()) - own + 1, np.ceil(end.max())
        if counts.covers is not None:
            first, last = (
                to_day("A day in `covers`", day, self._day_zero) for day in counts.covers
            )
            if not 0 <= first <= last:
                raise InputError("`covers` needs a first day and then a last, from day 0 on.")
            if own > 1 and ((np.append(end, last) - first + 1) % own).any():
                raise InputError(f"`covers` must hold the list's periods of {own:g} days whole.")
        inside = (end > first - 1) & (end <= last)
        counts.account.left_out(counts.table.index[~inside], "outside the days in `covers`")
        cases = self._timed(rows, end, np.where(inside, end, last))[inside[self._is_part]]
        places = {axis: self._listed_places(axis, cases) for axis in PLACES}
        # Cases on day 0 are refused, and must not hide in a longer period.
        self._refuse_day_zero(counts.time, cases)
        edges = line_lists.period_edges(first, last, length)
        rule = (
            f"in periods of {length:g} day(s), from {self._day(first)} to {self._day(last)}; a "
            "period with no row is a zero"
        )
        return line_lists.tallied(cases, edges, places), rule

    def _listed_places(self, axis: str, cases: pd.DataFrame) -> np.ndarray:
        """The nodes or groups that a line list covers: all, unless `where` chose among them."""
        counts, seen = self._counts, np.unique(cases[axis])
        if axis not in counts.table or axis in counts.filtered:
            return seen if len(seen) else np.array([EVERY])
        every = np.arange(len(self._axes[axis]))
        if len(absent := self._axes[axis][np.setdiff1d(every, seen)]):
            found = f"{axis} {listing(absent)} has no row, and is fitted as having no cases."
            counts.account.note(f"The {found}")
            if {*counts.filtered} - {counts.time}:
                warn(
                    f"{where(counts.table)}: {found} If `where` removed its rows, list the "
                    f'{axis}s that remain, as in where={{"{axis}": [...]}}.'
                )
        return every

    def _corrected(self, name: str, entries: pd.DataFrame) -> pd.DataFrame:
        counts, falls = self._counts, entries[entries["value"] < 0]
        method = counts.corrections or "merge"
        kept = running_totals.corrected(entries, method)
        found = (
            f"{len(falls):,} downward correction(s), of {-falls['value'].sum():,.10g} in all, the "
            f"first on {self._day(falls['end'].min())}"
        )
        done = "Each is a gap"
        if method == "merge":
            done = (
                f"Merging each with its neighbours leaves {len(kept):,} of {len(entries):,} counts"
            )
        if excess := round(kept["value"].sum() - entries["value"].sum(), 6):
            done += f", so the counts that are fitted add up to {excess:,.10g} more than the file's"
        if counts.corrections:
            counts.account.note(f"Column {name!r} has {found}. {done}.")
        else:
            warn(
                f"{where(counts.table, column=name)} has {found}. {done}. To accept that, set "
                'corrections="merge"; to leave out only the falls, corrections="gap".'
            )
        return kept

    def _question_running_totals(self, name: str, entries: pd.DataFrame) -> None:
        counts = self._counts
        sign = running_totals.looks_cumulative(name, entries, can_level_off=self._can_level_off)
        if sign is None or (counts.interval is not None and sign == "perhaps"):
            return
        doubt = (
            f"{where(counts.table, column=name)} hardly ever falls, like a running total. "
            "If it is one, set interval='increments'."
        )
        if counts.interval is not None:
            warn(f"{doubt} It was fitted as new counts.")
            return
        doubt += " If it holds new counts, say how many days a row covers, as in interval=1."
        if sign == "plainly":
            raise InputError(doubt)
        warn(doubt)

    def _question_new_counts(self, name: str, totals: pd.DataFrame) -> None:
        steps = running_totals.steps_of(totals)
        falls, rises = steps[steps < 0], steps[steps > 0]
        if len(falls) > max(len(steps) / 4, 2) and -falls.sum() > rises.sum() / 4:
            raise InputError(
                f"{where(self._counts.table, column=name)} falls {len(falls):,} times in "
                f"{len(steps):,}, so it is no running total. Give new counts a table of their own, "
                "without interval='increments'."
            )

    def _question_totals(self, name: str, entries: pd.DataFrame) -> None:
        counts = self._counts
        steps = running_totals.steps_of(entries)
        if falls := int((steps < 0).sum()):
            counts.account.note(f"Column {name!r} falls {falls:,} time(s), and is fitted as it is.")
        if counts.error not in ("exact", "normal") and len(steps) > 1:
            warn(
                f"{where(counts.table, column=name)}: running totals share their errors, but "
                "interval='cumulative' takes them for independent, so the estimates will look too "
                "certain. interval='increments' fits their rises."
            )

    def _check_values(self, name: str, entries: pd.DataFrame, is_flow: bool) -> None:
        error, values = self._counts.error, entries["value"]
        if error == "normal":
            return
        fix = ' If it corrects earlier ones, set corrections="merge" or "gap".' * is_flow
        self._refuse(
            name,
            entries,
            values < 0,
            f"is negative, which a count cannot be.{fix} If it marks a hidden count, say so, as in "
            f'suppressed={{"{values.min():.10g}": "1-4"}}.',
        )
        if error != "exact":
            problem = f"is not whole, as error={error!r} needs. Use 'normal'."
            self._refuse(name, entries, values % 1 != 0, problem)
        if is_flow:
            self._refuse_day_zero(name, entries)

    def _refuse_day_zero(self, name: str, entries: pd.DataFrame) -> None:
        self._refuse(
            name,
            entries,
            (entries["value"] > 0) & (entries["end"] == 0),
            "transitions cannot precede day 0, on which the run starts. Start earlier, or leave "
            'the row out with `where`. If it is dated by its first day, set dated="start".',
        )

    def _refuse(self, name: str, entries: pd.DataFrame, faulty: pd.Series, problem: str) -> None:
        if faulty.any():
            first = entries[faulty].iloc[:1]
            value = first["value"].iloc[0]
            raise InputError(f"{self._sources(name, first)[0]}: {value:.10g} {problem}")

    def _sources(self, name: str, entries: pd.DataFrame) -> list[str]:
        """Where each entry is in the file. A day tells apart those that share a row."""
        table = self._counts.table
        source, column = where(table), where(table, column=name).removeprefix(where(table))
        if "row" not in entries:
            return [f"{source}, the count for {self._day(end)}" for end in entries["end"]]
        if table.index.is_unique:
            return [f"{source}, row {row}{column}" for row in entries["row"].tolist()]
        pairs = zip(entries["row"].tolist(), entries["end"].tolist(), strict=True)
        return [f"{source}, row {row}{column} on {self._day(end)}" for row, end in pairs]

    def _day(self, day: float) -> str:
        if self._start is None or day % 1:
            return f"day {day:g}"
        return str(self._start + datetime.timedelta(day))

    def _add_total(self, name: str, entries: pd.DataFrame, is_flow: bool) -> None:
        if entries.empty:
            return
        account = self._counts.account
        if is_flow and self._counts.interval != "cumulative":
            sums = entries[["value", "upper"]].sum()
            total = sums["value"] if sums["value"] == sums["upper"] else in_words(*sums)
            account.total(f"sum of {name}", total)
        else:
            account.total(f"peak of {name}", entries.groupby("end")["value"].sum().max())

    def _show(self, entries: pd.DataFrame) -> None:
        """The first counts, with the days that each covers."""
        is_period = entries["end"] - entries["begin"] >= 1
        first, top = (entries["begin"] + 1).where(is_period, entries["end"]), entries.iloc[:_SHOWN]
        shown = {
            "from": [*map(self._day, first.iloc[:_SHOWN])],
            "to": [*map(self._day, top["end"])],
            "day": top["end"].to_numpy(),
            **{
                axis: ["all" if at == EVERY else known[at] for at in top[axis]]
                for axis, known in self._axes.items()
            },
            "of": top["quantity"].to_numpy(),
            "count": [*map(in_words, top["value"], top["upper"])],
        }
        account = self._counts.account
        account.show(pd.DataFrame(shown))
        account.row_count = len(entries)
        span = first.min(), entries["end"].max()
        account.total("times", " to ".join(map(self._day, span)))
