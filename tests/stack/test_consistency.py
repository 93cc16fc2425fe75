"""Whatever was run, changed or killed, a stack ends as a clean one does, and harms no file."""

import contextlib
import shutil
from dataclasses import dataclass, field, replace

import h5py
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from osgeo import gdal

import cslc_s1
from cslc_s1.simulation.scene import simulate
from cslc_s1.stack import execute, planning
from cslc_s1.stack.catalog import Catalog
from cslc_s1.stack.esd.offsets import Offsets
from tests.download.conftest import bare_holdings, server, services  # noqa: F401
from tests.download.holdings import DATABASE, Holdings
from tests.stack.small import BURST, CROP, DAYS, NO_BROWSE, SPEC, SmallSite

SPECS = [
    replace(SPEC, bursts=2, samples=384, coherence=0.95, cycle=cycle, timing_error_s=late_us / 1e6)
    for cycle, late_us in enumerate((0, 50, -35))
]
PARAMETERS = "metadata/processing_information/parameters"
FOLDERS = ("orbit", "orbits"), ("tec", "tec")
FLAGS = {
    "none": lambda site: (),
    "other DEM": lambda site: ("--dem-file", site.root / "higher.tif"),
    "first DEM": lambda site: ("--dem-file", site.root / "dem.tif"),
    "no ionosphere": lambda site: ("--without", "tec-dir"),
    "ionosphere": lambda site: ("--tec-dir", site.root / "tec"),
    "other crop": lambda site: ("--bbox", -118.052, *CROP[2:], "--yes"),
    "unflattened": lambda site: site.settings(processing={"geocoding": {"flatten": False}}),
    "compass": lambda site: site.settings(
        processing={"correction_luts": {"convention": "compass"}}
    ),
    "force": lambda site: ("--force",),
}
DATES = (), (), ("--start-date", DAYS[2]), ("--end-date", DAYS[0]), ("--exclude-dates", DAYS[1])
LOSSES = "catalog.sqlite3", "stack_definition.yaml", "esd/*.json", "esd/*.npz", f"*/{DAYS[1]}/t*.h5"
EVENTS = "none", "damage", "zeros", "cut orbit", "reprocess", "new orbit", "new DEM", "own files"
STEP = st.tuples(
    st.sampled_from(EVENTS + LOSSES),
    st.sampled_from(list(FLAGS)),
    st.sampled_from(DATES),
    st.booleans(),  # whether the command is a full one
    st.none() | st.integers(0, 9),  # how many writes it survives
)


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_after(writes):
    """Ends a run before it writes to the catalog, the definition, the offsets or a product."""
    left = [writes]

    def mortal(write):
        def counted(*arguments, **keywords):
            if left[0] == 0:
                raise Killed
            left[0] = left[0] and left[0] - 1
            return write(*arguments, **keywords)

        return counted

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
        for owner, name in (
            (Catalog, "put_jobs"),
            (planning, "write_definition"),
            (Offsets, "write"),
            (execute, "run_job"),
        ):
            patch.setattr(owner, name, mortal(getattr(owner, name)))
        yield


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """A site, a later processing of its last date, and an archive of the same dates."""
    site = SmallSite.simulate(tmp_path_factory.mktemp("late"), SPECS)
    spare = tmp_path_factory.mktemp("spare")
    archive = Holdings(spare)
    for safe in site.file("slc", 0), simulate(spare, SPECS[1]).safe, site.file("slc", 2):
        archive.add_safe(safe)
    for date in range(len(DAYS)):
        archive.add_orbit(site.file("orbits", date).name, site.file("orbits", date).read_bytes())
        archive.add_ionex(site.file("tec", date).name, site.file("tec", date).read_bytes())
    archive.files[DATABASE] = site.root / "bursts.sqlite3"
    return site, simulate(spare, replace(SPECS[2], timing_error_s=20e-6)).safe, archive


