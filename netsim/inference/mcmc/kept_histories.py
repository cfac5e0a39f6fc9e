"""The histories of some evenly spaced draws, which a chain keeps for forecasts.

Every draw's is kept at first. Whenever that makes too many, every other one is dropped.
"""

import numpy as np

from netsim.inference.mcmc.state import Chain
from netsim.inference.mcmc.target import Target
from netsim.inference.particles.days import events_by_day
from netsim.inference.particles.pmmh import ParticleChain

# An event of one person, on individuals; otherwise `who` is how many there were up to that whole
# day, since the day before. Each history begins with a row whose reaction is NO_EVENT.
KEPT = np.dtype([("time", "f8"), ("who", "i8"), ("draw", "i4"), ("reaction", "i4")])
NO_EVENT = -1
NONE_KEPT = np.zeros(0, KEPT)
_DRAWS, _ROWS = 400, 4_000_000  # of all chains together


def spacing(target: Target, draws: int) -> int:
    """Of so many draws of a chain, those whose numbers are multiples of this are kept."""
    system, chains = target.system, int(target.problem.options.get("chains", 4))
    rows = len(target.people.each) * system.states or len(system.reactions) * system.horizon
    recorded = target.simulation.compiled.layout.bytes_per_run(int(system.horizon)) // 64
    most = max(int(min(_DRAWS, _ROWS / max(rows, recorded)) / chains), 8)
    return 1 << (max(draws - 1, 0) // most).bit_length()


def thinned(target: Target, histories: np.ndarray, draws: int) -> np.ndarray:
    numbers = histories["draw"]
    return histories[(numbers < draws) & (numbers % spacing(target, draws) == 0)]


def history_of(target: Target, chain: Chain | ParticleChain, draw: int) -> np.ndarray:
    """Nothing for a chain of particles that has not moved since it was started."""
    if isinstance(chain, ParticleChain):
        if not len(chain.counts):
            return NONE_KEPT
        table = events_by_day(target, target.plans[chain.status[0]["halvings"]], chain.counts)
        time, reaction = table.nonzero()
        who = table[time, reaction]
    else:
        events = chain.events[: chain.status[0]["events"]]
        time, reaction, who = events["time"], events["reaction"], events["person"]
        if not target.individuals:
            width = len(target.system.reactions)
            keys, who = np.unique(np.ceil(time).astype(int) * width + reaction, return_counts=True)
            time, reaction = np.divmod(keys, width)
    rows = np.zeros(1 + len(time), KEPT)
    rows["draw"], rows["reaction"][0] = draw, NO_EVENT
    rows["time"][1:], rows["reaction"][1:], rows["who"][1:] = time, reaction, who
    return rows
