"""The people of a fit: their tables for the kernels, and paths for a chain to start from."""

from dataclasses import dataclass

import numpy as np

from netsim.compiler.cells import Cells
from netsim.compiler.reactions import ENTRY, TIMED, System
from netsim.errors import InputError, listing
from netsim.inference.likelihood.exposures import PartIndex, index_parts
from netsim.inference.likelihood.unknowns import Values
from netsim.inference.mcmc.histories import (
    History,
    ObservedHistories,
    Routes,
    as_set,
    name_of,
)
from netsim.inference.mcmc.individual_likelihood import (
    PERSON,
    PERSON_OBSERVATION,
    WINDOW,
    PersonTables,
)
from netsim.inference.problem import FitProblem

Path = list[tuple[float, int]]  # times and reactions


@dataclass(frozen=True)
class FeasiblePaths:
    """`possible` has the compartments that fit each person, at first and at each observation."""

    problem: FitProblem
    system: System
    cells: Cells
    histories: ObservedHistories
    possible: list[list[int]]
    people: PersonTables
    parts: PartIndex

    def first_paths(self, values: np.ndarray, rng: np.random.Generator) -> list[Path]:
        """Paths that fit each person's own data, though not yet each other."""
        system, cells = self.system, self.cells
        routes = Routes(self.problem.model._rules, self.histories.recorded)
        own = system.reactions[: system.width]
        with_hazard = own["last_part"] > own["first_part"]
        usable = np.flatnonzero(with_hazard | (own["kind"] == TIMED))
        reaction_of = dict(zip(own["flow"][usable].tolist(), usable.tolist(), strict=True))
        openings = {person: (0.0, one) for person, one in self._seeds(values, rng).items()}
        entries = np.flatnonzero(system.reactions["kind"] == ENTRY)
        ways_in = dict(
            zip(system.reactions[["cell", "target"]][entries].tolist(), entries, strict=True)
        )
        for person, (row, state) in cells.late.items():
            openings[person] = row.time, int(ways_in[cells.of_unit[person], state])
        paths = []
        for person, (cell, state) in enumerate(zip(cells.of_unit, cells.first_state, strict=True)):
            path, since = [openings[person]] if person in openings else [], 0.0
            if path:
                since, state = path[0][0], system.reactions[path[0][1]]["target"]
            history = self.histories.by_person.get(person, [])
            steps = routes.first_path(int(state), since, history, self.possible[person], rng)
            offset = cell * system.width
            paths.append(path + [(t, offset + reaction_of.get(flow, flow)) for t, flow in steps])
        return paths

    def _seeds(self, values: np.ndarray, rng: np.random.Generator) -> dict[int, int]:
        """Those who must be placed on day 0 are; then those first known to have moved."""
        people = self.people
        seeds: dict[int, int] = {}
        moved = np.full(len(self.possible), np.inf)
        for person, history in self.histories.by_person.items():
            times = [-1.0, *(seen.time for seen in history)]
            pairs = zip(times, self.possible[person], strict=True)
            moved[person] = next((time for time, states in pairs if not states & 1), np.inf)
        for index, placement in enumerate(self.system.placements):
            rows = people.candidates[slice(*people.candidate_start[index : index + 2])]
            rows = rng.permutation(rows[~np.isin(rows[:, 0], list(seeds))])
            count = int(values[placement["count_at"]] + rng.random())
            if count > len(rows):
                raise InputError(
                    f"{self.cells.placements[index].what} asks for {count:,} people, but the data "
                    f"allow only {len(rows):,} to start there."
                )
            seeds |= dict(rows[np.argsort(moved[rows[:, 0]], kind="stable")[:count]].tolist())
        drawn = np.isin(np.arange(len(moved)), people.candidates[:, 0])
        if left := [
            person for person in np.flatnonzero(drawn & (moved < 0)) if person not in seeds
        ]:
            raise InputError(
                f"The data need {listing(self.problem.network.nodes[left].tolist())} to be placed "
                "on day 0 too, but `initial` places too few people. Raise its counts."
            )
        return seeds


