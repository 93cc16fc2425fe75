import pickle
import shutil
from datetime import datetime

import h5py
import numpy as np
import pyproj
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cslc_s1.errors import InputError
from cslc_s1.product.read import describe_product, open_hdf5, read_product_orbit
from cslc_s1.product.xarray_dataset import open_product
from cslc_s1.sentinel1.orbit_files import read_orbit as read_orbit_file


def test_operas_products_are_described(shared):
    static, cslc = map(describe_product, sorted(shared.glob("data/opera_products/*T087*.h5")))
    assert (str(cslc.burst_id), cslc.platform, cslc.ascending) == ("t087_185683_iw2", "S1A", False)
    assert cslc.start == datetime(2022, 12, 28, 16, 16, 51, 13157)
    assert (cslc.polarizations, cslc.convention) == (("VV",), "compass")
    assert (static.is_static, static.polarizations, static.grid) == (True, (), cslc.grid)
    layers = open_product(static.path)
    with h5py.File(static.path) as file:
        assert np.array_equal(layers.x, file["data/x_coordinates"])
        assert np.array_equal(layers.y, file["data/y_coordinates"])
        assert layers.los_east[2500, 9000] == file["data/los_east"][2500, 9000]


def test_the_stored_orbit_is_the_orbit_files(scene, product):
    with open_hdf5(product) as file:
        stored = read_product_orbit(file)
    given = read_orbit_file(scene.orbit).around(describe_product(product).start, -30, 30)
    assert stored.position_m(1.5) == pytest.approx(given.position_m(1.5), abs=1e-4)


def test_a_target_is_found_by_its_map_coordinates(scene, product):
    layers, site = open_product(product), scene.targets[0].site
    crs = pyproj.CRS.from_cf(layers[layers.VV.grid_mapping].attrs)
    to_map = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    x, y = to_map.transform(site.lon_deg, site.lat_deg)
    around = abs(layers.VV.sel(x=slice(x - 300, x + 300), y=slice(y + 300, y - 300)))
    peak = around[around.argmax(...)]
    assert abs(peak.x - x) < 5 and abs(peak.y - y) < 10


def test_pixels_are_read_on_use_and_in_any_process(product, tmp_path):
    copy = shutil.copy(product, tmp_path / "a b.h5")
    layers, (row, column) = open_product(copy), np.array(open_product(copy).VV.shape) // 2
    with h5py.File(copy, "r+") as file:  # which a handle left open would forbid
        file["data/VV"][row, column] = 3 + 4j
    assert pickle.loads(pickle.dumps(layers)).VV[row, column] == 3 + 4j
    assert open_product(copy, chunks={}).VV[[row, 0, row], [column, 1]].values[2, 0] == 3 + 4j


def test_what_is_no_product_is_refused_by_name(product, tmp_path):
    (tmp_path / "cut.h5").write_bytes(product.read_bytes()[:100_000])
    h5py.File(tmp_path / "empty.h5", "w").close()
    with h5py.File(shutil.copy(product, tmp_path / "newer.h5"), "r+") as file:
        file.attrs["cslc_s1_format_version"] = 99
    for name, words in (
        ("absent.h5", "No such file"),
        ("cut.h5", "not a whole HDF5 file"),
        ("empty.h5", "is not a product"),
        ("newer.h5", "Upgrade cslc-s1"),
    ):
        for read in describe_product, open_product:
            with pytest.raises(InputError, match=f"{name}.*{words}"):
                read(tmp_path / name)


def test_only_the_files_faults_are_blamed_on_it(product):
    with pytest.raises(InputError, match="incomplete"), open_hdf5(product) as file:
        file["data/HH"]
    with pytest.raises(KeyError), open_hdf5(product):
        {}["a bug of the caller's"]


@pytest.fixture(scope="module")
def skeleton(product, tmp_path_factory):
    """A product without its rasters, and the names of its datasets."""
    path, names = tmp_path_factory.mktemp("skeleton") / "product.h5", []
    with h5py.File(product) as source, h5py.File(path, "w") as file:
        for group in "identification", "metadata/orbit", "data":
            for name in (item.name for item in source[group].values() if item.ndim < 2):
                file[name] = source[name][()]
                names.append(name)
    return path, names


@given(
    st.integers(0, 10**6),
    st.sampled_from([None, "text", 0, -1.5, np.nan, np.zeros(0), np.ones((2, 2))]),
)
@example(None, None)
def test_a_damaged_entry_ends_in_our_error(skeleton, tmp_path, place, value):
    path, names = tmp_path / "damaged.h5", skeleton[1]
    with h5py.File(shutil.copy(skeleton[0], path), "r+") as file:
        if place is not None:
            del file[name := names[place % len(names)]]
        if value is not None:
            file[name] = value
    try:
        assert np.isfinite(open_product(path).x).all()
        with open_hdf5(path) as file:
            read_product_orbit(file)
    except InputError as error:
        assert place is not None and "damaged.h5" in str(error)


def test_an_open_product_never_gives_the_pixels_of_its_replacement(scene, make_product, tmp_path):
    boxes = [-118.06, 34.79, -118.05, 34.80], [-118.05, 34.80, -118.03, 34.82]
    path = shutil.copy(
        make_product(scene, {"processing.geocoding.bbox": boxes[0]}), tmp_path / "a.h5"
    )
    lazy, chunked = open_product(path), open_product(path, chunks={})
    sent = pickle.dumps(chunked)
    assert np.isfinite(pickle.loads(sent)["VV"][:2, :2].values).all()
    other = make_product(scene, {"processing.geocoding.bbox": boxes[1]})
    shutil.copy(other, tmp_path / "b.h5").replace(path)
    for product in lazy, chunked, pickle.loads(sent):
        with pytest.raises(InputError, match=r"a\.h5 was replaced after it was opened"):
            product["VV"][:2, :2].load()
    assert open_product(path, chunks={})["VV"].load().equals(open_product(other)["VV"])
