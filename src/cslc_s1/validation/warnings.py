"""Warnings that a reader must know beside a validation's verdict."""

import math
from collections.abc import Iterator, Sequence

from cslc_s1.compass.convention import CONVENTIONS
from cslc_s1.product.read import ProductInfo
from cslc_s1.product.traits import mixes, read_traits
from cslc_s1.reporting.pages import counted
from cslc_s1.reporting.statistics import grouped
from cslc_s1.validation.absolute import Measurement, Method
from cslc_s1.validation.evidence import product_names
from cslc_s1.validation.impulse_response import COARSE_CELLS
from cslc_s1.wording import listed


def product_warnings(
    products: Sequence[ProductInfo], made_with_another_dem: Sequence[ProductInfo]
) -> Iterator[str]:
    """Yield warnings about the products' conventions, mixed settings, repeated dates and DEM."""
    conventions = {info.convention for info in products}
    for name, convention in CONVENTIONS.items():
        if name in conventions and convention.accuracy_warning:
            yield convention.accuracy_warning
    names = product_names(products)
    traits = {info.path: read_traits(info.path) for info in products}
    for burst_id, dates in grouped(products, lambda info: info.burst_id).items():
        for _, mix in mixes({names[info.path]: traits[info.path] for info in dates}):
            yield f"The dates of {burst_id} are a mix, which shifts one against another: {mix}"
    if len(conventions) > 1 and len({info.burst_id for info in products}) > 1:
        yield "The products mix two correction conventions, which shifts one against the other."
    if repeats := len(products) - len({(info.burst_id, info.start.date()) for info in products}):
        yield f"The same burst and date come again in {counted(repeats, 'product')}."
    if other_names := [names[info.path] for info in made_with_another_dem]:
        yield (
            f"The DEM given as --dem is not the one that made {listed(other_names)}. "
            "Where their heights differ, so will the errors."
        )


def absolute_warnings(rows: Sequence[Measurement], method: Method) -> Iterator[str]:
    """Yield warnings about what the absolute error leaves out or measures poorly."""
    used = [row for row in rows if row.status == "ok"]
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
    if any(row.pixel_range_cells > COARSE_CELLS for row in used):
        yield (
            "The grid's pixels are nearly twice as long as the resolution in range, or more, as on "
            "some polar grids. Some peaks may then be misplaced by metres. Products with a "
            "posting of 5 m on both axes avoid this."
        )
    if method == "fft":
        yield (
            "A 5 x 10 m grid aliases the FFT method, which then adds a scatter of decimetres. "
            "The default, --method fit, does not."
        )
