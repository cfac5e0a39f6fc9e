"""When and how the dwell times that are under way will end, given how long they have lasted."""

import numpy as np

from netsim.compiler.dwell import dwell_chance
from netsim.compiler.reactions import TIMED, System
from netsim.inference.likelihood.events import update_coefficients
from netsim.inference.likelihood.workspace import Workspace
from netsim.kernels.jit import inline, kernel
from netsim.kernels.records import record
from netsim.kernels.streams import Key, uniform

# `way_out` is one of the cell's own reactions, or -1 where no dwell time runs.
STAY = record("cell state", "way_out", "since until")
_HALVINGS = 30


@kernel
def draw_departures(
    system: System, work: Workspace, stays: np.ndarray, now: float, key: Key
) -> None:
    """Fill in each `way_out` and `until`, by the values that were in force as the stay began."""
    update_coefficients(system, work)
    for person, stay in enumerate(stays):
        segment, spent = 0, now - stay["since"]
        while system.segments[segment]["end"] <= stay["since"]:
            segment += 1
        steady = work.steady[system.segments[segment]["epoch"]]
        own = system.reactions[stay["cell"] * system.width :][: system.width]
        total, stay["way_out"] = 0.0, -1
        for index, one in enumerate(own):
            if one["kind"] == TIMED and one["source"] == stay["state"]:
                chance = steady[one["share"]] * _outlasting(one, steady, spent)
                total += chance
                if uniform(key, person * (len(own) + 1) + index) * total <= chance:
                    stay["way_out"] = index
        if stay["way_out"] >= 0:
            one = own[stay["way_out"]]
            level = uniform(key, person * (len(own) + 1) + len(own)) * _outlasting(
                one, steady, spent
            )
            stay["until"] = stay["since"] + _time_at(one, steady, spent, level)


@inline
def _outlasting(reaction: np.void, steady: np.ndarray, days: float) -> float:
    mean, spread = steady[reaction["mean"]], steady[reaction["spread"]]
    return dwell_chance(reaction["form"], mean, spread, days, False)


@inline
def _time_at(reaction: np.void, steady: np.ndarray, low: float, level: float) -> float:
    """The time after `low` at which the chance of a longer stay is down to `level`."""
    high = low + steady[reaction["mean"]]
    while _outlasting(reaction, steady, high) > level:
        low, high = high, 2 * high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_early = _outlasting(reaction, steady, middle) > level
        low, high = (middle, high) if is_early else (low, middle)
    return high
