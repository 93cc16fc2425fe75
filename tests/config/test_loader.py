import json
from pathlib import Path

import pytest
import yaml
from hypothesis import example, given
from hypothesis import strategies as st

from cslc_s1.config.loader import load_runconfig
from cslc_s1.config.model import RunConfig
from cslc_s1.config.template import runconfig_template
from cslc_s1.errors import ConfigError
from cslc_s1.io.yaml_document import MAX_BYTES, parse_yaml

LEAST = """\
runconfig:
  name: least
  groups:
    input_file_group: {safe_file_path: [a.zip], orbit_file_path: [orbits]}
    dynamic_ancillary_file_group: {dem_file: dem.tif}
    product_path_group:
      product_path: out
"""


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "l'été 1.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_runconfig(path, **options)

    return load


def test_operas_runconfigs_load_with_their_values(shared):
    paths = sorted((shared / "data/runconfigs").glob("*.yaml"))
    assert len(paths) >= 5
    for path in paths:
        document = yaml.safe_load(path.read_text())
        groups = document.get("RunConfig", {"Groups": {"SAS": document}})["Groups"]["SAS"]
        groups, config = groups["runconfig"]["groups"], load_runconfig(path)
        assert config.primary_executable.model_dump() == groups["primary_executable"]
        assert list(config.input_file_group.burst_id) == (
            groups["input_file_group"].get("burst_id") or []
        )


def test_defaults_are_those_that_production_recorded(shared, load):
    recorded = load_runconfig(shared / "data/runconfigs/production_cslc_v1.1_T087-185683-IW2.yaml")
    for group in "processing", "output", "quality_assurance", "worker":
        assert getattr(load(LEAST), group).model_dump() == getattr(recorded, group).model_dump()


def test_values_are_read_as_they_are_written(load):
    config = load(
        LEAST + "      product_version: 1.10\n"
        "    processing: {geo2rdr: {threshold: 1e-8}, geocoding: {flatten: False, x_snap: }}\n"
        "    worker:\n"
    )
    assert config.product_path_group.product_version == "1.10"
    assert config.processing.geo2rdr.threshold == 1e-8
    assert config.processing.geocoding.flatten is False


@pytest.mark.parametrize(("written", "is_stated"), [("", False), ("papers", True)])
def test_an_empty_convention_is_left_to_the_command(load, written, is_stated):
    text = LEAST + f"    processing: {{correction_luts: {{convention: {written} }}}}"
    assert load(text).states("processing.correction_luts.convention") == is_stated


def test_the_template_has_every_key_and_leaves_the_convention_to_the_command(load):
    config = load(runconfig_template())
    assert not config.states("processing.correction_luts.convention")
    groups = yaml.safe_load(runconfig_template())["runconfig"]["groups"]

    def keys(group):
        return {k: keys(v) if v and isinstance(v, dict) else None for k, v in group.items()}

    assert keys(groups) == keys(config.model_dump())
    least = load(LEAST)
    for group in "processing", "output", "quality_assurance", "worker":
        assert getattr(config, group).model_dump() == getattr(least, group).model_dump()


def test_relative_inputs_are_sought_here_and_then_beside_the_runconfig(load, tmp_path, monkeypatch):
    (here := tmp_path / "here").mkdir()
    monkeypatch.chdir(here)
    for path in here / "a.zip", tmp_path / "a.zip", tmp_path / "dem.tif":
        path.touch()
    config = load(LEAST)
    assert config.input_file_group.safe_file_path == (here / "a.zip",)
    assert config.dynamic_ancillary_file_group.dem_file == tmp_path / "dem.tif"
    assert config.product_path_group.product_path == here / "out"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(load, encoding):
    config = load(LEAST.replace("out", "été").replace("\n", "\r\n").encode(encoding))
    assert config.product_path_group.product_path.name == "été"


def test_merge_keys_mean_what_they_mean_to_pyyaml():
    text = "a: &a {x: p, y: p}\nb: &b {y: q, z: q}\nc: {x: r, <<: [*a, *b]}\nd: {<<: *b, '<<': s}"
    assert parse_yaml(text.encode(), "text") == yaml.safe_load(text)


