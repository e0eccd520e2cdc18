"""Rows of the method table: neighbour-dependent nonlinear unmixing."""

from unmix_cli.catalog.common import SAVE_NONLINEAR_PART
from unmix_cli.catalog.spec import Method, Option
from unmix_cli.errors import OptionError

_PENALTY, _BANDWIDTH = 0.01, 1.0

# fmt: off
_KERNEL = (
    Option("kernel", str, "coupled",
           "coupled: smooth across bands, and tuned on the scene. per-band: as in the UNDU paper.",
           choices=("coupled", "per-band")),
    Option("kernel_penalty", float, None,
           f"Weight of the per-band kernel's norm; {_PENALTY:g} unless given.", 1e-9),
    Option("kernel_bandwidth", float, None,
           f"Width of the per-band kernel over its inputs' extent; {_BANDWIDTH:g} unless given.",
           1e-3, 1e3),
)
_GROUP_PENALTY = Option(
    "group_penalty", float, None,
    "Weight of UNDU's group lasso: more keeps fewer candidates. From the scene unless given.",
    0, exclusive=True,
)
# fmt: on

ROWS = (
    Method(
        "undu",
        "kernel",
        "solvers.undu.unmixer:Undu",
        (*_KERNEL, SAVE_NONLINEAR_PART),
        extractor="undu",
        needs_neighbours=True,
    ),
)
EXTRACTOR_ROWS = (
    Method("undu", "", "extractors.undu.selection:extract", (*_KERNEL, _GROUP_PENALTY)),
)


def per_band_settings(
    kernel: str, penalty: float | None, bandwidth: float | None
) -> tuple[float, float] | None:
    """The per-band kernel's penalty and bandwidth, or None for the coupled kernel."""
    if kernel == "per-band":
        return penalty or _PENALTY, bandwidth or _BANDWIDTH
    if penalty is not None or bandwidth is not None:
        flag = "--kernel-penalty" if penalty is not None else "--kernel-bandwidth"
        raise OptionError(f"{flag} needs --kernel per-band: the coupled kernel tunes itself.")
    return None
