"""The rasters on a CSLC's grid, and the precision in which they are stored."""

from collections.abc import Sequence

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.config.model import Output
from cslc_s1.geocoding.geocoder import GeocodedTile
from cslc_s1.geocoding.resampling import NO_STEPS, STEPS_A_CYCLE
from cslc_s1.product.compression.chunks import ALL_BITS
from cslc_s1.product.datasets import CORRECTION, CORRECTION_GROUP
from cslc_s1.product.rasters import Layer

COMPLEX32 = np.dtype([("r", np.float16), ("i", np.float16)])
CARRIER, FLATTENING = "azimuth_carrier_phase", "flattening_phase"
_KEPT_MANTISSA_BITS = 10
_PHASES = {
    CARRIER: "Phase of the TOPS azimuth carrier that the image holds",
    FLATTENING: "Phase that was added to the image to remove that of the geometric range",
}
_CORRECTION_LAYER = Layer(
    name=CORRECTION,
    group=CORRECTION_GROUP,
    dtype=np.dtype(np.int16),
    fill=NO_STEPS,
    attributes={
        "long_name": "correction phase",
        "description": "Phase that the phase corrections added to the image, once multiplied by "
        "scale_factor",
        "units": "radians",
        "scale_factor": 2 * np.pi / STEPS_A_CYCLE,
        "_FillValue": np.int16(NO_STEPS),
    },
)


def image_layers(polarizations: Sequence[str], output: Output, *, corrected: bool) -> list[Layer]:
    """Return a layer for each polarization, and the two phases unless they are switched off.

    An image whose phase is `corrected` always has the layer that undoes that.
    """
    half = output.cslc_data_type == "complex32"
    layers = [
        Layer(
            name=name,
            dtype=COMPLEX32 if half else np.dtype(np.complex64),
            fill=(np.nan, np.nan) if half else complex(np.nan, np.nan),
            attributes={
                "long_name": f"{name} geocoded single-look complex image",
                "description": f"Geocoded complex {name} image in uncalibrated digital numbers; "
                "NaN outside the burst",
            },
        )
        for name in polarizations
    ]
    kept_bits = ALL_BITS if output.cslc_data_type == "complex64" else _leading_bits(np.float64)
    for name, description in _PHASES.items() if output.phase_layers else ():
        labels = {
            "long_name": name.replace("_", " "),
            "description": description,
            "units": "radians",
        }
        layers.append(
            Layer(
                name=name,
                dtype=np.dtype(np.float64),
                fill=np.nan,
                attributes=labels,
                kept_bits=kept_bits,
            )
        )
    return [*layers, _CORRECTION_LAYER] if corrected else layers


def stored_values(
    tile: GeocodedTile, polarizations: Sequence[str], output: Output
) -> dict[str, Array]:
    """Return a tile's layers as they go to the writer. Its arrays may be changed in place."""
    images: Array = tile.images
    phases = (
        {CARRIER: tile.carrier_rad, FLATTENING: tile.flattening_rad} if output.phase_layers else {}
    )
    if output.cslc_data_type == "complex64_zero_mantissa":  # now, for the QA to see
        bits = images.view(np.int32)
        bits &= _leading_bits(np.float32)
    elif output.cslc_data_type == "complex32":
        largest = np.finfo(np.float16).max
        images = images.view(np.float32).clip(-largest, largest).astype(np.float16).view(COMPLEX32)
    correction = {} if tile.correction_steps is None else {CORRECTION: tile.correction_steps}
    return dict(zip(polarizations, images, strict=True)) | phases | correction


def _leading_bits(kind: type[np.floating]) -> int:
    """Return the mask of a float's leading bits. With the others zero, it compresses."""
    return -1 << (np.finfo(kind).nmant - _KEPT_MANTISSA_BITS)
