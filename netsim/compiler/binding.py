"""Parameter values, bound to the units of one network and to the days of one calendar.

Every number goes into one flat vector, and everything else holds positions in it. Another set of
values for the plain-number parameters is then just another vector, with nothing to rebuild.
"""

import copy
import datetime
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from _epifiles.matching import positions
from netsim.checks import is_number, to_day
from netsim.errors import InputError, listing, unknown
from netsim.model.expressions import Expression
from netsim.model.parameters import (
    MULTIPLIERS,
    ByAttribute,
    ByGroup,
    Scalar,
    Schedule,
    Value,
    Varying,
)
from netsim.model.rules import Limit
from netsim.networks.network import Network, Partition, as_numbers

Position = int | np.ndarray
"""Where a value is in the vector: one place for all units, or a place for each."""


class Binding:
    """The value of every parameter, for every unit, at every time.

    Attributes:
        values: The vector.
        position: Where each plain-number parameter is in it.
        epochs: The times from which the values stay constant, starting with 0.
    """

    def __init__(
        self, parameters: Mapping[str, Value], network: Network, start: datetime.date | None
    ) -> None:
        self._network, self._start, self._given = network, start, parameters
        numbers = {name: value for name, value in parameters.items() if is_number(value)}
        self.position = {name: index for index, name in enumerate(numbers)}
        self._chunks = [np.array(list(numbers.values()), float)]
        self._length, self._by_group = len(numbers), list[np.ndarray]()
        self._pieces = {name: self._bind(name, value) for name, value in parameters.items()}
        self.values = np.concatenate(self._chunks)
        self.epochs = self.changes(parameters)

    def changes(self, names: Iterable[str]) -> np.ndarray:
        """Time 0, and the later times at which any of these parameters changes."""
        scheduled = [times for name in names if len(times := self._pieces[name][0]) > 1]
        return np.unique(np.concatenate(scheduled)) if scheduled else np.zeros(1)

    def before(self, time: float) -> "Binding":
        """As if no schedule changed at this time or later."""
        known = copy.copy(self)
        known._pieces = {
            name: (times[times < time], pieces[: (times < time).sum()])
            for name, (times, pieces) in self._pieces.items()
        }
        return known

    def among(self, units: Any) -> "Binding":
        """As if these were all the units."""
        fewer = copy.copy(self)
        fewer._pieces = {
            name: (times, [one if isinstance(one, int) else one[units] for one in pieces])
            for name, (times, pieces) in self._pieces.items()
        }
        return fewer

    def locate(self, name: str, time: float = 0.0) -> Position:
        times, pieces = self._pieces[name]
        return pieces[times.searchsorted(time, side="right") - 1 if len(pieces) > 1 else 0]

    @property
    def schedules(self) -> list[str]:
        return list(filter(self.is_scheduled, self._given))

    def is_scheduled(self, name: str) -> bool:
        return len(self._pieces[name][0]) > 1

    def variations(self, names: Iterable[str]) -> list[np.ndarray]:
        """The per-unit positions of those parameters that differ between units."""
        pieces = (piece for name in sorted(names) for piece in self._pieces[name][1])
        return [piece for piece in pieces if isinstance(piece, np.ndarray)]

    def positions(self, names: Iterable[str]) -> np.ndarray:
        """Every place in the vector that these parameters read."""
        pieces = [piece for name in names for piece in self._pieces[name][1]]
        if all(isinstance(piece, int) for piece in pieces):
            return np.array(sorted(set(pieces)), int)
        return np.unique(np.concatenate(list(map(np.ravel, pieces))))

    def varies_by_group(self, name: str, time: float | None = None) -> bool:
        """At this time, or else ever."""
        pieces = self._pieces[name][1] if time is None else [self.locate(name, time)]
        return any(piece is one for piece in pieces for one in self._by_group)

    def add(self, name: str, pieces: Mapping[float, float | np.ndarray]) -> None:
        """Bind one more schedule, of numbers for all or by unit. Its times must be epochs."""
        places = [self._append(np.ravel(one)) + np.arange(np.size(one)) for one in pieces.values()]
        shared = [one if len(one) > 1 else int(one[0]) for one in places]
        self._pieces[name] = np.array(list(pieces)), shared
        self.values = np.concatenate(self._chunks)

    def at(
        self, names: Iterable[str], values: np.ndarray, time: float = 0.0, units: Any = slice(None)
    ) -> dict[str, np.ndarray]:
        """Each parameter's value. The last axis is over `units`, or of length 1 if all alike."""
        located = {name: self.locate(name, time) for name in names}
        return {
            name: values[..., slice(where, where + 1) if isinstance(where, int) else where[units]]
            for name, where in located.items()
        }

    def largest(self, expression: Expression) -> float:
        """The most that an expression of parameters comes to, for any unit at any time."""
        if expression.is_dynamic:
            return 0.0
        if (place := self._plain_position(expression)) is not None:
            return float(self.values[place])
        names = expression.parameters
        values = (expression.evaluate(self.at(names, self.values, t)) for t in self.changes(names))
        return max(map(_largest_number, values))

    def vectors(self, changes: Mapping[str, Any]) -> np.ndarray:
        """A vector for each set of values, given an array of values for some parameters."""
        columns = np.broadcast_arrays(*map(np.atleast_1d, changes.values()))
        vectors = np.tile(self.values, (len(columns[0]), 1))
        for name, column in zip(changes, columns, strict=True):
            vectors[:, self._position_of(name, "Values to vary")] = column
        return vectors

    def check_numbers(self, names: Iterable[str], where: str) -> None:
        """Insist that these parameters are plain numbers."""
        for name in names:
            self._position_of(name, where)

    def check(self, limits: Iterable[Limit], values: np.ndarray) -> None:
        """Raise an InputError if any vector breaks a limit, for any unit, at any time."""
        doubtful = (limit for limit in limits if not self._plainly_keeps(limit, values))
        for limit, time, value in self._evaluate(doubtful, values):
            if (bad := ~limit.admits(value)).any():
                at = np.unravel_index(bad.argmax(), bad.shape)
                context = f" for {self._describe(at[-1])}" if value.shape[-1] > 1 else ""
                raise limit.error(
                    float(value[at]), context + (f" from day {time:g}" if time else "")
                )

    def _plainly_keeps(self, limit: Limit, values: np.ndarray) -> bool:
        """Most limits are on one plain number, which needs no arrays."""
        place = self._plain_position(limit.expression)
        return place is not None and values.ndim == 1 and limit.admits(float(values[place]))

    def _plain_position(self, expression: Expression) -> int | None:
        return self.position.get(expression.value) if expression.kind == "parameter" else None

    def admits(self, limits: Iterable[Limit], values: np.ndarray) -> np.ndarray:
        """Which of these vectors keep to every limit."""
        admitted = np.ones(len(values), bool)
        for limit, _, value in self._evaluate(limits, values):
            admitted &= limit.admits(value).all(axis=-1)
        return admitted

    def _evaluate(
        self, limits: Iterable[Limit], values: np.ndarray
    ) -> Iterator[tuple[Limit, float, np.ndarray]]:
        for limit in limits:
            names = limit.expression.parameters
            if names and not limit.expression.is_dynamic:
                for time in self.changes(names):
                    yield limit, time, limit.expression.evaluate(self.at(names, values, time))

    def _describe(self, unit: Any) -> str:
        node, group = (
            listing(part.labels[[part.codes[unit]]].tolist())
            for part in (self._network.by_node, self._network.by_group)
        )
        return f"node {node}" + (f", group {group}" if len(self._network.groups) > 1 else "")

    def _bind(self, name: str, value: Value) -> tuple[np.ndarray, list[Position]]:
        where = f"Parameter {name!r}"
        if name in self.position:
            return np.zeros(1), [self.position[name]]
        if not isinstance(value, Schedule):
            return np.zeros(1), [self._bind_piece(value, where)]
        by_day: dict[float, Scalar | Varying] = {}
        for when, piece in value.values.items():
            day = to_day(f"A change in {name!r}", when, self._start)
            if day in by_day:
                raise InputError(f"{where} has two values for day {day:g}.")
            by_day[day] = piece
        if min(by_day) > 0:
            if name not in MULTIPLIERS:
                raise InputError(f"{where} has no value before day {min(by_day):g}. Add day 0.")
            by_day[0.0] = 1.0
        # Of the values that start on or before day 0, the latest is in force.
        ahead = {max(day, 0.0): by_day[day] for day in sorted(by_day)}
        return np.array(list(ahead)), [self._bind_piece(piece, where) for piece in ahead.values()]

    def _bind_piece(self, value: Scalar | Varying, where: str) -> Position:
        if not isinstance(value, Varying):
            return self._bind_scalar(value, where)
        if not isinstance(value, ByAttribute):
            kind = "group" if isinstance(value, ByGroup) else "node"
            partition = self._network.by_group if kind == "group" else self._network.by_node
            places = self._bind_table(partition, value.values, value.default, kind, where)
            self._by_group += [places] * (kind == "group")
            return places
        column = self._network.attribute(value.name, where)
        if value.values is not None:
            partition = Partition.of(column)
            return self._bind_table(partition, value.values, value.default, value.name, where)
        numbers, absent = as_numbers(column), column.isna().to_numpy()
        if (bad := ~np.isfinite(numbers) & ~absent).any():
            raise InputError(
                f"{where}: {value.name!r} is {listing(column[bad][:1])} for "
                f"{self._describe(bad.argmax())}, which is not a finite number."
            )
        distinct, codes = np.unique(numbers[~absent], return_inverse=True)
        places = np.full(len(numbers), -1, np.int32)
        places[~absent] = self._append(distinct) + codes
        return self._fill(places, value.default, where, self._describe)

    def _bind_table(
        self,
        partition: Partition,
        table: Mapping[Any, Scalar],
        default: Scalar | None,
        kind: str,
        where: str,
    ) -> np.ndarray:
        places = np.full(len(partition.labels) + 1, -1, np.int32)  # the last serves code -1
        listed = positions(partition.labels, table, kind, where)
        places[listed] = [self._bind_scalar(value, where) for value in table.values()]

        def describe(unit: int) -> str:
            code = partition.codes[unit]
            labels = partition.labels[[code]].tolist() if code >= 0 else None
            return f"{kind} {listing(labels)}" if labels else self._describe(unit)

        return self._fill(places[partition.codes], default, where, describe)

    def _fill(
        self, places: np.ndarray, default: Scalar | None, where: str, name: Callable[[int], str]
    ) -> np.ndarray:
        if (missing := places < 0).any():
            if default is None:
                culprit = name(int(missing.argmax()))
                raise InputError(f"{where} has no value for {culprit}. Add one, or a default.")
            places[missing] = self._bind_scalar(default, where)
        return places

    def _bind_scalar(self, value: Scalar, where: str) -> int:
        if isinstance(value, str):
            return self._position_of(value, where)
        return self._append(np.array([value], float))

    def _position_of(self, name: str, where: str) -> int:
        if name in self.position:
            return self.position[name]
        if name in self._given:
            raise InputError(f"{where}: {name!r} must be a plain number to be used here.")
        raise unknown("parameter", name, self._given, where)

    def _append(self, values: np.ndarray) -> int:
        self._chunks.append(values)
        self._length += len(values)
        return self._length - len(values)


def _largest_number(values: np.ndarray) -> float:
    most = float(values.max())
    return most if math.isfinite(most) else float(np.nan_to_num(values).max())
