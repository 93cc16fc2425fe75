"""The commands of docs/tutorial.md, as a shell runs them, against the stand-in's services."""

import json
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.download.holdings import DATABASE, Holdings, geoid_m
from tests.time_series_programs import environment

TUTORIAL = Path(__file__).parents[2] / "docs/tutorial.md"
HEIGHT_M, SINKING_M = 900.0, 0.01


def level(lon_deg, lat_deg):
    return HEIGHT_M + 0 * (lon_deg + lat_deg)


SPEC = SceneSpec(bursts=2, samples=900, target_rows=0, terrain=level, coherence=0.95)


def test_the_tutorial_leads_from_an_area_to_the_true_subsidence(services, tmp_path):
    with_mintpy = environment()
    services.holdings = holdings = Holdings(tmp_path)
    for cycle in range(3):
        spec = replace(SPEC, cycle=cycle, subsidence_m=cycle * SINKING_M)
        scene = simulate(tmp_path / "scene", spec)
        holdings.add_safe(scene.safe)
        holdings.add_orbit(scene.orbit.name, scene.orbit.read_bytes())
        holdings.add_ionex(scene.ionex.name, scene.ionex.read_bytes())
    holdings.files[DATABASE] = scene.database
    for cell in (-119, 34), (-118, 34), (-119, 35), (-118, 35):
        holdings.add_tile(cell, lambda lon, lat: HEIGHT_M - geoid_m(lon, lat))
    holdings.add_water((-120, 30), lambda lon, lat: 0 * lon * lat)
    (work := tmp_path / "work").mkdir()
    commands = "".join(re.findall(r"```sh\n(.*?)```", TUTORIAL.read_text(), re.DOTALL))
    subprocess.run(["sh", "-ec", commands], cwd=work, env=with_mintpy, check=True)

    assert (work / "interferograms/t064_20240106_20240118/picture.png").is_file()
    assert (work / "mintpy/pic/velocity.png").is_file()
    geometry = json.loads((work / "interferograms/t064/geometry.json").read_text())
    assert geometry["water_mask"].endswith("stack/downloads/water_mask.tif")

    def rise_to_the_middle(values):
        """Return the value at the bowl's middle, less that 1.5 km north and south of it."""
        row, column = np.array(values.shape) // 2
        north, middle, south = (
            np.median(values[at - 2 : at + 3, column - 2 : column + 3])
            for at in (row - 38, row, row + 38)
        )
        return middle - (north + south) / 2

    # The bowl is a Gaussian of 3 km, and is seen at an incidence of 39 degrees.
    towards_m = -SINKING_M * (1 - np.exp(-((1520 / 3000) ** 2))) * np.cos(np.radians(39))
    pair = gdal.Open(work / "earthquake/t064_20240106_20240118/displacement.tif").ReadAsArray()
    assert rise_to_the_middle(pair) == pytest.approx(towards_m, rel=0.15)
    with h5py.File(work / "mintpy/velocity.h5") as file:
        rise_m_year = rise_to_the_middle(file["velocity"][()])
    assert rise_m_year == pytest.approx(towards_m * 365.25 / 12, rel=0.15)
