"""Where people work. Each worker is sent to a job market, whose posts and workplaces they fill."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from _epifiles.checks import number
from _epifiles.errors import InputError, listing
from _epifiles.matching import find, label_index
from edge_generators.tables import distinct
from edge_generators.towns.areas import Areas
from edge_generators.towns.inputs import read_flows, size_spans
from edge_generators.towns.report import Findings
from edge_generators.towns.runs import order_by, owners, spread_out, starts, steps

_MEDIAN_REACH = 30_000  # half of all workers work among this many people nearest to their home
_STAYING = 0.5  # without flows or a map, the share who look for work only in their own area
_LARGEST_WORKPLACE = 100_000


class JobMarkets(NamedTuple):
    """The market of each address, and an address in the market that each worker goes to.

    Markets with consecutive numbers tend to be near each other.
    """

    of_address: np.ndarray
    site: np.ndarray


class Commuting:
    """Flows between zones of the town."""

    def __init__(self, given: Any, areas: Areas) -> None:
        flows = read_flows(given)
        code, labels = pd.factorize(pd.concat([flows["source"], flows["target"]]).astype(object))
        _, self.zones, row = areas.match({None: label_index(labels)}, "commuting")
        if (row[self.zones.of_area] < 0).mean() > 0.5:
            areas.refuse_absent(self.zones, row, "`commuting` has no flows for")
        zone = find(self.zones.labels, label_index(labels), by_spelling=True)
        # Second spellings of a zone, which would otherwise count as outside the town.
        zone[zone < 0] = find(self.zones.labels, label_index(labels[zone < 0]), by_spelling=True)
        source, target = np.split(zone[code], 2)
        is_ours = (source >= 0) & (flows["weight"].to_numpy() > 0)
        order = np.flatnonzero(is_ours)[np.argsort(source[is_ours], kind="stable")]
        self._source, self._target = source[order], target[order]
        self._weight = flows["weight"].to_numpy()[order]

    def destinations(
        self, zone: np.ndarray, scale: float, random: np.random.Generator, findings: Findings
    ) -> np.ndarray:
        """The zone that each worker of these zones goes to. Each flow is met to within one."""
        size = len(self.zones.labels)
        workers = np.bincount(zone, minlength=size)
        source, target, weight = self._source, self._target, self._weight
        staying = np.zeros(size)
        if not (source == target).any():  # then the flows are of those who leave
            leaving = np.bincount(source, weight, size)
            weight = weight * (workers[source] if leaving.max() <= 1 + 1e-6 else scale)
            leaving = np.bincount(source, weight, size)
            staying = np.maximum(workers - leaving, 0)
            findings.add(
                "commuters who leave their area",
                leaving.sum(),
                float(np.minimum(leaving, workers).sum()),
                f"{listing(self.zones.labels[leaving > workers], 3)} have fewer workers than "
                "commuters. Raise `employment`.",
                slack=0.01 * leaving.sum() + 1,
            )
        inside = target >= 0
        total = np.bincount(source, weight, size) + staying
        within = np.bincount(source[inside], weight[inside], size) + staying
        findings.add(
            "workers whose flows stay in the town",
            len(zone),
            float(workers @ np.divide(within, total, out=np.zeros(size), where=total > 0)),
            "`commuting` sends the others to areas that `ages` lacks, or does not say where they "
            "work. They are given work in the town.",
            slack=0.01 * len(zone),
        )
        own = np.arange(size)
        source, target = np.r_[source[inside], own], np.r_[target[inside], own]
        weight = np.r_[weight[inside], staying + (within == 0)]
        order = np.argsort(source, kind="stable")
        source, target, weight = source[order], target[order], weight[order]
        running = np.cumsum(weight / np.bincount(source, weight)[source])
        by_zone, found = order_by(zone, random.random(len(zone))), np.empty(len(zone), np.int32)
        origin = zone[by_zone]
        quantile = (steps(workers) + random.uniform(0.001, 0.999, size)[origin]) / workers[origin]
        first = np.searchsorted(source, np.arange(size + 1))
        at = np.searchsorted(running, origin + quantile).clip(first[origin], first[origin + 1] - 1)
        found[by_zone] = target[at]
        return found


def markets_by_flows(
    home: np.ndarray,
    destination: np.ndarray,
    zone: np.ndarray,
    district: np.ndarray,
    random: np.random.Generator,
) -> JobMarkets:
    """A large zone has a market in each district, and those who stay in it work in their own."""
    site = np.where(zone[home] == destination, home, _any_in(zone, destination, random))
    return JobMarkets(_crossed(zone, district), site)


def markets_by_distance(
    home: np.ndarray,
    neighbourhood: np.ndarray,
    residents: np.ndarray,
    points: np.ndarray,
    random: np.random.Generator,
) -> JobMarkets:
    """The chance of going beyond the nearest s people falls as 1 / (1 + s / reach).

    That is the radiation model's law, which needs no unit of distance.
    """
    people, size = np.bincount(neighbourhood, residents), np.bincount(neighbourhood)
    centres = np.column_stack([np.bincount(neighbourhood, axis) / size for axis in points.T])
    origin = neighbourhood[home]
    reached = random.random(len(home)) * people.sum() / (people.sum() + _MEDIAN_REACH)
    passed, destination = _MEDIAN_REACH * reached / (1 - reached), np.empty(len(home), np.int64)
    workers = np.bincount(origin, minlength=len(people))
    for at, own in enumerate(np.split(np.argsort(origin, kind="stable"), workers.cumsum()[:-1])):
        distance = np.square(centres - centres[at]).sum(axis=1)
        ranked = np.lexsort((random.random(len(people)), distance))
        destination[own] = ranked[np.searchsorted(people[ranked].cumsum()[:-1], passed[own])]
    return JobMarkets(neighbourhood, _any_in(neighbourhood, destination, random))


def markets_by_chance(
    home: np.ndarray, area: np.ndarray, district: np.ndarray, random: np.random.Generator
) -> JobMarkets:
    """Some work in their own area, and the rest wherever a random worker lives."""
    site = np.where(random.random(len(home)) < _STAYING, home, random.permutation(home))
    return JobMarkets(_crossed(district, area), site)


def _crossed(major: np.ndarray, minor: np.ndarray) -> np.ndarray:
    keys = major.astype(np.int64) * (minor.max() + 1) + minor
    return np.searchsorted(distinct(keys), keys)


def _any_in(group: np.ndarray, wanted: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A random item of each `wanted` group."""
    sizes = np.bincount(group)
    return np.argsort(group, kind="stable")[starts(sizes)[wanted] + random.integers(sizes[wanted])]


