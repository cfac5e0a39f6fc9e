"""Recorded moves of people, or of animals, from one population to another."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from _epifiles.matching import positions
from netsim.checks import When
from netsim.compiler.regimes import warn_of_empty_divisors
from netsim.errors import warn
from netsim.interventions.context import InterventionContext
from netsim.interventions.courses import all_courses
from netsim.interventions.idle import Cause
from netsim.interventions.measure import Action, Measure, Phase
from netsim.interventions.populations import PopulationsToday
from netsim.io.movement_tables import read_movements
from netsim.kernels.jit import inline, kernel
from netsim.kernels.records import record, table
from netsim.kernels.streams import Key, binomial, derive, hypergeometric, whole
from netsim.model.parameters import MOVEMENT_MULTIPLIER
from netsim.networks.populations import Populations
from netsim.results.serialization import same

# A row takes from the groups `first` to before `last`. Its `edge` is -1 if the network has none.
_ROW = record(signed="source target first last edge", real="count")
_FEW_DRAWS = 32
_ROUNDING = 1e-9


@dataclass(frozen=True, init=False, eq=False)
class Movements(Measure):
    """Move people between populations for good, as a table says.

    Each row takes `count` of the living in `source` at random, or all of them if there are fewer.
    They keep their compartment, group, dwell clock and vaccine status. A day's rows act in their
    order, and follow closures and the movement multiplier. The tallies are `moved`, and `unmoved`
    for those who were not there to take.

    Args:
        table: A DataFrame or a file, with `date` or `time` (a whole day), `source`, `target`,
            `count` and perhaps `group`.
        options: Those of `netsim.read_table`, such as `columns` and `where`.
    """

    phase = Phase.MOVE
    table: Mapping[str, Any]

    def __init__(
        self,
        table: Any,
        *,
        start: When | None = None,
        end: When | None = None,
        name: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(start=start, end=end, name=name)
        object.__setattr__(self, "table", read_movements(table, **options))

    def __eq__(self, other: object) -> bool:
        return same(self, other)

    __hash__ = None  # type: ignore[assignment]

    def prepare(self, context: InterventionContext) -> Action:
        compiled = context.compiled
        network = context.populations("edges with a `day`, or a `start` and an `end`")
        days, rows = self._rows(context, network)
        first_row = days.searchsorted(np.arange(compiled.days + 2))
        acting = days[(days >= max(context.days[0], 0)) & (days <= context.days[1])]
        if not len(acting):
            context.idle("none of its rows moves anyone on a day when it is on")
        elif acting[0] > compiled.days:
            reason = f"its first move is on day {acting[0]:,.0f}, but the run ends on day "
            context.idle(f"{reason}{compiled.days}", Cause.LATE)
        warn_of_empty_divisors(compiled)
        shortage = (
            f"{context.label}: some rows move more people than their source has, so only those "
            "who are there move. The tally 'unmoved' counts the rest."
        )

        def act(today: PopulationsToday, is_on: bool) -> None:
            moved, unmoved, run = today._tally("moved"), today._tally("unmoved"), today._run
            due = rows[first_row[today.day] : first_row[today.day + 1]]
            if not (is_on and len(due)):
                return
            key, keys = today._daily_key(context.label, today.day), run.regimes.stage_keys
            going, groups = _shares_going(today, due), len(network.groups)
            _move_cohorts(today, due, going, key)
            taken, short = _move(today._people, keys, groups, due, going, run.is_random, key)
            run.recount()
            if short and not unmoved.any():
                warn(shortage)
            moved[today.day] += taken
            unmoved[today.day] += short

        return act

    def _rows(
        self, context: InterventionContext, network: Populations
    ) -> tuple[np.ndarray, np.ndarray]:
        """The days and the rows that move anyone, in the order in which they act."""
        given, start, engine = self.table, context.compiled.start, context.compiled.engine
        if "date" in given and start is None:
            raise context.error("its table has dates, so give the date of day 0 as `start`")
        days = given["time"] if "time" in given else given["date"] - np.datetime64(start)
        days, count = days.astype(float), given["count"]
        if engine.is_random and (count % 1).any():
            raise context.error(
                f"the {engine.name!r} engine can only move whole people, but a `count` is "
                f"{count[count % 1 > 0][0]:g}"
            )

        def find(known: pd.Index, column: str, kind: str) -> np.ndarray:
            what = f"{context.label}: the {column} column"
            return positions(known, given[column], kind, what)

        source, target = (find(network.nodes, end, "node") for end in ("source", "target"))
        groups: dict[str, Any] = {"first": 0, "last": len(network.groups)}
        if "group" in given:
            group = find(network.groups, "group", "group")
            groups = {"first": group, "last": group + 1}
        shape, edges = (len(network),) * 2, (network.edge_source, network.edge_target)
        known = pd.Index(np.ravel_multi_index(edges, shape))
        edge = known.get_indexer(np.ravel_multi_index((source, target), shape))
        rows = table(_ROW, source=source, target=target, edge=edge, count=count, **groups)
        kept = np.flatnonzero((source != target) & (count > 0))
        kept = kept[days[kept].argsort(kind="stable")]
        return days[kept], rows[kept]


def _shares_going(today: PopulationsToday, rows: np.ndarray) -> np.ndarray:
    """By row: what today's closures and movement multiplier leave of it."""
    place = np.ravel(today._compiled.binding.locate(MOVEMENT_MULTIPLIER, today.day))
    arriving = today._run.values[0, place[:: len(today.groups)]] * today._in_force("movement")
    is_open, by_edge = today._in_force("node"), np.append(today._in_force("edge"), 1.0)
    return (arriving * is_open)[rows["target"]] * is_open[rows["source"]] * by_edge[rows["edge"]]


