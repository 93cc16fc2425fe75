"""The result of one look: where the image should show the reflector, and where it does."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.displacement import displacement_shifts
from cslc_s1.corrections.shifts import TERMS, compute_shifts
from cslc_s1.corrections.term import TermInputs
from cslc_s1.surveying.look import Look
from cslc_s1.surveying.terms import SHARED_CORRECTIONS, TERM_NAMES
from cslc_s1.validation.point_target import PointTarget, RadarChip

SKIPPED = "skipped"
REMOVED = "the processor has removed it"

Status = Literal[
    "ok",
    "saturated",
    "low_energy",
    "no_peak",
    "no_data",
    "edge",
    "facing_away",
    "no_survey",
    "no_model",
]


class Shift(NamedTuple):
    """What one effect adds to the geometry to give the image: one-way metres, and seconds."""

    range_m: float = 0.0
    azimuth_s: float = 0.0

    @classmethod
    def of_times(cls, range_s: float, azimuth_s: float = 0.0) -> Self:
        """Return the shift for a two-way range time and an azimuth time."""
        return cls(range_s * SPEED_OF_LIGHT_M_S / 2, azimuth_s)


Effect = Shift | str  # or why it is not applied


@dataclass(frozen=True, kw_only=True)
class RadarPrediction:
    """A reflector's predicted azimuth time and range, and the shifts that they include.

    Each of `TERM_NAMES` is in `shifts` or in `not_applied`.
    """

    time_s: float
    range_m: float
    shifts: Mapping[str, Shift]
    not_applied: Mapping[str, str]
    troposphere_source: str | None = None
    tec_tecu: float | None = None
    ionosphere_rms_m: float | None = None
    tropospheres_m: Mapping[str, float] = field(default_factory=dict)  # of the sources compared


def predict_in_image(
    look: Look, effects: Mapping[str, Effect], skip: Collection[str]
) -> RadarPrediction:
    """Return a look's prediction, from `effects` and the corrections shared with products.

    `effects` must hold every other one of `TERM_NAMES`.
    """

    def applied(named: Mapping[str, Effect]) -> dict[str, Shift]:
        return {n: e for n, e in named.items() if isinstance(e, Shift) and n not in skip}

    inputs = _term_inputs(look)
    every = {**effects, **_shared_effects(inputs)}
    range_m = float(look.los.range_m) + sum(s.range_m for s in applied(every).values())
    # The echo's travel time includes its delays, as in row 14 of the protocol's table 17.
    every |= _shared_effects(replace(inputs, range_m=np.asarray(range_m)))
    every |= dict.fromkeys(look.radar.removed, REMOVED)
    shifts = applied({name: every[name] for name in TERM_NAMES})
    return RadarPrediction(
        time_s=float(look.los.time_s) + sum(s.azimuth_s for s in shifts.values()),
        range_m=range_m,
        shifts=shifts,
        not_applied={
            name: SKIPPED if name in skip else str(every[name])
            for name in TERM_NAMES
            if name not in shifts
        },
    )


def displaced(look: Look, enu_m: FloatArray) -> Shift:
    """Return the shift of a reflector that has moved east, north and up."""
    return Shift(*map(float, displacement_shifts(look.los, enu_m)))


def _term_inputs(look: Look) -> TermInputs:
    radar = look.radar
    return TermInputs(
        los=look.los,
        when=look.when,
        range_m=look.los.range_m,
        frequency_hz=radar.frequency_hz,
        doppler_hz=radar.doppler_hz,
        chirp_rate_hz_s=radar.chirp_rate_hz_s,
        fm_rate_hz_s=radar.fm_rate_hz_s,
        mid_range_m=radar.mid_range_m,
        rank=radar.rank,
        pri_s=radar.pri_s,
    )


def _shared_effects(inputs: TermInputs) -> dict[str, Effect]:
    """Return the shift of each correction that products have too, or which inputs it lacks."""
    effects: dict[str, Effect] = {}
    for name in SHARED_CORRECTIONS:
        shifts = compute_shifts({name: TERMS[name]}, inputs)
        lacking = dict.fromkeys(each for term in TERMS[name] for each in term.lacking(inputs))
        if lacking:
            effects[name] = f"no {', '.join(lacking)}"
        else:
            effects[name] = Shift(float(shifts.total_range_m), float(shifts.total_azimuth_s))
    return effects


@dataclass(frozen=True, slots=True, kw_only=True)
class Quality:
    """A target's response and cross section. Its line and sample count in the image."""

    response: PointTarget
    line_m: float
    sample_m: float
    rcs_m2: float | None  # None without calibration annotation
    expected_rcs_m2: float | None  # None without the reflector's size and shape


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ChipPicture:
    """A chip's power, kept small for the report. Pairs are azimuth, then range."""

    power_db: NDArray[np.float16]  # over the brightest pixel's
    predicted: tuple[float, float]  # line and sample in the chip
    pixel_m: tuple[float, float]

    @classmethod
    def of(
        cls, chip: RadarChip, predicted: tuple[float, float], pixel_m: tuple[float, float]
    ) -> Self:
        """Return the picture of a chip that is not all zero."""
        amplitude = np.maximum(np.abs(chip) / np.abs(chip).max(), 1e-6)
        power_db = (20 * np.log10(amplitude)).astype(np.float16)
        return cls(power_db=power_db, predicted=predicted, pixel_m=pixel_m)


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A look's prediction and measurement, or the reason why it lacks one.

    Errors are measured minus predicted (protocol eq. 34-35), and NaN where either is missing.
    """

    look: Look
    status: Status
    reason: str | None = None
    prediction: RadarPrediction | None = None
    measured_time_s: float = math.nan
    measured_range_m: float = math.nan
    quality: Quality | None = None
    picture: ChipPicture | None = None
    outlier: bool | None = None  # None unless the status is "ok" and the test has been made

    @property
    def range_m(self) -> float:
        """The error in one-way slant range."""
        return self.measured_range_m - self.prediction.range_m if self.prediction else math.nan

    @property
    def azimuth_s(self) -> float:
        """The error in azimuth time."""
        return self.measured_time_s - self.prediction.time_s if self.prediction else math.nan

    @property
    def range_s(self) -> float:
        """The error in two-way range time."""
        return 2 * self.range_m / SPEED_OF_LIGHT_M_S

    @property
    def azimuth_m(self) -> float:
        """The error in azimuth, along the ground."""
        return self.azimuth_s * float(self.look.los.beam_speed_m_s)

    def lacks(self, term: str) -> str | None:
        """Return why a term is not applied, if it is neither skipped by name nor needless."""
        reason = self.prediction.not_applied.get(term) if self.prediction else None
        return None if reason in (SKIPPED, REMOVED) else reason

    def shift_m(self, term: str) -> tuple[float, float] | None:
        """Return the metres of range and azimuth that a term adds, or None if not applied."""
        if not (self.prediction and term in self.prediction.shifts):
            return None
        shift = self.prediction.shifts[term]
        return shift.range_m, shift.azimuth_s * float(self.look.los.beam_speed_m_s)
