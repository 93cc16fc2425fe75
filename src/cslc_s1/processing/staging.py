"""A runconfig's URLs as local files: inputs are fetched as needed, and products are sent."""

import contextlib
import shutil
import tempfile
from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path

import shapely

from cslc_s1.ancillary.remote_dem import fetch_dem
from cslc_s1.config.model import RunConfig
from cslc_s1.errors import CslcError, InputError, OutputError
from cslc_s1.geometry.footprint import footprint
from cslc_s1.io.locations import standing_for, with_urls
from cslc_s1.io.objects import (
    AbsentObjectError,
    check_uploads,
    download,
    list_objects,
    publish_objects,
    remove_object,
)
from cslc_s1.io.urls import Url
from cslc_s1.processing.plan import Job, RunPlan, plan
from cslc_s1.product.names import companion_paths, fits_pattern, product_pattern
from cslc_s1.product.record import read_record
from cslc_s1.sentinel1.archive import MANIFEST
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.orbit_files import is_orbit_file, named_span
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.sentinel1.remote_safe import FetchingReader, RemoteSafe, fetch_extract
from cslc_s1.sentinel1.safe import SWATHS, Safe

_SAFES, _ORBITS = "input_file_group.safe_file_path", "input_file_group.orbit_file_path"
_DEM, _PRODUCTS = "dynamic_ancillary_file_group.dem_file", "product_path_group.product_path"
_AROUND_NODE = timedelta(minutes=10), timedelta(hours=4)  # a manifest's node may be an orbit old


@contextlib.contextmanager
def staged(config: RunConfig) -> Iterator["Staging"]:
    """Yield a runconfig's staging, whose copies last as long as the block. Errors name the URLs.

    For a runconfig without URLs it does nothing.
    """
    with contextlib.ExitStack() as cleanup:
        staging = Staging(config, cleanup)
        try:
            yield staging
        except CslcError as error:
            if not config.urls():
                raise
            raise staging.explained(error) from None


