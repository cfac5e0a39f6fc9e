"""The method "da-mcmc"."""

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
    options = chain_options(problem, PARTICLE_WARMUP if in_python else WARMUP)
    checkpoint = ChainCheckpoint(target, options.chains, options.warmup)
    compile_kernels(target)  # compiling is not on the clock
    runs, kept, reason = run_chains(
        problem, options, target, advance, checkpoint, holds_gil=in_python
    )
    return summarise(target, runs, options.warmup, kept, reason)
