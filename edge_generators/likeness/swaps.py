"""Exchanging single ends between people of one cell, while holding the triangles.

If b and d exchange an end, the ties a-b and c-d become a-d and c-b. Where those two exist already,
as in a class in which everyone meets, they are exchanged too, so that only the weights move. An
exchange is accepted by Metropolis's rule, with a penalty on each total's distance from its target,
and another on each tie that the real network has too.
"""

from typing import Any, NamedTuple

import numpy as np

from edge_generators.likeness.circles import in_cliques
from edge_generators.likeness.compiled import compiled
from edge_generators.likeness.ties import RealTies, TieEnds, codes
from edge_generators.likeness.triangles import (
    CLUSTERING,
    FIRST_LAYER,
    HEAVY_TRIANGLES,
    LIKENESS,
    TRIANGLES,
    shares_of_clustering,
    standing,
    totals_by_person,
    triangles,
)

_wide: Any = np.int64  # one type for every end, so that each function is compiled once
_TOLERANCE = 0.01  # at this relative error, losing one more triangle costs 1
_STEEPEST = 8.0  # so that a target which is out of reach does not stop everything else
_COPYING = 2.0  # the cost of a tie that is real
_STEPS_AT_ONCE = 20_000_000  # visits to neighbours, between chances to hear Ctrl-C


class _Lists(NamedTuple):
    """Each person's ties, in slots. A tie that is lifted out has `nobody` for a neighbour."""

    starts: np.ndarray  # by person
    end: np.ndarray  # by slot
    neighbour: np.ndarray  # by slot
    slot: np.ndarray  # by end
    holder: np.ndarray  # by end
    heaviness: np.ndarray  # by tie
    layers: np.ndarray  # by tie
    is_bound: np.ndarray  # by tie: it is in a clique, which may not be broken
    share: np.ndarray  # by person, of their clustering
    standing: np.ndarray  # by person
    tie_with: np.ndarray  # by person: scratch space, all -1
    nobody: int
    template: np.ndarray  # by person
    real_starts: np.ndarray  # by real person
    real_neighbour: np.ndarray


def swapped(
    ties: RealTies,
    wiring: TieEnds,
    cell: np.ndarray,
    targets: np.ndarray,
    tries: int,
    random: np.random.Generator,
) -> TieEnds:
    """The wiring after this many tries for each tie."""
    if not len(wiring.tie):
        return wiring
    found = triangles(wiring)
    errors = totals_by_person(ties, wiring, found).sum(axis=0) - targets
    units, widths = _scales(targets, len(wiring.tie))
    (starts, ends), (real_starts, real_ends) = wiring.by_holder(), ties.real.by_holder()
    lists = _Lists(
        starts,
        ends,
        wiring.partner[ends],
        np.argsort(ends).astype(np.int32),
        wiring.holder.copy(),
        ties.heaviness[wiring.tie],
        ties.layers[wiring.tie] * (len(targets) > FIRST_LAYER),
        in_cliques(ties, wiring, found),
        shares_of_clustering(wiring),
        standing(ties)[wiring.template],
        np.full(wiring.size + 1, -1, np.int32),
        wiring.size,
        wiring.template.astype(np.int64),
        real_starts,
        ties.real.partner[real_ends],
    )
    sort = codes(cell[wiring.holder], wiring.by_end(ties.grade))
    by_sort = np.argsort(sort, kind="stable"), np.concatenate([[0], np.cumsum(np.bincount(sort))])
    at_once = int(_STEPS_AT_ONCE / (20 + wiring.degrees[wiring.holder].mean()) / 8) + 1
    total, trial = tries * len(wiring.tie), np.empty_like(errors)
    for done in range(0, total, at_once):
        # Going through the ends in order of their holders keeps the lists in the cache.
        first = ends[np.arange(done, min(done + at_once, total)) * 7 % len(ends)]
        draws = random.random((len(first), 5))
        _try_swaps(lists, first, draws, sort, *by_sort, errors, trial, units, widths)
    return wiring._replace(holder=lists.holder)


def _scales(targets: np.ndarray, ties: int) -> tuple[np.ndarray, np.ndarray]:
    """For each total: what turns it into a number of triangles, and the error that is tolerated."""
    units, sizes = np.ones(len(targets)), targets.copy()
    for total in (CLUSTERING, HEAVY_TRIANGLES):
        if targets[total] > 0:
            units[total], sizes[total] = targets[TRIANGLES] / targets[total], targets[TRIANGLES]
    sizes[LIKENESS] = ties / 10
    return units, np.maximum(_TOLERANCE * sizes, 0.25)


