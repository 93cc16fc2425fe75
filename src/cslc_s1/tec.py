"""Global maps of the ionosphere's vertical electron content."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.interpolation import bilinear

_SUN_DEG_S = 360 / 86400


@dataclass(frozen=True, kw_only=True, eq=False)
class TecMaps:
    """Maps in TEC units as [time, latitude, longitude], each axis increasing, without gaps."""

    epoch: datetime
    times_s: FloatArray
    lats_deg: FloatArray
    lons_deg: FloatArray
    vertical_tecu: FloatArray
    rms_tecu: FloatArray | None
    earth_radius_m: float
    shell_height_m: float

    def vertical_at(self, lon_deg: Floats, lat_deg: Floats, when: datetime) -> FloatArray:
        """Vertical electron content in TEC units."""
        return self._interpolate(self.vertical_tecu, lon_deg, lat_deg, when)

    def rms_at(self, lon_deg: Floats, lat_deg: Floats, when: datetime) -> FloatArray | None:
        """Its uncertainty, where the maps have one."""
        if self.rms_tecu is None:
            return None
        return self._interpolate(self.rms_tecu, lon_deg, lat_deg, when)

    def _interpolate(
        self, maps: FloatArray, lon_deg: Floats, lat_deg: Floats, when: datetime
    ) -> FloatArray:
        """Between the maps before and after, each turned with the Sun, as IONEX 1.0 advises."""
        time_s = (when - self.epoch).total_seconds()
        position = float(np.interp(time_s, self.times_s, np.arange(len(self.times_s))))
        before, after = int(position), min(int(position) + 1, len(maps) - 1)
        early, late = (
            self._bilinear(maps[i], lon_deg + (time_s - self.times_s[i]) * _SUN_DEG_S, lat_deg)
            for i in (before, after)
        )
        return early + (position - before) * (late - early)

    def _bilinear(self, values: FloatArray, lon_deg: Floats, lat_deg: Floats) -> FloatArray:
        lats, lons = self.lats_deg, self.lons_deg
        row = (lat_deg - lats[0]) / (lats[1] - lats[0])
        return bilinear(values, row, (lon_deg - lons[0]) % 360 / (lons[1] - lons[0]))
