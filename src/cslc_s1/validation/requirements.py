"""OPERA's accuracy requirements for CSLC-S1, as its validation code applies them."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Requirement:
    """Limits on the location error. On each axis alone, 80 % must lie within its limit."""

    limits_m: tuple[float, float]  # ground range, azimuth
    exactly_80_passes: bool

    def is_exceeded(self, ground_range_m: float, azimuth_m: float) -> bool:
        """Return whether an error lies beyond the limit on either axis."""
        return bool(abs(ground_range_m) > self.limits_m[0] or abs(azimuth_m) > self.limits_m[1])

    def is_met(self, inside: int, count: int) -> bool:
        """Return whether enough of `count` errors lie inside the limit."""
        return 5 * inside > 4 * count or (self.exactly_80_passes and 5 * inside == 4 * count)


ABSOLUTE = Requirement(limits_m=(1.5, 1.5), exactly_80_passes=True)
RELATIVE = Requirement(limits_m=(0.5, 0.75), exactly_80_passes=False)
