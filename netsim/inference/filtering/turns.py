"""Which counts the draws are made to match, and in which steps."""

import numpy as np

from netsim.compiler.populations import PopulationTables
from netsim.engines.populations.job import PopulationJob
from netsim.inference.error_models import BINOMIAL, EXACT
from netsim.inference.filtering.forcing import HELD, SOURCE, TURN, Forcing
from netsim.inference.reporting.model import ReportingModel, SeriesReader
from netsim.kernels.records import table
from netsim.model.rules import OUTSIDE

_MANY = 50  # events. Binomial reports of more are met well enough by luck, and cost less so.


class ForcingPlan:
    """What does not depend on the unknowns.

    Attributes:
        is_forced: By row of the observation model.
    """

    def __init__(self, reporting: ReportingModel, reader: SeriesReader, job: PopulationJob) -> None:
        compiled, tables = job.compiled, job.usual.tables
        self._rows, self._width = reporting.rows, len(compiled.layout.transitions)
        self._places: list[np.ndarray] = []  # by group: the recorded flows that it adds up
        self.is_forced = np.zeros(len(reporting), bool)
        value, per_day = reporting.data.value, compiled.steps_per_day or 1  # or else by day
        suitable, is_exact = _suitable(reporting), reporting.data.error == EXACT
        steps, turns = [np.empty(0, int)], [np.empty(0, TURN)]
        for series in np.unique(self._rows["series"][suitable]):
            cells = reader.cells[1]
            assert cells is not None
            places = cells[cells[:, 1] == series, 0]
            moves = self._channels(tables, places)[0]
            is_shared = any(np.isin(places, other).any() for other in self._places)
            if is_shared or not len(moves) or (tables.moves["source"][moves] == OUTSIDE).any():
                continue
            own = np.flatnonzero(suitable & (self._rows["series"] == series))
            own = own[_apart(self._rows[own])]
            is_quick = (self._rows["first"] == self._rows["last"]) & (len(moves) * per_day == 1)
            own = own[(is_exact | is_quick | (value <= _MANY))[own]]
            if len(own):
                when, these = _turns(self._rows[own], value[own], per_day)
                these["report"], these["group"] = own[these["report"]], len(self._places)
                steps.append(when)
                turns.append(these)
                self.is_forced[own] = True
                self._places.append(places)
        order = np.concatenate(steps).argsort(kind="stable")
        self._turns, every = np.concatenate(turns)[order], np.arange(compiled.days * per_day + 1)
        self._turn_start = np.concatenate(steps)[order].searchsorted(every)
        self._usual = tables.moves, self._sources(tables)

    def forcing(self, tables: PopulationTables, factors: np.ndarray, particles: int) -> Forcing:
        """`factors` is the share reported, as [process, day]."""
        moves, usual = self._usual
        sources, start, counted = usual if tables.moves is moves else self._sources(tables)
        return Forcing(
            self._turns,
            self._turn_start,
            sources,
            start,
            counted,
            reported=factors[self._rows["process"], self._rows["last"]],
            owed=np.zeros((len(self._places), particles)),
            odds=np.empty((len(sources), particles)),
            held=np.empty(len(sources), HELD),
        )

    def _channels(self, tables: PopulationTables, places: np.ndarray) -> tuple[np.ndarray, ...]:
        """The moves and cells behind these recorded flows, in the order of cells and then moves."""
        column = tables.moves["column"]
        recorded = tables.cell_row[:, None].astype(int) * self._width + column
        return np.nonzero(np.isin(recorded, places) & (column >= 0))[::-1]

    def _sources(self, tables: PopulationTables) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sources, counted, start = [np.empty(0, SOURCE)], [np.empty(0, np.int64)], [0]
        for places in self._places:
            moves, cells = self._channels(tables, places)
            stages, before = tables.moves["source"][moves], sum(map(len, counted))
            first = np.flatnonzero(np.diff(stages, prepend=-1) | np.diff(cells, prepend=-1))
            ends = {"first": before + first, "last": before + np.append(first, len(moves))[1:]}
            sources.append(table(SOURCE, stage=stages[first], cell=cells[first], **ends))
            counted.append(moves)
            start.append(start[-1] + len(first))
        return np.concatenate(sources), np.array(start), np.concatenate(counted)


def _suitable(reporting: ReportingModel) -> np.ndarray:
    """The rows that count each of some events, or each with one chance."""
    data, rows = reporting.data, reporting.rows
    varying = [len(one.reporting) > 1 or one.weekday or one.completeness for one in data.processes]
    is_constant = np.array([not one for one in varying])[data.process]
    is_whole = np.array([one.reporting == (1,) for one in data.processes])[data.process]
    is_plain = np.where(
        data.error == BINOMIAL,
        is_constant | (rows["first"] == rows["last"]),
        (data.error == EXACT) & is_constant & is_whole,
    )
    is_count = (data.value == data.upper) & (data.value % 1 == 0) & (data.value >= 0)
    return is_plain & is_count & data.is_flow & (rows["delay"] == 0) & (data.begin >= 0)


def _apart(rows: np.ndarray) -> list[int]:
    """The positions of as many rows as share no day, in the order of time."""
    chosen, reached = [], 0
    for at in rows["last"].argsort(kind="stable").tolist():
        if reached < rows["first"][at] <= rows["last"][at]:
            chosen.append(at)
            reached = rows["last"][at]
    return chosen


def _turns(rows: np.ndarray, value: np.ndarray, per_day: int) -> tuple[np.ndarray, np.ndarray]:
    """Their steps, and the turns. Within a row, events follow the trend of the rows around it."""
    first, last = (rows["first"].astype(int) - 1) * per_day, rows["last"].astype(int) * per_day
    owner, start = np.arange(len(rows)).repeat(last - first), np.cumsum([0, *(last - first)])
    within = np.arange(len(owner)) - start[owner]
    steps, rates = first[owner] + within, (value + 2) / (last - first)
    trend = np.exp(np.interp(steps, (first + last - 1) / 2, np.log(rates)))
    trend /= np.bincount(owner, trend)[owner]
    to_come = owner + 1 - trend.cumsum() + trend
    share = np.where(steps + 1 == last[owner], 1.0, trend / to_come)
    parts = {"value": value[owner], "share": share, "mean": value[owner] * trend}
    return steps, table(TURN, report=owner, is_first=within == 0, **parts)
