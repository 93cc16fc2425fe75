"""The ionosphere's delay for any sensor, with its uncertainty."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from cslc_s1.ancillary.ionex import TecMaps
from cslc_s1.corrections.ionosphere import (
    SENTINEL_1_SHARE,
    ionosphere_shift_m,
    pierce_point,
    sin_shell_incidence,
)
from cslc_s1.geometry.zero_doppler import LineOfSight

_TERRASAR_X_SHARE = 0.75  # protocol table 6
_TERRASAR_X_NAMES = ("TSX", "TDX", "TERRASAR", "TANDEM", "PAZ")  # all at the same height


@dataclass(frozen=True, slots=True, kw_only=True)
class IonosphereDelay:
    """The ionosphere's one-way slant delay, with its uncertainty and the TEC behind it."""

    delay_m: float
    rms_m: float | None = None  # None where the maps have no RMS
    tec_tecu: float | None = None  # vertical, at the pierce point


def electron_share(sensor: str) -> float | None:
    """Return the share of electrons below a sensor's orbit, if the protocol gives it."""
    if sensor.upper().startswith(("S1", "SENTINEL-1")):
        return SENTINEL_1_SHARE
    return _TERRASAR_X_SHARE if sensor.upper().startswith(_TERRASAR_X_NAMES) else None


def ionosphere_delay(
    los: LineOfSight,
    maps: TecMaps,
    when: datetime,
    *,
    frequency_hz: float,
    model: Literal["atbd", "protocol"],
    share: float,
) -> IonosphereDelay:
    """Return the delay that products use, rescaled to the share of electrons below the orbit.

    The ATBD's form takes no share.
    """
    scale = share / SENTINEL_1_SHARE if model == "protocol" else 1.0

    def delay_m(of: TecMaps) -> float:
        shift_m = ionosphere_shift_m(
            los, of, when, frequency_hz=frequency_hz, ionosphere_model=model
        )
        return scale * shift_m.item()

    sin_shell = sin_shell_incidence(
        los.cos_incidence, radius_m=maps.earth_radius_m, shell_height_m=maps.shell_height_m
    )
    rms_maps = None if maps.rms_tecu is None else replace(maps, vertical_tecu=maps.rms_tecu)
    return IonosphereDelay(
        delay_m=delay_m(maps),
        rms_m=delay_m(rms_maps) if rms_maps else None,
        tec_tecu=maps.vertical_at(*pierce_point(los, sin_shell), when).item(),
    )
