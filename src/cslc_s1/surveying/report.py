"""The files that a survey writes."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, time
from pathlib import Path
from typing import Any

import numpy as np

from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.io.atomic import publish_text
from cslc_s1.reporting.pages import publishing_report, write_page
from cslc_s1.reporting.statistics import ErrorStatistics, grouped
from cslc_s1.reporting.tables import write_csv, write_json
from cslc_s1.surveying.calibration import calibration_yaml
from cslc_s1.surveying.figures import (
    DEPTH_DB,
    cross_section_plots,
    error_plots,
    reflector_cards,
    step_plots,
)
from cslc_s1.surveying.models.inputs import option_of
from cslc_s1.surveying.request import OPTIONS
from cslc_s1.surveying.result import Quality, RadarPrediction, Result
from cslc_s1.surveying.statistics import measured
from cslc_s1.surveying.summary import SurveySummary
from cslc_s1.surveying.terms import survey_terms
from cslc_s1.validation.point_target import decibels

REPORT = "report.html"
_TEMPLATE = Path(__file__).with_name("survey.html")
_MOST_ROWS_LISTED = _MOST_CARDS = 200
_SHOWN_ELSEWHERE = ("out", "safes", "observations")  # of the settings
_QUALITY = {
    "range_width_m": "3 dB width, range (m)",
    "azimuth_width_m": "3 dB width, azimuth (m)",
    "peak_power_db": "Peak power (dB)",
    "rcs_dbm2": "Radar cross section (dBm²)",
    "expected_rcs_dbm2": "Expected cross section (dBm²)",
    "scr_db": "Signal to clutter (dB)",
    "islr_db": "ISLR (dB)",
    **{f"pslr_{side}_db": f"PSLR, {side} (dB)" for side in ("early", "late", "near", "far")},
}

# Each column, with the decimals that are written of it; None for text.
_DECIMALS: dict[str, Any] = {
    **dict.fromkeys(("reflector", "date", "burst_id")),
    **dict.fromkeys(("range_m", "azimuth_m"), 5),
    **dict.fromkeys(("status", "outlier", "note", "sensor", "stack", "swath", "processor")),
    "burst_position": None,
    "burst_fraction": 4,
    **dict.fromkeys(("range_s", "measured_range_time_s", "geometric_range_time_s"), 14),
    **dict.fromkeys(("azimuth_s", "measured_time_s", "geometric_time_s"), 9),
    **dict.fromkeys(("beam_speed_m_s", "incidence_deg", "sensor_azimuth_deg", "doppler_hz"), 3),
    **{f"{name}_{axis}_m": 5 for name, term in survey_terms().items() for axis in term.axes},
    "troposphere_source": None,
    "tec_tecu": 2,
    "ionosphere_rms_m": 5,
    **dict.fromkeys(("line", "sample"), 5),
    **dict.fromkeys(("range_width_m", "azimuth_width_m"), 4),
    **dict.fromkeys(("peak_power_db", "energy_db", "main_lobe_energy_db"), 2),
    **dict.fromkeys(("side_lobe_energy_db", "clutter_power_db", "rcs_dbm2"), 2),
    **dict.fromkeys(("expected_rcs_dbm2", "scr_db", "islr_db"), 2),
    **{f"pslr_{side}_db": 2 for side in ("early", "late", "near", "far")},
    **dict.fromkeys(("orbit_type", "source", "polarization")),
    "instrument_delay_s": 14,
}
COLUMNS = tuple(_DECIMALS)


def write_survey(folder: Path, results: Sequence[Result], summary: SurveySummary) -> None:
    """Write `survey.csv`, `summary.json`, `calibration.yaml` and `report.html`: all, or none."""
    rows, good = [row_of(result) for result in results], measured(results)
    snippet = calibration_yaml(summary.calibration)
    left_out = [row for row in rows if row["status"] != "ok" or row["outlier"]]
    cards, card_count = reflector_cards(results, _MOST_CARDS)
    with publishing_report(folder) as drafts:
        write_csv(drafts / "survey.csv", COLUMNS, rows)
        write_json(drafts / "summary.json", summary)
        publish_text(drafts / "calibration.yaml", snippet)
        write_page(
            drafts / REPORT,
            _TEMPLATE,
            summary=summary,
            options=_options(summary.settings),
            terms=survey_terms(),
            snippet=snippet,
            dates=sorted({row["date"] for row in rows}),
            plots=error_plots(good) if good else [],
            step_plots=step_plots(good, summary.steps) if good else [],
            cross_sections=cross_section_plots(results),
            responses=_responses(rows),
            cards=cards,
            card_count=card_count,
            depth_db=DEPTH_DB,
            left_out=left_out[:_MOST_ROWS_LISTED],
            left_out_count=len(left_out),
        )


def _responses(rows: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, ErrorStatistics]]:
    """Return the figures of the measured responses by sensor and swath, whose bandwidths differ."""
    analysed = [row for row in rows if row["status"] == "ok" and "scr_db" in row]
    return {
        swath: {
            label: ErrorStatistics.of(row[column] for row in own if row[column] is not None)
            for column, label in _QUALITY.items()
        }
        for swath, own in sorted(grouped(analysed, lambda r: f"{r['sensor']} {r['swath']}").items())
    }


def _options(settings: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the values of each option that has any."""
    return {
        OPTIONS.get(name) or option_of(name): [
            str(each) for each in (value if isinstance(value, list | tuple) else [value])
        ]
        for name, value in settings.items()
        if name not in _SHOWN_ELSEWHERE and value not in (None, (), [])
    }


