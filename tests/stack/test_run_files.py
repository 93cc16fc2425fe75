"""`s1_geocode_stack.py`."""

import subprocess

import pytest
import shapely

from cslc_s1.cli.compass_stack import main
from cslc_s1.config.loader import load_runconfig
from cslc_s1.geometry.projection import from_lon_lat
from cslc_s1.product.read import describe_product


def write(site, out, *more):
    files = "-s", site.root / "slc", "-d", site.root / "dem.tif", "-o", site.root / "orbits"
    database = "--burst-db-file", site.root / "bursts.sqlite3"
    return main(list(map(str, (*files, *database, "-w", out, *more))))


def test_a_run_file_makes_its_product_whatever_the_folder_is_called(inputs, tmp_path):
    out, burst_id, day = tmp_path / "it's $HOME; `é`", inputs.burst_ids[1], inputs.days[1]
    dates = "-ed", day, "-exd", inputs.days[0]
    assert write(inputs, out, "-b", burst_id, *dates, "-dx", 15, "-dy", 30, "-p", "co-pol") == 0
    script = out / f"run_files/run_{day}_{burst_id}.sh"
    runconfig = out / f"runconfigs/geo_runconfig_{day}_{burst_id}.yaml"
    assert set(out.glob("*/*")) == {script, runconfig}
    subprocess.run([script], check=True, cwd="/")
    product = describe_product(out / burst_id / day / f"{burst_id}_{day}.h5")
    assert (product.convention, product.grid.x_spacing_m) == ("compass", 15)


def test_a_box_in_metres_selects_bursts_and_does_not_crop(finished, tmp_path):
    product = describe_product(finished.product(0, 0))
    centre = shapely.from_wkt(product.footprint).centroid
    x_m, y_m = from_lon_lat(product.grid.epsg, centre.x, centre.y)
    box = "--bbox", x_m - 50, y_m - 50, x_m + 50, y_m + 50, "--bbox-epsg", product.grid.epsg
    assert write(finished, tmp_path, *box, "-nf", "-nc", "--unzipped") == 0
    configs = list(map(load_runconfig, tmp_path.glob("runconfigs/*")))
    assert [c.input_file_group.burst_id for c in configs] == [finished.burst_ids[:1]] * 3
    processing = configs[0].processing
    assert not (processing.geocoding.bbox or processing.geocoding.flatten)
    assert not processing.correction_luts.enabled


def test_a_date_without_an_orbit_is_named_and_the_others_are_written(fresh, capsys):
    fresh.file("orbits", 0).unlink()
    assert write(fresh, fresh.out) == 4
    assert capsys.readouterr().err.count("lacks an orbit file") == 1
    assert len(list(fresh.out.glob("run_files/*"))) == 4


@pytest.mark.parametrize("words", [("-dx", 0), ("--bbox", 0, 0, 9, 9, "--bbox-epsg", 1)])
def test_a_mistake_writes_nothing(inputs, tmp_path, words):
    assert write(inputs, tmp_path / "out", *words) == 2
    assert not any(tmp_path.iterdir())
