"""Which bands are left out before any value is read, and how lists of bands are put in words."""

from collections.abc import Iterable

import numpy as np

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.band_metadata import BandMetadata
from unmix_cli.io.cubes.options import CubeOptions


def excluded_bands(
    label: str, metadata: BandMetadata, count: int, options: CubeOptions
) -> dict[int, str]:
    """The 0-based bands that the file or the options leave out, each with the reason."""
    reasons = dict.fromkeys(bands_excluded_by_number(label, count, options), "--exclude-bands")
    for low, high in map(sorted, options.exclude_wavelengths):
        if metadata.wavelengths is None:
            raise InputError(
                f"{label}: has no wavelengths for --exclude-wavelengths. Give --wavelengths, "
                "or use --exclude-bands."
            )
        inside = np.flatnonzero((metadata.wavelengths >= low) & (metadata.wavelengths <= high))
        reasons |= dict.fromkeys(inside.tolist(), "--exclude-wavelengths")
    if metadata.bbl is not None:
        reasons |= dict.fromkeys(np.flatnonzero(~metadata.bbl).tolist(), "bad band list")
    if metadata.shows_surface is not None:
        hidden = np.flatnonzero(~metadata.shows_surface).tolist()
        reasons |= dict.fromkeys(hidden, "water vapour hides the surface")
    return reasons


def bands_excluded_by_number(label: str, count: int, options: CubeOptions) -> list[int]:
    """The 0-based bands that --exclude-bands names, in order."""
    bands: set[int] = set()
    for first, last in map(sorted, options.exclude_bands):
        if first < 1 or last > count:
            beyond = first if first < 1 else last
            raise InputError(f"{label}: --exclude-bands names band {beyond}, of bands 1-{count}.")
        bands.update(range(first - 1, last))
    return sorted(bands)


def by_reason(reasons: dict[int, str]) -> dict[str, list[int]]:
    """Group 0-based bands, in order, by why they are left out."""
    groups: dict[str, list[int]] = {}
    for band, reason in sorted(reasons.items()):
        groups.setdefault(reason, []).append(band)
    return groups


def band_ranges_text(bands: Iterable[int]) -> str:
    """Ascending 0-based bands as --exclude-bands takes them: `1-4,108`."""
    numbers = np.fromiter(bands, int) + 1
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def reasons_text(reasons: dict[int, str]) -> str:
    groups = by_reason(reasons).items()
    return "; ".join(f"{band_ranges_text(bands)} ({reason})" for reason, bands in groups)
