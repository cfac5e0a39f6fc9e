"""One chain with its scratch space: sweeping, tuning its proposals and making room."""

import math
import time

import numpy as np

from netsim.compiler.reactions import HAZARD, System
from netsim.errors import InputError
from netsim.inference.diagnostics import resample
from netsim.inference.error_models import EXACT
from netsim.inference.likelihood.compiled_fit import check_time
from netsim.inference.likelihood.workspace import EVENT, STATUS, new_workspace
from netsim.inference.mcmc.context import SweepContext
from netsim.inference.mcmc.count_sweep import sweep_counts
from netsim.inference.mcmc.ffbs import new_filter
from netsim.inference.mcmc.individual_sweep import sweep_individuals
from netsim.inference.mcmc.linear_noise import TypicalHistory, regress_events
from netsim.inference.mcmc.non_centred import new_processes
from netsim.inference.mcmc.state import (
    CENTRED,
    JOINT,
    NON_CENTRED,
    Chain,
    MoveWeights,
    new_proposal,
)
from netsim.inference.mcmc.target import Target
from netsim.kernels.streams import Key

WEIGHTS = MoveWeights()
MAX_EVENTS = 1_000_000
BLOCK = 10
"""Room is made, and proposals tuned, only between blocks of this many sweeps."""
_GRID_CELLS, _TIMELINE_CELLS = 400_000, 2_000_000
_QUICK = 0.02  # seconds: sweeps faster than this are made a block at a time


