"""ABC-SMC: particles, led from the priors to the posterior by falling tolerances."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netsim.checks import number, whole_number
from netsim.errors import InputError, warn
from netsim.inference.abc.checkpoints import Checkpoint
from netsim.inference.abc.classic import Classic
from netsim.inference.abc.moving import Moving
from netsim.inference.abc.population import Population, Scheme
from netsim.inference.abc.search import OutOfBudget, Search, searching
from netsim.inference.observations import EXACT
from netsim.inference.posterior import Posterior
from netsim.inference.problem import FitProblem

OPTIONS = ("particles", "tolerance", "generations", "distance", "classic", "kernel")
PARTICLES, CLASSIC_GENERATIONS, MAX_SIMULATIONS = 1_000, 5, 1_000_000
_HISTORY = ("tolerance", "median_distance", "acceptance", "ess", "simulations")
_ARRAYS = ("values", "distances", "runs", "weights")


def sample(problem: FitProblem) -> Posterior:
    options = {name: value for name, value in problem.options.items() if value is not None}
    classic = _is_classic(options)
    fewest = 2 if classic else 20
    particles = whole_number("`particles`", options.get("particles", PARTICLES), low=fewest)
    target = number("`tolerance`", options["tolerance"], low=0) if "tolerance" in options else None
    generations = CLASSIC_GENERATIONS if classic and target is None else math.inf
    if "generations" in options:
        generations = whole_number("`generations`", options["generations"], low=1)
    noisy = bool((problem.observations.error != EXACT).all())
    by_likelihood = noisy and not classic and target is None and "distance" not in options
    with searching(
        problem, distance=options.get("distance"), by_likelihood=by_likelihood
    ) as search:
        if problem.max_simulations is None and problem.max_seconds is None:
            search.limit = max(MAX_SIMULATIONS, MAX_SIMULATIONS // PARTICLES * particles)
        scheme: Scheme = (
            Classic(search, particles, target, options.get("kernel", {}))
            if classic
            else Moving(search, particles, target)
        )
        population, history, reason = _evolve(search, scheme, generations)
    if population.tolerance == math.inf:
        warn(f"The draws are from the priors alone, because {reason}.")
    elif target is not None and population.tolerance > target:
        warn(f"The tolerance reached is {population.tolerance:.4g}, not {target:g}: {reason}.")
    elif by_likelihood and population.tolerance > 1:
        reason += f", at temperature {population.tolerance:.3g}: wider than the exact posterior"
    table = pd.DataFrame(history, columns=list(_HISTORY)).astype({"simulations": int})
    table.insert(0, "generation", table.index + 1)
    return search.posterior(
        population.values,
        population.weights,
        population.runs,
        ess=scheme.ess(population),
        stop_reason=reason,
        diagnostics={
            _measure(search): population.tolerance if population.tolerance < math.inf else None,
            "generations": len(history),
            "acceptance": population.acceptance,
        },
        tables={"generations": table.rename(columns={"tolerance": _measure(search)})},
    )


def _is_classic(options: Mapping[str, Any]) -> bool:
    classic = options.get("classic", False)
    if not isinstance(classic, bool):
        raise InputError(f"`classic` must be True or False, not {classic!r}.")
    if "kernel" in options and not classic:
        raise InputError("`kernel` needs classic=True. The default scheme tunes its own moves.")
    return classic


def _measure(search: Search) -> str:
    return "temperature" if search.comparison.by_likelihood else "tolerance"


def _evolve(
    search: Search, scheme: Scheme, generations: float
) -> tuple[Population, list[list[float]], str]:
    """The last complete generation, a row of figures for each, and the reason for stopping."""
    checkpoint = Checkpoint(search)
    saved = checkpoint.load()
    population, history = _restored(saved) if saved else (None, [])
    try:
        while len(history) < generations:
            rng = search.generator(len(history))
            if population is None:
                population = scheme.first(rng)
            elif isinstance(tolerance := scheme.next_tolerance(population), str):
                return population, history, tolerance
            else:
                population = scheme.advance(population, tolerance, rng)
            ess = scheme.ess(population).min()
            middle = float(np.median(population.distances))
            figures = population.tolerance, middle, population.acceptance, ess, search.simulations
            history.append(list(figures))
            checkpoint.save(_stored(population, history))
            search.report(
                f"Generation {len(history)}: {_measure(search)} {population.tolerance:.4g}, "
                f"ESS {ess:.0f}, {population.acceptance:.1%} accepted"
            )
        reason = f"all {len(history)} generations were run"
    except OutOfBudget as spent:
        reason = str(spent)
    if population is None:
        raise InputError(
            f"Before the first generation was complete, {reason}. Allow more, or use fewer "
            "`particles`."
        )
    return population, history, reason


def _stored(population: Population, history: list[list[float]]) -> dict[str, np.ndarray]:
    arrays = {name: getattr(population, name) for name in _ARRAYS}
    return arrays | population.memory | {"history": np.array(history)}


def _restored(saved: dict[str, np.ndarray]) -> tuple[Population, list[list[float]]]:
    history = saved.pop("history").tolist()
    last = dict(zip(_HISTORY, history[-1], strict=True))
    values, distances, runs, weights = map(saved.pop, _ARRAYS)
    figures = last["tolerance"], last["acceptance"]
    return Population(values, distances, runs, weights, *figures, saved), history
