"""Each service's answers, recorded and played: the search, the orbits and the IONEX maps."""

import copy
import gzip
import hashlib
import json
import re
from dataclasses import replace
from datetime import datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
import shapely

from cslc_s1.cli.main import main
from cslc_s1.download import check
from cslc_s1.download.burst_ids import record_burst_ids, true_granule
from cslc_s1.download.bursts import extractor_path
from cslc_s1.download.dem_tiles import copernicus_path, nisar_path
from cslc_s1.download.orbits import orbit_transfers, parse_listing
from cslc_s1.download.pinned import database_transfer
from cslc_s1.download.search import BurstQuery, parse_granule, search_bursts
from cslc_s1.download.services import Service
from cslc_s1.download.transfer import fetch
from cslc_s1.io.xml import XmlNode
from cslc_s1.processing.inventory import list_bursts
from cslc_s1.sentinel1.burst_id import BurstId
from tests.download.holdings import CDDIS, CODE, DATABASE, EXTRACTOR, NISAR, ORBITS, record_of
from tests.download.stand_in import CMR, CUMULUS, LOGIN, SIGNED, Answer


def recorded(shared, name):
    content = (shared / "data/services" / name).read_bytes()
    return gzip.decompress(content) if name.endswith(".gz") else content


def with_attribute(record, name, value):
    (item,) = (a for a in record["umm"]["AdditionalAttributes"] if a["Name"] == name)
    item["Values"] = [value]
    return record


@pytest.fixture
def record(scene):
    return record_of(list_bursts(scene.safe)[0], "VV", scene.safe.stem)


@pytest.fixture
def records(services, record):
    """One burst on seven dates."""
    first = parse_granule(record).start.date()
    for cycle in range(7):
        text = json.dumps(record)
        for form in "%F", "%Y%m%d":
            text = text.replace(f"{first:{form}}", f"{first + timedelta(12 * cycle):{form}}")
        services.holdings.records.append(json.loads(text))
    return services.holdings.records


def test_every_recorded_burst_parses_and_has_the_extractors_addresses(shared, services, session):
    items = json.loads(recorded(shared, "cmr/burst_items_174_372326_IW3.json.gz"))
    for item in items:
        granule, urls = parse_granule(item), [url["URL"] for url in item["umm"]["RelatedUrls"]]
        assert [Service.BURSTS.url(extractor_path(granule, e)) for e in ("tiff", "xml")] == urls[:2]
        assert f"{granule.start:%Y%m%dT%H%M%S}" in granule.name
        assert {"Name": "BYTE_LENGTH", "Values": [str(granule.size_bytes)]} in item["umm"][
            "AdditionalAttributes"
        ]
    services.holdings.records, services.page_size = items, 50
    offers = search_bursts(session, BurstQuery(area=shapely.Point(-135.9, 57.04)))
    assert len(offers) == len(items) == 166
    assert {(str(g.burst_id), g.ascending) for (g,) in offers} == {("t174_372326_iw3", False)}


@pytest.mark.parametrize("name", ["opera_cslc_t071_2026", "opera_cslc_t087_2024"])
def test_recorded_pages_of_other_products_are_read_and_hold_no_burst(
    shared, services, session, name, caplog
):
    page = json.loads(recorded(shared, f"cmr/{name}.json.gz"))[0]
    services.fail(CMR, Answer(200, page["headers"], json.dumps(page["body"]).encode()))
    assert search_bursts(session, BurstQuery()) == []
    assert caplog.text.count("is left out") == page["body"]["hits"]


def test_the_recorded_static_product_is_read_and_is_no_burst(shared, services, session, caplog):
    items = json.loads(recorded(shared, "cmr/opera_static_items.json.gz"))
    services.fail(CMR, Answer(body=json.dumps({"hits": len(items), "items": items}).encode()))
    assert search_bursts(session, BurstQuery()) == []
    assert caplog.text.count("is left out") == len(items) == 1


