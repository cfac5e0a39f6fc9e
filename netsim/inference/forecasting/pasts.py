"""Whether a past that a method handed over can serve a forecast, and in what form."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.interventions.entries import as_measures, flatten
from netsim.interventions.measure import Measure
from netsim.interventions.settings import is_formula
from netsim.interventions.threshold import Threshold
from netsim.model.parameters import MULTIPLIERS
from netsim.networks.layers import day_range
from netsim.results.record import Batch, Layout
from netsim.results.serialization import FunctionName, same
from netsim.simulation.resuming import lasting_changes
from netsim.simulation.simulation import Simulation


def changes_to_the_past(
    before: Simulation, after: Simulation, old: np.ndarray, new: np.ndarray
) -> list[str]:
    """The inputs that differ before the last day. `old` and `new` are the runs' values."""
    if lasting := lasting_changes(before.arguments, after.arguments):
        return lasting
    one, other, stop = before.compiled.binding, after.compiled.binding, before.compiled.days
    changed = []
    for name in {*before.parameters, *MULTIPLIERS} & {*after.parameters, *MULTIPLIERS}:
        times = np.union1d(one.changes([name]), other.changes([name]))
        if any(
            (one.at([name], old, time)[name] != other.at([name], new, time)[name]).any()
            for time in times[times < stop]
        ):
            changed.append(name)
    measures = (_so_far(each.arguments["interventions"], each) for each in (before, after))
    return sorted(changed) + ["interventions"] * (not same(*measures))


def _so_far(measures: Any, simulation: Simulation) -> list[Any]:
    """The measures as they were before the last day, with no word of what came later."""
    stop, known = simulation.compiled.days, []
    for one in as_measures(measures):
        # A day that is an unknown may fall at any time.
        start, end = (None if is_formula(day) else day for day in (one.start, one.end))
        first, last = day_range("A measure", start, end, simulation.compiled.start)
        if isinstance(one, Threshold):
            one = replace(one, measures=_so_far(one.measures, simulation))
        if first < stop:
            known.append(replace(one, end=None) if stop <= last < np.inf else one)
    return known


def with_functions(saved: Any, given: Any) -> list[Measure] | None:
    """A fit's measures, with the functions that could not be saved; None if one is not given."""
    given = as_measures(given)
    measures = [next((new for new in given if same(new, old)), old) for old in as_measures(saved)]
    functions = (getattr(one.measure, "function", 0) for one in flatten(measures, None, Counter()))
    return None if any(isinstance(one, FunctionName) for one in functions) else measures


def as_recorded(past: Batch, held: Layout, wanted: Layout) -> Batch | None:
    """The past as another `Record` would have it; None if that needs more than is held."""
    axes = (held.nodes, wanted.nodes), (held.groups, wanted.groups)
    names = (held.compartments, wanted.compartments), (held.transitions, wanted.transitions)
    if (
        wanted.history > held.history
        or wanted.network not in (False, held.network)
        or any(len(new) > len(old) for old, new in axes)
        or any({*new} - {*old} for old, new in names)
    ):
        return None
    summed = tuple(axis for axis, (old, new) in enumerate(axes, 2) if len(new) < len(old))
    arrays = []
    for array, (old, new) in zip((past.counts, past.flows), names, strict=True):
        cells = array.reshape(*array.shape[:2], len(held.nodes), len(held.groups), len(old))
        chosen = cells[..., [old.index(name) for name in new]].sum(axis=summed)
        arrays.append(chosen.reshape(*array.shape[:2], wanted.rows, len(new)))
    events, spells = past.events * wanted.history, past.spells * (wanted.network is not False)
    return replace(past, counts=arrays[0], flows=arrays[1], events=events, spells=spells)
