"""Products in zip and tar archives. They are read where they lie, through GDAL.

Nothing is ever written under a name that an archive holds.
"""

import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
import rasterio

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.products.files import ProductFile, damaged
from unmix_cli.io.cubes.gdal_dataset import stored_dataset
from unmix_cli.io.cubes.raw_reader import Layout, RawReader
from unmix_cli.io.cubes.stored import StoredRaster
from unmix_cli.io.gdal import GDAL_ERRORS, gdal_window, quiet_gdal, root_cause
from unmix_cli.scene import BLOCK_VALUES, Window

# Whatever else a name ends in is ENVI data. No other driver is let near an archive's files.
_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".jp2": "JP2OpenJPEG"}
_FAILURES = (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


@dataclass(frozen=True)
class ArchivedFile:
    """A `ProductFile` in an archive.

    Attributes:
        archive: a file on disk, or a zip within another archive, as EnMAP is delivered.
        member: its name there.
        members: the names of all the files there.
    """

    archive: "Path | ArchivedFile"
    member: str
    members: tuple[str, ...] = field(repr=False)

    def __str__(self) -> str:
        return f"{self.archive}/{PurePosixPath(self.member)}"

    @property
    def name(self) -> str:
        return PurePosixPath(self.member).name

    @property
    def on_disk(self) -> Path:
        return self.archive.absolute() if isinstance(self.archive, Path) else self.archive.on_disk

    @property
    def gdal_name(self) -> str:
        system = "vsizip" if _is_zip(self.archive) else "vsitar"
        outer = self.on_disk if isinstance(self.archive, Path) else self.archive.gdal_name
        return f"/{system}/{{{outer}}}/{PurePosixPath(self.member)}"

    def neighbours(self, subfolder: str = "") -> dict[str, ProductFile]:
        folder = PurePosixPath(self.member).parent / subfolder
        beside = (name for name in self.members if PurePosixPath(name).parent == folder)
        return {PurePosixPath(name).name: replace(self, member=name) for name in sorted(beside)}

    def read_bytes(self, most: int) -> bytes:
        with _opened_file(self) as file:
            return file.read(most)

    def open_raster(self) -> StoredRaster:
        path = Path(self.gdal_name)
        with _opened_dataset(self) as dataset:
            raster = replace(stored_dataset(path, dataset), files=(self.on_disk,))
        if raster.band_count == 1:
            return raster
        # A window lies in as many places as there are bands, and a packed file is slow to seek in.
        layout = _band_after_band(raster)
        copy = RawReader(self.on_disk, layout, partial(_unpack_pixels, self, layout))
        return replace(raster, readers=(copy, *raster.readers))


def list_archive(archive: Path | ArchivedFile) -> list[ArchivedFile]:
    """Its regular files. An archive that is cut short is refused."""
    with _opened_archive(archive) as opened:
        if isinstance(opened, zipfile.ZipFile):
            names = tuple(entry.filename for entry in opened.infolist() if not entry.is_dir())
        else:
            names = tuple(entry.name for entry in opened if entry.isfile())
            # tarfile takes the end of the file for the empty block that ends an archive.
            if opened.fileobj.tell() < opened.offset + tarfile.BLOCKSIZE:
                raise damaged(archive, "it ends before its last file")
    # macOS adds a `._NAME` beside each file.
    files = (ArchivedFile(archive, name, names) for name in sorted(names))
    return [file for file in files if not file.name.startswith(".")]


def _is_zip(archive: Path | ArchivedFile) -> bool:
    return archive.name.lower().endswith(".zip")


@contextmanager
def _opened_archive(archive: Path | ArchivedFile) -> Iterator[Any]:
    open_archive = zipfile.ZipFile if _is_zip(archive) else _open_tar
    try:
        with _opened_file(archive) as file, open_archive(file) as opened:
            yield opened
    except _FAILURES as error:
        raise damaged(archive, str(error).partition("\n")[0].rstrip(":.")) from error


def _open_tar(file: IO[bytes]) -> tarfile.TarFile:
    is_gzip = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    return tarfile.open(fileobj=file, mode="r:gz" if is_gzip else "r:")


@contextmanager
def _opened_file(file: Path | ArchivedFile) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        if isinstance(file, Path):
            yield stack.enter_context(open(file, "rb"))
        elif _is_zip(file.archive):
            archive = stack.enter_context(_opened_archive(file.archive))
            yield stack.enter_context(archive.open(file.member))
        else:  # stop at the entry: looking it up by name would read the archive to its end
            archive = stack.enter_context(_opened_archive(file.archive))
            yield archive.extractfile(next(entry for entry in archive if entry.name == file.member))


@contextmanager
def _opened_dataset(file: ArchivedFile) -> Iterator[Any]:
    driver = _DRIVERS.get(PurePosixPath(file.name).suffix.lower(), "ENVI")
    try:
        with quiet_gdal(), rasterio.open(file.gdal_name, driver=driver) as dataset:
            yield dataset
    except GDAL_ERRORS as error:
        is_unknown = "not recognized" in str(error)
        raise damaged(file, "it is no image" if is_unknown else root_cause(error)) from error


def _band_after_band(raster: StoredRaster) -> Layout:
    rows, cols = raster.grid.shape
    line_bytes = cols * raster.dtype.itemsize
    return Layout(
        dtype=raster.dtype,
        band_count=raster.band_count,
        by_pixel=False,
        block_shape=(rows, cols),
        starts=(np.arange(raster.band_count) * rows * line_bytes).reshape(-1, 1, 1),
        line_stride=line_bytes,
    )


def _unpack_pixels(file: ArchivedFile, layout: Layout, _: Path) -> IO[bytes]:
    """Copy the pixels to a temporary file without a name, reading them in their stored order."""
    with ExitStack() as on_failure:
        copy = on_failure.enter_context(tempfile.TemporaryFile())
        with _opened_dataset(file) as dataset:
            for bands, window in _pieces_in_stored_order(dataset, layout.band_count):
                planes = dataset.read([band + 1 for band in bands], window=gdal_window(window))
                for band, plane in zip(bands, planes, strict=True):
                    copy.seek(int(layout.starts[band, 0, 0]) + window.row * layout.line_stride)
                    _write(copy, plane.tobytes(), file)
        on_failure.pop_all()
    return copy


def _pieces_in_stored_order(dataset: Any, count: int) -> Iterator[tuple[range, Window]]:
    """Strips of the whole width, each of one band or of all."""
    is_by_band = dataset.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE") == "BAND"
    depth, block_rows = 1 if is_by_band else count, dataset.block_shapes[0][0]
    height = block_rows * max(1, BLOCK_VALUES // (depth * block_rows * dataset.width))
    for first in range(0, count, depth):
        for row in range(0, dataset.height, height):
            strip = Window(row, 0, min(height, dataset.height - row), dataset.width)
            yield range(first, first + depth), strip


def _write(copy: IO[bytes], content: bytes, file: ArchivedFile) -> None:
    try:
        copy.write(content)
        copy.flush()
    except OSError as error:
        raise InputError(
            f"{file}: cannot be unpacked in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR "
            "to a folder with more room."
        ) from error
