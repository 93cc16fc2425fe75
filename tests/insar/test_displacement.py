"""Networks, displacement, geometry and motion along the track, on simulated dates."""

import shutil
from collections import Counter

import h5py
import numpy as np
import pytest
import xarray
import yaml
from osgeo import gdal

import cslc_s1
from cslc_s1.download.places import water_mask_path
from cslc_s1.download.records import record_download
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import from_lon_lat
from cslc_s1.insar import displacement, interferogram
from cslc_s1.insar.track_geometry import _water
from cslc_s1.io.geotiff import geotiff_bytes
from cslc_s1.product.compression.reader import ImageReader
from cslc_s1.simulation.spec import rough_hills
from tests.series import (
    BOWL,
    BURSTS,
    DAYS,
    LAKE,
    LATE_S,
    described,
    distance_m,
    form,
    pair_name,
    product,
    read_map,
    repaint,
    true_towards_m,
)

BEAM_M_S = 6800  # over the ground, to 1 %


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def network(out):
    return described(out / "t165", "network")


def versions(out):
    return {path: path.stat().st_ino for path in out.rglob("*.*")}


def write_water(path, is_water, west=-88.6, **settings):
    lon, lat = np.meshgrid(west + np.arange(0.5, 600) / 3000, 23.45 - np.arange(0.5, 600) / 3000)
    place = west, 1 / 3000, 0, 23.45, 0, -1 / 3000
    path.parent.mkdir(exist_ok=True)
    values = is_water(lon, lat).astype(np.uint8)
    path.write_bytes(geotiff_bytes(values, place, crs="EPSG:4326", **settings))
    return path


def test_a_network_bridges_the_incoherent_date_and_shows_the_true_subsidence(stack, out, capsys):
    assert form(stack, "--connections", 2) == 0
    links = (0, 1), (0, 3), (1, 3), (1, 4), (3, 4)
    printed = capsys.readouterr()
    assert printed.out.split() == [str(out / pair_name(*link)) for link in links]
    assert "2024-02-05 is coherent with no other date" in printed.err
    found = network(out)
    assert (found["incoherent_dates"], found["failing_closure"]) == (["2024-02-05"], [])
    assert [each["open_share"] for each in found["triplets"]] == [0, 0]
    reference = found["reference"]["lon_deg"], found["reference"]["lat_deg"]
    assert distance_m(BOWL, *reference) > 6000  # where under 2 % of the bowl is left
    for first, second in links:
        folder = out / pair_name(first, second)
        towards_m, lon, lat = read_map(folder / "displacement.tif")
        phase_rad, to_lake_m = read_map(folder / "phase.tif")[0], distance_m(LAKE, lon, lat)
        assert np.isnan(towards_m[to_lake_m < 400]).all()
        assert np.isfinite(towards_m[np.isfinite(phase_rad) & (to_lake_m > 600)]).mean() > 0.99
        # No constant is taken out. A coherence of 0.72 in 18 looks gives 0.7 mm rms.
        errors_m = (towards_m - true_towards_m(lon, lat, second - first))[to_lake_m > 600]
        assert np.nanpercentile(abs(errors_m), 95) < 0.003
        unwrapped_rad = read_map(folder / "unwrapped_phase.tif")[0]
        np.testing.assert_allclose(unwrapped_rad * -0.055466 / (4 * np.pi), towards_m, 1e-4)
        assert np.nanmin(abs(np.nanmean(np.exp(1j * (unwrapped_rad - phase_rad))))) > 0.9999
        assert ((read_map(folder / "components.tif")[0] == 1) == np.isfinite(towards_m)).all()


