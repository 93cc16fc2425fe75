"""What each track offers of a selection, as the rows of a table or as plain values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import shapely

from cslc_s1.errors import ConfigError
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.ground import product_bytes
from cslc_s1.stack.selection import Selected
from cslc_s1.stack.sources import SafeSource
from cslc_s1.wording import listed, size_in_words

NOTHING_FOUND = (
    "ASF's archive has no burst that fits the selection. Check the dates, the track, and the order "
    "of --bbox: west, south, east, north."
)
COLUMNS = (
    "track",
    "pass",
    "bursts",
    "dates",
    "first",
    "last",
    "gaps",
    "covers",
    "download",
    "products",
)


@dataclass(frozen=True, kw_only=True)
class TrackSummary:
    """What one track offers of a selection."""

    track: int
    direction: str
    burst_ids: list[BurstId]
    days: list[date]
    gaps: list[tuple[BurstId, date]]
    pauses: list[tuple[date, date]]
    area_share: float | None  # None if no area is selected
    download_bytes: int  # of the files that are not there yet
    product_bytes: int
    footprint: shapely.Geometry

    def row(self) -> tuple[object, ...]:
        """Return the cells under `COLUMNS`."""
        return (
            *(self.track, self.direction, len(self.burst_ids)),
            *(len(self.days), self.days[0], self.days[-1], len(self.gaps) + len(self.pauses)),
            "-" if self.area_share is None else f"{int(100 * self.area_share + 1e-6)}%",
            *map(size_in_words, (self.download_bytes, self.product_bytes)),
        )

    def gaps_in_words(self) -> Iterator[str]:
        """Yield a sentence on each pause, and on each burst that some dates lack."""
        for earlier, later in self.pauses:
            yield f"track {self.track} has no date between {earlier} and {later}."
        for burst_id, gaps in grouped(self.gaps, lambda gap: gap[0]).items():
            yield f"{burst_id} is missing on {listed(f'{day:%Y%m%d}' for _, day in gaps)}."

    def as_json(self) -> dict[str, Any]:
        """Return the summary in JSON's types."""
        return {
            "track": self.track,
            "pass": self.direction,
            "burst_ids": list(map(str, self.burst_ids)),
            "dates": list(map(str, self.days)),
            "missing_bursts": [
                {"burst_id": str(name), "date": str(day)} for name, day in self.gaps
            ],
            "pauses": [list(map(str, pause)) for pause in self.pauses],
            "area_share": self.area_share,
            "download_bytes": self.download_bytes,
            "product_bytes": self.product_bytes,
            "footprint": self.footprint.wkt,
        }


class SeveralTracksError(ConfigError):
    """Several tracks see the area, and the user must choose."""

    def __init__(self, tracks: Sequence[TrackSummary]) -> None:
        super().__init__(
            f"{len(tracks)} tracks see the area, and only dates of one track interfere. "
            f"Choose with --track, such as --track {tracks[0].track}."
        )
        self.tracks = tracks


def summarise_tracks(
    selected: Selected, definition: Definition, source: SafeSource
) -> list[TrackSummary]:
    """Return a summary of each selected track."""
    summaries, gaps, pauses = [], selected.gaps(), selected.pauses()
    for track, burst_ids in sorted(grouped(selected.bursts, selected.tracks.track_of).items()):
        bursts = [burst for name in burst_ids for burst in selected.bursts[name].values()]
        outlines = shapely.from_wkt([*{b.burst_id: b.footprint for b in bursts}.values()])
        covered, size_bytes = shapely.union_all(shapely.make_valid(outlines)), 0
        for name in burst_ids:
            settings, area = definition.settings_of(name), selected.areas[name]
            size_bytes += len(selected.bursts[name]) * product_bytes(settings, area, static=False)
            if definition.static_layers:
                size_bytes += product_bytes(settings, area, static=True)
        summary = TrackSummary(
            track=track,
            direction="ascending" if bursts[0].ascending else "descending",
            burst_ids=burst_ids,
            days=[each.day for each in selected.passes() if each.track == track],
            gaps=[(name, each.day) for name, each in gaps if each.track == track],
            pauses=[(first.day, last.day) for first, last in pauses if first.track == track],
            area_share=_share(selected.selection.area, covered),
            download_bytes=source.missing_bytes(bursts),
            product_bytes=size_bytes,
            footprint=covered,
        )
        summaries.append(summary)
    return summaries


def _share(area: shapely.Geometry | None, covered: shapely.Geometry) -> float | None:
    """Return the share of an area that is covered; by length or number for lines or points."""
    if area is None:
        return None
    inside = area & covered
    sizes = shapely.area, shapely.length, shapely.get_num_coordinates
    return next(float(size(inside) / size(area)) for size in sizes if size(area))
