"""Where an image should show a reflector: zero-Doppler geometry, and a shift for each effect."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.bistatic import bistatic_shift_s
from cslc_s1.corrections.displacement import displacement_shifts
from cslc_s1.corrections.doppler import doppler_shift_m
from cslc_s1.corrections.fm_rate import fm_mismatch_shift_s, true_fm_rate_hz_s
from cslc_s1.validation.survey.look import Look
from cslc_s1.validation.survey.terms import TERMS

SKIPPED = "skipped"


class Shift(NamedTuple):
    """Image = geometry + shift. One-way metres, and seconds."""

    range_m: float = 0.0
    azimuth_s: float = 0.0

    @classmethod
    def of_times(cls, range_s: float, azimuth_s: float = 0.0) -> Self:
        """From a two-way range time."""
        return cls(range_s * SPEED_OF_LIGHT_M_S / 2, azimuth_s)


Effect = Shift | str  # or why it is not applied


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """Each of `TERMS` is in `shifts` or in `not_applied`."""

    time_s: float
    range_m: float
    shifts: Mapping[str, Shift]
    not_applied: Mapping[str, str]
    troposphere_source: str | None = None
    tec_tecu: float | None = None
    ionosphere_rms_m: float | None = None
    tropospheres_m: Mapping[str, float] = field(default_factory=dict)  # of the sources compared


def predict(look: Look, effects: Mapping[str, Effect], skip: Collection[str]) -> Prediction:
    """Add the focusing terms to `effects`, which must hold every other one of `TERMS`."""

    def applied(named: Mapping[str, Effect]) -> dict[str, Shift]:
        return {n: e for n, e in named.items() if isinstance(e, Shift) and n not in skip}

    every = {**effects, "doppler": _doppler(look), "fm_rate_mismatch": _fm_mismatch(look)}
    range_m = float(look.sighting.range_m) + sum(s.range_m for s in applied(every).values())
    every["bistatic"] = _bistatic(look, range_m)
    shifts = applied({name: every[name] for name in TERMS})
    return Prediction(
        time_s=float(look.sighting.time_s) + sum(s.azimuth_s for s in shifts.values()),
        range_m=range_m,
        shifts=shifts,
        not_applied={
            name: SKIPPED if name in skip else str(every[name])
            for name in TERMS
            if name not in shifts
        },
    )


def displaced(look: Look, enu_m: FloatArray) -> Shift:
    """The shift of a reflector that has moved east, north and up."""
    return Shift(*map(float, displacement_shifts(look.sighting, enu_m)))


def _doppler(look: Look) -> Effect:
    radar = look.radar
    if radar.doppler_hz is None or radar.chirp_rate_hz_s is None:
        return "no Doppler centroid and chirp rate"
    doppler_hz = np.asarray(radar.doppler_hz)
    return Shift(float(doppler_shift_m(doppler_hz, chirp_rate_hz_s=radar.chirp_rate_hz_s)))


def _fm_mismatch(look: Look) -> Effect:
    radar = look.radar
    if radar.doppler_hz is None or radar.fm_rate_hz_s is None or radar.frequency_hz is None:
        return "no Doppler centroid, FM rate and radar frequency"
    wavelength_m = SPEED_OF_LIGHT_M_S / radar.frequency_hz
    shift_s = fm_mismatch_shift_s(
        np.asarray(radar.doppler_hz),
        true_rate_hz_s=true_fm_rate_hz_s(look.sighting, wavelength_m=wavelength_m),
        annotated_rate_hz_s=np.asarray(radar.fm_rate_hz_s),
    )
    return Shift(azimuth_s=float(shift_s))


def _bistatic(look: Look, image_range_m: float) -> Effect:
    """The echo's travel time includes its delays, as in row 14 of the protocol's table 17."""
    radar = look.radar
    if radar.mid_range_m is None or radar.rank is None or radar.pri_s is None:
        return "no mid-swath range, rank and pulse interval"
    shift_s = bistatic_shift_s(
        np.asarray(image_range_m),
        iw2_mid_range_m=radar.mid_range_m,
        rank=radar.rank,
        pri_s=radar.pri_s,
    )
    return Shift(azimuth_s=float(shift_s))
