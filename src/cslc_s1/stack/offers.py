"""What the archive offers of a selection: bursts, as a stack would index them, and tracks."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Self

import shapely

from cslc_s1.download.bursts import missing_files, tiff_path
from cslc_s1.download.search import BurstQuery, Offer, search_bursts
from cslc_s1.download.session import Session
from cslc_s1.io.fingerprint import stamp
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.inputs import IndexedBurst, IndexedSafe, Listing
from cslc_s1.stack.overlaps import ids_beside
from cslc_s1.stack.plan import StackPlan, Task, plan_stack
from cslc_s1.stack.records import Key
from cslc_s1.stack.request import StackRequest
from cslc_s1.stack.spec import StackSpec

DOWNLOADS = "downloads"  # in a stack's folder
NOTHING_ON_OFFER = (
    "ASF's archive has no burst that fits the selection. Check the dates, the track, and the order "
    "of --bbox: west, south, east, north."
)


@dataclass(frozen=True, kw_only=True)
class TrackSummary:
    """What one track offers of a selection."""

    track: int
    ascending: bool
    burst_ids: list[str]
    days: list[date]
    gaps: list[Key]
    pauses: list[tuple[date, date]]
    area_share: float | None  # None if no area is selected
    download_bytes: int  # of the files that are not there yet
    product_bytes: int
    footprint: shapely.Geometry


@dataclass(frozen=True)
class Offers:
    """The bursts that a search found, by the path at which each is kept once it is fetched."""

    folder: Path
    sources: Mapping[Path, list[Offer]]  # the one of that path, then those of other parents

    @classmethod
    def find(cls, session: Session, spec: StackSpec) -> Self:
        """Search for a stack's selection. Of a burst's parents, one that is on disk comes first."""
        selection, folder = spec.selection, bursts_folder(spec.folder)
        query = BurstQuery(
            area=selection.area,
            burst_ids=selection.burst_ids,
            tracks=selection.tracks,
            first_day=selection.first_day,
            last_day=selection.last_day,
        )
        choices = {
            spec.template(name).processing.polarization for name in (None, *spec.stored.bursts)
        }
        found: dict[tuple[str, date], list[Offer]] = defaultdict(list)
        for choice in sorted(choices):
            offers = search_bursts(session, replace(query, polarization=choice))
            names = {str(offer[0].burst_id) for offer in offers}
            names = {n for n in names if spec.template(n).processing.polarization == choice}
            for offer in offers:
                if (name := str(offer[0].burst_id)) in names:
                    found[name, offer[0].start.date()].append(offer)
            with_esd = {n for n in names if spec.template(n).processing.correction_luts.esd}
            if beside := ids_beside(with_esd) - names:
                wider = replace(query, area=None, burst_ids=beside, polarization=choice)
                for offer in search_bursts(session, wider):
                    found[str(offer[0].burst_id), offer[0].start.date()].append(offer)
        for offers in found.values():
            offers.sort(key=lambda offer: not tiff_path(folder, offer[0]).exists())
        return cls(folder, {tiff_path(folder, offers[0][0]): offers for offers in found.values()})

    def index(self) -> dict[Path, IndexedSafe]:
        """Return each burst's index entry, whether or not its TIFF is there."""
        return {
            path: IndexedSafe(
                path=path,
                stamp=stamp(path),
                platform=granule.platform,
                ascending=granule.ascending,
                bursts=(IndexedBurst(str(granule.burst_id), granule.start, granule.footprint),),
            )
            for path, ((granule, *_), *_) in self.sources.items()
        }

    def missing_bytes(self, tasks: Iterable[Task]) -> int:
        """Return the size of the files that some tasks need and that are still to be fetched."""
        sizes: dict[Path, int] = {}
        for task in tasks:
            sizes |= missing_files(self.folder, self.sources[task.safes[0]][0])
        return sum(sizes.values())

    def tracks(self, spec: StackSpec, plan: StackPlan) -> list[TrackSummary]:
        """Return a summary of each track in a plan of these bursts."""
        by_track: dict[int, list[Task]] = defaultdict(list)
        for task in plan.tasks:
            by_track[BurstId.parse(task.burst_id).track].append(task)
        summaries = []
        for track, tasks in sorted(by_track.items()):
            outlines = {task.burst_id: task.footprint for task in tasks}
            covered = shapely.union_all(shapely.make_valid(shapely.from_wkt([*outlines.values()])))
            summary = TrackSummary(
                track=track,
                ascending=self.sources[tasks[0].safes[0]][0][0].ascending,
                burst_ids=sorted(outlines),
                days=sorted({task.start.date() for task in tasks}),
                gaps=[gap for gap in plan.gaps if gap[0] in outlines],
                pauses=[(first, last) for each, first, last in plan.pauses() if each == track],
                area_share=_share(spec.selection.area, covered),
                download_bytes=self.missing_bytes(tasks),
                product_bytes=sum(task.size_bytes for task in tasks),
                footprint=covered,
            )
            summaries.append(summary)
        return summaries


def search_tracks(session: Session, request: StackRequest) -> list[TrackSummary]:
    """Return what each track offers of a request's selection, as for a new stack."""
    spec = StackSpec(request, Definition(folder=request.folder))
    offers = Offers.find(session, spec)
    return offers.tracks(spec, bare_plan(spec, offers.index()))


def bursts_folder(stack: Path) -> Path:
    """Return the folder of the bursts that are downloaded for a stack."""
    return stack / DOWNLOADS / "bursts"


def bare_plan(spec: StackSpec, index: Mapping[Path, IndexedSafe]) -> StackPlan:
    """Return the plan of some bursts before any orbit file or IONEX map is known."""
    return plan_stack(spec, Listing(safes={}, orbits={}, ionex={}), index.values())


def _share(area: shapely.Geometry | None, covered: shapely.Geometry) -> float | None:
    """Return the share of an area that is covered; by length or number for lines or points."""
    if area is None:
        return None
    inside = area & covered
    sizes = shapely.area, shapely.length, shapely.get_num_coordinates
    return next(float(size(inside) / size(area)) for size in sizes if size(area))