def test_a_recorded_xml_leads_from_a_wrong_index_to_esas_burst(shared, tmp_path, record):
    parent = "S1A_IW_SLC__1SDV_20240408T015045_20240408T015113_053336_06778C_CB5D"
    (xml := tmp_path / "a.xml").write_bytes(recorded(shared, f"extractor/{parent}_VV.xml.gz"))
    listed = XmlNode.parse(xml.read_bytes(), "").all(".//product[swath='IW2']//burstList/burst")
    numbers = [burst.integer("burstId") for burst in listed]
    xml.write_bytes(re.sub(rb"<burstId.*?</burstId>", b"", xml.read_bytes()))  # as before IPF 3.40
    granule = replace(parse_granule(record), parent=parent, index=0)
    record_burst_ids(xml, granule)
    found = [true_granule(xml, replace(granule, burst_id=BurstId(64, n, 2))) for n in numbers]
    assert [each.index for each in found] == list(range(len(numbers)))
    assert true_granule(xml, replace(granule, burst_id=BurstId(64, numbers[0] - 1, 2))) is None


def replay(services, hop, body=b""):
    """Has the stand-in give a recorded answer once, with a body of ours."""
    url = urlsplit(hop["url"])
    headers = {key: value for key, value in hop["headers"].items() if key != "content-length"}
    services.fail(re.escape(url.netloc + url.path), Answer(hop["status"], headers, body))


def test_the_recorded_redirects_of_github_lead_to_each_file(shared, services, session, tmp_path):
    hops = json.loads(recorded(shared, "burst_db/release_heads.json"))
    for asked, served in zip(hops[::2], hops[1::2], strict=True):
        source = asked["url"].removeprefix(Service.BURST_DB.url(""))
        name = source.removeprefix("v0.9.0/")
        replay(services, asked)
        replay(services, served, name.encode())
        transfer = replace(
            database_transfer(), source=source, path=tmp_path / name, check=id, served_name=name
        )
        assert fetch(session, transfer).read_text() == name
    assert [request.host for request in services.log] == [urlsplit(h["url"]).netloc for h in hops]


def test_the_recorded_chain_of_cddis_is_followed_without_its_plain_hop(shared, services, session):
    _, asked, login, back, _, served = json.loads(recorded(shared, "login/cddis_redirects.json"))
    for hop in asked, asked, login:
        replay(services, hop)
    services.fail("^cddis.nasa.gov/$", Answer(302, {"Location": back["headers"]["location"]}))
    for _ in range(2):
        replay(services, served, b"map")
    with session.open(Service.CDDIS, "2015/319/jplg3190.15i.Z") as answer:
        assert answer.content == b"map"
    assert [r.host for r in services.log if "Authorization" in r.headers] == [LOGIN]


def test_the_recorded_orbit_has_the_checksum_that_cdse_lists(shared):
    # CDSE is not used, but it is a second witness to the file that ASF's bucket serves.
    search, _ = json.loads(recorded(shared, "cdse/orbit_search_and_download.json"))
    (listed,) = search["body"]["value"]
    content = recorded(shared, f"orbits/{listed['Name']}.gz")
    pages = json.loads(recorded(shared, "orbits/s3_listing_2025-03-31.json.gz"))
    orbits = (orbit for page in pages for orbit in parse_listing(page["body"].encode())[0])
    (orbit,) = (orbit for orbit in orbits if listed["Name"] in orbit.key)
    assert orbit.etag == hashlib.md5(content).hexdigest() == listed["Checksum"][0]["Value"]


def test_the_recorded_login_chain_gives_the_cookie(shared, services, session):
    _, authorize, back = json.loads(recorded(shared, "login/asf_redirects.json"))
    for host, hop in (LOGIN, authorize), (CUMULUS, back):
        cookie = re.sub("[Ee]xpires=[^;]*; ", "", hop["headers"]["set-cookie"][0])
        headers = {"Location": hop["headers"]["location"], "Set-Cookie": cookie}
        services.fail(host, Answer(hop["status"], headers))
    session.log_in()
    expected = parse_qs(urlsplit(authorize["url"]).query)
    assert services.log[0].query == {key: expected[key] for key in expected.keys() - {"state"}}
    assert ["Authorization" in request.headers for request in services.log] == [True, False]
    services.cookies.add("REMOVED")
    services.holdings.files[f"{EXTRACTOR}/a"] = b"burst"
    with session.open(Service.BURSTS, "a") as answer:
        assert (answer.content, len(services.asked(LOGIN))) == (b"burst", 1)


