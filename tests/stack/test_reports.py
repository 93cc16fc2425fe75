"""The figures of neighbouring dates, the STAC catalog and the page."""

import json
import shutil
from dataclasses import replace
from datetime import datetime
from urllib.parse import unquote

import h5py
import numpy as np
import pystac
import pytest
import shapely
from pystac.extensions.projection import ProjectionExtension
from pystac.extensions.sar import SarExtension
from pystac.extensions.sat import SatExtension
from pystac.validation import validate_dict
from selenium.webdriver.common.by import By

from cslc_s1.geometry.orbit import Orbit
from cslc_s1.insar.pair_figures import measure_pair, perpendicular_baseline_m
from cslc_s1.io.rasters import open_raster
from cslc_s1.product.read import describe_product


def rewrite(path, change):
    with h5py.File(path, "r+") as file:
        file["data/VV"][...] = change(file["data/VV"][...])


def speckle(seed):
    def draw(image):
        real, imaginary = np.random.default_rng(seed).normal(size=(2, *image.shape))
        return np.where(np.isnan(image), image, real + 1j * imaginary)

    return draw


def first_pair(site):
    return measure_pair(*([site.product(burst, date) for date in (0, 1)] for burst in (0, 1)))


@pytest.mark.parametrize(("up_m", "east_m"), [(100, 0), (0, -100), (80, -60)])
def test_the_baseline_is_the_offset_across_the_line_of_sight(up_m, east_m):
    # A northward pass 600 km above the equator and 450 km west: a 3-4-5 triangle.
    times_s, velocity = np.arange(-20.0, 21, 10), np.array([0, 0, 7500.0])
    ground_m = np.array([0.0, 450e3, 0]) + np.array([6378e3, 0, 0])
    first = Orbit(
        epoch=datetime(2024, 1, 1),
        times_s=times_s,
        positions_m=np.array([6978e3, 0, 0]) + np.outer(times_s, velocity),
        velocities_m_s=np.tile(velocity, (5, 1)),
        kind="POEORB",
    )
    second = replace(first, positions_m=first.positions_m + np.array([up_m, east_m, 5000]))
    expected_m = 0.6 * up_m + 0.8 * east_m
    assert perpendicular_baseline_m(first, second, ground_m) == pytest.approx(expected_m, abs=1e-3)


def test_repeated_speckle_is_coherent_and_has_no_step(finished):
    status = finished.status()
    assert [pair["coherence"] > 0.8 for pair in status["pairs"]] == [True] * 4
    steps = [pair["overlap_step_rad"] for pair in status["pairs"]]
    assert steps == [pytest.approx(0, abs=0.1)] * 2 + [None] * 2
    assert status["warnings"] == []


def test_a_phase_put_into_one_burst_is_the_step(site):
    before = first_pair(site)
    rewrite(site.product(1, 0), lambda image: image * np.exp(0.7j))
    after = first_pair(site)
    assert after.overlap_step_rad - before.overlap_step_rad == pytest.approx(0.7, abs=1e-4)


def test_coherence_of_known_mixtures(site):
    for burst in (0, 1):
        for date in (0, 1):
            rewrite(site.product(burst, date), speckle(2 * burst + date))
    noise = first_pair(site)
    # The mean of Rayleigh's distribution, for 128 independent pixels.
    assert noise.coherence == pytest.approx(np.sqrt(np.pi / 4 / 128), abs=0.005)
    assert noise.noise_coherence == pytest.approx(np.sqrt(np.pi / 4 / 128), abs=0.005)
    assert noise.overlap_step_rad is None
    rewrite(site.product(0, 1), lambda image: 0.6 * speckle(0)(image) + 0.8 * image)
    assert first_pair(site).coherence == pytest.approx(0.6, abs=0.01)


def test_the_stac_catalog_is_valid_and_leads_to_the_products(finished):
    for path in finished.out.glob("stac/**/*.json"):
        assert validate_dict(json.loads(path.read_text()), extensions=[])
    root = pystac.Catalog.from_file(finished.out / "stac/catalog.json")
    items = list(root.get_items(recursive=True))
    assert {unquote(i.assets["data"].get_absolute_href()) for i in items} == set(
        map(str, finished.versions())
    )
    item = items[0]
    assert item.get_collection().id == finished.burst_ids[0]
    assert f"{item.datetime:%Y%m%d}" == finished.days[0]
    assert shapely.geometry.shape(item.geometry).bounds == tuple(item.bbox)
    assert SarExtension.ext(item).polarizations == ["VV"]
    assert SatExtension.ext(item).orbit_state == "ascending"
    with open_raster(f'NETCDF:"{finished.product(0, 0)}":/data/VV', "the product", "") as raster:
        c, a, b, f, d, e = raster.get_transform()
        assert ProjectionExtension.ext(item).transform == [a, b, c, d, e, f]
        assert ProjectionExtension.ext(item).shape == [raster.height, raster.width]


