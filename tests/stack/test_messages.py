"""What a stack says of a burst that is not there, and of warnings that it gave before."""

import h5py

from tests.stack.small import BURST


def test_a_burst_that_is_asked_for_and_absent_gives_exit_code_4(small, capsys):
    with small.making(2):  # the date that the stack still lacks
        assert small.alone("--burst-id", BURST, "t001_000001_iw2") == 4
    assert "holds t001_000001_iw2" in capsys.readouterr().err
    assert small.alone("--burst-id", BURST) == 0


def test_a_recorded_warning_is_no_warning_of_each_later_run(small, capsys):
    with h5py.File(small.product(0), "r+") as file:
        del file["metadata/processing_information/warnings"]
        file["metadata/processing_information/warnings"] = "The orbit is only predicted."
    assert small.alone() == 0
    log = capsys.readouterr().err
    assert "which `cslc_s1 status` lists: 1." in log and "warning:" not in log
