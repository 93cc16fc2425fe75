"""The result of one look: its prediction, its measurement and their difference."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.survey.look import Look
from cslc_s1.survey.prediction import REMOVED, SKIPPED, RadarPrediction
from cslc_s1.validation.point_target import PointTarget, RadarChip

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
