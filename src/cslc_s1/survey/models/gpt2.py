"""GPT2, the seasonal climate at the ground (Lagler and others, 2013)."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from cslc_s1.geometry.interpolation import J2000, YEAR
from cslc_s1.io.text import lines_of, number_table
from cslc_s1.survey.models.globe_grid import GlobeGrid

_GRAVITY_M_S2, _DRY_AIR_KG_MOL, _GAS_J_MOL_K = 9.80665, 28.965e-3, 8.3143

_GPT2_COLUMNS = 34
_GPT2W_COLUMNS = 44  # ten more, for water vapour


@dataclass(frozen=True, kw_only=True)
class Climate:
    """The air at a place, and the coefficients a of VMF1's mapping."""

    pressure_hpa: float
    vapour_hpa: float
    dry_a: float
    wet_a: float


def gpt2_climate(
    grid: GlobeGrid, lon_deg: float, lat_deg: float, height_m: float, when: datetime
) -> Climate:
    """Return the usual state of the air on that day of the year, at an ellipsoidal height."""
    weights, nodes = grid.around(lon_deg, lat_deg, 2)
    turn = 2 * np.pi * ((when - J2000) / YEAR)
    season = np.array([1, np.cos(turn), np.sin(turn), np.cos(2 * turn), np.sin(2 * turn)])
    pressure_pa, temperature_k, humidity_g_kg, dry_a, wet_a = (
        nodes[:, first : first + 5] @ season for first in (0, 5, 10, 22, 27)
    )
    above_node_m = height_m - nodes[:, 20] - nodes[:, 21]  # less the geoid and the terrain
    virtual_k = temperature_k * (1 + 0.6077e-3 * humidity_g_kg)
    scale_height_m = _GAS_J_MOL_K * virtual_k / (_GRAVITY_M_S2 * _DRY_AIR_KG_MOL)
    pressure_hpa = float(weights @ (pressure_pa * np.exp(-above_node_m / scale_height_m))) / 100
    humidity = float(weights @ humidity_g_kg) / 1000
    return Climate(
        pressure_hpa=pressure_hpa,
        vapour_hpa=humidity * pressure_hpa / (0.622 + 0.378 * humidity),
        dry_a=float(weights @ dry_a) / 1000,
        wet_a=float(weights @ wet_a) / 1000,
    )


def read_gpt2(path: Path) -> GlobeGrid:
    """Read a GPT2 grid's 32 columns after latitude and longitude, in the file's units."""
    with lines_of(path, "a GPT2 grid", "Give TU Wien's gpt2_5.grd.") as lines:
        extended = len(lines) > 1 and len(lines[1].split()) == _GPT2W_COLUMNS
        table = number_table(lines, _GPT2W_COLUMNS if extended else _GPT2_COLUMNS)
        return GlobeGrid.of_nodes(table[:, 1], table[:, 0], table[:, 2:_GPT2_COLUMNS])