def new_chain(target: Target, key: Key, capacity: int, longest_path: int = 0) -> Chain:
    system, people, size = target.system, target.people, len(target.problem.priors)
    steps = int(np.clip(_GRID_CELLS // len(system.reactions), 16, 128))
    status = np.zeros(1, STATUS)
    status["key"], status["heat"], status["adaptation"] = key, 1.0, 0.3
    days = int(system.horizon)  # a short fit has a whole number of timeline points a day
    times = min(
        days * math.ceil(100 / days), 400, max(_TIMELINE_CELLS // (len(people.each) + 1), 20)
    )
    bins = system.width * len(system.cells), len(target.lattice.edges) if target.lattice else 0
    return Chain(
        status=status,
        point=np.zeros(size),
        events=np.zeros(capacity, EVENT),
        seeded=np.zeros(len(system.reactions)),
        predicted=np.zeros(len(target.observed.each)),
        directions=np.tile(np.eye(size), (3, min(size, 2), 1)),
        scales=np.full((3, size * min(size, 2)), 0.3),
        reference=np.outer(~_never_made(system), np.linspace(0, 2, steps + 1)),
        survey=np.zeros((len(system.reactions), steps)),
        slopes=np.zeros((size, *bins)),
        binned=np.zeros(bins),
        paths=np.zeros((len(people.each), 2 * (longest_path + system.states)), EVENT),
        lengths=np.zeros(len(people.each), np.int64),
        loads=np.ones(len(people.windows)),
        occupancy=np.zeros((len(people.each), times + 1, system.states), np.int32),
    )


class ChainSampler:
    """The chain is changed in place, or replaced by one with more room."""

    def __init__(self, target: Target, chain: Chain) -> None:
        self.target, self.status, self._is_quick = target, chain.status[0], False
        self.work = new_workspace(target.system, target.values)
        self._adopt(chain)

    def sweep(self, count: int, *, afresh: bool = False) -> np.ndarray:
        """A row for each sweep: values, coordinates, log density and predicted counts."""
        target, chain, weights = self.target, self.chain, WEIGHTS
        rows = np.empty((count, 2 * len(chain.point) + 1 + len(chain.predicted)))
        if self.status["penalty"] == np.inf and EXACT in target.problem.observations.error:
            weights = weights._replace(non_centred=False)  # a rerun would miss it
        tables = target.system, target.unknowns, target.observed, target.people
        context = SweepContext(*tables, chain, self.work, *self._scratch, weights, self.status)
        if target.lattice is None:
            sweep_individuals(context, rows)
        else:
            sweep_counts(context, target.lattice, afresh, rows)
        return rows

    def step(self, most: int, deadline: float) -> np.ndarray:
        """Sweep once, or to the end of the block if that is quick. How far changes no result."""
        check_time(deadline)
        began = time.time()
        left = BLOCK - int(self.status["sweeps"]) % BLOCK
        rows = self.sweep(min(most, left) if self._is_quick else 1)
        self._is_quick = time.time() - began < _QUICK * len(rows)
        if self.status["sweeps"] % BLOCK == 0:
            self.make_room()
        return rows

    def make_room(self) -> None:
        """Keep the arrays at least twice as long as their contents."""
        chain, events = self.chain, int(self.status["events"])
        if events > MAX_EVENTS:
            raise too_many_events()
        if 2 * events > len(chain.events):
            chain = chain._replace(events=_longer(chain.events, 4 * events))
        if 2 * chain.lengths.max(initial=0) > chain.paths.shape[1]:
            chain = chain._replace(paths=_longer(chain.paths, 4 * chain.lengths.max()))
        if chain is not self.chain:
            self._adopt(chain)

    def resize(self, capacity: int) -> None:
        self._adopt(self.chain._replace(events=_longer(self.chain.events[:capacity], capacity)))

    def tune_reference(self, least: float = 0.02) -> None:
        """Follow the survey, but expect `least` events of each reaction, to shut none out."""
        chain, system = self.chain, self.target.system
        if not self.status["surveys"]:
            return
        rates = chain.survey / self.status["surveys"]
        floor = 0.03 * rates.mean(axis=1) + least / system.horizon
        if system.labelled:  # someone whose neighbours were healthy so far is still at risk
            ordinary = floor[: system.width * len(system.cells)].reshape(-1, system.width)
            ordinary += ordinary.mean(axis=0)
            floor[_never_made(system)] = 0
        step = system.horizon / rates.shape[1]
        chain.reference[:, 1:] = np.cumsum(rates + floor[:, None], axis=1) * step
        chain.survey[:], self.status["surveys"] = 0, 0

    def tune(self, points: np.ndarray) -> None:
        """Learn from the coordinates of every sweep since the last call."""
        self._tune_directions(points)
        self.tune_reference()
        self.status["adaptation"] *= 0.75

    def _tune_directions(self, points: np.ndarray) -> None:
        chain, placements, size = self.chain, self.target.system.placements, len(self.chain.point)
        events = chain.binned / len(points)
        chain.binned[:] = 0
        if len(points) < 4 * size or not np.ptp(points, axis=0).all():
            return
        if self.target.lattice and WEIGHTS.joint:
            typical = TypicalHistory(self.target.lattice.edges, events, chain.seeded, points)
            chain.slopes[:], directions, ratios = regress_events(self.target, typical)
            # Joint moves go where holding the events still would cost the most.
            chain.directions[JOINT] = directions[resample(np.sqrt(ratios), chain.scales.shape[1])]
            chain.scales[JOINT] = 0.7
        else:
            variances, components = np.linalg.eigh(np.atleast_2d(np.corrcoef(points.T)))
            directions = components.T * np.sqrt(variances.clip(1e-6))[:, None] * points.std(axis=0)
        if size > 1:
            chain.directions[:JOINT, size:], chain.scales[:JOINT, size:] = directions, 1.0
        # An initial count is pinned by its people, unless a rerun can place them anew.
        counts = placements[placements["unknown"] >= 0]
        is_spread = counts["last"] - counts["first"] > 1
        chain.directions[CENTRED, size:, counts["unknown"]] = 0
        chain.directions[NON_CENTRED, size:, counts["unknown"][is_spread]] = 0
        chain.directions[JOINT, :, counts["unknown"]] = 0

    def stop_tuning(self) -> None:
        """Short joint moves fail from noise more than from length, so bolder ones go further."""
        scales = self.chain.scales[JOINT]
        scales[:] = np.maximum(scales, np.minimum(1.6 * scales, 1.0))
        self.status["adaptation"] = 0.0

    def _adopt(self, chain: Chain) -> None:
        system, named, self.chain = self.target.system, self.target.individuals, chain
        own = (
            new_filter(system, named.people, named.parts, chain) if named else new_processes(chain)
        )
        self._scratch = new_proposal(system, chain), own


def too_many_events() -> InputError:
    return InputError(
        f"The epidemic has over {MAX_EVENTS:,} events, and 'da-mcmc' keeps every one. Use "
        "method='abc-smc'."
    )


def _never_made(system: System) -> np.ndarray:
    """The reactions that stand for a transition which has only a dwell time.

    They are never proposed: a path that held one could not leave it once its reference was 0.
    """
    reactions = system.reactions
    with_hazard = reactions["flow"][reactions["last_part"] > reactions["first_part"]]
    return (
        system.labelled & (reactions["kind"] == HAZARD) & ~np.isin(reactions["flow"], with_hazard)
    )


def _longer(events: np.ndarray, capacity: int) -> np.ndarray:
    room = np.zeros((*events.shape[:-1], capacity), EVENT)
    room[..., : events.shape[-1]] = events
    return room
