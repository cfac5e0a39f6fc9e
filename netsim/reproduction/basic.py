"""`netsim.r0`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse.linalg

from netsim.checks import When, number, to_day
from netsim.engines.populations.job import PopulationRun
from netsim.engines.support import steps_per_day
from netsim.errors import InputError, collected_warnings
from netsim.model.model import Model
from netsim.model.parameters import Value
from netsim.networks.detect import as_network
from netsim.networks.populations import Populations
from netsim.reproduction.course import Course
from netsim.reproduction.generations import among_people
from netsim.reproduction.people import HealthyPeople
from netsim.reproduction.sources import find_sources
from netsim.reproduction.state import DiseaseFree
from netsim.results.record import Record
from netsim.simulation.simulation import AnyNetwork, Simulation

_LARGEST_DENSE = 200


def r0(
    model: Model,
    populations: AnyNetwork,
    *,
    parameters: Mapping[str, Value] | None = None,
    time: When = 0,
    start: When | None = None,
    initial: Mapping[str, Any] | None = None,
    engine: str | None = None,
    dt: float | None = None,
) -> float:
    """The basic reproduction number: the largest eigenvalue of the next-generation matrix.

    A generation is one infection, so for a host and a vector this is the square root of the
    host-to-host number. Among people, nobody infects their own infector, or anyone twice.

    Args:
        populations: A network of populations or of people.
        time: The day or date whose parameter values, layers and flows are used. A date needs
            `start`.
        initial: Those who are neither infected nor in the first compartment, such as the immune
            or another species, in the form that `netsim.simulate` takes.
        engine: With `dt`, gives the number for that engine, whose steps lengthen stays. By
            default rates act in continuous time, and daily probabilities once a day.
    """
    network = as_network(populations)
    stepped = "deterministic" if isinstance(network, Populations) else "daily"
    if engine is None and dt is not None:
        raise InputError(f"dt={dt} needs a stepped engine, such as engine={stepped!r}.")
    with collected_warnings():  # no step is taken here
        simulation = Simulation(
            model,
            network,
            initial={} if initial is None else initial,
            days=0,
            engine=stepped if engine is None else engine,
            parameters=parameters,
            dt=dt,
            start=start,
            record=Record(nodes=False, groups=False),
        )
    step = None if engine is None else 1 / (steps_per_day(engine, dt, 0) or np.inf)
    day = number("`time`", to_day("`time`", time, simulation.compiled.start), low=0)
    if not isinstance(network, Populations):
        return among_people(HealthyPeople(simulation.compiled, day), step)
    run = simulation.job.start(0, simulation.compiled.binding.values)
    assert isinstance(run, PopulationRun)
    state = DiseaseFree(run, day)
    sources, infected = find_sources(state)
    if not sources:
        return 0.0
    course = Course(state, infected, step)
    entries = sorted({infected.index(source.target) for source in sources})

    def next_generation(cases: np.ndarray) -> np.ndarray:
        entering, caused = np.zeros((2, len(infected), state.cells))
        entering[entries] = cases.reshape(len(entries), -1)
        days = course.days(entering)
        pressure = state.pressure(days)
        for source in sources:
            caused[infected.index(source.target)] += source.cases(days, pressure)
        return caused[entries].ravel()

    size = len(entries) * state.cells
    if size > _LARGEST_DENSE:
        return spectral_radius(next_generation, size)
    return float(abs(np.linalg.eigvals([next_generation(unit) for unit in np.eye(size)])).max())


def spectral_radius(
    apply: Callable[[np.ndarray], np.ndarray], size: int, *, is_rough: bool = False
) -> float:
    """Of a matrix with no negative entries, where it is the eigenvalue furthest to the right."""
    steps, basis, tolerance = (3, 12, 1e-4) if is_rough else (30, 40, 1e-10)
    vector = np.ones(size)
    for _ in range(steps):  # this also finds chains of infection that all come to an end
        vector = apply(vector)
        if not vector.any():
            return 0.0
        vector /= vector.max()
    matrix = scipy.sparse.linalg.LinearOperator((size, size), apply, dtype=float)
    values = scipy.sparse.linalg.eigs(
        matrix, k=1, which="LR", v0=vector, ncv=basis, tol=tolerance, return_eigenvectors=False
    )
    return float(values[0].real)
