"""A list of measures, flattened and labelled. A label keys random numbers and memory."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

from netsim.errors import InputError
from netsim.interventions.measure import Measure
from netsim.interventions.policy import Policy
from netsim.interventions.settings import formulas, is_share
from netsim.interventions.threshold import Threshold
from netsim.results.serialization import same


class Entry(NamedTuple):
    measure: Measure
    label: str
    switch: str | None  # the label of the threshold that governs it
    is_dropped: bool = False  # when the run was resumed; it stays, switched off


def as_measures(interventions: Any) -> list[Measure]:
    """One or several measures or functions, as a list of measures."""
    if interventions is None:
        return []
    measures = []
    for item in interventions if isinstance(interventions, list | tuple) else [interventions]:
        if isinstance(item, type) or not (isinstance(item, Measure) or callable(item)):
            raise InputError(
                f"{item!r} is not an intervention. Give a measure, such as "
                "netsim.interventions.Masks(efficacy=0.3), or a function of one argument."
            )
        measures.append(item if isinstance(item, Measure) else Policy(item))
    return measures


def flatten(interventions: Any, switch: str | None, seen: Counter[str]) -> Iterator[Entry]:
    """Each measure, with those of a threshold after it."""
    for measure in as_measures(interventions):
        if not isinstance(measure.name, str | None):
            raise InputError(f"An intervention's `name` must be text, not {measure.name!r}.")
        seen[_kind(measure)] += 1
        label = _label(measure, seen[_kind(measure)])
        seen[label] += label != _kind(measure)
        if seen[measure.name or label] > 1:
            raise InputError(f"Two interventions are named {measure.name or label!r}.")
        yield Entry(measure, label, switch)
        if isinstance(measure, Threshold):
            yield from flatten(measure.measures, label, seen)


def parameters_of(interventions: Any) -> dict[str, str]:
    """The parameters that the settings of measures name, and a place where each is."""
    return named_in(flatten(interventions, None, Counter()))


def named_in(entries: Iterable[Entry], *, only_fixed: bool = False) -> dict[str, str]:
    """`only_fixed` keeps to the settings that cannot change when a run is resumed."""
    return {
        name: f"{label}'s `{setting}`"
        for measure, label, *_ in entries
        for setting, formula in formulas(measure)
        if not only_fixed or setting in measure.fixed
        for name in sorted(formula.parameters - {"t"})
    }


def shares_of(interventions: Any) -> set[str]:
    """The parameters that are, just as they are, settings from 0 to 1."""
    return {
        formula.value
        for entry in flatten(interventions, None, Counter())
        for setting, formula in formulas(entry.measure)
        if is_share(setting) and formula.kind == "parameter"
    }


def carried_over(earlier: Sequence[Entry], later: Sequence[Entry]) -> list[Entry]:
    """The `later` entries under the labels that they had, with those that have been dropped."""
    unmatched = sorted(earlier, key=lambda entry: entry.is_dropped)
    labels: dict[str, str] = {}  # from that in `later`
    for matches in (_is_unchanged, lambda old, new: _kind(old) == _kind(new)):
        for new in later:
            found = (at for at, old in enumerate(unmatched) if matches(old.measure, new.measure))
            if new.label not in labels and (at := next(found, None)) is not None:
                _check_change(unmatched[at], new.measure)
                labels[new.label] = unmatched.pop(at).label
    for new in later:
        taken = {*labels.values(), *(old.label for old in earlier)}
        candidates = (_label(new.measure, number) for number in count(1))
        labels.setdefault(new.label, next(one for one in candidates if one not in taken))
    entries = [Entry(m, labels[label], switch and labels[switch]) for m, label, switch, _ in later]
    for at, old in enumerate(earlier):
        if old.label not in labels.values():
            entries.insert(at, old._replace(is_dropped=True))
    return entries


def _kind(measure: Measure) -> str:
    return measure.name or type(measure).__name__


def _label(measure: Measure, number: int) -> str:
    return _kind(measure) if number == 1 else f"{_kind(measure)} {number}"


def _is_unchanged(old: Measure, new: Measure) -> bool:
    if isinstance(old, Threshold) and isinstance(new, Threshold):  # theirs have their own entries
        old = replace(old, measures=new.measures)
    return same(old, new)


def _check_change(earlier: Entry, new: Measure) -> None:
    old, label = earlier.measure, earlier.label
    if type(old) is not type(new):
        raise InputError(
            f"Before the stop, {label!r} named a {type(old).__name__}. Give the "
            f"{type(new).__name__} another name."
        )
    for setting in new.fixed:
        if not same(getattr(old, setting), getattr(new, setting)):
            raise InputError(
                f"{label}: `{setting}` cannot change once a run has begun. Leave it as it was, or "
                "give the measure a new `name` to start another."
            )
