"""Prints what each track offers of a selection."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cslc_s1.cli.listing import print_table

if TYPE_CHECKING:
    from cslc_s1.stack.offers import TrackSummary


def print_tracks(tracks: Sequence["TrackSummary"]) -> None:
    """Print a table with a row for each track, and then their gaps."""
    from cslc_s1.stack.track_table import HEADER, track_gaps, track_rows

    print_table(HEADER, track_rows(tracks))
    for gap in track_gaps(tracks):
        print(f"Gap: {gap}")
