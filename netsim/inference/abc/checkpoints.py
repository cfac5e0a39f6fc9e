"""Keeping an ABC fit's progress, and checking that a resumed fit measures distance as it did.

A stored draw and its distance stay a valid sample when a release draws other numbers from a seed.
Only its run can no longer be retraced. So a user's distance is checked on stored reports, which
need no engine. Version 1.0.0 stored none: see `unmarked_checkpoints.py`.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.engines.draws import has_same_draws, signature
from netsim.inference.abc import unmarked_checkpoints
from netsim.inference.abc.search import Search
from netsim.inference.checkpoint_file import CheckpointFile
from netsim.inference.error_models import EXACT

_FIRST, _LAST = 7, 3
_ERROR_MODEL = ("error", "reporting", "reporting_unknown", "spread", "spread_unknown", "quantity")


class AbcCheckpoint(CheckpointFile):
    """Holds a method's arrays, among them `values`, `runs` and `distances`."""

    format, method = "netsim-abc-checkpoint", "ABC"

    def __init__(self, search: Search) -> None:
        self._search, problem, data = search, search.problem, search.problem.observations
        numbers = np.concatenate([data.value, data.begin, data.end, data.node, data.group])
        numbers = np.append(numbers, data.upper if data.is_bounded.any() else [])
        options = problem.settings()["options"]
        options.pop("generations", None)  # a later call may ask for more
        super().__init__(problem, search.discrepancy.simulation, options, numbers.tobytes())
        errors = np.concatenate([getattr(data, name) for name in _ERROR_MODEL])
        self._error_model = hashlib.sha256(errors.tobytes()).hexdigest()
        engine = search.discrepancy.simulation.compiled.engine
        self._engine = engine.scale, engine.name, problem.settings()["interventions"]
        self._is_random = engine.is_random
        # An example is a run's reports, and then their distance. The closest runs may all be at 0,
        # so some far ones are kept too; those never change, which spares simulating them again.
        self._near: dict[int, np.ndarray] = {}
        self._far: dict[int, np.ndarray] = {}

    def load(self) -> dict[str, np.ndarray]:
        """The arrays last saved, with the search's counters put back; none on a first call."""
        (header, arrays), search = self.read(), self._search
        if not arrays:
            return arrays
        examples = arrays.pop("examples", np.empty((0, 1)))
        search.retraceable_from = header.get("retraceable_from", 0)
        search.is_unconfirmed = header.get("unconfirmed", False)
        same_draws = has_same_draws(header.get("engine_signature"), *self._engine)
        rows = np.union1d(*self._some_rows(arrays["runs"]))
        rows = rows[arrays["runs"][rows] >= search.retraceable_from]
        repeats = unmarked_checkpoints.repeats(search.discrepancy, arrays, rows)
        if "error_model" in header:
            is_same = header["error_model"] == self._error_model and self._agrees_with(examples)
        elif search.discrepancy.distance is None and (search.discrepancy.data.error == EXACT).all():
            is_same = True  # there is nothing to edit that the settings do not hold
        elif repeats or (same_draws and self._is_random):
            is_same = repeats
        elif self._is_random:
            is_same = unmarked_checkpoints.is_plausible(search, arrays, header["counters"][0])
            search.is_unconfirmed = True
        else:
            is_same = unmarked_checkpoints.nearly_repeats(search.discrepancy, arrays, rows)
        if not is_same:
            raise self.refusal("is from a fit with another distance or error model")
        search.simulations, search.refused, search.refusal = header["counters"]
        if self._is_random and not (same_draws and repeats):
            search.retraceable_from = search.simulations
        search.report(f"Resumed from {self.path}")
        return arrays

    def save(self, arrays: Mapping[str, Any], *, if_due: bool = False) -> None:
        if not self.will_write(if_due):
            return
        search = self._search
        header = {
            "counters": [search.simulations, search.refused, search.refusal],
            "error_model": self._error_model,
            "engine_signature": signature(*self._engine),
            "retraceable_from": search.retraceable_from,
            "unconfirmed": search.is_unconfirmed,
        }
        if search.discrepancy.distance is not None:
            near, far = self._some_rows(arrays["runs"])
            self._near = self._examples(arrays, near, self._near)
            self._far = self._far or self._examples(arrays, far, {})
            if examples := [*self._near.values(), *self._far.values()]:
                arrays = {**arrays, "examples": np.array(examples)}
        self.write(header, arrays, if_due)

    def _some_rows(self, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first few and the last, of different runs, and for choice of retraceable ones."""
        rows = np.sort(np.unique(runs, return_index=True)[1])
        if (retraceable := runs[rows] >= self._search.retraceable_from).any():
            rows = rows[retraceable]
        return rows[:_FIRST], rows[-_LAST:]

    def _examples(
        self, arrays: Mapping[str, Any], rows: np.ndarray, before: dict[int, np.ndarray]
    ) -> dict[int, np.ndarray]:
        """Those of these rows, by run."""
        discrepancy, runs, values = self._search.discrepancy, arrays["runs"], arrays["values"]
        known = {run: before[run] for run in runs[rows].tolist() if run in before}
        if new := [row for row in rows if runs[row] not in known]:
            expected = discrepancy.expected(runs[new], values[new])[0]
            ran = np.array(new)[usable := ~np.isnan(expected.means[:, 0])]
            reports = discrepancy.reports(runs[ran], expected.of(usable))
            examples = np.column_stack([reports.copy(), discrepancy.of_reports(reports)])
            known |= dict(zip(runs[ran].tolist(), examples, strict=True))
        return known

    def _agrees_with(self, examples: np.ndarray) -> bool:
        if not len(examples):
            return True
        now = self._search.discrepancy.of_reports(examples[:, :-1].copy())
        return bool(np.allclose(now, examples[:, -1], 1e-9))
