"""A model on a network as a list of *reactions*, each one transition in one cell.

Reaction cell x `width` + k is that cell's k-th transition. After those come reactions with no
hazard, which place people on day 0 or let them in later.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from netsim.compiler.cells import Cells, classify, has_edges
from netsim.compiler.compiled import CompiledModel
from netsim.compiler.dwell import FIXED, FORMS
from netsim.compiler.edges import edge_calendar
from netsim.compiler.hazards import NO_TERM, UNITY, Hazards
from netsim.compiler.program import Program, assemble
from netsim.compiler.timeline import exact_timeline
from netsim.compiler.transitions import lower
from netsim.errors import InputError
from netsim.kernels.records import record, table
from netsim.model.expressions import Expression
from netsim.model.rules import OUTSIDE, Limit, Timed
from netsim.networks.edge_kernels import EdgeKernel
from netsim.networks.individuals import Individuals
from netsim.networks.layers import parse_kernel

HAZARD, TIMED, SEED, ENTRY = range(4)
NO_FLOW = -1


# `at_risk` is a tally. A timed reaction's `share`, `mean` and `spread` are steady values.
REACTION = record(
    "kind at_risk first_part last_part first_change last_change cell source target "
    "form share mean spread",
    "flow placement",
)
PART = record("coefficient tally over also_over is_live spreader", "live_rate live_infectivity")
COEFFICIENT = record("rate infectivity activity kernel is_probability share", "kind", "weight")
STEADY = record("term cell", real="low high")
CHANGE = record("tally", real="amount")
SEGMENT = record("regime epoch", real="end clock")
PLACEMENT = record("first last count_at", "unknown")
CELL = record("locale", real="room")


class System(NamedTuple):
    """Tallies that live terms read come last, as a block [locale, selection]."""

    reactions: np.ndarray
    parts: np.ndarray
    changes: np.ndarray  # what each reaction does to the tallies
    reader_start: np.ndarray
    readers: np.ndarray  # by tally: the reactions whose propensity reads it
    input_start: np.ndarray
    inputs: np.ndarray  # the reverse
    start: np.ndarray  # the tallies before any event
    coefficients: np.ndarray
    steadies: np.ndarray
    program: Program
    segments: np.ndarray  # spans of time over which only the tallies change
    regime_epoch: np.ndarray
    calendar: np.ndarray  # [regime, kind of edge]: whether it is active. The last column is 1.
    cells: np.ndarray
    placements: np.ndarray  # `first` and `last` are reactions; `count_at` is in the values
    width: int
    states: int  # the compartments, and one more for those outside
    horizon: float
    labelled: bool  # whether an event names its person


class FitValues(Protocol):
    """The vector of values, of which some are to be inferred."""

    def position(self, value: float | str) -> int: ...

    def unknown(self, value: float | str) -> int: ...


def build_system(
    compiled: CompiledModel,
    cells: Cells,
    limits: Sequence[Limit],
    values: FitValues,
    horizon: float,
    labelled: bool,
) -> System:
    hazards, timed = _list_hazards(compiled, cells, limits)
    width = len(compiled.rules.flows) + len(timed)
    reactions, placements = _reactions(compiled, hazards, timed, values)
    columns = hazards.parts()
    owner = columns["cell"] * width + columns["flow"]
    order = np.argsort(owner, kind="stable")
    owner, columns = owner[order], {name: column[order] for name, column in columns.items()}
    bounds = owner.searchsorted(np.arange(len(reactions) + 1))
    reactions["first_part"], reactions["last_part"] = bounds[:-1], bounds[1:]
    program = assemble(list(hazards.terms), compiled.binding, cells.example, hazards.width - 1)
    counted = _membership(hazards, program)
    moved = (counted @ stoichiometry(reactions, hazards.width, len(cells))).tocsc()
    moved.eliminate_zeros()
    reactions["first_change"], reactions["last_change"] = moved.indptr[:-1], moved.indptr[1:]
    inputs = _inputs(hazards, program, reactions, owner, columns, counted.shape[0])
    readers = inputs.tocsc()
    start = counted @ cells.start.ravel()
    start[UNITY] = 1
    parts, coefficients = _parts(columns)
    term, cell, low, high = np.array(hazards.steadies).T
    for layer, first in hazards.kernels.items():
        known, kernel = len(program.changes), compiled.network.kernels[layer]
        program = _with_each_row(program, int(term[first]), kernel)
        term[first:][: len(program.changes) - known] = np.arange(known, len(program.changes))
    segments, regime_epoch, calendar = _calendar(compiled)
    return System(
        reactions=reactions,
        parts=parts,
        changes=table(CHANGE, tally=moved.indices, amount=moved.data),
        reader_start=readers.indptr.astype(np.uint32),
        readers=readers.indices.astype(np.uint32),
        input_start=inputs.indptr.astype(np.uint32),
        inputs=inputs.indices.astype(np.uint32),
        start=start,
        coefficients=coefficients,
        steadies=table(STEADY, term=term, cell=cell, low=low, high=high),
        program=program,
        segments=segments,
        regime_epoch=regime_epoch,
        calendar=calendar,
        cells=table(CELL, locale=hazards.locale, room=cells.room),
        placements=placements,
        width=width,
        states=hazards.width,
        horizon=float(horizon),
        labelled=labelled,
    )


def stoichiometry(reactions: np.ndarray, states: int, cells: int) -> sparse.csr_array:
    """[slot, reaction]: the change in each cell's compartments. Nobody counts those outside."""
    ends = np.concatenate([reactions["source"], reactions["target"]]).astype(np.int64)
    slots = np.tile(reactions["cell"].astype(np.int64), 2) * states + ends
    amounts = np.repeat([-1.0, 1.0], len(reactions)) * (ends < states - 1)
    where = slots, np.tile(np.arange(len(reactions)), 2)
    return sparse.csr_array((amounts, where), (cells * states, len(reactions)))


