"""Stacks on the day of an event, and while the services misbehave."""

import hashlib
import json
import random
import shutil
import signal
import subprocess
import sys
import threading
from collections import Counter
from dataclasses import replace
from datetime import date

import h5py
import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.ancillary.ionex import ionex_day
from cslc_s1.cli.main import main
from cslc_s1.download import pinned
from cslc_s1.download import session as sessions
from cslc_s1.simulation.ancillary import write_ionex
from cslc_s1.stack import update
from tests.download import test_stack
from tests.download.holdings import CODE, EXTRACTOR, GEOID, IONEX, ORBITS, WATER
from tests.download.stand_in import AUTH, CMR, LOGIN, Answer
from tests.download.test_stack import TIFFS, one_burst

archive, scenes, scheduler, user = (
    getattr(test_stack, name) for name in ("archive", "scenes", "scheduler", "user")
)
INPUTS = "metadata/processing_information/inputs"
SEEDS = 6


def words(user, capsys):
    """The states of the first burst's dates in the table of `status`."""
    capsys.readouterr()
    assert main(["status", str(user.folder)]) == 0
    return capsys.readouterr().out.splitlines()[1].split()[1:3]


def pixels(user):
    found = {}
    for path in user.products():
        with h5py.File(path) as file:
            found[path.name] = file["data/VV"][()].tobytes()
    return found


@pytest.mark.parametrize("last", ["orbit", "map"])
def test_an_events_product_is_made_at_once_and_then_once_more(
    user, services, scenes, tmp_path, capsys, last
):
    holdings, event = services.holdings, scenes[1]
    precise = holdings.files.pop(f"{ORBITS}/AUX_POEORB/{event.orbit.name}")
    holdings.add_orbit(event.orbit.name.replace("POE", "RES"), precise.replace(b"POE", b"RES"))
    del holdings.files[f"{IONEX}/pub/iono_daily/IONEX_final/y2024/JPLG0300.24I.gz"]
    yesterday = write_ionex(tmp_path, date(2024, 1, 29), 27)
    holdings.add_ionex(yesterday.name, yesterday.read_bytes(), final=False)
    assert user.first("--burst-id", event.burst_ids[0]) == 0
    assert words(user, capsys) == ["done", "provisional"]
    made = user.products()
    (product,) = (path for path in made if path.parent.name == "20240130")
    with h5py.File(product) as file:
        assert file[f"{INPUTS}/provisional_tec_days"][()] == 1
    assert (user.folder / "downloads/water_mask.tif").exists()
    if last == "orbit":
        assert main(["interferogram", str(user.folder), f"--out={tmp_path}/pair"]) == 0
        (pair,) = (tmp_path / "pair").rglob("displacement.tif")
        with gdal.Open(str(pair)) as raster:
            moved_m = raster.ReadAsArray()
        # The ground is still, and a wrong map that is level only adds a constant.
        assert np.isfinite(moved_m).sum() > 5000 and np.nanmedian(np.abs(moved_m)) < 0.003

    rapid = write_ionex(tmp_path, date(2024, 1, 30), 22)
    holdings.add_ionex(rapid.name, rapid.read_bytes(), final=False)
    finals = {
        "orbit": lambda: holdings.add_orbit(event.orbit.name, precise),
        "map": lambda: holdings.add_ionex(event.ionex.name, event.ionex.read_bytes()),
    }
    assert (user.again(), user.remade(made)) == (0, [])
    finals["map" if last == "orbit" else "orbit"]()
    assert (user.again(), user.remade(made)) == (0, [])
    assert words(user, capsys) == ["done", "provisional"]
    assert main(["status", str(user.folder), "--json"]) == 0
    assert "JPLR0300" not in capsys.readouterr().out
    finals[last]()
    assert (user.again(), user.remade(made)) == (0, [product])
    assert words(user, capsys) == ["done", "done"]
    with h5py.File(product) as file:
        assert "provisional_tec_days" not in file[INPUTS]
        assert file["metadata/orbit/orbit_type"][()] == b"POEORB"
    made = user.products()
    assert (user.again(), user.remade(made)) == (0, [])


def test_a_failure_of_the_water_tiles_blocks_no_date(user, services, scenes):
    services.fail(WATER, Answer(503), 99)
    assert user.first(*one_burst(scenes), "--end-date=20240112") == 0
    assert (len(user.products()), list(user.folder.rglob("water_mask.tif"))) == (1, [])


