"""Real processes, stopped and killed."""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import yaml
from distributed import LocalCluster

from cslc_s1.product.read import read_product_orbit
from cslc_s1.stack.cluster import local_size
from tests.stack.test_privacy import assert_private, ports_of

COMPOSE = Path(__file__).parents[2] / "docker/compose.yaml"


def assert_as_in(finished, site):
    for path in site.versions():
        with h5py.File(path) as ours, h5py.File(finished.out / path.relative_to(site.out)) as whole:
            for name, layer in whole["data"].items():
                np.testing.assert_array_equal(ours["data"][name][()], layer[()])


def drafts(site):
    return list(site.out.glob("*/*/.*.h5.*.part"))


def workers_of(run):
    children = psutil.Process(run.pid).children(recursive=True)
    return [child for child in children if re.search("spawn_main|serve", " ".join(child.cmdline()))]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def stop_while_writing(process, site):
    """Leaves the process group frozen if, and only if, one of them has a draft open."""
    if not (site.versions() and drafts(site)):
        return False
    os.killpg(process.pid, signal.SIGSTOP)
    parent = psutil.Process(process.pid)
    family = (parent, *parent.children(recursive=True))
    if any(file.path.endswith(".part") for one in family for file in one.open_files()):
        return True
    os.killpg(process.pid, signal.SIGCONT)
    return False


def test_after_sigkill_products_are_whole_and_two_runs_at_once_finish_them(
    fresh, finished, start, until, listening
):
    first = start("cslc_s1", *fresh.words("--workers", 2, "--dashboard", 0))
    until(lambda: first.poll() is not None or stop_while_writing(first, fresh))
    assert listening(first) == {"127.0.0.1"}
    os.killpg(first.pid, signal.SIGKILL)
    first.wait()
    before = fresh.versions()
    assert 0 < len(before) < 8
    assert drafts(fresh)
    assert_as_in(finished, fresh)

    other = start("cslc_s1", *fresh.words("--scheduler", fresh.scheduler))
    until(lambda: "Products planned" in other.log())
    assert fresh.run() == 0
    assert other.wait() == 0
    assert other.log().count("Wrote") == 8 - len(before)
    assert before.items() <= fresh.versions().items()
    assert fresh.litter() == []
    assert_as_in(finished, fresh)


def test_the_compose_files_cluster_outlives_a_killed_worker(
    fresh, finished, start, until, listening, monkeypatch
):
    services, port = yaml.safe_load(COMPOSE.read_text())["services"], free_port()
    for name, value in services["stack"]["environment"].items():
        if name.startswith("DASK"):
            monkeypatch.setenv(name, value.replace("${CSLC_DATA}", str(fresh.root)))

    def words(service):
        typed = services[service]["entrypoint"] + services[service]["command"]
        return [w.replace("8786", port).replace("8787", "0").replace("$$", "$") for w in typed]

    key, keys = fresh.root / ".dask-key.pem", set()
    for _ in range(2):  # as when workers are added
        subprocess.run(words("key"), check=True)
        keys.add(key.read_bytes())
    assert (len(keys), key.stat().st_mode & 0o777) == (1, 0o600)
    scheduler = start(*words("scheduler"))
    workers = [start(*words("worker")) for _ in range(2)]
    until(lambda: scheduler.log().count("Register worker") == 2)
    assert listening(scheduler, *workers) == {"127.0.0.1"}
    family = [psutil.Process(each.pid) for each in (scheduler, *workers)]
    family += [child for each in family for child in each.children(recursive=True)]
    assert_private(ports_of(family), 5, re.search(r"Dashboard: (\S+)", scheduler.log())[1])
    run = start(*words("stack")[:-1], *fresh.words("--no-static-layers")[1:])
    victim = until(lambda: next((w for w in workers if stop_while_writing(w, fresh)), None))
    os.killpg(victim.pid, signal.SIGKILL)
    assert run.wait() == 0, run.log()
    assert len(fresh.versions()) == 6
    assert fresh.litter() == []
    assert_as_in(finished, fresh)


