"""A second run, after the user has changed, moved, copied or damaged something."""

import json
import shutil
import time

import h5py
import pytest
from osgeo import gdal

import cslc_s1
from cslc_s1.cli.main import main
from cslc_s1.stack import execute
from tests.stack.small import BURST, CROP, DAYS, NO_BROWSE

TWO_DATES = "--end-date", DAYS[1]


def pairs_formed(site):
    out = site.root / "interferograms"
    assert main(["interferogram", str(site.out), f"--out={out}", "--posting=100"]) == 0
    return [json.loads(path.read_text()) for path in sorted(out.glob("*/interferogram.json"))]


def opened_paths(site):
    with cslc_s1.open_stack(site.out) as stack:
        return list(stack["path"].values)


@pytest.mark.parametrize("naming", ["archive", "sas"])
def test_a_remake_deletes_only_files_that_we_wrote(small, naming):
    assert small.alone(*TWO_DATES, *small.settings(output={"naming": naming})) == 0
    (product,) = (small.out / BURST / DAYS[1]).iterdir()
    users = [product.with_suffix(ending) for ending in (".tif", ".json", ".png", ".txt")]
    for path in users:
        path.write_text("mine")
    time.sleep(1)  # an archive name holds the second in which it was made
    assert small.alone(*TWO_DATES, "--force", *small.settings(output={"naming": "archive"})) == 0
    assert not product.exists()
    assert [path.read_text() for path in users] == ["mine"] * 4


@pytest.mark.parametrize("ending", ["_filtered.h5", " copy.h5", ".bak.h5"])
def test_a_users_copy_is_not_read_for_its_product(small, ending):
    copy = shutil.copy(small.product(1), small.product(1).with_name(small.product(1).stem + ending))
    with h5py.File(copy, "r+") as file:
        file["data/VV"][()] = 0
    assert opened_paths(small) == [str(small.product(0)), str(small.product(1))]
    (pair,) = pairs_formed(small)
    assert pair["mean_coherence"] > 0.9


def test_a_stack_that_moves_alone_keeps_its_own_inputs(unbegun, tmp_path):
    assert unbegun.first_run(*TWO_DATES) == 0
    other = tmp_path / "other project"
    (other / "slc").mkdir(parents=True)
    shutil.copy(unbegun.root / "higher.tif", other / "dem.tif")
    shutil.move(unbegun.out, other)
    moved = type(unbegun)(other)
    with moved.making(2):
        assert moved.alone() == 0
    assert moved.definition()["settings"]["dynamic_ancillary_file_group.dem_file"] == str(
        unbegun.root / "dem.tif"
    )


def test_a_moved_stack_never_takes_a_strangers_heights(small, capsys):
    (small.root / "dem.tif").rename(small.root / "own.tif")
    shutil.copy(small.root / "higher.tif", small.root / "dem.tif")
    with small.making():
        assert small.alone() == 3
    assert "Give the right file with --dem-file" in capsys.readouterr().err
    with small.making(2):
        assert small.alone("--dem-file", small.root / "own.tif") == 0


def test_a_remake_that_loses_ground_needs_a_yes(unbegun, capsys):
    coarse = {"processing": {"geocoding": {"x_posting": 30, "y_posting": 30}}}
    whole = *unbegun.settings(**NO_BROWSE, **coarse), "--no-static-layers", "--end-date", DAYS[0]
    assert unbegun.full(*whole) == 0
    with unbegun.making():
        assert unbegun.alone(*CROP, "--end-date", DAYS[0]) == 2
    assert "would be cut down, and lose ground. Give --yes" in capsys.readouterr().err
    with unbegun.making(0):
        assert unbegun.alone(*CROP, "--end-date", DAYS[0], "--yes") == 0
    with unbegun.making(0):
        assert unbegun.alone("--without", "crop", "--end-date", DAYS[0]) == 0


def test_a_browse_image_is_restored_and_its_gamma_spares_the_static_layers(unbegun):
    assert unbegun.full(*CROP, *TWO_DATES) == 0
    image = unbegun.product(1).with_suffix(".png")
    content = image.read_bytes()
    image.unlink()
    with unbegun.making(1):
        assert unbegun.alone(*TWO_DATES) == 0
    assert image.read_bytes() == content
    with unbegun.making(0, 1):
        assert unbegun.alone(*TWO_DATES, "--set=quality_assurance.browse_image.gamma=0.9") == 0
    assert image.read_bytes() != content


def test_nothing_uses_an_excluded_date_until_it_is_included_again(small):
    assert small.alone() == 0
    with small.making():
        assert small.alone("--exclude-dates", DAYS[1]) == 0
        assert small.alone("--bbox", -118.06, 34.79, -118.04, 34.81) == 0
    assert small.states()[DAYS[1]] == "excluded"
    assert opened_paths(small) == [str(small.product(0)), str(small.product(2))]
    assert len(pairs_formed(small)) == 1
    with small.making():
        assert small.alone("--include-dates", DAYS[1]) == 0
    assert len(opened_paths(small)) == 3


def test_an_emptied_raster_of_an_interferogram_is_made_again(small):
    pairs_formed(small)
    (raster,) = small.root.glob("interferograms/*/phase.tif")
    content = raster.read_bytes()
    for damaged in b"", content[:-100]:
        raster.write_bytes(damaged)
        pairs_formed(small)
        assert raster.read_bytes() == content
    assert gdal.Info(raster, format="json")["size"] > [1, 1]


def test_a_bug_on_a_worker_gets_a_traceback_and_its_own_class(
    small, scheduler, monkeypatch, capsys
):
    def faulty(*_):
        return {}["missing"]

    monkeypatch.setattr(execute, "run_job", faulty)
    assert small.alone("--scheduler", scheduler, "--json") == 1
    shown = capsys.readouterr()
    assert "Traceback" in shown.err and "in faulty" in shown.err
    assert '"Bug"' in shown.out
    assert [job["error_class"] for job in small.status()["jobs"] if job["error"]] == ["Bug"]


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("extra: " + "[" * 200_000, "nested"),
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)),
            "alias",
        ),
        ("static_layers: false\n", "static_layers"),
    ],
    ids=["brackets", "aliases", "repeated key"],
)
def test_a_definition_is_guarded_as_a_runconfig_is(small, capsys, added, message):
    path = small.out / "stack_definition.yaml"
    path.write_text(path.read_text() + added)
    with small.making():
        assert small.alone() == 3
    log = capsys.readouterr().err
    assert str(path) in log and message in log


def test_a_date_that_is_typed_into_the_definition_as_a_number_is_read(small):
    path = small.out / "stack_definition.yaml"
    path.write_text(path.read_text().replace("excluded_dates: []", f"excluded_dates: [{DAYS[2]}]"))
    with small.making():
        assert small.alone() == 0
    assert DAYS[2] not in small.states()


def test_a_definition_that_is_cut_at_any_line_is_refused(small, capsys):
    path = small.out / "stack_definition.yaml"
    lines = path.read_text().splitlines(keepends=True)
    for count in range(len(lines)):
        path.write_text("".join(lines[:count]))
        with small.making():
            assert small.alone() == 3
        assert str(path) in capsys.readouterr().err
