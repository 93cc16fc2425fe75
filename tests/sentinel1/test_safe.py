import re
import shutil
import warnings

import numpy as np
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cslc_s1.burst_db.ids import identify, synchronisation_warning
from cslc_s1.errors import InputError
from cslc_s1.geometry.footprint import footprint
from cslc_s1.io.xml import XmlNode
from cslc_s1.processing.inventory import list_bursts
from cslc_s1.sentinel1.annotation import read_swath
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.sentinel1.tops import lost_spectrum_share
from tests.burst_db.samples import real_safe
from tests.damage import may_refuse


@pytest.fixture
def copied(scene, tmp_path):
    return shutil.copytree(
        scene.safe, tmp_path / "renamed", ignore=shutil.ignore_patterns("*.tiff")
    )


@pytest.mark.parametrize(
    ("tag", "swath", "orbit_time"),
    [
        ("07B5", 1, "20141003"),
        ("F396", 2, "20220827"),
        ("6E2D", 3, "20221010"),
        ("D6E2", 2, "20221024"),
    ],
)
def test_our_values_are_s1readers(shared, tag, swath, orbit_time):
    s1reader = pytest.importorskip("s1reader")
    path, orbit = real_safe(shared, tag), next(shared.glob(f"data/orbits/*_V{orbit_time}*"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        references = s1reader.load_bursts(str(path), str(orbit), swath, "vv", flag_apply_eap=False)
    for ours, theirs in zip(Safe(path).bursts("VV", [swath]), references, strict=True):
        acquisition, valid, band = ours.acquisition, ours.valid, ours.range_band
        assert (ours.start, ours.shape, ours.index) == (
            theirs.sensing_start,
            theirs.shape,
            theirs.i_burst,
        )
        assert (acquisition.platform, acquisition.absolute_orbit, acquisition.ipf_version) == (
            theirs.platform_id,
            theirs.abs_orbit_number,
            str(theirs.ipf_version),
        )
        assert ours.ascending == (theirs.orbit_direction == "Ascending")
        assert (valid.top, valid.bottom - 1) == (theirs.first_valid_line, theirs.last_valid_line)
        assert (valid.left, valid.right - 1) == (
            theirs.first_valid_sample,
            theirs.last_valid_sample,
        )
        assert band.window == theirs.range_window_type
        for value, reference in (
            (ours.line_interval_s, theirs.azimuth_time_interval),
            (ours.near_range_m, theirs.starting_range),
            (ours.range_spacing_m, theirs.range_pixel_spacing),
            (ours.wavelength_m, theirs.wavelength),
            (ours.steering_rate_rad_s, theirs.azimuth_steer_rate),
            (ours.chirp_rate_hz_s, theirs.range_chirp_rate),
            (1 / ours.pri_s, theirs.prf_raw_data),
            (ours.rank, theirs.rank),
            (band.bandwidth_hz, theirs.range_bandwidth),
            (band.window_coefficient, theirs.range_window_coefficient),
        ):
            assert value == pytest.approx(reference, rel=1e-9)
        # s1reader takes the middle at n / 2, and the ATBD at (n - 1) / 2.
        assert ours.iw2_mid_range_m + ours.range_spacing_m / 2 == pytest.approx(
            theirs.iw2_mid_range
        )
        for range_m in ours.range_m(np.array([0, ours.shape[1]])):
            assert ours.fm_rate(range_m) == pytest.approx(theirs.azimuth_fm_rate.eval(range_m))
            assert ours.doppler_centroid(range_m) == pytest.approx(
                theirs.doppler.poly1d.eval(range_m)
            )
        if tag != "07B5":  # which s1reader puts on the manifest's wrong track
            assert str(identify(ours)) == str(theirs.burst_id)


def test_a_real_burst_on_the_antimeridian_with_a_first_valid_sample_of_zero(shared, scene):
    path = next(shared.glob("data/annotation/*2250*"))
    root = XmlNode.parse(path.read_bytes(), str(path))
    bursts = read_swath(root, path.name, Safe(scene.safe).acquisition, None)
    assert len(bursts) == len(root.all("swathTiming/burstList/burst"))
    assert min(burst.valid.left for burst in bursts) == 0
    outlines = [footprint(*burst.outline()) for burst in bursts]
    assert all(shape.is_valid and shape.area < 1 for shape in outlines)
    assert any(shapely.get_num_geometries(shape) == 2 for shape in outlines)


def test_a_safe_without_a_geolocation_grid_still_has_footprints(scene, copied):
    path = next(copied.glob("annotation/*.xml"))
    path.write_text(re.sub(r"(?s)<geolocationGrid>.*</geolocationGrid>", "", path.read_text()))
    (listed,) = list_bursts(copied)
    assert str(listed.burst_id) == scene.burst_ids[0]
    assert listed.footprint.contains(shapely.Point(-118.05, 34.8))


@pytest.mark.parametrize(("old", "new"), [(">SLC<", ">GRD<"), (">IW<", ">EW<"), (">IW<", ">SM<")])
def test_other_kinds_of_product_are_refused(copied, old, new):
    manifest = copied / "manifest.safe"
    manifest.write_text(manifest.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{new[1:-1]}.*Only IW SLC"):
        Safe(copied)


@settings(max_examples=150)
@given(
    st.booleans(),
    st.integers(0, 10**6),
    st.sampled_from(["", "0", "-1", "nan", "1e300", "x", "9" * 30, "0001-01-01"]),
)
@example(True, 0, None)
def test_a_damaged_value_ends_in_our_own_error(copied, in_manifest, place, value):
    paths = sorted(copied.glob("manifest.safe" if in_manifest else "annotation/*.xml"))
    path = paths[place // 1000 % len(paths)]
    whole = path.read_text()
    fields = {m[1]: m.span(2) for m in re.finditer(r"<([\w:]+)[^>]*>([^<]*\w[^<]*)</", whole)}
    start, stop = fields[sorted(fields)[place % len(fields)]]
    path.write_text(whole if value is None else whole[:start] + value + whole[stop:])
    try:
        with may_refuse(value is not None):
            assert all(item.footprint.is_valid for item in list_bursts(copied))
    finally:
        path.write_text(whole)


@pytest.mark.parametrize("tag", ["07B5", "F396", "93A7", "33AD"])
def test_iw2s_mid_range_is_derived_to_230_m(shared, tag):
    safe = Safe(real_safe(shared, tag))
    for burst in {each.swath: each for each in safe.bursts("VV", [1, 3])}.values():
        member = burst.annotation_member
        alone = read_swath(safe.archive.xml(member), member, safe.acquisition, None)[0]
        assert alone.iw2_mid_range_derived and not burst.iw2_mid_range_derived
        assert alone.iw2_mid_range_m == pytest.approx(burst.iw2_mid_range_m, abs=230)


def test_real_processing_times_flags_and_synchronisation(shared):
    safe = Safe(real_safe(shared, "BA76"))
    bursts = safe.bursts("VV")
    assert safe.acquisition.processed.isoformat() == "2023-01-08T15:52:25"
    assert [burst.doppler_centroid.unreliable for burst in bursts] == [False] * 8 + [True]
    assert not any(map(synchronisation_warning, bursts))  # the farthest out of step, by 0.08 s


def test_the_spectrum_lost_follows_the_doppler_sweep(shared):
    burst = Safe(real_safe(shared, "7768")).bursts("VV", [1])[0]
    # IW1 sweeps about 5.3 kHz in the 3.08 s of a burst, and 327 Hz are processed.
    assert lost_spectrum_share(burst, -0.005) == pytest.approx(0.005 * 5300 / 3.08 / 327, rel=0.05)
    assert (lost_spectrum_share(burst, 0), lost_spectrum_share(burst, 0.5)) == (0, 1)