def test_a_stac_item_shows_the_warnings_that_its_product_records(site):
    with h5py.File(site.product(0, 1), "r+") as file:
        del file["metadata/processing_information/warnings"]
        file["metadata/processing_information/warnings"] = "One.\nTwo."
    assert site.run() == 0
    items = sorted((site.out / "stac" / site.burst_ids[0]).glob("t*_2*.json"))
    shown = [json.loads(path.read_text())["properties"]["cslc:warnings"] for path in items]
    assert shown == [[], ["One.", "Two."], []]


def test_a_removed_burst_leaves_the_stac_catalog(site):
    shutil.rmtree(site.out / site.burst_ids[1])
    assert site.run("--burst-id", site.burst_ids[0]) == 0
    assert {path.name for path in site.out.glob("stac/*")} == {
        "catalog.json",
        "written.txt",
        site.burst_ids[0],
    }


def test_the_page_shows_a_bad_date_and_keeps_names_as_text(site, browser):
    rewrite(site.product(0, 2), speckle(0))
    (site.root / "slc/<img src=x>.zip").touch()
    assert site.run() == 4
    browser.get_log("browser")
    browser.get((site.out / "index.html").as_uri())

    def texts(selector):
        return [element.text for element in browser.find_elements(By.CSS_SELECTOR, selector)]

    assert texts("h1") == [f"Stack {site.out.name}"]
    assert texts(".states td") == ["done", "done", "doubtful"] + ["done"] * 5
    assert texts(".verdict strong") == ["8 of 8 products are done, and 1 is in doubt."]
    assert f"tec_dir {site.root / 'tec'}" in texts("#settings tr")
    assert "pixels of 10 x 15 m" in texts("#bursts tbody tr")[1]
    warning, unreadable = texts(".verdict.fail li")
    assert warning.startswith(f"{site.burst_ids[0]}, {site.days[2]}: coherence with its neighbours")
    assert "<img src=x>.zip" in unreadable
    browser.find_elements(By.TAG_NAME, "summary")[1].click()
    widths = browser.execute_script(
        "return Promise.all([...document.images].map("
        "i => (i.loading = 'eager', i.decode().then(() => i.naturalWidth))))"
    )
    # Four figures, the fringes and coherence of two pairs, and six browse images.
    assert [width > 100 for width in widths[:4] + widths[8:]] == [True] * (4 + 6)
    assert [width > 20 for width in widths[4:8]] == [True] * 4
    # The grid is all but north-up, so its own sides give the proportions of the ground.
    box, shown = (
        describe_product(site.product(0, 0)).grid.box,
        browser.find_element(By.CSS_SELECTOR, ".browse img").size,
    )
    aspect = (box.east_m - box.west_m) / (box.north_m - box.south_m)
    assert shown["width"] / shown["height"] == pytest.approx(aspect, rel=0.05)
    assert len(texts(".pairs tbody tr")) == 4
    assert browser.get_log("browser") == []
    size = browser.get_window_size()
    browser.set_window_size(400, 800)
    overflow = browser.execute_script("return document.body.scrollWidth > innerWidth")
    browser.set_window_size(size["width"], size["height"])
    assert not overflow


def test_stac_writes_only_the_items_of_new_products_and_mends_its_own_files(site):
    def inodes():
        return {path: path.stat().st_ino for path in site.out.glob("stac/*/t*.json")}

    assert site.run() == 0
    items, before = sorted((site.out / "stac" / site.burst_ids[0]).glob("t*.json")), inodes()
    whole, users = items[0].read_text(), items[0].with_name("notes.json")
    items[0].write_text("{}")
    users.write_text("{}")
    site.product(1, 2).unlink()
    assert site.run() == 0
    written = {path.stem for path, inode in inodes().items() if before[path] != inode}
    assert written == {f"{site.burst_ids[b]}_{site.days[d]}" for b, d in ((0, 0), (1, 2))}
    assert items[0].read_text() == whole
    assert users.exists()
