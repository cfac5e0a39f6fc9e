"""Counts in their flat form: one entry for each number observed."""

import datetime
import graphlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from _epifiles.columns import where
from netsim.errors import InputError, unknown
from netsim.inference.data.counts import Counts
from netsim.inference.data.places import EVERY as EVERY
from netsim.inference.data.series import CountedSeries
from netsim.inference.error_models import ERRORS, NORMAL
from netsim.inference.priors import Priors
from netsim.inference.reporting.binding import TableProcesses, scalar, weekday_names
from netsim.inference.reporting.process import Process
from netsim.model.rules import OUTSIDE, Rules
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations

KNOWN = -1


@dataclass(frozen=True)
class Observations:
    """Every number in some `Counts`, gaps left out. Arrays have an entry for each, unless noted.

    A count of people is taken at `end`. Transitions are those after `begin`, up to and including
    `end`. How they are reported is in `processes`. Where that comes to one factor for a row, as
    "da-mcmc" needs, it is in `reporting` too.
    """

    value: np.ndarray  # of a suppressed count, the least that it can be
    upper: np.ndarray  # the most that it can be
    begin: np.ndarray
    end: np.ndarray
    node: np.ndarray  # a position in the network's nodes (individuals: regions), or EVERY
    group: np.ndarray  # likewise
    error: np.ndarray  # a position in ERRORS
    reporting: np.ndarray  # NaN if it is unknown, or is no single factor
    reporting_unknown: np.ndarray  # the position in the priors that replaces it, or KNOWN
    spread: np.ndarray  # the dispersion or sd
    spread_unknown: np.ndarray
    quantity: np.ndarray  # a row of the next two
    compartments: np.ndarray  # [quantity, compartment]: whether it is part of the sum
    flows: np.ndarray  # [quantity, flow], likewise
    labels: pd.DataFrame  # time, node, group, quantity, observed, as the user knows them
    sources: tuple[str, ...]  # the file, row and column, to start a message
    columns: tuple[str, ...]  # the header
    process: np.ndarray  # a position in `processes`
    # The rest are not by observation.
    processes: tuple[Process, ...]
    members: tuple[tuple[str, ...], ...]  # of each quantity, its compartments or transitions
    places: tuple[int, int]  # how many nodes and groups the network has
    unknowns: tuple[str, ...]
    fixed: dict[str, float]  # the numbers among the priors
    start: datetime.date | None

    def __len__(self) -> int:
        return len(self.value)

    @property
    def is_flow(self) -> np.ndarray:
        return np.asarray(self.flows.any(axis=1))[self.quantity]

    @property
    def is_bounded(self) -> np.ndarray:
        return np.asarray(self.upper > self.value)

    def take(self, rows: np.ndarray) -> "Observations":
        """A copy with these rows."""
        parts = {name: getattr(self, name)[rows] for name in _ARRAYS}
        for name in ("sources", "columns"):
            parts[name] = tuple(map(getattr(self, name).__getitem__, rows))
        return replace(self, **parts, labels=self.labels.iloc[rows].reset_index(drop=True))

    def beyond_one_factor(self) -> str | None:
        """The first count that is more than a factor times the model's own, and why, in words."""
        varies = np.isnan(self.reporting) & (self.reporting_unknown == KNOWN)
        if not varies.any():
            return None
        at = int(varies.argmax())
        process, why = self.processes[self.process[at]], "a `reporting` that changes within its row"
        for option in ("completeness", "weekday"):
            if getattr(process, option):
                why = f"`{option}`, with unknowns or over several days"
        why = "a `delay`" if process.delay else why
        return f"{self.sources[at]} has {why}"

    def with_weeks_scaled(self, values: np.ndarray) -> np.ndarray:
        """Values [..., unknown] whose weekday effects are those in force, and so average 1."""
        flat = values.reshape(-1, len(self.unknowns))
        named, scaled = dict(zip(self.unknowns, flat.T, strict=True)), flat.copy()
        for process in {one.weekday: one for one in self.processes if one.weekday}.values():
            for name, effect in zip(process.weekday, process.weekday_effects(named).T, strict=True):
                if isinstance(name, str):
                    scaled[:, self.unknowns.index(name)] = effect
        return scaled.reshape(values.shape)

    def nearest(self, reports: np.ndarray) -> np.ndarray:
        """The data for each of `reports` [run, observation]; of a range, its nearest point."""
        if self.is_bounded.any():
            return np.asarray(np.clip(reports, self.value, self.upper))
        return np.broadcast_to(self.value, reports.shape)

    @property
    def least_spread(self) -> np.ndarray:
        """Where an unknown sd stops mattering, because a whole number's chance has reached 1.

        Without it, a history that matched every count would have an infinite density at sd = 0.
        """
        is_open = (self.error == NORMAL) & (self.spread_unknown != KNOWN)
        is_whole = (self.value[is_open] % 1 == 0).all()
        return np.where(is_open & is_whole, (2 * np.pi) ** -0.5, 0.0)


