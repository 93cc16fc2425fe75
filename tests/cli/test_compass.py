import pytest
import yaml

from cslc_s1.cli.compass import s1_cslc, s1_static_layers
from cslc_s1.cli.main import main
from cslc_s1.product.read import describe_product


@pytest.fixture
def runconfig(scene, tmp_path, monkeypatch):
    """The PGE's, with relative paths, run from another folder."""
    document = yaml.safe_load(scene.runconfig.read_text().replace(str(scene.folder), "in put"))
    groups = document["runconfig"]["groups"]
    groups["product_path_group"] = {"product_path": "out", "scratch_path": "scratch"}
    groups["processing"]["geocoding"] = {"x_posting": 50, "y_posting": 100}
    (tmp_path / "job").mkdir()
    (tmp_path / "job/in put").symlink_to(scene.folder)
    path = tmp_path / "job/pge.yaml"
    path.write_text(yaml.safe_dump({"RunConfig": {"Groups": {"PGE": {}, "SAS": document}}}))
    monkeypatch.chdir(tmp_path)
    return "job/pge.yaml"


@pytest.mark.parametrize(
    ("command", "options", "kind", "convention"),
    [
        (s1_cslc, ["--grid", "geo"], "CSLC_S1", "compass"),
        (main, [], "CSLC_S1", "papers"),
        (s1_static_layers, [], "CSLC_S1_STATIC", "compass"),
    ],
)
def test_each_command_makes_its_product(
    runconfig, tmp_path, capsys, command, options, kind, convention
):
    assert command([runconfig, *options]) == 0
    (info,) = map(describe_product, tmp_path.glob("out/*/*/*.h5"))
    assert info.kind == kind
    assert info.is_static or info.convention == convention
    assert f"corrections: {convention}" in capsys.readouterr().err


@pytest.mark.parametrize(("command", "code"), [(main, 4), (s1_cslc, 0), (s1_static_layers, 0)])
def test_an_absent_burst_fails_a_run_but_not_compasss(
    runconfig, scene, tmp_path, capsys, command, code
):
    assert command([runconfig, "--burst-id", f"t001_000001_iw2,{scene.burst_ids[0]}"]) == code
    assert len(list(tmp_path.glob("out/*/*/*.h5"))) == 1
    assert "no burst t001_000001_iw2 is there" in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["-g", "--grid", "--grid-type"])
def test_the_radar_grid_is_refused(runconfig, tmp_path, capsys, flag):
    assert s1_cslc([runconfig, flag, "radar"]) == 2
    assert "radar is not supported" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_init_prints_what_check_can_read(tmp_path, capsys):
    assert main(["init"]) == 0
    (tmp_path / "new.yaml").write_text(capsys.readouterr().out)
    assert main(["check", str(tmp_path / "new.yaml")]) == 3
    assert "path/to/dem.tif" in capsys.readouterr().err
