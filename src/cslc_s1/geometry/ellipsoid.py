"""The WGS 84 ellipsoid. Vectors run along the last axis; Earth-fixed ones are in metres."""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import FloatArray, Floats

SEMI_MAJOR_AXIS_M = 6_378_137.0
INVERSE_FLATTENING = 298.257223563
_AXIS_RATIO = 1 - 1 / INVERSE_FLATTENING
_ECCENTRICITY_SQUARED = 1 - _AXIS_RATIO**2


def stack_vector(x: Floats, y: Floats, z: Floats) -> FloatArray:
    """Return vectors from components that broadcast together."""
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)


def dot(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return the scalar products of vectors."""
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def length(vector: FloatArray) -> FloatArray:
    """Return the Euclidean lengths of vectors."""
    return np.sqrt(dot(vector, vector))


def unwrap_longitude(lon_deg: Floats, near_deg: float = 0.0) -> FloatArray:
    """Return the same meridians, named within 180 degrees of `near_deg`."""
    return np.asarray(lon_deg - 360 * np.floor((lon_deg - near_deg + 180) / 360))


class LocalFrame(NamedTuple):
    """East, north and up at some places (ATBD eq. 14-16)."""

    sin_lon: FloatArray
    cos_lon: FloatArray
    sin_lat: FloatArray
    cos_lat: FloatArray

    @classmethod
    def at(cls, lon_deg: Floats, lat_deg: Floats) -> Self:
        """Return the frame at geodetic coordinates."""
        lon, lat = np.radians(lon_deg), np.radians(lat_deg)
        return cls(np.sin(lon), np.cos(lon), np.sin(lat), np.cos(lat))

    def position_m(self, height_m: Floats) -> FloatArray:
        """Return the Earth-fixed position of each place at a height."""
        normal_m = SEMI_MAJOR_AXIS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * self.sin_lat**2)
        from_axis_m = (normal_m + height_m) * self.cos_lat
        z_m = (normal_m * _AXIS_RATIO**2 + height_m) * self.sin_lat
        return stack_vector(from_axis_m * self.cos_lon, from_axis_m * self.sin_lon, z_m)

    def parts(self, vector: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the east, north and up parts of Earth-fixed vectors."""
        (sin_lon, cos_lon, sin_lat, cos_lat), (x, y, z) = self, np.moveaxis(vector, -1, 0)
        outward = cos_lon * x + sin_lon * y
        east = cos_lon * y - sin_lon * x
        return east, cos_lat * z - sin_lat * outward, cos_lat * outward + sin_lat * z


def to_earth_fixed(lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> FloatArray:
    """Return the Earth-fixed positions of geodetic coordinates."""
    return LocalFrame.at(lon_deg, lat_deg).position_m(height_m)


def to_geodetic(position_m: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return longitude and latitude in degrees, and height in metres, by Bowring's iteration."""
    x, y, z = np.moveaxis(position_m, -1, 0)
    from_axis_m = np.hypot(x, y)
    focal_m = _ECCENTRICITY_SQUARED * SEMI_MAJOR_AXIS_M
    lat = np.arctan2(z, from_axis_m * _AXIS_RATIO**2)
    for _ in range(2):
        reduced = np.arctan2(_AXIS_RATIO * np.sin(lat), np.cos(lat))
        lat = np.arctan2(
            z + focal_m / _AXIS_RATIO * np.sin(reduced) ** 3,
            from_axis_m - focal_m * np.cos(reduced) ** 3,
        )
    surface_m = SEMI_MAJOR_AXIS_M * np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    height_m = from_axis_m * np.cos(lat) + z * np.sin(lat) - surface_m
    return np.degrees(np.arctan2(y, x)), np.degrees(lat), height_m


def local_axes(lon_deg: Floats, lat_deg: Floats) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the Earth-fixed unit vectors east, north and up."""
    sin_lon, cos_lon, sin_lat, cos_lat = LocalFrame.at(lon_deg, lat_deg)
    return (
        stack_vector(-sin_lon, cos_lon, np.zeros_like(sin_lat)),
        stack_vector(-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat),
        stack_vector(cos_lat * cos_lon, cos_lat * sin_lon, sin_lat),
    )
