"""Fetches all that a stack's selection needs beside its bursts."""

from concurrent.futures import Executor

import shapely

from cslc_s1.download.ancillary import fetch_dem, fetch_orbits, fetch_tec
from cslc_s1.download.pinned import database_transfer
from cslc_s1.download.places import dem_path, water_mask_path
from cslc_s1.download.session import Session
from cslc_s1.download.transfer import fetch
from cslc_s1.download.water import fetch_water_mask
from cslc_s1.stack.adoption import record_downloaded_dem
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.selection import Selected
from cslc_s1.wording import Progress


def fetch_ancillary(
    session: Session, pool: Executor, definition: Definition, selected: Selected, progress: Progress
) -> int:
    """Fetch the inputs that are not the user's own, and return the number of files that failed."""
    assert definition.download
    source, failures = definition.download.dem_source, 0
    dem, bursts = dem_path(definition.folder, source), [burst for _, burst in selected.each()]
    sensings = [(burst.platform, burst.start) for burst in bursts]
    if definition.downloads("dem_file") and source == "nisar" and not dem.exists():
        session.log_in()
    database = None
    if definition.downloads("burst_db_file"):
        database = pool.submit(fetch, session, database_transfer())
    outlines = shapely.from_wkt([*{b.burst_id: b.footprint for b in bursts}.values()])
    area, water = shapely.GeometryCollection(list(outlines)), None
    if bursts:
        water = pool.submit(fetch_water_mask, session, water_mask_path(definition.folder), area)
    if definition.downloads("dem_file") and bursts:
        progress("Fetching the DEM", 0, 3)
        record_downloaded_dem(dem)
        fetch_dem(session, pool, dem, area, source)
    if definition.downloads("orbit_dir"):
        progress("Fetching orbits", 1, 3)
        failures += fetch_orbits(session, pool, sensings)
    corrected = any(
        definition.settings_of(b).processing.corrects("ionosphere") for b in selected.bursts
    )
    if definition.downloads("tec_dir") and corrected and definition.orbit_dir:
        progress("Fetching IONEX maps", 2, 3)
        failures += fetch_tec(session, pool, sensings, definition.orbit_dir)
    if database:
        database.result()
    if water:
        water.result()
    return failures
