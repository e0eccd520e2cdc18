"""ENVI spectral libraries and the table of classes beside them."""

import gzip

import numpy as np
import pytest
from spectral.io import envi

from unmix_cli.errors import InputError, OptionError
from unmix_cli.io.libraries.formats.registry import is_library
from unmix_cli.io.libraries.library import (
    Library,
    LibraryOptions,
    library_files,
    read_library,
    write_library,
)

STORED = np.array([[1000, 2000, 3000], [500, 4000, 2500]])


@pytest.fixture
def sli(tmp_path):
    def write(data=None, **changes):
        fields = {"samples": 3, "lines": 2, "bands": 1, "data type": 2, "byte order": 0}
        fields |= {"file type": "ENVI Spectral Library", "spectra names": "{tile 1, oak}"}
        fields |= {"wavelength": "{0.4, 0.5, 0.6}", "reflectance scale factor": 10000}
        fields |= {key.replace("_", " "): value for key, value in changes.items()}
        lines = "".join(f"{key} = {value}\n" for key, value in fields.items())
        (tmp_path / "lib.hdr").write_text(f"ENVI\n{lines}")
        (tmp_path / "lib.sli").write_bytes(data or STORED.astype("<i2").tobytes())
        return tmp_path / "lib.sli"

    return write


@pytest.mark.parametrize(
    ("data", "changes"),
    [
        (None, {}),
        (STORED.astype(">f4").tobytes(), {"data_type": 4, "byte_order": 1}),
        (b"12345" + STORED.astype("<i2").tobytes(), {"header_offset": 5}),
        (gzip.compress(STORED.astype("<i2").tobytes(), mtime=0), {"file_compression": 1}),
        (None, {"data_gain_values": "{0.0001, 0.0001, 0.0001}"}),
    ],
    ids=["plain", "big-endian", "offset", "gzip", "scale said twice"],
)
@pytest.mark.parametrize("suffix", [".sli", ".hdr"])
def test_every_storage_gives_the_same_spectra(sli, data, changes, suffix):
    path = sli(data, **changes).with_suffix(suffix)
    library = read_library([path])
    assert is_library(path)
    assert (library.names, library.scale_source) == (("tile 1", "oak"), "file")
    assert library.wavelengths.tolist() == [400, 500, 600]
    np.testing.assert_allclose(library.spectra, STORED / 10000)


def test_nodata_and_bad_bands_are_missing(sli):
    library = read_library([sli(data_ignore_value=500, bbl="{1, 1, 0}")])
    np.testing.assert_array_equal(library.spectra, [[0.1, 0.2, np.nan], [np.nan, 0.4, np.nan]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data_type": 4}, "holds 12 bytes, but its header describes 24"),
        ({"data_type": 1}, "holds 12 bytes, but its header describes 6"),
        ({"spectra_names": "{a, b, c}"}, "3 names for 2 spectra"),
        ({"lines": 9_000_000}, "limit"),
        ({"file_compression": 1}, "gzip"),
        ({"file_type": "ENVI Standard", "bands": 3, "interleave": "bsq"}, "describes an image"),
    ],
)
def test_a_header_that_does_not_suit_the_data_is_refused(sli, changes, message):
    with pytest.raises(InputError, match=message):
        read_library([sli(**changes)])


def test_a_missing_header_is_named(sli):
    path = sli()
    path.with_suffix(".hdr").unlink()
    with pytest.raises(InputError, match=r"Put lib\.hdr beside it"):
        read_library([path])


def test_classes_beside_the_library_are_joined_by_name(sli):
    path = sli()
    path.with_suffix(".csv").write_text("spectra names;level_1\noak;tree\ntile 1;roof\n")
    assert read_library([path]).names == ("tile 1", "oak")
    assert read_library([path], LibraryOptions(class_column="Level 1")).names == ("roof", "tree")
    with pytest.raises(InputError, match="Did you mean 'level_1'"):
        read_library([path], LibraryOptions(class_column="level1"))
    with pytest.raises(InputError, match=r"The spectra are in lib\.sli"):
        read_library([path.with_suffix(".csv")])


def test_classes_of_other_spectra_are_not_used(sli, caplog):
    path = sli()
    path.with_suffix(".csv").write_text("spectra names,class\nelm,tree\ntile 1,roof\n")
    assert read_library([path]).names == ("tile 1", "oak")
    assert "does not list the spectra" in caplog.text


def test_a_written_library_opens_in_spectral(tmp_path):
    names, spectra = ("a, b}", "a, b}", "oak"), np.random.default_rng(0).random((3, 20))
    library = Library(names, spectra, np.linspace(400, 900, 20), fwhm=np.full(20, 9.5))
    files = write_library(tmp_path / "out.sli", library)
    assert (
        sorted(files) == sorted(library_files(tmp_path / "out.sli")) == sorted(tmp_path.iterdir())
    )
    opened = envi.open(files[1])
    assert len(opened.names) == 3
    assert opened.names[2] == "oak"
    np.testing.assert_array_equal(opened.spectra, spectra)
    np.testing.assert_array_equal(opened.bands.centers, library.wavelengths)
    np.testing.assert_array_equal(read_library(files[:1]).fwhm, library.fwhm)


def test_a_csv_beside_an_envi_file_of_the_same_name_is_read_as_csv(sli):
    path = sli().with_suffix(".csv")
    write_library(path, Library(("=cmd()",), np.array([[0.5, 0.25]])))
    assert path.read_text() == "band,'=cmd()\n1,0.5\n2,0.25\n"
    assert read_library([path]).names == ("=cmd()",)


def test_other_extensions_are_not_written(tmp_path):
    with pytest.raises(OptionError, match=r"\.csv or \.sli"):
        library_files(tmp_path / "out.txt")
