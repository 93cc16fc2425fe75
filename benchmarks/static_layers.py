"""Time, memory and size of a full burst's static layers, in UTM, on the antimeridian and polar.

    python benchmarks/static_layers.py

With `--against OURS.h5 THEIRS.h5`, prints how two static products on one grid agree instead.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.simulation.spec import rough_hills

PLACES = {  # longitude, latitude, EPSG
    "UTM": (-118.05, 34.8, 32611),
    "antimeridian": (180.0, -34.8, 32760),
    "polar": (-42.0, 76.0, 3413),
}
CLASSES = {"clear": 0, "shadow": 1, "layover": 2, "both": 3, "no data": 127}
RUNS = 2  # the first may compile kernels


def mountains(lon_deg: FloatArray, lat_deg: FloatArray) -> FloatArray:
    """3 km of relief, with waves of the same length on the ground at every latitude."""
    narrowing = np.cos(np.radians(np.round(np.max(lat_deg, initial=-90))))
    return 2000 + 4 * (rough_hills(lon_deg * narrowing, lat_deg) - 900)


def make_scene(folder: Path, lon_deg: float, lat_deg: float, epsg: int) -> Path:
    """A full-size burst on a one-arcsecond DEM, with OPERA's margin around the grid."""
    spec = SceneSpec(
        lon_deg=lon_deg,
        lat_deg=lat_deg,
        epsg=epsg,
        samples=25_000,
        terrain=mountains,
        target_rows=0,
        grid_margin_m=5000,
        dem_margin_deg=0.15,
    )
    return simulate(folder, spec).runconfig


def measure(runconfig: Path) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak MiB of the whole command."""
    command = Path(sys.executable).with_name("s1_static_layers.py")
    began_s = time.monotonic()
    process = subprocess.Popen([command, runconfig], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.monotonic() - began_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def benchmark() -> None:
    for name, place in PLACES.items():
        with tempfile.TemporaryDirectory() as folder:
            # In a process of its own: a child's peak memory starts from its parent's.
            with ProcessPoolExecutor(1) as pool:
                runconfig = pool.submit(make_scene, Path(folder), *place).result()
            wall_s, cpu_s, peak_mib = min(measure(runconfig) for _ in range(RUNS))
            size_mb = next(Path(folder).rglob("static_layers_*.h5")).stat().st_size / 1e6
        print(f"{name}: {wall_s:.1f} s, {cpu_s:.1f} CPU s, {peak_mib:.0f} MiB, {size_mb:.0f} MB")


def compare(ours: h5py.Group, theirs: h5py.Group) -> None:
    our_mask, their_mask = ours["layover_shadow_mask"][()], theirs["layover_shadow_mask"][()]
    print("Pixels by our class (rows) and theirs (columns):", *CLASSES, sep="\t")
    for name, kind in CLASSES.items():
        counts = np.bincount(their_mask[our_mask == kind], minlength=128)
        print(name, *counts[list(CLASSES.values())], sep="\t")
    print("Size of the difference: median, 90 %, 99 %, largest")
    areas = {"clear in both": (our_mask | their_mask) == 0, "our layover": our_mask == 2}
    for name in ("los_east", "los_north", "local_incidence_angle"):
        difference = np.abs(ours[name][()] - theirs[name][()])
        for label, area in areas.items():
            figures = np.nanpercentile(difference[area], [50, 90, 99, 100])
            print(name, label, *(f"{figure:.2g}" for figure in figures), sep="\t")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", nargs=2, type=Path, metavar=("OURS", "THEIRS"))
    if paths := parser.parse_args().against:
        with h5py.File(paths[0]) as our_file, h5py.File(paths[1]) as their_file:
            compare(our_file["data"], their_file["data"])
    else:
        benchmark()
