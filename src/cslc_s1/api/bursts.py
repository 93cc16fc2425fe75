"""`read_bursts` and `geocode_burst`: from a SAFE to pixels on a map, with no file written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, overload

import shapely
import xarray

from cslc_s1.ancillary.datum_statement import Datum
from cslc_s1.api.arguments import PathLike, Paths, burst_id_of, checked, path_of, paths_of
from cslc_s1.api.runconfigs import config_of
from cslc_s1.display import Display, Displayed
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.geometry.area import bounds_of
from cslc_s1.processing.in_memory import geocode_in_memory
from cslc_s1.processing.inventory import ListedBurst, list_bursts
from cslc_s1.processing.plan import Job, polarizations_among
from cslc_s1.product.names import asks_for_static
from cslc_s1.sentinel1.pixels import PixelReader

_HEADER = "burst_id", "start", "polarizations", "orbit", "west, south, east, north"


@dataclass(frozen=True, kw_only=True, repr=False)
class RadarBurst(Displayed):
    """One burst of a SAFE, as `read_bursts` gives it. Times are UTC."""

    burst_id: str
    safe: Path
    platform: str
    ascending: bool
    start: datetime
    stop: datetime
    polarizations: tuple[str, ...]
    orbit_type: str  # POEORB, RESORB, PREORB or ANNOTATION
    footprint: shapely.Geometry  # in longitude and latitude
    _listed: ListedBurst = field(compare=False)
    _verified: set[Any] = field(compare=False)  # the zip's TIFFs whose CRCs have been checked

    def _display(self) -> Display:
        return Display(headline=f"A burst of {self.safe.name}", header=_HEADER, rows=[_row(self)])


class BurstList(Displayed, Sequence[RadarBurst]):
    """The bursts of a SAFE in order of ID. An index is a position, or a burst ID."""

    def __init__(self, bursts: Sequence[RadarBurst]) -> None:
        self._bursts = tuple(bursts)

    def __len__(self) -> int:
        return len(self._bursts)

    @overload
    def __getitem__(self, index: int | str) -> RadarBurst: ...
    @overload
    def __getitem__(self, index: slice) -> "BurstList": ...
    def __getitem__(self, index: int | str | slice) -> "RadarBurst | BurstList":
        if isinstance(index, slice):
            return BurstList(self._bursts[index])
        if not isinstance(index, str):
            return self._bursts[index]
        by_id = {burst.burst_id: burst for burst in self}
        if (name := str(burst_id_of(index))) not in by_id:
            raise InputError(f"There is no burst {name}. Choose one of {', '.join(by_id)}.")
        return by_id[name]

    def _display(self) -> Display:
        safe = f" of {self[0].safe.name}" if self else ""
        rows = [_row(burst) for burst in self]
        return Display(headline=f"Bursts{safe}: {len(self)}", header=_HEADER, rows=rows)


@checked
def read_bursts(safe: PathLike, orbit: Paths | None = None) -> BurstList:
    """Return the bursts of a SAFE folder or zip, or of a TIFF from ASF's extractor.

    `orbit` is an orbit file, a folder of them, or a list of either. Without it the bursts can be
    listed, but not geocoded. No pixels are read.
    """
    orbits = () if orbit is None else paths_of("orbit", orbit)
    verified: set[Any] = set()
    return BurstList(
        [
            RadarBurst(
                burst_id=str(item.burst_id),
                safe=item.burst.acquisition.path,
                platform=item.burst.acquisition.platform,
                ascending=item.burst.ascending,
                start=item.burst.start,
                stop=item.burst.stop,
                polarizations=item.polarizations,
                orbit_type=item.burst.orbit.kind,
                footprint=item.footprint,
                _listed=item,
                _verified=verified,
            )
            for item in list_bursts(path_of("safe", safe), orbits)
        ]
    )


@checked
def geocode_burst(
    burst: RadarBurst,
    dem: PathLike,
    *,
    dem_datum: Datum | None = None,
    bbox: Sequence[float] | None = None,
    polarization: Literal["co-pol", "cross-pol", "dual-pol"] | None = None,
    tec_file: PathLike | None = None,
    burst_database: PathLike | None = None,
    sigma0: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> xarray.Dataset:
    """Return a burst geocoded in memory: what `open_product` gives of the file that `run` writes.

    `dem_datum` is what the DEM's heights are above, unless the file declares it. `bbox` crops to
    west, south, east and north in degrees. `polarization` is co-pol by default. `tec_file` holds
    the day's IONEX maps, which are needed unless `settings` switches the ionosphere off.
    `burst_database` fixes the grid. `sigma0` adds calibrated layers. `settings` gives any other
    keys of a runconfig, as `{"processing.geocoding.x_posting": 10}`. No file is written.
    """
    listed = burst._listed
    if burst.orbit_type == "ANNOTATION":
        raise ConfigError(
            f"{burst.burst_id} has only its annotation's orbit, which is too coarse for a CSLC. "
            "Give read_bursts an orbit file, as orbit=."
        )
    groups = {
        "input_file_group.safe_file_path": burst.safe,
        "input_file_group.orbit_file_path": listed.burst.orbit.files,
        "input_file_group.burst_id": burst.burst_id,
        "dynamic_ancillary_file_group.dem_file": path_of("dem", dem),
        "dynamic_ancillary_file_group.dem_vertical_datum": dem_datum,
        "dynamic_ancillary_file_group.tec_file": tec_file,
        "static_ancillary_file_group.burst_database_file": burst_database,
        "processing.polarization": polarization,
        "processing.geocoding.bbox": bbox,
    }
    config = config_of({"product_path_group": {"product_path": "."}}, settings, groups)
    config.require_local("geocode_burst")
    if asks_for_static(config):
        raise ConfigError("geocode_burst makes images. Use cslc_s1.run for static layers.")
    names = polarizations_among(burst.polarizations, config.processing.polarization, burst.safe)
    bursts = tuple(each for each in listed.bursts if each.polarization in names)
    job = Job(config=config, burst_id=listed.burst_id, bursts=bursts)
    with PixelReader(config.input_file_group.verify_checksums) as reader:
        reader.verified = burst._verified
        return geocode_in_memory(job, reader, sigma0=sigma0)


def _row(burst: RadarBurst) -> tuple[str, ...]:
    bounds = ", ".join(f"{edge:.3f}" for edge in bounds_of(burst.footprint))
    polarizations = " ".join(burst.polarizations)
    return burst.burst_id, f"{burst.start:%F %T}", polarizations, burst.orbit_type, bounds
