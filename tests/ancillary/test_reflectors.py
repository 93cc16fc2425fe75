from datetime import datetime

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cslc_s1.ancillary.plates import YEAR_S
from cslc_s1.ancillary.reflectors import read_reflectors
from cslc_s1.errors import InputError
from tests.damage import may_refuse

SEVEN = (
    "Corner reflector ID,Latitude (deg),Longitude (deg),Height above ellipsoid (m),"
    "Azimuth (deg),Tilt / Elevation (deg),Side length (m)"
)
PLACE, ORIGIN = "Name,Latitude,Longitude,Height", "a,0.0000000,0,10"
UAVSAR = f'{SEVEN}, "Epoch: 2021-03-04 05:06"\n007,10.1234567,250.5,100.25,170,12,2.4\n'
NISAR = f"""{SEVEN},Survey Date,Validity,Velocity East (m/s),Velocity North (m/s),Velocity Up (m/s)
# Knocked over in 2022, and set up again.
A, 10.0000001, 20, 3, 0, 15, 2.8, 2023-01-01T00:00:00.0000, 4, 1e-9, -2e-9, 0
A, 10.0000001, 20, 1, 0, 15, 2.8, 2021-01-01T00:00:00.0000, 7, 1e-9, -2e-9, 0
A, 10.0000001, 20, 2, 0, 15, 2.8, 2022-01-01T00:00:00.0000, 3, 1e-9, -2e-9, 0
"""
SCT = """target_name,plate,latitude_deg,longitude_deg,altitude_m,x_coord_m,y_coord_m,z_coord_m,\
drift_velocity_x_my,drift_velocity_y_my,drift_velocity_z_my,corner_azimuth_deg,\
corner_elevation_deg,measurement_date,validity_start_date,validity_stop_date
B,nubi,0.0000000,0,10,6378147.02,0,0,0.01,0.02,0.03,260,47,2020-06-01,2020-01-01,2021-01-01
"""


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "reflectors.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_reflectors(path, **options)

    return read


def test_uavsar_layout(read):
    (reflector,) = read(UAVSAR, plate="NOAM")
    position = reflector.position_on(datetime(2015, 1, 1))
    assert (reflector.name, position.lon_deg, position.height_m) == ("007", -109.5, 100.25)
    assert (position.epoch, position.plate) == (datetime(2021, 3, 4, 5, 6), "NOAM")
    assert position.boresight_azimuth_deg == 260
    assert position.boresight_elevation_deg == pytest.approx(
        12 + np.degrees(np.arctan(0.5**0.5)), abs=1e-3
    )


def test_a_nisar_position_holds_until_the_next_and_needs_its_geometry_bit(read):
    (reflector,) = read(NISAR)
    positions = [reflector.position_on(datetime(year, 6, 1)) for year in range(2020, 2024)]
    assert [position and position.height_m for position in positions] == [None, 1, None, 3]
    assert positions[1].velocity_enu_m_s == (1e-9, -2e-9, 0)


def test_sct_layout(read):
    (reflector,) = read(SCT, plate="EURA")
    assert reflector.position_on(datetime(2021, 1, 2)) is None
    position = reflector.position_on(datetime(2020, 2, 1))
    assert position.height_m == pytest.approx(10.02, abs=1e-6)
    assert (position.plate, position.boresight_azimuth_deg) == ("NUBI", 260)
    # On the prime meridian's equator, x is up, y east and z north.
    assert np.array(position.velocity_enu_m_s) * YEAR_S == pytest.approx([0.02, 0.03, 0.01])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (UAVSAR.replace("10.1234567,250.5", "250.5,10.1"), "line 2: Latitude .* outside -90 to 90"),
        (UAVSAR + "007,11,250,1,1,1,1\n", "line 3: reflector '007' is there twice"),
        (NISAR.replace("1e-9", "0.03"), "Velocity East .* Check its unit"),
        (SCT.replace("6378147.02", "6378149"), "lie 2.00 m from"),
        (SCT.replace("nubi", "MOON"), "plate 'MOON' is unknown"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_rounded_positions_and_unknown_columns_are_warned_of(read, caplog):
    read("ID,lat,lon,height,Owner,Speed\na,10.123,20.123,5,me,12\n")
    assert "may have rounded" in caplog.text
    assert "not used: 'Owner', 'Speed'." in caplog.text


@pytest.mark.parametrize(
    ("headings", "cells", "warning"),
    [
        ("Azimuth,Elevation", "100,50", "may count from north or from east"),
        ("Azimuth (deg),Elevation (deg)", "100,50", "may count from north or from east"),
        ("corner_azimuth_deg,corner_elevation_deg", "0,0", "unknown pointing"),
        ("Azimuth (deg),Tilt / Elevation (deg)", "0.0,0", "unknown pointing"),
    ],
)
def test_pointing_that_is_ambiguous_or_absent_rejects_nothing(read, headings, cells, warning):
    said = []
    (reflector,) = read(f"{PLACE},{headings}\n{ORIGIN},{cells}\n", warn=said.append)
    looks = [np.array([east, 0, 0.8]) for east in (-0.6, 0.6)]
    assert all(map(reflector.positions[0].faces, looks))
    assert warning in " ".join(said)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("veloX,veloY,veloZ", "0.01,0.02,0.03"),
        ("Velocity East (mm/yr),Velocity North (mm/yr),Velocity Up (mm/yr)", "20,30,10"),
        ("Velocity East (m/yr),Velocity North (m/yr),Velocity Up (m/yr)", ".02,.03,.01"),
    ],
)
def test_velocities_are_read_and_need_a_date(read, headings, cells):
    said = []
    (reflector,) = read(f"{PLACE},{headings},Epoch\n{ORIGIN},{cells},2020.0\n", warn=said.append)
    velocity_m_yr = np.array(reflector.positions[0].velocity_enu_m_s) * YEAR_S
    assert (velocity_m_yr, said) == (pytest.approx([0.02, 0.03, 0.01]), [])
    read(f"{PLACE},{headings}\n{ORIGIN},{cells}\n", warn=said.append)
    assert "velocity cannot be applied in 1 of 1 rows" in said[0]


