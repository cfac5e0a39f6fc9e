"""`[[variants]]`, `[compare]`, `[outcomes]` and `[sweep]`: the questions that a scenario asks."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from netsim.errors import InputError, listing, unknown
from netsim.results.serialization import same
from netsim.scenario.problems import under
from netsim.scenario.reading import Reading
from netsim.scenario.schema import Count, Date, Positive, Spec, described
from netsim.studies.study import branch_day

_SHARED_RUN_KEYS = ("runs", "seed", "workers")
_STUDY_KEYS = ("variants", "compare", "sweep")


class CompareSpec(Spec):
    branch: Annotated[Count | Date, described("a day or a date")]

    def build(self, reading: Reading) -> int:
        """The day on which the variants branch."""
        if "variants" not in reading.document:
            raise InputError("has a `branch`, but there are no [[variants]] to go on from it.")
        return branch_day(self.branch, reading.built["run"])


class SweepSpec(Spec):
    variant: str | None = None
    grid: dict[str, Any] | None = None
    ranges: dict[str, Any] | None = None
    method: Literal["latin-hypercube", "sobol"] = "latin-hypercube"
    samples: Positive | None = None
    runs: Positive | None = None

    @property
    def inputs(self) -> dict[str, Any]:
        """TOML reads the key `testing.every` as a table within a table."""
        flat: dict[str, Any] = {}
        for name, value in (self.grid or self.ranges or {}).items():
            flat |= (
                {f"{name}.{key}": part for key, part in value.items()}
                if isinstance(value, dict)
                else {name: value}
            )
        return flat

    def build(self, reading: Reading) -> Self:
        if self.require_one("grid", "ranges") == "grid":
            if stray := self.given("method", "samples"):
                raise InputError(
                    f"A grid tries every combination, so it has no use for {listing(stray)}."
                )
        elif self.samples is None:
            raise InputError("`ranges` needs a number of `samples`.")
        if not self.inputs:
            raise InputError("varies nothing. Name an input, such as beta = [0.1, 0.2].")
        names = reading.built.get("variants", ())
        variants_failed = "variants" in reading.document.keys() - reading.built.keys()
        if self.variant not in (None, *names) and not variants_failed:
            raise unknown("variant", self.variant, names)
        return self


class VariantSpec(Spec):
    """A name, and changes to some sections. Those are checked once the variant is built."""

    name: str
    based_on: str | None = None
    model: Any = None
    test_and_isolate: Any = None
    network: Any = None
    expand: Any = None
    r0: Any = None
    parameters: Any = None
    initial: Any = None
    interventions: list[Any] = Field(default_factory=list)
    run: Any = None

    def document(self, base: Mapping[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
        if self.name in earlier:
            raise InputError("needs a `name` in quotes that no other variant has.")
        if self.based_on not in (None, *earlier):
            hint = unknown("variant", self.based_on, earlier)
            raise InputError(f"`based_on` must name an earlier variant. {hint}")
        if isinstance(self.run, dict) and (shared := self.run.keys() & set(_SHARED_RUN_KEYS)):
            raise InputError(f"cannot change {listing(shared)}, which all variants share.")
        start = base if self.based_on is None else earlier[self.based_on]
        changes = self.model_dump(exclude={"name", "based_on"}, exclude_unset=True)
        measures = list(start.get("interventions", []))
        places = {name: at for at, one in enumerate(measures) if (name := _name(one))}
        for one in self.interventions:
            if _name(one) in places:
                measures[places.pop(_name(one))] = one
            else:
                measures.append(one)
        return _merged(start, changes) | self.given("initial") | {"interventions": measures}


def own_measures(common: Mapping[str, Any], own: Mapping[str, Any]) -> list[Any]:
    """A variant's list begins with the common measures, or with those that replace them."""
    pairs = zip_longest(common.get("interventions", []), own.get("interventions", []))
    return [new for old, new in pairs if not same(old, new)]


def _name(measure: Any) -> str:
    """Of a measure that has yet to be checked."""
    name = measure.get("name") if isinstance(measure, dict) else None
    return name if isinstance(name, str) else ""


def build_variants(specs: list[VariantSpec], reading: Reading) -> dict[str, dict[str, Any]]:
    """The whole document of each variant."""
    base = {key: value for key, value in reading.document.items() if key not in _STUDY_KEYS}
    if not isinstance(base.get("interventions", []), list):
        base["interventions"] = []  # that section reports it
    documents: dict[str, dict[str, Any]] = {}
    for at, spec in enumerate(specs):
        with under(at):
            documents[spec.name] = spec.document(base, documents)
    return documents


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any], name: str = "") -> dict[str, Any]:
    """Tables merge key by key. Anything else is replaced, as is a value that is written as a table.

    Merging two schedules would keep changes that the variant does not have.
    """
    merged = dict(base)
    if name == "run" and changes.keys() & {"days", "end"}:
        merged = {key: value for key, value in base.items() if key not in ("days", "end")}
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        is_value = name == "parameters" or key == "factor"
        merged[key] = _merged(base[key], value, key) if both_tables and not is_value else value
    return merged
