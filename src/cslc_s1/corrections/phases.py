"""The phase that effects leave in a flattened image, and the corrections that take it out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.heights import Parabola
from cslc_s1.corrections.shifts import TERMS, Shifts
from cslc_s1.corrections.term import TermInputs, timing_phase_rad
from cslc_s1.errors import InputError


@dataclass(frozen=True, kw_only=True, eq=False)
class Phases:
    """The phases in radians that are added to the image, at a set of points."""

    to_carrier: Parabola  # against the artefacts of ESA's focusing; it is stored with the carrier
    by_correction: Mapping[str, FloatArray]  # of those asked for, on the points' own ground
    total: Parabola  # of those
    of_shifts_rad: FloatArray  # the part of the total that holds only where pixels are shifted


def compute_phases(
    corrections: Iterable[str], shifts: Shifts, with_carrier: Iterable[str] = ()
) -> Phases:
    """Return the phases that cancel those of some corrections' effects, and the carrier's bias.

    An effect's own phase is physics, and so the papers' in any convention. A shift in azimuth then
    turns the carrier by as much as it was applied, be that rightly, wrongly or not at all.
    """
    ground, none = shifts.ground, np.zeros((3, *shifts.shape))
    doppler_hz = ground.doppler_hz
    assert doppler_hz is not None  # a burst's annotation always tells it

    def undone_rad(name: str) -> FloatArray:
        applied_s = shifts.at_levels("azimuth", {term.name for term in TERMS[name]})
        return timing_phase_rad(applied_s, doppler_hz)

    def cancelling_rad(name: str) -> FloatArray:
        return undone_rad(name) - np.array([_left_rad(name, at) for at in shifts.levels])

    added_rad = {name: cancelling_rad(name) for name in corrections}
    bias_rad = timing_phase_rad(none + (ground.carrier_bias_s or 0.0), doppler_hz)
    height_m = ground.los.height_m
    return Phases(
        to_carrier=Parabola.through(height_m, sum(map(cancelling_rad, with_carrier), bias_rad)),
        by_correction={name: levels[1] for name, levels in added_rad.items()},
        total=Parabola.through(height_m, sum(added_rad.values(), none)),
        of_shifts_rad=sum(map(undone_rad, added_rad), none)[1],
    )


def _left_rad(correction: str, inputs: TermInputs) -> FloatArray:
    """Return the phase that a correction's effect leaves where nothing is shifted for it."""
    phases = [term.evaluate_phase(inputs) for term in TERMS[correction]]
    if not (known := [phase for phase in phases if phase is not None]):
        lacking = dict.fromkeys(name for term in TERMS[correction] for name in term.lacking(inputs))
        raise InputError(
            f"The phase of {correction} needs {' and '.join(lacking)}, which no input gives. "
            "Take it out of processing.phase_corrections."
        )
    return sum(known, np.zeros(inputs.los.cos_incidence.shape))