def test_the_recorded_orbit_listing_leads_to_the_recorded_file(shared, services, session, tmp_path):
    pages = json.loads(recorded(shared, "orbits/s3_listing_2025-03-31.json.gz"))
    listed = [parse_listing(page["body"].encode()) for page in pages]
    markers = [parse_qs(urlsplit(page["url"]).query).get("marker", [None])[0] for page in pages]
    assert [marker for _, marker in listed] == [*markers[1:], None]
    keys = sum(page["body"].count("<Key>") for page in pages)
    assert sum(len(orbits) for orbits, _ in listed) == keys - 10  # which are empty
    name = "S1A_OPER_AUX_POEORB_OPOD_20210316T161714_V20191231T225942_20200102T005942.EOF"
    services.holdings.add_orbit(name, recorded(shared, f"orbits/{name}.gz"))
    for page in pages[:7]:
        services.fail(f"{ORBITS}/$", Answer(body=page["body"].encode()))
    (transfer,) = orbit_transfers(session, tmp_path, [("S1A", datetime(2020, 1, 1, 12))])
    assert fetch(session, transfer) == tmp_path / name


def test_every_recorded_tile_has_the_address_that_is_computed(shared):
    for name, service in (
        ("glo_30", Service.GLO30),
        ("glo_90_missing", Service.GLO90),
        ("nisar_dem", Service.NISAR_DEM),
    ):
        for url in recorded(shared, f"dem/{name}_urls.txt.gz").decode().split():
            ns, lat, ew, lon = re.search(r"([NS])(\d\d)_00_([EW])(\d+)_00", url).groups()
            cell = int(lon) * (-1) ** (ew == "W"), int(lat) * (-1) ** (ns == "S")
            path = nisar_path(cell) if name == "nisar_dem" else copernicus_path(service, cell)
            assert service.url(path) == url


def test_short_pages_and_failures_between_them_lose_no_burst(services, session, records):
    services.page_size = 2
    empty = json.dumps({"hits": 7, "items": []}).encode()
    services.fail(CMR, lambda answer: answer)
    for fault in (
        Answer(503),
        Answer(body=b"<html>"),
        Answer(body=empty),
        Answer(200, {"CMR-Timed-Out": "true"}, empty),
    ):
        services.fail(CMR, fault)
    found = [granule.name for (granule,) in search_bursts(session, BurstQuery())]
    assert found == [record["umm"]["GranuleUR"] for record in records]
    assert not any("Authorization" in request.headers for request in services.log)


def test_a_search_that_stays_short_goes_on_with_a_warning(services, session, records, caplog):
    for first in 0, 2, 1:
        page = {"hits": 7, "items": records[first : first + 3]}
        services.fail(CMR, Answer(body=json.dumps(page).encode()))
    assert len(search_bursts(session, BurstQuery())) == 5
    assert "lists 5 of the 7" in caplog.text


def test_a_record_that_comes_between_two_pages_hides_no_other(services, session, records, caplog):
    services.page_size, newest = 2, records.pop()
    services.fail(CMR, lambda answer: (records.append(newest), answer)[1])
    assert (len(search_bursts(session, BurstQuery())), caplog.text) == (7, "")


def test_a_search_keeps_to_its_days_track_and_polarization(session, records):
    first = parse_granule(records[1])
    day, track = first.start.date(), first.burst_id.track

    def count(**query):
        return len(search_bursts(session, BurstQuery(**query)))

    assert count(first_day=day, last_day=day + timedelta(12)) == 2
    assert count(first_day=day + timedelta(1), last_day=day + timedelta(11)) == 0
    assert (count(tracks={track, 1}), count(tracks={track + 1})) == (7, 0)
    assert count(burst_ids={first.burst_id, BurstId.parse("t001_000001_iw1")}) == 7
    assert count(polarization="dual-pol") == count(area=shapely.Point(0, 0)) == 0


def test_a_burst_listed_twice_comes_once_for_each_parent(services, session, record):
    again = json.loads(json.dumps(record).replace("_0000-", "_AB12-").replace("2024-06", "2025-06"))
    services.holdings.records += [record, again, copy.deepcopy(record)]
    assert [g.parent[-4:] for (g,) in search_bursts(session, BurstQuery())] == ["AB12", "0000"]


