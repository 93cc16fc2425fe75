import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.errors import ConfigError, CoverageError, InputError
from cslc_s1.geometry.ellipsoid import local_axes, to_earth_fixed
from cslc_s1.surveying.models.ground_motion import GroundMotion
from cslc_s1.surveying.models.inputs import EFFECTS, ModelInputs
from cslc_s1.surveying.models.troposphere import delay_source
from tests import model_files as files
from tests.model_files import NOON, line_of_sight_at

HOUR = timedelta(hours=1)
DAY = datetime(2016, 1, 1)
WETTZELL = 12.8758, 49.145, 659.0
CR11, PASS = (150.93950684, -26.82268661, 368.447), datetime(2016, 5, 11, 8, 32, 52)


def troposphere(kind, **paths):
    source = delay_source(ModelInputs(troposphere=kind, **paths))
    return lambda when, *point: source("CR1", line_of_sight_at(*point), when)


def vmf_of(folder):
    return troposphere("vmf", vmf=(folder,), orography=files.write_orography(folder))


def gnss_of(folder):
    return troposphere("gnss", zenith_delays=(folder,), gpt2=files.write_gpt2(folder))


@pytest.mark.parametrize(
    ("incidence_deg", "dry_m", "wet_m"),
    [(25, 2.427, 0.221), (35, 2.684, 0.244), (45, 3.107, 0.283), (55, 3.826, 0.348)],
)
def test_vmf_gives_the_protocols_table_3(tmp_path, incidence_deg, dry_m, wet_m):
    # The table does not print its coefficients a; the files hold usual ones.
    files.write_vmf(tmp_path, DAY + 6 * HOUR)
    delay = vmf_of(tmp_path)(DAY + 6 * HOUR, *WETTZELL, incidence_deg)
    assert delay.parts_m == pytest.approx({"dry": dry_m, "wet": wet_m}, abs=0.0006)


def test_vmf_follows_a_cubic_in_time_and_latitude_from_yearly_folders(tmp_path):
    def dry_m(hours, lat):
        return 2.2 + 0.01 * (hours / 6) ** 3 + 0.1 * (lat / 90) ** 3

    for hours in (-6, 0, 6, 12):
        epoch = DAY + hours * HOUR
        (folder := tmp_path / str(epoch.year)).mkdir(exist_ok=True)
        files.write_vmf(folder, epoch, lambda lon, lat, hours=hours: dry_m(hours, lat))
    delay = vmf_of(tmp_path)(DAY + 2 * HOUR, *WETTZELL, 0)
    assert delay.parts_m["dry"] == pytest.approx(dry_m(2, WETTZELL[1]), abs=2e-6)
    assert delay.source.startswith("VMFG_20151231.H18, VMFG_20160101.H00")


def test_vmf_delays_are_carried_to_the_reflectors_height(tmp_path):
    # Eq. 12-15, step by step: 966.46 hPa at 659 m, less 106.99 hPa over the next 1000 m.
    files.write_vmf(tmp_path, DAY)
    delay = vmf_of(tmp_path)(DAY, *WETTZELL[:2], 1659, 0)
    assert delay.parts_m == pytest.approx({"dry": 1.9570, "wet": 0.1213}, abs=0.0001)


def test_vmf_names_the_grid_that_is_missing(tmp_path):
    files.write_vmf(tmp_path, DAY)
    files.write_vmf(tmp_path, DAY + 12 * HOUR)
    with pytest.raises(CoverageError, match=r"Add 20160101\.H06 to --vmf"):
        vmf_of(tmp_path)(DAY + 4 * HOUR, *WETTZELL, 30)


def test_vmf_grids_of_two_spacings_are_refused(tmp_path):
    files.write_vmf(tmp_path, DAY)
    files.write_vmf(tmp_path, DAY + 6 * HOUR, step_deg=45)
    with pytest.raises(InputError, match="one kind and spacing"):
        vmf_of(tmp_path)(DAY + 4 * HOUR, *WETTZELL, 30)


def test_a_real_vmf3_grid_gives_sea_level_pressure_under_high_ground(shared, tmp_path):
    # GPT2 has the same nodes, and nearly the same terrain. 980 to 1045 hPa is ordinary weather.
    gpt2 = np.loadtxt(shared / "data/geodesy/gpt2_5.grd", comments="%")
    np.savetxt(orography := tmp_path / "orography", gpt2[:, 22] + gpt2[:, 23])
    grid = shared / "data/geodesy/VMF3_20181125.H00"
    delay = troposphere("vmf", vmf=(grid,), orography=orography)
    for place in [(-105.0, 40.0), (28.0, -26.0), (-4.0, 40.5), (150.9, -26.8)]:
        assert 980 < delay(datetime(2018, 11, 25), *place, 0, 0).parts_m["dry"] / 0.0022768 < 1045


