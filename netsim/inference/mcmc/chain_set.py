"""Running the chains until they agree or a budget is spent."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from netsim.checks import number, whole_number
from netsim.errors import InputError
from netsim.inference.diagnostics import chain_diagnostics
from netsim.inference.mcmc.chain_queue import Advance, ChainQueue
from netsim.inference.mcmc.chain_runs import ChainRun
from netsim.inference.mcmc.checkpoints import ChainFile
from netsim.inference.problem import FitProblem
from netsim.simulation.parallel import Workers, cores

CHAINS, ESS, SECONDS, RHAT = 4, 400, 600.0, 1.01
_FIRST_CHECK, _CHECK_GROWTH = 200, 1.25
_STARTING_SECONDS = 0.2  # the least that a chain of particles takes to start and warm up
_FEWEST_DRAWS = 4


class ChainOptions(NamedTuple):
    chains: int
    ess: float
    warmup: int
    max_sweeps: int | None
    seconds: float | None


def chain_options(problem: FitProblem, usual_warmup: int) -> ChainOptions:
    options = problem.options
    chains = whole_number("`chains`", options.get("chains", CHAINS), low=1)
    wanted = number("`ess`", options.get("ess", ESS), low=0)
    most, seconds = options.get("max_sweeps"), problem.max_seconds
    if most is not None:
        most = whole_number("`max_sweeps`", most, low=_FEWEST_DRAWS)
    elif seconds is None:
        seconds = SECONDS
    warmup = whole_number("`warmup`", options.get("warmup", usual_warmup), low=20)
    return ChainOptions(chains, wanted, warmup, most, seconds)


def run_chains(
    problem: FitProblem,
    options: ChainOptions,
    target: Any,
    advance: Advance,
    checkpoint: ChainFile,
    **placing: bool,
) -> tuple[list[ChainRun], int, str]:
    """The chains, how many draws they all have, and why they stopped. `placing` is for Workers."""
    count = problem.workers
    if problem.scheduler is None:
        count = min(count or cores(), options.chains)
    with Workers(
        target, workers=count, scheduler=problem.scheduler, seconds=options.seconds, **placing
    ) as workers:
        workers.expect_long_work(_STARTING_SECONDS * options.chains)
        chains = _Chains(problem, workers, checkpoint, options, advance)
        try:
            reason = chains.run(options.ess, options.max_sweeps)
        finally:
            checkpoint.save(chains.runs)
    return [run for run in chains.runs if run], chains.kept, reason


class _Chains:
    def __init__(
        self,
        problem: FitProblem,
        workers: Workers,
        checkpoint: ChainFile,
        options: ChainOptions,
        advance: Advance,
    ) -> None:
        warmup, seconds = options.warmup, options.seconds
        self._report = problem.progress or (lambda _: None)
        self._checkpoint, self._seconds = checkpoint, seconds
        self.warmup, self.runs = warmup, checkpoint.load()
        self._queue = ChainQueue(workers, self.runs, warmup, seconds, advance)
        self.kept, self._discrete = 0, problem.priors.discrete
        if self._shortest() > -warmup:
            self._report(f"Resumed from {problem.checkpoint}")

    def run(self, wanted: float, most: int | None) -> str:
        """Returns the reason for stopping. The checks fall on fixed sweeps, whatever the pace."""
        length = _FIRST_CHECK
        with contextlib.closing(self._queue):
            while True:
                self.kept, length = min(length, most or length), int(length * _CHECK_GROWTH)
                if not self._reach(self.kept, min(length, most or length)):
                    self.kept = self._shortest()
                    return self._out_of_time()
                if reason := self._check(wanted, most):
                    return reason

    def draws(self) -> np.ndarray:
        return np.array([run.draws[: self.kept] for run in self.runs if run])

    def _check(self, wanted: float, most: int | None) -> str | None:
        ess, rhat = chain_diagnostics(self.draws(), self._discrete)
        self._report(
            f"{self.kept:,} sweeps a chain: smallest ESS {np.fmin.reduce(ess):,.0f}, "
            f"largest R-hat {np.fmax.reduce(rhat):.3f}"
        )
        # An unknown that the data fix has neither figure, and one chain has no R-hat.
        if not ((ess < wanted) | (rhat >= RHAT)).any():
            agreed = f" and every R-hat fell under {RHAT}" if len(self.runs) > 1 else ""
            return f"every effective sample size reached {wanted:,.0f}{agreed}"
        return f"the budget of {most:,} sweeps a chain was spent" if self.kept == most else None

    def _shortest(self) -> int:
        return min(run.sweeps if run else 0 for run in self.runs) - self.warmup

    def _reach(self, length: int, following: int) -> bool:
        """Bring every chain to this many draws, if there is time."""
        reported = self._shortest()
        for _ in self._queue.advance(self.warmup + length, self.warmup + following):
            self._checkpoint.save(self.runs, if_due=True)
            if reported < (shortest := self._shortest()) < 0:
                self._report(f"Warm-up: {shortest + self.warmup:,} of {self.warmup:,} sweeps")
                reported = shortest
        return self._shortest() >= length

    def _out_of_time(self) -> str:
        reason = f"the budget of {self._seconds:g} seconds was spent"
        if self.kept < _FEWEST_DRAWS:
            raise InputError(
                f"There is no sample, because {reason} during warm-up. Raise `max_seconds`; with "
                "a `checkpoint`, the same call carries on from here."
            )
        return reason
