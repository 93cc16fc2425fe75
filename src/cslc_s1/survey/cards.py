"""Each reflector's card in the report: its chip, and the cuts through its peak."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.reporting.plots import png_uri
from cslc_s1.reporting.statistics import ErrorStatistics, grouped
from cslc_s1.survey.result import ChipPicture, Quality, Result
from cslc_s1.validation.point_target import CUT_WIDTHS, decibels

DEPTH_DB = 50  # below the peak, of the chips and the cuts


@dataclass(frozen=True, slots=True, kw_only=True)
class Cut:
    """A cut as the points of an SVG polyline: x from 0 to 100, and decibels under the peak."""

    axis: str
    points: str
    half_span_m: float
    width_m: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Card:
    """One reflector in one stack, shown by its latest measured pass, or else by its latest."""

    shown: Result
    rows: int
    measured: int
    rcs_dbm2: ErrorStatistics  # of every pass with a peak, as is the next
    expected_rcs_dbm2: ErrorStatistics
    chip_uri: str
    cuts: Sequence[Cut]


def reflector_cards(results: Sequence[Result], most: int) -> tuple[list[Card], int]:
    """Return the first cards, those without a measurement first, and the count of all."""
    groups = grouped(
        (result for result in results if result.picture),
        lambda result: (result.look.reflector, result.look.origin.sensor, result.look.origin.stack),
    ).values()
    ordered = sorted(groups, key=lambda own: any(result.status == "ok" for result in own))
    return [_card(own) for own in ordered[:most]], len(ordered)


def _card(results: Sequence[Result]) -> Card:
    shown = max(results, key=lambda result: (result.status == "ok", result.look.when))
    qualities = [result.quality for result in results if result.quality]
    assert shown.picture is not None
    return Card(
        shown=shown,
        rows=len(results),
        measured=sum(result.status == "ok" for result in results),
        rcs_dbm2=ErrorStatistics.of(decibels(q.rcs_m2) for q in qualities if q.rcs_m2),
        expected_rcs_dbm2=ErrorStatistics.of(
            decibels(q.expected_rcs_m2) for q in qualities if q.expected_rcs_m2
        ),
        chip_uri=_chip_uri(shown.picture),
        cuts=_cuts(shown.quality) if shown.quality else [],
    )


def _chip_uri(picture: ChipPicture) -> str:
    from matplotlib.image import imsave

    buffer = io.BytesIO()
    power_db = picture.power_db.astype(float)
    imsave(buffer, power_db, vmin=-DEPTH_DB, vmax=0, cmap="gray")
    return png_uri(buffer.getvalue())


def _cuts(quality: Quality) -> list[Cut]:
    response = quality.response
    return [
        _cut("Range", response.range_cut, response.range_width * quality.sample_m),
        _cut("Azimuth", response.azimuth_cut, response.azimuth_width * quality.line_m),
    ]


def _cut(axis: str, power: FloatArray, width_m: float) -> Cut:
    under_db = -10 * np.log10(power.clip(10 ** (-DEPTH_DB / 10), 1))
    places = np.linspace(0, 100, len(power))
    points = " ".join(f"{x:.1f},{y:z.1f}" for x, y in zip(places, under_db, strict=True))
    return Cut(axis=axis, points=points, half_span_m=CUT_WIDTHS[-1] * width_m, width_m=width_m)
