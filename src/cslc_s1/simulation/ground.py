"""The simulated ground: a DEM, with level pads on which the targets stand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.geometry.ellipsoid import unwrap_longitude
from cslc_s1.geometry.zero_doppler import ground_point
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.simulation.spec import SceneSpec

_METRES_A_DEGREE = 111_200.0
_PAD_RADIUS_M, _PAD_SKIRT_M = 330.0, 270.0
_EDGE_LINES, _EDGE_SAMPLES = 50, 220


@dataclass(frozen=True, slots=True, kw_only=True)
class Site:
    """A target's surveyed place."""

    name: str
    lon_deg: float
    lat_deg: float
    height_m: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Landscape:
    """A DEM in longitude and latitude, and the sites of the targets on it."""

    west_deg: float  # outer edges of the first cell
    north_deg: float
    step_deg: float
    heights_m: Array
    sites: tuple[Site, ...]


def make_landscape(spec: SceneSpec, bursts: Sequence[Burst]) -> Landscape:
    """Return terrain that covers the bursts, with a level pad under each target."""
    lon_deg, lat_deg = np.concatenate([burst.outline() for burst in bursts], axis=1)
    lon_deg, step = unwrap_longitude(lon_deg, spec.lon_deg), spec.dem_step_deg
    narrowing = np.cos(np.radians(spec.lat_deg))
    lon_margin, lat_margin = spec.dem_margin_deg / narrowing, spec.dem_margin_deg
    columns = np.arange((lon_deg.min() - lon_margin) // step, (lon_deg.max() + lon_margin) // step)
    rows = np.arange((lat_deg.max() + lat_margin) // step, (lat_deg.min() - lat_margin) // step, -1)
    lons, lats = (columns + 0.5) * step, (rows - 0.5) * step
    heights_m = np.broadcast_to(spec.terrain(lons, lats[:, None]), (len(lats), len(lons)))
    heights_m = heights_m.astype(np.float32)

    sites: list[Site] = []
    reach_m = _PAD_RADIUS_M + _PAD_SKIRT_M
    for lon, lat, height_m in (place for burst in bursts for place in _places(spec, burst)):
        apart_deg = (
            np.hypot(unwrap_longitude(s.lon_deg - lon) * narrowing, s.lat_deg - lat) for s in sites
        )
        if min(apart_deg, default=1.0) * _METRES_A_DEGREE < reach_m + _PAD_RADIUS_M:
            continue
        east_m, north_m = (
            (lons - lon) * narrowing * _METRES_A_DEGREE,
            (lats - lat) * _METRES_A_DEGREE,
        )
        pad = np.ix_(abs(north_m) < reach_m, abs(east_m) < reach_m)
        weight = np.clip((reach_m - np.hypot(north_m[pad[0]], east_m[pad[1]])) / _PAD_SKIRT_M, 0, 1)
        heights_m[pad] += weight * (height_m - heights_m[pad])
        name = f"CR{len(sites) + 1:02d}"
        sites.append(
            Site(name=name, lon_deg=float(unwrap_longitude(lon)), lat_deg=lat, height_m=height_m)
        )
    return Landscape(
        west_deg=columns[0] * step,
        north_deg=rows[0] * step,
        step_deg=step,
        heights_m=heights_m,
        sites=tuple(sites),
    )


def _places(spec: SceneSpec, burst: Burst) -> list[tuple[float, float, float]]:
    """Return rows of places across a burst; the first and last lie where bursts overlap."""
    valid, rng = burst.valid, np.random.default_rng([spec.seed, burst.swath, burst.index])
    lines, samples = np.meshgrid(
        np.linspace(valid.top + _EDGE_LINES, valid.bottom - _EDGE_LINES, spec.target_rows),
        np.linspace(valid.left + _EDGE_SAMPLES, valid.right - _EDGE_SAMPLES, spec.target_columns),
        indexing="ij",
    )
    time_s = burst.time_s(lines.ravel() + rng.uniform(-4, 4, lines.size))
    range_m = burst.range_m(samples.ravel() + rng.uniform(-20, 20, lines.size))
    height_m = np.full(lines.size, burst.terrain_heights_m[0])
    for _ in range(12):
        lon_deg, lat_deg = ground_point(burst.orbit, time_s, range_m, height_m)
        lon_deg = unwrap_longitude(lon_deg, spec.lon_deg)
        height_m = np.round((height_m + spec.terrain(lon_deg, lat_deg)) / 2)
    return list(zip(lon_deg.tolist(), lat_deg.tolist(), height_m.tolist(), strict=True))
