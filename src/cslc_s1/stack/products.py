"""The products in a stack's folder, and the state of each job that makes one."""

import functools
import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal, Self

from cslc_s1.errors import InputError
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.io.fingerprint import stamp
from cslc_s1.processing.inventory import parse_footprint
from cslc_s1.product.names import naming_of, product_type_of
from cslc_s1.product.publish import remove_files
from cslc_s1.product.read import PROCESSING, describe, open_hdf5, text
from cslc_s1.product.record import ESD, product_record, recorded_runconfig
from cslc_s1.records import Record
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.version import __version__

State = Literal["done", "pending", "waiting", "failed", "excluded"]
STATIC = "static"  # stands in tables and files where a CSLC has its date

_TIMES = "start", "stop", "made"

_log = logging.getLogger(__name__)


@functools.total_ordering
@dataclass(frozen=True, slots=True)
class JobKey:
    """A burst on its own UTC day, by which OPERA names a product; or its static layers."""

    burst_id: BurstId
    day: date | None  # None for static layers

    @classmethod
    def parse(cls, burst_id: str, day: str) -> Self:
        """Return the key of two names as a stack spells them, or raise `ValueError`."""
        key = cls(BurstId.parse(burst_id), None if day == STATIC else date.fromisoformat(day))
        if (str(key.burst_id), key.day_name) != (burst_id, day):
            raise ValueError(f"{burst_id} {day} is no burst ID and day")
        return key

    @property
    def static(self) -> bool:
        """Whether the job makes static layers."""
        return self.day is None

    @property
    def day_name(self) -> str:
        """The day as YYYYMMDD, or `STATIC`."""
        return f"{self.day:%Y%m%d}" if self.day else STATIC

    @property
    def label(self) -> str:
        """The burst ID and date, as `run` and `check` give them."""
        return f"{self.burst_id} {self.day or STATIC}"

    def __str__(self) -> str:
        return f"{self.burst_id} {self.day_name}"

    def __lt__(self, other: "JobKey") -> bool:
        return (self.burst_id, self.day or date.max) < (other.burst_id, other.day or date.max)


@dataclass(frozen=True, slots=True, kw_only=True)
class StoredProduct:
    """A product file's description, which holds for as long as the file keeps its `stamp`."""

    path: Path  # from the stack's folder
    stamp: str
    size_bytes: int
    software: str
    platform: str
    absolute_orbit: int
    ascending: bool
    start: datetime
    stop: datetime
    made: datetime
    polarizations: list[str]
    orbit_kind: str
    convention: str
    footprint: str  # WKT
    grid: MapGrid
    version: str = ""
    ionex: str | None = None  # the file's name
    warnings: list[str] = field(default_factory=list)
    record: Record = field(default_factory=Record)
    read_by: str = ""  # the version of cslc-s1; another one reads the file again

    @property
    def ours(self) -> bool:
        """Whether we made it under this name, and so may replace it."""
        return bool(self.record.files)

    @property
    def has_esd(self) -> bool:
        """Whether it was made with `--esd`."""
        return bool(self.record.settings.get(ESD))

    @property
    def transform(self) -> list[float]:
        """The grid's affine transform: x = [0] column + [2], and y = [4] row + [5]."""
        grid = self.grid
        return [grid.x_spacing_m, 0, grid.west_m, 0, -grid.y_spacing_m, grid.north_m]

    @property
    def browse_image(self) -> Path | None:
        """The path of its PNG from the stack's folder, which another program's may not have."""
        names = self.record.files or (self.path.stem + end for end in (".png", "_BROWSE.png"))
        return next((self.path.with_name(name) for name in names if name.endswith(".png")), None)

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Self:
        """Return the description that `as_json` gave, in this format of the catalog or another."""
        x_spacing_m, _, west_m, _, y_step_m, north_m = values["transform"]
        grid = MapGrid(
            epsg=values["epsg"],
            west_m=west_m,
            north_m=north_m,
            x_spacing_m=x_spacing_m,
            y_spacing_m=-y_step_m,
            shape=tuple(values["shape"]),
        )
        known = {each.name: values[each.name] for each in fields(cls) if each.name in values}
        known |= {name: datetime.fromisoformat(values[name]) for name in _TIMES}
        known["record"] = Record.from_json(values.get("record", {}))
        known["path"], known["grid"] = Path(values["path"]), grid
        return cls(**known)

    def as_json(self) -> dict[str, Any]:
        """Return the description in JSON's types."""
        values, grid = {each.name: getattr(self, each.name) for each in fields(self)}, self.grid
        del values["grid"]
        return values | {
            **{name: values[name].isoformat() for name in _TIMES},
            "path": self.path.as_posix(),
            "epsg": grid.epsg,
            "shape": list(grid.shape),
            "transform": self.transform,
            "ours": self.ours,
            "record": self.record.as_json(),
        }


