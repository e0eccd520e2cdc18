"""Linear and nonlinear hyperspectral unmixing.

The four functions exported here are the whole Python API; every submodule is internal.
"""

from typing import TYPE_CHECKING

__version__ = "0.3.0"
__all__ = ["evaluate", "extract", "simulate", "unmix"]

if TYPE_CHECKING:
    from unmix_cli.api import evaluate, extract, simulate, unmix


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `unmix-cli --help` does not wait for NumPy.
    if name in __all__:
        from unmix_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
