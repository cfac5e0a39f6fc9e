"""A simulation's inputs and the states of its runs, as the arrays of an npz file.

One array, `json`, holds everything as JSON, and names the others where they belong. Nothing is
pickled: only the classes listed here are ever made, each from its declared fields.
"""

import dataclasses
import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netsim import interventions
from netsim.engines.run_state import RunState
from netsim.errors import InputError
from netsim.interventions.entries import Entry
from netsim.interventions.measure import Measure
from netsim.model import durations
from netsim.model.model import Model
from netsim.model.parameters import ByAttribute, ByGroup, ByNode, Schedule
from netsim.model.transitions import Infection, Transition
from netsim.networks.dated_flows import DatedFlows
from netsim.networks.edge_kernels import EdgeKernel
from netsim.networks.individuals import Adjacency, Individuals
from netsim.networks.layers import EdgeKind, Layer
from netsim.networks.network import Partition, label_index
from netsim.networks.partnerships import Partnerships
from netsim.networks.populations import Populations
from netsim.results.record import Record
from netsim.results.serialization import BUILT_IN, FunctionName, decode, encode, encode_label, plain

_MEASURES = [getattr(interventions, name) for name in interventions.__all__]
_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(kind for kind in _MEASURES if isinstance(kind, type) and issubclass(kind, Measure)),
        *(durations.Exponential, durations.Gamma, durations.Weibull, durations.LogNormal),
        *(durations.Fixed, durations.Tabulated, Transition, Infection),
        *(
            ByAttribute,
            ByGroup,
            ByNode,
            Schedule,
            Layer,
            Partnerships,
            EdgeKind,
            Adjacency,
            Partition,
        ),
        *(Record, RunState, Entry, FunctionName, DatedFlows, EdgeKernel),
    )
}


def pack(states: list[RunState], inputs: Any = None) -> dict[str, Any]:
    """The arrays from which `unpack` restores the states and the inputs."""
    arrays: dict[str, np.ndarray] = {}

    def state_part(value: Any) -> Any:
        if type(value) is np.ndarray and not value.dtype.hasobject:
            arrays[str(len(arrays))] = value
            return {"array": str(len(arrays) - 1)}
        if isinstance(value, np.random.Generator) and type(value.bit_generator) is np.random.PCG64:
            return {"generator": encode(value.bit_generator.state, state_part)}
        if type(value) in _RECORDS.values():
            return {type(value).__name__: encode(_fields(value), state_part)}
        raise InputError(
            f"The state cannot be saved, since a policy's `today.memory` holds a "
            f"{type(value).__name__}. Keep numbers, text, lists, dicts, sets and arrays there."
        )

    def input_part(value: Any) -> Any:
        if (found := _taken_apart(value)) is not None:
            return {found[0]: encode(found[1], input_part)}
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return state_part(value)
        if isinstance(value, Measure | durations.Duration):
            raise InputError(f"The state cannot be saved: {type(value).__name__} is not netsim's.")
        simpler = plain(value)
        return encode_label(value) if simpler is value else encode(simpler, input_part)

    text = json.dumps([encode(states, state_part), encode(inputs, input_part)])
    return arrays | {"json": np.frombuffer(text.encode(), np.uint8)}


def unpack(arrays: Mapping[str, np.ndarray]) -> tuple[list[RunState], Any]:
    builders = BUILT_IN | _BUILDERS | {"array": arrays.__getitem__}
    states, inputs = decode(json.loads(arrays["json"].tobytes()), builders)
    return states, inputs


def network_fields(network: Individuals | Populations) -> dict[str, Any]:
    """A network as compiled, since a run's draws depend on the very order of its edges."""
    fields = {k: v for k, v in vars(network).items() if k not in ("populations", "degree")}
    columns = {
        name: column.to_numpy()
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufb"
        else column.astype(object).where(column.notna(), None).tolist()
        for name, column in network.attributes.items()
    }
    return fields | {"attributes": columns}


def _fields(record: Any) -> dict[str, Any]:
    if isinstance(record, tuple):
        return dict(zip(record._fields, record, strict=True))  # type: ignore[attr-defined]
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def _taken_apart(value: Any) -> tuple[str, Any] | None:
    """The name of a record or builder, and what it is made from."""
    if type(value) in _RECORDS.values():
        return type(value).__name__, _fields(value)
    if isinstance(value, Model):
        names = value.classifications or value.compartments
        declared = {name: getattr(value, name) for name in ("transitions", "parameters", "dead")}
        return "Model", {"compartments": names, **declared}
    if isinstance(value, Individuals | Populations):
        kind = Individuals if isinstance(value, Individuals) else Populations
        return kind.__name__, network_fields(value)
    if isinstance(value, pd.Index):
        return "index", value.to_numpy()
    if isinstance(value, pd.Series):
        return "series", [value.to_numpy(), value.index]
    return None


def _network(kind: Any, fields: dict[str, Any]) -> Any:
    network = kind.__new__(kind)
    vars(network).update(fields, attributes=pd.DataFrame(index=range(len(fields["nodes"]))))
    for name, column in fields["attributes"].items():
        network.attributes[name] = pd.Series(column, dtype=getattr(column, "dtype", object))
    return network


def _generator(state: dict[str, Any]) -> np.random.Generator:
    generator = np.random.default_rng(0)
    generator.bit_generator.state = state
    return generator


_BUILDERS: dict[str, Any] = {
    **{name: lambda fields, kind=kind: kind(**fields) for name, kind in _RECORDS.items()},
    "Model": lambda declared: Model(**declared),
    "Individuals": partial(_network, Individuals),
    "Populations": partial(_network, Populations),
    "index": label_index,
    "series": lambda parts: pd.Series(parts[0], parts[1]),
    "generator": _generator,
}
