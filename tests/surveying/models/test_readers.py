"""The readers of the geodetic services' text files."""

import gzip
from datetime import datetime
from pathlib import Path

import astropy_iers_data
import pytest
from hypothesis import example, given

from cslc_s1.errors import CoverageError, InputError
from cslc_s1.io import text as model_text
from cslc_s1.surveying.models.gnss import read_gpt2, read_sinex_span, read_sinex_tro
from cslc_s1.surveying.models.loading import read_atmospheric_tides, read_blq, read_loading_series
from cslc_s1.surveying.models.pole_tide import read_ocean_pole_tide, read_polar_motion
from cslc_s1.surveying.models.troposphere import read_geoid_height_m
from cslc_s1.surveying.models.vmf import read_orography, read_vmf, read_vmf_epoch
from tests import model_files as files
from tests.model_files import NOON

STATION = {"WTZR": (4075580.4, 931854.0, 4801568.2)}
DAY = datetime(2016, 6, 26)
FINALS = "".join(
    f"16 5{day} {57508 + day}.00 I  0.05{day}00 0.000020  0.48{day}00 0.000020\n"
    for day in (10, 11, 12)
)


def written(folder, text, name="l'été 1.txt"):
    (path := folder / name).write_text(text)
    return path


def orography_like(folder):
    return read_vmf(files.write_vmf(folder, NOON), NOON)


SAMPLES = {
    "blq": (lambda d: written(d, files.blq_text("CR 1", (10, 50))), read_blq),
    "sinex 1": (lambda d: written(d, files.sinex_text(STATION, DAY)), read_sinex_tro),
    "sinex 2": (lambda d: written(d, files.sinex_text(STATION, DAY, version=2)), read_sinex_tro),
    "sinex span": (lambda d: written(d, files.sinex_text(STATION, DAY)[:80]), read_sinex_span),
    "vmf": (lambda d: files.write_vmf(d, NOON), lambda path: read_vmf(path, NOON)),
    "orography": (files.write_orography, lambda p: read_orography(p, orography_like(p.parent))),
    "gpt2": (files.write_gpt2, read_gpt2),
    "air": (lambda d: files.write_grid(d / "air", [0.5] * 12), read_atmospheric_tides),
    "ocean": (lambda d: files.write_grid(d / "ocean", [0.5] * 6), read_ocean_pole_tide),
    "finals": (lambda d: written(d, FINALS), read_polar_motion),
    "series": (
        lambda d: written(d, "time,east_mm,north_mm,up_mm\n2020-01-30,1,2,3\n2020-01-31,2,3,4\n"),
        read_loading_series,
    ),
}


@pytest.mark.parametrize("kind", SAMPLES)
@given(damage=files.damages)
@example(damage=[])
def test_damage_ends_in_our_own_error(tmp_path, kind, damage):
    write, read = SAMPLES[kind]
    files.read_damaged(write(tmp_path), damage, read)


@pytest.mark.parametrize("kind", SAMPLES)
def test_another_kind_of_file_and_a_missing_one_are_named(tmp_path, kind):
    write, read = SAMPLES[kind]
    assert read(write(tmp_path))
    for path in (written(tmp_path, "<html>404</html>", "page"), tmp_path / "absent"):
        with pytest.raises(InputError, match=path.name):
            read(path)


