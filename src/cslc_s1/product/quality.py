"""A CSLC's `/quality_assurance`, and its copy as JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from cslc_s1.ancillary.land import is_land
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.product.datasets import put, put_all
from cslc_s1.product.overview import Overview
from cslc_s1.product.statistics import write_statistics
from cslc_s1.sentinel1.rfi import RfiReport

JSON_FORMAT_VERSION = 1

# The share on land holds to about 0.1 % with the first. A crop gets fewer, since they would be much
# closer together than the shorelines' accuracy of 5 km.
_LAND_SAMPLES, _FEWEST_LAND_SAMPLES, _LAND_SAMPLE_M2 = 10_000, 1000, 200.0**2
_RFI_FIGURES = {
    "in_band_out_band_power_ratio": "Ratio of the power inside the chirp's band to that outside",
    "percentage_affected_lines": "Percentage of the raw lines with interference (RFI)",
    "avg_percentage_affected_samples": "Mean percentage of samples with RFI, in lines with any",
    "max_percentage_affected_samples": "Greatest percentage of one line's samples with RFI",
    "num_sub_blocks": "Number of blocks in which the burst was examined for RFI",
    "sub_block_size": "Number of lines in each block that was examined for RFI",
    "percentage_blocks_persistent_rfi": "Percentage of the blocks with persistent RFI",
    "max_percentage_bw_affected_persistent_rfi": "Greatest percentage of a block's band with RFI",
    "max_percentage_affected_bw": "Greatest percentage of a line's band with RFI",
}


def write_image_quality(file: h5py.File, overviews: Mapping[str, Overview]) -> None:
    """Write the statistics of each polarization, and the land and valid shares of the first."""
    for polarization, overview in overviews.items():
        write_statistics(file, f"data/{polarization}/power", overview.power)
        write_statistics(file, f"data/{polarization}/phase", overview.phase)
    first = next(iter(overviews.values()))
    count = first.power.count
    valid_percent = 100 * (count - first.zero_count) / count if count else 0.0
    put_all(
        file.create_group("quality_assurance/pixel_classification"),
        ("percent_land_pixels", land_percent(first), "Percentage of the burst's pixels on land"),
        (
            "percent_valid_pixels",
            valid_percent,
            "Percentage of the burst's pixels that are not zero",
        ),
    )


def land_percent(overview: Overview) -> float:
    """Return the percentage of the burst's pixels on land, judged at evenly spread cells."""
    area_m2 = overview.power.count * overview.grid.x_spacing_m * overview.grid.y_spacing_m
    samples = int(np.clip(area_m2 / _LAND_SAMPLE_M2, _FEWEST_LAND_SAMPLES, _LAND_SAMPLES))
    step = max(math.isqrt(int(np.count_nonzero(overview.counts)) // samples), 1)
    counts = overview.counts[step // 2 :: step, step // 2 :: step]
    rows, columns = np.nonzero(counts)
    if not rows.size:
        return 0.0
    x_m, y_m = overview.cell_centres_m(step // 2 + step * rows, step // 2 + step * columns)
    land = is_land(*to_lon_lat(overview.grid.epsg, x_m, y_m))
    return 100 * float(np.average(land, weights=counts[rows, columns].astype(float)))


def write_rfi(file: h5py.File, polarization: str, report: RfiReport | None) -> None:
    """Write ESA's report on radio-frequency interference (RFI), or that there is none."""
    group = file.create_group(f"quality_assurance/rfi_information/{polarization}")
    put(group, "is_rfi_info_available", report is not None, "Whether the SAFE reports on RFI")
    if report is None:
        return
    put_all(
        group,
        ("rfi_mitigation_performed", report.mitigation_performed, "Rule by which ESA removes RFI"),
        ("rfi_mitigation_domain", report.mitigation_domain, "Domain in which ESA removes RFI"),
        ("rfi_burst_report/swath", report.swath, "Swath of the RFI report"),
        ("rfi_burst_report/azimuth_time", report.time, "Azimuth time of the RFI report, UTC"),
    )
    for path, value in report.figures.items():
        put(group, f"rfi_burst_report/{path}", value, _RFI_FIGURES[path.rpartition("/")[2]])


def quality_json(file: h5py.File) -> str:
    """Return `/quality_assurance` of a CSLC or static product as JSON, under OPERA's keys."""
    groups = _plain(file["quality_assurance"])
    statistics = groups.get("statistics", {})
    document = {
        "format_version": JSON_FORMAT_VERSION,
        "raster_statistics": statistics.pop("data", {}) | statistics,
        "pixel_classification_percentatges": groups.get("pixel_classification", {}),  # sic
        "rfi_information": groups.get("rfi_information", {}),
        "orbit_information": groups.get("orbit_information", {}),
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _plain(item: h5py.Group | h5py.Dataset) -> dict[str, Any]:
    """Return a group or a scalar dataset as values that JSON can hold."""
    if isinstance(item, h5py.Group):
        return {name: _plain(member) for name, member in item.items()}
    value = item[()].item()
    if isinstance(value, bytes):
        value = value.decode()
    elif not math.isfinite(value):
        value = None
    return {"value": value, "description": item.attrs["description"].decode()}
