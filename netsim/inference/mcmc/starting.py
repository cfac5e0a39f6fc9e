"""Finding a state that the model and the data both allow.

A chain starts wherever it can, with impossibilities costly but not forbidden, and the cost rises
until none is left. Each chain searches alone, so their agreement later means something.
"""

import numpy as np

from netsim.compiler.reactions import SEED
from netsim.errors import InputError
from netsim.inference.error_models import BINOMIAL, EXACT, NORMAL, root_residual
from netsim.inference.likelihood.compiled_fit import check_time
from netsim.inference.likelihood.counts import predict_counts
from netsim.inference.likelihood.unknowns import coordinates
from netsim.inference.likelihood.workspace import EVENT
from netsim.inference.mcmc.chain_sampler import (
    BLOCK,
    MAX_EVENTS,
    ChainSampler,
    new_chain,
    too_many_events,
)
from netsim.inference.mcmc.feasible_paths import FeasiblePaths, Path
from netsim.inference.mcmc.histories import name_of
from netsim.inference.mcmc.state import Chain
from netsim.inference.mcmc.target import Target
from netsim.kernels.streams import Key, named_key

_ATTEMPTS, _STAGES = 4, 40
_SPARE = 1_000
_FIRST_DISTANCE = 5.0  # the heat starts where the best run is this far off, in log likelihood


def find_start(target: Target, number: int, deadline: float) -> Chain:
    """A state for the chain with this number."""
    for attempt in range(_ATTEMPTS):
        key = named_key(target.problem.seed, "chain", number, attempt)
        rng = np.random.default_rng(int(key))
        if target.individuals:
            sampler = _first_people(target, target.individuals, key, rng)
        else:
            sampler = _best_run(target, key, rng, deadline)
            _cool(sampler, deadline)
        fault = _remove_faults(sampler, deadline)
        if fault is None:
            sampler.status["penalty"], sampler.status["sweeps"] = np.inf, 0
            sampler.chain.binned[:] = 0
            return sampler.chain
    raise InputError(fault)


def _place(sampler: ChainSampler, values: np.ndarray) -> None:
    unknowns = sampler.target.unknowns
    sampler.chain.point[:] = coordinates(unknowns, values[unknowns.each["position"]])


def _first_people(
    target: Target, people: FeasiblePaths, key: Key, rng: np.random.Generator
) -> ChainSampler:
    failure = InputError(
        "No draw from the priors gave valid hazards. Check that no rate can be negative, and that "
        "no probability along an edge reaches 1."
    )
    for values in target.prior_draws(rng):
        try:
            paths = people.first_paths(values, rng)
        except InputError as error:
            failure = error
            continue
        sampler = ChainSampler(target, _chain_of(target, key, paths))
        _place(sampler, values)
        sampler.status["penalty"] = 3.0
        if np.isfinite(sampler.sweep(1)[0, 2 * len(sampler.chain.point)]):
            return sampler
    raise failure


def _chain_of(target: Target, key: Key, paths: list[Path]) -> Chain:
    events = np.array([(*step, who) for who, path in enumerate(paths) for step in path], EVENT)
    chain = new_chain(target, key, 4 * (len(events) + len(paths)) + _SPARE, max(map(len, paths)))
    chain.lengths[:] = list(map(len, paths))
    chain.paths[np.arange(chain.paths.shape[1]) < chain.lengths[:, None]] = events
    chain.events[: len(events)] = events[events["time"].argsort(kind="stable")]
    chain.status["events"] = len(events)
    reactions = target.system.reactions
    chain.seeded[:] = np.bincount(events["reaction"], minlength=len(reactions))
    chain.seeded[reactions["kind"] != SEED] = 0
    counts = np.zeros(len(chain.predicted) + 1)
    predict_counts(target.observed, events, counts)
    chain.predicted[:] = counts[:-1]
    return chain


