"""`edge_generators.like`: how close its epidemics come, and how long a million people take.

    python -m benchmarks.like accuracy [--times 10] [NETWORK ...]
    python -m benchmarks.like million [--graph] [NETWORK ...]

The school and the campus are read from the folder that NETSIM_REFERENCE_DATA names.
"""

import argparse
import os
import time
from pathlib import Path

import networkx as nx

import edge_generators as eg
import netsim

DATA = Path(os.environ.get("NETSIM_REFERENCE_DATA", "../shared/data"))


def campus() -> nx.Graph:
    names = {f"class {day}": f"ClassNetPlatoon{day}" for day in "MTWRFS"}
    names |= {"room": "RoomNet", "bathroom": "HouseholdNet_10", "hall": "Building_net"}
    files = {layer: DATA / "campus" / f"{name}.graphml" for layer, name in names.items()}
    return netsim.read_layers(files, node_id="full_info_id")


def households() -> nx.Graph:
    people = eg.uniform_points(2_000, seed=1)
    people["work"] = people.index // 8
    homes = eg.households(people, sizes={1: 0.3, 2: 0.3, 3: 0.2, 5: 0.2}, weight=3, seed=1)
    return eg.to_graph(len(people), homes, eg.groups(people, "work", layer="work"))


NETWORKS = {
    "school": lambda: netsim.read_network(DATA / "school" / "primaryschool.csv.gz"),
    "campus": campus,
    "households": households,
    "geometric": lambda: nx.random_geometric_graph(2_000, 0.045, seed=1),
    "scale-free": lambda: nx.powerlaw_cluster_graph(2_000, 4, 0.6, seed=1),
}


def larger(real: nx.Graph, times: int, *, loose: bool = False) -> netsim.Individuals:
    tables = eg.like(real, times * len(real), loose=loose, seed=1, as_tables=True)
    return netsim.Individuals.from_tables(*tables)


def accuracy(real: nx.Graph, times: int) -> None:
    networks = {"real": real, "like": eg.like(real, seed=1)}
    if times > 1:
        networks[f"like x {times}"] = larger(real, times)
        if len(real) < 1_000:
            networks["loose"] = larger(real, times, loose=True)
    comparison = netsim.compare_networks(networks, random_graph=True, seed=1, workers=1)
    table = comparison.table.loc[["clustering"]]
    errors = {}
    for rate, outcomes in comparison.epidemics.groupby(level="rate", sort=False):
        for name in ("final_size", "peak_size", "curve_peak"):
            table.loc[f"{name} {rate}"] = outcomes[name].droplevel("rate")
            errors[f"{name} {rate}"] = (outcomes[f"{name}_se"] / outcomes[name]).max()
    first = table.pop("real")
    table = (100 * (table.div(first, axis=0) - 1)).round().add_suffix(", %")
    print(table.assign(real=first.round(3), largest_se=errors).round(3).to_string())


def million(real: nx.Graph, as_graph: bool) -> None:
    began, used = time.perf_counter(), time.process_time()
    made = eg.like(real, 1_000_000, seed=1, as_tables=not as_graph)
    took = f"{time.perf_counter() - began:.1f} s ({time.process_time() - used:.1f} s of CPU)"
    print(f"{made.number_of_edges() if as_graph else len(made[1]):,} edges in {took}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["accuracy", "million"])
    parser.add_argument("networks", nargs="*", default=list(NETWORKS))
    parser.add_argument("--times", type=int, default=10, help="the size of the larger network")
    parser.add_argument("--graph", action="store_true", help="make a networkx graph, not tables")
    options = parser.parse_intermixed_args()
    for name in options.networks:
        print(name, flush=True)
        if options.task == "accuracy":
            accuracy(NETWORKS[name](), options.times)
        else:
            million(NETWORKS[name](), options.graph)
