"""Text libraries, as spreadsheets, scripts and spectrometers write them."""

import numpy as np
import pytest

from unmix_cli.errors import InputError
from unmix_cli.io.libraries.formats.registry import is_library
from unmix_cli.io.libraries.library import (
    LibraryOptions,
    describe_library,
    read_library,
)

WAVELENGTHS = [450, 550, 650, 850, 1650]
SPECTRA = [[0.1, 0.15, 0.2, 0.3, 0.25], [0.04, 0.1, 0.05, 0.5, 0.2]]
NAMES = ("soil", "grass")
NUMBERED = ("library_1", "library_2")
COLUMNS = "450,0.1,0.04\n550,0.15,0.1\n650,0.2,0.05\n850,0.3,0.5\n1650,0.25,0.2\n"
SOIL, GRASS = "0.1,0.15,0.2,0.3,0.25", "0.04,0.1,0.05,0.5,0.2"
HEADED = "wavelength,soil,grass\n" + COLUMNS
BANDS = "450,550,650,850,1650"
PERCENT = "450,10,4\n550,15,10\n650,20,5\n850,30,50\n1650,25,20\n"


def each_line(pattern, text=COLUMNS):
    lines = enumerate(text.splitlines())
    return "".join(pattern.format(*line.split(","), k=k, n=k + 1) + "\n" for k, line in lines)


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, name="library.csv", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_library([tmp_path / name], LibraryOptions(**options))

    return write_and_read


NAMED_FORMS = {
    "plain": HEADED,
    "tabs": HEADED.replace(",", "\t"),
    "spaces": HEADED.replace(",", "   "),
    "spaces and unit": "Wavelength (nm) soil grass\n" + COLUMNS.replace(",", " "),
    "spaces and decimal commas": HEADED.replace(",", " ").replace(".", ","),
    "semicolons and decimal commas": HEADED.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_line('"{}","{}","{}"', HEADED).replace(".", ","),
    "separator hint": "sep=;\n" + HEADED.replace(",", ";"),
    "grouped wavelength": HEADED.replace("1650", '"1,650"'),
    "grouped by dot": HEADED.replace(",", ";").replace(".", ",").replace("1650", "1.650"),
    "title, empty rows and footer": "Survey 2024,,\n,,\n" + HEADED + ",,\nSource: lab,,\n",
    "notes with numbers": "Date,2024\nScans,25\n\n" + HEADED,
    "total": HEADED + "Total,1,0.89\n",
    "margin": each_line(",{},{},{},", HEADED),
    "units row": "Wavelength,soil,grass\nnm,-,-\n" + COLUMNS,
    "heading in two rows": ",soil,grass\nWavelength,Reflectance,Reflectance\n" + COLUMNS,
    "line break in heading": '"Wavelength\n(nm)",soil,grass\n' + COLUMNS,
    "numpy comment": "# wavelength soil grass\n" + COLUMNS.replace(",", " "),
    "pandas index": ",wavelength,soil,grass\n" + each_line("{k},{},{},{}"),
    "pandas wavelength index": ",soil,grass\n" + COLUMNS,
    "R row names": '"wl" "soil" "grass"\n' + each_line('"{n}" {} {} {}'),
    "band and wavelength": "band,wavelength,soil,grass\n" + each_line("{n},{},{},{}"),
    "band names": "band,centre,soil,grass\n" + each_line("B{n},{},{},{}"),
    "wavelength last": each_line("{1},{2},{0}", HEADED),
    "wavelength twice": each_line("{0},{1},{0},{2}", HEADED),
    "wavelength with unit": "band,soil,grass\n" + each_line("{} nm,{},{}"),
    "wavelengths headed band": "band,soil,grass\n" + COLUMNS,
    "unknown heading": "Aallonpituus,soil,grass\n" + COLUMNS,
    "remarks": "wavelength,soil,grass,note\n" + each_line("{},{},{},ok"),
    "percent signs": "wavelength,soil,grass\n" + each_line("{},{}%,{}%", PERCENT),
    "percent in units row": "wavelength,soil,grass\nnm,%,%\n" + PERCENT,
    "class row": "class,soil,grass\nwavelength,s1,s2\n" + COLUMNS,
    "rows": f"name,{BANDS}\nsoil,{SOIL}\ngrass,{GRASS}\n",
    "rows, title": f"Samples,2\n\nname,{BANDS}\nsoil,{SOIL}\ngrass,{GRASS}\n",
    "rows, empty corner": f",{BANDS}\nsoil,{SOIL}\ngrass,{GRASS}\n",
    "rows, no corner": f"{BANDS}\nsoil,{SOIL}\ngrass,{GRASS}\n",
    "rows, wavelength corner": f"wavelength,{BANDS}\nsoil,{SOIL}\ngrass,{GRASS}\n",
    "rows, micrometres": f"name,.45,.55,.65,.85,1.65\nsoil,{SOIL}\ngrass,{GRASS}\n",
    "rows, R headings": f"name,X450,X550,X650,X850,X1650\nsoil,{SOIL}\ngrass,{GRASS}\n",
    "rows, class last": f"{BANDS},class\n{SOIL},soil\n{GRASS},grass\n",
    "rows, metadata": f"id,class,lat,{BANDS},n\n1,soil,52.5,{SOIL},7\n2,grass,52.6,{GRASS},9\n",
}


