"""Writing cloud-optimised GeoTIFFs: a plain one first, which GDAL's COG driver then converts."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import rasterio.shutil
from rasterio.io import MemoryFile

from unmix_cli.arrays import Floats
from unmix_cli.errors import OptionError
from unmix_cli.io.gdal import GDAL_ERRORS, quiet_gdal, root_cause
from unmix_cli.io.grid import Grid
from unmix_cli.io.results.geotiff import GeotiffWriter, gdal_warnings, options_for_classes
from unmix_cli.io.results.legend import Legend

# Fractions compress little, and DEFLATE's higher levels gain a few percent for twice the time.
_DEFAULTS = {"COMPRESS": "DEFLATE", "LEVEL": "1", "BIGTIFF": "IF_SAFER", "NUM_THREADS": "ALL_CPUS"}
_TAKE_A_PREDICTOR = ("DEFLATE", "LZW", "ZSTD")
_MANY_BANDS = 16  # a tile holds all bands, so beyond this it is made smaller
_REPROJECTING = {"TILING_SCHEME", "TARGET_SRS", "RES", "EXTENT"}
_LABEL_MAPS = ("selection",)  # their values are numbers of spectra, which have no mean


class CogWriter(GeotiffWriter):
    """The values are checked after the conversion, as those of a plain GeoTIFF are."""

    def __init__(
        self,
        stem: Path,
        grid: Grid,
        band_names: Sequence[str],
        wavelengths: Floats | None,
        creation_options: Mapping[str, str],
        legend: Legend | None,
    ) -> None:
        super().__init__(stem, grid, band_names, wavelengths, {}, legend)
        self._options = _with_defaults(creation_options, len(band_names))
        if legend:
            self._options = options_for_classes(self._options)
        if legend or stem.name in _LABEL_MAPS:
            self._options["RESAMPLING"] = "NEAREST"

    def _close(self) -> None:
        super()._close()
        plain = self.path.replace(self.path.with_suffix(".plain.tif"))
        try:
            rasterio.shutil.copy(plain, self.path, driver="COG", **self._options)
        finally:
            plain.unlink()


def try_cog_options(options: Mapping[str, str]) -> None:
    """Convert a small map in memory, and raise `OptionError` if GDAL objects to the options."""
    profile = {"width": 16, "height": 16, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    with gdal_warnings() as problems, quiet_gdal(GDAL_PAM_ENABLED=False):
        if _REPROJECTING & options.keys():
            problems.append("the maps stay on the cube's grid")
        try:
            with MemoryFile() as plain, MemoryFile() as converted:
                with plain.open(driver="GTiff", **profile) as dataset:
                    dataset.write(np.ones((1, 16, 16), np.float32))
                if not problems:
                    settings = _with_defaults(options, 1)
                    rasterio.shutil.copy(plain.name, converted.name, driver="COG", **settings)
        except (*GDAL_ERRORS, ValueError) as error:
            problems.append(root_cause(error))
    if problems:
        given = " ".join(f"{key}={value}" for key, value in options.items())
        raise OptionError(f"--co {given} with --format cog: {problems[0].rstrip('.')}.")


def _with_defaults(given: Mapping[str, str], count: int) -> dict[str, str]:
    """Overviews are means, which keep fractions between 0 and 1 where GDAL's cubic would not."""
    options = {key.upper(): str(value) for key, value in given.items()}
    defaults = _DEFAULTS | {"RESAMPLING": "AVERAGE"}
    defaults["BLOCKSIZE"] = "512" if count <= _MANY_BANDS else "128"
    codec = options.get("COMPRESS", defaults["COMPRESS"]).upper()
    if codec in _TAKE_A_PREDICTOR:
        defaults["PREDICTOR"] = "YES"
    if codec != _DEFAULTS["COMPRESS"]:
        del defaults["LEVEL"]
    return defaults | options
