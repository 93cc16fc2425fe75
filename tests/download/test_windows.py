"""A crop fetches only the parts of a burst that it reads."""

import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
import yaml
from osgeo import gdal

from cslc_s1.cli.main import main
from cslc_s1.download.bursts import XML_BYTES, fetch_burst, tiff_path
from cslc_s1.download.records import download_record
from cslc_s1.download.search import parse_granule
from cslc_s1.errors import InputError, OutputError
from cslc_s1.geometry.area import buffered
from cslc_s1.geometry.window import Window
from cslc_s1.io import partial_copy
from cslc_s1.io.fingerprint import fingerprint
from cslc_s1.processing.inventory import list_bursts
from cslc_s1.product.record import read_record
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.simulation.scene import simulate
from cslc_s1.stack.archive.windows import BurstWindows
from tests.download.holdings import DATABASE, EXTRACTOR, Holdings
from tests.download.stand_in import Answer
from tests.download.test_stack import DATES, SETTINGS, SPEC, TIFFS, scheduler, user  # noqa: F401

SMALL, OTHER = Window(700, 740, 100, 600), Window(300, 340, 5000, 5500)


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wide")
    (folder / "settings.yaml").write_text(SETTINGS)
    return [simulate(folder, replace(SPEC, samples=12_000))]


@pytest.fixture(scope="module")
def archive(scenes, tmp_path_factory):
    holdings, (scene,) = Holdings(tmp_path_factory.mktemp("archive")), scenes
    holdings.add_safe(scene.safe)
    holdings.add_orbit(scene.orbit.name, scene.orbit.read_bytes())
    holdings.add_ionex(scene.ionex.name, scene.ionex.read_bytes())
    holdings.files[DATABASE] = scene.database
    return holdings


class Burst:
    """The archive's first burst, fetched without a stack."""

    def __init__(self, services, session, folder):
        self.services, self.session, self.folder = services, session, folder
        record = services.holdings.records[0]
        self.granule = parse_granule(record)
        self.address = record["umm"]["RelatedUrls"][0]["URL"].removeprefix("https://")
        self.path = tiff_path(folder, self.granule)

    @property
    def served(self):
        return self.services.holdings.files[self.address]

    def serve(self, *options, **changes):
        path = self.folder.with_name("served.tiff")
        gdal.Translate(str(path), str(self.served), creationOptions=list(options), **changes)
        self.services.holdings.files[self.address] = path

    def fetch(self, *windows):
        self.services.log.clear()
        wanted = list(windows) or None
        fetch_burst(self.session, self.folder, (self.granule,), lambda _: wanted, lambda *_: None)
        return self.services.sent_bytes(TIFFS)

    def read(self, window):
        with PixelReader() as reader:
            pixels = reader.read(Safe(self.path).bursts("VV")[0], window)
        return pixels[..., 0] + 1j * pixels[..., 1]

    def holds(self, window):
        with gdal.Open(str(self.served)) as tiff:
            true = tiff.ReadAsArray(window.left, window.top, *window.shape[::-1])
        return true.any() and np.array_equal(self.read(window), true)


@pytest.fixture
def burst(services, archive, session, tmp_path):
    services.holdings = archive.copy()
    return Burst(services, session, tmp_path / "bursts")


def site(scenes, radius_m):
    box = buffered(list_bursts(scenes[0].safe)[0].footprint.centroid, radius_m).bounds
    return (
        "--bbox",
        *map(str, box),
        "--crop",
        *DATES,
        f"--runconfig={scenes[0].folder}/settings.yaml",
    )


def own(scenes):
    return f"--dem-file={scenes[0].dem}", "--no-static-layers"


def test_more_is_fetched_only_where_it_is_missing_until_the_file_is_whole(burst):
    size = burst.served.stat().st_size
    sent = burst.fetch(SMALL)
    assert sent < size / 10 and burst.holds(SMALL)
    assert len(burst.services.asked(f"^{EXTRACTOR}.*tiff")) == 1
    assert fingerprint(burst.path) == fingerprint(burst.served)
    assert (burst.fetch(SMALL), burst.services.log) == (0, [])
    sent += burst.fetch(OTHER)
    assert burst.holds(SMALL) and burst.holds(OTHER)
    windows = download_record(burst.path).settings["windows"]
    assert windows == [[300, 340, 5000, 5500], [700, 740, 100, 600]]
    assert sent + burst.fetch() == size + 1  # one byte told the size
    assert burst.path.read_bytes() == burst.served.read_bytes()
    assert (download_record(burst.path).settings, burst.fetch(OTHER)) == ({}, 0)


