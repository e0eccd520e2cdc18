"""Which files we wrote and nobody has changed since. Only those may be replaced or removed.

A result's `run.json` holds the size and time of each of its files. Small files that are written
apart from a result, such as an extracted library, have a hidden receipt with their digests.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

Stamp = dict[str, int]

# How much younger than its `run.json` a file may be, in a copied folder. A copy takes the files in
# any order, within moments; an edit by hand comes later.
_COPY_NS = 5 * 10**9


def stamp(path: Path) -> Stamp:
    status = path.stat()
    return {"size": status.st_size, "modified_ns": status.st_mtime_ns}


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def unchanged_files(marker: Path, stamps: Mapping[str, Any]) -> list[str]:
    """The names whose files, beside `marker`, are as their stamps say.

    Where no time agrees, the folder has been copied. A file then counts if it has its size, and
    has not been written since the copy.
    """
    folder = marker.parent
    present = {
        name: stamp(folder / name)
        for name, recorded in stamps.items()
        if _is_result_name(name) and isinstance(recorded, dict) and (folder / name).is_file()
    }
    if same := [name for name in present if present[name] == stamps[name]]:
        return same
    end_of_copy = stamp(marker)["modified_ns"] + _COPY_NS
    return [
        name
        for name, now in present.items()
        if now["size"] == stamps[name].get("size") and now["modified_ns"] <= end_of_copy
    ]


def receipt_name(marker_name: str) -> str:
    return f".{marker_name}.sha256.json"


def write_receipt(receipt: Path, names: Iterable[str]) -> None:
    """Note the digests of these files, which lie beside the receipt."""
    digests = {name: digest(receipt.parent / name) for name in names}
    receipt.write_text(json.dumps(digests, indent=2) + "\n", encoding="utf-8")


def receipted_files(receipt: Path, names: Iterable[str]) -> list[str]:
    """Those of the names whose files, beside the receipt, are as it says."""
    try:
        digests = dict(json.loads(receipt.read_bytes()))
    except (OSError, ValueError, TypeError):
        return []
    paths = [receipt.parent / name for name in names]
    return [
        path.name for path in paths if path.is_file() and digest(path) == digests.get(path.name)
    ]


def _is_result_name(name: str) -> bool:
    """Whether a name read from disk can be one that a run wrote."""
    if name in ("../cube.tif", "../cube.img", "../cube.hdr"):  # a simulated truth's cube
        return True
    return name == Path(name).name and name not in ("", "..")