def hire(posts: np.ndarray, market: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each post, a candidate of its market or else of the next ones; or -1 if all are taken.

    Args:
        posts, market: The market of each post, and of each candidate.
    """
    hired = np.full(len(posts), -1)
    filled = random.permutation(len(posts))[: len(market)]
    filled = filled[np.argsort(posts[filled], kind="stable")]
    queue = order_by(market, random.random(len(market)))
    first, last = (
        np.searchsorted(market[queue], posts[filled], side) for side in ("left", "right")
    )
    together = np.zeros(len(filled), int)
    hired[filled] = queue[spread_out((first + last - 1) / 2, together, np.array([len(queue)]))]
    return hired


def workplace_shares(given: Any) -> np.ndarray:
    """The share of workplaces of each size from 1. Within a band, it falls as 1 / size squared."""
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError(
            f'`workplace_sizes` must be like {{"1-9": 0.8, "10+": 0.2}}, not {given!r}.'
        )
    spans = size_spans(label_index(dict(given)), "workplace_sizes")
    ends = [int(4 * first if np.isinf(last) else last) for first, last in spans]
    number("The largest of `workplace_sizes`", max(ends), high=4 * _LARGEST_WORKPLACE)
    shares = np.zeros(max(ends))
    for (first, _), last, (label, share) in zip(spans, ends, given.items(), strict=True):
        split = np.arange(first, last + 1.0) ** -2
        shares[first - 1 : last] = split / split.sum()
        shares[first - 1 : last] *= number(f"`workplace_sizes[{label!r}]`", share, low=0)
    if not shares.any():
        raise InputError("`workplace_sizes` needs a size whose share is above 0.")
    return shares / shares.sum()


def fill_workplaces(
    market: np.ndarray, shares: np.ndarray, random: np.random.Generator, findings: Findings
) -> np.ndarray:
    """The workplace of each worker. The last in each market takes whoever is left."""
    workplace, size = np.empty(len(market), np.int32), np.arange(1, len(shares) + 1)
    if not len(market):
        return workplace
    mean, ends = shares @ size, np.zeros(1, np.int64)
    while ends[-1] < len(market):
        drawn = random.choice(size, int(len(market) / mean) + 1, p=shares)
        ends = np.r_[ends, ends[-1] + drawn.cumsum()]
    starting = ends[ends < len(market)]
    sizes = np.diff(distinct(np.r_[starting, np.bincount(market).cumsum()]))
    workplace[order_by(market, random.random(len(market)))] = owners(sizes)
    why = "No workplace spans two areas, and these have too few jobs for `workplace_sizes`."
    findings.add("workplaces", len(starting), len(sizes), why, slack=0.25 * len(starting) + 20)
    return workplace
