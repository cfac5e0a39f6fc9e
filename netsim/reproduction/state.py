"""The disease-free state or a later one, and the value and slope of any expression there."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from netsim.compiler.compiled import CompiledModel
from netsim.compiler.contacts import Transfers
from netsim.compiler.program import NEVER, WITH_COUNTS
from netsim.compiler.transitions import Hazard, lower
from netsim.engines.populations.job import PopulationRun
from netsim.engines.populations.rates import Moment, update_all
from netsim.errors import InputError
from netsim.model.expressions import OPERATIONS, Expression, hazard_per_probability
from netsim.model.rules import OUTSIDE, Rule

# A slope is read off the imaginary part after an imaginary step, which cancels nothing.
_STEP = 1e-40
_STEEPEST = 1e12
_FEW = 1e-8  # cases, as a share of all people


def _hazard(total: Any) -> Any:
    inside = (total.real > 0) & (total.real < 1)
    return np.where(inside, -np.log(1 - total) / total, hazard_per_probability(total.real))


# numpy orders complex numbers by real, then imaginary part: min and max get one-sided slopes.
_COMPLEX: dict[str, Callable[..., Any]] = OPERATIONS | {
    "abs": lambda x: np.maximum(x, -x),
    "floor": lambda x: np.floor(x.real),
    "%": lambda a, b: a - b * np.floor(a.real / b.real),
    "hazard": _hazard,
}


class StartingState(ABC):
    """Who is where at the start, with the parameter values of one time.

    A *cell* is a group of a population, or a person. A *node* is where a count is taken.

    Attributes:
        people: [compartment, cell]
        occupied: The compartments that hold anyone.
    """

    def __init__(
        self, compiled: CompiledModel, values: np.ndarray, time: float, locale: np.ndarray
    ) -> None:
        self.compiled, self.values, self.time, self._locale = compiled, values, time, locale
        self.rules, self.transitions, self.cells = compiled.rules, lower(compiled), len(locale)
        self.people = compiled.initial.mean_counts(compiled.seed_counts(values[None]))[0]
        self.sizes = self.people.sum(axis=0)
        self.occupied = set(np.flatnonzero(self.people.any(axis=1)).tolist())

    @abstractmethod
    def pressure(self, infected: Mapping[int, np.ndarray]) -> np.ndarray:
        """[force, cell]: the infectious contacts a day from these people, on one person."""

    @property
    def transfers(self) -> Transfers | None:
        """The rates at which people go from cell to cell, if any do."""
        return None

    def outcomes(self, rule: Rule) -> Iterable[tuple[int, bool]]:
        """Where a rule may lead, and whether a vaccine has spared those who go there."""
        return [(rule.target, False)]

    def at_risk(self, rule: Rule) -> np.ndarray:
        return np.ones(self.cells) if rule.source == OUTSIDE else self.people[rule.source]

    def by_node(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._locale, values)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return values[self._locale]

    def value(self, expression: Expression, rule: Rule | None = None) -> np.ndarray:
        """By cell. As in a run, it may be undefined where nobody lives."""
        values = np.broadcast_to(self._evaluate(expression, None), self.cells)
        bad = ~((values >= 0) & (values < np.inf))
        felt = bad & (self.sizes > 0)
        if rule is not None and felt.any():
            raise InputError(
                f"A rate of {self.rules.name(rule.source, rule.target)} is {values[felt][0]:g} "
                "while nobody is infected, so R0 is undefined. Does `initial` leave out a species?"
            )
        return np.where(bad, 0.0, values)

    def slope(self, hazard: Expression, rule: Rule, kind: str, compartment: int) -> np.ndarray:
        """By cell: what one more person in a local count, or in a total, adds to a hazard."""
        if not any(leaf.kind == kind and compartment in leaf.value for leaf in hazard.walk()):
            return np.zeros(self.cells)
        with np.errstate(all="ignore"):
            stepped = self._evaluate(hazard, (kind, compartment))
            jump = abs(stepped.real - self._evaluate(hazard, None))
            felt = self.at_risk(rule) > 0
            slope = np.where(felt, stepped.imag / _STEP, 0.0)
        if (abs(slope) > _STEEPEST).any() or (felt & (jump > 1e-9 * abs(stepped) + 1e-30)).any():
            raise InputError(
                f"The rate of {self.rules.name(rule.source, rule.target)} rises infinitely fast "
                f"with the first case in {self.rules.names[compartment]!r}, so R0 is undefined."
            )
        return np.nan_to_num(slope)

    def _evaluate(self, expression: Expression, step: tuple[str, int] | None) -> Any:
        kind, binding = expression.kind, self.compiled.binding
        if kind in ("count", "total"):
            count = self.people[list(expression.value)].sum(axis=0)
            count = count.sum() if kind == "total" else self.by_cell(self.by_node(count))
            is_stepped = step is not None and step[0] == kind and step[1] in expression.value
            return count + _STEP * 1j if is_stepped else count
        if kind == "time":
            return np.float64(self.time)
        if not expression.operands:
            known = binding.at(expression.parameters, self.values, self.time)
            return expression.evaluate(known)
        operands = [self._evaluate(operand, step) for operand in expression.operands]
        operations = _COMPLEX if any(map(np.iscomplexobj, operands)) else OPERATIONS
        with np.errstate(all="ignore"):
            return operations[kind](*operands)


class DiseaseFree(StartingState):
    """The state of populations. `run` is an engine in it, whose kernels say who meets whom."""

    def __init__(self, run: PopulationRun, time: float) -> None:
        self.run, self.network = run, run.network
        run.take_regime(time)
        nodes = np.arange(len(run.network)).repeat(len(run.network.groups))
        super().__init__(run.compiled, run.values[0], time, nodes)
        epoch = int(run.compiled.binding.epochs.searchsorted(time, side="right")) - 1
        self._now = Moment(epoch, time, NEVER)
        self.pressure({})
        self._now = Moment(epoch, time, WITH_COUNTS + 1)  # no term need be evaluated again

    @property
    def transfers(self) -> Transfers | None:
        return self.run.tables.transfers if self.network._moves_people else None

    def outcomes(self, rule: Rule) -> Iterable[tuple[int, bool]]:
        return self.run.stages.outcomes(rule)

    def pressure(self, infected: Mapping[int, np.ndarray]) -> np.ndarray:
        run = self.run
        people = np.zeros_like(run.people[0])
        for compartment, count in infected.items():
            people[run.stages.compartment.index(compartment)] = count
        update_all(run.tables, run.rates, run.arrays_of(0), self._now, people)
        return run.rates.within


class Present(DiseaseFree):
    """A run's state on some day of its epidemic."""

    def take_up(self, day: int) -> int:
        """Follow the run to this day, and return the epoch of its parameters."""
        self.run.take_regime(day)
        self.time, self.people = day, self.by_compartment(self.run.people[0])
        return int(self.compiled.binding.epochs.searchsorted(day, side="right")) - 1

    def by_compartment(self, by_stage: np.ndarray) -> np.ndarray:
        people = np.zeros((len(self.rules.names), self.cells))
        np.add.at(people, self.run.tables.compartment, by_stage)
        return people

    def per_case(self, rule: Hazard, infected: list[int]) -> Callable[[np.ndarray], np.ndarray]:
        """From person-days, as [compartment, cell], the infections by a rate that reads counts.

        Where the rate is not in proportion to the cases, each has an equal part in it.
        """
        clear, few = self.people.copy(), _FEW * self.people.sum() or _FEW
        clear[infected] = 0
        base, slopes = self._given(rule.rate, rule, clear, clear), np.zeros((2, *clear.shape))
        for cause in infected:
            more = clear.copy()
            more[cause] = few / len(self.network.groups)
            slopes[0, cause] = (self._given(rule.rate, rule, more, clear) - base) / few
            more[cause] = few / self.cells
            slopes[1, cause] = (self._given(rule.rate, rule, clear, more) - base) / few
        slopes = np.nan_to_num(slopes).clip(0)

        def linear(days: np.ndarray) -> np.ndarray:
            local = np.array([self.by_cell(self.by_node(row)) for row in days])
            return np.asarray((slopes[0] * local + slopes[1] * days.sum(1)[:, None]).sum(0))

        actual = np.nan_to_num(self._given(rule.rate, rule, self.people, self.people) - base)
        expected = linear(self.people)
        is_clear = expected > slopes.sum(axis=(0, 1)) * few
        scale = np.divide(actual, expected, out=np.ones(self.cells), where=is_clear)
        at_risk = self.at_risk(rule) * rule.weight * scale
        return lambda days: at_risk * linear(days)

    def _given(self, rate: Expression, rule: Rule, local: np.ndarray, whole: np.ndarray) -> Any:
        """With other people in its counts and totals, but for denominators and the rule's own."""
        if rate.kind in ("count", "total") and max(rule.source, 0) not in rate.value:
            if rate.kind == "total":
                return whole[list(rate.value)].sum()
            return self.by_cell(self.by_node(local[list(rate.value)].sum(axis=0)))
        if not rate.operands:
            return self._evaluate(rate, None)
        operands = [self._given(one, rule, local, whole) for one in rate.operands]
        if rate.kind == "/":
            operands[1] = self._evaluate(rate.operands[1], None)
        with np.errstate(all="ignore"):
            return OPERATIONS[rate.kind](*operands)
