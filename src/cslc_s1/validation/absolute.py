"""The absolute location error of a product at each reflector (ATBD section 6)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from math import nan
from pathlib import Path
from typing import Literal, Self

import numpy as np

from cslc_s1.ancillary.reflectors import Reflector, ReflectorPosition
from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.window import Window
from cslc_s1.product.read import ProductInfo
from cslc_s1.validation import peaks
from cslc_s1.validation.impulse_response import ImpulseResponse
from cslc_s1.validation.peaks import FFT_PIXELS, Chip, Peak
from cslc_s1.validation.point_target import SATURATION_DB, decibels
from cslc_s1.validation.prediction import (
    DEM_WITHIN_M,
    MapPrediction,
    ReflectorDem,
    onto_dem,
    predict_on_map,
)
from cslc_s1.validation.products import Cslc
from cslc_s1.validation.requirements import ABSOLUTE

ReflectorStatus = Literal[
    "ok", "no_survey", "outside", "faces_away", "off_dem", "weak", "crowded", "saturated"
]

Method = Literal["fit", "fft"]

SEARCH_RADIUS_M = 60.0
WEAKEST_PEAK_DB = 15.0  # over the clutter's mean power, as in OPERA's validation
_CHIP_REACH_M = 120.0
_UNKNOWN = np.full(3, nan)
_NEAR_EDGE = "too near the edge of the data"
_BLANK_REACH_M = 100.0  # resampling fills in the first 30 to 60 m of a block of zeros


@dataclass(frozen=True, slots=True, kw_only=True)
class Measurement:
    """A row of `ale.csv`: the location error of one reflector in one product.

    Errors are measured minus predicted, and NaN unless the status is "ok". East and north are the
    grid's x and y. Ground range is away from the sensor, azimuth along its flight. The parts named
    drift, tide and height are already in the predicted position.
    """

    reflector: str
    product: Path
    date: date
    east_m: float = nan
    north_m: float = nan
    ground_range_m: float = nan
    azimuth_m: float = nan
    scr_db: float = nan
    status: ReflectorStatus = "ok"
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
    peak_to_clutter_db: float = nan
    off_boresight_deg: float = nan

    @property
    def is_inside(self) -> bool:
        """Whether the reflector lies in the product's data, or may do."""
        return self.status != "outside" or math.isfinite(self.predicted_x_m)

    @property
    def is_beyond_limit(self) -> bool:
        """Whether the error was measured, and exceeds the requirement on either axis."""
        return ABSOLUTE.is_exceeded(self.ground_range_m, self.azimuth_m)

    @classmethod
    def blank(cls, reflector: str, info: ProductInfo) -> Self:
        """Return a row that names the reflector and the product, and holds no figure yet."""
        return cls(
            reflector=reflector,
            product=info.path,
            date=info.start.date(),
            satellite=info.platform,
            burst_id=str(info.burst_id),
            polarization=info.polarizations[0],
            epsg=info.grid.epsg,
        )

    def predicted(self, prediction: MapPrediction) -> Self:
        """Return the row with the predicted position and its parts filled in."""
        drift_m = _UNKNOWN if prediction.drift_enu_m is None else prediction.drift_enu_m
        height_m = _UNKNOWN if prediction.height_part_m is None else prediction.height_part_m
        angle_deg = prediction.position.off_boresight_deg(prediction.to_sensor_enu)
        return replace(
            self,
            off_boresight_deg=nan if angle_deg is None else angle_deg,
            burst_time_s=prediction.burst_time_s,
            slant_range_m=prediction.slant_range_m,
            predicted_x_m=prediction.map_m[0],
            predicted_y_m=prediction.map_m[1],
            survey_epoch=prediction.position.epoch,
            drift_east_m=drift_m[0],
            drift_north_m=drift_m[1],
            drift_up_m=drift_m[2],
            tide_east_m=prediction.tide_m[0],
            tide_north_m=prediction.tide_m[1],
            above_dem_m=nan if prediction.above_dem_m is None else prediction.above_dem_m,
            height_east_m=height_m[0],
            height_north_m=height_m[1],
        )

    def found(self, peak: Peak, response: ImpulseResponse) -> Self:
        """Return the row with a peak's errors and their expected deviations filled in."""
        error_m, radar_m = peak.map_m, response.to_radar @ peak.map_m
        least_m = response.deviation_m(10 ** (self.peak_to_clutter_db / 10))
        sigma_m = np.maximum(least_m, peak.deviation_m)
        return replace(
            self,
            east_m=error_m[0],
            north_m=error_m[1],
            ground_range_m=radar_m[0],
            azimuth_m=radar_m[1],
            ground_range_sigma_m=sigma_m[0],
            azimuth_sigma_m=sigma_m[1],
        )

    def left_out(self, status: ReflectorStatus, reason: str) -> Self:
        """Return the row marked as not used, with the reason."""
        return replace(self, status=status, reason=reason)


