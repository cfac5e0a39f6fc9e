"""How many households of each size an area has."""

from typing import Any

import numpy as np

from _epifiles.errors import InputError, listing
from edge_generators.towns.areas import Areas
from edge_generators.towns.inputs import read_household_sizes, size_spans
from edge_generators.towns.report import Findings
from edge_generators.towns.runs import owners, rounded

_LARGEST = 100
_OPEN_SIZES = 16  # that a size such as "5+" stands for
_USUAL_EXCESS, _MOST_EXCESS = 0.5, 4.0  # the mean number of people above an open size's lowest
_TRIES = 60


class HouseholdSizes:
    """The census's households by size, for each area."""

    def __init__(self, given: Any, areas: Areas) -> None:
        table = read_household_sizes(given)
        self._spans = size_spans(table.columns, "household_sizes")
        if (largest := max(first for first, _ in self._spans)) > _LARGEST:
            raise InputError(f"`household_sizes` has households of {largest}. The most is 100.")
        self._zone, self._table = np.zeros(len(areas.labels), int), table
        if len(table) > 1:
            _, zones, row = areas.match({None: table.index}, "household_sizes")
            areas.refuse_absent(zones, row, "`household_sizes` has no row for")
            self._zone, self._table = zones.of_area, table.iloc[row]
        if (empty := self._table.sum(axis=1) == 0).any():
            which = f" for {listing(self._table.index[empty])}" * (len(table) > 1)
            raise InputError(f"`household_sizes` has no households{which}.")

    def draw(
        self,
        residents: np.ndarray,
        adults: np.ndarray,
        scale: float,
        random: np.random.Generator,
        findings: Findings,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The area and size of each household, area by area. `scale` is people per census person.

        Each area's sizes add up to its residents, and it has no more households than adults.
        """
        shares = self._shares(residents / scale, findings)[self._zone]
        size = np.arange(1, shares.shape[1] + 1)
        expected = shares * (residents / (shares @ size))[:, None]
        counts = _fitting(expected, residents, random)
        area, column = np.divmod(owners(counts.ravel()), len(size))
        area, sizes = _each_with_an_adult(area, column + 1, adults, random)
        self._compare(expected, sizes, findings)
        order = np.argsort(area + random.random(len(area)) / 2)
        return area[order], sizes[order]

    def _shares(self, residents: np.ndarray, findings: Findings) -> np.ndarray:
        """For each row of the table, the share of households of each size from 1."""
        counts = self._table.to_numpy()
        people, homes = np.bincount(self._zone, residents), counts.sum(axis=1)
        first, last = np.array(self._spans).T
        least, excess = counts @ first, np.full(len(counts), _USUAL_EXCESS)
        are_shares = np.allclose(homes, 100, rtol=0.03) or homes.max() < 1.03
        # Counts of the town's own households show how large the largest must be.
        if not are_shares and 0.6 < least.sum() / people.sum() < 1.1 and np.isinf(last).any():
            largest = np.maximum(counts[:, last.argmax()], 1e-9)
            excess = np.clip((people - least) / largest, 0, _MOST_EXCESS)
        size = np.arange(1, int(np.where(np.isinf(last), first + _OPEN_SIZES, last).max()) + 1)
        shares = np.zeros((len(counts), len(size)))
        for column, (low, high) in enumerate(self._spans):
            ratio = (excess / (1 + excess))[:, None] if np.isinf(high) else np.array([[0.5]])
            split = ratio ** np.maximum(size - low, 0) * ((size >= low) & (size <= high))
            shares += counts[:, [column]] * split / split.sum(axis=1, keepdims=True)
        if not are_shares and len(counts) > 1:
            housed = shares @ size
            findings.add(
                "people in the households of `household_sizes`",
                housed.sum(),
                people.sum(),
                "The two tables disagree, so the households are taken as shares.",
                slack=0.1 * people.sum(),
            )
        return shares / homes[:, None]

    def _compare(self, expected: np.ndarray, sizes: np.ndarray, findings: Findings) -> None:
        wanted, made = expected.sum(axis=0), np.bincount(sizes)[1:]
        why = "Some areas have too few people, or too few adults, for these sizes."
        for label, (first, last) in zip(self._table.columns, self._spans, strict=True):
            own = slice(first - 1, None if np.isinf(last) else int(last))
            slack = 0.01 * wanted.sum() + 2
            findings.add(
                f"households of size {label}", wanted[own].sum(), made[own].sum(), why, slack=slack
            )


def _fitting(
    expected: np.ndarray, residents: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Households by area and size that hold the residents exactly, and are near `expected`."""
    size = np.arange(1, expected.shape[1] + 1)
    counts = np.floor(expected).astype(np.int64)
    spare = residents - counts @ size
    for _ in range(_TRIES):
        rows, columns = np.flatnonzero(spare), random.permutation(len(size))
        offer = np.empty((len(rows), len(size)), np.int64)
        offer[:, columns] = rounded(expected[rows][:, columns], random)
        left = residents[rows] - offer @ size
        is_better = (left >= 0) & (left < spare[rows])
        counts[rows[is_better]], spare[rows[is_better]] = offer[is_better], left[is_better]
    largest, last = np.divmod(spare, len(size))
    counts[:, -1] += largest
    counts[last > 0, last[last > 0] - 1] += 1
    return counts


def _each_with_an_adult(
    area: np.ndarray, sizes: np.ndarray, adults: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Where households outnumber adults, the people of the smallest join the others."""
    homes = np.bincount(area, minlength=len(adults))
    first, is_kept = np.cumsum(homes) - homes, np.ones(len(area), bool)
    for at in np.flatnonzero(homes > adults):
        start, middle, stop = first[at], first[at] + homes[at] - adults[at], first[at] + homes[at]
        is_kept[start:middle] = False
        even = np.full(stop - middle, 1 / (stop - middle))
        sizes[middle:stop] += random.multinomial(sizes[start:middle].sum(), even)
    return area[is_kept], sizes[is_kept]
