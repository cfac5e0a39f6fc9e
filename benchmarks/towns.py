"""Scotland from its census tables: `python -m benchmarks.towns`, or with `small_areas` after it."""

import sys
import time
from typing import Any

import edge_generators
import netsim
from benchmarks.scaling import _peak_bytes
from benchmarks.timing import REFERENCE, duration, header, row

_FOLDER = REFERENCE / "scotland"
_SIZES = {1: 35, 2: 34, 3: 15, 4: 11.5, "5+": 4.5}
_TABLES: dict[str, dict[str, Any]] = {
    "boards": {
        "ages": _FOLDER / "fit" / "population.csv",
        "places": _FOLDER / "health-boards.geojson",
        "commuting": _FOLDER / "fit" / "commutes.csv",
    },
    "small_areas": {"ages": _FOLDER / "small-area-population.csv"},
}


def main(tables: str = "boards") -> None:
    header("step", "time", "CPU time", "peak memory so far")
    clocks = time.perf_counter(), time.process_time()

    def done(step: str) -> None:
        nonlocal clocks
        wall, cpu = time.perf_counter() - clocks[0], time.process_time() - clocks[1]
        row(step, duration(wall), duration(cpu), f"{_peak_bytes() / 1e9:.2f} GB")
        clocks = time.perf_counter(), time.process_time()

    town = edge_generators.town(household_sizes=_SIZES, seed=1, **_TABLES[tables])
    done(f"{len(town.people):,} people and {len(town.edges):,} edges")
    town.plot_mixing()
    done("the mixing matrices")
    weekdays = netsim.Layer(weekdays=["mon", "tue", "wed", "thu", "fri"])
    network = netsim.Individuals.from_tables(
        town.people, town.edges, layers={"school": weekdays, "work": weekdays}
    )
    del town
    done("`Individuals.from_tables`")
    model = netsim.models.seir(beta=0.05)
    netsim.simulate(model, network, initial={"I": 100}, start="2025-01-06", days=200, seed=1)
    done("an epidemic of 200 days")


if __name__ == "__main__":
    main(*sys.argv[1:])
