"""The check of a runconfig, which tests each input as a run would use it, and writes nothing."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from cslc_s1.ancillary.dem import read_dem_grid
from cslc_s1.ancillary.ionex import read_ionex
from cslc_s1.ancillary.weather import read_weather_time
from cslc_s1.burst_db.grids import derived_box
from cslc_s1.burst_db.ids import identify
from cslc_s1.burst_db.lookup import find_box
from cslc_s1.config.model import RunConfig
from cslc_s1.errors import CoverageError, CslcError, bare
from cslc_s1.geometry.footprint import footprint
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.io.files import check_writable
from cslc_s1.io.locations import with_urls
from cslc_s1.processing.corrections import tec_of, weather_of
from cslc_s1.processing.grids import grid_of
from cslc_s1.processing.inputs import antenna_phase_rad
from cslc_s1.processing.plan import Job, choose_polarizations
from cslc_s1.processing.staging import Staging, staged
from cslc_s1.processing.static_layers import check_some_layer
from cslc_s1.processing.terrain import first_look, load_terrain
from cslc_s1.product.names import asks_for_static
from cslc_s1.product.warnings import input_warnings
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.checksums import data_members, manifest_md5s, verify_md5, verify_member
from cslc_s1.sentinel1.orbit_files import select_orbit
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.sentinel1.radiometry import read_calibration, read_noise
from cslc_s1.sentinel1.rfi import read_rfi
from cslc_s1.sentinel1.safe import Safe

_ANY_TIME = datetime(2000, 1, 1)
_ANY_BURST = BurstId(1, 1, 1)


@dataclass
class CheckResult:
    """The bursts, problems and warnings that a check found.

    Each problem and warning stands once, however many bursts it concerns.
    """

    bursts: list[str] = field(default_factory=list)  # ID and date
    problems: dict[str, CslcError] = field(default_factory=dict)  # by message
    warnings: dict[str, None] = field(default_factory=dict)

    @contextlib.contextmanager
    def trying(self) -> Iterator[None]:
        """Record the `CslcError` that ends the block as a problem, and go on."""
        try:
            yield
        except CslcError as error:
            self.add_problem(error)

    def add_problem(self, error: CslcError) -> None:
        """Record a problem, unless one with the same message is there."""
        self.problems.setdefault(str(error), bare(error))


def check_inputs(
    config: RunConfig,
    progress: Callable[[str, int, int], None] | None = None,
    *,
    checksums: bool = False,
) -> CheckResult:
    """Test every input, going on past each problem as far as the other inputs allow.

    With `checksums`, every file of each SAFE is read whole, whether or not the run needs it.
    """
    with staged(config) as staging:
        found = _check_staged(staging, progress, checksums)
        warnings = dict.fromkeys(map(with_urls, found.warnings))
        result = CheckResult(bursts=found.bursts, warnings=warnings)
        for problem in found.problems.values():
            result.add_problem(staging.explained(problem))
    return result


def _check_staged(
    staging: Staging, progress: Callable[[str, int, int], None] | None, checksums: bool
) -> CheckResult:
    result, config = CheckResult(), staging.config
    with result.trying():
        staging.check_bucket()
    jobs = _jobs(staging, result)
    _open_each_file(config, result)
    if checksums:
        staging.fetch_whole_safes()
        for path in config.input_file_group.safe_file_path:
            with result.trying():
                _check_checksums(SafeArchive.open(path), result)
    with staging.reader(config.input_file_group.verify_checksums and not checksums) as reader:
        for done, job in enumerate(jobs):
            if progress:
                progress(job.label, done, len(jobs))
            result.bursts.append(job.label)
            staging.fetch_companions(job)
            _check_job(job, reader, result)
    paths = config.product_path_group
    for key, folder in ("product_path", paths.product_path), ("scratch_path", paths.scratch_path):
        if folder:
            with result.trying():
                check_writable(folder, key)
    if asks_for_static(config):
        with result.trying():
            check_some_layer(config)
    return result


def _jobs(staging: Staging, result: CheckResult) -> list[Job]:
    """Return the jobs to check, and record why any could not be planned.

    A burst that has no orbit file goes on with the annotation's orbit.
    """
    config = staging.config
    try:
        planned = staging.plan()
    except CslcError as error:
        result.add_problem(error)
        return []
    if not planned.failures:
        return planned.jobs
    for failure in planned.failures.values():
        result.add_problem(failure)
    jobs = {job.label: job for job in planned.jobs}
    for path in config.input_file_group.safe_file_path:
        with contextlib.suppress(CslcError):  # noted above
            safe = Safe(path)
            for burst in safe.bursts(choose_polarizations(safe, config.processing.polarization)[0]):
                job = Job(config=config, burst_id=identify(burst), bursts=(burst,))
                if job.label in planned.failures:
                    jobs[job.label] = job
    return list(jobs.values())


def _open_each_file(config: RunConfig, result: CheckResult) -> None:
    """Test what can be told of each file with no burst, so that a bad SAFE hides no problem."""
    ancillary, processing = config.dynamic_ancillary_file_group, config.processing
    is_image = not asks_for_static(config)

    def attempt(read: Callable[[Path], object], path: Path | None) -> None:
        if path:
            with result.trying(), contextlib.suppress(CoverageError):
                read(path)

    for orbit in config.input_file_group.orbit_file_path:
        attempt(lambda path: select_orbit([path], "S1A", _ANY_TIME, _ANY_TIME), orbit)
    attempt(lambda path: read_dem_grid(path, 0.0, config.datum_statement), ancillary.dem_file)
    database = config.static_ancillary_file_group.burst_database_file
    attempt(lambda path: find_box(path, _ANY_BURST), database)
    if is_image and processing.corrects("ionosphere"):
        attempt(lambda path: read_ionex(path, _ANY_TIME), ancillary.tec_file)
        if not (ancillary.tec_file or "ionosphere" in processing.phase_corrections):
            result.warnings["No tec_file is given, so the ionosphere will not be corrected."] = None
    if is_image and processing.corrects("troposphere"):
        attempt(read_weather_time, ancillary.weather_model_file)
    if not database:
        warning = "No burst_database_file is given, so the grids may not be those of the archive."
        result.warnings[warning] = None


def _check_checksums(archive: SafeArchive, result: CheckResult) -> None:
    """Test each member of a zip by its CRC, or each file of a folder by the manifest's MD5."""
    if archive.extract:
        result.warnings[f"{archive.path}: ASF's extractor gives no checksums to compare."] = None
        return
    md5s = {} if archive.zipped else manifest_md5s(archive)
    for member in archive.members:
        with result.trying():
            verify_member(archive, member)
            if member in md5s:
                verify_md5(archive, member, md5s[member])
    unlisted = [member for member in data_members(archive.members) if member not in md5s]
    if unlisted and not archive.zipped:
        warning = (
            f"{archive.path}: the manifest has no MD5 for {len(unlisted)} of its files, such as "
            f"{unlisted[0]}, so they were not compared."
        )
        result.warnings[warning] = None


