"""`[model]`: a ready-made model, or compartments and transitions."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator

from netsim import models
from netsim.errors import InputError, listing
from netsim.model import durations
from netsim.model.compartments import Compartments
from netsim.model.model import Model
from netsim.model.parameters import MULTIPLIERS
from netsim.model.rules import Rules
from netsim.model.transitions import Infection, Transition
from netsim.scenario.problems import each, under
from netsim.scenario.reading import Reading
from netsim.scenario.schema import (
    Formula,
    Names,
    Spec,
    chosen,
    chosen_call,
    described,
    one_of,
    validate,
)

_DISTRIBUTIONS: dict[str, type[durations.Duration]] = {
    "exponential": durations.Exponential,
    "gamma": durations.Gamma,
    "weibull": durations.Weibull,
    "lognormal": durations.LogNormal,
    "fixed": durations.Fixed,
    "tabulated": durations.Tabulated,
}
_OF_INFECTIONS = ("by", "susceptibility", "normalise", "global_share", "transmits")


def _days(key: str) -> float:
    try:
        return float(key)
    except ValueError:
        raise InputError(f"The key {key!r} of `probabilities` must be a number of days.") from None


def read_duration(table: Any) -> durations.Duration:
    """Its keys are the arguments of its `distribution`."""
    if not isinstance(table, dict):
        raise InputError(
            f'is {table!r}, but must be a table such as {{ distribution = "fixed", days = 4 }}.'
        )
    options = dict(table)
    kind = chosen_call(options, "distribution", _DISTRIBUTIONS)
    if kind is not durations.Tabulated:
        return kind(**validate(dict[str, Formula], options))
    chances = validate(dict[str, dict[str, float]], options)["probabilities"]
    return kind({_days(key): chance for key, chance in chances.items()})


class TransitionSpec(Spec):
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    rate: Formula | None = None
    probability: Formula | None = None
    duration: Annotated[Any, PlainValidator(read_duration)] = None
    share: Formula | None = None
    by: Annotated[Any, chosen(lambda by: dict[str, Formula] if isinstance(by, dict) else Names)] = (
        None
    )
    susceptibility: Formula = 1.0
    normalise: bool = False
    global_share: Formula = 0.0
    transmits: bool = True

    def transition(self) -> Transition | Infection:
        source = None if self.source == "birth" else self.source
        target = None if self.target == "death" else self.target
        if self.by is None:
            if stray := self.given(*_OF_INFECTIONS):
                raise InputError(f"has {listing(stray)}, so it needs `by`: who infects.")
            return Transition(
                source, target, **self.given("rate", "probability", "duration", "share")
            )
        if stray := self.given("duration", "share"):
            raise InputError(f"is an infection, which cannot have {listing(stray)}.")
        return Infection(source, target, **self.given("rate", "probability", *_OF_INFECTIONS))  # type: ignore[arg-type]


class ModelSpec(Spec):
    name: Annotated[str, one_of("model", models.__all__)] | None = None
    compartments: Annotated[
        list[str] | dict[str, list[str]],
        described("a list of names, or a list for each classification"),
    ] = Field(default_factory=list)
    transitions: list[TransitionSpec] = Field(default_factory=list)
    dead: Names = Field(default_factory=list)

    def build(self, reading: Reading) -> Model:
        """The model, with None for each parameter that has no ready-made value."""
        if self.require_one("name", "compartments") == "name":
            if stray := self.given("transitions", "dead"):
                raise InputError(
                    f"A ready-made model cannot have {listing(stray)}. Declare it whole."
                )
            return getattr(models, str(self.name))()
        compartments = Compartments(self.compartments)
        with under("transitions"):
            transitions = tuple(each(_transition, self.transitions, compartments))
        limits = Rules(compartments, transitions, tuple(self.dead)).limits
        used = [name for limit in limits for name in sorted(limit.expression.parameters)]
        # A count written without its braces is left for Model to explain.
        names = [n for n in used if n not in ("N", *MULTIPLIERS) and not compartments.has_label(n)]
        return Model(self.compartments, transitions, dict.fromkeys(names), dead=self.dead)


def _transition(spec: TransitionSpec, compartments: Compartments) -> Transition | Infection:
    transition = spec.transition()
    for end in filter(None, (transition.source, transition.target)):
        compartments.select(end, "", own=0)
    return transition