@pytest.mark.parametrize(
    "options", [["BLOCKYSIZE=1500"], ["BLOCKYSIZE=7"], ["BIGTIFF=YES"], ["ENDIANNESS=BIG"]]
)
def test_the_layout_is_read_from_the_header(burst, options):
    burst.serve(*options)
    assert burst.fetch(SMALL) < burst.served.stat().st_size / 10
    assert burst.holds(SMALL)
    with pytest.raises(InputError, match="lacks pixels in lines 300 to 339"):
        burst.read(OTHER)


@pytest.mark.parametrize("cause", ["COMPRESS=PACKBITS", "TILED=YES", "no ranges", "no version"])
def test_a_file_that_allows_no_parts_is_fetched_whole(burst, services, cause):
    if "=" in cause:
        burst.serve(cause)
    elif cause == "no ranges":
        services.fail(TIFFS, lambda answer: Answer(body=answer.body), 9)
    else:
        services.fail(TIFFS, lambda answer: (answer.headers.pop("ETag"), answer)[1], 9)
    burst.fetch(SMALL)
    assert burst.path.read_bytes() == burst.served.read_bytes()
    assert burst.fetch(OTHER) == 0


def test_no_line_of_a_copy_without_records_passes_for_zeros(burst, tmp_path):
    burst.fetch(SMALL)
    shutil.copytree(burst.folder, tmp_path / "copy", ignore=shutil.ignore_patterns(".*"))
    copy, refused = Burst(burst.services, burst.session, tmp_path / "copy"), 0
    for line in range(100, 1400, 37):
        try:
            assert copy.holds(Window(line, line + 1, 100, 600))
        except InputError:
            refused += 1
    assert refused > 25
    assert (copy.fetch(SMALL), copy.fetch(OTHER) > 0, copy.holds(OTHER)) == (0, True, True)


def test_parts_of_two_versions_are_never_joined(burst):
    burst.fetch(SMALL)
    burst.serve(scaleParams=[[0, 1, 0, 2]])
    burst.fetch(OTHER)
    assert burst.holds(OTHER)
    with pytest.raises(InputError, match="lacks pixels"):
        burst.read(SMALL)


def test_passing_faults_and_a_cut_file_are_mended(burst, services):
    services.fail(f"^{EXTRACTOR}.*tiff", Answer(202), 2)
    services.fail(TIFFS, lambda answer: answer, 5)
    services.fail(TIFFS, Answer(403))  # as when the signed address has expired
    services.fail(TIFFS, Answer(503), 3)
    services.fail(TIFFS, lambda answer: replace(answer, cut_after=1000), 3)
    services.fail(TIFFS, lambda answer: replace(answer, stop=answer.start + 1000))
    burst.fetch(SMALL)
    assert burst.holds(SMALL)
    with burst.path.open("r+b") as file:
        file.truncate(burst.served.stat().st_size - 100)
    with pytest.raises(InputError, match="cut short"):
        burst.read(SMALL)
    assert burst.fetch(SMALL) < burst.served.stat().st_size / 10 and burst.holds(SMALL)


def test_a_full_disk_leaves_holes_marked(burst, monkeypatch):
    def nearly_full(file, content, start):
        if not next(room, 0):
            raise OSError(28, "No space left on device")
        return write(file, content[:5000], start)

    burst.fetch(SMALL)
    write, room = partial_copy.os.pwrite, iter([True] * 30)
    with monkeypatch.context() as patch:
        patch.setattr(partial_copy.os, "pwrite", nearly_full)
        with pytest.raises(OutputError, match="No space left"):
            burst.fetch(OTHER)
    with pytest.raises(InputError, match="lacks pixels"):
        burst.read(replace(OTHER, bottom=302))
    assert burst.holds(SMALL) and burst.fetch(OTHER) and burst.holds(OTHER)


