import pytest

from tests.surveying import NO_TIDES, straight_pass, survey_passes, survey_scene


def opened(browser, outcome):
    browser.get_log("browser")
    browser.get((outcome.out / "report.html").as_uri())
    assert browser.get_log("browser") == []
    return browser


def cells(browser, table):
    return browser.execute_script(
        f"return [...document.querySelectorAll('#{table} tbody tr')]"
        ".map(row => [...row.cells].map(cell => cell.textContent))"
    )


def test_the_report_has_the_plots_and_the_steps_and_fits_a_phone(tmp_path, scene, browser):
    outcome = survey_scene(tmp_path, scene)
    page = opened(browser, outcome)
    widths = page.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 9 and min(widths) > 500
    steps = cells(page, "steps")
    assert [row[0] for row in steps] == [
        "No correction",
        *("+ Bistatic shift", "+ Doppler range shift", "+ FM-rate mismatch"),
        *("+ Troposphere", "+ Ionosphere", "+ Solid Earth tide", "Outliers removed"),
    ]
    raw_m = outcome.summary["steps"][0]["errors"]["range_m"]["mean"]
    assert float(steps[0][2].split()[0]) == pytest.approx(raw_m, abs=1e-4)
    assert ["Pole tide", str(len(scene.targets)), "skipped"] in cells(page, "not-applied")

    phone = {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    width = page.execute_script("return document.documentElement.scrollWidth")
    page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width <= 375


def test_one_observation_with_an_odd_name_makes_a_report(tmp_path, browser):
    name = "=<b>$x^$: é"
    outcome = survey_passes(tmp_path, straight_pass("2020-01-01", sensor=name), *NO_TIDES)
    assert cells(opened(browser, outcome), "constants")[0][0] == name
    assert outcome.rows[0]["sensor"] == f"'{name}"
