"""Corner reflectors, from tables in the UAVSAR, NISAR, SCT and GECORIS layouts."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np

from cslc_s1.ancillary.plates import ROTATIONS_MAS_YR, YEAR_S
from cslc_s1.arrays import FloatArray
from cslc_s1.constants import HIGHEST_HEIGHT_M, LOWEST_HEIGHT_M
from cslc_s1.errors import InputError
from cslc_s1.geometry.ellipsoid import local_axes, to_earth_fixed, to_geodetic, unwrap_longitude
from cslc_s1.io.spelling import parse_time
from cslc_s1.io.tables import Layout, Row, read_table

# A triangular trihedral returns half its peak power 20 degrees off its boresight, and next to
# nothing once the line of sight leaves the octant of its plates, 35 to 55 degrees off.
_WIDEST_VIEW_DEG = 45.0

Shape = Literal["triangular", "square", "other"]  # of a trihedral's plates

_MOST_ROWS = 50_000
_LOCAL_AXES = ("east", "north", "up")
# The columns of a velocity, with their unit in m/s and the most that is believed, in m a year.
_VELOCITIES = {
    tuple(f"velocity_{axis}_m_s" for axis in _LOCAL_AXES): (1.0, 10.0),
    tuple(f"velocity_{axis}_m_yr" for axis in _LOCAL_AXES): (1 / YEAR_S, 10.0),
    tuple(f"velocity_{axis}_mm_yr" for axis in _LOCAL_AXES): (1e-3 / YEAR_S, 10.0),
    tuple(f"drift_velocity_{axis}_my" for axis in "xyz"): (1 / YEAR_S, 10.0),
    # These name no unit, so a value that could be in millimetres is refused.
    tuple(f"velo_{axis}" for axis in "xyz"): (1 / YEAR_S, 0.3),
}
_COLUMNS = {
    "name": ("Corner reflector ID", "Corner ID", "target_name", "reflector", "ID", "CR ID"),
    "latitude": ("Latitude (deg)", "lat", "lat_deg"),
    "longitude": ("Longitude (deg)", "lon", "long", "lon_deg"),
    "height": (
        "Height above ellipsoid (m)",
        "Height above ellipsoid",
        "altitude_m",
        "height_m",
        "EL.HEIGHT",
    ),
    "side_length": ("Side length (m)", "target_size_m", "LEGLENGTH"),
    "shape": ("target_shape", "CRSHAPE"),
    **{key: () for keys in _VELOCITIES for key in keys},
    # UAVSAR and NISAR: clockwise from east, and the tilt of the base plate.
    "azimuth": ("Azimuth (deg)",),
    "tilt": ("Tilt / Elevation angle (deg)", "Tilt / Elevation (deg)", "Tilt (deg)"),
    # NISAR: a position holds from its date until the next.
    "survey_date": (),
    "validity": (),
    # SCT: the boresight itself, clockwise from north, and Earth-fixed metres.
    "corner_azimuth_deg": (),
    "corner_elevation_deg": (),
    "measurement_date": ("epoch",),
    "validity_start_date": ("STARTDATE",),
    "validity_stop_date": ("validity_end_date", "ENDDATE"),
    "plate": (),
    "delay_s": (),
    **{f"{axis}_coord_m": () for axis in "xyz"},
}
_REQUIRED = ("name", "latitude", "longitude", "height")
_BORESIGHT_ABOVE_BASE_DEG = 35.2644
_GEOMETRY_BIT = 4
_EPOCH_HEADING = re.compile(r"epoch[\W_]+(\d.*)", re.IGNORECASE)
_NO_END = "99999999"  # how GECORIS's end date begins while a reflector stands
_POSITIONS_AGREE_M = 0.1
_ENOUGH_DECIMALS = 6  # of a degree: 0.1 m

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, kw_only=True)
class ReflectorPosition:
    """One measurement of a reflector's apex, tide-free, on WGS 84. None stands for not given."""

    lon_deg: float
    lat_deg: float
    height_m: float
    boresight_azimuth_deg: float | None = None  # clockwise from north
    boresight_elevation_deg: float | None = None
    side_m: float | None = None
    shape: Shape = "triangular"
    delay_s: float = 0.0  # a transponder's own, two-way
    epoch: datetime | None = None  # when the position held, UTC
    valid_from: datetime | None = None
    valid_until: datetime | None = None
    fit_for_geometry: bool = True
    velocity_enu_m_s: tuple[float, float, float] | None = None
    plate: str | None = None

    @property
    def earth_fixed_m(self) -> FloatArray:
        """The Earth-fixed x, y and z at the epoch."""
        return to_earth_fixed(self.lon_deg, self.lat_deg, self.height_m)

    def off_boresight_deg(self, to_sensor_enu: FloatArray) -> float | None:
        """Return the angle from the boresight to a line of sight, or None with no boresight.

        It is in azimuth alone if no tilt is known.
        """
        if self.boresight_azimuth_deg is None:
            return None
        east, north, up = to_sensor_enu
        turn = np.arctan2(east, north) - np.radians(self.boresight_azimuth_deg)
        cosine = np.cos(turn)
        if self.boresight_elevation_deg is not None:
            elevation = np.radians(self.boresight_elevation_deg)
            cosine = up * np.sin(elevation) + np.hypot(east, north) * np.cos(elevation) * cosine
        return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))

    def faces(self, to_sensor_enu: FloatArray) -> bool:
        """Return whether a sensor in a direction sees the reflector. With no boresight, all do."""
        return (self.off_boresight_deg(to_sensor_enu) or 0.0) <= _WIDEST_VIEW_DEG


