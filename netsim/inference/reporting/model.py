"""The observation model: from runs to daily series, and from those to reports.

A *series* is one quantity in one place, by day. A *row* is one reported count. Its mean adds up,
over the days that it covers, the delayed series times the share that is reported on that day.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.inference import error_models
from netsim.inference.error_models import BINOMIAL, EXACT
from netsim.inference.observations import EVERY, KNOWN, Observations
from netsim.inference.reporting.binding import by_day
from netsim.inference.reporting.delays import Delay
from netsim.inference.reporting.draws import AddErrors, add_errors
from netsim.inference.reporting.process import Process
from netsim.inference.reporting.rhythm import later_rows
from netsim.kernels.jit import kernel, signed
from netsim.kernels.records import record, table
from netsim.model.parameters import Schedule, Varying
from netsim.results.record import Batch, Layout, Record

NO_NEGATIVE_INDICES = True

# A row covers the days from `first` to `last`. `delay` is 0 if it has none.
ROW = record("series process delay first last is_flow")
Rows = slice | np.ndarray
_ALL = slice(None)


class Expected(NamedTuple):
    """The law of each report, as [run, row]. A run whose values are impossible has NaN means."""

    means: np.ndarray
    spreads: np.ndarray  # a dispersion, an sd, or the chance of a binomial

    def of(self, runs: Any) -> "Expected":
        return Expected(self.means[runs], self.spreads[runs])


class ReportingWeights(NamedTuple):
    """All that follows from the unknowns alone. The first axis is the run, or 1 for every run."""

    factors: np.ndarray  # [run, process, day]
    delays: np.ndarray  # [run, delay, days late]
    spreads: np.ndarray  # [run, row]


class ReportingModel:
    """Threads can share it, and it can be sent to a cluster.

    Attributes:
        record: The least that a simulation must record for it.
        days: The last day that any row covers.
    """

    def __init__(self, data: Observations) -> None:
        if (partial := (data.begin % 1 != 0) | (data.end % 1 != 0)).any():
            raise InputError(
                f"{data.sources[partial.argmax()]} is not for a whole day, and simulations record "
                "whole days. Round the times, or use method='da-mcmc'."
            )
        self.data, self.days = data, int(data.end.max(initial=0))
        keys = np.column_stack([data.quantity, data.node, data.group])
        self._series, series = np.unique(keys, axis=0, return_inverse=True)
        self._delays = list(dict.fromkeys(one.delay for one in data.processes if one.delay))
        delay = [self._delays.index(one.delay) + 1 if one.delay else 0 for one in data.processes]
        self.rows = table(
            ROW,
            series=series.ravel(),
            process=data.process,
            delay=np.array(delay, int)[data.process],
            first=np.where(data.is_flow, data.begin + 1, data.end),
            last=data.end,
            is_flow=data.is_flow,
        )
        self._is_binomial = data.error == BINOMIAL
        self.record = Record(
            nodes=bool((data.node != EVERY).any()),
            groups=bool((data.group != EVERY).any()),
            compartments=_recorded(data, data.compartments),
            transitions=_recorded(data, data.flows),
        )

    def __len__(self) -> int:
        return len(self.data)

    def reader(self, layout: Layout) -> "SeriesReader":
        """What picks the series out of runs that are recorded like this. Keep it."""
        return SeriesReader(self.data, self._series, layout)

    def weights(self, values: np.ndarray) -> ReportingWeights:
        """From the unknowns, as [run, unknown] or as one vector for every run."""
        data, values = self.data, np.atleast_2d(values)
        named = {**data.fixed, **dict(zip(data.unknowns, values.T, strict=True))}
        factors = _stacked([one.factors(named, self.days) for one in data.processes])
        delays = [self._no_delay, *(one.by_day(named, self.days) for one in self._delays)]
        spreads = np.where(
            data.spread_unknown == KNOWN, data.spread, values[:, data.spread_unknown]
        )
        return ReportingWeights(factors, _stacked(delays), spreads)

    def expected(
        self, series: np.ndarray, weights: ReportingWeights, rows: Rows = _ALL
    ) -> Expected:
        """From `series` [run, day, series], which need only reach the last day of these rows."""
        chosen, series = self.rows[rows], np.ascontiguousarray(series, float)
        runs, days, width = series.shape
        if days <= chosen["last"].max(initial=0) or width != len(self._series):
            raise ValueError("The series do not cover these rows.")
        if len(weights.spreads) not in (1, runs):
            raise ValueError("The weights are for other runs.")
        means, spreads = np.empty((2, runs, len(chosen)))
        spreads[:] = weights.spreads[:, rows]
        find_means(chosen, series, weights.factors, weights.delays, means)
        if (binomial := self._is_binomial[rows]).any():
            find_chances(chosen, binomial, series, weights.factors, weights.delays, spreads)
        return Expected(means, spreads)

    def log_likelihoods(
        self, expected: Expected, rows: Rows = _ALL, *, floored: bool = False
    ) -> np.ndarray:
        """[run, row]. An exact count has 0 where it is met. `floored` ranks impossible runs too."""
        return error_models.scores(self.seen[rows], *expected, floored=floored)

    def variances(self, expected: Expected, rows: Rows = _ALL) -> np.ndarray:
        return error_models.variances(self.data.error[rows], *expected)

    def reports(
        self, expected: Expected, seed: int, runs: np.ndarray, noise: AddErrors = add_errors
    ) -> np.ndarray:
        """Draws of every row. Each depends on the seed, its run's number and its position alone."""
        reports = expected.means.copy()
        if (self.data.error != EXACT).any():
            noise(seed, runs, self.data.error, np.ascontiguousarray(expected.spreads), reports)
        return reports

    def rows_on(self, day: int) -> np.ndarray:
        """The rows that end on this day."""
        return np.flatnonzero(self.rows["last"] == day)

    def labels(self) -> pd.DataFrame:
        """For each row: time, node, group, quantity, observed, column and begin."""
        return self.data.labels.assign(column=list(self.data.columns), begin=self.data.begin)

    def carried_on(
        self,
        days: int,
        unknowns: Sequence[str] | None = None,
        walks: Mapping[str, Schedule] | None = None,
        *,
        complete: bool = False,
    ) -> "ReportingModel":
        """With rows after the data's, in their rhythm, up to this day. None is still incomplete.

        Args:
            unknowns: The names of the values that it will be given, if walks have added some.
            walks: The longer schedule of each entry of `priors` that drifts.
            complete: Whether the data's own rows are as they will be once every report is in.
        """
        data, processes = self.data, [_longer(one, walks or {}) for one in self.data.processes]
        finished = [replace(one, completeness=None) for one in processes]
        parts = [np.empty((0, 3))]
        keys = pd.DataFrame({"process": data.process, "series": self.rows["series"]})
        for own in keys.assign(column=data.columns).groupby([*keys, "column"]).indices.values():
            own = own[data.end[own].argsort(kind="stable")]
            begin, end = later_rows(data.begin[own], data.end[own], days, data.start)
            parts.append(np.column_stack([end, np.full(len(end), own[-1]), begin]))
        end, like, begin = np.unique(np.vstack(parts), axis=0).T
        known = len(data)
        longer = data.take(np.append(np.arange(known), like).astype(int))
        longer.begin[known:], longer.end[known:] = begin, end
        longer.value[known:] = longer.upper[known:] = np.nan
        longer.process[0 if complete else known :] += len(processes)
        longer.labels["time"] = longer.end
        longer.labels.loc[known:, longer.labels.columns.isin(_OBSERVED)] = np.nan
        if unknowns is not None:
            moved = [*(list(unknowns).index(name) for name in data.unknowns), KNOWN]
            longer.spread_unknown[:] = np.array(moved)[longer.spread_unknown]
            longer = replace(longer, unknowns=tuple(unknowns))
        return ReportingModel(replace(longer, processes=(*processes, *finished)))

    def plain(self) -> dict[str, Any]:
        """As lists, tuples, dicts, dates and numeric arrays, for `from_plain`."""
        parts = {field.name: getattr(self.data, field.name) for field in fields(self.data)}
        labels = {
            name: column.to_numpy() if column.dtype == float else column.tolist()
            for name, column in self.data.labels.items()
        }
        return parts | {"labels": labels, "processes": [*map(asdict, self.data.processes)]}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        def part(value: Any) -> Any:
            return Delay(**value) if isinstance(value, dict) else value

        processes = (Process(**{k: part(v) for k, v in one.items()}) for one in plain["processes"])
        rebuilt = {"labels": pd.DataFrame(plain["labels"]), "processes": tuple(processes)}
        return cls(Observations(**{**plain, **rebuilt}))

    @cached_property
    def seen(self) -> np.ndarray:
        return error_models.seen(self.data)

    @cached_property
    def _no_delay(self) -> np.ndarray:
        return np.eye(1, self.days + 1)


