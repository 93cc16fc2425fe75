"""The comparison of two products as a whole: pixels, offset, metadata and warnings."""

import math
from dataclasses import dataclass
from pathlib import Path

from cslc_s1.errors import InputError
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.product.read import ProductInfo, describe, open_hdf5
from cslc_s1.product.traits import read_traits
from cslc_s1.records import GRID, GRID_KEYS, differences
from cslc_s1.validation.comparison.layers import (
    ImageDifference,
    LayerDifference,
    Overlap,
    SharedLayers,
    compare_images,
    compare_layers,
)
from cslc_s1.validation.comparison.metadata import MetadataDifference, compare_metadata
from cslc_s1.validation.products import open_cslc
from cslc_s1.validation.relative import Network


@dataclass(frozen=True, slots=True, kw_only=True)
class ImageOffset:
    """The offset of the ground in the second image from its place in the first."""

    east_m: float
    north_m: float
    ground_range_m: float
    azimuth_m: float
    ground_range_sigma_m: float
    azimuth_sigma_m: float


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """How two products differ. Pixels are compared in the overlap, in layers that both have."""

    format_version: int = 1  # of the JSON that this becomes
    first: ProductInfo
    second: ProductInfo
    overlap: MapGrid
    warnings: list[str]
    offset: ImageOffset | None
    images: dict[str, ImageDifference]
    layers: dict[str, LayerDifference]
    metadata: list[MetadataDifference]


def compare_products(first_path: Path, second_path: Path) -> Comparison:
    """Compare two CSLCs or two static products, ours or OPERA's."""
    with open_hdf5(first_path) as first_file, open_hdf5(second_path) as second_file:
        first, second = describe(first_file), describe(second_file)
        if first.kind != second.kind:
            raise InputError(
                f"{first_path} is a {first.kind} and {second_path} a {second.kind} product. "
                "Give two of one kind."
            )
        overlap = Overlap.of(first, second)
        grid, (in_first, in_second) = overlap.grid, overlap.windows
        pair = (
            SharedLayers(first_file["data"], in_first),
            SharedLayers(second_file["data"], in_second),
        )
        images = [name for name in first.polarizations if name in second.layers]
        others = [name for name in first.layers if name in second.layers and name not in images]
        return Comparison(
            first=first,
            second=second,
            overlap=grid,
            warnings=_warnings(first, second),
            offset=_offset(first, second) if images else None,
            images={name: compare_images(pair, name, grid) for name in images},
            layers={name: compare_layers(pair, name, grid) for name in others},
            metadata=compare_metadata(first_file, second_file),
        )


def _offset(first: ProductInfo, second: ProductInfo) -> ImageOffset | None:
    """Return the offset between two images, or None if too little speckle correlates."""
    with open_cslc(first) as a, open_cslc(second) as b:
        network = Network(min(a, b, key=lambda cslc: math.prod(cslc.info.grid.shape)))
        for cslc in a, b:
            network.add(cslc.info, network.speckle_of(cslc))
    _, shift = network.solve(None)
    if not shift.pairs:
        return None
    return ImageOffset(
        east_m=shift.east_m,
        north_m=shift.north_m,
        ground_range_m=shift.ground_range_m,
        azimuth_m=shift.azimuth_m,
        ground_range_sigma_m=shift.ground_range_sigma_m,
        azimuth_sigma_m=shift.azimuth_sigma_m,
    )


def _warnings(first: ProductInfo, second: ProductInfo) -> list[str]:
    warnings = [
        f"{each.name} is {each.values[0]} in the first and {each.values[1]} in the second. "
        "An interferogram of such a mix has false fringes."
        for each in differences(read_traits(first.path), read_traits(second.path))
        if each.setting not in (GRID, *GRID_KEYS)  # the overlap is compared
    ]
    unrecorded = not (first.dem_fingerprint and second.dem_fingerprint)
    if unrecorded and first.dem_description != second.dem_description:
        described = f"{first.dem_description!r} and {second.dem_description!r}"
        warnings.append(
            f"The DEMs may differ ({described}). Their heights show as offsets and as phase."
        )
    if first.burst_id != second.burst_id:
        warnings.append(f"The bursts differ ({first.burst_id} and {second.burst_id}).")
    if unshared := sorted(set(first.layers) ^ set(second.layers)):
        warnings.append(f"Only one of the products has {', '.join(unshared)}.")
    return warnings
