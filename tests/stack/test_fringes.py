"""The quick looks on a stack's page."""

import re
import shutil

import h5py
import numpy as np
import pytest
from PIL import Image

from cslc_s1.insar import quick_look
from cslc_s1.insar.pairs import tracks_of
from cslc_s1.product.find import find_cslcs


def add_swath(site, step_rad):
    """Copy the first burst's first two dates as IW3, whose interferogram differs by a constant."""
    name = site.burst_ids[0].replace("iw2", "iw3")
    for date, day in enumerate(site.days[:2]):
        (folder := site.out / name / day).mkdir(parents=True)
        with h5py.File(
            shutil.copy(site.product(0, date), folder / f"{name}_{day}.h5"), "r+"
        ) as file:
            del file["identification/burst_id"]
            file["identification/burst_id"] = np.bytes_(name)
            file["data/VV"][...] *= np.exp(-1j * step_rad * date)


def test_only_a_pair_whose_products_change_is_formed_again(site):
    def versions():
        return {path.name: path.stat().st_ino for path in site.out.glob("fringes/*_phase.png")}

    before = versions()
    first, second = sorted(before)
    add_swath(site, 0.4)
    assert site.run() == 0
    assert (versions()[first] != before[first], versions()[second]) == (True, before[second])
    page = (site.out / "index.html").read_text()
    assert re.findall(r'src="fringes/(\w+_phase.png)"', page) == [first, second]
    assert re.search(r"_iw2</td><td>\w+_iw3</td><td>\+0\.40</td>", page)
    grey, opacity = np.array(Image.open(min(site.out.glob("fringes/*_coherence.png")))).T
    assert np.median(grey[opacity > 0]) > 0.9 * 255

    for burst in (0, 1):
        shutil.rmtree(site.product(burst, 2).parent)
    assert site.run("--end-date", site.days[1]) == 0
    assert list(versions()) == [first]


def test_the_page_warns_of_a_large_step_between_swaths(site):
    add_swath(site, 1.5)
    assert site.run() == 0
    assert "steps by +1.50 rad between the swaths" in (site.out / "index.html").read_text()


def test_a_sample_of_a_large_pair_gives_the_same_figures(site, monkeypatch):
    add_swath(site, -0.7)
    pair = tracks_of(find_cslcs([site.out])[0])[0].network()[0]
    whole = quick_look.quick_look(pair)
    monkeypatch.setattr(quick_look, "_CHUNK_PIXELS", 300)
    sampled = quick_look.quick_look(pair)
    assert sampled.pixel_m > whole.pixel_m
    assert sampled.coherence == pytest.approx(whole.coherence, abs=0.01)
    assert next(s for s in sampled.steps if s.between_swaths).step_rad == pytest.approx(-0.7, 1e-3)
