import multiprocessing
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
import shapely

from cslc_s1.burst_db.build import add_bursts
from cslc_s1.burst_db.grids import overhang_m
from cslc_s1.burst_db.ids import identify
from cslc_s1.burst_db.lookup import read_box
from cslc_s1.burst_db.records import Records
from cslc_s1.config.loader import load_runconfig
from cslc_s1.errors import ConfigError, CoverageError, InputError
from cslc_s1.processing.grids import grid_of
from cslc_s1.product.read import describe_product
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.burst_db.samples import real_safe, write_boxes
from tests.jobs import plan_jobs

DATABASE = "static_ancillary_file_group.burst_database_file"
SCRATCH = "product_path_group.scratch_path"


@pytest.fixture(autouse=True)
def data_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    return tmp_path / "data"


@pytest.fixture(scope="module")
def job(scene):
    return plan_jobs(load_runconfig(scene.runconfig))[0]


def grid_with(job, changes):
    return grid_of(replace(job, config=job.config.changed(changes)))


def test_two_dates_on_machines_that_share_nothing_get_one_grid_and_no_warning(
    scene, job, make_product, tmp_path, monkeypatch, caplog
):
    product = make_product(scene, {DATABASE: None})
    grid = describe_product(product).grid
    assert grid.west_m % 30 == grid.north_m % 30 == 0
    assert not list(product.parents[2].rglob("*.sqlite3"))
    assert not list(tmp_path.iterdir())

    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "elsewhere"))
    later = replace(job, bursts=(replace(job.burst, near_range_m=job.burst.near_range_m + 400),))
    assert grid_with(later, {DATABASE: None}) == grid
    assert not caplog.text


def test_the_27_bursts_of_a_real_pair_get_the_same_grids(job, shared):
    def grids(tag):
        bursts = Safe(real_safe(shared, tag)).bursts("VV")
        jobs = [replace(job, burst_id=identify(burst), bursts=(burst,)) for burst in bursts]
        return [grid_with(each, {DATABASE: None}) for each in jobs]

    assert grids("93A7") == grids("C7D4")
    assert len(set(grids("93A7"))) == 27


@pytest.mark.parametrize("folder", ["data/cslc-s1", "scratch"])
def test_a_grid_that_is_already_kept_stays(scene, job, tmp_path, folder):
    box = read_box(scene.database, job.burst_id)
    (tmp_path / folder).mkdir(parents=True)
    add_bursts(
        tmp_path / folder / "bursts.sqlite3", [Records.of("safe", [job.burst_id], None, [box])]
    )
    assert grid_with(job, {DATABASE: None, SCRATCH: tmp_path / "scratch"}).box == box


def test_a_burst_off_the_reference_orbit_gets_a_grid_that_holds_it(job, caplog):
    astray = replace(job, burst_id=replace(job.burst_id, number=job.burst_id.number + 9))
    grid = grid_with(astray, {DATABASE: None})
    assert overhang_m(grid.box, *job.burst.outline()) < -5000
    assert "not where Sentinel-1's reference orbit puts its ID" in caplog.text


def test_a_damaged_local_database_is_not_replaced(job, data_folder):
    (data_folder / "cslc-s1").mkdir(parents=True)
    (path := data_folder / "cslc-s1/bursts.sqlite3").write_text("something else" * 20)
    with pytest.raises(InputError, match="where derived grids are kept"):
        grid_with(job, {DATABASE: None})
    assert path.read_text().startswith("something else")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_processes_that_add_the_same_bursts_at_once_end_with_one_grid_each(tmp_path):
    context, count = multiprocessing.get_context("fork"), 3
    gate, answers = context.Barrier(count), context.Queue()
    cases = [(tmp_path / f"{n // 2}.sqlite3", BurstId(1, n + 1, 1)) for n in range(8)]

    def add(east_deg):
        boxes = []
        for path, burst_id in cases:
            gate.wait(60)
            add_bursts(path, [Records.of("safe", [burst_id], [shapely.box(1, 1, east_deg, 1.2)])])
            boxes.append(read_box(path, burst_id))
        answers.put(boxes)

    workers = [context.Process(target=add, args=[2 + n / 10]) for n in range(count)]
    for worker in workers:
        worker.start()
    for _ in workers:
        assert answers.get(timeout=60) == [read_box(*case) for case in cases]
    for worker in workers:
        worker.join()


def moved_box(scene, job, path, north_m):
    box = read_box(scene.database, job.burst_id)
    edges_m = box.west_m, box.south_m + north_m, box.east_m, box.north_m + north_m
    return {DATABASE: write_boxes(path, (str(job.burst_id), box.epsg, *edges_m))}


def test_the_box_of_the_next_burst_is_refused(scene, job, tmp_path):
    with pytest.raises(CoverageError, match=r"is not in its box in .*: it lies 18 km beyond"):
        grid_with(job, moved_box(scene, job, tmp_path / "db", 18_600))


def test_a_box_that_cuts_a_corner_is_warned_of(scene, job, tmp_path, caplog):
    grid_of(job)
    assert not caplog.text
    grid_with(job, moved_box(scene, job, tmp_path / "db", 1500))
    assert "is cut there" in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"x_posting": 0.01, "y_posting": 0.01}, r"x_posting \(0.01 m\).*over the limit"),
        ({"x_posting": 4.5e-5, "y_posting": 9e-5}, "Give the posting in metres"),
        ({"x_posting": 1e-320}, "over the limit"),
        ({"x_posting": 0.1, "y_posting": 0.1}, "coarser posting, or crop"),
        ({"x_snap": 5e12}, "x_snap is 5e[+]12 m"),
    ],
)
def test_a_grid_of_absurd_size_is_refused(job, settings, message):
    with pytest.raises(ConfigError, match=message):
        grid_with(job, {"processing.geocoding": settings})


def test_a_fine_posting_is_allowed_in_a_crop(job):
    settings = {"x_posting": 0.1, "y_posting": 0.1, "bbox": [-118.051, 34.8, -118.05, 34.801]}
    assert grid_with(job, {"processing.geocoding": settings}).shape[0] == pytest.approx(
        1120, abs=20
    )


def test_the_look_up_does_not_import_sqlalchemy():
    check = "import sys, cslc_s1.processing.grids\n"
    check += "sys.exit('sqlalchemy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.parametrize(
    "place", [{"ascending": False, "swaths": (1,)}, {"lon_deg": 180.0, "lat_deg": -16.5}]
)
def test_a_simulated_scene_anywhere_is_whole_on_a_derived_grid(make_product, tmp_path, place):
    scene = simulate(tmp_path / "scene", SceneSpec(samples=256, target_rows=0, **place))
    coarse = {"processing.geocoding": {"x_posting": 30, "y_posting": 30}}
    counts = []
    for changes in coarse, coarse | {DATABASE: None}:
        with h5py.File(make_product(scene, changes)) as file:
            counts.append(np.isfinite(file["data/VV"][:]).sum())
    assert counts[1] == pytest.approx(counts[0], rel=0.01) and counts[0] > 10_000
