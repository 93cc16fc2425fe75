from datetime import datetime

import pytest

from cslc_s1.errors import InputError
from cslc_s1.io import tables
from cslc_s1.io.spelling import parse_angle_deg, parse_number, parse_time

COLUMNS = {"site": ("Site name",), "height": ("Height (m)",), "day": ()}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "l'été 1.csv"
        path.write_bytes(text.encode(encoding))
        return tables.read_table(path, "Table", COLUMNS, ["site", "height"])

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Site name,Height (m)\nÉcrins,1234.5\n", "utf-8"),
        ("Site name,Height (m)\r\nÉcrins,1234.5", "utf-8-sig"),
        ("Site name\tHeight (m)\rÉcrins\t1234.5\r", "utf-16"),
        ("Site name\tHeight (m)\nÉcrins\t1234.5\n", "utf-16-le"),
        ("sep=;\nSITE NAME;height [m];\nÉcrins;1.234,5;\n;;\n", "cp1252"),
        ('A title\n\n# site, height\n# a comment, "\n Écrins , "1,234.5"\n', "utf-8"),
        ("height   site\n1234.5   Écrins\n", "utf-8"),
        ("site|height\n-|m\nÉcrins|1\u202f234,5 m\nsite|height\nTotal|1234,5\nBy Anna\n", "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, text, encoding):
    rows = read(text, encoding)
    assert [(row.text("site"), row.number("height", unit="m")) for row in rows] == [
        ("Écrins", 1234.5)
    ]


def test_other_numbers_settle_whether_a_mark_groups_thousands(read):
    assert read("site;height\na;1.234\nb;7,25\n")[0].number("height") == 1234
    assert read("site;height\na;1.234\nb;7.25\n")[0].number("height") == 1.234
    with pytest.raises(InputError, match=r"line 2: height '1\.234' is ambiguous"):
        read("site;height\na;1.234\nb;7.25\nc;7,25\n")[0].number("height")


def test_other_dates_settle_whether_the_day_comes_first(read):
    text = "site,height,day\na,1,01/02/2024\n"
    assert read(text + "b,1,13/02/2024\n")[0].time("day") == datetime(2024, 2, 1)
    assert read(text + "b,1,02/13/2024\n")[0].time("day") == datetime(2024, 1, 2)
    with pytest.raises(InputError, match="day or the month first"):
        read(text)[0].time("day")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header line with 'Site name', 'Height"),
        ("site,depth\na,1\n", r"no header line with 'Height \(m\)'\."),
        ("site,height\n", "no rows"),
        ("site,height\n\na,1,5\n", "line 3: 3 cells under 2 headings"),
        ("site,height,Height (m)\na,1,2\n", "mean the same"),
        ('site,height\n"a,1\nb,2\nc,3\n', "quote is left open"),
        ("PK\x03\x04", "Save the table as CSV"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=f"^Table .*l'été 1.csv.*{message}"):
        read(text)


@pytest.mark.parametrize("ending", ["\n", "\r", "\r\n"])
def test_a_flood_of_empty_lines_is_refused(read, ending):
    with pytest.raises(InputError, match="over 2,000,000 lines"):
        read("site,height\na,1\n" + ending * 2_000_000)


def test_a_table_has_a_size_limit(read, monkeypatch):
    monkeypatch.setattr(tables, "LARGEST_TABLE_BYTES", 10)
    with pytest.raises(InputError, match="smaller table"):
        read("site,height\na,1\n")


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "1_000", "1,2,3", "12 ft", "0x10", "1 2"])
def test_what_is_not_plainly_a_number_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(text)


@pytest.mark.parametrize(
    "text", ["-118.125", "118,125 W", "W118.125°", "118°07'30\"W", "-118 07 30", "-118:07.5"]
)
def test_angles_may_be_sexagesimal_or_name_their_hemisphere(text):
    assert parse_angle_deg(text, "EW") == pytest.approx(-118.125, abs=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "2024-07-02",
        "20240702",
        "2024-07-02T02:00:00+02:00",
        "02-JUL-2024 00:00:00.000000000000",
        "July 2, 2024",
        "2024.5",  # 183 of 366 days
    ],
)
def test_dates_may_be_spelt_in_many_ways(text):
    assert parse_time(text) == datetime(2024, 7, 2)


@pytest.mark.parametrize(
    "text", ["45475", "July 2024", "12:30", "2024-02-30", "2024-07-02 1:00 PST"]
)
def test_a_partial_date_is_not_completed(text):
    with pytest.raises(ValueError, match="not a whole date"):
        parse_time(text)