@pytest.fixture
def gnss(tmp_path):
    """Two days of a station on the ellipsoid, and of one 7 km east that is 100 mm wetter."""
    for day in (0, 1):
        for name, lon_deg, extra_mm in (("NEAR", 10.0, 0), ("EAST", 10.1, 100)):
            text = files.sinex_text(
                {name: to_earth_fixed(lon_deg, 50.0, 0.0)},
                DAY + 24 * day * HOUR,
                lambda hours, start=24 * (day - 1), extra_mm=extra_mm: (
                    2400 + extra_mm + (start + hours) ** 2
                ),
            )
            (tmp_path / f"{name}00{day + 1}0.16zpd").write_text(text)
    return gnss_of(tmp_path)


def test_gnss_takes_the_nearest_station_and_interpolates_across_midnight(gnss):
    delay = gnss(DAY + 23 * HOUR, 10.01, 50, 0, 0)
    assert delay.source == "GNSS station NEAR"
    assert delay.parts_m == pytest.approx({"dry": 2.277, "wet": 0.124, "gradient": 0}, abs=1e-6)
    assert gnss(DAY + 23 * HOUR, 10.09, 50, 0, 0).total_m == pytest.approx(2.501, abs=1e-6)


@pytest.mark.parametrize(("azimuth_deg", "gradient_m"), [(0, 0.001), (90, -0.002), (270, 0.002)])
def test_gnss_maps_as_table_3_and_adds_the_gradient_of_eq_20(gnss, azimuth_deg, gradient_m):
    mapping = 3.1075 / 2.2
    delay = gnss(DAY + 24 * HOUR, 10, 50, 0, 45, azimuth_deg)
    assert delay.parts_m["dry"] == pytest.approx(2.277 * mapping, abs=0.0002)
    assert delay.parts_m["gradient"] == pytest.approx(gradient_m * mapping, rel=1e-4)


def test_gnss_delays_are_carried_to_the_reflectors_height(gnss):
    # Eq. 12-15, step by step: 1000.55 hPa at the station, less 11.91 hPa over 100 m.
    delay = gnss(DAY + 24 * HOUR, 10, 50, 100, 0)
    assert delay.total_m == pytest.approx(2.2500 + 0.123 * np.exp(-0.05), abs=0.0001)


def test_gnss_refuses_another_place_or_day(gnss):
    with pytest.raises(CoverageError, match=r"EAST.* 14\.3 km from CR1"):
        gnss(DAY, 10.3, 50, 0, 30)
    with pytest.raises(CoverageError, match="file of day 003"):
        gnss(DAY + 50 * HOUR, 10, 50, 0, 30)


def test_weather_is_interpolated_between_the_cubes_that_cover_the_site(tmp_path):
    def air(share):
        return lambda x, y, z: share * 1e5 * np.exp(-z / files.SCALE_HEIGHT_M)

    files.write_weather(tmp_path / "a.nc", NOON)
    files.write_weather(tmp_path / "b.nc", NOON + HOUR, p=air(1.04))
    files.write_weather(tmp_path / "elsewhere.nc", NOON + HOUR, x=np.arange(5.0), p=air(0.5))
    delay = troposphere("weather", weather=(tmp_path,))
    at_noon, later = (delay(when, -118, 34, 0, 35) for when in (NOON, NOON + HOUR / 4))
    assert later.total_m / at_noon.total_m == pytest.approx(1.01)
    assert later.source == "a.nc, b.nc, with no geoid"
    with pytest.raises(CoverageError, match="No weather cube covers CR1"):
        delay(NOON + 5 * HOUR, -118, 34, 0, 35)


def test_weather_heights_count_from_the_geoid_that_is_given(tmp_path):
    with gdal.GetDriverByName("GTiff").Create(tmp_path / "n.tif", 2, 2, 1, gdal.GDT_Float32) as n:
        n.SetGeoTransform([240, 2, 0, 36, 0, -2])
        n.WriteArray(np.array([[-30.0, -40.0]] * 2))
    cubes = (files.write_weather(tmp_path / "a.nc"),)
    with_geoid = troposphere("weather", weather=cubes, geoid=tmp_path / "n.tif")
    without = troposphere("weather", weather=cubes)
    expected_m = without(NOON, -118, 34, 135, 35).total_m
    assert with_geoid(NOON, -118, 34, 100, 35).total_m == pytest.approx(expected_m)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"troposphere": "vmf", "vmf": ("a",)}, "vmf needs --orography"),
        ({"troposphere": "gnss"}, "needs --zenith-delays and --gpt2"),
        ({"weather": ("a",)}, "Add --troposphere weather"),
    ],
)
def test_a_troposphere_and_its_files_go_together(settings, message):
    with pytest.raises(ConfigError, match=message):
        ModelInputs(**settings)


def test_an_empty_folder_and_a_wrong_path_are_named(tmp_path):
    with pytest.raises(InputError, match="no file with a name like VMFG"):
        vmf_of(tmp_path)
    with pytest.raises(InputError, match="absent does not exist"):
        troposphere("weather", weather=(tmp_path / "absent",))


