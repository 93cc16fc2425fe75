"""The evidence for each product: which miss a limit, which were not shown to meet it, and why."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field

from cslc_s1.product.read import ProductInfo
from cslc_s1.reporting.pages import counted
from cslc_s1.reporting.statistics import grouped
from cslc_s1.validation.absolute import Measurement
from cslc_s1.validation.relative import NO_SHIFT_REASONS, DateShift
from cslc_s1.wording import listed

_FARTHEST_FROM_DEM_M = 10.0


class Mention(BaseModel):
    """A product or a reflector that the verdict names."""

    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)

    name: str = Field(description="Of the reflector, or of the product's file")
    product: str | None = Field(default=None, description="Its path; null for a reflector")
    reason: str


def product_names(products: Sequence[ProductInfo]) -> dict[Path, str]:
    """Return the shortest name that tells each product from the others: its file's, or its path."""
    counts = Counter(info.path.name for info in products)
    return {
        info.path: info.path.name if counts[info.path.name] == 1 else str(info.path)
        for info in products
    }


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """All that was measured, sorted by what it shows of each product."""

    products: Sequence[ProductInfo]
    measurements: Sequence[Measurement]
    shifts: Sequence[DateShift]
    dem: str | None

    @cached_property
    def against_reflectors(self) -> dict[Path, str]:
        """The products whose reflectors forbid a pass, with the reason."""
        seen = {(row.reflector, row.burst_id) for row in self.measurements if row.status == "ok"}
        reasons = {path: self._why_no_pass(rows, seen) for path, rows in self._rows.items()}
        return {path: reason for path, reason in reasons.items() if reason}

    @cached_property
    def unproven(self) -> list[Mention]:
        """The products that nothing shows to be in place, or whose reflectors forbid a pass."""
        reasons = {}
        for info in self.products:
            if reason := self.against_reflectors.get(info.path):
                reasons[info.path] = reason
            elif info.path not in self._located | self._compared:
                alone = "it is the only product of its burst"
                reason = self._uncompared.get(info.path, alone)
                unmeasured = "no reflector was measured in it, and " if self.measurements else ""
                reasons[info.path] = unmeasured + reason
        return self._mentions(reasons)

    def offenders(self) -> Iterator[Mention]:
        """Yield each product that lies beyond a limit, then each reflector that does elsewhere."""
        strays, errors = [], defaultdict(list)
        for path, rows in self._rows.items():
            used = [row for row in rows if row.status == "ok"]
            beyond = [row for row in used if row.is_beyond_limit]
            if 2 * len(beyond) > len(used):
                errors[path].append(
                    f"{_error(beyond)} at {len(beyond)} of {counted(len(used), 'reflector')}"
                )
            else:
                strays += beyond
        for shift in self.shifts:
            if shift.is_beyond_limit:
                errors[shift.product].append(f"{_error([shift])} from {shift.reference_date}")
        yield from self._mentions({path: "; ".join(parts) for path, parts in errors.items()})
        for name, rows in grouped(strays, lambda row: row.reflector).items():
            yield Mention(name=name, reason=f"{_error(rows)} {_where(rows)}")

    def left_out(self) -> Iterator[Mention]:
        """Yield what one of the two checks could not use, unless it is named as unproven."""
        unproven = {each.product for each in self.unproven}
        reasons = {
            path: f"not compared with other dates, since {reason}"
            for path, reason in self._uncompared.items()
        }
        if self.measurements:
            only_compared = "only compared with other dates, since no reflector was measured in it"
            reasons |= {path: only_compared for path in self._names if path not in self._located}
        yield from (each for each in self._mentions(reasons) if each.product not in unproven)
        unused = (row for row in self.measurements if row.status != "ok" and row.is_inside)
        for (name, status), rows in grouped(unused, lambda r: (r.reflector, r.status)).items():
            yield Mention(name=name, reason=f"{status}, {rows[0].reason}, {_where(rows)}")

    def elsewhere(self) -> list[str]:
        """Return the names of the reflectors that lie in no product."""
        rows = grouped(self.measurements, lambda row: row.reflector)
        return [name for name in rows if not any(row.is_inside for row in rows[name])]

    @cached_property
    def _names(self) -> dict[Path, str]:
        return product_names(self.products)

    @cached_property
    def _rows(self) -> dict[Path, list[Measurement]]:
        return grouped(self.measurements, lambda row: row.product)

    @cached_property
    def _located(self) -> set[Path]:
        """The products in which a reflector was measured."""
        return {row.product for row in self.measurements if row.status == "ok"}

    @cached_property
    def _compared(self) -> set[Path]:
        """The products that were measured against another date of their burst."""
        bursts = {row.burst_id for row in self.shifts if row.status == "ok"}
        linked = ("ok", "reference", "same_date")
        return {r.product for r in self.shifts if r.status in linked and r.burst_id in bursts}

    @cached_property
    def _uncompared(self) -> dict[Path, str]:
        return {
            row.product: NO_SHIFT_REASONS[row.status]
            for row in self.shifts
            if row.product not in self._compared
        }

    def _why_no_pass(self, rows: Sequence[Measurement], seen: set[tuple[str, str]]) -> str | None:
        """Return why a product's reflectors forbid a pass, if they do.

        A reflector should be there if it is known to face the sensor, or shows on another date.
        One of unknown pointing may face away, so it counts only where none is found.
        """
        found = [row for row in rows if row.status == "ok"]
        missing = [
            row.reflector
            for row in rows
            if row.status in ("weak", "crowded")
            and (
                not found
                or math.isfinite(row.off_boresight_deg)
                or (row.reflector, row.burst_id) in seen
            )
        ]
        if len(missing) > len(found):
            expected = counted(len(missing) + len(found), "reflector")
            return f"{len(missing)} of its {expected} cannot be found ({listed(missing)})"
        heights_m = [abs(row.above_dem_m) for row in found]
        if not all(map(math.isfinite, heights_m)):
            return (
                "the DEM that made it is not at hand, and each metre that a reflector stands above "
                "that moves it 1.0 to 1.7 m in range; give the DEM as --dem"
            )
        heights_m += [math.inf for row in rows if row.status == "off_dem"]
        if heights_m and (median_m := statistics.median_low(heights_m)) > _FARTHEST_FROM_DEM_M:
            if math.isinf(median_m):
                return f"most of its reflectors are off the DEM {self.dem} or far from its heights"
            return (
                f"its reflectors lie a median of {median_m:.1f} m above or below the DEM "
                f"{self.dem}, which displaces the ground; check the datum of both"
            )
        return None

    def _mentions(self, reasons: Mapping[Path, str]) -> list[Mention]:
        return [
            Mention(name=self._names[path], product=str(path), reason=reason)
            for path, reason in reasons.items()
        ]


def _error(rows: Sequence[Measurement] | Sequence[DateShift]) -> str:
    """Return the error of a row in words; of several, that of the middle one by size."""
    errors_m = sorted(
        ((row.ground_range_m, row.azimuth_m) for row in rows), key=lambda e: math.hypot(*e)
    )
    return "{:+z.2f} m in ground range and {:+z.2f} m in azimuth".format(*errors_m[len(rows) // 2])


def _where(rows: Sequence[Measurement]) -> str:
    dates = sorted({str(row.date) for row in rows})
    return f"in {counted(len(rows), 'product')} ({listed(dates)})"
