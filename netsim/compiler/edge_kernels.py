"""The values of layers' kernels, which multiply the weight of each edge."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.compiler.binding import Binding
from netsim.errors import InputError, listing
from netsim.model.expressions import Expression, constant
from netsim.model.model import Model
from netsim.model.rules import Limit
from netsim.networks.edge_kernels import EdgeKernel
from netsim.networks.layers import parse_kernel
from netsim.networks.network import Network

_LARGEST = 1e30  # weights between people have single precision


def kernel_parameters(network: Network) -> list[str]:
    return list(dict.fromkeys(name for one in network.kernels.values() for name in one.parameters))


def kernel_limits(model: Model, network: Network, binding: Binding) -> list[Limit]:
    """Check the kernels. Their limits are at each attribute's extremes, where most would fail."""
    limits = []
    for layer, kernel in network.kernels.items():
        what = f"The kernel of layer {layer!r}"
        binding.check_numbers(kernel.parameters, what)
        if both := [name for name in kernel.attributes if name in model.parameters]:
            raise InputError(
                f"{what} reads {listing(both)}, which is both an attribute of the edges and a "
                "parameter of the model. Rename one."
            )
        if any(infection.reach == "normalised" for infection in model._rules.infections):
            raise InputError(
                f"{what} changes the weights, by whose sum a normalised infection is divided. "
                "Leave out `normalise`."
            )
        if getattr(network, "ends", None) is not None:
            raise InputError(
                f"{what} needs each edge's attributes, which new edges do not have. It cannot be "
                "used with births on a network, or with layers that change."
            )
        _by_row(layer, kernel, binding, binding.values)
        columns = kernel.attributes.values()
        for row in sorted({int(at) for one in columns for at in (one.argmin(), one.argmax())}):
            where = f"{what}, where {_describe(kernel, row)},"
            limits.append(Limit(where, at_row(kernel, row)))
    return limits


def at_row(kernel: EdgeKernel, row: int) -> Expression:
    """With numbers in place of the attributes."""

    def replace(leaf: Expression) -> Expression:
        column = kernel.attributes.get(leaf.value)
        return leaf if column is None else constant(column[row])

    return parse_kernel(kernel.formula).with_leaves(replace)


def kernel_values(
    network: Network, layer: str, binding: Binding, values: np.ndarray, edges: int
) -> np.ndarray:
    """For each of so many compiled edges; 1 for those of other layers."""
    kernel, found = network.kernels[layer], np.ones(edges)
    found[kernel.edges] = _by_row(layer, kernel, binding, values)[kernel.row]
    return found


def _by_row(layer: str, kernel: EdgeKernel, binding: Binding, values: np.ndarray) -> np.ndarray:
    given = {name: values[binding.position[name]] for name in kernel.parameters}
    found = parse_kernel(kernel.formula).evaluate(given | kernel.attributes)
    if (bad := ~((found >= 0) & (found <= _LARGEST))).any():
        row = int(bad.argmax())
        raise InputError(
            f"The kernel of layer {layer!r}, {kernel.formula!r}, is {found[row]:g} where "
            f"{_describe(kernel, row, given)}. It must be from 0 to {_LARGEST:g}."
        )
    return found


def _describe(kernel: EdgeKernel, row: int, given: Mapping[str, Any] | None = None) -> str:
    known = {name: column[row] for name, column in kernel.attributes.items()} | dict(given or {})
    return " and ".join(f"{name} is {value:g}" for name, value in known.items())
