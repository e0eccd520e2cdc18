"""ASD files, USGS splib07 text, and a folder of spectra as a library."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from spectra import WAVELENGTHS, write_columns

from unmix_cli.io.libraries.library import read_library

FINE = np.arange(350.0, 2501)


def write_asd(path, spectrum, version=b"as7", has_reference=True):
    header, reflectance = (
        bytearray(version.ljust(484, b"\0")),
        np.interp(FINE, WAVELENGTHS, spectrum),
    )
    is_first = version == b"ASD"
    struct.pack_into("<B4xffB4xH", header, 186, 1, 350, 1, 0 if is_first else 2, len(FINE))
    if is_first:
        Path(path).write_bytes(header + reflectance.astype("<f4").tobytes())
        return
    white = 9000 + 4000 * np.sin(FINE / 200)
    between = struct.pack("<H16xH5s", 0xFFFF * has_reference, 5, b"panel")
    Path(path).write_bytes(header + (reflectance * white).tobytes() + between + white.tobytes())


def write_splib(path, title, values):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    lines = [f" splib07a Record=17: {title}", *(f" {value:.7e}" for value in values)]
    Path(path).write_text("\n".join(lines) + "\n")


def test_a_folder_of_single_spectra_in_several_formats(site):
    Path("field").mkdir()
    write_asd("field/a_grass.asd", site.spectra[0])
    write_columns("field/a_grass.asd.txt", ["export"], site.spectra[:1])
    write_asd("field/b_soil.000", site.spectra[1], b"ASD")
    write_columns("field/c.csv", ["roof"], site.spectra[2:])
    Path("field/notes.txt").write_text("Measured at noon.")
    Path("field/photo.jpg").write_bytes(b"\xff\xd8\xff\0")
    line = "unmix scene.tif -e field --model lmm -o out --skip-existing"
    assert "passed over: notes.txt." in site.call(line).stderr
    assert_allclose(site.read(), site.truth, atol=1e-5)
    facts = json.loads(site.call("info field --json").stdout)
    assert (facts["kind"], facts["names"]) == ("library", ["a_grass", "b_soil", "roof"])
    assert "up to date" in site.call(line).stderr
    Path("field/c.csv").unlink()
    assert "wrote" in site.call(line).stderr
    Path("empty").mkdir()
    assert "without spectra" in site.call("unmix scene.tif -e empty -o no", status=1).stderr


def test_an_asd_file_as_the_cube_and_damaged_ones(site):
    write_asd("mixture.asd", site.values[5, 5])
    site.unmix("mixture.asd")
    row = Path("out/abundance.csv").read_text().splitlines()[1].split(",")
    assert_allclose(np.float64(row[1:]), site.truth[5, 5], atol=1e-5)
    Path("short.asd").write_bytes(Path("mixture.asd").read_bytes()[:20000])
    assert "cut short" in site.call("info short.asd", status=1).stderr
    write_asd("counts.asd", site.spectra[0], has_reference=False)
    assert "without a white reference" in site.call("info counts.asd", status=1).stderr


@pytest.mark.parametrize("name", ["ribb00001.asd", "ribb00003.asd"])
def test_real_asd_files_agree_with_their_text_exports(public_data, name):
    library = read_library([public_data / "formats/asd" / name])
    export = np.loadtxt(public_data / f"formats/asd/{name}.txt", delimiter=";", skiprows=1)
    assert_allclose(np.c_[library.wavelengths, library.spectra[0]], export, rtol=1e-12)


def test_splib07_finds_each_spectrometers_wavelengths(site):
    lists = {"ASD_0.35-2.5": FINE, "BECK_Beckman": WAVELENGTHS, "NIC4": 10 * WAVELENGTHS}
    for code, centres in lists.items():
        write_splib(f"usgs/splib07a_Wavelengths_{code}.txt", "Wavelengths", centres / 1000)
    for k, code in enumerate(["ASDFRa", "BECKb", "BECKa"]):
        values = np.interp(FINE if k == 0 else WAVELENGTHS, WAVELENGTHS, site.spectra[k])
        values[0] = -1.23e34
        title = f"{site.names[k]} GDS{k}      {code} AREF"
        write_splib(f"usgs/Chapter/splib07a_{k}_{code}_AREF.txt", title, values)
    site.call("unmix scene.tif -e usgs/Chapter --model lmm -o out")
    assert_allclose(site.read(), site.truth, atol=1e-5)
    materials = json.loads(Path("out/run.json").read_text())["materials"]
    assert materials == ["grass GDS0", "soil GDS1", "roof GDS2"]
    Path("usgs/splib07a_Wavelengths_ASD_0.35-2.5.txt").unlink()
    assert "no list of its 2151 wavelengths" in site.call("info usgs/Chapter", status=1).stderr
