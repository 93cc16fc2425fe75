"""Time and memory of one burst at the usual sizes, on ten times the grid, and ten times the DEM.

python benchmarks/input_sizes.py [--samples 25000]
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import yaml
from osgeo import gdal

from cslc_s1.simulation.scene import SceneSpec, simulate

FINER = 10**-0.5  # along each axis
CASES = {  # share of the usual posting, and the DEM
    "usual": (1.0, "dem.tif"),
    "10 x grid": (FINER, "dem.tif"),
    "10 x DEM": (1.0, "fine.tif"),
}


def make_scene(folder: Path, samples: int) -> Path:
    """A burst on a one-arcsecond DEM, with OPERA's margin around the grid."""
    spec = SceneSpec(samples=samples, target_rows=0, grid_margin_m=5000, dem_margin_deg=0.15)
    scene, step_deg = simulate(folder, spec), spec.dem_step_deg * FINER
    finer = {"xRes": step_deg, "yRes": step_deg, "resampleAlg": "bilinear"}
    path = str(folder / "fine.tif")
    gdal.Translate(path, str(scene.dem), creationOptions=["TILED=YES"], **finer).Close()
    return scene.runconfig


def measure(runconfig: Path, share: float, dem: str) -> str:
    document = yaml.safe_load(runconfig.read_text())
    groups = document["runconfig"]["groups"]
    groups["processing"]["geocoding"] = {"x_posting": 5 * share, "y_posting": 10 * share}
    groups["dynamic_ancillary_file_group"]["dem_file"] = str(runconfig.with_name(dem))
    runconfig.write_text(yaml.safe_dump(document))
    began_s = time.monotonic()
    process = subprocess.Popen(
        [sys.executable, "-m", "cslc_s1", runconfig], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    wall_s, cpu_s = time.monotonic() - began_s, usage.ru_utime + usage.ru_stime
    if status:
        sys.exit("cslc_s1 failed")
    shutil.rmtree(runconfig.with_name("product"))
    return f"{wall_s:6.1f} s wall {cpu_s:6.1f} s CPU {usage.ru_maxrss / 1024:6.0f} MiB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=25_000, help="of the burst, in range")
    samples = parser.parse_args().samples
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own: a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            runconfig = pool.submit(make_scene, Path(folder), samples).result()
        measure(runconfig, 10.0, "dem.tif")  # may compile kernels
        for name, case in CASES.items():
            print(f"{name:10} {measure(runconfig, *case)}", flush=True)


if __name__ == "__main__":
    main()
