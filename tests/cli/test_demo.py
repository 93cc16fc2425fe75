import json
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.cli.main import main


def test_the_demo_names_its_results_and_can_be_run_again(tmp_path, capsys):
    folder = tmp_path / 'l\'été de "démo"'
    for _ in range(2):
        assert main(["demo", str(folder)]) == 0
    named = [Path(line.split(maxsplit=1)[1]) for line in capsys.readouterr().out.splitlines()[-6:]]
    suffixes = [path.suffix for path in named if path.is_file()]
    assert suffixes == [".yaml", ".h5", ".png", ".html", ".tif", ".png"]
    # The dates' speckle has a coherence of 0.85, and the steepest fringes cost a little of it.
    fringes = json.loads(named[-1].with_name("interferogram.json").read_text())
    assert 0.8 < fringes["mean_coherence"] < 0.88
    # The bowl is 12 cm deep, and is seen at an incidence of 37 degrees.
    towards_m = gdal.Open(named[-2]).ReadAsArray()
    assert np.nanpercentile(towards_m, 0.05) == pytest.approx(-0.12 * 0.8, abs=0.002)
    assert json.loads((folder / "validation/summary.json").read_text())["verdict"] == "pass"


def test_a_folder_of_other_files_is_left_alone(tmp_path, capsys):
    (tmp_path / "dem.tif").write_text("the user's")
    assert main(["demo", str(tmp_path)]) == 2
    assert "Name a new folder" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the user's"]
