"""The way to the exact posterior, where every count has an error model.

Particles are moved as the temperature falls. On a stochastic engine nearly every run may have a
mean of 0 where something was counted, so on the way the likelihood is *floored*, which ranks such
runs. The floor is no part of the model: the answer must not rest on it. Where it does, or where the
moves stall, explain some count not at all, or rest on rare runs, importance sampling takes over.
"""

from dataclasses import replace

import numpy as np

from netsim.inference.abc import importance
from netsim.inference.abc.approximation import occupied_shares
from netsim.inference.abc.generation import Generation, usual_budget
from netsim.inference.abc.resample_move import AMPLE, ENOUGH, REACHED, ResampleMove
from netsim.inference.abc.search import Search
from netsim.inference.diagnostics import resample, weight_ess

_POSSIBLE = 0.1  # the share of particles that is enough to go on with, without the floor
_UNCHANGED = 1e-3  # in a log likelihood
_REPLAYS = 100
_UNEXPLAINED = 0.02  # a count's likelihood as a share of its best, times the number of counts
_SUSPICIOUS = 0.05  # that share alone, for a count where no run has anybody
_RARE, _SURE = 0.2, 2 / 3  # shares of fresh runs that have anybody where somebody was counted
_FEWEST = 0.025  # the effective size, as a share of the particles, that is better than none
_PATIENCE, _GRACE = 25, 6  # simulations per particle for each effective draw, and draws on credit
_CHEAP = 200  # simulations per particle, beyond which a smaller sample will do
_LAST_RESORT = 3  # times the usual budget
_LONG = 100  # simulations per particle
_HELD, _DRIFT = 0.2, 3.5  # a share of the simulations so far, and standard errors
_POOL = "pool_"
_EARLIER, _RENEWALS = 0.1, 20  # the share of runs that may stay unretraceable, and steps to spend


