"""Builds a burst database from a made-up map as large as ESA's, and times queries of it.

python benchmarks/burst_database.py [FOLDER]
"""

import argparse
import contextlib
import os
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from cslc_s1.burst_db import ids
from cslc_s1.burst_db.lookup import read_box
from cslc_s1.burst_db.query import open_database
from cslc_s1.geometry.footprint import footprint
from cslc_s1.sentinel1.burst_id import BurstId

LIMIT_S, LIMIT_MIB, QUERY_LIMIT_MS = 120, 1024, 20
INCLINATION = np.radians(98.18)
SWATH_EDGES_KM = {1: (345, 435), 2: (430, 520), 3: (515, 595)}  # right of the ground track


def footprints(numbers: np.ndarray, swath: int) -> np.ndarray:
    """Six corners, as in ESA's map, seen from a circular orbit over a turning sphere."""
    middle_s = ids.PREAMBLE_S + (numbers[:, None] - 0.5) * ids.BEAM_CYCLE_S
    time_s = middle_s + np.repeat([-1.6, 1.6], 3)
    edges_km = np.linspace(*SWATH_EDGES_KM[swath], 3)
    along, across = 2 * np.pi * time_s / ids.ORBIT_PERIOD_S, np.r_[edges_km, edges_km[::-1]] / 6371
    x, ahead = np.cos(along) * np.cos(across), np.sin(along) * np.cos(across)
    y = ahead * np.cos(INCLINATION) + np.sin(across) * np.sin(INCLINATION)
    z = ahead * np.sin(INCLINATION) - np.sin(across) * np.cos(INCLINATION)
    lon_deg = (np.degrees(np.arctan2(y, x)) + 0.146 - time_s / 240 + 180) % 360 - 180
    lat_deg = np.degrees(np.arcsin(z))
    shapes = shapely.multipolygons(shapely.polygons(np.dstack([lon_deg, lat_deg]))[:, None])
    for index in np.flatnonzero(np.ptp(lon_deg, axis=1) > 180):
        shapes[index] = footprint(lon_deg[index], lat_deg[index])
    return shapely.to_wkb(shapely.force_3d(shapes))


def write_map(path: Path) -> None:
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute(
            "CREATE TABLE burst_id_map (OGC_FID INTEGER PRIMARY KEY, GEOMETRY BLOB, "
            "burst_id INTEGER, subswath_name TEXT, relative_orbit_number INTEGER)"
        )
        for numbers in np.array_split(np.arange(1, ids.BURST_NUMBERS + 1), 50):
            shapes = {swath: footprints(numbers, swath) for swath in SWATH_EDGES_KM}
            database.executemany(
                "INSERT INTO burst_id_map VALUES (NULL, ?, ?, ?, ?)",
                (
                    (shapes[swath][index], number, f"IW{swath}", ids.track_of(number))
                    for index, number in enumerate(numbers.tolist())
                    for swath in shapes
                ),
            )


def write_like_operas(path: Path, ours: Path) -> None:
    """The same grids with no index of any kind."""
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("ATTACH ? AS ours", [str(ours)])
        database.execute(
            "CREATE TABLE burst_id_map AS SELECT burst_id_jpl, epsg, xmin, ymin, xmax, ymax "
            "FROM ours.burst_id_map ORDER BY OGC_FID"
        )


def build(database: Path, source: Path) -> bool:
    began_s = time.monotonic()
    command = [sys.executable, "-m", "cslc_s1", "burst-db", "build", database, source]
    with subprocess.Popen(command) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The build failed.")
    wall_s, peak_mib = time.monotonic() - began_s, usage.ru_maxrss / 1024
    print(
        f"build: {wall_s:.1f} s, {usage.ru_utime + usage.ru_stime:.1f} CPU s, "
        f"{peak_mib:.0f} MiB at peak, a file of {database.stat().st_size / 1e6:.0f} MB"
    )
    return wall_s < LIMIT_S and peak_mib < LIMIT_MIB


def timed(name: str, ask: Callable[[Any], Any], cases: Sequence[Any]) -> float:
    """The median, in milliseconds."""
    wall_ms, cpu_ms = [], []
    for case in cases:
        began_s, began_cpu_s = time.perf_counter(), time.process_time()
        ask(case)
        wall_ms.append(1e3 * (time.perf_counter() - began_s))
        cpu_ms.append(1e3 * (time.process_time() - began_cpu_s))
    print(
        f"{name}: median {statistics.median(wall_ms):.1f} ms "
        f"({statistics.median(cpu_ms):.1f} CPU), "
        f"slowest {max(wall_ms):.1f} ms ({max(cpu_ms):.1f} CPU)"
    )
    return statistics.median(wall_ms)


def query(ours: Path, operas: Path) -> bool:
    random = np.random.default_rng(0)
    numbers = random.integers(1, ids.BURST_NUMBERS, 50).tolist()
    burst_ids = [BurstId(ids.track_of(number), number, 2) for number in numbers]
    points = shapely.points(random.uniform((-179, -78), (179, 85), (50, 2)))
    with open_database(ours) as database:
        medians_ms = [
            timed("by ID", lambda burst_id: database.find([burst_id]), burst_ids),
            timed("by point", lambda area: database.find(area=area), points),
            timed(
                "by a box of 1 degree",
                lambda area: database.find(area=area),
                shapely.buffer(points, 0.5, cap_style="square"),
            ),
            timed("by track", lambda track: database.find(tracks=[track]), range(1, 176, 7)),
        ]
    timed("no index: a run's look-up, with opening", partial(read_box, operas), burst_ids)
    with open_database(operas) as database:
        timed("no index: by point", lambda area: database.find(area=area), points[:1])
    return max(medians_ms) < QUERY_LIMIT_MS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", help="where 700 MB of temporary files may go")
    with tempfile.TemporaryDirectory(dir=parser.parse_args().folder) as folder:
        source, ours, operas = (Path(folder, f"{name}.sqlite3") for name in ("map", "db", "opera"))
        write_map(source)
        built_in_limits = build(ours, source)
        write_like_operas(operas, ours)
        passed = query(ours, operas) and built_in_limits
    print(
        f"Under {LIMIT_S} s, {LIMIT_MIB} MiB and {QUERY_LIMIT_MS} ms: {'yes' if passed else 'no'}"
    )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
