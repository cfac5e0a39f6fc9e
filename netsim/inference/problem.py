"""What every method of fitting is given."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.inference.observations import Observations
from netsim.inference.priors import Priors
from netsim.model.model import Model
from netsim.model.parameters import Value
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.results.serialization import describe
from netsim.simulation.simulation import Simulation

_TRIAL_SCORES = (0.0, -1.0, -2.0, 1.0, -3.0, 2.0)


@dataclass(frozen=True, kw_only=True)
class FitProblem:
    """The arguments of `netsim.fit`, checked. A method fills in what is None by `replace`.

    Attributes:
        parameters: The fixed values that the simulation takes, those in `priors` included, and
            the values that walks and shared priors compose of unknowns.
        data: Everything given as data.
        observations: The `Counts` among the data, flattened.
        data_parameters: Names that the simulation does not take, such as an error's sd, the pieces
            of a reporting share that drifts, or the step of a walk.
        days: None means up to the last observation.
        engine: None means the method's own choice.
        progress: Called now and then with a line of text.
        options: The method's own keyword arguments, as given.
    """

    method: str
    model: Model
    network: Individuals | Populations
    initial: Mapping[str, Any] | None
    parameters: Mapping[str, Value]
    data: tuple[Any, ...]
    observations: Observations
    priors: Priors
    data_parameters: frozenset[str]
    days: int | None
    start: datetime.date | None
    engine: str | None
    dt: float | None
    seed: int
    interventions: Sequence[Any]
    max_simulations: int | None
    max_seconds: float | None
    workers: int | None
    scheduler: Any
    checkpoint: Path | None
    progress: Callable[[str], None] | None
    options: Mapping[str, Any]

    def model_values(self, values: np.ndarray) -> dict[str, Any]:
        """The unknowns that the simulation takes, by name, from an array [..., unknown]."""
        return {
            name: values[..., index][()]
            for index, name in enumerate(self.priors.names)
            if name not in self.data_parameters
        }

    def simulation(self, values: np.ndarray | None = None, **options: Any) -> Simulation:
        """A simulation with the unknowns at these values, or else at any that the model admits.

        `options` are further arguments of `Simulation`, such as `record`.
        """
        if values is not None:
            return Simulation(
                self.model,
                self.network,
                initial=self.initial or {},
                parameters={**self.parameters, **self.model_values(values)},
                days=self._days,
                engine=self._engine,
                interventions=self.interventions,
                dt=self.dt,
                start=self.start,
                seed=self.seed,
                **options,
            )
        width = len(self.priors)
        scattered = np.random.default_rng(0).standard_normal((20, width))
        errors = []
        for trial in self.priors.from_scores(
            np.vstack([np.outer(_TRIAL_SCORES, np.ones(width)), scattered])
        ):
            try:
                return self.simulation(trial, **options)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def settings(self) -> dict[str, Any]:
        """What is needed to reproduce a fit, as plain data."""
        model = self.model
        plain = ("method", "initial", "interventions", "dt", "start", "seed")
        pieces = {name: one.plain() for name, one in self.priors.pieces.items()}
        return {
            "model": {
                "compartments": describe(model.classifications or model.compartments),
                "transitions": describe(model.transitions),
                "dead": describe(model.dead),
            },
            "parameters": {
                name: describe(value)
                for name, value in {**model.parameters, **self.parameters}.items()
                if name not in (*self.priors.names, *pieces)
            },
            "priors": self.priors.describe() | self.priors.fixed,
            "network": repr(self.network)[1:-1],
            "data": [repr(one).strip("<>") for one in self.data],
            **{name: describe(getattr(self, name)) for name in plain},
            "data_parameters": sorted(self.data_parameters),
            "engine": self._engine,
            "days": self._days,
            "options": describe(self.options),
            **({"pieces": pieces} if pieces else {}),
        }

    @property
    def _days(self) -> int:
        return self.days or int(np.ceil(self.observations.end.max(initial=1)))

    @property
    def _engine(self) -> str:
        exact = "event" if isinstance(self.network, Individuals) else "gillespie"
        return self.engine or (exact if self.method == "da-mcmc" else "daily")
