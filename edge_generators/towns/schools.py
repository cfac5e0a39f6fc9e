"""Schools near their pupils' homes, and classes by age."""

import numpy as np

from edge_generators.towns.nearby import Addresses
from edge_generators.towns.report import Findings
from edge_generators.towns.runs import order_by, steps


def fill_schools(
    pupils: np.ndarray,
    age: np.ndarray,
    address: np.ndarray,
    addresses: Addresses,
    stages: list[tuple[slice, float]],
    class_size: int,
    random: np.random.Generator,
    findings: Findings,
) -> tuple[np.ndarray, np.ndarray]:
    """The school and the class of each pupil."""
    school, year = np.zeros(len(pupils), np.int32), age[pupils]
    opened = 0
    for years, size in stages:
        own = np.flatnonzero((year >= years.start) & (year < years.stop))
        if len(own):
            school[own] = opened + addresses.groups(address[pupils[own]], size, random)
            number = school[own].max() + 1 - opened
            opened += number
            findings.add(
                f"pupils in a school for ages {years.start}-{years.stop - 1}",
                min(size, len(own)),
                len(own) / number,
                "The areas are too small to fill such schools.",
                slack=size / 2,
            )
    return school, _classes(school, year, class_size, random)


def _classes(
    school: np.ndarray, year: np.ndarray, class_size: int, random: np.random.Generator
) -> np.ndarray:
    """Each year is split evenly into as few classes as hold it. A small school mixes its years."""
    if not len(school):
        return np.empty(0, np.int32)
    order = order_by(school, year + random.random(len(year)))
    school, year = school[order], year[order]
    opens = np.diff(school, prepend=-1) != 0
    begins_year = opens | (np.diff(year, prepend=-1) != 0)
    is_large = np.bincount(school) / np.bincount(school, begins_year) >= class_size / 2
    cohort = np.cumsum(opens | (begins_year & is_large[school])) - 1
    sizes = np.bincount(cohort)
    number = -(-sizes // class_size)
    classroom = np.empty(len(order), np.int32)
    first = (np.cumsum(number) - number)[cohort]
    classroom[order] = first + steps(sizes) * number[cohort] // sizes[cohort]
    return classroom
