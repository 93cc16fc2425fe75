"""From the SAFEs of two dates to an unwrapped pair, beside COMPASS followed by dolphin.

    python benchmarks/whole_way.py FOLDER [--compass PREFIX --dolphin PREFIX]

The pair is one whole burst, simulated in FOLDER unless it is there. Each program geocodes it at
5 x 10 m, and unwraps it at 40 m. The area that it unwraps and the depth that it finds for a bowl of
subsidence show that both did the same work. Run it on an idle machine; COMPASS takes ten minutes.
"""

import argparse
import math
import shutil
from pathlib import Path

import numpy as np
import rasterio
from measuring import FULL_SIZE, OURS, Cost, activated, full_scene, measure
from pyproj import Transformer
from side_by_side import Bench

SUBSIDENCE_M, COHERENCE, WAVELENGTH_M = 0.08, 0.7, 0.055466
Steps = dict[str, Cost]


def simulated(folder: Path) -> list[Path]:
    """Return the runconfig of each date."""
    runconfigs = [folder / f"date_{cycle}.yaml" for cycle in (0, 1)]
    for cycle, runconfig in enumerate(runconfigs):
        if not runconfig.exists():
            changes = {"coherence": COHERENCE, "subsidence_m": SUBSIDENCE_M} if cycle else {}
            full_scene(folder, cycle=cycle, target_rows=0, **changes).rename(runconfig)
    return runconfigs


def ours(inputs: Path, out: Path) -> tuple[Steps, Path]:
    stack = [OURS, "stack", f"--working-dir={out}/stack", f"--dem-file={inputs}/dem.tif"]
    stack += [f"--{kind}-dir={inputs}" for kind in ("slc", "orbit", "tec")]
    stack += [f"--burst-db-file={inputs}/bursts.sqlite3", "--swath=2", "--phase-corrections=all"]
    for _ in range(2):  # the first may compile kernels
        shutil.rmtree(out, ignore_errors=True)
        steps = {
            "stack": measure(stack),
            "interferogram": measure([OURS, "interferogram", out / "stack", f"--out={out}"]),
        }
    return steps, next(out.glob("*/unwrapped_phase.tif"))


def compass_and_dolphin(
    runconfigs: list[Path], out: Path, compass: Path, dolphin: Path
) -> tuple[Steps, Path]:
    out.mkdir(parents=True)
    steps = {}
    for path in runconfigs:
        steps[f"COMPASS, {path.stem}"] = Bench(path, out / path.stem).run_compass(
            compass, "s1_cslc.py"
        )
    settings, program = out / "dolphin.yaml", dolphin / "bin/dolphin"
    words = ["--slc-files", *sorted(out.glob("*/product/*/*/*.h5")), "--subdataset=/data/VV"]
    words += ["--sx=8", "--sy=4", f"--work-directory={out}/dolphin", f"--outfile={settings}"]
    words += ["--worker-settings.threads-per-worker=2"]
    measure([program, "config", *words], environment=activated(dolphin))
    steps["dolphin run"] = measure([program, "run", settings], environment=activated(dolphin))
    return steps, next(out.glob("dolphin/unwrapped/*.unw.tif"))


def describe(unwrapped: Path) -> str:
    """Return the area with a phase, and how far the bowl's middle lies from a ring around it."""
    with rasterio.open(unwrapped) as raster:
        phase_rad = raster.read(1, masked=True).filled(np.nan)
        to_map = Transformer.from_crs(4326, raster.crs, always_xy=True)
        column, row = ~raster.transform * to_map.transform(FULL_SIZE.lon_deg, FULL_SIZE.lat_deg)
        (width_m, height_m), (rows, columns) = raster.res, np.indices(phase_rad.shape) + 0.5
    away_m = np.hypot((columns - column) * width_m, (rows - row) * height_m)
    middle_rad, ring_rad = (np.nanmedian(phase_rad[abs(away_m - m) < 150]) for m in (0, 8000))
    depth_mm = abs(middle_rad - ring_rad) * WAVELENGTH_M / (4 * math.pi) * 1000
    area_km2 = np.count_nonzero(np.nan_to_num(phase_rad)) * width_m * height_m / 1e6
    return f"{area_km2:.0f} km2 unwrapped; the bowl is {depth_mm:.1f} mm along the line of sight"


def show_cost(name: str, cost: Cost) -> None:
    print(f"{name:24}{cost.wall_s:9.1f}{cost.cpu_s:9.1f}{cost.peak_mib:10.0f}", flush=True)


def show(name: str, steps: Steps, unwrapped: Path) -> None:
    costs = steps.values()
    whole = Cost(
        sum(cost.wall_s for cost in costs),
        sum(cost.cpu_s for cost in costs),
        max(cost.peak_mib for cost in costs),
    )
    show_cost(name, whole)
    for step, cost in steps.items():
        show_cost(f"  {step}", cost)
    print(f"  {describe(unwrapped)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--compass", type=Path, metavar="PREFIX", help="its conda environment")
    parser.add_argument("--dolphin", type=Path, metavar="PREFIX", help="its conda environment")
    arguments = parser.parse_args()
    inputs, out = (arguments.folder.absolute() / name for name in ("whole_way_in", "whole_way_out"))
    runconfigs = simulated(inputs)
    shutil.rmtree(out, ignore_errors=True)
    print(f"{'':24}{'wall s':>9}{'CPU s':>9}{'peak MiB':>10}")
    show("cslc-s1", *ours(inputs, out / "ours"))
    if arguments.compass and arguments.dolphin:
        peers = arguments.compass, arguments.dolphin
        show("COMPASS and dolphin", *compass_and_dolphin(runconfigs, out / "compass", *peers))


if __name__ == "__main__":
    main()
