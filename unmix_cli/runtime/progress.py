"""Tell the user how far a run has come."""

import sys
from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")


def with_progress(items: Iterable[Item], total: int, label: str, wanted: bool) -> Iterable[Item]:
    """A bar on stderr, if that is a terminal."""
    if not (wanted and sys.stderr and sys.stderr.isatty()):
        return items
    from tqdm import tqdm

    return tqdm(items, total=total, desc=label, unit="block", leave=False)
