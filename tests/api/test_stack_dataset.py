"""`open_stack`: lazy, equal to its products, and never a silent mix."""

import pickle
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cslc_s1
from cslc_s1.product import xarray_dataset

STATIC = {
    "primary_executable.product_type": "CSLC_S1_STATIC",
    "processing.rdr2geo": {"compute_longitude": True, "compute_latitude": True},
}


@pytest.fixture(scope="module")
def folder(make, tmp_path_factory):
    """Three dates of a crop, and the static layers of a larger one."""
    folder = tmp_path_factory.mktemp("stack")
    for index in 2, 0, 1:
        make(index, folder)
    make(0, folder, STATIC | {"processing.geocoding.bbox": [-118.08, 34.77, -118.02, 34.82]})
    return folder


@pytest.fixture
def copy(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "copy")


def cslcs(folder):
    return sorted(folder.glob("*/*/t*.h5"))


def test_the_stack_holds_each_dates_pixels_and_the_static_layers(folder, dates):
    stack = cslc_s1.open_stack(folder, sigma0=True)
    assert (stack.VV.dims, stack.los_east.dims) == (("time", "y", "x"), ("y", "x"))
    assert stack.VV.data.chunksize[0] == 1
    assert (np.diff(stack.time) / np.timedelta64(1, "D")).round(3).tolist() == [12, 12]
    assert stack.wavelength_m == pytest.approx(0.05547, abs=1e-5)  # 5.405 GHz
    assert (stack.burst_id, stack.warnings) == (dates[0].burst_ids[0], "")
    for index, path in enumerate(cslcs(folder)):
        product = cslc_s1.open_product(path, sigma0=True)
        for name, layer in product.data_vars.items():
            np.testing.assert_array_equal(stack[name][index], layer)
    static = cslc_s1.open_product(next(folder.glob("*/*/static*.h5"))).sel(x=stack.x, y=stack.y)
    for name in "los_east", "longitude", "layover_shadow_mask":
        np.testing.assert_array_equal(stack[name], static[name])
    assert stack.VV.grid_mapping in stack.coords


def test_no_pixel_is_read_until_it_is_used_in_any_process(folder, monkeypatch):
    sizes, read_layer = [], xarray_dataset.read_layer

    def counting(*arguments):
        sizes.append((values := read_layer(*arguments)).size)
        return values

    monkeypatch.setattr(xarray_dataset, "read_layer", counting)
    for chunks in None, {"y": 64, "x": 64}:
        stack = pickle.loads(pickle.dumps(cslc_s1.open_stack(folder, chunks=chunks, sigma0=True)))
        assert repr(stack) and sum(sizes) == 0
        assert stack.VV[:, 150, 400].values.shape == (3,)
        assert 3 <= sum(sizes) <= 3 * 64 * 64
        sizes.clear()


@pytest.fixture(scope="module")
def lazy_and_loaded(folder):
    lazy = cslc_s1.open_stack(folder, chunks=None, sigma0=True)[["sigma0_VV", "nesz_VV"]]
    return lazy, lazy.compute()


def indexes(size):
    place = st.integers(-size, size - 1)
    # xarray itself fails on an empty slice that steps backwards.
    spans = st.slices(size).filter(lambda s: (s.step or 1) > 0 or range(size)[s])
    return place | spans | st.lists(place, min_size=1, max_size=3)


@settings(max_examples=15)
@given(st.data())
def test_any_part_has_the_values_of_the_whole(lazy_and_loaded, data):
    lazy, loaded = lazy_and_loaded
    part = {axis: data.draw(indexes(size)) for axis, size in sorted(lazy.sizes.items())}
    name = data.draw(st.sampled_from(sorted(lazy)))
    np.testing.assert_array_equal(lazy[name].isel(part), loaded[name].isel(part))