def test_a_lost_scheduler_ends_the_run_with_one_message(fresh, start, until, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "10s")  # not Dask's 30
    address = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **address) as cluster:
        run = start("cslc_s1", *fresh.words("--scheduler", cluster.scheduler_address))
        until(lambda: run.poll() is not None or cluster.scheduler.tasks)
    assert run.wait() == 3
    assert "was lost" in run.log()
    assert "Traceback" not in run.log()
    assert set(fresh.states().values()) == {"pending"}


def test_watch_waits_for_whole_copies_and_orbits_and_stops_on_sigterm(fresh, start, until):
    def orbit_kind():
        with h5py.File(fresh.product(0, 1)) as file:
            return read_product_orbit(file).kind

    safe, precise = fresh.file("slc", 1), fresh.file("orbits", 1)
    content, vectors = safe.read_bytes(), precise.read_text()
    safe.write_bytes(content[: len(content) // 2])
    precise.unlink()
    chosen = "--burst-id", fresh.burst_ids[0], "--start-date", fresh.days[1], "--no-static-layers"
    watching = "--watch", "--interval", 0.1, "--scheduler", fresh.scheduler
    watch = start("cslc_s1", *fresh.words(*chosen, *watching))
    until(lambda: "1 are done" in watch.log())
    assert list(fresh.versions()) == [fresh.product(0, 2)]

    safe.write_bytes(content)
    until(lambda: "1 wait" in watch.log())
    restituted = precise.with_name(precise.name.replace("POEORB", "RESORB"))
    restituted.write_text(vectors.replace("POEORB", "RESORB"))
    until(lambda: "2 are done" in watch.log())
    assert orbit_kind() == "RESORB"
    precise.write_text(vectors)
    until(lambda: watch.log().count("2 are done") == 2)
    assert orbit_kind() == "POEORB"
    watch.terminate()
    assert watch.wait() == 0
    assert watch.log().count("Wrote") == 3
    assert fresh.litter() == []


ON_DASK = "--dashboard=0"


@pytest.mark.parametrize("more", [[], [ON_DASK]])
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_in_the_middle_leaves_no_draft_and_no_worker(fresh, start, until, stop, more):
    shutil.rmtree(fresh.root / "tec")
    run = start("cslc_s1", *fresh.words("--workers", 1, "--without", "tec-dir", *more))
    until(lambda: run.poll() is not None or drafts(fresh))
    workers = workers_of(run)
    (os.killpg if stop == signal.SIGINT else os.kill)(run.pid, stop)  # as a terminal sends Ctrl-C
    assert run.wait() == 128 + stop
    assert re.split(r"Workers on this.*\n", run.log())[1].count("error") == 1
    assert "Traceback" not in run.log()
    assert fresh.litter() == []
    assert [worker.is_running() for worker in workers] == [False]


@pytest.mark.parametrize(
    ("cores", "memory_gib", "jobs", "expected"),
    [(8, 64, 100, (8, 1)), (8, 6, 100, (4, 2)), (8, 64, 2, (2, 4)), (2, 1, 100, (1, 2))],
)
def test_a_local_cluster_fits_cores_memory_and_work(cores, memory_gib, jobs, expected):
    assert local_size(cores, memory_gib << 30, jobs, None) == expected


def test_the_workers_of_a_killed_command_remove_their_drafts_and_stop(fresh, start, until):
    run = start("cslc_s1", *fresh.words("--workers=2"))
    until(lambda: run.poll() is not None or drafts(fresh))
    workers = workers_of(run)
    run.kill()

    def is_gone(worker):
        with contextlib.suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    assert len(workers) == 2
    until(lambda: all(map(is_gone, workers)))
    assert not drafts(fresh)
    assert "Traceback" not in run.log()


@pytest.mark.parametrize("more", [[], [ON_DASK]])
def test_a_lane_goes_on_after_its_only_worker_is_killed(fresh, simulate_date, start, until, more):
    scene = simulate_date(fresh.root / "long", 0, bursts=4, zipped=True)
    inputs = f"--slc-dir={scene.folder}", f"--dem-file={scene.dem}", "--no-static-layers"
    run = start(
        "cslc_s1", *fresh.words(*inputs, f"--burst-db-file={scene.database}", "--workers=1", *more)
    )
    until(lambda: run.poll() is not None or "2 of 4: Wrote" in run.log())
    (worker,) = workers_of(run)
    worker.kill()
    assert run.wait(timeout=120) == 0
    assert len(fresh.versions()) == 4
