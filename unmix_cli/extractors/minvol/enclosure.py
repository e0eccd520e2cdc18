"""The smallest simplex that holds the linearly mixed pixels, allowing for noise.

It needs no pure pixel: each facet is fitted to the many pixels that lack one material, and the
vertices are where the facets meet (Craig 1994).
"""

from dataclasses import dataclass

import numpy as np

from unmix_cli.arrays import Floats, Mask
from unmix_cli.extractors.base import Extraction, Request
from unmix_cli.extractors.minvol.curvature import Curved
from unmix_cli.extractors.minvol.curve_search import along_flat, likeliest_curve
from unmix_cli.extractors.minvol.pure_pixels import snap_to_pure_pixels
from unmix_cli.extractors.survey.flat import (
    Flat,
    LinearPixels,
    find_linear_pixels,
    refine_linear_pixels,
)
from unmix_cli.extractors.survey.materials import Mixtures, excess
from unmix_cli.extractors.survey.signal import Signal
from unmix_cli.extractors.survey.study import Study
from unmix_cli.numerics.principal import row_powers, successive_projections
from unmix_cli.numerics.simplex import Simplex, fit_facets, largest_simplex

_SEARCH_PIXELS = 1200
_STARTS = 3
_PRODUCT_AXES = 4
_SLAB = 0.1  # of the simplex's volume
_MOST_CURVED = 8  # endmembers
_DISTINCT = 0.15  # the most doubt for linear pixels to be a class of their own
_DISOWNED = 3.0  # times the noise, in a direction that products do not explain
_FEWEST_LINEAR = 0.15
_CURVATURE_EVIDENCE = 15.0  # log-likelihood over all pixels


@dataclass(frozen=True, eq=False)
class Enclosure:
    """A fitted simplex, and the evidence for it.

    Attributes:
        spectra: its vertices in reflectance.
        abundances: those of the pixels that it was fitted to.
        is_pure: which vertices were found as pure pixels.
        mixing: "linear", or the shape of the nonlinear term that was taken off every pixel.
        linear_share: the share of the pixels that are mixed in that way.
        is_distinct: whether those are a class of their own, not a slice of something smooth.
    """

    spectra: Floats
    abundances: Floats
    is_pure: Mask
    mixing: str
    linear_share: float
    is_distinct: bool

    @property
    def sharpness(self) -> float:
        """How abruptly the pixels stop at the least sharp facet: 1 if uniform, 0 if they fade out.

        It compares the counts in two slabs along the facet, of equal volume, allowing for chance.
        """
        edges = 1 - np.array([1 - _SLAB, 1 - 2 * _SLAB]) ** (1 / max(1, len(self.spectra) - 1))
        outer, both = (np.count_nonzero(self.abundances < edge, axis=0) for edge in edges)
        inner = np.maximum(both - outer, _SLAB * len(self.abundances) / 2)
        return float(np.min((outer + 2 * np.sqrt(both)) / inner))


def extract(request: Request) -> Extraction:
    study = Study(request)
    enclosure = enclose(study, study.count - len(study.rare))
    return study.finish(np.vstack([enclosure.spectra, study.spectra_of(study.rare)]))


def enclose(study: Study, count: int) -> Enclosure:
    """Fit a simplex with `count` vertices to the widespread materials."""
    pixels, typical = study.survey.pixels, study.survey.typical
    if count == 1:
        mean, one = pixels[typical].mean(axis=0, keepdims=True), np.ones((1, 1))
        return Enclosure(mean, one, one[0] > 0, "linear", 1.0, True)
    # A nonlinear term may be too weak to give a principal axis, and still show along its own.
    products = Mixtures.of(study.signal, count).product_axes[:_PRODUCT_AXES]
    signal = study.signal.widened(pixels[typical], products)
    points = signal.reduce(pixels)
    linear = _linear_pixels(signal, count, study.rng)
    curved = _better_curve(signal, linear, study.rng)
    if curved is not None:
        flat, used = curved.flat, np.ones(len(signal.points), dtype=bool)
        inside, misfits, noise = along_flat(curved.fit_points(points))
        mixing, share, doubt = curved.shape.name, 1.0, 0.0
    else:
        flat, used = linear.flat, linear.surest
        mixing, share, doubt = "linear", linear.share, linear.doubt
        if not _has_enough(linear):
            flat, used, doubt = Flat.through(signal.points, count - 1), np.ones_like(used), 1.0
        inside, misfits = flat.inside(points), row_powers(flat.outside(points))
        noise = np.eye(count - 1)
    fitted = inside[typical][used]
    simplex = _best_simplex(fitted, noise, study.rng)
    near, density = _near_flat(study, misfits, len(flat.across))
    may_stray = curved is not None or doubt > 0.01
    vertices, is_pure = snap_to_pure_pixels(simplex, inside[near], noise, density, may_stray)
    spectra = signal.restore(flat.lift(vertices))
    return Enclosure(spectra, simplex.abundances(fitted), is_pure, mixing, share, doubt < _DISTINCT)