class Staging:
    """The local copies of a runconfig's objects. `config` names them in place of the URLs.

    An input that cannot be fetched is left absent, so that a run goes on as far as it would
    without a local file. `explained` then gives the true cause.
    """

    def __init__(self, config: RunConfig, cleanup: contextlib.ExitStack) -> None:
        self.config = config
        self._safes: dict[Path, RemoteSafe] = {}
        self._copies: dict[str, list[tuple[Url, Path]]] = {}
        self._unfetched: dict[Path, CslcError] = {}
        self._replaced: set[Path] = set()  # the files of the product that is being replaced
        urls = config.urls()
        self._bucket = urls[_PRODUCTS][0] if _PRODUCTS in urls else None
        if not urls:
            return
        folder = _temporary_folder(config, cleanup)
        local: dict[tuple[str, Url], Path] = {}
        for key, found in urls.items():
            for url in dict.fromkeys(found):
                top = folder / str(len(local))  # addresses may differ in their queries alone
                cleanup.enter_context(standing_for(top, url.origin))
                local[key, url] = top.joinpath(*url.parts)
                self._copies.setdefault(key, []).append((url, local[key, url]))
        for key in urls:
            given = config.value(key)
            if isinstance(given, tuple):
                given = [local.get((key, each), each) for each in given]
            else:
                given = local[key, given]
            self.config = self.config.changed({key: given})

    def check_bucket(self) -> None:
        """Refuse a bucket that takes no products, before the work and not after it."""
        if self._bucket:
            check_uploads(self._bucket)

    def plan(self) -> RunPlan:
        """Return the plan, having fetched all that its jobs need but their pixels."""
        self._fetch_safes()
        for key, copies in self._copies.items():
            if key in (_SAFES, _DEM, _PRODUCTS):
                continue
            fetch = self._fetch_orbits if key == _ORBITS else download
            for url, path in copies:
                with self._fetching(path):
                    fetch(url, path)
        try:
            planned = plan(self.config)
        except CslcError:
            self._fetch_dem([])  # a check goes on to test it
            raise
        self._fetch_dem(planned.jobs)
        failures = {with_urls(name): self.explained(e) for name, e in planned.failures.items()}
        return RunPlan(planned.jobs, failures)

    def reader(self, verify: bool) -> PixelReader:
        """Return a reader of pixels that fetches those of a remote SAFE."""
        return FetchingReader(verify, self._safes)

    def fetch_companions(self, job: Job) -> None:
        """Fetch the calibration, noise and RFI annotation of a job and its spares."""
        for each in job, *job.spares:
            for burst in each.bursts:
                if safe := self._safes.get(burst.acquisition.path):
                    safe.fetch_companions(burst)

    def fetch_whole_safes(self) -> None:
        """Fetch every byte of every remote SAFE."""
        for safe in self._safes.values():
            for member in safe.archive.members:
                safe.fetch(member)

    @contextlib.contextmanager
    def product_folder(self, job: Job, *, to_keep: bool) -> Iterator[None]:
        """Hold a job's products from the bucket for a block, to be kept or to be replaced."""
        pattern = product_pattern(self.config, job.burst_id, job.burst)
        if not self._bucket:
            yield
            return
        try:
            if to_keep:
                self._fetch_products(pattern.parent, lambda path: fits_pattern(path.name, pattern))
            else:
                # A login that may only write sees nothing to replace.
                with contextlib.suppress(AbsentObjectError):
                    self._fetch_products(pattern.parent, lambda path: path == pattern)
            self._replaced = set()
            with contextlib.suppress(InputError):  # absent or damaged
                self._replaced = set(map(pattern.with_name, read_record(pattern).files))
            yield
        finally:
            shutil.rmtree(pattern.parent, ignore_errors=True)

    def publish(self, product: Path) -> None:
        """Send a product to the bucket, if there is one: its companions, and the HDF5 file last."""
        if self._bucket:
            files = *companion_paths(self.config, product), product
            publish_objects({self._url_of(file): file for file in files})
            for file in self._replaced.difference(files):
                remove_object(self._url_of(file))

    def location(self, product: Path) -> Path | str:
        """Return where users find a product: at its path, or at its URL."""
        return str(self._url_of(product)) if self._bucket else product

    def explained(self, error: CslcError) -> CslcError:
        """Return an error that names URLs, or the failure to fetch the file that it misses."""
        for path, cause in self._unfetched.items():
            if str(path) in str(error):
                error = cause
                break
        return type(error)(with_urls(str(error)))

    def _url_of(self, output: Path) -> Url:
        bucket, folder = self._copies[_PRODUCTS][0]
        return bucket / output.relative_to(folder).as_posix()

    @contextlib.contextmanager
    def _fetching(self, path: Path) -> Iterator[None]:
        """If the block fails to fetch a copy, remove what there is of it and keep the cause."""
        try:
            yield
        except InputError as error:
            self._unfetched[path] = error
            shutil.rmtree(path, ignore_errors=True)
            path.unlink(missing_ok=True)

    def _fetch_products(self, folder: Path, is_wanted: Callable[[Path], bool]) -> None:
        """Fetch some of the bucket's products of one folder, with their companion files."""
        url = self._url_of(folder)
        held = [folder / name for name in list_objects(url)]
        for path in filter(is_wanted, held):
            for file in {path, *companion_paths(self.config, path)}.intersection(held):
                download(url / file.name, file)

    def _fetch_safes(self) -> None:
        wanted = self.config.input_file_group.burst_id
        swaths = {BurstId.parse(name).swath for name in wanted} or SWATHS
        both = self.config.processing.polarization != "co-pol"
        for url, path in self._copies.get(_SAFES, ()):
            folder = path.parent if path.name == MANIFEST else path
            with self._fetching(folder):
                if not fetch_extract(url, path, both_polarizations=both):
                    self._safes[folder] = RemoteSafe(url, path, swaths)

    def _fetch_orbits(self, url: Url, path: Path) -> None:
        """Fetch an orbit file, or those in a folder that their names do not rule out."""
        is_folder = url.scheme == "s3" and not is_orbit_file(path)
        if not (is_folder and (names := list_objects(url))):
            download(url, path)
            return
        passes = []
        for safe in self.config.input_file_group.safe_file_path:
            with contextlib.suppress(CslcError):  # the plan reports it
                acquisition = Safe(safe).acquisition
                node, (before, after) = acquisition.ascending_node, _AROUND_NODE
                passes.append((acquisition.platform, node - before, node + after))
        path.mkdir(parents=True)
        for name in filter(lambda name: is_orbit_file(path / name), names):
            span = named_span(path / name)
            if not span or any(span.may_serve(*each) for each in passes):
                download(url / name, path / name)

    def _fetch_dem(self, jobs: list[Job]) -> None:
        for url, path in self._copies.get(_DEM, ()):
            area = shapely.union_all([footprint(*job.burst.outline()) for job in jobs])
            with self._fetching(path):
                fetch_dem(url, path, area)


def _temporary_folder(config: RunConfig, cleanup: contextlib.ExitStack) -> Path:
    """Return a new folder, in `scratch_path` if that exists, which `cleanup` removes."""
    scratch = config.product_path_group.scratch_path
    parent = scratch if scratch and scratch.is_dir() else None
    try:
        folder = tempfile.TemporaryDirectory(
            prefix="cslc_s1-", dir=parent, ignore_cleanup_errors=True
        )
    except OSError as error:
        raise OutputError(
            f"URLs need a folder for their copies, and {parent or 'the temporary one'} cannot be "
            f"written ({error.strerror}). Give a scratch_path that can."
        ) from error
    return Path(cleanup.enter_context(folder)).resolve()
