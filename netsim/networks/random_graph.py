"""The plain random graph that has a network's degrees, as a yardstick."""

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.networks.individuals import Individuals

_ROUNDS = 40
_SWAPS_PER_TIE = 4


def same_degrees(people: Individuals, random: np.random.Generator) -> Individuals:
    """Everyone keeps their number of ties, and nothing else. A tie keeps its edges' weights,
    layers and times, but is no likelier to be one person's than another's."""
    if people.kernels:
        raise InputError("A random graph has no distances for a layer's `kernel` to read.")
    source, target, *_ = people.edge_arrays()
    size = len(people)

    def keys(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        if not people.directed:
            one, other = np.minimum(one, other), np.maximum(one, other)
        return one.astype(np.int64) * size + other

    tie, pairs = pd.factorize(keys(source, target))
    ends, swaps = np.array(np.divmod(pairs, size)), 0
    for _ in range(_ROUNDS):
        if swaps >= _SWAPS_PER_TIE * len(pairs):
            break
        if not people.directed:
            ends = np.where(random.random(len(pairs)) < 0.5, ends, ends[::-1])
        two = random.permutation(len(pairs))[: len(pairs) // 2 * 2].reshape(2, -1)
        near, far = ends[0, two], ends[1, two[::-1]]
        is_taken = pd.Index(np.append(keys(*ends), keys(near, far))).duplicated()[len(pairs) :]
        can_swap = ~(is_taken.reshape(2, -1) | (near == far)).any(axis=0)
        ends[1, two[:, can_swap]] = far[:, can_swap]
        swaps += 2 * can_swap.sum()
    source, target = people.nodes[ends[0]], people.nodes[ends[1]]
    place = random.permutation(len(pairs))[tie]
    return Individuals.from_tables(
        people.attributes.set_axis(people.nodes) if len(people.attributes) else people.nodes,
        people.edges().assign(source=source[place], target=target[place]),
        directed=people.directed,
        group=people.group_attribute,
        region=people.region_attribute,
        layers=people.layer_settings,
        newborns=people.newborns,
        room=people.room,
    )
