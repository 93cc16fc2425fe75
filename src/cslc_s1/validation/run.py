"""Validation from end to end: location errors, a verdict and a report (ATBD section 6)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from pathlib import Path
from typing import Any

from cslc_s1.ancillary.datum_statement import Datum
from cslc_s1.ancillary.reflectors import Reflector, read_reflectors
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.io.files import check_writable
from cslc_s1.product.find import find_cslcs
from cslc_s1.product.image_layers import CARRIER
from cslc_s1.product.read import ProductInfo
from cslc_s1.reporting.pages import publishing_report
from cslc_s1.reporting.statistics import grouped
from cslc_s1.reporting.tables import write_csv, write_json
from cslc_s1.threads import available_cores, thread_pool
from cslc_s1.validation import warnings
from cslc_s1.validation.absolute import Measurement, Method, ReflectorCheck
from cslc_s1.validation.evidence import Evidence, Mention, product_names
from cslc_s1.validation.peaks import Chip
from cslc_s1.validation.prediction import Dems, ReflectorDem
from cslc_s1.validation.products import may_be_product, open_cslc
from cslc_s1.validation.relative import DateShift, Network
from cslc_s1.validation.report import write_report
from cslc_s1.validation.summary import (
    Inputs,
    ValidationSummary,
    check_absolute,
    check_relative,
    overall_verdict,
    verdict_lines,
)
from cslc_s1.version import __version__

_CSV_DECIMALS = 4


@dataclass(frozen=True, kw_only=True)
class Validation:
    """The summary, table rows and report that `validate` wrote."""

    summary: ValidationSummary
    measurements: list[Measurement]
    shifts: list[DateShift]
    report: Path

    @property
    def passed(self) -> bool:
        """Whether the products were shown to meet the requirements."""
        return self.summary.verdict == "pass"

    @property
    def readable_passed(self) -> bool:
        """Whether the products would pass without the files that cannot be read."""
        summary = self.summary
        unproven = [each for each in summary.unproven if each.product not in summary.unreadable]
        return overall_verdict(summary.absolute, summary.relative, unproven) == "pass"

    @property
    def verdict_lines(self) -> list[str]:
        """The verdict in words: a headline, each requirement, and all that it names."""
        return verdict_lines(self.summary)


def validate(
    products: Sequence[Path],
    out: Path,
    *,
    reflectors: Path | None = None,
    dem: Path | None = None,
    dem_datum: Datum | None = None,
    method: Method = "fit",
    plate: str | None = None,
    reference_date: date | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Validation:
    """Measure CSLCs, or folders of them; write ale.csv, rle.csv, summary.json and report.html."""
    check_writable(out)
    table_warnings: list[str] = []
    table = read_reflectors(reflectors, plate, table_warnings.append) if reflectors else []
    cslcs, unreadable = find_cslcs(products)
    _check_request(cslcs, bool(table), method, reference_date)
    if dem_datum and not dem:
        raise ConfigError("--dem-datum describes the DEM given as --dem. Give that too.")
    dems = Dems(dem, dem_datum)
    dem_of = {info.path: dems.of(info) for info in cslcs} if table else {}
    work = _Work(table, method, dem_of, unreadable)
    for stack in grouped(cslcs, lambda info: info.burst_id).values():
        for info in stack:
            if progress:
                progress(f"{info.burst_id} {info.start:%F}", work.tried, len(cslcs))
            work.add(info, correlate=len(stack) > 1)
        work.finish_burst(reference_date)
    if not work.measured:
        raise InputError(unreadable[str(cslcs[0].path)])

    inputs = Inputs(
        products=[str(info.path) for info in work.measured],
        reflectors=str(reflectors) if reflectors else None,
        dem=", ".join(dems.used) or None,
        plate=plate,
        method=method,
    )
    of_products = list(warnings.product_warnings(work.measured, dems.made_with_another))
    summary = _summarize(work, inputs, table_warnings + of_products)
    report = out / "report.html"
    chips = [work.chips[each.name] for each in table if each.name in work.chips]
    with publishing_report(out) as draft:
        _write_rows(draft / "ale.csv", Measurement, work.measurements)
        _write_rows(draft / "rle.csv", DateShift, work.shifts)
        write_json(draft / "summary.json", summary.model_dump())
        write_report(
            draft / report.name, summary, work.measured, work.measurements, work.shifts, chips
        )
    return Validation(
        summary=summary, measurements=work.measurements, shifts=work.shifts, report=report
    )


@dataclass
class _Work:
    """The results so far. Each product is opened once, and a damaged one costs only itself."""

    reflectors: list[Reflector]
    method: Method
    dems: dict[Path, ReflectorDem | None]  # by product
    unreadable: dict[str, str]
    tried: int = 0
    measured: list[ProductInfo] = field(default_factory=list)
    measurements: list[Measurement] = field(default_factory=list)
    shifts: list[DateShift] = field(default_factory=list)
    chips: dict[str, tuple[Measurement, Chip]] = field(default_factory=dict)
    recorded_warnings: list[tuple[Path, str]] = field(default_factory=list)
    network: Network | None = None

    def add(self, info: ProductInfo, *, correlate: bool) -> None:
        self.tried += 1
        try:
            with open_cslc(info) as cslc, thread_pool(available_cores()) as pool:
                network = (self.network or Network(cslc)) if correlate else None
                speckle = pool.submit(network.speckle_of, cslc) if network else None
                check = ReflectorCheck(cslc=cslc, method=self.method, dem=self.dems.get(info.path))
                found = list(check.measure(self.reflectors))
                if network and speckle:
                    network.add(info, speckle.result())
                    self.network = network
        except InputError as error:
            self.unreadable[str(info.path)] = str(error)
            return
        self.measured.append(info)
        self.recorded_warnings += [(info.path, warning) for warning in cslc.warnings]
        for row, chip in found:
            self.measurements.append(row)
            shown = self.chips.get(row.reflector)
            if chip and (not shown or _chip_priority(row) >= _chip_priority(shown[0])):
                self.chips[row.reflector] = row, chip

    def finish_burst(self, reference_date: date | None) -> None:
        if self.network:
            self.shifts += self.network.solve(reference_date)
        self.network = None


def _chip_priority(row: Measurement) -> tuple[bool, bool]:
    """Rank a reflector's chips. The report shows the last of the highest rank."""
    return row.is_beyond_limit, row.status == "ok"


