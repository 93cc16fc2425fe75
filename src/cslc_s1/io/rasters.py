"""Opens rasters through rasterio, offline, whether GDAL comes from a wheel or from conda."""

import functools
import importlib
import importlib.util
import logging
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from cslc_s1.errors import InputError

# rasterio cannot flush GDAL's block cache, which may take 5% of the memory. This is its size, in
# bytes, for work that passes over a large file once.
SMALL_CACHE = {"GDAL_CACHEMAX": 64 << 20}

_process_settings = threading.RLock()  # guards the warning filters and PROJ's search path
_thread = threading.local()  # `failures` lists GDAL's messages in `_raising_logged_failures`


class _DeferredBoto3:
    """A stand-in that imports boto3 when a caller's own use of rasterio first needs it."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("boto3"), name)


def _import_rasterio() -> Any:
    """Import rasterio without boto3, which it would import for 0.1 s wherever that is installed."""
    if {"rasterio", "boto3"} & sys.modules.keys() or not importlib.util.find_spec("boto3"):
        return importlib.import_module("rasterio")
    sys.modules["boto3"] = _DeferredBoto3()  # type: ignore[assignment]
    sys.modules["boto3"].__spec__ = None  # which the import statement reads
    try:
        return importlib.import_module("rasterio")
    finally:
        del sys.modules["boto3"]


def _note_failure(record: logging.LogRecord) -> bool:
    """Keep a failure of GDAL's that rasterio logs, and pass on only what the caller would see."""
    failures = getattr(_thread, "failures", None)
    if failures is not None and str(record.msg).startswith("GDAL signalled an error"):
        failures.append(str(record.args[-1]) if isinstance(record.args, tuple) else record.msg)
    return logging.getLogger("rasterio").isEnabledFor(record.levelno)


rasterio = _import_rasterio()
_finder = rasterio.env.PROJDataFinder()
_DATABASE = _finder.search_wheel() or _finder.search_prefix(sys.prefix)
# After some failures GDAL goes on: it reads zeros from a TIFF whose table of strips is cut short.
# rasterio only logs those.
for _log in map(logging.getLogger, ("rasterio._env", "rasterio._err")):
    _log.setLevel(min(_log.getEffectiveLevel(), logging.INFO))
    _log.addFilter(_note_failure)


@contextmanager
def open_raster(path: str, label: str, remedy: str, **options: Any) -> Iterator[Any]:
    """Open a dataset for a block, in which any failure of GDAL's becomes an `InputError`."""
    with raster_errors(label, remedy, **options), open_dataset(path) as dataset:
        yield dataset


@contextmanager
def write_errors() -> Iterator[None]:
    """Raise `OSError` for any failure of GDAL's in a block, even one that rasterio only logs."""
    try:
        with _raising_logged_failures(OSError), gdal_environment(**SMALL_CACHE):
            yield
    except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
        raise OSError(str(error.__cause__ or error)) from error


def open_dataset(path: str, mode: str = "r", **settings: Any) -> Any:
    """Return `rasterio.open`'s dataset, with no warning if it lacks georeferencing."""
    with _process_settings, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        try:
            return rasterio.open(path, mode, **settings)
        except KeyError as error:  # as rasterio 1.4 does for GDAL's Float16
            raise RuntimeError("this version of rasterio does not know its data type") from error
        finally:
            _use_own_database()


@contextmanager
def raster_errors(label: str, remedy: str, **options: Any) -> Iterator[None]:
    """Set GDAL's options for a block, and turn any failure of GDAL's in it into an `InputError`."""
    # rasterio has no public name for GDAL's own errors. pyproj's are RuntimeErrors.
    errors = (
        rasterio.errors.RasterioError,
        rasterio.errors.CRSError,
        rasterio._err.CPLE_BaseError,
    )
    try:
        with _raising_logged_failures(RuntimeError), gdal_environment(**options):
            yield
    except (*errors, RuntimeError, UnicodeError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, errors) else error
        raise InputError(f"{label} cannot be read ({str(cause).rstrip('.')}). {remedy}") from error


@contextmanager
def gdal_environment(**options: Any) -> Iterator[None]:
    """Give GDAL these options for a block, in which it finds its data and opens no remote file."""
    # Only a user who names the extensions of remote files gets them, as for the tiles of a VRT.
    if "CPL_VSIL_CURL_ALLOWED_EXTENSIONS" not in os.environ:
        options["CPL_VSIL_CURL_ALLOWED_FILENAME"] = "none"
    environment = rasterio.Env(session=rasterio.session.DummySession(), **_folders(), **options)
    entered = ExitStack()
    with _process_settings:
        entered.enter_context(environment)
        _use_own_database()
    try:
        yield
    finally:
        with _process_settings:
            entered.close()
            _use_own_database()


@contextmanager
def _raising_logged_failures(kind: type[Exception]) -> Iterator[None]:
    """Raise, at the end of a block, the first failure of GDAL's that rasterio only logged in it."""
    outer, _thread.failures = getattr(_thread, "failures", None), []
    try:
        yield
        if _thread.failures:
            raise kind(_thread.failures[0])
    finally:
        _thread.failures = outer


def _use_own_database() -> None:
    """Point GDAL at the PROJ database that came with it.

    Whenever rasterio enters or leaves an environment, it points GDAL at PROJ_DATA alone. That
    folder may hold only geoid grids, and without a database GDAL overlooks a DEM's geoid.
    """
    if _DATABASE and {"PROJ_DATA", "PROJ_LIB"} & os.environ.keys():
        rasterio.env.set_proj_data_search_path(_DATABASE)


@functools.cache
def _folders() -> dict[str, str]:
    """Return the options that activating a conda environment would set. A wheel needs none."""
    if rasterio.env.GDALDataFinder().search_wheel():
        return {}
    folders = {"GDAL_DATA": "share/gdal", "GDAL_DRIVER_PATH": "lib/gdalplugins"}
    return {
        option: str(Path(sys.prefix, folder))
        for option, folder in folders.items()
        if option not in os.environ and Path(sys.prefix, folder).is_dir()
    }
