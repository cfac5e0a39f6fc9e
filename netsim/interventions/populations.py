"""A day of a run on populations."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from netsim.compiler.regimes import MEETING, TRANSMITTING
from netsim.engines.populations.job import PopulationRun
from netsim.errors import InputError
from netsim.interventions.context import InterventionContext
from netsim.interventions.measure import Names, Phase
from netsim.interventions.sampling import sample
from netsim.interventions.today import NO_CIRCLES, Today, new_pairs


class PopulationsToday(Today):
    """What a policy is given on populations.

    Arrays are [node, group]. Scalings hold for the coming day only, and multiply.
    """

    def __init__(
        self,
        run: PopulationRun,
        number: int,
        circle: np.ndarray = NO_CIRCLES,
        phases: Collection[Phase] = (),
    ) -> None:
        rates = run.rates = run.rates._replace(circle=circle, pair_scale=new_pairs(circle, 1))
        modifiers = {
            "contact": rates.contact_scale,
            "movement": rates.movement_scale,
            "edge": rates.edge_scale,
            "node": np.ones(len(run.network)),  # for Movements, at either end
            "layer": run.layer_scale[MEETING],
            "layer transmission": run.layer_scale[TRANSMITTING],
            "transmission": rates.transmission_scale,
            "circle": circle,
            "pair": rates.pair_scale,
        }
        super().__init__(run.compiled, number, run.flows[0], modifiers)
        self._context = InterventionContext(run.compiled, "Policy", phases=phases)
        self._has_movements = Phase.MOVE in phases
        self._run, self._shape = run, run.network.sizes.shape
        self._moves_today, self._lapsed = 0, dict[str, np.ndarray]()
        self._people = run.people[0]  # [stage, cell]
        self._compartment = run.tables.compartment  # by stage
        self._status = np.arange(len(self._compartment)) // len(run.stages.compartment)

    @property
    def nodes(self) -> pd.Index:
        """The labels of the first axis."""
        return self._run.network.nodes

    @property
    def groups(self) -> pd.Index:
        """The labels of the second axis."""
        return self._run.network.groups

    def counts(self, compartments: Names) -> np.ndarray:
        """How many people are in these compartments, by node and group."""
        stages = self._context.compartments(compartments)[self._compartment]
        return self._people[stages].sum(axis=0).reshape(self._shape)

    def move(self, source: str, target: str, people: Any) -> None:
        """Move this many people, by node and group, now. A stochastic engine needs whole ones."""
        compartments = self._compiled.rules.compartments
        origin, *others = compartments.select(source, "Policy")
        if others:
            raise InputError(f"Policy: {source!r} is several compartments. Name one in full.")
        stages = np.flatnonzero(self._compartment == origin)
        amount, there = self._per_cell("people", people), self._people[stages].sum(axis=0)
        if (amount > there * (1 + 1e-12)).any():
            raise InputError(
                f"Policy: on day {self.day}, it moves more people out of {source!r} than are there."
            )
        if self._run.is_random and (amount % 1).any():
            raise InputError(
                f"Policy: the {self._compiled.engine.name!r} engine can only move whole people."
            )
        flow = self._flow(origin, compartments.relabel(origin, target, "Policy"))
        self._moves_today += 1
        rng = self._generator(f"{self._policy_stream()} move {self._moves_today}")
        self._send(flow, stages, self._take(stages, amount, rng), rng)

    def scale_contacts(self, factor: Any) -> None:
        """Scale the contacts within nodes, by a number or by node and group of those at risk."""
        self._context.require_contacts()
        self._scale("contact", None, self._per_cell("factor", factor))

    def scale_movement(self, factor: Any) -> None:
        """Scale the movement multiplier, by a number or by the node that contacts arrive at."""
        if not self._context.moves_between_nodes:
            self._context.require_contacts()
        by_cell = self._per_cell("factor", np.reshape(factor, (-1, 1)))
        self._scale("movement", None, by_cell[:: self._shape[1]])

    def _per_cell(self, name: str, values: Any) -> np.ndarray:
        given = np.array(values, float)
        fits = given.shape in ((), (1, 1), (self._shape[0], 1), self._shape)
        if not fits or not (np.isfinite(given) & (given >= 0)).all():
            raise InputError(
                f"Policy: `{name}` must be a number or an array of shape {self._shape}, finite "
                "and not negative."
            )
        return np.broadcast_to(given, self._shape).ravel()

    def _generator(self, purpose: str, day: int | None = None) -> np.random.Generator | None:
        if not self._run.is_random:
            return None
        return np.random.default_rng(
            int(self._daily_key(purpose, self.day if day is None else day))
        )

    def _take(
        self, stages: np.ndarray, amount: np.ndarray, rng: np.random.Generator | None
    ) -> np.ndarray:
        """Remove `amount` people from each cell, evenly across stages, as [stage, cell]."""
        taken = sample(self._people[stages], amount, rng)
        self._people[stages] -= taken
        return taken

    def _send(
        self, flow: int, stages: np.ndarray, people: np.ndarray, rng: np.random.Generator | None
    ) -> None:
        """Deliver people who were taken from these stages, and record the flow."""
        layout = self._compiled.layout
        self._run.deliver(stages, people, layout.flows[flow][1], rng)
        if layout.flow_column[flow] >= 0:
            by_row = np.bincount(layout.unit_row, people.sum(axis=0), layout.rows)
            self._flows[self.day, :, layout.flow_column[flow]] += by_row

    def _in_force(self, modifier: str) -> np.ndarray:
        """A modifier of travel, under the restrictions that are dated today."""
        entries = self._modifiers[modifier]
        if self._context.lead and self.day:  # they were applied a day ahead
            return self._lapsed[modifier] if modifier in self._lapsed else np.ones(len(entries))
        return entries

    def _begin_day(self) -> None:
        if self._has_movements:
            self._lapsed = {name: entries.copy() for name, entries in self._scaled.items()}
        super()._begin_day()
        self._moves_today = 0

    def _totals(self) -> np.ndarray:
        return np.bincount(self._compartment, self._people.sum(axis=1))
