"""The path of a stack's working folder."""

import shutil

import pytest

pytestmark = pytest.mark.usefixtures("quickly")


def test_a_burst_id_in_the_path_is_refused_for_several_bursts(inputs, tmp_path, capsys):
    site = inputs.copied_to(tmp_path / inputs.burst_ids[0])
    few = "--end-date", site.days[0], "--no-static-layers"
    assert site.run(*few) == 2
    assert f"holds {site.burst_ids[0]}, so dolphin" in capsys.readouterr().err
    assert not site.out.exists()

    assert site.run(*few, "--burst-id", site.burst_ids[0]) == 0
    assert "dolphin" not in capsys.readouterr().err
    assert site.run(*few, "--burst-id", site.burst_ids[1]) == 2
    assert list(site.versions()) == [site.product(0, 0)]


def test_a_stack_that_is_already_there_goes_on_with_a_warning(original, tmp_path, capsys):
    site = original.copied_to(tmp_path / original.burst_ids[0])
    shutil.rmtree(site.product(1, 2).parent)
    assert site.remade_by() == {site.product(1, 2)}
    assert "Move the folder" in capsys.readouterr().err
