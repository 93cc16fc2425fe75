"""One reflector in one product: a row of `ale.csv`."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from math import nan
from pathlib import Path
from typing import Literal, Self

import numpy as np

from cslc_s1.product.opening import ProductInfo
from cslc_s1.validation.peaks import Peak
from cslc_s1.validation.prediction import Prediction
from cslc_s1.validation.response import Response

Status = Literal[
    "ok", "no_survey", "outside", "faces_away", "off_dem", "weak", "crowded", "saturated"
]
_UNKNOWN = np.full(3, nan)


@dataclass(frozen=True, slots=True, kw_only=True)
class Measurement:
    """Errors are measured minus predicted, and NaN unless the status is "ok".

    East and north are the grid's x and y. Ground range is away from the sensor, azimuth along its
    flight. The parts named drift, tide and height are already in the predicted position.
    """

    reflector: str
    product: Path
    date: date
    east_m: float = nan
    north_m: float = nan
    ground_range_m: float = nan
    azimuth_m: float = nan
    scr_db: float = nan
    status: Status = "ok"
    reason: str = ""
    ground_range_sigma_m: float = nan
    azimuth_sigma_m: float = nan
    peak_db: float = nan
    pixel_range_cells: float = nan  # how coarsely the grid samples the response in range
    satellite: str
    burst_id: str
    polarization: str
    burst_time_s: float = nan  # from the burst's middle
    slant_range_m: float = nan
    epsg: int
    predicted_x_m: float = nan
    predicted_y_m: float = nan
    survey_epoch: datetime | None = None
    drift_east_m: float = nan  # these three along true east, north and up
    drift_north_m: float = nan
    drift_up_m: float = nan
    tide_east_m: float = nan
    tide_north_m: float = nan
    above_dem_m: float = nan
    height_east_m: float = nan
    height_north_m: float = nan

    @classmethod
    def blank(cls, reflector: str, info: ProductInfo) -> Self:
        return cls(
            reflector=reflector,
            product=info.path,
            date=info.start.date(),
            satellite=info.platform,
            burst_id=str(info.burst_id),
            polarization=info.polarizations[0],
            epsg=info.grid.epsg,
        )

    def predicted(self, prediction: Prediction) -> Self:
        drift_m = _UNKNOWN if prediction.drift_enu_m is None else prediction.drift_enu_m
        height_m = _UNKNOWN if prediction.height_part_m is None else prediction.height_part_m
        return replace(
            self,
            burst_time_s=prediction.burst_time_s,
            slant_range_m=prediction.slant_range_m,
            predicted_x_m=prediction.map_m[0],
            predicted_y_m=prediction.map_m[1],
            survey_epoch=prediction.survey.epoch,
            drift_east_m=drift_m[0],
            drift_north_m=drift_m[1],
            drift_up_m=drift_m[2],
            tide_east_m=prediction.tide_m[0],
            tide_north_m=prediction.tide_m[1],
            above_dem_m=nan if prediction.above_dem_m is None else prediction.above_dem_m,
            height_east_m=height_m[0],
            height_north_m=height_m[1],
        )

    def found(self, peak: Peak, response: Response) -> Self:
        error_m, radar_m = peak.map_m, response.to_radar @ peak.map_m
        sigma_m = np.maximum(response.deviation_m(10 ** (self.scr_db / 10)), peak.deviation_m)
        return replace(
            self,
            east_m=error_m[0],
            north_m=error_m[1],
            ground_range_m=radar_m[0],
            azimuth_m=radar_m[1],
            ground_range_sigma_m=sigma_m[0],
            azimuth_sigma_m=sigma_m[1],
        )

    def left_out(self, status: Status, reason: str) -> Self:
        return replace(self, status=status, reason=reason)
