"""The results of one Sentinel-1 SAFE: find the reflectors, predict them, read and measure chips."""

from collections.abc import Sequence
from pathlib import Path

from cslc_s1.ancillary.reflectors import Reflector
from cslc_s1.burst_db.ids import identify
from cslc_s1.errors import CoverageError
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.orbit_files import select_orbit
from cslc_s1.sentinel1.pixels import PixelReader, read_chips
from cslc_s1.sentinel1.radiometry import read_calibration
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.survey.measurement import Limits, chip_window, look_at, measure, reflectors_in
from cslc_s1.survey.predictor import Predictor
from cslc_s1.survey.request import SurveyRequest
from cslc_s1.survey.result import Result


def survey_safe(
    path: Path, reflectors: Sequence[Reflector], predictor: Predictor, request: SurveyRequest
) -> list[Result]:
    """A result for each reflector in each burst that shows it, in co-polarization."""
    safe, results = Safe(path), []
    limits = Limits(
        least_scr_db=request.least_scr_db, largest_energy_drop_db=request.largest_energy_drop_db
    )
    with PixelReader() as reader:
        for burst in safe.bursts(safe.polarizations[0]):  # in the order of their pixels
            if found := reflectors_in(burst, reflectors):
                burst, predicted = _predict(burst, found, predictor, request.orbits)
                results += _measure(safe, reader, burst, predicted, limits)
    return results


def _predict(
    burst: Burst,
    found: Sequence[tuple[Reflector, float]],
    predictor: Predictor,
    orbits: Sequence[Path],
) -> tuple[Burst, list[Result]]:
    """Also the burst on its orbit file, which only bursts with reflectors need."""
    orbit = select_orbit(orbits, burst.acquisition.platform, burst.start, burst.stop)
    burst_id, burst = identify(burst, orbit), burst.with_orbit(orbit)
    results = []
    for reflector, time_s in found:
        try:
            look = look_at(burst, burst_id, reflector, time_s)
        except ValueError as error:
            raise CoverageError(
                f"{orbit.files[0]} is too short at {burst.start:%F %T} UTC: {error}. "
                "Give a whole orbit file."
            ) from error
        if reflector.survey_on(burst.start) is None:
            results.append(Result(look=look, status="no_survey"))
        elif not look.survey.faces(look.los.to_sensor_enu):
            results.append(Result(look=look, status="facing_away"))
        else:
            results.append(predictor(look))
    return burst, results


def _measure(
    safe: Safe, reader: PixelReader, burst: Burst, predicted: Sequence[Result], limits: Limits
) -> list[Result]:
    results, waiting = [], {}
    for result in predicted:
        if result.prediction is None:
            results.append(result)
        elif window := chip_window(burst, result.prediction):
            waiting[result] = window
        else:
            results.append(Result(look=result.look, status="edge", prediction=result.prediction))
    calibration = read_calibration(safe.archive, burst) if waiting else None
    beta_naught = calibration.beta_naught if calibration else None
    chips = read_chips(reader, burst, list(waiting.values()))
    return results + [
        measure(result, burst, window, pixels, beta_naught=beta_naught, limits=limits)
        for (result, window), pixels in zip(waiting.items(), chips, strict=True)
    ]
