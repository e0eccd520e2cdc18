"""Small cubes on disk, written without the package's own writers."""

import warnings

import numpy as np
import rasterio

from unmix_cli.io.cubes.opening import open_cube, read_and_judge_sample
from unmix_cli.io.cubes.options import CubeOptions
from unmix_cli.io.cubes.sampling import SampleRequest
from unmix_cli.jobs.arrays import Pixels
from unmix_cli.scene import Area, margin_of, plan_windows

TYPE_CODES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}
AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}


def reflectance(rows=6, cols=5, bands=4, seed=0):
    """`(rows, cols, bands)` float32 in steps of 0.01, which every scale and type holds."""
    return (np.random.default_rng(seed).integers(5, 90, (rows, cols, bands)) / 100).astype("f4")


def counts(*shape, dtype="i2"):
    """The same values on a scale of 10000."""
    return np.round(reflectance(*shape) * 10000).astype(dtype)


def write_envi(folder, values, extra="", interleave="bsq", name="scene", offset=0):
    """Write `name.img` and `name.hdr`, and return the header's path."""
    (folder / f"{name}.img").write_bytes(
        b"\7" * offset + values.transpose(AXES[interleave]).tobytes()
    )
    header = folder / f"{name}.hdr"
    header.write_text(
        "ENVI\nsamples = {1}\nlines = {0}\nbands = {2}\n".format(*values.shape)
        + f"header offset = {offset}\nfile type = ENVI Standard\n"
        + f"data type = {TYPE_CODES[values.dtype.str[1:]]}\ninterleave = {interleave}\n"
        + f"byte order = {int(values.dtype.str[0] == '>')}\n{extra}\n",
        encoding="utf-8",
    )
    return header


def gdal_open(path, *arguments, **profile):
    with warnings.catch_warnings(action="ignore"):
        return rasterio.open(path, *arguments, **profile)


def write_tiff(folder, values, edit=None, name="scene", **profile):
    """Write `name.tif`, letting `edit` add to the open dataset, and return its path."""
    path = folder / f"{name}.tif"
    profile |= dict(zip(("height", "width", "count"), values.shape, strict=True))
    with gdal_open(path, "w", driver="GTiff", dtype=values.dtype, **profile) as dataset:
        if edit:
            edit(dataset)
        dataset.write(values.transpose(2, 0, 1))
    return path


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def read_scene(scene):
    """`(rows, cols, n_bands)` from a scene's planned windows, with NaN in invalid pixels."""
    values = np.full((*scene.shape, scene.n_bands), -7.0)
    for window in plan_windows(scene):
        pixels, valid = scene.read(window)
        values[window.slices] = np.where(valid[:, None], pixels, np.nan).reshape(*window[2:], -1)
    return values


def array_cube(values, size=10_000, **request):
    """A sampled cube of reflectance in memory, `(rows, cols, n_bands)`, as the API makes it."""
    request = {"with_neighbours": True, "from_every_block": True} | request
    return read_and_judge_sample(Pixels.of(values).source(), SampleRequest(size=size, **request))


def read_block(scene, window, offsets=()):
    """A window's valid pixels, with their neighbours at these offsets."""
    return Area.read(scene, window, margin_of(offsets)).valid_block(offsets)


def read_cube(path, **options):
    with open_cube(path, CubeOptions(**options)) as cube:
        return read_scene(cube)


def assert_reads_as(path, expected, **options):
    np.testing.assert_allclose(read_cube(path, **options), expected, rtol=1e-6, atol=1e-7)
