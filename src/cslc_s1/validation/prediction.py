"""Where on its map a product should show each reflector, and the DEM that places it."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache
from pathlib import Path

import numpy as np
from numpy.polynomial import polynomial

from cslc_s1.ancillary.datum_statement import Datum, DatumStatement
from cslc_s1.ancillary.dem import DemGrid, read_dem, read_dem_grid
from cslc_s1.ancillary.dem_identity import DemIdentity
from cslc_s1.ancillary.reflectors import ReflectorPosition
from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.displacement import displacement_shifts
from cslc_s1.corrections.plate_motion import drift_enu_m, position_on_m
from cslc_s1.corrections.solid_earth_tide import solid_tide_enu_m
from cslc_s1.errors import InputError
from cslc_s1.geocoding.dem_interpolation import DemSpline, dem_window
from cslc_s1.geometry.ellipsoid import to_geodetic
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import from_lon_lat, to_lon_lat
from cslc_s1.geometry.zero_doppler import LineOfSight, ground_point
from cslc_s1.io.fingerprint import fingerprint
from cslc_s1.processing.terrain import dem_identity_under
from cslc_s1.product.read import ProductInfo, open_hdf5
from cslc_s1.product.record import recorded_runconfig
from cslc_s1.product.traits import read_traits
from cslc_s1.records import DEM_HEIGHTS
from cslc_s1.validation.impulse_response import ImpulseResponse
from cslc_s1.validation.products import Cslc

_REACH_DEG = 0.008  # of latitude: 900 m

DEM_WITHIN_M = 200.0  # above or below a reflector
_RISES_M = np.linspace(-DEM_WITHIN_M, DEM_WITHIN_M, 801)


class ReflectorDem:
    """The DEM around each reflector, read once however many dates ask for it."""

    def __init__(self, path: Path, statement: DatumStatement) -> None:
        read_dem_grid(path, 0.0, statement)  # a bad file is refused before any work
        self._path, self._statement = path, statement
        self._patches: dict[ReflectorPosition, tuple[DemGrid, DemSpline] | None] = {}
        self._chips: dict[ReflectorPosition, tuple[MapGrid, FloatArray]] = {}

    def chip_heights_m(self, near: ReflectorPosition, chip: MapGrid) -> FloatArray:
        """Return the DEM's height at each pixel of a chip.

        The last chip is kept, since most dates ask for the same.
        """
        if near not in self._chips or self._chips[near][0] != chip:
            places = to_lon_lat(chip.epsg, chip.x_centres_m(), chip.y_centres_m()[:, None])
            self._chips[near] = chip, self.heights_m(near, *places)
        return self._chips[near][1]

    def heights_m(
        self, near: ReflectorPosition, lon_deg: FloatArray, lat_deg: FloatArray
    ) -> FloatArray:
        """Return the DEM's heights near a reflector; NaN if the DEM does not cover it."""
        if near not in self._patches:
            self._patches[near] = self._read(near)
        if (patch := self._patches[near]) is None:
            return np.full(np.shape(lon_deg), np.nan)
        dem_grid, terrain = patch
        return terrain.at(*dem_grid.pixel(lon_deg, lat_deg))

    def _read(self, near: ReflectorPosition) -> tuple[DemGrid, DemSpline] | None:
        dem_grid = read_dem_grid(self._path, near.lon_deg, self._statement)
        north, east = _REACH_DEG * np.mgrid[-1:2, -1:2]
        east /= np.cos(np.radians(near.lat_deg))
        rows, columns = dem_grid.pixel(near.lon_deg + east, near.lat_deg + north)
        if not (np.isfinite([rows, columns]).all() and dem_grid.holds(rows, columns)[1, 1]):
            return None
        dem = read_dem(self._path, dem_grid, dem_window(rows, columns))
        return dem_grid, DemSpline.of(dem)


@dataclass(frozen=True, kw_only=True, eq=False)
class MapPrediction:
    """Where a product should show a reflector. Positions and their parts are map x and y."""

    position: ReflectorPosition
    height_m: float  # on the date, which a velocity has moved from the position's
    map_m: FloatArray
    response: ImpulseResponse
    to_sensor_enu: FloatArray
    burst_time_s: float  # from the burst's middle
    slant_range_m: float
    drift_enu_m: FloatArray | None  # since the position's epoch
    tide_m: FloatArray  # the part that the product has left in
    # The map positions of the same range and time at other heights, as [power of the rise, axis].
    path_m: FloatArray
    above_dem_m: float | None = None
    height_part_m: FloatArray | None = None


