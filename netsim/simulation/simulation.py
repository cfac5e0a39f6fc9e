"""A simulation's inputs, checked at the door and compiled once, ready for any number of runs."""

import secrets
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from netsim.checks import When, parameter_values, run_length, to_date, whole_number
from netsim.compiler.binding import Binding
from netsim.compiler.births import prepare_births
from netsim.compiler.compiled import CompiledModel
from netsim.compiler.contacts import setting_name
from netsim.compiler.edge_kernels import kernel_limits, kernel_parameters
from netsim.compiler.edges import warn_of_missed_edges
from netsim.compiler.individuals import GROUP_SIZE
from netsim.compiler.initial import Initial
from netsim.compiler.rewiring import network_for_runs
from netsim.engines.registry import find_engine
from netsim.engines.support import check_support, steps_per_day
from netsim.errors import InputError, listing, unknown
from netsim.interventions.entries import as_measures, parameters_of
from netsim.interventions.idle import Cause, Idle, warn_of_idle
from netsim.interventions.measure import Phase
from netsim.interventions.plan import InterventionPlan
from netsim.interventions.policy import Policy
from netsim.libraries import Graph
from netsim.model.expressions import parameter
from netsim.model.model import Model
from netsim.model.parameters import MULTIPLIERS, ByGroup, Value, checked, references
from netsim.model.rules import Limit
from netsim.networks.detect import as_network
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.results.history import Names
from netsim.results.record import Batch, Layout, Record
from netsim.results.result import Result
from netsim.results.serialization import describe, describe_model
from netsim.simulation.idle_inputs import idle_inputs
from netsim.simulation.threads import interruptible

AnyNetwork: TypeAlias = Graph | Individuals | Populations
_FEW_PEOPLE, _FEW_CELLS = 5_000, 20


class Simulation:
    """Takes the arguments of `netsim.simulate`. It can be shared by threads, and pickled."""

    # Where it is resumed: the runs so far, and their measures and flows.
    _past: Batch | None = None
    _earlier: tuple[Any, ...] = ()
    _stop = -1

    def __init__(
        self,
        model: Model,
        network: AnyNetwork,
        *,
        initial: Mapping[str, Any],
        days: int,
        engine: str = "daily",
        parameters: Mapping[str, Value] | None = None,
        interventions: Sequence[Any] = (),
        dt: float | None = None,
        start: When | None = None,
        seed: int | None = None,
        record: Record | None = None,
        spare: Collection[str] = (),
    ) -> None:
        """`spare` parameters may go unused, as those of a fit's measures do once lifted."""
        if not isinstance(model, Model):
            raise InputError(f"The model must be a netsim.Model, not {type(model).__name__}.")
        network, rules = as_network(network), model._rules
        self.engine = find_engine(engine, network)
        date = None if start is None else to_date("`start`", start)
        days = run_length(days, date)
        seeds = Initial(initial, rules.compartments, network)
        self.model = model
        self._plan = plan = InterventionPlan(interventions, *self._earlier)
        given = parameter_values(parameters)
        self.parameters = _all_parameters(model, network, seeds, plan.parameters, given, spare)
        self._declared = network
        if isinstance(network, Individuals):
            network = network_for_runs(network, rules)
        hidden = _network_parameters(network)
        binding = Binding(dict.fromkeys(MULTIPLIERS, 1.0) | self.parameters | hidden, network, date)
        prepare_births(rules, network, binding)
        others = [*MULTIPLIERS, *seeds.parameters, *hidden]
        limits = [Limit(f"The value of {name}", parameter(name)) for name in others]
        limits += [
            Limit(f"The share {name}", parameter(name), high=1) for name in seeds.share_parameters
        ]
        self.limits = rules.limits + limits + kernel_limits(model, network, binding)
        binding.check(self.limits, binding.values)
        self.record = record or Record()
        compiled = CompiledModel(
            rules,
            network,
            binding,
            seeds,
            Layout(self.record, rules, network, plan.extra_flows(rules)),
            self.engine,
            days,
            steps_per_day(engine, dt, days),
            date,
            choose_seed(seed),
        )
        self.compiled = plan.settle(compiled)
        binding.check_numbers(seeds.parameters, "`initial`")
        check_support(self.compiled)
        warn_of_missed_edges(self.compiled)
        plan.prepare(self.compiled)
        self._described = describe({"initial": initial, "interventions": interventions})
        self.arguments = {
            "model": model,
            "network": self._declared,
            "initial": dict(initial),
            "engine": engine,
            "parameters": self.parameters,
            "interventions": as_measures(interventions),
            "dt": dt,
            "start": date,
            "seed": self.compiled.seed,
            "record": self.record,
        }
        self._set_job()

    def _set_job(self) -> None:
        self.job = self.engine.job(self.compiled)

    def idle(self, *, may_go_on: bool = False) -> dict[str, list[Idle]]:
        """By label, the settings that can never act. A run that keeps its state may go on."""
        may_go_on = may_go_on or self.record.state
        has_movements = any(one.phase == Phase.MOVE for one in self._plan.measures)
        inputs = idle_inputs(self.compiled, has_movements=has_movements)
        notes = [one for one in inputs if one.cause != Cause.LATE or not may_go_on]
        return {one.label: [one] for one in notes} | self._plan.idle(
            self._stop, may_go_on=may_go_on
        )

    def warn_of_idle(self, *, may_go_on: bool = False) -> None:
        warn_of_idle({"": self.idle(may_go_on=may_go_on)})

    @interruptible
    def run(self, runs: Sequence[int], values: np.ndarray | None = None) -> Batch:
        """Complete the runs with these numbers.

        Args:
            values: A row for each run, from `compiled.binding.vectors`, that keeps to `limits`.
        """
        if values is None:
            values = self.compiled.binding.values[None]
            if len(runs) != 1:
                values = np.broadcast_to(values, (len(runs), values.size))
        if not (self._plan.measures or self.record.state or self._past):
            return self.job.run(runs, values)
        past = self._past
        batches = [
            self._plan.run(self.job, run, row, past and past.only(run), self.record.state)
            for run, row in zip(runs, values, strict=True)
        ]
        return Batch.join(batches)

    def result(self, batch: Batch) -> Result:
        compiled, layout, rules = self.compiled, self.compiled.layout, self.compiled.rules
        is_named = layout.history or layout.network is not False
        people = self._declared.nodes[: None if is_named else 0]
        names = Names(people, rules.names, tuple(layout.flows), layout.routes, rules.infected)
        return Result(
            layout.compartments,
            layout.transitions,
            layout.nodes,
            layout.groups,
            compiled.start,
            self.settings() | {"runs": len(batch)},
            batch,
            names,
        )

    @property
    def has_policy(self) -> bool:
        """Whether a user's function takes part, which may rely on staying in this process."""
        return any(isinstance(measure, Policy) for measure in self._plan.measures)

    @property
    def holds_gil(self) -> bool:
        """Whether runs spend much of their time in Python, and can go to other processes."""
        network = self.compiled.network
        few = _FEW_PEOPLE if isinstance(network, Individuals) else _FEW_CELLS
        is_small = len(network.by_group.codes) < few
        in_python = is_small or bool(self._plan.measures)
        return in_python and not self.has_policy

    def settings(self) -> dict[str, Any]:
        """What is needed to reproduce a result, as plain data."""
        compiled, rules = self.compiled, self.compiled.rules
        recorded = compiled.layout.network is not False and {
            "days": compiled.layout.network,
            "directed": compiled.network.directed,
        }
        flows = [flow for flow in compiled.layout.flows if rules.disease.is_infection(*flow)]
        return {
            "model": describe_model(self.model),
            "infected": [rules.names[compartment] for compartment in rules.infected],
            "infections": [rules.name(*flow) for flow in flows],
            "parameters": describe(self.parameters),
            "network": repr(self._declared)[1:-1],
            **({} if recorded is False else {"recorded_network": describe(recorded)}),
            **self._described,
            "engine": self.engine.name,
            "dt": 1 / compiled.steps_per_day if compiled.steps_per_day else None,
            "days": compiled.days,
            "start": describe(compiled.start),
            "seed": compiled.seed,
        }


