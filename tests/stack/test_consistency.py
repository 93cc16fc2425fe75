"""Whatever was run, damaged or killed, finished dates are a clean run's under the definition."""

import contextlib
import json
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cslc_s1
from cslc_s1.stack import making, review
from cslc_s1.stack.catalog import Catalog
from tests.stack.small import CROP, DAYS, NO_BROWSE, SmallSite

FLAGS = {
    "none": lambda site: (),
    "other DEM": lambda site: ("--dem-file", site.root / "higher.tif"),
    "first DEM": lambda site: ("--dem-file", site.root / "dem.tif"),
    "no ionosphere": lambda site: ("--without", "tec-dir"),
    "ionosphere": lambda site: ("--tec-dir", site.root / "tec"),
    "other crop": lambda site: ("--bbox", -118.052, *CROP[2:]),
    "unflattened": lambda site: site.settings(processing={"geocoding": {"flatten": False}}),
    "compass": lambda site: site.settings(
        processing={"correction_luts": {"convention": "compass"}}
    ),
    "force": lambda site: ("--force",),
}
DATES = (), (), ("--start-date", DAYS[2]), ("--end-date", DAYS[0]), ("--exclude-dates", DAYS[1])
MISHAPS = "none", "zip", "tiff", "orbit", "catalog", "definition", "product"
STEP = st.tuples(
    st.sampled_from(MISHAPS),
    st.sampled_from(list(FLAGS)),
    st.sampled_from(DATES),
    st.booleans(),  # whether the command is a full one
    st.none() | st.integers(0, 7),  # how many writes it survives
)


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_after(writes):
    """Ends a run before one of its writes: to the catalog, of the definition, or of a product."""
    left = [writes]

    def mortal(write):
        def counted(*arguments, **keywords):
            if left[0] == 0:
                raise Killed
            left[0] = left[0] and left[0] - 1
            return write(*arguments, **keywords)

        return counted

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
        for owner, name in (Catalog, "put_jobs"), (review, "write_definition"), (making, "do_task"):
            patch.setattr(owner, name, mortal(getattr(owner, name)))
        yield


def befall(site, mishap):
    """Does some damage, and returns the path and content that mend it, if any."""
    if mishap == "zip":
        return site.file("slc", 1), site.flip_a_bit()
    if mishap == "tiff":
        return site.zero_lines(2)
    if mishap == "orbit":
        path = site.file("orbits", 2)
        content = path.read_bytes()
        path.write_bytes(content[:3000])
        return path, content
    lost = {
        "catalog": site.out / "catalog.sqlite3",
        "definition": site.out / "stack_definition.yaml",
        "product": site.product(1),
    }
    if mishap in lost:
        lost[mishap].unlink(missing_ok=True)
    return None


@pytest.fixture(scope="module")
def clean_pixels(small_inputs, tmp_path_factory):
    """The pixels that one plain run, on sound inputs, gives under a stack's stored definition."""
    known = {}

    def pixels(site, date):
        stored = site.definition()["settings"]
        key = json.dumps([stored, date]).replace(str(site.root), "")
        if key not in known:
            clean = SmallSite(tmp_path_factory.mktemp("clean"))
            groups = {"product_path_group": {"product_path": str(clean.out)}}
            groups["input_file_group"] = {
                "safe_file_path": str(small_inputs.file("slc", date)),
                "orbit_file_path": str(small_inputs.file("orbits", date)),
            }
            tec_file = stored.pop("tec_dir") and str(small_inputs.file("tec", date))
            stored["dynamic_ancillary_file_group.tec_file"] = tec_file
            del stored["weather_dir"]
            for dotted, value in stored.items():
                *parents, name = dotted.split(".")
                group = groups
                for parent in parents:
                    group = group.setdefault(parent, {})
                group[name] = value
            cslc_s1.run(clean.settings(**groups)[1])
            known[key] = clean.pixels(date)
        return known[key]

    return pixels


@settings(max_examples=14)
@given(steps=st.lists(STEP, min_size=3, max_size=5))
def test_finished_dates_are_those_of_a_clean_run(
    small_inputs, clean_pixels, quickly, tmp_path_factory, steps
):
    site = small_inputs.copied_to(tmp_path_factory.mktemp("sequence"))
    first = *CROP, *site.settings(**NO_BROWSE), "--no-static-layers", "--end-date", DAYS[1]
    assert site.full(*first) == 0

    def assert_consistent(but=()):
        if (site.out / "stack_definition.yaml").exists():
            (burst,) = site.definition()["bursts"].values()
            status = site.status()
            assert status["doubts"] or "unlike_dates" not in burst
            for job in status["jobs"]:
                if job["state"] == "done" and job["day"] not in (
                    *but,
                    *burst.get("unlike_dates", ()),
                ):
                    date = DAYS.index(job["day"])
                    assert site.pixels(date) == clean_pixels(site, date)

    unseen = set()  # dates made from zeros, whose mending no whole run has looked at yet
    for mishap, flags, dates, is_full, writes in steps:
        mend = befall(site, mishap)
        unseen |= {DAYS[2]} if mishap == "tiff" else set()
        inputs = ("--slc-dir", site.root / "slc") if is_full else ()
        with killed_after(writes):
            assert site.alone(*inputs, *dates, *FLAGS[flags](site)) in (0, 2, 3, 4)
        if mend:
            mend[0].write_bytes(mend[1])
        assert_consistent(but=unseen)
    assert site.alone("--slc-dir", site.root / "slc") == 0
    assert site.states() == dict.fromkeys(DAYS, "done")
    assert_consistent()
    shutil.rmtree(site.root)