@dataclass(frozen=True, slots=True, kw_only=True)
class JobState:
    """The state of one job. One that is not done may still have an earlier run's product."""

    key: JobKey
    state: State
    start: datetime | None = None  # of the burst, as it was planned
    signature: str | None = None  # None for a product that was found, and not yet checked
    inputs: dict[str, Any] = field(default_factory=dict)  # paths, for people to read
    stamps: dict[str, str] = field(default_factory=dict)  # of the input files, by path
    product: StoredProduct | None = None
    error: str | None = None  # why it failed, or for what it waits
    error_class: str | None = None  # the name of the `CslcError` with which it failed
    worker: str | None = None
    finished: datetime | None = None
    wall_s: float | None = None

    def as_row(self) -> dict[str, Any]:
        """Return the fields by name, with the key and the product in JSON's types."""
        row: dict[str, Any] = {"burst_id": str(self.key.burst_id), "day": self.key.day_name}
        row |= {each.name: getattr(self, each.name) for each in fields(self) if each.name != "key"}
        return row | {"product": self.product and self.product.as_json()}


def products_of(states: Mapping[JobKey, JobState]) -> dict[JobKey, StoredProduct]:
    """Return the products that some jobs have, by burst and date."""
    return {key: state.product for key, state in sorted(states.items()) if state.product}


def product_files(folder: Path, key: JobKey | None = None) -> Iterator[tuple[JobKey, Path]]:
    """Yield the key and path of the files that are named and placed as products, newest first."""
    burst = key.burst_id if key else "t*_iw[123]"
    day = key.day_name if key and key.day else "[0-9]" * 8
    for path in sorted(folder.glob(f"{burst}/{day}/[!.]*.h5"), key=_modified_ns, reverse=True):
        try:
            found = JobKey.parse(path.parent.parent.name, path.parent.name)
        except ValueError:
            continue
        if (kind := product_type_of(path.name)) == "CSLC_S1_STATIC":
            found = replace(found, day=None)
        if kind and key in (None, found):
            yield found, path


def read_product(folder: Path, path: Path) -> StoredProduct:
    """Return the description of a product file in a stack's folder."""
    mark = stamp(path)
    with open_hdf5(path) as file:
        info, config = describe(file), recorded_runconfig(file)
        if path.parts[-3:-1] != (str(info.burst_id), f"{info.start:%Y%m%d}") and not info.is_static:
            raise InputError(
                f"{path} shows {info.burst_id} on {info.start:%F}, so it is passed over. "
                "Move it to that folder."
            )
        parse_footprint(info.footprint, path)
        tec_file = config.dynamic_ancillary_file_group.tec_file if config else None
        return StoredProduct(
            path=path.relative_to(folder),
            stamp=mark,
            size_bytes=file.id.get_filesize(),
            software=info.software,
            platform=info.platform,
            absolute_orbit=info.absolute_orbit,
            ascending=info.ascending,
            start=info.start,
            stop=info.stop,
            made=info.made,
            polarizations=list(info.polarizations),
            orbit_kind=text(file.get("metadata/orbit/orbit_type", "")),
            convention=info.convention,
            footprint=info.footprint,
            grid=info.grid,
            version=info.product_version,
            ionex=tec_file.name if tec_file else None,
            warnings=text(file.get(f"{PROCESSING}/warnings", "")).splitlines(),
            record=product_record(file, info),
            read_by=__version__,
        )


def reconcile(folder: Path, states: Mapping[JobKey, JobState]) -> dict[JobKey, JobState]:
    """Return the jobs' states, set right by what is on disk. Given none, rebuild a lost catalog."""
    files = defaultdict(list)
    for key, path in product_files(folder):
        files[key].append(path)
    found = {key: state for key, state in states.items() if not state.product}
    for key, paths in files.items():
        known = states[key].product if key in states else None
        if product := _product_among(folder, paths, known):
            if known and (known.path, known.stamp) == (product.path, product.stamp):
                found[key] = replace(states[key], product=product)
            else:
                found[key] = JobState(key=key, state="done", product=product)
    return found


def remove_superseded(
    folder: Path, key: JobKey, kept: StoredProduct, earlier: StoredProduct | None
) -> list[Path]:
    """Delete the files that a job's other products record, and return those products' paths.

    For a product that is damaged or gone, the catalog's `earlier` description has the record.
    """
    paths = {path for _, path in product_files(folder, key) if not path.is_symlink()}
    paths |= {folder / earlier.path} if earlier else set()
    in_use, removed = {folder / kept.path.with_name(name) for name in kept.record.files}, []
    for path in sorted(paths - {folder / kept.path}):
        try:
            names = list(read_product(folder, path).record.files)
        except InputError:
            names = list(earlier.record.files) if earlier and folder / earlier.path == path else []
        # The HDF5 file goes last, so that a kill leaves no file without its record.
        unused = (name for name in reversed(names) if path.with_name(name) not in in_use)
        if path in remove_files(path.parent, unused):
            removed.append(path)
    return removed


def _product_among(
    folder: Path, paths: list[Path], known: StoredProduct | None
) -> StoredProduct | None:
    """Return the newest that is ours, or else that is named for its version, or else foreign."""
    products = []
    for path in paths:
        seen = path, stamp(path), __version__
        if known and (folder / known.path, known.stamp, known.read_by) == seen:
            products.append(known)
            continue
        try:
            products.append(read_product(folder, path))
        except InputError as error:
            _log.warning("%s", error)
    ours = [p for p in products if p.ours]
    named = [p for p in products if naming_of(p.path.name, p.version)]
    foreign = [p for p in products if not p.software.startswith("cslc-s1")]
    foreign.sort(key=lambda product: len(product.path.name))
    return next(iter(ours or named or foreign), None)


def _modified_ns(path: Path) -> int:
    try:
        return os.lstat(path).st_mtime_ns
    except OSError:
        return 0
