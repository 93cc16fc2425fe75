import gzip
import re
import shutil
import subprocess
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cslc_s1.ancillary.ionex import ionex_by_day, read_ionex
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.io.text import uncompress
from tests.damage import may_refuse

DAY = datetime(2024, 3, 1)
REAL = {
    "CKMG0020.22I.gz": (datetime(2022, 1, 2), 25, 350e3),
    "IGS0OPSFIN_20243490000_01D_02H_GIM.INX.gz": (datetime(2024, 12, 14), 13, 450e3),
    "casg0010.99i.Z": (datetime(1999, 1, 1), 12, 450e3),
    "codg0080.20i.Z": (datetime(2020, 1, 8), 25, 450e3),
    "jplg0060.21i": (datetime(2021, 1, 6), 13, 450e3),
}


def record(content, label):
    return f"{content:60}{label}\n"


def ionex(lats=(80, 0, -80), lons=(-180, -90, 0, 90, 180), hours=(0, 12, 24)):
    """Tenths of TEC units: 300 + latitude + hour, and 90 more on the meridian of 90 east."""

    def axis(values):
        return "".join(f"{v:6.1f}" for v in (values[0], values[-1], values[1] - values[0]))

    text = record(f"{len(hours):6d}", "# OF MAPS IN FILE") + record("  6371.0", "BASE RADIUS")
    text += record("     2", "MAP DIMENSION") + record("   450.0 450.0   0.0", "HGT1 / HGT2 / DHGT")
    text += record("  " + axis(lats), "LAT1 / LAT2 / DLAT")
    text += record("  " + axis(lons), "LON1 / LON2 / DLON") + record("", "END OF HEADER")
    for hour in hours:
        epoch = "".join(f"{n:6d}" for n in (DAY + timedelta(hours=hour)).timetuple()[:6])
        text += record("", "START OF TEC MAP") + record(epoch, "EPOCH OF CURRENT MAP")
        for lat in lats:
            text += record(f"  {lat:6.1f}{axis(lons)} 450.0", "LAT/LON1/LON2/DLON/H")
            text += "".join(f"{300 + lat + hour + 90 * (lon == 90):5d}" for lon in lons) + "\n"
        text += record("", "END OF TEC MAP")
    return text + record("", "END OF FILE")


def read(tmp_path, content, when=DAY):
    path = tmp_path / "l'été {x}.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_ionex(path, when)


def by_gzip(path):
    if not shutil.which("gzip"):
        pytest.skip("gzip is not installed")
    return subprocess.run(["gzip", "-dcf", path], capture_output=True, check=True).stdout


@pytest.mark.parametrize("name", REAL)
def test_real_files_equal_a_plain_reading_of_their_numbers(shared, name):
    path, (day, count, shell_m) = shared / "data/ionex" / name, REAL[name]
    maps, text = read_ionex(path, day + timedelta(seconds=86399)), by_gzip(path).decode("latin-1")
    assert (len(maps.times_s), maps.shell_height_m) == (count, shell_m)
    for kind, ours in ("TEC", maps.vertical_tecu), ("RMS", maps.rms_tecu):
        blocks = "".join(re.findall(rf"(?s)START OF {kind} MAP(.*?)END OF {kind} MAP", text))
        words = [
            w for line in blocks.splitlines() if not re.search("[A-Z]", line) for w in line.split()
        ]
        if ours is None:
            assert not words
            continue
        # Each block ends with the map's own number, from the line that closes it.
        counts = np.array(words, float).reshape(count, -1)[:, : 71 * 73].reshape(count, 71, 73)
        np.testing.assert_allclose(ours, counts[:, ::-1] / 10)


def test_between_two_maps_each_is_turned_with_the_sun(shared):
    when = datetime(2015, 11, 15, 23, 7)
    maps = read_ionex(shared / "data/ionex/jplg3190.15i", when)
    early, late = (
        np.interp(-67.4 + 15 * hours, maps.lons_deg, maps.vertical_tecu[i, 27])
        for i, hours in ((11, 67 / 60), (12, -53 / 60))
    )
    assert maps.vertical_at(-67.4, -20.0, when) == pytest.approx((53 * early + 67 * late) / 120)


@pytest.mark.parametrize(
    "content",
    [
        ionex(),
        ionex(lats=(-80, 0, 80)),
        ionex(lons=(0, 90, 180, 270)),
        ionex(lons=(180, 90, 0, -90, -180)),
        gzip.compress(ionex().encode()),
        ionex().replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        ionex().encode("utf-16"),
    ],
    ids=["usual", "south first", "0 to 360", "westward", "gzip", "windows", "utf-16"],
)
def test_layouts_give_the_same_values(tmp_path, content):
    found = read(tmp_path, content).vertical_at(np.array([90, 45, -45]), 40.0, DAY)
    np.testing.assert_allclose(found, [43, 38.5, 34])


def test_an_exponent_holds_from_its_record_on(tmp_path):
    row = record("     0.0-180.0 180.0  90.0 450.0", "LAT/LON1/LON2/DLON/H")
    maps = read(tmp_path, ionex().replace(row, record("    -2", "EXPONENT") + row, 1))
    np.testing.assert_allclose(maps.vertical_tecu[:2, :, 0], [[2.2, 3, 38], [2.32, 3.12, 3.92]])


