"""Predictions against the geolocation grids of real products, which their processors computed."""

import gzip
import shutil
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest
from lxml import etree

from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.sentinel1.annotation import read_records
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.surveying.orbit import ChebyshevOrbit
from cslc_s1.surveying.run import open_images
from tests import other_sensors as made
from tests.survey_runs import LIGHT_M_S, NO_TIDES, survey

pytestmark = pytest.mark.usefixtures("no_plots")


def real(shared, pattern):
    (path,) = (shared / "data/other_modes").glob(pattern)
    return path


def numbers(points, *tags):
    return np.array([[float(point.findtext(tag)) for point in points] for tag in tags])


def misfits(orbit, grid):
    """The grid's own times less our prediction: seconds of azimuth, and metres of range."""
    late_s, far_m = np.empty((2, len(grid.times_s)))
    for second in np.unique(grid.times_s.round()):
        own, vectors = grid.times_s.round() == second, (orbit.positions_m, orbit.velocities_m_s)
        arc = ChebyshevOrbit.centred(orbit.times_s, *vectors, second)
        los = LineOfSight.of(arc, *grid.places[:, own], second)
        late_s[own] = grid.times_s[own] - los.time_s
        far_m[own] = grid.ranges_s[own] * LIGHT_M_S / 2 - los.range_m
    return late_s, far_m


def esa_grid(root, epoch):
    points = root.findall(".//geolocationGridPoint")
    times = [datetime.fromisoformat(point.findtext("azimuthTime")) for point in points]
    return SimpleNamespace(
        times_s=np.array([(time - epoch).total_seconds() for time in times]),
        ranges_s=numbers(points, "slantRangeTime")[0],
        places=numbers(points, "longitude", "latitude", "height"),
        pixels=numbers(points, "line", "pixel"),
    )


@pytest.mark.parametrize("pattern", ["S1A_S3*", "S1C_S3*", "S1A_EW*"])
def test_every_sentinel_1_grid_is_met_to_its_rounding(shared, pattern):
    archive = SafeArchive.open(real(shared, pattern))
    members = [name for name in archive.members if name.startswith("annotation/s1")]
    assert len(members) == 2
    for root in map(archive.xml, members):
        epoch = root.time("adsHeader/startTime")
        late_s, far_m = misfits(read_records(root, epoch)[0], esa_grid(root.element, epoch))
        # The grid's times, and those of the state vectors, are each cut to a microsecond.
        assert np.abs(late_s).max() < 2.2e-6 and np.abs(far_m).max() < 2e-5


@pytest.mark.parametrize("pattern", ["S1A_S3*", "S1C_S3*"])
def test_a_stripmaps_grid_refers_its_bistatic_shift_to_its_own_middle(shared, pattern, tmp_path):
    shutil.unpack_archive(real(shared, pattern), tmp_path)
    (annotation,) = tmp_path.glob("*.SAFE/annotation/*-vv-*.xml")
    safe, root = annotation.parents[1], etree.parse(annotation).getroot()
    with open_images(safe, pytest.fail) as (image,):
        grid, ours = esa_grid(root, image.grid.epoch), image.grid
        mid_s = 2 * image.radar_at(SimpleNamespace(time_s=0, range_m=8e5)).mid_range_m / LIGHT_M_S
    lines, samples = grid.pixels
    skew_s = (grid.ranges_s - mid_s) / 2
    assert grid.times_s == pytest.approx(ours.time_s(lines) + skew_s, abs=1.5e-6)
    # ESA steps by a sampling interval that is 3 parts in 100 million short.
    assert grid.ranges_s * LIGHT_M_S / 2 == pytest.approx(ours.range_m(samples), abs=0.0013)

    chosen = [23, 500, 900]
    patches = [made.SENTINEL_STRIPMAP.patch(lines[i], samples[i], 0.0) for i in chosen]
    made.write_tiff(safe / f"measurement/{annotation.stem}.tiff", ours.valid.shape, patches)
    table = made.write_reflectors(tmp_path / "grid.csv", grid.places.T[chosen])
    bare = "troposphere", "doppler", "fm_rate_mismatch"
    outcome = survey(tmp_path / "out", safe, "--reflectors", table, *NO_TIDES, *bare)
    # What ESA's grid lacks of the whole shift is the same everywhere.
    lacking_s = mid_s - int(root.findtext(".//rank")) * float(root.findtext(".//pri"))
    assert outcome.column("azimuth_s") == pytest.approx([lacking_s] * 3, abs=3e-6)
    assert outcome.column("range_m") == pytest.approx([0] * 3, abs=0.002)


def test_tandem_xs_grid_differs_by_the_shifts_that_it_annotates(shared, tmp_path):
    archive = real(shared, "*TSX*.tar.gz")
    shutil.unpack_archive(archive, tmp_path, filter="data")
    (georef,) = tmp_path.glob("*/*/ANNOTATION/GEOREF.xml")
    root = etree.parse(georef).getroot()
    points, near_s = root.findall(".//gridPoint"), float(root.findtext(".//tauReferenceTime"))
    with open_images(archive, pytest.fail) as (image,):
        ours = image.grid
    assert root.findtext(".//tReferenceTimeUTC") == f"{ours.epoch.isoformat()}Z"
    times_s, offsets_s, rows, columns = numbers(points, "t", "tau", "row", "col")
    grid = SimpleNamespace(
        times_s=times_s + ours.first_line_s,
        ranges_s=near_s + offsets_s,
        places=numbers(points, "lon", "lat", "height"),
    )
    delay_m = numbers(root.findall(".//rangeDelay"), "coefficient").sum() * LIGHT_M_S / 2
    shift_s = float(root.findtext(".//azimuthShift/coefficient"))
    late_s, far_m = misfits(image.orbit, grid)
    assert np.abs(far_m - delay_m).max() < 0.002 and np.abs(late_s - shift_s).max() < 1.5e-6
    lines, samples = ours.pixel(grid.times_s, grid.ranges_s * LIGHT_M_S / 2)
    # The grid counts from 1, and rounds down.
    assert np.abs([lines + 0.5 - rows, samples + 0.5 - columns]).max() < 0.501

    chosen = [70, 3900, 7600]
    patches = [made.TERRASAR_STRIPMAP.patch(lines[i], samples[i], 0.0) for i in chosen]
    (cosar,) = tmp_path.glob("*/*/IMAGEDATA/*.cos")
    made.write_cosar(cosar, ours.valid.shape, patches)
    assert cosar.stat().st_size == 2_446_757_000  # as annotated; it takes little of the disk
    table = made.write_reflectors(tmp_path / "grid.csv", grid.places.T[chosen])
    outcome = survey(
        tmp_path / "out", georef.parents[2], "--reflectors", table, *NO_TIDES, "troposphere"
    )
    cosar.unlink()
    assert outcome.column("range_m") == pytest.approx([delay_m] * 3, abs=0.002)
    assert outcome.column("azimuth_s") == pytest.approx([shift_s] * 3, abs=1.5e-6)
    assert outcome.summary["inputs"][0]["orbits"] == ["the product's own, SCIE, ITRF2014"]


def test_real_products_of_other_kinds_are_refused(shared, tmp_path, capsys):
    packed = real(shared, "TSX1*.xml.gz")
    (bistatic := tmp_path / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    table = made.write_reflectors(tmp_path / "one.csv", [(-107.25, 37.89, 3265)])
    products = bistatic, real(shared, "S1A_EW*")
    assert survey(tmp_path / "out", *products, "--reflectors", table).code == 3
    error = capsys.readouterr().err
    assert "half of a TanDEM-X pair" in error and "takes IW and stripmap SLC" in error
