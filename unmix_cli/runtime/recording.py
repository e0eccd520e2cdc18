"""What a run notes about itself in `run.json`, and whether an earlier run still stands."""

import json
import logging
import os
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
from unmix_cli.runtime.ownership import digest, stamp, unchanged_files
from unmix_cli.runtime.publish import Publication

log = logging.getLogger(__name__)

_REPORT_DIGEST = "report_sha256"  # the key in `run.json` for a report that `evaluate` wrote
_RELEASES_WITHOUT_REPORT_DIGEST = ("0.1.0", "0.2.0")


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
    for name in earlier.get("files", [""]):
        path = folder / name
        # `evaluate` adds its scores to the report, and QGIS its statistics to an `.aux.xml`.
        may_change = name.endswith((REPORT, ".aux.xml"))
        if not path.is_file() or not (may_change or stamp(path) == stamps.get(name)):
            return False
    return True


def publish_result(
    publication: Publication, names: list[str], record: Record, notes: Notes
) -> None:
    """Write `run.json` for the staged files, and replace the folder's earlier result with them."""
    marker, earlier = publication.folder / RECORD, read_record(publication.folder) or {}
    ours = []
    if _lists_its_files(earlier):
        ours = [RECORD, *unchanged_files(marker, earlier["file_stamps"])]
    elif marker.is_file() and not marker.stat().st_size:  # as `touch` and `make -t` leave it
        ours = [RECORD]
    if earlier.get("command") != record["command"]:
        ours = [name for name in ours if not name.startswith("../")]
    if REPORT not in ours and _is_evaluates_report(publication.folder, earlier):
        ours.append(REPORT)
    staged = publication.staging / RECORD
    staged.write_text("to be written")
    clearing = publication.prepare([*names, RECORD], ours)  # first, as it may warn
    stamps = {name: stamp(publication.staging / Path(name).name) for name in names}
    write_record(staged, record | notes.as_record() | {"files": names, "file_stamps": stamps})
    sync([staged])
    publication.commit([*names, RECORD], clearing)


def publish_report(publication: Publication) -> None:
    """Add the staged report to a folder of maps, and note it in their `run.json`."""
    marker, record = publication.folder / RECORD, read_record(publication.folder) or {}
    if not _lists_its_files(record):  # another program's maps
        publication.put([REPORT])
        return
    ours = [RECORD]
    came_with_maps = REPORT in unchanged_files(marker, record["file_stamps"])
    if came_with_maps or _is_evaluates_report(publication.folder, record):
        ours.append(REPORT)
    staged, status = publication.staging / RECORD, marker.stat()
    write_record(staged, record | {_REPORT_DIGEST: digest(publication.staging / REPORT)})
    # To make, the time of `run.json` is that of the maps, which have not changed.
    os.utime(staged, ns=(status.st_atime_ns, status.st_mtime_ns))
    clearing = publication.prepare([REPORT, RECORD], ours)
    publication.commit([REPORT, RECORD], clearing, marker_stays=True)


def _lists_its_files(record: Record) -> bool:
    return record.get("command") in ("unmix", "simulate") and "file_stamps" in record


def _is_evaluates_report(folder: Path, record: Record) -> bool:
    """Whether the folder has a report as `evaluate` wrote it.

    Earlier releases kept no record of theirs. One that begins and ends as they wrote it counts,
    with a warning, since a change in between cannot be seen.
    """
    report = folder / REPORT
    if not has_own_report(folder):
        return False
    if _REPORT_DIGEST in record:
        return bool(record[_REPORT_DIGEST] == digest(report))
    if record.get("version") not in _RELEASES_WITHOUT_REPORT_DIGEST:
        return False
    if not report.read_bytes().rstrip().endswith(b"</html>"):
        return False
    log.warning(
        "the earlier %s, of a result of unmix-cli %s, is dropped.", report, record["version"]
    )
    return True