def choose_seed(seed: int | None) -> int:
    """The seed given, or a fresh one that a JSON reader can hold exactly."""
    return secrets.randbits(53) if seed is None else whole_number("`seed`", seed)


def _all_parameters(
    model: Model,
    network: Individuals | Populations,
    seeds: Initial,
    of_measures: Mapping[str, str],
    given: Mapping[str, Value],
    spare: Collection[str],
) -> dict[str, Any]:
    """The model's parameters with those given for this simulation, all of them in use."""
    merged = {**model.parameters, **{name: checked(name, value) for name, value in given.items()}}
    used = dict.fromkeys(
        [*model.parameters, *mentioned(merged, network), *seeds.parameters, *of_measures]
    )
    for name in given:
        if name not in used and name not in spare:
            raise unknown("parameter", name, used, "`parameters`")
    if absent := [name for name in used if merged.get(name) is None and name not in MULTIPLIERS]:
        hint = " (A list of nodes needs brackets.)" if absent[0] in seeds.parameters else ""
        if absent[0] in of_measures:
            hint = f" {of_measures[absent[0]]} must be a number, or a formula of parameters."
        raise InputError(f"No value is given for the parameter {listing(absent)}.{hint}")
    return merged


def without_measures(
    model: Model, network: AnyNetwork, parameters: Mapping[str, Any] | None, interventions: Any
) -> dict[str, Any]:
    """The parameters, less those that only the settings of these measures read."""
    given, own = parameter_values(parameters), {*parameters_of(interventions)}
    if not own:
        return given
    own |= {piece for name in own for piece in references(given.get(name))}
    others = {**model.parameters, **{name: given[name] for name in given.keys() - own}}
    own -= {*model.parameters, *mentioned(others, as_network(network))}
    return {name: value for name, value in given.items() if name not in own}


def mentioned(parameters: Mapping[str, Any], network: Individuals | Populations) -> list[str]:
    """The multipliers, and the parameters that other values or the network's layers name."""
    values = [*parameters.values(), *_network_parameters(network).values()]
    named = [name for value in values for name in references(value)]
    return [*MULTIPLIERS, *named, *kernel_parameters(network)]


def _network_parameters(network: Individuals | Populations) -> dict[str, Value]:
    """Values that the network brings, bound under names that no user's parameter can have."""
    values: dict[str, Value] = {
        setting_name(setting, name): checked(setting_name(setting, name), value)
        for name, layer in network.layer_settings.items()
        for setting, value in {"factor": layer.factor, **layer.rates}.items()
    }
    if isinstance(network, Individuals) and network.mixing_contacts is not None:
        sizes = np.bincount(network.by_group.codes).tolist()
        values[GROUP_SIZE] = ByGroup(dict(zip(network.groups, sizes, strict=True)))
    return values
