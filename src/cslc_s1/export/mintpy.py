"""A track's unwrapped network as the input files of MintPy, with settings that run as they are."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np
from pyproj import CRS

from cslc_s1.arrays import Array
from cslc_s1.errors import InputError
from cslc_s1.export import LEAST_DATES, RECORD_NAME, choose_track
from cslc_s1.geometry.ellipsoid import length, to_earth_fixed
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.insar import track_geometry, track_network
from cslc_s1.insar.closure import closures_rad
from cslc_s1.insar.displacement import ReferencePlace
from cslc_s1.insar.pair_folder import PairFolder
from cslc_s1.insar.rasters import COHERENCE, HEIGHT, LINE_OF_SIGHT, MASK, UNWRAPPED, read_raster
from cslc_s1.insar.results import SOFTWARE, ResultFolder
from cslc_s1.insar.track_network import NETWORK, NetworkFolder, groups_of_dates, network_inputs
from cslc_s1.io.files import check_writable
from cslc_s1.io.hdf5 import create_hdf5
from cslc_s1.records import Record, why_stale
from cslc_s1.wording import listed

CONFIG_NAME = "mintpy.cfg"

_STACK, _GEOMETRY = "inputs/ifgramStack.h5", "inputs/geometryGeo.h5"
_CLOSURE = "numTriNonzeroIntAmbiguity.h5"
_DATA_FILES = _STACK, _GEOMETRY, _CLOSURE
_AGAIN = "Run `cslc_s1 interferogram` again"
_CONFIG = """\
# Run `smallbaselineApp.py mintpy.cfg` in this folder. The files in inputs/ are loaded already.
# Your changes to this file are kept until the reference moves.
mintpy.load.processor                = isce
mintpy.reference.yx                  = {row},{column}
mintpy.networkInversion.maskDataset  = connectComponent
# pyaps takes the weather out, but needs an account for ERA5 and a network.
mintpy.troposphericDelay.method      = no
# Errors of the DEM can be told from motion only with many dates.
mintpy.topographicResidual           = no
"""

_log = logging.getLogger(__name__)


def export_mintpy(interferograms: Path, out: Path, track: int | None = None) -> Path:
    """Bring MintPy's input files in `out` up to date, and return the path of its settings."""
    check_writable(out)
    network, geometry, pairs = _read_network(interferograms, track)
    pairs = _usable(pairs, network)
    assert network.reference  # or no pair would have a displacement
    row, column = _reference_cell(network.reference, pairs)
    results = ResultFolder(out / RECORD_NAME)
    results.require_ours([*_DATA_FILES, CONFIG_NAME])
    wanted = Record(settings=SOFTWARE, inputs=network_inputs(pairs, geometry))
    if not results.is_current("input for MintPy", wanted):
        # MintPy writes into these files, and runs again each step whose input is newer.
        with results.writing("input for MintPy", wanted, _DATA_FILES, may_change=True) as to:
            attributes = _attributes(pairs[0]) | {"REF_Y": str(row), "REF_X": str(column)}
            _write_stack(to[_STACK], pairs, attributes)
            _write_geometry(to[_GEOMETRY], geometry, pairs[0], attributes)
            _write_closure(to[_CLOSURE], pairs, attributes)
            results.description = {"pairs": [pair.name for pair in pairs]}
    wanted = Record(settings={"the reference's row and column": [row, column]})
    if not results.is_current(CONFIG_NAME, wanted):
        with results.writing(CONFIG_NAME, wanted, [CONFIG_NAME], may_change=True) as to:
            to[CONFIG_NAME].write_text(_CONFIG.format(row=row, column=column))
    for warning in network.description["warnings"]:
        _log.warning("%s", warning)
    _log.info(
        "%d pairs are ready. In %s, run: smallbaselineApp.py %s", len(pairs), out, CONFIG_NAME
    )
    return out / CONFIG_NAME


