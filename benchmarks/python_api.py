"""The time of a warm `geocode_burst` of 5 km, and of `crosscheck` on one burst.

python benchmarks/python_api.py [--runconfig FILE] [--runs N] [--crosscheck FILE...]
"""

import argparse
import math
import statistics
import sys
import tempfile
import time
from pathlib import Path

from measuring import full_scene, measure

import cslc_s1

HALF_SIDE_DEG = 2500 / 111_195


def time_crop(runconfig: Path, runs: int) -> None:
    """Print the times of a crop at the middle of the runconfig's first burst."""
    config = cslc_s1.load_runconfig(runconfig)
    inputs, ancillary = config.input_file_group, config.dynamic_ancillary_file_group
    began_s = time.perf_counter()
    bursts = cslc_s1.read_bursts(inputs.safe_file_path[0], inputs.orbit_file_path)
    print(f"read_bursts, with its imports: {time.perf_counter() - began_s:.2f} s")
    burst = bursts[inputs.burst_id[0] if inputs.burst_id else 0]
    lon, lat = burst.footprint.centroid.coords[0]
    wide_deg = HALF_SIDE_DEG / math.cos(math.radians(lat))
    bbox = lon - wide_deg, lat - HALF_SIDE_DEG, lon + wide_deg, lat + HALF_SIDE_DEG
    times_s = []
    for _ in range(runs + 1):
        began_s, began_cpu_s = time.perf_counter(), time.process_time()
        crop = cslc_s1.geocode_burst(
            burst, ancillary.dem_file, dem_datum="ellipsoid", bbox=bbox, tec_file=ancillary.tec_file
        )
        times_s.append((time.perf_counter() - began_s, time.process_time() - began_cpu_s))
    wall_s, cpu_s = map(statistics.median, zip(*times_s[1:], strict=True))
    print(
        f"geocode_burst of {crop.sizes['y']} x {crop.sizes['x']} pixels: {wall_s:.2f} s warm "
        f"({cpu_s:.2f} CPU s), {times_s[0][0]:.2f} s at first"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runconfig", type=Path, help="of one burst; by default a simulation")
    parser.add_argument("--runs", type=int, default=7)
    parser.add_argument("--crosscheck", type=Path, nargs="+", default=[], help="more runconfigs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        runconfig = arguments.runconfig or full_scene(Path(name))
        for each in runconfig, *arguments.crosscheck:
            cost = measure([sys.executable, "-m", "cslc_s1", "crosscheck", each])
            print(
                f"crosscheck {each}: {cost.wall_s:.1f} s ({cost.cpu_s:.1f} CPU s), "
                f"{cost.peak_mib:.0f} MiB"
            )
        time_crop(runconfig, arguments.runs)


if __name__ == "__main__":
    main()