def build_feasible_paths(
    problem: FitProblem, system: System, cells: Cells, histories: ObservedHistories, values: Values
) -> FeasiblePaths:
    rules = problem.model._rules
    routes = Routes(rules, histories.recorded)
    starts = [1 << int(state) for state in cells.first_state]
    for placement in cells.placements:
        for person in placement.units:
            starts[person] |= 1 << placement.compartment
    each = np.zeros(len(starts), PERSON)
    each["cell"], each["state"] = cells.of_unit, cells.first_state
    possible, windows = [], []
    everyone: History = []
    for person, (start, one) in enumerate(zip(starts, each, strict=True)):
        own, since = histories.by_person.get(person, []), 0.0
        if person in cells.late:
            since, start = cells.late[person][0].time, 1 << cells.late[person][1]
        possible.append(routes.possible(name_of(problem, person) if own else "", start, since, own))
        spans, one["first_end"] = _windows(routes, since, own, possible[-1], system.horizon)
        windows += [(*span, person) for span in spans]
        one["first_seen"], one["last_seen"] = len(everyone), len(everyone) + len(own)
        everyone += own
    table, masks = _observation_table(everyone, values, max(system.states, len(rules.flows)))
    candidates = _candidates(system, cells, possible)
    people = PersonTables(
        each=each,
        observations=table,
        masks=masks,
        hidden=~np.isin(np.arange(len(rules.flows)), list(histories.recorded)),
        windows=_ordered(np.array(windows, WINDOW), system, cells),
        candidate_start=np.cumsum([0, *map(len, candidates)]),
        candidates=np.concatenate([np.zeros((0, 2), np.int64), *candidates]),
        has_dwell_times=bool((system.reactions["kind"] == TIMED).any()),
        has_unknown_accuracy=any(
            isinstance(part, str) for one in everyone for part in one.accuracy
        ),
    )
    return FeasiblePaths(problem, system, cells, histories, possible, people, index_parts(system))


def _windows(
    routes: Routes,
    since: float,
    history: History,
    sets: list[int],
    horizon: float,
) -> tuple[list[tuple[float, float]], float]:
    """The open spans between times when the compartment is certain, and the first such time."""
    spans, certain, is_open = [], [since], False
    for at, seen in enumerate([*history, None]):
        time, after = (seen.time, sets[at + 1]) if seen else (horizon, 0)
        is_open = is_open or routes.is_open(sets[at], seen, after)
        if time > certain[-1] and after.bit_count() <= 1:
            spans += [(certain[-1], time)] * is_open
            certain, is_open = [*certain, time], False
    return spans, [*certain, horizon][1]


def _ordered(windows: np.ndarray, system: System, cells: Cells) -> np.ndarray:
    """Neighbours in this order share a batch, whose replay is short if they are alike."""
    locale = system.cells["locale"][cells.of_unit[windows["person"]]]
    return windows[np.lexsort((windows["end"], locale, windows["start"]))]


def _observation_table(
    history: History, values: Values, width: int
) -> tuple[np.ndarray, np.ndarray]:
    distinct = {members: at for at, members in enumerate({seen.members: 0 for seen in history})}
    masks = np.zeros((len(distinct), width), bool)
    for members, at in distinct.items():
        masks[at, list(members)] = True
    rows = [
        (seen.time, seen.kind, distinct[seen.members], *map(values.position, seen.accuracy))
        for seen in history
    ]
    return np.array(rows, PERSON_OBSERVATION), masks


def _candidates(system: System, cells: Cells, possible: list[list[int]]) -> list[np.ndarray]:
    """For each placement, the people whose data let it choose them, and the reaction."""
    found = []
    for placement, first in zip(cells.placements, system.placements["first"], strict=True):
        wanted = as_set([placement.compartment])
        people = placement.units[[bool(possible[one][0] & wanted) for one in placement.units]]
        reactions = first + cells.of(placement).searchsorted(cells.of_unit[people])
        found.append(np.column_stack([people, reactions]).astype(np.int64))
    return found
