"""One pixel's `linearise` under the PPNMM, as the two objectives of that name have it."""

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.numerics.compiled.jit import part


@part
def _best_b(e_e: float, e_h: float, h_h: float, settings: Floats) -> tuple[float, float, float]:
    """b, the cost there, and 1/‖h‖² if b is off its bounds. `settings` are those and least ‖h‖²."""
    h_h = max(h_h, settings[2])
    b = min(max(e_h / h_h, settings[0]), settings[1])
    return b, e_e - b * (2 * e_h - b * h_h), (settings[0] < b < settings[1]) / h_h


@part
def from_moments(
    a: Floats, data: Floats, table: Floats, settings: Floats, gram: Floats, work: Floats
) -> float:
    """Return the cost, with the descent in `work[0]`.

    The rows of `table` are K × K moments: the second, the third with each spectrum, and the fourth
    with each pair.
    """
    n = len(a)
    descent, m_e, m_h, m_xe, coupling, mm_x, mm_h = (
        work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    )  # fmt: skip
    for q in range(n * n):
        mm_x[q] = mm_h[q] = 0.0
    for i in range(n):
        m_xe[i] = 0.0
    pair = 0
    for i in range(n):
        if a[i] != 0:
            for q in range(n * n):
                mm_x[q] += a[i] * table[1 + i, q]
        for j in range(i, n):
            m_xe[i] += data[n + pair] * a[j]
            m_xe[j] += data[n + pair] * a[i] if j > i else 0.0
            weight = a[i] * a[j] * (2 if j > i else 1)
            if weight != 0:
                for q in range(n * n):
                    mm_h[q] += weight * table[1 + n + pair, q]
            pair += 1
    e_e, e_h, h_h = data[len(data) - 1], 0.0, 0.0
    for i in range(n):
        m_x, by_h, by_xh = 0.0, 0.0, 0.0
        for j in range(n):
            m_x += table[0, i * n + j] * a[j]
            by_h += mm_x[i * n + j] * a[j]
            by_xh += mm_h[i * n + j] * a[j]
        m_e[i], m_h[i], coupling[i] = data[i] - m_x, by_h, by_xh
        m_xe[i] -= by_h
        e_e -= a[i] * (data[i] + m_e[i])
        e_h += a[i] * m_xe[i]
        h_h += a[i] * by_xh
    b, cost, follows = _best_b(e_e, e_h, h_h, settings)
    for i in range(n):
        coupling[i] = m_h[i] + 2 * b * coupling[i]
        descent[i] = m_e[i] + 2 * b * m_xe[i] - b * coupling[i]
    for i in range(n):
        for j in range(n):
            own = table[0, i * n + j] + 4 * b * (mm_x[i * n + j] + b * mm_h[i * n + j])
            gram[i, j] = own - coupling[i] * coupling[j] * follows
    return cost


@part
def from_bands(
    a: Floats, y: Floats, spectra: Floats, settings: Floats, gram: Floats, work: Floats, rows: Ints
) -> tuple[float, int]:
    """Return the cost and the size of the working set, which is in `rows`; see `from_moments`."""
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
            along += spectra[i, band] * pull[band]
        every[i], coupling[i] = along, (along - shared if a[i] <= 0 else 0.0)
    for _ in range(int(settings[3])):
        best = np.argmax(coupling[:n])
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
            own, other = 0.0, spectra[rows[q]]
            for band in range(n_bands):
                own += row[band] * other[band]
            gram[p, q] = gram[q, p] = own - coupling[p] * coupling[q] * follows
    return cost, size
