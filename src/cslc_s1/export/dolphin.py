"""A stack's dates as the input of dolphin, with its masks and its settings.

dolphin takes a file's date and burst from its name, and skips any output that exists. So each
product is handed over as a small VRT that is named for its pass, and each set of products gets a
folder of its own, to which the link `current` leads.
"""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import yaml

from cslc_s1.arrays import Array
from cslc_s1.burst_db.passes import Pass
from cslc_s1.errors import ConfigError, InputError, combined
from cslc_s1.export import LEAST_DATES, RECORD_NAME, choose_track
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.insar.displacement import ReferencePlace, TrackUnwrapper, check_can_unwrap
from cslc_s1.insar.multilook import reach
from cslc_s1.insar.pair_folder import PairFolder
from cslc_s1.insar.pairs import tracks_of
from cslc_s1.insar.rasters import MASK, read_raster
from cslc_s1.insar.request import InterferogramRequest
from cslc_s1.insar.results import SOFTWARE, ResultFolder
from cslc_s1.insar.run import TrackNetwork, make_interferograms
from cslc_s1.insar.track_network import coherent_among, network_inputs
from cslc_s1.insar.unwrapping import has_signal
from cslc_s1.io.files import check_writable
from cslc_s1.io.fingerprint import digest
from cslc_s1.io.geotiff import create_geotiff
from cslc_s1.product.find import find_products, require_cslcs
from cslc_s1.product.read import ProductInfo
from cslc_s1.records import Record
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.wording import Progress, listed

CONFIG_NAME, CURRENT = "dolphin_config.yaml", "current"

_LIST_NAME, _MASK_NAME = "cslc_files.txt", "mask.tif"
# With fewer, plain speckle often passes for a persistent scatterer, and brings one pixel's noise.
_DATES_FOR_SCATTERERS = 20
_HEADING = """\
# Run `dolphin run dolphin_config.yaml`. The results appear in current/timeseries.
# Your changes to this file are kept until one of the settings below has to change.
"""
_VRT = """\
<VRTDataset rasterXSize="{grid.shape[1]}" rasterYSize="{grid.shape[0]}">
  <SRS>EPSG:{grid.epsg}</SRS>
  <GeoTransform>{geotransform}</GeoTransform>
  <VRTRasterBand dataType="CFloat32" band="1">
    <SimpleSource>
      <SourceFilename>NETCDF:"{path}"://data/{polarization}</SourceFilename>
      <SrcRect xOff="0" yOff="0" xSize="{place.shape[1]}" ySize="{place.shape[0]}"/>
      <DstRect xOff="{place.left}" yOff="{place.top}" xSize="{place.shape[1]}" ySize="{place.shape[0]}"/>
    </SimpleSource>
  </VRTRasterBand>
</VRTDataset>
"""  # noqa: E501

_Passes = Mapping[Pass, Mapping[BurstId, ProductInfo]]

_log = logging.getLogger(__name__)


def export_dolphin(
    paths: Sequence[Path],
    out: Path,
    request: InterferogramRequest,
    track: int | None = None,
    progress: Progress | None = None,
) -> Path:
    """Bring dolphin's input in `out` up to date, and return the path of its settings.

    Neighbouring dates are interfered first, to find the incoherent dates and ground.
    """
    out = Path(os.path.realpath(out))
    _check_folder(out)
    results = ResultFolder(out / RECORD_NAME)
    results.require_ours([CONFIG_NAME, CURRENT])
    made = _interfere(paths, out / "interferograms", request, track, progress)
    pairs = coherent_among(made.pairs)
    days = {day for pair in pairs for day in pair.days}
    passes = _common_bursts({p: bursts for p, bursts in made.track.passes.items() if p.day in days})
    if len(passes) < LEAST_DATES:
        raise InputError(
            f"{listed(paths)} has {len(passes)} coherent dates, and a time series needs "
            f"{LEAST_DATES}. Add dates."
        )
    grid = pairs[0].grid
    wanted = Record(settings=SOFTWARE, inputs=network_inputs(pairs, made.geometry))
    products = [each for bursts in passes.values() for each in bursts.values()]
    mark = digest(wanted, [each.path.absolute() for each in products])[:6]
    folder = out / f"series_{len(passes)}_dates_{mark}"
    _write_series(folder, wanted, passes, pairs, made)
    check_can_unwrap(grid, made.track.track)
    earlier = results.description.get("reference")
    reference = TrackUnwrapper(made.geometry, grid).settle_reference(
        made.network.reference or (earlier and ReferencePlace(**earlier)), pairs
    )
    cell = reference and reference.cell(grid)
    if not (cell and read_raster(folder / _MASK_NAME)[cell]):
        raise InputError(
            f"The reference {reference} is masked or noise. Give --reference a coherent place."
        )
    settings = _settings(out, pairs[0], products[0].grid, cell)
    if len(passes) < _DATES_FOR_SCATTERERS:
        settings["ps_options"] = {"amp_dispersion_threshold": 0.0}
    results.description = {"series": folder.name, "reference": reference}
    wanted = Record(settings=settings)
    if not results.is_current(CONFIG_NAME, wanted):
        with results.writing(CONFIG_NAME, wanted, [CONFIG_NAME], may_change=True) as drafts:
            drafts[CONFIG_NAME].write_text(_HEADING + yaml.safe_dump(settings, sort_keys=False))
    wanted = Record(settings={"series": folder.name})
    if not results.is_current(CURRENT, wanted, quiet=True):
        with results.writing(CURRENT, wanted, [CURRENT], may_change=True) as drafts:
            drafts[CURRENT].symlink_to(folder.name)
    if older := sorted(set(out.glob("series_*_dates_*")) - {folder}):
        _log.info("These older series can be deleted: %s.", listed(older))
    _log.info("%d dates are ready. Run: dolphin run %s", len(passes), out / CONFIG_NAME)
    return out / CONFIG_NAME


