"""The absolute location error of a product at each reflector (ATBD section 6)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.reflector import Reflector, Survey
from cslc_s1.validation import peaks
from cslc_s1.validation.cslc import Cslc
from cslc_s1.validation.measurement import Measurement
from cslc_s1.validation.peaks import FFT_PIXELS, Chip, Peak
from cslc_s1.validation.prediction import DEM_WITHIN_M, Prediction, onto_dem, predict
from cslc_s1.validation.relief import Relief
from cslc_s1.window import Window

Method = Literal["fit", "fft"]

SEARCH_RADIUS_M = 60.0
WEAKEST_SCR_DB = 15.0  # as in OPERA's validation
SATURATION_DB = 90.0  # of 16-bit pixels (protocol table 2)
_CHIP_REACH_M = 120.0
_NEAR_EDGE = "too near the edge of the data"


@dataclass(frozen=True, kw_only=True)
class ReflectorCheck:
    """Measures reflectors in one product. Each gets a row, and its chip if one was read."""

    cslc: Cslc
    method: Method
    relief: Relief | None

    def measure(self, reflectors: Sequence[Reflector]) -> Iterator[tuple[Measurement, Chip | None]]:
        info = self.cslc.info
        surveys = [reflector.survey_on(info.start) for reflector in reflectors]
        on_grid = self._on_grid([survey for survey in surveys if survey])
        predictions = (
            dict(zip(on_grid, predict(self.cslc, on_grid), strict=True)) if on_grid else {}
        )
        facing = [each for each in predictions.values() if each.survey.faces(each.to_sensor_enu)]
        places_m = np.array([each.map_m for each in facing])
        for reflector, survey in zip(reflectors, surveys, strict=True):
            row = Measurement.blank(reflector.name, info)
            if survey is None:
                yield (
                    row.left_out("no_survey", "no survey fit for geometry holds on the date"),
                    None,
                )
            elif (prediction := predictions.get(survey)) is None:
                yield row.left_out("outside", "beyond the product's grid"), None
            else:
                yield self._measure(
                    row, prediction, places_m - prediction.map_m if facing else None
                )

    def _on_grid(self, surveys: Sequence[Survey]) -> list[Survey]:
        grid = self.cslc.info.grid
        rows, columns = grid.pixel(
            *np.reshape([(s.lon_deg, s.lat_deg) for s in surveys], (-1, 2)).T
        )
        inside = (rows >= 0) & (rows < grid.shape[0]) & (columns >= 0) & (columns < grid.shape[1])
        return [survey for survey, held in zip(surveys, inside, strict=True) if held]

    def _measure(
        self, row: Measurement, level: Prediction, others_m: FloatArray | None
    ) -> tuple[Measurement, Chip | None]:
        """`others_m` leads to every reflector that faces the sensor, this one included."""
        epsg, survey = self.cslc.info.grid.epsg, level.survey
        prediction = onto_dem(level, self.relief, epsg) if self.relief else level
        chip = self._read_chip(prediction or level)
        if np.isnan(chip.pixels[chip.pixels.shape[0] // 2, chip.pixels.shape[1] // 2]):
            return row.left_out("outside", "beyond the burst's data"), None
        row = row.predicted(prediction or level)
        if others_m is None or not survey.faces(level.to_sensor_enu):
            angle_deg = survey.off_boresight_deg(level.to_sensor_enu)
            return row.left_out("faces_away", f"seen {angle_deg:.0f} degrees off its axis"), chip
        if prediction is None:
            reason = f"the DEM has no ground within {DEM_WITHIN_M:.0f} m of its height there"
            return row.left_out("off_dem", reason), chip
        return self._locate(row, prediction, chip, others_m), chip

    def _read_chip(self, prediction: Prediction) -> Chip:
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
        if self.relief and prediction.height_part_m is not None:
            rise_m = self.relief.chip_heights_m(prediction.survey, cut)
        pixels = self.cslc.read(window, without_phases=self.method == "fft")
        return Chip(pixels=pixels, x_m=columns_m - x_m, y_m=rows_m - y_m, rise_m=rise_m)

    def _locate(
        self, row: Measurement, prediction: Prediction, chip: Chip, others_m: FloatArray
    ) -> Measurement:
        response, brightest = prediction.response, _brightest(chip, others_m)
        amplitudes = np.abs(chip.pixels)
        lobe = amplitudes[peaks.main_lobe(chip, response, brightest)]
        clutter = peaks.clutter_power(chip, response, brightest)
        if clutter is None or not np.isfinite(lobe).all():
            return row.left_out("outside", _NEAR_EDGE)
        if not (top := float(amplitudes[brightest])):
            return row.left_out("weak", "the image is blank there")
        peak = (
            peaks.fitted_peak(chip, response, brightest, clutter)
            if self.method == "fit"
            else _atbd_peak(chip, brightest)
        )
        if peak is None:
            return row.left_out("outside", _NEAR_EDGE)
        power = max(peak.power, top**2)
        row = replace(row, peak_db=_decibels(power), scr_db=_decibels(power / clutter))
        # Between pixels a fit can raise a tall peak out of clutter, so a pixel must show it too.
        if _decibels(min(power, 2 * top**2) / clutter) < WEAKEST_SCR_DB:
            return row.left_out("weak", f"under {WEAKEST_SCR_DB:.0f} dB above the clutter")
        if lobe.max() > top:
            return row.left_out("crowded", "a brighter target lies beside it")
        if row.peak_db >= SATURATION_DB:
            return row.left_out("saturated", f"peak power of {SATURATION_DB:.0f} dB or more")
        pixel_cells = response.pixel_cells(chip.step_m)
        return replace(row.found(peak, response), pixel_range_cells=pixel_cells[0])


def _decibels(power: float) -> float:
    return 10 * math.log10(power)


def _brightest(chip: Chip, others_m: FloatArray) -> tuple[int, int]:
    """Among the pixels within the search radius that are no nearer to another reflector."""
    distance_m = np.hypot(chip.x_m, chip.y_m)
    searched = distance_m <= SEARCH_RADIUS_M
    for x_m, y_m in others_m[np.hypot(*others_m.T) < 2 * SEARCH_RADIUS_M]:
        searched &= distance_m <= np.hypot(chip.x_m - x_m, chip.y_m - y_m)
    searched.flat[distance_m.argmin()] = True
    amplitude = np.where(searched, np.nan_to_num(np.abs(chip.pixels)), -1)
    row, column = np.unravel_index(amplitude.argmax(), amplitude.shape)
    return int(row), int(column)


def _atbd_peak(chip: Chip, brightest: tuple[int, int]) -> Peak | None:
    """In 32 x 32 pixels about the prediction, or about the peak if that lies near their edge."""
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
