"""The table of products, and finding one in a folder or an archive."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.products.files import PlainFile, ProductFile
from unmix_cli.io.cubes.formats.products.names import DLR_IMAGE, HLS_FILE, HLS_GRANULE
from unmix_cli.io.cubes.stored import Source, StoredRaster

_ARCHIVE = re.compile(r"(?i)(.+?)(\.SAFE)?\.(zip|tar|tgz|tar\.gz)")
_MTL = r"(?i)(L[A-Z0-9_]+)_MTL\.(?:txt|xml|json)"
_FMASK = rf"({HLS_GRANULE})\.Fmask\.tif"


class Product(NamedTuple):
    """A row of the table. In each pattern, the first group is the product's own name.

    Attributes:
        named_by: the names of the files that stand for the whole product.
        opener: `module:function` in this folder, from such a `ProductFile` to a `StoredRaster`.
        found_by: those that show it to be in a folder, where they are others.
    """

    named_by: str
    opener: str
    found_by: str | None = None


_DLR = Product(r"(?i)(.*)METADATA\.XML", "dlr:open_dlr")
PRODUCTS = (
    Product(_MTL, "landsat:open_landsat"),
    Product(r"()MTD_MSIL(?:1C|2A)\.xml", "sentinel2:open_sentinel2"),
    Product(_FMASK, "hls:open_hls", found_by=HLS_FILE),
    _DLR,
)
Found = list[tuple[Product, ProductFile]]


def is_product(source: Source) -> bool:
    """Whether this is an archive, a product's folder, or a file that stands for a product."""
    return not source.is_plain and (is_archive(source.path) or bool(_found_on_disk(source)))


def open_product(source: Source) -> StoredRaster:
    path = source.path
    found = _found_in_archive(path) if is_archive(path) else _found_on_disk(source)
    if not found:
        raise InputError(
            f"{path}: is an archive without a Landsat, Sentinel-2, HLS, EnMAP or DESIS product. "
            "Unpack it, and name the cube in it."
        )
    product, file = found[0]
    if len(found) > 1:
        how = "Unpack it, and name" if is_archive(path) else "Name"
        raise InputError(
            f"{path}: holds {len(found)} products. {how} each by a file such as {file}; "
            "several make a batch."
        )
    raster: StoredRaster = resolve_name(f"{__package__}.{product.opener}")(file)
    return raster


def product_name(path: Path) -> str | None:
    """What to call the result of an archive, a SAFE folder or a file that stands for a product."""
    if path.name.startswith("MTD_MSIL"):
        return path.resolve().parent.name.removesuffix(".SAFE")
    if path.is_dir():
        return path.resolve().name.removesuffix(".SAFE")
    for pattern in (_ARCHIVE, _MTL, _FMASK):
        if named := re.fullmatch(pattern, path.name):
            return named[1]
    return None


def is_archive(path: Path) -> bool:
    return bool(_ARCHIVE.fullmatch(path.name)) and not path.is_dir()


def _found_on_disk(source: Source) -> Found:
    path = source.path

    def files(pattern: str) -> Iterator[ProductFile]:
        return (PlainFile(found, source.open_other) for found in sorted(path.glob(pattern)))

    if path.is_dir():
        return _found_among(files("*")) or _found_among(files("*/*"))  # as an archive unpacks
    file = PlainFile(path, source.open_other)
    if image := re.fullmatch(DLR_IMAGE, path.name):  # which is a plain raster without its metadata
        names = (f"{image[1]}METADATA.{suffix}" for suffix in ("XML", "xml"))
        has_metadata = any(path.with_name(name).is_file() for name in names)
        return [(_DLR, file)] if has_metadata else []
    return [(row, file) for row in PRODUCTS if re.fullmatch(row.named_by, path.name)]


def _found_in_archive(path: Path) -> Found:
    from unmix_cli.io.cubes.formats.products.archives import list_archive

    files = list_archive(path)
    inner_zips = (file for file in files if file.name.lower().endswith(".zip"))
    return _found_among(files) or _found_among(
        file for inner in inner_zips for file in list_archive(inner)
    )


def _found_among(files: Iterable[ProductFile]) -> Found:
    """A file for each product. One product may have several, such as `MTL.txt` and `MTL.xml`."""
    found: dict[tuple[str, str], tuple[Product, ProductFile]] = {}
    for file in files:
        for row in PRODUCTS:
            named = re.fullmatch(row.found_by or row.named_by, file.name)
            if named and not file.name.startswith("."):
                found[str(file).removesuffix(file.name), named[1]] = row, file
    # Much other software writes a `metadata.xml`, which counts only if nothing else is there.
    named_products = [entry for entry in found.values() if entry[1].name.lower() != "metadata.xml"]
    return named_products or list(found.values())
