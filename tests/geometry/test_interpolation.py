from datetime import timedelta

import pytest

from cslc_s1.geometry.interpolation import epoch_weights
from tests.model_files import NOON

HOUR = timedelta(hours=1)


def weights(hours, at, **options):
    epochs = [NOON + hour * HOUR for hour in hours]
    found = epoch_weights(epochs, NOON + at * HOUR, longest_gap=6 * HOUR, hold=HOUR, **options)
    return {(epoch - NOON) / HOUR: weight for epoch, weight in found.items()}


def test_midway_weights_are_the_textbooks():
    assert weights([0, 6, 12, 18], 9) == {6: 0.5, 12: 0.5}
    cubic = {0: -1 / 16, 6: 9 / 16, 12: 9 / 16, 18: -1 / 16}
    assert weights([-6, 0, 6, 12, 18, 24], 9, cubic=True) == pytest.approx(cubic)


def test_neighbours_far_off_or_very_near_stay_out_of_a_cubic():
    assert weights([-240, 0, 6, 6.01], 3, cubic=True) == {0: 0.5, 6: 0.5}


@pytest.mark.parametrize(
    ("at", "expected"),
    [(-1.1, {}), (-1, {0: 1}), (6, {6: 1}), (6.5, {6: 1}), (12, {}), (17.5, {18: 1}), (20, {})],
)
def test_ends_and_gaps_are_bridged_only_briefly(at, expected):
    assert weights([0, 6, 18], at) == expected


def test_no_epochs_cover_nothing():
    assert weights([], 0) == {}