def test_every_wrong_key_is_listed_at_once(load):
    text = LEAST.replace("dem_file", "dem_fiel") + (
        "    processing: {flatten: no, polarization: vv, geocoding: {x_posting: '5,0'}}\n"
        "    output: complex32\n"
    )
    with pytest.raises(ConfigError) as raised:
        load(text)
    for words in (
        "l'été 1.yaml",
        "dem_fiel is not a key. The nearest valid one is dem_file",
        "dem_file is missing",
        "flatten is not a key. It belongs under processing.geocoding",
        "'co-pol', 'cross-pol' or 'dual-pol'",
        "x_posting is '5,0'",
        "output is 'complex32': give a group of keys",
    ):
        assert words in str(raised.value)


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(25))
REFUSED = {
    "no `runconfig:`": "",
    "given twice": LEAST + "      product_path: other\n",
    "line 8, has a tab": LEAST + "\tworker: {}\n",
    "is not valid YAML": LEAST + "    worker: {threads: 1\n",
    "line 6 has a no-break space": LEAST.replace("path_group:\n", "path_group:\xa0\n"),
    "2 documents": LEAST + "---\n" + LEAST,
    "processing stands outside `groups:`": LEAST + "  processing: {polarization: dual-pol}\n",
    "output stands outside `groups:`": LEAST + "output: {naming: archive}\n",
    "runconfig.nmae is not a key": LEAST + "  nmae: x\n",
    "template left unfilled": LEAST + "      scratch_path: {{ scratch }}\n",
    "Save it as UTF-8": LEAST.replace("out", "été").encode("cp1252"),
    "no file can have this path": LEAST.replace("out", "~no-such-user/out"),
    "product_version": LEAST + "      product_version: 1/2\n",
    "multiple of the posting": LEAST + "    processing: {geocoding: {x_snap: 7}}",
    "range_spacing": LEAST + "    processing: {correction_luts: {range_spacing: 0.028}}",
    "over 1 MiB": LEAST + "#" * MAX_BYTES,
    "nested over": "[" * 600 + "]" * 600,
    "refers to itself": "a: &a [*a]",
    "fewer aliases": ALIASES,
    "<< must name a group": "a: {<<: b}",
}


@pytest.mark.parametrize("words", REFUSED)
def test_mistakes_are_named(load, words):
    with pytest.raises(ConfigError, match="l'été 1") as raised:
        load(REFUSED[words])
    assert words in str(raised.value)


def loads_or_is_refused(load, content, damage):
    try:
        assert isinstance(load(content), RunConfig)
    except ConfigError as error:
        assert damage and "l'été 1.yaml" in str(error)


PIECES = [b"", b"\t", b"\xff", b"\0", b"*a", b"&a ", b"<<: ", b"? ", b"- ", b"!x ", b'"\\U9', b"%"]


@given(st.lists(st.tuples(st.integers(0, len(LEAST)), st.integers(0, 9), st.sampled_from(PIECES))))
@example([])
def test_damaged_text_ends_in_our_error(load, edits):
    content = bytearray(LEAST.encode())
    for start, count, piece in edits[:3]:
        content[start : start + count] = piece
    loads_or_is_refused(load, bytes(content), edits)


def _places(group, place=()):
    for key, value in group.items():
        yield (*place, key)
        if isinstance(value, dict):
            yield from _places(value, (*place, key))


TEMPLATE = yaml.safe_load(runconfig_template())
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=5,
)


@given(st.lists(st.tuples(st.sampled_from(list(_places(TEMPLATE))), VALUES), max_size=6))
@example([])
def test_any_value_under_any_key_ends_in_our_error(load, changes):
    document = json.loads(json.dumps(TEMPLATE))
    for (*parents, key), value in sorted(changes, key=lambda change: -len(change[0])):
        group = document
        for parent in parents:
            group = group[parent]
        group[key] = value
    loads_or_is_refused(load, json.dumps(document), changes)


def test_the_manual_names_every_key():
    manual = (Path(__file__).parents[2] / "docs/runconfig.md").read_text()
    assert [key for *_, key in _places(TEMPLATE) if key not in manual] == []


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("key", "limit_s"), [("range_s", 1e-6), ("azimuth_s", 1e-2)])
def test_timing_offsets_are_refused_beyond_their_limits(load, key, limit_s, sign):
    def luts(seconds):
        offsets = {"correction_luts": {"timing_offsets": {"S1C": {key: seconds}}}}
        return load(f"{LEAST}    processing: {json.dumps(offsets)}\n").processing.correction_luts

    assert getattr(luts(sign * limit_s).timing_offsets["S1C"], key) == sign * limit_s
    with pytest.raises(ConfigError, match=rf"timing_offsets.S1C.{key} is .* at most {limit_s:g}"):
        luts(sign * limit_s * 1.01)


def test_a_recorded_path_that_was_not_utf8_still_loads(load):
    config = load(LEAST.replace("path: out", r'path: "/donn\uDCE9es"'))
    assert str(config.product_path_group.product_path) == "/donn?es"
