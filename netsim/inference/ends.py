"""Where the draws of a fit ended, for the methods whose runs cannot be retraced."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from netsim.engines.run_state import RunState
from netsim.results.record import Batch, Record


@dataclass(frozen=True, eq=False)
class EndStates:
    """Equally weighted draws of the unknowns, each with an epidemic up to the end of the data.

    Attributes:
        values: [draw, unknown]
        past: A run for each draw from day 0, with its state, as the fit's engine would record it.
        record: What `past` holds.
    """

    values: np.ndarray
    past: Batch
    record: Record = field(default_factory=Record)

    def __post_init__(self) -> None:
        assert len(self.values) == len(self.past) == len(self.past.states)
        assert all(state.day == self.day for state in self.past.states)

    @property
    def day(self) -> int:
        return self.past.counts.shape[1] - 1

    def chosen(self, positions: np.ndarray) -> Batch:
        """The pasts of these draws. A state that says nothing of measures is one before any."""
        past = Batch.join([self.past.only(at) for at in positions.tolist()])
        nothing: dict[str, Any] = {"measures": {}, "policies": {}, "scalings": {}}
        states = [replace(one, measures=nothing | one.measures) for one in past.states]
        return replace(past, states=states)

    def taken_apart(self) -> tuple[list[RunState], dict[str, Any]]:
        """For `archive.pack`."""
        past = {name: value for name, value in vars(self.past).items() if name != "states"}
        return self.past.states, {"values": self.values, "past": past, "record": self.record}

    @classmethod
    def put_together(cls, states: list[RunState], rest: dict[str, Any]) -> "EndStates":
        return cls(rest["values"], Batch(**rest["past"], states=states), rest["record"])
