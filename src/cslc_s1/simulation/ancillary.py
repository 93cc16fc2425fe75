"""The files that a job needs beside the SAFE."""

import contextlib
import sqlite3
from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from cslc_s1.geometry.grid import MapBox
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.projection import from_lon_lat
from cslc_s1.io.geotiff import create_geotiff
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.simulation.annotation import write_xml, xml_list
from cslc_s1.simulation.ground import Landscape, Site
from cslc_s1.simulation.spec import SceneSpec

_TIME_SCALES = {"TAI": timedelta(seconds=37), "UTC": timedelta(0), "UT1": timedelta(0)}


def write_orbit(folder: Path, orbit: Orbit, platform: str) -> Path:
    """Write an .EOF file of the orbit's kind, named as ESA would, and return its path."""
    times = [orbit.epoch + timedelta(seconds=time_s) for time_s in orbit.times_s.tolist()]
    made, start, stop = (
        f"{t:%Y%m%dT%H%M%S}" for t in (times[-1] + timedelta(20), times[0], times[-1])
    )
    path = folder / f"{platform}_OPER_AUX_{orbit.kind}_OPOD_{made}_V{start}_{stop}.EOF"
    vectors = [
        {scale: f"{scale}={time + ahead:%FT%T.%f}" for scale, ahead in _TIME_SCALES.items()}
        | {"Absolute_Orbit": 0}
        | {
            tag: f"{value:.6f}"
            for tag, value in zip(("X", "Y", "Z", "VX", "VY", "VZ"), state, strict=True)
        }
        for time, state in zip(times, np.c_[orbit.positions_m, orbit.velocities_m_s], strict=True)
    ]
    header = {
        "File_Description": "Simulated",
        "Mission": f"Sentinel-1{platform[-1]}",
        "File_Type": f"AUX_{orbit.kind}",
    }
    content = {
        "Earth_Explorer_Header": {"Fixed_Header": header},
        "Data_Block": {"List_of_OSVs": xml_list("OSV", vectors)},
    }
    write_xml(path, "Earth_Explorer_File", content)
    return path


def write_ionex(folder: Path, day: date, vertical_tecu: float) -> Path:
    """Write a uniform ionosphere in maps six hours apart, with an uncertainty of 2 TEC units."""

    def record(label: str, *values: float, form: str = "6d", indent: str = "") -> str:
        return f"{indent + ''.join(format(value, form) for value in values):60}{label}\n"

    def degrees(label: str, *values: float) -> str:
        return record(label, *values, form="6.1f", indent="  ")

    def epoch(label: str, hours: int) -> str:
        return record(label, *(day + timedelta(hours // 24)).timetuple()[:3], hours % 24, 0, 0)

    hours = range(0, 25, 6)
    lines = [
        f"{'     1.0            I                   GPS':60}IONEX VERSION / TYPE\n",
        epoch("EPOCH OF FIRST MAP", hours[0]),
        epoch("EPOCH OF LAST MAP", hours[-1]),
        record("INTERVAL", 3600 * hours.step),
        record("# OF MAPS IN FILE", len(hours)),
        degrees("BASE RADIUS", 6371),
        record("MAP DIMENSION", 2),
        degrees("HGT1 / HGT2 / DHGT", 450, 450, 0),
        degrees("LAT1 / LAT2 / DLAT", 87.5, -87.5, -2.5),
        degrees("LON1 / LON2 / DLON", -180, 180, 5),
        record("EXPONENT", -1),
        record("END OF HEADER"),
    ]
    for kind, tecu in (("TEC", vertical_tecu), ("RMS", 2.0)):
        row = [f"{round(10 * tecu):5d}" * min(73 - first, 16) + "\n" for first in range(0, 73, 16)]
        for number, hour in enumerate(hours, 1):
            lines += record(f"START OF {kind} MAP", number), epoch("EPOCH OF CURRENT MAP", hour)
            for lat_deg in np.linspace(87.5, -87.5, 71):
                lines += degrees("LAT/LON1/LON2/DLON/H", lat_deg, -180, 180, 5, 450), *row
            lines.append(record(f"END OF {kind} MAP", number))
    path = folder / f"jplg{day:%j}0.{day:%y}i"
    path.write_text("".join([*lines, record("END OF FILE")]))
    return path


def write_dem(path: Path, landscape: Landscape) -> Path:
    """Write a landscape's heights as a GeoTIFF, and return its path."""
    heights_m, step = landscape.heights_m, landscape.step_deg
    transform = landscape.west_deg, step, 0, landscape.north_deg, 0, -step
    with create_geotiff(
        path, heights_m.shape, "float32", transform, crs="EPSG:4979", tiled=True
    ) as dem:
        dem.write(heights_m)
    return path


def write_database(path: Path, bursts: Mapping[BurstId, Burst], spec: SceneSpec) -> Path:
    """Write a burst database in OPERA's layout, with a margin that suits the scene."""
    zone = int((spec.lon_deg + 180) % 360 // 6) + 1
    epsg, margin_m = spec.epsg or zone + (32600 if spec.lat_deg >= 0 else 32700), spec.grid_margin_m
    rows = []
    for burst_id, burst in bursts.items():
        x_m, y_m = from_lon_lat(epsg, *burst.outline())
        box = MapBox(
            epsg=epsg,
            west_m=float(x_m.min()) - margin_m,
            south_m=float(y_m.min()) - margin_m,
            east_m=float(x_m.max()) + margin_m,
            north_m=float(y_m.max()) + margin_m,
        ).snapped(30, 30)
        rows.append((str(burst_id), epsg, box.west_m, box.south_m, box.east_m, box.north_m))
    path.unlink(missing_ok=True)
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        numbers = ", ".join(f"{name} INTEGER" for name in ("epsg", "xmin", "ymin", "xmax", "ymax"))
        database.execute(f"CREATE TABLE burst_id_map (burst_id_jpl TEXT, {numbers})")
        database.executemany("INSERT INTO burst_id_map VALUES (?, ?, ?, ?, ?, ?)", rows)
    return path


def write_reflectors(path: Path, facing: Mapping[Site, tuple[float, ...]]) -> Path:
    """Write reflectors in UAVSAR's layout, each turned along an east-north-up vector."""
    lines = [
        "Corner reflector ID,Latitude (deg),Longitude (deg),Height above ellipsoid (m),"
        "Azimuth (deg),Tilt / Elevation angle (deg),Side length (m)"
    ]
    for site, (east, north, _) in facing.items():
        clockwise_from_east_deg = -np.degrees(np.arctan2(north, east)) % 360
        place = f"{site.lat_deg:.11f},{site.lon_deg:.11f},{site.height_m:.4f}"
        lines.append(f"{site.name},{place},{clockwise_from_east_deg:.2f},15.0,2.4")
    path.write_text("\n".join(lines) + "\n")
    return path
