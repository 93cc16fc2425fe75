"""Packs a small downloaded stack with timing offsets, its cache, and one interferogram.

This ran once, with commit c3c223d installed, and its archive must never be made again with a later
one. The folder's path ends up in the products, so give a neutral one:

    python -m tests.released.make_format_2 /data/site
"""

import os
import shutil
import sys
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from cslc_s1.cli.main import main
from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.download.holdings import DATABASE, GEOID, Holdings, write_raster
from tests.download.stand_in import StandIn

ARCHIVE = Path(__file__).with_name("format_2.tar.xz")
HEIGHT_M, LATE_US = 900.0, (0, 50, -35)
BURST = "t064_135521_iw2"


def level(lon_deg, lat_deg):
    return HEIGHT_M + 0 * (lon_deg + lat_deg)


SPEC = SceneSpec(
    lon_deg=-118.5,
    lat_deg=34.4,
    bursts=2,
    samples=384,
    target_rows=0,
    terrain=level,
    coherence=0.95,
    complete=False,
)
CROP = "--bbox", "-118.503", "34.397", "-118.497", "34.403", "--crop"
SETTINGS = "--set=processing.geocoding.x_posting=10", "--set=processing.geocoding.y_posting=20"


def holdings_of(folder, dates):
    """What the services hold of the first few dates."""
    holdings = Holdings(folder)
    holdings.files[GEOID] = write_raster(folder / "flat.tif", np.zeros((181, 360)), -180, 90, 1, 1)
    for cycle in range(dates):
        spec = replace(SPEC, cycle=cycle, timing_error_s=LATE_US[cycle] / 1e6)
        scene = simulate(folder / "scene", spec)
        holdings.add_safe(scene.safe)
        holdings.add_orbit(scene.orbit.name, scene.orbit.read_bytes())
        holdings.add_ionex(scene.ionex.name, scene.ionex.read_bytes())
    holdings.files[DATABASE] = scene.database
    holdings.add_tile((-119, 34), level)
    return holdings


def pack(root, scratch):
    services = StandIn(scratch)
    services.reset(holdings_of(scratch, 2))
    for name, value in services.environment(root).items():
        os.environ.update({name: value}) if value else os.environ.pop(name, None)
    stack = root / "stack"
    words = "--download", "--esd", "--discard-slcs", "--start-date=20240101", *CROP, *SETTINGS
    assert main(["stack", f"--working-dir={stack}", "--workers=1", *words]) == 0
    assert main(["interferogram", str(stack), f"--out={root}/interferograms"]) == 0
    services.close()
    for name in ("dem", "geoid"):
        shutil.rmtree(root / "cache" / name)
    with tarfile.open(ARCHIVE, "w:xz") as archive:
        archive.add(root, "site")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        pack(Path(sys.argv[1]), Path(folder))