def _check_folder(out: Path) -> None:
    check_writable(out)
    misread = BurstId.find(str(out)) or ("compressed" if "compressed" in str(out).lower() else None)
    if misread:
        raise ConfigError(
            f"dolphin would take the {misread} in {out} for part of each file's name. "
            "Choose another --out."
        )


def _interfere(
    paths: Sequence[Path],
    out: Path,
    request: InterferogramRequest,
    track: int | None,
    progress: Progress | None,
) -> TrackNetwork:
    """Return the wrapped pairs of one track's neighbouring dates."""
    found = find_products(paths)
    tracks = {each.track: each for each in tracks_of(require_cslcs(found, paths))}
    chosen = tracks[choose_track(tracks, track, listed(paths))]
    files = [each.path for bursts in chosen.passes.values() for each in bursts.values()]
    files += [each.path for each in found.products if each.is_static]
    made = make_interferograms(files, out, replace(request, unwrap=False), progress)
    if failures := [*made.failures.values(), *map(InputError, found.unreadable.values())]:
        raise combined(failures)
    return made.tracks[0]


def _common_bursts(passes: _Passes) -> _Passes:
    """Return the most products in which every date has the same bursts, as dolphin needs."""

    def having(burst_ids: frozenset[BurstId]) -> list[Pass]:
        return [each for each in passes if burst_ids <= passes[each].keys()]

    choices = list(dict.fromkeys(frozenset(bursts) for bursts in passes.values()))
    common = max(choices, key=lambda each: len(each) * len(having(each)), default=frozenset())
    if dates := sorted(each.day for each in passes.keys() - having(common)):
        _log.warning("Left out, since they lack a burst: %s.", listed(dates))
    if bursts := sorted(frozenset().union(*choices) - common):
        _log.warning("Left out, since some dates lack them: %s.", listed(bursts))
    return {each: {b: passes[each][b] for b in sorted(common)} for each in having(common)}


def _write_series(
    folder: Path, wanted: Record, passes: _Passes, pairs: list[PairFolder], made: TrackNetwork
) -> None:
    """Write the VRTs, their list and the mask of one set of products, unless they are there."""
    results, grid = ResultFolder(folder / RECORD_NAME), pairs[0].grid
    first, polarization = next(iter(passes.values())), pairs[0].description["polarization"]
    lines = []
    for overpass, bursts in passes.items():
        names = {f"cslcs/{burst_id}_{overpass.day:%Y%m%d}.vrt": burst_id for burst_id in bursts}
        lines += [f"{folder / name}\n" for name in names]
        if not results.is_current(step := f"input of {overpass.day}", wanted):
            with results.writing(step, wanted, names) as drafts:
                for name, burst_id in names.items():
                    part = _in_whole_cells(first[burst_id].grid, grid)
                    drafts[name].write_text(_vrt(bursts[burst_id], part, polarization))
    if not results.is_current("list and mask", wanted):
        with results.writing("list and mask", wanted, [_LIST_NAME, _MASK_NAME]) as drafts:
            drafts[_LIST_NAME].write_text("".join(lines))
            place = grid.shape, "uint8", grid.geotransform
            with create_geotiff(drafts[_MASK_NAME], *place, crs=f"EPSG:{grid.epsg}") as tiff:
                tiff.write(_is_usable(pairs, made.geometry))


def _in_whole_cells(burst: MapGrid, mosaic: MapGrid) -> MapGrid:
    """Return a burst's part of a mosaic in its own pixels, with its edges on those of the cells."""
    window = reach(burst, mosaic) & Window.whole(burst.shape)
    box = burst.cut(window).box.snapped(mosaic.x_spacing_m, mosaic.y_spacing_m)
    place = burst.window_of(box.grid(burst.x_spacing_m, burst.y_spacing_m))
    return burst.cut(place or window)


def _vrt(product: ProductInfo, grid: MapGrid, polarization: str) -> str:
    return _VRT.format(
        grid=grid,
        geotransform=", ".join(map(str, grid.geotransform)),
        path=escape(str(product.path.absolute())),
        polarization=polarization,
        place=grid.window_of(product.grid),
    )


def _is_usable(pairs: Sequence[PairFolder], geometry: ResultFolder) -> Array:
    """Return the cells that are not masked, and have signal in at least half of the pairs."""
    counts = np.zeros(pairs[0].grid.shape, np.uint16)
    for pair in pairs:
        counts += has_signal(*pair.read_mosaic(), pair.looks)
    return (2 * counts >= len(pairs)) & (read_raster(geometry.folder / MASK) == 0)


def _settings(
    out: Path, pair: PairFolder, pixels: MapGrid, reference: tuple[int, int]
) -> dict[str, object]:
    """Return dolphin's settings. They name only `current`, and so a new date changes none."""
    grid, box = pair.grid, pair.grid.box
    return {
        "cslc_file_list": str(out / CURRENT / _LIST_NAME),
        "work_directory": str(out / CURRENT),
        "mask_file": str(out / CURRENT / _MASK_NAME),
        "input_options": {"wavelength": pair.description["wavelength_m"]},
        "output_options": {
            "strides": {
                "x": round(grid.x_spacing_m / pixels.x_spacing_m),
                "y": round(grid.y_spacing_m / pixels.y_spacing_m),
            },
            "epsg": grid.epsg,
            "bounds": [box.west_m, box.south_m, box.east_m, box.north_m],
            "bounds_epsg": grid.epsg,
        },
        "timeseries_options": {"reference_point": list(reference)},
    }
