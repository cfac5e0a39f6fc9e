"""Going on from the state in which a result's runs ended."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from netsim.checks import parameter_values, to_date, to_day, whole_number
from netsim.errors import InputError, listing
from netsim.interventions.entries import named_in, parameters_of
from netsim.interventions.plan import CAMPAIGNS
from netsim.model.model import Model
from netsim.model.parameters import MULTIPLIERS, Schedule, Value, checked
from netsim.networks.detect import as_network
from netsim.results.record import Record
from netsim.results.result import Result
from netsim.results.serialization import describe, describe_model, same
from netsim.simulation.archive import network_fields
from netsim.simulation.simulation import Simulation, mentioned


class ResumedSimulation(Simulation):
    """Takes a result with its state, and the arguments of `netsim.simulate` from its stop on."""

    def __init__(self, past: Result, **arguments: Any) -> None:
        self._stop, self._settings = past.days, past.settings
        origin = past._resumable()
        campaigns = past._batch.states[0].measures["measures"].get(CAMPAIGNS, ())
        earlier, self._earlier = origin.arguments, (origin.entries, past._names.flows, campaigns)
        check_shared_past(earlier, arguments, past.days)
        super().__init__(**arguments)
        usual = dict.fromkeys(MULTIPLIERS, 1.0)
        before, now = usual | earlier["parameters"], usual | self.parameters
        changed = {name: value for name, value in now.items() if not same(value, before.get(name))}
        acting = {*self.model.parameters, *mentioned(self.parameters, self.compiled.network)}
        rates_changed = not acting.isdisjoint(changed)
        acting |= self._plan.parameters.keys()
        for name, setting in named_in(origin.entries, only_fixed=True).items():
            if name in changed:
                raise InputError(
                    f"{name!r} is {setting}, which cannot change once a run has begun."
                )
        if spent := [name for name in changed if name not in acting]:
            raise InputError(f"{listing(spent)} only sets how people start, so it cannot change.")
        states = [
            replace(one, rates_changed=True) if rates_changed else one for one in past._batch.states
        ]
        self._past = replace(past._batch, states=states)
        self._changes = {"parameters": describe(changed)} if changed else {}
        if not same(earlier["interventions"], self.arguments["interventions"]):
            self._changes["interventions"] = self._described["interventions"]

    def settings(self) -> dict[str, Any]:
        """Those of day 0, and the `changes` at each stop."""
        settings = {**self._settings, "days": self.compiled.days}
        if self._changes:
            change = {"day": self._stop, **self._changes}
            settings["changes"] = [*settings.get("changes", ()), change]
        return settings


def check_shared_past(earlier: Mapping[str, Any], later: Mapping[str, Any], stop: int) -> None:
    """Refuse arguments of `netsim.simulate` that cannot take over from the earlier at the stop."""
    if whole_number("`days`", later["days"]) <= stop:
        raise InputError(
            f"`days` is {later['days']}, but it counts from day 0, so it must be beyond the stop "
            f"on day {stop}."
        )
    if differing := lasting_changes(earlier, later):
        raise InputError(
            f"Only parameters, interventions and days can change at the stop on day {stop}, but "
            f"{listing(differing)} would too."
        )


def lasting_changes(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> list[str]:
    """The arguments that differ, of those that hold for the whole of a run."""
    before, after = _lasting(earlier), _lasting(later)
    if before["network"] is not after["network"]:
        for lasting in (before, after):
            lasting["network"] = network_fields(lasting["network"])
    return [name for name in before if not same(before[name], after[name])]


def _lasting(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """What holds for the whole of a run, each in one spelling."""
    model, start = arguments["model"], arguments.get("start")
    record = arguments.get("record") or Record()
    return {
        "model": describe_model(model) if isinstance(model, Model) else model,
        "network": as_network(arguments["network"]),
        "initial": arguments.get("initial"),
        "engine": arguments.get("engine", "daily"),
        "dt": arguments.get("dt") or 1,
        "start": start and to_date("`start`", start),
        "seed": arguments.get("seed"),
        "record": replace(record, state=False) if isinstance(record, Record) else record,
    }


def added_parameters(earlier: Mapping[str, Any], given: Mapping[str, Value]) -> dict[str, Value]:
    """The parameters of these arguments, with those given. Each holds until a new one begins."""
    before, network = earlier["parameters"], earlier["network"]
    merged = dict(before)
    for name, value in parameter_values(given).items():
        merged[name] = checked(name, value)
        if isinstance(value, Schedule) and name in before:
            old, new = (by_day(name, one[name], earlier["start"]) for one in (before, merged))
            merged[name] = Schedule({day: old[day] for day in old if day < min(new)} | new)
    # A schedule that is replaced may have been the only use of the parameters that it named.
    unused = set(mentioned(before, network)) - set(mentioned(merged, network))
    unused -= {*given, *earlier["model"].parameters, *parameters_of(earlier["interventions"])}
    return {name: value for name, value in merged.items() if name not in unused}


def by_day(name: str, value: Value, start: Any) -> dict[float, Any]:
    """Any value as the pieces of a schedule, keyed by day numbers."""
    pieces = value.values if isinstance(value, Schedule) else {0: value}
    return {to_day(f"A change in {name!r}", when, start): one for when, one in pieces.items()}
