"""Where an image should show a reflector: zero-Doppler geometry, and a shift for each effect."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.displacement import displacement_shifts
from cslc_s1.corrections.shifts import TERMS, compute_shifts
from cslc_s1.corrections.term import TermInputs
from cslc_s1.survey.look import Look
from cslc_s1.survey.terms import SHARED_CORRECTIONS, TERM_NAMES

SKIPPED = "skipped"
REMOVED = "the processor has removed it"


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
