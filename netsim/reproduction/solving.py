"""`netsim.rate_for_r0`."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from netsim.checks import is_number, parameter_values, positive
from netsim.errors import InputError, collected_warnings, listing, warn
from netsim.libraries import optimize
from netsim.model.model import Model
from netsim.model.parameters import MULTIPLIERS, Value
from netsim.networks.detect import as_network
from netsim.reproduction import basic
from netsim.simulation.simulation import AnyNetwork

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

    Args:
        parameter: The one to solve for. By default it is the only one in the rate of infection.
        options: Those of `netsim.r0`, such as `engine`.
    """
    wanted, network, given = positive("`r0`", r0), as_network(network), parameter_values(parameters)
    name, said = parameter or transmission_parameter(model), dict[float, list[str]]()

    def at(value: float) -> float:
        with collected_warnings() as said[value]:
            return basic.r0(model, network, parameters=given | {name: value}, **options)

    found = solve(at, wanted, first_guess(model, given, name), name, "R0")
    for message in said[min(said, key=lambda tried: abs(tried - found))]:
        warn(message)
    return found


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


def first_guess(model: Model, given: Mapping[str, Value], name: str) -> float:
    value: Any = {**dict.fromkeys(MULTIPLIERS, 1.0), **model.parameters, **given}.get(name)
    if value is not None and not is_number(value):
        raise InputError(
            f"{name!r} is not one number, so it cannot be solved for. Give `parameter` as a number "
            "that it names, or multiply the rate by a new parameter."
        )
    return float(value) if value and value > 0 else _FIRST_GUESS


def solve(
    outcome: Callable[[float], float], wanted: float, guess: float, name: str, what: str
) -> float:
    """The positive value at which an outcome that only rises, or only falls, is as `wanted`."""

    @cache
    def miss(log: float) -> float:
        return math.log(max(outcome(math.exp(log)), 1e-300) / wanted)

    here = math.log(guess)
    slope = (miss(here) - miss(here - 0.01)) / 0.01
    step = -math.copysign(
        min(1.2 * abs(miss(here) / (slope or 1)) + 1e-3, _LONGEST_STEP), miss(here) * (slope or 1)
    )
    for _ in range(_MOST_STEPS):
        try:
            gain = abs(miss(here)) - abs(miss(here + step))
        except InputError:  # beyond what the model admits, such as a probability above 1
            step /= 4
            continue
        if miss(here) * miss(here + step) <= 0:
            return math.exp(optimize.brentq(miss, here, here + step, xtol=1e-7))
        if gain < 1e-7 and abs(step) == _LONGEST_STEP:
            break
        here, step = here + step, math.copysign(min(2 * abs(step), _LONGEST_STEP), step)
    raise InputError(
        f"No value of {name!r} gives {what} = {wanted:g}. The nearest is "
        f"{wanted * math.exp(miss(here)):.4g}."
    )
