"""Each satellite's own timing errors, as ESA's auxiliary files AUX_ITC and AUX_INS give them.

The ATBD leaves these in the image. The protocol, in sections 2.5.4 and 4.1, takes them out.
"""

from dataclasses import dataclass
from datetime import datetime

from cslc_s1.sentinel1.burst import Burst

TABLE_DATE = datetime(2026, 10, 24)  # of the newest auxiliary file that the table can know of

_S1A_WINDOW_BIAS_S = -8.2256909e-9
_WINDOW_STEPS = 7  # in a range sample; the processor starts an image on one of them
_SAME_BIAS_S = 0.02e-9  # the nearest two biases show 0.07 ns apart


@dataclass(frozen=True, slots=True, kw_only=True)
class TimingCalibration:
    """ESA's constants for one satellite. Range times are two-way."""

    range_s: float = 0.0  # by which the image shows a target late; ESA's processor leaves both in
    azimuth_s: float = 0.0
    window_bias_s: float = 0.0  # swstBias, which the processor subtracts from range times
    early_window_biases_s: tuple[float, ...] = ()  # which it subtracted before that was known
    time_bias_s: float = 0.0  # azimuthTimeBias, which it adds to the times but not to the carrier
    time_bias_since: datetime = datetime.min  # the generation of AUX_INS that first had it


CALIBRATIONS = {
    "S1A": TimingCalibration(
        range_s=7.4103e-10,
        azimuth_s=6.3522e-6,
        window_bias_s=_S1A_WINDOW_BIAS_S,
        early_window_biases_s=(0.0,),
    ),
    "S1B": TimingCalibration(range_s=-1.2855e-10, azimuth_s=-3.5523e-5, window_bias_s=-7.509862e-9),
    "S1C": TimingCalibration(
        window_bias_s=-5.9341056e-9,
        early_window_biases_s=(_S1A_WINDOW_BIAS_S,),
        time_bias_s=-19.685e-6,
        time_bias_since=datetime(2025, 5, 19, 12, 34, 9),
    ),
    "S1D": TimingCalibration(
        window_bias_s=-6.4576909e-9,
        early_window_biases_s=(0.0, _S1A_WINDOW_BIAS_S),
        time_bias_s=-66.299e-6,
        time_bias_since=datetime(2026, 4, 15),
    ),
}


def calibration_of(burst: Burst) -> TimingCalibration:
    """Return the constants of a burst's satellite; zeros for one that the table lacks."""
    return CALIBRATIONS.get(burst.acquisition.platform, TimingCalibration())


def early_range_bias_s(burst: Burst) -> float:
    """Return the range shift of a burst that was processed with an early bias of its window.

    The annotation shows which bias was subtracted, but only modulo a step of the window.
    """
    calibration, step_s = calibration_of(burst), 1 / (_WINDOW_STEPS * burst.range_sampling_rate_hz)
    if burst.window_lead_s is None:
        return 0.0
    for applied_s in calibration.early_window_biases_s:
        miss_s = (burst.window_lead_s + applied_s + step_s / 2) % step_s - step_s / 2
        if abs(miss_s) < _SAME_BIAS_S:
            return calibration.window_bias_s - applied_s
    return 0.0


def carrier_bias_s(burst: Burst) -> float:
    """Return the bias that a burst's times have been corrected for, and its carrier has not."""
    calibration, acquisition = calibration_of(burst), burst.acquisition
    generation = acquisition.aux_ins_generation or acquisition.processed or burst.start
    return calibration.time_bias_s if generation >= calibration.time_bias_since else 0.0


def source_of_constants(burst: Burst) -> str:
    """Return a sentence on how far the table holds for a burst."""
    platform, generation = burst.acquisition.platform, burst.acquisition.aux_ins_generation
    if platform not in CALIBRATIONS:
        return f"No constants of {platform} are known, so none are applied."
    if generation and generation > TABLE_DATE:
        return (
            f"The last known constants, of {TABLE_DATE:%F}, are applied. "
            f"The SAFE's AUX_INS is newer, of {generation:%F}."
        )
    return f"ESA's constants as of {TABLE_DATE:%F} are applied."
