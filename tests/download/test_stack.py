"""From an area and dates to a stack: `search`, `stack --download` and `download`."""

import json
import shutil
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import shapely
from distributed import LocalCluster

from cslc_s1.cli.main import main
from cslc_s1.processing.inventory import list_bursts
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.simulation.spec import rough_hills
from cslc_s1.stack import update
from cslc_s1.stack.archive import source
from tests.download.holdings import DATABASE, EXTRACTOR, NISAR, ORBITS, Holdings, write_tile
from tests.download.stand_in import CMR, LOGIN, PASSWORD, SIGNED, Answer
from tests.stack.small import without_reports

SPEC = SceneSpec(
    lon_deg=-118.5, lat_deg=34.4, bursts=2, samples=256, target_rows=0, dem_margin_deg=0.04
)
SETTINGS = "runconfig: {groups: {processing: {geocoding: {x_posting: 30, y_posting: 30}}}}"
AREA = "--bbox", "-118.7", "34.2", "-118.3", "34.8"
DATES = "--start-date", "2024-01-01", "--end-date", "2024-12-31"
TIFFS = f"^{SIGNED}.*tiff$"


@dataclass
class User:
    """The commands that a user types, and what they leave."""

    folder: Path
    settings: Path
    scheduler: str
    services: object

    def first(self, *more, command=("stack", "--download")):
        return self.again(*AREA, *DATES, f"--runconfig={self.settings}", *more, command=command)

    def again(self, *more, command=("stack", "--download")):
        self.services.log.clear()
        cluster = [f"--scheduler={self.scheduler}"] * (command[0] == "stack")
        return main([*command, f"--working-dir={self.folder}", *cluster, *map(str, more)])

    def products(self):
        return {path: path.stat().st_mtime_ns for path in sorted(self.folder.glob("t*/*/*.h5"))}

    def remade(self, before):
        return [path for path, mark in self.products().items() if before.get(path) != mark]

    def tiffs(self):
        return sorted(self.folder.rglob("*.tiff"))

    def fetched(self):
        return len(self.services.asked(TIFFS))


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dates")
    (folder / "settings.yaml").write_text(SETTINGS)
    return [simulate(folder, replace(SPEC, cycle=cycle)) for cycle in (0, 2)]


@pytest.fixture(scope="module")
def archive(scenes, tmp_path_factory):
    holdings = Holdings(tmp_path_factory.mktemp("archive"))
    for scene in scenes:
        holdings.add_safe(scene.safe)
        holdings.add_orbit(scene.orbit.name, scene.orbit.read_bytes())
        holdings.add_ionex(scene.ionex.name, scene.ionex.read_bytes())
    holdings.files[DATABASE] = scenes[0].database
    holdings.add_tile((-119, 34), rough_hills)
    return holdings


