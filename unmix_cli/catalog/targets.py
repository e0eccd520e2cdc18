"""Rows of the method table: the models that map targets in an unknown background."""

from unmix_cli.catalog.classes import ANY_LIBRARY
from unmix_cli.catalog.spec import Method

ROWS = (
    Method(
        "mtmf",
        "filter",
        "solvers.mtmf:MixtureTunedFilter",
        max_endmembers=ANY_LIBRARY,
        by_class=True,
        uses_neighbours=True,
        scores_targets=True,
    ),
)
