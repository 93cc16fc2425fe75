"""Warnings that a reader must know beside a validation's verdict."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from cslc_s1.compass.convention import CONVENTIONS
from cslc_s1.io.fingerprint import fingerprint
from cslc_s1.product.read import ProductInfo
from cslc_s1.product.traits import mixes, read_traits
from cslc_s1.reporting.pages import counted
from cslc_s1.reporting.statistics import grouped
from cslc_s1.validation.absolute import Measurement
from cslc_s1.validation.relative import DateShift
from cslc_s1.validation.summary import Inputs

_COARSE_CELLS = 1.8


def product_warnings(products: Sequence[ProductInfo], inputs: Inputs) -> Iterator[str]:
    """Yield warnings about the products' conventions, mixed settings, repeated dates and DEM."""
    conventions = {info.convention for info in products}
    for name, convention in CONVENTIONS.items():
        if name in conventions and convention.accuracy_warning:
            yield convention.accuracy_warning
    for burst_id, dates in grouped(products, lambda info: info.burst_id).items():
        if len(dates) > 1:
            names = Counter(info.path.name for info in dates)
            labels = [i.path.name if names[i.path.name] == 1 else str(i.path) for i in dates]
            traits = {
                label: read_traits(info.path) for label, info in zip(labels, dates, strict=True)
            }
            for _, mix in mixes(traits):
                yield f"The dates of {burst_id} are a mix, which shifts one against another: {mix}"
    if len(conventions) > 1 and len({info.burst_id for info in products}) > 1:
        yield "The products mix two correction conventions, which shifts one against the other."
    if repeats := len(products) - len({(info.burst_id, info.start.date()) for info in products}):
        yield f"The same burst and date come again in {counted(repeats, 'product')}; each counts."
    if inputs.dem and inputs.reflectors:
        recorded = {info.dem_fingerprint for info in products if info.dem_fingerprint}
        if recorded and recorded != {fingerprint(Path(inputs.dem))}:
            yield (
                "The file given as --dem is not the one that every product was made with. "
                "Where their heights differ, so will the errors."
            )


def absolute_warnings(rows: Sequence[Measurement], inputs: Inputs) -> Iterator[str]:
    """Yield warnings about what the absolute error leaves out or measures poorly."""
    used = [row for row in rows if row.status == "ok"]
    if not inputs.dem:
        yield (
            "No DEM was given, so reflectors' heights above it are not allowed for. Each metre "
            "moves a reflector 1.0 to 1.7 m toward the sensor. Give the products' DEM as --dem."
        )
    unmoved = [row for row in used if math.isnan(row.drift_east_m)]
    if undated := {row.reflector for row in unmoved if row.survey_epoch is None}:
        yield (
            f"Plate motion is not applied to {counted(len(undated), 'reflector')} with no survey "
            "date: the positions are taken to hold on each product's date."
        )
    if dated := {row.reflector for row in unmoved if row.survey_epoch}:
        yield (
            f"Plate motion is not applied to {counted(len(dated), 'reflector')} with neither a "
            "velocity nor a plate. Name the plate with --plate."
        )
    if any(row.pixel_range_cells > _COARSE_CELLS for row in used):
        yield (
            "The grid's pixels are nearly twice as long as the resolution in range, or more, as on "
            "some polar grids. Some peaks may then be misplaced by metres. Products with a "
            "posting of 5 m on both axes avoid this."
        )
    if inputs.method == "fft":
        yield (
            "A 5 x 10 m grid aliases the FFT method, which then adds a scatter of decimetres. "
            "The default, --method fit, does not."
        )


def relative_warnings(rows: Sequence[DateShift]) -> Iterator[str]:
    """Yield a warning for each reason that keeps products out of the relative error."""
    reasons = {
        "uncorrelated": "too little correlation with the reference date or its neighbours",
        "uncertain": "a deviation of over half the requirement",
        "other_grid": "a grid whose pixels are not those of the burst's first product",
    }
    for status, reason in reasons.items():
        if count := sum(row.status == status for row in rows):
            yield f"The relative error leaves out {counted(count, 'product')} with {reason}."
