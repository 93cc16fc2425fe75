"""The terms of every correction, and their sum at a set of points."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.corrections import CORRECTIONS, esd_offset, timing_offset
from cslc_s1.corrections.term import Axis, LutEnd, Term, TermInputs

Terms = Mapping[str, tuple[Term, ...]]  # by correction

TERMS: Terms = {
    **{name: import_module(f"cslc_s1.corrections.{name}").TERMS for name in CORRECTIONS},
    # These have no switch: they are off until constants are given.
    "timing_offset": timing_offset.TERMS,
    "esd_offset": esd_offset.TERMS,
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Shifts:
    """The shift of each term at a set of points. Each broadcasts to `shape`."""

    shape: tuple[int, ...]
    by_term: Mapping[Term, FloatArray | None]  # None for one that is off, or lacks an input
    end: LutEnd | None = None

    def is_applied(self, term: Term) -> bool:
        """Return whether a term counts in the sum."""
        return self.by_term[term] is not None and not term.recorded_only

    def applied(self, axis: Axis) -> dict[str, FloatArray]:
        """Return the shifts that count in the sum along an axis, by name."""
        return {
            term.name: shift
            for term, shift in self.by_term.items()
            if term.axis == axis and shift is not None and not term.recorded_only
        }

    @property
    def total_range_m(self) -> FloatArray:
        """The sum of the shifts that are added to the geometric range."""
        return sum(self.applied("range").values(), np.zeros(self.shape))

    @property
    def total_azimuth_s(self) -> FloatArray:
        """The sum of the shifts that are added to the zero-Doppler time."""
        return sum(self.applied("azimuth").values(), np.zeros(self.shape))


def compute_shifts(terms: Terms, inputs: TermInputs, off: Collection[str] = ()) -> Shifts:
    """Evaluate the terms whose inputs are at hand, but for the corrections named in `off`."""
    return Shifts(
        shape=inputs.los.cos_incidence.shape,
        by_term={
            term: None if correction in off else term.evaluate(inputs)
            for correction, group in terms.items()
            for term in group
        },
        end=inputs.lut_end,
    )
