"""A long run is announced. The clock is the test's own, so nothing here is timed."""

from types import SimpleNamespace

import numpy as np
import pytest
from cube_files import array_cube

from unmix_cli.endmembers import Endmembers
from unmix_cli.jobs import forecast
from unmix_cli.solvers.base import Unmixer


class Costly(Unmixer):
    block_pixels = 4096

    def __init__(self, names, per_call, per_pixel):
        super().__init__(Endmembers.named(np.arange(len(names))[:, None], names), nonlinear=False)
        self.per_call, self.per_pixel, self.now = per_call, per_pixel, 0.0
        self.details = {"model": "ppnmm", "solver": "taylor"}

    def apply(self, block):
        self.now += self.per_call + self.per_pixel * len(block)


@pytest.mark.parametrize(
    ("names", "per_call", "per_pixel", "valid_rows", "expected"),
    [
        ("aab", 0, 0.02, 1000, "about 2.8 hours. With a class library, --model cover"),
        ("abc", 0.1, 0.001, 1000, "about 9 minutes. --model lmm"),
        ("abcdefghijklmnopq", 0, 0.001, 1000, "--class-column"),
        ("abc", 0.3, 1e-5, 1000, ""),
        ("abc", 0, 0.001, 150, ""),
    ],
)
def test_the_warning(monkeypatch, caplog, names, per_call, per_pixel, valid_rows, expected):
    cube = np.zeros((1000, 1000, 1), np.float32)
    cube[400 : 400 + valid_rows] = cube[: max(0, valid_rows - 600)] = 1
    unmixer = Costly(names, per_call, per_pixel)
    monkeypatch.setattr(forecast, "time", SimpleNamespace(perf_counter=lambda: unmixer.now))
    forecast.warn_if_long(array_cube(cube, from_every_block=False).sample, unmixer, workers=2)
    assert expected in caplog.text and bool(expected) == bool(caplog.text)
    assert unmixer.now < 10


def test_it_reaches_a_log_file_and_the_record(run, tmp_path, monkeypatch):
    monkeypatch.setattr(forecast, "LONG_SECONDS", 0.0)
    run("simulate", "-o", tmp_path, "--size", "20x20")
    call = "unmix", tmp_path / "cube.tif", "-e", tmp_path / "truth/endmembers.csv"
    assert "--model ppnmm will take about" in run(*call, "-o", tmp_path / "out").stderr
    assert "will take about" in (tmp_path / "out/run.json").read_text()
