"""The infections that a case passes along each of their ties.

A *tie* is all the fixed edges from one person to another, whose hazards add; or one end of an edge
that turns over.
"""

from typing import NamedTuple

import numpy as np

from _epifiles.memory import available_memory
from netsim.compiler.contacts import setting_name
from netsim.compiler.edges import build_contacts, values_by_epoch
from netsim.compiler.transitions import Reach, Transmission
from netsim.errors import InputError
from netsim.networks.partnerships import Partnerships
from netsim.reproduction.course import Course
from netsim.reproduction.people import HealthyPeople, classes_of
from netsim.reproduction.sources import Days

_ALL_BUT_CERTAIN = 1 - 1e-13
_LEAST_HAZARD = 1e-15  # so that every course ends
_WEIGHT_CLASSES, _BYTES_PER_EDGE = 16, 200


class Passing(NamedTuple):
    """By tie: the cases that enter `target`, for each who entered `entry` at its source."""

    entry: int
    target: int
    first: np.ndarray  # among the contacts that they had when they were infected
    later: np.ndarray | None  # among those who took their places


class TieList:
    """Ties are in the order of their `source`, and then of their `target`.

    Attributes:
        back: The tie that leads the other way, or else their number.
        pool: 0 for a fixed tie, and otherwise the same for ends that exchange partners.
    """

    def __init__(self, state: HealthyPeople) -> None:
        network, self._state = state.network, state
        contacts = build_contacts(state.whole, network, state.transitions, state.values)
        first, last, targets, weights, kinds = contacts.adjacency
        if (needed := len(targets) * _BYTES_PER_EDGE) > available_memory():
            raise InputError(
                f"R0 on this network needs about {needed / 1e9:,.1f} GB, more than is free. Use a "
                "smaller network of the same kind."
            )
        source, target = np.arange(len(network)).repeat(last - first), network.neighbours()
        kinds = kinds if len(kinds) else np.zeros(len(source), np.int16)
        weights = state.factors[kinds] * (weights if len(weights) else 1)
        turnover = _turnover(state)
        kept = np.flatnonzero((source != target) & (weights * state.shares[kinds] > 0))
        turning = np.where(turnover > 0, np.arange(1, len(turnover) + 1), 0)[kinds[kept]]
        self._stride = len(turnover) + 1
        keys = self._key(source[kept], target[kept], turning)
        if (keys[1:] < keys[:-1]).any():
            order = keys.argsort(kind="stable")
            kept, keys, turning = kept[order], keys[order], turning[order]
        is_first = np.diff(keys, prepend=-1) > 0
        self._edges = source[kept], target[kept], weights[kept], state.shares[kinds[kept]]
        self._tie, self._keys, heads = is_first.cumsum() - 1, keys[is_first], kept[is_first]
        self.source, self.target, turning = source[heads], target[heads], turning[is_first]
        self.back = self._find(self._key(self.target, self.source, turning))
        self.turnover = turnover[kinds[heads]]
        self.pool = turning * _WEIGHT_CLASSES
        for kind in np.flatnonzero(turnover) + 1:
            own = weights[heads[turning == kind]]
            self.pool[turning == kind] += (
                np.sort(own).searchsorted(own) * _WEIGHT_CLASSES // max(len(own), 1)
            )

    def __len__(self) -> int:
        return len(self.source)

    def fixed_between(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The tie between each pair, or else their number."""
        return self._find(self._key(source, target, 0))

    def passing(self, infected: list[int], entries: list[int], dt: float | None) -> list[Passing]:
        state, found = self._state, []
        rules = [one for one in state.transitions.transmissions if one.reach == Reach.EDGES]
        person_class = classes_of(state.course_values(infected), state.cells)[0]
        for at_risk in sorted(state.occupied) if len(self) else ():
            own = [one for one in rules if one.source == at_risk and one.transmits]
            hazards = [self._hazards(rule, infected) for rule in own]
            columns = [column for each in hazards for column in each.values()]
            distinct = {id(column): column for column in columns}.values()
            codes, example = classes_of(
                [person_class[self.source], self.turnover, *distinct], len(self)
            )
            sizes, share = np.bincount(codes), state.people[at_risk, self.target]
            means = {id(one): np.bincount(codes, one) / sizes for one in distinct}
            by_rule = [{cause: means[id(one)] for cause, one in each.items()} for each in hazards]
            pair = _Pair(
                state.only(self.source[example]), infected, dt, by_rule, self.turnover[example]
            )
            for entry in entries if columns else ():
                for rule, (first, later) in zip(own, pair.infections(entry), strict=True):
                    if rule.target in entries and first.any():
                        others = None if later is None else later[codes] * share
                        found.append(Passing(entry, rule.target, first[codes] * share, others))
        return found

    def _key(self, source: np.ndarray, target: np.ndarray, turning: np.ndarray | int) -> np.ndarray:
        return (source.astype(np.int64) * self._state.cells + target) * self._stride + turning

    def _find(self, keys: np.ndarray) -> np.ndarray:
        order, places = keys.argsort(), np.empty(len(keys), np.int64)
        places[order] = self._keys.searchsorted(keys[order])  # which is far quicker in order
        return np.where(np.append(self._keys, -1)[places] == keys, places, len(self._keys))

    def _hazards(self, rule: Transmission, infected: list[int]) -> Days:
        """By tie, while its source is in each compartment."""
        state, (source, target, weight, share), by_infectivity = self._state, self._edges, {}
        causes = {cause: one for cause, one in rule.infectivity.items() if cause in infected}
        for infectivity in set(causes.values()):
            rate = (state.value(rule.rate, rule) * rule.weight)[target] * weight
            rate *= state.value(infectivity, rule)[source]
            if rule.is_probability:
                rate = -np.log1p(-rate.clip(max=_ALL_BUT_CERTAIN))
                rate *= state.value(rule.share, rule)[target]
            by_infectivity[infectivity] = np.bincount(self._tie, rate * share)
        return {cause: by_infectivity[one] for cause, one in causes.items()}


class _Pair:
    """A case and one contact, in each class of ties. `hazards` has those of each infection."""

    def __init__(
        self,
        state: HealthyPeople,
        infected: list[int],
        dt: float | None,
        hazards: list[Days],
        turnover: np.ndarray,
    ) -> None:
        self._infected, self._hazards, self._turnover = infected, hazards, turnover
        least, turns = np.full(state.cells, _LEAST_HAZARD), bool(turnover.any())
        self._total = {one: least + sum(each.get(one, 0) for each in hazards) for one in infected}
        ending = {one: hazard + turnover for one, hazard in self._total.items()}
        self._together = Course(state, infected, dt, discount=ending, has_no_memory=turns)
        self._whole = Course(state, infected, dt, has_no_memory=True) if turns else None

    def infections(self, entry: int) -> list[tuple[np.ndarray, np.ndarray | None]]:
        """By each infection: of the first contact, and of any who follow."""
        entering = np.zeros((len(self._infected), len(self._turnover)))
        entering[self._infected.index(entry)] = 1
        lasts = np.exp(-self._turnover * self._together.step(entry))  # until the first step
        first = self._together.days(entering * lasts)
        later = self._whole and self._together.later_days(self._whole, entering, self._turnover)
        return [
            (self._count(first, one), self._count(later, one) if later else None)
            for one in self._hazards
        ]

    def _count(self, days: Days, hazards: Days) -> np.ndarray:
        count = np.zeros(len(self._turnover))
        for cause, hazard in hazards.items():
            total = self._total[cause]
            count += days[cause] * self._together.chance_a_day(cause, total) * hazard / total
        return count


def _turnover(state: HealthyPeople) -> np.ndarray:
    """By kind of edge."""
    network, rates = state.network, np.zeros(len(state.network.kinds))
    for name, layer in network.layer_settings.items():
        if isinstance(layer, Partnerships):
            raise InputError(
                f"R0 cannot allow for the partnerships of layer {name!r}. Simulate with "
                "record=netsim.Record(history=True), and read reproduction_number()."
            )
        if layer.rates:
            setting = setting_name("turnover", name)
            rate = values_by_epoch(state.whole.binding, setting, state.values)[state.epoch]
            rates[[name in kind.names for kind in network.kinds]] = rate
    return rates