def _check_job(job: Job, reader: PixelReader, result: CheckResult) -> None:
    """Test one burst's grid, DEM, corrections' inputs, annotation and last line of pixels."""
    burst, window, grid = job.burst, job.burst.valid, _stand_in_grid(job)
    with result.trying():
        grid = grid_of(job)
        window &= first_look(job, grid).window
    los = LineOfSight.of(burst.orbit, *burst.outline(), 0.0, burst.mid_time_s)
    with result.trying():
        terrain = load_terrain(job, grid)
        los = terrain.los
        result.warnings |= dict.fromkeys(input_warnings(job.product_context(grid), terrain.dem))
    if asks_for_static(job.config):
        return
    with result.trying():
        tec_of(job)
    with result.trying():
        weather_of(job, [los])
    with result.trying():
        antenna_phase_rad(job, window)
    for each in job.bursts:
        for read in read_calibration, read_noise, read_rfi:
            with result.trying():
                read(SafeArchive.open(each.acquisition.path), each)
        with result.trying():  # a file that was cut short lacks its last lines
            reader.read(each, Window(window.bottom - 1, window.bottom, window.left, window.right))


def _stand_in_grid(job: Job) -> MapGrid:
    """Return a grid over the product's ground, so that a bad grid hides no other problem."""
    grid = derived_box(footprint(*job.burst.outline())).grid(10.0, 10.0)
    bbox = job.config.processing.geocoding.bbox
    window = grid.window_over(bbox) if bbox else None
    return grid.cut(window) if window and not window.empty else grid
