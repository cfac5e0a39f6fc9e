"""Taking one chain through warm-up and sampling, a slice of time at a go."""

import copy
import time
from typing import Any, NamedTuple

import numpy as np

from netsim.inference.likelihood.compiled_fit import OutOfTimeError
from netsim.inference.likelihood.unknowns import coordinates
from netsim.inference.mcmc.chain_sampler import ChainSampler, new_chain
from netsim.inference.mcmc.kept_histories import NONE_KEPT, history_of, spacing, thinned
from netsim.inference.mcmc.starting import find_start
from netsim.inference.mcmc.state import Chain
from netsim.inference.mcmc.target import PARTICLES, Target
from netsim.inference.particles.estimator import Estimator
from netsim.inference.particles.pmmh import ParticleSampler, start_chain
from netsim.simulation.threads import interruptible

_STAGE_ENDS = (0.1, 0.3, 0.7)  # shares of warm-up; the rest tunes only the step sizes
# A ridge takes longer than warm-up to learn, so particles go on learning from all their draws. They
# do so ever more rarely, which keeps the posterior as their limit.
_RETUNINGS = {int(100 * 1.5**power) for power in range(40)}
_FITTED_DRAWS, _FITTED_SPACING = 500, 4


class ChainRun(NamedTuple):
    chain: Any  # a named tuple of arrays, with a `status`
    draws: np.ndarray  # since warm-up, the values; during it, this stage's coordinates
    fitted: np.ndarray  # recent draws of the mean behind each observation
    histories: np.ndarray = NONE_KEPT

    @property
    def sweeps(self) -> int:
        return int(self.chain.status[0]["sweeps"])


class ChainTask(NamedTuple):
    number: int
    run: ChainRun | None  # None until it has a start
    warmup: int
    until: int  # sweeps, warm-up included
    seconds: float  # come back after this long, so that the run can be saved
    deadline: float


def advance(target: Target, task: ChainTask) -> ChainRun | None:
    """How the work is sliced has no effect on the result."""
    run, deadline = task.run, min(task.deadline, time.time() + task.seconds)
    if run is None:
        start = start_chain if target.sampler == PARTICLES else find_start
        try:
            chain = start(target, task.number, task.deadline)
        except OutOfTimeError:
            return None
        run = ChainRun(chain, np.empty((0, len(chain.point))), np.empty((0, len(chain.predicted))))
    chain, size = copy.deepcopy(run.chain), len(run.chain.point)
    kind: Any = ChainSampler if isinstance(chain, Chain) else ParticleSampler
    sampler = kind(target, chain)
    draws, fitted, histories = [run.draws], [run.fitted], [run.histories]
    ends = sorted({*(int(share * task.warmup) for share in _STAGE_ENDS), task.warmup})
    if task.run:  # its slice is for sweeps, however long it took to take up
        deadline = min(task.deadline, time.time() + task.seconds)
    while (done := int(sampler.status["sweeps"])) < task.until:
        draw = max(done - task.warmup, 0)
        keeps = draw + -draw % spacing(target, draw + 1)  # the next draw whose history is kept
        stops = *ends, task.until, task.warmup + keeps + 1
        try:
            rows = sampler.step(min(n for n in stops if n > done) - done, deadline)
        except OutOfTimeError:
            break
        if done >= task.warmup:
            draws.append(rows[:, :size])
            fitted.append(_means(target, rows[-done % _FITTED_SPACING :: _FITTED_SPACING]))
            if draw + len(rows) == keeps + 1:
                histories.append(history_of(target, sampler.chain, keeps))
            if target.sampler == PARTICLES and done + 1 - task.warmup in _RETUNINGS:
                sampler.tune(coordinates(target.unknowns, np.concatenate(draws)))
            continue
        draws.append(rows[:, size : 2 * size])
        if done + len(rows) == task.warmup:
            sampler.stop_tuning()
            draws = [draws[0][:0]]
        elif done + len(rows) in ends:
            sampler.tune(np.concatenate(draws))
            draws = [draws[0][:0]]
    kept = thinned(target, np.concatenate(histories), done - task.warmup)
    recent = np.concatenate(fitted)[-_FITTED_DRAWS:]
    return ChainRun(sampler.chain, np.concatenate(draws), recent, kept)


@interruptible
def compile_kernels(target: Target) -> None:
    if target.sampler == PARTICLES:
        Estimator(target, 0).compile()
    else:
        ChainSampler(target, new_chain(target, np.uint64(0), 1)).sweep(0)


def _means(target: Target, rows: np.ndarray) -> np.ndarray:
    """The predicted counts times their reporting factors, in the order of the user's data."""
    seen, size = target.problem.observations, len(target.problem.priors)
    counts = np.empty((len(rows), len(seen)))
    counts[:, target.observed.each["original"]] = rows[:, 2 * size + 1 :]
    unknown = seen.reporting_unknown
    return counts * np.where(unknown < 0, seen.reporting, rows[:, unknown])
