import pytest

from cslc_s1.errors import InputError
from cslc_s1.io.fingerprint import fingerprint


def test_a_small_file_gives_its_sha256(tmp_path):
    (tmp_path / "a").write_bytes(b"abc")
    fips_180_example = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    assert fingerprint(tmp_path / "a") == f"sha256:{fips_180_example}"


def test_a_huge_file_is_told_apart_by_its_size_and_its_ends(tmp_path):
    def sparse(size, place):
        with (tmp_path / "huge").open("wb") as file:
            file.truncate(size)
            file.seek(place)
            file.write(b"x")
        return fingerprint(tmp_path / "huge")

    size = 1 << 28
    assert sparse(size, 0) == sparse(size, 0)
    assert len({sparse(size, 0), sparse(size, 1), sparse(size, size - 1), sparse(size + 1, 0)}) == 4


def test_a_folder_keeps_its_fingerprint_when_renamed_but_not_when_changed(tmp_path):
    (tmp_path / "a/sub").mkdir(parents=True)
    (tmp_path / "a/sub/file").write_text("one")
    before = fingerprint(tmp_path / "a")
    moved = (tmp_path / "a").rename(tmp_path / "l'été 2")
    (moved / ".DS_Store").write_text("litter")
    assert fingerprint(moved) == before
    (moved / "sub/file").write_text("two")
    assert fingerprint(moved) != before


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent cannot be read"):
        fingerprint(tmp_path / "absent")
