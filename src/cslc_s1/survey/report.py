"""The files that a survey writes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cslc_s1.io.atomic import publishing
from cslc_s1.reporting.files import publishing_report
from cslc_s1.reporting.pages import write_page
from cslc_s1.reporting.statistics import ErrorStatistics, grouped
from cslc_s1.reporting.tables import write_csv, write_json
from cslc_s1.survey.calibration import calibration_yaml
from cslc_s1.survey.cards import DEPTH_DB, reflector_cards
from cslc_s1.survey.figures import cross_section_plots, error_plots, step_plots
from cslc_s1.survey.models.inputs import option_of
from cslc_s1.survey.request import OPTIONS
from cslc_s1.survey.result import Result
from cslc_s1.survey.statistics import measured
from cslc_s1.survey.summary import SurveySummary
from cslc_s1.survey.table import COLUMNS, row_of
from cslc_s1.survey.terms import survey_terms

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


def write_survey(folder: Path, results: Sequence[Result], summary: SurveySummary) -> None:
    """Write `survey.csv`, `summary.json`, `calibration.yaml` and `report.html`: all, or none."""
    rows, good = [row_of(result) for result in results], measured(results)
    snippet = calibration_yaml(summary.calibration)
    left_out = [row for row in rows if row["status"] != "ok" or row["outlier"]]
    cards, card_count = reflector_cards(results, _MOST_CARDS)
    with publishing_report(folder) as drafts:
        write_csv(drafts / "survey.csv", COLUMNS, rows)
        write_json(drafts / "summary.json", summary)
        with publishing(drafts / "calibration.yaml") as draft:
            draft.write_text(snippet, encoding="utf-8")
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
