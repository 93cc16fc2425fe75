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
    """The phase in radians that is added to the image, at a set of points."""

    by_correction: Mapping[str, FloatArray]  # on the points' own ground
    total: Parabola
    of_shifts_rad: FloatArray  # the part of the total that holds only where pixels are shifted


def compute_phases(corrections: Iterable[str], shifts: Shifts) -> Phases:
    """Return the phases that cancel those of some corrections' effects.

    An effect's own phase is physics, and so the papers' in any convention. A shift in azimuth then
    turns the carrier by as much as it was applied, be that rightly, wrongly or not at all.
    """
    ground, none = shifts.ground, np.zeros((3, *shifts.shape))
    assert ground.doppler_hz is not None  # a burst's annotation always tells it
    added_rad, of_shifts_rad = {}, none[1]
    for name in corrections:
        applied_s = shifts.at_levels("azimuth", {term.name for term in TERMS[name]})
        undone_rad = timing_phase_rad(applied_s, ground.doppler_hz)
        added_rad[name] = undone_rad - np.array([_left_rad(name, at) for at in shifts.levels])
        of_shifts_rad = of_shifts_rad + undone_rad[1]
    return Phases(
        by_correction={name: levels[1] for name, levels in added_rad.items()},
        total=Parabola.through(ground.los.height_m, sum(added_rad.values(), none)),
        of_shifts_rad=of_shifts_rad,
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