def test_rasters_and_json_say_what_they_hold(stack, out):
    assert form(stack, dates=(0, 1)) == 0
    info = gdal.Info(out / pair_name(0, 1) / "displacement.tif", format="json")
    tags, about = info["metadata"][""], described(out / pair_name(0, 1))
    assert (tags["FIRST_DATE"], tags["SECOND_DATE"]) == ("2024-01-12", "2024-01-24")
    assert float(tags["WAVELENGTH_M"]) == pytest.approx(299_792_458 / 5.405e9, 1e-5)
    assert (info["bands"][0]["unit"], "towards the satellite" in tags["SIGN"]) == ("metre", True)
    # The orbit's inclination gives -8.9 degrees here, and the Earth's turning -3.4. The swath lies
    # 4.5 degrees further east, where north has turned by 1.8.
    assert about["heading_deg"] == pytest.approx(-8.9 - 3.4 + 1.8, abs=0.3)
    assert about["times"][0][:15] in ("2024-01-12T23:5", "2024-01-13T00:0")
    baselines_m = cslc_s1.open_stack(stack, BURSTS[1]).perpendicular_baseline_m
    assert about["perpendicular_baseline_m"] == pytest.approx(float(baselines_m[1]), abs=0.1)


@pytest.mark.parametrize(
    ("words", "links"),
    [
        ([], [(0, 1), (1, 3), (3, 4)]),
        (["--max-days", 36], [(0, 1), (0, 3), (1, 3), (1, 4), (3, 4)]),
        (["--connections", 3, "--max-days", 24], [(0, 1), (1, 3), (3, 4)]),
        (["--max-days", 12], [(0, 1), (3, 4)]),
    ],
)
def test_the_pairs_follow_the_limits(stack, out, words, links):
    assert form(stack, "--no-unwrap", "--posting=80", *words) == 0
    assert network(out)["pairs"] == [pair_name(*link) for link in links]
    assert ("No coherent pair ties" in str(network(out)["warnings"])) == (len(links) == 2)
    assert not list(out.glob("*/displacement.tif"))


def test_an_excluded_date_is_named_and_bridged(stack, out):
    path = stack / "stack_definition.yaml"
    path.write_text(
        yaml.safe_dump(yaml.safe_load(path.read_text()) | {"excluded_dates": ["2024-02-05"]})
    )
    assert form(stack, "--no-unwrap", "--posting=80") == 0
    assert (network(out)["excluded_dates"], network(out)["incoherent_dates"]) == (
        ["2024-02-05"],
        [],
    )
    assert sorted(p.name for p in out.glob("t165_*")) == network(out)["pairs"]
    assert pair_name(1, 3) in network(out)["pairs"]


def test_listed_pairs_are_formed_even_if_they_are_noise(stack, out, tmp_path):
    text = f"first,second\r\n{DAYS[3]},{DAYS[0]}\r\n\r\n2024-01-25 2024-02-05 # snow\r\n"
    (tmp_path / "pairs.csv").write_text(text, "utf-8-sig")
    result = cslc_s1.interferogram(stack, out, pairs=tmp_path / "pairs.csv")
    assert [folder.name for folder in result.folders] == [pair_name(3, 0), pair_name(1, 2)]
    towards_m, lon, lat = read_map(result.folders[0] / "displacement.tif")
    assert np.nanmedian(abs(towards_m - true_towards_m(lon, lat, -3))) < 0.001
    assert np.isnan(read_map(result.folders[1] / "displacement.tif")[0]).all()
    assert f"Little or nothing but noise is in {pair_name(1, 2)}." in result.warnings


def test_each_chunk_is_read_once_for_all_its_pairs(stack, out, monkeypatch):
    reads, read = Counter(), ImageReader.read

    def counted(reader, window):
        reads[reader._image.file.filename, window] += 1
        return read(reader, window)

    monkeypatch.setattr(ImageReader, "read", counted)
    for burst in (0, 1):
        shutil.rmtree(product(stack, burst, 2).parent)
    assert form(stack, "--connections", 3, "--no-unwrap") == 0
    assert (len(network(out)["pairs"]), set(reads.values())) == (6, {1})


def test_a_pair_is_the_same_alone_and_in_a_network(stack, out, monkeypatch):
    def rasters():
        names = "phase", "coherence", "along_track"
        return [read_map(out / pair_name(0, 3) / f"{name}.tif")[0] for name in names]

    assert form(stack, "--no-unwrap", dates=(0, 3)) == 0
    alone = rasters()
    shutil.rmtree(out)
    monkeypatch.setattr(interferogram, "_MOST_PAIRS", 7)
    assert form(stack, "--no-unwrap", "--connections", 3) == 0
    np.testing.assert_equal(rasters()[:2], alone[:2])
    np.testing.assert_allclose(rasters()[2], alone[2], 1e-6)


