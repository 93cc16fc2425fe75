"""`convention: compass` against pixels that COMPASS 0.5.6 made from our simulator's scene."""

import h5py
import numpy as np
import pytest

from cslc_s1.simulation.scene import simulate
from tests.compass.reference import SHAPE, SPEC, WINDOWS


@pytest.fixture(scope="module")
def against_compass(tmp_path_factory, make_product):
    """The complex coherence with COMPASS's pixels in each window, for a convention of ours."""
    scene, reference = simulate(tmp_path_factory.mktemp("compass"), SPEC), np.load(WINDOWS)

    def coherences(convention):
        product = make_product(scene, {"processing.correction_luts.convention": convention})
        with h5py.File(product) as file:
            image = file["data/VV"]
            ours = [image[r : r + SHAPE[0], c : c + SHAPE[1]] for r, c in reference["corners"]]
        return np.array(
            [
                np.vdot(theirs, mine) / np.linalg.norm(theirs) / np.linalg.norm(mine)
                for theirs, mine in zip(reference["pixels"], ours, strict=True)
            ]
        )

    return coherences


def test_our_pixels_are_those_of_compass_from_the_first_line_to_the_last(against_compass):
    coherences = against_compass("compass")
    # The two sinc kernels differ, which alone costs 0.0003. In range, 0.01 rad is 0.04 mm.
    assert np.abs(coherences).min() > 0.999
    assert np.abs(np.angle(coherences)).max() < 0.01


def test_the_papers_convention_would_not_pass_for_it(against_compass):
    first, *_, last = against_compass("papers")
    assert max(abs(first), abs(last)) < 0.97  # the Doppler shift's sign alone is 0.7 m there
