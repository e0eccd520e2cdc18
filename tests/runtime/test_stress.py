"""A quick, seeded part of `benchmarks/stress.py`: each kind of moment once."""

import itertools
import random
import sys

import pytest

from benchmarks.stress import CHOSEN_MOMENTS, COMPILING, RANDOM_MOMENTS, SIGNALS, Stress
from unmix_cli.runtime.cores import available_cores

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or available_cores() < 2, reason="needs Linux and two cores"
)
CASES = list(zip([*CHOSEN_MOMENTS, *RANDOM_MOMENTS], itertools.cycle(SIGNALS)))
EARLY = 31  # a seed whose first draw is 0.01, so that little is compiled before the signal


@pytest.fixture(scope="module")
def stress(tmp_path_factory):
    return Stress(tmp_path_factory.mktemp("stress"))


@pytest.mark.parametrize(("moment", "number"), CASES, ids=[moment.trap for moment, _ in CASES])
def test_a_struck_run_ends_promptly_and_leaves_nothing(stress, moment, number):
    if moment.uses_kernels:
        pytest.importorskip("numba")
    assert stress.strike(moment, number, random.Random(0)) == []


def test_a_signal_while_the_kernels_compile(stress):
    pytest.importorskip("numba")
    assert stress.strike(COMPILING, SIGNALS[0], random.Random(EARLY)) == []


def test_eight_threads_get_the_results_of_one(stress):
    pytest.importorskip("numba")
    assert stress.call_api(random.Random(0)) == []
