"""The method "da-mcmc"."""

import zipfile
from contextlib import suppress
from dataclasses import replace

from netsim.inference.filtering.choice import has_few_counted_events
from netsim.inference.mcmc.chain_runs import advance, compile_kernels
from netsim.inference.mcmc.chain_set import chain_options, run_chains
from netsim.inference.mcmc.checkpoints import ChainCheckpoint
from netsim.inference.mcmc.summaries import summarise
from netsim.inference.mcmc.target import PARTICLES, build_target
from netsim.inference.posterior import Posterior
from netsim.inference.problem import FitProblem

OPTIONS = ("chains", "ess", "warmup", "max_sweeps", "sampler")
WARMUP = 200
PARTICLE_WARMUP = 60  # such a chain already knows the posterior's shape


def sample(problem: FitProblem) -> Posterior:
    target = build_target(problem)
    in_python = target.sampler == PARTICLES  # the others sweep wholly in kernels
    if in_python and "sampler" not in problem.options and _suits_plain_filter(problem):
        return _by_plain_filter(problem)
    options = chain_options(problem, PARTICLE_WARMUP if in_python else WARMUP)
    checkpoint = ChainCheckpoint(target, options.chains, options.warmup)
    compile_kernels(target)  # compiling is not on the clock
    runs, kept, reason = run_chains(
        problem, options, target, advance, checkpoint, holds_gil=in_python
    )
    return summarise(target, runs, options.warmup, kept, reason)


def _suits_plain_filter(problem: FitProblem) -> bool:
    """A checkpoint of the guided filter goes on as it began."""
    if problem.checkpoint is not None:
        with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(problem.checkpoint) as file:
            if any(name.endswith(".tilts.npy") for name in file.namelist()):
                return False
    return has_few_counted_events(problem)


def _by_plain_filter(problem: FitProblem) -> Posterior:
    """It runs the model in continuous time, so the target is the same."""
    from netsim.inference.filtering import sampling  # which runs its chains by this package

    posterior = sampling.sample(problem)
    usual = {"sampler": PARTICLES, "step": 0.0, "step_error": 0.0}
    return replace(posterior, diagnostics={**posterior.diagnostics, **usual})