def test_the_ionospheres_phase_without_maps_is_refused_before_any_request(user, services, capsys):
    assert user.first("--without", "tec-dir", "--phase-corrections", "all") == 2
    assert "without IONEX files" in capsys.readouterr().err
    assert services.log == []


@pytest.mark.parametrize("step", [-1, 1])
def test_a_burst_with_a_wrong_id_is_chosen_from_the_xml(user, services, scenes, step):
    holdings, wanted = services.holdings, scenes[0].burst_ids[step > 0]
    right = holdings.records[step > 0]["umm"]["GranuleUR"]
    outline = holdings.records[step > 0]["umm"]["SpatialExtent"]
    for record in holdings.records:
        record["umm"]["SpatialExtent"] = outline  # CMR's footprint goes by the ID
        (item,) = (a for a in record["umm"]["AdditionalAttributes"] if a["Name"] == "BURST_ID_FULL")
        track, number, swath = item["Values"][0].split("_")
        item["Values"] = [f"{track}_{int(number) + step}_{swath}"]
    options = "--burst-id", wanted, "--no-static-layers", "--end-date=20240112"
    assert user.first(*options) == 0
    assert [path.stem[10:] for path in user.tiffs()] == [right[10:]]
    made = user.products()
    assert [path.parts[-3] for path in made] == [wanted]
    assert (user.again(), user.fetched(), user.remade(made)) == (0, 0, [])
    assert (user.again(command=["stack"]), user.remade(made)) == (0, [])


def test_a_wrong_id_at_the_end_of_a_slice_leads_to_the_next_slice(user, services, scenes, tmp_path):
    holdings, wanted = services.holdings, scenes[0].burst_ids[1]
    first, second = (json.dumps(record) for record in holdings.records[:2])
    ours, next_one = (name[1:].upper() for name in scenes[0].burst_ids)
    after = f"{next_one[:4]}{int(next_one[4:10]) + 1}{next_one[10:]}"
    files = dict(holdings.files)
    holdings.records[:] = [json.loads(first.replace(ours, next_one))]
    holdings.records[0]["umm"]["SpatialExtent"] = json.loads(second)["umm"]["SpatialExtent"]
    tiff, xml = (files[url["URL"][8:]] for url in json.loads(second)["umm"]["RelatedUrls"])
    later = second.replace(next_one, after).replace("_0000", "_AB12")
    holdings.add_burst(json.loads(later), tiff, xml)
    head, _, rest = xml.rpartition(b"<burst>")  # the first slice ends before the wanted burst
    short = head + rest.partition(b"</burst>")[2]
    holdings.files[holdings.records[0]["umm"]["RelatedUrls"][1]["URL"][8:]] = short
    assert user.first("--burst-id", wanted, "--no-static-layers") == 0
    assert [path.stem[-10:] for path in user.tiffs()] == ["AB12-BURST"]
    made = user.products()
    assert (user.again(), user.fetched(), user.remade(made)) == (0, 0, [])


@pytest.mark.parametrize("part", ["headers", "body"])
def test_ctrl_c_ends_a_stalled_transfer(user, services, scenes, part):
    stalled, released = threading.Event(), threading.Event()

    def stall():
        stalled.set()
        released.wait()

    def answered(answer):
        if part == "headers":
            stall()
        return replace(answer, cut_after=300_000, then=stall)

    services.fail(TIFFS, answered, 9)
    command = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from cslc_s1.download import session; session._SILENCE_S = 3600; "
        "from cslc_s1.cli.main import main; sys.exit(main())"
    )
    options = *one_burst(scenes), f"--working-dir={user.folder}", f"--dem-file={scenes[0].dem}"
    with subprocess.Popen([sys.executable, "-c", command, "download", *options]) as process:
        try:
            assert stalled.wait(120)
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130  # while the server still says nothing
        finally:
            process.kill()
            released.set()


def test_a_watch_outlasts_an_infinite_count(user, services, scenes, monkeypatch, capsys):
    def between_looks(seconds):
        if user.products():
            raise KeyboardInterrupt

    services.fail(CMR, Answer(body=b'{"hits": 1e999, "items": []}'), 6)
    monkeypatch.setattr(update, "sleep", between_looks)
    assert user.first(*one_burst(scenes), "--end-date=20240112", "--watch") == 0
    assert capsys.readouterr().err.count("its answer is no list of bursts") == 1
    assert len(user.products()) == 1


