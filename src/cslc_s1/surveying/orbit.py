"""The protocol's orbit: Chebyshev series through eight state vectors (eq. 26-29)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from cslc_s1.arrays import FloatArray, Floats

VECTORS = 8
LONGEST_STEP_S = 61.0  # order 7 still follows a low orbit to a millimetre


@dataclass(frozen=True, kw_only=True, eq=False)
class ChebyshevOrbit:
    """A short arc of an orbit. Positions and velocities have a series each, as [order, axis]."""

    middle_s: float
    half_span_s: float
    position_series: FloatArray
    velocity_series: FloatArray

    @classmethod
    def centred(
        cls, times_s: FloatArray, positions_m: FloatArray, velocities_m_s: FloatArray, time_s: float
    ) -> Self:
        """Fit four state vectors on each side of a time, or the nearest eight at an end.

        Raises ValueError where the vectors are too few, too far apart or all on one side.
        """
        breaks = np.flatnonzero(np.diff(times_s) > LONGEST_STEP_S) + 1
        for arc in np.split(np.arange(len(times_s)), breaks):
            if len(arc) >= VECTORS and times_s[arc[0]] <= time_s <= times_s[arc[-1]]:
                break
        else:
            raise ValueError(
                f"{VECTORS} state vectors around that time are needed, "
                f"at most {LONGEST_STEP_S - 1:.0f} s apart"
            )
        first = int(np.searchsorted(times_s[arc], time_s, "right")) - VECTORS // 2
        chosen = arc[min(max(first, 0), len(arc) - VECTORS) :][:VECTORS]
        start_s, stop_s = times_s[chosen[[0, -1]]]
        middle_s, half_span_s = (start_s + stop_s) / 2, (stop_s - start_s) / 2
        basis = chebyshev.chebvander((times_s[chosen] - middle_s) / half_span_s, VECTORS - 1)
        return cls(
            middle_s=middle_s,
            half_span_s=half_span_s,
            position_series=np.linalg.solve(basis, positions_m[chosen]),
            velocity_series=np.linalg.solve(basis, velocities_m_s[chosen]),
        )

    def position_m(self, time_s: Floats) -> FloatArray:
        """Return the Earth-fixed position at each time."""
        return self._evaluate(self.position_series, time_s)

    def velocity_m_s(self, time_s: Floats) -> FloatArray:
        """Return the Earth-fixed velocity at each time."""
        return self._evaluate(self.velocity_series, time_s)

    def acceleration_m_s2(self, time_s: Floats) -> FloatArray:
        """Return the derivative of the Earth-fixed velocity at each time."""
        return self._evaluate(chebyshev.chebder(self.velocity_series) / self.half_span_s, time_s)

    def _evaluate(self, series: FloatArray, time_s: Floats) -> FloatArray:
        scaled = (np.asarray(time_s) - self.middle_s) / self.half_span_s
        return np.moveaxis(chebyshev.chebval(scaled, series), 0, -1)
