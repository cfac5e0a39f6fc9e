"""Running one model at any scale, with its rates of infection multiplied by any factor."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from netsim.checks import is_number
from netsim.errors import InputError, collected_warnings, warn
from netsim.kernels.streams import named_key
from netsim.model.model import Model
from netsim.model.transitions import Infection
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.reproduction.solving import transmission_parameter, weekly_r0, without_cases
from netsim.results.record import Batch
from netsim.results.result import Result
from netsim.simulation.running import simulate
from netsim.simulation.simulation import without_measures
from netsim.studies.outbreaks import runs_by_sample
from netsim.studies.study import progress_within


def sample_seed(seed: int, sample: int) -> int:
    """The first sample keeps the seed."""
    return int(named_key(seed, "sample", sample)) >> 11 if sample else seed


@dataclass
class ScaleRuns:
    """Each scale would say the same of a measure, so a warning is given only once.

    Attributes:
        shared: Keywords of `netsim.simulate` that suit every scale.
        among_people: Those that replace them on individuals.
        total: The runs that `progress` is to count.
    """

    model: Model
    shared: Mapping[str, Any]
    among_people: Mapping[str, Any]
    progress: Any
    total: int
    _done: int = 0
    _said: set[str] = field(default_factory=set)

    def once(self, work: Callable[[], Any]) -> Any:
        with collected_warnings() as messages:
            outcome = work()
        for message in messages:
            if message not in self._said:
                self._said.add(message)
                warn(message)
        return outcome

    def trial(self, network: Individuals | Populations, factor: float, **own: Any) -> Result:
        """A simulation that says nothing."""
        with collected_warnings():
            return self._simulate(network, factor, own)

    def exact(self, network: Populations, factor: float, engine: str) -> Result:
        result: Result = self.once(lambda: self._simulate(network, factor, {"engine": engine}))
        return result

    def sampled(
        self,
        networks: Iterable[Individuals | Populations],
        samples: int,
        factor: float,
        runs: int,
        **own: Any,
    ) -> Result:
        """The runs, shared among so many networks, each of which is let go before the next."""
        results, remaining = [], iter(networks)
        for sample, count in enumerate(runs_by_sample(runs, samples)):
            report = progress_within(self.progress, self._done, self.total)
            seed = sample_seed(self.shared["seed"], sample)
            each = own | {"runs": count, "seed": seed, "progress": report}
            results.append(self.once(partial(self._simulate, next(remaining), factor, each)))
            self._done += count
        batch = Batch.join([one._batch for one in results])
        return replace(results[0], _batch=batch, settings={**results[0].settings, "runs": runs})

    def r0(self, network: Individuals | Populations, factor: float, engine: str) -> float:
        """In the first week."""
        options = {name: self.shared[name] for name in ("start", "dt")}
        given, measures = self.shared["parameters"], self.shared["interventions"]
        options["parameters"] = without_measures(self.model, network, given, measures)
        options |= {"initial": without_cases(self.model, self.shared["initial"]), "engine": engine}
        return weekly_r0(with_factor(self.model, factor), network, **options)

    def rate(self, factor: float) -> float:
        """The transmission parameter times a factor, if there is one and it is a number."""
        try:
            name = transmission_parameter(self.model)
        except InputError:
            return np.nan
        value = {**self.model.parameters, **self.shared["parameters"]}[name]
        return factor * value if is_number(value) else np.nan

    def _simulate(
        self, network: Individuals | Populations, factor: float, own: Mapping[str, Any]
    ) -> Result:
        options = {**self.shared, **(self.among_people if isinstance(network, Individuals) else {})}
        return simulate(with_factor(self.model, factor), network, **options | {**own})


def has_infections(model: Model) -> bool:
    return any(isinstance(one, Infection) and one.transmits for one in model.transitions)


def with_factor(model: Model, factor: float) -> Model:
    """Every infection's rate is multiplied, whatever parameters and schedules it is made of."""
    if factor == 1:
        return model
    transitions = [
        replace(one, susceptibility=_times(factor, one.susceptibility))
        if isinstance(one, Infection) and one.transmits
        else one
        for one in model.transitions
    ]
    compartments = model.classifications or model.compartments
    return Model(compartments, transitions, model.parameters, dead=model.dead)


def _times(factor: float, formula: float | str) -> float | str:
    return f"{factor:.7g} * ({formula})" if isinstance(formula, str) else float(factor * formula)
