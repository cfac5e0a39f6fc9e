"""Sharing the workers among the chains, so that none waits for another's slice or for a check."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from netsim.errors import InputError
from netsim.inference.mcmc.chain_runs import ChainRun, ChainTask
from netsim.simulation.parallel import Workers

Advance = Callable[[Any, ChainTask], ChainRun | None]
_SLICE = 2.0  # seconds
_STOPPABLE = 0.2  # seconds for a sweep. The end of a fit waits for any that is under way.


class ChainQueue(Iterator[ChainTask]):
    """Hands out slices of the chains, the shortest chain first.

    A worker with nothing else to do takes a chain on towards the following check. What it finds is
    set aside until that is asked for, so `runs`, which is changed in place, does not depend on it.
    """

    def __init__(
        self,
        workers: Workers,
        runs: list[ChainRun | None],
        warmup: int,
        seconds: float | None,
        advance: Advance,
    ) -> None:
        self._workers, self._runs, self._warmup = workers, runs, warmup
        self._began = time.time()
        self._deadline = self._began + (math.inf if seconds is None else seconds)
        self._until = self._following = self._slices = 0
        self._first = [_sweeps(run) for run in runs]
        self._under_way: set[int] = set()
        self._aside: dict[int, ChainRun | InputError | None] = {}
        self._refusals: dict[int, InputError] = {}
        self._outcomes = workers.map(partial(_attempt, advance), self, in_order=False)

    def advance(self, until: int, following: int) -> Iterator[None]:
        """Bring every chain to `until` sweeps, if there is time. Yields after each slice."""
        self._until, self._following = until, following
        while self._aside:
            self._take_up(*self._aside.popitem())
        while self._is_waiting() and (found := next(self._outcomes, None)):
            number, goal, outcome = found
            self._under_way.remove(number)
            if goal > until:
                self._aside[number] = outcome
            else:
                self._take_up(number, outcome)
                yield
        if self._refusals:
            raise self._refusals[min(self._refusals)]

    def close(self) -> None:
        self._outcomes.close()

    def __next__(self) -> ChainTask:
        left, behind = self._deadline - time.time(), self._behind()
        ready, goal = [at for at in behind if at not in self._under_way], self._until
        if not ready and len(self._under_way) < self._workers.count:
            ready, goal = list(filter(self._may_go_ahead, range(len(self._runs)))), self._following
        if left <= 0 or self._refusals or not ready:
            raise StopIteration
        number = min(ready, key=lambda at: _sweeps(self._runs[at]))
        self._under_way.add(number)
        self._slices += 1
        seconds = min(_SLICE, max(left / 4, 0.1) * self._workers.count / len(behind))
        return ChainTask(number, self._runs[number], self._warmup, goal, seconds, self._deadline)

    def __length_hint__(self) -> int:
        """As much again is to be expected."""
        return self._slices

    def _is_waiting(self) -> bool:
        """Of several refusals the first chain's is given, whichever came soonest."""
        if self._refusals:
            return any(at < min(self._refusals) for at in self._under_way)
        return bool(self._behind())

    def _behind(self) -> list[int]:
        return [at for at, run in enumerate(self._runs) if _sweeps(run) < self._until]

    def _may_go_ahead(self, number: int) -> bool:
        sweeps = _sweeps(self._runs[number])
        is_quick = time.time() - self._began < _STOPPABLE * (sweeps - self._first[number])
        is_free = number not in self._under_way and number not in self._aside
        return is_free and is_quick and sweeps < self._following

    def _take_up(self, number: int, outcome: ChainRun | InputError | None) -> None:
        if isinstance(outcome, InputError):
            self._refusals[number] = outcome
        else:
            self._runs[number] = outcome


def _sweeps(run: ChainRun | None) -> int:
    return run.sweeps if run else 0


def _attempt(
    advance: Advance, target: Any, task: ChainTask
) -> tuple[int, int, ChainRun | InputError | None]:
    """A refusal is handed back, since it counts only if these sweeps turn out to be needed."""
    try:
        return task.number, task.until, advance(target, task)
    except InputError as error:
        return task.number, task.until, error