_ARRAYS = {
    **dict.fromkeys(("value", "upper", "begin", "end", "reporting", "spread"), np.float64),
    **dict.fromkeys(("node", "group", "error", "quantity", "process"), np.int64),
    **dict.fromkeys(("reporting_unknown", "spread_unknown"), np.int64),
}


def resolve(
    data: Sequence[Counts],
    rules: Rules,
    network: Individuals | Populations,
    priors: Priors,
    start: datetime.date | None,
) -> Observations:
    """Check counts against a model and a network, and flatten them."""
    quantities = list(dict.fromkeys(what for one in data for what in one.columns.values()))
    compartments = np.zeros((len(quantities), len(rules.names)), bool)
    flows = np.zeros((len(quantities), len(rules.flows)), bool)
    places = network.by_region if isinstance(network, Individuals) else network.by_node
    axes = {"node": places.labels, "group": network.groups}
    parts, processes = [], dict[Process, int]()
    for counts, weekdays in zip(data, weekday_names(data), strict=True):
        _refuse_unread(counts, rules)
        for column, what in counts.columns.items():
            members = _members(what, rules, where(counts.table, column=column), column)
            (flows if "->" in what else compartments)[quantities.index(what), members] = True
        series = CountedSeries(counts, axes, start, rules.names, can_level_off=_has_cycle(rules))
        # A forecast of the rises must not go out under the name of the running total.
        prefix = "rise in " * (counts.interval == "increments")
        own = pd.concat(
            entries.assign(
                quantity=quantities.index(counts.columns[column]), column=f"{prefix}{column}"
            )
            for column, entries in series
        )
        of_table = TableProcesses(counts, own, series.last_day, weekdays, axes, priors, start)
        distinct, which = of_table.by_row(own)
        numbers = np.array([processes.setdefault(one, len(processes)) for one in distinct])
        parts.append(own.assign(**_error_model(counts, priors), process=numbers[which]))
    flat = pd.concat(parts) if parts else pd.DataFrame(columns=[*_ARRAYS, "source", "column"])
    flat = flat.assign(reporting=np.nan, reporting_unknown=KNOWN)
    arrays = {name: flat[name].to_numpy(kind, copy=True) for name, kind in _ARRAYS.items()}
    is_bounded = arrays["upper"] > arrays["value"]
    labels = pd.DataFrame(
        {
            "time": arrays["end"],
            **{
                axis: np.array([*map(str, known), "all"])[arrays[axis]]
                for axis, known in axes.items()
            },
            "quantity": np.array(quantities, str)[arrays["quantity"]],
            "observed": np.where(is_bounded, np.nan, arrays["value"]),
        }
    )
    if is_bounded.any():
        labels = labels.assign(at_least=arrays["value"], at_most=arrays["upper"])
    names = (
        (*compress(rules.names, people), *compress(rules.flow_names, moves))
        for people, moves in zip(compartments, flows, strict=True)
    )
    observations = Observations(
        **arrays,
        compartments=compartments,
        flows=flows,
        labels=labels,
        sources=(*flat["source"],),
        columns=(*flat["column"],),
        processes=tuple(processes),
        members=tuple(names),
        places=(len(axes["node"]), len(axes["group"])),
        unknowns=priors.names,
        fixed=dict(priors.fixed),
        start=start,
    )
    _fill_single_factors(observations)
    return observations


