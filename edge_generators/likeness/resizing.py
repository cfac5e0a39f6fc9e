"""Fewer people, by cutting and mending; and more, by joining rewirings to each other."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from edge_generators.likeness.circles import circles, components, exchanged, in_cliques, shapes
from edge_generators.likeness.ties import RealTies, TieEnds, codes, rough, side_by_side
from edge_generators.likeness.triangles import shares_of_clustering

_SAMPLES = 200
_MOST_GROUPS = 50
_LARGEST_SETTING = 300  # people, in a web of circles that is kept or lost whole
_MENDING_ROUNDS, _OFFERS = 10, 30
_CLUSTERING_SPENT = 0.06  # on ties between rewirings, which are made with that much to spare


def sample(
    ties: RealTies,
    size: int,
    community: np.ndarray,
    group: np.ndarray,
    totals: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Whole communities and a part of one more: of many draws, the most typical and least cut."""
    real, degree = ties.real, ties.real.degrees
    component = components(real.holder, real.partner, real.size)
    unit = codes(community, component)
    count, strength = unit.max() + 1, np.bincount(real.holder, ties.weight.repeat(2), real.size)
    people = np.bincount(unit)
    traits = [degree, degree**2.0, strength, strength**2, degree == 0, *totals[:, :2].T]
    traits = [each / each.mean() for each in traits if each.any()]
    traits += [group == code for code in np.argsort(-np.bincount(group))[:_MOST_GROUPS]]
    excess = np.column_stack([np.bincount(unit, each - each.mean()) for each in traits]) / size
    links = scipy.sparse.csr_array(
        (np.ones(len(real.holder)), (unit[real.holder], unit[real.partner])), (count, count)
    )
    best, least = np.zeros(count), np.inf
    for draw in range(max(min(_SAMPLES, 20_000_000 // (count + links.nnz)), 10)):
        order = random.permutation(count)
        if draw % 2:  # neighbouring communities, in the places of those of their component
            near = breadth_first_order(links, unit[random.integers(real.size)])[0]
            order[np.isin(order, near)] = near
        taken = np.empty(count)
        taken[order] = np.clip((size - np.cumsum(people[order])) / people[order] + 1, 0, 1)
        cut = taken @ links @ (1 - taken) / max(degree.mean() * size, 1)
        if (miss := np.linalg.norm(taken @ excess) + cut / 5) < least:
            best, least = taken, miss
    return np.sort(np.lexsort((random.random(real.size), unit, -best[unit]))[:size])


def cut_down(
    ties: RealTies,
    kept: np.ndarray,
    found: np.ndarray,
    group: np.ndarray,
    random: np.random.Generator,
) -> TieEnds:
    """The ties of these people. An end that was someone else's is held by -1.

    Settings such as households would be cut in two. So those who stay first trade their places in
    such settings, until each setting is nearly all theirs or not theirs at all.
    """
    real, number = ties.real, np.full(ties.real.size, -1, np.int32)
    number[kept] = np.arange(len(kept))
    holder, circle = number[real.holder], circles(ties, real, found)
    _, first = np.unique(circle, return_index=True)
    setting = components(circle[::2], circle[1::2], len(first))
    members, staying = np.bincount(setting), np.bincount(setting, holder[first] >= 0)
    is_cut = (staying > 0) & (staying < members) & (members > 2) & (members <= _LARGEST_SETTING)
    traded = np.flatnonzero(is_cut[setting])
    ends = first[traded]
    sort = codes(group[real.holder[ends]], shapes(ties, real, circle)[ends])
    # Taking settings in a random order, and not the fullest first, favours no size of setting.
    places = np.lexsort((random.random(len(members))[setting[traded]], sort))
    takers = np.lexsort((random.random(len(ends)), holder[ends] < 0, sort))
    by_circle = holder[first]
    by_circle[traded[places]] = holder[ends[takers]]
    pairs = by_circle[circle].reshape(-1, 2)
    has_end = (pairs >= 0).any(axis=1)
    return TieEnds(pairs[has_end].ravel(), real.tie[has_end], kept)


def mended(
    ties: RealTies,
    part: TieEnds,
    whole: TieEnds | None,
    community: np.ndarray,
    group: np.ndarray,
    random: np.random.Generator,
) -> TieEnds:
    """Join the ties that were cut to each other, and put the part beside a whole network."""
    holder = part.holder.copy()
    was = part.by_end(ties.real.holder)
    bundle = codes(community[was], community[was.reshape(-1, 2)[:, ::-1].ravel()])
    order = random.random(len(holder))[bundle]  # so that two communities are joined many times
    grade, kind = part.by_end(ties.grade), part.by_end(ties.kind)
    for sort in (codes(grade, group[was]), grade, kind):
        lost = np.flatnonzero(holder < 0)
        cut = lost[holder[lost ^ 1] >= 0] ^ 1
        cut = cut[np.lexsort((random.random(len(cut)), order[cut]))]
        one, other = (cut[each] for each in _complements(sort[cut], sort[cut ^ 1]))
        swap = random.random(len(one)) < 0.5
        one, other = np.where(swap, other, one), np.where(swap, one, other)
        holder[one ^ 1], holder[other] = holder[other], -1
    is_whole = (holder.reshape(-1, 2) >= 0).all(axis=1)
    was_cut = (np.minimum(part.holder[::2], part.holder[1::2]) < 0)[is_whole]
    wiring = TieEnds(holder[is_whole.repeat(2)], part.tie[is_whole], part.template)
    if whole is not None:
        wiring, was_cut = side_by_side([whole, wiring]), np.pad(was_cut, (len(whole.tie), 0))
    return _untangled(ties, wiring, was_cut, group, random)


def _complements(has: np.ndarray, needs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of positions in which each has what the other needs, taken in order."""
    table = pd.DataFrame({"low": np.minimum(has, needs), "high": np.maximum(has, needs)})
    alike = table.groupby(["low", "high"])
    is_early = alike.cumcount() < alike["low"].transform("size") // 2
    table["side"] = np.where(has == needs, is_early, has < needs)
    table["rank"] = table.groupby(["low", "high", "side"]).cumcount()
    table = table.reset_index()
    pairs = table[table["side"]].merge(table[~table["side"]], on=["low", "high", "rank"])
    return pairs["index_x"].to_numpy(), pairs["index_y"].to_numpy()


def _untangled(
    ties: RealTies,
    wiring: TieEnds,
    was_cut: np.ndarray,
    group: np.ndarray,
    random: np.random.Generator,
) -> TieEnds:
    """Rid it of loops and repeated pairs by exchanging ends, or by dropping them if that fails.

    Ties that were cut are tried first, since the others may be in settings that are whole.
    """
    holder, size = wiring.holder, wiring.size
    grade, kind = wiring.by_end(ties.grade), wiring.by_end(ties.kind)

    def tangled() -> np.ndarray:
        return pd.Index(wiring.keys).duplicated() | (holder[::2] == holder[1::2])

    def key(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.minimum(one, other).astype(np.int64) * size + np.maximum(one, other)

    alike, cut = codes(grade, group[wiring.template[holder]]), was_cut.repeat(2)
    for sort in (codes(alike, cut), codes(grade, cut), alike, grade, kind):
        by_sort, counts = np.argsort(sort, kind="stable"), np.bincount(sort)
        firsts = np.cumsum(counts) - counts
        for _ in range(_MENDING_ROUNDS):
            bad = np.flatnonzero(tangled()).repeat(_OFFERS)
            if not len(bad):
                return wiring
            one = 2 * bad + random.integers(2, size=len(bad))
            other = by_sort[firsts[sort[one]] + random.integers(counts[sort[one]])]
            a, b, c, d = holder[one ^ 1], holder[one], holder[other ^ 1], holder[other]
            is_free = ~np.isin([key(a, d), key(c, b)], wiring.keys).any(axis=0)
            pairs = np.column_stack([one, other])[is_free & (a != d) & (c != b)]
            pairs = pairs[~pd.Index(pairs[:, 0] // 2).duplicated()]
            pairs = pairs[~pd.Index(pairs.ravel() // 2).duplicated().reshape(-1, 2).any(axis=1)]
            holder[pairs] = holder[pairs[:, ::-1]]
    is_sound = ~tangled()
    return TieEnds(holder[is_sound.repeat(2)], wiring.tie[is_sound], wiring.template)


class Bridges(NamedTuple):
    """The circles of one rewiring that may go to people of another."""

    ends: np.ndarray
    circle: np.ndarray  # by each of those ends, from 0
    sort: np.ndarray  # by circle: a hash that is equal where two may be exchanged
    clustering_lost: float  # as a share


def bridges(
    ties: RealTies,
    wiring: TieEnds,
    found: np.ndarray,
    community: np.ndarray,
    group: np.ndarray,
    loose: bool,
) -> Bridges:
    """Circles, and then single ties, that lead out of a community.

    Those are chosen that have most weight for the clustering that they would break; or, if `loose`,
    most ties, which are then light ones.
    """
    holder, count = wiring.holder, len(wiring.holder)
    home = community[wiring.template][holder]
    leads_out = (home[::2] != home[1::2]).repeat(2)
    component = components(holder, wiring.partner, wiring.size)
    is_main = (2 * np.bincount(component) > np.count_nonzero(wiring.degrees))[component][holder]
    if not leads_out[is_main].any():  # it is all one community, whose copies must still be joined
        leads_out |= is_main
    worth = shares_of_clustering(wiring)[holder[found[:, :, 0]]].sum(axis=1)
    worth = (worth / max(worth.sum(), 1e-300) + 1 / max(len(found), 1)) / 2
    weight = np.ones(count) if loose else ties.weight[wiring.tie].repeat(2) + 1e-100

    def breaking(circle: np.ndarray, moves: np.ndarray) -> np.ndarray:
        corners = circle[found]
        return ((corners[..., 0] != corners[..., 1]) & moves[found].any(axis=2)).any(axis=1)

    circle = circles(ties, wiring, found)
    corners = circle[found]
    is_split = corners[..., 0] != corners[..., 1]
    split = np.broadcast_to(worth[:, None], is_split.shape)[is_split]
    cost = np.bincount(corners[is_split].ravel(), split.repeat(2), count)
    sizes = np.bincount(circle, minlength=count)
    may_move = np.bincount(circle, leads_out & (2 * sizes[circle] <= wiring.degrees[holder]), count)
    moves = _best_buys(
        np.bincount(circle, weight, count) * (may_move > 0), cost, _CLUSTERING_SPENT
    )[circle]

    is_broken = breaking(circle, moves)
    cost = np.bincount(found[:, :, 0].ravel() // 2, (worth * ~is_broken).repeat(3), count // 2)
    may_move = (leads_out & ~moves).reshape(-1, 2).all(axis=1)
    if moves.any():  # then no household need be broken
        may_move &= ~in_cliques(ties, wiring, found)
    left = _CLUSTERING_SPENT - worth[is_broken].sum()
    is_single = _best_buys(weight[::2] * may_move, cost, left).repeat(2)
    circle, moves = np.where(is_single, count + np.arange(count), circle), moves | is_single

    ends = np.flatnonzero(moves)
    _, first, number = np.unique(circle[ends], return_index=True, return_inverse=True)
    alike = codes(community, group, rough(ties.real.degrees, 1.5))[wiring.template[holder[ends]]]
    sort = shapes(ties, wiring, circle)[ends] + pd.util.hash_array(-1 - alike)
    return Bridges(ends, number, sort[first], float(worth[breaking(circle, moves)].sum()))


def _best_buys(gain: np.ndarray, cost: np.ndarray, budget: float) -> np.ndarray:
    offers = np.flatnonzero((gain > 0) & (cost <= max(budget, 0)))
    offers = offers[np.argsort(cost[offers] / gain[offers], kind="stable")]
    chosen = np.zeros(len(gain), bool)
    chosen[offers[np.cumsum(cost[offers]) <= max(budget, 0)]] = True
    return chosen


def joined(
    rewirings: list[tuple[TieEnds, Bridges]], used: list[int], random: np.random.Generator
) -> TieEnds:
    """One network of the rewirings with these numbers, among which bridges are exchanged."""
    lengths = [len(each.sort) for _, each in rewirings]
    sorts = np.split(
        codes(np.concatenate([each.sort for _, each in rewirings])), np.cumsum(lengths)
    )
    ends, circle, first_end, first_circle = [], [], 0, 0
    for wiring, each in (rewirings[number] for number in used):
        ends.append(each.ends + first_end)
        circle.append(each.circle + first_circle)
        first_end, first_circle = first_end + len(wiring.holder), first_circle + len(each.sort)
    return exchanged(
        side_by_side([rewirings[number][0] for number in used]),
        np.concatenate(ends),
        np.concatenate(circle),
        np.concatenate([sorts[number] for number in used]),
        random,
    )
