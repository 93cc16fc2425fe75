"""The kernel that sums pixels into cells, against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cslc_s1.insar.multilook import _add, _ColumnSums


@given(
    shape=st.tuples(st.integers(1, 40), st.integers(1, 70)),
    start=st.tuples(st.integers(-20, 60), st.integers(-20, 60)),
    steps=st.tuples(st.sampled_from([1, 2, 8]), st.sampled_from([1, 3, 8])),
    turn=st.sampled_from([0, 1, -2]),
)
def test_each_pixel_that_both_images_have_goes_to_the_cell_of_its_centre(shape, start, steps, turn):
    rng = np.random.default_rng(shape)
    first, second = rng.standard_normal((2, *shape, 2), np.float32).view(np.complex64)[..., 0]
    first[rng.random(shape) < 0.1], second[rng.random(shape) < 0.1] = np.nan, 0
    plane = np.array([[start[0], steps[0], turn / 8], [start[1], -turn / 8, steps[1]]]) / 8
    row, column = np.floor(np.tensordot(plane, [np.ones(shape), *np.indices(shape)], 1)).astype(int)
    row, column = row - 1, column - 2
    kept = (
        np.isfinite(first) & (second != 0) & (row >= 0) & (row < 6) & (column >= 0) & (column < 9)
    )
    a, b = first[kept].astype(complex), second[kept].astype(complex)
    terms = (a * b.conj()).real, (a * b.conj()).imag, abs(a) ** 2, abs(b) ** 2, np.ones(len(a))
    expected, sums = np.zeros((2, 6, 9, 5))
    np.add.at(expected, (row[kept], column[kept]), np.transpose(terms))
    held = _ColumnSums.allocate(70)
    for times in (1, 2):  # the second finds what the first has left
        _add((1, 2), held, sums, first.view(np.float32), second.view(np.float32), plane)
        np.testing.assert_allclose(sums, times * expected, atol=1e-10)
