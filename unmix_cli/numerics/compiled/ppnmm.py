"""The PPNMM's steps, as its objectives have them: on lanes, or pixel by pixel if sparse.

They serve free brightness too (`objectives/ppnmm_free.py`). The paper's model is the case s = 1
with no priors, where β is b.
"""

from unmix_cli.arrays import Floats, Ints
from unmix_cli.numerics.compiled import active_set
from unmix_cli.numerics.compiled.jit import part
from unmix_cli.numerics.compiled.lanes import Lanes

# The entries of `settings`. The least light is 0 under fixed illumination.
_B_MIN, _B_MAX, _LEAST_H_H, _B_WEIGHT, _LIGHT_WEIGHT, _LEAST_LIGHT = range(6)


@part
def _best_b(
    e_e: Lanes, e_h: Lanes, h_h: Lanes, total: Lanes, settings: Floats
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """β, the cost, and `follows`, `tilt` and `pull` of `_BestB`, for amounts of this total."""
    is_free = 1.0 if settings[_LEAST_LIGHT] > 0 else 0.0
    light = is_free * max(total, settings[_LEAST_LIGHT]) + (1 - is_free)
    size, per_light = max(h_h, settings[_LEAST_H_H]), 1 / light
    inverse = 1 / (size + settings[_B_WEIGHT] * light * light)
    b = min(max(e_h * inverse * light, settings[_B_MIN]), settings[_B_MAX])
    beta = b * per_light
    cost = e_e - beta * (2 * e_h - beta * size)
    cost += settings[_B_WEIGHT] * b * b + settings[_LIGHT_WEIGHT] * light * light
    follows = ((b > settings[_B_MIN]) & (b < settings[_B_MAX])) * inverse
    tilt = is_free * beta * per_light
    pull = 0 - tilt * (e_h - beta * size) - settings[_LIGHT_WEIGHT] * light
    return beta, cost, follows, tilt, pull


@part
def _change_by_b(first: Lanes, second: Lanes, h_h: Lanes, follows: Lanes, tilt: Lanes) -> Lanes:
    """What b adds to an entry of JᵀJ, given the two entries of Jᵀh: see `_eliminate_b`."""
    shift = tilt * h_h
    return 0 - tilt * (first + second - shift) - (first - shift) * (second - shift) * follows


@part
def from_moments(
    a: Lanes, data: Lanes, table: Floats, settings: Floats, gram: Lanes, descent: Lanes, work: Lanes
) -> Lanes:
    """Fill `gram` and `descent`, and return the cost.

    `table` has a row for each pair of spectra: their second moment, their third with each spectrum,
    and their fourth with each pair.
    """
    n, pairs, thirds = len(a), work[0], work[1]
    m_e, m_h, m_xe, coupling = work[2], work[3], work[4], work[5]
    pair = 0
    for i in range(n):
        m_e[i], m_h[i], m_xe[i], coupling[i] = data[i], 0.0, 0.0, 0.0
        for j in range(i, n):
            pairs[pair] = a[i] * a[j]
            pair += 1
    pair = 0
    for i in range(n):
        for j in range(i, n):
            row, by_x, by_h = table[pair], 0.0, 0.0
            for q in range(n):
                by_x += row[1 + q] * a[q]
            for q in range(len(table)):
                by_h += row[1 + n + q] * pairs[q]
            gram[i, j], thirds[pair] = by_h, by_x
            for this, other in ((i, j), (j, i)):
                m_e[this] -= row[0] * a[other]
                m_h[this] += by_x * a[other]
                m_xe[this] += data[n + pair] * a[other]
                coupling[this] += by_h * a[other]
                if i == j:
                    break
            pair += 1
    e_e, e_h, h_h, total = data[len(data) - 1], 0.0, 0.0, 0.0
    for i in range(n):
        total += a[i]
        m_xe[i] -= m_h[i]
        e_e -= a[i] * (data[i] + m_e[i])
        e_h += a[i] * m_xe[i]
        h_h += a[i] * coupling[i]
    beta, cost, follows, tilt, pull = _best_b(e_e, e_h, h_h, total, settings)
    for i in range(n):
        coupling[i] = m_h[i] + 2 * beta * coupling[i]
        descent[i] = m_e[i] + 2 * beta * m_xe[i] - beta * coupling[i] + pull
    pair = 0
    for i in range(n):
        for j in range(i, n):
            value = table[pair, 0] + 4 * beta * (thirds[pair] + beta * gram[i, j])
            value += _change_by_b(coupling[i], coupling[j], h_h, follows, tilt)
            gram[i, j] = gram[j, i] = value + settings[_LIGHT_WEIGHT]
            pair += 1
    return cost


@part
def sparse_steps(
    spectra: Floats,
    settings: Floats,
    newcomers: int,
    bounds: Floats,
    points: Floats,
    pixels: Floats,
    results: Floats,
    gram: Floats,
    work: Floats,
    factor: Floats,
    indices: Ints,
) -> None:
    """Move each row of `points` to its goal. `results` gets the costs and the promises."""
    rows, descent, z, target = indices[0], work[0], work[7], work[8]
    for pixel in range(len(points)):
        a = points[pixel]
        cost, size = _from_bands(a, pixels[pixel], spectra, settings, newcomers, gram, work, rows)
        for p in range(size):
            z[p], target[p] = a[rows[p]], descent[p]
            for q in range(size):
                target[p] += gram[p, q] * a[rows[q]]
        summing_to_one = 0 if settings[_LEAST_LIGHT] > 0 else size
        active_set.minimise(size, summing_to_one, gram, target, z, bounds, factor, indices[1])
        promise = 0.0
        for p in range(size):
            promise += descent[p] * (z[p] - a[rows[p]])
            a[rows[p]] = z[p]
        results[0, pixel], results[1, pixel] = cost, promise


@part
def _from_bands(
    a: Floats,
    y: Floats,
    spectra: Floats,
    settings: Floats,
    newcomers: int,
    gram: Floats,
    work: Floats,
    rows: Ints,
) -> tuple[float, int]:
    """Return the cost and the size of the working set `rows`, with its descent in `work[0]`."""
    n, n_bands = spectra.shape
    descent, every, coupling, x, pull, gain, row = (
        work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    )  # fmt: skip
    size, e_e, e_h, h_h, total, shared = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for band in range(n_bands):
        x[band] = 0.0
    for i in range(n):
        if a[i] > 0:
            rows[size] = i
            size += 1
            total += a[i]
            for band in range(n_bands):
                x[band] += a[i] * spectra[i, band]
    for band in range(n_bands):
        e, h = y[band] - x[band], x[band] * x[band]
        e_e, e_h, h_h = e_e + e * e, e_h + e * h, h_h + h * h
    b, cost, follows, tilt, common = _best_b(e_e, e_h, h_h, total, settings)
    for band in range(n_bands):
        gain[band] = 1 + 2 * b * x[band]
        pull[band] = gain[band] * (y[band] - x[band] - b * x[band] * x[band])
        shared += pull[band] * x[band]
    if settings[_LEAST_LIGHT] > 0:  # no sum is kept, so a spectrum joins on its own slope
        shared = 0.0
    for i in range(n):
        along = common
        for band in range(n_bands):
            along += pull[band] * spectra[i, band]
        every[i], coupling[i] = along, (along - shared if a[i] <= 0 else 0.0)
    for _ in range(newcomers):
        best = 0
        for i in range(n):
            best = i if coupling[i] > coupling[best] else best
        if coupling[best] > 0:
            rows[size], coupling[best] = best, 0.0
            size += 1
    for p in range(size):
        along = 0.0
        for band in range(n_bands):
            row[band] = spectra[rows[p], band] * gain[band] * gain[band]
            along += spectra[rows[p], band] * gain[band] * x[band] * x[band]
        descent[p], coupling[p] = every[rows[p]], along
        for q in range(p + 1):
            entry = settings[_LIGHT_WEIGHT] + _change_by_b(
                coupling[p], coupling[q], h_h, follows, tilt
            )
            for band in range(n_bands):
                entry += row[band] * spectra[rows[q], band]
            gram[p, q] = gram[q, p] = entry
    return cost, size
