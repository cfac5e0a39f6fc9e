"""Who is in some compartments, and who has just entered them."""

from typing import NamedTuple

import numpy as np

from netsim.interventions.bitsets import WIDTH, bit_of, equal
from netsim.kernels.steps import DailyStep


class Watch(NamedTuple):
    compartment: np.ndarray  # by person
    chosen: np.ndarray  # the numbers of the compartments
    inside: np.ndarray
    entered: np.ndarray  # since yesterday


@DailyStep
def update_watch(it: Watch, day: int) -> int:
    size = len(it.compartment)
    for word in range(len(it.inside)):
        inside = 0
        for compartment in it.chosen:
            if word < size // WIDTH:
                inside |= equal(it.compartment, word, compartment)
            else:
                for person in range(word * WIDTH, size):
                    inside |= bit_of(person) if it.compartment[person] == compartment else 0
        it.inside[word], it.entered[word] = inside, inside & ~it.inside[word]
    return 0


class Overlap(NamedTuple):
    one: np.ndarray
    other: np.ndarray
    both: np.ndarray


@DailyStep
def update_overlap(it: Overlap, day: int) -> int:
    for word in range(len(it.both)):
        it.both[word] = it.one[word] & it.other[word]
    return 0
