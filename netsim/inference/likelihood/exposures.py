"""The density of named people's events, taken part by part and not reaction by reaction.

A hazard is a sum of coefficients times counts. So the log density is the sum over events of
log(hazard), less the sum over parts of coefficient x *exposure*, which is the time integral of the
people at risk times the part's count. An event changes only the parts that read it, one for each
of a person's edges, where `events.replay` adds up every neighbour's hazard again.

The exposures, and the counts at each event, are also sufficient statistics for the coefficients.
None of this holds for a live part; and with a negative coefficient, only a replay can tell that
no hazard is ever negative.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netsim.compiler.hazards import UNITY
from netsim.compiler.reactions import HAZARD, System
from netsim.inference.likelihood.events import hazard_of, segment_at, watch_nothing
from netsim.inference.likelihood.workspace import Workspace, copy_into
from netsim.kernels.jit import inline, signed, subroutine
from netsim.kernels.records import record

NO_NEGATIVE_INDICES = True
_END = -1
_MOST_TERMS = 20_000_000
# `amount` is the people at risk times the count, as it has been `since` that time.
_FOLLOWED = record("coefficient at_risk tally over also_over", real="amount since")
_LINK = record(signed="followed next")
_HEAD = np.dtype([("stamp", "i8"), ("link", "i8"), ("changed", "i8")])
_TERM = record("coefficient", real="count")
_HAZARD = record("event regime last_term")
_SIZES = "followed links hazards terms stamp is_gathered is_usable"
_COUNTERS = np.dtype([(name, "i8") for name in _SIZES.split()])


class PartIndex(NamedTuple):
    at_risk: np.ndarray  # by part: a tally
    reader_start: np.ndarray
    readers: np.ndarray  # by tally: the parts that read it
    is_live: bool  # whether any part is


class Exposures(NamedTuple):
    parts: PartIndex
    counters: np.ndarray
    followed: np.ndarray  # the parts that matter to this proposal
    stamps: np.ndarray  # by part: the proposal that last followed it
    heads: np.ndarray  # by tally: the start of a list, in `links`, of the parts followed
    links: np.ndarray
    # The statistics:
    exposure: np.ndarray  # [regime, coefficient]
    hazards: np.ndarray  # for each event that has one: a sum of terms
    terms: np.ndarray
    term_of: np.ndarray  # by coefficient: its latest term


def index_parts(system: System) -> PartIndex:
    reactions, parts = system.reactions, system.parts
    at_risk = reactions["at_risk"].repeat(reactions["last_part"] - reactions["first_part"])
    tallies = np.concatenate([at_risk, parts["tally"], parts["over"], parts["also_over"]])
    read = np.flatnonzero(tallies != UNITY)
    entries = np.ones(len(read), bool), (tallies[read], read % max(len(parts), 1))
    readers = sparse.csr_array(entries, (len(system.start), len(parts)))
    starts, indices = readers.indptr.astype(np.uint32), readers.indices.astype(np.uint32)
    return PartIndex(at_risk, starts, indices, bool(parts["is_live"].any()))


def new_exposures(system: System, parts: PartIndex, events: int) -> Exposures:
    reactions, coefficients = system.reactions, len(system.coefficients)
    widest = min(int((reactions["last_part"] - reactions["first_part"]).max()), coefficients)
    return Exposures(
        parts=parts,
        counters=np.zeros(1, _COUNTERS),
        followed=np.zeros(len(system.parts), _FOLLOWED),
        stamps=np.zeros(len(system.parts), np.int64),
        heads=np.zeros(len(system.start), _HEAD),
        links=np.zeros(4 * len(system.parts), _LINK),
        exposure=np.zeros((len(system.regime_epoch), coefficients)),
        hazards=np.zeros(events, _HAZARD),
        terms=np.zeros(min(events * widest, _MOST_TERMS), _TERM),
        term_of=np.zeros(coefficients, np.int64),
    )


@subroutine
def are_sums(exposures: Exposures, work: Workspace) -> bool:
    """Whether, at the working values, this module gives the density."""
    is_negative = False
    for row in work.coefficient:
        for coefficient in row:
            is_negative |= coefficient < 0
    return not (is_negative or exposures.parts.is_live)


@inline
def follow_nothing(exposures: Exposures) -> None:
    counters = exposures.counters[0]
    counters["stamp"] += 1
    counters["followed"], counters["links"] = 0, 0


@inline
def note_changes(system: System, exposures: Exposures, events: np.ndarray) -> None:
    """Mark the tallies that these events change."""
    for event in events:
        reaction = system.reactions[event["reaction"]]
        for change in system.changes[reaction["first_change"] : reaction["last_change"]]:
            exposures.heads[change["tally"]]["changed"] = exposures.counters[0]["stamp"]


@subroutine
def follow_readers(
    system: System, exposures: Exposures, reaction: np.void, start: np.ndarray
) -> None:
    """Follow the parts whose exposure an event of this reaction changes.

    Most read a tally that is 0 at the `start` and has no changes noted, so they have none.
    """
    index, heads, stamp = exposures.parts, exposures.heads, exposures.counters[0]["stamp"]
    for change in system.changes[reaction["first_change"] : reaction["last_change"]]:
        tally = change["tally"]
        for part in index.readers[index.reader_start[tally] : index.reader_start[tally + 1]]:
            counted, at_risk = system.parts[part]["tally"], index.at_risk[part]
            is_idle = (start[counted] == 0) & (heads[counted]["changed"] != stamp)
            is_idle |= (start[at_risk] == 0) & (heads[at_risk]["changed"] != stamp)
            if not is_idle:
                _follow(system, exposures, signed(part))


@inline
def _follow(system: System, exposures: Exposures, number: int) -> None:
    counters, part = exposures.counters[0], system.parts[number]
    if exposures.stamps[number] == counters["stamp"]:
        return
    exposures.stamps[number], one = counters["stamp"], exposures.followed[counters["followed"]]
    one["coefficient"], one["at_risk"] = part["coefficient"], exposures.parts.at_risk[number]
    one["tally"], one["over"], one["also_over"] = part["tally"], part["over"], part["also_over"]
    for tally in (one["at_risk"], one["tally"], one["over"], one["also_over"]):
        if tally != UNITY:
            head, link = exposures.heads[tally], exposures.links[counters["links"]]
            link["followed"] = counters["followed"]
            link["next"] = head["link"] if head["stamp"] == counters["stamp"] else _END
            head["stamp"], head["link"] = counters["stamp"], counters["links"]
            counters["links"] += 1
    counters["followed"] += 1


@inline
def _count(part: np.void, tally: np.ndarray) -> float:
    count = tally[part["tally"]]
    if count != 0 and part["over"] != UNITY:
        count /= tally[part["over"]] * tally[part["also_over"]]
    return count


@inline
def _at_risk_times_count(one: np.void, tally: np.ndarray) -> float:
    return tally[one["at_risk"]] * _count(one, tally) if tally[one["at_risk"]] > 0 else 0.0


@inline
def _expose(
    exposures: Exposures, work: Workspace, one: np.void, now: float, regime: int, gathers: bool
) -> float:
    """Bring a part up to this time. Returns the events that it was expected to cause meanwhile."""
    days, one["since"] = now - one["since"], now
    if one["amount"] == 0 or days == 0:
        return 0.0
    if gathers:
        exposures.exposure[regime, one["coefficient"]] += one["amount"] * days
    return work.coefficient[regime, one["coefficient"]] * one["amount"] * days


@subroutine
def walk(
    system: System,
    work: Workspace,
    exposures: Exposures,
    events: np.ndarray,
    span: tuple[float, float],
    penalty: float,
    gathers: bool,
) -> float:
    """As `events.replay` from `work.tally`, for the parts followed and the reactions watched.

    Or else it `gathers` the statistics of every event.
    """
    tally, stamp = work.tally, exposures.counters[0]["stamp"]
    followed = exposures.followed[: exposures.counters[0]["followed"]]
    segment, density, product, fired = segment_at(system, span[0]), 0.0, 1.0, 0
    for one in followed:
        one["amount"], one["since"] = _at_risk_times_count(one, tally), span[0]
    for index in range(len(events) + 1):
        is_over = index == len(events)
        time = span[1] if is_over else events[index]["time"]
        regime = signed(system.segments[segment]["regime"])
        # Events at one time all see the state before it, so they take effect only once it is past.
        while fired < index and events[fired]["time"] < time:
            reaction, then = system.reactions[events[fired]["reaction"]], events[fired]["time"]
            changes = system.changes[reaction["first_change"] : reaction["last_change"]]
            for change in changes:
                tally[change["tally"]] += change["amount"]
            for change in changes:
                head = exposures.heads[change["tally"]]
                link = head["link"] if head["stamp"] == stamp else _END
                while link != _END:
                    one = followed[exposures.links[link]["followed"]]
                    density -= _expose(exposures, work, one, then, regime, gathers)
                    one["amount"] = _at_risk_times_count(one, tally)
                    link = exposures.links[link]["next"]
            fired += 1
        while is_over or system.segments[segment]["end"] < time:
            stop, regime = system.segments[segment]["end"], system.segments[segment]["regime"]
            for one in followed:
                density -= _expose(exposures, work, one, min(stop, time), regime, gathers)
            if stop >= time:
                density += math.log(product)
                return density if density == density else -np.inf
            segment += 1
        which = events[index]["reaction"]
        reaction = system.reactions[which]
        if gathers and reaction["kind"] == HAZARD:
            _note_hazard(system, exposures, tally, reaction, index, system.segments[segment])
        elif work.propensity[which]["watch"] == work.counters[0]["stamp"]:
            hazard = hazard_of(system, work, reaction, system.segments[segment])
            density, product = _with_event(density, product, hazard, penalty)
    return -np.inf  # not reached


@inline
def _with_event(total: float, product: float, hazard: float, penalty: float) -> tuple[float, float]:
    """A log density is `total` + log(`product`), so that one logarithm serves many events."""
    if not hazard > 0:
        return total - penalty, product
    if 1e-100 < product * hazard < 1e100:
        return total, product * hazard
    return total + math.log(product) + math.log(hazard), 1.0


@inline
def _note_hazard(
    system: System,
    exposures: Exposures,
    tally: np.ndarray,
    reaction: np.void,
    event: int,
    segment: np.void,
) -> None:
    """Parts with one coefficient make one term. Terms that do not fit are only counted."""
    counters, terms = exposures.counters[0], exposures.terms
    first = counters["terms"]
    for part in system.parts[reaction["first_part"] : reaction["last_part"]]:
        count, coefficient = _count(part, tally), part["coefficient"]
        if count != 0:
            if exposures.term_of[coefficient] < first:
                exposures.term_of[coefficient] = counters["terms"]
                counters["terms"] += 1
                if counters["terms"] <= len(terms):
                    terms[counters["terms"] - 1]["coefficient"] = coefficient
                    terms[counters["terms"] - 1]["count"] = 0.0
            if counters["terms"] <= len(terms):
                terms[exposures.term_of[coefficient]]["count"] += count
    row = exposures.hazards[counters["hazards"]]
    row["event"], row["regime"], row["last_term"] = event, segment["regime"], counters["terms"]
    counters["hazards"] += 1


@inline
def gather(system: System, work: Workspace, exposures: Exposures, events: np.ndarray) -> bool:
    """Find the statistics of these events, unless they are known. False if there is no room."""
    counters = exposures.counters[0]
    if not counters["is_gathered"]:
        watch_nothing(work)
        follow_nothing(exposures)
        for part in range(len(system.parts)):
            _follow(system, exposures, part)
        exposures.exposure[:], exposures.term_of[:] = 0.0, -1
        counters["hazards"], counters["terms"], counters["is_gathered"] = 0, 0, True
        copy_into(system.start, work.tally)
        walk(system, work, exposures, events, (0.0, system.horizon), 0.0, counters["terms"] == 0)
    return counters["terms"] <= len(exposures.terms)


@inline
def log_density(work: Workspace, exposures: Exposures, penalty: float) -> float:
    """Of the events gathered, at the working values. The first with no hazard is the fault."""
    density, product, first, fault = 0.0, 1.0, 0, -1
    for regime, row in enumerate(exposures.exposure):
        for at, exposure in enumerate(row):
            density -= work.coefficient[regime, at] * exposure
    for one in exposures.hazards[: exposures.counters[0]["hazards"]]:
        hazard, coefficients = 0.0, work.coefficient[one["regime"]]
        for term in exposures.terms[first : one["last_term"]]:
            hazard += coefficients[term["coefficient"]] * term["count"]
        if fault < 0 and not hazard > 0:
            fault = signed(one["event"])
        density, product = _with_event(density, product, hazard, penalty)
        first = signed(one["last_term"])
    work.counters[0]["fault"] = fault
    density += math.log(product)
    return density if density == density else -np.inf
