"""`netsim.compare_networks`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from netsim import models
from netsim.checks import number, parameter_values, positive, whole_number
from netsim.errors import InputError, collected_warnings, warn
from netsim.model.model import Model
from netsim.model.parameters import Value
from netsim.networks.detect import as_network
from netsim.networks.individuals import Individuals
from netsim.networks.layers import Layer
from netsim.networks.random_graph import same_degrees
from netsim.reproduction.solving import rate_for_r0, transmission_parameter
from netsim.results.record import Record
from netsim.simulation.running import simulate
from netsim.simulation.simulation import AnyNetwork, choose_seed
from netsim.studies.network_comparison import NetworkComparison
from netsim.studies.network_measures import (
    MOST_GROUPS,
    groups_of,
    mixing_of,
    shape_of,
    telling_attribute,
)
from netsim.studies.outbreaks import Outbreaks
from netsim.studies.study import progress_within

RANDOM = "random graph"
_RECOVERY = 0.2
_FIRST_CASES = 0.02
_LEVELS = {"low": (1.5, 0.6), "high": (3.0, 0.9)}
"""R0; and where ties are too few for that, the chance that a case infects along a mean edge."""
_PEOPLE_SIMULATED = 500_000  # over the runs, which gives errors of about 1% at any size
_FEWEST_RUNS, _MOST_RUNS = 3, 2_000


def compare_networks(
    networks: Mapping[str, AnyNetwork] | Sequence[AnyNetwork],
    *,
    group: str | None = None,
    random_graph: bool = False,
    model: Model | None = None,
    rates: Mapping[str, float] | None = None,
    parameters: Mapping[str, Value] | None = None,
    initial: Mapping[str, float] | None = None,
    days: int = 200,
    engine: str = "daily",
    runs: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> NetworkComparison:
    """Measure networks of people side by side, and run the same epidemics on each.

    Arguments that are not listed here are those of `netsim.simulate`.

    Args:
        networks: `{name: network}` or a list, of any sizes. The rest are set against the first.
        group: The attribute that mixing goes by. By default it is the first network's `group`, or
            else whichever its people most keep together by.
        random_graph: Add a plain random graph with the first network's degrees, as a yardstick.
        model: By default SIR, with a mean of five days infectious.
        rates: `{name: value}` of the model's transmission parameter. By default "low" and "high"
            give an R0 of 1.5 and 3 on the first network.
        initial: `{compartment: share of the people}`. By default 2% are infectious.
        runs: By default there are more on a smaller network, for errors of about 1%.
    """
    named, seed = _named(networks, random_graph), choose_seed(seed)
    random, first = np.random.default_rng(seed), next(iter(named.values()))
    if random_graph:
        named[RANDOM] = same_degrees(first, random)
    chosen = models.sir(gamma=_RECOVERY) if model is None else model
    parameter, given = transmission_parameter(chosen), parameter_values(parameters)
    if parameter in given:
        raise InputError(f"Give {parameter!r} in `rates`, as in rates={{'mine': 0.05}}.")
    shares = _shares(initial, chosen, len(first))
    counts = {name: _runs(runs, len(each)) for name, each in named.items()}
    group, mixing, within = _mixing(named, group)
    rates = _checked(rates) or _usual_rates(chosen, first, given, engine, model is None)

    outbreaks, settings, done, said = {}, dict[str, Any](), 0, dict[str, None]()
    for level, rate in rates.items():
        for name, people in named.items():
            with collected_warnings() as messages:
                result = simulate(
                    chosen,
                    people,
                    initial={k: max(round(share * len(people)), 1) for k, share in shares.items()},
                    parameters=given | {parameter: rate},
                    days=days,
                    engine=engine,
                    runs=counts[name],
                    seed=seed,
                    record=Record(nodes=False, groups=False),
                    workers=workers,
                    progress=progress_within(progress, done, len(rates) * sum(counts.values())),
                )
            outbreaks[level, name] = each = Outbreaks(result, result.settings["infected"], 0)
            settings, done = settings or dict(result.settings), done + counts[name]
            said |= dict.fromkeys(messages)
            if 2 * each.curves.mean(axis=0).argmax() > days and each.curves[:, -1].any():
                said[f"On {name!r}, the epidemic is far from over. Give more `days`."] = None
    for message in said:
        warn(message)
    others = {k: v for k, v in settings["parameters"].items() if k != parameter}
    settings |= {"parameters": others, "initial": shares, "runs": counts, "mixing_by": group}
    settings["network"] = f"{len(named)} networks: {', '.join(named)}"
    settings["transmission"] = {parameter: dict(rates)}
    shapes = {name: shape_of(people, random) for name, people in named.items()}
    return NetworkComparison(mixing, rates, settings, shapes, outbreaks, within)


def _named(networks: Any, random_graph: bool) -> dict[str, Individuals]:
    if isinstance(networks, list | tuple):
        networks = {f"network {number}": each for number, each in enumerate(networks, 1)}
    if not isinstance(networks, Mapping) or len(networks) + bool(random_graph) < 2:
        raise InputError("Give two networks or more, as in {'real': graph, 'synthetic': other}.")
    named = {}
    for name, given in networks.items():
        if not isinstance(name, str) or (random_graph and name == RANDOM):
            raise InputError(f"A network cannot have the name {name!r}. Give another, as text.")
        people = as_network(given)
        if not isinstance(people, Individuals):
            raise InputError(f"{name!r} is of populations. `netsim.expand` makes people of them.")
        if people.mixing_contacts is not None or people.changes:
            raise InputError(f"{name!r} is well mixed or changes, so it has no lasting ties.")
        named[name] = _replayed(people)
    return named


def _replayed(people: Individuals) -> Individuals:
    """A recording of a few days starts again when it ends, unless its layer has settings."""
    people, settings = people.copy(), people.layer_settings
    days = [kind.day for kind in people.kinds if kind.day is not None]
    recorded = {kind.layer for kind in people.kinds if kind.day is not None}
    recorded -= {kind.layer for kind in people.kinds if {*kind.names} & {*settings}}
    people.layer_settings = {
        name: Layer(repeat=max(days) + 1) for name in sorted(recorded)
    } | settings
    return people


def _shares(initial: Any, model: Model, people: int) -> dict[str, float]:
    """Rounded to whole people of the first network, so that a larger one starts the same."""
    if initial is None:
        rules = model._rules
        if not rules.infected:
            raise InputError("Nothing in the model says who counts as infected.")
        initial = {rules.names[min(rules.infected)]: _FIRST_CASES}
    if not isinstance(initial, Mapping) or not initial:
        raise InputError("`initial` must give shares of the people, as in {'I': 0.02}.")
    shares = {}
    for name, share in initial.items():
        what = f"The share of people who start in {name!r}"
        if number(what, share, low=0) >= 1:
            raise InputError(f"{what} must be under 1, not {share!r}.")
        shares[name] = max(round(positive(what, share) * people), 1) / people
    return shares


def _runs(runs: int | None, people: int) -> int:
    if runs is None:
        return int(np.clip(_PEOPLE_SIMULATED // people, _FEWEST_RUNS, _MOST_RUNS))
    return whole_number("`runs`", runs, low=1)


def _checked(rates: Any) -> dict[str, float]:
    if rates is None:
        return {}
    if not isinstance(rates, Mapping) or not rates:
        raise InputError("`rates` must be a mapping such as {'low': 0.01, 'high': 0.03}.")
    return {str(name): positive(f"The rate {name!r}", rate) for name, rate in rates.items()}


def _usual_rates(
    model: Model, people: Individuals, given: dict[str, Value], engine: str, is_sir: bool
) -> dict[str, float]:
    weights = people.adjacency.weights
    mean_weight = float(weights.mean()) if weights.any() else 1.0
    rates = {}
    for level, (r0, chance) in _LEVELS.items():
        most = _RECOVERY * chance / (1 - chance) / mean_weight if is_sir else np.inf
        try:
            with collected_warnings():  # R0 only picks the rate, so its fine points do not matter
                rate = rate_for_r0(model, people, r0, parameters=given, engine=engine)
            rates[level] = min(rate, most)
        except InputError:
            if not is_sir:
                raise
            rates[level] = most  # any other fault is raised again by the runs
    return rates


def _mixing(
    named: dict[str, Individuals], group: str | None
) -> tuple[str | None, dict[str, Any], dict[str, float]]:
    """The attribute; each network's matrix; and the share of its contact that is within groups."""
    networks = list(named.values())
    if group is None:
        own = networks[0].group_attribute
        is_shared = all(own in each.attributes for each in networks)
        is_few = len(networks[0].groups) <= MOST_GROUPS
        if (group := own if is_shared and is_few else telling_attribute(networks)) is None:
            return None, {}, {}
    mixing, within = {}, {}
    for (name, people), groups in zip(named.items(), groups_of(networks, group), strict=True):
        if len(groups.categories) > MOST_GROUPS:
            raise InputError(
                f"{group!r} has {len(groups.categories):,} values, and a mixing matrix can show "
                f"{MOST_GROUPS}. Give another attribute as `group`."
            )
        mixing[name] = mixing_of(people, groups)
        totals = mixing[name].fillna(0).to_numpy() * groups.value_counts().to_numpy()[:, None]
        within[name] = np.trace(totals) / totals.sum() if totals.any() else np.nan
    return group, mixing, within
