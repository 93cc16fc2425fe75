"""The troposphere's slant delay at one point, from VMF grids or a GNSS station's zenith delay.

Results are one-way metres by part; positive where the image shows the target farther away.
"""

from datetime import datetime

from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.gpt2 import gpt2_climate
from cslc_s1.corrections.zenith_delays import Zenith, dry_mapping, wet_mapping
from cslc_s1.ellipsoid import to_geodetic
from cslc_s1.geometry import Sighting
from cslc_s1.globe_grid import GlobeGrid


def vmf_delays_m(
    weighted_grids: list[tuple[float, GlobeGrid]],
    orography: GlobeGrid,
    sighting: Sighting,
    when: datetime,
) -> dict[str, float]:
    """Protocol eq. 16, from the grids of the epochs around `when` with their weights in time."""
    lon_deg, lat_deg, height_m = _place(sighting)
    dry_a, wet_a, dry_m, wet_m = map(
        sum, zip(*(w * g.at(lon_deg, lat_deg, cubic=True) for w, g in weighted_grids), strict=True)
    )
    grid_height_m = orography.at(lon_deg, lat_deg, cubic=True).item()
    # A cubic can undershoot between a humid node and a dry one.
    zenith = Zenith(dry_m=dry_m, wet_m=max(wet_m, 0.0), height_m=grid_height_m)
    zenith = zenith.at_height(height_m, lat_deg)
    dry, wet = _mappings(dry_a, wet_a, sighting, when)
    return {"dry": float(dry * zenith.dry_m), "wet": float(wet * zenith.wet_m)}


def gnss_delays_m(
    station_m: FloatArray,
    observed_m: FloatArray,
    gpt2: GlobeGrid,
    sighting: Sighting,
    when: datetime,
) -> dict[str, float]:
    """Protocol eq. 18-20. `observed_m` is the zenith delay, then any gradients east and north."""
    lon_deg, lat_deg, height_m = _place(sighting)
    station_lon_deg, station_lat_deg, station_height_m = map(float, to_geodetic(station_m))
    air = gpt2_climate(gpt2, station_lon_deg, station_lat_deg, station_height_m, when)
    dry_m = 0.002277 * (air.pressure_hpa - 0.155471 * air.vapour_hpa)
    zenith = Zenith(dry_m=dry_m, wet_m=float(observed_m[0]) - dry_m, height_m=station_height_m)
    zenith = zenith.at_height(height_m, lat_deg)
    air = gpt2_climate(gpt2, lon_deg, lat_deg, height_m, when)
    dry, wet = _mappings(air.dry_a, air.wet_a, sighting, when)
    parts_m = {"dry": dry * zenith.dry_m, "wet": wet * zenith.wet_m}
    if len(observed_m) > 1:
        east, north, up = sighting.to_sensor_enu.ravel()
        parts_m["gradient"] = float(dry * (observed_m[1] * east + observed_m[2] * north) / up)
    return parts_m


def _place(sighting: Sighting) -> tuple[float, float, float]:
    return sighting.lon_deg.item(), sighting.lat_deg.item(), sighting.height_m.item()


def _mappings(
    dry_a: float, wet_a: float, sighting: Sighting, when: datetime
) -> tuple[float, float]:
    _, lat_deg, height_m = _place(sighting)
    sine = sighting.cos_incidence.item()
    dry = dry_mapping(dry_a, sine, lat_deg=lat_deg, height_m=height_m, when=when)
    return dry, wet_mapping(wet_a, sine)
