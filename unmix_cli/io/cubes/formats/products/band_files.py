"""A multispectral product with a file for each band, as one raster."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.band_metadata import read_band_metadata
from unmix_cli.io.cubes.formats.envi.fields import Fields
from unmix_cli.io.cubes.formats.products.files import ProductFile
from unmix_cli.io.cubes.joining import joined
from unmix_cli.io.cubes.stored import QualityLayer, StoredRaster
from unmix_cli.io.responses import Response


class BandFile(NamedTuple):
    """A band as the product describes it. Reflectance is `stored * gain + offset`.

    Attributes:
        name: that of its file, which is None if it is missing.
    """

    label: str
    name: str
    file: ProductFile | None
    gain: float
    offset: float
    response: Response


def open_band_files(
    product: ProductFile, kind: str, bands: Sequence[BandFile], nodata: int, quality: QualityLayer
) -> StoredRaster:
    """The bands as one raster. What the product says of them replaces what their files say."""
    parts: list[StoredRaster] = []
    with ExitStack() as on_failure:
        for band in bands:
            if band.file is None:
                raise InputError(
                    f"{product}: the file of band {band.label}, {band.name}, is missing. Download "
                    "it, or give the files of the bands that you have with --stack."
                )
            parts.append(band.file.open_raster())
            on_failure.callback(parts[-1].close)
            difference = parts[0].grid.difference(parts[-1].grid)
            if difference or parts[-1].band_count != 1:
                cause = difference or "it has several bands"
                raise InputError(
                    f"{band.file}: does not match {bands[0].name} ({cause}). Use the files as "
                    "they were downloaded."
                )
        described = {
            "data gain values": ",".join(repr(band.gain) for band in bands),
            "data offset values": ",".join(repr(band.offset) for band in bands),
            "data ignore value": str(nodata),
        }
        metadata = read_band_metadata(Fields(product.on_disk, described), len(bands))
        on_failure.pop_all()
    labels, responses = [band.label for band in bands], [band.response for band in bands]
    raster = joined(parts, kind)
    return replace(
        raster,
        files=tuple(dict.fromkeys([*raster.files, product.on_disk])),
        metadata=metadata.with_responses(labels, responses),
        quality=(quality,),
    )
