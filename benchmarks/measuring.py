"""What the benchmarks of whole commands share: a full-size scene, and a meter."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cslc_s1.simulation.spec import SceneSpec

OURS = Path(sys.executable).with_name("cslc_s1")
FULL_SIZE = SceneSpec(
    samples=25_400,
    annotates_every_swath=True,
    target_rows=7,
    target_columns=6,
    grid_margin_m=5000,
    dem_margin_deg=0.3,
)


def full_scene(folder: Path, **changes: Any) -> Path:
    """The runconfig of a scene of real size.

    Made in another process, since a child's peak memory starts from that of its parent.
    """
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(_simulate, folder, replace(FULL_SIZE, **changes)).result()


def _simulate(folder: Path, spec: SceneSpec) -> Path:
    from cslc_s1.simulation.scene import simulate

    return simulate(folder, spec).runconfig


def activated(prefix: Path) -> dict[str, str]:
    """The variables that activating a peer's conda environment would set."""
    return {
        "PROJ_DATA": str(prefix / "share/proj"),
        "GDAL_DATA": str(prefix / "share/gdal"),
        "GDAL_DRIVER_PATH": str(prefix / "lib/gdalplugins"),
    }


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mib: float


def measure(
    command: Sequence[str | Path],
    *,
    runs: int = 1,
    environment: Mapping[str, str] | None = None,
    exit_code: int = 0,
) -> Cost:
    """The median times and the highest peak of memory of a whole command."""
    costs = []
    for _ in range(runs):
        os.sync()  # so that writing out an earlier run's product does not count against this one
        with tempfile.TemporaryFile() as log:
            began_s = time.perf_counter()
            process = subprocess.Popen(
                command, stdout=log, stderr=log, env={**os.environ, **(environment or {})}
            )
            _, status, usage = os.wait4(process.pid, 0)
            wall_s, process.returncode = (
                time.perf_counter() - began_s,
                os.waitstatus_to_exitcode(status),
            )
            if process.returncode != exit_code:
                log.seek(0)
                raise SystemExit(
                    f"{command} ended with {process.returncode}:\n{log.read().decode()}"
                )
        costs.append(Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024))
    return Cost(
        statistics.median(cost.wall_s for cost in costs),
        statistics.median(cost.cpu_s for cost in costs),
        max(cost.peak_mib for cost in costs),
    )


def run_each(
    benchmarks: Sequence[Callable[[Path, argparse.Namespace], bool]], arguments: argparse.Namespace
) -> int:
    """Run each in its own folder, below `--keep` if given. Return 1 if any misses its limit."""
    with tempfile.TemporaryDirectory() as scratch:
        root, results = (arguments.keep or Path(scratch)).absolute(), []
        os.environ["XDG_DATA_HOME"] = scratch
        for benchmark in benchmarks:
            (folder := root / benchmark.__name__).mkdir(parents=True, exist_ok=True)
            results.append(benchmark(folder, arguments))
    return 0 if all(results) else 1