def _read_network(
    folder: Path, track: int | None
) -> tuple[NetworkFolder, ResultFolder, list[PairFolder]]:
    """Return a track's network, geometry and pairs. Refuse them unless they still agree."""
    found = [NetworkFolder(p.parent) for p in folder.glob(f"t???/{track_network.RECORD_NAME}")]
    if not (networks := {each.description["track"]: each for each in found}):
        raise InputError(f"{folder} holds no network. Give the --out of `cslc_s1 interferogram`.")
    network = networks[choose_track(networks, track, folder)]
    if not network.description["unwrapped"]:
        raise InputError(f"The pairs in {folder} are not unwrapped. {_AGAIN} without --no-unwrap.")
    geometry = ResultFolder(network.folder / track_geometry.RECORD_NAME)
    pairs = [PairFolder(folder / name) for name in network.description["pairs"]]
    reasons = why_stale(network.records[NETWORK], Record(inputs=network_inputs(pairs, geometry)))
    stale = [(network.folder, reason) for reason in reasons]
    for each in (geometry, *pairs):
        for record in each.records.values():
            stale += [(each.folder, reason) for reason in why_stale(record, record, each.folder)]
    if stale:
        place, reason = stale[0]
        raise InputError(f"{place} is out of date: {reason}. {_AGAIN}.")
    return network, geometry, pairs


def _usable(pairs: Sequence[PairFolder], network: NetworkFolder) -> list[PairFolder]:
    """Return the pairs that have a displacement and close. Refuse unless they make one series."""
    failing = {group[0] for group in network.description["failing_closure"] if len(group) == 1}
    usable = [pair for pair in pairs if pair.shown_share and pair.name not in failing]
    if left_out := [pair.name for pair in pairs if pair not in usable]:
        _log.warning("Left out, as noise or for their closure: %s.", listed(left_out))
    groups = groups_of_dates(pair.days for pair in usable)
    if len(groups) > 1:
        spans = listed(f"{group[0]} to {group[-1]}" for group in groups)
        raise InputError(
            f"No sound pair in {network.folder.parent} ties these groups of dates together: "
            f"{spans}. {_AGAIN} with more --connections or --max-days."
        )
    if (dates := sum(map(len, groups))) < LEAST_DATES:
        raise InputError(
            f"The last network in {network.folder.parent} has {dates} dates with a displacement, "
            f"and a time series needs {LEAST_DATES}. {_AGAIN} with more dates."
        )
    return sorted(usable, key=lambda pair: sorted(pair.days))


def _reference_cell(reference: ReferencePlace, pairs: Sequence[PairFolder]) -> tuple[int, int]:
    """Return the cell nearest to the reference that has a phase in every pair."""
    window = reference.window(pairs[0].grid)
    phases_rad = [read_raster(pair.folder / UNWRAPPED, window) for pair in pairs]
    cells = np.argwhere(np.isfinite(phases_rad).all(axis=0)) + np.array([window.top, window.left])
    if not cells.size:
        raise InputError(
            f"No cell at the reference {reference} has a phase in every pair. "
            f"{_AGAIN} with another --reference."
        )
    row, column = min(
        cells.tolist(), key=lambda c: math.dist(c, reference.cell(pairs[0].grid) or c)
    )
    return row, column


def _attributes(pair: PairFolder) -> dict[str, str]:
    """Return what MintPy reads of a track, under its names."""
    about, grid = pair.description, pair.grid
    start, heading_deg = datetime.fromisoformat(about["times"][0]), about["heading_deg"]
    earth_m, sensor_m = _radii_m(pair)
    attributes = {
        "PROCESSOR": "isce",  # whose signs are ours
        "PLATFORM": "Sen",
        "POLARIZATION": about["polarization"],
        "relative_orbit": about["track"],
        "WAVELENGTH": about["wavelength_m"],
        "HEADING": heading_deg,
        "ORBIT_DIRECTION": "ASCENDING" if abs(heading_deg) < 90 else "DESCENDING",
        "ANTENNA_SIDE": -1,
        "CENTER_LINE_UTC": 3600 * start.hour + 60 * start.minute + start.second,
        "EARTH_RADIUS": earth_m,
        "HEIGHT": sensor_m - earth_m,
        "STARTING_RANGE": about["slant_range_m"],
        "RANGE_PIXEL_SIZE": grid.x_spacing_m * math.sin(math.radians(about["incidence_deg"])),
        "AZIMUTH_PIXEL_SIZE": grid.y_spacing_m,
        "ALOOKS": 1,
        "RLOOKS": 1,
        "NCORRLOOKS": pair.looks,
        "LENGTH": grid.shape[0],
        "WIDTH": grid.shape[1],
        "X_FIRST": grid.west_m,
        "Y_FIRST": grid.north_m,
        "X_STEP": grid.x_spacing_m,
        "Y_STEP": -grid.y_spacing_m,
        "X_UNIT": "meters",
        "Y_UNIT": "meters",
        "EPSG": grid.epsg,
    }
    if zone := CRS.from_epsg(grid.epsg).utm_zone:
        attributes["UTM_ZONE"] = zone
    return {name: str(value) for name, value in attributes.items()}