def change_matrix(system: System) -> sparse.csr_array:
    """[reaction, tally]: what an event does to the tallies."""
    starts = np.append(system.reactions["first_change"], len(system.changes))
    entries = system.changes["amount"], system.changes["tally"], starts
    return sparse.csr_array(entries, (len(system.reactions), len(system.start)))


def _list_hazards(
    compiled: CompiledModel, cells: Cells, limits: Sequence[Limit]
) -> tuple[Hazards, list[Timed]]:
    hazards, transitions = Hazards(compiled, cells), lower(compiled, fewest_clocks=True)
    for rule in transitions.hazards:
        hazards.add_hazard(rule)
    for transmission in transitions.transmissions:
        hazards.add_transmission(transmission)
    outlasting = compiled.rules.outlasting()
    for one in transitions.timed:
        name = compiled.rules.flow_names[one.flow]
        if FORMS.index(type(one.duration)) >= FIXED:
            raise InputError(
                f"The duration of {name} has no density, which 'da-mcmc' needs. Use netsim.Gamma, "
                "or method='abc-smc'."
            )
        if one in outlasting:
            raise InputError(
                f"'da-mcmc' cannot honour the duration of {name}, which runs on while a person "
                "changes class. Use a chain of compartments with rates, or method='abc-smc'."
            )
    for limit in limits:
        if limit.expression.parameters and not limit.expression.is_dynamic:
            hazards.steady(limit.expression, limit.low, limit.high)
    return hazards, transitions.timed


def _reactions(
    compiled: CompiledModel, hazards: Hazards, timed: list[Timed], values: FitValues
) -> tuple[np.ndarray, np.ndarray]:
    cells, outside = hazards.cells, hazards.width - 1
    every = np.arange(len(cells))

    def transition(flow: int, kind: int, **fields: Any) -> np.ndarray:
        source, target = (outside if end == OUTSIDE else end for end in compiled.rules.flows[flow])
        fields |= {"source": source, "target": target, "flow": flow, "placement": -1}
        at_risk = UNITY if source == outside else hazards.slot(every, source)
        return table(REACTION, kind=kind, cell=every, at_risk=at_risk, **fields)

    ordinary = [transition(flow, HAZARD) for flow in range(len(compiled.rules.flows))]
    for rule in timed:
        terms = {"share": rule.share, "mean": rule.arguments[0], "spread": rule.arguments[-1]}
        steady = {name: hazards.steady(term) for name, term in terms.items()}
        form = FORMS.index(type(rule.duration))
        ordinary.append(transition(rule.flow, TIMED, form=form, **steady))
    blocks = [np.array(ordinary, REACTION).T.ravel()]
    placements = np.zeros(len(cells.placements), PLACEMENT)
    for index, one in enumerate(cells.placements):
        first = sum(map(len, blocks))
        fields = {"cell": cells.of(one), "target": one.compartment, "placement": index}
        blocks.append(table(REACTION, kind=SEED, flow=NO_FLOW, **fields))
        count = values.position(one.count), values.unknown(one.count)
        placements[index] = first, first + len(blocks[-1]), *count
    joining = [[cells.of_unit[person], state] for person, (_, state) in cells.late.items()]
    cell, target = np.unique(np.array(joining, int).reshape(-1, 2), axis=0).T
    fields = {"cell": cell, "source": outside, "target": target, "placement": -1}
    blocks.append(table(REACTION, kind=ENTRY, flow=NO_FLOW, **fields))
    return np.concatenate(blocks, dtype=REACTION), placements