def test_a_file_that_expands_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(model_text, "_LARGEST_BYTES", 1 << 20)
    (path := tmp_path / "big.gz").write_bytes(gzip.compress(bytes(2 << 20)))
    with pytest.raises(InputError, match="more than 1 MiB"):
        read_blq(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_blq_file_saved_from_an_email(tmp_path, encoding):
    text = "Subject: loading\n\nDear user,\n" + files.blq_text("Tromsø 1", (18.9, 69.7))
    text += files.blq_text("2", up_m=0.02) + "$$ END TABLE\nRegards\n"
    (path := tmp_path / "mail.txt").write_text(text, encoding, newline="\r\n")
    assert [(s.name, s.lon_lat_deg, s.amplitudes_m[0, 1]) for s in read_blq(path)] == [
        ("Tromsø 1", (18.9, 69.7), 0.01),
        ("2", None, 0.02),
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.01000", "10.0000", "not amplitudes in metres"),
        ("M2  S2", "S2  M2", "its tides are S2 M2"),
        ("0.01000 ", "", "line 4 should hold 11 numbers"),
        ("    0.0" * 11 + "\n", "", "ends inside the site 'CR1'"),
    ],
)
def test_a_blq_file_that_would_be_misread_is_refused(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_blq(written(tmp_path, files.blq_text("CR1", (10, 50)).replace(old, new, 1)))


def test_real_blq_files(shared):
    sites = read_blq(shared / "data/geodesy/complete-format.blq")
    assert [site.name for site in sites] == ["Goldstone", "NOUMEA", "PLEUMEUR-BODOU", "GMRT"]
    assert sites[0].lon_lat_deg == (243.1105, 35.4259)
    assert (sites[1].amplitudes_m[0, 0], sites[3].lags_deg[2, 1]) == (0.0207, -111.9)
    with pytest.raises(InputError, match="its tides are S1 S2"):
        read_blq(shared / "data/geodesy/ALOAD_GO.test.BLQ")


@pytest.mark.parametrize("version", [1, 2])
def test_sinex_delays_come_in_metres_with_east_before_north(tmp_path, version):
    text = files.sinex_text(STATION, DAY, lambda h: -999.0 if h == 4 else 2400, version=version)
    (path := tmp_path / "wtzr1780.16zpd.gz").write_bytes(gzip.compress(text.encode()))
    (station,) = read_sinex_tro(path)
    assert read_sinex_span(path) == (DAY, DAY.replace(hour=22))
    assert station.position_m == pytest.approx(STATION["WTZR"])
    assert station.delays_m[DAY.replace(hour=2)] == pytest.approx([2.4, -0.002, 0.001])
    assert DAY.replace(hour=4) not in station.delays_m


def test_sinex_columns_may_be_named_only_in_the_heading(tmp_path):
    text = files.sinex_text(STATION, DAY).replace("SOLUTION_FIELDS_1", "REMARK")
    (station,) = read_sinex_tro(written(tmp_path, text.replace("TGNTOT", "TRWET")))
    assert station.delays_m[DAY] == pytest.approx([2.4])


def test_a_sinex_download_that_broke_off_is_refused(tmp_path):
    with pytest.raises(InputError, match="ends inside TROP/SOLUTION"):
        read_sinex_tro(written(tmp_path, files.sinex_text(STATION, DAY)[:-100]))


@pytest.mark.parametrize(
    ("name", "epoch", "place", "row"),
    [
        ("VMFG_20181119.H18", (11, 19, 18), (-2.5, -90), [0.0011592, 0.00048043, 1.5142, 0.0025]),
        ("VMF3_20181125.H00", (11, 25, 0), (7.5, 87.5), [0.00115963, 0.0005874, 2.3281, 0.0192]),
    ],
)
def test_real_vmf_grids(shared, name, epoch, place, row):
    path = shared / "data/geodesy" / name
    assert read_vmf_epoch(path) == datetime(2018, *epoch)
    assert read_vmf(path, datetime(2018, *epoch)).at(*place, cubic=True) == pytest.approx(row)


def test_a_vmf_grid_is_dated_by_its_header(tmp_path):
    path = files.write_vmf(tmp_path, NOON).rename(tmp_path / "renamed")
    assert read_vmf_epoch(path) == NOON
    path = path.rename(tmp_path / "VMFG_20200130.H18")
    with pytest.raises(InputError, match="is of 2020-01-30 12:00"):
        read_vmf(path, read_vmf_epoch(path))


def test_both_layouts_of_orography_run_from_the_north(tmp_path):
    like = orography_like(tmp_path)
    vmf1 = files.write_orography(tmp_path, lambda lon, lat: lon + 10 * lat)
    heights = [lon + 10 * lat for lat in range(90, -91, -30) for lon in range(0, 360, 30)]
    for path in (vmf1, written(tmp_path, "\n".join(map(str, heights)))):
        assert read_orography(path, like).at(-30, 60) == pytest.approx([930])
    with pytest.raises(InputError, match="7 x 12 nodes"):
        read_orography(files.write_orography(tmp_path, step_deg=45), like)


def test_the_packaged_pole_on_the_day_of_the_protocols_example():
    motion = read_polar_motion(Path(astropy_iers_data.IERS_A_FILE))
    assert motion.at(datetime(2016, 5, 11, 8, 33)) == pytest.approx([0.05294, 0.48568], abs=1e-4)
    assert motion.at(datetime(2100, 1, 1)) is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,east_m,north_m,up_m\n2020-01-30,0.4,1.2,-6.0", "east_m is 0.4, outside"),
        ("time,east,north,up\n2020-01-30,0,0,0", "needs the columns east_m"),
        ("time,east_mm,north_mm,up_mm\n2020-01-30,0,0,1\n2020-01-30,0,0,2", "line 3: an earlier"),
    ],
)
def test_a_loading_series_that_would_be_misread_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_loading_series(written(tmp_path, text))


def test_egm96_meets_the_test_points_of_its_publisher(shared):
    # NGA's values are splined; bilinear interpolation differs from them by centimetres.
    path = shared / "data/dem/egm96_15.gtx"
    assert read_geoid_height_m(path, 269.779155, 38.628155) == pytest.approx(-31.628, abs=0.1)
    assert read_geoid_height_m(path, 359.9995, 38.625473) == pytest.approx(50.066, abs=0.1)


def test_a_geoid_of_another_place_is_refused(shared):
    with pytest.raises(CoverageError, match="does not cover"):
        read_geoid_height_m(shared / "data/dem/egm_08_los_angeles.tif", 10.0, 50.0)