def _fill_single_factors(data: Observations) -> None:
    """Find the rows whose days share one known or unknown factor. Refuse counts that have none."""
    last = np.ceil(data.end).astype(int)
    first = np.where(data.is_flow, np.minimum(np.floor(data.begin) + 1, last), last).astype(int)
    order = data.process.argsort(kind="stable")
    by_process = np.split(order, np.flatnonzero(np.diff(data.process[order])) + 1)
    for process, rows in zip(data.processes, by_process, strict=False):
        factors, names = process.single_factors(data.fixed, last[rows].max())
        unknown = np.array([data.unknowns.index(one) if one else KNOWN for one in names])
        changes = np.append(0, (np.diff(factors) != 0) | (np.diff(unknown) != 0)).cumsum()
        is_one = changes[first[rows]] == changes[last[rows]]
        factor, unknown = np.where(is_one, factors[last[rows]], np.nan), unknown[last[rows]]
        if (impossible := (factor == 0) & (data.value[rows] > 0)).any():
            at = rows[impossible.argmax()]
            raise InputError(
                f"{data.sources[at]} is {data.value[at]:g}, but `reporting`, `weekday` or "
                "`completeness` says that nothing is reported then."
            )
        if not process.delay:
            data.reporting[rows] = np.where((unknown == KNOWN) | (factor == 0), factor, np.nan)
            data.reporting_unknown[rows] = np.where(factor == 1, unknown, KNOWN)


def is_counted(header: str, rules: Rules) -> bool:
    """Whether a header names people of the model, or means to name a transition."""
    try:
        return "->" in header or bool(_members(header, rules, "", header))
    except InputError:
        return False


def _refuse_unread(counts: Counts, rules: Rules) -> None:
    for header, reason in counts.passed_over.items():
        if reason and is_counted(header, rules):
            raise InputError(
                f"{where(counts.table, column=header)} is named after people of the model, but "
                f"{reason}. Name it in `columns`, or in `ignore`."
            )


def _has_cycle(rules: Rules) -> bool:
    order: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for source, target in rules.flows:
        order.add(target, source)
    try:
        order.prepare()
    except graphlib.CycleError:
        return True
    return False


def _error_model(counts: Counts, priors: Priors) -> dict[str, float]:
    spread, error = scalar(counts.spread, priors), ERRORS.index(counts.error)
    if isinstance(spread, str):
        return {"error": error, "spread": np.nan, "spread_unknown": priors.names.index(spread)}
    return {"error": error, "spread": spread, "spread_unknown": KNOWN}


def _members(what: str, rules: Rules, source: str, column: str) -> list[int]:
    """The compartments, or the flows, that add up to a quantity."""
    terms = [what] if rules.compartments.has_label(what) else [*map(str.strip, what.split("+"))]
    if len({"->" in term for term in terms}) > 1:
        raise InputError(f"{source}: {what!r} adds people to transitions. Count them apart.")
    try:
        if "->" in what:
            members = [flow for term in terms for flow in select_flows(term, rules, source)]
        else:
            members = [one for term in terms for one in rules.compartments.select(term, source)]
    except InputError as error:
        if "->" in what or what != column:
            raise
        raise InputError(
            f"{error} Say what to fit, as in columns={{{column!r}: 'I'}}, or name the column in "
            "`ignore`. If there is a column for each place, set wide={'names': 'node', 'values': "
            "'I'}."
        ) from None
    if len(set(members)) < len(members):
        raise InputError(f"{source}: {what!r} counts some people twice.")
    return members


def select_flows(term: str, rules: Rules, source: str) -> list[int]:
    sources, targets = (
        (OUTSIDE,) if end in ("birth", "death") else rules.compartments.select(end, source)
        for end in map(str.strip, term.split("->", 1))
    )
    found = [k for k, (a, b) in enumerate(rules.flows) if a in sources and b in targets]
    if not found:
        raise unknown("transition", term, rules.flow_names, source)
    return found
