"""Stream a run's maps into rasters."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from unmix_cli.endmembers import Endmembers
from unmix_cli.errors import OptionError
from unmix_cli.io.cubes.cube import Cube
from unmix_cli.io.cubes.source import CubeSource
from unmix_cli.io.cubes.stored import StoredRaster
from unmix_cli.io.grid import Grid
from unmix_cli.io.libraries.library import Library
from unmix_cli.io.results.rasters import RasterWriter, check_creation_options
from unmix_cli.io.results.swath import through_lookup
from unmix_cli.io.results.tables import TableWriter
from unmix_cli.solvers.base import MapLayout

_SUFFIXES = {"gtiff": (".tif",), "cog": (".tif",), "envi": (".img", ".hdr"), "csv": (".csv",)}


@dataclass(frozen=True)
class RasterFormat:
    """`--format` and `--co`."""

    name: str = "gtiff"
    creation_options: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.creation_options:
            if self.name == "envi":
                raise OptionError("--co is for GeoTIFF output, and is not used by --format envi")
            check_creation_options(self.creation_options, self.name)

    def files(self, stems: Iterable[str]) -> list[str]:
        return [stem + suffix for stem in stems for suffix in _SUFFIXES[self.name]]

    def for_cube(self, cube: CubeSource) -> "RasterFormat":
        """The format of this cube's maps: a table's are tables."""
        if cube.raster.row_names and self != RasterFormat():
            raise OptionError(
                f"{cube.label} is a table, and so are its maps: leave out --format and --co"
            )
        return RasterFormat("csv") if cube.raster.row_names else self

    def settings(self) -> dict[str, object]:
        return {"format": self.name, "co": dict(self.creation_options)}


def library_on_bands(endmembers: Endmembers, cube: Cube) -> Library:
    """Endmembers as a library that knows which of the cube's bands they are on."""
    numbers = cube.bands + 1 if cube.wavelengths is None else None
    return Library(endmembers.names, endmembers.spectra, cube.wavelengths, numbers, cube.fwhm)


@contextmanager
def open_writers(
    folder: Path,
    layout: MapLayout,
    grid: Grid,
    bands: Library,
    raster: RasterFormat,
    source: StoredRaster | None = None,
) -> Iterator[dict[str, RasterWriter | TableWriter]]:
    """A writer for each map. Maps of spectra are cubes, on the bands of the library `bands`.

    They take windows of `grid`, and make tables or a swath's maps if the `source` is such.
    """
    numbers = (
        range(1, bands.spectra.shape[1] + 1) if bands.band_numbers is None else bands.band_numbers
    )
    spectral = [f"band {number}" for number in numbers]
    if bands.wavelengths is not None:
        spectral = [f"{wavelength:g} nm" for wavelength in bands.wavelengths]
    lookup, row_names = (source.lookup, source.row_names) if source else (None, None)

    def writer(name: str, band_names: Sequence[str] | None) -> RasterWriter | TableWriter:
        columns = band_names or spectral
        if row_names:
            return stack.enter_context(TableWriter(folder / name, row_names, columns))
        writer = RasterWriter(
            folder / name,
            lookup.grid if lookup else grid,
            columns,
            raster.name,
            raster.creation_options,
            wavelengths=None if band_names else bands.wavelengths,
        )
        stack.enter_context(writer)
        return (
            stack.enter_context(through_lookup(writer, lookup, grid, len(columns)))
            if lookup
            else writer
        )

    with ExitStack() as stack:
        yield {name: writer(name, band_names) for name, band_names in layout.items()}
