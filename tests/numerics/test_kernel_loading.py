"""Loading the kernels: from several threads, from trusted folders, with a supported Numba."""

import os
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from spectra import MATERIALS
from threadpoolctl import threadpool_info, threadpool_limits

import unmix_cli
from unmix_cli.numerics import compiled
from unmix_cli.runtime.blas import single_threaded_blas

pytest.importorskip("numba")

EIGHT_THREADS = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, unmix_cli

cube, truth = unmix_cli.simulate(size=(20, 30), count=4)
with ThreadPoolExecutor(8) as pool:
    results = list(pool.map(lambda _: unmix_cli.unmix(cube, truth.endmembers), range(24)))
alone = unmix_cli.unmix(cube, truth.endmembers)
assert all(np.array_equal(result.abundances, alone.abundances) for result in results)
print({result.details["fit"]["engine"] for result in results})
"""


def test_eight_threads_load_the_kernels_at_once():
    with compiled.using(True):  # so that the runs below share one compilation
        pass
    for _ in range(3):
        run = subprocess.run(
            [sys.executable, "-c", EIGHT_THREADS],
            env=os.environ | {compiled.SWITCH: "1"},
            capture_output=True,
            text=True,
            timeout=200,
        )
        assert (run.returncode, run.stdout) == (0, "{'numba'}\n"), run.stderr


def test_the_limit_on_blas_holds_until_the_last_thread_leaves():
    def threads():
        return min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with threadpool_limits(2):
        first, second = single_threaded_blas(), single_threaded_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == 1
        second.__exit__(None, None, None)
        assert threads() == 2


@pytest.fixture
def cache(tmp_path, monkeypatch):
    from unmix_cli.numerics.compiled import code_cache

    monkeypatch.setattr(code_cache, "_folders", lambda: [tmp_path / "first", tmp_path / "second"])
    code_cache.store("kernel.o", b"code")
    assert code_cache.fetch("kernel.o") == b"code"
    return code_cache


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize(
    ("path", "mode"),
    [("first", 0o777), ("first", 0o1777), ("first", 0o770), ("first/kernel.o", 0o666)],
)
def test_code_that_others_could_have_written_is_not_run(cache, tmp_path, path, mode):
    (tmp_path / path).chmod(mode)
    assert cache.fetch("kernel.o") is None
    cache.store("kernel.o", b"new code")
    assert cache.fetch("kernel.o") == b"new code"


@pytest.mark.skipif(os.name != "posix" or os.geteuid(), reason="only root can give a file away")
@pytest.mark.parametrize("path", ["first", "first/kernel.o"])
def test_another_users_code_is_not_run(cache, tmp_path, path):
    os.chown(tmp_path / path, 12345, 12345)
    assert cache.fetch("kernel.o") is None


def test_one_kernel_cannot_pass_for_another(cache, tmp_path):
    (tmp_path / "first/kernel.o").rename(tmp_path / "first/other.o")
    assert cache.fetch("other.o") is None


def test_the_declared_releases_of_numba_are_those_that_are_taken():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    lowest, highest = compiled.NUMBA_RELEASES
    expected = f"numba>={lowest[0]}.{lowest[1]},<{highest[0]}.{highest[1] + 1}"
    assert expected in project["optional-dependencies"]["fast"]


def test_another_release_of_numba_leaves_the_work_to_numpy(monkeypatch, caplog):
    monkeypatch.setenv(compiled.SWITCH, "1")
    monkeypatch.setattr(compiled, "_load", compiled._load.__wrapped__)
    monkeypatch.setattr(compiled, "NUMBA_RELEASES", ((0, 50), (0, 51)))
    result = unmix_cli.unmix(MATERIALS[:3], MATERIALS[:3])
    assert result.details["fit"]["engine"] == "numpy"
    assert f"Numba 0.50 to 0.51, and {version('numba')} is installed" in caplog.text
