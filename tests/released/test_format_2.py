"""A downloaded stack with timing offsets, as commit c3c223d wrote it, opens whole and grows."""

import tarfile

import pytest

from cslc_s1.cli.main import main
from tests.download.conftest import bare_holdings, server, services  # noqa: F401
from tests.download.stand_in import SIGNED
from tests.released.make_format_2 import ARCHIVE, BURST, LATE_US, holdings_of
from tests.released.test_format_1 import contents, printed

DAYS = "20240106", "20240118", "20240130"


@pytest.fixture(scope="module")
def three_dates(tmp_path_factory):
    return holdings_of(tmp_path_factory.mktemp("archive"), 3)


@pytest.fixture
def stack(tmp_path, services, three_dates, monkeypatch):  # noqa: F811
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setenv("CSLC_S1_DOWNLOAD_CACHE", str(tmp_path / "site/cache"))
    services.holdings = three_dates.copy()
    return tmp_path / "site/stack"


def offsets_us(status):
    return [1e6 * each["offset"]["azimuth_s"] for each in status["timing_offsets"]]


def test_the_stack_opens_whole(stack, capsys):
    status = printed(capsys, "status", stack)
    assert {job["day"]: job["state"] for job in status["jobs"]} == dict.fromkeys(
        (*DAYS[:2], "static"), "done"
    )
    assert offsets_us(status) == pytest.approx(LATE_US[:2], abs=1)
    assert [pair["coherence"] > 0.8 for pair in status["pairs"]] == [True]
    assert status["warnings"] == []


def test_it_grows_by_one_download_and_nothing_is_remade(stack, services, capsys):  # noqa: F811
    before = contents(stack)
    dem = (stack / "downloads/dem_glo30.tif").read_bytes()
    assert main(["stack", f"--working-dir={stack}", "--download"]) == 0
    after = contents(stack)
    assert before.items() < after.items()
    assert [path.name for path in after.keys() - before] == [f"{BURST}_{DAYS[2]}.h5"]
    # The stored samples serve, so only the new date's burst and its neighbour are fetched.
    assert len(services.asked(f"^{SIGNED}.*tiff$")) == 2
    assert (stack / "downloads/dem_glo30.tif").read_bytes() == dem
    status = printed(capsys, "status", stack)
    assert offsets_us(status) == pytest.approx(LATE_US, abs=1)
    assert [pair["coherence"] > 0.8 for pair in status["pairs"]] == [True, True]
    assert status["warnings"] == []


def test_it_says_once_how_to_take_up_the_new_defaults(stack, capsys):
    before = contents(stack)
    for count in 1, 0:
        assert main(["stack", f"--working-dir={stack}"]) == 0
        assert capsys.readouterr().err.count("correction_luts.satellite_timing=true") == count
    assert contents(stack) == before


def test_its_interferogram_is_brought_up_to_date_in_place(stack):
    out = stack.with_name("interferograms")
    names = sorted(out.rglob("*"))
    assert main(["interferogram", str(stack), f"--out={out}"]) == 0
    assert set(out.rglob("*")) > set(names)
    assert len(list(out.glob("*/displacement.tif"))) == len(list(out.glob("*/phase.tif"))) == 1


def test_its_definition_is_refused_if_it_was_cut_at_a_line(stack):
    path, before = stack / "stack_definition.yaml", contents(stack)
    lines = path.read_text().splitlines(keepends=True)
    for count in range(len(lines)):
        path.write_text("".join(lines[:count]))
        assert main(["stack", f"--working-dir={stack}", "--download"]) == 3
    assert contents(stack) == before
