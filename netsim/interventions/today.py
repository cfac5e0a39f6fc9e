"""What a measure or a policy sees and does on one day of one run, at either scale.

Measures hold only settings. All that they remember of a run is here, as plain data (numbers,
arrays, lists and dicts) that does not depend on how many days are still to come.
"""

import copy
import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np

from netsim.checks import number, whole_number
from netsim.compiler.compiled import CompiledModel
from netsim.errors import InputError, unknown
from netsim.interventions.context import InterventionContext, as_list
from netsim.interventions.measure import Names, Phase
from netsim.interventions.timing import OFF
from netsim.kernels.streams import named_key

Kept = TypeVar("Kept")
NO_CIRCLES = np.empty(0, np.int64)
STREAMS = "streams"
"""Remembered by label: the label whose random numbers a measure takes, if not its own."""
FOUNDER = "founder"
"""Remembered by a particle: the seed and run that it began as, which key its lasting traits."""


class Today(ABC):
    """The state at the start of a day.

    Attributes:
        day: The time, in days.
        run: The number of the run.
        memory: For a policy's own notes. It lasts for the run.
    """

    def __init__(
        self, compiled: CompiledModel, run: int, flows: np.ndarray, modifiers: dict[str, np.ndarray]
    ) -> None:
        self.day, self.run, self._seed = 0, run, compiled.seed
        self._branch: tuple[int, ...] = ()  # tells a particle from other copies of its founder
        self.memory: dict[Hashable, Any] = {}
        self._compiled, self._flows, self._modifiers = compiled, flows, modifiers
        self._context = InterventionContext(compiled, "Policy")
        self._remembered: dict[Hashable, Any] = {}  # by the built-in measures
        self._cache: dict[Hashable, Any] = {}
        self._tallies: dict[str, np.ndarray] = {}
        self._phase = Phase.IMPORT
        self._policy = "", ""  # the label and name of the one that is acting
        self._scaled: dict[str, np.ndarray] = {}  # the modifiers that have been scaled today
        # By the name of a phase: the arguments of today's calls of `_scale`, for a resumed run.
        self._scalings: dict[str, list[tuple[str, Any, Any]]] = {}

    @property
    def date(self) -> datetime.date | None:
        """Today's date, if the simulation has a `start`."""
        start = self._compiled.start
        return start and start + datetime.timedelta(self.day)

    def count(self, compartments: Names) -> float:
        """How many people are in these compartments."""
        return float(self._totals()[self._context.compartments(compartments)[:-1]].sum())

    def new(self, names: Names, *, days: int = 1) -> float:
        """The sum of transitions such as "S->I", or of tallies, over `days` up to today."""
        days = whole_number("Policy: `days`", days, low=1)
        transitions = self._compiled.layout.transitions
        span = slice(max(self.day + 1 - days, 0), self.day + 1)
        total = 0.0
        for name in as_list(names):
            if name in transitions:
                total += self._flows[span, :, transitions.index(name)].sum()
            elif name in self._tallies:
                total += self._tallies[name][span].sum()
            else:
                raise unknown("recorded transition or tally", name, [*transitions, *self._tallies])
        return float(total)

    def tally(self, name: str, amount: float) -> None:
        """Add to today's entry in a column of `Result.tallies`."""
        if name not in self._tallies and (not isinstance(name, str) or name in ("run", "time")):
            raise InputError(f"{name!r} cannot be the name of a tally.")
        self._tally(name)[self.day] += number(f"The tally {name!r}", amount)

    def random(self, purpose: str = "") -> np.random.Generator:
        """A new generator for this policy, purpose, day and run, which paired scenarios share."""
        return np.random.default_rng(int(self._daily_key(self._policy_stream(), purpose, self.day)))

    def _tally(self, name: str) -> np.ndarray:
        """By day."""
        if name not in self._tallies:
            self._tallies[name] = np.zeros(self._compiled.days + 1)
        return self._tallies[name]

    def _on_since(self, threshold: str) -> np.ndarray:
        """One element: the day on which it switched its measures on."""
        return self._remember((threshold, "on since"), lambda: np.array([OFF]))

    def _policy_stream(self) -> str:
        """Policies of one name are numbered as they first draw, so the rest shift nothing."""
        label, name = self._policy
        namesakes = self._remember(("policies named", name), list[str])
        if label not in namesakes:
            namesakes.append(label)
        return f"Policy {name!r} {namesakes.index(label)}"

    def _stream_of(self, label: str) -> str:
        return self._remembered.get(STREAMS, {}).get(label, label)

    def _key(self, label: str, *purpose: object) -> np.uint64:
        return named_key(self._seed, self.run, self._stream_of(label), *purpose)

    def _daily_key(self, label: str, *purpose: object) -> np.uint64:
        """For draws that are made anew each day, which the copies of a particle do not share."""
        return self._key(label, *purpose, *self._branch)

    def _remember(self, key: Hashable, first: Callable[[], Kept]) -> Kept:
        """Something that a built-in measure changes in place as the run goes on."""
        if key not in self._remembered:
            self._remembered[key] = first()
        return self._remembered[key]

    def _cached(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Something that follows from the settings and the seed, so a resumed run remakes it."""
        if key not in self._cache:
            self._cache[key] = make()
        return self._cache[key]

    def _snapshot(self) -> dict[str, Any]:
        """The memory at the end of a day."""
        return {"measures": self._remembered, "policies": self.memory, "scalings": self._scalings}

    def _restore(self, snapshot: Mapping[str, Any]) -> None:
        self._remembered = copy.deepcopy(snapshot["measures"])
        if FOUNDER in self._remembered:
            self._branch, (self._seed, self.run) = (self._seed, self.run), self._remembered[FOUNDER]
        try:
            self.memory = copy.deepcopy(snapshot["policies"])
        except TypeError as error:
            raise InputError(f"Policy: `today.memory` cannot be copied ({error}).") from None

    def _scale(self, modifier: str, where: Any, factor: Any) -> None:
        """Multiply some entries of a contact modifier, or all if `where` is None, for one day."""
        if self._phase is not Phase.RESTRICT:  # a resumed run applies its own restrictions
            self._scalings.setdefault(self._phase.name, []).append((modifier, where, factor))
        self._multiply(modifier, where, factor)

    def _multiply(self, modifier: str, where: Any, factor: Any) -> None:
        entries = self._scaled[modifier] = self._modifiers[modifier]
        entries[slice(None) if where is None else where] *= factor

    def _pairs(self, members: np.ndarray, routes: list[int]) -> np.ndarray:
        """The entries of the modifier `pair` with one of these units at either end."""
        chosen = np.zeros(self._modifiers["pair"].shape, bool)
        inside = np.isin(np.arange(len(chosen[0])), self._modifiers["circle"][members])
        chosen[routes] = inside | inside[:, None]
        return chosen

    def _begin_day(self) -> None:
        """Yesterday's scalings lapse."""
        for entries in self._scaled.values():
            entries.fill(1)
        self._scaled, self._scalings = {}, {}

    def _flow(self, source: int, target: int) -> int:
        flows = self._compiled.layout.flows
        if (source, target) not in flows:
            names = [self._compiled.rules.names[end] for end in (source, target)]
            raise InputError(
                f"A policy moved people from {names[0]!r} to {names[1]!r}, which the model never "
                f"does. Declare it, as interventions.Policy(function, moves=[{tuple(names)}])."
            )
        return flows.index((source, target))

    @abstractmethod
    def _totals(self) -> np.ndarray:
        """People by compartment."""


def new_pairs(circle: np.ndarray, routes: int) -> np.ndarray:
    """A factor for each route and two circles. Units share a circle if no measure parts them."""
    count = circle.max(initial=0) + 1
    return np.ones((routes, count, count))
