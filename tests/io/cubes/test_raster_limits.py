"""Limits on size, memory and disk. Each test runs a process of its own under a system limit."""

import gzip
import os
import subprocess
import sys
import textwrap

import pytest
from cube_files import gdal_open, reflectance, replace_in, write_envi

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="relies on Linux resource limits")

PRELUDE = """
import re, resource, sys
from pathlib import Path
import numpy as np
from unmix_cli.errors import InputError, UnmixError
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.io.grid import Grid
from unmix_cli.io.results.rasters import RasterWriter
from unmix_cli.scene import Window, plan_windows
"""


def run_python(folder, code):
    result = subprocess.run(
        [sys.executable, "-c", PRELUDE + textwrap.dedent(code)],
        cwd=folder,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()


def test_input_past_a_limit_is_refused_under_a_memory_cap(tmp_path):
    claims = {
        "bands": ("bands = 4", "bands = 2000000000"),
        "side": ("lines = 6", "lines = 900000000000"),
        "library": ("samples = 5\nlines = 6\nbands = 4", "samples=9e9\nlines=1\nspectra names={a}"),
        "size": ("samples = 5\nlines = 6", "samples = 90000\nlines = 90000"),
        "zipped": ("samples = 5\nlines = 6", "samples = 90000\nlines = 90000"),
    }
    for name, claim in claims.items():
        replace_in(write_envi(tmp_path, reflectance(), name=name), *claim)
    (tmp_path / "zipped.img").write_bytes(gzip.compress(bytes(480)))
    write_envi(tmp_path, reflectance(), name="swollen")
    (tmp_path / "swollen.img").write_bytes(gzip.compress(bytes(2**20)) * 4000)
    os.truncate(write_envi(tmp_path, reflectance(), name="long"), 2**32)
    sparse = {"driver": "GTiff", "dtype": "float32", "sparse_ok": True, "tiled": True}
    for name, side, tile in (("tile", 8192, 8192), ("vast", 2**20, 2**10)):
        size = {"width": side, "height": side, "blockxsize": tile, "blockysize": tile}
        gdal_open(tmp_path / f"{name}.tif", "w", count=8, **sparse, **size).close()
    causes = {
        "bands.hdr": "limit of 20,000",
        "side.hdr": "past the limit",
        "library.hdr": "library's limit",
        "size.hdr": "holds 480 bytes",
        "zipped.hdr": "unpacks to at most",
        "swollen.hdr": "unpacks to over",
        "long.hdr": "limit of 16,777,216 bytes",
        "tile.tif": "a block of 8192 x 8192",
        "vast.tif": "past the limit",
    }
    code = f"""
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
        for name in {list(causes)}:
            try:
                open_cube(Path(name))
            except InputError as error:
                print(error)
    """
    for message, cause in zip(run_python(tmp_path, code), causes.values(), strict=True):
        assert cause in message


def test_write_past_a_file_size_limit_always_raises(tmp_path):
    code = """
        values = np.random.default_rng(0).random((2, 256, 256), "f4")

        def write(raster_format, options):
            with RasterWriter(Path("x"), Grid((256, 256)), "ab", raster_format, options) as writer:
                writer.write(Window(0, 0, 256, 256), values)
            return writer.files[0].stat().st_size

        forms = [("envi", {}), ("gtiff", {}), ("gtiff", {"COMPRESS": "LZW"})]
        for form, size in [(form, write(*form)) for form in forms]:
            for limit in (0, 100, size // 2, size - 5000, size - 1, size):
                resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
                try:
                    print(write(*form) == size and "complete")
                except (OSError, UnmixError):
                    print("raised")
    """
    assert run_python(tmp_path, code) == (["raised"] * 5 + ["complete"]) * 3


def test_memory_does_not_grow_with_height(tmp_path):
    code = """
        strip = np.random.default_rng(0).random((20, 1, 500), "f4").repeat(50, axis=1)
        for rows in (600, 2400):
            for form in [("envi", {}), ("gtiff", {}), ("gtiff", {"COMPRESS": "PACKBITS"})]:
                with RasterWriter(Path("x"), Grid((rows, 500)), ["b"] * 20, *form) as writer:
                    for row in range(0, rows, 50):
                        writer.write(Window(row, 0, 50, 500), strip)
                with open_cube(writer.files[0]) as cube:
                    assert all(cube.read(window)[1].all() for window in plan_windows(cube))
                writer.files[0].unlink()
            print(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
    """
    short, tall = map(int, run_python(tmp_path, code))
    assert tall - short < 15_000  # kB; the rasters differ by 70,000


def test_raw_cube_needs_no_heavy_import(tmp_path):
    write_envi(tmp_path, reflectance())
    code = """
        open_cube(Path("scene.hdr")).read(Window(0, 0, 6, 5))
        print({"rasterio", "scipy", "matplotlib", "numpy.ma"} & set(sys.modules))
    """
    assert run_python(tmp_path, code) == ["set()"]
