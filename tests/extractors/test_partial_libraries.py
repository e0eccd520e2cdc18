"""`-e LIBRARY -k N`, a generous count, and the page of `extract --report`."""

import json
import re

import numpy as np
import pytest
from cube_files import write_envi
from scipy.ndimage import gaussian_filter
from spectra import MATERIALS

import unmix_cli
from benchmarks.blind_scenes import PUBLIC, BlindScene, public_scenes
from benchmarks.datasets import Data
from unmix_cli.catalog import EXTRACTORS
from unmix_cli.io.libraries.library import Library, LibraryOptions, read_library, write_library
from unmix_cli.metrics import spectral_angles

SPECTRA, ABSENT = MATERIALS[:3, ::6], MATERIALS[4, ::6]
WAVELENGTHS = np.linspace(400, 2450, SPECTRA.shape[1])


def exact_cube():
    return unmix_cli.simulate(SPECTRA, model="lmm", size=(20, 20), pure_pixels=5, snr=50)[0]


def stripes(spectra=SPECTRA, widths=(10, 10, 10)):
    """Fields side by side, with mixed borders, whose spectra drift from place to place."""
    rng, n_bands = np.random.default_rng(0), spectra.shape[1]
    fields = np.tile(np.repeat(spectra, widths, axis=0), (30, 1, 1))
    drift = gaussian_filter(rng.standard_normal(fields.shape), (2, 2, n_bands / 12))
    cube = gaussian_filter(fields * (1 + 0.02 * drift / drift.std()), (0, 0.5, 0))
    return cube + rng.normal(0, 0.0005, cube.shape)


def worst_angle(found, spectra):
    return BlindScene(None, spectra).angles(found).max()


@pytest.mark.parametrize("method", [row.name for row in EXTRACTORS])
def test_every_extractor_adds_what_the_library_lacks(method):
    cube = stripes() if method == "archetypes" else exact_cube()  # it needs pure patches
    found = unmix_cli.extract(cube, 3, endmembers=SPECTRA[1:2], method=method)
    np.testing.assert_array_equal(found[0], SPECTRA[1])
    assert len(found) == 3 and worst_angle(found[1:], SPECTRA[[0, 2]]) < 4


@pytest.mark.parametrize("make", [exact_cube, stripes])
@pytest.mark.parametrize("is_counted", [True, False])
@pytest.mark.parametrize("known", [SPECTRA[:1], SPECTRA, np.vstack([SPECTRA[:2], ABSENT])])
def test_known_materials_may_be_some_or_all_or_absent(make, is_counted, known):
    everything = np.unique(np.vstack([SPECTRA, known]), axis=0)
    found = unmix_cli.extract(make(), len(everything) if is_counted else "auto", endmembers=known)
    assert len(found) == len(everything) and worst_angle(found, everything) < 2


@pytest.mark.parametrize("model", [None, "rnmf"])
def test_unmix_keeps_the_given_spectra_and_their_names(model):
    cube = stripes()
    result = unmix_cli.unmix(cube, SPECTRA[:1], names=["endmember_2"], count=3, model=model)
    assert result.names == ("endmember_2", "endmember_3", "endmember_4")
    np.testing.assert_array_equal(result.endmembers[0], SPECTRA[0])
    assert result.abundances[:, :8, 0].mean() > 0.95 > 0.05 > result.abundances[:, 12:, 0].mean()


def test_a_class_counts_once():
    known = [0.95 * SPECTRA[0], 1.05 * SPECTRA[0]]
    result = unmix_cli.unmix(stripes(), known, names=["a", "a"], count=3, model="lmm")
    assert result.names == ("a", "a", "endmember_2", "endmember_3")


def test_a_generous_count_beyond_the_bands_keeps_a_thin_flat_material():
    spectra = np.vstack([MATERIALS[:2, 10::34], np.full(5, 0.3), 0.1 * np.geomspace(1, 0.1, 5)])
    found = unmix_cli.extract(stripes(spectra, (12, 12, 2, 8)), 8)
    assert found.shape == (8, 5) and worst_angle(found, spectra) < 4
    with pytest.raises(ValueError, match="more than the 5 bands"):
        unmix_cli.extract(stripes(spectra, (12, 12, 2, 8)), 8, method="vca")


def test_a_generous_count_keeps_the_corners_of_a_scene_without_pure_pixels():
    cube, truth = unmix_cli.simulate(SPECTRA, model="lmm", size=(25, 25), max_abundance=0.8, snr=50)
    assert worst_angle(unmix_cli.extract(cube, 6), truth.endmembers) < 1


@pytest.fixture
def files(tmp_path):
    header = f"wavelength = {{{', '.join(map(str, WAVELENGTHS))}}}\nwavelength units = nm\n"
    write_library(tmp_path / "some.csv", Library(("grass",), SPECTRA[:1], WAVELENGTHS))
    return write_envi(tmp_path, stripes().astype("f4"), header), tmp_path / "some.csv"


