import os

import pytest

from cslc_s1.errors import InputError, OutputError
from cslc_s1.io.files import check_writable, files_among, walk


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def walked(folder, *whole):
    return [path.relative_to(folder).as_posix() for path in walk(folder, *whole)]


def test_hidden_names_are_passed_over_but_the_top_folder_may_have_one(tmp_path):
    top = tmp_path / ".data"
    touch(top, "b", "a/c", ".b.part", "a/._c", ".cache/d", "__MACOSX/a/c")
    assert walked(top) == ["a/c", "b"]


def test_a_folder_that_is_taken_whole_is_not_entered(tmp_path):
    touch(tmp_path, "2024/a.SAFE/manifest.safe", "b.zip")
    assert walked(tmp_path, lambda path: path.suffix == ".SAFE") == ["2024/a.SAFE", "b.zip"]


def test_links_are_followed_and_a_folder_is_entered_once(tmp_path):
    touch(tmp_path, "top/z/own", "elsewhere/far", "single")
    for name, target in ("a", "top/z"), ("b", "elsewhere"), ("c", "elsewhere"), ("d", "single"):
        (tmp_path / "top" / name).symlink_to(tmp_path / target)
    assert walked(tmp_path / "top") == ["z/own", "b/far", "d"]


def test_no_link_leads_back_up(tmp_path):
    touch(tmp_path, "top/a/file", "beside")
    for name, target in ("here", "."), ("parent", ".."), ("above", "../.."):
        (tmp_path / "top/a" / name).symlink_to(target)
    assert walked(tmp_path / "top") == ["a/file"]


def test_a_broken_link_is_yielded_for_its_reader_to_name(tmp_path):
    (tmp_path / "gone").symlink_to("nowhere")
    (tmp_path / "loop").symlink_to("loop")
    assert walked(tmp_path) == ["gone", "loop"]


def test_a_folder_that_cannot_be_listed_is_named(tmp_path, caplog):
    assert walked(tmp_path / "absent") == []
    assert "absent is left out" in caplog.text


def test_a_pattern_chooses_among_a_folders_files_and_not_among_those_given(tmp_path):
    touch(tmp_path, "in/a.H5", "in/b.txt", "c.txt")
    given = [tmp_path / "in", tmp_path / "c.txt", tmp_path / "in/a.H5"]
    assert files_among(given, r".*\.h5", "a.h5") == [given[2], given[1]]
    with pytest.raises(InputError, match=r"no file with a name like a\.nc"):
        files_among(given, r".*\.nc", "a.nc")


def test_a_writable_folder_is_accepted_and_not_made(tmp_path):
    check_writable(tmp_path / "new/deeper")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["file", "file/below", "broken", "broken/below"])
def test_an_output_folder_is_refused_where_something_else_stands(tmp_path, name):
    touch(tmp_path, "file")
    (tmp_path / "broken").symlink_to("nowhere")
    with pytest.raises(OutputError, match=r"--report .* is not a folder"):
        check_writable(tmp_path / name, "--report")


def test_an_output_folder_is_refused_below_a_read_only_one(tmp_path, monkeypatch):
    # Root may write anywhere, so a mode cannot be relied on to deny access.
    monkeypatch.setattr(os, "access", lambda path, mode: path != tmp_path or not mode & os.W_OK)
    with pytest.raises(OutputError, match="is read-only"):
        check_writable(tmp_path / "new")


def test_a_name_that_is_not_utf8_is_left_out_with_a_warning(tmp_path, caplog):
    for name in b"donn\xe9es.zip", "données.zip".encode():
        (tmp_path / os.fsdecode(name)).touch()
    assert list(walk(tmp_path)) == [tmp_path / "données.zip"]
    assert r"donn\udce9es.zip' is left out" in caplog.text