@compiled
def _try_swaps(
    lists: _Lists,
    first: np.ndarray,
    draws: np.ndarray,
    sort: np.ndarray,
    by_sort: np.ndarray,
    sort_starts: np.ndarray,
    errors: np.ndarray,
    trial: np.ndarray,
    units: np.ndarray,
    widths: np.ndarray,
) -> None:
    holder = lists.holder
    for step in range(len(first)):
        draw, ba = draws[step], _wide(first[step])
        b, a = holder[ba], holder[ba ^ 1]
        if draw[0] < 0.3:
            low, high = sort_starts[sort[ba]], sort_starts[sort[ba] + 1]
            dc = by_sort[low + int(draw[1] * (high - low))]
        else:
            dc = _closing_end(lists, ba, sort, draw)
        if dc < 0:
            continue
        d, c = holder[dc], holder[dc ^ 1]
        if b == d or a == c or a == d or b == c:  # noqa: SIM109
            continue
        da, bc = _end_between(lists, d, a), _end_between(lists, b, c)
        if (da < 0) != (bc < 0) or (da >= 0 and sort[da] != sort[bc]):
            continue
        if da < 0 and (lists.is_bound[ba >> 1] or lists.is_bound[dc >> 1]):
            continue

        moving = (ba, dc, da, bc)
        count = 2 if da < 0 else 4
        for total in range(len(errors)):
            trial[total] = errors[total]
        for at in range(count):
            _join(lists, moving[at], False)
            _add_totals(lists, moving[at], -1.0, trial)
        for at in range(0, count, 2):
            _exchange(lists, moving[at], moving[at + 1])
        for at in range(count):
            _add_totals(lists, moving[at], 1.0, trial)
            _join(lists, moving[at], True)

        gain = _penalty(errors, units, widths) - _penalty(trial, units, widths)
        if count == 2:
            gain += _COPYING * (_is_real(lists, a, b) + _is_real(lists, c, d))
            gain -= _COPYING * (_is_real(lists, a, d) + _is_real(lists, c, b))
        if draw[4] < np.exp(gain):
            for total in range(len(errors)):
                errors[total] = trial[total]
        else:
            for at in range(0, count, 2):
                _exchange(lists, moving[at], moving[at + 1])
            for at in range(count):
                _join(lists, moving[at], True)


@compiled
def _closing_end(lists: _Lists, end: int, sort: np.ndarray, draw: np.ndarray) -> int:
    """An end of the same sort, held by a contact of a contact of this one's partner; or -1."""
    person = lists.holder[end ^ 1]
    for step in range(1, 3):
        start = lists.starts[person]
        person = lists.neighbour[start + int(draw[step] * (lists.starts[person + 1] - start))]
    start, stop = lists.starts[person], lists.starts[person + 1]
    at = start + int(draw[3] * (stop - start))
    for _ in range(start, stop):
        if sort[lists.end[at]] == sort[end]:
            return _wide(lists.end[at])
        at = at + 1 if at + 1 < stop else start
    return -1


@compiled
def _end_between(lists: _Lists, one: int, other: int) -> int:
    for at in range(lists.starts[one], lists.starts[one + 1]):
        if lists.neighbour[at] == other:
            return _wide(lists.end[at])
    return -1


@compiled
def _is_real(lists: _Lists, one: int, other: int) -> int:
    one, other = lists.template[one], lists.template[other]
    found = 0
    for at in range(np.uint64(lists.real_starts[one]), np.uint64(lists.real_starts[one + 1])):
        found += lists.real_neighbour[at] == other
    return found


@compiled
def _join(lists: _Lists, end: int, is_joined: bool) -> None:
    for near in (end, end ^ 1):
        lists.neighbour[lists.slot[near]] = lists.holder[near ^ 1] if is_joined else lists.nobody


@compiled
def _exchange(lists: _Lists, one: int, other: int) -> None:
    lists.holder[one], lists.holder[other] = lists.holder[other], lists.holder[one]
    lists.slot[one], lists.slot[other] = lists.slot[other], lists.slot[one]
    lists.end[lists.slot[one]], lists.end[lists.slot[other]] = one, other


@compiled
def _add_totals(lists: _Lists, end: int, sign: float, totals: np.ndarray) -> None:
    """Add or take away what this end's tie adds to each of `totals_by_person`."""
    a, b, ab = lists.holder[end], lists.holder[end ^ 1], end >> 1
    for at in range(lists.starts[a], lists.starts[a + 1]):
        lists.tie_with[lists.neighbour[at]] = lists.end[at] >> 1
    lists.tie_with[lists.nobody] = -1
    count = shares = heavy = 0.0
    for at in range(lists.starts[b], lists.starts[b + 1]):
        c = lists.neighbour[at]
        ac = lists.tie_with[c]
        if ac >= 0:
            bc = lists.end[at] >> 1
            count += 1
            shares += lists.share[c]
            heavy += lists.heaviness[ac] * lists.heaviness[bc]
            common, total = lists.layers[ab] & lists.layers[ac] & lists.layers[bc], FIRST_LAYER
            while common:
                totals[total] += sign * (common & 1)
                common, total = common >> 1, total + 1
    for at in range(lists.starts[a], lists.starts[a + 1]):
        lists.tie_with[lists.neighbour[at]] = -1
    totals[CLUSTERING] += sign * (shares + count * (lists.share[a] + lists.share[b]))
    totals[TRIANGLES] += sign * count
    totals[HEAVY_TRIANGLES] += sign * heavy * lists.heaviness[ab]
    totals[LIKENESS] += sign * lists.heaviness[ab] * lists.standing[a] * lists.standing[b]


@compiled
def _penalty(errors: np.ndarray, units: np.ndarray, widths: np.ndarray) -> float:
    """Quadratic in each error, and linear beyond `_STEEPEST` widths."""
    penalty = 0.0
    for total in range(len(errors)):
        distance = abs(errors[total]) * units[total] / widths[total]
        slope = min(distance, _STEEPEST)
        penalty += widths[total] * slope * (distance - slope / 2)
    return penalty
