"""The two kinds of transition that a user declares."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from netsim.errors import InputError
from netsim.model.durations import Duration, Tabulated
from netsim.model.expressions import Formula


def flow_name(source: str | None, target: str | None) -> str:
    """How a transition is named in messages and results."""
    return f"{source or 'birth'}->{target or 'death'}"


@dataclass(frozen=True)
class Transition:
    """A move that needs no contact. Give one of `rate`, `probability` and `duration`.

    A `source` of None is a birth, whose rate is the total per day; a `target` of None is a death.

    Attributes:
        rate: A hazard per person per day.
        probability: The chance per day.
        duration: A dwell-time distribution, such as `netsim.Gamma(mean=4, shape=3)`.
        share: With `duration`, the fraction who take this branch. Shares out of one compartment
            sum to 1; one branch may leave it out and take the rest.
    """

    source: str | None
    target: str | None
    _: KW_ONLY
    rate: Formula | None = None
    probability: Formula | None = None
    duration: Duration | None = None
    share: Formula | None = None

    def __post_init__(self) -> None:
        name = f"Transition {flow_name(self.source, self.target)}"
        if sum(one is not None for one in (self.rate, self.probability, self.duration)) != 1:
            raise InputError(f"{name} needs exactly one of rate, probability and duration.")
        if self.source is None and (self.target is None or self.rate is None):
            raise InputError(f"{name} is a birth, which needs a target and a rate.")
        if self.share is not None and self.duration is None:
            raise InputError(f"{name} has a share but no duration. Multiply the rate instead.")
        if self.duration is not None and not isinstance(self.duration, Duration):
            raise InputError(
                f"{name}: the duration {self.duration!r} is not a distribution. Use one such as "
                "netsim.Fixed(4) or netsim.Gamma(mean=4, shape=3)."
            )
        if isinstance(self.duration, Tabulated) and min(self.duration.probabilities) < 1e-9:
            raise InputError(f"{name}: a tabulated dwell time must be more than 0 days.")


@dataclass(frozen=True)
class Infection:
    """A move driven by contact with people in the compartments `by`.

    Attributes:
        by: A compartment, several, or `{compartment: relative infectivity}`. Infectivity takes
            the parameter values of the person who transmits.
        rate: The hazard per unit of contact. It takes the values of the person at risk.
        probability: In place of `rate`, the daily chance per unit of contact.
        susceptibility: Multiplies the rate or probability.
        normalise: Divide by the total contact weight of the person at risk.
        global_share: The share of contacts made with the whole living population.
        transmits: False for a contact-driven move that passes nothing on, such as being traced.
            It is then left out of R0 and of who infected whom, and vaccines do not block it.
    """

    source: str
    target: str
    _: KW_ONLY
    by: str | Sequence[str] | Mapping[str, Formula]
    rate: Formula | None = None
    probability: Formula | None = None
    susceptibility: Formula = 1.0
    normalise: bool = False
    global_share: Formula = 0.0
    transmits: bool = True

    def __post_init__(self) -> None:
        name = f"Infection {flow_name(self.source, self.target)}"
        if (self.rate is None) == (self.probability is None):
            raise InputError(f"{name} needs exactly one of rate and probability.")
        if self.source is None or self.target is None:
            raise InputError(f"{name} needs both a source and a target compartment.")
        if not self.by or not isinstance(self.by, str | Sequence | Mapping | set):
            raise InputError(f"{name} needs `by`: the compartments that infect.")
        object.__setattr__(self, "by", self.infectivity)

    @property
    def infectivity(self) -> dict[str, Formula]:
        """`by`, as a mapping."""
        if isinstance(self.by, Mapping):
            return dict(self.by)
        return dict.fromkeys([self.by] if isinstance(self.by, str) else sorted(self.by), 1.0)
