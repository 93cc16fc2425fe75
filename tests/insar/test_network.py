"""The network of pairs, on differences that are made up from known offsets."""

from datetime import date, timedelta

import numpy as np
import pytest

from cslc_s1.insar.network import DateOffset, partners_of, solve_network
from cslc_s1.insar.spectral_diversity import NoDifference, TimingDifference

DAYS = [date(2025, 1, 1) + timedelta(12 * n) for n in range(10)]
TRUE_US = dict(zip(DAYS, [0, 50, -70, 3, 195, -20, 0, 48, -95, 7], strict=True))
PERIOD_US = 220


def measurer(blind=lambda first, second: False, wrong_us=None, noise_us=0.0):
    rng = np.random.default_rng(1)

    def measure(first, second):
        if blind(first, second):
            return NoDifference.INCOHERENT
        value_us = TRUE_US[second] - TRUE_US[first] + rng.normal(0, noise_us)
        value_us += (wrong_us or {}).get((first, second), 0)
        return TimingDifference(seconds=value_us / 1e6, deviation_s=5e-7, period_s=PERIOD_US / 1e6)

    return measure


def known_offsets(days):
    return {
        day: DateOffset(azimuth_s=late_us / 1e6, deviation_s=1e-7, reference_date=days[0])
        for day, late_us in true_us(days, reference=days[0]).items()
    }


def in_us(offsets):
    return {day: 1e6 * offset.azimuth_s for day, offset in offsets.items()}


def true_us(days, reference=DAYS[0]):
    return {day: TRUE_US[day] - TRUE_US[reference] for day in days}


@pytest.mark.parametrize("incoherent", [DAYS[4], DAYS[9]])
def test_an_incoherent_date_leaves_the_rest_right(incoherent):
    offsets = solve_network(DAYS, {}, measurer(lambda *pair: incoherent in pair, noise_us=0.5))
    assert in_us(offsets) == pytest.approx(true_us(set(DAYS) - {incoherent}), abs=1.5)
    assert offsets.pop(DAYS[0]) == DateOffset(reference_date=DAYS[0])
    assert all(2e-7 < offset.deviation_s < 1e-6 for offset in offsets.values())


def test_an_incoherent_first_date_is_not_the_reference():
    offsets = solve_network(DAYS[:4], {}, measurer(lambda first, _: first == DAYS[0]))
    assert offsets.keys() == set(DAYS[1:4])
    assert offsets[DAYS[1]] == DateOffset(reference_date=DAYS[1])


def test_known_dates_do_not_move_and_a_new_one_costs_three_pairs():
    known = known_offsets(DAYS[:9])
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
    assert solve_network(DAYS, {}, lambda *_: NoDifference.INCOHERENT) == {}


def test_each_season_has_a_reference_of_its_own_and_grows_by_itself():
    summer, winter = [*DAYS[:4], *DAYS[7:]], DAYS[4:7]
    measure = measurer(lambda first, second: (first in winter) != (second in winter))
    expected = true_us(summer) | true_us(winter, reference=winter[0])
    at_once, one_by_one = solve_network(DAYS, {}, measure), {}
    for count, day in enumerate(DAYS):
        unshifted = set(DAYS[:count]) - one_by_one.keys()
        one_by_one |= solve_network([day], one_by_one, measure, unshifted)
    for offsets in at_once, one_by_one:
        assert in_us(offsets) == pytest.approx(expected, abs=1e-6)
        assert {d for d in DAYS if offsets[d].reference_date == winter[0]} == set(winter)


def test_a_season_is_tied_to_last_years_across_more_dates_than_are_tried():
    known = known_offsets(DAYS[:1]) | known_offsets(DAYS[1:9])
    known[DAYS[8] + timedelta(6)] = known[DAYS[8]]
    assert DAYS[0] in partners_of(DAYS[9], known, ())
    offsets = solve_network(DAYS[9:], known, measurer(lambda first, _: first != DAYS[0]))
    assert in_us(offsets) == pytest.approx(true_us(DAYS[9:]))


def test_a_date_that_is_coherent_with_two_groups_joins_the_nearer():
    known = known_offsets(DAYS[:4]) | known_offsets(DAYS[7:9])
    offsets = solve_network(DAYS[9:], known, measurer())
    assert in_us(offsets) == pytest.approx(true_us(DAYS[9:], reference=DAYS[7]))


def test_no_pair_spans_an_earthquake_though_it_is_coherent_on_one_side_alone():
    def measure(first, second):
        if (first, second) == (DAYS[2], DAYS[3]):
            return NoDifference.DISAGREEMENT
        if first <= DAYS[2] < second and (first, second) != (DAYS[1], DAYS[3]):
            return NoDifference.INCOHERENT
        return measurer(wrong_us={(DAYS[1], DAYS[3]): 70})(first, second)

    expected = true_us(DAYS[:3]) | true_us(DAYS[3:6], reference=DAYS[3])
    assert in_us(solve_network(DAYS[:6], {}, measure)) == pytest.approx(expected, abs=1e-6)