@dataclass(frozen=True, kw_only=True)
class ReflectorCheck:
    """The measurement of reflectors in one product, by one method of finding peaks."""

    cslc: Cslc
    method: Method
    dem: ReflectorDem | None

    def measure(self, reflectors: Sequence[Reflector]) -> Iterator[tuple[Measurement, Chip | None]]:
        """Yield a row for each reflector, with its chip if one was read."""
        info = self.cslc.info
        positions = [reflector.position_on(info.start) for reflector in reflectors]
        on_grid = self._on_grid([position for position in positions if position])
        predictions = (
            dict(zip(on_grid, predict_on_map(self.cslc, on_grid), strict=True)) if on_grid else {}
        )
        facing = [each for each in predictions.values() if each.position.faces(each.to_sensor_enu)]
        places_m = np.reshape([each.map_m for each in facing], (-1, 2))
        for reflector, position in zip(reflectors, positions, strict=True):
            row = Measurement.blank(reflector.name, info)
            if position is None and self._on_grid(reflector.positions):
                reason = "no position fit for geometry holds on the date"
                yield row.left_out("no_survey", reason), None
            elif position is None or (prediction := predictions.get(position)) is None:
                yield row.left_out("outside", "beyond the product's grid"), None
            else:
                yield self._measure(row, prediction, places_m - prediction.map_m)

    def _on_grid(self, positions: Sequence[ReflectorPosition]) -> list[ReflectorPosition]:
        grid = self.cslc.info.grid
        rows, columns = grid.pixel(
            *np.reshape([(s.lon_deg, s.lat_deg) for s in positions], (-1, 2)).T
        )
        inside = (rows >= 0) & (rows < grid.shape[0]) & (columns >= 0) & (columns < grid.shape[1])
        return [position for position, held in zip(positions, inside, strict=True) if held]

    def _measure(
        self, row: Measurement, without_dem: MapPrediction, others_m: FloatArray
    ) -> tuple[Measurement, Chip | None]:
        """Return the row of a reflector on the grid, and its chip if it has data.

        `others_m` are the map offsets to all reflectors that face the sensor, this one included.
        """
        epsg, position = self.cslc.info.grid.epsg, without_dem.position
        prediction = onto_dem(without_dem, self.dem, epsg) if self.dem else without_dem
        chip = self._read_chip(prediction or without_dem)
        if np.isnan(chip.pixels[chip.pixels.shape[0] // 2, chip.pixels.shape[1] // 2]):
            return row.left_out("outside", "beyond the burst's data"), None
        row = row.predicted(prediction or without_dem)
        if not position.faces(without_dem.to_sensor_enu):
            reason = f"seen {row.off_boresight_deg:.0f} degrees off its axis"
            return row.left_out("faces_away", reason), chip
        if prediction is None:
            reason = f"the DEM has no ground within {DEM_WITHIN_M:.0f} m of its height there"
            return row.left_out("off_dem", reason), chip
        return self._locate(row, prediction, chip, others_m), chip

    def _read_chip(self, prediction: MapPrediction) -> Chip:
        grid, (x_m, y_m) = self.cslc.info.grid, prediction.map_m
        row = math.floor((grid.north_m - y_m) / grid.y_spacing_m)
        column = math.floor((x_m - grid.west_m) / grid.x_spacing_m)
        window = Window(row, row, column, column).grown(
            max(math.ceil(_CHIP_REACH_M / grid.y_spacing_m), FFT_PIXELS // 2),
            max(math.ceil(_CHIP_REACH_M / grid.x_spacing_m), FFT_PIXELS // 2),
        )
        cut = grid.cut(window)
        columns_m, rows_m = cut.x_centres_m(), cut.y_centres_m()[:, None]
        rise_m = None
        if self.dem and prediction.height_part_m is not None:
            rise_m = self.dem.chip_heights_m(prediction.position, cut)
        pixels = self.cslc.read(window, without_phases=self.method == "fft")
        return Chip(pixels=pixels, x_m=columns_m - x_m, y_m=rows_m - y_m, rise_m=rise_m)

    def _locate(
        self, row: Measurement, prediction: MapPrediction, chip: Chip, others_m: FloatArray
    ) -> Measurement:
        """Return the row with the peak's error, or with the reason why it is not used."""
        response, brightest = prediction.response, _brightest(chip, others_m)
        amplitudes = np.abs(chip.pixels)
        lobe = amplitudes[peaks.main_lobe(chip, response, brightest)]
        clutter = peaks.clutter_power(chip, response, brightest)
        if clutter is None or not np.isfinite(lobe).all():
            return row.left_out("outside", _NEAR_EDGE)
        near = amplitudes[np.hypot(chip.x_m, chip.y_m) <= _BLANK_REACH_M]
        if not (near.all() and lobe.all()):
            return row.left_out("weak", "the image is blank there or beside it")
        top = float(amplitudes[brightest])
        peak = (
            peaks.fitted_peak(chip, response, brightest, clutter)
            if self.method == "fit"
            else _atbd_peak(chip, brightest)
        )
        if peak is None:
            return row.left_out("outside", _NEAR_EDGE)
        power = max(peak.power, top**2)
        row = replace(
            row,
            peak_db=decibels(power),
            scr_db=response.scr_db(power, clutter),
            peak_to_clutter_db=decibels(power / clutter),
        )
        # Between pixels a fit can raise a tall peak out of clutter, so a pixel must show it too.
        if decibels(min(power, 2 * top**2) / clutter) < WEAKEST_PEAK_DB:
            return row.left_out("weak", f"under {WEAKEST_PEAK_DB:.0f} dB above the clutter")
        if lobe.max() > top or peaks.is_side_lobe(chip, response, brightest):
            return row.left_out("crowded", "a brighter target lies beside it")
        if row.peak_db >= SATURATION_DB:
            return row.left_out("saturated", f"peak power of {SATURATION_DB:.0f} dB or more")
        pixel_cells = response.pixel_cells(chip.step_m)
        return replace(row.found(peak, response), pixel_range_cells=pixel_cells[0])


def _brightest(chip: Chip, others_m: FloatArray) -> tuple[int, int]:
    """Return the brightest pixel in the search radius that is no nearer to another reflector."""
    distance_m = np.hypot(chip.x_m, chip.y_m)
    searched = distance_m <= SEARCH_RADIUS_M
    for x_m, y_m in others_m[np.hypot(*others_m.T) < 2 * SEARCH_RADIUS_M]:
        searched &= distance_m <= np.hypot(chip.x_m - x_m, chip.y_m - y_m)
    searched.flat[distance_m.argmin()] = True
    amplitude = np.where(searched, np.nan_to_num(np.abs(chip.pixels)), -1)
    row, column = np.unravel_index(amplitude.argmax(), amplitude.shape)
    return int(row), int(column)


def _atbd_peak(chip: Chip, brightest: tuple[int, int]) -> Peak | None:
    """Return the peak by oversampling 32 x 32 pixels, or None if some lack data.

    They lie about the prediction, or about the peak if that is near their edge.
    """
    half, shape = FFT_PIXELS // 2, chip.pixels.shape
    row, column = (
        middle if abs(found - middle) < half // 2 else min(max(found, half), size - half)
        for found, middle, size in zip(brightest, np.array(shape) // 2, shape, strict=True)
    )
    rows, columns = Window(row, row, column, column).grown(half, half).slices
    square = Chip(pixels=chip.pixels[rows, columns], x_m=chip.x_m[columns], y_m=chip.y_m[rows])
    if not np.isfinite(square.pixels).all():
        return None
    return peaks.oversampled_peak(square, (brightest[0] - rows.start, brightest[1] - columns.start))
