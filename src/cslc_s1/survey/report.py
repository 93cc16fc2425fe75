"""The files that a survey writes."""

from collections.abc import Sequence
from pathlib import Path

from cslc_s1.io.atomic import publishing
from cslc_s1.reporting.pages import write_page
from cslc_s1.reporting.statistics import ErrorStatistics
from cslc_s1.reporting.tables import write_csv, write_json
from cslc_s1.survey.calibration import calibration_yaml
from cslc_s1.survey.figures import error_plots, stage_plots
from cslc_s1.survey.result import Result
from cslc_s1.survey.statistics import measured
from cslc_s1.survey.summary import SurveySummary
from cslc_s1.survey.table import COLUMNS, row_of
from cslc_s1.survey.terms import survey_terms

REPORT = "report.html"
_TEMPLATE = Path(__file__).with_name("survey.html")
_MOST_ROWS_LISTED = 200
_QUALITY = {
    "range_width_m": "3 dB width, range (m)",
    "azimuth_width_m": "3 dB width, azimuth (m)",
    "peak_power_db": "Peak power (dB)",
    "rcs_dbm2": "Radar cross section (dBm²)",
    "scr_db": "Signal to clutter (dB)",
    "islr_db": "ISLR (dB)",
    **{f"pslr_{side}_db": f"PSLR, {side} (dB)" for side in ("early", "late", "near", "far")},
}


def write_survey(folder: Path, results: Sequence[Result], summary: SurveySummary) -> None:
    """Write `survey.csv`, `summary.json`, `calibration.yaml` and `report.html`."""
    rows, good = [row_of(result) for result in results], measured(results)
    good_rows = [row for row in rows if row["status"] == "ok"]
    snippet = calibration_yaml(summary.calibration)
    write_csv(folder / "survey.csv", COLUMNS, rows)
    write_json(folder / "summary.json", summary)
    with publishing(folder / "calibration.yaml") as draft:
        draft.write_text(snippet, encoding="utf-8")
    quality = {
        label: ErrorStatistics.of(row[column] for row in good_rows if row.get(column) is not None)
        for column, label in _QUALITY.items()
    }
    left_out = [row for row in rows if row["status"] != "ok" or row["outlier"]]
    write_page(
        folder / REPORT,
        _TEMPLATE,
        summary=summary,
        terms=survey_terms(),
        snippet=snippet,
        dates=sorted({row["date"] for row in rows}),
        plots=error_plots(good) if good else [],
        stages=list(stage_plots(good)) if good else [],
        quality={label: figures for label, figures in quality.items() if figures.count},
        left_out=left_out[:_MOST_ROWS_LISTED],
        left_out_count=len(left_out),
    )
