"""A result folder: its file names, `run.json`, and reading it back."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from unmix_cli.arrays import Floats
from unmix_cli.endmembers import Endmembers
from unmix_cli.errors import InputError
from unmix_cli.io.grid import Grid
from unmix_cli.io.libraries.library import Library, read_result_library
from unmix_cli.io.results.rasters import RasterMap, find_map, open_map
from unmix_cli.scene import Tiling, Window, plan_windows

FORMAT_VERSION = 1
RECORD, ENDMEMBERS, REPORT = "run.json", "endmembers.csv", "report.html"
REPORT_SIGNATURE = '<meta name="generator" content="unmix-cli">'

_TILE = (128, 128)

Record = dict[str, Any]


def write_record(path: Path, record: Record) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=2, default=_plain)
    path.write_text(text + "\n", encoding="utf-8")


def read_record(folder: Path) -> Record | None:
    """The folder's `run.json`; None if there is none, or only an empty or damaged one."""
    path = folder / RECORD
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    version = record.get("format_version") if isinstance(record, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} was not written by unmix-cli. Choose another folder.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this unmix-cli knows up to "
            f"{FORMAT_VERSION}. Upgrade unmix-cli."
        )
    return dict(record)


def has_own_report(folder: Path) -> bool:
    if not (folder / REPORT).is_file():
        return False
    with (folder / REPORT).open("rb") as page:
        return REPORT_SIGNATURE.encode() in page.read(1024)


def _plain(value: Any) -> Any:
    """JSON's stand-in for paths and NumPy values."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


class ResultFolder:
    """An open result or truth. It needs an `abundance` raster; all else is optional.

    Attributes:
        record: `run.json`, or empty.
        library: `endmembers.csv`, or None.
        materials: a name for each abundance band.
    """

    def __init__(self, folder: Path, stack: ExitStack, record: Record | None = None) -> None:
        self.folder, self._stack = folder, stack
        self._open: dict[str, RasterMap | None] = {}
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder. Give the folder that holds the maps.")
        self.record = record or read_record(folder) or {}
        if not self.record and (folder / f".{RECORD}.journal").exists():
            raise InputError(f"{folder}: the run that wrote it was interrupted. Run it again.")
        abundance = self.map("abundance")
        if abundance is None:
            raise InputError(f"{folder}: has no abundance.tif or abundance.img; it is no result.")
        self.grid: Grid = abundance.grid
        self.library: Library | None = None
        if (folder / ENDMEMBERS).exists():
            self.library = read_result_library(folder / ENDMEMBERS, is_ours=bool(self.record))
        self.materials = self._name_materials(tuple(abundance.band_names))

    def map(self, name: str) -> RasterMap | None:
        """The open map of this name, or None. A map that `run.json` does not list is a stray."""
        if name not in self._open:
            path = find_map(self.folder, name)
            if "files" in self.record:
                listed = [
                    file for file in (f"{name}.tif", f"{name}.img") if file in self.record["files"]
                ]
                path = self.folder / listed[0] if listed else None
            self._open[name] = None if path is None else self._stack.enter_context(open_map(path))
        return self._open[name]

    @property
    def endmembers(self) -> Endmembers | None:
        """One spectrum for each abundance band, in their order: a class's mean."""
        if self.library is None:
            return None
        means = Endmembers(self.library.spectra, self.library.names).material_means()
        return Endmembers(
            means.spectra[[means.names.index(m) for m in self.materials]], self.materials
        )

    def check_grid(self, grid: Grid, source: Path) -> None:
        if difference := self.grid.difference(grid):
            raise InputError(f"{source} is not on the grid of {self.folder}: {difference}.")

    def windows(self) -> list[Window]:
        """Windows that cover the maps, each a whole number of their tiles."""
        return plan_windows(Tiling(self.grid.shape, 1, _TILE))

    def read(self, names: list[str], window: Window) -> dict[str, Floats]:
        """Those of the named maps that exist, each `(n_pixels, n_map_bands)` in float64."""
        found = {name: self.map(name) for name in names}
        return {name: own.read(window).astype(float) for name, own in found.items() if own}

    def _name_materials(self, band_names: tuple[str, ...]) -> tuple[str, ...]:
        """The library's names, which no raster format has altered; in the bands' order if named."""
        if self.library is None:
            return tuple(name or f"band {k + 1}" for k, name in enumerate(band_names))
        materials = tuple(dict.fromkeys(self.library.names))
        if len(materials) != len(band_names):
            raise InputError(
                f"{self.folder}: the abundance map has {len(band_names)} bands, but {ENDMEMBERS} "
                f"has {len(materials)} materials. They must come from the same run."
            )
        return band_names if set(band_names) == set(materials) else materials


@contextmanager
def open_result(folder: Path, record: Record | None = None) -> Iterator[ResultFolder]:
    """Open a result folder; `record` stands in for a `run.json` that is not written yet."""
    with ExitStack() as stack:
        yield ResultFolder(folder, stack, record)
