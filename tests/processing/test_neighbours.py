"""A plain run looks at its output folder first."""

import shutil
from dataclasses import replace

import h5py
import pytest
from osgeo import gdal

import cslc_s1
from cslc_s1.cli.compass import s1_cslc
from cslc_s1.cli.main import main
from cslc_s1.product.read import describe_product
from cslc_s1.product.traits import read_traits
from cslc_s1.records import differences
from cslc_s1.simulation.scene import SceneSpec, simulate

SPEC = SceneSpec(samples=128, target_rows=0, dem_margin_deg=0.04)
INFO = "metadata/processing_information"
DEM, TEC = "dynamic_ancillary_file_group.dem_file", "dynamic_ancillary_file_group.tec_file"
DATABASE, CROP = "static_ancillary_file_group.burst_database_file", "processing.geocoding.bbox"
LUTS = "processing.correction_luts"
BOX = "[-118.053, 34.797, -118.047, 34.803]"


@pytest.fixture(scope="module")
def dates(tmp_path_factory):
    scenes = [simulate(tmp_path_factory.mktemp("date"), replace(SPEC, cycle=n)) for n in range(2)]
    for name, rise_m in ("higher.tif", 30), ("slightly higher.tif", 0.03):
        scaled = [[0, 1, rise_m, rise_m + 1]]
        gdal.Translate(scenes[0].folder / name, scenes[0].dem, scaleParams=scaled)
    return scenes


@pytest.fixture
def run(dates, tmp_path):
    def run(date, *words, command=main, **changes):
        changes = {CROP: BOX, "product_path_group.product_path": tmp_path / "out"} | changes
        given = [f"--set={key}={value}" for key, value in changes.items()]
        return command([str(dates[date].runconfig), *given, *words])

    return run


def products(tmp_path):
    return sorted(tmp_path.glob("out/*/*/*.h5"))


def as_operas(path):
    """Takes from a product all that COMPASS would not have recorded."""
    with h5py.File(path, "r+") as file:
        del file.attrs["cslc_s1_format_version"]
        for name in "inputs/fingerprints", "algorithms/cslc_s1_version", "output_files":
            del file[f"{INFO}/{name}"]
        del file[f"{INFO}/algorithms/COMPASS_version"]
        file[f"{INFO}/algorithms/COMPASS_version"] = "0.5.5"
    return path


def test_a_date_is_made_like_the_one_that_compasss_command_made(run, tmp_path):
    assert run(0, command=s1_cslc, **{TEC: ""}) == 0
    assert run(1, **{TEC: "", DATABASE: "", CROP: ""}) == 0
    first, second = products(tmp_path)
    assert differences(read_traits(first), read_traits(second)) == []
    assert describe_product(second).convention == "compass"


def test_a_date_that_would_be_unlike_its_neighbour_needs_the_flag(run, dates, tmp_path, capsys):
    assert run(0) == 0
    for change in {f"{LUTS}.convention": "compass"}, {DEM: dates[0].folder / "higher.tif"}:
        assert run(1, **change) == 2
        assert "would be unlike" in capsys.readouterr().err
        assert len(products(tmp_path)) == 1
    assert run(1, "--allow-mixed", **change) == 0


@pytest.mark.parametrize("change", ["DEM", "crop", "orbit", "zeros"])
def test_a_product_is_not_replaced_by_a_different_or_lesser_one(run, dates, tmp_path, change):
    scene = dates[0]
    orbit = tmp_path / scene.orbit.name.replace("POEORB", "PREORB")
    orbit.write_text(scene.orbit.read_text().replace("POEORB", "PREORB"))
    safe = shutil.copytree(scene.safe, tmp_path / scene.safe.name)
    with gdal.Open(next(safe.glob("measurement/*")), gdal.GA_Update) as tiff:
        tiff.GetRasterBand(1).Fill(0)
    changes = {
        "DEM": {DEM: scene.folder / "higher.tif"},
        "crop": {CROP: BOX.replace("053", "052")},
        "orbit": {"input_file_group.orbit_file_path": orbit},
        "zeros": {"input_file_group.safe_file_path": safe},
    }[change]
    assert run(0) == run(0) == 0
    (product,) = products(tmp_path)
    content = product.read_bytes()
    assert run(0, **changes) in (2, 3)
    assert product.read_bytes() == content
    assert run(0, "--overwrite", **changes) == 0
    assert product.read_bytes() != content


def test_the_ionosphere_is_corrected_or_declined_by_name(run, tmp_path, capsys):
    assert run(0, **{TEC: ""}) == 2
    log = capsys.readouterr().err
    assert "cslc_s1 download RUNCONFIG" in log and f"{LUTS}.apply.ionosphere" in log
    assert not products(tmp_path)
    assert run(0, **{TEC: "", f"{LUTS}.apply.ionosphere": "false"}) == 0


@pytest.mark.parametrize("lies_flat", [False, True])
def test_another_programs_heights_must_be_shown_to_be_ours(run, dates, tmp_path, capsys, lies_flat):
    assert run(0, command=s1_cslc) == 0
    theirs = as_operas(*products(tmp_path))
    if lies_flat:
        theirs = theirs.rename(tmp_path / "out" / theirs.name)
    other = {DEM: dates[0].folder / "slightly higher.tif"}
    assert run(1, **other) == 2
    assert "not shown by its flattening phase" in capsys.readouterr().err

    assert run(1, "--allow-mixed", **other, **{f"{LUTS}.convention": "compass"}) == 0
    with pytest.raises(cslc_s1.InputError, match="DEM"):
        cslc_s1.open_stack(tmp_path / "out")
    with pytest.raises(cslc_s1.CslcError, match="DEM"):
        cslc_s1.interferogram(tmp_path / "out", tmp_path / "pairs")

    assert run(1, "--overwrite") == 0
    assert len(cslc_s1.open_stack(tmp_path / "out").time) == 2
    assert not cslc_s1.interferogram(tmp_path / "out", tmp_path / "pairs").failures


def test_a_stack_extends_another_programs_dates_only_on_their_heights(run, dates, tmp_path, capsys):
    def stack(dem):
        inputs = [f"--{kind}-dir={dates[1].folder}" for kind in ("slc", "orbit", "tec")]
        words = f"--working-dir={tmp_path / 'out'}", "--no-static-layers", f"--dem-file={dem}"
        return main(["stack", *inputs, *words])

    assert run(0, command=s1_cslc) == 0
    theirs = as_operas(*products(tmp_path))
    flat = theirs.rename(tmp_path / "out" / theirs.name)
    assert stack(dates[0].dem) == 2
    assert f"{flat} is a product, and lies outside" in capsys.readouterr().err
    flat.rename(theirs)
    assert stack(dates[0].folder / "slightly higher.tif") == 2
    assert stack(dates[0].dem) == 0
    assert len(products(tmp_path)) == 2
