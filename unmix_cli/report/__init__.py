"""`report.html`: one self-contained page about a result. Only this package imports matplotlib.

Matplotlib colours the maps and draws the charts, but never sees a name. Captions and legends are
HTML text, so the browser wraps them and finds glyphs for any script.
"""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from unmix_cli.io.cubes.cube import Cube
from unmix_cli.io.results.folder import ResultFolder
from unmix_cli.metrics import Evaluation

__all__ = ["write_extraction_report", "write_report"]


def write_report(
    path: Path, result: ResultFolder, cube: Cube | None, scores: Evaluation | None = None
) -> None:
    """Write the page. Without `cube` it has no scene preview; `scores` are those of `evaluate`."""
    with _silent_start():
        from matplotlib import style

        from unmix_cli.report.page import render_page

    with style.context("default"):  # whatever the user's matplotlibrc says
        page = render_page(result, cube, scores or Evaluation({}))
    path.write_text(page, encoding="utf-8", errors="replace")


def write_extraction_report(path: Path, **content: Any) -> None:
    """Write the page of `extract --report`, given the fields of an `ExtractedLibrary`."""
    with _silent_start():
        from matplotlib import style

        from unmix_cli.report.extraction import ExtractedLibrary, render_extraction_page

    with style.context("default"):
        page = render_extraction_page(ExtractedLibrary(**content))
    path.write_text(page, encoding="utf-8", errors="replace")


@contextmanager
def _silent_start() -> Iterator[None]:
    """Hide what matplotlib says of its caches on import, where there is no home to keep them in.

    It also starts `fc-list`, which complains straight to the inherited standard error.
    """
    logger, handler = logging.getLogger("matplotlib"), logging.NullHandler()
    with ExitStack() as stack:
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)
        if sys.__stderr__ is not None and "matplotlib.font_manager" not in sys.modules:
            descriptor = sys.__stderr__.fileno()
            original = os.dup(descriptor)
            stack.callback(os.close, original)
            stack.callback(os.dup2, original, descriptor)
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), descriptor)
        yield
