"""`netsim.simulate`, and results that can be resumed."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from netsim.checks import When, whole_number
from netsim.errors import InputError, collected_warnings, warn
from netsim.model.model import Model
from netsim.model.parameters import Value
from netsim.results import storage
from netsim.results.parquet import verified
from netsim.results.record import Batch, Record
from netsim.results.result import Origin, Result
from netsim.simulation.archive import pack, unpack
from netsim.simulation.ensemble import Ensemble, StoredEnsemble, check_memory, stored_seed
from netsim.simulation.parallel import Workers, cores
from netsim.simulation.policy_hash import ignoring_side_effects
from netsim.simulation.resuming import ResumedSimulation, added_parameters
from netsim.simulation.simulation import AnyNetwork, Simulation

_BATCH_BYTES, _LARGEST_BATCH, _BATCHES_PER_WORKER = 16_000_000, 500, 24
_SECONDS_AT_RISK = 1.0  # of each worker's finished runs, which a checkpoint does not yet hold


def simulate(
    model: Model,
    network: AnyNetwork,
    *,
    initial: Mapping[str, Any],
    days: int,
    engine: str = "daily",
    runs: int = 1,
    seed: int | None = None,
    parameters: Mapping[str, Value] | None = None,
    interventions: Sequence[Any] = (),
    dt: float | None = None,
    start: When | None = None,
    record: Record | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Run a model on a network.

    Args:
        network: A networkx graph, `netsim.Individuals` or `netsim.Populations`.
        initial: For each compartment, a count or a share such as "30%" (placed at random),
            a list of nodes, `{node: count}` or `{node: {group: count}}`. Everyone else starts in
            the first.
        days: The result has times 0 to `days`.
        engine: "daily" or "gillespie"; on individuals also "event" or "batched"; on populations
            also "deterministic" or "ode".
        seed: Run k of a seed is the same whatever the number of runs or workers.
        parameters: Values that replace the model's, and `contact_multiplier` and
            `movement_multiplier`.
        interventions: Measures from `netsim.interventions`, or functions, which act once a day.
        dt: The step of a stepped engine: a whole fraction of a day.
        start: The date of day 0, where dates or weekdays are used.
        record: What to keep; by default the counts and transitions by node and group.
        workers: How many cores to use; by default all. Each takes a run, and a large `daily` run
            on individuals shares any that are left over.
        scheduler: A Dask scheduler's address, or a Dask client, to run on instead.
        checkpoint: A folder that runs stream to as they finish. The same call resumes from it, and
            the result reads its counts from there, so they need not fit in memory.
        progress: Called with the number of runs done, and their total.
    """
    runs = whole_number("`runs`", runs, low=1)
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise InputError(f"`checkpoint` must be the path of a folder, not {checkpoint!r}.")
    folder = None if checkpoint is None else Path(checkpoint)
    simulation = Simulation(
        model,
        network,
        initial=initial,
        days=days,
        engine=engine,
        parameters=parameters,
        interventions=interventions,
        dt=dt,
        start=start,
        seed=stored_seed(folder) if folder and seed is None else seed,
        record=record,
    )
    simulation.warn_of_idle()
    placement: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    with ignoring_side_effects(interventions) if folder else nullcontext():
        return run_together([simulation], runs, folder=folder, **placement)[0]


def run_together(
    simulations: Sequence[Simulation],
    runs: int,
    *,
    workers: int | None,
    scheduler: Any,
    progress: Callable[[int, int], None] | None,
    folder: Path | None = None,
) -> list[Result]:
    """Complete `runs` of each simulation on one set of workers. A `folder` serves just one."""
    if progress and not callable(progress):
        raise InputError(f"`progress` must be a function of (done, total), not {progress!r}.")
    ensembles = [
        StoredEnsemble(one, runs, folder) if folder else Ensemble(one, runs) for one in simulations
    ]
    if workers is not None:
        workers = whole_number("`workers`", workers, low=1)
    for job in (one.job for one in simulations if one.job.useful_cores > 1):
        spare = 1 if scheduler is not None else (workers or cores()) // (runs * len(simulations))
        job.cores = int(np.clip(spare, 1, job.useful_cores))
    if runs == len(simulations) == 1 and not (progress or folder) and scheduler is None:
        return [result_of(simulations[0], _run_alone(simulations[0]))]  # it needs no pool
    has_policy = any(one.has_policy for one in simulations)
    holds_gil = any(one.holds_gil for one in simulations) and not has_policy
    with Workers(simulations, workers=workers, scheduler=scheduler, holds_gil=holds_gil) as pool:
        in_one_go = pool.count == 1 and not (progress or folder or scheduler)
        size = runs if in_one_go else batch_size(simulations[0], runs, pool.planned_count)
        seconds = _SECONDS_AT_RISK / pool.count if folder else None
        tasks = _Batches(ensembles, size, pool.count, seconds)
        total = runs * len(simulations)
        earlier = total - tasks.left
        for which, numbers, batch in pool.map(_run_batch, tasks, in_order=not folder):
            ensembles[which].add(numbers, batch)
            tasks.done += len(numbers)
            if progress:
                progress(earlier + tasks.done, total)
    return [result_of(one, kept.whole()) for one, kept in zip(simulations, ensembles, strict=True)]


