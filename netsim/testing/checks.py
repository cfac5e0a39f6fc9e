"""The conservation laws. Every check records everything, whatever `record` says."""

from typing import Any

import numpy as np

from netsim.model.model import Model
from netsim.networks.individuals import Individuals
from netsim.testing import paths
from netsim.testing.trial import Trial, snapshot


def check_all(model: Model, network: Any, **options: Any) -> None:
    """Every check of this module, on one simulation."""
    trial = Trial(model, network, options)
    _inputs_unchanged(trial)
    _not_negative(trial)
    _whole_people(trial)
    _people_conserved(trial)
    _absorbing_states(trial)
    _flows_balance(trial)
    _infection_paths(trial)
    _reproducible(trial)


def check_people_conserved(model: Model, network: Any, **options: Any) -> None:
    """Each node and group holds those it began with, plus its births, less its deaths."""
    _people_conserved(Trial(model, network, options))


def check_not_negative(model: Model, network: Any, **options: Any) -> None:
    """Every count and flow is finite and not negative."""
    _not_negative(Trial(model, network, options))


def check_whole_people(model: Model, network: Any, **options: Any) -> None:
    """On a stochastic engine, every count and flow is a whole number."""
    _whole_people(Trial(model, network, options))


def check_absorbing_states(model: Model, network: Any, **options: Any) -> None:
    """A compartment that no transition or intervention leads out of never shrinks."""
    _absorbing_states(Trial(model, network, options))


def check_flows_balance(model: Model, network: Any, **options: Any) -> None:
    """Each day's transitions account for that day's change in every count."""
    _flows_balance(Trial(model, network, options))


def check_infection_paths(model: Model, network: Any, **options: Any) -> None:
    """Nobody takes an `Infection` without a path from someone infectious.

    On populations this runs without the interventions, whose imports look like infections.
    """
    _infection_paths(Trial(model, network, options))


def check_reproducible(model: Model, network: Any, **options: Any) -> None:
    """The same seed gives the same runs, whatever the number of runs and workers."""
    _reproducible(Trial(model, network, options))


def check_inputs_unchanged(model: Model, network: Any, **options: Any) -> None:
    """Simulating changes neither the model, nor the network, nor any option."""
    _inputs_unchanged(Trial(model, network, options))


def _people_conserved(trial: Trial) -> None:
    expected = trial.starting_sizes() + trial.net_flows().sum(axis=-1).cumsum(axis=1)
    error = abs(trial.counts.sum(axis=-1) - expected)
    trial.forbid(~(error <= trial.tolerance), "People are not conserved")


def _tables(trial: Trial) -> list[tuple[np.ndarray, tuple[str, ...]]]:
    return [(trial.counts, trial.result.compartments), (trial.flows, trial.result.transition_names)]


def _not_negative(trial: Trial) -> None:
    for values, names in _tables(trial):
        trial.forbid(~(np.isfinite(values) & (values >= 0)), "A negative or NaN count", names)


def _whole_people(trial: Trial) -> None:
    for values, names in _tables(trial):
        trial.forbid((values % 1 != 0) & trial.is_stochastic, "A fraction of a person", names)


def _daily_change(trial: Trial) -> np.ndarray:
    return np.diff(trial.counts, axis=1, prepend=trial.counts[:, :1])


def _absorbing_states(trial: Trial) -> None:
    names = trial.result.compartments
    absorbing = ~np.isin(np.arange(len(names)), [source for source, _ in trial.ends])
    shrank = _daily_change(trial) < -trial.tolerance
    trial.forbid(shrank & absorbing, "An absorbing state shrank", names)


def _flows_balance(trial: Trial) -> None:
    broken = ~(abs(_daily_change(trial) - trial.net_flows()) <= trial.tolerance)
    broken[:, 0] = False  # the counts at time 0 already include the moves made then
    trial.forbid(broken, "Flows do not account for the change", trial.result.compartments)


def _infection_paths(trial: Trial) -> None:
    network = trial.network
    if isinstance(network, Individuals):
        paths.check_people(trial, network)
        return
    if trial.options.get("interventions"):
        trial = Trial(trial.model, network, trial.options | {"interventions": ()})
    paths.check_nodes(trial, network)


def _reproducible(trial: Trial) -> None:
    first = trial.result
    workers = 2 if trial.options.get("workers") == 1 else 1
    again = trial.simulate(seed=first.seed, runs=first.runs + 1, workers=workers)
    problem = "The same seed gave another run"
    counts = again.array(by=("node", "group"))[:-1]
    trial.forbid(counts != trial.counts, problem, first.compartments)
    columns = [again.transition_names.index(name) for name in first.transition_names]
    flows = again.array("transitions", by=("node", "group"))[:-1][..., columns]
    trial.forbid(flows != trial.flows, problem, first.transition_names)


def _inputs_unchanged(trial: Trial) -> None:
    for name, value in trial.inputs.items():
        if snapshot(value) != trial.inputs_before[name]:
            raise AssertionError(f"Simulating changed `{name}` (engine {trial.engine!r}).")
