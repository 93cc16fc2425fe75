"""Work by zip and swath: a TIFF is inflated once, and no product comes before its CRC."""

import os
import shutil
import threading
import time
import zipfile
from pathlib import Path
from types import SimpleNamespace

import h5py
import pytest
from distributed import LocalCluster, get_worker

from cslc_s1 import load_runconfig
from cslc_s1.cli.main import main
from cslc_s1.config.settings import Settings
from cslc_s1.errors import InputError
from cslc_s1.processing.run import run_config
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.member_stream import _DeflatedStream
from cslc_s1.sentinel1.spill import Spill
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.lanes import lane_reader

SPEC = SceneSpec(bursts=3, samples=256, target_rows=0, dem_margin_deg=0.04, zipped=True)


@pytest.fixture(scope="module")
def zipped(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("zipped"), SPEC)


@pytest.fixture
def passes(zipped, monkeypatch):
    """Gives how many times over the TIFF has been inflated."""
    with zipfile.ZipFile(zipped.safe) as archive:
        (size,) = [each.file_size for each in archive.infolist() if ".tif" in each.filename]
    sizes, inflate = [], _DeflatedStream._inflate

    def counted(stream, most):
        sizes.append(len(piece := inflate(stream, most)))
        return piece

    monkeypatch.setattr(_DeflatedStream, "_inflate", counted)
    return lambda: sum(sizes) / size


def run(scene, folder, changes=None):
    place = {"product_path_group.product_path": folder, "product_path_group.scratch_path": None}
    return run_config(load_runconfig(scene.runconfig).changed(place | (changes or {})))


def images(folder):
    found = []
    for path in sorted(folder.glob("t*/*/t*.h5")):
        with h5py.File(path) as file:
            found.append(file["data/VV"][()].tobytes())
    return found


@pytest.fixture(scope="module")
def expected(zipped, tmp_path_factory):
    """The images, read straight through the zip with no check."""
    folder = tmp_path_factory.mktemp("expected")
    run(zipped, folder, {"input_file_group.verify_checksums": False})
    found = images(folder)
    assert len(found) == SPEC.bursts
    return found


@pytest.mark.parametrize("threads", [1, 2])
def test_a_runconfig_inflates_its_swath_once(zipped, expected, passes, tmp_path, threads):
    run(zipped, tmp_path, {"worker.threads": threads})
    assert passes() == 1
    assert images(tmp_path) == expected


def test_a_disk_that_takes_nothing_costs_only_a_second_pass(
    zipped, expected, passes, tmp_path, monkeypatch
):
    monkeypatch.setattr(Spill, "add", lambda *_: None)
    run(zipped, tmp_path)
    assert 1.9 < passes() <= 2
    assert images(tmp_path) == expected


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_stack_inflates_its_swath_once(zipped, expected, passes, tmp_path, on_dask, capsys):
    words = [f"--{kind}-dir={zipped.safe.parent}" for kind in ("slc", "orbit", "tec")]
    words += f"--dem-file={zipped.dem}", f"--burst-db-file={zipped.database}", "--no-static-layers"
    with threaded_cluster(1) as cluster:
        where = [f"--scheduler={cluster.scheduler_address}"] if on_dask else []
        assert main(["stack", f"--working-dir={tmp_path}", *words, *where]) == 0
    assert passes() == 1
    assert images(tmp_path) == expected
    assert "Workers on this machine" not in capsys.readouterr().err


def test_a_product_that_is_finished_before_its_crc_fails_is_never_seen(
    zipped, tmp_path, monkeypatch
):
    def wrong_and_late(*_):
        while not list(tmp_path.glob("*/*/.*.part")):
            time.sleep(0.01)
        time.sleep(1)
        assert not images(tmp_path)
        return 0

    monkeypatch.setattr(_DeflatedStream, "_whole_crc", wrong_and_late)
    with pytest.raises(InputError, match="checksum is wrong"):
        run(zipped, tmp_path, {"worker.threads": 2})
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def threaded_cluster(workers):
    address = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    options = {"processes": False, "memory_limit": 0, "scheduler_kwargs": {"dashboard": False}}
    return LocalCluster(n_workers=workers, threads_per_worker=1, **address, **options)


IN_STEP = threading.Barrier(2)


def in_step_with_another(last):
    IN_STEP.wait(60)
    return get_worker().address, last


def done_in_step(lanes):
    """Each item's worker and the last of its lane. It ends only if two workers stay busy."""
    with threaded_cluster(2) as dask:
        cluster = Cluster(dask.scheduler_address)
        cluster.start(len(lanes))
        found = dict(cluster.map_lanes(in_step_with_another, lanes, lambda _, last: (last,)))
        cluster.close()
    return found


def test_each_lane_stays_on_one_worker():
    found = done_in_step(["abc", "xyz"])
    assert found["a"] == found["b"] == found["c"]
    assert found["x"] == found["y"] == found["z"]
    assert (found["a"][1], found["x"][1]) == ("c", "z")


def test_an_idle_worker_takes_the_later_half_of_a_lane():
    found = done_in_step(["abcdef"])
    assert found["a"][0] == found["b"][0] == found["c"][0] != found["d"][0]
    assert found["d"] == found["e"] == found["f"]
    assert (found["c"][1], found["f"][1]) == ("c", "f")


@pytest.mark.parametrize("change", ["none", "setting", "zip"])
def test_a_lanes_reader_serves_only_the_same_zip_under_the_same_check(zipped, tmp_path, change):
    def job(verify):
        settings = Settings().changed({"input_file_group.verify_checksums": verify})
        burst = SimpleNamespace(burst_id=BurstId.parse(zipped.burst_ids[0]), safes={safe: ""})
        return SimpleNamespace(burst=burst, static=False, settings=settings)

    safe = Path(shutil.copy(zipped.safe, tmp_path))
    with lane_reader(job(False), is_last=False) as first:
        pass
    if change == "zip":
        os.utime(safe, (0, 0))
    with lane_reader(job(change == "setting"), is_last=True) as second:
        assert (second is first) == (change == "none")
