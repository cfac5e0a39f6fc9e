"""The changes to a run's edges at the start of each day, before its measures act.

The dead leave and newborns join. Then edges turn over, and partnerships form and end.
"""

from collections.abc import Mapping

import numpy as np

from netsim.compiler.rewiring import RewiringTables
from netsim.engines.individuals.bundles import (
    bring_out,
    fetch_seats,
    restock,
    scatter,
    tie_ends,
    turn_bundles_over,
)
from netsim.engines.individuals.links import (
    BUNDLED,
    NO_END,
    PARTNERS,
    Rewiring,
    Wiring,
    end_at,
    end_in,
    end_towards,
    free_end,
    link_number,
    mate_of,
    owner_at,
    pick,
    pool_of,
    seat_of,
    swap,
    takes_part,
    tie,
    untie,
    update_availability,
)
from netsim.engines.individuals.partnering import pair_and_part
from netsim.kernels.jit import inline, signed, subroutine
from netsim.kernels.steps import DailyStep
from netsim.kernels.streams import Key, derive, poisson
from netsim.networks.individuals import Individuals

_BLOCK = 128  # people who are searched at once for a change
_MOST_TRIES = 20


class RunEdges:
    """The links of one run, and the step that changes them.

    Attributes:
        daily_work: The addresses of that step and its arguments, as the engines call it.
    """

    def __init__(
        self, network: Individuals, tables: RewiringTables, compartment: np.ndarray
    ) -> None:
        assert network.ends is not None
        self.ends = ends = network.ends
        links, classes = len(ends.links), ends.preference.shape[1]
        ends_move = tables.is_open and ends.pools["bundles"].any()
        self.wiring = Wiring(
            np.zeros(1, np.uint64),
            np.zeros(links + 2 * len(ends.owner) * ends_move, np.int32),
            np.empty_like(ends.pools),
            linked=np.zeros(links, np.int32),
            rank=np.zeros(links, np.int32),
            available=np.zeros(links, np.int32),
            place=np.zeros(links, np.int32),
            seen=np.empty_like(compartment),
        )
        like = np.empty(0, np.int32) if network.takes_after is None else network.takes_after
        turn = np.full(network.founders if len(like) else 0, len(like), np.int64)
        newborns = np.arange(len(turn), min(2 * len(turn), len(like)))
        turn[like[newborns]] = newborns
        self._founders, self.daily_work = network.founders, np.zeros(2, np.int64)
        self.arguments = Rewiring(
            self.wiring,
            tables,
            network.adjacency,
            *(ends.owner, ends.shift, ends.pool, ends.preference, ends.homes, ends.housemates),
            *(like, turn, compartment, np.empty((0, 0), np.int32)),
            *(np.zeros((classes, classes)), np.zeros(classes)),
        )
        self.keep_past(self.arguments.past)

    def keep_past(self, rows: np.ndarray) -> None:
        """From now on, copy each day's links to these rows in turn."""
        self.arguments = self.arguments._replace(past=rows)
        self._call = _rewire(self.arguments)
        self.daily_work[:] = self._call.addresses

    def begin(self, key: Key) -> None:
        """Make the edges of day 0."""
        wiring, pools = self.wiring, self.wiring.pools
        wiring.key[0], pools[:] = key, self.ends.pools
        wiring.links[: len(self.ends.links)] = self.ends.links
        wiring.linked[:] = wiring.rank[:] = np.arange(len(wiring.rank))
        wiring.place[:] = pools["held"] = NO_END
        before_day_0 = self.arguments.tables.takes_part.shape[1] - 1
        wiring.seen[: self._founders], wiring.seen[self._founders :] = (
            before_day_0,
            before_day_0 - 1,
        )
        self._call.make(0)

    def remembered(self) -> dict[str, np.ndarray]:
        return {f"wiring {name}": array for name, array in self.wiring._asdict().items()}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        for name, array in self.remembered().items():
            array[:] = saved[name]


@DailyStep
def _rewire(it: Rewiring, day: int) -> int:
    pools, links, epoch = it.wiring.pools, it.wiring.links, it.tables.epoch[day]
    key = derive(it.wiring.key[0], day)
    if len(it.past):
        row = it.past[day % len(it.past)]
        for at in range(len(links)):
            row[at] = links[at]
    if day == 0 or it.tables.is_open:
        _follow_people(it, derive(key, -1))
    first = 0
    while first < len(pools):
        pool, stop, rate = pools[first], first + 1, it.tables.rates[epoch, first] * (day > 0)
        if pool["form"] == PARTNERS:
            while stop < len(pools) and pools[stop]["layer"] == pool["layer"]:
                stop += 1
            days = 1.0 if day else it.tables.settling[pool["layer"]]
            pair_and_part(it, signed(first), signed(stop), epoch, days, derive(key, first))
        elif pool["linked"] > 2 and pool["form"] == BUNDLED:
            turn_bundles_over(it, pool, rate, derive(key, first))
        elif pool["linked"] > 2:
            _turn_over(it, pool, rate, derive(key, first))
        first = stop
    return 0


