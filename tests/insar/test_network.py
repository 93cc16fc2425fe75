"""The network of pairs, on differences that are made up from known offsets."""

from datetime import date, timedelta

import numpy as np
import pytest

from cslc_s1.insar.network import REFERENCE, DateOffset, solve_network
from cslc_s1.insar.spectral_diversity import TimingDifference

DAYS = [date(2025, 1, 1) + timedelta(12 * n) for n in range(10)]
TRUE_US = dict(zip(DAYS, [0, 50, -70, 3, 95, -20, 0, 48, -95, 7], strict=True))
PERIOD_US = 220


def measurer(blind=lambda first, second: False, wrong_us=None, noise_us=0.0):
    rng = np.random.default_rng(1)

    def measure(first, second):
        if blind(first, second):
            return None
        value_us = TRUE_US[second] - TRUE_US[first] + rng.normal(0, noise_us)
        value_us += (wrong_us or {}).get((first, second), 0)
        value_us -= PERIOD_US * round(value_us / PERIOD_US)
        return TimingDifference(seconds=value_us / 1e6, deviation_s=5e-7, period_s=PERIOD_US / 1e6)

    return measure


def in_us(offsets):
    return {day: 1e6 * offset.azimuth_s for day, offset in offsets.items()}


def true_us(days, reference=DAYS[0]):
    return {day: TRUE_US[day] - TRUE_US[reference] for day in days}


@pytest.mark.parametrize("incoherent", [DAYS[4], DAYS[9]])
def test_pairs_that_wrap_and_an_incoherent_date_leave_the_rest_right(incoherent):
    offsets = solve_network(DAYS, {}, measurer(lambda *pair: incoherent in pair, noise_us=0.5))
    assert in_us(offsets) == pytest.approx(true_us(set(DAYS) - {incoherent}), abs=1.5)
    assert offsets.pop(DAYS[0]) == REFERENCE
    assert all(2e-7 < offset.deviation_s < 1e-6 for offset in offsets.values())


def test_an_incoherent_first_date_is_not_the_reference():
    offsets = solve_network(DAYS[:4], {}, measurer(lambda first, _: first == DAYS[0]))
    assert offsets.keys() == set(DAYS[1:4])
    assert offsets[DAYS[1]] == REFERENCE


def test_known_dates_do_not_move_and_a_new_one_costs_three_pairs():
    known = {day: DateOffset(azimuth_s=TRUE_US[day] / 1e6, deviation_s=1e-7) for day in DAYS[:9]}
    asked = []
    offsets = solve_network(DAYS[9:], known, measurer(lambda *pair: asked.append(pair)))
    assert in_us(offsets) == pytest.approx(true_us(DAYS[9:]))
    assert len(asked) == 3


def test_a_date_that_has_products_is_the_reference_or_is_left_alone():
    offsets = solve_network([DAYS[0]], {}, measurer(), unshifted=[DAYS[3], DAYS[6]])
    assert in_us(offsets) == pytest.approx(true_us([DAYS[0], DAYS[3]], reference=DAYS[3]))


def test_groups_are_tied_across_a_gap_that_their_nearest_pairs_do_not_span():
    days = [*DAYS[:4], *DAYS[6:]]
    assert in_us(solve_network(days, {}, measurer())) == pytest.approx(true_us(days), abs=1e-6)


def test_a_pair_that_the_others_contradict_counts_for_little():
    offsets = solve_network(DAYS, {}, measurer(wrong_us={(DAYS[4], DAYS[5]): 30}))
    assert in_us(offsets) == pytest.approx(TRUE_US, abs=2)  # least squares is 6 us out


def test_nothing_coherent_gives_nothing():
    assert solve_network(DAYS, {}, lambda *_: None) == {}
