"""The four individual engines on the extended SEIRS model. Writes engines_side_by_side.png.

The exact engines agree with each other. A step of a day lengthens every stay, which makes the
stepped engines' epidemic later and higher; a short step closes the gap.
"""

import warnings

import matplotlib.pyplot as plt
import networkx as nx
import pandas as pd

import netsim

model = netsim.models.extended_seirs(beta=0.6)
people = netsim.Individuals(nx.barabasi_albert_graph(3_000, 5, seed=1))
CURVES = {"E": "exposed", "I_s": "symptomatic", "I_d": "detected"}


def bands(engine: str, dt: float | None = None) -> pd.DataFrame:
    result = netsim.simulate(
        model, people, initial={"E": 25}, days=100, engine=engine, dt=dt, runs=30, seed=1
    )
    return result.bands([0.05, 0.95]).set_index("compartment")


# The warning about long steps describes the very bias that this picture shows.
warnings.simplefilter("ignore", netsim.NetsimWarning)
figure, axes = plt.subplots(1, 4, figsize=(13, 3.8), sharey=True, layout="constrained")
exact = bands("event")
for ax, engine in zip(axes, ["event", "gillespie", "daily", "batched"], strict=True):
    table = exact if engine == "event" else bands(engine)
    fine = bands(engine, dt=0.1) if engine in ("daily", "batched") else None
    for number, (compartment, label) in enumerate(CURVES.items()):
        curve, colour = table.loc[compartment], f"C{number}"
        ax.fill_between(curve["time"], curve["q5"], curve["q95"], color=colour, alpha=0.2, lw=0)
        ax.plot(curve["time"], curve["mean"], color=colour, label=label)
        if fine is not None:
            ax.plot(curve["time"], fine.loc[compartment, "mean"], "--", color=colour, lw=1.2)
        ax.plot(curve["time"], exact.loc[compartment, "mean"], ":", color="black", lw=1)
    ax.set(title=engine, xlabel="day", xlim=(0, 100))
    ax.spines[["top", "right"]].set_visible(False)
axes[0].set(ylabel="people (mean, and 90% of runs)", ylim=(0, None))
axes[0].plot([], [], ":", color="black", lw=1, label="the event engine's mean")
axes[0].plot([], [], "--", color="grey", lw=1.2, label="with dt = 0.1")
figure.legend(
    *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
)
figure.savefig("engines_side_by_side.png", dpi=120)
