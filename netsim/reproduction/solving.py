"""`netsim.rate_for_r0`."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from statistics import fmean
from typing import Any

from netsim.checks import When, is_number, parameter_values, positive, to_date, to_day
from netsim.errors import InputError, collected_warnings, listing, warn
from netsim.libraries import optimize
from netsim.model.model import Model
from netsim.model.parameters import MULTIPLIERS, Value
from netsim.networks.detect import as_network
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.reproduction import basic
from netsim.simulation.simulation import AnyNetwork

_WEEK = 7
_LEAST = 1e-30  # as a share of what is wanted, so that it has a logarithm
_FIRST_GUESS, _MOST_STEPS, _LONGEST_STEP = 0.05, 60, 3.0


def rate_for_r0(
    model: Model,
    network: AnyNetwork,
    r0: float,
    *,
    parameter: str | None = None,
    parameters: Mapping[str, Value] | None = None,
    **options: Any,
) -> float:
    """The transmission rate, or probability, at which `netsim.r0` has the value `r0`.

    Where layers follow weekdays, that is its mean over a week.

    Args:
        parameter: The one to solve for. By default it is the only one in the rate of infection.
        options: Those of `netsim.r0`, such as `engine`.
    """
    wanted, network, given = positive("`r0`", r0), as_network(network), parameter_values(parameters)
    name = parameter or transmission_parameter(model)

    def at(value: float) -> float:
        return weekly_r0(model, network, parameters=given | {name: value}, **options)

    found, reached = solve(at, wanted, guess=_first_guess(model, given, name))
    if found is None:
        raise InputError(
            f"No value of {name!r} gives R0 = {wanted:g}. The nearest is {round(reached, 9):.4g}."
        )
    return found


def weekly_r0(
    model: Model, network: Individuals | Populations, *, time: When = 0, **options: Any
) -> float:
    """People's ties are averaged over the week from `time`, so populations' weekdays are too."""
    is_weekly = any(one.weekdays for one in network.layer_settings.values())
    start = options.get("start") and to_date("`start`", options["start"])
    days = range(_WEEK if is_weekly and isinstance(network, Populations) else 1)
    first = to_day("`time`", time, start)
    return fmean(basic.r0(model, network, time=first + day, **options) for day in days)


def without_cases(model: Model, initial: Mapping[str, Any]) -> dict[str, Any]:
    """A simulation's `initial`, as `netsim.r0` takes it."""
    rules = model._rules
    return {
        name: seeds
        for name, seeds in initial.items()
        if rules.compartments.select(name, "`initial`")[0] not in rules.infected
    }


def transmission_parameter(model: Model) -> str:
    """The only parameter that is a factor of the rates of infection."""
    if not isinstance(model, Model):
        raise InputError(f"The model must be a netsim.Model, not {type(model).__name__}.")
    rules = model._rules
    rates = [one.rate for one in rules.infections if one.transmits]
    rates = rates or [one.hazard for one in rules.spontaneous if one.hazard.uses("count", "total")]
    factors = [{f.value for f in rate.factors() if f.kind == "parameter"} for rate in rates]
    names = sorted(set.intersection(*factors) if factors else ())
    if len(names) != 1:
        known = names or [*model.parameters, MULTIPLIERS[0]]
        raise InputError(
            f"It is not plain which parameter is the transmission rate. Give `parameter`, as one "
            f"of {listing(known)}."
        )
    return str(names[0])


def _first_guess(model: Model, given: Mapping[str, Value], name: str) -> float:
    value: Any = {**dict.fromkeys(MULTIPLIERS, 1.0), **model.parameters, **given}.get(name)
    if value is not None and not is_number(value):
        raise InputError(
            f"{name!r} is not one number, so it cannot be solved for. Give `parameter` as a number "
            "that it names, or multiply the rate by a new parameter."
        )
    return float(value) if value and value > 0 else _FIRST_GUESS


def solve(
    outcome: Callable[[float], float],
    wanted: float,
    *,
    guess: float,
    slope: float | None = None,
    precision: float = 1e-7,
) -> tuple[float | None, float]:
    """The positive value, if any, at which an outcome is as `wanted`; and the nearest outcome.

    The outcome only rises or only falls. `slope` is a guess of how fast, on log scales. Only the
    warnings at the answer are given.
    """
    said: dict[float, list[str]] = {}

    @cache
    def miss(log: float) -> float:
        with collected_warnings() as said[log]:
            return math.log(max(outcome(math.exp(log)), _LEAST * wanted) / wanted)

    here = math.log(guess)
    slope = slope or (miss(here) - miss(here - 0.01)) / 0.01 or 1.0
    length = min(1.2 * abs(miss(here) / slope) + 1e-3, _LONGEST_STEP)
    step = -math.copysign(length, miss(here) * slope)
    for _ in range(_MOST_STEPS):
        try:
            gain = abs(miss(here)) - abs(miss(here + step))
        except InputError:  # beyond what the model admits, such as a probability above 1
            step /= 4
            continue
        if miss(here) * miss(here + step) <= 0:
            found = optimize.brentq(miss, here, here + step, xtol=precision)
            for message in said.get(found, ()):
                warn(message)
            return math.exp(found), wanted
        if gain < precision and abs(step) == _LONGEST_STEP:
            break
        here, step = here + step, math.copysign(min(2 * abs(step), _LONGEST_STEP), step)
    return None, wanted * math.exp(miss(here))
