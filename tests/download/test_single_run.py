"""`cslc_s1 download RUNCONFIG`: from a SAFE alone to a product, with no login."""

import re
import shlex
import shutil
from dataclasses import replace
from datetime import date
from pathlib import Path

import h5py
import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.cli.main import main
from cslc_s1.config.loader import load_runconfig
from cslc_s1.download.dem_tiles import nisar_path
from cslc_s1.simulation.ancillary import write_ionex
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.simulation.spec import rough_hills
from tests.download.holdings import DATABASE, IONEX, NISAR, ORBITS, write_tile
from tests.download.stand_in import LOGIN, PASSWORD

SPEC = SceneSpec(
    lon_deg=-118.5, lat_deg=34.4, bursts=1, samples=256, target_rows=0, dem_margin_deg=0.04
)
PAGE = Path(__file__).parents[2] / "docs/downloading.md"
INPUTS = "metadata/processing_information/inputs"
COARSE = [f"--set=processing.geocoding.{axis}_posting=30" for axis in "xy"]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("scene"), SPEC)


@pytest.fixture
def completed(services, scene, tmp_path, monkeypatch, capsys):
    """Returns the runconfig that the command prints, having saved it as `complete.yaml`."""
    services.holdings.add_orbit(scene.orbit.name, scene.orbit.read_bytes())
    services.holdings.add_ionex(scene.ionex.name, scene.ionex.read_bytes())
    services.holdings.files[DATABASE] = scene.database
    services.holdings.add_tile((-119, 34), rough_hills)
    monkeypatch.delenv("EARTHDATA_PASSWORD")
    monkeypatch.setattr("cslc_s1.download.dem.MARGIN_KM", 3.0)  # for a quicker DEM
    monkeypatch.chdir(tmp_path)

    def download(path, *more):
        assert main(["download", str(path), *more]) == 0
        Path("complete.yaml").write_text(capsys.readouterr().out)
        return load_runconfig("complete.yaml")

    return download


def runconfig(*safes, files="", more=""):
    inputs = f"input_file_group: {{safe_file_path: {list(map(str, safes))}}}"
    groups = f"{inputs}, dynamic_ancillary_file_group: {{{files}}}, {more}"
    (path := Path("mine.yaml")).write_text(f"runconfig: {{groups: {{{groups}}}}}")
    return path


def test_the_manuals_commands_make_a_product_of_a_safe_alone(completed, scene, services):
    (block,) = re.findall(r"```sh\n(cslc_s1 download S1A.*?)```", PAGE.read_text(), re.DOTALL)
    first, second = (shlex.split(line, comments=True) for line in block.splitlines())
    assert first[3:] == [">", second[1]] and len(second) == 2
    config = completed(scene.safe)
    assert main(["complete.yaml", *COARSE]) == 0
    (product,) = Path("products").rglob("*.h5")
    with h5py.File(product) as file:
        assert np.isfinite(file["data/VV"][()]).sum() > 10_000
        assert file[f"{INPUTS}/dem_vertical_datum"][()] == b"WGS 84 ellipsoid"
        assert "provisional_tec_days" not in file[INPUTS]
    assert config.static_ancillary_file_group.burst_database_file.exists()
    assert services.asked(LOGIN) == []
    services.log.clear()
    assert (completed("complete.yaml"), services.log) == (config, [])


def test_the_template_needs_only_its_safe(completed, scene, capsys):
    assert main(["init"]) == 0
    text = capsys.readouterr().out.replace("path/to/S1A_IW_SLC.zip", str(scene.safe))
    Path("mine.yaml").write_text(text)
    completed("mine.yaml")
    assert main(["check", "complete.yaml"]) == 0


