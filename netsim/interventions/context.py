"""Reading a measure's settings against the model and network that it will act on."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from _epifiles.matching import positions
from netsim.checks import number, to_day, whole_number
from netsim.compiler.compiled import CompiledModel
from netsim.errors import InputError, unknown, warn
from netsim.interventions.idle import Cause, Idle
from netsim.interventions.measure import ByLayer, Measure, Names, Phase, Who
from netsim.libraries import nx
from netsim.model.parameters import Schedule
from netsim.model.rules import OUTSIDE, Rules
from netsim.networks.calendars import Calendar
from netsim.networks.individuals import Individuals
from netsim.networks.layers import GLOBAL_ROUTE, IMPORT_ROUTE
from netsim.networks.network import Partition
from netsim.networks.populations import Populations
from netsim.networks.travel import MIGRATION

LARGEST_DAYS = 1e9  # days are kept in 32 bits
_COMPARTMENT = "compartment"
_AS_COMPARTMENTS = "netsim.interventions.with_isolation(model, ...)"


def as_list(value: Any) -> list[Any]:
    """One item, or several. A mapping is one item, since listing its keys would lose its values."""
    is_several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return list(value) if is_several else [value]


def warn_of_counted_infections(rules: Rules, measure: str) -> None:
    for rule in rules.spontaneous:
        is_counted = rule.source != OUTSIDE and rule.hazard.uses("count", "total")
        if is_counted and rules.disease.is_infection(rule.source, rule.target):
            warn(
                f"{measure} does not slow {rules.name(rule.source, rule.target)}, whose rate is an "
                "expression of counts and not a netsim.Infection."
            )


class Selection(NamedTuple):
    """Those who are among the `units`, on the days when they are in the `compartments`."""

    units: np.ndarray
    compartments: np.ndarray | None = None  # any will do


@dataclass(frozen=True)
class InterventionContext:
    """Errors begin with `label`, which also keys the measure's random numbers and memory."""

    compiled: CompiledModel
    label: str
    measures: Sequence[Measure] = ()  # all of the simulation's, with any that were dropped last
    phases: Collection[Phase] = ()  # those in which there is a measure for this one to build on
    is_dropped: bool = False  # when the run was resumed
    days: tuple[float, float] = (-np.inf, np.inf)  # the first and last on which it can be on
    notes: list[Idle] = field(default_factory=list)
    circles: list[np.ndarray] = field(default_factory=list)  # sets of units, for `_pairs`
    span: tuple[float, float] = (-np.inf, np.inf)  # its `start` and `end`, if they cut days short
    # On populations, the days on which it must be called, if it knows them. Its scalings then last.
    stops: list[np.ndarray] = field(default_factory=list)

    @property
    def on_individuals(self) -> bool:
        return isinstance(self.compiled.network, Individuals)

    @property
    def moves_between_nodes(self) -> bool:
        """Whether people change their population, so that travel matters with no contacts."""
        network = self.compiled.network
        migrates = isinstance(network, Populations) and MIGRATION in network.travel.values()
        return migrates or Phase.MOVE in self.phases

    @property
    def lead(self) -> int:
        """From the day of a restriction to the calendar day of the contacts that it governs."""
        return int(self.compiled.steps_per_day == 1 and not self.compiled.has_timed_edges)

    def error(self, reason: str) -> InputError:
        return InputError(f"{self.label}: {reason}.")

    def idle(self, reason: str, cause: Cause = Cause.NOTHING, *, is_whole: bool = True) -> None:
        """Note a setting that can never act."""
        self.notes.append(Idle(self.label, reason, cause, is_whole))

    def needs(self, **amounts: Any) -> None:
        """Note each of these settings that is 0 throughout."""
        for name, amount in amounts.items():
            if not np.any(amount):
                self.idle(f"`{name}` is 0", Cause.ZERO)

    def leakage(self, value: ByLayer) -> np.ndarray:
        """By route, for a measure whose whole purpose is to cut contacts."""
        shares = self.by_route("leakage", value)
        if (shares == 1).all():
            self.idle("`leakage` is 1, so it cuts no contact", Cause.ZERO, is_whole=False)
        return shares

    def delay(self, value: Any, outcome: str) -> int:
        """The days from a measure's acting to its `outcome`."""
        days, first = self.whole("delay", value), max(self.days[0], 0)
        if first <= self.compiled.days < first + days:
            reason = f"with a `delay` of {days} days, no {outcome} before the run ends"
            self.idle(reason, Cause.LATE, is_whole=False)
        return days

    def individuals(self, instead: str = _AS_COMPARTMENTS) -> Individuals:
        if not isinstance(self.compiled.network, Individuals):
            raise self.error(f"this measure acts on individuals. On populations, use {instead}")
        return self.compiled.network

    def populations(self, instead: str) -> Populations:
        if not isinstance(self.compiled.network, Populations):
            raise self.error(f"this measure acts on populations. On individuals, use {instead}")
        return self.compiled.network

    def require_contacts(self) -> None:
        """A rate written as an expression of counts is beyond the reach of contact measures."""
        rules = self.compiled.rules
        if not rules.infections:
            raise self.error(
                "the model has no netsim.Infection, so there are no contacts to act on. Write its "
                "transmission as one (for mass action, on netsim.Individuals.well_mixed)"
            )
        warn_of_counted_infections(rules, self.label)

    def share(self, name: str, value: Any) -> float:
        return number(f"{self.label}: `{name}`", value, low=0, high=1)

    def whole(self, name: str, value: Any, *, low: int = 0) -> int:
        number(f"{self.label}: `{name}`", value, low=low, high=LARGEST_DAYS)
        return whole_number(f"{self.label}: `{name}`", value, low=low)

    def strength(self, lead: int = 0) -> np.ndarray:
        """By day of the run: how much of the calendar day `lead` later it is on for."""
        day, (first, last) = np.arange(self.compiled.days + 1), self.span
        share = np.minimum(day + lead + 1 - first, last + 1 - day - lead).clip(0, 1)
        return np.asarray(share * ((day >= self.days[0]) & (day <= self.days[1])))

    def level(self, name: str, value: float | Schedule, before: float) -> Any:
        """A restriction's share; of a schedule, an array by the day on which it is applied."""
        if not isinstance(value, Schedule):
            return self.share(name, value)
        return self._scheduled(name, value, 1, before, self.lead)[0]

    def _scheduled(
        self, name: str, value: Schedule, high: float, before: float, lead: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its levels by day, and all that it has."""
        what, start = f"{self.label}: `{name}`", self.compiled.start
        days = list(value.values.keys())
        levels: list[Any] = [level for _, level in value.values.items()]
        # A formula gives a piece for each day of each run, so those are checked together.
        if {*map(type, days)} != {int}:
            days = [to_day(what, when, start) for when in days]
        if {*map(type, levels)} != {float} or not all(0 <= x <= min(high, 1e299) for x in levels):
            levels = [number(what, level, low=0, high=high) for level in levels]
        order = np.argsort(days, kind="stable")
        when = np.arange(self.compiled.days + 1) + lead
        pieces = np.append(before, np.array(levels)[order])
        return pieces[np.array(days)[order].searchsorted(when, "right")], pieces[1:]

    def by_day(self, name: str, value: float | Schedule, high: float = np.inf) -> np.ndarray:
        """A number or a schedule, on each day. A schedule is 0 until its first day."""
        schedule = value if isinstance(value, Schedule) else Schedule({0: value})
        levels, pieces = self._scheduled(name, schedule, high, 0.0, 0)
        days = np.arange(len(levels))
        within = levels[(days >= self.days[0]) & (days <= self.days[1])]
        if not pieces.any():
            self.needs(**{name: 0})
        elif len(within) and not within.any():
            self.idle(f"`{name}` is 0 on each day of the run when it is on", Cause.LATE)
        return levels

    def compartments(self, names: Names) -> np.ndarray:
        """Which compartments are named; the extra last entry is for people who are gone."""
        rules = self.compiled.rules
        chosen = np.zeros(len(rules.names) + 1, bool)
        for name in as_list(names):
            chosen[list(rules.compartments.select(name, self.label))] = True
        return chosen

    def watched(self, setting: str, names: Names, *, is_whole: bool = False) -> np.ndarray:
        """The `compartments` that set a measure off."""
        chosen, compiled = self.compartments(names), self.compiled
        moves = nx.DiGraph([(OUTSIDE, 0), *(f for f in compiled.layout.flows if f[1] != OUTSIDE)])
        moves.add_edges_from((OUTSIDE, one.compartment) for one in compiled.initial.placements)
        if chosen.any() and not chosen[list(nx.descendants(moves, OUTSIDE))].any():
            self.idle(f"nobody can ever be in {names!r}, its `{setting}`", is_whole=is_whole)
        return chosen

    @cached_property
    def living(self) -> np.ndarray:
        return np.isin(np.arange(len(self.compiled.rules.names) + 1), self.compiled.rules.living)

    def routes(self, names: Names | None) -> list[int]:
        """The columns of these layers; by default every way to meet someone inside the network."""
        known = self.compiled.layout.routes
        if names is None:
            return list(range(len(known) - 1))
        if not as_list(names):
            raise self.error("the list of layers is empty")
        for name in as_list(names):
            if name not in known:
                raise unknown("layer", name, known, self.label)
        return sorted({known.index(name) for name in as_list(names)})

    def layers(self, names: Names | None) -> list[int]:
        """The `routes` to which a measure is confined."""
        routes, infections = self.routes(names), self.compiled.rules.infections
        is_used = {
            GLOBAL_ROUTE: any(one.reach == "everyone" for one in infections),
            IMPORT_ROUTE: Phase.IMPORT in self.phases,
        }
        along_edges = any(one.reach != "everyone" for one in infections)
        known = self.compiled.layout.routes
        if names is not None and not any(is_used.get(known[at], along_edges) for at in routes):
            self.idle(f"no infection can pass through {names!r}, its `layers`")
        return routes

    def needs_open(self, names: Names | None) -> None:
        """Note a restriction on layers that carry no contact on any day when it is on."""
        network, (first, last), days = self.compiled.network, self.days, self.compiled.days
        wanted, first = set(as_list(names or ())), max(first + self.lead, 0)
        assert isinstance(network, Individuals)
        kinds = [not wanted.isdisjoint(kind.names) for kind in network.kinds]
        if not any(kinds) or not wanted.isdisjoint([GLOBAL_ROUTE, IMPORT_ROUTE]):
            return
        # With shorter steps, the last of a day belongs to the next.
        last += self.lead + ((self.compiled.steps_per_day or 0) > 1)
        when = np.arange(first, np.clip(last, -1, days) + 1)
        shut = {name for name, layer in network.layer_settings.items() if layer.factor == 0}
        is_used = np.array(kinds) & [shut.isdisjoint(kind.names) for kind in network.kinds]
        if (
            len(when)
            and not Calendar(network, self.compiled.start).is_active(when)[:, is_used].any()
        ):
            cause = Cause.LATE if last > days and is_used.any() else Cause.NOTHING
            self.idle(f"nobody meets in {names!r}, its `layers`, while it is on", cause)

    def by_route(self, name: str, value: ByLayer) -> np.ndarray:
        """A share for every route; those that a mapping leaves out get 0."""
        if not isinstance(value, Mapping):
            return np.full(len(self.compiled.layout.routes), self.share(name, value))
        shares = np.zeros(len(self.compiled.layout.routes))
        for layer, share in value.items():
            shares[self.routes(layer)] = self.share(f"{name}[{layer}]", share)
        return shares

    def units(self, who: Who) -> np.ndarray:
        """Which people, or which groups of which nodes, are meant."""
        network = self.compiled.network
        chosen = np.ones(len(network.by_group.codes), bool)
        if who is None:
            return chosen
        for key, values in (who if isinstance(who, Mapping) else {"node": who}).items():
            partition = self.partition(key)
            is_label = isinstance(values, tuple) and values in partition.labels
            wanted = [values] if is_label else as_list(values)
            try:
                chosen &= np.isin(
                    partition.codes, positions(partition.labels, wanted, key, self.label)
                )
            except InputError:
                self._refuse_bare_classes(key, wanted)
                raise
        if isinstance(who, Mapping) and len(who) > 1 and not chosen.any():
            raise self.error(f"nobody matches all of {dict(who)!r} at once")
        return chosen

    def people(self, who: Who, setting: str = "who") -> np.ndarray:
        """The `units` to which a measure is confined."""
        chosen, network = self.units(who), self.compiled.network
        sizes = network.sizes.ravel() if isinstance(network, Populations) else 1
        may_fill = self.compiled.rules.has_births or self.moves_between_nodes
        may_fill |= getattr(network, "ageing", None) is not None
        if who is not None and not np.any(chosen * (sizes + may_fill)):
            self.idle(f"`{setting}` selects nobody")
        return chosen

    def selection(self, who: Who, setting: str | None = "who") -> Selection:
        """As `people`, but on individuals `who` may also name compartments or classes."""
        fixed, compartments = who, None
        if isinstance(who, Mapping) and self.on_individuals:
            fixed = {key: value for key, value in who.items() if not self._is_in_model(key)}
            for key in who.keys() - fixed.keys():
                own = self.compartments(who[key])
                self._check_classes(key, as_list(who[key]))
                compartments = own if compartments is None else compartments & own
            if compartments is not None and not (compartments := compartments & self.living).any():
                raise self.error(f"nobody alive can match all of {dict(who)!r} at once")
        return Selection(
            self.people(fixed, setting) if setting else self.units(fixed), compartments
        )

    def _is_in_model(self, key: Any) -> bool:
        """A node attribute of the same name comes first."""
        is_class = key == _COMPARTMENT or self.compiled.rules.compartments.classes_of(key)
        return bool(is_class) and key not in (*self.compiled.network.attributes, "group", "node")

    def _refuse_bare_classes(self, key: str, labels: list[Any]) -> None:
        is_own = self.compiled.rules.compartments.has_label
        if self.on_individuals and (own := [x for x in labels if isinstance(x, str) and is_own(x)]):
            raise self.error(
                f"{own[0]!r} is in the model, and is no {key} of the network. In `who` or "
                f"`priority`, write {{{_COMPARTMENT!r}: {own[0]!r}}}"
            ) from None

    def _check_classes(self, key: str, labels: list[Any]) -> None:
        known = self.compiled.rules.compartments.classes_of(key)
        for label in labels if known else ():
            if label not in known:
                raise unknown(key, label, known, self.label)

    def _warn_if_outgrown(self, key: str) -> None:
        """Of an attribute that has the name of a classification in which people move."""
        rules = self.compiled.rules
        known, moves = rules.compartments, (flow for flow in rules.flows if OUTSIDE not in flow)
        if self.on_individuals and (labels := known.classes_of(key)):
            (axis,) = known.named_in(labels[0])
            if any(axis in known.differences(*flow) for flow in moves):
                warn(
                    f"{self.label}: {key!r} is read from the nodes, so it does not follow the "
                    f"model's {key!r} as that changes. To follow it, give the same labels under "
                    f"the key {_COMPARTMENT!r}."
                )

    def whole_nodes(self, who: Who, why: str) -> np.ndarray:
        """Which populations are meant, where a measure cannot act on only some of their groups."""
        cells = self.units(who).reshape(len(self.compiled.network.nodes), -1)
        if (cells.all(axis=1) != cells.any(axis=1)).any():
            raise self.error(why)
        return np.asarray(cells.all(axis=1))

    def partition(self, key: str) -> Partition:
        network = self.compiled.network
        if not isinstance(key, Hashable):
            raise self.error(f"{key!r} is not the name of a node attribute")
        if key == "group":
            return network.by_group
        if self._is_in_model(key):
            instead = "a node attribute" if self.on_individuals else "groups, with `ageing`"
            raise self.error(f"here it cannot follow the model's {key!r}. Use {instead}")
        if key != "node":
            self._warn_if_outgrown(key)
            return Partition.of(network.attribute(key, self.label))
        if isinstance(network, Individuals):
            return Partition(np.arange(len(network)), network.nodes)
        return network.by_node
