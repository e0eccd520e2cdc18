"""True fractions, wavelengths and libraries are all read by their headings."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from spectra import WAVELENGTHS, write_columns

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.wavelength_list import read_wavelength_list
from unmix_cli.io.libraries.library import read_library

FRACTIONS = np.array([[0.5, 0.3, 0.2], [0.25, 0.75, 0], [0.1, 0.3, 0.6]])


@pytest.fixture
def score(site):
    write_columns("mix.csv", ["p1", "p2", "p3"], FRACTIONS @ site.spectra)
    site.unmix("mix.csv")

    def evaluate(text, status=0):
        Path("true.csv").write_text(text.replace("|", "\n"))
        done = site.call("evaluate out --truth true.csv --json", status)
        return done.stderr if status else (json.loads(done.stdout), done.stderr)

    return evaluate


@pytest.mark.parametrize(
    "text",
    [
        "name,grass,soil,roof,year|p1,.5,.3,.2,2023|p2,.25,.75,0,2023|p3,.1,.3,.6,2024",
        "Survey,,,|Site:,North|,,,|name,grass,soil,roof|p3,.1,.3,.6|p1,.5,.3,.2|p2,.25,.75,|By AB",
        "id;plot;ROOF (%);Soil (%);grass (%);slope|7;p2;0;75;25;12|8;p1;20;30;50;9|9;p3;60;30;10;4",
        "name,grass,soil,roof|,%,%,%|p1,50,30,20|p2,25,75,0|p3,10,30,60|Total,85,135,80",
        "name,a,b,c,moisture,lat|p1,.5,.3,.2,.31,.9|p2,.25,.75,0,.4,.9|p3,.1,.3,.6,.28,.9",
        "name,a,b,c,height,rep|p1,.5,.3,.2,85,1|p2,.25,.75,0,97,2|p3,.1,.3,.6,70,3",
        "name,grass,soil,roof,note|p1,50%,30%,20%,wet|p2,25%,75%,0%,|p3,10%,30%,60%,dry",
    ],
)
def test_true_fractions_among_titles_and_other_columns(score, text):
    scores, messages = score(text)
    assert scores["abundance_rmse"] < 1e-5 and "Warning" not in messages
    assert sum(key.startswith("abundance_mae[") for key in scores) == 3


def test_a_material_that_the_result_lacks_is_still_scored(score):
    scores, _ = score("name,grass,soil,roof,water|p1,.5,.3,.1,.1|p2,.25,.75,0,0|p3,.1,.3,.6,0")
    assert scores["abundance_mae[none -> water]"] == pytest.approx(0.1 / 3)


def test_true_fractions_that_are_missing_or_wrong(score):
    table = "name,grass,soil,roof|p1,{},.3,.2|p2,.25,.75,0|p3,.1,.3,.6"
    for missing in ("", "-9999"):
        scores, messages = score(table.format(missing))
        assert scores["abundance_rmse"] < 1e-5 and "1 rows lack a fraction" in messages
    assert "line 2: 50 is no fraction" in score(table.format(50), status=1)
    assert "line 2: 'half' in column 2" in score(table.format("half"), status=1)
    assert "Put quotes around" in score(table.format("0,5"), status=1)


@pytest.mark.parametrize(
    ("text", "widths"),
    [
        ("Sensor 7,,|Calibrated:,2024,|fwhm,band,wavelength|10,1,500|12,2,800|20,3,1600", True),
        ("year;Wavelength;FWHM|;µm;µm|2021;0,5;0,01|2021;0,8;0,012|2021;1,6;0,02", True),
        ("band,from,to,centre|1,495,505,500|2,794,806,800|3,1590,1610,1600|End of list", False),
        ("wavelength,gain,note|500,0.9,|800,0.8,noisy|1600,0.7,", False),
        ("wavelength,500,800,1600|fwhm,10,12,20", True),
        ("Wavelength (nm) FWHM (nm)|500 10|800 12|1600 20", True),
        ("Kanal;Mitte;Breite|1;500;10|2;800;12|3;1600;20", True),
    ],
)
def test_wavelengths_by_their_headings(tmp_path, text, widths):
    (tmp_path / "w.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    centres, fwhm = read_wavelength_list(tmp_path / "w.csv")
    assert_allclose(centres, [500, 800, 1600])
    assert fwhm == (pytest.approx([10, 12, 20]) if widths else None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("band,wavelength,fwhm|1,500,10.5|2,,12.5|3,1600,20.5", "line 3: a band has no wavelength"),
        ("1,495,505|2,794,806|3,1590,1610", "Head the right one 'wavelength'"),
    ],
)
def test_wavelengths_in_doubt(tmp_path, text, message):
    (tmp_path / "w.csv").write_text(text.replace("|", "\n"))
    with pytest.raises(InputError, match=message):
        read_wavelength_list(tmp_path / "w.csv")


def test_names_with_line_breaks(tmp_path):
    path = tmp_path / "library.csv"
    heading = 'wavelength,"oak\n(dry)","a ""b""\nc","grass\n"\n'
    path.write_text(heading + "500,.1,.2,.3\n800,.4,.5,.6\n1600,.3,.2,.1\n")
    library = read_library([path])
    assert library.names == ("oak (dry)", 'a "b" c', "grass")
    assert_allclose(library.spectra[2], [0.3, 0.6, 0.1])
    path.write_text(path.read_text().replace(".5", "x"))
    with pytest.raises(InputError, match="line 6"):
        read_library([path])


@pytest.mark.parametrize(
    ("heading", "scale"), [("Tgt./Ref. %", 100), ("Ratio (%)", 100), ("S1", 1)]
)
def test_an_instruments_heading_is_no_class(site, heading, scale):
    for name, spectrum in zip(site.names, site.spectra, strict=True):
        write_columns(f"{name}.csv", [heading], scale * spectrum[None], WAVELENGTHS)
    site.call("unmix scene.tif -e grass.csv -e soil.csv -e roof.csv --model lmm -o out")
    assert json.loads(Path("out/run.json").read_text())["materials"] == site.names
    assert_allclose(site.read(), site.truth, atol=1e-5)
