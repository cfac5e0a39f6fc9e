"""`[network]`, whose `kind` says which keys it has."""

from typing import Annotated, Any

from netsim.scenario.generated import GeneratedIndividualsSpec, GeneratedPopulationsSpec
from netsim.scenario.individuals import IndividualsSpec
from netsim.scenario.likeness import LikeSpec, is_like
from netsim.scenario.populations import PopulationsSpec
from netsim.scenario.schema import chosen, named, validate

_KINDS = {
    "individuals": (IndividualsSpec, GeneratedIndividualsSpec),
    "populations": (PopulationsSpec, GeneratedPopulationsSpec),
}
"""For each kind, the keys of a network that is read, and of one that is generated."""


def is_generated(network: Any) -> bool:
    """Whether the plain data of a `[network]` describes a generated one."""
    return isinstance(network, dict) and bool({"generators", "generator", "places"} & set(network))


def _form(value: Any) -> Any:
    read, generated = named(validate(dict[str, Any], value), "kind", _KINDS)
    if read is IndividualsSpec and is_like(value):
        return LikeSpec
    return generated if is_generated(value) else read


NetworkForm = Annotated[Any, chosen(_form)]
