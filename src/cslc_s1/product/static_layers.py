"""The layers of a static product's `/data`, and their statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import h5py
import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.config.model import Rdr2Geo
from cslc_s1.geocoding.static.layers import StaticTile
from cslc_s1.geocoding.static.layover_shadow import CLEAR, LAYOVER, NO_DATA, SHADOW
from cslc_s1.product.datasets import put
from cslc_s1.product.rasters import Layer
from cslc_s1.product.statistics import Statistics, write_statistics

MASK = "layover_shadow_mask"
PLACE = "x", "y", "z"
_CLASSES = CLEAR, SHADOW, LAYOVER, SHADOW + LAYOVER


def static_layers(wanted: Rdr2Geo) -> list[Layer]:
    """Return the layers that a runconfig switches on."""
    los = "part of the unit vector from the ground to the sensor"
    incidence = "Angle between the terrain's normal and the direction of the sensor"
    choices = (
        (wanted.compute_ground_to_sat_east, _real("los_east", f"East {los}", "1")),
        (wanted.compute_ground_to_sat_north, _real("los_north", f"North {los}", "1")),
        (
            wanted.compute_local_incidence_angle,
            _real("local_incidence_angle", incidence, "degrees"),
        ),
        (wanted.compute_layover_shadow_mask, _mask()),
        (wanted.compute_longitude, _real("x", "Longitude of the pixel's centre", "degrees_east")),
        (wanted.compute_latitude, _real("y", "Latitude of the pixel's centre", "degrees_north")),
        (wanted.compute_height, _real("z", "Height above the WGS 84 ellipsoid", "meters")),
    )
    return [layer for is_on, layer in choices if is_on]


def _real(name: str, description: str, units: str) -> Layer:
    """Return a float32 layer with its attributes."""
    attributes: dict[str, Any] = {
        "long_name": description,
        "description": description,
        "units": units,
    }
    if name not in PLACE:
        # GDAL then reads NaN as 0, as it does in OPERA's products. opera-utils relies on that:
        # it would paint one burst's NaN over its neighbour's values.
        attributes["missing_value"] = np.zeros(1, np.float32)
    return Layer(name=name, dtype=np.dtype(np.float32), fill=np.nan, attributes=attributes)


def _mask() -> Layer:
    attributes: dict[str, Any] = {
        "long_name": "Layover and shadow mask",
        "description": "Layover and shadow mask: 0 clear, 1 shadow, 2 layover, 3 both, 127 no data",
        "flag_values": np.array(_CLASSES, np.int8),
        "flag_meanings": "clear shadow layover shadow_and_layover",
        "_FillValue": np.array([NO_DATA], np.int8),
    }
    return Layer(name=MASK, dtype=np.dtype(np.int8), fill=NO_DATA, attributes=attributes)


def stored_static_values(tile: StaticTile, layers: Sequence[Layer]) -> dict[str, Array]:
    """Return a tile's values by the names of these layers."""
    values = {
        "los_east": tile.los_east,
        "los_north": tile.los_north,
        "local_incidence_angle": tile.local_incidence_deg,
        MASK: tile.mask,
        **dict(zip(PLACE, (tile.lon_deg, tile.lat_deg, tile.height_m), strict=True)),
    }
    return {layer.name: values[layer.name] for layer in layers}


@dataclass(frozen=True, kw_only=True, eq=False)
class LayerStatistics:
    """What quality assurance keeps of one tile."""

    statistics: Mapping[str, Statistics]  # of each layer but the mask
    class_counts: Sequence[int]  # empty without a mask

    @classmethod
    def of(cls, values: Mapping[str, Array]) -> Self:
        """Return the statistics of a tile's values, which are by the name of their layer."""
        return cls(
            statistics={name: Statistics.of_tile(values[name]) for name in values if name != MASK},
            class_counts=[
                int(np.count_nonzero(values[MASK] == kind)) for kind in _CLASSES if MASK in values
            ],
        )


def write_quality(
    file: h5py.File, layers: Sequence[Layer], tiles: Sequence[LayerStatistics]
) -> None:
    """Write each layer's statistics, and the mask's shares of the pixels that have data."""
    for name in (layer.name for layer in layers):
        if name == MASK:
            _write_shares(file, np.sum([tile.class_counts for tile in tiles], axis=0))
        else:
            whole = sum((tile.statistics[name] for tile in tiles), Statistics())
            write_statistics(file, f"static_layers/{name}", whole)


def _write_shares(file: h5py.File, counts: Array) -> None:
    group = file.require_group("quality_assurance/pixel_classification")
    for name, kind, words in (
        ("shadow", SHADOW, "shadow only"),
        ("layover", LAYOVER, "layover only"),
        ("combined", SHADOW + LAYOVER, "both layover and shadow"),
    ):
        percent = 100 * counts[kind] / counts.sum()
        put(
            group,
            f"percent_{name}_pixels",
            percent,
            f"Percentage of the pixels with data that are in {words}",
        )