class Tempering:
    def __init__(self, search: Search, particles: int) -> None:
        self._search, self._size = search, particles
        self._moves = ResampleMove(search, particles, None)
        self._random = not search.discrepancy.is_deterministic
        self._usual = usual_budget(particles)
        generosity = max((search.problem.max_simulations or 0) / self._usual, 1)
        self._most_per_draw = _PATIENCE * particles * generosity

    def first(self, rng: np.random.Generator) -> Generation:
        generation = self._moves.first(rng)
        return generation if self._random else self._without_floor(generation) or generation

    def advance(self, generation: Generation, rng: np.random.Generator) -> Generation | str:
        if "spent" in generation.memory:
            return self._sample(generation, rng)
        if not isinstance(outcome := self._moves.advance(generation, rng), str):
            return outcome
        sound = generation.tolerance == 1
        if sound and self._needs_new_runs(generation):
            return self._moves.step(generation, 1.0, rng)
        if sound and generation.floored:
            lifted = self._without_floor(generation)
            if lifted and np.ptp(lifted.weights) > _UNCHANGED / self._size:
                return self._moves.step(lifted, 1.0, rng)
            sound = lifted is not None
        if not self._random:
            return self._hold(generation, rng) or outcome
        if not self._is_within_reach(generation):
            return outcome
        astray = self._is_astray(generation.runs, generation.values)
        converged = sound and not astray and self._moves.has_converged(generation)
        if converged and not self._rests_on_rare_runs(generation.values):
            return outcome
        guide = generation.memory["scores"][: 0 if astray else None]
        start = {"spent": np.array(0), "worth": np.array(0.0), "guide": guide}
        return self._sample(replace(generation, memory=generation.memory | start), rng)

    def ess(self, generation: Generation) -> np.ndarray:
        return self._moves.ess(generation)

    def concerns(self, generation: Generation) -> list[str]:
        """What the runs show to be amiss at temperature 1."""
        if generation.tolerance > 1 or not (self._random or generation.floored):
            return []
        runs, values, data = generation.runs, generation.values, self._search.problem.observations
        if not self._is_retraceable(runs).any():
            return ["The runs could not be checked against the data. Allow more simulations."]
        _, true, floored, best = self._replayed(runs, values)
        advice = "Check the count and how the model starts, or use error='normal'."
        if self._random:
            advice = "Check the count and its error model, or use method='da-mcmc'."
        if (impossible := (true < floored - _UNCHANGED).mean(axis=0)).any():
            return [
                f"{data.sources[impossible.argmax()]} is impossible in {impossible.max():.0%} of "
                f"the sample's runs, which have nobody to count there. So this is not the "
                f"posterior, and may be far from it. {advice}"
            ]
        shares = np.exp(true - best).mean(axis=0)
        if self._random and shares.min() < _UNEXPLAINED / len(shares):
            return [
                f"{data.sources[shares.argmin()]} is far from every run in the sample. Rare runs "
                f"that come near it could change the estimates. {advice}"
            ]
        return []

    def _is_retraceable(self, runs: np.ndarray) -> np.ndarray:
        return runs >= self._search.retraceable_from

    def _needs_new_runs(self, generation: Generation) -> bool:
        """The checks at the end repeat runs, so moves must first replace another release's."""
        earlier = 1 - self._is_retraceable(generation.runs).mean()
        return bool(earlier > _EARLIER and generation.memory["repeats"] < _RENEWALS)

    def _without_floor(self, generation: Generation) -> Generation | None:
        """The same particles weighed by the true likelihood, if enough of them are possible."""
        distances, _ = self._search.distances(generation.values, generation.runs)
        if (earlier := ~self._is_retraceable(generation.runs)).any():
            # The floor is taken not to matter to these only if it matters to none of the others.
            distances[earlier] = generation.distances[earlier]
            if earlier.mean() > _EARLIER or not np.allclose(
                distances, generation.distances, 0, _UNCHANGED
            ):
                return None
        weights, alive = np.zeros(self._size), np.isfinite(distances)
        weights[alive] = np.exp((generation.distances - distances)[alive] / generation.tolerance)
        if not weights.any() or weight_ess(weights / weights.max()) < _POSSIBLE * self._size:
            return None
        memory = generation.memory | {"floored": np.array(False), "repeats": np.array(0)}
        weights /= weights.sum()
        return replace(generation, distances=distances, weights=weights, memory=memory)

    def _hold(self, generation: Generation, rng: np.random.Generator) -> Generation | None:
        """More moves after a long search, until the particles have been seen to stay put.

        Replicates that all lag behind the falling temperature agree, and only time shows that.
        """
        memory, now = generation.memory, self._search.simulations
        if now < _LONG * self._size:
            return None
        if now >= memory.get("held_until", 0):
            figures = np.column_stack([memory["scores"], generation.distances])
            moments = np.array([figures.mean(axis=0), figures.std(axis=0)])
            error = np.sqrt(2 / max(np.median(self.ess(generation)), ENOUGH * self._size))
            drift = abs(moments - memory.get("moments", np.inf))
            if (drift <= _DRIFT * error * moments[1]).all():
                return None
            memory = memory | {"moments": moments, "held_until": np.array(now * (1 + _HELD))}
        return self._moves.step(replace(generation, memory=memory), 1.0, rng)

    def _is_within_reach(self, generation: Generation) -> bool:
        excess = generation.distances - generation.distances.min()
        survival = weight_ess(np.exp(-excess * (1 - 1 / generation.tolerance))) / self._size
        return (
            generation.tolerance == 1 or generation.acceptance * survival > 2 / self._most_per_draw
        )

    def _sample(self, generation: Generation, rng: np.random.Generator) -> Generation | str:
        """A round of importance sampling. The particles stay until its pool is worth having."""
        memory, began = generation.memory, self._search.simulations
        worth, guide = float(memory["worth"]), memory["guide"]
        cheap = memory["spent"] < _CHEAP * self._size
        if worth >= (AMPLE if cheap else ENOUGH) * self._size and self._moves.has_converged(
            generation
        ):
            return REACHED
        if not len(guide):  # there is no sample to fall back on
            self._search.limit_by_default(_LAST_RESORT * self._usual)
        if memory["spent"] >= self._most_per_draw * (worth + _GRACE):
            return REACHED if generation.tolerance == 1 else "too few runs came near the data"
        pool = {key.removeprefix(_POOL): memory[key] for key in memory if key.startswith(_POOL)}
        pool = importance.extended(
            self._search, pool, worth, guide if len(guide) else None, self._size, rng
        )
        memory = memory | {_POOL + name: column for name, column in pool.items()}
        memory["spent"] = memory["spent"] + self._search.simulations - began
        memory["worth"] = np.array(0.0)
        if not len(pool["runs"]):
            return replace(generation, memory=memory)
        weights = importance.weights(pool)
        chosen = resample(weights, self._size, rng.random())
        values, distances, runs = (pool[name][chosen] for name in ("values", "distances", "runs"))
        if not self._is_astray(runs, values):
            memory["worth"] = np.array(weight_ess(weights))
        if memory["worth"] < max(_FEWEST * self._size, 3):
            return replace(generation, memory=memory)
        memory |= {"scores": pool["scores"][chosen], "ancestors": chosen[None][:0]}
        memory["floored"] = np.array(False)
        even, success = np.full(self._size, 1 / self._size), memory["worth"] / memory["spent"]
        return Generation(values, distances, runs, even, 1.0, float(success), memory)

    def _is_astray(self, runs: np.ndarray, values: np.ndarray) -> bool:
        """Whether all these runs miss some count by so much that rare others may outweigh them."""
        if not self._is_retraceable(runs).any():
            return True
        means, true, _, best = self._replayed(runs, values)
        least = np.where(means.any(axis=0), _UNEXPLAINED / means.shape[1], _SUSPICIOUS)
        return bool((np.exp(true - best).mean(axis=0) < least).any())

    def _rests_on_rare_runs(self, values: np.ndarray) -> bool:
        """Whether some count needs a run that is rare under the priors, and unsure at these values.

        Every replicate may then have lost the values at which such runs are rarest. Moves are
        slow to find them again, and look well mixed without them.
        """
        search = self._search

        def shares(values: np.ndarray) -> np.ndarray:
            runs = search.simulations + np.arange(len(values))
            expected = search.replayed(search.discrepancy, runs, values)
            return occupied_shares(search.discrepancy, expected)

        if not (unsure := shares(values[resample(np.ones(self._size), _REPLAYS)]) < _SURE).any():
            return False
        drawn = search.problem.priors.sample(search.generator(0), _REPLAYS)
        return bool((shares(drawn)[unsure] < _RARE).any())

    def _replayed(self, runs: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
        """As [run, observation]: means; log likelihoods true, floored, and at their best."""
        some = resample(1.0 * self._is_retraceable(runs), min(self._size, _REPLAYS))
        discrepancy, data = self._search.discrepancy, self._search.problem.observations
        expected = self._search.replayed(discrepancy, runs[some], values[some])
        hits = expected._replace(means=data.nearest(expected.means).copy())
        cases = (expected, False), (expected, True), (hits, False)
        score = discrepancy.reporting.log_likelihoods
        return [expected.means, *(score(one, floored=low) for one, low in cases)]
