"""`--maps`: compute and write only some of a model's maps."""

import logging
from collections import Counter
from collections.abc import Sequence

from unmix_cli.catalog.plan import UnmixPlan
from unmix_cli.errors import OptionError, suggest
from unmix_cli.jobs.review import Tally
from unmix_cli.models.mixing import MIXING_MODELS
from unmix_cli.solvers.base import Unmixer

log = logging.getLogger(__name__)


def check_maps(names: Sequence[str], unmixer: Unmixer, plan: UnmixPlan) -> None:
    """Refuse a map that the model never writes. One that depends on the scene gets a warning."""
    possible = set(unmixer.layout)
    if plan.options.get("illumination") == "auto":
        possible.add("brightness")
    if plan.method.name == "auto":
        possible |= {"nonlinearity_energy", "nonlinearity_pvalue"}
        possible |= {model.parameter for model in MIXING_MODELS.values() if model.parameter}
    model, offered = unmixer.details["model"], ", ".join(unmixer.layout)
    absent = [name for name in names if name not in unmixer.layout]
    for name in absent:
        if name not in possible or len(absent) == len(names):
            raise OptionError(
                f"--maps names {name!r}, which this run of {model} does not write."
                f"{suggest(name, unmixer.layout)} Its maps are: {offered}."
            )
        log.warning("there is no map %s: the model that this scene chose has %s.", name, offered)


def doubts_of_scene(sample: Tally, scene: Tally) -> Counter[str]:
    """A sample's counts of doubtful pixels, scaled up to the scene."""
    factor = scene.counts["valid"] / max(1, sample.counts["valid"])
    return Counter({name: round(count * factor) for name, count in sample.doubts.items()})