def test_a_crop_has_the_product_of_a_whole_file_and_keeps_it(user, scenes, burst, monkeypatch):  # noqa: F811
    def content(path):
        with h5py.File(path) as file:
            prints = file["metadata/processing_information/inputs/fingerprints"]
            assert np.isfinite(file["data/VV"][()]).all()
            return file["data/VV"][()].tobytes(), {k: v[()] for k, v in prints.items()}

    whole = replace(user, folder=user.folder.with_name("whole"))
    with monkeypatch.context() as patch:
        patch.setattr(BurstWindows, "exact", lambda *_, **__: None)
        assert whole.again(*site(scenes, 500), *own(scenes)) == 0
    assert (whole.again("--force"), whole.fetched()) == (0, 0)
    assert user.again(*site(scenes, 500), *own(scenes)) == 0
    assert user.services.sent_bytes(TIFFS) < burst.served.stat().st_size / 5
    (ours,), (theirs,), made = user.products(), whole.products(), user.products()
    assert (content(ours), read_record(ours)) == (content(theirs), read_record(theirs))
    assert (user.again(), user.fetched(), user.remade(made)) == (0, 0, [])
    Burst(user.services, burst.session, user.folder / "downloads/bursts").fetch()
    assert (user.again(), user.again(command=["stack"]), user.remade(made)) == (0, 0, [])


def test_a_wider_area_is_refused_until_it_is_fetched(user, scenes, tmp_path, capsys):  # noqa: F811
    assert user.again(*site(scenes, 300), *own(scenes)) == 0
    made, (tiff,) = user.products(), user.tiffs()
    groups = yaml.safe_load(scenes[0].runconfig.read_text())
    groups["runconfig"]["groups"]["input_file_group"] |= {
        "safe_file_path": [str(tiff)],
        "burst_id": [scenes[0].burst_ids[0]],
    }
    (runconfig := scenes[0].folder / "of_tiff.yaml").write_text(json.dumps(groups))
    for run in (
        lambda: main([str(runconfig)]),
        lambda: main(["check", str(runconfig)]),
        lambda: user.again(*site(scenes, 1500), command=["stack"]),
    ):
        capsys.readouterr()
        assert run() != 0
        assert "was downloaded for a crop" in " ".join("".join(capsys.readouterr()).split())
    assert user.remade(made) == []
    assert (user.again("--discard-slcs"), user.remade(made)) == (0, list(made))
    assert user.fetched() and not list((user.folder / "downloads/bursts").iterdir())


def test_overlaps_are_fetched_and_search_tells_the_size(user, scenes, burst, capsys):  # noqa: F811
    assert main(["search", *site(scenes, 500), "--json"]) == 0
    told = json.loads(capsys.readouterr().out)[0]["download_bytes"] - XML_BYTES
    assert user.again(*site(scenes, 500), *own(scenes), command=["download"]) == 0
    assert user.services.sent_bytes(TIFFS) == pytest.approx(told, rel=0.1)  # from a footprint
    assert user.again("--esd", command=["download"]) == 0
    assert user.services.sent_bytes(TIFFS) < burst.served.stat().st_size / 3
    assert (user.again(command=["stack"]), user.services.log) == (0, [])
    assert len(list(user.folder.glob("esd/*.npz"))) == 1


def test_a_killed_download_goes_on_from_its_parts(user, services, scenes, burst):  # noqa: F811
    services.fail(TIFFS, lambda answer: answer, 220)
    services.fail(TIFFS, lambda answer: replace(answer, cut_after=9, then=process.kill))
    words = ["download", f"--working-dir={user.folder}", *site(scenes, 1500), *own(scenes)]
    with subprocess.Popen([sys.executable, "-m", "cslc_s1", *words]) as process:
        assert process.wait() == -signal.SIGKILL
    before = services.sent_bytes(TIFFS)
    assert (user.again(command=["stack"]), user.products()) == (3, {})
    assert (user.again(), len(user.products())) == (0, 1)
    assert 0 < services.sent_bytes(TIFFS) < before


def test_overlaps_that_were_not_fetched_are_not_sampled(user, scenes, capsys):  # noqa: F811
    first, second = (listed.footprint for listed in list_bursts(scenes[0].safe))
    box = buffered((first & second).centroid, 300).bounds
    assert user.again(*site(scenes, 300), "--bbox", *box, *own(scenes)) == 0
    made = user.products()
    assert (len(made), user.again("--esd", command=["stack"]) != 0) == (2, True)
    assert "was downloaded for a crop" in " ".join(capsys.readouterr().err.split())
    assert (list(user.folder.glob("esd/*.npz")), user.remade(made)) == ([], [])
    assert (user.again(), len(list(user.folder.glob("esd/*.npz")))) == (0, 1)
