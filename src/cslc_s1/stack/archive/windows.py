"""The windows of a burst that a stack reads: that of its crop, and its ends under `--esd`."""

import contextlib
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from cslc_s1.burst_db.grids import derived_box
from cslc_s1.burst_db.ids import BEAM_CYCLE_S
from cslc_s1.burst_db.passes import next_burst
from cslc_s1.config.settings import Settings
from cslc_s1.download.burst_ids import annotated_burst
from cslc_s1.download.bursts import xml_path
from cslc_s1.download.places import bursts_folder
from cslc_s1.download.search import Granule
from cslc_s1.errors import CslcError
from cslc_s1.geocoding.lut import radar_window
from cslc_s1.geometry.area import box_area
from cslc_s1.geometry.footprint import on_map
from cslc_s1.geometry.window import Window
from cslc_s1.io.fingerprint import sampled_spans
from cslc_s1.processing.grids import grid_in
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.orbit_files import select_orbit
from cslc_s1.stack.ground import planned_box
from cslc_s1.stack.jobs import StackJob
from cslc_s1.stack.worker import sound_orbits

_CYCLE_LINES = round(BEAM_CYCLE_S / 2.055556e-3)  # from one burst to the next, in every IW swath
_END_SLACK_LINES = 8  # for a neighbour in another slice, which may have more valid lines
_BLANK_LINES = 18  # at each end of a burst, outside its footprint
_ORBIT_SLACK = 1, 8  # lines and samples, so that a better orbit needs no more
# What `radar_window` adds to the ground that a crop shows, for its margin and for any terrain.
_ADDED_LINES, _ADDED_NEAR_SAMPLES, _ADDED_FAR_SAMPLES = 66, 3100, 400


@dataclass(frozen=True, kw_only=True)
class BurstWindows:
    """Tells the windows that some settings read. They are None where all of the burst is wanted."""

    folder: Path  # the stack's
    settings: Settings
    offered: Container[BurstId]  # all the bursts that the stack may read

    def exact(self, granule: Granule, job: StackJob | None = None) -> list[Window] | None:
        """Return the windows by a burst's XML, on a job's orbit or else on the annotated one."""
        if not self._is_cropped(granule):
            return None
        windows, xml = self._ends(granule), xml_path(bursts_folder(self.folder), granule)
        with contextlib.suppress(CslcError):  # which the job will report, if it has a product
            burst, name = annotated_burst(xml, granule), granule.burst_id
            if job and job.orbits:
                times = burst.start, burst.stop
                burst = burst.with_orbit(select_orbit(sound_orbits(job), granule.platform, *times))
            products = [job.replaces] if job and job.replaces else []
            if box := planned_box(self.folder, self.settings, name, granule.footprint, products):
                window = radar_window(burst, grid_in(box, self.settings.processing.geocoding, name))
                windows.append((window.grown(*_ORBIT_SLACK) if job else window) & burst.valid)
        return [window for window in windows if not window.empty]

    def likely(self, granule: Granule) -> list[Window] | None:
        """Return windows of about the right size, from the footprint that the search gives."""
        crop = self.settings.processing.geocoding.bbox
        if not (crop and self._is_cropped(granule)):
            return None
        outline = shapely.from_wkt(granule.footprint)
        grid = derived_box(outline).grid(100.0, 100.0)
        near = box_area(*crop) & outline.buffer(0.3)  # far from its zone, a projection folds over
        corners_m = shapely.get_coordinates(shapely.oriented_envelope(on_map(outline, grid)))
        # A burst is shorter than it is wide. Its far range is on the right of the track.
        along_m, across_m = sorted(corners_m[[1, 3]] - corners_m[0], key=np.linalg.norm)
        places_m = shapely.get_coordinates(on_map(near, grid)) - corners_m[0]
        if not places_m.size:
            return self._ends(granule)
        rows, columns = (places_m @ side / (side @ side) for side in (along_m, across_m))
        if (across_m[0] > 0) != granule.ascending:
            columns = 1 - columns
        lines, samples = granule.shape
        shown = Window.covering(_BLANK_LINES + rows * (lines - 2 * _BLANK_LINES), columns * samples)
        window = Window(
            shown.top - _ADDED_LINES,
            shown.bottom + _ADDED_LINES,
            shown.left - _ADDED_NEAR_SAMPLES,
            shown.right + _ADDED_FAR_SAMPLES,
        )
        return [*self._ends(granule), window & Window.whole(granule.shape)]

    def _is_cropped(self, granule: Granule) -> bool:
        """Return whether parts will do. A file that its fingerprint reads whole is small."""
        spans = sampled_spans(granule.size_bytes, in_folder=False)
        return self.settings.processing.geocoding.bbox is not None and len(spans) > 1

    def _ends(self, granule: Granule) -> list[Window]:
        """Return the lines that a burst shares with its neighbours, if those are compared."""
        if not self.settings.processing.correction_luts.esd:
            return []
        lines, samples = granule.shape
        ends = {
            -1: Window(0, lines - _CYCLE_LINES + _END_SLACK_LINES, 0, samples),
            1: Window(_CYCLE_LINES, lines, 0, samples),
        }
        return [
            end for step, end in ends.items() if next_burst(granule.burst_id, step) in self.offered
        ]
