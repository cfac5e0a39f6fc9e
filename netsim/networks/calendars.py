"""The days on which each kind of edge is active."""

import datetime
import math
from itertools import compress

import numpy as np
import pandas as pd

from netsim.networks.individuals import Individuals
from netsim.networks.layers import EdgeKind, day_range


class Calendar:
    """A network's time stamps and layer calendars, in the days of a run.

    Attributes:
        day_zero: The run's `start`; or else the first date of the edges, if they have any.
        passing: By kind, whether it has times that do not repeat.
    """

    def __init__(self, network: Individuals, start: datetime.date | None) -> None:
        self._network, kinds = network, network.kinds
        dates = [kind.date - datetime.timedelta(kind.day or 0) for kind in kinds if kind.date]
        dates += [one for k in kinds for one in (k.start, k.end) if isinstance(one, datetime.date)]
        self.day_zero = start or min(dates, default=None)
        self.passing = [
            kind.is_spell or (kind.is_timed and self._repeat(kind) is None) for kind in kinds
        ]

    def is_active(self, days: np.ndarray) -> np.ndarray:
        """[day, kind]: whether its time stamps and its layer's calendar both allow it."""
        settings = self._network.layer_settings
        is_open = {name: layer.is_active(days, self.day_zero) for name, layer in settings.items()}
        active = self.is_stamped(days)
        for column, kind in zip(active.T, self._network.kinds, strict=True):
            for name in filter(settings.__contains__, kind.names):
                column &= is_open[name]
        return active

    def is_stamped(self, days: np.ndarray) -> np.ndarray:
        """[day, kind]: whether its time stamps allow it. Edges with none are always allowed."""
        stamped = np.ones((len(days), len(self._network.kinds)), bool)
        for column, kind in zip(stamped.T, self._network.kinds, strict=True):
            if kind.is_spell:
                first, last = day_range("An edge", kind.start, kind.end, self.day_zero)
                column &= (days >= first) & (days <= last)
            if kind.day is not None:
                since, repeat = days - self._day(kind), self._repeat(kind)
                column &= (since if repeat is None else since % repeat) == 0
        return stamped

    def shares_active(self, since: int = 0) -> np.ndarray:
        """By kind: the share of days on which it is active, in the recording or its next cycle."""
        kinds, recording = self._network.kinds, self.recording()
        periods = [
            recording if passes else range(since, since + math.lcm(7, self._repeat(kind) or 1))
            for kind, passes in zip(kinds, self.passing, strict=True)
        ]
        shares = {days: self.is_active(np.array(days)).mean(axis=0) for days in set(periods)}
        return np.array([shares[days][index] for index, days in enumerate(periods)])

    def recording(self) -> range:
        """From the first day that is named by edges which do not repeat, to the last."""
        ends = np.array([self._span(kind) for kind in compress(self._network.kinds, self.passing)])
        known = ends[np.isfinite(ends)]
        return range(int(known.min()), int(known.max()) + 1) if known.size else range(0)

    def busiest_day(self) -> np.ndarray:
        """By person: the weight of the edges to them, on the day whose time stamps give most.

        Recordings that repeat at different intervals are taken to have their peaks together.
        """
        network = self._network
        targets, (*_, weights, kinds) = network.neighbours(), network.adjacency
        if len(network.kinds) == 1 or not network.is_timed:
            return np.bincount(targets, weights if len(weights) else None, len(network))
        spans = np.array([self._span(kind) for kind in network.kinds])
        repeats = np.array([self._repeat(kind) or 0 for kind in network.kinds])
        cyclic = (repeats > 0) & [kind.day is not None for kind in network.kinds]
        spans[cyclic] %= repeats[cyclic, None]
        most = np.zeros(len(network))
        for repeat in np.unique(repeats):
            chosen = (repeats == repeat)[kinds]
            weight = weights[chosen].astype(float) if len(weights) else np.ones(chosen.sum())
            person, times = np.tile(targets[chosen], 2), (spans[kinds[chosen]] + [0, 1]).T.ravel()
            change = np.append(weight, -weight)
            order = np.lexsort((change, times, person))
            present = pd.Series(change[order]).groupby(person[order]).cumsum()
            peaks = present.groupby(person[order]).max()
            most[peaks.index] += peaks.to_numpy()
        return most

    def _span(self, kind: EdgeKind) -> tuple[float, float]:
        """Its first and last day, before any repeat."""
        if kind.day is not None:
            return self._day(kind), self._day(kind)
        return day_range("An edge", kind.start, kind.end, self.day_zero)

    def _day(self, kind: EdgeKind) -> float:
        if kind.date and self.day_zero:
            return float((kind.date - self.day_zero).days)
        return float(kind.day or 0)

    def _repeat(self, kind: EdgeKind) -> int | None:
        """That of its sublayer, or else of its layer."""
        layers = map(self._network.layer_settings.get, reversed(kind.names))
        return next((layer.repeat for layer in layers if layer and layer.repeat), None)
