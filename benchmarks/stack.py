"""A stack's throughput, its workers' memory, its planning time and its growth, on simulated input.

    python benchmarks/stack.py [throughput] [memory] [planning] [growth]

Run it on an idle Linux machine with two cores or more. It exits 1 if a figure misses its limit.
"""

import argparse
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import psutil
import shapely
from measuring import measure

from cslc_s1.io.fingerprint import stamp
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.stack import status
from cslc_s1.stack.catalog import open_catalog
from cslc_s1.stack.sources import IndexedBurst, IndexedSafe


def command(folder: Path, *more: str) -> list[str]:
    (folder / "settings.yaml").write_text("runconfig: {groups: {worker: {threads: 1}}}")
    return [
        *(sys.executable, "-m", "cslc_s1", "stack", f"--working-dir={folder}/stack"),
        *(f"--{kind}-dir={folder}/inputs" for kind in ("slc", "orbit", "tec")),
        f"--dem-file={folder}/inputs/dem.tif",
        f"--burst-db-file={folder}/inputs/bursts.sqlite3",
        f"--runconfig={folder}/settings.yaml",
        *more,
    ]


def make_inputs(folder: Path, dates: int, bursts: int, samples: int) -> None:
    """Add the dates that are missing. A rewritten DEM would have every product checked again."""
    (inputs := folder / "inputs").mkdir(exist_ok=True)
    for cycle in range(len(list(inputs.glob("*.SAFE"))), dates):
        spec = SceneSpec(cycle=cycle, bursts=bursts, samples=samples, target_rows=0)
        scene = simulate(folder / "scene", spec)
        for path in (scene.safe, scene.orbit, scene.ionex, scene.dem, scene.database):
            if not (inputs / path.name).exists():
                shutil.move(path, inputs)


def throughput(folder: Path, arguments: argparse.Namespace) -> bool:
    """Jobs a minute, from the start of the first job to the end of the last."""
    make_inputs(folder, arguments.dates, 4, arguments.samples)
    warm_up = command(folder, "--end-date=20240112", "--workers=2")  # compiles the kernels
    subprocess.run(warm_up, check=True, capture_output=True)
    rates = []
    for workers in (1, 2):
        shutil.rmtree(folder / "stack")
        whole_s = measure(command(folder, f"--workers={workers}")).wall_s
        jobs = status(folder / "stack").jobs.values()
        first = min(job.finished - timedelta(seconds=job.wall_s) for job in jobs)
        rates.append(60 * len(jobs) / (max(job.finished for job in jobs) - first).total_seconds())
        print(
            f"throughput, workers {workers}: {rates[-1]:.1f} jobs a minute; "
            f"{whole_s:.1f} s for the whole command of {len(jobs)} jobs"
        )
    print(f"two workers give {rates[1] / rates[0]:.2f} times one (limit 1.7)")
    return rates[1] / rates[0] >= 1.7


def memory(folder: Path, _arguments: argparse.Namespace) -> bool:
    """One worker's resident memory and open files, as each of 200 small jobs ends."""
    make_inputs(folder, dates=49, bursts=4, samples=256)
    sizes_mib, files = [], []
    words = command(folder, "--workers=1")
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as run:
        for line in run.stderr:
            if " Wrote " in line:
                children = psutil.Process(run.pid).children()
                worker = max(children, key=lambda child: child.memory_info().rss)
                sizes_mib.append(worker.memory_info().rss / 2**20)
                files.append(worker.num_fds())
    medians = [statistics.median(sizes_mib[first : first + 40]) for first in range(0, 200, 40)]
    print(
        f"memory over {len(sizes_mib)} jobs, medians of 40: {list(map(round, medians))} "
        f"MiB (limit: 5 % growth); open files {max(files[:40])}, then {max(files[-40:])}"
    )
    return run.returncode == 0 and medians[-1] < 1.05 * medians[0]


def planning(folder: Path, _arguments: argparse.Namespace) -> bool:
    """The whole `--dry-run` of 371 dates of 27 bursts, on empty files and a made-up index."""
    inputs, safes = folder / "inputs", []
    for made in (inputs, folder / "stack"):
        made.mkdir()
    scene = simulate(folder / "scene", SceneSpec(samples=256, target_rows=0))
    for path in (scene.dem, scene.database):
        shutil.move(path, inputs)
    for cycle in range(371):
        start = datetime(2014, 10, 4, 3) + timedelta(12 * cycle)
        span = "_".join(f"{start + timedelta(days):%Y%m%dT%H%M%S}" for days in (-1, 1))
        path, orbit = inputs / f"{start:%Y%m%d}.zip", f"S1A_OPER_AUX_POEORB_OPOD_0_V{span}.EOF"
        for name in (path.name, orbit, f"jplg{start:%j0.%y}i"):
            (inputs / name).touch()
        bursts = tuple(
            IndexedBurst(
                BurstId.parse(f"t001_{1 + row:06d}_iw{swath}"),
                start + timedelta(seconds=3 * row),
                shapely.box(0.8 * swath, 0.18 * row, 0.8 * swath + 0.8, 0.18 * row + 0.2).wkt,
            )
            for row in range(9)
            for swath in (1, 2, 3)
        )
        safes.append(
            IndexedSafe(path=path, stamp=stamp(path), platform="S1A", ascending=True, bursts=bursts)
        )
    with open_catalog(folder / "stack", None, create=True) as catalog:
        catalog.put_safes(safes)
    words = command(folder, "--dry-run", "--bbox", "0", "0", "5", "5")
    began_s, cpu_s = time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout
    wall_s = time.monotonic() - began_s
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu_s
    jobs = printed.split().count("waiting")  # for a DEM of their made-up place
    print(f"planning {jobs} jobs: {wall_s:.1f} s (limit 10), {cpu_s:.1f} CPU s")
    return wall_s < 10


def growth(folder: Path, arguments: argparse.Namespace) -> bool:
    """Adding one date of two tiny bursts to 2 dates and to 200, and the files that it writes."""
    written = []
    for dates in (2, arguments.long_stack):
        for count in (dates, dates + 1):
            make_inputs(folder, count, bursts=2, samples=128)
            before = {path: stamp(path) for path in folder.glob("stack/**/*.*")}
            cost = measure(command(folder))
        written.append(sum(stamp(p) != before.get(p) for p in folder.glob("stack/**/*.*")))
        print(
            f"growth, one date added to {dates}: {cost.wall_s:.1f} s, {written[-1]} files written"
        )
    return written[1] <= written[0]


def main() -> int:
    parts = {part.__name__: part for part in (throughput, memory, planning, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--dates", type=int, default=4, help="for throughput, of 4 bursts each")
    parser.add_argument("--samples", type=int, default=8000, help="a full burst has 25,000")
    parser.add_argument("--long-stack", type=int, default=200, help="its dates, for growth")
    arguments, met = parser.parse_args(), []
    for name in arguments.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            met.append(parts[name](Path(folder), arguments))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
