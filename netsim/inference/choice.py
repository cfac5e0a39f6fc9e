"""Which method a fit gets when it names none, and why.

ABC-SMC takes nearly any problem, and was once the only default. So it is kept wherever it serves,
and wherever a call has its options, its budgets or its checkpoint.
"""

import json
import zipfile
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from netsim.engines.registry import DETERMINISTIC_ENGINES
from netsim.errors import listing
from netsim.inference.data.counts import Counts
from netsim.inference.error_models import BINOMIAL, EXACT, POISSON
from netsim.inference.problem import FitProblem

_FEW_UNKNOWNS = 10
_FEW_SHARP_COUNTS = 20  # whole runs can still be found that meet this many
_SMALL_COUNT = 100  # below this, chance in transmission shows in the data
_SHORT_SECONDS = 30  # chains may not have a sample by then


def choose(problem: FitProblem, methods: Collection[str]) -> tuple[str, str]:
    """One of the methods that take the problem's options, and the reason, to follow "because"."""
    if (begun := _of_checkpoint(problem)) in methods:
        return str(begun), "the checkpoint is of that method"
    if problem.options and ("abc-smc" in methods or len(methods) == 1):
        method = "abc-smc" if "abc-smc" in methods else next(iter(methods))
        return method, f"it takes the option {listing(problem.options)}"
    if named := [type(one).__name__ for one in problem.data if not isinstance(one, Counts)]:
        return "da-mcmc", f"it alone can fit data on individuals, such as netsim.{named[0]}"
    if "abc-smc" not in methods:
        return _by_chains(problem) or ("da-mcmc", f"it takes the option {listing(problem.options)}")
    is_short = problem.max_seconds is not None and problem.max_seconds < _SHORT_SECONDS
    if (problem.max_simulations or is_short) and not _is_beyond_abc(problem):
        return "abc-smc", "the budget is short, or is counted in simulations"
    if not (trouble := _trouble(problem)):
        return "abc-smc", "with so few unknowns, whole simulations can come near the data"
    if (found := _by_chains(problem)) and not (problem.max_simulations and found[0] != "mcmc"):
        return found[0], f"{trouble}, and {found[1]}"
    return "abc-smc", f"no other method takes this problem as it is, although {trouble}"


def _trouble(problem: FitProblem) -> str | None:
    """Why ABC-SMC would do badly, if it would."""
    priors, data = problem.priors, problem.observations
    if priors.links:
        return f"the priors link {len(priors)} unknowns"
    if len(priors) > _FEW_UNKNOWNS:
        return f"there are {len(priors)} unknowns"
    sharp = np.isin(data.error, (EXACT, POISSON, BINOMIAL)).sum()
    if problem.engine not in DETERMINISTIC_ENGINES and sharp > _FEW_SHARP_COUNTS:
        return f"few runs would meet {sharp:,} counts with so little error"
    return None


def _is_beyond_abc(problem: FitProblem) -> bool:
    """Whether it has many unknowns, of kinds that the first release lacked."""
    is_many = len(problem.priors) > _FEW_UNKNOWNS
    return bool(problem.priors.links or (is_many and problem.observations.beyond_one_factor()))


def _by_chains(problem: FitProblem) -> tuple[str, str] | None:
    from netsim.inference.filtering.choice import suits
    from netsim.inference.hamiltonian.sampling import refusal

    is_smooth = refusal(problem) is None
    if problem.engine in DETERMINISTIC_ENGINES:
        return ("mcmc", "the engine is deterministic") if is_smooth else None
    may_be_smooth = is_smooth and _is_beyond_abc(problem)  # so no engine was named
    is_small = problem.observations.value.max() < _SMALL_COUNT
    if (is_small or not may_be_smooth) and (reason := suits(problem)):
        return "particle-mcmc", reason
    if may_be_smooth:
        return "mcmc", (
            "no engine is named, so it takes the deterministic one, which leaves out chance in "
            "transmission"
        )
    return None


def _of_checkpoint(problem: FitProblem) -> str | None:
    """The method will say what is wrong with a file that cannot be read."""
    failures = OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile
    if problem.checkpoint is not None:
        with suppress(*failures), np.load(problem.checkpoint, allow_pickle=False) as file:
            return str(json.loads(str(file["header"]))["settings"]["method"])
    return None
