"""Grids for a stack that names no burst database."""

from collections.abc import Iterable
from pathlib import Path

import shapely

from cslc_s1.burst_db.adding import add_bursts
from cslc_s1.burst_db.boxes import find_box
from cslc_s1.burst_db.local import local_box, local_databases
from cslc_s1.burst_db.records import Records
from cslc_s1.burst_id import BurstId
from cslc_s1.workflows.stack.plan import Task

GRIDS_NAME = "grids.sqlite3"


def pin_grids(folder: Path, tasks: Iterable[Task]) -> Path:
    """A database in the stack's folder, with the grids that single runs by this user get.

    Left to themselves, workers on different machines would each derive their own.
    """
    path = folder / GRIDS_NAME
    for name, footprint in {task.burst_id: task.footprint for task in tasks}.items():
        burst_id, outline = BurstId.parse(name), shapely.from_wkt(footprint)
        if not (path.exists() and path.stat().st_size and find_box(path, burst_id)):
            box, _ = local_box([*local_databases(None, folder), path], burst_id, outline)
            add_bursts(path, [Records.of("safe", [burst_id], [outline], [box])])
    return path
