"""The readers that a worker keeps open from one task of a lane to the next."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

from cslc_s1.io.fingerprint import stamp
from cslc_s1.jit.threads import available_cores
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.stack.plan import Task
from cslc_s1.stack.swaths import ZippedSwath, lane_of

_Stamps = dict[Path, str]  # of the zips that a reader may have open

_waiting: dict[ZippedSwath, tuple[_Stamps, PixelReader]] = {}  # the longest unused first
_lock = threading.Lock()


@contextlib.contextmanager
def lane_reader(task: Task, *, is_last: bool) -> Iterator[PixelReader]:
    """Yield a reader of a task's pixels: the one that its lane left here, if no zip has changed.

    The next burst of a swath then goes on from where the last one ended.
    """
    lane, stamps = lane_of(task), {safe: stamp(safe) for safe in task.safes}
    verify = task.template.input_file_group.verify_checksums
    with _lock:
        earlier, reader = _waiting.pop(lane) if lane in _waiting else ({}, None)
    if not reader or reader.verify != verify or earlier | stamps != stamps | earlier:
        if reader:
            reader.close()
        earlier, reader = {}, PixelReader(verify)
    try:
        yield reader
    finally:
        if lane and not is_last:
            _leave(lane, earlier | stamps, reader)
        else:
            reader.close()


def _leave(lane: ZippedSwath, stamps: _Stamps, reader: PixelReader) -> None:
    """Keep a reader for its lane's next task, and close those whose lanes went elsewhere."""
    with _lock:
        if lane in _waiting:
            _waiting.pop(lane)[1].close()
        _waiting[lane] = stamps, reader
        while len(_waiting) > available_cores() + 1:
            _waiting.pop(next(iter(_waiting)))[1].close()