def _radii_m(pair: PairFolder) -> tuple[float, float]:
    """Return the distances of the ground and of the satellite from the Earth's centre."""
    grid, range_m = pair.grid, pair.description["slant_range_m"]
    earth_m = float(length(to_earth_fixed(*to_lon_lat(grid.epsg, grid.west_m, grid.north_m), 0.0)))
    cosine = math.cos(math.radians(pair.description["incidence_deg"]))
    return earth_m, math.sqrt(earth_m**2 + range_m**2 + 2 * earth_m * range_m * cosine)


def _write_stack(path: Path, pairs: Sequence[PairFolder], attributes: dict[str, str]) -> None:
    """Write the pairs, each from its earlier date to its later. MintPy takes 0 for no data."""
    shape = len(pairs), *pairs[0].grid.shape
    signs = [1 if pair.days[0] < pair.days[1] else -1 for pair in pairs]
    with _creating(path, attributes | {"FILE_TYPE": "ifgramStack", "UNIT": "radian"}) as file:
        file["date"] = np.array([[f"{day:%Y%m%d}" for day in sorted(p.days)] for p in pairs], "S8")
        baselines_m = [pair.description["perpendicular_baseline_m"] for pair in pairs]
        file["bperp"] = np.multiply(signs, baselines_m, dtype=np.float32)
        file["dropIfgram"] = np.ones(len(pairs), bool)  # true for those that are kept
        chunks = 1, min(shape[1], 128), min(shape[2], 512)
        phase = file.create_dataset("unwrapPhase", shape, "f4", chunks=chunks)
        coherence = file.create_dataset("coherence", shape, "f4", chunks=chunks)
        component = file.create_dataset("connectComponent", shape, "i2", chunks=chunks)
        for dataset in (phase, coherence, component):
            dataset.attrs["MODIFICATION_TIME"] = str(time.time())  # by which MintPy sees new input
        for place, (pair, sign) in enumerate(zip(pairs, signs, strict=True)):
            phase_rad = read_raster(pair.folder / UNWRAPPED)
            phase[place], component[place] = sign * np.nan_to_num(phase_rad), np.isfinite(phase_rad)
            coherence[place] = np.nan_to_num(read_raster(pair.folder / COHERENCE))


def _write_geometry(
    path: Path, geometry: ResultFolder, pair: PairFolder, attributes: dict[str, str]
) -> None:
    east, north, up = (read_raster(geometry.folder / LINE_OF_SIGHT, band=k) for k in (1, 2, 3))
    mask = read_raster(geometry.folder / MASK)
    heights_m: Array = np.zeros_like(up)
    if geometry.has(HEIGHT):
        heights_m = np.nan_to_num(read_raster(geometry.folder / HEIGHT))
    earth_m, sensor_m = _radii_m(pair)
    ground_m = earth_m + heights_m
    range_m = np.sqrt(sensor_m**2 - ground_m**2 * (1 - up**2)) - ground_m * up
    with _creating(path, attributes | {"FILE_TYPE": "geometry"}) as file:
        file["height"], file["slantRangeDistance"] = heights_m, range_m
        file["incidenceAngle"] = np.degrees(np.arccos(up))
        file["azimuthAngle"] = np.degrees(np.arctan2(-east, north))  # anticlockwise from north
        file["waterMask"] = (mask & track_geometry.WATER) == 0  # true on land
        file["shadowMask"] = (mask % track_geometry.WATER) != 0  # true in shadow or layover


def _write_closure(path: Path, pairs: Sequence[PairFolder], attributes: dict[str, str]) -> None:
    """Write the number of triplets that are a cycle off in each cell.

    MintPy 1.6 makes this file itself if it is absent, but then fails to plot it if all are zero.
    """
    counts = np.zeros(pairs[0].grid.shape, np.float32)
    for _, closure_rad in closures_rad(pairs, pairs[0].grid.shape):
        counts += abs(closure_rad) > math.pi
    with _creating(path, attributes | {"FILE_TYPE": "mask", "UNIT": "1"}) as file:
        file["mask"] = counts


@contextlib.contextmanager
def _creating(path: Path, attributes: dict[str, str]) -> Iterator[h5py.File]:
    with create_hdf5(path, threads=1) as file:
        file.attrs.update(attributes)
        yield file
