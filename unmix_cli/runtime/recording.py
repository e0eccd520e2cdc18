"""What a run notes about itself in `run.json`, and whether an earlier run still stands."""

import json
import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from unmix_cli.io.results.folder import (
    RECORD,
    REPORT,
    Record,
    has_own_report,
    read_record,
    write_record,
)
from unmix_cli.runtime.moves import sync
from unmix_cli.runtime.ownership import is_signed, stamp, unchanged_files
from unmix_cli.runtime.publish import Publication


class Notes(logging.Handler):
    """The warnings and timings of one run."""

    def __init__(self, warnings: Iterable[str]) -> None:
        super().__init__(logging.WARNING)
        self.warnings = list(warnings)
        self._timings: dict[str, float] = {}
        self._start = self._last = time.perf_counter()

    def emit(self, record: logging.LogRecord) -> None:
        self.warnings.append(record.getMessage())

    def lap(self, stage: str) -> None:
        """Note that a stage has just ended."""
        now = time.perf_counter()
        self._timings[f"{stage}_seconds"] = round(now - self._last, 4)
        self._last = now

    def as_record(self) -> Record:
        total = round(time.perf_counter() - self._start, 4)
        return {"warnings": self.warnings, "timings": self._timings | {"total_seconds": total}}


@contextmanager
def taking_notes(warnings: Iterable[str] = ()) -> Iterator[Notes]:
    """Collect the package's warnings, after any that were given earlier."""
    notes, logger = Notes(warnings), logging.getLogger("unmix_cli")
    logger.addHandler(notes)
    try:
        yield notes
    finally:
        logger.removeHandler(notes)


def stamp_inputs(paths: Iterable[Path]) -> list[dict[str, Any]]:
    return [{"path": str(path.resolve()), **stamp(path)} for path in paths]


def is_up_to_date(folder: Path, earlier: Record, wanted: Record) -> bool:
    """Whether the folder's `earlier` record says all that is `wanted`, and no file has changed."""
    wanted = json.loads(json.dumps(wanted, default=str))
    if any(earlier.get(key) != value for key, value in wanted.items()):
        return False
    stamps = earlier.get("file_stamps", {})
    return all(
        # `evaluate` adds its scores to the report, and QGIS its statistics to an `.aux.xml`.
        (folder / name).is_file()
        and (name.endswith((REPORT, ".aux.xml")) or stamp(folder / name) == stamps.get(name))
        for name in earlier.get("files", [""])
    )


def publish_result(
    publication: Publication, names: list[str], record: Record, notes: Notes
) -> None:
    """Write `run.json` for the staged files, and replace the folder's earlier result with them."""
    marker, earlier = publication.folder / RECORD, read_record(publication.folder) or {}
    ours = []
    if earlier.get("command") in ("unmix", "simulate") and "file_stamps" in earlier:
        ours = [RECORD, *unchanged_files(marker, earlier["file_stamps"])]
    elif marker.is_file() and not marker.stat().st_size:  # as `touch` and `make -t` leave it
        ours = [RECORD]
    if earlier.get("command") != record["command"]:
        ours = [name for name in ours if not name.startswith("../")]
    ours += own_report(publication.folder, earlier)
    staged = publication.staging / RECORD
    staged.write_text("to be written")
    clearing = publication.prepare([*names, RECORD], ours)  # first, as it signs files and may warn
    stamps = {name: stamp(publication.staging / Path(name).name) for name in names}
    write_record(staged, record | notes.as_record() | {"files": names, "file_stamps": stamps})
    sync([staged])
    publication.commit([*names, RECORD], clearing)


def own_report(folder: Path, record: Record) -> list[str]:
    """The report's name, if we wrote it. The first release's `evaluate` did not sign its own."""
    if not has_own_report(folder):
        return []
    is_ours = is_signed(folder / REPORT) or record.get("version") == "0.1.0"
    return [REPORT] * is_ours
