"""`[fit.priors]`: distributions, given by the figures that people know them by."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from scipy import stats

from netsim.checks import number
from netsim.errors import InputError, listing, unknown
from netsim.inference.linked_priors import Hierarchical, RandomWalk
from netsim.model.durations import LogNormal
from netsim.scenario.problems import each
from netsim.scenario.schema import chosen, chosen_call

Prior = Annotated[Any, chosen(lambda value: dict[str, Any] if isinstance(value, dict) else float)]

_SCIPY = "scipy."


def lognormal(mean: float, sd: float) -> Any:
    """The log-normal distribution that has this mean and standard deviation."""
    return LogNormal(mean, sd).distribution(mean, sd)


_FAMILIES: dict[str, Callable[..., Any]] = {
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "loguniform": lambda low, high: stats.loguniform(low, high),
    "integers": lambda low, high: stats.randint(low, high + 1),
    "normal": lambda mean, sd: stats.norm(mean, sd),
    "lognormal": lognormal,
    "gamma": lambda mean, sd: stats.gamma((mean / sd) ** 2, scale=sd**2 / mean),
    "exponential": lambda mean: stats.expon(scale=mean),
    "halfnormal": lambda scale: stats.halfnorm(scale=scale),
    "poisson": lambda mean: stats.poisson(mean),
    "beta": lambda a, b: stats.beta(a, b),
}
_LINKED = {"random_walk": RandomWalk, "hierarchical": Hierarchical}


def build_prior(spec: float | dict[str, Any]) -> Any:
    """A frozen distribution, a linked prior, or a fixed value."""
    if not isinstance(spec, dict):
        return spec
    name = spec.get("distribution")
    if not isinstance(name, str):
        raise InputError(f"needs a `distribution`: one of {listing([*_FAMILIES, *_LINKED], 20)}.")
    if name in _LINKED:
        arguments = dict(spec)
        return chosen_call(arguments, "distribution", _LINKED)(**each(build_prior, arguments))
    given = {key: number(f"`{key}`", value) for key, value in spec.items() if key != "distribution"}
    if name.startswith(_SCIPY):
        return _from_scipy(name.removeprefix(_SCIPY), given)
    if name not in _FAMILIES:
        raise unknown("distribution", name, [*_FAMILIES, *_LINKED])
    needed = inspect.signature(_FAMILIES[name]).parameters
    if given.keys() != needed.keys():
        raise InputError(f"The {name} distribution takes {listing(needed)}, not {listing(given)}.")
    if "low" in given and given["low"] >= given["high"]:
        raise InputError(f"`low` ({given['low']:g}) must be below `high` ({given['high']:g}).")
    signed = {"uniform": needed, "integers": needed, "normal": ["mean"]}.get(name, ())
    for key, value in given.items():
        if key not in signed and value <= 0:
            raise InputError(f"`{key}` is {value:g}, but must be positive.")
    return _FAMILIES[name](**given)


def _from_scipy(name: str, arguments: dict[str, float]) -> Any:
    kinds = stats.rv_continuous, stats.rv_discrete
    families = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    if name not in families:
        raise unknown("scipy distribution", name, families)
    try:
        return families[name](**arguments)
    except TypeError:
        shapes = families[name].shapes or "nothing"
        raise InputError(f"scipy's {name} needs {shapes}, and may take loc and scale.") from None
