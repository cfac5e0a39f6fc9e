"""The deterministic engine in continuous time, solved by scipy to a relative error of 1e-9.

The number of people who have made each transition is integrated beside the counts, so flows
account for every change. The solver restarts at each change of a parameter.
"""

from collections.abc import Iterator

import numpy as np

from netsim.engines.faults import BAD_RATE, MAX_PEOPLE, NONE, RUNAWAY
from netsim.engines.populations.rates import (
    Work,
    pressure,
    record_counts,
    update_arriving,
    update_infectious,
    update_sizes,
    update_terms,
    update_within,
)
from netsim.engines.populations.tables import NO_COLUMN, NO_FORCE, Tables
from netsim.engines.program import NEVER, WITH_TIME, reads_time
from netsim.engines.timeline import Timeline
from netsim.errors import InputError
from netsim.jit import kernel
from netsim.model.rules import OUTSIDE

RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-9, 1e-12
_LARGEST_IMPLICIT = 300  # equations; beyond it a dense Jacobian costs more than it saves
_LONGEST_STEP = 0.25  # days, where a rate reads t, so that a short pulse is not stepped over
_MAX_STEPS = 1_000_000
_SOLVER_NOISE = 1e-6  # a rate that tends to zero may dip this far below it


def advance(
    tables: Tables,
    work: Work,
    timeline: Timeline,
    people: np.ndarray,
    values: np.ndarray,
    first: int,
    last: int,
    counts: np.ndarray,
    flows: np.ndarray,
) -> None:
    """Solve segments `first` to `last` of one run."""
    changes = np.flatnonzero(np.diff(timeline.epoch[first:last])) + first + 1
    for begin, end in zip([first, *changes], [*changes, last], strict=True):
        stops = timeline.times[begin : end + 1]
        solution = _solve(tables, work, people, values, timeline.epoch[begin], stops)
        recorded = np.zeros(flows.shape[1:])
        for segment, (present, moved) in enumerate(solution, begin):
            people[:] = np.maximum(present, 0)
            flows[timeline.day[segment]] += np.maximum(moved - recorded, 0)
            recorded = moved
            record_counts(tables, people, counts[timeline.day[segment]])
        if work.fault[0]["code"] != NONE:
            return


def _solve(
    tables: Tables,
    work: Work,
    people: np.ndarray,
    values: np.ndarray,
    epoch: int,
    stops: np.ndarray,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The people, and the moves recorded so far, at each stop after the first."""
    import scipy.integrate

    shape, fault = (tables.cell_row.max() + 1, tables.flow_columns), work.fault[0]

    def split(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return state[: people.size].reshape(people.shape), state[people.size :].reshape(shape)

    def slope(time: float, state: np.ndarray, level: int = WITH_TIME) -> np.ndarray:
        change, fault["code"] = np.zeros_like(state), NONE
        present = np.maximum(split(state)[0], 0)
        _derivative(tables, work, present, values, epoch, float(time), level, *split(change))
        return change

    def is_sound(time: float, state: np.ndarray, level: int = WITH_TIME) -> bool:
        """Only accepted states are judged, since a solver's trial states may be wild."""
        slope(time, state, level)
        if fault["code"] == BAD_RATE and -_SOLVER_NOISE < fault["value"] < 0:
            fault["code"] = NONE
        if not split(state)[0].sum() <= MAX_PEOPLE:
            work.fault[0] = RUNAWAY, 0, time, MAX_PEOPLE
        return bool(fault["code"] == NONE)

    start = np.concatenate([people.ravel(), np.zeros(shape).ravel()])
    if not is_sound(stops[0], start, NEVER):
        return
    method = scipy.integrate.LSODA if len(start) <= _LARGEST_IMPLICIT else scipy.integrate.DOP853
    longest = _LONGEST_STEP if reads_time(tables.program) else np.inf
    solver = method(
        slope,
        stops[0],
        start,
        stops[-1],
        rtol=RELATIVE_ERROR,
        atol=ABSOLUTE_ERROR,
        max_step=longest,
    )
    done = 1
    for _ in range(_MAX_STEPS):
        solver.step()
        if not is_sound(solver.t, solver.y):
            return
        reached = stops.searchsorted(solver.t, side="right")
        if reached > done:
            yield from map(split, solver.dense_output()(stops[done:reached]).T)
            done = reached
        if solver.status != "running":
            break
    if solver.status != "finished":
        raise InputError(
            f"The ODE solver could not get past time {solver.t:g}: the model grows without "
            "bound there, or is too stiff. Check the rates, or use engine='deterministic'."
        )


@kernel
def _derivative(
    tables: Tables,
    work: Work,
    people: np.ndarray,
    values: np.ndarray,
    epoch: int,
    time: float,
    level: int,
    change: np.ndarray,
    flows: np.ndarray,
) -> None:
    update_terms(tables, work, people, values, epoch, time, level, 0, tables.nodes)
    update_sizes(tables, work, people, 0, tables.nodes)
    update_infectious(tables, work, people, 0, tables.nodes)
    update_within(tables, work, 0, tables.nodes)
    update_arriving(tables, work)
    for index, move in enumerate(tables.moves):
        for cell in range(people.shape[1]):
            rate = tables.factor[index, cell] * work.value[move["term"], cell]
            if move["force"] != NO_FORCE:
                rate *= pressure(work, move["force"], cell // tables.groups, cell)
            if move["source"] != OUTSIDE:
                rate *= people[move["source"], cell]
                change[move["source"], cell] -= rate
            if move["target"] != OUTSIDE:
                change[move["target"], cell] += rate
            if move["column"] != NO_COLUMN:
                flows[tables.cell_row[cell], move["column"]] += rate