class Storm:
    """Spoils a share of the stand-in's answers, in every way that the services are known to."""

    def __init__(self, seed, services):
        self._seed, self._services, self._asked = seed, services, Counter()
        self.over, weather = threading.Event(), random.Random(seed)
        self._share, length = weather.uniform(0.1, 0.6), weather.choice([40, 10_000])
        self._late = services.holdings.records.pop()
        services.page_size = weather.choice([1, 2000])
        services.fail(CMR, lambda answer: self._spoil(answer, self._short, self._gain), length)
        services.fail(f"^{EXTRACTOR}", lambda a: self._spoil(a, lambda _: Answer(202)), length)
        services.fail(f"^({LOGIN}|{AUTH})", self._busy_login, length)
        services.fail(".", self._spoil, length)

    @property
    def _random(self):
        """Chance by the address and its count of draws, so that threads do not reorder it."""
        self._asked[address := self._services.now.request.address] += 1
        return random.Random(f"{self._seed} {address} {self._asked[address]}")

    def end(self):
        self.over.set()
        self._gain(None)

    def _spoil(self, answer, *own):
        if self.over.is_set() or self._random.random() > self._share:
            return answer
        return self._random.choice([*own, *own, self._status, self._cut, self._wrong])(answer)

    def _busy_login(self, answer):
        return answer if self.over.is_set() or self._random.random() > 0.2 else Answer(500)

    def _status(self, _):
        return Answer(self._random.choice([403, 429, 500, 502, 503]))

    def _cut(self, answer):
        then = self._random.choice([None, None, None, lambda: self.over.wait(5)])
        return replace(answer, cut_after=self._random.choice([1, 300_000]), then=then)

    def _wrong(self, answer):
        if answer.status != 200:
            return answer
        # Nothing could tell one centre's map under the name of another's.
        holdings = self._services.holdings
        other = self._random.choice(sorted(a for a in holdings.files if not a.startswith(CODE)))
        named = {"Content-Disposition": f"a; filename={holdings.names.get(other, 'other')}"}
        return self._random.choice(
            [Answer(body=b"<html>"), Answer(body=b"{}"), Answer(200, named, holdings.files[other])]
        )

    def _short(self, answer):
        page = json.loads(answer.body)
        return replace(answer, body=json.dumps(page | {"items": page["items"][:-1]}).encode())

    def _gain(self, answer):
        if self._late not in self._services.holdings.records:
            self._services.holdings.records.append(self._late)
        return answer


def test_any_storm_ends_and_a_rerun_gives_the_calm_stack(
    user, services, scenes, tmp_path, monkeypatch
):
    options = "--burst-id", scenes[0].burst_ids[1], "--no-static-layers"
    monkeypatch.delenv("CSLC_S1_GEOID_URL")
    digest = hashlib.sha256(services.holdings.files[GEOID].read_bytes()).hexdigest()
    monkeypatch.setitem(pinned.SHA256, "egm2008", digest)
    assert user.first(*options) == 0
    for scene in scenes:  # another centre's maps, which only an outage of JPL's would bring
        day = ionex_day(scene.ionex.name)[0]
        name = f"{CODE}/CODE/2024/COD0OPSFIN_{day:%Y%j}0000_01D_01H_GIM.INX.gz"
        services.holdings.files[name] = write_ionex(tmp_path, day, 40).read_bytes()
    calm, requests, holdings, codes = pixels(user), len(services.log), services.holdings, []
    for seed in range(SEEDS):
        shutil.rmtree(user.folder)
        shutil.rmtree(tmp_path / "cache")
        services.reset(holdings.copy())
        storm = Storm(seed, services)
        with monkeypatch.context() as impatient:
            for name in "_SILENCE_S", "_SEARCH_S":
                impatient.setattr(sessions, name, 0.3)
            codes.append(user.first(*options))
        # Six tries of each request, each of which may log in again or wait for its file.
        assert codes[-1] in (0, 3, 4) and len(services.log) < 12 * requests, seed
        storm.end()
        assert (user.first(*options), pixels(user) == calm) == (0, True), seed
    assert len(set(codes)) > 1
