"""The pool of threads."""

import os
import threading

import pytest

from unmix_cli.runtime.workers import Threads


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs CPU affinity")
def test_a_full_pool_takes_a_core_for_each_thread_and_leaves_the_caller_free():
    cores = os.sched_getaffinity(0)
    all_started = threading.Barrier(len(cores), timeout=30)

    def own_cores(_):
        all_started.wait()
        return os.sched_getaffinity(0)

    taken = list(Threads(len(cores)).map(own_cores, cores))
    assert sorted(map(sorted, taken)) == [[core] for core in sorted(cores)]
    assert os.sched_getaffinity(0) == cores
    assert list(Threads(len(cores) + 1).map(os.sched_getaffinity, [0])) == [cores]
