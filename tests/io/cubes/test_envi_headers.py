"""ENVI headers as people and programs write them."""

import contextlib
import random

import numpy as np
import pytest
from cube_files import assert_reads_as, reflectance, replace_in, write_envi

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.description import describe_cube
from unmix_cli.io.cubes.formats.envi.header import header_safe, read_header
from unmix_cli.io.cubes.opening import open_cube

LISTS = "wavelength units = µm\nwavelength = {0.4, 0.5,\n 0.6, 0.7}\nbbl = {1, 0, 1, 1}"
FORMS = {
    "mixed-case interleave": lambda t: t.replace("= bil", "= Bil"),
    "upper case": lambda t: t.replace("µm", "um").upper(),
    "indented": lambda t: t.replace("\n", "\n \t"),
    "tabs": lambda t: t.replace(" = ", "\t=\t"),
    "no spaces": lambda t: t.replace(" = ", "="),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "blank first line": lambda t: "\n" + t,
    "no file type": lambda t: t.replace("file type = ENVI Standard\n", ""),
    "comment after a value": lambda t: t.replace("= bil", "= bil ; was bsq"),
    "comment in braces": lambda t: t.replace("0.5,\n", "0.5, ; green, {550}\n; 0.55, }\n"),
    "comment after braces": lambda t: t.replace("0.7}", "0.7} ; {nominal"),
    "commented key": lambda t: t + "; bands = 7\n",
    "trailing comma": lambda t: t.replace("}", ",}"),
    "brace on the next line": lambda t: t.replace("= {", "=\n{"),
    "bbl as floats": lambda t: t.replace("{1, 0, 1, 1}", "{1.0, 0.0, 1.0, 1.000e+00}"),
    "very long line": lambda t: t.replace("ENVI\n", "ENVI\ndescription = {" + "x " * 9000 + "}\n"),
    "keys in a description": lambda t: t + "description = {\nbands = 9 {nested}\nlines = 1 ; }\n",
    "empty value": lambda t: t.replace("ENVI\n", "ENVI\nsensor type =\ndata ignore value =\n"),
    "unknown units": lambda t: t.replace("µm", "Unknown"),
    "no units": lambda t: t.replace("wavelength units = µm\n", ""),
}


def assert_understood(header):
    assert_reads_as(header, reflectance()[..., [0, 2, 3]])
    with open_cube(header) as cube:
        assert cube.wavelengths.tolist() == [400, 600, 700]


@pytest.fixture
def header(tmp_path):
    return write_envi(tmp_path, reflectance(), LISTS, "bil")


@pytest.mark.parametrize("form", FORMS)
def test_header_form_reads_as_a_clean_one(header, form, caplog):
    header.write_bytes(FORMS[form](header.read_text("utf-8")).encode())
    assert_understood(header)
    assert not caplog.records


@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1", "utf-16"])
def test_header_encoding_does_not_matter(header, encoding):
    header.write_bytes(header.read_text("utf-8").encode(encoding))
    assert_understood(header)


def test_missing_byte_order_is_little_endian_with_a_warning(header, caplog):
    replace_in(header, "byte order = 0\n", "")
    assert_understood(header)
    assert "little-endian is assumed" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("data type = 4\n", "", "no 'data type'"),
        ("interleave = bil\n", "", "no 'interleave'"),
        ("samples = 5\n", "", "no 'samples'"),
        ("data type = 4", "data type = 6", "complex"),
        ("= bil", "= lib", "must be bsq, bil or bip"),
        ("byte order = 0", "byte order = 2", "0 .little-endian. or 1"),
        ("lines = 6", "lines = 6.5", "whole number"),
        ("lines = 6", "lines = 6\nlines = 3", "contradicts"),
        ("1, 1}", "1, 1", "never closed"),
        ("0.7}", "0.7", "never closed"),
        ("0, 1, 1}", "0, 1}", "3 values for 4 bands"),
        ("0.6", "red", "not a list of numbers"),
        ("ENVI\n", "ENVI\nreflectance scale factor = -1\n", "positive"),
        ("ENVI\n", "ENVI\nmajor frame offsets = {8, 0}\n", "not supported"),
        ("ENVI\n", "ENVI\nmap info = {UTM, 1, 1, east}\n", "tie point"),
    ],
)
def test_damaged_header_names_file_and_cause(header, old, new, cause):
    replace_in(header, old, new)
    with pytest.raises(InputError, match=f"scene.hdr.*{cause}"):
        open_cube(header)


def test_stale_wavelength_list_is_ignored_with_a_warning(header, caplog):
    replace_in(header, "0.7}", "0.7, 0.8}")
    assert read_header(header).wavelengths is None
    assert "5 values for 4 bands" in caplog.text


