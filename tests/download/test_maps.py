"""IONEX maps from each source, provisional maps, and the water mask."""

import gzip
from datetime import date, datetime, timedelta

import numpy as np
import pytest
import shapely
from osgeo import gdal

from cslc_s1.ancillary.ionex import ionex_by_day, provisional_name, read_ionex
from cslc_s1.download.ionex import IonexFetcher
from cslc_s1.download.services import DownloadError
from cslc_s1.download.water import fetch_water_mask
from cslc_s1.errors import CoverageError
from cslc_s1.simulation.ancillary import write_ionex
from tests.download.holdings import CDDIS, CODE, IONEX, WATER
from tests.download.stand_in import LOGIN, TOKEN, Answer

DAY, OLD_DAY = date(2024, 5, 10), date(2018, 5, 13)
JPL, NASA = f"{IONEX}/pub/iono_daily", f"{CDDIS}/archive/gnss/products/ionex"
PLACES = [
    f"{JPL}/IONEX_final/y2024/JPLG1310.24I.gz",
    f"{JPL}/IONEX_rapid/JPLR1310.24I.gz",
    f"{JPL}/IONEX_rapid/archive/JPLR1310.24I.gz",
    f"{CODE}/CODE/2024/COD0OPSFIN_20241310000_01D_01H_GIM.INX.gz",
    f"{CODE}/CODE/COD0OPSRAP_20241310000_01D_01H_GIM.INX.gz",
    f"{NASA}/2024/131/JPL0OPSFIN_20241310000_01D_02H_GIM.INX.gz",
    f"{NASA}/2024/131/JPL0OPSRAP_20241310000_01D_02H_GIM.INX.gz",
]
OLD_PLACES = [
    f"{CODE}/CODE/2018/CODG1330.18I.Z",
    f"{NASA}/2018/133/jplg1330.18i.Z",
    f"{NASA}/2018/133/jprg1330.18i.Z",
]


@pytest.fixture
def publish(services, tmp_path):
    def put(places, day=DAY):
        content = gzip.compress(write_ionex(tmp_path, day, 25).read_bytes())
        services.holdings.files |= dict.fromkeys(places, content)

    return put


@pytest.fixture
def fetched(session, tmp_path):
    def name(day=DAY, wants_final=False):
        path = IonexFetcher(session, tmp_path / "maps").fetch(day, wants_final=wants_final)
        return path and path.name

    return name


@pytest.mark.parametrize(
    ("day", "places"),
    [(DAY, PLACES[n:]) for n in range(7)] + [(OLD_DAY, OLD_PLACES[n:]) for n in range(3)],
)
def test_the_first_source_that_has_a_map_gives_it_its_name(publish, fetched, day, places):
    publish(places, day)
    assert fetched(day) == places[0].rpartition("/")[2]


def test_a_rapid_map_serves_until_any_final_one_is_wanted(publish, fetched, services):
    publish([PLACES[1], PLACES[3]])
    assert fetched() == fetched() == "JPLR1310.24I.gz"
    assert fetched(wants_final=True).startswith("COD0OPSFIN")
    publish(PLACES)
    services.log.clear()
    assert fetched(wants_final=True).startswith("COD0OPSFIN") and services.log == []


def test_a_map_taken_during_an_outage_gives_way(publish, fetched, services, caplog):
    publish(PLACES)
    services.fail(IONEX, Answer(503), 6)
    assert fetched(wants_final=True).startswith("COD0OPSFIN")
    assert "JPL's IONEX archive did not supply" in caplog.text
    assert fetched(wants_final=True) == "JPLG1310.24I.gz"


def test_a_service_that_is_down_is_asked_for_one_day_only(services, session, tmp_path):
    services.fail(IONEX, Answer(503), 99)
    maps = IonexFetcher(session, tmp_path)
    for day in DAY, OLD_DAY:
        with pytest.raises(DownloadError, match="No source supplied"):
            maps.fetch(day, wants_final=True)
    assert len(services.asked(IONEX)) == 6


