"""What each track offers of a selection, as the rows of a table or as plain values."""

from collections.abc import Iterator, Sequence
from typing import Any

from cslc_s1.io.sizes import size_in_words
from cslc_s1.stack.offers import TrackSummary
from cslc_s1.stack.records import day_of

HEADER = (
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


def track_rows(tracks: Sequence[TrackSummary]) -> list[tuple[Any, ...]]:
    """Return a row under `HEADER` for each track."""
    return [
        (
            *(each.track, _direction(each), len(each.burst_ids)),
            *(len(each.days), each.days[0], each.days[-1], len(each.gaps) + len(each.pauses)),
            "-" if each.area_share is None else f"{int(100 * each.area_share + 1e-6)}%",
            *map(size_in_words, (each.download_bytes, each.product_bytes)),
        )
        for each in tracks
    ]


def track_gaps(tracks: Sequence[TrackSummary]) -> Iterator[str]:
    """Yield a sentence on each pause of a track, and on each burst that some dates lack."""
    for each in tracks:
        for earlier, later in each.pauses:
            yield f"track {each.track} has no date between {earlier} and {later}."
        for name in each.burst_ids:
            if days := [day for burst_id, day in each.gaps if burst_id == name]:
                more = f" and {len(days) - 3} more dates" if days[3:] else ""
                yield f"{name} is missing on {', '.join(days[:3])}{more}."


def _direction(track: TrackSummary) -> str:
    return "ascending" if track.ascending else "descending"


def track_item(track: TrackSummary) -> dict[str, Any]:
    """Return a track's summary in plain values, for JSON."""
    return {
        "track": track.track,
        "pass": _direction(track),
        "burst_ids": track.burst_ids,
        "dates": list(map(str, track.days)),
        "missing_bursts": [
            {"burst_id": name, "date": str(day_of(day))} for name, day in track.gaps
        ],
        "pauses": [list(map(str, pause)) for pause in track.pauses],
        "area_share": track.area_share,
        "download_bytes": track.download_bytes,
        "product_bytes": track.product_bytes,
        "footprint": track.footprint.wkt,
    }
