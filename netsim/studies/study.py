"""The common settings of a study, and simulations that differ from them."""

import dataclasses
import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from netsim.checks import When, parameter_values, to_date, to_day, whole_number
from netsim.errors import InputError, collected_warnings, unknown
from netsim.interventions.entries import as_measures
from netsim.interventions.idle import warn_of_idle
from netsim.interventions.measure import Measure
from netsim.interventions.plan import InterventionPlan
from netsim.interventions.threshold import Threshold
from netsim.model.model import Model
from netsim.networks.detect import as_network
from netsim.results.record import Record
from netsim.results.result import Result
from netsim.simulation.resuming import ResumedSimulation
from netsim.simulation.simulation import AnyNetwork, Simulation, choose_seed

_ARGUMENTS = tuple(name for name in inspect.signature(Simulation).parameters if name != "spare")


class Study:
    """An *input* is a parameter's name, or `Measure.setting`, as in "Testing.every"."""

    def __init__(self, model: Model, network: AnyNetwork, options: Mapping[str, Any]) -> None:
        check_names("argument", options, _ARGUMENTS)
        for name in {"initial", "days"} - options.keys():
            raise InputError(f"`{name}` must be given.")
        self.seed = choose_seed(options.get("seed"))
        self._common: dict[str, Any] = {
            **options,
            "model": model,
            "network": as_network(network),
            "seed": self.seed,
        }
        self._common["record"] = options.get("record") or Record(nodes=False, groups=False)
        self._parameters = parameter_values(options.get("parameters"))
        self._measures = as_measures(options.get("interventions", ()))

    def variant(self, changes: Mapping[str, Any], seed: int, past: Result | None) -> Simulation:
        """The simulation with these changes: from day 0, or from the end of a shared past."""
        check_names("argument", changes, [name for name in _ARGUMENTS if name != "seed"])
        merged = {
            "parameters": self._parameters | parameter_values(changes.get("parameters")),
            "interventions": added_measures(self._measures, changes.get("interventions", ())),
        }
        arguments: dict[str, Any] = {**self._common, **changes, **merged, "seed": seed}
        return Simulation(**arguments) if past is None else ResumedSimulation(past, **arguments)

    def until(self, branch: When) -> Simulation:
        """The common simulation up to a day or date, with its state kept."""
        record = self._common["record"]
        kept = dataclasses.replace(record, state=True) if isinstance(record, Record) else record
        changes: dict[str, Any] = {"days": branch_day(branch, self._common), "record": kept}
        return Simulation(**self._common | changes)

    def at(self, point: Mapping[str, Any]) -> Simulation:
        """The simulation with these values of some inputs."""
        if getattr(self._common["record"], "state", False):
            raise InputError("A sweep keeps only outcomes, so leave `state` out of `record`.")
        measures, parameters = self._measures, dict(self._parameters)
        for name, value in point.items():
            if "." in name:
                position, setting = self._find(name)
                measures, _ = _with_setting(measures, position, setting.name, value)
            else:
                parameters[name] = value
        changes: dict[str, Any] = {"parameters": parameters, "interventions": measures}
        simulation = Simulation(**self._common | changes)
        simulation._plan.streams = {}  # a measure keeps its draws as it passes through a zero
        return simulation

    def warn_of_idle(self, points: Sequence[Mapping[str, Any]]) -> None:
        """Warn of the settings that can act at none of these points."""
        settings = {repr([v for name, v in one.items() if "." in name]): one for one in points}
        first, *others = settings.values()
        with collected_warnings():
            idle = self.at(first).idle()
            for point in others:
                if any(idle.values()):
                    here = self.at(point).idle()
                    idle = {label: here.get(label, []) and notes for label, notes in idle.items()}
        warn_of_idle({"": idle})

    def check_inputs(self, inputs: Any) -> None:
        """Refuse inputs that are not named, or that name one setting in two spellings."""
        if not isinstance(inputs, Mapping) or not all(isinstance(name, str) for name in inputs):
            raise InputError(f"Name each input, as in {{'beta': [0.1, 0.2]}}; not {inputs!r}.")
        names: dict[Any, str] = {}
        for name in inputs:
            if "." in name and (other := names.setdefault(self._find(name), name)) != name:
                raise InputError(f"{other!r} and {name!r} are the same input. Keep one.")

    def is_whole(self, name: str) -> bool:
        """Whether an input takes only whole numbers."""
        if "." not in name:
            return False
        _, setting = self._find(name)
        return "float" not in str(setting.type) or setting.name in ("start", "end", "daily_doses")

    def _find(self, name: str) -> tuple[int, dataclasses.Field[Any]]:
        """The position of an input's measure in the flattened list, and its setting."""
        label, _, setting = name.rpartition(".")
        plan = InterventionPlan(self._measures)
        labels = [_spelling(each) for each in plan.labels]
        if _spelling(label) not in labels:
            raise unknown("intervention", label, plan.labels, f"Input {name!r}")
        position = labels.index(_spelling(label))
        settings = {field.name: field for field in dataclasses.fields(plan.measures[position])}
        check_names("setting", [setting], list(settings), f"Input {name!r}")
        return position, settings[setting]


def added_measures(common: Sequence[Measure], given: Any) -> list[Measure]:
    """The common measures, then those given. One takes the place of another of its `name`."""
    measures, places = list(common), {one.name: at for at, one in enumerate(common) if one.name}
    for one in as_measures(given):
        if isinstance(one.name, str) and one.name in places:
            measures[places.pop(one.name)] = one
        else:
            measures.append(one)
    return measures


def branch_day(branch: When, options: Mapping[str, Any]) -> int:
    start = options.get("start") and to_date("`start`", options["start"])
    day = whole_number("The day of `branch`", to_day("`branch`", branch, start))
    if day >= whole_number("`days`", options["days"]):
        raise InputError(f"`branch` is day {day}, but must be before the last, {options['days']}.")
    return day


def _spelling(label: str) -> str:
    """CloseLayer in Python is close_layer in a scenario file."""
    return label.lower().replace("_", "")


def _with_setting(
    measures: list[Measure], position: int, setting: str, value: Any
) -> tuple[list[Measure], int]:
    """Change the measure at a position in the flattened list; also return the positions left."""
    changed = []
    for measure in measures:
        if position == 0:
            measure = dataclasses.replace(measure, **{setting: value})
        position -= 1
        if isinstance(measure, Threshold):
            inner, position = _with_setting(as_measures(measure.measures), position, setting, value)
            measure = dataclasses.replace(measure, measures=inner)
        changed.append(measure)
    return changed, position


def check_names(kind: str, given: Iterable[str], known: Sequence[str], where: str = "") -> None:
    for name in given:
        if name not in known:
            raise unknown(kind, name, known, where)


def progress_within(progress: Any, before: int, total: int) -> Any:
    """For one part of a study: a `progress` that counts its runs as part of the whole."""
    return (lambda done, _: progress(before + done, total)) if callable(progress) else progress
