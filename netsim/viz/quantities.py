"""What can be plotted from a result: its columns, and a few sums of them."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.checks import to_day, whole_number
from netsim.errors import InputError, unknown
from netsim.model.compartments import Compartments
from netsim.model.transitions import flow_name
from netsim.networks.network import positions
from netsim.results.result import Result
from netsim.viz import style

ACTIVE, NEW, CUMULATIVE = "active infections", "new infections", "cumulative infections"
DEAD = "dead"
EVERYWHERE = slice(None)


@dataclass(frozen=True)
class Quantity:
    """The sum of some of a result's compartments, or of some of its transitions."""

    of: str
    columns: tuple[str, ...]
    colour: str
    cumulative: bool = False

    @property
    def unit(self) -> str:
        if self.of == "compartments":
            return "People"
        return "Total so far" if self.cumulative else "New each day"

    def values(self, result: Result, node: Any = EVERYWHERE, group: Any = EVERYWHERE) -> np.ndarray:
        """[run, time], summed over slices of the nodes and groups."""
        total = sum(cells[:, :, node, group].sum(axis=(2, 3)) for cells in self._cells(result))
        return np.cumsum(total, axis=1) if self.cumulative else np.asarray(total)

    def means(self, result: Result, by: str, group: slice = EVERYWHERE) -> np.ndarray:
        """[time, node or group], averaged over the runs."""
        other = 2 if by == "node" else 1
        total = sum(cells[..., group].mean(axis=0).sum(axis=other) for cells in self._cells(result))
        return np.cumsum(total, axis=0) if self.cumulative else np.asarray(total)

    def _cells(self, result: Result) -> list[np.ndarray]:
        names = result.compartments if self.of == "compartments" else result.transition_names
        array = result.array(self.of, by=("node", "group"))
        return [array[..., names.index(column)] for column in self.columns]


def heading(name: str) -> str:
    """The name of a sum with a capital letter. The user's own names are left as they are."""
    return name.capitalize() if name in (ACTIVE, NEW, CUMULATIVE, DEAD) else name


def colours(result: Result) -> dict[str, str]:
    """The colour of each of the model's compartments, recorded or not."""
    return style.compartment_colours(result._names.compartments, _infected(result), _dead(result))


def quantities(result: Result) -> dict[str, Quantity]:
    """Every column, and each sum whose parts were all recorded."""
    infections = _infection_flows(result)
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
    """A column, a sum, or a label of a classification, such as "I" for "I:young" and "I:old"."""
    known = quantities(result)
    if name in known:
        return known[name]
    compartments = _compartments(result)
    if compartments and all(map(compartments.has_label, str(name).split(":"))):
        parts = _select(compartments, name)
        if {*parts} <= {*result.compartments}:
            return Quantity("compartments", parts, known[parts[0]].colour)
    raise unknown("recorded column", name, known)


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


def _infection_flows(result: Result) -> tuple[str, ...]:
    compartments, declared = _compartments(result), result.settings["model"]["transitions"]
    if compartments is None or isinstance(declared, str):
        return ()
    names = compartments.names
    flows = [
        flow_name(names[source], names[compartments.relabel(source, each["target"], "")])
        for each in declared
        if each["type"] == "Infection" and each.get("transmits", True)
        for source in compartments.select(each["source"], "")
    ]
    return tuple(dict.fromkeys(flows))
