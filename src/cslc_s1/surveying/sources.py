"""What each product or table gave a survey, and which rows were left out."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Self

from cslc_s1.reporting.statistics import grouped
from cslc_s1.surveying.look import Origin
from cslc_s1.surveying.result import Result


@dataclass(frozen=True, slots=True, kw_only=True)
class SurveyInput:
    """One product or table that was read, with the labels of the rows that it gave."""

    path: Path
    dates: Sequence[date]
    sensors: Sequence[str]
    swaths: Sequence[str]
    polarizations: Sequence[str]
    processors: Sequence[str]
    orbits: Sequence[str]
    instrument_delays_s: Sequence[float]
    statuses: Mapping[str, int]
    repeats: int  # rows that another product gave too, and that count there

    @classmethod
    def of(cls, path: Path, results: Sequence[Result], repeats: int = 0) -> Self:
        """Return the description of a source from those of its results that count."""
        origins = {result.look.origin for result in results}
        delays = filter(None, (result.look.radar.instrument_delay for result in results))
        return cls(
            path=path,
            dates=sorted({result.look.when.date() for result in results}),
            sensors=_distinct(origin.sensor for origin in origins),
            swaths=_distinct(origin.swath for origin in origins),
            polarizations=_distinct(origin.polarization for origin in origins),
            processors=_distinct(origin.processor for origin in origins),
            orbits=_distinct(map(_orbit, origins)),
            instrument_delays_s=sorted({delay.delay_s for delay in delays}),
            statuses=Counter(result.status for result in results),
            repeats=repeats,
        )

    @property
    def lacks_every_peak(self) -> bool:
        """Whether reflectors should be in its pixels, and none was found."""
        found = {"ok", "saturated", "low_energy"} & self.statuses.keys()
        return not found and bool({"no_peak", "no_data"} & self.statuses.keys())


@dataclass(frozen=True, slots=True, kw_only=True)
class LeftOut:
    """The rows that one status, or the outlier test, keeps out of the statistics."""

    count: int
    dates_by_reflector: Mapping[str, Sequence[date]]  # one for each row


def left_out(results: Sequence[Result]) -> dict[str, LeftOut]:
    """Return the rows that are left out, by status; the outliers go by "outlier"."""
    unused = [result for result in results if result.status != "ok" or result.outlier]
    return {
        cause: LeftOut(
            count=len(rows),
            dates_by_reflector={
                name: [result.look.when.date() for result in own]
                for name, own in grouped(rows, lambda result: result.look.reflector).items()
            },
        )
        for cause, rows in grouped(unused, lambda r: "outlier" if r.outlier else r.status).items()
    }


def _distinct(labels: Iterable[str | None]) -> list[str]:
    return sorted(set(filter(None, labels)))


def _orbit(origin: Origin) -> str:
    """Return the words for an orbit in the list of inputs."""
    if not origin.own_orbit:
        parts = [origin.orbit_kind, *origin.orbit_files]
    elif origin.orbit_frame:
        parts = ["the product's own", origin.orbit_kind, origin.orbit_frame]
    else:
        parts = ["the product's own"]
    return ", ".join(filter(None, parts))
