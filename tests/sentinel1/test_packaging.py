"""A SAFE as a folder or a zip, its XML, and its TIFFs."""

import random
import shutil
import tracemalloc
import zipfile
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from osgeo import gdal

from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.io.xml import XmlNode
from cslc_s1.sentinel1 import member_stream
from cslc_s1.sentinel1.checksums import verify_member
from cslc_s1.sentinel1.measurement import measurement_member
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.sentinel1.safe import Safe
from tests.burst_db.samples import REAL_SAFES, real_safe
from tests.damage import may_refuse

LINES, SAMPLES, BURSTS = 40, 64, 3
PIXELS = np.random.default_rng(1).integers(-300, 300, (BURSTS, LINES, SAMPLES, 2), np.int16)
WINDOW = Window(2, 38, 5, 60)


@pytest.fixture
def safe(scene, tmp_path):
    """The scene's annotation, with a tiny TIFF."""
    ignored = shutil.ignore_patterns("*.tiff", "calibration")
    folder = shutil.copytree(scene.safe, tmp_path / scene.safe.name, ignore=ignored)
    write_tiff(folder)
    return folder


def write_tiff(safe, options=("BLOCKYSIZE=1",), kind=gdal.GDT_CInt16, gain=1):
    path = safe / f"measurement/{next(safe.glob('annotation/*.xml')).stem}.tiff"
    driver = gdal.GetDriverByName("GTiff")
    with driver.Create(str(path), SAMPLES, BURSTS * LINES, 1, kind, list(options)) as tiff:
        tiff.WriteArray(gain * (PIXELS @ [1, 1j]).reshape(-1, SAMPLES))
    return path


def zipped(safe, name="safe.zip", root="x.SAFE/", method=zipfile.ZIP_DEFLATED, more=(), slash="/"):
    with zipfile.ZipFile(safe.parent / name, "w", method) as archive:
        for path in sorted(safe.rglob("*.*")):
            member = (root + path.relative_to(safe).as_posix()).replace("/", slash)
            archive.writestr(member, path.read_bytes())
        for member in more:
            archive.writestr(member, b"")
    return safe.parent / name


def pixels_of(path, indices=range(BURSTS), verify=True):
    burst = replace(Safe(path).bursts("VV")[0], shape=(LINES, SAMPLES))
    with PixelReader(verify) as reader:
        return np.array([reader.read(replace(burst, index=i), WINDOW) for i in indices])


def assert_same_pixels(path):
    assert np.array_equal(pixels_of(path), PIXELS[:, *WINDOW.slices])


@pytest.mark.parametrize("tag", REAL_SAFES)
def test_every_real_safe_is_read_without_a_warning(shared, tag, caplog):
    safe = Safe(real_safe(shared, tag))
    assert safe.bursts(safe.polarizations[0]) and not caplog.text


@pytest.mark.parametrize(
    "settings",
    [
        {"method": zipfile.ZIP_STORED},
        {"root": ""},
        {"root": "./x.SAFE/"},
        {"root": "a/b c/été.SAFE/", "more": ["__MACOSX/a/manifest.safe", "a/._manifest.safe"]},
        {"slash": "\\"},
        {"name": "download"},
        {"name": 'l\'été "1" {a} [b].ZIP'},
        {"name": "a}b.zip", "root": "{x/"},
    ],
    ids=str,
)
def test_zips_of_any_shape_and_name(safe, settings):
    assert_same_pixels(zipped(safe, **settings))


def test_a_folder_renamed_or_given_by_its_parent_or_manifest(safe):
    folder = safe.rename(safe.with_name('l\'été "1" {a [b]'))
    for path in folder, folder.parent, folder / "manifest.safe":
        assert_same_pixels(path)


def test_links_are_followed_but_not_in_circles(safe):
    (safe / "measurement").symlink_to((safe / "measurement").rename(safe.parent / "elsewhere"))
    for name, target in {"a": ".", "b": "..", "annotation/c": "..", "d": "d", "e": "gone"}.items():
        (safe / name).symlink_to(target)
    (safe / "measurement/back").symlink_to(safe)
    assert len(Safe(safe).archive.members) == 3
    assert_same_pixels(safe)