@pytest.mark.parametrize("fwhm", ["0.01, 0.01, 0.02, 0.02", "10, 10, 20, 20"])
def test_widths_come_out_in_nanometres(tmp_path, fwhm):
    header = read_header(write_envi(tmp_path, reflectance(), f"{LISTS}\nfwhm = {{{fwhm}}}"))
    assert header.fwhm.tolist() == [10, 10, 20, 20]


def test_wavelengths_may_stand_in_band_names(tmp_path):
    names = ", ".join(f"Band {k} (0.{k + 3}5 Micrometers)" for k in range(1, 5))
    header = read_header(write_envi(tmp_path, reflectance(), f"band names = {{{names}}}"))
    assert header.wavelengths.tolist() == [450, 550, 650, 750]


def test_library_header_counts_bands_in_samples(tmp_path):
    extra = "spectra names = {dry; old, wet}\nwavelength = {400, 500, 600}"
    path = write_envi(tmp_path, reflectance(2, 3, 1), extra)
    replace_in(path, "Standard", "Spectral Library")
    header = read_header(path)
    assert (header.is_library, header.spectra_names) == (True, ("dry; old", "wet"))
    assert header.wavelengths.tolist() == [400, 500, 600]
    with open_cube(path.with_suffix(".img")) as table:
        assert (table.raster.row_names, table.n_bands) == (header.spectra_names, 3)


def test_esri_header_is_translated(tmp_path):
    header = write_envi(tmp_path, reflectance().astype(">f4"), interleave="bil")
    header.write_text(
        "BYTEORDER M\nLAYOUT BIL\nNROWS 6\nNCOLS 5\nNBANDS 4\nNBITS 32\nPIXELTYPE FLOAT\n"
        "ULXMAP 115\nULYMAP 985\nXDIM 30\nYDIM 30\n"
    )
    assert_reads_as(header, reflectance())
    assert describe_cube(header)["transform"] == [30, 0, 100, 0, -30, 1000]


def test_any_name_stays_one_item_of_a_list(tmp_path):
    rng = random.Random(0)
    for _ in range(100):
        names = [header_safe("".join(rng.choices("ab é,;{}=\n\t\0", k=4))) for _ in range(4)]
        path = write_envi(tmp_path, reflectance(), "band names = {" + ",\n".join(names) + "}")
        assert read_header(path).band_names == tuple(names)


def test_shuffled_and_restyled_headers_keep_their_meaning(tmp_path):
    rng = random.Random(1)

    def gap():
        return rng.choice(["", " ", "\t", "  "])

    def end():
        return rng.choice(["\n", "\r\n", " ; a, b = {c}\n", "\n\n", "\n; lines = 0\n"])

    for _ in range(200):
        size = {key: rng.randint(1, 40) for key in ("samples", "lines", "bands")}
        centres = [round(rng.uniform(350, 2500), 3) for _ in range(size["bands"])]
        listed = "".join(f"{gap()}{value}{gap()},{rng.choice(['', end()])}" for value in centres)
        entries = size | {"data type": 2, "interleave": "BIP", "byte order": 1}
        entries["wavelength"] = rng.choice(["", end()]) + "{" + listed + "}"
        lines = [
            f"{gap()}{rng.choice([str.upper, str.title, str])(key)}{gap()}={gap()}{value}{end()}"
            for key, value in rng.sample(list(entries.items()), len(entries))
        ]
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16-be"])
        (tmp_path / "x.hdr").write_bytes(("ENVI\n" + "".join(lines)).encode(encoding))
        header = read_header(tmp_path / "x.hdr")
        assert {key: getattr(header, key) for key in size} == size
        assert (header.dtype.str, header.interleave) == (">i2", "bip")
        assert header.wavelengths.tolist() == centres


def test_mangled_headers_end_in_a_cube_or_our_own_error(tmp_path):
    extra = (
        "\nfwhm = { 0.1 , 0.1 , 0.1 , 0.1 }\ndata gain values = { 1 , 2 , 1 , 1 }"
        "\ndata offset values = { 0 }\ndata ignore value = 0\nreflectance scale factor = 2"
        "\nmap info = { UTM , 1 , 1 , 5 , 6 , 30 , 30 , 33 , North , WGS-84 , rotation= 3 }"
    )
    header = write_envi(tmp_path, reflectance(), LISTS + extra)
    words = header.read_text("utf-8").replace("\n", " \n ").split(" ")
    junk = [*"{}=,;\n\0-", "", "nan", "inf", "-1", "0", "1e308", "1e-320", "9" * 400, "٣", "\ud7ff"]
    rng, opened = random.Random(2), 0
    for _ in range(600):
        mangled = words.copy()
        for _ in range(rng.randint(1, 3)):
            mangled[rng.randrange(len(words))] = rng.choice(rng.choice([junk, words]))
        header.write_bytes(" ".join(mangled).encode()[: rng.choice([9999] * 9 + [150])])
        with contextlib.suppress(InputError), open_cube(header) as cube:
            assert np.prod(cube.shape) * cube.band_count <= reflectance().size * 4
            opened += 1
    assert 50 < opened < 550
