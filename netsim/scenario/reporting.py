"""The keys of `[[fit.counts]]` that say how reports come."""

from typing import Annotated, Any

from pydantic import PlainValidator

from netsim.scenario.model import read_duration
from netsim.scenario.parameters import Parameter
from netsim.scenario.schema import Scalar, Spec, described, validate


def _delay(given: Any) -> Any:
    return read_duration(given) if isinstance(given, dict) else validate(Scalar, given)


def _completeness(given: Any) -> Any:
    return read_duration(given) if isinstance(given, dict) else given


class ReportingSpec(Spec):
    reporting: Parameter = 1.0
    delay: Annotated[Any, PlainValidator(_delay)] = None
    weekday: Annotated[
        bool | list[float] | dict[str, float],
        described("true, seven numbers from Monday on, or a table such as { sat = 0, sun = 0 }"),
    ] = False
    completeness: Annotated[Any, PlainValidator(_completeness)] = None
    as_of: Any = None