@dataclass(frozen=True, slots=True, kw_only=True)
class Reflector:
    """A named corner reflector or transponder, with each position measured for it."""

    name: str
    positions: tuple[ReflectorPosition, ...]  # oldest first

    def position_on(self, when: datetime) -> ReflectorPosition | None:
        """Return the latest position in force at a UTC time; None if it is unfit for geometry."""
        in_force = [
            position
            for position in self.positions
            if (position.valid_from or when) <= when <= (position.valid_until or when)
        ]
        return in_force[-1] if in_force and in_force[-1].fit_for_geometry else None


def read_reflectors(
    path: Path, plate: str | None = None, warn: Callable[[str], None] = _log.warning
) -> list[Reflector]:
    """Read a reflector table, in its order.

    `plate` is for rows that name none. `warn` is told of each row and column that is not used.
    """
    rows = read_table(path, "Reflector table", _COLUMNS, _REQUIRED, _MOST_ROWS, warn)
    epoch = _epoch_in_header(rows[0])
    read = [
        replace(p, epoch=p.epoch or epoch, plate=p.plate or plate) for p in map(_position, rows)
    ]
    for warning in _warnings(rows, read):
        warn(f"{rows[0].layout.source}: {warning}")
    by_name: dict[str, dict[datetime, ReflectorPosition]] = defaultdict(dict)
    for row, position in zip(rows, read, strict=True):
        name, since = row.text("name"), position.valid_from or position.epoch or datetime.min
        if by_name[name].setdefault(since, position) != position:
            raise row.error(
                f"reflector {name!r} is there twice with other values, and no date tells which "
                "holds. Remove one row, or give each a Survey Date"
            )
    return [
        Reflector(name=name, positions=tuple(positions[since] for since in sorted(positions)))
        for name, positions in by_name.items()
    ]


def _position(row: Row) -> ReflectorPosition:
    lon_deg, lat_deg, height_m = _place(row)
    azimuth_deg, elevation_deg = _boresight_deg(row)
    survey_date = _time(row, "survey_date")
    validity = int(row.number("validity", 0, 255)) if row.has("validity") else _GEOMETRY_BIT
    return ReflectorPosition(
        lon_deg=lon_deg,
        lat_deg=lat_deg,
        height_m=height_m,
        boresight_azimuth_deg=azimuth_deg,
        boresight_elevation_deg=elevation_deg,
        side_m=row.number("side_length", 0, 100, unit="m") if row.has("side_length") else None,
        shape=_shape(row),
        delay_s=row.number("delay_s", -1e-3, 1e-3) if row.has("delay_s") else 0.0,
        epoch=survey_date or _time(row, "measurement_date"),
        valid_from=survey_date or _time(row, "validity_start_date"),
        valid_until=_time(row, "validity_stop_date"),
        fit_for_geometry=bool(validity & _GEOMETRY_BIT),
        velocity_enu_m_s=_velocity_enu_m_s(row, lon_deg, lat_deg),
        plate=_plate(row),
    )


def _time(row: Row, key: str) -> datetime | None:
    return row.time(key) if row.has(key) and not row.text(key).startswith(_NO_END) else None


def _place(row: Row) -> tuple[float, float, float]:
    """Return a row's longitude, latitude and height.

    Earth-fixed coordinates come first where a row has both: they are written more finely.
    """
    keys = [f"{axis}_coord_m" for axis in "xyz"]
    if not any(map(row.has, keys)):
        return _geodetic(row)
    position_m = np.array([row.number(key, -7e6, 7e6, unit="m") for key in keys])
    if row.has("latitude"):
        apart_m = np.linalg.norm(to_earth_fixed(*_geodetic(row)) - position_m)
        if apart_m > _POSITIONS_AGREE_M:
            raise row.error(
                f"x, y and z lie {apart_m:.2f} m from the latitude, longitude and height. "
                "Empty the three cells that are wrong"
            )
    lon_deg, lat_deg, height_m = map(float, to_geodetic(position_m))
    if not LOWEST_HEIGHT_M <= height_m <= HIGHEST_HEIGHT_M:
        raise row.error("x, y and z are not on the Earth's surface. Give them in metres")
    return lon_deg, lat_deg, height_m


def _geodetic(row: Row) -> tuple[float, float, float]:
    return (
        float(unwrap_longitude(row.angle_deg("longitude", 360, "EW"))),
        row.angle_deg("latitude", 90, "NS"),
        row.number("height", LOWEST_HEIGHT_M, HIGHEST_HEIGHT_M, unit="m"),
    )


