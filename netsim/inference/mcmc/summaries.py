"""From finished chains to a Posterior."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from netsim.inference.mcmc.chain_runs import ChainRun
from netsim.inference.mcmc.ends import find_ends
from netsim.inference.mcmc.histories import ObservedHistories
from netsim.inference.mcmc.state import Chain
from netsim.inference.mcmc.target import PARTICLES, Target
from netsim.inference.posterior import Posterior

_KINDS = ("event", "state", "positive", "negative")


def summarise(
    target: Target, runs: list[ChainRun], warmup: int, kept: int, reason: str
) -> Posterior:
    rules, tables = target.problem.model._rules, {}
    if target.individuals:
        labels = np.array([str(label) for label in target.problem.network.nodes])
        tables["timelines"] = _timelines(target, runs, labels)
        tables["marks"] = _observations(target.individuals.histories, labels)
    problem, ends = target.problem, find_ends(target, runs, kept)
    if problem.initial is None:  # forecasts then have no use for the counts that it named
        counts = {*target.simulation.compiled.initial.parameters} - {*problem.model.parameters}
        given = {k: value for k, value in problem.parameters.items() if k not in counts}
        problem = replace(
            problem, parameters=given, data_parameters=problem.data_parameters | counts
        )
    posterior = Posterior._of(
        problem,
        np.array([run.draws[:kept] for run in runs]),
        stop_reason=reason,
        diagnostics={
            "sampler": target.sampler,
            "chains": len(runs),
            "warmup": warmup,
            "sweeps": kept,
            "events": int(np.mean([run.chain.status[0]["events"] for run in runs])),
            **(_particle_figures(runs) if target.sampler == PARTICLES else {}),
            "infected": [rules.names[state] for state in rules.infected],
            "dead": [rules.names[state] for state in rules.dead],
        },
        tables=tables,
        fitted=np.concatenate([run.fitted for run in runs]),
        ends=ends,
    )
    # Where `initial` cannot say what the entries did, a fresh run has to be told how to start.
    return replace(posterior, _problem=None) if problem.initial is None and not ends else posterior


def _particle_figures(runs: list[ChainRun]) -> dict[str, float]:
    """The most of each, over the chains."""
    statuses = np.concatenate([run.chain.status for run in runs])
    return {name: statuses[name].max().item() for name in ("particles", "step", "step_error")}


def _timelines(target: Target, runs: list[ChainRun], labels: np.ndarray) -> pd.DataFrame:
    """The chance that each person is in each compartment, at evenly spaced times."""
    tallies = np.sum([cast(Chain, run.chain).occupancy for run in runs], axis=0).cumsum(axis=1)
    shares = (tallies / tallies[0, 0].sum())[..., :-1]
    people, times, _ = shares.shape
    names = list(target.problem.model.compartments)
    table = pd.DataFrame(shares.reshape(people * times, -1), columns=names)
    table.insert(0, "time", np.tile(np.arange(times) * target.system.horizon / (times - 1), people))
    table.insert(0, "node", labels.repeat(times))
    return table


def _observations(histories: ObservedHistories, labels: np.ndarray) -> pd.DataFrame:
    """The data on individuals, for the plot to show."""
    rows = [(row, "entry") for row, _ in histories.entries.values() if row.time > 0]
    rows += [
        (one.row, _KINDS[one.kind]) for history in histories.by_person.values() for one in history
    ]
    return pd.DataFrame(
        [(labels[row.person], row.time, kind, row.value) for row, kind in rows],
        columns=["node", "time", "kind", "value"],
    )
