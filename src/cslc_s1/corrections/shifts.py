"""The terms of every correction, and their sum at a set of points."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.corrections import CORRECTIONS, esd_offset, timing_offset
from cslc_s1.corrections.heights import Parabola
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

    levels: tuple[TermInputs, TermInputs, TermInputs]  # a step below, on and a step above them
    by_term: Mapping[Term, FloatArray | None]  # None for one that is off, or lacks an input
    around: Mapping[Term, list[FloatArray | None]]  # below and above, of those that follow height

    @property
    def ground(self) -> TermInputs:
        """All that is known at the points themselves."""
        return self.levels[1]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the points."""
        return self.ground.los.cos_incidence.shape

    @property
    def end(self) -> LutEnd | None:
        """The last point that is shifted, if the LUT stops short."""
        return self.ground.lut_end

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

    def at_levels(self, axis: Axis, names: Collection[str] | None = None) -> FloatArray:
        """Return the sum applied along an axis at each level, of all terms or of those named."""
        total = np.zeros((3, *self.shape))
        for term, shift in self.by_term.items():
            if (
                term.axis == axis
                and self.is_applied(term)
                and (names is None or term.name in names)
            ):
                below, above = self.around.get(term, (shift, shift))
                for level, part in enumerate((below, shift, above)):
                    total[level] += part
        return total

    def total(self, axis: Axis) -> Parabola:
        """Return the sum of the shifts along an axis, as it changes with height."""
        return Parabola.through(self.ground.los.height_m, self.at_levels(axis))

    @property
    def total_range_m(self) -> FloatArray:
        """The sum of the shifts that are added to the geometric range."""
        return sum(self.applied("range").values(), np.zeros(self.shape))

    @property
    def total_azimuth_s(self) -> FloatArray:
        """The sum of the shifts that are added to the zero-Doppler time."""
        return sum(self.applied("azimuth").values(), np.zeros(self.shape))


def at_node_height(terms: Terms) -> Terms:
    """Return the same terms, each evaluated on the ground of the LUT's nodes alone."""
    return {
        correction: tuple(replace(term, follows_height=False) for term in group)
        for correction, group in terms.items()
    }


def compute_shifts(
    terms: Terms, inputs: TermInputs, off: Collection[str] = (), around: Sequence[TermInputs] = ()
) -> Shifts:
    """Evaluate the terms whose inputs are at hand, but for the corrections named in `off`.

    `around` holds the inputs a step below and a step above. Without them no term follows height.
    """
    by_term = {
        term: None if correction in off else term.evaluate(inputs)
        for correction, group in terms.items()
        for term in group
    }
    below, above = around or (inputs, inputs)
    return Shifts(
        levels=(below, inputs, above),
        by_term=by_term,
        around={
            term: [term.evaluate(level) for level in around]
            for term, shift in by_term.items()
            if around and term.follows_height and shift is not None
        },
    )