@pytest.mark.parametrize("as_zip", [False, True])
@pytest.mark.parametrize(
    "settings",
    [
        {"options": ["ENDIANNESS=BIG"]},
        {"options": ["TILED=YES", "BLOCKXSIZE=16", "BLOCKYSIZE=16"]},
        {"options": ["TILED=YES", "BLOCKXSIZE=64", "BLOCKYSIZE=32"]},
        {"options": ["COMPRESS=DEFLATE"]},
        {"options": ["BLOCKYSIZE=120"]},
        {"options": ["BLOCKYSIZE=7", "BIGTIFF=YES"]},
        {"kind": gdal.GDT_CFloat32},
    ],
    ids=str,
)
def test_tiff_layouts_give_the_same_pixels(safe, settings, as_zip):
    write_tiff(safe, **settings)
    assert_same_pixels(zipped(safe) if as_zip else safe)


def test_pixels_that_are_not_esas_are_refused(safe):
    write_tiff(safe, kind=gdal.GDT_CFloat32, gain=0.01)
    with pytest.raises(InputError, match="16-bit integers"):
        pixels_of(safe)
    write_tiff(safe).unlink()
    with pytest.raises(InputError, match=r"\.tiff is missing"):
        pixels_of(safe)


@pytest.mark.parametrize("length", [0, 5, 100, 200, 500, 800, 20_000, -1])
def test_a_truncated_tiff_is_refused_even_for_its_first_burst(safe, length):
    path = write_tiff(safe)
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(InputError, match=r"\.tiff cannot be read"):
        pixels_of(safe, [0])


def test_a_tiff_is_inflated_once_for_its_crc_and_once_for_further_bursts(safe, monkeypatch):
    sizes, inflate = [], member_stream._DeflatedStream._inflate

    def counted(stream, most):
        sizes.append(len(piece := inflate(stream, most)))
        return piece

    monkeypatch.setattr(member_stream._DeflatedStream, "_inflate", counted)
    path, size = zipped(safe), write_tiff(safe).stat().st_size
    for indices, verify, passes in ([1], True, 1), ([0, 1, 2], True, 2), ([0, 1, 2], False, 1):
        sizes.clear()
        pixels_of(path, indices, verify)
        assert sum(sizes) / size == pytest.approx(passes, abs=0.03)
    assert np.array_equal(pixels_of(path, [2, 0, 1]), PIXELS[[2, 0, 1]][:, *WINDOW.slices])


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
@pytest.mark.parametrize("options", [["BLOCKYSIZE=1"], ["ENDIANNESS=BIG"]], ids=str)
def test_no_burst_is_read_from_a_member_with_one_wrong_bit(safe, method, options):
    tiff = write_tiff(safe, options)
    sound = tiff.read_bytes()
    whole = Safe(zipped(safe, method=method))
    member = measurement_member(whole.archive, whole.bursts("VV")[0])
    verify_member(whole.archive, member)
    tiff.write_bytes(damaged := sound[:-9] + bytes([sound[-9] ^ 1]) + sound[-8:])
    path = zipped(safe, "damaged.zip", method=method)
    crcs = (zlib.crc32(content).to_bytes(4, "little") for content in (damaged, sound))
    path.write_bytes(path.read_bytes().replace(*crcs))

    burst = replace(Safe(path).bursts("VV")[0], shape=(LINES, SAMPLES))
    with PixelReader() as reader:
        for index in range(BURSTS):
            with pytest.raises(InputError, match=r"\.tiff cannot be read"):
                reader.read(replace(burst, index=index), WINDOW)
    with pytest.raises(InputError, match=r"\.tiff.*checksum is wrong"):
        verify_member(Safe(path).archive, member)
    assert pixels_of(safe, [0])[0].shape == (*WINDOW.shape, 2)  # a folder has no CRC
    if options == ["BLOCKYSIZE=1"]:
        assert np.array_equal(pixels_of(path, [0], verify=False)[0], PIXELS[0][WINDOW.slices])


