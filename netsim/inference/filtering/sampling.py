"""The method "particle-mcmc"."""

import numpy as np

from netsim.checks import whole_number
from netsim.errors import InputError
from netsim.inference.ends import EndStates
from netsim.inference.filtering.chains import FilterChain, FilterTarget, advance
from netsim.inference.filtering.filter import ParticleFilter
from netsim.inference.mcmc.chain_runs import ChainRun
from netsim.inference.mcmc.chain_set import ChainOptions, chain_options, run_chains
from netsim.inference.mcmc.checkpoints import ChainFile
from netsim.inference.posterior import Posterior
from netsim.inference.problem import FitProblem
from netsim.results.record import Batch, Record
from netsim.simulation.threads import interruptible

OPTIONS = ("particles", "chains", "ess", "warmup", "max_sweeps")
WARMUP = 150
_ENDS = 300
_NOISY = 4.0  # the variance of the log of the estimate, beyond which chains stick
_MANY_REFUSED = 0.01


def sample(problem: FitProblem) -> Posterior:
    if problem.max_simulations is not None:
        raise InputError("`max_simulations` is for ABC. Limit 'particle-mcmc' with `max_sweeps`.")
    options, particles = chain_options(problem, WARMUP), problem.options.get("particles")
    if particles is not None:
        particles = whole_number("`particles`", particles, low=1)
    found = ParticleFilter(problem)
    target = FilterTarget(found, problem.priors, problem.seed, particles)
    checkpoint = _Checkpoint(problem, target, options)
    found.compile()  # which is not on the clock
    in_process = found.simulation.has_policy
    runs, kept, reason = run_chains(
        problem, options, target, advance, checkpoint, holds_gil=not in_process
    )
    ends, fitted = _retrace(problem, runs)
    status = np.concatenate([run.chain.status for run in runs])
    sweeps = (status["sweeps"] - options.warmup).sum()
    diagnostics = {
        "chains": len(runs),
        "warmup": options.warmup,
        "sweeps": kept,
        "particles": int(status["particles"].max()) if found.is_random else 1,
        "log_likelihood_variance": float(min(status["noise"].max(), 1e9)),
        "acceptance": float(status["accepted"].sum() / sweeps),
    }
    concerns = []
    if (noise := diagnostics["log_likelihood_variance"]) > _NOISY:
        concerns.append(
            f"With {diagnostics['particles']:,} particles the log likelihood has a variance of "
            f"{noise:.3g}, so the chains stick, and may miss part of the posterior. Raise "
            "`particles`, or give the counts a broader error."
        )
    if (share := status["refused"].sum() / sweeps) > _MANY_REFUSED:
        concerns.append(
            f"The model refused {share:.0%} of the values proposed, which got no weight. Narrow "
            "the priors to what it admits."
        )
    return Posterior._of(
        problem,
        np.array([run.draws[:kept] for run in runs]),
        stop_reason=reason,
        diagnostics=diagnostics,
        fitted=fitted,
        ends=ends if found.is_random else None,
        concerns=concerns,
    )


@interruptible
def _retrace(problem: FitProblem, runs: list[ChainRun]) -> tuple[EndStates, np.ndarray]:
    """The epidemics of some draws from all along the chains, and their means of the data."""
    rows, size = np.concatenate([run.fitted for run in runs]), len(problem.priors)
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _ENDS)).round().astype(int)]
    found, values, pasts = ParticleFilter(problem, Record()), rows[:, :size], dict[int, Batch]()
    keys = rows[:, size].astype(np.int64).tolist()
    for key, row in zip(keys, rows, strict=True):
        if key not in pasts:
            pasts[key] = found.retrace(row[:size], key, row[size + 1 :].astype(np.uint32))
    past = Batch.join([pasts[key] for key in keys])
    expected = found.reporting.expected(found.reader(past), found.reporting.weights(values))
    return EndStates(values, past), expected.means


class _Checkpoint(ChainFile):
    format, method = "netsim-particle-checkpoint", "particle MCMC"

    def __init__(self, problem: FitProblem, target: FilterTarget, options: ChainOptions) -> None:
        self._chains, self._kind, data = options.chains, FilterChain, problem.observations
        numbers = data.value, data.upper, data.begin, data.end, data.node, data.group, data.error
        described = repr((data.processes, data.members, data.spread.tolist())).encode()
        stored = np.concatenate([*numbers, data.quantity, data.process]).tobytes() + described
        fixed = [options.chains, options.warmup, target.particles]
        super().__init__(problem, target.filter.simulation, fixed, stored)
