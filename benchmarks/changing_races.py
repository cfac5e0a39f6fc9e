"""Races on networks whose edges change."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import netsim
from benchmarks.race import Race
from benchmarks.timing import random_edges

_PAIRING, _PARTING, _CHANCE, _RECOVERY, _DAYS = 0.02, 0.01, 0.02, 0.002, 730


def partnerships(size: int = 100_000) -> Race:
    """Starsim's own MFNet pairs every single at once, so a subclass gives them a rate."""
    import starsim as ss

    # The daily chances that give the same lifetime and the same share with a partner.
    paired, parting = _PAIRING / (_PAIRING + _PARTING), -np.expm1(-_PARTING)
    pairing = parting * paired / (1 - paired * (1 - parting))

    class Couples(ss.DynamicNetwork):
        def add_pairs(self) -> None:
            is_single = np.ones(size, bool)
            is_single[self.edges.p1] = is_single[self.edges.p2] = False
            sides = [2 * np.flatnonzero(is_single[sex::2]) + sex for sex in (0, 1)]
            count = self.random.binomial(len(sides[0]), pairing if len(self) else paired)
            p1, p2 = (ss.uids(self.random.choice(side, count, replace=False)) for side in sides)
            days = self.random.geometric(parting, count)
            self.append(p1=p1, p2=p2, beta=np.ones(count), dur=days)

    def theirs(seed: int) -> float:
        couples = Couples()
        couples.random = np.random.default_rng(seed)
        disease = ss.SIS(
            beta=ss.probperday(_CHANCE),
            init_prev=0.1,
            dur_inf=ss.expon(scale=ss.days(1 / _RECOVERY)),
            imm_boost=0,
        )
        simulation = ss.Sim(
            n_agents=size,
            networks=couples,
            diseases=disease,
            **{
                "start": 0,
                "dur": ss.days(_DAYS),
                "dt": ss.days(1),
                "rand_seed": seed,
                "verbose": 0,
            },
        )
        return float(simulation.run().results.sis.prevalence[-1])

    couples = netsim.Partnerships(rate=_PAIRING, duration=1 / _PARTING, between={"f": "m"})
    sexes = pd.DataFrame({"sex": np.resize(["f", "m"], size)})
    people = netsim.Individuals.from_tables(sexes, layers={"couples": couples})
    catch = netsim.Infection("S", "I", by="I", probability=_CHANCE)
    model = netsim.Model(["S", "I"], [catch, netsim.Transition("I", "S", rate=_RECOVERY)])

    def ours(seed: int) -> float:
        options: dict[str, Any] = {"initial": {"I": size // 10}, "days": _DAYS, "workers": 1}
        return float(
            netsim.simulate(model, people, seed=seed, **options).array()[0, -1, 0, 0, 1] / size
        )

    work = f"`daily` SIS in partnerships, {size:,} people, two years"
    return Race(work, "starsim", theirs, ours, "prevalence", 0.02, peer_compiles=True)


def turnover(size: int = 1_000_000, fatality: float = 0.0) -> Race:
    """The peer is the same run with fixed edges."""
    edges, model = random_edges(size), _fatal_sir(fatality) if fatality else netsim.models.sir()
    fixed = netsim.Individuals.from_tables(size, edges)
    layers = {"contacts": netsim.Layer(turnover=-np.log(0.9))}
    changing = netsim.Individuals.from_tables(size, edges, layers=layers)

    def on(people: netsim.Individuals) -> Any:
        options: dict[str, Any] = {"initial": {"I": size // 1000}, "days": 200, "workers": 1}
        return lambda seed: (
            1 - netsim.simulate(model, people, seed=seed, **options).array()[0, -1, 0, 0, 0] / size
        )

    work = f"`daily` SIR, {size:,} people, a tenth of the edges replaced each day"
    work += f", {fatality:.0%} of cases fatal" * bool(fatality)
    gap = _final_size(-np.log(0.9)) - _final_size(0)
    sides = on(fixed), on(changing)
    return Race(work, "netsim", *sides, "final size", 0.004, expected_gap=gap, version="(static)")


def _fatal_sir(fatality: float) -> netsim.Model:
    transitions = [
        netsim.Infection("S", "I", by="I", rate=0.03),
        netsim.Transition("I", "R", rate=0.1 * (1 - fatality)),
        netsim.Transition("I", "D", rate=0.1 * fatality),
    ]
    return netsim.Model(["S", "I", "R", "D"], transitions, dead="D")


def _final_size(turnover: float, rate: float = 0.03, recovery: float = 0.095) -> float:
    """By the dynamic fixed-degree equations, for Poisson degrees of mean 10."""

    def slopes(_: float, values: np.ndarray) -> list[float]:
        theta, a, c, q = values
        s, caught = 0.999 * theta * np.exp(10 * (theta - 1)), 10 * rate * c * a
        joining = turnover * theta * (1 - s - q) - (rate + recovery + turnover) * c
        return [
            -rate * c,
            turnover * (theta * s - a) - caught,
            caught + joining,
            recovery * (1 - s - q),
        ]

    theta = solve_ivp(slopes, (0, 200), [1, 0.999, 0.001, 0], rtol=1e-8, atol=1e-10).y[0, -1]
    return float(1 - 0.999 * np.exp(10 * (theta - 1)))
