"""Put a set of files in place so that a reader sees all of them or knows that it does not.

Files are written to a hidden staging folder and then renamed into place. One of them, the marker,
is removed before the first rename and arrives with the last, so it never stands beside a mixed or
partial set. A journal names the files in play meanwhile, so that the next run can clear them.
"""

import json
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from unmix_cli.errors import InputError, UnmixError
from unmix_cli.runtime.locking import exclusive

# Statistics and overviews that a GIS keeps beside a raster would show the old map as the new.
_RASTER_CACHES = (".aux.xml", ".ovr")
_RASTER_SUFFIXES = (".tif", ".img")

Identities = frozenset[tuple[int, int]]


@dataclass(frozen=True)
class Publication:
    """Files on their way into `folder`. Names are relative to it; `staging` holds them flat."""

    folder: Path
    staging: Path
    journal: Path
    inputs: Identities

    def check(self, names: Iterable[str]) -> None:
        """Refuse names that would replace an input, or a folder."""
        for name in names:
            target = self.folder / name
            if identify([target]) & self.inputs:
                raise InputError(
                    f"{target} is an input of this run and would be overwritten. "
                    "Choose another -o, or copy the input elsewhere."
                )
            if target.is_dir():
                raise InputError(f"{target} is a folder, where a file must go. Choose another -o.")

    def commit(self, names: Sequence[str], earlier: Collection[str] = ()) -> None:
        """Move the staged files into place, the last as the marker, and drop `earlier` ones."""
        self.check(names)
        *files, marker = names
        if in_play := sorted({*files, *earlier} - {marker}):
            draft = self.staging / self.journal.name
            draft.write_text(json.dumps(in_play), encoding="utf-8")
            draft.replace(self.journal)
            (self.folder / marker).unlink(missing_ok=True)
            self._remove(in_play)
        for name in names:
            (self.staging / Path(name).name).replace(self.folder / name)
        self.journal.unlink(missing_ok=True)

    def recover(self, marker: Path) -> None:
        """Clear what a run left when it died. Where the marker stands, its set is whole."""
        if not marker.exists():
            with suppress(FileNotFoundError, ValueError, TypeError):
                self._remove(list(filter(is_own_name, json.loads(self.journal.read_bytes()))))
        self.journal.unlink(missing_ok=True)
        shutil.rmtree(self.staging, ignore_errors=True)

    def _remove(self, names: Sequence[str]) -> None:
        for name in names:
            if not identify([self.folder / name]) & self.inputs:
                for ending in ("", *(_RASTER_CACHES if name.endswith(_RASTER_SUFFIXES) else ())):
                    if (target := self.folder / (name + ending)).is_file():
                        target.unlink()


def identify(paths: Iterable[Path]) -> Identities:
    """The device and inode of each file that exists, which no link or spelling of a path hides."""
    found = set()
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            found.add((status.st_dev, status.st_ino))
    return frozenset(found)


def is_own_name(name: object) -> bool:
    """Whether a name read from disk can be one that a run wrote, and so is safe to remove."""
    if name in ("../cube.tif", "../cube.img", "../cube.hdr"):  # a simulated truth's cube
        return True
    return isinstance(name, str) and name == Path(name).name and name not in ("", "..")


@contextmanager
def publishing(
    marker: Path, inputs: Iterable[Path] = (), protected: Identities = frozenset()
) -> Iterator[Publication]:
    """Lock the marker's place and give a clean staging folder. On failure nothing is left.

    Neither `inputs` nor the files in `protected` are ever replaced or removed.
    """
    folder = marker.parent
    place = folder if marker.name == "run.json" else marker
    lock, staging, journal = _working_files(marker)
    publication = Publication(folder, staging, journal, protected | identify(inputs))
    try:
        with _making(folder), exclusive(lock, place):
            try:
                publication.recover(marker)
                staging.mkdir()
                yield publication
            finally:
                shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise UnmixError(
            f"{place}: cannot write the output: {error.strerror or error}. "
            "Check free space and permissions."
        ) from error


def clear_debris(marker: Path) -> None:
    """Tidy up after a dead run, where there is nothing to publish. A clean folder is only read."""
    if any(path.exists() for path in _working_files(marker)):
        with publishing(marker):
            pass


def _working_files(marker: Path) -> list[Path]:
    return [marker.with_name(f".{marker.name}.{end}") for end in ("lock", "new", "journal")]


@contextmanager
def _making(folder: Path) -> Iterator[None]:
    """Make a folder and its parents, and afterwards remove those of them that stayed empty."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(f"{folder}: a file is in this folder's way. Choose another -o.") from error
    try:
        yield
    finally:
        for path in created:
            with suppress(OSError):  # not empty, as after any success
                path.rmdir()
