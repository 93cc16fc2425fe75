import math

import numpy as np
import pytest

from cslc_s1.product.statistics import Statistics


def test_merged_pieces_equal_the_whole_even_far_from_zero():
    values = 1e9 + np.random.default_rng(1).normal(size=1000)
    values[:100] = values[333] = np.nan
    merged = sum(map(Statistics.of, np.array_split(values, 13)), Statistics())
    assert merged.count == 899
    assert (merged.minimum, merged.maximum) == (np.nanmin(values), np.nanmax(values))
    assert merged.mean == pytest.approx(np.nanmean(values), rel=1e-14)
    assert merged.std == pytest.approx(np.nanstd(values), rel=1e-6)


def test_no_values_give_nan():
    empty = Statistics.of(np.array([np.nan])) + Statistics()
    assert all(map(math.isnan, (empty.minimum, empty.maximum, empty.mean, empty.std)))
