import errno
import shutil

import pytest

from cslc_s1.errors import OutputError
from cslc_s1.reporting.pages import publishing_report

NAMES = ("a.csv", "report.html", "summary.json")


def publish(folder, text):
    with publishing_report(folder) as draft:
        for name in NAMES:
            (draft / name).write_text(text)


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir() if file.is_file()}


def test_a_second_report_replaces_the_first_and_nothing_else(tmp_path):
    publish(tmp_path, "pass")
    (tmp_path / "notes.txt").write_text("mine")
    publish(tmp_path, "fail")
    assert contents(tmp_path) == dict.fromkeys(NAMES, "fail") | {"notes.txt": "mine"}


@pytest.mark.parametrize("unlucky", NAMES)
def test_a_full_disk_leaves_the_earlier_report_whole(tmp_path, monkeypatch, unlucky):
    def copy(source, draft):
        draft.write_text("fa")
        if source.name == unlucky:
            raise OSError(errno.ENOSPC, "")

    publish(tmp_path, "pass")
    monkeypatch.setattr(shutil, "copyfile", copy)
    for folder in (tmp_path, tmp_path / "new"):
        with pytest.raises(OutputError, match=f"{unlucky} cannot be written .No space"):
            publish(folder, "fail")
    assert contents(tmp_path) == dict.fromkeys(NAMES, "pass")
    assert not (tmp_path / "new").exists()


def test_a_folder_in_a_files_place_changes_nothing(tmp_path):
    (tmp_path / "report.html").write_text("pass")
    (tmp_path / "summary.json").mkdir()
    with pytest.raises(OutputError, match=r"summary\.json cannot be written"):
        publish(tmp_path, "fail")
    assert contents(tmp_path) == {"report.html": "pass"}