_OBSERVED = ("observed", "at_least", "at_most")


class SeriesReader:
    """Adds up recorded counts and flows into series."""

    def __init__(self, data: Observations, series: np.ndarray, layout: Layout) -> None:
        self.width, shape = len(series), (len(layout.nodes), len(layout.groups))
        cells: tuple[list[Any], list[Any]] = [], []
        for index, (quantity, *place) in enumerate(series):
            is_flow = bool(data.flows[quantity].any())
            names = layout.transitions if is_flow else layout.compartments
            lacks = zip(place, shape, data.places, strict=True)
            if {*data.members[quantity]} - {*names} or any(
                code != EVERY and size != whole for code, size, whole in lacks
            ):
                raise InputError(
                    f"The data count {' + '.join(data.members[quantity])}, and the runs do not "
                    "record that for the same nodes and groups."
                )
            nodes, groups = (
                range(size) if code == EVERY else [code]
                for code, size in zip(place, shape, strict=True)
            )
            grid = np.ix_(nodes, groups, [*map(names.index, data.members[quantity])])
            own = np.ravel_multi_index(grid, (*shape, len(names))).ravel()
            cells[is_flow].append(np.column_stack([own, np.full(len(own), index)]))
        self.cells = [np.vstack(one) if one else None for one in cells]

    def __call__(self, batch: Batch) -> np.ndarray:
        """[run, day, series]."""
        return self.of(batch.counts, batch.flows)

    def of(self, counts: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """[..., series] from arrays [..., row, column], such as those of one day."""
        series = np.zeros((*counts.shape[:-2], self.width))
        flat = series.reshape(-1, self.width)
        for cells, recorded in zip(self.cells, (counts, flows), strict=True):
            if cells is not None and len(flat):
                _gather(cells, np.ascontiguousarray(recorded).reshape(len(flat), -1), flat)
        return series


def _recorded(data: Observations, are_members: np.ndarray) -> list[str]:
    """The compartments, or the transitions, that any quantity has, in the model's order."""
    names = {
        at: name
        for members, own in zip(data.members, are_members, strict=True)
        for at, name in zip(np.flatnonzero(own), members, strict=False)
    }
    return [names[at] for at in sorted(names)]


def _stacked(parts: Sequence[np.ndarray]) -> np.ndarray:
    stacked = np.empty((max(map(len, parts)), len(parts), parts[0].shape[1]))
    for at, part in enumerate(parts):
        stacked[:, at] = part
    return stacked


def _longer(process: Process, walks: Mapping[str, Schedule]) -> Process:
    if process.source is None or process.source not in walks:
        return process
    pieces = by_day(walks[process.source], None)
    reporting = list(pieces.values())
    if isinstance(first := reporting[0], Varying):  # a walk for each place
        label = next(k for k, name in (first.values or {}).items() if name == process.reporting[0])
        reporting = [piece.values[label] for piece in reporting]
    return replace(process, changes=tuple(pieces), reporting=tuple(reporting))


@kernel
def _gather(cells: np.ndarray, recorded: np.ndarray, series: np.ndarray) -> None:
    for at in range(len(recorded)):
        for cell in range(len(cells)):
            series[at, cells[cell, 1]] += recorded[at, cells[cell, 0]]


@kernel
def find_means(
    rows: np.ndarray, series: np.ndarray, factors: np.ndarray, delays: np.ndarray, means: np.ndarray
) -> None:
    for run in range(len(series)):
        by_day, by_lag = factors[min(run, len(factors) - 1)], delays[min(run, len(delays) - 1)]
        total = 0.0
        for at in range(len(rows)):
            row, before = rows[at], rows[max(at - 1, 0)]
            own, first = row["series"], signed(row["first"])
            is_same = own == before["series"] and row["process"] == before["process"]
            if is_same and first == before["first"] and row["last"] > before["last"]:
                first = signed(before["last"]) + 1  # a running total goes on from the last
            else:
                total = 0.0
            for day in range(first, signed(row["last"]) + 1):
                dated = series[run, day, own]
                if row["delay"]:
                    # Nothing happens before day 1, and people were as on day 0.
                    dated, earlier = 0.0, 1.0
                    for lag in range(day):
                        dated += by_lag[row["delay"], lag] * series[run, day - lag, own]
                        earlier -= by_lag[row["delay"], lag]
                    if not row["is_flow"]:
                        dated += earlier * series[run, 0, own]
                total += by_day[row["process"], day] * dated
            means[run, at] = 0.0 if total < 0 else total  # an ODE solver can undershoot 0


@kernel
def find_chances(
    rows: np.ndarray,
    is_binomial: np.ndarray,
    series: np.ndarray,
    factors: np.ndarray,
    delays: np.ndarray,
    chances: np.ndarray,
) -> None:
    """The chance of the binomial with a row's mean and variance.

    Each event is in the row with a chance q that depends on its day. So the count has the mean
    sum(q) and the variance sum(q) - sum(q^2). If q is the same for all, it is that binomial.
    """
    for run in range(len(series)):
        by_day, by_lag = factors[min(run, len(factors) - 1)], delays[min(run, len(delays) - 1)]
        for at in range(len(rows)):
            if not is_binomial[at]:
                continue
            row = rows[at]
            first, last = signed(row["first"]), signed(row["last"])
            total = squares = 0.0
            if row["is_flow"]:
                for event in range(1 if row["delay"] else first, last + 1):
                    chance = 0.0
                    for day in range(max(first, event), (last if row["delay"] else event) + 1):
                        chance += by_day[row["process"], day] * by_lag[row["delay"], day - event]
                    events = max(series[run, event, row["series"]], 0.0)
                    total, squares = total + events * chance, squares + events * chance * chance
            chances[run, at] = (
                min(squares / total, 1.0) if squares > 0 else by_day[row["process"], last]
            )