def predict_on_map(cslc: Cslc, positions: Sequence[ReflectorPosition]) -> list[MapPrediction]:
    """Predict reflectors on or near a product's grid, as if the DEM met each at its height."""
    when = cslc.info.start + timedelta(seconds=cslc.mid_time_s)
    los = cslc.line_of_sight(
        *to_geodetic(np.array([position_on_m(each, when) for each in positions]))
    )
    tide_m, tide_s = displacement_shifts(los, solid_tide_enu_m(los.lon_deg, los.lat_deg, when))
    range_m = los.range_m + SPEED_OF_LIGHT_M_S / 2 * np.array([each.delay_s for each in positions])
    tideless_m = _mapped_m(cslc, los, los.time_s, range_m, np.zeros(1))[0]
    range_m = range_m + (0 if cslc.range_tide_removed else tide_m)
    time_s = los.time_s + (0 if cslc.azimuth_tide_removed else tide_s)
    rises_m = np.array([0, -DEM_WITHIN_M, DEM_WITHIN_M])
    mapped_m = _mapped_m(cslc, los, time_s, range_m, rises_m)
    paths_m = np.einsum("pr,rna->npa", np.linalg.inv(polynomial.polyvander(rises_m, 2)), mapped_m)
    return [
        MapPrediction(
            position=position,
            height_m=float(los.height_m[i]),
            map_m=mapped_m[0, i],
            response=response,
            to_sensor_enu=los.to_sensor_enu[i],
            burst_time_s=float(los.time_s[i]) - cslc.mid_time_s,
            slant_range_m=float(los.range_m[i]),
            drift_enu_m=drift_enu_m(position, when),
            tide_m=mapped_m[0, i] - tideless_m[i],
            path_m=paths_m[i],
        )
        for i, (position, response) in enumerate(zip(positions, cslc.responses(los), strict=True))
    ]


def onto_dem(prediction: MapPrediction, dem: ReflectorDem, epsg: int) -> MapPrediction | None:
    """Move a prediction to where its range and time meet the DEM, as geocoding does.

    Returns None if they do not meet it. In layover they meet it several times, and the nearest
    meeting is taken.
    """
    position = prediction.position
    places = to_lon_lat(epsg, *polynomial.polyval(_RISES_M, prediction.path_m))
    gap_m = dem.heights_m(position, *places) - (prediction.height_m + _RISES_M)
    crossings = np.flatnonzero((gap_m[:-1] > 0) != (gap_m[1:] > 0))
    if not len(crossings):
        return None
    i = crossings[np.abs(_RISES_M[crossings]).argmin()]
    rise_m = _RISES_M[i] + (_RISES_M[i + 1] - _RISES_M[i]) * gap_m[i] / (gap_m[i] - gap_m[i + 1])
    map_m = polynomial.polyval(rise_m, prediction.path_m)
    return replace(
        prediction,
        map_m=map_m,
        above_dem_m=-float(gap_m[len(gap_m) // 2]),
        height_part_m=map_m - prediction.map_m,
    )


def _mapped_m(
    cslc: Cslc, los: LineOfSight, time_s: FloatArray, range_m: FloatArray, rises_m: FloatArray
) -> FloatArray:
    """Return map positions by rdr2geo at several heights, as [rise, reflector, map axis]."""
    lon_deg, lat_deg = ground_point(cslc.orbit, time_s, range_m, los.height_m + rises_m[:, None])
    return np.stack(from_lon_lat(cslc.info.grid.epsg, lon_deg, lat_deg), -1)


class Dems:
    """The DEMs of one validation. Each is opened once, however many products it made."""

    def __init__(self, given: Path | None, datum: Datum | None) -> None:
        self._given, self._datum = given, datum
        self._opened, self._identity_under = cache(ReflectorDem), cache(dem_identity_under)
        self._fingerprint = cache(fingerprint)
        self.used: dict[str, None] = {}  # a set that keeps its order
        self.made_with_another: list[ProductInfo] = []

    def of(self, info: ProductInfo) -> ReflectorDem | None:
        """Return the DEM for a product. One that was not given must prove to have made it."""
        recorded, statement = _recorded_dem(info)
        if recorded and not self._datum:
            path = self._given or recorded
            with contextlib.suppress(InputError):  # it has gone, or is not to be read that way
                if self._has_made(info, path, statement):
                    return self._use(path, statement)
        if not self._given:
            return None
        statement = replace(statement, datum=self._datum, description="")
        dem = self._use(self._given, statement)
        if self._has_made(info, self._given, statement) is False:
            self.made_with_another.append(info)
        return dem

    def _use(self, path: Path, statement: DatumStatement) -> ReflectorDem:
        dem = self._opened(path, statement)
        self.used[str(path)] = None
        return dem

    def _has_made(self, info: ProductInfo, path: Path, statement: DatumStatement) -> bool | None:
        """Return whether a DEM made a product, by its heights or else its file; None if unknown."""
        if recorded := DemIdentity.parse(read_traits(info.path).get(DEM_HEIGHTS, "")):
            identity = self._identity_under(path, statement, info.grid)
            return bool(identity and identity.matches(recorded))
        if info.dem_fingerprint:
            return info.dem_fingerprint == self._fingerprint(path)
        return None


def _recorded_dem(info: ProductInfo) -> tuple[Path | None, DatumStatement]:
    """Return the DEM that a product's runconfig names, unless that is a URL, and its datum."""
    with contextlib.suppress(InputError), open_hdf5(info.path) as file:
        if config := recorded_runconfig(file):
            path = config.dynamic_ancillary_file_group.dem_file
            return path if isinstance(path, Path) else None, config.datum_statement
    return None, DatumStatement()
