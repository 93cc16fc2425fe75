from datetime import datetime, timedelta

import numpy as np
import pytest
from pyproj import Transformer
from pyproj.exceptions import ProjError

from cslc_s1.ancillary.plates import ROTATIONS_MAS_YR
from cslc_s1.ancillary.reflectors import ReflectorPosition
from cslc_s1.corrections.plate_motion import drift_enu_m, position_on_m

EPOCH = datetime(2015, 1, 1)
DECADE_ON = EPOCH + timedelta(3652.5)
SURAT = {"lon_deg": 151.1656, "lat_deg": -26.8347, "height_m": 409.0}


@pytest.mark.parametrize("plate", ROTATIONS_MAS_YR)
def test_each_plate_moves_as_in_proj(plate):
    try:
        model = Transformer.from_pipeline(f"+init=ITRF2020:{plate} +t_epoch=2015")
    except ProjError:
        pytest.skip("this PROJ lacks the ITRF2020 plates")
    position = ReflectorPosition(**SURAT, epoch=EPOCH, plate=plate)
    expected_m = model.transform(*position.earth_fixed_m, 2025.0)[:3]
    assert position_on_m(position, DECADE_ON) == pytest.approx(expected_m, abs=1e-4, rel=0)


def test_australia_moves_as_its_reflectors_were_measured_to():
    position = ReflectorPosition(**SURAT, epoch=EPOCH, plate="AUST")
    velocity_m_yr = (position_on_m(position, DECADE_ON) - position.earth_fixed_m) / 10
    assert velocity_m_yr == pytest.approx([-0.0325, -0.0083, 0.0487], abs=0.001)


def test_a_reflectors_own_velocity_comes_before_its_plate():
    position = ReflectorPosition(
        **SURAT, epoch=EPOCH, plate="AUST", velocity_enu_m_s=(1e-9, 0, -1e-9)
    )
    assert drift_enu_m(position, EPOCH - timedelta(seconds=1e8)) == pytest.approx([-0.1, 0, 0.1])


@pytest.mark.parametrize("known", [{"epoch": EPOCH}, {"plate": "AUST"}])
def test_an_unknown_drift_is_not_called_zero(known):
    position = ReflectorPosition(**SURAT, **known)
    assert drift_enu_m(position, DECADE_ON) is None
    assert np.array_equal(position_on_m(position, DECADE_ON), position.earth_fixed_m)
