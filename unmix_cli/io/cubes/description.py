"""What is understood of a cube, for `info`."""

import math
from pathlib import Path
from typing import Any

from unmix_cli.io.cubes.band_metadata import BandMetadata
from unmix_cli.io.cubes.band_selection import by_reason, excluded_bands
from unmix_cli.io.cubes.calibration import Calibration
from unmix_cli.io.cubes.formats.envi.grid import read_grid
from unmix_cli.io.cubes.formats.envi.header import data_candidates, read_raster_header
from unmix_cli.io.cubes.mask_checks import read_and_judge_masks
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.io.cubes.options import NO_OPTIONS, CubeOptions
from unmix_cli.io.cubes.scaling import declared_calibration
from unmix_cli.io.grid import Grid


def describe_cube(path: Path, options: CubeOptions = NO_OPTIONS) -> dict[str, Any]:
    """What is understood of a cube, or of a header without data, as JSON values.

    Wavelengths, widths and names cover every band of the file, and bands count from 1.
    """
    path = Path(path)
    if path.suffix.lower() == ".hdr" and not data_candidates(path):
        header = read_raster_header(path)
        declared = declared_calibration(header, options)
        return _description(
            {"kind": "header", "format": "envi", "files": [str(path.absolute())]},
            (read_grid(header), header.bands, header.dtype.name, header.interleave),
            header,
            None if declared.source == "inferred" else declared,
            excluded_bands(str(path), header, header.bands, options),
            _nodata_value(header, options),
        )
    with open_cube(path, options) as cube:
        raster, masked = cube.raster, read_and_judge_masks(cube, allows_empty=True)
        description = _description(
            {"kind": "cube", "format": raster.format, "files": list(map(str, cube.files))},
            (cube.map_grid, raster.band_count, raster.dtype.name, raster.interleave),
            raster.metadata,
            cube.calibration,
            cube.bad_bands,
            _nodata_value(raster.metadata, options),
        )
    return description | ({"cloud_pixels": masked["cloud"]} if masked else {})


def _description(
    identity: dict[str, Any],
    storage: tuple[Grid, int, str, str],
    metadata: BandMetadata,
    calibration: Calibration | None,
    bad_bands: dict[int, str],
    nodata: float | None,
) -> dict[str, Any]:
    grid, count, data_type, interleave = storage
    return identity | {
        "rows": grid.shape[0],
        "cols": grid.shape[1],
        "bands": count,
        "bands_used": count - len(bad_bands),
        "data_type": data_type,
        "interleave": interleave,
        "wavelengths_nm": None if metadata.wavelengths is None else metadata.wavelengths.tolist(),
        "fwhm_nm": None if metadata.fwhm is None else metadata.fwhm.tolist(),
        "scale": calibration and calibration.scale,
        "scale_source": calibration and calibration.source,
        "offset": calibration and calibration.offset,
        "bad_bands": {why: [b + 1 for b in bands] for why, bands in by_reason(bad_bands).items()},
        "nodata": nodata if nodata is None or math.isfinite(nodata) else str(nodata),
        **grid.describe(),
        "band_names": metadata.band_names and list(metadata.band_names),
    }


def _nodata_value(metadata: BandMetadata, options: CubeOptions) -> float | None:
    return metadata.ignore_value if options.nodata is None else options.nodata