@pytest.mark.parametrize("field", ["GranuleUR", "InputGranules"])
@pytest.mark.parametrize("form", ["../{}", "/tmp/{}", "{}/..", "{}\n"])
def test_a_servers_name_that_is_a_path_is_refused(record, field, form):
    umm = record["umm"]
    umm[field] = form.format(umm[field]) if field == "GranuleUR" else [form.format(umm[field][0])]
    with pytest.raises(ValueError, match="not that of a burst"):
        parse_granule(record)


def test_the_newest_orbit_of_the_best_kind_with_a_margin_is_chosen(services, session, tmp_path):
    def add(kind, made, start, stop, content=b"orbit"):
        times = (f"202401{time}00" for time in (made, start, stop))
        name = "S1A_OPER_AUX_{}_OPOD_{}_V{}_{}.EOF".format(kind, *times)
        services.holdings.add_orbit(name, content)
        return name

    def fetched():
        transfers = orbit_transfers(session, tmp_path, [("S1A", datetime(2024, 1, 2, 12, 0, 5))])
        return [fetch(session, transfer).name for transfer in transfers]

    services.page_size = 2
    assert fetched() == []
    add("RESORB", "02T1300", "02T0900", "02T1230")
    restituted = add("RESORB", "02T1400", "02T1000", "02T1330")
    add("RESORB", "02T1500", "02T1200", "02T1530")
    add("RESORB", "02T1600", "02T1000", "02T1330", content=b"")
    add("RESORB", "02T1700", "02T1000", "/../../../02T1330")
    assert (fetched(), fetched()) == ([restituted], [])
    precise = add("POEORB", "22T0800", "01T2259", "03T0059")
    services.fail("EOF$", Answer(body=b"orbjt"))
    assert fetched() == [precise]
    assert (tmp_path / precise).read_bytes() == b"orbit"
    services.log.clear()
    assert fetched() == services.log == []


def test_the_check_names_the_service_that_fails(services, record, capsys, monkeypatch):
    holdings = services.holdings
    holdings.records.append(record)
    holdings.add_ionex("jplg0010.24i", b"map")
    holdings.files |= {
        f"{EXTRACTOR}/{check.KNOWN_BURST}": b"<burst>",
        f"{CODE}/CODE/2024/COD0OPSFIN_20240010000_01D_01H_GIM.INX.gz": gzip.compress(b""),
        f"{CDDIS}/archive/gnss/products/ionex/2024/001/"
        "JPL0OPSFIN_20240010000_01D_02H_GIM.INX.gz": gzip.compress(b""),
        DATABASE: b"SQLite format 3",
        f"{NISAR}/NISAR/DEM/v1.2/EPSG4326/N30/N30_W120/DEM_N34_00_W119_00_C01.tif": b"II*\0",
    }

    def failed():
        code, lines = main(["download", "--check"]), capsys.readouterr().out.splitlines()
        assert len(lines) == len(Service) + 1
        return code, [re.split("  +", line)[0] for line in lines if "FAILS" in line]

    monkeypatch.setattr(check, "utc_now", lambda: datetime(2024, 1, 11, 9))
    holdings.add_ionex("jplg0100.24i", b"map", final=False)
    holdings.add_ionex("jplg0080.24i", b"map")
    assert main(["download", "--check"]) == 0
    said = capsys.readouterr().out
    assert (
        "JPL's IONEX archive     works. Its rapid maps are 1 day behind, and its final maps 3 "
        in said
    )
    assert "CODE's IONEX archive    works. Its rapid maps are over 60 days behind" in said
    services.log.clear()
    services.fail(CODE, Answer(503), 2)
    assert failed() == (0, ["CODE's IONEX archive"])
    assert [r.headers["Range"] for r in services.asked(f"{SIGNED}/github")] == ["bytes=0-63"]
    services.fail("sideshow", Answer(body=b"<html>"), 2)
    assert failed() == (3, ["JPL's IONEX archive"])
    monkeypatch.setenv("EARTHDATA_PASSWORD", "wrong")
    assert failed() == (
        3,
        ["Earthdata Login", "ASF's burst extractor", "CDDIS's IONEX archive", "NISAR's DEM"],
    )
