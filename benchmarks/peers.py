"""netsim beside each peer: the same input, one core, compiled kernels, default recording."""

import statistics
import sys
import time
from importlib import metadata
from typing import Any

import numpy as np

from benchmarks import (
    changing_races,
    filter_races,
    graph_races,
    people_races,
    population_races,
    release_races,
)
from benchmarks.race import Race
from benchmarks.timing import Timed, duration, header, row, timed_once

_SECONDS = 10  # after three turns, a race goes on until it has lasted this long
RACES = {
    "sis": lambda: people_races.daily_against_graph_tool("SIS"),
    "sir": lambda: people_races.daily_against_graph_tool("SIR"),
    "cascade": people_races.cascade,
    "daily": people_races.daily,
    "event": lambda: people_races.exact("event"),
    "gillespie": lambda: people_races.exact("gillespie"),
    "tracing": people_races.testing_and_tracing,
    "partnerships": changing_races.partnerships,
    "turnover": changing_races.turnover,
    "mortal": lambda: changing_races.turnover(fatality=0.01),
    "small": release_races.small_runs,
    "demo": release_races.first_demo,
    "population": population_races.one_population,
    "populations": population_races.many_populations,
    "ode": population_races.ode_call,
    "scotland": population_races.scotland,
    "seir": population_races.stochastic_seir,
    "filter": filter_races.particle_filter,
    "arrays": graph_races.graph_to_arrays,
    "geographic": graph_races.geographic_edges,
}


def _in_turns(race: Race) -> list[tuple[float, tuple[Any, ...]]]:
    """The median seconds and the answers of each side. Turns spread a busy spell over both."""
    theirs, ours, began = list[Timed](), list[Timed](), time.monotonic()
    while len(theirs) < 3 or (len(theirs) < 300 and time.monotonic() < began + _SECONDS):
        # A quick peer gets as many in a row as netsim does, and so as warm a cache.
        for _ in range(race.repeats if theirs and theirs[0].seconds < 0.5 else 1):
            theirs.append(timed_once(race.theirs, len(theirs) + 1))
        for _ in range(race.repeats):
            ours.append(timed_once(race.ours, len(ours) + 1))
    sides = (zip(*side, strict=True) for side in (theirs, ours))
    return [(statistics.median(seconds), answers) for seconds, answers in sides]


def main(*names: str) -> None:
    header("work", "peer", "peer's time", "netsim", "ratio", "answers: peer, netsim")
    disagreements = []
    for name in names or RACES:
        race = RACES[name]()
        race.ours(0)
        if race.peer_compiles:
            race.theirs(0)
        (theirs, their_answers), (ours, our_answers) = _in_turns(race)
        theirs, ours = theirs / race.runs[0], ours / race.runs[1]
        answers = [
            np.mean([race.answer(one) for one in each]) for each in (their_answers, our_answers)
        ]
        if not abs(answers[1] - answers[0] - race.expected_gap) <= race.tolerance:
            disagreements.append(name)
        peer = f"{race.peer} {race.version or metadata.version(race.peer)}"
        agreement = f"{race.quantity} {answers[0]:,.7g}, {answers[1]:,.7g}"
        row(race.work, peer, duration(theirs), duration(ours), f"{theirs / ours:.3g}x", agreement)
    if disagreements:
        sys.exit(f"The answers disagree in: {', '.join(disagreements)}")