class _Batches(Iterator[tuple[int, range]]):
    """The runs still to do, as an ensemble's position and at most `size` of its numbers.

    With `seconds`, a batch is no more than the workers together have been doing in that time.
    """

    def __init__(
        self, ensembles: Sequence[Ensemble], size: int, workers: int, seconds: float | None
    ) -> None:
        self._gaps = deque(
            (at, gap) for at, one in enumerate(ensembles) for gap in one.missing if gap
        )
        self._size, self._seconds, self._began = size, seconds, time.monotonic()
        self._workers = workers
        self.left, self.done = sum(len(gap) for _, gap in self._gaps), 0

    def __next__(self) -> tuple[int, range]:
        if not self._gaps:
            raise StopIteration
        (which, gap), size = self._gaps.popleft(), self._next_size()
        if gap[size:]:
            self._gaps.appendleft((which, gap[size:]))
        self.left -= len(gap[:size])
        return which, gap[:size]

    def __length_hint__(self) -> int:
        return self.left // self._next_size()

    def _next_size(self) -> int:
        size = tapered(self._size, self.left, self._workers)
        if self._seconds is None:
            return size
        pace = self.done / max(time.monotonic() - self._began, 1e-3)
        return int(np.clip(pace * self._seconds, 1, size))


class _Origin(Origin):
    def resume(self, past: Result, changes: Mapping[str, Any], **placement: Any) -> Result:
        parameters = added_parameters(self.arguments, changes["parameters"])
        arguments = {**self.arguments, **changes, "parameters": parameters}
        simulation = ResumedSimulation(past, **arguments)
        simulation.warn_of_idle()
        return run_together([simulation], past.runs, **placement)[0]

    def pack(self, states: list[Any]) -> dict[str, Any]:
        return pack(states, vars(self))


def _run_alone(simulation: Simulation) -> Batch:
    check_memory(simulation, 1)
    with collected_warnings() as warnings:
        batch = simulation.run(range(1))
    for message in warnings:
        warn(message)
    return batch


def result_of(simulation: Simulation, batch: Batch) -> Result:
    """One that can be resumed, if the runs kept their states."""
    result = simulation.result(batch)
    if not batch.states:
        return result
    return replace(result, _origin=_Origin(simulation.arguments, simulation._plan.entries))


def load_result(folder: Path) -> Result:
    """A saved result, which can be resumed if its state was saved with it."""
    with verified(folder, "result", storage.VERSION) as manifest:
        result = storage.read_result(folder, manifest)
        if manifest.get("state_version") is None:
            return result
        if manifest["state_version"] != storage.STATE_VERSION:
            warn(f"The state in {folder} needs a newer netsim, so this result cannot be resumed.")
            return result
        with np.load(folder / storage.STATE, allow_pickle=False) as arrays:
            states, origin = unpack(arrays)
        batch = replace(result._batch, states=states)
        return replace(result, _batch=batch, _origin=_Origin(**origin))


def _run_batch(
    simulations: Sequence[Simulation], task: tuple[int, range]
) -> tuple[int, range, Batch]:
    return *task, simulations[task[0]].run(task[1])


def batch_size(simulation: Simulation, runs: int, workers: int) -> int:
    """Enough batches to keep the workers evenly busy, and none that takes much memory."""
    compiled = simulation.compiled
    fitting = _BATCH_BYTES // max(compiled.layout.bytes_per_run(compiled.days), 1)
    return max(min(runs // (_BATCHES_PER_WORKER * workers), fitting, _LARGEST_BATCH), 1)


def tapered(size: int, left: int, workers: int) -> int:
    """The size of the next batch. The last few are smaller, so that the workers end together."""
    return size if workers == 1 else min(max(left // (2 * workers), size // 4, 1), size)
