"""The radar cross section of a triangular or square trihedral, by geometrical optics."""

import numpy as np

from cslc_s1.ancillary.reflectors import ReflectorPosition
from cslc_s1.arrays import FloatArray

# The boresight, the level direction across it and the one above it, along the three edges.
_TO_EDGES = np.array([[1, 1, 1], [1, -1, 0], [-1, -1, 2]]) / np.sqrt([[3], [2], [6]])


def expected_rcs_m2(
    position: ReflectorPosition, to_sensor_enu: FloatArray, wavelength_m: float
) -> float | None:
    """Return a sound trihedral's radar cross section, or None without its size or shape.

    An angle that the reflector table lacks is taken to point at the sensor.
    """
    if not position.side_m or position.shape == "other":
        return None
    east, north, up = to_sensor_enu
    elevation, turn = np.arcsin(up), 0.0
    if position.boresight_azimuth_deg is not None:
        turn = np.arctan2(east, north) - np.radians(position.boresight_azimuth_deg)
    tilt = elevation
    if position.boresight_elevation_deg is not None:
        tilt = np.radians(position.boresight_elevation_deg)
    ahead, across = np.cos(elevation) * np.cos(turn), np.cos(elevation) * np.sin(turn)
    along, above = (
        ahead * np.cos(tilt) + up * np.sin(tilt),
        up * np.cos(tilt) - ahead * np.sin(tilt),
    )
    least, middle, most = np.sort(np.array([along, across, above]) @ _TO_EDGES)
    if least <= 0:
        return 0.0
    aperture = (_square if position.shape == "square" else _triangular)(least, middle, most)
    return float(4 * np.pi * (aperture * position.side_m**2 / wavelength_m) ** 2)


def _triangular(least: float, middle: float, most: float) -> float:
    """Return the area that reflects three times, for legs of 1 and sorted direction cosines."""
    total = least + middle + most
    return total - 2 / total if least + middle >= most else 4 * least * middle / total


def _square(least: float, middle: float, most: float) -> float:
    """Return the same area for square plates with sides of 1."""
    return least * (4 - most / middle) if 2 * middle >= most else 4 * least * middle / most
