"""A day of a run on individuals."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netsim.engines.individuals.job import IndividualRun
from netsim.engines.individuals.state import SPARING
from netsim.errors import InputError
from netsim.interventions.bitsets import as_positions, as_set, sample_of, words_for
from netsim.interventions.cases import Cases, Pending, begin_cases, new_cases, new_pending
from netsim.interventions.edge_changes import change_edges, edges_today
from netsim.interventions.measure import Names, Phase
from netsim.interventions.modifiers import (
    RouteFactors,
    Scaling,
    apply_sets,
    new_route_factors,
    scale_entries,
    scale_for_today,
)
from netsim.interventions.timing import ALWAYS, Timing
from netsim.interventions.today import NO_CIRCLES, Today, new_pairs
from netsim.interventions.watching import Overlap, Watch, update_overlap, update_watch
from netsim.kernels.steps import Call, Packed
from netsim.kernels.streams import named_key
from netsim.model.rules import OUTSIDE
from netsim.networks.network import frozen
from netsim.results.record import NO_ROUTE

_SETS_PER_MEASURE = 2  # the most that any one confines


class Confinement(NamedTuple):
    """What is done to the contacts of those in a set."""

    phase: Phase
    by_route: np.ndarray
    keeps_away: bool  # so that they are missing even from contacts that transmit nothing


class PeopleToday(Today):
    """What a policy is given on individuals.

    Arrays run over people in the network's order. `people` arguments are such a boolean array, or
    positions. Scalings hold for the coming day only, and multiply.
    """

    def __init__(
        self,
        run: IndividualRun,
        number: int,
        circle: np.ndarray = NO_CIRCLES,
        phases: Sequence[Phase] = (),
    ) -> None:
        """`phases` has that of each of the measures."""
        modifiers = run.state.modifiers._asdict()
        modifiers |= {"circle": circle, "pair": new_pairs(circle, len(modifiers["route"]))}
        super().__init__(run.compiled, number, run.state.flows, modifiers)
        self._run, self._state = run, run.state.compartment
        self._words = words_for(len(run.network))
        self._calls: list[Call] = []  # a day's, in order
        self._restrictions: list[Call] = []  # those of them that a resumed run makes at the stop
        self._sets = np.zeros((_SETS_PER_MEASURE * len(phases), self._words), np.int64)
        self._confinements: list[Confinement] = []  # by row of `_sets`
        self._by_route: dict[str, RouteFactors] = {}  # by modifier
        self._draws: list[tuple[np.ndarray, Callable[[], Any]]] = []  # and how each is made
        self._lapsing: set[str] = set()  # the other modifiers that a step puts back to 1 each day
        self._campaigns = phases.count(Phase.VACCINATE)
        self._protection: dict[str, np.ndarray] = {}  # by modifier: [campaign, person]

    @property
    def nodes(self) -> pd.Index:
        """Each person's label."""
        return self._run.network.nodes

    def attribute(self, name: str) -> np.ndarray:
        """A node attribute."""
        return frozen(self._run.network.attribute(name, "Policy").to_numpy())

    def is_in(self, compartments: Names) -> np.ndarray:
        """Who is in these compartments."""
        return among(self._state, self._context.compartments(compartments))

    def move(self, people: np.ndarray, to: str) -> None:
        """Put people in a compartment now. Those already there, or removed, stay as they are."""
        chosen, compartments = self._positions(people), self._compiled.rules.compartments
        sources = self._state[chosen]
        for source in np.unique(sources[sources < len(compartments.names)]).tolist():
            target = compartments.relabel(source, to, "Policy")
            if target != source:
                self._run.move(chosen[sources == source], self._flow(source, target), NO_ROUTE)

    def scale_contacts(
        self, factor: float, people: np.ndarray | None = None, *, layers: Names | None = None
    ) -> None:
        """Scale these people's edges, or else all edges. An edge gets both its ends' factors."""
        factor, routes = self._factor(factor), self._context.routes(layers)
        if people is None:
            self._scale("route", routes, factor)
        else:
            self._scale("contact", self._positions(people), self._on_routes(factor, routes))

    def scale_susceptibility(self, factor: float, people: np.ndarray) -> None:
        """Make people less likely to be infected."""
        self._scale("susceptibility", self._positions(people), self._factor(factor))

    def scale_infectivity(self, factor: float, people: np.ndarray) -> None:
        """Make people less likely to infect."""
        self._scale("infectivity", self._positions(people), self._factor(factor))

    def edges(self, layers: Names | None = None) -> pd.DataFrame:
        """Today's edges between the living: `source` and `target` as positions, and `layer`."""
        return edges_today(self._run, self._context, self.day, layers)

    def add_edges(self, source: Any, target: Any, layer: str) -> np.ndarray:
        """Tie each source to its target, by position, from now on. It says which edges are new.

        The layer needs `spare`, or must be Partnerships, in which nobody passes their `limit`.
        """
        return change_edges(self._run, source, target, layer, adds=True)

    def remove_edges(self, source: Any, target: Any, layer: str) -> np.ndarray:
        """Untie each source from its target, as `add_edges` ties them. It says which were tied."""
        return change_edges(self._run, source, target, layer, adds=False)

    def _factor(self, factor: float) -> float:
        self._context.require_contacts()
        return self._context.share("factor", factor)

    def _positions(self, people: np.ndarray) -> np.ndarray:
        given, size = np.asarray(people), len(self._state)
        if given.dtype == bool and given.shape == (size,):
            return np.flatnonzero(given)
        if given.size and (given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= size):
            raise InputError(
                f"Policy: `people` must be {size} booleans, or positions from 0 to {size - 1}. For "
                "labels, use today.nodes.isin(labels)."
            )
        return np.unique(given).astype(np.int64)

    def _on_routes(self, factor: float, routes: list[int]) -> np.ndarray:
        by_route = np.ones(len(self._modifiers["route"]))
        by_route[routes] = factor
        return by_route

    def _totals(self) -> np.ndarray:
        return self._run.state.present[:, :-1].sum(axis=0)

    # What the built-in measures use as they are bound to the run.

    def _add(self, call: Call) -> None:
        self._calls.append(call)
        if self._phase is Phase.RESTRICT:
            self._restrictions.append(call)

    def _new_set(self) -> np.ndarray:
        return np.zeros(self._words, np.int64)

    def _drawn(self, make: Callable[[], np.ndarray]) -> np.ndarray:
        """An array that depends on the run's random numbers, so is made again for the next run."""
        self._draws.append((array := make(), make))
        return array

    def _stream(self, label: str, *purpose: object) -> np.ndarray:
        """One element: a key, from which each day's draws derive."""
        return self._drawn(lambda: np.array([self._daily_key(label, *purpose)]))

    def _willing(self, label: str, people: np.ndarray, share: float) -> np.ndarray:
        """The set of those among `people` who have a lasting trait."""
        if share == 1:
            return people
        return self._drawn(lambda: sample_of(people, self._key(label), share))

    def _watch(self, compartments: np.ndarray) -> Watch:
        """Who is in these compartments, kept up to date for the steps that are added after it."""
        chosen = np.flatnonzero(compartments)

        def begin() -> Watch:
            # Before day 0 nobody is in a compartment, so those who start ill count as onsets.
            stop = self._remembered.get("compartments") if len(chosen) else None
            inside = self._new_set() if stop is None else as_set(among(stop, compartments))
            watch = Watch(self._state, chosen, inside, self._new_set())
            if len(chosen):
                self._calls.append(update_watch(watch))
            return watch

        return self._cached(("watch", *chosen.tolist()), begin)

    def _while_in(
        self, people: np.ndarray, compartments: np.ndarray | None, into: np.ndarray | None = None
    ) -> np.ndarray:
        """The set of those among `people` who are in these compartments on each day."""
        if compartments is None:
            return people
        both = self._new_set() if into is None else into
        self._add(update_overlap(Overlap(people, self._watch(compartments).inside, both)))
        return both

    @cached_property
    def _dead(self) -> np.ndarray:
        """With those who have left, or are not born yet."""
        dead = ~self._context.living
        dead[-1] = any(OUTSIDE in flow for flow in self._compiled.layout.flows)
        return self._watch(dead).inside

    @cached_property
    def _cases(self) -> Packed:
        remembered = self._remember("cases", lambda: new_cases(len(self._state))._asdict())
        self._calls.append(call := begin_cases(Cases(**remembered)))
        assert call.arguments is not None
        return call.arguments

    def _pending(self, label: str, delay: int, sets: int) -> Pending:
        """Room for a measure's work of each day to wait out a delay."""
        slots, key = min(delay, self._compiled.days) + 1, (label, "pending")
        pending = new_pending(slots, (sets, self._words), self._remembered.get(key))
        self._remembered[key] = pending._asdict()
        return pending

    def _confined(self, by_route: np.ndarray, *, keeps_away: bool = False) -> np.ndarray:
        """A set for a step to fill each day. Its members' contacts are scaled by route."""
        self._confinements.append(Confinement(self._phase, by_route, keeps_away))
        return self._sets[len(self._confinements) - 1]

    def _kept_away(self, routes: list[int]) -> np.ndarray:
        """A set whose members have no contacts by these routes, so none that could be traced."""
        return self._confined(self._on_routes(0, routes), keeps_away=True)

    def _scale_while_on(self, timing: Timing, modifier: str, where: Any, factor: float) -> None:
        entries = self._modifiers[modifier]
        factors, is_first = np.ones(entries.shape), modifier not in self._lapsing
        factors[where] = factor
        self._lapsing.add(modifier)
        self._add(scale_entries(Scaling(timing, entries.ravel(), factors.ravel(), is_first)))

    def _kept(self, key: Hashable, array: np.ndarray) -> np.ndarray:
        """Remember this very array, which a resumed run first fills as it was."""
        if key in self._remembered:
            array[:] = self._remembered[key]
        self._remembered[key] = array
        return array

    def _campaign_row(self, label: str) -> int:
        rows = self._cached("campaigns", dict[str, int])
        return rows.setdefault(label, len(rows))

    def _protected_by(self, label: str, modifier: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A campaign's factors by person; every campaign's; and their product, if it is needed."""
        if modifier not in self._protection:
            table = np.ones((self._campaigns, len(self._state)), np.float32)
            self._protection[modifier] = table
            self._modifiers[modifier] = table if modifier == "severity" else table[0].copy()
        table = self._protection[modifier]
        own = self._kept((label, modifier), table[self._campaign_row(label)])
        if modifier == "severity":
            return own, table, own[:0]
        self._modifiers[modifier] *= own
        return own, table, self._modifiers[modifier]

    def _spare(self, label: str, milder: Mapping[int, int]) -> None:
        """Let those whom a campaign protects take these flows in place of the severe ones."""
        row, draw = self._campaign_row(label), named_key(self._stream_of(label)) >> np.uint64(2)
        added = np.array([(*flows, row, draw) for flows in milder.items()], SPARING)
        self._modifiers["sparing"] = np.append(self._modifiers["sparing"], added)

    def _finish_binding(self, has_policies: bool) -> None:
        """Give the engine the modifiers that something may scale. The rest stay empty."""
        size, routes = len(self._state), len(self._modifiers["route"])
        every = dict(enumerate(self._confinements))
        by_modifier = {"contact": every} if every or has_policies else {}
        away = {row: one for row, one in every.items() if one.keeps_away}
        if away and any(not one.transmits for one in self._compiled.rules.infections):
            by_modifier["attendance"] = away
        for name, confinements in by_modifier.items():
            by_row = {row: one.by_route for row, one in confinements.items()}
            self._by_route[name] = new_route_factors(size, routes, self._sets, by_row)
            self._modifiers[name] = self._by_route[name].table
            self._calls.append(apply_sets(self._by_route[name]))
        if has_policies:
            self._phase = Phase.POLICY
            self._scale_while_on(ALWAYS, "route", [], 1.0)
            for name in ("susceptibility", "infectivity"):
                if not len(self._modifiers[name]):
                    self._modifiers[name] = np.ones(size, np.float32)
        state = self._run.state
        self._run.state = state._replace(modifiers=state.modifiers._replace(**self._modifiers))

    def _restart(self, number: int) -> None:
        """Become another run, once the arguments of the steps have been rewound."""
        self._run.restart(number)
        self.run, self.day = number, 0
        for array, make in self._draws:
            array[:] = make()

    # Scalings from Python: a policy's, and those of the day on which a resumed run stopped.

    def _multiply(self, modifier: str, where: Any, factor: Any) -> None:
        if modifier in ("contact", "attendance"):
            scale_for_today(self._by_route[modifier], where, factor)
        else:
            self._modifiers[modifier][where] *= factor

    def _begin_day(self) -> None:
        """Steps see to the other modifiers."""
        for modifier, people, _ in self._scalings.get(Phase.POLICY.name, ()):
            if (table := self._protection.get(modifier)) is not None:
                self._modifiers[modifier][people] = table[:, people].prod(axis=0)
            elif modifier in ("susceptibility", "infectivity"):
                self._modifiers[modifier][people] = 1
        self._scalings = {}

    def _as_scalings(self, phase: Phase) -> list[tuple[str, Any, Any]]:
        """The confinements of one phase as they stand, as arguments of `_scale`."""
        return [
            (modifier, as_positions(people), one.by_route)
            for people, one in zip(self._sets, self._confinements, strict=False)
            for modifier in self._by_route
            if one.phase is phase and (modifier == "contact" or one.keeps_away)
        ]

    def _snapshot(self) -> dict[str, Any]:
        for phase in (Phase.ISOLATE, Phase.QUARANTINE):
            self._scalings[phase.name] = self._as_scalings(phase)
        return super()._snapshot()


def among(state: np.ndarray, compartments: np.ndarray) -> np.ndarray:
    """`compartments[state]`, which is slower where few compartments are chosen."""
    found = np.zeros(len(state), bool)
    for compartment in np.flatnonzero(compartments).tolist():
        found |= state == compartment
    return found