@inline
def _turn_over(it: Rewiring, pool: np.void, rate: float, key: Key) -> None:
    """A swap replaces two edges. One that picks the same edge twice does nothing."""
    linked, first, count = it.wiring.linked, pool["first"], pool["linked"]
    swaps = poisson(derive(key, -1), rate * count / 4 * count / (count - 2))
    for at in range(signed(swaps)):
        one, other = pick(key, 2 * at, count), pick(key, 2 * at + 1, count)
        swap(it, signed(linked[first + one]), signed(linked[first + other]))


@subroutine
def _follow_people(it: Rewiring, key: Key) -> None:
    """Let those who have changed compartment leave or join each layer."""
    seen, now, allowed = it.wiring.seen, it.compartment, it.tables.takes_part
    for start in range(0, len(seen), _BLOCK):
        stop, differences = min(start + _BLOCK, len(seen)), 0
        for person in range(start, stop):
            differences |= seen[person] ^ now[person]
        for person in range(start, stop if differences else start):
            before = seen[person]
            if before != now[person]:
                seen[person], is_unborn = now[person], before == allowed.shape[1] - 2
                for layer in range(len(allowed)):
                    if allowed[layer, before] and not allowed[layer, now[person]]:
                        _leave(it, layer, person, derive(key, person))
                    elif allowed[layer, now[person]] and not allowed[layer, before]:
                        _join(it, layer, person, derive(key, person))
                        if is_unborn and it.homes[layer]:
                            _join_household(it, layer, person)


@subroutine
def _leave(it: Rewiring, layer: int, person: int, key: Key) -> None:
    fetch_seats(it, person, key)
    for slot in range(it.adjacency.first[person], it.adjacency.last[person]):
        end = end_in(it, slot, layer)
        if end != NO_END:
            pool, seat, own = pool_of(it, end), seat_of(it, end), derive(key, slot)
            if pool["held"] == end:
                pool["held"] = NO_END
            if mate_of(it, seat) != seat:
                _offer(it, end_at(it, untie(it, bring_out(it, pool, seat, own))), own)
                restock(it, pool, own)
            update_availability(it, end)


@subroutine
def _join(it: Rewiring, layer: int, person: int, key: Key) -> None:
    for slot in range(it.adjacency.first[person], it.adjacency.last[person]):
        end = end_in(it, slot, layer)
        if end != NO_END and mate_of(it, seat_of(it, end)) == seat_of(it, end):
            update_availability(it, end)
            _offer(it, end, derive(key, slot))
            restock(it, pool_of(it, end), derive(key, slot))


@subroutine
def _offer(it: Rewiring, end: int, key: Key) -> None:
    """Under turnover, a loose end is held until another comes."""
    pool, repairs = pool_of(it, end), it.tables.repairs[it.pool[link_number(it, end)]]
    if not (repairs and takes_part(it, pool["layer"], it.owner[end])):
        return
    if pool["held"] == NO_END:
        pool["held"] = end
        return
    seat = tie_ends(it, pool, end, pool["held"])
    mate = mate_of(it, seat)
    for attempt in range(_MOST_TRIES):  # two ends of one person split another edge between them
        if owner_at(it, mate_of(it, seat)) != it.owner[end]:
            break
        other = it.wiring.linked[pool["first"] + pick(key, attempt, pool["linked"])]
        swap(it, seat, signed(other))
    scatter(it, pool, seat, key)
    if mate != mate_of(it, seat):
        scatter(it, pool, mate, derive(key, 0))


@subroutine
def _join_household(it: Rewiring, layer: int, newborn: int) -> None:
    """Tie them to their founder's line, and to the lines of that founder's contacts."""
    founder, mates = signed(it.takes_after[newborn]), it.housemates
    _meet_line(it, layer, newborn, founder)
    if len(mates.first):
        for slot in range(mates.first[founder], mates.last[founder]):
            if mates.kinds[slot] == layer:
                _meet_line(it, layer, newborn, signed(mates.targets[slot]))


@subroutine
def _meet_line(it: Rewiring, layer: int, newborn: int, founder: int) -> None:
    """A founder's line is they and all who take after them. Only the living are met."""
    person = founder
    while person < newborn:
        if takes_part(it, layer, person) and end_towards(it, layer, newborn, person) == NO_END:
            one, other = free_end(it, layer, newborn), free_end(it, layer, person)
            if NO_END not in (one, other):
                tie(it, one, other)
        person = it.turn[founder] if person == founder else person + len(it.turn)