def _parts(columns: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The parts, and their distinct coefficients."""
    shared = [str(name) for name in COEFFICIENT.names or ()]
    code, examples = classify([columns[name] for name in shared], len(columns["cell"]))
    is_live = (columns["live_rate"] != NO_TERM) | (columns["live_infectivity"] != NO_TERM)
    own = {name: columns[name] for name in PART.names or () if name in columns}
    return (
        table(PART, coefficient=code, is_live=is_live, **own),
        table(COEFFICIENT, **{name: columns[name][examples] for name in shared}),
    )


def _with_each_row(program: Program, term: int, kernel: EdgeKernel) -> Program:
    """Add a copy of a kernel's term for each row of its attributes, with that row's numbers."""

    def in_order_of_code(expression: Expression) -> list[Any]:
        return [
            *(x for one in expression.operands for x in in_order_of_code(one)),
            expression.value,
        ]

    rows, numbers = int(kernel.row.max()) + 1, program.numbers
    code = np.tile(program.code[program.start[term] : program.start[term + 1]], (rows, 1, 1))
    for at, name in enumerate(in_order_of_code(parse_kernel(kernel.formula))):
        if name in kernel.attributes:
            code[:, at, 1] = len(numbers) + np.arange(rows)
            numbers = np.append(numbers, kernel.attributes[name])
    ends = len(program.code) + code.shape[1] * np.arange(1, rows + 1, dtype=np.int32)
    return program._replace(
        code=np.concatenate([program.code, code.reshape(-1, 2)]),
        start=np.append(program.start, ends),
        changes=np.append(program.changes, program.changes[term].repeat(rows)),
        numbers=numbers,
    )


def _membership(hazards: Hazards, program: Program) -> sparse.csr_array:
    """[tally, slot]: which slots each tally adds up."""
    cells = len(hazards.cells)
    slots = cells * hazards.width
    sums = sparse.lil_array((len(hazards.sums), slots))
    for row, members in enumerate(hazards.sums):
        sums[row, np.array(members) - 1] = 1
    locales = sparse.csr_array((np.ones(cells), (hazards.locale, np.arange(cells))))
    places = sparse.vstack([locales, sparse.csr_array(np.ones((1, cells)))])
    live = sparse.kron(places, program.selects.T)
    blocks = [sparse.csr_array((1, slots)), sparse.eye_array(slots), sums, live]
    return sparse.csr_array(sparse.vstack(blocks))


def _inputs(
    hazards: Hazards,
    program: Program,
    reactions: np.ndarray,
    owner: np.ndarray,
    columns: dict[str, np.ndarray],
    tallies: int,
) -> sparse.csr_array:
    """[reaction, tally]: what each propensity reads."""
    with_hazard = np.flatnonzero(reactions["kind"] == HAZARD)
    pairs = [(with_hazard, reactions["at_risk"][with_hazard])]
    pairs += [(owner, columns[name]) for name in ("tally", "over", "also_over")]
    selections = program.selects.shape[1]
    totals = tallies - selections
    block = totals - (int(hazards.locale.max()) + 1) * selections
    for role, whose in (("live_rate", "cell"), ("live_infectivity", "spreader")):
        live = columns[role] != NO_TERM
        local = block + hazards.locale[columns[whose][live]] * selections
        for selection in range(selections):
            pairs.append((owner[live], local + selection))
            if any(term.uses("total") for term in hazards.terms):
                pairs.append((owner[live], np.full(len(local), totals + selection)))
    where = tuple(np.concatenate(side).astype(np.int64) for side in zip(*pairs, strict=True))
    return sparse.csr_array((np.ones(len(where[0])), where), (len(reactions), tallies))


def _calendar(compiled: CompiledModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The segments; and, for each distinct regime, its epoch and its active kinds of edge."""
    ticks, network = compiled.rules.reads("time"), compiled.network
    timeline = exact_timeline(compiled.days, compiled.binding.epochs, ticks=ticks)
    active = np.ones((len(timeline.clock), 1), bool)
    if isinstance(network, Individuals) and has_edges(compiled):
        active = np.hstack([edge_calendar(compiled, network)[timeline.calendar_day], active])
    regime, examples = classify([timeline.epoch, *active.T], len(active))
    segments = table(
        SEGMENT, end=timeline.times[1:], clock=timeline.clock, regime=regime, epoch=timeline.epoch
    )
    segments = segments[np.append(np.diff(regime) != 0, True) | ticks]
    segments["end"][-1] = np.inf
    return segments, timeline.epoch[examples].astype(np.int64), active[examples].astype(float)
