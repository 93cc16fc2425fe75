from dataclasses import replace
from datetime import timedelta

import pytest

from cslc_s1.surveying import figures, report
from tests import other_sensors as made
from tests.other_sensors import SPOTLIGHT, TERRASAR_STRIPMAP
from tests.survey_runs import NO_TIDES, straight_pass, survey, survey_passes, survey_scene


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


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


def assert_fits_a_phone(page):
    phone = {"width": 400, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    hidden = page.execute_script(
        "return [document.documentElement, ...document.querySelectorAll('.scroll')]"
        ".map(each => each.scrollWidth - each.clientWidth)"
    )
    page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert not any(hidden)


def test_the_report_has_the_plots_and_the_steps_and_fits_a_phone(tmp_path, scene, browser):
    outcome = survey_scene(tmp_path, scene)
    page = opened(browser, outcome)
    widths = page.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 4 + 8 + 1 and min(widths) > 400  # errors, steps and cross sections
    steps = cells(page, "steps")
    assert [row[0] for row in steps] == [
        "No correction",
        *("+ Bistatic shift", "+ Doppler range shift", "+ FM-rate mismatch"),
        *("+ Troposphere", "+ Ionosphere", "+ Solid Earth tide", "Outliers removed"),
    ]
    assert texts(page, ".small figcaption") == [row[0] for row in steps]
    raw_m = outcome.summary["steps"][0]["errors"]["range_m"]["mean"]
    assert float(steps[0][2].split()[0]) == pytest.approx(raw_m, abs=1e-4)
    assert ["Pole tide", str(len(scene.targets)), "skipped"] in cells(page, "not-applied")

    (source,) = cells(page, "inputs")
    assert source[0] == scene.safe.name and "POEORB" in source[4] and source[5] == "15\xa0ok"
    assert ["--reflectors", str(scene.reflectors)] in cells(page, "options")
    assert texts(page, ".card strong") == [target.site.name for target in scene.targets]
    assert len(texts(page, ".card svg image")) == 15 and len(texts(page, ".card polyline")) == 30
    assert_fits_a_phone(page)


def test_widths_go_by_swath_and_a_reflector_without_a_peak_shows_its_chip(tmp_path, browser):
    moved = replace(SPOTLIGHT, day=SPOTLIGHT.day + timedelta(11))
    products = [
        made.write_terrasar(tmp_path, SPOTLIGHT),
        made.write_terrasar(tmp_path, TERRASAR_STRIPMAP),
        made.write_terrasar(tmp_path, replace(moved, mode="SL"), late_s=0.002),
    ]
    places = SPOTLIGHT.places + TERRASAR_STRIPMAP.places[-1:]
    table = made.write_reflectors(tmp_path / "reflectors.csv", places)
    page = opened(browser, survey(tmp_path / "out", *products, "--reflectors", table, *NO_TIDES))
    assert texts(page, "#response th")[1:] == ["TDX SM beam_009", "TSX HS beam_009"]
    # A Hamming window of 0.6 is 1.17 cells wide, and a cell is 1 m at 150 MHz.
    assert [cell.split()[0] for cell in cells(page, "response")[1][1:]] == ["1.17", "0.58"]
    assert "no_peak" in texts(page, ".card figcaption")[0]
    assert_fits_a_phone(page)


def test_the_step_plots_share_one_scale(tmp_path, monkeypatch):
    limits = []

    def note(figure):
        limits.append((*figure.axes[0].get_xlim(), *figure.axes[0].get_ylim()))
        return "data:,"

    monkeypatch.setattr(figures, "figure_uri", note)
    monkeypatch.setattr(report, "error_plots", lambda results: [])
    outcome = survey_passes(tmp_path, straight_pass("2020-01-01"), *NO_TIDES)
    ((left, right, bottom, top),) = set(limits)
    assert len(limits) == 3 and right - left == pytest.approx(top - bottom)
    assert left < outcome.column("range_m")[0] < 0 < right


def test_one_observation_with_an_odd_name_makes_a_report(tmp_path, browser):
    name = "=<b>$x^$: é"
    outcome = survey_passes(tmp_path, straight_pass("2020-01-01", sensor=name), *NO_TIDES)
    assert cells(opened(browser, outcome), "constants")[0][0] == name
    assert outcome.rows[0]["sensor"] == f"'{name}"
