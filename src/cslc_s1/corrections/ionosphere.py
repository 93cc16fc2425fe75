"""The group delay and the phase advance in a thin-shell ionosphere."""

from datetime import datetime
from typing import Literal

import numpy as np

from cslc_s1.ancillary.ionex import TecMaps
from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.corrections.term import Term, path_phase_rad
from cslc_s1.geometry.zero_doppler import LineOfSight

_DELAY_M_HZ2_PER_TECU = 40.31e16
SENTINEL_1_SHARE = 0.9  # of the electrons that lie below its orbit (protocol table 6)


def vertical_delay_m(tec_tecu: Floats, *, frequency_hz: float) -> FloatArray:
    """Return the one-way delay through an electron content in TEC units (ATBD eq. 17)."""
    return np.asarray(tec_tecu) * _DELAY_M_HZ2_PER_TECU / frequency_hz**2


def sin_shell_incidence(
    cos_incidence: Floats, *, radius_m: float, shell_height_m: float
) -> FloatArray:
    """Return the sine of the angle at which the line of sight crosses the shell (ATBD eq. 21)."""
    return radius_m / (radius_m + shell_height_m) * np.sqrt(1 - np.square(cos_incidence))


def atbd_slant_delay_m(vertical_m: FloatArray, sin_shell: FloatArray) -> FloatArray:
    """Return the slant delay of ATBD eq. 18-20.

    They are taken as printed, where the delay in metres is added to a refractive index of 1.
    """
    return vertical_m / np.sqrt(1 - (sin_shell / (1 + vertical_m)) ** 2)


def protocol_slant_delay_m(
    vertical_m: FloatArray, sin_shell: FloatArray, *, share_below_orbit: float = SENTINEL_1_SHARE
) -> FloatArray:
    """Return the slant delay of a plain shell, for the electrons below the satellite.

    Protocol eq. 21-22.
    """
    return share_below_orbit * vertical_m / np.sqrt(1 - sin_shell**2)


def pierce_point(los: LineOfSight, sin_shell: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the longitude and latitude, in degrees, where the line of sight crosses the shell."""
    east, north, up = np.moveaxis(los.to_sensor_enu, -1, 0)
    arc = np.arccos(up) - np.arcsin(sin_shell)  # at the Earth's centre
    lat = np.radians(los.lat_deg)
    sin_lat, cos_lat, cos_arc = np.sin(lat), np.cos(lat), np.cos(arc)
    reach = np.sin(arc) / np.hypot(east, north)
    turn = np.arctan2(reach * east, cos_lat * cos_arc - sin_lat * reach * north)
    pierce_lat = np.arcsin(sin_lat * cos_arc + cos_lat * reach * north)
    return los.lon_deg + np.degrees(turn), np.degrees(pierce_lat)


def ionosphere_shift_m(
    los: LineOfSight,
    tec: TecMaps,
    when: datetime,
    *,
    frequency_hz: float,
    ionosphere_model: Literal["atbd", "protocol"],
) -> FloatArray:
    """Return the metres by which the image shows a target farther away; positive."""
    sin_shell = sin_shell_incidence(
        los.cos_incidence, radius_m=tec.earth_radius_m, shell_height_m=tec.shell_height_m
    )
    tec_tecu = tec.vertical_at(*pierce_point(los, sin_shell), when)
    vertical_m = vertical_delay_m(tec_tecu, frequency_hz=frequency_hz)
    if ionosphere_model == "atbd":
        return atbd_slant_delay_m(vertical_m, sin_shell)
    return protocol_slant_delay_m(vertical_m, sin_shell)


def ionosphere_phase_rad(
    los: LineOfSight, tec: TecMaps, when: datetime, *, frequency_hz: float
) -> FloatArray:
    """Return the phase by which the ionosphere advances the echo; positive.

    It is always the plain shell's: ATBD eq. 20 would flatten the ramp across a swath.
    """
    delay_m = ionosphere_shift_m(
        los, tec, when, frequency_hz=frequency_hz, ionosphere_model="protocol"
    )
    return path_phase_rad(-delay_m, frequency_hz)


TERMS = (
    Term(
        name="ionosphere",
        axis="range",
        shift=ionosphere_shift_m,
        effect="the ionosphere's delay",
        phase=ionosphere_phase_rad,
        table="los_ionospheric_delay",
        flag="ionosphere_tec",
    ),
)