@pytest.mark.parametrize("form", NAMED_FORMS)
def test_each_form_gives_the_same_library(read, form):
    library = read(NAMED_FORMS[form])
    assert library.names == NAMES
    np.testing.assert_allclose(library.wavelengths, WAVELENGTHS)
    np.testing.assert_allclose(library.spectra, SPECTRA)


@pytest.mark.parametrize(
    ("text", "names", "has_wavelengths"),
    [
        (COLUMNS, NUMBERED, True),
        (f"{BANDS}\n{SOIL}\n{GRASS}\n", NUMBERED, True),
        (",0,1\n" + COLUMNS, ("0", "1"), True),
        ("wavelength,400,500\n" + COLUMNS, ("400", "500"), True),
        (f"id,{BANDS}\n7,{SOIL}\n9,{GRASS}\n", ("7", "9"), True),
        (f"wavelength,{BANDS}\n1,{SOIL}\n2,{GRASS}\n", NUMBERED, True),
        (each_line("{1},{2}", HEADED), NAMES, False),
        (each_line("{1},{2}"), NUMBERED, False),
        (f"{SOIL}\n{GRASS}\n", NUMBERED, False),
        (f"soil,{SOIL}\ngrass,{GRASS}\n", NAMES, False),
        (f"name,b1,b2,b3,b4,b5\nsoil,{SOIL}\ngrass,{GRASS}\n", NAMES, False),
        (f"id,name,V1,V2,V3,V4,V5\n1,soil,{SOIL}\n2,grass,{GRASS}\n", NAMES, False),
        ("band,soil,grass\n" + each_line("Band {n},{1},{2}"), NAMES, False),
    ],
)
def test_tables_without_names_or_wavelengths(read, text, names, has_wavelengths):
    library = read(text)
    assert library.names == names
    assert (library.wavelengths is not None) == has_wavelengths
    np.testing.assert_allclose(library.spectra, SPECTRA)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    text = "Wellenlänge (µm);béton\n0,45;0,1\n0,55;0,2\n".replace("\n", line_end)
    library = read(text, encoding=encoding)
    assert library.names == ("béton",)
    assert library.wavelengths.tolist() == [450, 550]


def test_a_rising_spectrum_is_not_taken_for_wavelengths(read):
    rising = 0.3 + 0.4 * np.linspace(0, 1, 30) ** 3
    library = read("sand,shade\n" + "".join(f"{value},0.01\n" for value in rising))
    assert library.names == ("sand", "shade")
    assert library.wavelengths is None


def test_a_guessed_wavelength_column_is_announced(read, caplog):
    library = read("w?,a\n" + "".join(f"{0.4 + k / 20:.2f},0.{k + 1}\n" for k in range(8)))
    assert library.wavelengths[0] == 400
    assert "column 1 is taken for the wavelengths" in caplog.text


def test_wavelengths_that_may_be_a_spectrum_are_not_passed_over_in_silence(read, caplog):
    read("w?,a\n0.44,0.1\n0.48,0.2\n0.56,0.1\n0.68,0.3\n0.86,0.2\n")
    assert "column 1 is taken for a spectrum" in caplog.text


def test_whole_values_with_thousands_separators(read):
    assert read('wl,a\n400,644\n500,"1,535"\n').spectra.tolist() == [[0.0644, 0.1535]]


def test_envi_ascii_plot_file(read):
    titles = "Column 1: Wavelength\nColumn 2: dry soil~~1\nColumn 3: X:4 Y:7~~2##255,0,0\n"
    library = read(f"ENVI ASCII Plot File [Mon Jun 07 2021]\n{titles}" + each_line("  {} {}  {}"))
    assert library.names == ("dry soil", "X:4 Y:7")
    np.testing.assert_allclose(library.spectra, SPECTRA)


