"""Time of the slant integration at a burst's 52,000 LUT nodes, through a cube like ERA5's.

python benchmarks/weather_model.py
"""

import tempfile
import time
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np

from cslc_s1.ancillary.weather import read_weather
from cslc_s1.corrections.heights import HEIGHT_STEP_M
from cslc_s1.corrections.weather_model import weather_delays_m
from cslc_s1.geometry.ellipsoid import stack_vector
from cslc_s1.geometry.zero_doppler import LineOfSight

WHEN = datetime(2020, 1, 30, 14)
NODES = 52_000


def write_cube(path: Path) -> None:
    """North America at a quarter of a degree, on 145 levels."""
    x, y, z = (
        np.arange(-130, -60, 0.25),
        np.arange(20, 55, 0.25),
        np.geomspace(500, 81e3, 145) - 1e3,
    )
    fields = {"t": 250 + 0 * z, "p": 1e5 * np.exp(-z / 7300), "e": 1e3 * np.exp(-z / 2000)}
    with h5py.File(path, "w") as file:
        file.attrs["datetime"] = f"{WHEN:%Y_%m_%dT%H_%M_%S}"
        file.update(x=x, y=y, z=z)
        for name, profile in fields.items():
            file[name] = profile.astype("f4")[:, None, None] * np.ones((len(y), len(x)), "f4")


def table_nodes() -> LineOfSight:
    low, high = [-118.5, 34.6, 0, 0.63], [-117.4, 35.0, 2000, 0.73]
    lon_deg, lat_deg, height_m, incidence = (
        np.random.default_rng(0).uniform(low, high, (NODES, 4)).T
    )
    unused = np.zeros(NODES)
    return LineOfSight(
        time_s=unused,
        range_m=unused,
        lon_deg=lon_deg,
        lat_deg=lat_deg,
        height_m=height_m,
        to_sensor_enu=stack_vector(-np.sin(incidence), 0.0, np.cos(incidence)),
        velocity_enu_m_s=unused,
        effective_speed_squared_m2_s2=unused,
    )


def main() -> None:
    nodes = table_nodes()
    with tempfile.TemporaryDirectory() as folder:
        write_cube(path := Path(folder, "cube.nc"))
        for run in ("first run, which may compile", "second run"):
            wall_s, cpu_s = time.perf_counter(), time.process_time()
            cube = read_weather(path, WHEN, nodes.lon_deg, nodes.lat_deg)
            for rise_m in (-HEIGHT_STEP_M, 0.0, HEIGHT_STEP_M):
                weather_delays_m(cube, replace(nodes, height_m=nodes.height_m + rise_m))
            wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
            print(f"{run}: {wall_s:.2f} s, {cpu_s:.2f} s of CPU")


if __name__ == "__main__":
    main()
