"""A particle's history by day. Its leaps need not begin or end with one."""

import math

import numpy as np
from scipy import sparse

from netsim.compiler.reactions import stoichiometry
from netsim.inference.likelihood.compiled_fit import CompiledFit
from netsim.inference.particles.splitting import LEAP, SCATTER, FilterPlan


def events_by_day(target: CompiledFit, plan: FilterPlan, counts: np.ndarray) -> np.ndarray:
    """[day, reaction], from the count of each action. It is exact at every observation.

    Between those, a leap's events are spread evenly over its span.
    """
    reactions, days = target.system.reactions, math.ceil(target.observed.each["end"].max())
    is_used = np.isin(plan.actions["kind"], (LEAP, SCATTER)) & (counts > 0)
    actions, counts = plan.actions[is_used], counts[is_used]
    span = np.where(actions["kind"] == LEAP, actions["span"], 0.0)
    ends = actions["since"] + span
    by_day, shape = np.zeros((days + 1, len(reactions))), (days + 1, len(reactions))
    day, done = np.floor(actions["since"]).astype(int), np.zeros(len(counts))
    while (done < counts).any():
        share = np.where(day > ends - 1e-9, 1, (day - actions["since"]) / np.maximum(span, 1e-9))
        now = np.round(counts * share.clip(0, 1))
        by_day += sparse.coo_array((now - done, (day.clip(max=days), actions["index"])), shape)
        day, done = day + 1, now
    return _without_overdrafts(target, by_day.astype(np.int64))


def _without_overdrafts(target: CompiledFit, by_day: np.ndarray) -> np.ndarray:
    """An event that would take someone from an empty compartment waits for the next day."""
    system, start = target.system, target.cells.start.copy()
    source = system.reactions["cell"].astype(int) * system.states + system.reactions["source"]
    start[:, -1] = np.inf  # those outside
    people, changes = start.ravel(), stoichiometry(system.reactions, system.states, len(start))
    if (people + (changes @ by_day.cumsum(axis=0).T).T >= 0).all():
        return by_day
    for day, events in enumerate(by_day):
        while True:
            change = changes @ events
            waiting = np.clip(-(people + change)[source], 0, events).astype(np.int64)
            if not waiting.any():
                break
            events -= waiting
            by_day[day + 1] += waiting
        people += change
    return by_day