def test_cells_without_a_value_take_their_neighbours(tmp_path):
    text = ionex().replace("  380  380  380  470", "  380  380 9999  470")
    maps = read(tmp_path, text.replace("  300  300  300  390  300", " 9999" * 5))
    np.testing.assert_allclose(maps.vertical_tecu[0, :, 2], [22, 32.25, 42.5])


def test_the_nearest_map_serves_two_hours_of_its_day(tmp_path):
    text, late = ionex(hours=(1, 12, 23)), DAY + timedelta(seconds=86399)
    assert read(tmp_path, text, late).vertical_at(-90.0, 0.0, late) == pytest.approx(32.3)
    with pytest.raises(CoverageError, match=r"2024-03-01.*2024-03-02 00:10 \(day 062\)"):
        read(tmp_path, text, late + timedelta(seconds=602))
    with pytest.raises(CoverageError, match="to 2024-03-01 12:00"):
        read(tmp_path, ionex(hours=(0, 12)), late)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ionex(lats=(60, 50, 40)), "do not span the globe"),
        (ionex(lons=(0, 10, 20)), "do not span the globe"),
        (ionex().replace("     2 ", "     3 ", 1), "MAP DIMENSION"),
        (ionex().replace(" -80.0 -80.0", " -80.0   0.0"), "do not make a grid"),
        (ionex().replace("  470", " 470"), "row from line 10"),
        (ionex()[:1900], "ends inside a map"),
        (gzip.compress(ionex().encode())[:-20], "cannot be read"),
        ("<html>Log in</html>", "no END OF HEADER"),
    ],
    ids=range(8),
)
def test_bad_files_are_refused_by_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"l'été.*{cause}"):
        read(tmp_path, content)


def test_a_gzip_that_expands_without_end_is_refused(tmp_path):
    with pytest.raises(InputError, match="more than 256 MiB"):
        read(tmp_path, gzip.compress(bytes(1 << 24)) * 1000)


@given(
    st.integers(0, 10**6),
    st.sampled_from(["", "0", "-1", "nan", "inf", "1e99", "1e-9", "x", "99999", "\n"]),
)
@example(0, None)
def test_a_damaged_number_gives_possible_maps_or_our_own_error(tmp_path, place, junk):
    text = ionex()
    spans = [match.span() for match in re.finditer(r" *-?[\d.]+", text)]
    start, stop = spans[place % len(spans)]
    if junk is not None:
        text = text[:start] + junk.rjust(stop - start) + text[stop:]
    with may_refuse(junk is not None):
        maps = read(tmp_path, text)
        assert -100 <= maps.vertical_at(10.0, 10.0, DAY) <= 1000
        assert np.all(np.diff(maps.times_s) > 0) and 5e4 <= maps.shell_height_m <= 2e6


@pytest.mark.parametrize("name", ["casg0010.99i.Z", "codg0080.20i.Z"])
def test_lzw_gives_gzips_bytes_within_its_limit(shared, name):
    path = shared / "data/ionex" / name
    assert uncompress(path.read_bytes(), 1 << 24) == by_gzip(path)
    with pytest.raises(ValueError, match="expands"):
        uncompress(path.read_bytes(), 1 << 16)


@given(st.sampled_from([0x90, 0x8C, 0x89, 0x10, 0x00, 0xFF]), st.binary(max_size=400))
def test_any_lzw_stream_ends_in_our_own_error(tmp_path, flags, codes):
    with pytest.raises(InputError):
        read(tmp_path, b"\x1f\x9d" + bytes([flags]) + codes)


def test_a_small_gzip_of_millions_of_lines_is_refused_before_it_is_split(tmp_path):
    path = tmp_path / "lines.INX.gz"
    path.write_bytes(gzip.compress(b"a\n" * 6_000_000))
    with pytest.raises(InputError, match="more than 5,000,000 lines"):
        read_ionex(path, datetime(2024, 1, 6))


@pytest.mark.parametrize("hours", [(0, 12, 24), (1, 12, 23)])
def test_the_last_map_serves_ten_minutes_of_the_next_day(tmp_path, hours):
    when = DAY + timedelta(days=1, minutes=10)
    maps = read(tmp_path, ionex(hours=hours), when)
    assert maps.vertical_at(-135.0, 0.0, when) == pytest.approx(30 + hours[-1] / 10)
    for other in when + timedelta(seconds=1), DAY - timedelta(seconds=1):
        with pytest.raises(InputError, match="Give the IONEX file of that day"):
            read(tmp_path, ionex(hours=hours), other)


def test_jpls_rapid_name_ranks_after_final_maps_and_before_other_rapid_ones(tmp_path):
    names = "jplg2270.26i", "codg2270.26i.Z", "JPLR2270.26I.gz", "igrg2270.26i", "c1pg2270.26i"
    paths = [tmp_path / name for name in names]
    assert ionex_by_day(paths[::-1]) == {datetime(2026, 8, 15).date(): paths}
