"""Which slices of which chains the workers get, with stand-ins for the chains."""

import contextlib
import threading
from typing import NamedTuple

import pytest

from netsim import InputError
from netsim.inference.mcmc import chain_queue
from netsim.simulation.parallel import Workers

PATIENCE = 20  # seconds


class Run(NamedTuple):
    sweeps: int


@pytest.fixture
def queue_of():
    with contextlib.ExitStack() as stack:

        def build(advance, runs, workers=2):
            pool = stack.enter_context(Workers(None, workers=workers))
            queue = chain_queue.ChainQueue(pool, runs, 0, None, lambda _, task: advance(task))
            return stack.enter_context(contextlib.closing(queue))

        yield build


@pytest.mark.parametrize("is_refused", [False, True])
def test_an_idle_worker_goes_ahead_and_what_it_finds_waits_until_it_is_needed(queue_of, is_refused):
    went_ahead, done, runs = threading.Event(), [], [None, None]

    def advance(task):
        done.append((task.number, task.until))
        if (task.number, task.until) == (1, 1000):
            assert went_ahead.wait(PATIENCE)
        if (task.number, task.until) == (0, 2000):
            went_ahead.set()
            if is_refused:
                raise InputError("too many events")
        return Run(task.until)

    queue = queue_of(advance, runs)
    list(queue.advance(1000, 2000))
    assert runs == [Run(1000)] * 2
    with pytest.raises(InputError) if is_refused else contextlib.nullcontext():
        list(queue.advance(2000, 2000))
        assert runs == [Run(2000)] * 2
        assert sorted(done) == [(0, 1000), (0, 2000), (1, 1000), (1, 2000)]


def test_one_worker_does_nothing_that_may_not_be_needed(queue_of):
    goals, runs = set(), [None] * 3

    def advance(task):
        goals.add(task.until)
        return Run((task.run.sweeps if task.run else 0) + 250)

    list(queue_of(advance, runs, workers=1).advance(1000, 2000))
    assert (goals, runs) == ({1000}, [Run(1000)] * 3)


def test_the_refusal_is_the_first_chains_though_another_comes_sooner(queue_of):
    heard = threading.Event()

    def advance(task):
        assert task.number or heard.wait(PATIENCE)
        raise InputError(f"chain {task.number}")

    with pytest.raises(InputError, match="chain 0"):
        for _ in queue_of(advance, [None, None]).advance(1000, 2000):
            heard.set()
