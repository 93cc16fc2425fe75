import contextlib
import json

import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from cslc_s1.errors import InputError
from cslc_s1.geometry.area import box_area, read_area

SQUARE = shapely.box(10, 20, 11, 21)
FEATURE = {"type": "Feature", "properties": None, "geometry": SQUARE.__geo_interface__}


def read(tmp_path, content, encoding="utf-8"):
    text = content if isinstance(content, str) else json.dumps(content)
    (path := tmp_path / "area.geojson").write_text(text, encoding)
    return read_area(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        shapely.force_3d(SQUARE).__geo_interface__,
        FEATURE,
        {"type": "FeatureCollection", "features": [FEATURE, FEATURE | {"geometry": None}]},
        {"type": "GeometryCollection", "geometries": [SQUARE.__geo_interface__]},
    ],
)
def test_every_wrapping_of_a_geometry(tmp_path, content, encoding):
    assert read(tmp_path, content, encoding).equals(SQUARE)


def test_an_area_past_the_antimeridian_is_cut_there(tmp_path):
    cut = shapely.box(179, 0, 180, 1) | shapely.box(-180, 0, -178, 1)
    assert read(tmp_path, shapely.box(179, 0, 182, 1).__geo_interface__).equals(cut)
    assert box_area(179, 0, -178, 1).equals(cut)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("POINT (1 2)", "is not GeoJSON"),
        ({"features": []}, "lacks the key 'type'"),
        ({"type": "FeatureCollection", "features": []}, "holds no geometry"),
        ({"type": "Point", "coordinates": [34.8, -118.0]}, r"no \[longitude, latitude\]"),
        ({"type": "Point", "coordinates": [4e5, 4e6]}, "EPSG:4326"),
        pytest.param("[" * 100_000, "is not GeoJSON", id="deep"),
    ],
)
def test_mistakes(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@given(
    st.sampled_from(["Point", "LineString", "Polygon", "MultiPolygon", "Feature", "Circle"]),
    st.recursive(
        st.floats() | st.integers(-90, 90) | st.none() | st.text(max_size=2),
        st.lists,
        max_leaves=12,
    ),
)
def test_any_coordinates_end_in_an_area_or_our_own_error(tmp_path, kind, coordinates):
    with contextlib.suppress(InputError):
        assert read(tmp_path, {"type": kind, "coordinates": coordinates}).is_valid