@given(st.integers(0, 10**6), st.sampled_from(["anywhere", "list", "cut"]))
@example(0, "nowhere")
def test_a_damaged_zip_gives_the_true_pixels_or_our_own_error(safe, seed, where):
    path, choose = zipped(safe, f"{seed}{where}.zip"), random.Random(seed).randrange
    content = bytearray(path.read_bytes())
    at = choose(len(content) - 400 if where == "list" else 0, len(content))
    if where != "nowhere":
        content[at] ^= choose(1, 256)
    path.write_bytes(content[:at] if where == "cut" else content)
    with may_refuse(where != "nowhere"):
        assert_same_pixels(path)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"more": ["x.SAFE/../../outside"]}, "leads outside"),
        ({"root": "/x.SAFE/"}, "leads outside"),
        ({"more": ["y.SAFE/manifest.safe"]}, "holds 2 manifest"),
        ({"more": list(map(str, range(10_000)))}, "more than 10,000 files"),
        ({"more": [str(n).zfill(60_000) for n in range(150)]}, "more than 10,000 files"),
        ({"method": zipfile.ZIP_BZIP2}, "Unzip it first"),
    ],
    ids=range(6),
)
def test_bad_zips_are_refused_by_cause(safe, settings, cause):
    with pytest.raises(InputError, match=rf"safe\.zip.*{cause}"):
        Safe(zipped(safe, **settings))


@pytest.mark.parametrize(
    ("field", "value", "cause"), [("flag_bits", 1, "encrypted"), ("file_size", 1 << 40, "32 GiB")]
)
def test_encrypted_and_huge_members_are_refused_from_the_list(safe, field, value, cause):
    with zipfile.ZipFile(path := zipped(safe), "a") as archive:
        archive.writestr("x.SAFE/other", b"")
        setattr(archive.infolist()[-1], field, value)
    with pytest.raises(InputError, match=cause):
        Safe(path)


def test_xml_that_expands_is_refused_in_bounded_memory(tmp_path):
    path = tmp_path / "safe.zip"
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("manifest.safe", "w") as member,
    ):
        for _ in range(200):
            member.write(bytes(1 << 20))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"manifest\.safe is over the limit for XML of 32 MiB"):
            Safe(path)
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


def test_entities_web_pages_and_masses_of_tags_are_refused(tmp_path):
    (other := tmp_path / "other.txt").write_text("from another file")
    nested = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    for text, cause in (
        (f'<!DOCTYPE a [<!ENTITY e SYSTEM "{other.as_uri()}">]><a>&e;</a>', "DOCTYPE"),
        (f'<!DOCTYPE a [<!ENTITY e0 "x">{nested}]><a>&e12;</a>', "DOCTYPE|not whole XML"),
        ("<a>" * 10_000 + "</a>" * 10_000, "not whole XML"),
        ("<a>" + "<b/>" * 2_100_000 + "</a>", "2,000,000 tags"),
        ("<!DOCTYPE html><html><p>Log in</html>", "web page"),
        ("", "not whole XML"),
    ):
        with pytest.raises(InputError, match=cause):
            XmlNode.parse(text.encode(), "a.xml")


def test_a_folder_of_one_safe_and_further_zips_is_not_taken_for_that_safe(scene, tmp_path):
    (tmp_path / scene.safe.name).symlink_to(scene.safe)
    (tmp_path / f"{scene.safe.stem}.zip").touch()
    assert Safe(tmp_path).polarizations == ("VV",)
    (tmp_path / "S1A_IW_SLC__another.zip").touch()
    with pytest.raises(InputError, match="folder of products"):
        Safe(tmp_path)


def test_a_file_of_another_kind_is_not_called_a_damaged_download(scene):
    with pytest.raises(InputError, match="is not a zip file"):
        Safe(scene.dem)
