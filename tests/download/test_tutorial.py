"""The commands of docs/tutorial.md, as a shell runs them, against the stand-in's services."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.download.holdings import DATABASE, Holdings, geoid_m

TUTORIAL = Path(__file__).parents[2] / "docs/tutorial.md"
HEIGHT_M, LATE_US, SINKING_M = 900.0, (0, 50, -30), 0.01


def level(lon_deg, lat_deg):
    return HEIGHT_M + 0 * (lon_deg + lat_deg)


SPEC = SceneSpec(bursts=2, samples=900, target_rows=0, terrain=level, coherence=0.95)


def test_the_tutorial_leads_from_an_area_to_the_true_subsidence(services, tmp_path):
    pytest.importorskip("dolphin")
    services.holdings = holdings = Holdings(tmp_path)
    for cycle, late_us in enumerate(LATE_US):
        changes = {"timing_error_s": late_us / 1e6, "subsidence_m": cycle * SINKING_M}
        scene = simulate(tmp_path / "scene", replace(SPEC, cycle=cycle, **changes))
        holdings.add_safe(scene.safe)
        holdings.add_orbit(scene.orbit.name, scene.orbit.read_bytes())
        holdings.add_ionex(scene.ionex.name, scene.ionex.read_bytes())
    holdings.files[DATABASE] = scene.database
    for cell in (-119, 34), (-118, 34), (-119, 35), (-118, 35):
        holdings.add_tile(cell, lambda lon, lat: HEIGHT_M - geoid_m(lon, lat))
    # What activating the environment would set.
    environment = os.environ | {
        "PATH": f"{sys.prefix}/bin{os.pathsep}{os.environ['PATH']}",
        "GDAL_DRIVER_PATH": f"{sys.prefix}/lib/gdalplugins",
        "PROJ_DATA": f"{sys.prefix}/share/proj",
    }
    (work := tmp_path / "work").mkdir()
    commands = "".join(re.findall(r"```sh\n(.*?)```", TUTORIAL.read_text(), re.DOTALL))
    subprocess.run(["sh", "-ec", commands], cwd=work, env=environment, check=True)

    passes = json.loads((work / "stack/esd/offsets.json").read_text())["passes"]
    assert [1e6 * each["offset"]["azimuth_s"] for each in passes] == pytest.approx(LATE_US, abs=1)
    assert (work / "interferograms/t064_20240106_20240118/picture.png").is_file()
    assert (work / "series/timeseries/velocity.tif").is_file()

    def rise_to_the_middle(path):
        """Return the value at the bowl's middle, less that 1.5 km north and south of it."""
        with gdal.Open(str(path)) as raster:
            values = raster.ReadAsArray()
        row, column = np.array(values.shape) // 2
        north, middle, south = (
            np.median(values[at - 2 : at + 3, column - 2 : column + 3])
            for at in (row - 38, row, row + 38)
        )
        return middle - (north + south) / 2

    # The bowl is a Gaussian of 3 km, and is seen at an incidence of 39 degrees.
    farther_m = SINKING_M * (1 - np.exp(-((1520 / 3000) ** 2))) * np.cos(np.radians(39))
    towards_m = rise_to_the_middle(work / "series/timeseries/20240106_20240130.tif")
    assert towards_m == pytest.approx(-2 * farther_m, rel=0.15)
