"""A stack's work by zip and swath, since a swath's TIFF can only be inflated from its start."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.extracted import is_burst_tiff
from cslc_s1.stack.catalog import Catalog
from cslc_s1.stack.inputs import IndexedSafe
from cslc_s1.stack.plan import Task


class ZippedSwath(NamedTuple):
    """The TIFFs of one swath in a zip."""

    path: Path
    swath: int
    polarization: str  # as the runconfig chooses it

    @property
    def name(self) -> str:
        """The name by which the catalog remembers it, within its zip."""
        return f"IW{self.swath} {self.polarization}"


def zipped_swaths(task: Task) -> list[ZippedSwath]:
    """Return the swaths of zips that a task may read its pixels from."""
    swath, polarization = BurstId.parse(task.burst_id).swath, task.template.processing.polarization
    return [
        ZippedSwath(safe, swath, polarization)
        for safe in task.safes
        if not task.static and safe.is_file() and not is_burst_tiff(safe)
    ]


def lane_of(task: Task) -> ZippedSwath | None:
    """Return the zipped swath that a task will read unless it fails, if there is one."""
    return next(iter(zipped_swaths(task)), None)


def in_lanes(tasks: Iterable[Task]) -> list[list[Task]]:
    """Return tasks in lists that one worker should do in turn: a zipped swath's, or a lone one."""
    lanes: dict[object, list[Task]] = {}
    for task in tasks:
        lanes.setdefault(lane_of(task) or task.key, []).append(task)
    return list(lanes.values())


class Checksums:
    """The swaths whose checksums are known to be right. The catalog keeps them for later runs."""

    def __init__(self, safes: Mapping[Path, IndexedSafe], catalog: Catalog) -> None:
        self._safes, self._catalog = dict(safes), catalog

    def trusted(self, task: Task) -> frozenset[Path]:
        """Return those of a task's zips that need not be verified again."""
        return frozenset(swath.path for swath in zipped_swaths(task) if self._is_known(swath))

    def remember(self, swath: ZippedSwath) -> None:
        """Record that a swath has been verified."""
        if swath.path in self._safes and not self._is_known(swath):
            safe = self._safes[swath.path]
            self._safes[swath.path] = safe = replace(safe, verified=(*safe.verified, swath.name))
            self._catalog.put_safes([safe])

    def _is_known(self, swath: ZippedSwath) -> bool:
        return swath.path in self._safes and swath.name in self._safes[swath.path].verified
