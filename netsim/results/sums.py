"""What a name stands for in a result: a column, a tally, or a sum of columns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netsim.errors import InputError, unknown
from netsim.results.result import Result

ACTIVE, NEW, CUMULATIVE, DEAD = "infected", "infections", "cumulative infections", "dead"
EVERYWHERE = slice(None)


@dataclass(frozen=True)
class Sum:
    """The sum of some of a result's compartments, transitions or tallies."""

    of: str
    columns: tuple[str, ...]
    cumulative: bool = field(default=False, kw_only=True)

    def values(self, result: Result, node: Any = EVERYWHERE, group: Any = EVERYWHERE) -> np.ndarray:
        """[run, time], summed over slices of the nodes and groups."""
        if self.of == "tallies" and node == group == EVERYWHERE:
            return result._batch.tallies[self.columns[0]]
        total = sum(cells[:, :, node, group].sum(axis=(2, 3)) for cells in self._cells(result))
        return np.cumsum(total, axis=1) if self.cumulative else np.asarray(total)

    def means(self, result: Result, by: str, group: slice = EVERYWHERE) -> np.ndarray:
        """[time, node or group], averaged over the runs."""
        other = 2 if by == "node" else 1
        total = sum(cells[..., group].mean(axis=0).sum(axis=other) for cells in self._cells(result))
        return np.cumsum(total, axis=0) if self.cumulative else np.asarray(total)

    def _cells(self, result: Result) -> list[np.ndarray]:
        if self.of == "tallies":
            raise InputError(f"The tally {self.columns[0]!r} is not kept by node or by group.")
        names = result.compartments if self.of == "compartments" else result.transition_names
        array = result.array(self.of, by=("node", "group"))
        return [array[..., names.index(column)] for column in self.columns]


def recorded_sums(result: Result) -> dict[str, Sum]:
    """Every column, and each usual sum whose parts were all recorded."""
    infections = tuple(result.settings["infections"])
    usual = {
        ACTIVE: Sum("compartments", infected_compartments(result)),
        NEW: Sum("transitions", infections),
        CUMULATIVE: Sum("transitions", infections, cumulative=True),
        DEAD: Sum("compartments", dead_compartments(result)),
    }
    recorded = {*result.compartments, *result.transition_names}
    return (
        {name: one for name, one in usual.items() if one.columns and {*one.columns} <= recorded}
        | {name: Sum("compartments", (name,)) for name in result.compartments}
        | {name: Sum("transitions", (name,)) for name in result.transition_names}
    )


def find_sum(result: Result, name: str) -> Sum:
    """A column; else a tally; else a label, such as "I" for every "I:…"; else a usual sum."""
    known, tallies = recorded_sums(result), result._batch.tallies
    if name in tallies and name not in (*result.compartments, *result.transition_names):
        return Sum("tallies", (name,))
    if parts := _labelled(result, [name]):
        if {*parts} <= {*result.compartments}:
            return Sum("compartments", parts)
    elif name in known:
        return known[name]
    raise unknown("recorded column", name, [one for one in (*known, *tallies) if one != name])


def infected_compartments(result: Result) -> tuple[str, ...]:
    return tuple(result._names.compartments[at] for at in result._names.infected)


def dead_compartments(result: Result) -> tuple[str, ...]:
    return _labelled(result, result.settings["model"]["dead"])


def _labelled(result: Result, selectors: Iterable[str]) -> tuple[str, ...]:
    """The compartments, recorded or not, that have all the labels of any of the selectors."""
    wanted = [{*map(str.strip, str(selector).split(":"))} for selector in selectors]
    return tuple(
        name
        for name in result._names.compartments
        if any(labels <= {*name.split(":")} for labels in wanted)
    )
