"""The validation's `report.html`: the verdict first, then the evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from cslc_s1.product.read import ProductInfo
from cslc_s1.reporting.pages import counted, write_page
from cslc_s1.reporting.statistics import ErrorStatistics, grouped
from cslc_s1.validation import figures
from cslc_s1.validation.absolute import SEARCH_RADIUS_M, Measurement
from cslc_s1.validation.peaks import Chip
from cslc_s1.validation.relative import DateShift
from cslc_s1.validation.requirements import ABSOLUTE, RELATIVE
from cslc_s1.validation.summary import ValidationSummary

_PARTS = (
    "ground_range_sigma_m",
    "azimuth_sigma_m",
    "scr_db",
    "peak_to_clutter_db",
    "above_dem_m",
    "height_east_m",
    "height_north_m",
)


@dataclass(frozen=True, kw_only=True)
class _Picture:
    """A chip as SVG places it: metres from the predicted position, with y downward."""

    row: Measurement
    uri: str
    box: tuple[float, float, float, float]  # left, top, width, height

    @classmethod
    def of(cls, row: Measurement, chip: Chip) -> Self:
        width_m, height_m = np.abs(chip.step_m)
        columns = np.abs(chip.x_m) <= SEARCH_RADIUS_M + width_m
        rows = np.abs(chip.y_m[:, 0]) <= SEARCH_RADIUS_M + height_m
        left_m, top_m = chip.x_m[columns][0] - width_m / 2, -chip.y_m[rows][0, 0] - height_m / 2
        return cls(
            row=row,
            uri=figures.chip_image(chip.pixels[np.ix_(rows, columns)]),
            box=(left_m, top_m, columns.sum() * width_m, rows.sum() * height_m),
        )


def write_report(
    path: Path,
    summary: ValidationSummary,
    products: Sequence[ProductInfo],
    measurements: Sequence[Measurement],
    shifts: Sequence[DateShift],
    chips: Sequence[tuple[Measurement, Chip]],
) -> None:
    """Write the validation's page, with its figures and a chip of each reflector."""
    used = [row for row in measurements if row.status == "ok"]
    placed = (row for row in measurements if math.isfinite(row.predicted_x_m))
    maps = {
        epsg: figures.reflector_map(rows, [info for info in products if info.grid.epsg == epsg])
        for epsg, rows in grouped(placed, lambda row: row.epsg).items()
    }
    write_page(
        path,
        Path(__file__).with_name("report.html"),
        summary=summary,
        subject=_subject(products),
        counted=counted,
        figures=_absolute_figures(used) | _relative_figures(shifts),
        parts={name: ErrorStatistics.of(getattr(row, name) for row in used) for name in _PARTS},
        maps=maps,
        shifts=shifts,
        pictures=[_Picture.of(row, chip) for row, chip in chips],
        reach_m=SEARCH_RADIUS_M,
        chip_range_db=figures.CHIP_RANGE_DB,
    )


def _subject(products: Sequence[ProductInfo]) -> str:
    bursts = sorted({str(info.burst_id) for info in products})
    days = sorted({info.start.date() for info in products})
    where = f"{len(bursts)} bursts" if len(bursts) > 1 else f"burst {bursts[0]}"
    when = f"{days[0]} to {days[-1]}" if len(days) > 1 else days[0]
    software = " and ".join(sorted({info.software for info in products}))
    return f"{counted(len(products), 'product')} of {where}, {when}, made by {software}"


def _absolute_figures(used: Sequence[Measurement]) -> dict[str, str]:
    if not used:
        return {}
    drawn = {
        "scatter": figures.scatter(used, ABSOLUTE),
        "close": figures.scatter(used, None),
        "time": figures.against_burst_time(used),
        "range": figures.against_range(used),
    }
    if len({row.date for row in used}) > 1:
        drawn["dates"] = figures.against_date(used, ABSOLUTE)
    return drawn


def _relative_figures(shifts: Sequence[DateShift]) -> dict[str, str]:
    used = [row for row in shifts if row.status == "ok"]
    if not used:
        return {}
    references = [row for row in shifts if row.status == "reference"]
    return {
        "relative_scatter": figures.scatter(used, RELATIVE),
        "relative_dates": figures.against_date([*references, *used], RELATIVE),
    }
