"""Small files in the formats of the geodetic services, holding fields known in closed form."""

import warnings
from datetime import datetime, timedelta

import netCDF4
import numpy as np
import pyproj
from hypothesis import strategies as st

from cslc_s1.errors import InputError
from cslc_s1.geometry.zero_doppler import LineOfSight

NOON = datetime(2020, 1, 30, 12)
SCALE_HEIGHT_M = 287.05 * 250 / 9.784  # of dry air at 250 K under the column's mean gravity
LEVELS_M = np.concatenate([np.arange(-200, 10e3, 100), np.arange(10e3, 80e3, 500)])


def line_of_sight_at(lon_deg, lat_deg, height_m, zenith_deg, azimuth_deg=260.0):
    """Only the place and the direction are filled in."""
    lon, lat, height, zenith, azimuth = np.broadcast_arrays(
        lon_deg, lat_deg, height_m, np.radians(zenith_deg), np.radians(azimuth_deg)
    )
    across = np.sin(zenith)
    enu = np.stack([across * np.sin(azimuth), across * np.cos(azimuth), np.cos(zenith)], -1)
    unused = np.full(lon.shape, np.nan)
    return LineOfSight(
        time_s=unused,
        range_m=unused,
        lon_deg=lon.astype(float),
        lat_deg=lat.astype(float),
        height_m=height.astype(float),
        to_sensor_enu=enu,
        velocity_enu_m_s=unused,
        effective_speed_squared_m2_s2=unused,
    )


def write_weather(path, time=NOON, *, x=None, y=None, z=LEVELS_M, epsg=4326, **fields):
    """A RAiDER cube at 250 K and 1000 hPa. `t`, `p` and `e` may be functions of x, y and z."""
    x = np.arange(-121, -114.9, 0.25) if x is None else x
    y = np.arange(31, 37.1, 0.25) if y is None else y
    fields = {
        "t": lambda x, y, z: 250.0,
        "p": lambda x, y, z: 1e5 * np.exp(-z / SCALE_HEIGHT_M),
        "e": lambda x, y, z: 0.0,
    } | fields
    # netCDF4 itself sets the shape of arrays, which NumPy 2.5 deprecates.
    quietly = warnings.catch_warnings(action="ignore", category=DeprecationWarning)
    with quietly, netCDF4.Dataset(path, "w") as file:
        file.datetime = f"{time:%Y_%m_%dT%H_%M_%S}"
        for name, axis in (("z", z), ("y", y), ("x", x)):
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", name)[:] = axis
        for name, field in fields.items():
            values = field(x, y[:, None], z[:, None, None])
            variable = file.createVariable(name, "f4", ("z", "y", "x"))
            variable[:] = np.broadcast_to(values, variable.shape)
        file.createVariable("proj", "i8").crs_wkt = pyproj.CRS(epsg).to_wkt()
    return path


def _nodes(step_deg):
    return [(lat, lon) for lat in range(90, -91, -step_deg) for lon in range(0, 360, step_deg)]


def write_vmf(folder, epoch, dry_m=lambda lon, lat: 2.2, wet_m=0.2, step_deg=30):
    rows = [
        f"{lat:5.1f} {lon:5.1f} 0.00125000  0.00055000  {dry_m(lon, lat):.6f}  {wet_m:.6f}"
        for lat, lon in _nodes(step_deg)
    ]
    path = folder / f"VMFG_{epoch:%Y%m%d.H%H}"
    path.write_text("\n".join([f"! Epoch:              {epoch:%Y %m %d %H %M}  0.0", *rows]))
    return path


def write_orography(folder, height_m=lambda lon, lat: 659, step_deg=30):
    """VMF1's layout: a header, then each parallel from 0 to 360 degrees, ten heights a line."""
    lines = [f"90 -90 0 360 {step_deg} {step_deg}"]
    for lat in range(90, -91, -step_deg):
        heights = [f"{height_m(lon % 360, lat):8d}" for lon in range(0, 361, step_deg)]
        lines += ["".join(heights[start : start + 10]) for start in range(0, len(heights), 10)]
    (path := folder / "orography_ell").write_text("\n".join(lines))
    return path