@dataclass
class Story:
    """A user's stack, and what has befallen it."""

    site: SmallSite
    reprocessed: object
    downloads: bool
    foreign: dict = field(default_factory=dict)  # the content of the files that are not ours
    unseen: set = field(default_factory=set)  # days whose inputs changed since the last whole run

    def run(self, *more, is_full):
        if self.downloads:
            every_day = ("--start-date=20240101", "--end-date=20241231") * is_full
            return self.site.alone("--download", *every_day, *more)
        return self.site.alone(*("--slc-dir", self.site.root / "slc") * is_full, *more)

    def note_foreign(self):
        inputs = (path for path in self.site.root.rglob("*") if path.is_file())
        ours = [self.site.root / name for name in ("stack", "cache", "pairs", "settings.yaml")]
        self.foreign |= {p: p.read_bytes() for p in inputs if not any(map(p.is_relative_to, ours))}

    def befall(self, event):
        """Returns the path and content that mend a passing fault, if there is one."""
        site = self.site
        if event in LOSSES:
            for path in set(site.out.glob(event)) - self.foreign.keys():
                path.unlink()
        elif event == "own files":
            self._add_own_files()
        elif event == "new DEM":
            gdal.Translate(site.root / "new.tif", site.root / "dem.tif", scaleParams=[[0, 1, 5, 6]])
            (site.root / "new.tif").replace(site.root / "dem.tif")
            self.unseen |= set(DAYS)
        elif self.downloads:
            self._cut_download(event)
        else:
            return self._change_input(event)
        return None

    def _add_own_files(self):
        product, folders = self.site.product(0), self.site.root.glob("pairs/*")
        names = f"{product.stem}_filtered.h5", f"{product.stem}.tif", f"{product.stem}.json"
        paths = [*map(product.with_name, names), *(folder / "notes.txt" for folder in folders)]
        for path in *paths, self.site.out / "esd/mine.npz", self.site.out / "downloads/mine.tiff":
            path.parent.mkdir(parents=True, exist_ok=True)
            self.foreign[path] = product.read_bytes() if product.exists() else b"mine"
            path.write_bytes(self.foreign[path])

    def _cut_download(self, event):
        pattern = {"damage": "S1_*.tiff", "zeros": "S1*.xml", "cut orbit": "S1*.EOF"}.get(event)
        folders = self.site.out, self.site.root / "cache"
        for path in [path for each in folders for path in sorted(each.rglob(pattern or "none"))][
            -1:
        ]:
            path.write_bytes(path.read_bytes()[:3000])

    def _change_input(self, event):
        site = self.site
        if event == "damage":
            return site.file("slc", 1), site.flip_a_bit()
        if event == "zeros":
            self.unseen.add(DAYS[2])
            return site.zero_lines(2, bursts=2)
        if event == "cut orbit":
            content = site.file("orbits", 2).read_bytes()
            site.file("orbits", 2).write_bytes(content[:3000])
            return site.file("orbits", 2), content
        if event == "reprocess":
            shutil.copytree(self.reprocessed, site.file("slc", 2), dirs_exist_ok=True)
            self.unseen.add(DAYS[2])
        if event == "new orbit":
            orbit = site.file("orbits", 1)
            orbit.write_text(orbit.read_text().replace(".000000</UTC>", ".000020</UTC>"))
            self.unseen.add(DAYS[1])
        return None


def offset_s(site, date):
    with h5py.File(site.product(date)) as file:
        return float(file[f"{PARAMETERS}/azimuth_esd_offset"][()])


def groups_of(dotted):
    groups = {}
    for key, value in dotted.items():
        *parents, name = key.split(".")
        group = groups
        for parent in parents:
            group = group.setdefault(parent, {})
        group[name] = value
    return groups


def plain_run(site, date, clean):
    """Makes a date with one runconfig, from the stack's stored settings and the date's offset."""
    stored = site.definition()["settings"]
    del stored["weather_dir"]
    stored["dynamic_ancillary_file_group.tec_file"] = stored.pop("tec_dir") and str(
        site.file("tec", date)
    )
    if stored["processing.correction_luts.esd"]:
        stored["processing.correction_luts.esd_offset.azimuth_s"] = offset_s(site, date)
        stored["processing.correction_luts.esd_offset.deviation_s"] = 0
    stored["input_file_group.safe_file_path"] = str(site.file("slc", date))
    stored["input_file_group.orbit_file_path"] = str(site.file("orbits", date))
    stored["input_file_group.burst_id"] = list(site.definition()["bursts"])
    stored["product_path_group.product_path"] = str(clean.out)
    cslc_s1.run(clean.settings(**groups_of(stored))[1], overwrite=True, allow_mixed=True)
    return clean.pixels(date)


