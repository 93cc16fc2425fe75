"""`cslc_s1 compare`: show how two products of one place differ."""

import argparse
import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cslc_s1.validation.comparison.layers import Block, DataCoverage, ImageDifference
    from cslc_s1.validation.comparison.products import Comparison

_SHOWN_CHARACTERS = 70
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 compare`."""
    parser.add_argument("first", type=Path, metavar="A", help="a product, ours or OPERA's")
    parser.add_argument("second", type=Path, metavar="B", help="another, of the same place")
    parser.add_argument("--json", action="store_true", help="print all figures, block by block")


def run(arguments: argparse.Namespace) -> int:
    """Compare two products, print their differences and return the exit code."""
    from cslc_s1.reporting.tables import plain
    from cslc_s1.validation.comparison.products import compare_products

    comparison = compare_products(arguments.first, arguments.second)
    if arguments.json:
        print(json.dumps(plain(comparison), indent=2))
    else:
        print(*_lines(comparison), sep="\n", flush=True)
    for warning in comparison.warnings:
        _log.warning("%s", warning)
    return 0


def _lines(comparison: "Comparison") -> Iterator[str]:
    for letter, info in ("A", comparison.first), ("B", comparison.second):
        yield f"{letter}: {info.path}"
        yield f"   {info.burst_id}, {info.start:%F}, {info.software}, convention {info.convention}"
    yield "Overlap: {} rows by {} columns".format(*comparison.overlap.shape)
    if offset := comparison.offset:
        yield (
            f"Offset of B from A: {offset.east_m:+.3f} m east, {offset.north_m:+.3f} m north "
            f"({offset.ground_range_m:+.3f} +/- {offset.ground_range_sigma_m:.3f} m in ground "
            f"range, {offset.azimuth_m:+.3f} +/- {offset.azimuth_sigma_m:.3f} m in azimuth)"
        )
    elif comparison.images:
        yield "Offset of B from A: unknown, since they share too little speckle within 500 m"
    for name, image in comparison.images.items():
        yield f"\n{name}: {_cover(image.cover)}"
        yield from _image_lines(image)
    for name, layer in comparison.layers.items():
        yield f"\n{name}: {_cover(layer.cover)}"
        if layer.cover.both:
            sizes = f"; rms {layer.rms:.3g}, largest {layer.largest:.3g}"
            yield f"  {layer.unequal_pixels:,} differ{sizes if layer.unequal_pixels else ''}"
    yield from _metadata_lines(comparison)


def _cover(cover: "DataCoverage") -> str:
    return (
        f"{cover.both:,} pixels in both, {cover.only_first:,} only in A, "
        f"{cover.only_second:,} only in B"
    )


def _image_lines(image: "ImageDifference") -> Iterator[str]:
    if not image.blocks:
        return
    yield (
        f"  coherence {image.coherence:.5f}, phase of A less B {image.phase_rad:+.4f} rad, "
        f"power of A over B {image.power_ratio_db:+.3f} dB"
    )
    yield f"  worst of {len(image.blocks)} blocks of 2 km:"
    yield f"    coherence {image.least_coherent.coherence:.5f} {_place(image.least_coherent)}"
    yield f"    phase {image.largest_phase.phase_rad:+.4f} rad {_place(image.largest_phase)}"


def _place(block: "Block") -> str:
    return f"at {block.west_m:.0f} E, {block.north_m:.0f} N ({block.pixels:,} pixels)"


def _metadata_lines(comparison: "Comparison") -> Iterator[str]:
    shared = [each for each in comparison.metadata if None not in (each.first, each.second)]
    yield f"\nMetadata: {len(shared)} entries differ"
    for each in shared:
        yield f"  {each.name}"
        if each.largest_difference is None:
            yield f"    A: {_short(each.first)}\n    B: {_short(each.second)}"
        elif each.largest_difference > 0:
            yield f"    by up to {each.largest_difference:.3g}"
        else:
            yield "    only in where they have values"
    if only := len(comparison.metadata) - len(shared):
        yield f"  {only} more are in only one product; --json lists them"


def _short(value: Any) -> str:
    shown = repr(value)
    return shown if len(shown) <= _SHOWN_CHARACTERS else f"{shown[:_SHOWN_CHARACTERS]}..."
