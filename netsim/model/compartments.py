"""A model's compartments, which may be the product of several classifications."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

from netsim.errors import InputError, unknown

MAX_COMPARTMENTS = 10_000
_COLUMN_NAMES = ("run", "time", "date", "node", "group", "birth", "death")


class Compartments:
    """Each compartment has one label from every classification, and is named `I:young:T1`.

    A selector gives some of the labels, in any order, and matches every compartment that has
    them all. A classification's name in a selector stands for a person's own label there.
    """

    def __init__(self, declared: Sequence[str] | Mapping[str, Sequence[str]]) -> None:
        classifications = dict(declared) if isinstance(declared, Mapping) else {"": declared}
        self._axis_of_label: dict[str, int] = {}
        self._axis_of_name = {name: axis for axis, name in enumerate(classifications) if name}
        for axis, labels in enumerate(classifications.values()):
            if isinstance(labels, str | set) or not hasattr(labels, "__len__") or not len(labels):
                raise InputError(f"Compartments must be a list of names, not {labels!r}.")
            for label in labels:
                self._check(label)
                self._axis_of_label[label] = axis
        size = math.prod(map(len, classifications.values())) if classifications else 0
        if not 0 < size <= MAX_COMPARTMENTS:
            raise InputError(f"A model has 1 to {MAX_COMPARTMENTS:,} compartments, not {size:,}.")
        self._labels = list(itertools.product(*classifications.values()))
        self._index = {labels: index for index, labels in enumerate(self._labels)}
        self.names = tuple(":".join(labels) for labels in self._labels)

    def _check(self, label: str) -> None:
        if not isinstance(label, str) or not label or label != label.strip():
            raise InputError(f"Compartment names are text without outer spaces, not {label!r}.")
        if set(label) & set("{}:@") or "->" in label:
            raise InputError(f"Compartment {label!r} cannot contain {{ }} : @ or ->.")
        if label in _COLUMN_NAMES:
            raise InputError(f"Compartment {label!r} would clash with a name in results.")
        if label in self._axis_of_label or label in self._axis_of_name:
            raise InputError(f"Compartment {label!r} is declared twice.")

    def has_label(self, label: str) -> bool:
        return label in self._axis_of_label

    def classes_of(self, name: object) -> list[str]:
        """The labels of the classification with this name, if there is one."""
        axis = self._axis_of_name.get(name) if isinstance(name, str) else None
        return [label for label, own in self._axis_of_label.items() if own == axis]

    def select(self, selector: str, where: str, own: int | None = None) -> tuple[int, ...]:
        """The compartments that match, as seen by a person in compartment `own`."""
        wanted = self._parse(selector, where, own).items()
        return tuple(
            index
            for index, labels in enumerate(self._labels)
            if all(labels[axis] == label for axis, label in wanted)
        )

    def relabel(self, index: int, selector: str, where: str) -> int:
        """The compartment reached from `index` by taking on the selector's labels."""
        changes = self._parse(selector, where, index)
        return self._index[tuple(changes.get(*old) for old in enumerate(self._labels[index]))]

    def named_in(self, selector: str) -> set[int]:
        """The classifications whose labels a selector gives."""
        return set(self._parse(selector, "", None))

    def differences(self, one: int, other: int) -> set[int]:
        """The classifications in which two compartments have different labels."""
        pairs = zip(self._labels[one], self._labels[other], strict=True)
        return {axis for axis, (ours, theirs) in enumerate(pairs) if ours != theirs}

    def labels(self, index: int, axes: Iterable[int]) -> tuple[str, ...]:
        """A compartment's labels in these classifications."""
        return tuple(self._labels[index][axis] for axis in sorted(axes))

    def narrowed_by(self, indices: Iterable[int]) -> set[int]:
        """The classifications of which these compartments leave out a label."""
        present = {label for index in indices for label in self._labels[index]}
        return {axis for label, axis in self._axis_of_label.items() if label not in present}

    def _parse(self, selector: str, where: str, own: int | None) -> dict[int, str]:
        if not isinstance(selector, str):
            raise unknown("compartment", selector, self._axis_of_label, where)
        wanted: dict[int, str] = {}
        for part in map(str.strip, selector.split(":")):
            if part in self._axis_of_name and own is not None:
                part = self._labels[own][self._axis_of_name[part]]
            if part not in self._axis_of_label:
                raise unknown("compartment", part, self._axis_of_label, where)
            if wanted.setdefault(self._axis_of_label[part], part) != part:
                raise InputError(f"{where}: nobody can be all of {selector!r} at once.")
        return wanted
