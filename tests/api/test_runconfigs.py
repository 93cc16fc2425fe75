"""`run` and `load_runconfig` take a file, a mapping or a model."""

import copy

import pytest
import yaml

import cslc_s1
from tests.api.conftest import BBOX


def test_every_form_of_a_runconfig_is_the_same(dates):
    path = dates[0].runconfig
    document, config = yaml.safe_load(path.read_text()), cslc_s1.load_runconfig(path)
    pges = {"RunConfig": {"Groups": {"SAS": document}}}
    for form in str(path), document, document["runconfig"]["groups"], pges, config:
        before = copy.deepcopy(form)
        assert cslc_s1.load_runconfig(form) == config
        changed = cslc_s1.load_runconfig(form, settings={"processing.geocoding.x_posting": 20})
        assert (changed.processing.geocoding.x_posting, form) == (20, before)
        assert changed.input_file_group == config.input_file_group


def test_a_mapping_is_run_and_the_result_shows_users_text_as_text(dates, tmp_path):
    scene, absent = dates[0], tmp_path / "<script>$x$.zip"
    result = cslc_s1.run(
        {
            "input_file_group": {
                "safe_file_path": [scene.safe, absent],
                "orbit_file_path": scene.orbit,
            },
            "dynamic_ancillary_file_group": {"dem_file": scene.dem, "tec_file": scene.ionex},
            "product_path_group": {"product_path": tmp_path / "a&b"},
            "processing": {"geocoding": {"bbox": BBOX}},
        }
    )
    assert result.products[0].is_file() and list(result.failures) == [str(absent)]
    assert repr(result).startswith("Products: 1. Failures: 1.") and str(absent) in repr(result)
    page = result._repr_html_()
    assert "&lt;script&gt;" in page and "a&amp;b" in page and "<script" not in page


@pytest.mark.parametrize(
    ("runconfig", "words"),
    [
        (None, "runconfig is None"),
        ({}, "input_file_group is missing"),
        ({"runconfig": 3}, "has no `runconfig:` with `groups:`"),
        ({"processing": {"geocoding": {"x_posting": -1}}}, "x_posting is -1"),
        ("absent.yaml", "cannot be read"),
        ("", "no file can have this path"),
    ],
)
def test_a_wrong_runconfig_raises_our_error(runconfig, words):
    with pytest.raises(cslc_s1.ConfigError, match=words):
        cslc_s1.run(runconfig)
