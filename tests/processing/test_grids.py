import logging
import multiprocessing
import subprocess
import sys
from dataclasses import replace

import pytest
import shapely

from cslc_s1.burst_db.local import local_box
from cslc_s1.burst_db.lookup import read_box
from cslc_s1.config.loader import load_runconfig
from cslc_s1.errors import ConfigError, CoverageError, InputError, OutputError
from cslc_s1.processing.grids import grid_of
from cslc_s1.product.read import describe_product
from cslc_s1.sentinel1.burst_id import BurstId
from tests.burst_db.samples import write_boxes
from tests.jobs import plan_jobs

DATABASE = "static_ancillary_file_group.burst_database_file"
SCRATCH, PRODUCTS = "product_path_group.scratch_path", "product_path_group.product_path"


@pytest.fixture(autouse=True)
def data_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    return tmp_path / "data"


@pytest.fixture(scope="module")
def job(scene):
    return plan_jobs(load_runconfig(scene.runconfig))[0]


def grid_with(job, changes):
    return grid_of(replace(job, config=job.config.changed(changes)))


def test_a_run_with_no_database_keeps_its_grid_for_later_dates(
    scene, job, make_product, data_folder, caplog
):
    caplog.set_level(logging.INFO)
    product = make_product(scene, {DATABASE: None})
    grid = describe_product(product).grid
    assert grid.box == read_box(data_folder / "cslc-s1/bursts.sqlite3", job.burst_id)
    assert grid.west_m % 30 == grid.north_m % 30 == 0
    assert not list(product.parents[2].rglob("*.sqlite3"))

    later = replace(job, bursts=(replace(job.burst, near_range_m=job.burst.near_range_m + 400),))
    assert grid_with(later, {DATABASE: None}) == grid
    assert caplog.text.count("Only OPERA's burst database guarantees") == 2


def test_scratch_stands_in_for_a_data_folder_that_cannot_be_written(job, data_folder, tmp_path):
    data_folder.touch()
    grid = grid_with(job, {DATABASE: None, SCRATCH: tmp_path / "scratch"})
    assert grid.box == read_box(tmp_path / "scratch/bursts.sqlite3", job.burst_id)
    for scratch in (None, tmp_path / "out", tmp_path / "out/scratch"):
        with pytest.raises(OutputError, match="outside product_path"):
            grid_with(job, {DATABASE: None, SCRATCH: scratch, PRODUCTS: tmp_path / "out"})
    assert not (tmp_path / "out").exists()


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
            boxes.append(local_box([path], burst_id, shapely.box(1, 1, east_deg, 1.2))[0])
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


def test_the_look_up_does_not_import_the_orm():
    check = "import sys, cslc_s1.processing.grids, cslc_s1.burst_db.local as _\n"
    check += "sys.exit('sqlalchemy.orm' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
