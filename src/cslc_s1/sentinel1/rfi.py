"""ESA's report of radio-frequency interference in a burst, annotated from IPF 3.40 on."""

from dataclasses import dataclass
from datetime import datetime

from cslc_s1.io.xml import XmlNode
from cslc_s1.sentinel1.archive import SafeArchive, nearest_record
from cslc_s1.sentinel1.burst import Burst

_PROCESSING = "imageAnnotation/processingInformation"
_FARTHEST_REPORT_S = 1.3  # half a beam cycle; real reports bear their burst's own time
_TIME, _FREQUENCY = "timeDomainRfiReport", "frequencyDomainRfiBurstReport"
_COUNTS = {
    "frequency_domain_rfi_report/num_sub_blocks": f"{_FREQUENCY}/numSubBlocks",
    "frequency_domain_rfi_report/sub_block_size": f"{_FREQUENCY}/subBlockSize",
}
_MEASURES = {
    "in_band_out_band_power_ratio": "inBandOutBandPowerRatio",
    "time_domain_rfi_report/percentage_affected_lines": f"{_TIME}/percentageAffectedLines",
    "time_domain_rfi_report/avg_percentage_affected_samples": (
        f"{_TIME}/avgPercentageAffectedSamples"
    ),
    "time_domain_rfi_report/max_percentage_affected_samples": (
        f"{_TIME}/maxPercentageAffectedSamples"
    ),
    "frequency_domain_rfi_report/percentage_blocks_persistent_rfi": (
        f"{_FREQUENCY}/percentageBlocksPersistentRfi"
    ),
    "frequency_domain_rfi_report/max_percentage_bw_affected_persistent_rfi": (
        f"{_FREQUENCY}/maxPercentageBWAffectedPersistentRfi"
    ),
    "frequency_domain_rfi_report/isolated_rfi_report/percentage_affected_lines": (
        f"{_FREQUENCY}/isolatedRfiReport/percentageAffectedLines"
    ),
    "frequency_domain_rfi_report/isolated_rfi_report/max_percentage_affected_bw": (
        f"{_FREQUENCY}/isolatedRfiReport/maxPercentageAffectedBW"
    ),
}


@dataclass(frozen=True, kw_only=True)
class RfiReport:
    """The interference that ESA's processor found in a burst, and how it was mitigated."""

    mitigation_performed: str  # the strategy: Never, BasedOnNoiseMeas or Always
    mitigation_domain: str
    swath: str
    time: datetime
    figures: dict[str, float]  # by OPERA's names; most exist only where RFI was mitigated


def read_rfi(archive: SafeArchive, burst: Burst) -> RfiReport | None:
    """Return a burst's RFI report, or None if the SAFE has none for that very burst."""
    found = nearest_record(archive, burst, "rfi", "rfiBurstReportList/rfiBurstReport")
    if found is None:
        return None
    _, report = found
    if abs((report.time("azimuthTime") - burst.start).total_seconds()) > _FARTHEST_REPORT_S:
        return None
    processing = archive.xml(burst.annotation_member).one(_PROCESSING)
    performed, domain = (
        processing.text(field) if processing.has(field) else "Not available"
        for field in ("rfiMitigationPerformed", "rfiMitigationDomain")
    )
    figures = {name: _measure(report, path) for name, path in _MEASURES.items() if report.has(path)}
    figures |= {name: _count(report, path) for name, path in _COUNTS.items() if report.has(path)}
    return RfiReport(
        mitigation_performed=performed,
        mitigation_domain=domain,
        swath=report.text("swath"),
        time=report.time("azimuthTime"),
        figures=figures,
    )


def _measure(report: XmlNode, path: str) -> float:
    """Return one figure of a report. A ratio of powers may be NaN or infinite in a sound file."""
    values = report.numbers(path)
    if values.size != 1:
        raise report.invalid(f"its {path} is not one number")
    return float(values[0])


def _count(report: XmlNode, path: str) -> int:
    if not 0 <= (count := report.integer(path)) < 1 << 32:
        raise report.invalid(f"its {path} is {count}")
    return count
