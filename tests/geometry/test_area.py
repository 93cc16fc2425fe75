import json
import zipfile

import numpy as np
import pytest
import shapely
from hypothesis import example, given
from hypothesis import strategies as st
from osgeo import gdal
from pyproj import Geod

from cslc_s1.errors import ConfigError, InputError
from cslc_s1.geometry.area import area_of_box, box_area, buffered, read_area
from tests.damage import may_refuse

SQUARE = shapely.box(10, 20, 11, 21)
FEATURE = {"type": "Feature", "properties": None, "geometry": SQUARE.__geo_interface__}
BROKEN = FEATURE | {"geometry": {"type": "Point", "coordinates": ["1", None]}}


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


def test_a_malformed_feature_is_not_left_out_in_silence(tmp_path, caplog):
    read(tmp_path, {"type": "FeatureCollection", "features": [FEATURE, BROKEN]})
    assert "valid shape: 1" in caplog.text


def converted(tmp_path, name, shape=SQUARE, system="EPSG:4326"):
    """Has GDAL's own bindings write a shape in the format of a file's suffix."""
    (source := tmp_path / "source.json").write_text(shapely.to_geojson(shape.segmentize(0.01)))
    gdal.VectorTranslate(str(tmp_path / name), str(source), dstSRS=system).Close()
    return tmp_path / name


@pytest.mark.parametrize(
    ("name", "system"),
    [
        ("a.kml", "EPSG:4326"),
        *((f"é b.{end}", "EPSG:32632") for end in ("shp", "shp.zip", "gpkg", "geojson")),
        ("a.gpkg", "EPSG:3035"),  # whose northing comes first
        ("a.shp", "EPSG:4258"),
    ],
)
def test_each_format_in_any_declared_system(tmp_path, name, system):
    area = read_area(converted(tmp_path, name, system=system))
    assert area.hausdorff_distance(SQUARE) < 1e-6


@pytest.mark.parametrize(("name", "zipped"), [("a.kml", "a.kmz"), ("a.shp", "a.zip")])
def test_a_zipped_folder_with_macos_litter(tmp_path, name, zipped):
    converted(tmp_path, name)
    files = list(tmp_path.glob("a.*"))
    with zipfile.ZipFile(tmp_path / zipped, "w") as archive:
        for file in files:
            archive.write(file, f"site/{file.name}")
            archive.writestr(f"__MACOSX/site/._{file.name}", "litter")
    assert read_area(tmp_path / zipped).equals(SQUARE)


def test_every_folder_of_a_kml_counts(tmp_path):
    mark = (
        "<Folder><name>{0}</name><Placemark><Point><coordinates>{0},2,0</coordinates></Point>"
        "</Placemark></Folder>"
    )
    kml = f"<kml xmlns='http://www.opengis.net/kml/2.2'><Document>{mark.format(1)}{mark.format(3)}"
    (path := tmp_path / "a.kml").write_text(f"{kml}</Document></kml>")
    assert read_area(path).equals(shapely.MultiPoint([(1, 2), (3, 2)]))


@pytest.mark.parametrize("name", ["area.kml", "area.shp.zip", "area.utm.geojson", "area.wkt"])
def test_the_reported_files(shared, name):
    box = shapely.box(-118.055, 34.795, -118.045, 34.805)
    assert read_area(shared / "data/cases" / name).hausdorff_distance(box) < 1e-6


def test_wkt_with_and_without_a_system(tmp_path):
    assert read(tmp_path, f"{SQUARE.wkt.lower()}\r\n", "utf-16").equals(SQUARE)
    assert read(tmp_path, "SRID=32631;POINT (500000 0)").distance(shapely.Point(3, 0)) < 1e-9


def test_a_projected_area_across_the_antimeridian_is_no_belt(tmp_path):
    path = converted(tmp_path, "a.gpkg", shapely.box(179, 50, 181, 51), "EPSG:32660")
    assert read_area(path).area == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize("place", [(10, 0), (-150, 70), (179.99, -17)])
def test_a_buffer_is_in_metres_on_the_ground(place):
    geod, area = Geod(ellps="WGS84"), buffered(shapely.Point(place), 5000)
    for distance_m, inside in (4980, True), (5020, False):
        lon, lat, _ = geod.fwd(*np.broadcast_arrays(*place, np.arange(0, 360, 7.0), distance_m))
        assert set(shapely.contains_xy(area, lon, lat)) == {inside}


def test_a_buffered_line_is_a_strip():
    geod, line = Geod(ellps="WGS84"), shapely.LineString([(10, 60), (12, 60.5)])
    strip_m2 = 2000 * geod.geometry_length(line) + np.pi * 1000**2
    area_m2 = abs(geod.geometry_area_perimeter(buffered(line, 1000))[0])
    assert area_m2 == pytest.approx(strip_m2, rel=0.001)


@pytest.mark.parametrize("box", [(-118, 34, -119, 35), (-179, 0, 179, 1), (350, 0, -20, 1)])
def test_a_box_over_half_the_globe_is_refused(box):
    with pytest.raises(ConfigError, match="west and east are swapped"):
        area_of_box(*box)


def test_an_area_past_the_antimeridian_is_cut_there(tmp_path):
    cut = shapely.box(179, 0, 180, 1) | shapely.box(-180, 0, -178, 1)
    assert read(tmp_path, shapely.box(179, 0, 182, 1).__geo_interface__).equals(cut)
    assert box_area(179, 0, -178, 1).equals(cut)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("POINT (1 2", "cannot be read as an area"),
        ("", "it is empty"),
        ("SRID=32611;LINESTRING (0 0, inf 1)", r"no \[longitude, latitude\]"),
        ({"features": []}, "Give GeoJSON, KML"),
        ({"type": "FeatureCollection", "features": []}, "holds no geometry"),
        ({"type": "Point", "coordinates": [34.8, -118.0]}, r"no \[longitude, latitude\]"),
        ({"type": "Point", "coordinates": [4e5, 4e6]}, "EPSG:4326"),
        pytest.param("[" * 100_000, "cannot be read as an area", id="deep"),
    ],
)
def test_mistakes(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


TRIANGLE = [[[0, 0], [1, 0], [0, 1], [0, 0]]]


@given(
    st.sampled_from(["Point", "LineString", "Polygon", "MultiPolygon", "Feature", "Circle"]),
    st.recursive(
        st.floats() | st.integers(-90, 90) | st.none() | st.text(max_size=2),
        st.lists,
        max_leaves=12,
    ),
)
@example("Polygon", TRIANGLE)
def test_any_coordinates_end_in_an_area_or_our_own_error(tmp_path, kind, coordinates):
    with may_refuse(coordinates is not TRIANGLE):
        assert read(tmp_path, {"type": kind, "coordinates": coordinates}).is_valid
