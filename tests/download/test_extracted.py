"""The TIFF and XML of ASF's extractor serve wherever a SAFE does, and give the same results."""

import gzip
import json
import shutil
import zipfile
from dataclasses import fields

import h5py
import numpy as np
import pytest
from lxml import etree

from cslc_s1.cli.main import main
from cslc_s1.download.search import parse_granule
from cslc_s1.errors import InputError
from cslc_s1.processing.inventory import list_bursts
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.sentinel1.radiometry import read_calibration, read_noise
from cslc_s1.sentinel1.rfi import read_rfi
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.download.holdings import burst_name, cut_burst, extract, extractor_xml

SPEC = SceneSpec(
    bursts=2,
    samples=384,
    polarizations=("VV", "VH"),
    target_rows=2,
    target_columns=1,
    dem_margin_deg=0.04,
)


@pytest.fixture(scope="module")
def dual(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("dual"), SPEC)


@pytest.fixture(scope="module")
def tiffs(dual):
    """VV and VH of the first burst, then of the second. Tests must not change them."""
    return extract(dual.safe, dual.folder / "bursts")


@pytest.fixture
def tiff(tiffs, tmp_path):
    return shutil.copytree(tiffs[0].parent, tmp_path / "bursts") / tiffs[2].name


def plain(value):
    """A burst or a table as nested lists, without the path that it was read from."""
    if hasattr(value, "__dataclass_fields__"):
        return [plain(getattr(value, f.name)) for f in fields(value) if f.name != "path"]
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return value.tolist() if isinstance(value, np.ndarray) else value


def tables(safe, burst):
    readers = read_calibration, read_noise, read_rfi
    return plain([burst, *(read(safe.archive, burst) for read in readers)])


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: found.update(
                {name: np.asarray(item[()])} if isinstance(item, h5py.Dataset) else {}
            )
        )
    return {name: v.tolist() if v.dtype == object else v.tobytes() for name, v in found.items()}


def test_a_product_is_the_same_as_from_the_safe(dual, tiffs, make_product):
    changes = {
        "input_file_group.burst_id": [dual.burst_ids[1]],
        "processing.polarization": "dual-pol",
        "processing.geocoding.x_posting": 20,
        "processing.geocoding.y_posting": 20,
    }
    expected = datasets(make_product(dual, changes))
    found = datasets(make_product(dual, changes | {"input_file_group.safe_file_path": [tiffs[2]]}))
    unlike = {name.rpartition("/")[2] for name in expected if found[name] != expected[name]}
    assert unlike <= {"processing_date_time", "runconfig", "tiff_path", "safe_file", "burst"}
    assert {"data/VV", "data/VH"} <= found.keys() == expected.keys()


def test_info_takes_a_tiff_an_xml_or_their_folder(dual, tiff, capsys):
    def listed(path):
        assert main(["info", str(path), "--json"]) == 0
        return [item | {"path": None} for item in json.loads(capsys.readouterr().out)]

    both, xml = listed(dual.safe), next(tiff.parent.glob("*_VV.xml"))
    assert listed(xml) == listed(tiff.parent) == both
    assert listed(tiff) == both[1:]


def test_check_burst_db_and_survey_take_them(dual, tiffs, tmp_path, capsys):
    runconfig, folder = tmp_path / "run.yaml", tiffs[0].parent
    runconfig.write_text(dual.runconfig.read_text().replace(str(dual.safe), str(folder)))
    assert main(["check", str(runconfig), "--checksums"]) == 0
    assert "no checksums" in "".join(capsys.readouterr())
    assert main(["burst-db", "build", str(tmp_path / "db.sqlite3"), str(tiffs[2])]) == 0
    assert dual.burst_ids[1].encode() in (tmp_path / "db.sqlite3").read_bytes()
    given = f"--orbit={dual.orbit}", f"--reflectors={dual.reflectors}", f"--out={tmp_path}/out"
    assert main(["survey", str(folder), *given]) == 0
    tables = "".join(path.read_text() for path in tmp_path.glob("out/*.csv"))
    assert all(name in tables for name in (*dual.burst_ids, dual.safe.stem))


