"""Times `cslc_s1 survey` on 42 targets in one simulated burst of full size, unzipped and zipped.

python benchmarks/survey.py
"""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

LIMIT_S, TARGETS = 10.0, 42


def make_scene(folder: Path) -> Path:
    from cslc_s1.simulation.scene import SceneSpec, simulate

    spec = SceneSpec(samples=25_000, target_rows=7, target_columns=6, dem_step_deg=1 / 360)
    return simulate(folder, spec).safe


def time_survey(safe: Path, folder: Path) -> bool:
    out = folder / "out"
    command = [sys.executable, "-m", "cslc_s1", "survey", safe, "--orbit", folder, "--tec", folder]
    command += ["--reflectors", folder / "reflectors.csv", "--out", out]
    command += ["--troposphere", "static", "--ionosphere", "atbd", "--skip", "pole_tide"]
    start_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - start_s
    if status:
        sys.exit("The survey failed.")
    with (out / "survey.csv").open() as file:
        measured = sum(row["status"] == "ok" for row in csv.DictReader(file))
    print(
        f"{safe.suffix}: {measured} targets in {wall_s:.1f} s (limit {LIMIT_S:g} s), "
        f"{usage.ru_utime + usage.ru_stime:.1f} CPU s, {usage.ru_maxrss / 1024:.0f} MiB"
    )
    return measured == TARGETS and wall_s < LIMIT_S


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # A child's peak memory starts from its parent's, so the scene is made elsewhere.
        with ProcessPoolExecutor(1) as pool:
            safe = pool.submit(make_scene, folder).result()
        zipped = Path(shutil.make_archive(str(folder / safe.stem), "zip", folder, safe.name))
        met = [time_survey(path, folder) for path in (safe, zipped)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
