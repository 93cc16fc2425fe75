"""A small stack of two bursts, whose passes cross midnight, with a sinking bowl and a lake.

Its third date is incoherent. A sixth, which is kept apart, shows the ground 50 microseconds late.
"""

import functools
import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from osgeo import gdal
from pyproj import Transformer

from cslc_s1.cli.main import main
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.simulation.spec import rough_hills

BOWL, LAKE, LAKE_RADIUS_M = (-88.48, 23.29), (-88.488, 23.33), 500
SINKING_M, LATE_S = 0.03, 50e-6  # a date
DAYS = "20240112", "20240124", "20240205", "20240217", "20240229", "20240312"
BURSTS = "t165_352394_iw2", "t165_352395_iw2"
_SPEC = SceneSpec(lon_deg=BOWL[0], lat_deg=BOWL[1], bursts=2, samples=800, target_rows=0)


@functools.cache
def _made(base):
    folder = base / "series"
    for cycle in range(len(DAYS)):
        changes = {"coherence": 0.85 * (cycle != 2), "timing_error_s": LATE_S * (cycle == 5)}
        simulate(folder, replace(_SPEC, cycle=cycle, subsidence_m=cycle * SINKING_M, **changes))
    words = [f"--{kind}-dir={folder}" for kind in ("slc", "orbit", "tec")]
    words += [f"--dem-file={folder}/dem.tif", f"--burst-db-file={folder}/bursts.sqlite3"]
    words += ["--crop", "--bbox", "-88.52", "23.275", "-88.46", "23.395", "--workers=1"]
    words += ["--phase-corrections=all", "--set=quality_assurance.browse_image.enabled=false"]
    assert main(["stack", f"--working-dir={folder}/stack", *words]) == 0
    for seed, path in enumerate(sorted(folder.glob("stack/t*/*/t*.h5"))):
        repaint(path, functools.partial(_with_lake, np.random.default_rng(seed)))
    for burst in BURSTS:
        (folder / "late" / burst).mkdir(parents=True)
        shutil.move(max((folder / "stack" / burst).iterdir()), folder / "late" / burst)
    return folder


def _with_lake(rng, image, lon, lat):
    noise = np.exp(2j * np.pi * rng.random(image.shape))
    return np.where(distance_m(LAKE, lon, lat) < LAKE_RADIUS_M, image * noise, image)


@pytest.fixture
def stack(tmp_path_factory, tmp_path):
    """A copy of the first five dates."""
    return shutil.copytree(_made(tmp_path_factory.getbasetemp()) / "stack", tmp_path / "stack")


@pytest.fixture
def late(tmp_path_factory, stack):
    """The stack with its sixth date."""
    return shutil.copytree(
        _made(tmp_path_factory.getbasetemp()) / "late", stack, dirs_exist_ok=True
    )


def product(stack, burst, date):
    return sorted((stack / BURSTS[burst]).glob("*/t*.h5"))[date]


def pair_name(first, second):
    return f"t165_{DAYS[first]}_{DAYS[second]}"


def form(stack, *words, dates=None):
    """Return the exit code. The results are in `out`, beside the stack."""
    words += ("--dates", *(DAYS[date] for date in dates)) if dates else ()
    return main(["interferogram", str(stack), f"--out={stack.parent}/out", *map(str, words)])


def described(folder, name="interferogram"):
    return json.loads((folder / f"{name}.json").read_text())


def repaint(path, change):
    """Replace a product's image by a function of it, and of its longitudes and latitudes."""
    with h5py.File(path, "r+") as file:
        data = file["data"]
        axes = data["x_coordinates"][()], data["y_coordinates"][()]
        data["VV"][()] = change(data["VV"][()], *_lon_lat(int(data["projection"][()]), *axes))


def read_map(path):
    """Return a raster's values with NaN for no data, and its cells' longitudes and latitudes."""
    with gdal.Open(str(path)) as raster:
        values, (west, width, _, north, _, height) = raster.ReadAsArray(), raster.GetGeoTransform()
        epsg = int(raster.GetSpatialRef().GetAuthorityCode(None))
        values = np.where(values == raster.GetRasterBand(1).GetNoDataValue(), np.nan, values)
    rows, columns = (np.arange(size) + 0.5 for size in values.shape[-2:])
    return values, *_lon_lat(epsg, west + width * columns, north + height * rows)


def distance_m(place, lon, lat):
    return 111_000 * np.hypot((lon - place[0]) * np.cos(np.radians(place[1])), lat - place[1])


def true_towards_m(lon, lat, dates):
    """The simulator's bowl is a Gaussian of 3 km in the radar's image, seen at 39 degrees.

    Higher ground shows nearer to the radar, which looks 10.5 degrees north of east.
    """
    nearer_deg = (rough_hills(lon, lat) - rough_hills(*BOWL)) / np.tan(np.radians(39)) / 111_000
    lon, lat = lon - nearer_deg * 0.983 / np.cos(np.radians(lat)), lat - nearer_deg * 0.182
    sinking_m = dates * SINKING_M * np.exp(-((distance_m(BOWL, lon, lat) / 3000) ** 2))
    return -sinking_m * np.cos(np.radians(39))


def _lon_lat(epsg, x_m, y_m):
    return Transformer.from_crs(epsg, 4326, always_xy=True).transform(*np.meshgrid(x_m, y_m))
