"""The fixed global grids of GPT2, the atmospheric tides and the ocean pole tide."""

from pathlib import Path

import numpy as np

from cslc_s1.globe_grid import GlobeGrid
from cslc_s1.readers.model_text import lines_of, number_table

_GPT2_COLUMNS = 34
_GPT2W_COLUMNS = 44  # ten more, for water vapour


def read_gpt2(path: Path) -> GlobeGrid:
    """The 32 columns after latitude and longitude, in the file's units."""
    with lines_of(path, "a GPT2 grid", "Give TU Wien's gpt2_5.grd.") as lines:
        extended = len(lines) > 1 and len(lines[1].split()) == _GPT2W_COLUMNS
        table = number_table(lines, _GPT2W_COLUMNS if extended else _GPT2_COLUMNS)
        return GlobeGrid.of_nodes(table[:, 1], table[:, 0], table[:, 2:_GPT2_COLUMNS])


def read_atmospheric_tides(path: Path) -> GlobeGrid:
    """Metres east, north and up; for each, cosine and sine of S1, then of S2."""
    remedy = "Give s1_s2_def_ce.dat or s1_s2_def_cm.dat, from Ray and Ponte's model."
    with lines_of(path, "a grid of atmospheric tidal loading", remedy) as lines:
        table = number_table(lines, 14)
        up, north, east = np.hsplit(table[:, 2:] / 1000, 3)
        return GlobeGrid.of_nodes(table[:, 0], table[:, 1], np.hstack([east, north, up]))


def read_ocean_pole_tide(path: Path) -> GlobeGrid:
    """Coefficients east, north and up; for each, the real and the imaginary part."""
    remedy = "Give the IERS file opoleloadcoefcmcor.txt.gz."
    with lines_of(path, "a grid of the ocean pole tide", remedy) as lines:
        table = number_table(lines, 8)
        up, north, east = np.hsplit(table[:, 2:], 3)
        return GlobeGrid.of_nodes(table[:, 0], table[:, 1], np.hstack([east, north, up]))
