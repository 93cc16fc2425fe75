"""Charts as SVG."""

import base64
import math
from datetime import date
from xml.etree import ElementTree

import pytest

from cslc_s1.reporting.charts import Axis, Chart, round_ticks


@pytest.mark.parametrize(
    ("low", "high", "ticks", "decimals"),
    [
        (0, 1, [0, 0.2, 0.4, 0.6, 0.8, 1], 1),
        (-math.pi, math.pi, [-2, 0, 2], 0),
        (-118.13, -117.98, [-118.1, -118.05, -118], 2),
        (-7, 430, [0, 100, 200, 300, 400], 0),
    ],
)
def test_ticks_are_round_and_have_the_decimals_of_their_step(low, high, ticks, decimals):
    assert round_ticks(low, high, 6) == (pytest.approx(ticks), decimals)


def test_one_value_and_one_day_still_give_an_axis():
    day = date(2024, 1, 6)
    assert Axis.around("", [5, math.nan]).share(5) == Axis.of_days([day]).share(738891) == 0.5
    assert list(Axis.of_days([day]).ticks.values()) == ["2024-01-06"]


def test_a_line_meets_the_ticks_of_its_values_and_breaks_at_a_gap_and_words_stay_text():
    chart = Chart(Axis("", 0, 10, {2: "two", 8: "eight"}), Axis("", 0, 4, {1: "one", 3: "three"}))
    chart.line([2, 8, 9, 2], [1, 3, math.nan, 3], "red")
    chart.legend("<script>&", "red")
    svg = ElementTree.fromstring(base64.b64decode(chart.uri().partition(",")[2]))
    texts = {each.text: each.attrib for each in svg.findall("{*}text")}
    two, eight, one, three = (
        float(texts[words][axis])
        for words, axis in (("two", "x"), ("eight", "x"), ("one", "y"), ("three", "y"))
    )
    path = svg.find("{*}path[@stroke='red']").get("d")
    assert path == f"M{two} {one}L{eight} {three}M{two} {three}"
    assert (two < eight, three < one, "<script>&" in texts) == (True, True, True)
