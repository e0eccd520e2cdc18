"""Large files as they are downloaded: Potsdam's pixels with a little noise, compressed in tiles."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.windows import Window

from benchmarks.scipy_fits import Array
from unmix_cli import extract
from unmix_cli.io.libraries.library import Library, write_library

# In stored units of 10000 to 1. Repeated pixels would otherwise compress better than real ones.
_NOISE = 8
_NODATA = -32768
_ROWS_AT_ONCE = 128
_PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 360000, 0, -30, 5820000)}
_SENTINEL_SIDE = 5490
_SENTINEL_NM = {"B02": 492, "B03": 560, "B04": 665, "B05": 704, "B06": 740, "B07": 783}
_SENTINEL_NM |= {"B8A": 865, "B11": 1614, "B12": 2202}
_COG = {"driver": "COG", "COMPRESS": "DEFLATE", "PREDICTOR": "YES", "OVERVIEWS": "NONE"}
ENMAP_LAYOUTS = {
    "COG": _COG,
    "tiles by band": {
        "driver": "GTiff",
        "COMPRESS": "DEFLATE",
        "PREDICTOR": 2,
        "INTERLEAVE": "BAND",
        "TILED": "YES",
    },
}
SENTINEL_LAYOUTS = {
    "COGs": (".tif", _COG | {"BLOCKSIZE": 1024}),
    "JPEG 2000": (
        ".jp2",
        {"driver": "JP2OpenJPEG", "REVERSIBLE": "YES", "QUALITY": 100, "BLOCKXSIZE": 640}
        | {"BLOCKYSIZE": 640},
    ),
}


@dataclass(frozen=True)
class Delivered:
    """A cube's files, the options that it needs, and a library of four of its spectra."""

    files: list[Path]
    options: list[str]
    library: Path


@dataclass(frozen=True)
class Potsdam:
    """The scene's valid pixels as stored, on all 224 bands, of which six hold nodata."""

    pixels: Array
    wavelengths: Array

    @classmethod
    def read(cls, path: Path) -> "Potsdam":
        from unmix_cli.io.cubes.opening import open_cube

        with open_cube(path) as cube, rasterio.open(path) as dataset:
            stored = dataset.read().reshape(dataset.count, -1).T
            pixels = np.full((len(stored), dataset.count), _NODATA, np.int16)
            pixels[:, cube.bands] = stored[:, cube.bands]
            is_valid = (stored[:, cube.bands] != _NODATA).all(axis=1) & stored.any(axis=1)
            return cls(pixels[is_valid], cube.raster.metadata.wavelengths)

    def strips(self, side: int, bands: Array | slice = slice(None)) -> Iterator[tuple[int, Array]]:
        """The first row and the values `(rows, side, n_bands)` of each strip of a square."""
        rng, pixels = np.random.default_rng(0), self.pixels[:, bands]
        for row in range(0, side, _ROWS_AT_ONCE):
            places = np.arange(row * side, min(side, row + _ROWS_AT_ONCE) * side)
            values = pixels[places % len(pixels)]
            noise = rng.integers(-_NOISE, _NOISE + 1, values.shape, np.int16)
            yield (
                row,
                np.where(values == _NODATA, values, values + noise).reshape(
                    -1, side, len(values.T)
                ),
            )

    def four_spectra(self, path: Path) -> Path:
        if not path.exists():
            good = self.pixels[0] != _NODATA
            spectra = extract(self.pixels[:, good] / 10000, 4, keep_suspect_bands=True)
            write_library(path, Library(tuple("abcd"), spectra, self.wavelengths[good]))
        return path


def enmap(folder: Path, scene: Potsdam, side: int, layout: str) -> Delivered:
    path = folder / f"enmap_{side}_{layout.replace(' ', '_')}.tif"
    if not path.exists():
        profile = {"count": len(scene.wavelengths), "dtype": "int16", "nodata": _NODATA}
        with rasterio.open(folder / "plain.tif", "w", **_square(side), **profile) as plain:
            plain.scales = [1e-4] * plain.count
            for band, centre in enumerate(scene.wavelengths, start=1):
                plain.update_tags(band, wavelength=f"{centre:g}", wavelength_units="Nanometers")
            for row, values in scene.strips(side):
                plain.write(values.transpose(2, 0, 1), window=Window(0, row, side, len(values)))
        _compress(folder / "plain.tif", path, ENMAP_LAYOUTS[layout])
    return Delivered([path], [], scene.four_spectra(folder / "four.csv"))


def sentinel(folder: Path, scene: Potsdam, layout: str, side: int = _SENTINEL_SIDE) -> Delivered:
    """A tile at 20 m: a file for each of nine bands."""
    suffix, options = SENTINEL_LAYOUTS[layout]
    paths = [folder / f"T33UUU_{side}_{name}_20m{suffix}" for name in _SENTINEL_NM]
    for path, centre in zip(paths, _SENTINEL_NM.values(), strict=True):
        if path.exists():
            continue
        band = np.abs(scene.wavelengths - centre).argmin(keepdims=True)
        with rasterio.open(
            folder / "plain.tif", "w", **_square(side), count=1, dtype="uint16"
        ) as plain:
            for row, values in scene.strips(side, band):
                stored = (values[..., 0] + 1000).clip(1).astype(np.uint16)
                plain.write(stored, 1, window=Window(0, row, side, len(values)))
        _compress(folder / "plain.tif", path, options)
    flags = ["--stack", "--sensor", "sentinel-2", "--scale", "10000", "--offset", "-0.1"]
    return Delivered(paths, flags, scene.four_spectra(folder / "four.csv"))


def neon(folder: Path, scene: Potsdam, side: int) -> Delivered:
    """HDF5 in NEON's layout, with gzip in chunks like those of its mosaic tiles."""
    import h5py

    path = folder / f"neon_{side}.h5"
    if not path.exists():
        with h5py.File(folder / "unfinished.h5", "w") as file:
            group = file.create_group("SITE/Reflectance")
            group["Metadata/Spectral_Data/Wavelength"] = scene.wavelengths
            shape = side, side, len(scene.wavelengths)
            chunks = min(side, 64), min(side, 64), 28
            array = group.create_dataset(
                "Reflectance_Data", shape, np.int16, chunks=chunks, compression="gzip"
            )
            array.attrs.update(Data_Ignore_Value=_NODATA, Scale_Factor=10000)
            for row, values in scene.strips(side):
                array[row : row + len(values)] = values
        (folder / "unfinished.h5").rename(path)
    return Delivered([path], [], scene.four_spectra(folder / "four.csv"))


def _square(side: int) -> dict[str, object]:
    return {"driver": "GTiff", "width": side, "height": side, "BIGTIFF": "IF_SAFER", **_PLACE}


def _compress(plain: Path, path: Path, options: dict[str, object]) -> None:
    unfinished = path.with_name(f"unfinished{path.suffix}")
    large = {} if path.suffix == ".jp2" else {"BIGTIFF": "IF_SAFER"}
    with rasterio.Env(GDAL_PAM_ENABLED=False, GDAL_CACHEMAX=2000):
        rasterio.shutil.copy(plain, unfinished, **options, **large)
    unfinished.rename(path)
    plain.unlink()
    os.sync()  # so that writing back does not disturb the timings