def assert_done_dates_are_right(story, clean):
    site = story.site
    if not (site.out / "stack_definition.yaml").exists():
        return
    (burst,) = site.definition()["bursts"].values()
    status = site.status()
    in_use = {job["day"] for job in status["jobs"] if job["state"] != "excluded"}
    assert status["warnings"] or in_use.isdisjoint(burst.get("unlike_dates", ()))
    for job in status["jobs"]:
        if job["state"] == "done" and job["day"] not in (
            *story.unseen,
            *burst.get("unlike_dates", ()),
        ):
            date = DAYS.index(job["day"])
            assert site.pixels(date) == plain_run(site, date, clean)


def form_pairs(site):
    """Returns the content of each raster of the stack's interferograms."""
    out = site.root / "pairs"
    made = cslc_s1.interferogram(site.out, out, posting=100, unwrap=False)
    return {
        path.relative_to(out): gdal.Open(path).ReadAsArray().tobytes()
        for folder in made.folders
        for path in folder.glob("*.tif")
    }


def assert_offsets_are_a_clean_stacks(site, clean):
    stored = site.definition()["settings"]
    del stored["weather_dir"]
    maps = ("--tec-dir", site.root / "tec") * bool(stored.pop("tec_dir"))
    inputs = "--slc-dir", site.root / "slc", "--orbit-dir", site.root / "orbits", *maps
    shutil.rmtree(clean.out)
    words = *CROP[:-1], *clean.settings(**groups_of(stored)), "--no-static-layers"
    assert clean.alone(*inputs, *words) == 0
    ours, theirs = (
        [offset_s(each, date) - offset_s(each, 0) for date in (1, 2)] for each in (site, clean)
    )
    assert ours == pytest.approx(theirs, abs=1e-6)  # other pairs were measured, with other noise


@pytest.mark.parametrize("esd", [False, True], ids=["plain", "esd"])
@pytest.mark.parametrize("downloads", [False, True], ids=["own", "downloads"])
@settings(max_examples=5, phases=[Phase.generate])  # to shrink a failure would take an hour
@given(steps=st.lists(STEP, min_size=3, max_size=5))
def test_a_stack_ends_as_a_clean_runs(
    originals,
    services,  # noqa: F811
    quickly,
    tmp_path_factory,
    monkeypatch,
    no_workers,
    esd,
    downloads,
    steps,
):
    site = originals[0].copied_to(tmp_path_factory.mktemp("sequence"))
    story, clean = Story(site, originals[1], downloads), SmallSite(site.root.parent)
    services.holdings = originals[2].copy()
    monkeypatch.setenv("CSLC_S1_DOWNLOAD_CACHE", str(site.root / "cache"))
    first = *CROP, *site.settings(**NO_BROWSE), "--no-static-layers", *["--esd"] * esd
    given_files = ["--dem-file", site.root / "dem.tif"]
    if not downloads:
        given_files += [f"--{kind}-dir={site.root / name}" for kind, name in FOLDERS]
        given_files += ["--burst-db-file", site.root / "bursts.sqlite3"]
    assert story.run(*first, *given_files, "--end-date", DAYS[1], is_full=True) == 0
    form_pairs(site)

    for event, flags, dates, is_full, writes in steps:
        mend = story.befall(event)
        story.note_foreign()
        with killed_after(writes):
            assert story.run(*dates, *FLAGS[flags](site), is_full=is_full) in (0, 2, 3, 4)
        assert {path: path.read_bytes() for path in story.foreign} == story.foreign
        if mend:
            mend[0].write_bytes(mend[1])
        assert_done_dates_are_right(story, clean)

    story.note_foreign()
    story.unseen.clear()
    assert story.run("--include-dates", DAYS[1], "--yes", is_full=True) == 0
    if "unlike_dates" in site.definition()["bursts"][BURST]:  # adopted so, and reported
        assert story.run("--force", "--yes", is_full=True) == 0
    assert site.states() == dict.fromkeys(DAYS, "done")
    assert_done_dates_are_right(story, clean)
    assert form_pairs(site) == form_pairs(clean)
    assert {path: path.read_bytes() for path in story.foreign} == story.foreign
    if esd:
        assert_offsets_are_a_clean_stacks(site, clean)
    shutil.rmtree(clean.root)