def test_a_box_cuts_the_grid_and_drops_the_other_burst(stack, out):
    assert form(stack, "--bbox", -88.49, 23.28, -88.47, 23.3, dates=(0, 1)) == 0
    towards_m, lon, lat = read_map(out / pair_name(0, 1) / "displacement.tif")
    assert (lon.min(), lat.max()) == pytest.approx((-88.49, 23.3), abs=0.001)
    assert np.isfinite(towards_m).mean() > 0.95
    assert len(described(out / pair_name(0, 1))["inputs"]["products"]) == 2


def test_the_wanted_polarization_is_formed(stack, out):
    for burst in (0, 1):
        for date in (0, 1):
            with h5py.File(product(stack, burst, date), "r+") as file:
                file["data/VH"] = (file["data/VV"][()] * 0 + np.exp(1j * date)).astype("c8")
    assert form(stack, "--no-unwrap", "--polarization=vh", dates=(0, 1)) == 0
    assert np.nanmedian(read_map(out / pair_name(0, 1) / "phase.tif")[0]) == pytest.approx(-1)


def test_a_reference_is_kept_and_a_new_one_forms_no_mosaic_again(stack, out):
    assert form(stack, dates=(0, 3)) == 0
    before = versions(out)
    assert (form(stack, dates=(0, 3)), versions(out)) == (0, before)
    assert form(stack, "--reference", *BOWL, dates=(0, 3)) == 0
    changed = {path.name for path, version in versions(out).items() if before[path] != version}
    assert "displacement.tif" in changed and not changed & {"phase.tif", "line_of_sight.tif"}
    assert form(stack, dates=(0, 4)) == 0  # with the flag forgotten
    for second in (3, 4):
        towards_m, lon, lat = read_map(out / pair_name(0, second) / "displacement.tif")
        truth_m = true_towards_m(lon, lat, second) - true_towards_m(*np.array(BOWL), second)
        assert np.nanmedian(abs(towards_m - truth_m)) < 0.002


def test_a_new_date_moves_no_old_pair(stack, out, tmp_path):
    aside = {product(stack, burst, 4).parent: tmp_path / f"aside_{burst}" for burst in (0, 1)}
    for folder, place in aside.items():
        folder.rename(place)
    assert form(stack) == 0
    before = {path: version for path, version in versions(out).items() if path.suffix == ".tif"}
    for folder, place in aside.items():
        place.rename(folder)
    assert form(stack) == 0
    assert before.items() < versions(out).items()
    assert network(out)["pairs"][-1] == pair_name(3, 4)


def test_a_changed_product_leaves_no_old_displacement(stack, out):
    assert form(stack, dates=(0, 1)) == 0
    repaint(product(stack, 0, 1), lambda image, lon, lat: -image)
    assert form(stack, "--no-unwrap", dates=(0, 1)) == 0
    assert not (out / pair_name(0, 1) / "displacement.tif").exists()


def test_a_reference_in_the_lake_fails(stack, out, capsys):
    assert form(stack, "--reference", *LAKE, dates=(0, 1)) == 4
    assert "is masked or noise" in capsys.readouterr().err
    assert np.isnan(read_map(out / pair_name(0, 1) / "displacement.tif")[0]).all()


