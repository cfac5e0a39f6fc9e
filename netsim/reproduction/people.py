"""People free of infection, and classes of them that share the course of an infection."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from netsim.compiler.compiled import CompiledModel
from netsim.compiler.edges import edge_factors
from netsim.compiler.transitions import Reach
from netsim.model.expressions import Expression
from netsim.model.rules import Rule
from netsim.networks.calendars import Calendar
from netsim.networks.individuals import Individuals
from netsim.reproduction.state import StartingState

_CLASS_WIDTH = 0.005  # on the log scale


class HealthyPeople(StartingState):
    """Each of the people of day 0 is a cell. `pressure` leaves out what passes along edges.

    Attributes:
        whole: The compiled model, with any who are yet to be born.
        factors: By kind of edge: what multiplies its weights while it is active.
        shares: By kind of edge: the share of days on which it is.
    """

    def __init__(self, compiled: CompiledModel, time: float) -> None:
        assert isinstance(compiled.network, Individuals)
        self.whole, self.network, binding = compiled, compiled.network, compiled.binding
        self.epoch = int(binding.epochs.searchsorted(time, side="right")) - 1
        self.factors = edge_factors(compiled, self.network, binding.values)[self.epoch]
        self.shares = Calendar(self.network, compiled.start).shares_active(since=int(time))
        founders = slice(self.network.founders)
        present = replace(compiled, binding=binding.among(founders))
        super().__init__(present, binding.values, time, self.network.by_locale.codes[founders])
        self.transitions.transmissions[:] = [
            replace(one, weight=one.weight[founders]) if isinstance(one.weight, np.ndarray) else one
            for one in self.transitions.transmissions
        ]
        self._known: dict[Expression, np.ndarray] = {}
        self._everyone, self._example = self, np.empty(0, np.int64)

    def value(self, expression: Expression, rule: Rule | None = None) -> np.ndarray:
        if self._everyone is not self:
            return self._everyone.value(expression, rule)[self._example]
        if rule is None:
            return super().value(expression)
        if expression not in self._known:
            values = super().value(expression, rule)
            self._known[expression] = (
                np.broadcast_to(values[:1], values.shape) if np.ptp(values) == 0 else values
            )
        return self._known[expression]

    def pressure(self, infected: Mapping[int, np.ndarray]) -> np.ndarray:
        found = np.zeros((len(self.transitions.forces), self.cells))
        for row, rule in zip(found, self.transitions.forces, strict=True):
            if rule.reach == Reach.EDGES:
                continue
            for cause in rule.infectivity.keys() & infected.keys():
                row += infected[cause] * self.value(rule.infectivity[cause], rule)
            if rule.reach == Reach.EVERYONE:
                row[:] = row.sum()  # its rate is already shared among the living
            else:
                group = self.network.by_group.codes[: self.cells]
                contacts = self.network.mixing_contacts * self.factors[0] * self.shares[0]
                row[:] = contacts * np.bincount(group, row)[group] / np.bincount(group)[group]
        return found

    def course_values(self, infected: list[int]) -> Iterator[np.ndarray]:
        """By person, each number that shapes the course of an infection."""
        for rule in self.transitions.hazards:
            if rule.source in infected:
                yield self.value(rule.rate, rule)
        for timed in self.transitions.timed:
            if timed.source in infected:
                yield from (self.value(one, timed) for one in (timed.share, *timed.arguments))

    def only(self, people: np.ndarray) -> "HealthyPeople":
        """A cell for each of these people, who still see everyone in their counts."""
        fewer = copy.copy(self)
        fewer._everyone, fewer._example = self, people
        fewer.cells, fewer.sizes = len(people), np.ones(len(people))
        fewer.compiled = replace(self.compiled, binding=self.compiled.binding.among(people))
        return fewer


def classes_of(columns: Iterable[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
    """A class for rows whose numbers all but agree, and an example of each class."""
    codes = np.zeros(size, np.int64)
    for column in columns:
        if size and np.ptp(column) > 0:
            if column.dtype.kind == "f":
                column = np.floor(np.log(column.clip(1e-300, 1e300)) / _CLASS_WIDTH).astype(int)
            column = column - column.min()
            codes = pd.factorize(codes * (column.max() + 1) + column)[0]
    example = np.zeros(codes.max(initial=-1) + 1, np.int64)
    example[codes] = np.arange(size)
    return codes, example
