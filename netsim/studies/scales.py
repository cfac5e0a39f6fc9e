"""`netsim.compare_scales`."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from netsim.checks import When, number, to_date, whole_number
from netsim.engines.registry import DETERMINISTIC_ENGINES, INDIVIDUAL_ENGINES, STEPPED_ENGINES
from netsim.errors import InputError, listing, warn
from netsim.model.model import Model
from netsim.model.parameters import Value
from netsim.networks.aggregation import counted_into
from netsim.networks.detect import as_network
from netsim.networks.expansion import expand_quietly, require_populations
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.networks.resizing import resized
from netsim.networks.shuffling import shuffled
from netsim.results.record import Record
from netsim.results.serialization import describe
from netsim.simulation.simulation import AnyNetwork, choose_seed
from netsim.studies.matching import MATCHES, PARAMETERS, Matching
from netsim.studies.outbreaks import Outbreaks, usual_threshold
from netsim.studies.rescaling import carried_over, warn_of_caps
from netsim.studies.scale_comparison import (
    DETERMINISTIC,
    FEW_TIES,
    HAZARD_RULE,
    STOCHASTIC,
    UNEQUAL_DEGREES,
    ScaleComparison,
)
from netsim.studies.scale_runs import ScaleRuns, has_infections, sample_seed, with_factor
from netsim.studies.study import check_names

INDIVIDUALS = "individuals"
_WEEK = 7
_MOST_SAMPLES, _PEOPLE_IN_ALL_SAMPLES = 10, 2_000_000
_EXPANSION = [name for name in inspect.signature(expand_quietly).parameters if name != "network"]


def compare_scales(
    model: Model,
    network: AnyNetwork,
    *,
    initial: Mapping[str, Any],
    days: int,
    people: int | None = None,
    networks: Mapping[str, Mapping[str, Any]] | None = None,
    engine: str = "daily",
    runs: int = 100,
    seed: int | None = None,
    parameters: Mapping[str, Value] | None = None,
    interventions: Sequence[Any] = (),
    dt: float | None = None,
    start: When | None = None,
    record: Record | None = None,
    infected: str | Sequence[str] | None = None,
    outbreak_size: float | None = None,
    match: str = "parameters",
    explain: bool = False,
    samples: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[int, int], None] | None = None,
    **expansion: Any,
) -> ScaleComparison:
    """Run one model on populations, deterministically and stochastically, and on individuals.

    Populations are expanded to people, or people aggregated by their regions and groups. Arguments
    that are not listed here are those of `netsim.simulate`.

    Args:
        people: Scale the populations, their commuting and `initial` to this total, at all scales.
        networks: `{label: options of netsim.expand}`, to compare several networks of people.
        engine: The engine for individuals. Populations run in steps if it does, and in
            continuous time if not.
        infected: The compartments that count as infected; by default those from infection to the
            end of infectiousness.
        outbreak_size: A run that ends with fewer new infections has died out. By default the
            population to the power 2/3 or, if less, a tenth of a deterministic outbreak.
        match: "parameters"; or "r0" or "growth", to give every scale the R0 or the early growth
            of the network that was given, by a factor on its rates of infection.
        explain: Also run the networks in between, for the comparison's `gap` and `stand_in`.
        samples: How many networks of each kind are drawn, to share the runs. By default 10, and
            fewer beyond 200,000 people; or 1, if each of the `networks` has its own `seed`.
        expansion: Options of `netsim.expand`, such as `degree`, for every network of people.
    """
    counted, given = _infected(model, infected), as_network(network)
    engines, runs = _engines(engine), whole_number("`runs`", runs, low=1)
    seed = choose_seed(seed)
    variants = _variants(given, people, networks, expansion, seed)
    if isinstance(given, Individuals):
        date = None if start is None else to_date("`start`", start)
        populations = counted_into(given, given.by_region, given.by_group, date)
    else:
        populations = resized(require_populations(given), people)
    size = int(populations.sizes.sum())
    threshold = None if outbreak_size is None else number("`outbreak_size`", outbreak_size, low=1)
    kept = _record(record)
    shared: dict[str, Any] = {"days": days, "dt": dt, "start": start, "seed": seed}
    shared |= {"initial": initial, "parameters": parameters, "interventions": interventions}
    shared |= {"workers": workers, "scheduler": scheduler, "record": replace(kept, history=False)}
    shared = carried_over(model, shared, given, populations)

    _check_questions(model, match, explain)
    is_people = isinstance(given, Individuals)
    is_fixed = networks is not None and all("seed" in own for own in networks.values())
    samples = _samples(
        1 if is_fixed and samples is None else samples, runs, size, kept, is_people=is_people
    )
    own = {"initial": initial, "parameters": parameters} if is_people else {}
    total = runs * (1 + len(variants) * (3 if explain else 1))
    runner = ScaleRuns(model, shared, own | {"record": kept}, progress, total)

    results = {DETERMINISTIC: runner.exact(populations, 1.0, engines[0])}
    threshold = threshold or usual_threshold(results[DETERMINISTIC], counted, size)
    matching = Matching(runner, match, (engines[0], engine), runs, counted, threshold)
    wanted = matching.target(given if is_people else populations)
    factor = matching.factor(populations, wanted, DETERMINISTIC) if is_people else 1.0
    if factor != 1:
        results[DETERMINISTIC] = runner.exact(populations, factor, engines[0])
    if populations.rule == "contacts":  # which individuals do not follow, whatever their degree
        results[HAZARD_RULE] = runner.exact(_by_hazard(populations), factor, engines[0])
    results[STOCHASTIC] = runner.sampled([populations], 1, factor, runs, engine=engines[1])
    factors = dict.fromkeys(results, factor)

    def draw(label: str, sample: int) -> Individuals:
        if isinstance(given, Individuals):
            return given
        options = dict(variants[label])
        options["seed"] = sample_seed(choose_seed(options["seed"]), sample)
        return runner.once(partial(expand_quietly, populations, **options))

    def among_people(
        make: Callable[[int], Individuals], count: int, label: str
    ) -> tuple[Any, float]:
        """The runs on so many networks of one kind, at the factor that suits the first."""
        waiting = [make(0)]
        factor = 1.0 if waiting[0] is given else matching.factor(waiting[0], wanted, label)
        scaled = with_factor(model, factor)
        runner.once(partial(warn_of_caps, scaled, shared, waiting[0], populations, label))
        networks = chain((waiting.pop() for _ in [0]), map(make, range(1, count)))
        return runner.sampled(networks, count, factor, runs, engine=engine), factor

    def between(label: str, *, evenly: bool) -> dict[str, float]:
        def make(sample: int) -> Individuals:
            people, own_seed = draw(label, sample), sample_seed(seed, sample)
            return runner.once(partial(shuffled, people, own_seed, evenly=evenly))

        result = among_people(make, samples, label)[0]
        return Outbreaks(result, counted, threshold, samples).outcomes()

    drawn, steps, stand_ins = 1 if is_people else samples, {}, {}
    for label in variants:
        results[label], factors[label] = among_people(partial(draw, label), drawn, label)
        if explain:
            causes = {FEW_TIES: True, UNEQUAL_DEGREES: False}
            steps[label] = {name: between(label, evenly=how) for name, how in causes.items()}
            outbreaks = Outbreaks(results[label], counted, threshold)
            stand_ins[label] = matching.stand_in(populations, outbreaks)
    rates = {scale: {"factor": one, "rate": runner.rate(one)} for scale, one in factors.items()}
    settings = describe({"seed": seed, "networks": variants, "samples": drawn, "match": match})
    comparison = ScaleComparison(
        results,
        counted,
        threshold,
        size,
        settings,
        {} if match == PARAMETERS else rates,
        steps,
        stand_ins,
    )
    _warn_if_unfinished(comparison)
    return comparison


def _check_questions(model: Model, match: str, explain: bool) -> None:
    check_names("value of `match`", [match], MATCHES)
    if not isinstance(explain, bool):
        raise InputError(f"`explain` is true or false, not {explain!r}.")
    if (explain or match != PARAMETERS) and not has_infections(model):
        raise InputError(
            "`explain` and `match` change the rates of infection, but the model has no "
            "netsim.Infection. Write its transmission as one."
        )


def _samples(samples: int | None, runs: int, size: int, record: Record, *, is_people: bool) -> int:
    if samples is None:
        usual = min(max(_PEOPLE_IN_ALL_SAMPLES // max(size, 1), 2), _MOST_SAMPLES, runs)
        return 1 if record.state else usual
    if whole_number("`samples`", samples, low=1) > runs:
        raise InputError(f"`samples` is {samples}, but {runs} run(s) cannot use so many networks.")
    if samples > 1 and record.state and not is_people:
        raise InputError("Runs that keep their state must share one network. Set samples=1.")
    return int(samples)


def _infected(model: Model, infected: str | Sequence[str] | None) -> tuple[str, ...]:
    if not isinstance(model, Model):
        raise InputError(f"The model must be a netsim.Model, not {type(model).__name__}.")
    rules = model._rules
    found = set(rules.infected)
    if infected is not None:
        selectors = [infected] if isinstance(infected, str) else infected
        found = {c for name in selectors for c in rules.compartments.select(name, "`infected`")}
    if not found:
        raise InputError(
            "Nothing says who counts as infected. Give the model a netsim.Infection, or name the "
            "compartments, as in infected=['E', 'I']."
        )
    return tuple(rules.names[compartment] for compartment in sorted(found))


def _engines(engine: str) -> tuple[str, str]:
    """The population engines that treat time as this one does."""
    if engine in DETERMINISTIC_ENGINES:
        raise InputError(
            f"`engine` is the one for individuals, which {engine!r} cannot run. Use "
            f"{listing(INDIVIDUAL_ENGINES)}; a deterministic run is always included."
        )
    check_names("engine", [engine], INDIVIDUAL_ENGINES)
    return ("deterministic", "daily") if engine in STEPPED_ENGINES else ("ode", "gillespie")


def _variants(
    given: Individuals | Populations,
    people: int | None,
    networks: Mapping[str, Mapping[str, Any]] | None,
    shared: Mapping[str, Any],
    seed: int,
) -> dict[str, dict[str, Any]]:
    """The options of `expand` for each network of people."""
    check_names("option", shared, [*_EXPANSION, *inspect.signature(compare_scales).parameters])
    if isinstance(given, Individuals):
        extra = {"people": people, "networks": networks, **shared}
        if named := [name for name, value in extra.items() if value is not None]:
            raise InputError(
                f"The network is already of people, so nothing is expanded. Leave out "
                f"{listing(named)}."
            )
        return {INDIVIDUALS: {}}
    networks = {INDIVIDUALS: {}} if networks is None else networks
    if not isinstance(networks, Mapping) or not networks:
        raise InputError("`networks` must be a mapping such as {'sparse': {'degree': 4}}.")
    for label, options in networks.items():
        if not isinstance(label, str) or label in (DETERMINISTIC, HAZARD_RULE, STOCHASTIC):
            raise InputError(f"`networks` cannot have the label {label!r}. Give another, as text.")
        if not isinstance(options, Mapping):
            raise InputError(f"Network {label!r} needs options such as {{'degree': 4}}.")
        check_names("option", options, _EXPANSION, f"Network {label!r}")
    return {label: {"seed": seed, **shared, **options} for label, options in networks.items()}


def _record(record: Record | None) -> Record:
    record = Record() if record is None else record
    if not isinstance(record, Record):
        raise InputError(f"`record` must be a netsim.Record(...), not {record!r}.")
    if (record.compartments, record.transitions) != (True, True):
        raise InputError(
            "A comparison needs every compartment and transition. In `record`, leave out only "
            "nodes or groups."
        )
    return record


def _by_hazard(network: Populations) -> Populations:
    other = copy.copy(network)
    other.rule = "hazard"
    return other


def _warn_if_unfinished(comparison: ScaleComparison) -> None:
    for scale, outbreaks in comparison._outbreaks.items():
        mean = outbreaks.curves[outbreaks.averaged].mean(axis=0)
        if mean[-1] > 1.05 * mean[:-_WEEK].max(initial=mean[0]):
            warn(f"In {scale!r}, infections are still rising at the end. Give more `days`.")
        elif undecided := (outbreaks.is_small & ~outbreaks.extinct).sum():
            warn(
                f"In {scale!r}, {undecided:,} of {len(outbreaks.curves):,} run(s) have neither "
                "taken off nor died out by the end, and count as outbreaks. Give more `days`."
            )
