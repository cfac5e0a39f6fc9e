"""`[[interventions]]`, each a measure and its settings, and `[test_and_isolate]`."""

import re
from typing import Any

from _epifiles.typed_tables import as_text
from netsim import interventions
from netsim.interventions.measure import Measure
from netsim.interventions.settings import may_vary
from netsim.interventions.supplies import DOSE_COLUMNS, dose_schedule, is_file_of_doses
from netsim.io.movement_tables import read_movements
from netsim.networks.individuals import Individuals
from netsim.scenario.parameters import Parameter
from netsim.scenario.problems import each, each_key
from netsim.scenario.reading import Reading
from netsim.scenario.schema import Formula, Spec, built, chosen_call, validate
from netsim.scenario.sources import CountedFile, TableFile, names_file

MEASURES: dict[str, type[Measure]] = {
    re.sub(r"(?<=.)(?=[A-Z])", "_", name).lower(): kind
    for name in interventions.__all__
    if isinstance(kind := getattr(interventions, name), type) and issubclass(kind, Measure)
    if kind is not interventions.Policy
}
_HOLD_LABELS = ("who", "staff", "nodes", "edges", "priority")


def build_measures(entries: Any, reading: Reading) -> list[Measure]:
    return each(_build_measure, validate(list[dict[str, Any]], entries), reading)


def _build_measure(table: dict[str, Any], reading: Reading) -> Measure:
    options = dict(table)
    measure = chosen_call(options, "measure", MEASURES)
    return measure(
        **each_key(lambda key: _build_option(measure, key, options[key], reading), options)
    )


def _build_option(measure: type[Measure], key: str, value: Any, reading: Reading) -> Any:
    if key == "measures":
        return build_measures(value, reading)
    if key == "table":
        file = validate(TableFile, value)
        return read_movements(reading.locate(file.file), **file.format_options(reading))
    is_by_parameter = isinstance(value, dict) and "by" in value
    if key == "daily_doses" and isinstance(value, str) and not is_file_of_doses(value):
        return value
    if key == "daily_doses" and names_file(value) and not is_by_parameter:
        doses = validate(CountedFile, value).read(reading, **DOSE_COLUMNS, counts=["doses"])
        return dose_schedule(doses)
    if may_vary(measure, key) and isinstance(value, dict):
        return built(validate(Parameter, value), reading)
    network = reading.built.get("network")
    is_numbered = isinstance(network, Individuals) and network.nodes.dtype.kind == "i"
    if key not in _HOLD_LABELS:
        return value
    places = [getattr(network, f"{kind}_attribute", None) for kind in ("group", "region")]
    return _as_labels(value, is_numbered and key != "priority", places)


def _as_labels(value: Any, is_numbered: bool, places: list[Any]) -> Any:
    """Nodes, groups and regions are text, though a scenario may write them as numbers."""
    if isinstance(value, list):
        return [_as_labels(part, is_numbered, places) for part in value]
    if isinstance(value, dict):
        labelled = dict.fromkeys(["group", *places], False) | {"node": is_numbered}
        return {
            key: _as_labels(part, labelled[key], places) if key in labelled else part
            for key, part in value.items()
        }
    return value if is_numbered else as_text(value)


class IsolationSpec(Spec):
    detection: dict[str, Formula]
    days: float = 10
    leakage: float = 0.0

    def build(self, reading: Reading) -> None:
        reading.built["model"] = interventions.with_isolation(reading.built["model"], **dict(self))
