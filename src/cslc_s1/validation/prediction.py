"""Where on its map a product should show each reflector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
from numpy.polynomial import polynomial

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.displacement import displacement_shifts
from cslc_s1.corrections.plate_motion import drift_enu_m, position_on_m
from cslc_s1.corrections.solid_tide import solid_tide_enu_m
from cslc_s1.ellipsoid import to_geodetic
from cslc_s1.geometry import Sighting, ground_point
from cslc_s1.projection import from_lon_lat, to_lon_lat
from cslc_s1.reflector import Survey
from cslc_s1.validation.cslc import Cslc
from cslc_s1.validation.relief import Relief
from cslc_s1.validation.response import Response

DEM_WITHIN_M = 200.0  # above or below a reflector
_RISES_M = np.linspace(-DEM_WITHIN_M, DEM_WITHIN_M, 801)


@dataclass(frozen=True, kw_only=True, eq=False)
class Prediction:
    """Positions and their parts are map x and y."""

    survey: Survey
    map_m: FloatArray
    response: Response
    to_sensor_enu: FloatArray
    burst_time_s: float  # from the burst's middle
    slant_range_m: float
    drift_enu_m: FloatArray | None  # since the survey
    tide_m: FloatArray  # the part that the product has left in
    # The map positions of the same range and time at other heights, as [power of the rise, axis].
    path_m: FloatArray
    above_dem_m: float | None = None
    height_part_m: FloatArray | None = None


def predict(cslc: Cslc, surveys: Sequence[Survey]) -> list[Prediction]:
    """For reflectors on or near the product's grid, as if the DEM met each at its own height."""
    when = cslc.info.start + timedelta(seconds=cslc.mid_time_s)
    seen = cslc.sight(*to_geodetic(np.array([position_on_m(each, when) for each in surveys])))
    tide_m, tide_s = displacement_shifts(seen, solid_tide_enu_m(seen.lon_deg, seen.lat_deg, when))
    range_m = seen.range_m + SPEED_OF_LIGHT_M_S / 2 * np.array([each.delay_s for each in surveys])
    tideless_m = _mapped_m(cslc, seen, seen.time_s, range_m, np.zeros(1))[0]
    range_m = range_m + (0 if cslc.range_tide_removed else tide_m)
    time_s = seen.time_s + (0 if cslc.azimuth_tide_removed else tide_s)
    rises_m = np.array([0, -DEM_WITHIN_M, DEM_WITHIN_M])
    mapped_m = _mapped_m(cslc, seen, time_s, range_m, rises_m)
    paths_m = np.einsum("pr,rna->npa", np.linalg.inv(polynomial.polyvander(rises_m, 2)), mapped_m)
    return [
        Prediction(
            survey=survey,
            map_m=mapped_m[0, i],
            response=response,
            to_sensor_enu=seen.to_sensor_enu[i],
            burst_time_s=float(seen.time_s[i]) - cslc.mid_time_s,
            slant_range_m=float(seen.range_m[i]),
            drift_enu_m=drift_enu_m(survey, when),
            tide_m=mapped_m[0, i] - tideless_m[i],
            path_m=paths_m[i],
        )
        for i, (survey, response) in enumerate(zip(surveys, cslc.responses(seen), strict=True))
    ]


def _mapped_m(
    cslc: Cslc, seen: Sighting, time_s: FloatArray, range_m: FloatArray, rises_m: FloatArray
) -> FloatArray:
    """As [rise, reflector, map axis]."""
    lon_deg, lat_deg = ground_point(cslc.orbit, time_s, range_m, seen.height_m + rises_m[:, None])
    return np.stack(from_lon_lat(cslc.info.grid.epsg, lon_deg, lat_deg), -1)


def onto_dem(prediction: Prediction, relief: Relief, epsg: int) -> Prediction | None:
    """Geocoding puts a reflector where its range and time meet the DEM; None if they do not.

    In layover they meet it several times, and the nearest meeting is taken.
    """
    survey = prediction.survey
    places = to_lon_lat(epsg, *polynomial.polyval(_RISES_M, prediction.path_m))
    gap_m = relief.heights_m(survey, *places) - (survey.height_m + _RISES_M)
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