def row_of(result: Result) -> dict[str, Any]:
    """Return a result's row of `survey.csv`, rounded.

    A cell that does not apply is left out, so a correction that was not made is never 0.
    """
    look = result.look
    row: dict[str, Any] = {
        "reflector": look.reflector,
        "date": look.when.date(),
        "burst_id": look.origin.burst_id,
        "range_m": result.range_m,
        "azimuth_m": result.azimuth_m,
        "status": result.status,
        "outlier": result.outlier,
        "note": result.reason,
        "sensor": look.origin.sensor,
        "stack": look.origin.stack,
        "swath": look.origin.swath,
        "processor": look.origin.processor,
        "burst_position": look.burst_position,
        "burst_fraction": look.burst_fraction,
        "orbit_type": look.origin.orbit_kind,
        "source": look.origin.source,
        "polarization": look.origin.polarization,
        "instrument_delay_s": delay.delay_s if (delay := look.radar.instrument_delay) else None,
        **_timing(result),
        **(_corrections(result, result.prediction) if result.prediction else {}),
        **(_quality(result.quality) if result.quality else {}),
    }
    return {
        column: value if value is None or not _DECIMALS[column] else round(value, _DECIMALS[column])
        for column, value in row.items()
    }


def _timing(result: Result) -> dict[str, float | None]:
    """Return the cells of times and geometry: seconds of the UTC day, and two-way range times."""
    look, los = result.look, result.look.los
    epoch_s = (look.epoch - datetime.combine(look.when.date(), time())).total_seconds()
    east, north, up = los.to_sensor_enu
    return {
        "range_s": result.range_s,
        "measured_range_time_s": 2 * result.measured_range_m / SPEED_OF_LIGHT_M_S,
        "geometric_range_time_s": 2 * float(los.range_m) / SPEED_OF_LIGHT_M_S,
        "azimuth_s": result.azimuth_s,
        "measured_time_s": epoch_s + result.measured_time_s,
        "geometric_time_s": epoch_s + float(los.time_s),
        "beam_speed_m_s": float(los.beam_speed_m_s),
        "incidence_deg": float(np.degrees(np.arccos(up))),
        "sensor_azimuth_deg": math.degrees(math.atan2(east, north)) % 360,
        "doppler_hz": look.radar.doppler_hz,
    }


def _corrections(result: Result, prediction: RadarPrediction) -> dict[str, Any]:
    cells = {
        "troposphere_source": prediction.troposphere_source,
        "tec_tecu": prediction.tec_tecu,
        "ionosphere_rms_m": prediction.ionosphere_rms_m,
    }
    for name in prediction.shifts:
        for axis, metres in zip(("range", "azimuth"), result.shift_m(name) or (), strict=True):
            if axis in survey_terms()[name].axes:
                cells[f"{name}_{axis}_m"] = metres
    return cells


def _quality(quality: Quality) -> dict[str, float | None]:
    response, pixel_m2 = quality.response, quality.line_m * quality.sample_m
    powers = {
        "peak_power_db": response.peak_power,
        "energy_db": response.energy * pixel_m2,
        "main_lobe_energy_db": response.main_lobe_energy * pixel_m2,
        "side_lobe_energy_db": response.side_lobe_energy * pixel_m2,
        "clutter_power_db": response.clutter_power,
        "rcs_dbm2": quality.rcs_m2,
        "expected_rcs_dbm2": quality.expected_rcs_m2,
    }
    return {
        "line": response.line,
        "sample": response.sample,
        "range_width_m": response.range_width * quality.sample_m,
        "azimuth_width_m": response.azimuth_width * quality.line_m,
        **{column: decibels(power) if power else None for column, power in powers.items()},
        "scr_db": response.scr_db,
        "islr_db": response.islr_db,
        "pslr_early_db": response.pslr_early_db,
        "pslr_late_db": response.pslr_late_db,
        "pslr_near_db": response.pslr_near_db,
        "pslr_far_db": response.pslr_far_db,
    }
