"""Rows of the method table: the Bayesian sampler."""

from unmix_cli.catalog.common import B_MAX, B_MIN, SAVE_NONLINEAR_PART
from unmix_cli.catalog.spec import Method, Option

_CHAIN = (
    Option("samples", int, 1000, "Posterior samples per pixel, after the burn-in.", minimum=40),
    Option("burn_in", int, 200, "Sweeps that tune the sampler and are discarded.", minimum=0),
    Option(
        "estimator", str, "mmse", "Map the posterior's mean (mmse) or its mode (map).",
        choices=("mmse", "map"),
    ),
)  # fmt: skip


def _sampled(model: str, limit: int, *options: Option) -> Method:
    target = "solvers.bayes.sampler:Bayesian"
    return Method(model, "bayes", target, (*_CHAIN, *options), {"model": model}, limit)


ROWS = (
    _sampled("lmm", 64),
    _sampled("fm", 32, SAVE_NONLINEAR_PART),
    _sampled("gbm", 16, SAVE_NONLINEAR_PART),
    _sampled("ppnmm", 32, B_MIN, B_MAX, SAVE_NONLINEAR_PART),
)
