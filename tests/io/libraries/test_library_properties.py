"""Seeded random libraries: sound ones read rightly, and damaged ones fail with our own error."""

import contextlib
import csv
import io

import numpy as np
import pytest

from unmix_cli.errors import InputError
from unmix_cli.io.libraries.library import Library, builtin_library, read_library, write_library

BUILTIN = builtin_library()
NAMES = ["dry soil", "béton", "Kaolinite CM9", "a,b", 'pipe 3"', "Fe=2%+Qtz", "roof; 1", "#2 sand"]
ODD_NAMES = ["=1+1", "-x", "@a", "'=b", "'c", "400", "0.5", "1,234", "NA", "{a}", "band", "fwhm"]
ODD_NAMES += ["reflectance", "wavelength_nm", "std", "%", "a (%)", "草", "class", "# x", "nm", "b1"]
JUNK = [b"", b",", b";", b"\n", b'"', b"\t", b" ", b"-", b"e999", b"nan", b"\xff", b"\0", b"#"]
JUNK += [b"{", b"}", b"=", b"0", b"9" * 30, b".", b"%", b"band", b"wavelength", b"1e-320"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_library(rng, names):
    start, step = rng.integers(20), rng.integers(1, 5)
    bands = np.arange(start, rng.integers(start + 50, 180), step)[:: pick(rng, [1, 1, -1])]
    rows = rng.choice(48, rng.integers(1, 7), replace=False)
    chosen = tuple(pick(rng, names) for _ in rows)
    return Library(chosen, BUILTIN.spectra[np.ix_(rows, bands)], BUILTIN.wavelengths[bands])


def saved_somehow(rng, library):
    """The library as the bytes of a table, in a random layout and dialect."""
    delimiter, scale, unit = pick(rng, ",;\t| "), pick(rng, [1, 100, 10000]), pick(rng, [1, 1000])
    mark = pick(rng, ".,")
    in_rows = rng.random() < 0.5
    corner = pick(rng, ["Name", "class", ""] if in_rows else ["Wavelength", "wvl", "λ", ""])
    if delimiter == " " or corner == "λ":
        corner = "name" if in_rows else "wl"
    rows = [[corner, *(f"{value / unit:g}".replace(".", mark) for value in library.wavelengths)]]
    for name, spectrum in zip(library.names, library.spectra * scale, strict=True):
        rows.append([name, *(f"{value:.7g}".replace(".", mark) for value in spectrum)])
    rows = rows if in_rows else [list(cells) for cells in zip(*rows, strict=True)]
    padding = [""] * pick(rng, [0, len(rows[0]) - 1]) if delimiter != " " else []
    rows = pick(rng, [[], [["Campaign 3 of 2024", *padding], padding]]) + rows
    rows.insert(rng.integers(len(rows) + 1), padding)
    text = io.StringIO()
    quoting = pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    line_end = pick(rng, ["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=line_end).writerows(rows)
    return text.getvalue().encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"])), scale


def damaged(rng, data):
    for _ in range(rng.integers(1, 5)):
        start = rng.integers(min(len(data), pick(rng, [40, 10**6])) + 1)
        data = data[:start] + pick(rng, JUNK) + data[start + pick(rng, [0, 1, 5, 60, 10**6]) :]
    return data


@pytest.mark.parametrize("seed", range(3))
def test_any_dialect_reads_rightly(tmp_path, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "library.csv"
    for _ in range(60):
        library = random_library(rng, NAMES)
        data, scale = saved_somehow(rng, library)
        path.write_bytes(data)
        read = read_library([path])
        assert (read.names, read.scale) == (library.names, scale), data[:300]
        np.testing.assert_allclose(read.wavelengths, library.wavelengths)
        np.testing.assert_allclose(read.spectra, library.spectra, rtol=1e-6)


@pytest.mark.parametrize("suffix", [".csv", ".sli"])
@pytest.mark.parametrize("seed", range(2))
def test_what_is_written_reads_back_unchanged(tmp_path, suffix, seed):
    rng, path = np.random.default_rng(seed), tmp_path / f"library{suffix}"
    for _ in range(60):
        names = tuple(pick(rng, NAMES + ODD_NAMES) for _ in range(rng.integers(1, 6)))
        n_bands = pick(rng, [2, 3, 5, 30])
        spectra = rng.random((len(names), n_bands)) * pick(rng, [1, 1, 1e-3, 30, 5000])
        spectra[0, 1:][rng.random(n_bands - 1) < 0.1] = np.nan
        numbers = np.sort(rng.choice(pick(rng, [n_bands, 40, 300]), n_bands, replace=False)) + 1
        axes = [(rng.uniform(350, 2500, n_bands), None), (None, numbers)]
        library = Library(names, spectra, *pick(rng, axes))
        write_library(path, library)
        read = read_library([path])
        assert read.names == names
        for field in ("spectra", "wavelengths", "band_numbers"):
            np.testing.assert_array_equal(getattr(read, field), getattr(library, field))


@pytest.mark.parametrize("seed", range(3))
def test_damage_ends_in_a_library_or_in_our_own_error(tmp_path, seed):
    rng = np.random.default_rng(seed)
    for _ in range(120):
        library = random_library(rng, NAMES)
        if rng.random() < 0.7:
            path = target = tmp_path / "table.csv"
            path.write_bytes(saved_somehow(rng, library)[0])
        else:
            path = tmp_path / "binary.sli"
            target = pick(rng, write_library(path, library))
        target.write_bytes(damaged(rng, target.read_bytes()))
        with contextlib.suppress(InputError):
            read = read_library([path])
            assert len(read.names) == len(read.spectra) > 0
            assert all(read.names)
            assert not np.isinf(read.spectra).any()
            assert read.wavelengths is None or len(read.wavelengths) == read.spectra.shape[1]