def test_gecoris_layout(read, caplog):
    first, second = read(
        "ID,TYPE,STARTDATE,ENDDATE,LATITUDE,LONGITUDE,EL.HEIGHT,CRSHAPE,LEGLENGTH,AZIDIP\n"
        "a,CREF,20200203T0000Z,99999999T9999Z,48.1234567,18,460.5,SQUARE,0.76,0\n"
        "b,CREF,20200203T0000Z,20210101T1200Z,48.2234567,18,470.5,TRIANGULAR,1.5,0\n"
    )
    position = first.position_on(datetime(2030, 1, 1))
    assert (position.height_m, position.shape, position.side_m) == (460.5, "square", 0.76)
    assert first.position_on(datetime(2020, 2, 2)) is None
    assert second.positions[0].valid_until == datetime(2021, 1, 1, 12)
    assert "ETRS89" in caplog.text


def test_shapes(read):
    words = ["triangular", "Square", "trihedral", "", "dihedral"]
    table = read(f"{PLACE},Shape\n" + "".join(f"{i}{ORIGIN},{w}\n" for i, w in enumerate(words)))
    shapes = [reflector.positions[0].shape for reflector in table]
    assert shapes == ["triangular", "square", "triangular", "triangular", "other"]


def test_a_numbered_name_is_no_comment_and_a_row_commented_out_is_named(read):
    said, cells = [], ",0.0000000,0,10\n"
    text = f"{PLACE}\n#2{cells}#3 was stolen in 2021\n# 4{cells}#CR5{cells}"
    assert [reflector.name for reflector in read(text, warn=said.append)] == ["#2"]
    assert [each.split("line ")[1][0] for each in said] == ["2", "4", "5"]


@pytest.mark.parametrize("name", ["bare_azimuth.txt", "gecoris.csv", "no_pointing.csv"])
def test_other_groups_tables_are_read(shared, name):
    (reflector,) = read_reflectors(shared / f"data/cases/survey_{name}")
    position = reflector.position_on(datetime(2024, 1, 1))
    assert (position.lat_deg, position.height_m) == pytest.approx((38.27, 500), abs=1e-3)
    assert position.boresight_azimuth_deg is None


def test_rosamond_faces_the_same_way_in_two_real_layouts(shared):
    folder = shared / "data/reflectors"
    counts = [len(read_reflectors(path)) for path in sorted(folder.glob("*.csv"))]
    assert counts == [32, 9, 33, 4, 38, 40]
    uavsar = read_reflectors(folder / "California_2020-02-29_crdat.csv")[0].positions[0]
    sct = read_reflectors(folder / "sct_rosamond_corner_reflectors_data.csv")[0].positions[0]
    assert uavsar.boresight_azimuth_deg == pytest.approx(sct.boresight_azimuth_deg, abs=1)
    assert uavsar.boresight_elevation_deg == pytest.approx(sct.boresight_elevation_deg, abs=1)


def test_the_position_of_a_date_is_the_one_that_isce3_picks(shared):
    isce3, cal = pytest.importorskip("isce3"), pytest.importorskip("nisar.cal")
    path = shared / "data/reflectors/NISAR_ANC_CORNER_REFLECTORS_001.csv"
    for when in (datetime(2021, 7, 1), datetime(2022, 7, 1), datetime(2024, 1, 1)):
        theirs = cal.parse_and_filter_corner_reflector_csv(
            path, isce3.core.DateTime(when), cal.CRValidity.GEOM
        )
        ours = {each.name: each.position_on(when) for each in read_reflectors(path)}
        heights_m = {name: position.height_m for name, position in ours.items() if position}
        assert heights_m == {each.id: each.llh.height for each in theirs}


@settings(max_examples=300)
@given(
    text=st.sampled_from([UAVSAR, NISAR, SCT]),
    back=st.integers(0, 400),
    cut=st.integers(0, 12),
    junk=st.binary(max_size=8) | st.text('0123456789,;.-+:/"\n\r eE', max_size=24).map(str.encode),
)
@example(text=NISAR, back=0, cut=0, junk=b"")
def test_damage_ends_in_our_own_error(read, text, back, cut, junk):
    content = text.encode()
    at = len(content) - back % len(content)
    with may_refuse(cut or junk):
        for reflector in read(content[:at] + junk + content[at + cut :]):
            assert all(
                np.isfinite(position.earth_fixed_m).all() for position in reflector.positions
            )


def test_a_table_has_a_limit_on_rows(tmp_path):
    path = tmp_path / "reflectors.csv"
    path.write_text("ID,lat,lon,height_m\n" + "A,10.1234567,20,3\n" * 50_001)
    with pytest.raises(InputError, match=r"reflectors\.csv has over 50,000 rows"):
        read_reflectors(path)
