"""Three invented towns, and the weekly cases that a simulated epidemic in them would report."""

import numpy as np
import pandas as pd

import netsim

_REPORTED, _DISPERSION = 0.25, 20


def tables() -> dict[str, pd.DataFrame]:
    towns = pd.DataFrame(
        {"node": ["Aldwick", "Brayford", "Dunmere"], "population": [120_000, 45_000, 18_000]}
    )
    links = [("Aldwick", "Brayford", 4_000), ("Brayford", "Aldwick", 9_000)]
    links += [("Aldwick", "Dunmere", 1_500), ("Dunmere", "Aldwick", 3_000)]
    commutes = pd.DataFrame(links, columns=["source", "target", "weight"])
    infection = netsim.Infection("S", "I", by="I", rate=0.45)
    recovery = netsim.Transition("I", "R", probability=0.2)
    result = netsim.simulate(
        netsim.Model(["S", "I", "R"], [infection, recovery]),
        netsim.Populations.from_tables(towns, commutes),
        initial={"I": {"Aldwick": 30}},
        parameters={"contact_multiplier": netsim.Schedule({"2025-02-03": 0.4})},
        start="2025-01-06",
        days=84,
        engine="deterministic",
    )
    daily = result.transitions(by="node").query("time > 0")
    week_end = result.dates()[-(-daily["time"] // 7) * 7]
    mean = _REPORTED * daily.groupby([week_end, "node"])["S->I"].sum()
    rng = np.random.default_rng(1)
    cases = rng.negative_binomial(_DISPERSION, _DISPERSION / (_DISPERSION + mean))
    reports = pd.Series(cases, mean.index.set_names(["date", "town"]), name="cases")
    return {"population.csv": towns, "commutes.csv": commutes, "cases.csv": reports.reset_index()}
