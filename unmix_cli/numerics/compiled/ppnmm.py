"""The PPNMM's steps, as its two objectives have them: on lanes, or pixel by pixel if sparse."""

from unmix_cli.arrays import Floats, Ints
from unmix_cli.numerics.compiled import active_set
from unmix_cli.numerics.compiled.jit import part
from unmix_cli.numerics.compiled.lanes import Lanes


@part
def _best_b(e_e: Lanes, e_h: Lanes, h_h: Lanes, settings: Floats) -> tuple[Lanes, Lanes, Lanes]:
    """b, the cost there, and 1/‖h‖² if b is off its bounds. `settings` are those and least ‖h‖²."""
    inverse = 1 / max(h_h, settings[2])
    b = min(max(e_h * inverse, settings[0]), settings[1])
    cost = e_e - b * (2 * e_h - b * max(h_h, settings[2]))
    return b, cost, ((b > settings[0]) & (b < settings[1])) * inverse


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
            for own, other in ((i, j), (j, i)):
                m_e[own] -= row[0] * a[other]
                m_h[own] += by_x * a[other]
                m_xe[own] += data[n + pair] * a[other]
                coupling[own] += by_h * a[other]
                if i == j:
                    break
            pair += 1
    e_e, e_h, h_h = data[len(data) - 1], 0.0, 0.0
    for i in range(n):
        m_xe[i] -= m_h[i]
        e_e -= a[i] * (data[i] + m_e[i])
        e_h += a[i] * m_xe[i]
        h_h += a[i] * coupling[i]
    b, cost, follows = _best_b(e_e, e_h, h_h, settings)
    for i in range(n):
        coupling[i] = m_h[i] + 2 * b * coupling[i]
    pair = 0
    for i in range(n):
        for j in range(i, n):
            value = table[pair, 0] + 4 * b * (thirds[pair] + b * gram[i, j])
            gram[i, j] = gram[j, i] = value - coupling[i] * coupling[j] * follows
            pair += 1
        descent[i] = m_e[i] + 2 * b * m_xe[i] - b * coupling[i]
    return cost


@part
def sparse_steps(
    spectra: Floats,
    settings: Floats,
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
        cost, size = _from_bands(a, pixels[pixel], spectra, settings, gram, work, rows)
        for p in range(size):
            z[p], target[p] = a[rows[p]], descent[p]
            for q in range(size):
                target[p] += gram[p, q] * a[rows[q]]
        active_set.minimise(size, size, gram, target, z, bounds, factor, indices[1])
        promise = 0.0
        for p in range(size):
            promise += descent[p] * (z[p] - a[rows[p]])
            a[rows[p]] = z[p]
        results[0, pixel], results[1, pixel] = cost, promise


@part
def _from_bands(
    a: Floats, y: Floats, spectra: Floats, settings: Floats, gram: Floats, work: Floats, rows: Ints
) -> tuple[float, int]:
    """Return the cost and the size of the working set `rows`, with its descent in `work[0]`."""
    n, n_bands = spectra.shape
    descent, every, coupling, x, pull, gain, row = (
        work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    )  # fmt: skip
    size, e_e, e_h, h_h, shared = 0, 0.0, 0.0, 0.0, 0.0
    for band in range(n_bands):
        x[band] = 0.0
    for i in range(n):
        if a[i] > 0:
            rows[size] = i
            size += 1
            for band in range(n_bands):
                x[band] += a[i] * spectra[i, band]
    for band in range(n_bands):
        e, h = y[band] - x[band], x[band] * x[band]
        e_e, e_h, h_h = e_e + e * e, e_h + e * h, h_h + h * h
    b, cost, follows = _best_b(e_e, e_h, h_h, settings)
    for band in range(n_bands):
        gain[band] = 1 + 2 * b * x[band]
        pull[band] = gain[band] * (y[band] - x[band] - b * x[band] * x[band])
        shared += pull[band] * x[band]
    for i in range(n):
        along = 0.0
        for band in range(n_bands):
            along += pull[band] * spectra[i, band]
        every[i], coupling[i] = along, (along - shared if a[i] <= 0 else 0.0)
    for _ in range(int(settings[3])):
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
            own = -coupling[p] * coupling[q] * follows
            for band in range(n_bands):
                own += row[band] * spectra[rows[q], band]
            gram[p, q] = gram[q, p] = own
    return cost, size
