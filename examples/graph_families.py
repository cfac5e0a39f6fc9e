"""One SIR epidemic on three graphs with the same mean degree: structure alone sets them apart."""

import matplotlib.pyplot as plt

import edge_generators as eg
import netsim

PEOPLE = 10_000

model = netsim.Model(
    compartments=["S", "I", "R"],
    transitions=[
        netsim.Infection("S", "I", by="I", rate=0.03),
        netsim.Transition("I", "R", rate=0.1),
    ],
)
families = {
    "Erdős-Rényi": eg.erdos_renyi(PEOPLE, mean_degree=10, seed=1),
    "Barabási-Albert": eg.barabasi_albert(PEOPLE, m=5, seed=2),
    "small world": eg.small_world(PEOPLE, k=10, rewire=0.1, seed=3),
}

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for name, edges in families.items():
    degree = eg.degrees(PEOPLE, edges)["all"]
    left.ecdf(degree[degree > 0], complementary=True, label=name)

    people = netsim.Individuals.from_tables(PEOPLE, edges)
    result = netsim.simulate(model, people, initial={"I": 10}, days=250, runs=50, seed=4)
    infectious = result.totals().groupby("time")["I"]
    median = infectious.median()
    right.plot(median, label=name)
    right.fill_between(
        median.index, infectious.quantile(0.05), infectious.quantile(0.95), alpha=0.2
    )

left.set(xscale="log", yscale="log", xlabel="contacts", ylabel="share of people with more")
left.set_title("Ten contacts each, on average")
right.set(xlabel="day", ylabel="infectious people", title="Median and 90% of 50 runs")
right.legend(frameon=False)
figure.savefig("graph_families.png", dpi=150)
