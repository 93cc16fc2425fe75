"""Times `cslc_s1 survey` on 40 or more simulated targets of each sensor, and prints their errors.

python benchmarks/survey.py [iw] [terrasar] [stripmap]

Folders hold an image of full size. IW is also timed zipped; the others as an archive of an image of
a tenth of that size, filled with noise, since an archive's time grows with its bytes.
"""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

LIMIT_S, TARGETS = 10.0, 40
LIMITS_M = {"range_m": 0.001, "azimuth_m": 0.005}  # of the largest error, without noise
Case = tuple[str, list[str | Path], bool]  # a label, the arguments, and whether the limits hold


def packed(product: Path, kind: str) -> Path:
    return Path(
        shutil.make_archive(str(product.with_suffix("")), kind, product.parent, product.name)
    )


def iw_cases(folder: Path) -> list[Case]:
    from cslc_s1.simulation.scene import SceneSpec, simulate

    spec = SceneSpec(samples=25_000, target_rows=7, target_columns=6, dem_step_deg=1 / 360)
    safe = simulate(folder, replace(spec, complete=False)).safe  # with no timing error to find
    options: list[str | Path] = ["--orbit", folder, "--tec", folder, "--ionosphere", "atbd"]
    options += ["--reflectors", folder / "reflectors.csv", "--skip", "pole_tide"]
    return [(path.suffix, [path, *options], False) for path in (safe, packed(safe, "zip"))]


def other_cases(folder: Path, sensor: str) -> list[Case]:
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests import other_sensors as made

    scene, write, shape, kind = {
        "terrasar": (made.TERRASAR_STRIPMAP, made.write_terrasar, (29_475, 20_748), "gztar"),
        "stripmap": (made.SENTINEL_STRIPMAP, made.write_stripmap, (36_895, 18_998), "zip"),
    }[sensor]
    cases: list[Case] = []
    for label, lines, noise_dn in ("folder", shape[0], 0), (kind, shape[0] // 10, 30):
        own = replace(scene, shape=(lines, shape[1]), targets=(8, 5), noise_dn=noise_dn)
        product = write(folder / label, own)
        table = made.write_reflectors(folder / label / "reflectors.csv", own.places)
        path = packed(product, kind) if noise_dn else product
        options = ["--reflectors", table, "--skip", "solid_tide", "pole_tide"]
        cases.append((label, [path, *options], not noise_dn))
    return cases


def make_cases(folder: Path, sensor: str) -> list[Case]:
    return iw_cases(folder) if sensor == "iw" else other_cases(folder, sensor)


def time_survey(sensor: str, case: Case, out: Path) -> bool:
    label, arguments, exact = case
    command = [sys.executable, "-m", "cslc_s1", "survey", *arguments, "--out", out]
    start_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - start_s
    if status:
        sys.exit("The survey failed.")
    with (out / "survey.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["status"] == "ok"]
    worst_m = {column: max(abs(float(row[column])) for row in rows) for column in LIMITS_M}
    print(
        f"{sensor} {label}: {len(rows)} targets in {wall_s:.1f} s (limit {LIMIT_S:g} s), "
        f"{usage.ru_utime + usage.ru_stime:.1f} CPU s, {usage.ru_maxrss / 1024:.0f} MiB; at most "
        f"{worst_m['range_m'] * 1e3:.2f} mm in range, {worst_m['azimuth_m'] * 1e3:.2f} in azimuth"
    )
    within = all(worst_m[column] < limit_m for column, limit_m in LIMITS_M.items())
    return len(rows) >= TARGETS and wall_s < LIMIT_S and (within or not exact)


def main() -> int:
    met = []
    for sensor in sys.argv[1:] or ("iw", "terrasar", "stripmap"):
        with tempfile.TemporaryDirectory() as name:
            # A child's peak memory starts from its parent's, so the scene is made elsewhere.
            with ProcessPoolExecutor(1) as pool:
                cases = pool.submit(make_cases, Path(name), sensor).result()
            met += [time_survey(sensor, case, Path(name, "out")) for case in cases]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