def write_grid(path, columns, *, lat_first=False):
    """The same `columns` at every node, under a line of headings."""
    places = [(lat, lon) if lat_first else (lon, lat) for lat, lon in _nodes(45)]
    rows = [" ".join(map(str, [*place, *columns])) for place in places]
    path.write_text("\n".join(["% headings", *rows]))
    return path


def write_gpt2(folder):
    """Dry air of 1000 hPa and 288 K on the ellipsoid, all year."""
    p, t, q, lapse, dry_a, wet_a = ([mean, 0, 0, 0, 0] for mean in (1e5, 288, 0, -6.5, 1.25, 0.55))
    columns = [*p, *t, *q, *lapse, 0, 0, *dry_a, *wet_a]
    return write_grid(folder / "gpt2.grd", columns, lat_first=True)


def sinex_text(stations, first, delay_mm=lambda hours: 2400.0, *, version=1, hours=range(0, 24, 2)):
    """Stations map names to positions. Gradients are 1 mm north and -2 mm east."""

    def stamp(hour):
        time = first + timedelta(hours=hour)
        return f"{time:{'%y' if version == 1 else '%Y'}:%j}:{time.hour * 3600:05d}"

    span = f"{stamp(hours[0])} {stamp(hours[-1])}"
    names = "TROTOT STDDEV TGNTOT STDDEV TGETOT STDDEV"
    if version == 1:
        block, described, dates = "TROP/STA_COORDINATES", [f" SOLUTION_FIELDS_1   {names}"], ""
    else:
        block, dates = "SITE/COORDINATES", span
        described = [f" TROPO PARAMETER NAMES  {names}", " TROPO PARAMETER UNITS " + " 1e+03" * 6]
    lines = [
        f"%=TRO {'0.01' if version == 1 else '2.00'} XYZ {stamp(99)} XYZ {span} P MIX",
        *["+TROP/DESCRIPTION", *described, "-TROP/DESCRIPTION", f"+{block}"],
        *(
            f" {name}  A    1 P {dates} {x:12.3f} {y:12.3f} {z:12.3f} IGS14  XYZ"
            for name, (x, y, z) in stations.items()
        ),
        *[f"-{block}", "+TROP/SOLUTION", f"*SITE ____EPOCH___ {names}"],
        *(
            f" {name} {stamp(hour)} {delay_mm(hour):8.3f}    1.5   1.000  0.100  -2.000  0.100"
            for name in stations
            for hour in hours
        ),
        *["-TROP/SOLUTION", "%=ENDTRO"],
    ]
    return "\n".join(lines) + "\n"


def blq_text(name, lon_lat_deg=None, up_m=0.01):
    """A site that only the S2 tide moves, and only up and down."""
    place = "$$ {} RADI TANG  lon/lat: {:9.4f} {:9.4f}    0.000"
    lines = ["$$ COLUMN ORDER:  M2  S2  N2  K2  K1  O1  P1  Q1  MF  MM SSA", f"  {name}"]
    lines += [place.format(name, *lon_lat_deg)] if lon_lat_deg else []
    lines += [f"  .00000 {up_m:.5f}" + " .00000" * 9, *["  .00000" * 11] * 2, *["    0.0" * 11] * 3]
    return "\n".join(lines) + "\n"


damages = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 12) | st.just(10**6),
        st.binary(max_size=4) | st.sampled_from([b"\n", b" ", b"nan", b"-", b"9e999", b"9" * 12]),
    ),
    min_size=1,
    max_size=3,
)


def read_damaged(path, damage, read):
    """Replaces stretches of a file and reads it: anything but our own error fails the test."""
    content = path.read_bytes()
    for where, length, patch in damage:
        start = int(where * len(content))
        content = content[:start] + patch + content[start + length :]
    path.write_bytes(content)
    try:
        read(path)
    except InputError as error:
        assert damage and path.name in str(error)
