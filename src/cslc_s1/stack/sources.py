"""Which of a stack's inputs are downloaded, and the request that follows from that."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Literal, Self

import shapely

from cslc_s1.download.burst_database import database_transfer
from cslc_s1.errors import ConfigError
from cslc_s1.io.cache_folder import cache_folder
from cslc_s1.stack.adoption import derive_definition
from cslc_s1.stack.definition import Definition, DownloadDefinition, read_definition
from cslc_s1.stack.offers import DOWNLOADS, bursts_folder
from cslc_s1.stack.products import product_files
from cslc_s1.stack.request import Selection, StackRequest
from cslc_s1.stack.settings import DATABASE, DEM, TEC_DIR
from cslc_s1.stack.spec import StackSpec

BURSTS, ORBITS = "slc_dir", "orbit_dir"
DEM_SOURCES = "glo30", "nisar"


@dataclass(frozen=True, kw_only=True)
class DownloadOptions:
    """What a command states about downloading. None leaves the stack's own choice."""

    dem_source: Literal["glo30", "nisar"] | None = None
    discard_slcs: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Sources:
    """A stack's spec with the places of its downloads filled in, and which inputs those are."""

    spec: StackSpec
    places: dict[str, Path]  # by `BURSTS`, `ORBITS` or the key of a setting
    dem_source: str
    discard_slcs: bool

    @classmethod
    def of(cls, request: StackRequest, options: DownloadOptions) -> Self:
        """Choose for each input between the user's, given now or before, and a download."""
        stored = read_definition(request.folder) or derive_definition(request.folder)
        earlier = stored.download or DownloadDefinition()
        dem_source = options.dem_source or earlier.dem_source
        places = _places(request, stored, dem_source, new_dem=bool(options.dem_source))
        if options.dem_source and DEM not in places:
            raise ConfigError("Give --dem-source or a DEM of your own, not both.")
        if options.discard_slcs and BURSTS not in places:
            raise ConfigError("--discard-slcs deletes no SAFEs of your own. Leave it out.")
        discard = earlier.discard_slcs if options.discard_slcs is None else options.discard_slcs
        selection = _selection(request.selection, stored) if BURSTS in places else request.selection
        known: DownloadDefinition | Selection = stored.download or selection
        download = DownloadDefinition(
            first_day=min(known.first_day, selection.first_day),
            last_day=max(known.last_day, selection.last_day),
            dem_source=dem_source,
            discard_slcs=discard,
            cache=cache_folder(""),
        )
        settings = {key: str(places[key]) for key in (DEM, DATABASE, TEC_DIR) if key in places}
        filled = replace(
            request,
            slc_dir=places.get(BURSTS, request.slc_dir),
            orbit_dir=places.get(ORBITS, request.orbit_dir),
            settings=request.settings | settings,
            selection=selection,
            download=download,
        )
        spec = StackSpec(filled, stored)
        return cls(spec=spec, places=places, dem_source=dem_source, discard_slcs=discard)


def _places(
    request: StackRequest, stored: Definition, dem_source: str, *, new_dem: bool
) -> dict[str, Path]:
    """Return where each input that is not the user's own is downloaded to."""
    downloads = request.folder / DOWNLOADS
    places = {
        BURSTS: bursts_folder(request.folder),
        ORBITS: cache_folder("orbits"),
        DEM: downloads / f"dem_{dem_source}.tif",
        TEC_DIR: cache_folder("ionex"),
        DATABASE: database_transfer().path,
    }
    folders = {BURSTS: request.slc_dir, ORBITS: request.orbit_dir}
    given = {key for key, folder in folders.items() if folder} | request.settings.keys()
    before = {BURSTS: stored.slc_dir, ORBITS: stored.orbit_dir} | stored.settings
    is_new = not (stored.download or any(product_files(request.folder)))
    # The stack or the cache may have moved since the earlier paths were stored.
    caches = [cache_folder(""), *([stored.download.cache] if stored.download else [])]

    def is_download(key: str) -> bool:
        if not before.get(key):  # a stack may have been made without these two on purpose
            return is_new or key not in (TEC_DIR, DATABASE)
        path = Path(str(before[key]))
        if key in (BURSTS, DEM):
            names = "bursts", *(f"dem_{source}.tif" for source in DEM_SOURCES)
            ours = stored.download and path.parent.name == DOWNLOADS and path.name in names
            return bool(ours) or (key == DEM and new_dem)
        return any(path.is_relative_to(cache) for cache in caches if cache)

    return {key: path for key, path in places.items() if key not in given and is_download(key)}


def _selection(given: Selection, stored: Definition) -> Selection:
    """Return what to search for: the command's selection, and for the rest the stack's own."""
    own = stored.download or DownloadDefinition(first_day=stored.first_date or date.min)
    first = min(own.first_day, given.last_day) if given.first_day == date.min else given.first_day
    last = own.last_day if given.last_day == date.max else given.last_day
    if first > last:
        raise ConfigError(f"The stack ends on {last}, before --start-date. Give --end-date too.")
    selection = replace(given, first_day=first, last_day=last)
    if given.area is None:
        excluded = given.excluded_days | frozenset(stored.excluded_dates)
        selection = replace(selection, excluded_days=excluded)
    own_tracks = frozenset(int(name[1:4]) for name in stored.bursts)
    if given.burst_ids:
        return selection
    if given.area is not None:
        names_tracks = given.tracks or given.ascending is not None
        return selection if names_tracks else replace(selection, tracks=own_tracks)
    if stored.area and not given.tracks <= own_tracks:
        return replace(selection, area=shapely.from_wkt(stored.area))
    if not stored.bursts:
        raise ConfigError("Say where to download: give --bbox, --geojson or --burst-id.")
    return replace(selection, burst_ids=frozenset(stored.bursts))
