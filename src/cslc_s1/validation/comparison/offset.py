"""How far the second image is displaced from the first, measured as between a stack's dates."""

import math
from dataclasses import dataclass

from cslc_s1.validation.cslc import Cslc
from cslc_s1.validation.relative import Network


@dataclass(frozen=True, slots=True, kw_only=True)
class Offset:
    """Where the second image shows the ground, less where the first does."""

    east_m: float
    north_m: float
    ground_range_m: float
    azimuth_m: float
    ground_range_sigma_m: float
    azimuth_sigma_m: float


def measure_offset(first: Cslc, second: Cslc) -> Offset | None:
    """None if their speckle does not correlate, or they share too little of it."""
    network = Network(min(first, second, key=lambda cslc: math.prod(cslc.info.grid.shape)))
    network.add(first)
    network.add(second)
    _, shift = network.solve(None)
    if not shift.pairs:
        return None
    return Offset(
        east_m=shift.east_m,
        north_m=shift.north_m,
        ground_range_m=shift.ground_range_m,
        azimuth_m=shift.azimuth_m,
        ground_range_sigma_m=shift.ground_range_sigma_m,
        azimuth_sigma_m=shift.azimuth_sigma_m,
    )