@pytest.fixture(scope="module")
def scheduler():
    address = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    options = {"processes": False, "memory_limit": 0, "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=1, **address, **options) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def user(services, archive, scenes, scheduler, tmp_path, monkeypatch):
    services.holdings = archive.copy()
    monkeypatch.setattr("cslc_s1.download.dem.MARGIN_KM", 3.0)  # for a quicker DEM
    without_reports(monkeypatch)
    return User(tmp_path / "stack", scenes[0].folder / "settings.yaml", scheduler, services)


def one_burst(scenes):
    return "--burst-id", scenes[0].burst_ids[0], "--no-static-layers"


def add_track(holdings):
    """Lists the bursts again, as those of track 71 on the same days."""
    for record in list(holdings.records):
        text = json.dumps(record).replace('"064_1', '"071_2').replace('["64"]', '["71"]')
        holdings.records.append(json.loads(text.replace("S1_1", "S1_2")))


def test_one_command_makes_a_stack_through_every_passing_fault(
    user, services, scenes, tmp_path, capsys
):
    def expire_cookie(answer):
        services.cookies.clear()
        return answer

    services.page_size = 1
    services.fail(CMR, Answer(503))
    services.fail(f"^{EXTRACTOR}.*tiff", Answer(202), 3)
    services.fail(f"^{EXTRACTOR}.*xml", Answer(429, {"Retry-After": 0}))
    services.fail(f"^{SIGNED}.*xml", Answer(body=b'{"message": "busy"}'))
    services.fail(TIFFS, Answer(body=b"<html>Log in</html>"))
    services.fail(TIFFS, lambda answer: replace(answer, cut_after=700_000))
    services.fail(TIFFS, lambda answer: replace(answer, stop=700_000))
    services.fail(TIFFS, expire_cookie)
    assert user.first() == 0
    made = user.products()
    assert (len(made), len(user.tiffs())) == (6, 4)
    assert len(services.asked(f"^{SIGNED}.*xml")) == 2 + 1
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    hidden = {path for path in files if path.name.startswith(".")}
    assert hidden - {path.with_name(f".{path.name}.json") for path in files} == {
        user.folder / ".lock"
    }
    written = "".join(capsys.readouterr()).encode() + b"".join(map(Path.read_bytes, files))
    assert PASSWORD.encode() not in written

    assert user.again() == 0
    assert "checked and kept: 0" in capsys.readouterr().err
    assert {request.host for request in services.log} == {CMR}
    assert user.again(command=["stack"]) == 0
    assert (services.log, user.products()) == ([], made)

    safes = replace(user, folder=tmp_path / "from_safes")
    given = [f"--{kind}-dir={scenes[0].folder}" for kind in ("slc", "orbit", "tec")]
    given += [
        f"--dem-file={user.folder}/downloads/dem_glo30.tif",
        f"--burst-db-file={scenes[0].database}",
    ]
    assert safes.first(*given, *one_burst(scenes), "--end-date=20240112") == 0
    assert services.log == []
    (path,) = safes.products()
    with h5py.File(path) as theirs, h5py.File(user.folder / path.relative_to(safes.folder)) as ours:
        assert np.isfinite(ours["data/VV"][()]).sum() > 10_000
        assert ours["data/VV"][()].tobytes() == theirs["data/VV"][()].tobytes()


def test_a_discarded_burst_is_fetched_again_only_to_be_remade(
    capsys, user, services, scenes, tmp_path, monkeypatch
):
    precise, files, held = scenes[1].orbit, services.holdings.files, []
    content = files.pop(f"{ORBITS}/AUX_POEORB/{precise.name}")
    services.holdings.add_orbit(precise.name.replace("POE", "RES"), content.replace(b"POE", b"RES"))
    monkeypatch.setattr(source, "AHEAD", 0)
    services.fail(TIFFS, lambda answer: (held.append(len(user.tiffs())), answer)[1], 99)
    assert user.first(*one_burst(scenes), "--discard-slcs") == 0
    assert (held, list((user.folder / "downloads/bursts").iterdir())) == ([0, 0], [])
    made = user.products()
    shutil.rmtree(tmp_path / "cache")
    for catalog in user.folder.glob("catalog*"):
        catalog.unlink()
    user.folder = shutil.move(user.folder, tmp_path / "moved")
    made = {user.folder / path.relative_to(tmp_path / "stack"): mark for path, mark in made.items()}
    assert (user.again(), user.fetched(), user.remade(made)) == (0, 0, [])

    services.holdings.add_orbit(precise.name, content)
    assert (user.again(), user.fetched(), user.remade(made)) == (0, 1, list(made)[1:])
    with h5py.File(list(made)[1]) as file:
        assert file["metadata/orbit/orbit_type"][()] == b"POEORB"
    made = user.products()
    assert user.again("--without", "tec-dir", command=["stack"]) == 3
    assert "Give --download" in capsys.readouterr().err
    assert (user.again("--without", "tec-dir"), user.fetched(), user.remade(made)) == (
        0,
        2,
        list(made),
    )
    assert (user.again(), user.fetched(), user.tiffs()) == (0, 0, [])


def test_a_failed_burst_stops_no_other_and_is_tried_again(user, services, scenes, capsys):
    services.fail(f"^{EXTRACTOR}.*_20240106T.*tiff", Answer(404), 1)
    assert user.first("--burst-id", scenes[0].burst_ids[0]) == 4
    assert "ASF's burst extractor does not have S1A_IW_SLC" in capsys.readouterr().err
    made = user.products()
    assert len(made) == 2  # the later date, and static layers from it
    assert (user.again(), user.fetched(), len(user.remade(made))) == (0, 1, 1)
    services.holdings.records.clear()
    assert (user.again(), len(user.products())) == (0, 3)


def test_a_burst_in_two_parents_is_made_once_from_the_one_that_works(user, services, scenes):
    record = services.holdings.records[0]
    later = json.dumps(record).replace("_0000-", "_AB12-").replace("2024-06", "2025-06")
    services.holdings.records += [json.loads(later), record]
    assert user.first(*one_burst(scenes), "--end-date=20240112") == 0
    assert [path.name for path in user.tiffs()] == [record["umm"]["GranuleUR"] + ".tiff"]
    assert (user.again(), services.asked(EXTRACTOR), len(user.products())) == (0, [], 1)


def test_a_killed_download_resumes_and_is_processed_offline(user, services, scenes):
    def cut_and_kill(answer):
        def kill():
            while not any(path.stat().st_size for path in user.folder.rglob(".*.tiff.download")):
                threading.Event().wait(0.01)
            process.kill()

        return replace(answer, cut_after=700_000, then=kill)

    services.fail(TIFFS, cut_and_kill)
    words = ["download", f"--working-dir={user.folder}", *one_burst(scenes), "--end-date=20240112"]
    words += [f"--runconfig={user.settings}", f"--dem-file={scenes[0].dem}"]
    with subprocess.Popen([sys.executable, "-m", "cslc_s1", *words]) as process:
        assert process.wait() == -signal.SIGKILL
    assert user.tiffs() == []
    assert user.again(command=["download"]) == 0
    assert [bool(request.headers["Range"]) for request in services.asked(TIFFS)] == [True]
    assert user.products() == {}
    assert (user.again(command=["stack"]), services.log, len(user.products())) == (0, [], 1)


def test_a_watch_takes_a_new_date_and_outlasts_an_outage(user, services, scenes, monkeypatch):
    records, counts = services.holdings.records, []
    later = [records.pop(), records.pop()]

    def between_looks(seconds):
        counts.append(len(user.products()))
        if len(counts) == 1:
            records.extend(later)
            services.fail(CMR, Answer(503), 6)
        if len(counts) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(update, "sleep", between_looks)
    assert user.first(*one_burst(scenes), "--watch") == 0
    assert (counts, user.fetched()) == ([1, 1, 2], 2)


def test_own_safes_need_no_login_and_are_never_discarded(user, services, scenes, monkeypatch):
    monkeypatch.delenv("EARTHDATA_PASSWORD")
    own = f"--slc-dir={scenes[0].folder}", *one_burst(scenes), "--end-date=20240112"
    assert user.first(*own, "--discard-slcs") == 2
    assert user.first(*own) == 0
    assert services.asked(f"{CMR}|{LOGIN}|{EXTRACTOR}") == []
    assert len(user.products()) == 1


def test_another_dem_source_remakes_the_products(user, services, scenes, tmp_path):
    tile = write_tile(tmp_path / "tile.tif", (-119, 34), rough_hills, (360, 360))
    place = "NISAR/DEM/v1.2/EPSG4326/N30/N30_W120/DEM_N34_00_W119_00_C01.tif"
    services.holdings.files[f"{NISAR}/{place}"] = tile
    assert user.first(*one_burst(scenes), "--end-date=20240112") == 0
    made = user.products()
    assert (user.again("--dem-source=nisar"), user.remade(made)) == (0, list(made))
    made = user.products()
    assert (user.again(), user.remade(made)) == (0, [])
    assert user.again("--dem-source=nisar", f"--dem-file={scenes[0].dem}") == 2


def test_what_needs_an_answer_stops_before_anything_is_fetched(user, services, monkeypatch, capsys):
    def refusal(*more):
        code = user.first(*more)
        assert not user.folder.exists()
        assert not services.asked(f"{SIGNED}|amazonaws|proj")
        return code, "".join(capsys.readouterr())

    add_track(services.holdings)
    code, said = refusal()
    assert code == 2 and "Choose with --track" in said
    assert [line.split()[0] for line in said.splitlines()[:3]] == ["track", "64", "71"]
    code, said = refusal("--track=64", "--dry-run")
    assert code == 0 and "To fetch: 18 MB" in said
    assert user.first("--track=64", "--dry-run", "--json") == 0
    planned = json.loads(capsys.readouterr().out)["planned"]
    assert planned and all(label.startswith("t064_") for label in planned)
    assert refusal("--track=1")[0] == 3
    monkeypatch.setattr(source, "ASK_OVER_BYTES", 10**6)
    code, said = refusal("--track=64")
    assert code == 2 and "--yes" in said
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr("builtins.input", lambda: "n")
    assert refusal("--track=64")[0] == 2
    services.licence_accepted = False
    code, said = refusal("--track=64", "--yes")
    assert code == 3 and "accept the licence" in said
    services.licence_accepted = True
    assert user.first("--track=64", "--yes", command=["download"]) == 0
    assert (user.again(*AREA, command=["download"]), len(user.tiffs())) == (0, 4)


@pytest.mark.parametrize("flag", ["--discard-slcs", "--dem-source=nisar"])
def test_an_option_of_downloads_needs_the_flag(user, services, flag, capsys):
    assert user.first(flag, command=["stack"]) == 2
    assert "--download" in capsys.readouterr().err
    assert services.log == []


def test_search_lists_each_track_with_its_gaps_and_sizes(
    user, services, scenes, tmp_path, monkeypatch, capsys
):
    def search(*more):
        assert main(["search", *DATES, *more]) == 0
        return capsys.readouterr().out

    monkeypatch.delenv("EARTHDATA_PASSWORD")
    add_track(services.holdings)
    services.holdings.records.pop()
    whole, lacking = json.loads(search(*AREA, "--json"))
    assert (whole["track"], whole["pass"]) == (64, "ascending")
    assert whole["burst_ids"] == list(scenes[0].burst_ids)
    assert [whole["dates"]] == whole["pauses"] == [["2024-01-06", "2024-01-30"]]
    assert (whole["missing_bursts"], len(lacking["missing_bursts"])) == ([], 1)
    pixels_bytes = sum(p.stat().st_size for s in scenes for p in s.safe.glob("measurement/*"))
    assert whole["download_bytes"] - 2 * 6e6 == pytest.approx(pixels_bytes, rel=0.01)
    outline = shapely.geometry.shape(
        json.loads(search(*AREA, "--geojson"))["features"][0]["geometry"]
    )
    box = shapely.box(*map(float, AREA[1:]))
    assert whole["area_share"] == pytest.approx((outline & box).area / box.area)
    (tmp_path / "area.json").write_text(shapely.to_geojson(outline.representative_point()))
    table = search("--area", str(tmp_path / "area.json"), "--track=64").splitlines()
    assert table[1].split()[:2] + table[1].split()[3:8] == [
        "64",
        "ascending",
        "2",
        "2024-01-06",
        "2024-01-30",
        "1",
        "100%",
    ]
    assert main(["search", "--bbox", "0", "0", "1", "1"]) == 3


def test_a_point_with_a_buffer_is_an_area_to_crop_to(user, scenes, tmp_path):
    point = list_bursts(scenes[0].safe)[0].footprint.centroid
    (area := tmp_path / "site.wkt").write_text(point.wkt)
    options = f"--area={area}", "--crop", "--no-static-layers", "--end-date=20240112"
    assert user.again(*options) == 2
    assert user.again(*options, "--buffer=300") == 0
    (path,) = user.products()
    with h5py.File(path) as file:
        sides_m = [np.ptp(file[f"data/{axis}_coordinates"]) for axis in "xy"]
    assert sides_m == pytest.approx([600, 600], abs=40)  # whole pixels, on a grid that is turned


def test_asf_search_finds_the_same_bursts(user, services, monkeypatch, capsys):
    import asf_search

    monkeypatch.setattr(asf_search, "REPORT_ERRORS", False)
    found = asf_search.search(
        dataset="SLC-BURST",
        intersectsWith=shapely.box(*map(float, AREA[1:])).wkt,
        start="2024-01-01",
        end="2024-01-20",
        polarization="VV",
    )
    assert user.first("--end-date=20240120", command=["download"]) == 0
    asked = {f"https://{request.address}" for request in services.asked(f"^{EXTRACTOR}.*tiff")}
    assert asked == {product.properties["url"] for product in found}
    assert [path.stem for path in user.tiffs()] == sorted(p.properties["sceneName"] for p in found)
    assert len(found) == 2


def test_spectral_diversity_fetches_a_lone_bursts_neighbour_once_and_discards_it(user, scenes):
    assert user.first(*one_burst(scenes), "--esd", "--discard-slcs") == 0
    passes = json.loads((user.folder / "esd/offsets.json").read_text())["passes"]
    assert [each["offset"]["azimuth_s"] for each in passes] == pytest.approx([0, 0], abs=1e-6)
    assert (len(user.products()), user.fetched(), user.tiffs()) == (2, 4, [])


def test_a_users_dem_is_not_told_by_its_name(user, scenes):
    dem = user.folder / "downloads/dem_glo30.tif"
    dem.parent.mkdir(parents=True)
    content = shutil.copy(scenes[0].dem, dem).read_bytes()
    assert user.first(*one_burst(scenes), f"--dem-file={dem}", "--end-date=20240112") == 0
    before = user.products()
    assert user.again("--end-date=20241231") == 0
    assert (len(user.remade(before)), dem.read_bytes()) == (1, content)
    assert not user.services.asked("copernicus")


def test_an_exclusion_outlasts_a_new_area(user, scenes):
    assert user.first(*one_burst(scenes), "--exclude-dates=20240130") == 0
    assert user.again("--bbox", -118.71, 34.2, -118.3, 34.8, "--no-static-layers") == 0
    assert {path.parent.name for path in user.products()} == {"20240106"}


@pytest.mark.parametrize("pattern", ["*.tiff", "*.xml", "*.EOF", "JPLG*", "dem_glo30.tif"])
def test_a_download_that_was_cut_is_fetched_again(user, scenes, tmp_path, pattern):
    assert user.first(*one_burst(scenes), "--end-date=20240112", command=["download"]) == 0
    (path,) = (path for path in tmp_path.rglob(pattern) if not path.name.startswith("."))
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2])
    assert user.again() == 0
    assert (len(user.products()), path.read_bytes()) == (1, content)


def test_new_dates_are_fetched_after_the_definition_is_deleted(user, scenes):
    assert user.first(*one_burst(scenes), "--end-date=20240112") == 0
    before = user.products()
    (user.folder / "stack_definition.yaml").unlink()
    assert user.again() == 0
    assert [path.parent.name for path in user.remade(before)] == ["20240130"]


def test_a_dem_that_does_not_fit_on_the_disk_gets_no_name(user, scenes):
    limited = (
        "import resource, sys; from cslc_s1.cli.main import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000)); sys.exit(main())"
    )
    words = "download", f"--working-dir={user.folder}", *AREA, *DATES, *one_burst(scenes)
    done = subprocess.run([sys.executable, "-c", limited, *words], capture_output=True, text=True)
    assert (done.returncode, "dem_glo30.tif cannot be written" in done.stderr) == (3, True)
    assert not list(user.folder.rglob("*dem_glo30*"))