def _best_run(target: Target, key: Key, rng: np.random.Generator, deadline: float) -> ChainSampler:
    """Of some simulations from the prior, the one nearest to the data."""
    system, seen = target.system, target.observed.each
    plenty = 2 * system.states * target.cells.start.sum() + 20 * seen["value"].sum() + 20 * _SPARE
    sampler = ChainSampler(target, new_chain(target, key, int(min(plenty, MAX_EVENTS))))
    chain, best, nearest = sampler.chain, None, np.inf
    sampler.status["heat"] = 0.0
    for values in target.prior_draws(rng):
        check_time(deadline)
        _place(sampler, values)
        _scatter_seeds(target, values, rng, chain.seeded)
        sampler.sweep(1, afresh=True)
        size, reporting = sampler.status["events"], sampler.work.values[seen["reporting_at"]]
        mean = chain.predicted * reporting
        distance = 2 * np.sum(root_residual(mean, mean.clip(seen["value"], seen["upper"])) ** 2)
        if size >= 0 and distance < nearest:
            kept = chain.point, chain.seeded, chain.predicted, chain.events[:size]
            best, nearest = [one.copy() for one in kept], distance
    if best is None:
        raise InputError(
            "No draw from the priors could be simulated: `initial` asks for too many people, a "
            f"rate is negative, or there are over {len(chain.events):,} events. Narrow the priors, "
            "or use method='abc-smc'."
        )
    if seen["value"].max() > MAX_EVENTS + seen["start"].max():
        raise too_many_events()
    chain.point[:], chain.seeded[:], chain.predicted[:], chain.events[: len(best[3])] = best
    sampler.status["events"] = len(best[3])
    sampler.status["heat"] = min(_FIRST_DISTANCE / (nearest + 1), 0.5)
    sampler.resize(4 * len(best[3]) + 4 * int(seen["value"].max()) + _SPARE)
    return sampler


def _scatter_seeds(
    target: Target, values: np.ndarray, rng: np.random.Generator, seeded: np.ndarray
) -> None:
    room = target.cells.room.astype(np.int64)
    for placement in target.system.placements:
        own = slice(placement["first"], placement["last"])
        cells = target.system.reactions["cell"][own]
        count = min(int(values[placement["count_at"]] + rng.random()), room[cells].sum())
        seeded[own] = chosen = rng.multivariate_hypergeometric(room[cells], count)
        room[cells] -= chosen


def _block(sampler: ChainSampler, deadline: float) -> None:
    sampler.step(BLOCK, deadline)
    while sampler.status["sweeps"] % BLOCK:
        sampler.step(BLOCK, deadline)
    sampler.tune_reference(least=0.5)


def _cool(sampler: ChainSampler, deadline: float) -> None:
    """Simulated annealing draws a run towards the counts."""
    while sampler.status["heat"] < 1:
        _block(sampler, deadline)
        sampler.status["heat"] = min(1.6 * sampler.status["heat"], 1.0)


def _remove_faults(sampler: ChainSampler, deadline: float) -> str | None:
    """Returns what is still impossible at the end, if anything is."""
    stage, last, fewest, first = 0, _STAGES, np.inf, 3.0 if sampler.target.individuals else 0.1
    while True:
        sampler.status["penalty"] = first * 1.3 ** min(stage, 22)
        _block(sampler, deadline)
        fault, stage = _unmatched_count(sampler) or _event_without_cause(sampler), stage + 1
        if (misses := _exact_misses(sampler).sum()) < fewest:  # go on while it is getting closer
            fewest, last = misses, max(last, stage + _STAGES // 2)
        if fault is None or stage == last:
            return fault


def _exact_misses(sampler: ChainSampler) -> np.ndarray:
    seen = sampler.target.observed.each
    return np.where(seen["error"] == EXACT, np.abs(sampler.chain.predicted - seen["value"]), 0)


def _unmatched_count(sampler: ChainSampler) -> str | None:
    seen, predicted = sampler.target.observed.each, sampler.chain.predicted
    missed = (predicted == 0) & (seen["value"] > 0) & (seen["error"] != NORMAL)
    missed |= (seen["error"] == BINOMIAL) & (predicted < seen["value"])
    missed |= _exact_misses(sampler) > 0
    if not missed.any():
        return None
    at = np.flatnonzero(missed)[seen["end"][missed].argmin()]
    return (
        f"{sampler.target.problem.observations.sources[seen['original'][at]]}: no history of the "
        f"model was found that gives {seen['value'][at]:g} on day {seen['end'][at]:g} and fits "
        f"the other counts; the nearest has {predicted[at]:g}. Check the data, `initial` and the "
        "transitions, or allow for error with error='normal'."
        + ("" if sampler.target.individuals else " If they are right, try sampler='particles'.")
    )


def _event_without_cause(sampler: ChainSampler) -> str | None:
    target, position = sampler.target, sampler.work.counters[0]["fault"]
    if not target.individuals or position < 0:
        return None
    when, reaction, person = sampler.chain.events[position].tolist()
    history = target.individuals.histories.by_person.get(person, [])
    later = [seen for seen in history if seen.time >= when][:1] or history[-1:]
    source = f"{later[0].row.source}: " if later else ""
    flow = target.problem.model._rules.flow_names[target.system.reactions[reaction]["flow"]]
    return (
        f"{source}no history was found in which {name_of(target.problem, person)} can make the "
        f"transition {flow} by day {later[0].time if later else when:g}, as the data require: its "
        "hazard is zero, for example because no contact is infectious. Check the data, the "
        "network and who starts infected, or add a small background rate."
    )
