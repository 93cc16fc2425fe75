"""The windows of a grid that are compared, and how well two images agree in one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cslc_s1.crosscheck.reference_image import Image
from cslc_s1.geocoding.geo2rdr import radar_positions
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.processing.inputs import CslcInputs

# isce3's 8-tap sinc and our longer one leave a coherence of about 0.999.
LEAST_COHERENCE = 0.99
LARGEST_PHASE_RAD = 0.05  # 0.2 mm of range
LARGEST_POWER_DB = 0.5
FEWEST_PIXELS = 200  # in a window whose figures count

_SIDE = 128
_PLACES = 5, 9  # along the track and across it, from edge to edge
_SEARCH_STEP = 16  # pixels between the points among which a window's middle is chosen


@dataclass(frozen=True, slots=True, kw_only=True)
class WindowAgreement:
    """Our image against isce3's in one window. The figures are NaN where either has no signal."""

    x_m: float  # of the window's middle
    y_m: float
    pixels: int  # that both have
    only_ours: int
    only_isce3: int
    coherence: float
    phase_rad: float  # ours less isce3's
    power_db: float  # ours over isce3's

    @property
    def measured(self) -> bool:
        """Whether the window has enough pixels with a signal for its figures to count."""
        return self.pixels >= FEWEST_PIXELS

    @property
    def agrees(self) -> bool:
        """Whether both images cover the same pixels, and any figures are within the limits."""
        close = (
            self.coherence >= LEAST_COHERENCE
            and abs(self.phase_rad) <= LARGEST_PHASE_RAD
            and abs(self.power_db) <= LARGEST_POWER_DB
        )
        return not (self.only_ours or self.only_isce3) and (close or not self.measured)


def sample_windows(inputs: CslcInputs) -> list[Window]:
    """Return windows spread over the part of the burst that has a signal, out to its corners.

    The first and last lines matter most: the Doppler is highest there, and with it the phase that
    an error of timing leaves.
    """
    grid = inputs.grid
    steps = [min(_SEARCH_STEP, math.ceil(length / _SIDE)) for length in grid.shape]
    coarse = replace(
        grid,
        y_spacing_m=grid.y_spacing_m * steps[0],
        x_spacing_m=grid.x_spacing_m * steps[1],
        shape=(grid.shape[0] // steps[0], grid.shape[1] // steps[1]),
    )
    positions = np.stack(radar_positions(inputs.geometry, coarse), axis=-1)
    cells = np.argwhere(np.isfinite(positions[..., 0]))
    radar = np.rint(positions[*cells.T]).astype(int) - (inputs.window.top, inputs.window.left)
    radar = radar.clip(0, np.array(inputs.window.shape) - 1)
    lit = inputs.pixels[:, radar[:, 0], radar[:, 1]].any(axis=(0, 2))
    if not lit.any():
        return []
    radar, middles = radar[lit], cells[lit] * steps + np.array(steps) // 2
    shares = (radar - radar.min(axis=0)) / np.maximum(np.ptp(radar, axis=0), 1)
    windows: list[Window] = []
    for place in np.ndindex(_PLACES):
        distances = np.square(shares - np.divide(place, np.subtract(_PLACES, 1))).sum(axis=1)
        row, column = middles[distances.argmin()].tolist()
        middle = Window(row, row + 1, column, column + 1)
        if all((middle & window).empty for window in windows):
            windows.append(middle.grown(_SIDE // 2, _SIDE // 2) & Window.whole(grid.shape))
    return windows


def measure_agreement(
    grid: MapGrid, ours: Image, theirs: Image, expected: NDArray[np.bool_]
) -> WindowAgreement:
    """Return how well two images of a window agree. `expected` is where isce3 must have pixels."""
    we_have, they_have = np.isfinite(ours), np.isfinite(theirs)
    both = we_have & they_have & ((ours != 0) | (theirs != 0))
    a, b = ours[both].astype(complex), theirs[both].astype(complex)
    cross, (our_power, their_power) = np.vdot(b, a), (np.vdot(v, v).real for v in (a, b))
    lit, box = our_power > 0 and their_power > 0, grid.box
    return WindowAgreement(
        x_m=(box.west_m + box.east_m) / 2,
        y_m=(box.south_m + box.north_m) / 2,
        pixels=int(both.sum()),
        only_ours=int((we_have & expected & ~they_have).sum()),
        only_isce3=int((they_have & ~we_have).sum()),
        coherence=float(abs(cross) / math.sqrt(our_power * their_power)) if lit else math.nan,
        phase_rad=float(np.angle(cross)) if lit else math.nan,
        power_db=10 * math.log10(our_power / their_power) if lit else math.nan,
    )
