"""The page of a network, in a real browser."""

import h5py
from selenium.webdriver.common.by import By

from tests.series import form, product


def test_the_page_shows_the_network_at_any_width_and_keeps_warnings_as_text(stack, browser):
    with h5py.File(product(stack, 0, 0), "r+") as file:
        del file["metadata/processing_information/warnings"]
        file["metadata/processing_information/warnings"] = "<img src=x>"
    assert form(stack, "--connections", 2, "--posting", 80) == 0
    browser.get_log("browser")
    browser.get((stack.parent / "out/t165/index.html").as_uri())

    def texts(selector):
        return [element.text for element in browser.find_elements(By.CSS_SELECTOR, selector)]

    assert texts(".verdict strong") == ["5 pairs join 4 dates, from 2024-01-12 to 2024-02-29."]
    incoherent, recorded = texts("#warnings li")
    assert incoherent.startswith("2024-02-05") and recorded.endswith("<img src=x>")
    assert (len(texts("#pairs tbody tr")), texts("#triplets .pass")) == (5, ["closes"] * 2)
    widths = browser.execute_script("return [...document.images].map(i => i.naturalWidth)")
    assert len(widths) == 2 + 5 and min(widths) > 700
    try:
        for width in (1200, 360):
            size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
            assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert browser.get_log("browser") == []
