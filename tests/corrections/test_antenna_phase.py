import importlib.util
from types import SimpleNamespace

import numpy as np
import pytest

from cslc_s1.corrections.antenna_phase import needs_antenna_phase
from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.processing.inputs import antenna_phase_rad
from cslc_s1.sentinel1.safe import Safe


def job_of(safe, swath=1, index=0):
    return SimpleNamespace(burst=(burst := Safe(safe).bursts("VV", [swath])[index]), bursts=[burst])


@pytest.fixture
def old_safe(shared):
    return next(shared.glob("data/safe/*07B5.zip"))


@pytest.mark.filterwarnings("ignore:Cannot estimate ascending node")
@pytest.mark.parametrize(("swath", "index"), [(1, 0), (2, 4), (3, -1)])
def test_the_phase_undoes_s1readers_table(shared, old_safe, swath, index):
    s1reader = pytest.importorskip("s1reader")
    orbit = next(shared.glob("data/orbits/*V20141003*"))
    table = s1reader.load_bursts(str(old_safe), str(orbit), swath)[index].eap_compensation_lut
    (phase_rad,) = antenna_phase_rad(job_of(old_safe, swath, index), Window(0, 1, 70, len(table)))
    # COMPASS divides the pixels by the table.
    assert np.exp(1j * phase_rad) == pytest.approx(np.abs(table[70:]) / table[70:], abs=1e-9)


def test_without_the_patterns_the_message_says_where_to_get_them(old_safe, monkeypatch):
    job = job_of(old_safe)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"07B5.*IPF 2\.36.*conda install"):
        antenna_phase_rad(job, Window(0, 1, 0, 10))


def test_later_versions_need_none(scene):
    versions = "2.36", "2.43", "2.90", "3.10"
    assert list(map(needs_antenna_phase, versions)) == [True, False, False, False]
    assert antenna_phase_rad(job_of(scene.safe, 2), Window(0, 1, 0, 10)) is None
