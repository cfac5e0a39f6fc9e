"""The attributes that a layer's `kernel` reads, for each of its compiled edges."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netsim.errors import InputError, listing
from netsim.networks.layers import Layer, parse_kernel
from netsim.networks.network import Edges, as_numbers

NO_EDGE = -1


class EdgeKernel(NamedTuple):
    """Edges that agree in every attribute share a *row*, and the kernel is worked out by row."""

    formula: str
    edges: np.ndarray  # positions among the compiled edges
    row: np.ndarray  # for each of those
    attributes: dict[str, np.ndarray]  # by row

    @property
    def parameters(self) -> list[str]:
        return sorted(parse_kernel(self.formula).parameters - self.attributes.keys())


def kernel_formulas(layers: Any) -> dict[str, str]:
    """By layer. Settings of the wrong type are left for the usual checks."""
    given = layers.items() if isinstance(layers, Mapping) else ()
    return {k: one.kernel for k, one in given if isinstance(one, Layer) and one.kernel is not None}


def kernel_names(layers: Any) -> dict[Any, Any]:
    """Every name in these layers' kernels, any of which may be an attribute of the edges."""
    names = (parse_kernel(formula).parameters for formula in kernel_formulas(layers).values())
    return dict.fromkeys(sorted(set().union(*names)))


def read_kernel(
    layer: str, formula: str, edges: Edges, is_own: np.ndarray, places: np.ndarray
) -> EdgeKernel:
    """For the edges that are the layer's own.

    Args:
        places: [way, edge]: the compiled edge that each is part of, or NO_EDGE.
    """
    what, own = f"The kernel of layer {layer!r}", np.flatnonzero(is_own & (places[0] != NO_EDGE))
    if not len(own):
        raise InputError(f"{what} has no edges to act on. Leave it out.")
    names = sorted(parse_kernel(formula).parameters & edges.attributes.keys())
    if not names:
        others = [name for name in edges.names if name not in ("source", "target", "layer")]
        raise InputError(
            f"{what}, {formula!r}, reads no attribute of the edges, which have "
            f"{listing(others) if others else 'none'}. If it was read from a file as the weight, "
            "call it `weight`, or read the file with weight=False."
        )

    def ends(at: int) -> str:
        source, target = edges.nodes[[edges.source[at], edges.target[at]]].tolist()
        return f"from {source!r} to {target!r}"

    row, columns = np.zeros(len(own), np.int64), {}
    for name in names:
        given = pd.Series(edges.attributes[name], copy=False).iloc[own]
        columns[name] = as_numbers(given)
        if (bad := ~np.isfinite(columns[name])).any():
            raise InputError(
                f"{what} reads {name!r}, which is {given[bad].tolist()[0]!r} for the edge "
                f"{ends(own[bad][0])}. It must be a finite number."
            )
        distinct, codes = np.unique(columns[name], return_inverse=True)
        _, examples, row = np.unique(row * len(distinct) + codes, True, True)
    slots, row = places[:, own].ravel(), np.tile(row, len(places))
    compiled, first, which = np.unique(slots, return_index=True, return_inverse=True)
    if (differs := row != row[first][which]).any():
        raise InputError(
            f"{what} reads {listing(names)}, but the edge {ends(own[differs.argmax() % len(own)])} "
            "is given twice, with different values. Keep one, or put them in different layers."
        )
    attributes = {name: column[examples] for name, column in columns.items()}
    return EdgeKernel(formula, compiled, row[first], attributes)


def find_places(
    edges: Edges, kinds: Any, compiled: tuple[np.ndarray, np.ndarray, Any], width: int = 1
) -> np.ndarray:
    """[way, edge]: where each edge is among the `compiled` sources, targets and kinds."""

    def keys(source: np.ndarray, target: np.ndarray, kind: Any) -> np.ndarray:
        return (source.astype(np.int64) * len(edges.nodes) + target) * width + kind

    known = pd.Index(keys(*compiled))
    ways = [(edges.source, edges.target)] + [(edges.target, edges.source)] * edges.both_ways
    return np.array([known.get_indexer(keys(*way, kinds)) for way in ways])
