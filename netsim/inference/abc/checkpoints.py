"""Keeping an ABC fit's progress in one file, which a kill at any moment leaves whole."""

import hashlib
import json
import os
import time
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.fingerprint import fingerprint
from netsim.inference.abc.search import Search

FORMAT, VERSION = "netsim-abc-checkpoint", 1
_RECHECKED = 3
_SECONDS_APART = 1.0
_MAY_CHANGE = ("generations",)


class Checkpoint:
    """Holds a method's arrays, among them `values`, `runs` and `distances`. No path, no effect."""

    def __init__(self, search: Search) -> None:
        self._search, self._path = search, search.problem.checkpoint
        self._saved = -np.inf
        data, settings = search.problem.observations, search.problem.settings()
        numbers = np.concatenate([data.value, data.begin, data.end, data.node, data.group])
        settings["data"].append(hashlib.sha256(numbers.tobytes()).hexdigest())
        settings["options"] = {
            name: value for name, value in settings["options"].items() if name not in _MAY_CHANGE
        }
        settings["priors"] = list(settings["priors"].items())  # their order matters
        settings["inputs"] = fingerprint(search.comparison.simulation) if self._path else None
        self._settings = json.loads(json.dumps(settings))

    def load(self) -> dict[str, np.ndarray] | None:
        """The arrays last saved, with the search's counters put back; None on a first call."""
        if self._path is None or not self._path.exists():
            return None
        try:
            with np.load(self._path, allow_pickle=False) as file:
                arrays = dict(file)
            header = json.loads(str(arrays.pop("header")))
            kind = header["format"], header["format_version"]
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise self._refusal("is damaged, or is not a checkpoint of ABC") from None
        if kind != (FORMAT, VERSION):
            raise self._refusal(f"has format {kind[0]} {kind[1]}, not {FORMAT} {VERSION}")
        for name, value in self._settings.items():
            if header["settings"].get(name) != value:
                raise self._refusal(f"is from a fit that differs in `{name}`")
        search = self._search
        # Repeating a few runs shows up what the settings cannot, such as a changed distance.
        runs, values, then = (arrays[key][:_RECHECKED] for key in ("runs", "values", "distances"))
        if len(runs) and not np.allclose(search.comparison.distances(runs, values)[0], then, 1e-9):
            raise self._refusal("is from a fit with another distance or error model")
        search.simulations, search.refused, search.refusal = header["counters"]
        search.report(f"Resumed from {self._path}")
        return arrays

    def save(self, arrays: Mapping[str, Any], *, if_due: bool = False) -> None:
        if self._path is None or (if_due and time.monotonic() < self._saved + _SECONDS_APART):
            return
        search = self._search
        header = {
            "format": FORMAT,
            "format_version": VERSION,
            "settings": self._settings,
            "counters": [search.simulations, search.refused, search.refusal],
        }
        draft = self._path.with_name(f".{self._path.name}.draft")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                np.savez(file, header=json.dumps(header), **arrays)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, self._path)
        except OSError as error:
            raise InputError(f"Cannot write the checkpoint {self._path}: {error}.") from None
        self._saved = time.monotonic()

    def _refusal(self, problem: str) -> InputError:
        return InputError(f"The checkpoint {self._path} {problem}. Delete it, or name another.")