def _move_cohorts(today: PopulationsToday, rows: np.ndarray, going: np.ndarray, key: Key) -> None:
    """Those who await a dose, or its effect, take each row in proportion with everyone else."""
    for cohorts in all_courses(today):
        living = today._people[today._run.regimes.stage_keys != 0].sum(axis=0)
        people = np.vstack([cohorts, np.maximum(living - cohorts.sum(axis=0), 0)])
        keys = np.ones(len(people), today._run.regimes.stage_keys.dtype)
        _move(people, keys, len(today.groups), rows, going, False, key)
        cohorts[:] = np.maximum(people[:-1], 0)


@kernel
def _move(
    people: np.ndarray,
    stage_keys: np.ndarray,
    groups: int,
    rows: np.ndarray,
    going: np.ndarray,
    is_random: bool,
    key: Key,
) -> tuple[float, float]:
    """Returns the number who moved, and the number who were not there."""
    moved = short = 0.0
    for at, row in enumerate(rows):
        row_key, wanted, there = derive(key, at), row["count"] * going[at], 0.0
        if is_random and going[at] < 1:
            wanted = binomial(derive(row_key, 0), row["count"], going[at])
        elif is_random:
            wanted = whole(row_key, 0, wanted)
        source, target = row["source"] * groups, row["target"] * groups
        for stage in range(len(people)):
            for group in range(row["first"], row["last"]):
                there += people[stage, source + group] * (stage_keys[stage] != 0)
        if wanted > there:
            short += (wanted - there) * (wanted - there > _ROUNDING * wanted)
            wanted = there
        moved += wanted
        for stage in range(len(people)):
            for group in range(row["first"], row["last"]):
                present = people[stage, source + group]
                if stage_keys[stage] == 0 or present == 0 or wanted == 0:
                    continue
                taken = present * (wanted / there)
                if is_random:
                    own_key = derive(row_key ^ stage_keys[stage], group)
                    taken = _marked_among(own_key, there, present, wanted)
                    there, wanted = there - present, wanted - taken
                people[stage, source + group] -= taken
                people[stage, target + group] += taken
    return moved, short


@inline
def _marked_among(key: Key, total: float, marked: float, draws: float) -> float:
    """Hypergeometric. For many draws, people are taken or put back by chance until the number is
    right, which treats all alike and so is exact."""
    if marked == total or draws == total:
        return min(marked, draws)
    if draws <= _FEW_DRAWS:
        return hypergeometric(key, total, marked, draws)
    found, others = 0.0, 0.0
    while found + others != draws:
        short = draws - found - others
        one, another, key = derive(key, 0), derive(key, 1), derive(key, 2)
        if short > 0:
            chance = short / (total - found - others)
            found += binomial(one, marked - found, chance)
            others += binomial(another, total - marked - others, chance)
        else:
            chance = -short / (found + others)
            found -= binomial(one, found, chance)
            others -= binomial(another, others, chance)
    return found
