"""Many dates of many bursts: all that the commands and the Python functions use of a stack.

docs/architecture.md follows one run through the modules.
"""

from cslc_s1.stack.archive.tracks import COLUMNS, NOTHING_FOUND, SeveralTracksError, TrackSummary
from cslc_s1.stack.report.status import StackState, status
from cslc_s1.stack.request import Dialogue, StackRequest
from cslc_s1.stack.run_files import write_run_files
from cslc_s1.stack.update import Preview, StackResult, fetch, preview, run, search, watch

__all__ = [
    "COLUMNS",
    "NOTHING_FOUND",
    "Dialogue",
    "Preview",
    "SeveralTracksError",
    "StackRequest",
    "StackResult",
    "StackState",
    "TrackSummary",
    "fetch",
    "preview",
    "run",
    "search",
    "status",
    "watch",
    "write_run_files",
]
