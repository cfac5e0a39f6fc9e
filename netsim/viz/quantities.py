"""What can be plotted from a result: its columns, and a few sums of them."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.checks import to_day, whole_number
from netsim.errors import InputError, unknown
from netsim.model.compartments import Compartments
from netsim.networks.network import positions
from netsim.results.result import Result
from netsim.viz import style

ACTIVE, NEW, CUMULATIVE = "infected", "infections", "cumulative infections"
DEAD = "dead"
EVERYWHERE = slice(None)


@dataclass(frozen=True)
class Quantity:
    """The sum of some of a result's compartments, transitions or tallies."""

    of: str
    columns: tuple[str, ...]
    colour: str
    cumulative: bool = False

    @property
    def unit(self) -> str:
        if self.of == "compartments":
            return "People"
        if self.of == "tallies":
            return "Each day"
        return "Total so far" if self.cumulative else "New each day"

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


def heading(name: str) -> str:
    """The name of a sum with a capital letter. The user's own names are left as they are."""
    if name == NEW:
        return "New infections"
    return name.capitalize() if name in (ACTIVE, CUMULATIVE, DEAD) else name


def colours(result: Result) -> dict[str, str]:
    """The colour of each of the model's compartments, recorded or not."""
    return style.compartment_colours(result._names.compartments, _infected(result), _dead(result))


def quantities(result: Result) -> dict[str, Quantity]:
    """Every column, and each sum whose parts were all recorded."""
    infections = tuple(result.settings["infections"])
    sums = {
        ACTIVE: Quantity("compartments", _infected(result), style.VERMILION),
        NEW: Quantity("transitions", infections, style.VERMILION),
        CUMULATIVE: Quantity("transitions", infections, style.VERMILION, cumulative=True),
        DEAD: Quantity("compartments", _dead(result), style.INK),
    }
    recorded = {*result.compartments, *result.transition_names}
    found = {
        name: sum_ for name, sum_ in sums.items() if sum_.columns and {*sum_.columns} <= recorded
    }
    shades = colours(result)
    found |= {name: Quantity("compartments", (name,), shades[name]) for name in result.compartments}
    for index, name in enumerate(result.transition_names):
        found[name] = Quantity("transitions", (name,), style.colour(index))
    return found


def quantity(result: Result, name: str) -> Quantity:
    """A column, a sum, a tally, or a label of a classification, such as "I" for every "I:…"."""
    known = quantities(result)
    if name in known:
        return known[name]
    if name in result._batch.tallies:
        return Quantity("tallies", (name,), style.BLUE)
    compartments = _compartments(result)
    if compartments and all(map(compartments.has_label, str(name).split(":"))):
        parts = _select(compartments, name)
        if {*parts} <= {*result.compartments}:
            return Quantity("compartments", parts, known[parts[0]].colour)
    raise unknown("recorded column", name, [*known, *result._batch.tallies])


def population(result: Result, by: str, group: slice = EVERYWHERE) -> np.ndarray | None:
    """People on day 0 in each node or group, unless some compartments were not recorded."""
    if len(result.compartments) < len(result._names.compartments):
        return None
    first = result.array(by=("node", "group"))[0, 0, :, group].sum(axis=2)
    return first.sum(axis=1 if by == "node" else 0)


def only(result: Result, kind: str, label: Hashable | None) -> slice:
    """The slice that holds one node or one group, or all of them for None."""
    if label is None:
        return EVERYWHERE
    labels = result.nodes if kind == "node" else result.groups
    at = int(positions(labels, [label], kind, f"`{kind}`")[0])
    return slice(at, at + 1)


def day_number(result: Result, day: Any) -> int:
    """A day or a date within the result."""
    number = whole_number("`day`", to_day("`day`", day, result.start))
    if number > result.days:
        raise InputError(f"`day` is {day}, but the result ends on {day_name(result, result.days)}.")
    return number


def day_name(result: Result, day: int) -> str:
    if result.start is None:
        return f"day {day}"
    date = result.dates()[day]
    return f"{date.day} {date:%b %Y}"


def _compartments(result: Result) -> Compartments | None:
    declared = result.settings["model"]["compartments"]
    return None if isinstance(declared, str) else Compartments(declared)  # text if too long to list


def _select(compartments: Compartments, selector: str) -> tuple[str, ...]:
    return tuple(compartments.names[at] for at in compartments.select(selector, "A column"))


def _infected(result: Result) -> tuple[str, ...]:
    return tuple(result._names.compartments[at] for at in result._names.infected)


def _dead(result: Result) -> tuple[str, ...]:
    compartments, dead = _compartments(result), result.settings["model"]["dead"]
    names = (
        [name for label in dead for name in _select(compartments, label)] if compartments else []
    )
    return tuple(dict.fromkeys(names))
