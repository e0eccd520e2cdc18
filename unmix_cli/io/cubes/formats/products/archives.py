"""Products in zip and tar archives. They are read where they lie, through GDAL.

Nothing is ever written under a name that an archive holds.
"""

import gzip
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple, NoReturn

import numpy as np
import rasterio

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.products.files import ProductFile, damaged
from unmix_cli.io.cubes.gdal_dataset import stored_dataset
from unmix_cli.io.cubes.raw_reader import ByteLayout, RawReader
from unmix_cli.io.cubes.stored import Source, StoredRaster
from unmix_cli.io.gdal import GDAL_ERRORS, gdal_window, quiet_gdal, root_cause
from unmix_cli.scene import BLOCK_VALUES, Window

# Whatever else a name ends in is ENVI data. No other driver is let near an archive's files.
_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".jp2": "JP2OpenJPEG"}
_FAILURES = (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


class _Entry(NamedTuple):
    """A file's name in an archive and, in a tar, where its bytes lie."""

    name: str
    start: int = 0
    size: int = 0


@dataclass(frozen=True)
class ArchivedFile:
    """A `ProductFile` in an archive.

    Attributes:
        archive: a file on disk, or a zip within another archive, as EnMAP is delivered.
        on_disk: the absolute path of the outermost archive.
        entries: those of all the files there.
        in_gzip: whether that is a compressed tar, which can only be read from its start.
    """

    archive: "Path | ArchivedFile"
    on_disk: Path
    entry: _Entry
    entries: tuple[_Entry, ...] = field(repr=False)
    in_gzip: bool

    @property
    def member(self) -> PurePosixPath:
        return PurePosixPath(self.entry.name)

    def __str__(self) -> str:
        return f"{self.archive}/{self.member}"

    @property
    def name(self) -> str:
        return self.member.name

    @property
    def driver(self) -> str:
        return _DRIVERS.get(self.member.suffix.lower(), "ENVI")

    @property
    def gdal_name(self) -> str:
        outer = self.on_disk if isinstance(self.archive, Path) else self.archive.gdal_name
        if _is_zip(self.archive):
            return f"/vsizip/{{{outer}}}/{self.member}"
        if self.driver == "ENVI" and not _is_zip(self):  # which looks for its header by name
            return f"/vsitar/{{{outer}}}/{self.member}"
        # By position, since GDAL does not read the long names that many programs write in a tar.
        unpacked = f"/vsigzip/{outer}" if self.in_gzip else outer
        return f"/vsisubfile/{self.entry.start}_{self.entry.size},{unpacked}"

    def neighbours(self, subfolder: str = "") -> dict[str, ProductFile]:
        files = (replace(self, entry=entry) for entry in self.entries)
        folder = self.member.parent / subfolder
        return {file.name: file for file in files if file.member.parent == folder}

    def read_bytes(self, most: int) -> bytes:
        with _opened_file(self) as file:
            return file.read(most)

    def open_raster(self) -> StoredRaster:
        if not self.entry.size:
            raise damaged(self, "it is empty")
        # GDAL would open a mask or overviews with any driver, and here they cannot be checked.
        sidecars = {f"{self.name}{suffix}".casefold() for suffix in (".msk", ".ovr")}
        if sidecars & set(map(str.casefold, self.neighbours())):
            self._refuse_companion(self.on_disk)
        source = Source(Path(self.gdal_name), b"", self._refuse_companion)
        with _opened_dataset(self) as dataset:
            raster = replace(stored_dataset(source, dataset), files=(self.on_disk,))
        is_nested = not isinstance(self.archive, Path)
        if raster.band_count == 1 and not (self.in_gzip or is_nested):
            return raster
        # Packed data are slow to seek in, and a window lies in as many places as there are bands.
        layout = _band_after_band(raster)
        copy = RawReader(self.on_disk, layout, partial(_unpack_pixels, self, layout))
        return replace(raster, readers=(copy, *raster.readers))

    def _refuse_companion(self, path: Path, is_plain: bool = False) -> NoReturn:
        raise InputError(
            f"{self}: has a mask or overviews in another file, which is not read from an archive. "
            "Unpack it, and give the folder."
        )


def list_archive(archive: Path | ArchivedFile) -> list[ArchivedFile]:
    """Its regular files. An archive that is cut short is refused."""
    with _opened_archive(archive) as opened:
        if isinstance(opened, zipfile.ZipFile):
            listed = (info for info in opened.infolist() if not info.is_dir())
            found, in_gzip = [_Entry(info.filename, size=info.file_size) for info in listed], False
        else:
            found = [
                _Entry(info.name, info.offset_data, info.size) for info in opened if info.isfile()
            ]
            in_gzip = isinstance(opened.fileobj, gzip.GzipFile)
            # tarfile takes the end of the file for the empty block that ends an archive.
            if opened.fileobj.tell() < opened.offset + tarfile.BLOCKSIZE:
                raise damaged(archive, "it ends before its last file")
    entries = tuple(sorted(found))
    on_disk = archive.absolute() if isinstance(archive, Path) else archive.on_disk
    files = (ArchivedFile(archive, on_disk, entry, entries, in_gzip) for entry in entries)
    return [file for file in files if not file.name.startswith(".")]  # macOS adds `._NAME` files


def _is_zip(archive: Path | ArchivedFile) -> bool:
    return archive.name.lower().endswith(".zip")


@contextmanager
def _opened_archive(archive: Path | ArchivedFile) -> Iterator[Any]:
    open_archive = zipfile.ZipFile if _is_zip(archive) else _open_tar
    try:
        with _opened_file(archive) as file, open_archive(file) as opened:
            yield opened
    except _FAILURES as error:
        cause = str(error).partition("\n")[0].rstrip(":.")
        raise damaged(archive, "it ends early" if "end of data" in cause else cause) from error


def _open_tar(file: IO[bytes]) -> tarfile.TarFile:
    is_gzip = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    return tarfile.open(fileobj=file, mode="r:gz" if is_gzip else "r:")


@contextmanager
def _opened_file(file: Path | ArchivedFile) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        if isinstance(file, Path):
            yield stack.enter_context(open(file, "rb"))
            return
        archive = stack.enter_context(_opened_archive(file.archive))
        if _is_zip(file.archive):
            yield stack.enter_context(archive.open(file.entry.name))
        else:  # stop at the entry: looking it up by name would read the archive to its end
            start = file.entry.start
            yield archive.extractfile(next(info for info in archive if info.offset_data == start))


@contextmanager
def _opened_dataset(file: ArchivedFile) -> Iterator[Any]:
    try:
        with (
            quiet_gdal(CPL_VSIL_GZIP_WRITE_PROPERTIES="NO"),  # a file beside the archive
            rasterio.open(file.gdal_name, driver=file.driver) as dataset,
        ):
            yield dataset
    except GDAL_ERRORS as error:
        is_unknown = "not recognized" in str(error)
        raise damaged(file, "it is no image" if is_unknown else root_cause(error)) from error


def _band_after_band(raster: StoredRaster) -> ByteLayout:
    rows, cols = raster.grid.shape
    line_bytes = cols * raster.dtype.itemsize
    return ByteLayout(
        dtype=raster.dtype,
        band_count=raster.band_count,
        by_pixel=False,
        block_shape=(rows, cols),
        starts=(np.arange(raster.band_count) * rows * line_bytes).reshape(-1, 1, 1),
        line_stride=line_bytes,
    )


def _unpack_pixels(file: ArchivedFile, layout: ByteLayout, _: Path) -> IO[bytes]:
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
