import os
import shutil

import h5py
import numpy as np
import pytest
import yaml
from lxml import etree
from osgeo import gdal

from cslc_s1.cli.main import main
from cslc_s1.config.loader import load_runconfig
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.processing.plan import plan
from cslc_s1.processing.run import run_config
from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.burst_db.samples import real_safe
from tests.jobs import plan_jobs

SAFES, ORBITS, IDS = (
    f"input_file_group.{key}" for key in ("safe_file_path", "orbit_file_path", "burst_id")
)
BBOX = "processing.geocoding.bbox"
SMALL = {"samples": 256, "target_rows": 0}


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A slice of two bursts."""
    return simulate(tmp_path_factory.mktemp("pair"), SceneSpec(bursts=2, **SMALL))


def config_of(scene, changes):
    return load_runconfig(scene.runconfig).changed(changes)


def test_bursts_that_the_bbox_misses_are_skipped_unless_named(pair, tmp_path):
    changes = {BBOX: [-118.06, 34.79, -118.04, 34.81], "product_path_group.product_path": tmp_path}
    result = run_config(config_of(pair, changes | {IDS: []}))
    assert [path.parts[-3] for path in result.products] == [pair.burst_ids[0]]
    assert not result.failures
    (failure,) = run_config(config_of(pair, changes)).failures.values()
    assert f"outside burst {pair.burst_ids[1]}" in str(failure)


def test_a_bbox_that_misses_every_burst_is_an_error(pair):
    with pytest.raises(CoverageError, match="outside every burst"):
        plan(config_of(pair, {IDS: [], BBOX: [10, 10, 11, 11]}))


def test_a_missing_id_is_a_failure_that_stops_no_other(pair):
    planned = plan(config_of(pair, {IDS: ["t001_000001_iw2", pair.burst_ids[1]]}))
    assert (len(planned.jobs), list(planned.failures)) == (1, ["t001_000001_iw2"])
    with pytest.raises(InputError, match="no burst t001_000001_iw2 is there"):
        plan(config_of(pair, {IDS: ["t001_000001_iw2"]}))


def test_a_bad_safe_and_a_missing_orbit_do_not_stop_the_rest(pair, tmp_path, capsys):
    (cut := tmp_path / "cut short.zip").write_bytes(b"PK\x03\x04")
    later = simulate(tmp_path / "later", SceneSpec(cycle=1, **SMALL))
    changes = {SAFES: [cut, later.safe, pair.safe], IDS: pair.burst_ids[:1]}
    config = config_of(pair, changes | {"product_path_group.product_path": tmp_path / "out"})
    groups = config.model_dump(mode="json", exclude_unset=True)
    (runconfig := tmp_path / "run.yaml").write_text(yaml.dump({"runconfig": {"groups": groups}}))

    assert main([str(runconfig)]) == 4
    errors = [line for line in capsys.readouterr().err.splitlines() if "error:" in line]
    assert "not a whole zip" in errors[0] and "No orbit file" in errors[1] and len(errors) == 2
    assert len(list((tmp_path / "out").rglob("*.h5"))) == 1
    with pytest.raises(InputError, match=r"(?s)not a whole zip.*No orbit file"):
        plan_jobs(config)
    with pytest.raises(InputError, match=r"(?s)not a whole zip.*No orbit file"):
        run_config(config.changed({SAFES: [cut, later.safe]}))


def next_slice(safe, path):
    """A copy that starts with the second burst."""
    shutil.copytree(safe, path)
    tree = etree.parse(annotation := next(path.glob("annotation/*.xml")))
    first, second = tree.findall("swathTiming/burstList/burst")
    first.getparent().remove(first)
    tree.find("adsHeader/startTime").text = second.findtext("azimuthTime")
    tree.write(annotation)
    (tiff,) = safe.glob("measurement/*.tiff")
    gdal.Translate(path / "measurement" / tiff.name, tiff, srcWin=[0, 1500, SMALL["samples"], 1500])
    return path


def test_a_burst_in_two_slices_gives_one_product_the_same_from_either(pair, make_product, tmp_path):
    safes = [pair.safe, next_slice(pair.safe, tmp_path / "next.SAFE")]
    chosen = [
        {
            job.label: job.burst.acquisition.path
            for job in plan_jobs(config_of(pair, {SAFES: order}))
        }
        for order in (safes, safes[::-1])
    ]
    assert chosen[0] == chosen[1]
    assert len(plan_jobs(config_of(pair, {SAFES: safes * 2}))) == 2

    images = []
    for safe in safes:
        with h5py.File(make_product(pair, {SAFES: safe, IDS: pair.burst_ids[1:]})) as file:
            images.append(file["data/VV"][()])
    assert np.isfinite(images[0]).any()
    np.testing.assert_array_equal(*images)


def test_a_burst_is_found_by_the_id_of_the_track_that_was_flown(shared, pair, caplog):
    inputs = {SAFES: real_safe(shared, "07B5"), ORBITS: shared / "data/orbits"}
    (job,) = plan_jobs(config_of(pair, inputs | {IDS: "t152_325275_iw2"}))
    assert (job.burst.index, job.burst.orbit.kind) == (1, "POEORB")
    assert caplog.text.count("the manifest says track 154") == 1


@pytest.mark.parametrize("damaged", [0, 1])
def test_a_burst_comes_from_the_other_slice_if_one_is_damaged(pair, tmp_path, caplog, damaged):
    safes = [shutil.copytree(pair.safe, tmp_path / name) for name in ("a.SAFE", "b.SAFE")]
    changes = {SAFES: safes, IDS: pair.burst_ids[1:], "product_path_group.product_path": tmp_path}
    config = config_of(pair, changes)
    os.truncate(next(safes[damaged].glob("measurement/*")), 100_000)
    result = run_config(config)
    assert len(result.products) == 1 and not result.failures
    assert (f"was made from {safes[0]}" in caplog.text) == (damaged == 1)

    os.truncate(next(safes[1 - damaged].glob("measurement/*")), 100_000)
    with pytest.raises(InputError, match=r"(?s)b\.SAFE.*a\.SAFE"):
        run_config(config)


def test_a_warning_about_a_safe_is_shown_once_and_recorded_in_each_product(tmp_path, capsys):
    early = simulate(tmp_path, SceneSpec(bursts=2, **SMALL))
    for path in early.safe.glob("annotation/*.xml"):  # the window opens with the first sample
        root = etree.parse(path)
        first_s, rank, pri_s = (
            float(root.findtext(f".//{n}")) for n in ("slantRangeTime", "rank", "pri")
        )
        opening = f"<swstList><swst><value>{first_s - rank * pri_s!r}</value></swst></swstList>"
        root.find(".//downlinkValues").append(etree.fromstring(opening))
        root.write(path)
    assert main([str(early.runconfig), "--set=processing.correction_luts.convention=compass"]) == 0
    assert capsys.readouterr().err.count("lies 1.2 m off") == 1
    first, second = tmp_path.rglob("*.h5")
    for path in first, second:
        with h5py.File(path) as file:
            assert b"lies 1.2 m off" in file["metadata/processing_information/warnings"][()]


def test_a_crop_just_beside_the_burst_says_that_it_is_empty(pair, make_product, caplog):
    for east_deg, empty in (-118.054, False), (-118.06, True):
        crop = {IDS: pair.burst_ids[:1], BBOX: [east_deg - 0.002, 34.8, east_deg, 34.802]}
        with h5py.File(make_product(pair, crop)) as file:
            recorded = file["metadata/processing_information/warnings"][()].decode()
            assert np.isnan(file["data/VV"][()]).all() == empty
        assert ("No pixel has data" in recorded) == ("No pixel has data" in caplog.text) == empty