def _boresight_deg(row: Row) -> tuple[float | None, float | None]:
    """Return the boresight's azimuth from north and its elevation, where they are beyond doubt."""
    if _has_zero_pointing(row):
        return None, None
    azimuth_deg = elevation_deg = None
    if row.has("corner_azimuth_deg"):
        azimuth_deg = row.angle_deg("corner_azimuth_deg") % 360
    elif row.has("azimuth") and _counts_from_east(row.layout):
        azimuth_deg = (row.angle_deg("azimuth") + 90) % 360
    if row.has("corner_elevation_deg"):
        elevation_deg = row.angle_deg("corner_elevation_deg")
    elif row.has("tilt"):
        elevation_deg = row.angle_deg("tilt") + _BORESIGHT_ABOVE_BASE_DEG
    return azimuth_deg, elevation_deg


def _has_zero_pointing(row: Row) -> bool:
    """Return whether both angles are 0, as tables have them where nobody measured them."""
    return any(
        all(row.has(key) and not row.angle_deg(key) for key in keys)
        for keys in (("corner_azimuth_deg", "corner_elevation_deg"), ("azimuth", "tilt"))
    )


def _counts_from_east(layout: Layout) -> bool:
    """Return whether a table is UAVSAR's or NISAR's, the only ones whose azimuth is known to."""
    name, tilt, azimuth = (layout.headings.get(k, "").lower() for k in ("name", "tilt", "azimuth"))
    return "elevation" in tilt or (name.startswith("corner") and azimuth != "azimuth")


def _shape(row: Row) -> Shape:
    text = row.text("shape").lower() if row.has("shape") else "triangular"
    if "square" in text:
        return "square"
    return "triangular" if "triang" in text or text == "trihedral" else "other"


def _velocity_enu_m_s(
    row: Row, lon_deg: float, lat_deg: float
) -> tuple[float, float, float] | None:
    for keys, (unit_m_s, fastest_m_yr) in _VELOCITIES.items():
        if not any(map(row.has, keys)):
            continue
        limit = fastest_m_yr / YEAR_S / unit_m_s
        is_local = "east" in keys[0]  # or else along the Earth-fixed axes
        used = keys[:2] if is_local and not row.has(keys[2]) else keys  # up may be left out
        given = [row.number(key, -limit, limit) * unit_m_s for key in used]
        axes = np.eye(3)[:, : len(given)] if is_local else np.array(local_axes(lon_deg, lat_deg))
        east, north, up = (axes @ given).tolist()
        return east, north, up
    return None


def _plate(row: Row) -> str | None:
    if not row.has("plate"):
        return None
    if (plate := row.text("plate").upper()) not in ROTATIONS_MAS_YR:
        raise row.error(f"plate {plate[:20]!r} is unknown. Use {', '.join(ROTATIONS_MAS_YR)}")
    return plate


def _epoch_in_header(row: Row) -> datetime | None:
    """Return the date that a UAVSAR download was moved to, which its last heading names."""
    for heading in row.layout.header:
        if found := _EPOCH_HEADING.fullmatch(heading.strip('" ')):
            try:
                return parse_time(found[1])
            except ValueError as error:
                raise InputError(f"{row.layout.source}: heading {heading!r} {error}.") from None
    return None


def _warnings(rows: list[Row], positions: list[ReflectorPosition]) -> Iterator[str]:
    """Yield what a table holds that is not used, or may not mean what it is taken to."""
    layout = rows[0].layout
    unused = [
        repr(heading[:40])
        for heading in layout.header
        if heading.lstrip("# ") not in ("", *layout.headings.values())
        and not _EPOCH_HEADING.fullmatch(heading.strip('" '))
    ]
    if unused:
        yield f"these columns are not used: {', '.join(unused)}."
    if "azimuth" in layout.headings and not _counts_from_east(layout):
        yield (
            f"{layout.headings['azimuth']!r} may count from north or from east, so it is not used. "
            "If it is the boresight's, clockwise from north, name it corner_azimuth_deg."
        )
    if unpointed := sum(map(_has_zero_pointing, rows)):
        yield (
            f"the azimuth and elevation are both 0 in {unpointed} of {len(rows)} rows, "
            "which is taken for unknown pointing."
        )
    if undated := sum(any(p.velocity_enu_m_s or ()) and not p.epoch for p in positions):
        yield (
            f"the velocity cannot be applied in {undated} of {len(rows)} rows, which have no date. "
            "Add a column Epoch, with the date on which each position held."
        )
    if layout.headings["height"].upper() == "EL.HEIGHT":
        yield (
            "GECORIS's positions are usually in ETRS89, which lies 0.6 to 1 m from the orbits' "
            "ITRF. They are used as they are: transform them first if they are in ETRS89."
        )
    coarse = rf"[+-]?\d+([.,]\d{{0,{_ENOUGH_DECIMALS - 1}}})?"
    if all(
        re.fullmatch(coarse, row.cells["latitude"]) and not row.has("x_coord_m") for row in rows
    ):
        yield (
            f"latitudes have under {_ENOUGH_DECIMALS} decimals, so positions may be off by 0.5 m "
            "or more. A spreadsheet may have rounded them."
        )