@pytest.mark.parametrize(
    "layout",
    [
        ("BLOCKYSIZE=1",),
        ("BLOCKYSIZE=9999",),
        ("TILED=YES", "COMPRESS=DEFLATE"),
        ("ENDIANNESS=BIG",),
    ],
)
def test_any_layout_of_the_tiff_gives_the_safes_pixels(dual, tiff, layout):
    burst = Safe(dual.safe).bursts("VV")[1]
    (ours,) = Safe(cut_burst(dual.safe, burst, "VV", tiff, *layout)).bursts("VV")
    with PixelReader() as reader:
        assert np.array_equal(reader.read(ours, burst.valid), reader.read(burst, burst.valid))


def test_what_is_wrong_with_the_files_is_named(dual, tiff):
    def refusal(path):
        with pytest.raises(InputError) as caught, PixelReader() as reader:
            (burst,) = Safe(path).bursts("VV")
            reader.read(burst, burst.valid)
        return str(caught.value)

    folder, xml = tiff.parent, next(tiff.parent.glob("*_VV.xml"))
    assert "does not exist" in refusal(folder / tiff.name.replace("IW2", "IW1"))
    assert "give it back its name" in refusal(shutil.copyfile(tiff, folder / "3.tiff"))
    minute = tiff.name.replace("T0150", "T0151")
    assert "not among the bursts" in refusal(shutil.copyfile(tiff, folder / minute))
    shutil.copyfile(tiff, folder / tiff.name.replace("_0000-", "_AAAA-"))
    assert "several products" in refusal(folder)
    tiff.write_bytes(tiff.read_bytes()[:-1000])
    assert refusal(tiff) == f"{tiff} cannot be read (it is cut short). Download it again."
    shutil.copyfile(next(dual.safe.glob("measurement/*-vv-*")), tiff)
    assert "are needed" in refusal(tiff)
    xml.write_text("<html>Log in</html>")
    assert "is a web page" in refusal(tiff)
    xml.unlink()
    assert "has no XML beside it" in refusal(tiff)


@pytest.mark.parametrize("ending", ["2E5A", "CB5D", "CA9A"])
def test_a_real_xml_gives_the_tables_of_its_safe(shared, tmp_path, ending):
    (source,) = (shared / "data/services/extractor").glob(f"*_{ending}_VV.xml.gz")
    content, parent = gzip.decompress(source.read_bytes()), source.name.removesuffix("_VV.xml.gz")
    root, folder = etree.fromstring(content), tmp_path / f"{parent}.SAFE"
    places = {"product": "", "rfi": "rfi", "noise": "calibration", "calibration": "calibration"}
    for entry in root.find("metadata"):
        path = folder / "annotation" / places[entry.tag] / entry.get("source_filename")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(
            etree.tostring(entry.find("content")).replace(b"content>", f"{entry.tag}>".encode())
        )
    (folder / "manifest.safe").write_bytes(etree.tostring(root.find("manifest")[0]))
    whole = Safe(folder)
    for listed in list_bursts(folder)[3:6]:  # one of each swath
        tiff = tmp_path / str(listed.burst_id) / f"{burst_name(listed, 'VV', parent)}.tiff"
        tiff.parent.mkdir()
        tiff.touch()
        tiff.with_suffix(".xml").write_bytes(content)  # as asf_search names it
        (burst,) = Safe(tiff).bursts("VV")
        assert tables(Safe(tiff), burst) == tables(whole, listed.burst)
        assert burst.acquisition.name == parent


def test_a_recorded_name_finds_its_burst_in_the_real_safe(shared, tmp_path):
    with zipfile.ZipFile(next((shared / "data/safe").glob("*33AD*.zip"))) as archive:
        archive.extractall(tmp_path, [n for n in archive.namelist() if "measurement" not in n])
    (safe,) = tmp_path.glob("*.SAFE")
    items = gzip.decompress(
        (shared / "data/services/cmr/burst_items_174_372326_IW3.json.gz").read_bytes()
    )
    (granule,) = (g for g in map(parse_granule, json.loads(items)) if "_20180628T" in g.name)
    tiff = tmp_path / f"{granule.name}.tiff"
    tiff.touch()
    tiff.with_suffix(".xml").write_bytes(extractor_xml(safe, "VV"))
    (listed,) = list_bursts(tiff)
    found = listed.burst_id, listed.burst.shape, listed.burst.acquisition.name
    assert abs(listed.burst.start - granule.start).total_seconds() < 0.01
    assert found == (granule.burst_id, granule.shape, granule.parent)
