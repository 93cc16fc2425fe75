"""What a correction term declares of itself, and the values from which it may take its inputs."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, Self

import numpy as np

from cslc_s1.ancillary.ionex import TecMaps
from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.tops import doppler_centroid_hz

Axis = Literal["range", "azimuth"]


@dataclass(frozen=True, slots=True, kw_only=True)
class LutEnd:
    """The last node of a correction LUT that stops short. No pixel beyond it is shifted."""

    time_s: float
    range_m: float


@dataclass(frozen=True, kw_only=True, eq=False)
class TermInputs:
    """All that is known at a set of ground points. A term that needs a None is not applied."""

    los: LineOfSight
    when: datetime
    range_m: FloatArray  # over which the echo travels
    frequency_hz: float | None = None
    doppler_hz: Floats | None = None  # the centroid, steering included
    chirp_rate_hz_s: float | None = None
    fm_rate_hz_s: Floats | None = None  # with which the image was focused
    mid_range_m: float | None = None  # at which the processor allowed for the travel time
    rank: int | None = None
    pri_s: float | None = None
    burst: Burst | None = None
    lut_end: LutEnd | None = None
    tec: TecMaps | None = None
    ionosphere_model: str | None = None
    dry_delay_m: FloatArray | None = None  # along the line of sight, through a weather model
    wet_delay_m: FloatArray | None = None
    range_offset_s: float | None = None  # the satellite's calibration constants
    azimuth_offset_s: float | None = None
    early_range_bias_s: float | None = None
    carrier_bias_s: float | None = None  # which turns the phase, and moves nothing
    esd_offset_s: float | None = None  # the date's measured timing error

    @classmethod
    def of_burst(cls, burst: Burst, los: LineOfSight, **others: Any) -> Self:
        """Return what a burst's annotation tells at some points, with any other inputs."""
        return cls(
            los=los,
            when=burst.utc(burst.mid_time_s),
            range_m=los.range_m,
            frequency_hz=burst.radar_frequency_hz,
            doppler_hz=doppler_centroid_hz(burst, los.time_s, los.range_m),
            chirp_rate_hz_s=burst.chirp_rate_hz_s,
            fm_rate_hz_s=burst.fm_rate(los.range_m),
            mid_range_m=burst.iw2_mid_range_m,
            rank=burst.rank,
            pri_s=burst.pri_s,
            burst=burst,
            **others,
        )


@dataclass(frozen=True, kw_only=True)
class Term:
    """One effect's shift along one axis, its phase, and how a product records them."""

    name: str  # unique on its axis
    axis: Axis
    # Gives metres of range or seconds of azimuth. Its parameters are fields of `TermInputs`.
    shift: Callable[..., FloatArray]
    effect: str  # in words that can follow "corrected for"
    follows_height: bool = False  # evaluated at each pixel's own height, and not at the nodes'
    # Gives the radians that the effect leaves in a flattened pixel that is not shifted for it. Its
    # parameters are `shift`, for the term's own, and fields of `TermInputs`.
    phase: Callable[..., FloatArray] | None = None
    table: str | None = None  # its dataset under `timing_corrections`
    table_sign: int = 1  # of the applied shift, against that table
    always_stored: bool = True  # as zeros, where the term is not applied
    flag: str | None = None  # `parameters/<flag>_applied` says whether it was
    replaced_by: tuple[str, ...] = ()  # inputs of a better model of the same effect
    recorded_only: bool = False  # computed and stored, but left out of the sum

    @property
    def inputs(self) -> tuple[str, ...]:
        """The fields of `TermInputs` that the shift needs."""
        return tuple(inspect.signature(self.shift).parameters)

    def lacking(self, inputs: TermInputs) -> list[str]:
        """Return the names of those of its inputs that are not known."""
        return [name for name in self.inputs if getattr(inputs, name) is None]

    def evaluate(self, inputs: TermInputs) -> FloatArray | None:
        """Return the shift, or None if an input is lacking or a better model's are at hand."""
        if not self._holds_for(inputs):
            return None
        return self.shift(**{name: getattr(inputs, name) for name in self.inputs})

    def evaluate_phase(self, inputs: TermInputs) -> FloatArray | None:
        """Return the phase, or None if the term has none, or `evaluate` would give None."""
        if not (self.phase and self._holds_for(inputs)):
            return None
        names = inspect.signature(self.phase).parameters
        return self.phase(
            **{n: self.evaluate(inputs) if n == "shift" else getattr(inputs, n) for n in names}
        )

    def _holds_for(self, inputs: TermInputs) -> bool:
        replaced = any(getattr(inputs, name) is not None for name in self.replaced_by)
        return not (replaced or self.lacking(inputs))


def path_phase_rad(shift: FloatArray, frequency_hz: float) -> FloatArray:
    """Return the phase of a path that is longer by `shift`, in one-way metres; negative."""
    return -4 * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S * shift


def timing_phase_rad(shift: FloatArray, doppler_hz: Floats) -> FloatArray:
    """Return the carrier's phase where the image shows the ground late by `shift`, in seconds."""
    return -2 * np.pi * doppler_hz * shift
