"""`span.inner_products` on lanes, for pixels that are stored band by band."""

from unmix_cli.arrays import Floats
from unmix_cli.numerics.compiled.jit import part
from unmix_cli.numerics.compiled.lanes import Lanes, read, write
from unmix_cli.numerics.compiled.machine_code import WIDTH


@part
def inner_products(spectra: Floats, bands: Floats, products: Floats, work: Lanes) -> None:
    """For `WIDTH` pixels or more, or none. `work` has a row for each band."""
    count, (n_bands, n_pixels) = len(spectra), bands.shape
    for start in range(0, n_pixels, WIDTH):
        first, power = min(start, n_pixels - WIDTH), 0.0  # the last lanes overlap those before
        for band in range(n_bands):
            y = work[band] = read(bands[band], first)
            power += y * y
        write(products[count], first, power)
        for i in range(0, count, 4):  # four sums at once keep the multipliers busy
            j, k, m = min(i + 1, count - 1), min(i + 2, count - 1), min(i + 3, count - 1)
            a = b = c = d = 0.0
            for band in range(n_bands):
                y = work[band]
                a, b = a + spectra[i, band] * y, b + spectra[j, band] * y
                c, d = c + spectra[k, band] * y, d + spectra[m, band] * y
            write(products[i], first, a)
            write(products[j], first, b)
            write(products[k], first, c)
            write(products[m], first, d)
