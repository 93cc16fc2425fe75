"""From the troposphere's zenith delays to slant ones: change of height and VMF1's mapping."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

from cslc_s1.geometry.zero_doppler import LineOfSight

_DELAY_M_PER_HPA = 0.0022768
_WET_SCALE_HEIGHT_M = 2000.0
_DRY_B, _WET_B, _WET_C = 0.0029, 0.00146, 0.04391
_NIELL_HEIGHT_ABC = 2.53e-5, 5.49e-3, 1.14e-3
_SEASON_START = datetime(1980, 1, 28)


@dataclass(frozen=True, kw_only=True)
class Zenith:
    """One-way zenith delays, hydrostatic and wet, from an ellipsoidal height upwards."""

    dry_m: float
    wet_m: float
    height_m: float

    def at_height(self, height_m: float, lat_deg: float) -> "Zenith":
        """Return the delays of the same air from another height (protocol eq. 12-15)."""
        pressure_hpa = self.dry_m / _DELAY_M_PER_HPA * _gravity_ratio(lat_deg, self.height_m)
        pressure_hpa += _standard_pressure_hpa(height_m) - _standard_pressure_hpa(self.height_m)
        return Zenith(
            dry_m=_DELAY_M_PER_HPA * pressure_hpa / _gravity_ratio(lat_deg, height_m),
            wet_m=self.wet_m * math.exp((self.height_m - height_m) / _WET_SCALE_HEIGHT_M),
            height_m=height_m,
        )


def dry_mapping(
    a: float, sin_elevation: float, *, lat_deg: float, height_m: float, when: datetime
) -> float:
    """Return slant over zenith hydrostatic delay, for a coefficient `a` at zero height."""
    phase, seasonal, steady = (math.pi, 0.007, 0.002) if lat_deg < 0 else (0.0, 0.005, 0.001)
    season = math.cos(2 * math.pi * ((when - _SEASON_START) / timedelta(days=365.25)) + phase)
    c = 0.062 + ((season + 1) * seasonal / 2 + steady) * (1 - math.cos(math.radians(lat_deg)))
    per_km = 1 / sin_elevation - _continued_fraction(sin_elevation, *_NIELL_HEIGHT_ABC)
    return _continued_fraction(sin_elevation, a, _DRY_B, c) + per_km * height_m / 1000


def wet_mapping(a: float, sin_elevation: float) -> float:
    """Return slant over zenith wet delay."""
    return _continued_fraction(sin_elevation, a, _WET_B, _WET_C)


def place_of(los: LineOfSight) -> tuple[float, float, float]:
    """Return the longitude, latitude and height of the one point of a line of sight."""
    return los.lon_deg.item(), los.lat_deg.item(), los.height_m.item()


def mappings_at(
    dry_a: float, wet_a: float, los: LineOfSight, when: datetime
) -> tuple[float, float]:
    """Return VMF1's hydrostatic and wet mapping factors along a line of sight."""
    _, lat_deg, height_m = place_of(los)
    sine = los.cos_incidence.item()
    dry = dry_mapping(dry_a, sine, lat_deg=lat_deg, height_m=height_m, when=when)
    return dry, wet_mapping(wet_a, sine)


def _continued_fraction(sine: float, a: float, b: float, c: float) -> float:
    """Return Marini's continued fraction, which protocol eq. 11 misprints."""
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


def _gravity_ratio(lat_deg: float, height_m: float) -> float:
    return 1 - 0.00266 * math.cos(2 * math.radians(lat_deg)) - 0.28e-6 * height_m


def _standard_pressure_hpa(height_m: float) -> float:
    return 1013.25 * max(1 - 0.0000226 * height_m, 0.0) ** 5.225
