"""Stream a run's maps into rasters."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from unmix_cli.endmembers import Endmembers
from unmix_cli.errors import OptionError
from unmix_cli.io.cubes.cube import Cube
from unmix_cli.io.grid import Grid
from unmix_cli.io.libraries.library import Library
from unmix_cli.io.results.rasters import RasterWriter, check_creation_options
from unmix_cli.solvers.base import Layout

_SUFFIXES = {"gtiff": (".tif",), "envi": (".img", ".hdr")}


@dataclass(frozen=True)
class RasterFormat:
    """`--format` and `--co`."""

    name: str = "gtiff"
    creation_options: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.creation_options:
            if self.name != "gtiff":
                raise OptionError("--co is for GeoTIFF output, and is not used by --format envi")
            check_creation_options(self.creation_options)

    def files(self, stems: Iterable[str]) -> list[str]:
        return [stem + suffix for stem in stems for suffix in _SUFFIXES[self.name]]

    def settings(self) -> dict[str, object]:
        return {"format": self.name, "co": dict(self.creation_options)}


def library_on_bands(endmembers: Endmembers, cube: Cube) -> Library:
    """Endmembers as a library that knows which of the cube's bands they are on."""
    numbers = cube.bands + 1 if cube.wavelengths is None else None
    return Library(endmembers.names, endmembers.spectra, cube.wavelengths, numbers, cube.fwhm)


@contextmanager
def open_writers(
    folder: Path, layout: Layout, grid: Grid, bands: Library, raster: RasterFormat
) -> Iterator[dict[str, RasterWriter]]:
    """A writer for each map. Maps of spectra are cubes, on the bands of the library `bands`."""
    numbers = (
        range(1, bands.spectra.shape[1] + 1) if bands.band_numbers is None else bands.band_numbers
    )
    spectral = [f"band {number}" for number in numbers]
    if bands.wavelengths is not None:
        spectral = [f"{wavelength:g} nm" for wavelength in bands.wavelengths]
    with ExitStack() as stack:
        yield {
            name: stack.enter_context(
                RasterWriter(
                    folder / name,
                    grid,
                    band_names or spectral,
                    raster.name,
                    raster.creation_options,
                    wavelengths=None if band_names else bands.wavelengths,
                )
            )
            for name, band_names in layout.items()
        }
