"""Optional dependencies."""

from importlib.util import find_spec

from unmix_cli.errors import UnmixError


def require_extra(extra: str, module: str, flag: str) -> None:
    """Fail before any work if the module that a flag needs is not installed."""
    if find_spec(module) is None:
        raise UnmixError(
            f"{flag} needs {module}, which is not installed. Install unmix-cli with its "
            f"`{extra}` extra: pip install '.[{extra}]' in its source folder."
        )