def test_two_columns_with_notes_in_percent_and_descending(read, caplog):
    notes = "Name: Dark loam\nX Units: Wavelength (micrometers)\nY Units:Reflectance (percent)\n"
    library = read(notes + "Number of X Values: 3\n\n2.5\t 1.2\n1.0\t 0.9\n0.4\t 0.5\n")
    assert (library.names, library.scale, library.scale_source) == (("Dark loam",), 100, "file")
    assert library.wavelengths.tolist() == [2500, 1000, 400]
    np.testing.assert_allclose(library.spectra, [[0.012, 0.009, 0.005]])
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        each_line("{} {}"),
        "Wavelength\tReflectance\n" + each_line("{}\t{}"),
        "Operator,Kim\nWavelength,Reflectance (%)\n" + each_line("{},{}", PERCENT),
        "wavelength,reflectance,standard deviation\n" + COLUMNS,
        "Version: 2.3\nData:\nWvl\tRad. (Ref.)\tRad. (Target)\tReflect. %\n"
        + each_line("{0}\t9.5\t{2}\t{1}", PERCENT),
        "/*** Spectra Vista SIG Data ***/\nintegration= 20.0, 9.0, 7.0\ndata= \n"
        + each_line("{0}  950.2  {2}  {1}", PERCENT),
    ],
)
def test_a_spectrometer_file_is_one_spectrum_named_after_the_file(read, text):
    library = read(text, name="plot 7.txt")
    assert library.names == ("plot 7",)
    np.testing.assert_allclose(library.wavelengths, WAVELENGTHS)
    np.testing.assert_allclose(library.spectra, SPECTRA[:1])


def test_widths_and_bad_bands_are_no_spectra(read):
    library = read("wavelength,fwhm,bbl,a\n0.4,0.01,1,0.1\n0.5,0.02,0,0.2\n0.6,0.02,1,0.3\n")
    np.testing.assert_allclose(library.fwhm, [10, 20, 20])
    np.testing.assert_array_equal(library.spectra, [[0.1, np.nan, 0.3]])


@pytest.mark.parametrize("missing", ["", "NaN", "NA", "#N/A", "-1.23e34", "-9999", "inf"])
@pytest.mark.parametrize("cell", ["0.04", "0.25"])
def test_missing_values(read, missing, cell):
    expected = np.where(np.array(SPECTRA) == float(cell), np.nan, SPECTRA)
    for text in (HEADED, NAMED_FORMS["rows"]):
        np.testing.assert_array_equal(read(text.replace(cell, missing)).spectra, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADED.replace("0.04", "0.o4"), "line 2: '0.o4' in column 3 is not a number"),
        (HEADED.replace("0.05", "0.o5"), "line 4: '0.o5'"),
        (HEADED.replace("450", "45o"), "line 2"),
        (HEADED.replace("1650", "165o"), "line 6"),
        (HEADED.replace("650,0.2,", ",0.2,", 1), "line 4: values have no wavelength"),
        (HEADED.replace(",0.25,0.2", ",0.2"), "line 6: 2 cells"),
        (HEADED.replace("0.15", "0,15"), "line 3"),
        (HEADED.replace(".", ","), "3 headings stand above 5 columns"),
        (HEADED + HEADED, "line 7"),
        ("wl dry soil grass\n" + COLUMNS.replace(",", " "), "Put quotes around names"),
        ("wl;a\n400;644\n500;1.535\n", "decimal mark or may group thousands"),
        ('wl,a\n400,"4,216"\n500,"4,614"\n', "decimal mark or may group thousands"),
        ("wl,a,wl,b\n400,0.1,410,0.2\n500,0.1,510,0.2\n", "other wavelengths"),
        (NAMED_FORMS["rows"].replace("450", "ca. 450"), "line 1: values have no wavelength"),
        (NAMED_FORMS["rows"].replace("0.15", "x"), "line 2: 'x'"),
        (NAMED_FORMS["rows"].replace("0.05", "x"), "line 3: 'x'"),
        (f"soil,{SOIL}\ngrass,{GRASS}\n".replace("0.15", "x"), "line 1: 'x'"),
        (f"soil,{SOIL}\ngrass,{GRASS}\n".replace("0.05", "x"), "line 2: 'x'"),
        (each_line("{},"), "no column of reflectance"),
        ("", "not a spectral library"),
        ("wavelength,soil\n", "not a spectral library"),
        ("Dear reader,\nthere are 3 or 4 things to say.\n", "not a spectral library"),
        ('{"a": [1, 2, 3]}', "not a spectral library"),
        ("PK\3\4", "save the spectra as CSV"),
        ("II*\0", "TIFF"),
    ],
)
def test_damaged_or_ambiguous_files_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n" * 25_001, "more lines"),
        ("1," * 100_000, "line 1: more cells"),
        (("1," * 1000 + "\n") * 6000, "5,000,000 values"),
        ("wavelength,a\n" + "".join(f"{400 + k / 10},0.1\n" for k in range(20_001)), "20,001"),
    ],
    ids=["lines", "width", "cells", "bands"],
)
def test_limits(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_description(tmp_path):
    path = tmp_path / "library.csv"
    path.write_text("class,400,500\na,10,\na,20,30\nb,5,7\n")
    facts = describe_library(path, LibraryOptions())
    assert is_library(path)
    assert facts["format"] == "table, spectra in rows"
    assert (facts["classes"], facts["missing_values"]) == ({"a": 2, "b": 1}, 1)
    assert (facts["scale"], facts["scale_source"]) == (100, "inferred")
    assert facts["wavelengths_nm"] == [400, 500]