def test_with_no_files_the_tides_of_table_16_apply_and_the_rest_are_listed():
    enu_m, not_applied = GroundMotion(ModelInputs()).at("CR11", *CR11[:2], PASS)
    xyz_mm = {name: 1e3 * enu @ np.array(local_axes(*CR11[:2])) for name, enu in enu_m.items()}
    assert xyz_mm == {
        "solid_tide": pytest.approx([25.0, 7.5, 44.4], abs=0.2),
        "pole_tide": pytest.approx([-0.7, -0.4, -0.3], abs=0.1),
    }
    assert {*enu_m, *not_applied} == {*EFFECTS}
    assert not_applied["ocean_loading"] == "no --ocean-loading file was given"
    delay = troposphere("static")(PASS, *CR11, 37.461)
    assert delay.parts_m == pytest.approx({"static": 2.7250}, abs=0.0001)


def test_a_skipped_effect_is_listed_and_its_file_is_not_read(tmp_path):
    inputs = ModelInputs(skip=frozenset(EFFECTS), ocean_loading=tmp_path / "absent")
    enu_m, not_applied = GroundMotion(inputs).at("CR11", *CR11[:2], PASS)
    assert (enu_m, not_applied) == ({}, dict.fromkeys(EFFECTS, "skipped"))


def test_grids_apply_but_the_pole_tides_only_while_the_pole_is_known(tmp_path):
    inputs = ModelInputs(
        atmospheric_tidal_loading=files.write_grid(tmp_path / "air", [1, 0, 0, 0] + [0] * 8),
        ocean_pole_tide=files.write_grid(tmp_path / "ocean", [0, 0, 0, 0, 0.1, 0]),
    )
    models = GroundMotion(inputs)
    enu_m, _ = models.at("", *CR11[:2], PASS)
    assert np.flatnonzero(enu_m["ocean_pole_tide"]) == [0]
    enu_m, not_applied = models.at("", *CR11[:2], datetime(2090, 1, 1, 12))
    assert enu_m["atmospheric_tidal_loading"] == pytest.approx([0, 0, -0.001])
    for name in ("pole_tide", "ocean_pole_tide"):
        assert "give --earth-orientation" in not_applied[name]


@pytest.mark.parametrize(
    ("name", "lon_deg", "size"),
    [
        ("base", 10.04, 1),  # by name, although MAST is nearer
        ("CR7", 10.04, 2),
        ("Unplaced", 99.0, 3),
        ("CR7", 10.5, None),
        ("BASE", 99.0, None),  # a namesake somewhere else
    ],
)
def test_ocean_loading_is_matched_by_name_or_else_by_place(tmp_path, name, lon_deg, size):
    text = files.blq_text("BASE 10402M004", (10.0, 50.0), 0.01)
    text += files.blq_text("MAST", (10.05, 50.0), 0.02) + files.blq_text("Unplaced", None, 0.03)
    (path := tmp_path / "sites.blq").write_text(text)
    models = GroundMotion(ModelInputs(ocean_loading=path, skip=frozenset({"pole_tide"})))
    enu_m, not_applied = models.at(name, lon_deg, 50.0, NOON)
    if size is None:
        assert not_applied["ocean_loading"] == "sites.blq has no site within 10 km"
    else:  # S2 peaks at noon; the lines beside it change its size by up to a fifth
        assert enu_m["ocean_loading"] == pytest.approx([0, 0, 0.01 * size], rel=0.2)


def test_a_missing_package_is_named_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyhardisp", None)
    monkeypatch.setitem(sys.modules, "astropy_iers_data", None)
    with pytest.raises(ConfigError, match="pip install pyhardisp"):
        GroundMotion(ModelInputs(ocean_loading=tmp_path / "sites.blq"))
    _, not_applied = GroundMotion(ModelInputs()).at("CR11", *CR11[:2], PASS)
    assert "install astropy-iers-data" in not_applied["pole_tide"]


def test_a_non_tidal_series_is_interpolated_but_not_across_a_gap(tmp_path):
    rows = [f"CR1;2016-01-{day:02};0,5;-1,0;{day},0" for day in (1, 2, 3, 20)]
    (path := tmp_path / "load.csv").write_text(
        "\n".join(["Site;Date;East (mm);North (mm);Up (mm)", *rows])
    )
    models = GroundMotion(ModelInputs(non_tidal_loading=path, skip=frozenset({"pole_tide"})))
    (inside, _), (_, in_gap), (_, other) = (
        models.at(name, *WETTZELL[:2], DAY + hours * HOUR)
        for name, hours in (("cr1", 30), ("CR1", 240), ("CR2", 30))
    )
    assert inside["non_tidal_loading"] == pytest.approx([0.0005, -0.001, 0.00225])
    assert in_gap["non_tidal_loading"] == "load.csv has no rows around this time"
    assert other["non_tidal_loading"] == "load.csv has no rows for this reflector"
