"""A small stack of three dates with static layers, which the tests must not change."""

from dataclasses import replace

import pytest

import cslc_s1
from cslc_s1.simulation.scene import SceneSpec, simulate

SMALL = SceneSpec(samples=384, polarizations=("VV", "VH"), target_rows=2, target_columns=1)
BBOX = [-118.07, 34.78, -118.03, 34.81]


@pytest.fixture(scope="session")
def dates(tmp_path_factory):
    return [simulate(tmp_path_factory.mktemp("date"), replace(SMALL, cycle=n)) for n in range(3)]


@pytest.fixture(scope="session")
def make(dates):
    """Makes a cropped product of a date in a folder."""

    def made(index, folder, settings=None):
        usual = {"product_path_group.product_path": folder, "processing.geocoding.bbox": BBOX}
        anyhow = {"overwrite": True, "allow_mixed": True}
        made = cslc_s1.run(dates[index].runconfig, settings=usual | (settings or {}), **anyhow)
        return made.products[0]

    return made
