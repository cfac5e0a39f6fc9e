"""`netsim.simulate`."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import psutil

from netsim.checks import When, whole_number
from netsim.errors import InputError
from netsim.model.model import Model
from netsim.model.parameters import Value
from netsim.results.record import Batch, Record
from netsim.results.result import Result
from netsim.simulation import AnyNetwork, Simulation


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
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Run a model on a network.

    Args:
        network: A networkx graph, `netsim.Individuals` or `netsim.Populations`.
        initial: For each compartment, a count (placed at random), a list of nodes,
            `{node: count}` or `{node: {group: count}}`. Everyone else starts in the first.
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
        workers: How many runs go at once; by default one for each core.
        progress: Called with the number of runs done, and their total.
    """
    runs = whole_number("`runs`", runs, low=1)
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
        seed=seed,
        record=record,
    )
    needed = 2 * runs * simulation.problem.layout.bytes_per_run(simulation.problem.days)
    if needed > psutil.virtual_memory().available:
        raise InputError(
            f"Recording {runs:,} run(s) needs {needed / 1e9:,.1f} GB, more than is free. Record "
            "less, for example with record=netsim.Record(nodes=False)."
        )
    count = (os.cpu_count() or 1) if workers is None else whole_number("`workers`", workers, low=1)
    size = -(-runs // (8 * count))
    batches: list[Batch] = []
    with ThreadPoolExecutor(count) as pool:
        for batch in pool.map(
            simulation.run, [range(runs)[at : at + size] for at in range(0, runs, size)]
        ):
            batches.append(batch)
            if progress:
                progress(sum(map(len, batches)), runs)
    return simulation.result(Batch.join(batches))
