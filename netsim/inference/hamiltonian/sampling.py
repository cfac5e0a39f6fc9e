"""Warming the chains up, and running them until they agree or a budget is spent."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from netsim.engines.registry import DETERMINISTIC_ENGINES, find_engine
from netsim.errors import InputError, collected_warnings, listing, warn
from netsim.inference.abc.discrepancy import Discrepancy
from netsim.inference.abc.search import OutOfBudget
from netsim.inference.checkpoint_file import CheckpointFile
from netsim.inference.data.counts import Counts
from netsim.inference.diagnostics import chain_diagnostics
from netsim.inference.error_models import EXACT
from netsim.inference.hamiltonian.coordinates import FARTHEST, Coordinates
from netsim.inference.hamiltonian.emulator import Emulator
from netsim.inference.hamiltonian.likelihood import Outputs, Simulator
from netsim.inference.hamiltonian.moves import Moves
from netsim.inference.hamiltonian.sampler import Sampler, SamplerState
from netsim.inference.hamiltonian.starting import ModeSearch
from netsim.inference.mcmc.chain_set import RHAT, ChainOptions, chain_options
from netsim.inference.posterior import Posterior
from netsim.inference.problem import FitProblem
from netsim.networks.individuals import Individuals
from netsim.simulation.parallel import Workers, cores

OPTIONS = ("chains", "ess", "warmup", "max_sweeps")
CHAINS, WARMUP = 8, 150
_WARMING_CHAINS = 16  # more of them show the emulator more of the posterior
_ROUNDS = np.array([6, 8, 11, 15, 20, 28, 12]) / 100  # shares of the warm-up
_BLOCK, _CHECK_GROWTH = 25, 1.15
_SLOW_RHAT = 1.06  # after twice the sweeps of its warm-up, this calls for a longer one
_REPLAYS = 200
_NOTABLE_REFUSALS = 0.01


class _HamiltonianCheckpoint(CheckpointFile):
    format, method = "netsim-hamiltonian-checkpoint", "method 'mcmc'"


@dataclass
class _Progress:
    """Whole rounds and blocks only, so that a resumed fit is the same as an unbroken one."""

    rounds: list[int]  # the sweeps in each round of warm-up that is still to come
    warmup: int = 0  # sweeps so far, discarded draws included
    step: int = 0  # rounds and blocks so far, each of which has its own random stream
    acceptances: list[float] = field(default_factory=list)  # of each block since the warm-up


def sample(problem: FitProblem) -> Posterior:
    if reason := refusal(problem):
        raise InputError(reason)
    problem = replace(problem, engine=problem.engine or "deterministic")
    options = chain_options(replace(problem, options={"chains": CHAINS, **problem.options}), WARMUP)
    if problem.interventions:
        with collected_warnings():
            simulation = problem.simulation()
        simulation.warn_of_idle(may_go_on=True)  # in a forecast
    # The search reaches values that the engines warn of, and that the answer may be far from.
    with collected_warnings(), np.errstate(all="ignore"):
        discrepancy = Discrepancy(problem, by_likelihood=True)
        placing = {"workers": problem.workers, "scheduler": problem.scheduler}
        holds_gil = discrepancy.simulation.holds_gil
        with Workers(
            discrepancy, holds_gil=holds_gil, seconds=options.seconds, **placing
        ) as workers:
            simulate = Simulator(problem, discrepancy, workers, options.seconds or math.inf)
            chains = _HamiltonianFit(problem, options, discrepancy, simulate)
            reason = chains.run()
    return chains.posterior(reason)


def refusal(problem: FitProblem) -> str | None:
    """Why this method cannot fit the problem, if it cannot."""
    data, engine = problem.observations, problem.engine or "deterministic"
    for one in problem.data:
        if not isinstance(one, Counts):
            return f"'mcmc' fits counts, so it cannot use {type(one).__name__}. Use 'da-mcmc'."
    if isinstance(problem.network, Individuals) or find_engine(engine, problem.network).is_random:
        return (
            f"'mcmc' needs populations, and the engine {listing(DETERMINISTIC_ENGINES)}. For a "
            "stochastic model, use method='particle-mcmc'."
        )
    if (exact := data.error == EXACT).any():
        return (
            f"{data.sources[exact.argmax()]} is an exact count, which a deterministic model never "
            "meets. For 'mcmc', give the counts an `error`, such as 'negative_binomial'."
        )
    if problem.initial is None:
        return "'mcmc' needs `initial`, such as {'I': 10}, to start its simulations."
    return None


class _HamiltonianFit:
    _state: SamplerState
    _emulator: Emulator

    def __init__(
        self,
        problem: FitProblem,
        options: ChainOptions,
        discrepancy: Discrepancy,
        simulate: Simulator,
    ) -> None:
        self._problem, self._options, self._simulate = problem, options, simulate
        self._coordinates, outputs = Coordinates(problem.priors), Outputs(discrepancy.reporting)
        self._moves = Moves(self._coordinates, outputs, simulate, problem.workers or cores())
        self._sampler = Sampler(self._moves, _emulated(problem))
        self._progress = _Progress(_rounds(options.warmup))
        self._blocks: list[np.ndarray] = []  # of draws [sweep, chain, unknown]
        data = problem.observations
        numbers = np.concatenate([data.value, data.upper, data.begin, data.end, data.spread])
        numbers_and_options = numbers.tobytes() + repr(data.processes).encode()
        fixed = [options.chains, options.warmup]
        self._checkpoint = _HamiltonianCheckpoint(
            problem, discrepancy.simulation, fixed, numbers_and_options
        )

    def run(self) -> str:
        """Returns the reason for stopping."""
        try:
            self._resume()
            while True:
                if not self._progress.step:
                    self._start()
                elif self._progress.rounds:
                    self._warm()
                elif reason := self._check():
                    return reason
                elif not self._progress.rounds:
                    self._sample()
                self._save(if_due=True)
        except OutOfBudget as spent:
            if self._progress.step < 2:
                raise InputError(
                    f"There is no sample, because {spent} while the chains were starting. Allow "
                    "more."
                ) from None
            return str(spent)
        finally:
            self._save(if_due=False)

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng([self._problem.seed, 1, self._progress.step])

    def _start(self) -> None:
        rng, moves = self._generator(), self._moves
        modes = ModeSearch(self._coordinates, moves.outputs, self._simulate).run(rng)
        if modes is None:
            raise InputError(
                f"None of {self._simulate.simulations:,} draws from the priors is usable. "
                f"{self._simulate.refusal}"
            )
        chains = max(self._options.chains, _WARMING_CHAINS)
        self._state, self._emulator = self._sampler.start(modes, chains, rng)
        self._done(f"Found the posterior, from {len(modes.scores)} starts")

    def _warm(self) -> None:
        (count, *later), rng = self._progress.rounds, self._generator()
        self._moves.floored = True
        state = self._state.of_chains(_cycled(self._state, self._options.chains, _WARMING_CHAINS))
        state, emulator = self._sampler.warm(state, self._emulator, count, rng, is_last=not later)
        self._state, self._emulator = state if later else self._possible(state), emulator
        self._progress.rounds = later
        self._progress.warmup += count
        self._done(f"Warm-up: {self._progress.warmup:,} sweeps, and {sum(later):,} to come")

    def _possible(self, state: SamplerState) -> SamplerState:
        """The chains to sample with, by the likelihood that has no floor."""
        place, data = self._coordinates.place(state.points, True), self._problem.observations
        expected = self._simulate(self._coordinates.values(place))
        terms = self._moves.outputs.reporting.log_likelihoods(expected)
        if not (is_possible := np.isfinite(terms.sum(axis=1))).any():
            raise InputError(
                f"{data.sources[np.isinf(terms).sum(axis=0).argmax()]} is impossible in the runs "
                "that fit best, which have too few to count then. Start the epidemic earlier, "
                "leave that count out, or give it another `error`."
            )
        chosen = np.resize(np.flatnonzero(is_possible), self._options.chains)
        return state._replace(log_likelihoods=terms.sum(axis=1)).of_chains(chosen)

    def _sample(self) -> None:
        self._moves.floored, progress = False, self._progress
        self._state, draws, acceptance = self._sampler.sweeps(
            self._state, self._emulator, _BLOCK, self._generator()
        )
        if not progress.acceptances:  # any draws are from before a further warm-up
            progress.warmup += _BLOCK * len(self._blocks)
            self._blocks = []
        self._blocks.append(draws)
        progress.acceptances.append(acceptance)
        progress.step += 1

    def _check(self) -> str | None:
        """The checks fall on fixed sweeps. One may call for more warm-up."""
        progress, options, due = self._progress, self._options, 4
        length, most = _BLOCK * len(progress.acceptances), options.max_sweeps or math.inf
        while due < len(progress.acceptances):
            due = math.ceil(due * _CHECK_GROWTH)
        if due * _BLOCK != length and length < most:
            return None
        draws = self._problem.observations.with_weeks_scaled(self._draws())
        ess, rhat = chain_diagnostics(draws, self._problem.priors.discrete)
        self._report(
            f"{draws.shape[1]:,} sweeps a chain: smallest ESS {np.fmin.reduce(ess):,.0f}, "
            f"largest R-hat {np.fmax.reduce(rhat):.3f}"
        )
        if not ((ess < options.ess) | (rhat >= RHAT)).any():
            agreed = f" and every R-hat fell under {RHAT}" if options.chains > 1 else ""
            return f"every effective sample size reached {options.ess:,.0f}{agreed}"
        if length >= most:
            return f"the budget of {most:,} sweeps a chain was spent"
        if length >= 2 * progress.warmup and (rhat > _SLOW_RHAT).any():
            progress.rounds, progress.acceptances = _rounds(progress.warmup)[3:], []
        return None

    def _draws(self) -> np.ndarray:
        if not self._blocks:
            place = self._coordinates.place(self._state.points, is_centred=True)
            return self._coordinates.values(place)[:, None]
        return np.vstack(self._blocks)[: self._options.max_sweeps].transpose(1, 0, 2)

    def _done(self, text: str) -> None:
        self._progress.step += 1
        self._report(text)

    def _report(self, text: str) -> None:
        if self._problem.progress:
            self._problem.progress(f"{text}; {self._simulate.simulations:,} simulations")

    def _save(self, if_due: bool) -> None:
        if not self._progress.step or not self._checkpoint.will_write(if_due):
            return
        arrays = {f"emulator.{name}": one for name, one in self._emulator._asdict().items()}
        arrays |= self._state._asdict() | {"draws": np.array(self._blocks)}
        counted = {name: getattr(self._simulate, name) for name in Simulator.COUNTED}
        self._checkpoint.write(
            {"progress": vars(self._progress), "counted": counted}, arrays, if_due
        )

    def _resume(self) -> None:
        header, arrays = self._checkpoint.read()
        if not header:
            return
        self._state = SamplerState(*(arrays[name] for name in SamplerState._fields))
        self._emulator = Emulator(*(arrays[f"emulator.{name}"] for name in Emulator._fields))
        self._progress, self._blocks = _Progress(**header["progress"]), list(arrays["draws"])
        vars(self._simulate).update(header["counted"])
        self._report(f"Resumed from {self._problem.checkpoint}")

    def posterior(self, reason: str) -> Posterior:
        draws, simulate, progress = self._draws(), self._simulate, self._progress
        if simulate.refused > _NOTABLE_REFUSALS * simulate.simulations:
            warn(
                f"The model could not run {simulate.refused:,} of {simulate.simulations:,} "
                f"proposals, so the priors are in effect cut off there. For example: "
                f"{simulate.refusal}"
            )
        flat = np.concatenate(draws)
        chosen = flat[:: -(-len(flat) // simulate.affordable(_REPLAYS))]
        replay = Discrepancy(self._problem, by_likelihood=True, values=chosen[0])
        figures: dict[str, Any] = {"sweeps": draws.shape[1], "warmup": progress.warmup}
        if progress.acceptances:
            figures["acceptance"] = float(np.mean(progress.acceptances))
        figures |= {"simulations": simulate.simulations, "refused": simulate.refused}
        return Posterior._of(
            self._problem,
            draws,
            stop_reason=reason,
            diagnostics=figures | {"seconds": round(simulate.seconds, 3)},
            fitted=replay.expected(np.zeros(len(chosen), int), chosen)[0].means,
            concerns=self._concerns(flat, reason),
        )

    def _concerns(self, draws: np.ndarray, reason: str) -> list[str]:
        if not self._blocks:
            return [f"The draws are only where the chains stood when {reason} during warm-up."]
        priors = self._problem.priors
        far = self._coordinates.place(
            np.outer([1 - FARTHEST, FARTHEST - 1], np.ones(len(priors))), False
        )
        low, high = far.values[:, : len(priors)]
        is_far = ((draws < low) | (draws > high)).any(axis=0) & ~priors.discrete
        is_far[self._coordinates.linked] = False
        if not is_far.any():
            return []
        return [
            f"The data take {listing(np.array(priors.names)[is_far].tolist())} so far into the "
            "tail of its prior that it is cut off there. Widen the prior, or check the model."
        ]


def _rounds(warmup: int) -> list[int]:
    return [max(round(share * warmup), 3) for share in _ROUNDS]


def _cycled(state: SamplerState, *counts: int) -> np.ndarray:
    return np.arange(max(counts)) % len(state.points)


def _emulated(problem: FitProblem) -> np.ndarray:
    """The unknowns that change a mean report, which a spread or a walk's step does not."""
    priors, tables = problem.priors, problem.data
    apart = {*priors.internal, *(one.spread for one in tables)} & problem.data_parameters
    apart -= {name for one in tables for name in one.options.parameters}
    apart -= {name for entry in priors.pieces for name in priors.unknowns_of(entry)}
    return np.array([at for at, name in enumerate(priors.names) if name not in apart], int)
