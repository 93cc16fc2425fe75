import numpy as np
import pytest

from cslc_s1.geometry.window import Window
from cslc_s1.product.overview import PHASE, POWER, tile_statistics


def test_phase_of_single_pixels_is_numpys():
    turns = np.r_[np.linspace(-0.5, 0.5, 201)[1:], 0.125 + 1e-7]
    values = np.r_[300 * np.exp(2j * np.pi * turns), 0, 1e-20j, -32768].astype(np.complex64)
    found = [
        tile_statistics(np.array([[value]]), Window(0, 1, 0, 1), 1).maxima[PHASE]
        for value in values
    ]
    # Single precision resolves 2.4e-7 near pi.
    assert found == pytest.approx(np.angle(values), abs=1e-6)


def test_cells_are_laid_from_the_grids_corner_and_leave_out_nan():
    image = np.full((5, 4), 3 + 4j, np.complex64)
    image[0, 0], image[4, 3] = complex(np.nan, np.nan), 0
    result = tile_statistics(image, Window(8, 13, 18, 22), 10)
    assert result.cells == Window(0, 2, 1, 3)
    assert result.counts.tolist() == [[3, 4], [6, 6]]
    assert result.powers.tolist() == [[75, 100], [150, 125]]
    assert result.zero_count == 1
    assert result.sums[POWER].tolist() == [18 * 25, 18 * 625]
    assert (result.minima[POWER], result.maxima[POWER]) == (0, 25)
