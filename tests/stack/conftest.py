"""Three dates of two narrow bursts, and a scheduler in this process on which to make them."""

import contextlib
import io
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster

from cslc_s1.cli.main import main
from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.stack.small import DAYS, SmallSite, without_reports

SPEC = SceneSpec(bursts=2, samples=256, target_rows=0, dem_margin_deg=0.04)
SETTINGS = "runconfig: {groups: {processing: {geocoding: {x_posting: 10, y_posting: 15}}}}"


@dataclass(frozen=True)
class Site:
    """A user's folders, and the commands that they type."""

    root: Path
    burst_ids: tuple[str, ...]
    days: tuple[str, ...]
    scheduler: str

    @property
    def out(self):
        return self.root / "l'été <b>& stack"

    def words(self, *more):
        flags = {
            "--slc-dir": "slc",
            "--orbit-dir": "orbits",
            "--tec-dir": "tec",
            "--dem-file": "dem.tif",
            "--burst-db-file": "bursts.sqlite3",
            "--runconfig": "settings.yaml",
            "--working-dir": self.out.name,
        }
        given = {flag: self.root / name for flag, name in flags.items()}
        named = [
            f"{flag}={path}" for flag, path in given.items() if path.exists() or "work" in flag
        ]
        return ["stack", *named, *map(str, more)]

    def run(self, *more):
        return main(self.words("--scheduler", self.scheduler, *more))

    def status(self, *more):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main(["status", str(self.out), "--json", *more]) == 0
        return json.loads(printed.getvalue())

    def states(self):
        return {(job["burst_id"], job["day"]): job["state"] for job in self.status()["jobs"]}

    def file(self, folder, date):
        return sorted((self.root / folder).iterdir())[date]

    def product(self, burst, date):
        burst_id, day = self.burst_ids[burst], self.days[date]
        return self.out / burst_id / day / f"{burst_id}_{day}.h5"

    def versions(self):
        """Changes for a product whenever it is made again."""
        return {path: path.stat().st_mtime_ns for path in self.out.glob("*/*/[!.]*.h5")}

    def remade_by(self, *more):
        before = self.versions()
        assert self.run(*more) == 0
        return {path for path, version in self.versions().items() if before.get(path) != version}

    def litter(self):
        hidden = [path for path in self.out.rglob(".*") if path.name != ".lock"]
        empty = [path for path in self.out.rglob("*/") if not any(path.iterdir())]
        return [*hidden, *empty, *self.out.glob("*-journal")]

    def copied_to(self, folder):
        return replace(self, root=shutil.copytree(self.root, folder / "site"))


@pytest.fixture(scope="package")
def scheduler():
    address = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    options = {"processes": False, "memory_limit": 0, "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=2, **address, **options) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def no_workers(monkeypatch):
    """Keeps the work in this process, where a test's patches are."""
    monkeypatch.setattr("cslc_s1.stack.cluster._WORTH_WORKERS_S", math.nan)


@pytest.fixture(scope="package")
def simulate_date():
    return lambda folder, cycle, **changes: simulate(folder, replace(SPEC, cycle=cycle, **changes))


@pytest.fixture(scope="package")
def inputs(tmp_path_factory, scheduler, simulate_date):
    """Tests must not change it."""
    root = tmp_path_factory.mktemp("stack")
    scenes = [simulate_date(root, cycle, zipped=cycle == 1) for cycle in range(3)]
    for folder, name in (("slc", "safe"), ("orbits", "orbit"), ("tec", "ionex")):
        (root / folder).mkdir()
        for scene in scenes:
            shutil.move(getattr(scene, name), root / folder)
    (root / "settings.yaml").write_text(SETTINGS)
    days = tuple(scene.safe.name.split("_")[5][:8] for scene in scenes)
    return Site(root, scenes[0].burst_ids, days, scheduler)


def moved_away(site):
    """Leaves nothing at the paths that a stack records, so that each copy finds its own inputs."""
    return replace(site, root=site.root.rename(site.root.with_name("moved")))


@pytest.fixture(scope="package")
def original(inputs, tmp_path_factory):
    """The whole stack, for copies. Tests must not change it."""
    site = inputs.copied_to(tmp_path_factory.mktemp("original"))
    assert site.run() == 0
    return moved_away(site)


@pytest.fixture(scope="package")
def finished(original, tmp_path_factory):
    """The whole stack, where its last run left it. Tests must not change it."""
    site = original.copied_to(tmp_path_factory.mktemp("finished"))
    assert site.remade_by() == set()
    return site


@pytest.fixture
def fresh(inputs, tmp_path):
    return inputs.copied_to(tmp_path)


@pytest.fixture
def site(original, tmp_path):
    """A finished stack, moved with its inputs to another folder."""
    return original.copied_to(tmp_path)


@pytest.fixture
def start(tmp_path):
    """Starts `python -m ...` in a process group of its own, which ends with the test."""
    processes = []

    def start_module(*words):
        log = tmp_path / f"process{len(processes)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", *words],
                stderr=file,
                start_new_session=True,
                # Tests that run in a shell's background would pass on its deafness to Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        process.log = log.read_text
        processes.append(process)
        return process

    yield start_module
    for process in processes:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture
def until():
    def wait(condition, limit_s=240):
        deadline_s = time.monotonic() + limit_s
        while not (result := condition()):
            assert time.monotonic() < deadline_s, "what was awaited did not happen"
            time.sleep(0.01)
        return result

    return wait


@pytest.fixture
def listening():
    """The addresses on which some processes and their children listen."""

    def addresses(*processes):
        parents = [psutil.Process(process.pid) for process in processes]
        family = [one for parent in parents for one in (parent, *parent.children(recursive=True))]
        found = set()
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                found |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
        return found

    return addresses


@pytest.fixture
def quickly(monkeypatch):
    without_reports(monkeypatch)


@pytest.fixture(scope="package")
def small_inputs(tmp_path_factory):
    """Tests must not change it."""
    return SmallSite.simulate(tmp_path_factory.mktemp("small"))


@pytest.fixture(scope="package")
def small_begun(small_inputs, tmp_path_factory):
    """Tests must not change it."""
    site = small_inputs.copied_to(tmp_path_factory.mktemp("begun"))
    with pytest.MonkeyPatch.context() as patch:
        without_reports(patch)
        assert site.first_run("--end-date", DAYS[1]) == 0
    return moved_away(site)


@pytest.fixture
def unbegun(small_inputs, tmp_path, quickly):
    """The small stack's inputs."""
    return small_inputs.copied_to(tmp_path)


@pytest.fixture
def small(small_begun, tmp_path, quickly):
    """The small stack with its first two dates, moved with its inputs to another folder."""
    return small_begun.copied_to(tmp_path)