def _check_request(
    cslcs: Sequence[ProductInfo], has_reflectors: bool, method: Method, reference_date: date | None
) -> None:
    if not has_reflectors and len({info.burst_id for info in cslcs}) == len(cslcs):
        raise ConfigError(
            "No burst has two products to compare, so there is nothing to measure. "
            "Give a reflector table as --reflectors, or more dates."
        )
    dates = sorted({info.start.date() for info in cslcs})
    if reference_date and reference_date not in dates:
        nearest = min(dates, key=lambda day: abs(day - reference_date))
        raise ConfigError(
            f"No product is of {reference_date}. The nearest --reference-date is {nearest}."
        )
    bare = [info for info in cslcs if CARRIER not in info.layers]
    if has_reflectors and method == "fft" and bare:
        raise InputError(
            f"{bare[0].path} has no phase layers, which --method fft must remove before it "
            "oversamples. Use --method fit, which needs none."
        )


def _summarize(work: _Work, inputs: Inputs, input_warnings: list[str]) -> ValidationSummary:
    absolute = check_absolute(work.measurements) if work.reflectors else None
    relative = check_relative(work.shifts) if work.shifts else None
    evidence = Evidence(
        products=work.measured, measurements=work.measurements, shifts=work.shifts, dem=inputs.dem
    )
    if absolute and evidence.against_reflectors:
        absolute = absolute.undecided_unless_failed()
    elif relative and evidence.unproven:
        relative = relative.undecided_unless_failed()
    unproven = evidence.unproven + [
        Mention(name=path, product=path, reason="it cannot be read")
        for path in work.unreadable
        if may_be_product(Path(path))
    ]
    names = product_names(work.measured)
    return ValidationSummary(
        software=f"cslc-s1 {__version__}",
        verdict=overall_verdict(absolute, relative, unproven),
        absolute=absolute,
        relative=relative,
        warnings=[
            *input_warnings,
            *(warnings.absolute_warnings(work.measurements, work.method) if absolute else ()),
        ],
        unreadable=work.unreadable,
        inputs=inputs,
        offenders=list(evidence.offenders()),
        unproven=unproven,
        left_out=list(evidence.left_out()),
        reflectors_elsewhere=evidence.elsewhere(),
        recorded_warnings=[
            Mention(name=names[path], product=str(path), reason=warning.removesuffix("."))
            for path, warning in work.recorded_warnings
        ],
    )


def _write_rows(path: Path, kind: type, rows: Sequence[Any]) -> None:
    def rounded(value: Any) -> Any:
        # Adding 0.0 turns -0.0 into 0.0.
        return round(float(value), _CSV_DECIMALS) + 0.0 if isinstance(value, float) else value

    columns = [column.name for column in fields(kind)]
    write_csv(path, columns, ({key: rounded(getattr(row, key)) for key in columns} for row in rows))
