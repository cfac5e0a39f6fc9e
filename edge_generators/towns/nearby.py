"""Groups of people who live near each other."""

from dataclasses import dataclass

import numpy as np

from edge_generators.space import compact_order
from edge_generators.towns.runs import owners, starts, steps

_SIZE_SHAPE = 8  # of the gamma distribution of sizes: they vary by about a third
_MOST_IN_SMALL_ZONES = 0.05


@dataclass(frozen=True)
class Addresses:
    """Where each household lives, and then each resident of a care home."""

    area: np.ndarray
    points: np.ndarray
    divisions: list[np.ndarray]  # the zone of each area, from the finest division to the whole

    def groups(self, address: np.ndarray, size: float, random: np.random.Generator) -> np.ndarray:
        """A group for each member at these addresses. Groups are compact, and of about `size`.

        They stay within areas if those are large enough, or else within the next larger zones.
        """
        if not len(address):
            return np.empty(0, np.int32)
        for division in self.divisions:
            zone = division[self.area[address]]
            members = np.bincount(zone)
            if members[members < size / 2].sum() <= _MOST_IN_SMALL_ZONES * len(address):
                break
        members = members[members > 0]
        number = np.clip(np.round(members / size).astype(int), 1, members)
        sizes = _split(members, number, random)
        order = np.argsort(zone, kind="stable")
        order = order[compact_order(self.points[address[order]], sizes, np.r_[0, number.cumsum()])]
        group = np.empty(len(address), np.int32)
        group[order] = owners(sizes)
        return group


def _split(members: np.ndarray, number: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each zone, `number` sizes of 1 or more that add up to its `members`."""
    zone, weight = owners(number), random.gamma(_SIZE_SHAPE, size=number.sum())
    running = np.cumsum(weight)
    share = (running - (running - weight)[starts(number)][zone]) / np.bincount(zone, weight)[zone]
    ends = np.round(share * (members - number)[zone]).astype(int) + steps(number) + 1
    return np.diff(ends + starts(members)[zone], prepend=0)