def test_a_users_files_are_kept_and_their_geoid_is_fetched(completed, scene, services, tmp_path):
    gdal.Translate("dem.vrt", str(scene.dem), outputSRS="EPSG:4326+3855").Close()
    shutil.copy(scene.ionex, "maps")
    config = completed(runconfig(scene.safe, files="dem_file: dem.vrt, tec_file: maps"))
    files = config.dynamic_ancillary_file_group
    assert (files.dem_file, files.tec_file) == (tmp_path / "dem.vrt", tmp_path / "maps")
    assert (len(services.asked("egm08")), services.asked(f"copernicus|{IONEX}")) == (1, [])


def test_provisional_inputs_make_a_product_and_give_way_later(completed, scene, services, tmp_path):
    files, final = services.holdings.files, dict(services.holdings.files)
    for address in [address for address in files if address.startswith((IONEX, ORBITS))]:
        del files[address]
    orbit = scene.orbit.read_bytes().replace(b"POE", b"RES")
    services.holdings.add_orbit(scene.orbit.name.replace("POE", "RES"), orbit)
    earlier = write_ionex(tmp_path, date(2024, 1, 4), 20)
    services.holdings.add_ionex(earlier.name, earlier.read_bytes(), final=False)
    completed(scene.safe)
    assert main(["complete.yaml", *COARSE]) == 0
    with h5py.File(next(Path("products").rglob("*.h5"))) as file:
        assert file[f"{INPUTS}/provisional_tec_days"][()] == 2
    files |= final
    config = completed("complete.yaml")
    assert config.dynamic_ancillary_file_group.tec_file.name == "JPLG0060.24I.gz"
    assert [path.name for path in config.input_file_group.orbit_file_path] == [scene.orbit.name]


def test_no_map_is_fetched_where_the_ionosphere_is_declined(completed, scene, services):
    more = "processing: {correction_luts: {apply: {ionosphere: false}}}"
    assert not completed(runconfig(scene.safe, files=f"dem_file: {scene.dem}", more=more)).has_ionex
    assert services.asked(IONEX) == []


def test_a_second_call_keeps_the_dems_source(completed, scene, services, tmp_path, monkeypatch):
    monkeypatch.setenv("EARTHDATA_PASSWORD", PASSWORD)
    tile = write_tile(tmp_path / "tile.tif", (-119, 34), rough_hills, (360, 360))
    services.holdings.files[f"{NISAR}/NISAR/DEM/v1.2/{nisar_path((-119, 34))}"] = tile
    assert completed(scene.safe, "--dem-source=nisar") == completed("complete.yaml")
    assert services.asked("copernicus") == []


def test_blank_checksums_are_none(scene, tmp_path, capsys):
    safe = shutil.copytree(scene.safe, tmp_path / scene.safe.name)
    (tiff,) = safe.glob("measurement/*")
    stream = (
        f'<dataObject><byteStream><fileLocation href="./measurement/{tiff.name}"/>'
        '<checksum checksumName="MD5"> </checksum></byteStream></dataObject></metadataSection>'
    )
    manifest = safe / "manifest.safe"
    manifest.write_text(manifest.read_text().replace("</metadataSection>", stream))
    assert tiff.name in manifest.read_text()
    given = f"--set=input_file_group.safe_file_path={safe}"
    assert main(["check", str(scene.runconfig), given, "--checksums"]) == 0
    assert "has no MD5" in "".join(capsys.readouterr())


def test_what_cannot_be_completed_prints_nothing(completed, scene, services, tmp_path, capsys):
    def refusal(path, *more):
        code, (out, said) = main(["download", str(path), *more]), capsys.readouterr()
        assert code in (2, 3) and out == ""
        return said

    later = simulate(tmp_path / "later", replace(SPEC, cycle=1))
    assert "dme.tif, which does not exist" in refusal(
        runconfig(scene.safe, files="dem_file: dme.tif")
    )
    assert "one day's IONEX file" in refusal(runconfig(scene.safe, later.safe))
    assert "the only option" in refusal(scene.safe, "--swath=1")
    assert services.log == []
    assert "no orbit of S1A for 2024-01-18" in refusal(later.safe)
    services.holdings.add_orbit(later.orbit.name, later.orbit.read_bytes())
    assert "apply.ionosphere to false" in refusal(later.safe)