def test_cddis_takes_a_token_and_is_left_alone_without_a_login(
    publish, fetched, services, monkeypatch
):
    publish(PLACES[5:])
    monkeypatch.delenv("EARTHDATA_PASSWORD")
    assert fetched() is None and services.asked(f"{CDDIS}|{LOGIN}") == []
    monkeypatch.setenv("EARTHDATA_TOKEN", TOKEN)
    assert fetched().startswith("JPL0OPSFIN")


def test_a_refusal_at_cddis_leaves_the_login_for_asf(publish, fetched, services, session):
    publish([f"{JPL}/IONEX_rapid/JPLR1300.24I.gz"], DAY - timedelta(1))
    services.fail(LOGIN, Answer(401))
    assert fetched() == "provisional_20240510_JPLR1300.24I.gz"
    session.log_in()


def test_the_newest_of_three_earlier_days_serves(publish, fetched):
    for days_back in 4, 3, 2, 1:
        name = f"JPLR{131 - days_back}0.24I.gz"
        publish([f"{JPL}/IONEX_rapid/{name}"], DAY - timedelta(days_back))
        assert fetched() == (None if days_back == 4 else f"provisional_20240510_{name}")
    publish(PLACES[4:5])
    assert fetched().startswith("COD0OPSRAP_2024131")


def test_a_provisional_map_is_read_at_the_same_time_of_day(shared, tmp_path):
    real, then = shared / "data/ionex/jplg3190.15i", datetime(2015, 11, 15, 13, 50)
    now = then + timedelta(2)
    (path := tmp_path / provisional_name(now.date(), real.name)).symlink_to(real)
    place = np.array([-118.0, 20.0]), np.array([34.0, -5.0])
    expected_tecu = read_ionex(real, then).vertical_at(*place, then)
    assert read_ionex(path, now).vertical_at(*place, now) == pytest.approx(expected_tecu)
    assert ionex_by_day([path]) == {}  # as a survey asks
    for other, when in (real, now), (path, then):
        with pytest.raises(CoverageError):
            read_ionex(other, when)


def mask_at(path, *places):
    with gdal.Open(str(path)) as mask:
        west, across, _, north, _, down = mask.GetGeoTransform()
        assert mask.GetSpatialRef().GetAuthorityCode(None) == "4326"
        values = mask.ReadAsArray()
    assert values.dtype == np.uint8
    return [values[int((lat - north) / down), int((lon - west) / across)] for lon, lat in places]


def test_the_water_mask_is_completed_across_the_antimeridian(services, session, tmp_path):
    path, area = tmp_path / "water_mask.tif", shapely.Point(180, -17)
    places = (179.899, -17), (179.901, -17), (180.1, -17.049), (180.1, -17.051)
    services.holdings.add_water((175, -20), lambda lon, lat: lon + 0 * lat > 179.9)
    fetch_water_mask(session, path, area)
    assert mask_at(path, *places) == [0, 1, 255, 255]
    services.holdings.add_water((-180, -20), lambda lon, lat: lat + 0 * lon > -17.05)
    fetch_water_mask(session, path, area)
    assert mask_at(path, *places) == [0, 1, 1, 0]
    services.log.clear()
    made_ns = path.stat().st_mtime_ns
    fetch_water_mask(session, path, area)
    assert (services.log, path.stat().st_mtime_ns) == ([], made_ns)
    path.write_bytes(path.read_bytes()[:500])
    fetch_water_mask(session, path, area)
    fetch_water_mask(session, path, shapely.Point(179.5, -17))
    assert mask_at(path, (179.5, -17), *places) == [0, 0, 1, 1, 0]


def test_no_water_mask_is_made_in_an_outage_or_over_a_users_file(services, session, tmp_path):
    path, area = tmp_path / "water_mask.tif", shapely.Point(-118, 34)
    services.fail(WATER, Answer(503), 6)
    fetch_water_mask(session, path, area)
    assert not path.exists()
    path.write_text("mine")
    fetch_water_mask(session, path, area)
    assert path.read_text() == "mine"