def test_the_baseline_is_that_of_an_orbit_moved_by_a_known_step(copy):
    first, second, _ = cslcs(copy)
    with h5py.File(first) as source, h5py.File(second, "r+") as file:
        orbit = source["metadata/orbit"]
        positions_m = np.stack([orbit[f"position_{axis}"][()] for axis in "xyz"])
        raised_m = positions_m * (1 + 100 / np.linalg.norm(positions_m, axis=0))
        for axis, values in zip("xyz", raised_m, strict=True):
            file[f"metadata/orbit/position_{axis}"][:] = values
            file[f"metadata/orbit/velocity_{axis}"][:] = orbit[f"velocity_{axis}"][()]
    # A step straight up is sin(look angle) across the line of sight, and lessens that angle.
    baselines_m = cslc_s1.open_stack(copy).perpendicular_baseline_m.values
    assert baselines_m[0] == 0
    assert 100 * np.sin(np.radians(32)) < baselines_m[1] < 100 * np.sin(np.radians(37))


def test_a_mix_is_refused_unless_it_is_allowed(copy, make, caplog):
    make(1, copy, {"processing.phase_corrections": "troposphere"})
    with pytest.raises(cslc_s1.InputError, match=r"is troposphere in.*allow_mixed"):
        cslc_s1.open_stack(copy)
    stack = cslc_s1.open_stack(copy, allow_mixed=True)
    assert len(stack.time) == 3
    for words in "not made alike", "some dates lack them: correction_phase":
        assert words in stack.warnings and words in caplog.text


def test_dates_on_different_grids_are_never_stacked(copy, make):
    make(1, copy, {"processing.geocoding.x_posting": 10})
    with pytest.raises(cslc_s1.InputError, match=r"different grids.*x_posting is 10"):
        cslc_s1.open_stack(copy, allow_mixed=True)


def test_what_is_left_out_is_named(copy, make, caplog):
    caplog.set_level("INFO", "cslc_s1")
    damaged, kept, _ = cslcs(copy)
    damaged.write_bytes(b"cut")
    shutil.copy(kept, copy / "spare.h5")
    make(0, copy, STATIC | {"processing.geocoding.bbox": [-118.06, 34.79, -118.05, 34.80]})
    stack = cslc_s1.open_stack(copy)
    assert (len(stack.time), "los_east" in stack) == (2, False)
    for words in damaged.name, "its grid does not hold":
        assert words in stack.warnings
    assert "spare.h5" in caplog.text


def test_the_burst_must_be_named_where_there_are_two(copy, dates):
    other = shutil.copy(cslcs(copy)[0], copy / "t001_000001_iw1.h5")
    with h5py.File(other, "r+") as file:
        del file["identification/burst_id"]
        file["identification/burst_id"] = "t001_000001_iw1"
    with pytest.raises(cslc_s1.ConfigError, match="Give burst_id, one of t001_000001_iw1, t"):
        cslc_s1.open_stack(copy)
    with pytest.raises(cslc_s1.InputError, match=r"no burst t002_000002_iw2. Choose one of"):
        cslc_s1.open_stack(copy, burst_id="t002_000002_iw2")
    assert len(cslc_s1.open_stack(copy, burst_id=dates[0].burst_ids[0]).time) == 3
    assert len(cslc_s1.open_stack(copy, burst_id="T001-000001-IW1").time) == 1


def test_operas_products_open_with_their_static_layers(shared):
    stack = cslc_s1.open_stack(shared / "data/opera_products", "t087_185683_iw2")
    assert stack.VV.shape == (1, *stack.los_east.shape)
    assert stack.VV.data.chunksize == (1, 1024, 2048)
    assert stack.wavelength_m == pytest.approx(0.05547, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"folder": "absent"}, "does not exist"),
        ({"folder": []}, "empty list"),
        ({"folder": 3}, "folder is 3"),
        ({"burst_id": "iw2"}, "not a burst ID"),
        ({"chunks": {"row": 5}}, "time, y or x"),
        ({"chunks": {"x": 0}}, "time, y or x"),
        ({"allow_mixed": "no"}, "Give bool"),
    ],
)
def test_a_wrong_argument_raises_our_error(folder, arguments, words):
    with pytest.raises(cslc_s1.CslcError, match=words):
        cslc_s1.open_stack(**{"folder": folder} | arguments)


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(cslc_s1.InputError, match="holds no CSLC"):
        cslc_s1.open_stack(tmp_path)


def test_wrong_chunks_of_a_product_raise_our_error(folder):
    with pytest.raises(cslc_s1.ConfigError, match="chunks is 'big'"):
        cslc_s1.open_product(cslcs(folder)[0], chunks="big")