def record(folder):
    return json.loads((folder / "run.json").read_text())


def test_a_poor_fit_names_the_remedy_which_works(run, files, tmp_path):
    command = "unmix", files[0], "-e", files[1], "--model", "lmm", "-o", tmp_path / "out"
    assert "-k auto keeps the library's" in run(*command).stderr
    assert "-k auto" not in run(*command, "--library-scale", 0.5).stderr
    run(*command, "-k", "auto")
    found = record(tmp_path / "out")
    assert found["materials"] == ["grass", "endmember_2", "endmember_3"]
    assert found["warnings"] == []
    sources = [entry["source"] for entry in found["extraction"]["endmembers"]]
    assert sources == ["given", "extracted", "extracted"]


def test_a_count_in_a_config_adds_nothing_to_a_typed_library(run, files, tmp_path):
    config = tmp_path / "run.toml"
    config.write_text("count = 3\n")
    command = "unmix", files[0], "-o", tmp_path / "out", "--config", config
    assert "run.toml sets --count" in run(*command, "-e", files[1], status=2).stderr
    run(*command, "-e", files[1], "-k", 2)
    assert len(record(tmp_path / "out")["materials"]) == 2
    config.write_text("count = 3\nendmembers = ['some.csv']\n")
    run(*command)
    assert len(record(tmp_path / "out")["materials"]) == 3


def test_extract_leaves_a_shared_configs_library_to_unmix(run, files, tmp_path):
    config = tmp_path / "run.toml"
    config.write_text("endmembers = ['some.csv']\nreport = true\n[unmix]\n[extract]\ncount = 3\n")
    assert (
        "grass" not in run("extract", files[0], "-o", tmp_path / "x.csv", "--config", config).stdout
    )
    assert not (tmp_path / "x.html").exists()


def test_too_low_a_count_is_refused():
    with pytest.raises(ValueError, match="Use -k 3 to add one"):
        unmix_cli.unmix(stripes(), SPECTRA[:2], count=1)


def test_extract_keeps_a_library_and_never_overwrites_it(run, files, tmp_path):
    command = "extract", files[0], "-e", files[1], "--method", "nfindr", "-k", 3, "-o"
    assert "given" in run(*command, tmp_path / "all.csv").stdout
    library = read_library([tmp_path / "all.csv"], LibraryOptions())
    assert library.names == ("grass", "endmember_2", "endmember_3")
    assert "is an input" in run(*command, files[1], status=1).stderr


def test_from_the_report_to_cover(run, files, tmp_path):
    path = tmp_path / "found.csv"
    run("extract", files[0], "-k", 6, "-o", path, "--report", "--name-with", files[1])
    page = (tmp_path / "found.html").read_text()
    shares = [float(share) for share in re.findall(r"([\d.]+)% of the scene", page)]
    assert page.count("Where it lies") == 6 and sum(shares) == pytest.approx(100, abs=0.5)
    assert "Likely name: grass" in page

    spectra = read_library([path], LibraryOptions()).spectra
    nearest = spectral_angles(spectra[:, None], SPECTRA).argmin(axis=1)
    heading = ",".join(["wavelength_nm", *np.array(["grass", "soil", "road"])[nearest]])
    path.write_text("\n".join([heading, *path.read_text().splitlines()[1:]]))
    run("unmix", files[0], "-e", path, "-o", tmp_path / "out")
    found = record(tmp_path / "out")
    assert (found["model"], set(found["materials"])) == ("cover", {"grass", "soil", "road"})


def test_points_are_kept_and_added_to(run, public_data, tmp_path):
    pytest.importorskip("pyogrio")
    import rasterio

    cube, points = public_data / "hysu/Large.tif", tmp_path / "points.geojson"
    with rasterio.open(cube) as dataset:
        crs = {"type": "name", "properties": {"name": dataset.crs.to_string()}}
        point = {"type": "Point", "coordinates": list(dataset.xy(3, 11))}
    feature = {"type": "Feature", "properties": {"name": "red"}, "geometry": point}
    points.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": [feature]}))
    run("unmix", cube, "--at", points, "-k", 3, "-o", tmp_path / "out")
    assert record(tmp_path / "out")["materials"] == ["red", "endmember_2", "endmember_3"]
    (tmp_path / "auto.toml").write_text("count = 'auto'\n")
    command = "extract", cube, "--at", points, "--json", "-o", tmp_path / "found.csv"
    for options, count in ((("-k", 3), 3), (("--config", tmp_path / "auto.toml"), 1)):
        assert len(json.loads(run(*command, *options).stdout)["endmembers"]) == count


def test_hysu_areas_with_the_background_unknown(public_data):
    ((_, scene),) = public_scenes(Data(public_data), {"HySU": PUBLIC["HySU Large"]})
    areas = unmix_cli.unmix(scene.cube, scene.spectra[:5], count=6).abundances.sum(axis=(0, 1))
    assert np.abs(areas[:5] / 18.4 - 1).mean() < 0.08