def _linear_pixels(signal: Signal, count: int, rng: np.random.Generator) -> LinearPixels:
    """The linear pixels, on a flat that leaves out no material.

    The likeliest flat may spend a dimension on many nonlinear pixels, and disown a material that
    few pixels hold. Then a smaller flat is fitted, and extended to what products cannot explain.
    """
    points = signal.points
    likeliest = find_linear_pixels(points, count - 1, rng)
    if likeliest.share < 0.5 or not _DISOWNED < excess(signal, count, likeliest.weights) < np.inf:
        return likeliest
    for size in range(count - 2, max(count - 5, -1), -1):
        base = find_linear_pixels(points, size, rng)
        rest = Mixtures.of(signal, size + 1, base.weights).unexplained(points @ signal.axes)
        missed = points[successive_projections(rest, count - 1 - size)]
        corners = np.vstack([base.flat.origin, base.flat.origin + base.flat.along, missed])
        linear = refine_linear_pixels(points, Flat.through(corners, count - 1))
        if excess(signal, count, linear.weights) <= _DISOWNED:
            return linear
    return likeliest


def _near_flat(study: Study, misfits: Floats, freedom: int) -> tuple[Mask, Floats]:
    """The surveyed pixels within noise of the flat, and among how many such each was found."""
    near = misfits <= max(freedom + 5 * np.sqrt(2 * freedom) + 5, np.quantile(misfits, 0.1))
    is_typical = study.survey.typical
    rows, cols = study.request.scene.shape
    searched = np.where(is_typical[near], 1, rows * cols / np.count_nonzero(is_typical))
    return near, searched * max(1, np.count_nonzero(near & is_typical))


def _has_enough(linear: LinearPixels) -> bool:
    least = max(_FEWEST_LINEAR * len(linear.weights), 2 * len(linear.flat.along) + 2)
    return bool(linear.weights.min() > 0.5 or np.count_nonzero(linear.surest) >= least)


def _best_simplex(points: Floats, noise: Floats, rng: np.random.Generator) -> Simplex:
    """Fit the facets from the largest simplex of pixels, and from those of small random subsets."""
    count = points.shape[1] + 1
    some = points[rng.permutation(len(points))[:_SEARCH_PIXELS]]
    subsets = [points, *(rng.permutation(some)[: 8 * count] for _ in range(_STARTS - 1))]
    starts = [Simplex.with_vertices(subset[largest_simplex(subset)]) for subset in subsets]
    best = max((fit_facets(some, start, noise) for start in starts), key=lambda s: s.likelihood)
    return fit_facets(points, best, noise, cooling=False)


def _better_curve(signal: Signal, linear: LinearPixels, rng: np.random.Generator) -> Curved | None:
    """The most likely nonlinear model of all pixels, unless the linear pixels are a better bet."""
    points, count = signal.points, len(linear.flat.along) + 1
    is_settled = linear.doubt < _DISTINCT and 0.5 < linear.share < 0.95
    if is_settled or not len(linear.flat.across) or count > _MOST_CURVED:
        return None
    curved = likeliest_curve(signal, count, rng)
    gain = (curved.fit_points(points).assess()[0] - linear.likelihood) * len(points)
    return curved if not _has_enough(linear) or gain > _CURVATURE_EVIDENCE else None