@pytest.mark.parametrize(
    "name",
    [
        f"{pair_name(0, 1)}/displacement.tif",
        "t165/mask.tif",
        "t165/index.html",
        "t165/network.json",
    ],
)
def test_a_file_that_no_record_names_is_never_replaced(stack, out, capsys, name):
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text("mine")
    assert form(stack, dates=(0, 1)) == 3
    assert (str(out / name) in capsys.readouterr().err, (out / name).read_text()) == (True, "mine")


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["--connections", 0], 2, "1 or more"),
        (["--connections", 2, "--dates", *DAYS[:2]], 2, "in one way"),
        (["--max-days", 6], 2, "No two dates lie within"),
        (["--pairs", "absent.txt"], 3, "absent.txt cannot be read"),
        (["--pairs", __file__], 3, "does not hold two different dates"),
        (["--reference", 23.29, -88.48], 2, "lies outside"),
        (["--bbox", 10, 10, 11, 11], 3, "No product reaches"),
        (["--polarization", "HH"], 3, "share no HH"),
        (["--water-mask", __file__], 3, "The water mask"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(stack, out, capsys, words, code, message):
    assert form(stack, *words) == code
    assert (message in capsys.readouterr().err, out.exists()) == (True, False)


def test_too_large_a_mosaic_is_refused_with_a_posting_that_fits(stack, out, capsys, monkeypatch):
    monkeypatch.setattr(displacement, "available_memory_bytes", lambda: 2_000_000)
    assert (form(stack, dates=(0, 1)), out.exists()) == (2, False)
    posting_m = int(capsys.readouterr().err.partition("Give --posting ")[2].partition(",")[0])
    assert form(stack, "--posting", posting_m - 20, dates=(0, 1)) == 2
    assert form(stack, "--posting", posting_m, dates=(0, 1)) == 0


def test_the_line_of_sight_and_heights_are_those_of_the_static_layers_and_the_dem(stack, out):
    assert form(stack, "--no-unwrap", dates=(0, 1)) == 0
    (east, north, up), lon, lat = read_map(out / "t165/line_of_sight.tif")
    heights_m, about = (
        read_map(out / "t165/height.tif")[0],
        described(out / pair_name(0, 1))["grid"],
    )
    rows, columns = np.indices(up.shape) + 0.5
    layers = cslc_s1.open_stack(stack, BURSTS[0], chunks=None)[["los_east", "los_north"]].load()
    x_m, y_m = about["west_m"] + 40 * columns[0], about["north_m"] - 40 * rows[:, 0]
    layers = layers.interp(x=x_m, y=y_m)
    assert np.isfinite(layers.los_east).mean() > 0.3
    assert np.nanmax(abs(east - layers.los_east)) < 1e-5 > np.nanmax(abs(north - layers.los_north))
    np.testing.assert_allclose(east**2 + north**2 + up**2, 1, 1e-6)
    # The centre of the pixel that is taken lies 2.5 m east and 5 m south of the cell's.
    true_m = rough_hills(lon + 2.5 / 102_000, lat - 5 / 111_000)
    np.testing.assert_allclose(np.where(heights_m > 0, heights_m, true_m), true_m, 0.001, 1.0)
    assert np.isfinite(heights_m).mean() > 0.4


def test_without_static_layers_the_orbit_gives_the_line_of_sight(stack, out, tmp_path):
    assert form(stack, "--no-unwrap", dates=(0, 1)) == 0
    true = read_map(out / "t165/line_of_sight.tif")[0]
    for path in stack.glob("*/*/static*.h5"):
        path.unlink()
    assert form(stack, "--no-unwrap", dates=(0, 1)) == 0
    assert (out / "t165/height.tif").exists()  # less does not replace more
    shutil.rmtree(out)
    assert form(stack, "--no-unwrap", dates=(0, 1)) == 0
    assert not (out / "t165/height.tif").exists()
    heights, mask = network(out)["warnings"]
    assert "heights" in heights and "layover and shadow" in mask
    assert 3e-4 < abs(read_map(out / "t165/line_of_sight.tif")[0] - true).max() < 1e-3  # for 1 km


def test_layover_and_shadow_have_no_displacement(stack, out):
    with h5py.File(min(stack.glob("*/*/static*.h5")), "r+") as file:
        mask = file["data/layover_shadow_mask"]
        mask[800:840, 600:680], mask[900:940, 600:680] = 1, 2
    assert form(stack, dates=(0, 1)) == 0
    mask = read_map(out / "t165/mask.tif")[0]
    assert [np.sum(mask == value) for value in (1, 2)] == pytest.approx([100, 100], abs=21)
    assert np.isfinite(read_map(out / pair_name(0, 1) / "phase.tif")[0][mask > 0]).all()
    assert np.isnan(read_map(out / pair_name(0, 1) / "displacement.tif")[0][mask > 0]).all()


@pytest.mark.parametrize(("width_deg", "is_crossed"), [(0.0004, True), (0.004, False)])
def test_a_river_is_crossed_and_a_strait_is_not(stack, out, tmp_path, width_deg, is_crossed):
    water = write_water(
        tmp_path / "water.tif", lambda _, lat: abs(lat - 23.31) < width_deg / 2, nodata=0
    )
    assert form(stack, dates=(0, 1)) == 0
    assert form(stack, "--water-mask", water, dates=(0, 1)) == 0
    assert form(stack, "--posting", 50, dates=(0, 1)) == 0  # with the flag forgotten
    towards_m, _, lat = read_map(out / pair_name(0, 1) / "displacement.tif")
    is_water = read_map(out / "t165/mask.tif")[0] == 4
    assert abs(lat[is_water] - 23.31).max() < width_deg and np.isnan(towards_m[is_water]).all()
    assert np.isfinite(towards_m[lat < 23.3]).any() == is_crossed
    assert read_map(out / pair_name(0, 1) / "components.tif")[0][lat < 23.3].max() == 2 - is_crossed


def test_the_downloaded_water_mask_is_used_once_it_has_its_record(stack, out):
    path = write_water(
        water_mask_path(stack), lambda _, lat: np.where(lat > 23.38, 255, lat < 23.29)
    )
    assert form(stack, "--no-unwrap", dates=(0, 1)) == 0
    assert not read_map(out / "t165/mask.tif")[0].any()
    record_download(path, path)
    assert form(stack, "--no-unwrap", dates=(0, 1)) == 0
    mask, _, lat = read_map(out / "t165/mask.tif")
    assert (mask[lat < 23.289] == 4).all() and not mask[lat > 23.291].any()


def test_a_water_mask_whose_longitudes_pass_180_is_placed(tmp_path):
    path = write_water(tmp_path / "water.tif", lambda lon, lat: lon > 180, west=179.9)
    x_m, y_m = from_lon_lat(32660, 180, 23.35)
    size = {"x_spacing_m": 2000, "y_spacing_m": 2000, "shape": (1, 4)}
    grid = MapGrid(epsg=32660, west_m=x_m - 4000, north_m=float(y_m), **size)
    assert _water(grid, path).tolist() == [[0, 0, 1, 1]]


def test_a_pair_that_is_a_cycle_off_is_named(stack, out, monkeypatch, capsys):
    unwrap = displacement.TrackUnwrapper._unwrap

    def spoilt(unwrapper, pair):
        unwrapped = unwrap(unwrapper, pair)
        unwrapped.phase_rad[-60:] += 2 * np.pi * (pair.name == pair_name(1, 4))
        return unwrapped

    monkeypatch.setattr(displacement.TrackUnwrapper, "_unwrap", spoilt)
    assert form(stack, "--connections", 3) == 0
    assert network(out)["failing_closure"] == [[pair_name(1, 4)]]
    assert f"{pair_name(1, 4)} fails the closure" in capsys.readouterr().err
    cslc_s1.export_mintpy(out, out.parent / "mintpy")
    assert {*network(out)["pairs"]} - {*described(out.parent / "mintpy", "export")["pairs"]} == {
        pair_name(1, 4)
    }


def test_ground_that_is_shown_late_has_moved_in_the_direction_of_flight(late, out, capsys):
    assert form(late, "--no-unwrap", dates=(4, 5)) == 0
    (moved_m, deviation_m), _, lat = read_map(out / pair_name(4, 5) / "along_track.tif")
    assert np.nanmedian(moved_m) == pytest.approx(LATE_S * BEAM_M_S, abs=0.01)
    assert np.nanmedian(deviation_m) == pytest.approx(np.nanstd(moved_m), rel=0.5)
    assert 1000 < 111_000 * np.ptp(lat[np.isfinite(moved_m)]) < 3000
    about = described(out / pair_name(4, 5))["along_track"]
    # The two looks of IW2 lie about 4 kHz apart.
    assert about["wraps_at_m"] == pytest.approx(BEAM_M_S / 4000 / 2, rel=0.05)
    assert (about["removed_by_esd_m"], about["still_holds"]) == (0, [])
    assert "stack --esd" in capsys.readouterr().err


def test_what_esd_has_removed_is_stated_and_a_date_without_an_offset_says_why(late, out, capsys):
    for burst in (0, 1):
        for date, offset in (4, {"deviation_s": 0.0}), (5, {"unmeasured": "It is all snow."}):
            with h5py.File(product(late, burst, date), "r+") as file:
                group = file["metadata/processing_information"]
                config = yaml.safe_load(group.pop("runconfig")[()])
                luts = config["runconfig"]["groups"]["processing"]["correction_luts"]
                luts |= {"esd": True, "esd_offset": offset}
                group["runconfig"] = yaml.safe_dump(config)
                group["parameters/azimuth_esd_offset"][()] = -20e-6 * (date == 4)
    assert form(late, "--no-unwrap", dates=(4, 5)) == 0
    log = capsys.readouterr().err
    assert "has no timing offset. It is all snow." in log and "--esd" not in log
    removed_m = described(out / pair_name(4, 5))["along_track"]["removed_by_esd_m"]
    assert removed_m == pytest.approx(20e-6 * BEAM_M_S, rel=0.02)


def test_an_overlap_is_cut_along_its_middle_and_opposite_steps_are_motion(stack, out, capsys):
    def ones(image, lon, lat):
        return image * 0 + 1

    def sides(sign):
        """As if the two sides of a fault had moved opposite ways: the looks turn opposite ways."""
        return lambda image, lon, lat: image * 0 + np.exp(0.7j * sign * np.sign(lon + 88.497))

    for burst, sign in (0, 1), (1, -1):
        repaint(product(stack, burst, 0), ones)
        repaint(product(stack, burst, 1), sides(sign))
    assert form(stack, "--no-unwrap", dates=(0, 1)) == 0
    (step,) = described(out / pair_name(0, 1))["steps"]
    assert (step["least_rad"], step["greatest_rad"]) == pytest.approx((-1.4, 1.4), abs=0.2)
    log = capsys.readouterr().err
    assert "has moved along the track" in log and "--esd" not in log
    phase_rad, lon, _ = read_map(out / pair_name(0, 1) / "phase.tif")
    overlap = np.isfinite(read_map(out / pair_name(0, 1) / "along_track.tif")[0][0])
    west = phase_rad[overlap & (lon < -88.498)]
    assert abs(west) == pytest.approx(0.7, abs=1e-5)  # and no blend of the two
    assert np.mean(west > 0) == pytest.approx(0.5, abs=0.05)


def test_a_step_between_swaths_and_the_products_own_warnings_are_shown(stack, out, capsys):
    name = BURSTS[0].replace("iw2", "iw3")
    for date in (0, 1):
        (folder := stack / name / DAYS[date]).mkdir(parents=True)
        copy = shutil.copy(product(stack, 0, date), folder / f"{name}_{DAYS[date]}.h5")
        with h5py.File(copy, "r+") as file:
            del file["identification/burst_id"], file["metadata/processing_information/warnings"]
            file["identification/burst_id"] = np.bytes_(name)
            file["metadata/processing_information/warnings"] = "The DEM has voids." * date
            file["data/VV"][...] *= np.exp(-1.5j * date)
    for _ in range(2):
        assert form(stack, "--no-unwrap", dates=(0, 1)) == 0
        log = capsys.readouterr().err
        assert "+1.50 rad between the swaths" in log
        assert f"{name} {DAYS[1]}: The DEM has voids." in log


def test_the_bursts_of_a_pass_align_and_a_subset_goes_to_zarr(stack, tmp_path):
    first, second = xarray.align(*(cslc_s1.open_stack(stack, burst) for burst in BURSTS))
    assert first.time.dt.strftime("%Y%m%d").values.tolist() == list(DAYS[:5])
    assert (second.start_time - first.start_time).dt.seconds.values.tolist() == [2] * 5
    subset = cslc_s1.open_stack(stack, BURSTS[0], chunks={"y": 128})[["VV"]].isel(
        y=slice(600, 1000)
    )
    subset.chunk(y=1024, x=2048).to_zarr(tmp_path / "subset.zarr")
    np.testing.assert_array_equal(xarray.open_zarr(tmp_path / "subset.zarr").VV, subset.VV)
