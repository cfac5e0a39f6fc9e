"""Saving every chain's whole state, so that a resumed fit is the same as an unbroken one."""

from typing import Any

import numpy as np

from netsim.inference.checkpoint_file import CheckpointFile
from netsim.inference.mcmc.chain_runs import ChainRun
from netsim.inference.mcmc.state import Chain
from netsim.inference.mcmc.target import PARTICLES, Target
from netsim.inference.particles.pmmh import ParticleChain


class ChainFile(CheckpointFile):
    """Budgets and the ESS wanted may change between calls."""

    _chains: int
    _kind: Any  # the chain's named tuple of arrays

    def load(self) -> list[ChainRun | None]:
        """The runs last saved; None for each that has not begun."""
        runs: list[ChainRun | None] = [None] * self._chains
        header, arrays = self.read()
        for at in header.get("begun", ()):
            stored = [name for name in self._kind._fields if f"{at}.{name}" in arrays]
            chain = self._kind(**{name: arrays[f"{at}.{name}"] for name in stored})
            rest = [arrays[f"{at}.{name}"] for name in ChainRun._fields if f"{at}.{name}" in arrays]
            runs[at] = ChainRun(chain, *rest)
        return runs

    def save(self, runs: list[ChainRun | None], *, if_due: bool = False) -> None:
        begun = {at: run for at, run in enumerate(runs) if run}
        arrays = {
            f"{at}.{name}": array
            for at, run in begun.items()
            for name, array in (run.chain._asdict() | run._asdict()).items()
            if name != "chain"
        }
        self.write({"begun": list(begun)}, arrays, if_due)


class ChainCheckpoint(ChainFile):
    format, method = "netsim-mcmc-checkpoint", "DA-MCMC"

    def __init__(self, target: Target, chains: int, warmup: int) -> None:
        self._chains, is_particle = chains, target.sampler == PARTICLES
        self._kind = ParticleChain if is_particle else Chain
        options = [chains, warmup, PARTICLES] if is_particle else [chains, warmup]
        data = _numbers(target) if target.problem.checkpoint else b""
        super().__init__(target.problem, target.simulation, options, data)


def _numbers(target: Target) -> bytes:
    seen = target.observed.each
    if not target.problem.observations.is_bounded.any():  # 1.0.0 had no bounds to put in its hash
        seen = seen[[name for name in seen.dtype.names or () if name != "upper"]]
    arrays = [seen, target.observed.feeds, target.values, target.cells.start]
    if target.individuals:
        people, late = target.individuals.people, target.cells.late.items()
        arrays += [people.each, people.observations, people.masks, people.hidden]
        arrays += [np.array([(person, row.time, state) for person, (row, state) in late])]
    return repr([one.tolist() for one in arrays]).encode()
