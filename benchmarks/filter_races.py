"""The particle filter beside pypomp's, on one model and with as many particles."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import netsim
from benchmarks.race import Race

_PEOPLE, _FIRST, _DAYS = 100_000, 20, 150
_VALUES = {"beta": 0.4, "sigma": 0.2, "gamma": 0.2, "share": 0.3}


def seir_reports() -> tuple[dict[str, Any], pd.DataFrame]:
    """The arguments of a simulation, and Poisson reports of a share of its daily onsets."""
    town = nx.Graph()
    town.add_node("town", population=_PEOPLE)
    model = netsim.models.seir(**{name: _VALUES[name] for name in ("beta", "sigma", "gamma")})
    setting = {"model": model, "network": netsim.Populations(town), "initial": {"I": _FIRST}}
    totals = netsim.simulate(**setting, days=_DAYS, seed=1).totals()
    onsets = np.diff(totals["I"] + totals["R"])
    reports = np.random.default_rng(1).poisson(_VALUES["share"] * onsets)
    return setting, pd.DataFrame({"time": np.arange(1, _DAYS + 1), "E->I": reports})


def particle_filter(particles: int = 10_000) -> Race:
    """pypomp has its own quick binomials, and is compiled beforehand. netsim's time includes
    checking its arguments and compiling the model.
    """
    import jax
    import jax.numpy as jnp
    import pypomp

    setting, table = seir_reports()

    def rinit(theta_: Any, key: Any, covars: Any, t0: Any) -> Any:
        return {"S": float(_PEOPLE - _FIRST), "E": 0.0, "I": float(_FIRST), "onsets": 0.0}

    @pypomp.vectorized
    def rproc(X_: Any, theta_: Any, key: Any, covars: Any, t: Any, dt: Any) -> Any:
        rates = theta_["beta"] * X_["I"] / _PEOPLE, theta_["sigma"], theta_["gamma"]
        caught, onsets, ended = (
            pypomp.random.fast_binomial(own, X_[name], -jnp.expm1(-rate * dt))
            for own, name, rate in zip(jax.random.split(key, 3), "SEI", rates, strict=True)
        )
        changes = {"S": -caught, "E": caught - onsets, "I": onsets - ended}
        return {name: X_[name] + change for name, change in changes.items()} | {"onsets": onsets}

    def dmeas(Y_: Any, X_: Any, theta_: Any, covars: Any, t: Any) -> Any:
        return jax.scipy.stats.poisson.logpmf(Y_["E->I"], theta_["share"] * X_["onsets"])

    peer = pypomp.Pomp(
        ys=table.set_index("time").astype(float).rename(index=float),
        theta=pypomp.PompParameters(_VALUES),
        statenames=["S", "E", "I", "onsets"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=1,
    )

    def theirs(seed: int) -> float:
        peer.pfilter(particles, key=jax.random.key(seed), thresh=0.7)
        return float(np.mean(peer.results_history[-1].logLiks))

    data = netsim.Counts(table, "poisson", reporting=_VALUES["share"])

    def ours(seed: int) -> float:
        return netsim.log_likelihood(**setting, data=data, particles=particles, seed=seed)

    work = f"Particle filter: `daily` SEIR, {_DAYS} Poisson counts, {particles:,} particles"
    return Race(work, "pypomp", theirs, ours, "log likelihood", 1.0, peer_compiles=True)
