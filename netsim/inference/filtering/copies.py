"""Particles as saved runs, which go on one at a time. It serves any engine and any measure."""

import copy
from dataclasses import replace

import numpy as np

from netsim.errors import collected_warnings
from netsim.inference.filtering.trial import FilterTrial
from netsim.inference.filtering.weighing import close_day
from netsim.inference.reporting.model import SeriesReader
from netsim.interventions.today import FOUNDER
from netsim.kernels.streams import named_key
from netsim.results.record import Batch
from netsim.simulation.simulation import Simulation

_DAY_APART = 2**32  # in the numbers of runs
_EDGES_KEY = "wiring key"


class Copies:
    """Each leg of a particle has a number of its own, and so its own draws.

    Events that were pending are drawn again, since copies would share them. Dwell times that are
    under way and the lasting draws of measures are part of the state, so copies keep those.
    """

    FEWEST, MOST = 16, 1_000  # particles

    def __init__(self, simulation: Simulation, reader: SeriesReader, stops: np.ndarray) -> None:
        self._simulation, self._reader, self._stops = simulation, reader, stops.tolist()

    def bytes_each(self) -> int:
        compiled = self._simulation.compiled
        return 2 * (compiled.layout.bytes_per_run(compiled.days) + 200 * len(compiled.network))

    def carry(self, trial: FilterTrial) -> Batch | None:
        """Returns the run of the first particle, unless all die."""
        pasts: list[Batch | None] = [None] * trial.particles
        simulation, weights, since = self._simulation, trial.weights, 0
        plan, whole = simulation._plan._for(simulation.job, trial.values)
        binding = copy.copy(simulation.compiled.binding)
        binding.values = trial.values  # or else each run would build its tables again
        for day in self._stops:
            compiled = replace(whole.compiled, days=day, binding=binding)
            with collected_warnings():  # the simulation has given them
                job = simulation.engine.job(compiled)
            for at, place in enumerate(trial.numbers(day)):
                number = place + day * _DAY_APART
                past = _with_own_draws(pasts[at], compiled.seed, number)
                run = pasts[at] = plan.run(job, number, trial.values, past, True)
                run.states[0].measures["measures"].setdefault(FOUNDER, (compiled.seed, number))
                recorded = run.counts[0, since:], run.flows[0, since:]
                weights.series.T[at, since : day + 1] = self._reader.of(*recorded)
            if close_day(trial.reports, weights, day, False):
                pasts = [pasts[parent] for parent in weights.parents[day].tolist()]
            if not trial.is_alive:
                return None
            since = day + 1
        return _with_own_draws(pasts[0], simulation.compiled.seed, trial.number)


def _with_own_draws(past: Batch | None, seed: int, number: int) -> Batch | None:
    if past is None:
        return None
    state = past.states[0]
    engine = dict(state.engine)
    if _EDGES_KEY in engine:
        engine[_EDGES_KEY] = np.array([named_key(seed, number, "edges")])
    return replace(past, states=[replace(state, engine=engine, rates_changed=True)])
