"""Calibration, noise and RFI annotation: real files against s1reader, and damaged ones."""

import re
import shutil
import zipfile
from dataclasses import replace
from datetime import timedelta
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from packaging.version import Version

from cslc_s1.errors import InputError
from cslc_s1.sentinel1.radiometry import read_calibration, read_noise
from cslc_s1.sentinel1.rfi import read_rfi
from cslc_s1.sentinel1.safe import Safe

RFI = """<rfi><rfiBurstReportList><rfiBurstReport><swath>IW2</swath>
<azimuthTime>2024-01-01T00:00:00.000000</azimuthTime>
<inBandOutBandPowerRatio>9.5</inBandOutBandPowerRatio><frequencyDomainRfiBurstReport>
<numSubBlocks>3</numSubBlocks></frequencyDomainRfiBurstReport></rfiBurstReport>
</rfiBurstReportList></rfi>"""
READERS = {"calibration": read_calibration, "noise": read_noise, "rfi": read_rfi}


def real(shared, name, index=1):
    safe = Safe(next(shared.glob(f"data/safe/*_{name}.zip")))
    return safe.archive, safe.bursts("VV", [2])[index]


@pytest.mark.parametrize("name", ["07B5", "93A7"])
def test_calibration_and_noise_are_s1readers(shared, name):
    theirs = pytest.importorskip("s1reader.s1_annotation")
    archive, burst = real(shared, name, 3)
    version, (lines, samples) = Version(burst.acquisition.ipf_version), burst.shape

    def tree(kind):
        member = next(m for m in archive.members if re.search(f"/{kind}-.*iw2-slc-vv", m))
        with zipfile.ZipFile(archive.path) as file, file.open(archive.root + member) as content:
            return ElementTree.parse(content)

    annotation = theirs.CalibrationAnnotation.from_et(tree("calibration"), "")
    expected = theirs.BurstCalibration.from_calibration_annotation(annotation, burst.start)
    calibration = read_calibration(archive, burst)
    assert calibration.time == expected.azimuth_time
    assert calibration.beta_naught == pytest.approx(expected.beta_naught)
    for table in ("sigma_naught", "gamma", "dn"):
        assert getattr(calibration, table)(expected.pixel) == pytest.approx(
            getattr(expected, table)
        )

    annotation = theirs.NoiseAnnotation.from_et(tree("noise"), version, "")
    expected = theirs.BurstNoise.from_noise_annotation(
        annotation, burst.start, 3 * lines, 4 * lines - 1, version
    ).compute_thermal_noise_lut((lines, samples))
    line, sample = np.ogrid[burst.valid.top : burst.valid.bottom : 97, 0:samples:501]
    assert read_noise(archive, burst)(line, sample) == pytest.approx(expected[line, sample], 1e-6)


def test_rfi_report_of_a_mitigated_burst(shared):
    report = read_rfi(*real(shared, "BA76", 0))
    # The file's first report is of a burst before the slice: these are its second's figures.
    assert report.time.isoformat() == "2023-01-08T13:52:51.383925"
    assert (report.swath, report.mitigation_domain) == ("IW2", "TimeAndFrequency")
    assert len(report.figures) == 10
    assert report.figures["in_band_out_band_power_ratio"] == 11.47391
    assert report.figures["time_domain_rfi_report/percentage_affected_lines"] == 3.294574
    assert report.figures["frequency_domain_rfi_report/sub_block_size"] == 583


def test_a_safe_without_the_files_has_none(shared):
    archive, burst = real(shared, "6681")
    assert [read(archive, burst) for read in READERS.values()] == [None] * 3


@pytest.fixture(scope="module")
def editable(scene, tmp_path_factory):
    """A SAFE with all three files, its burst, and each file's path and content."""
    root = tmp_path_factory.mktemp("companions") / scene.safe.name
    shutil.copytree(scene.safe, root, ignore=shutil.ignore_patterns("*.tiff"))
    (root / "annotation/rfi-s1a-iw2-slc-vv-001.xml").write_text(
        RFI.replace("2024-01-01T00:00:00.000000", Safe(root).bursts("VV")[0].start.isoformat())
    )
    paths = {kind: next(root.rglob(f"{kind}-*.xml")) for kind in READERS}
    safe = Safe(root)
    return safe.archive, safe.bursts("VV")[0], {k: (p, p.read_text()) for k, p in paths.items()}


@pytest.mark.parametrize("kind", READERS)
def test_a_truncated_file_is_named_and_an_empty_list_is_no_error(editable, kind):
    archive, burst, files = editable
    path, text = files[kind]
    path.write_text(text[:200])
    with pytest.raises(InputError, match=f"{path.name} is not whole XML"):
        READERS[kind](archive, burst)
    path.write_text(f"<{kind}/>")
    assert READERS[kind](archive, burst) is None


@pytest.mark.parametrize("kind", READERS)
@given(
    place=st.integers(0, 10**6),
    junk=st.sampled_from(["", "nan", "3 2 1", "-1", "x", "1e999", "9" * 30, "<"]),
)
@example(place=0, junk=None)
def test_a_damaged_field_is_read_or_refused_by_name(editable, kind, place, junk):
    archive, burst, files = editable
    path, text = files[kind]
    fields = sorted(set(re.findall(r"[^>\s]</(\w+)>", text)))
    end = f"</{fields[place % len(fields)]}>"
    path.write_text(text if junk is None else re.sub(f">[^<]*{end}", f">{junk}{end}", text))
    try:
        assert READERS[kind](archive, burst).time.year == 2024
    except InputError as error:
        assert junk is not None and path.name in str(error)


def test_another_bursts_rfi_report_is_not_taken(editable):
    archive, burst, files = editable
    files["rfi"][0].write_text(files["rfi"][1])
    assert read_rfi(archive, burst).time == burst.start
    assert read_rfi(archive, replace(burst, start=burst.start + timedelta(seconds=2.76))) is None


@pytest.mark.parametrize("index", [0, 2])
def test_an_azimuth_noise_vector_of_one_value_holds_for_every_burst(editable, index):
    archive, burst, files = editable
    path, text = files["noise"]
    vector = (
        "<noiseAzimuthVector><firstAzimuthLine>0</firstAzimuthLine>"
        "<lastAzimuthLine>4499</lastAzimuthLine><line>0</line>"
        "<noiseAzimuthLut>1.25</noiseAzimuthLut></noiseAzimuthVector>"
    )
    path.write_text(re.sub("(?s)<noiseAzimuthVector>.*</noiseAzimuthVector>", vector, text))
    noise = read_noise(archive, replace(burst, index=index))
    assert noise.along_lines(np.array([0, 700, 1499])).tolist() == [1.25] * 3
