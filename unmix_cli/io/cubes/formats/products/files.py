"""A file of a product, which may lie in a folder or in an archive."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.stored import Opener, StoredRaster
from unmix_cli.io.text import unreadable

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

MAX_METADATA_BYTES = 2**26  # EnMAP's, the largest, has 4 MB


class ProductFile(Protocol):
    """`str` gives what messages call it."""

    @property
    def name(self) -> str: ...

    @property
    def on_disk(self) -> Path:
        """The file itself, or the archive that holds it."""

    def neighbours(self, subfolder: str = "") -> dict[str, "ProductFile"]:
        """The files in the same folder, or in a folder below that, by name."""

    def read_bytes(self, most: int) -> bytes: ...

    def open_raster(self) -> StoredRaster: ...


@dataclass(frozen=True)
class PlainFile:
    """A `ProductFile` that has been unpacked."""

    path: Path
    opener: Opener

    def __str__(self) -> str:
        return str(self.path)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def on_disk(self) -> Path:
        return self.path.absolute()

    def neighbours(self, subfolder: str = "") -> dict[str, ProductFile]:
        paths = sorted((self.path.parent / subfolder).glob("*"))
        return {path.name: PlainFile(path, self.opener) for path in paths if path.is_file()}

    def read_bytes(self, most: int) -> bytes:
        try:
            with open(self.path, "rb") as file:
                return file.read(most)
        except OSError as error:
            raise unreadable(self.path, error) from error

    def open_raster(self) -> StoredRaster:
        return self.opener(self.path, is_plain=True)


def read_metadata(file: ProductFile) -> bytes:
    content = file.read_bytes(MAX_METADATA_BYTES + 1)
    if len(content) > MAX_METADATA_BYTES:
        raise InputError(f"{file}: larger than the limit of {MAX_METADATA_BYTES:,} bytes.")
    return content


def read_xml(file: ProductFile) -> "Element":
    from xml.etree.ElementTree import ParseError, fromstring

    try:
        return fromstring(read_metadata(file))
    except ParseError as error:
        raise damaged(file, error) from error


def damaged(file: object, cause: object) -> InputError:
    return InputError(f"{file}: damaged or cut short: {cause}. Download it again.")
